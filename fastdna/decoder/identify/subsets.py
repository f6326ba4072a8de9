"""The subsets of the reads in which to look for a pool, each with a sample."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from enum import IntEnum, auto
from itertools import islice, repeat
from typing import Any

import numpy as np

from fastdna.decoder.batches import Batch, ReadBatch, ReadPairBatch
from fastdna.decoder.identify.samples import (
    FilteredReads,
    Sample,
    first_sample,
    spread_sample,
)
from fastdna.decoder.identify.types import MIN_POOL_READS, IdentifyTask
from fastdna.decoder.inputs.sources import ReadSource
from fastdna.decoder.types import describe_amplicon
from fastdna.kernels.jit import Array
from fastdna.kernels.sampling import even_sample
from fastdna.kernels.sequences import Sequences, reverse_complement
from fastdna.pool.library_primers import CATALOGUE_PRIMERS, PRIMER_LENGTH, PrimerPair
from fastdna.reads.doubtful_bases import erase_low_qualities
from fastdna.reads.kmer_tables import KmerCounts
from fastdna.reads.pairs import merge_pairs
from fastdna.reads.pairs_by_length import join_where_ends_agree
from fastdna.reads.primers.amplicon import Amplicon
from fastdna.reads.primers.demultiplex import UNASSIGNED, Demultiplexer
from fastdna.reads.primers.many_pairs import infer_primer_pairs
from fastdna.reads.primers.trim import trim

logger = logging.getLogger(__name__)

_DOMINANT_SHARE = 0.3  # repeats that make up this much of a sample are what hides the rest
_SET_ASIDE_SHARE = 0.9  # of the reads near an amplicon's length, so that a pool a few bases longer can stay
_MAX_LAYERS = 4  # such as primer dimers, then a spike-in, then another amplicon, and then the pool
_RIVAL_LAYERS = 2  # a pool with enough reads to rival the one that was found is among the commonest by then
_MIN_FURTHER_LIBRARY_READS = 1000  # among the reads that other pools left; every run leaves a few
_PAIR_SAMPLE_BASES = 1_000_000  # enough to show the commonest pairs of the largest library
_WORD, _MIN_WORDS = 14, 8  # a stretch of a primer that chance hardly puts in a sample, and that errors often spare
_WHOLE_TUBE_SHARE, _GLANCED_READS = 0.01, 800  # a catalogue with this share of the first reads is no trace after PCR
_MIN_PAIRS, _PAIRS_TRIED = 3, 2  # with fewer pairs in the reads, inference from all of them would have seen each
_MIN_MENDED_SHARE = 0.1  # errors alone leave fewer pairs unmerged, and fewer reads with very low qualities
_GLANCED_BATCHES = 2  # the first may hold only reads that lack their mates

Mending = Callable[[Batch], ReadBatch]
"""Gives the reads that have some fault, with that fault mended."""


class Depth(IntEnum):
    """How much work a subset is worth. Each depth has the views of those before it."""

    USUAL_CODES = auto()
    AS_READ = auto()
    SINGLE_READS = auto()
    CLUSTERS = auto()


def subsets_of(first: Sample, task: IdentifyTask) -> Iterator[tuple[Sample, Depth]]:
    """The first reads, then all of them, and then what is left as the commonest reads are set aside layer by layer."""
    deepest = Depth.CLUSTERS if task.request.allows("consensus") else Depth.SINGLE_READS
    if task.is_quick or task.expected:
        yield first, Depth.USUAL_CODES if task.is_quick else deepest
        return
    may_hold_library = not task.scanned or first.total >= _MIN_FURTHER_LIBRARY_READS
    # Among a library's many primers, the views of all the reads are slow.
    yield from zip(_of_catalogue(first, _WHOLE_TUBE_SHARE) if may_hold_library else (), repeat(deepest))
    yield first, Depth.AS_READ
    sample = first if first.is_whole else spread_sample(first.origin, first.primer_hint)
    wants_rival = not task.request.all_pools and any(map(task.request.fits, task.scanned))
    for layer in range(1, _MAX_LAYERS + 1):
        if wants_rival and layer > _RIVAL_LAYERS:
            deepest = Depth.SINGLE_READS
        yield sample, Depth.AS_READ
        yield from zip(_of_catalogue(sample, 0) if may_hold_library else (), repeat(deepest))
        for mend, what in (
            (_joined_pairs, "the pairs that do not merge, joined at a short overlap"),
            (_erased, "the reads that have bases of very low quality, with those erased"),
        ):
            yield from zip(_mended(sample, mend, what), repeat(Depth.SINGLE_READS))
        yield sample, deepest
        yield from zip(_of_commonest_pairs(sample) if may_hold_library else (), repeat(deepest))
        if layer == _MAX_LAYERS or len(sample.reads) < MIN_POOL_READS:
            return
        sample = spread_sample(_without_commonest(sample), sample.primer_hint)


def primer_pairs_of(reads: Sequences, insert_length: int | None = None) -> list[PrimerPair]:
    """The commonest pairs of designed primers."""
    pairs = infer_primer_pairs(even_sample(reads, len(reads), _PAIR_SAMPLE_BASES), PRIMER_LENGTH, insert_length)
    return [(pair.left, pair.right) for pair in pairs]


def _of_catalogue(sample: Sample, min_share: float) -> Iterator[Sample]:
    """The reads with the standard primers of a catalogue, if the sample shows enough of them."""
    reads = sample.reads[: _GLANCED_READS if min_share else None]
    text = reads.without_qualities().packed().data.tobytes().upper()
    words = [strand[:_WORD] for primer in CATALOGUE_PRIMERS for strand in (primer, reverse_complement(primer))]
    if sum(text.count(word.encode()) for word in words) >= max(_MIN_WORDS, min_share * len(reads)):
        yield _with_primers(sample, CATALOGUE_PRIMERS)


def _of_commonest_pairs(sample: Sample) -> Iterator[Sample]:
    if len(pairs := primer_pairs_of(sample.reads)) >= _MIN_PAIRS:
        yield from (_with_primers(sample, pair) for pair in pairs[:_PAIRS_TRIED])


def _with_primers(sample: Sample, pair: PrimerPair) -> Sample:
    logger.info("looking at the reads that have the primers %s and %s", *pair)
    demultiplexer = Demultiplexer([pair])
    return first_sample(sample.origin.without(lambda reads: demultiplexer.assign(reads) == UNASSIGNED), pair)


def _mended(sample: Sample, mend: Mending, what: str) -> Iterator[Sample]:
    """The reads that `mend` changes, from the sources in which it changes many."""

    def changes_many(batch: Batch) -> bool:
        return len(mend(batch)) > _MIN_MENDED_SHARE * len(batch.merged())

    sources: list[Any] = [
        _MendedSource(source, mend)
        for source in sample.origin.sources
        if any(changes_many(batch[:_GLANCED_READS]) for batch in islice(source.peek(), _GLANCED_BATCHES))
    ]
    if sources:
        logger.info("looking at %s", what)
        yield first_sample(replace(sample.origin, sources=sources), sample.primer_hint)


def _joined_pairs(batch: Batch) -> ReadBatch:
    if not isinstance(batch, ReadPairBatch):
        return batch[:0]
    is_apart = ~merge_pairs(batch.first, batch.second).merged
    sequences, joined = join_where_ends_agree(batch.first[is_apart], batch.second[is_apart])
    return ReadBatch.of(sequences[joined], multiplicity=2)


def _erased(batch: Batch) -> ReadBatch:
    return ReadBatch.of(erase_low_qualities(batch.merged().reads).sequences)


@dataclass(frozen=True)
class _MendedSource:
    source: ReadSource
    mend: Mending

    def peek(self) -> Iterator[Batch]:
        return map(self.mend, self.source.peek())


def _without_commonest(sample: Sample) -> FilteredReads:
    """The sample's origin, without the reads that its commonest explanation accounts for."""
    counts = KmerCounts(sample.reads)
    if (share := counts.abundant(sample.reads).mean()) >= _DOMINANT_SHARE or not sample.amplicons:
        logger.info("setting aside repeated sequences, such as primer dimers: %.0f%% of the sample", 100 * share)
        return sample.origin.without(counts.abundant)
    amplicon = sample.amplicons[0]
    logger.info("setting aside the reads that have %s", describe_amplicon(amplicon))
    excess = length_excess(sample.reads, amplicon)
    near = excess[excess <= amplicon.length // 8]
    tolerance = np.quantile(near, _SET_ASIDE_SHARE) if len(near) else 0

    def fits(reads: Sequences) -> Array:
        has_length = length_excess(reads, amplicon) <= tolerance
        # Reads of a genome have only their length in common, and a read of that length with a primer is not one.
        return has_length if amplicon.left or amplicon.right else has_length & ~counts.holds_abundant(reads)

    return sample.origin.without(fits)


def length_excess(reads: Sequences, amplicon: Amplicon) -> Array:
    """How far each read's insert is from the amplicon's length. A read with no insert counts as far."""
    inserts, read = trim(reads.without_qualities(), amplicon)
    excess = np.full(len(reads), amplicon.length)
    excess[read] = abs(inserts.lengths - amplicon.length)
    return excess
