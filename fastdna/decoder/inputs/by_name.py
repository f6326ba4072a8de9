"""Bringing together the reads that share a key, which is the hash of their name, in bounded memory.

Mates nearly always come in the same order, and are matched as they pass. The others wait, in sorted runs that go to
scratch files if need be, and are matched at the end, one range of keys at a time.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fastdna.decoder.batches import Batch, ReadBatch, ReadPairBatch
from fastdna.io.reader import BATCH_BYTES
from fastdna.kernels.jit import Array
from fastdna.kernels.sequences import Sequences, packed_sequences
from fastdna.runtime.partitioned import Partitioned
from fastdna.runtime.scratch import ScratchStore

_BUCKET_BITS = 10
_BUCKET_STARTS = np.arange(1 << _BUCKET_BITS, dtype=np.uint64) << np.uint64(64 - _BUCKET_BITS)
_BYTES_PER_ROW = 64  # beside its bases and qualities: its key, its place in the buffer, and the indices of a sort


@dataclass(frozen=True)
class KeyedReads:
    reads: Sequences
    keys: Array

    @classmethod
    def concatenate(cls, parts: Sequence["KeyedReads"]) -> "KeyedReads":
        """A packed copy."""
        keys = np.concatenate([np.empty(0, np.uint64), *(part.keys for part in parts)])
        return cls(Sequences.concatenate([part.reads for part in parts if len(part)]), keys)

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, rows: slice | Array) -> "KeyedReads":
        return KeyedReads(self.reads[rows], self.keys[rows])

    def without(self, rows: Array) -> "KeyedReads":
        return self[np.delete(np.arange(len(self)), rows)]


def match_keys(first: Array, second: Array) -> tuple[Array, Array]:
    """The rows at which equal keys stand. The k-th of a repeated key goes with the other side's k-th."""
    one, two = np.argsort(first, kind="stable"), np.argsort(second, kind="stable")
    keys, others = first[one], second[two]
    places = np.searchsorted(others, keys) + np.arange(len(keys)) - np.searchsorted(keys, keys)
    is_found = places < np.searchsorted(others, keys, "right")
    return one[is_found], two[places[is_found]]


def alternate_rows(goes_with_next: Array) -> Array:
    """The first rows of pairs of neighbours. In a longer chain, every second link is taken."""
    links = np.flatnonzero(goes_with_next)
    chain_starts = np.maximum.accumulate(np.where(np.diff(links, prepend=-2) > 1, links, 0))
    return links[(links - chain_starts) % 2 == 0]


def _read_run(run: Partitioned, buckets: range) -> KeyedReads:
    """A run has reads in the order of their keys. Its columns are the keys, lengths, bases and any qualities."""
    keys, lengths, *texts = (run.read(buckets.start, buckets.stop, column) for column in range(4))
    return KeyedReads(packed_sequences(np.concatenate(texts), lengths.view(np.int64)), keys.view(np.uint64))


class WaitingReads:
    """The reads whose mates have not come yet, from one file or from either of two."""

    def __init__(self, files: int, scratch: ScratchStore) -> None:
        self._scratch, self._group_bytes = scratch, max(scratch.room // 2, 1)
        self._recent: list[list[KeyedReads]] = [[] for _ in range(files)]
        self._runs: list[list[Partitioned]] = [[] for _ in range(files)]
        self._recent_bytes = 0

    def add(self, file: int, reads: KeyedReads) -> None:
        if len(reads):
            self._recent[file].append(packed := KeyedReads.concatenate([reads]))
            self._recent_bytes += packed.reads.data.nbytes + _BYTES_PER_ROW * len(packed)
        if self._recent_bytes > self._group_bytes:
            self._sort_recent()

    def matched(self) -> Iterator[Batch]:
        """Every read that was added, in pairs where keys agree."""
        self._sort_recent()
        for buckets in self._groups():
            sides = [KeyedReads.concatenate([_read_run(run, buckets) for run in runs]) for runs in self._runs]
            if len(sides) == 2:
                one, two = match_keys(sides[0].keys, sides[1].keys)
                orphans = [sides[0].without(one), sides[1].without(two)]
            else:
                order = np.argsort(sides[0].keys, kind="stable")
                firsts = alternate_rows(np.diff(sides[0].keys[order]) == 0)
                one, two = order[firsts], order[firsts + 1]
                orphans = [sides[0].without(np.concatenate([one, two]))]
            first, second = sides[0].reads[one], sides[-1].reads[two]
            yield from (ReadPairBatch(first[rows].packed(), second[rows].packed()) for rows in _slices(first))
            for reads in (side.reads for side in orphans):
                yield from (ReadBatch.of(reads[rows].packed()) for rows in _slices(reads))

    def close(self) -> None:
        for runs in self._runs:
            while runs:
                runs.pop().blob.discard()

    def _sort_recent(self) -> None:
        for recent, runs in zip(self._recent, self._runs, strict=True):
            if not recent:
                continue
            whole = KeyedReads.concatenate(recent)
            recent.clear()
            whole = KeyedReads.concatenate([whole[np.argsort(whole.keys, kind="stable")]])
            reads, rows = whole.reads, np.append(np.searchsorted(whole.keys, _BUCKET_STARTS), len(whole))
            bases = np.append(reads.starts, reads.lengths.sum())[rows]
            columns = whole.keys, reads.lengths, reads.data[: bases[-1]], reads.data[bases[-1] :]
            bounds = rows, rows, bases, bases * (reads.quality_starts is not None)
            runs.append(Partitioned.of_columns(columns, bounds, self._scratch, "mates"))
        self._recent_bytes = 0

    def _groups(self) -> Iterator[range]:
        """Ranges of buckets whose reads fit in memory together."""
        sizes = (2 * run.bounds(2) + _BYTES_PER_ROW // 8 * run.bounds(0) for runs in self._runs for run in runs)
        ends = sum(sizes, np.zeros(len(_BUCKET_STARTS) + 1, np.int64))
        first = 0
        while ends[first] < ends[-1]:
            stop = max(int(np.searchsorted(ends, ends[first] + self._group_bytes, "right")) - 1, first + 1)
            yield range(first, stop)
            first = stop


def _slices(reads: Sequences) -> Iterator[slice]:
    """Batches of about the size that a reader gives."""
    rows = max(BATCH_BYTES * len(reads) // (2 * int(reads.lengths.sum()) + _BYTES_PER_ROW * len(reads) + 1), 1)
    return (slice(first, first + rows) for first in range(0, len(reads), rows))


def match_two_files(
    first: Iterator[KeyedReads], second: Iterator[KeyedReads], waiting: WaitingReads
) -> Iterator[Batch]:
    """The pairs that come at about the same place in both files. Every other read is left in `waiting`."""
    one: KeyedReads | None = None
    two: KeyedReads | None = None
    while True:
        one, two = one or next(first, None), two or next(second, None)
        if one is None or two is None:
            break
        count = min(len(one), len(two))
        if np.array_equal(one.keys[:count], two.keys[:count]):
            yield ReadPairBatch(one.reads[:count], two.reads[:count])
            one, two = one[count:], two[count:]
            continue
        rows, others = match_keys(one.keys, two.keys)
        yield ReadPairBatch(one.reads[rows], two.reads[others])
        # The reads after the last match may have mates in the next batch. The side with fewer moves on.
        done, others_done = int(rows.max(initial=-1)) + 1, int(others.max(initial=-1)) + 1
        if len(one) - done <= len(two) - others_done:
            done = len(one)
        else:
            others_done = len(two)
        waiting.add(0, one[:done].without(rows))
        waiting.add(1, two[:others_done].without(others))
        one, two = one[done:], two[others_done:]
    for file, (batch, rest) in enumerate([(one, first), (two, second)]):
        while batch is not None:
            waiting.add(file, batch)
            batch = next(rest, None)


def match_neighbours(batches: Iterable[KeyedReads], waiting: WaitingReads | None = None) -> Iterator[Batch]:
    """The pairs whose mates follow each other. The other reads are single, or are left in `waiting`."""

    def unpaired(reads: KeyedReads) -> Iterator[Batch]:
        if waiting is None:
            yield ReadBatch.of(reads.reads)
        else:
            waiting.add(0, reads)

    last = KeyedReads.concatenate([])
    for batch in filter(len, batches):
        if len(last) and last.keys[0] == batch.keys[0]:
            yield ReadPairBatch(last.reads, batch.reads[:1])
            batch = batch[1:]
        else:
            yield from unpaired(last)
        firsts = alternate_rows(batch.keys[1:] == batch.keys[:-1])
        yield ReadPairBatch(batch.reads[firsts], batch.reads[firsts + 1])
        is_last_free = len(batch) > (firsts[-1] + 2 if len(firsts) else 0)
        rest = batch.without(np.concatenate([firsts, firsts + 1]))
        yield from unpaired(rest[: len(rest) - is_last_free])
        last = rest[len(rest) - is_last_free :]
    yield from unpaired(last)
