"""Identifying a pool when no read is an exact codeword as it stands, for a reason that all the reads share.

The primers may be degenerate, cycles may have failed, the inserts may be cropped, or mates may hardly overlap.
"""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, islice, product
from typing import Any

import numpy as np

from fastdna.codes.base import Code
from fastdna.decoder.batches import Batch, ReadBatch, ReadPairBatch
from fastdna.decoder.identify.from_reads import PoolIdentifier
from fastdna.decoder.identify.sampling import Sample, first_sample
from fastdna.decoder.identify.types import Identified
from fastdna.decoder.inputs.sources import ReadSource
from fastdna.decoder.store.reads import StoredReads
from fastdna.decoder.types import PoolSpec, describe_amplicon
from fastdna.kernels.alphabet import BASE_NUMBERS, NO_BASE
from fastdna.kernels.sampling import even_sample
from fastdna.kernels.sequences import Sequences
from fastdna.kernels.threads import map_in_order
from fastdna.pool.layout import POOL_CODES, pool_code
from fastdna.pool.seal import StrandRecords
from fastdna.pool.strands import verify_inserts, verify_manifest_strands
from fastdna.reads.erasures import MAX_CROPPED_BASES, solve_fillings
from fastdna.reads.pairs import merge_pairs
from fastdna.reads.pairs_by_length import join_at_likeliest_overlap
from fastdna.reads.primers.amplicon import Amplicon, Inserts
from fastdna.reads.primers.infer import infer_degenerate_amplicons
from fastdna.reads.primers.trim import trim
from fastdna.runtime.executor import Resources

logger = logging.getLogger(__name__)

_PROBE_READS, _PROBE_BYTES = 100, 1 << 16
_AMPLICONS_TRIED = 4
_MIN_SHARE = 0.15  # of the reads: with unknown letters, of one length, or solved
_MAX_HYPOTHESES = 4  # per code; with many unknown bases, a wrong amplicon is often solved too
_MIN_SEALS = 8
_MAX_OPEN_END = 2


def with_degenerate_primers(identifier: PoolIdentifier, sample: Sample, resources: Resources) -> Identified | None:
    amplicons = infer_degenerate_amplicons(sample.reads, sample.primer_hint)
    pool = None
    if amplicons:
        guesses = [*amplicons, *_with_open_ends(amplicons[0])]
        pool = identifier.try_codes(sample.reads, guesses, sample.origin) or _solve(identifier, sample, amplicons)
    elif sample.amplicons and not identifier.scanned:
        guesses = _with_open_ends(sample.amplicons[0])
        pool = identifier.try_codes(sample.reads, guesses, sample.origin, identifier.usual_codes)
    return None if pool is None else Identified(pool)


def _with_open_ends(amplicon: Amplicon) -> list[Amplicon]:
    """Degenerate positions next to the insert look like more of the insert."""
    return [
        Amplicon(amplicon.left + "N" * before, "N" * after + amplicon.right, amplicon.length - before - after)
        for before, after in product(
            range(1 + _MAX_OPEN_END * bool(amplicon.left)), range(1 + _MAX_OPEN_END * bool(amplicon.right))
        )
        if 0 < before + after < amplicon.length
    ]


def with_erasures(identifier: PoolIdentifier, sample: Sample, resources: Resources) -> Identified | None:
    pool = _solve(identifier, sample, sample.amplicons)
    return None if pool is None else Identified(pool)


def with_short_overlaps(identifier: PoolIdentifier, sample: Sample, resources: Resources) -> Identified | None:
    if not (sources := [source for source in sample.origin.sources if _seldom_merges(source)]):
        return None
    logger.info("most pairs do not merge, so their mates are joined at the likeliest short overlap")
    views: list[Any] = [*map(_JoinedPairs, sources)]  # sampling only peeks
    joined = first_sample(replace(sample.origin, sources=views), sample.primer_hint)
    if not len(joined.reads):
        return None
    if pool := identifier.identify(joined) or _solve(identifier, joined, joined.amplicons):
        return Identified(pool)
    return with_degenerate_primers(identifier, joined, resources)


def _seldom_merges(source: ReadSource) -> bool:
    if isinstance(source, StoredReads) or not source.has_pairs:
        return False
    pairs = (batch for batch in source.peek() if isinstance(batch, ReadPairBatch))
    merged = [merge_pairs(batch.first[:_PROBE_READS], batch.second[:_PROBE_READS]).merged for batch in islice(pairs, 1)]
    return bool(merged and merged[0].mean() < 1 - _MIN_SHARE)


@dataclass(frozen=True)
class _JoinedPairs:
    source: ReadSource

    def peek(self) -> Iterator[Batch]:
        for batch in self.source.peek():
            if isinstance(batch, ReadPairBatch):
                is_apart = ~merge_pairs(batch.first, batch.second).merged
                sequences, joined = join_at_likeliest_overlap(batch.first[is_apart], batch.second[is_apart])
                yield ReadBatch.of(sequences[joined], multiplicity=2)


def _solve(identifier: PoolIdentifier, sample: Sample, amplicons: Sequence[Amplicon]) -> PoolSpec | None:
    """Look for the amplicons and codes under which the unknown bases of many reads can be solved."""
    probe = even_sample(sample.reads, _PROBE_READS, _PROBE_BYTES)
    cuts = {
        amplicon: inserts for amplicon in _candidates(probe, amplicons) if (inserts := _incomplete(probe, amplicon))
    }
    for name in identifier.usual_codes if identifier.scanned else POOL_CODES:
        shares = {}
        for amplicon, inserts in cuts.items():
            if code := pool_code(name, amplicon.length):
                solved = inserts.read[solve_fillings(inserts.sequences, code).read]
                shares[amplicon, code] = len(np.unique(solved)) / len(probe)
        ranked = sorted((one for one in shares if shares[one] >= _MIN_SHARE), key=shares.__getitem__, reverse=True)
        for amplicon, code in ranked[:_MAX_HYPOTHESES]:
            where = describe_amplicon(amplicon)
            logger.info("%.0f%% of the sample could be %s codewords of %s", 100 * shares[amplicon, code], name, where)
            if pool := _confirm(identifier, sample, amplicon, code):
                return pool
    return None


def _candidates(probe: Sequences, amplicons: Sequence[Amplicon]) -> list[Amplicon]:
    """Each amplicon in both orientations, and with a longer insert if the reads end inside it."""
    likeliest = [*amplicons[:_AMPLICONS_TRIED], Amplicon("", "", max(int(np.median(probe.lengths)), 1))]
    # Reads of both strands that stop short show one primer each.
    opened = [one if one.left else one.reverse_complement() for one in likeliest if bool(one.left) != bool(one.right)]
    closed = [Amplicon(one.left, two.reverse_complement().right, one.length) for one, two in combinations(opened, 2)]
    longer = [
        replace(one, length=one.length + cropped)
        for one in closed + [one for one in likeliest if not (one.left and one.right)]
        for cropped in range(1, MAX_CROPPED_BASES + 1)
    ]
    return list(dict.fromkeys(either for one in likeliest + longer for either in (one, one.reverse_complement())))


def _incomplete(probe: Sequences, amplicon: Amplicon) -> Inserts | None:
    """The inserts, if many have unknown letters or are short by the same few bases, as sequencing errors are not."""
    inserts, read = trim(probe, amplicon)
    missing = amplicon.length - inserts.lengths
    fits = (missing >= 0) & (missing <= MAX_CROPPED_BASES)
    inserts, read, missing = inserts[fits], read[fits], missing[fits]
    letters = inserts.to_matrix()
    has_unknown = ((BASE_NUMBERS[letters] == NO_BASE) & (letters != 0)).any(axis=1)
    counts = np.bincount(missing[has_unknown | (missing > 0)], minlength=1)
    return Inserts(inserts, read) if counts.max() >= max(_MIN_SHARE * len(probe), 0.4 * len(read)) else None


def _codewords(reads: Sequences, amplicon: Amplicon, code: Code) -> Sequences:
    return solve_fillings(trim(reads.without_qualities(), amplicon).sequences, code).sequences


def _confirm(identifier: PoolIdentifier, sample: Sample, amplicon: Amplicon, code: Code) -> PoolSpec | None:
    """Only a seal can: that of a known pool, or those of a manifest's strands."""
    for manifest in dict.fromkeys(pool.manifest for pool in identifier.known if pool.manifest.layout.code is code):
        codewords = _codewords(even_sample(sample.reads, _PROBE_READS, _PROBE_BYTES), amplicon, code)
        by_chance = len(codewords) / 2**manifest.layout.check_bits
        is_sealed = len(verify_inserts(codewords, manifest).rows) >= _MIN_SEALS + 4 * by_chance
        if is_sealed and (pool := PoolSpec(manifest, amplicon)) not in identifier.scanned:
            return pool

    def manifest_records(batch: Batch) -> StrandRecords:
        return verify_manifest_strands(code.decode(_codewords(batch.merged().reads, amplicon, code), threads=1), code)[
            1
        ]

    for records in map_in_order(manifest_records, sample.origin.batches(), identifier.threads):
        if found := identifier.collect(code, records):
            return PoolSpec(found, amplicon)
    return None
