"""Very long reads, cut into windows, so that no later stage needs memory in proportion to one read."""

from collections.abc import Iterator

import numpy as np

from fastdna.decoder.batches import Batch, ReadBatch, ReadPairBatch
from fastdna.kernels.sequences import Sequences
from fastdna.pool.layout import MAX_INSERT_LENGTH

MAX_READ_LENGTH = 100_000
_OVERLAP = MAX_INSERT_LENGTH + 256  # so that every oligo lies whole in some window
_WINDOWS_PER_BATCH = 16


def in_windows(batch: Batch) -> Iterator[Batch]:
    """The same reads. Only the first window of a read counts as one."""
    if isinstance(batch, ReadPairBatch):
        is_long = np.maximum(batch.first.lengths, batch.second.lengths) > MAX_READ_LENGTH
        if not is_long.any():
            yield batch
            return
        yield ReadPairBatch(batch.first[~is_long].packed(), batch.second[~is_long].packed())
        yield from _windows(batch.first[is_long])
        yield from _windows(batch.second[is_long])
    elif batch.reads.lengths.max(initial=0) <= MAX_READ_LENGTH:
        yield batch
    else:
        is_long = batch.reads.lengths > MAX_READ_LENGTH
        yield ReadBatch.concatenate([batch[~is_long]])
        yield from _windows(batch.reads[is_long])


def _windows(reads: Sequences) -> Iterator[ReadBatch]:
    stride = MAX_READ_LENGTH - _OVERLAP
    counts = np.maximum(-(-(reads.lengths - _OVERLAP) // stride), 1)
    read = np.repeat(np.arange(len(reads)), counts)
    offsets = stride * (np.arange(len(read)) - (np.cumsum(counts) - counts)[read])
    lengths = np.minimum(reads.lengths[read] - offsets, MAX_READ_LENGTH)
    quality_starts = None if reads.quality_starts is None else reads.quality_starts[read] + offsets
    windows = Sequences(reads.data, reads.starts[read] + offsets, lengths, quality_starts)
    whole = ReadBatch(windows, (offsets == 0).astype(np.uint8), np.zeros(len(read), np.uint8))
    for first in range(0, len(whole), _WINDOWS_PER_BATCH):
        yield ReadBatch.concatenate([whole[first : first + _WINDOWS_PER_BATCH]])
