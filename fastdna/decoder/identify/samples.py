"""Samples of the reads that pass some filters: the first of them, or a random draw from all."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastdna.decoder.batches import Batch
from fastdna.decoder.inputs.sources import ReadSource
from fastdna.kernels.jit import Array
from fastdna.kernels.sampling import even_sample
from fastdna.kernels.sequences import Sequences
from fastdna.reads.primers.amplicon import Amplicon
from fastdna.reads.primers.infer import infer_amplicons

SAMPLE_READS = 20_000  # which hold about 20 manifest strands even of the largest pool
_FIRST_READS = 8000  # which usually hold the four or so manifest strands that are needed
_SAMPLE_BYTES = 16 << 20  # so that long reads do not fill the memory
_MAX_SAMPLED_LENGTH = 10_000  # a longer read is sampled by its start, which still holds two of the longest oligos
ReadFilter = Callable[[Sequences], Array]
"""Tells which reads to leave out."""


@dataclass(frozen=True, eq=False)
class FilteredReads:
    """The reads of some sources that no filter leaves out."""

    sources: Sequence[ReadSource]
    filters: tuple[ReadFilter, ...] = ()

    def without(self, leaves_out: ReadFilter) -> "FilteredReads":
        return FilteredReads(self.sources, (*self.filters, leaves_out))

    def batches(self) -> Iterator[Batch]:
        return (batch for source in self.sources for batch in self.batches_of(source))

    def batches_of(self, source: ReadSource) -> Iterator[Batch]:
        for batch in source.peek():
            for leaves_out in self.filters:
                merged = batch.merged()
                batch = merged[~leaves_out(merged.reads)]
            if len(batch):
                yield batch


@dataclass(frozen=True, eq=False)
class Sample:
    reads: Sequences
    origin: FilteredReads
    total: int
    """How many reads it was drawn from."""
    is_whole: bool
    """Whether those are all the reads of its origin."""
    primer_hint: tuple[str, str] | None
    holds_every_read: bool = False

    @cached_property
    def amplicons(self) -> list[Amplicon]:
        """The amplicons that the reads may have, likeliest first."""
        return infer_amplicons(self.reads, self.primer_hint)


def first_sample(origin: FilteredReads, primer_hint: tuple[str, str] | None) -> Sample:
    """The first reads, which are all that is needed for most inputs."""
    batches, total, nbytes = [], 0, 0
    for batch in origin.batches():
        batches.append(batch)
        total, nbytes = total + batch.read_count, nbytes + batch.nbytes
        if total >= _FIRST_READS or nbytes >= _SAMPLE_BYTES:
            return Sample(sample_of(batches), origin, total, False, primer_hint)
    reads = sample_of(batches)
    return Sample(
        reads,
        origin,
        total,
        True,
        primer_hint,
        len(reads) == total and reads.lengths.max(initial=0) < _MAX_SAMPLED_LENGTH,
    )


def spread_sample(origin: FilteredReads, primer_hint: tuple[str, str] | None) -> Sample:
    """A random sample from all the input. A file's share grows as the square root of its reads, so small files show."""
    rng, reads, keys, total, limit = np.random.default_rng(0), Sequences.from_strings([]), np.empty(0), 0, np.inf
    for source in origin.sources:
        first = 1
        for batch in origin.batches_of(source):
            total += batch.read_count
            new = _sampled_reads(batch)
            new_keys = rng.random(len(new)) * np.sqrt(np.arange(first, first + len(new)))
            first += len(new)
            if (chosen := new_keys < limit).any():
                reads, keys = Sequences.concatenate([reads, new[chosen]]), np.append(keys, new_keys[chosen])
            if len(reads) > SAMPLE_READS + SAMPLE_READS // 4 or reads.data.nbytes > 2 * _SAMPLE_BYTES:
                order = np.argsort(keys)[:SAMPLE_READS]
                order = order[: 1 + np.searchsorted(np.cumsum(reads.lengths[order]), _SAMPLE_BYTES)]
                reads, keys, limit = reads[order].packed(), keys[order], keys[order[-1]]
    return Sample(even_sample(reads, SAMPLE_READS, _SAMPLE_BYTES), origin, total, True, primer_hint)


def sample_of(batches: Sequence[Batch]) -> Sequences:
    return even_sample(Sequences.concatenate([_sampled_reads(batch) for batch in batches]), SAMPLE_READS, _SAMPLE_BYTES)


def _sampled_reads(batch: Batch) -> Sequences:
    reads = batch.merged().reads
    return Sequences(reads.data, reads.starts, np.minimum(reads.lengths, _MAX_SAMPLED_LENGTH))
