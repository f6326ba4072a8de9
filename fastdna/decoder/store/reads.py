"""Reads that are kept for later steps, in memory or in scratch files.

The scan stores each undecoded read once, under an id. Later steps are given a selection of those reads, and never
change them.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from fastdna.decoder.batches import ReadBatch
from fastdna.kernels.jit import Array, Bytes
from fastdna.kernels.sequences import Sequences, packed_sequences
from fastdna.kernels.threads import map_in_order
from fastdna.runtime.scratch import Blob, ScratchStore

_SEGMENT_BYTES = 1 << 22
_ROW_BYTES = 26  # beside its letters, once a segment has been read


@dataclass(frozen=True)
class ReadSegment:
    """A batch as bytes: the lengths, multiplicities and outcomes of its rows, then its letters and any qualities."""

    blob: Blob
    rows: int

    @classmethod
    def of(cls, batches: Sequence[ReadBatch], scratch: ScratchStore) -> "ReadSegment":
        batch = ReadBatch.concatenate(batches)
        arrays = [batch.reads.lengths, batch.multiplicity, batch.outcomes, batch.reads.data]
        return cls(scratch.keep("reads", arrays), len(batch))

    def read(self) -> ReadBatch:
        raw, rows = self.blob.read(), self.rows
        reads = packed_sequences(raw[10 * rows :], raw[: 8 * rows].view(np.int64))
        reads.check()
        return ReadBatch(reads, raw[8 * rows : 9 * rows], raw[9 * rows : 10 * rows])

    def multiplicities_and_outcomes(self) -> Bytes:
        return self.blob.read(8 * self.rows, 2 * self.rows).reshape(2, -1)


class ReadStore:
    """Collects batches into segments. Those end at the same reads however the reads were batched.

    Later stages sample by segment and by id, so otherwise their results would depend on the size of a chunk.
    """

    def __init__(self, scratch: ScratchStore) -> None:
        self.segments: list[ReadSegment] = []
        self._scratch = scratch
        self._waiting: list[ReadBatch] = []
        self._waiting_bytes = 0

    def add(self, batch: ReadBatch) -> None:
        """Pass a packed batch, so that the larger buffer that its reads came from can be freed."""
        while len(batch):
            ends = np.cumsum(batch.reads.lengths * (1 if batch.reads.quality_starts is None else 2) + _ROW_BYTES)
            rows = min(1 + int(np.searchsorted(ends, _SEGMENT_BYTES - self._waiting_bytes)), len(batch))
            self._waiting.append(batch[:rows])
            self._waiting_bytes, batch = self._waiting_bytes + int(ends[rows - 1]), batch[rows:]
            if self._waiting_bytes >= _SEGMENT_BYTES:
                self.flush()

    def flush(self) -> list[ReadSegment]:
        if self._waiting:
            self.segments.append(ReadSegment.of(self._waiting, self._scratch))
            self._waiting, self._waiting_bytes = [], 0
        return self.segments


class SelectedRows(NamedTuple):
    segment: ReadSegment
    first_id: int
    bits: Bytes
    """One for each row of the segment."""

    @classmethod
    def of(cls, segment: ReadSegment, first_id: int, is_selected: Array) -> "SelectedRows":
        return cls(segment, first_id, np.packbits(is_selected))

    def rows(self) -> Array:
        return np.flatnonzero(np.unpackbits(self.bits).view(bool))  # which is several times faster than for bytes

    def read(self) -> tuple[ReadBatch, Array]:
        batch, rows = self.segment.read(), self.rows()
        return batch if len(rows) == len(batch) else batch[rows], self.first_id + rows


class StoredReads:
    """Some of the reads of some segments. It is also a source of reads, like a file."""

    needs_this_process = False

    def __init__(self, parts: Iterable[SelectedRows]) -> None:
        self.parts = [part for part in parts if part.bits.any()]

    @classmethod
    def of(cls, segments: Sequence[ReadSegment]) -> "StoredReads":
        """All their reads, numbered from 0."""
        firsts = accumulate((segment.rows for segment in segments), initial=0)
        return cls(
            SelectedRows.of(one, first, np.ones(one.rows, bool)) for one, first in zip(segments, firsts, strict=False)
        )

    def __len__(self) -> int:
        return sum(int(np.bitwise_count(part.bits).sum()) for part in self.parts)

    def ids(self) -> Iterator[Array]:
        return (part.first_id + part.rows() for part in self.parts)

    def numbered_batches(self) -> Iterator[tuple[ReadBatch, Array]]:
        """Each batch with the ids of its rows."""
        return (part.read() for part in self.parts)

    def batches(self) -> Iterator[ReadBatch]:
        return (batch for batch, _ in self.numbered_batches())

    peek = batches

    def divide(self, test: Callable[[Sequences], Array], threads: int) -> tuple["StoredReads", "StoredReads"]:
        """The reads that pass the test, and the others."""

        def passing(part: SelectedRows) -> tuple[SelectedRows, SelectedRows]:
            (batch, ids), passes = part.read(), np.zeros(part.segment.rows, bool)
            passes[ids - part.first_id] = test(batch.reads)
            bits = np.packbits(passes)
            return part._replace(bits=bits), part._replace(bits=part.bits & ~bits)

        pairs = list(map_in_order(passing, self.parts, threads))
        return StoredReads(pair[0] for pair in pairs), StoredReads(pair[1] for pair in pairs)

    def split(self, nbytes: int) -> Iterator["StoredReads"]:
        """Consecutive selections whose segments have about `nbytes` each."""
        first = size = 0
        for count, part in enumerate(self.parts, 1):
            if (size := size + part.segment.blob.nbytes) >= nbytes or count == len(self.parts):
                yield StoredReads(self.parts[first:count])
                first, size = count, 0
