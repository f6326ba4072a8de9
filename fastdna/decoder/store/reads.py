"""Reads that are kept for later stages, in memory or in scratch files.

The scan stores each undecoded read once. Later stages never copy or change it: they pass on a bitmap of the reads that
are still undecoded. A read's id is its place in that bitmap.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fastdna.decoder.batches import ReadBatch
from fastdna.kernels.jit import Array, Bytes
from fastdna.kernels.sequences import Sequences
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

    @property
    def bitmap_bytes(self) -> int:
        return -(-self.rows // 8)

    def read(self) -> ReadBatch:
        raw, rows = self.blob.read(), self.rows
        lengths, data = raw[: 8 * rows].view(np.int64), raw[10 * rows :]
        starts, total = np.cumsum(lengths) - lengths, int(lengths.sum())
        reads = Sequences(data, starts, lengths, starts + total if len(data) > total else None)
        reads.check()
        return ReadBatch(reads, raw[8 * rows : 9 * rows], raw[9 * rows : 10 * rows])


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


@dataclass(frozen=True, eq=False)
class StoredReads:
    """Some of the reads in a list of segments. It is also a source of reads, like a file."""

    segments: Sequence[ReadSegment]
    selected: Bytes
    """A bit for each row, lowest first. Each segment starts on a new byte."""
    first_id: int = 0
    needs_this_process = False

    @classmethod
    def of(cls, segments: Iterable[ReadSegment]) -> "StoredReads":
        segments = list(segments)
        bitmaps = [np.packbits(np.ones(segment.rows, bool), bitorder="little") for segment in segments]
        return cls(segments, np.concatenate([np.empty(0, np.uint8), *bitmaps]))

    def __len__(self) -> int:
        return int(np.bitwise_count(self.selected).sum())

    def __sub__(self, other: "StoredReads") -> "StoredReads":
        return replace(self, selected=self.selected & ~other.selected)

    def __or__(self, other: "StoredReads") -> "StoredReads":
        return replace(self, selected=self.selected | other.selected)

    def copy(self) -> "StoredReads":
        return replace(self, selected=self.selected.copy())

    def remove(self, ids: Array) -> None:
        """Remove reads in place. Call it only on a copy of your own."""
        places = ids - self.first_id
        if not len(places):
            return
        first, stop = int(places.min()) >> 3, (int(places.max()) >> 3) + 1
        if stop - first > 8 * len(places):  # they lie far apart
            np.bitwise_and.at(self.selected, places >> 3, ~(1 << (places & 7)).astype(np.uint8))
            return
        stays = np.ones(8 * (stop - first), bool)
        stays[places - 8 * first] = False
        self.selected[first:stop] &= np.packbits(stays, bitorder="little")

    def numbered_batches(self) -> Iterator[tuple[ReadBatch, Array]]:
        """Each batch with the ids of its rows."""
        start = 0
        for segment in self.segments:
            bits = np.unpackbits(self.selected[start : start + segment.bitmap_bytes], bitorder="little")
            rows = np.flatnonzero(bits.view(bool))  # which is several times faster than for bytes
            if len(rows):
                batch = segment.read()
                yield batch if len(rows) == len(batch) else batch[rows], self.first_id + 8 * start + rows
            start += segment.bitmap_bytes

    def batches(self) -> Iterator[ReadBatch]:
        return (batch for batch, _ in self.numbered_batches())

    peek = batches

    def split(self, nbytes: int) -> Iterator["StoredReads"]:
        """Consecutive parts of about `nbytes` each, in which every read keeps its id."""
        first = start = stop = size = 0
        for count, segment in enumerate(self.segments, 1):
            stop, size = stop + segment.bitmap_bytes, size + segment.blob.nbytes
            if size >= nbytes or count == len(self.segments):
                yield StoredReads(self.segments[first:count], self.selected[start:stop], self.first_id + 8 * start)
                first, start, size = count, stop, 0

    def rejoined(self, parts: Iterable["StoredReads"]) -> "StoredReads":
        """The reads that remain in the parts of a `split`."""
        return replace(self, selected=np.concatenate([self.selected[:0], *(part.selected for part in parts)]))
