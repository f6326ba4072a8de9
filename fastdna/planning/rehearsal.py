"""Measuring a recovery curve: the real decoder gets simulated reads of a sample pool, with chosen numbers of reads."""

import hashlib
import logging
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fastdna.decoder.batches import Batch, ReadBatch, ReadPairBatch
from fastdna.decoder.pools.inventory import Inventory
from fastdna.decoder.pools.recover import recover
from fastdna.decoder.recovery.list_decoding import list_decode_clusters
from fastdna.decoder.recovery.stages import RECOVERY_STAGES
from fastdna.decoder.recovery.types import RecoveryStage
from fastdna.decoder.scan.driver import scan_batches
from fastdna.decoder.types import DecodeRequest, PoolSpec
from fastdna.design import defaults
from fastdna.design.layout import Content, Settings, check_rules_can_be_met, manifest_for
from fastdna.errors import UsageError
from fastdna.kernels.jit import Array
from fastdna.kernels.sequences import Sequences
from fastdna.planning.curve import DirectPasses, RecoveryCurve
from fastdna.pool.blocks import build_block
from fastdna.pool.layout import MIN_PARITY_ROWS, Layout, pool_code
from fastdna.pool.tiled_tries import write_oligos
from fastdna.reads.primers.amplicon import Amplicon
from fastdna.reads.reconstruction.syndrome_join import JOIN_ROUNDS
from fastdna.runtime.executor import Executor, Resources
from fastdna.runtime.monitor import Monitor
from fastdna.simulation.channel import Channel, sequence
from fastdna.simulation.coverage import molecule_numbers

logger = logging.getLogger(__name__)

_SAMPLES = (
    {1: 500, 2: 700, 3: 500, 4: 300, 5: 200, 7: 150, 10: 80},
    {14: 120, 20: 80, 28: 60, 40: 40},
    {56: 40, 80: 30, 120: 20, 200: 10},
)
"""By their reads, how many strands are tried. The next sample is taken while further reads still help."""
_SAMPLE_LENGTH, _SAMPLE_EDITS = 110, 6  # that those numbers are for. A longer or noisier strand takes more time
_NOISY_EDITS, _CLEAN_FACTOR = 1.0, 3  # reads with fewer edits decode quickly, and miss so seldom that more are needed
_VERY_NOISY_EDITS = 9  # the widest rounds of list decoding then save few strands, at great cost
_MIN_STRANDS = 8
_FLAT_MISSES, _STILL_FALLING = 0.02, 0.6
_EASY_PER_TESTED, _MIN_EASY = 3, 200
_MAX_PER_PRESENT, _MAX_STRANDS = 10, 1 << 15  # the outer code takes a block of that many at any parity
_CODEWORDS = 2000
_RARE_BREAKS = 0.2  # per oligo
_NEARBY_LENGTHS = (0, 1, -1, 2, -2, 3, -3, 4, -4)


class Effort(NamedTuple):
    """What is left out of the decoder stays in reserve, so a rougher curve asks for more reads and never for fewer."""

    sample: float
    """The factor on the numbers of strands."""
    max_list_sizes: tuple[int, int]
    """Of list decoding, for single reads and for clusters. Its widest rounds take most of its time."""
    skipped_stages: tuple[str, ...] = ()

    def stages(self, has_shared_errors: bool) -> list[RecoveryStage]:
        rounds = [
            one
            for one in JOIN_ROUNDS
            if (
                has_shared_errors
                if one.of_consensus
                else one.effort.list_size <= self.max_list_sizes[one.sizes.start > 1]
            )
        ]
        return [
            replace(stage, run=partial(list_decode_clusters, rounds=rounds))
            if stage.run is list_decode_clusters
            else stage
            for stage in RECOVERY_STAGES
            if stage.name not in self.skipped_stages
        ]


FINE = Effort(0.5, (2048, 20_000))
ROUGH = Effort(0.15, (0, 2048), ("wide consensus",))


def measure_curve(
    settings: Settings, check_bits: int, channel: Channel, resources: Resources, effort: Effort = FINE, seed: int = 0
) -> RecoveryCurve:
    """For a pool whose seals have so many `check_bits`."""
    length, curve = settings.rules.insert_length, None
    edits = (channel.errors_per_base + channel.breakage) * length
    scale = (
        effort.sample
        * min(_SAMPLE_LENGTH / length, 1)
        * (_CLEAN_FACTOR if edits < _NOISY_EDITS else min(_SAMPLE_EDITS / edits, 1) ** 1.5)
    )
    scale /= 1 + sum(channel.synthesis) * length  # the search for shared errors is the slowest of all
    if edits > _VERY_NOISY_EDITS:
        effort = effort._replace(max_list_sizes=ROUGH.max_list_sizes)
    for sample in _SAMPLES:
        reads, tried = np.array(list(sample)), np.maximum(scale * np.array(list(sample.values())), _MIN_STRANDS)
        with resources.monitor.timings.stage("rehearse", "reads", int(reads @ tried)):
            more = _rehearse(settings, check_bits, channel, reads, tried.astype(np.int64), effort, resources, seed)
        curve = more if curve is None else curve + more
        last, earlier = (
            more.missed[-2:].sum() / more.tried[-2:].sum(),
            more.missed[-4:-2].sum() / more.tried[-4:-2].sum(),
        )
        if last < _FLAT_MISSES or (_STILL_FALLING * earlier < last < 0.5 and any(channel.synthesis)):
            break
    assert curve is not None
    if any(channel.synthesis) and curve.missed[-2:].any():
        curve = curve.levelled()
    logger.info("%s code, %d nt, %d check bits: %s", settings.code, settings.rules.length, check_bits, curve.describe())
    return curve


def direct_passes(settings: Settings, check_bits: int, channel: Channel) -> DirectPasses:
    """A curve's sample has too few reads to show the wrong ones, so this asks the inner code alone."""
    code = pool_code(settings.code, settings.rules.insert_length)
    assert code is not None
    bits = np.random.default_rng(0).integers(0, 2, (_CODEWORDS, code.message_bits), np.uint8)
    messages, bare = np.packbits(bits, axis=1), replace(channel, junk=0, reverse=0, adapters=False, paired_length=None)
    reads = sequence(Sequences.from_matrix(code.encode(messages)), np.arange(_CODEWORDS), bare)
    assert isinstance(reads, Sequences)
    decoded = code.decode(reads)
    is_right = decoded.ok & (decoded.messages == messages).all(axis=1)
    miscorrected = 2 * float((decoded.ok & ~is_right).mean())  # a read is tried in both orientations
    return DirectPasses(float(is_right.mean()), miscorrected / 2**check_bits)


def has_unmarked_ends(settings: Settings, channel: Channel) -> bool:
    """Whether reads have random bases around them, and no primer says where the insert starts."""
    return channel.junk > 0 and not (settings.rules.left or settings.rules.right)


def _rehearse(
    settings: Settings,
    check_bits: int,
    channel: Channel,
    reads: Array,
    tried: Array,
    effort: Effort,
    resources: Resources,
    seed: int,
) -> RecoveryCurve:
    tested = int(tried.sum())
    easy, strands = _other_strands(tested, channel, settings.rules.insert_length)
    # The decoder tries assembly, which is slow, only while a pool is not whole.
    is_assembled = channel.breakage * settings.rules.length > _RARE_BREAKS or has_unmarked_ends(settings, channel)
    sample, layout = _sample_pool(settings, check_bits, strands, strands - MIN_PARITY_ROWS if is_assembled else easy)
    rules, content = sample.rules, hashlib.shake_128(f"fastdna plan {seed}".encode()).digest(layout.block_bytes)
    digest = hashlib.sha256(content).digest()
    manifest = manifest_for(sample, Content("file", len(content), digest, len(content), digest), layout)
    payloads, addresses = build_block(manifest, 0, content), np.arange(layout.addresses)
    oligos = rules.blank_oligos(layout.addresses)
    write_oligos(oligos, addresses, payloads, addresses, manifest.sealer, layout.code, rules)

    classes = np.repeat(np.arange(len(reads)), tried)
    channel = channel.scaled(settings.rules.insert_length / layout.insert_length)
    batches = _reads(Sequences.from_matrix(oligos[: tested + easy]), reads[classes], channel, seed)
    resources = replace(resources, monitor=Monitor())
    spec = PoolSpec(manifest, Amplicon(rules.left, rules.right, layout.insert_length))
    inventory = Inventory(Executor(resources))
    inventory.add_scans([scan_batches(batches, spec, resources)])
    pool, stages = inventory.pools[manifest.pool_id], effort.stages(any(channel.synthesis))
    recover(pool, inventory, DecodeRequest(effort="max"), False, stages)

    votes = pool.blocks.strands().votes(0)
    is_found = votes.evidence[:tested] > 0
    is_wrong = is_found & (votes.payloads(slice(tested), layout.payload_bytes) != payloads[:tested]).any(axis=1)
    return RecoveryCurve(
        reads, tried, np.bincount(classes[~is_found | is_wrong], minlength=len(reads)), int(is_wrong.sum())
    )


def _other_strands(tested: int, channel: Channel, length: int) -> tuple[int, int]:
    """How many get one clean read, and the size of the pool. The rest are absent.

    The decoder tests fewer candidates where fewer strands are known, so these shares must be like the real pool's.
    Errors of synthesis leave hardly any strand easy, however many reads it has.
    """
    easy = max(round(_EASY_PER_TESTED * tested * math.exp(-2 * sum(channel.synthesis) * length)), _MIN_EASY)
    present = (1 - channel.dropout) * -math.expm1(-(channel.copies or math.inf))
    strands = min(round((tested + easy) / max(present, 1e-6)), _MAX_STRANDS)
    return min(easy, strands - tested), min(strands, _MAX_PER_PRESENT * (tested + easy))


def _reads(oligos: Sequences, counts: Array, channel: Channel, seed: int) -> Iterator[Batch]:
    rng = np.random.default_rng(seed)
    picks, copies = rng.permutation(np.repeat(np.arange(len(counts)), counts)), np.ones(len(counts), np.int64)
    if channel.copies is not None:  # a strand that has a read has a molecule: the first comes at some time before 1
        first = -np.log1p(rng.random(len(counts)) * np.expm1(-channel.copies)) / channel.copies
        copies += rng.poisson(channel.copies * (1 - first))
    reads = sequence(oligos, picks, channel, seed, molecules=molecule_numbers(picks, rng.integers(copies[picks])))
    yield ReadBatch.of(reads) if isinstance(reads, Sequences) else ReadPairBatch(*reads)
    yield ReadBatch.of(oligos[len(counts) :])


def _sample_pool(settings: Settings, check_bits: int, strands: int, k: int) -> tuple[Settings, Layout]:
    """With the real pool's check bits, which limit the search. If they are few, that takes a nearby length."""
    found = []
    for change in _NEARBY_LENGTHS:
        rules = replace(settings.rules, length=settings.rules.length + change, other_primers=())
        if (code := pool_code(settings.code, rules.insert_length)) is not None:
            with suppress(UsageError):
                layout = Layout(code.name, code.n, 0, check_rules_can_be_met(code, rules, strands), k, strands - k, 1)
                wanted = min(check_bits - 1, defaults.CHECK_BITS)
                layout = replace(layout, payload_bytes=max((layout.check_bits - wanted) // 16 * 2, 2))
                found.append((replace(settings, rules=rules), layout))
                if layout.check_bits <= check_bits or wanted == defaults.CHECK_BITS:
                    break
    if not found:
        raise UsageError("too few oligos meet the design rules to make a sample pool; ease them")
    return min(found, key=lambda one: one[1].check_bits)
