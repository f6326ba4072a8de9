"""From a user's settings and a size to a layout, refusing at once what cannot work."""

import hashlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache

import numpy as np

from fastdna.codes.base import Code
from fastdna.design import defaults
from fastdna.design.survival import chance_of_more_than, survivable_loss
from fastdna.errors import UsageError
from fastdna.pool import manifest as manifests
from fastdna.pool.constraints import GC, MAX_MOTIF_LENGTH, MOTIF, RUN, Rules
from fastdna.pool.layout import (
    BLOCK_DIGEST_BYTES,
    MAX_BLOCKS,
    MAX_CHECK_BITS,
    MAX_INSERT_LENGTH,
    MIN_CHECK_BITS,
    MIN_PARITY_ROWS,
    POOL_CODES,
    Layout,
    pool_code,
)
from fastdna.pool.manifest import Manifest, Membership, StatedRules
from fastdna.pool.reed_solomon.code import fits
from fastdna.pool.reed_solomon.field import SIZE
from fastdna.pool.screen import LOOKALIKE, SCREEN_RULES
from fastdna.pool.seal import MAX_TRY_BITS

MAX_PARITY = 0.9
_RESTART_CHANCE = 1e-4  # that some strand of the pool uses up its tries
_MANIFEST_RISK = 1e-6  # at a loss that puts the data at risk 1 time in 1,000, or worse
_PILOT_PASSES = 200


@dataclass(frozen=True)
class Settings:
    code: str
    rules: Rules
    parity: float = defaults.PARITY
    check_bits: int = defaults.CHECK_BITS

    def __post_init__(self) -> None:
        if self.code not in POOL_CODES:
            raise UsageError(
                f"--code must be one of {', '.join(POOL_CODES)}, not {self.code!r}. A pool uses only the codes that "
                "its format names, so that any later release can decode it from the DNA alone. Other codes work in "
                "`bench`, `rows` and `sweep --rows`"
            )
        if 2 <= self.parity <= 100 * MAX_PARITY:
            raise UsageError(f"--parity is a share, not {self.parity:g} percent; the nearest is {self.parity / 100:g}")
        for option, value, minimum, maximum in (
            ("--parity", self.parity, 0, MAX_PARITY),
            ("--check-bits", self.check_bits, MIN_CHECK_BITS, MAX_CHECK_BITS),
        ):
            if not minimum <= value <= maximum:
                nearest = maximum if value > maximum else minimum
                raise UsageError(f"{option} must be from {minimum} to {maximum}, not {value}; the nearest is {nearest}")
        self.rules.check_primers()
        if pool_code(self.code, self.rules.insert_length) is None:
            raise UsageError(self._nearest_length())

    def _nearest_length(self) -> str:
        rules, n = self.rules, self.rules.insert_length
        primers = rules.length - n
        candidates = sorted(range(1, MAX_INSERT_LENGTH + 1), key=lambda other: (abs(other - n), -other))
        nearest = next(other for other in candidates if pool_code(self.code, other) is not None)
        if n > MAX_INSERT_LENGTH:
            reason = f"inserts have at most {MAX_INSERT_LENGTH} nt"
        elif all(pool_code(self.code, shorter) is None for shorter in range(max(n - 3, 1), n)):
            reason = f"the {self.code} code needs an insert of at least {nearest} nt"
        else:
            reason = f"the {self.code} code has no codewords of {n} nt"
        detail = f" ({primers} nt of it primers)" if primers else ""
        return f"--length {rules.length}{detail} cannot work: {reason}; the nearest is --length {nearest + primers}"


@dataclass(frozen=True)
class Content:
    """What a pool stores. The digests are SHA-256; size and digest differ from the stored ones under compression."""

    kind: str
    size: int
    digest: bytes
    stored_size: int
    stored_digest: bytes
    compressed: bool = False


def design(settings: Settings, content: Content, min_try_bits: int = 0) -> Manifest:
    """The manifest of the pool for this content."""
    return manifest_for(settings, content, plan_layout(settings, content.stored_size, min_try_bits))


def manifest_for(settings: Settings, content: Content, layout: Layout, library: Membership | None = None) -> Manifest:
    rules = settings.rules
    words = [rules.left, rules.right, *rules.motifs, *["screen"] * rules.screen]
    shaping = " ".join(words + ["beside", *sorted(rules.other_primers)] * bool(rules.other_primers)).encode()
    manifest = Manifest(
        layout,
        manifests.MAX_STRANDS,  # the longest that the count can be, while the pieces are counted
        content.kind,
        content.stored_size,
        content.digest[: manifests.DIGEST_BYTES],
        hashlib.sha256(content.stored_digest + shaping).digest()[: manifests.VARIANT_BYTES],
        StatedRules(rules.max_run, *rules.gc_counts, len(rules.left), len(rules.right)),
        content.size if content.compressed else None,
        library=library,
    )
    return replace(manifest, manifest_strands=_manifest_strands(layout, manifest.pieces, settings.parity))


def plan_layout(settings: Settings, size: int, min_try_bits: int = 0) -> Layout:
    """The layout with the longest payload that leaves room for the address and the seal."""
    rules = settings.rules
    code = Layout(settings.code, rules.insert_length, 0, 0, 0, 0, 0).code
    for payload_bytes in range((code.message_bits - settings.check_bits) // 16 * 2, 0, -2):
        k, r, blocks = _block_shape(size, payload_bytes, settings.parity)
        try_bits = check_rules_can_be_met(code, rules, blocks * (k + r))
        layout = Layout(code.name, code.n, payload_bytes, max(try_bits, min_try_bits), k, r, blocks)
        if blocks > MAX_BLOCKS:
            raise UsageError(f"{size:,} bytes need more than {MAX_BLOCKS:,} blocks; split them or use longer strands")
        if layout.check_bits >= settings.check_bits:
            return layout
    raise UsageError(f"--length {rules.length} leaves no room for a payload; use longer strands or fewer --check-bits")


def check_rules_can_be_met(code: Code, rules: Rules, strands: int) -> int:
    """Returns log2 of a limit on tries that suffices for so many strands."""
    if (try_bits := _try_bits(code, rules, strands)) is None:
        raise UsageError(_explain_rules(code, rules, strands))
    return try_bits


def _block_shape(size: int, payload_bytes: int, parity: float) -> tuple[int, int, int]:
    """k, r and the number of blocks: as few blocks as will do, all of one size."""
    share = Fraction(str(parity))

    def parity_rows(k: int) -> int:
        return max(MIN_PARITY_ROWS, math.ceil(k * share / (1 - share)))

    max_k = 0
    for bit in reversed(range(SIZE.bit_length())):
        if fits(max_k + (1 << bit), parity_rows(max_k + (1 << bit))):
            max_k += 1 << bit
    blocks = max(1, -(-size // (max_k * payload_bytes - BLOCK_DIGEST_BYTES)))
    k = -(-(-(-size // blocks) + BLOCK_DIGEST_BYTES) // payload_bytes)
    return k, parity_rows(k), blocks


def _manifest_strands(layout: Layout, pieces: int, parity: float) -> int:
    loss = max(parity, survivable_loss(layout.k, layout.r, layout.blocks))
    count = pieces + MIN_PARITY_ROWS
    while chance_of_more_than(count - pieces, count, loss) > _MANIFEST_RISK:
        count += 1
    return min(max(count, layout.addresses // 1000), manifests.MAX_STRANDS)


@lru_cache(maxsize=64)
def _pilot(code: Code, rules: Rules) -> np.ndarray:
    """The rule violations of oligos with seeded random messages: a few thousand, or more if few of those pass."""
    batches: list[np.ndarray] = []
    while len(batches) < 16 and sum(np.count_nonzero(batch == 0) for batch in batches) < _PILOT_PASSES:
        noise = hashlib.shake_128(f"fastdna pilot {len(batches)}".encode()).digest(4096 * code.message_bytes)
        messages = np.frombuffer(noise, np.uint8).reshape(4096, -1).copy()
        messages[:, -1] &= 255 << (-code.message_bits % 8) & 255
        oligos = rules.blank_oligos(len(messages))
        oligos[:, len(rules.left) :][:, : code.n] = code.encode(messages, threads=1)
        batches.append(rules.violations(oligos))
    return np.concatenate(batches)


def _try_bits(code: Code, rules: Rules, strands: int) -> int | None:
    """log2 of the smallest limit on tries that almost surely suffices for every strand, or None if none does."""
    violations = _pilot(code, rules)
    passes = int(np.count_nonzero(violations == 0))
    cautious_rate = max(0.0, passes - 3 * math.sqrt(passes)) / len(violations)
    for bits in range(MAX_TRY_BITS + 1):
        if strands * (1 - cautious_rate) ** (1 << bits) <= _RESTART_CHANCE:
            return bits
    return None


def _explain_rules(code: Code, rules: Rules, strands: int) -> str:
    violations = _pilot(code, rules)
    names = {RUN: f"--max-run {rules.max_run}", GC: f"--gc {rules.gc[0]},{rules.gc[1]}", MOTIF: "--avoid"}
    names[sum(bit for bit, _ in SCREEN_RULES.values()) - LOOKALIKE] = "--screen"
    names[LOOKALIKE] = "the rule against primer look-alikes"
    broken = {name: np.mean(violations & bit != 0) for bit, name in names.items()}
    shares = ", ".join(f"{share:.1%} break {name}" for name, share in broken.items() if share)
    advice = []
    for family in (_longer_runs(rules), _wider_gc(rules), _fewer_motifs(rules), _shorter_oligos(rules)):
        advice += next(([text] for text, eased in family if _can_meet(code.name, eased, strands)), [])
    nearest = f"The nearest that can work: {', or '.join(advice)}" if advice else "Ease more than one of them"
    return f"too few oligos of {rules.length} nt can meet the design rules: {shares}. {nearest}"


def _can_meet(code_name: str, rules: Rules, strands: int) -> bool:
    code = pool_code(code_name, rules.insert_length)
    return code is not None and _try_bits(code, rules, strands) is not None


def _shorter_oligos(rules: Rules) -> Iterator[tuple[str, Rules]]:
    """The chance of a stem grows with the square of the length, and that of a look-alike with the length."""
    for length in (1000, 500, 300, 200, 150):
        if rules.screens and length < rules.length:
            yield f"--length {length}", replace(rules, length=length)


def _longer_runs(rules: Rules) -> Iterator[tuple[str, Rules]]:
    if rules.max_run:
        for max_run in range(rules.max_run + 1, min(rules.max_run + 6, MAX_MOTIF_LENGTH)):
            yield f"--max-run {max_run}", replace(rules, max_run=max_run)


def _wider_gc(rules: Rules) -> Iterator[tuple[str, Rules]]:
    """Widen towards the share that strands have by themselves: that of random inserts between these primers."""
    primers = rules.left + rules.right
    natural = round((primers.count("G") + primers.count("C") + rules.insert_length / 2) / rules.length, 2)
    for margin in (-0.08, -0.06, -0.04, -0.02, 0, 0.02, 0.05, 0.1):
        gc = min(rules.gc[0], max(0, round(natural - margin, 2))), max(rules.gc[1], min(1, round(natural + margin, 2)))
        yield f"--gc {gc[0]},{gc[1]}", replace(rules, gc=gc)


def _fewer_motifs(rules: Rules) -> Iterator[tuple[str, Rules]]:
    commonest_first = sorted(rules.avoid, key=len)
    for dropped in range(1, len(rules.avoid) + 1):
        eased = replace(rules, avoid=tuple(commonest_first[dropped:]))
        yield f"--avoid without {','.join(commonest_first[:dropped])}", eased
