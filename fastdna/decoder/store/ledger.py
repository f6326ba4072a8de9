"""The owner and the outcome of every stored read. All the counts of a decode are counts of these."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from fastdna.decoder.batches import ReadOutcome
from fastdna.decoder.store.reads import ReadSegment, SelectedRows, StoredReads
from fastdna.kernels.jit import Array
from fastdna.runtime.executor import Resources
from fastdna.runtime.scratch import scratch_array

UNOWNED, MOVED, FIRST_POOL = range(3)
"""Owners. A read is MOVED once a copy in another segment stands for it. Each pool has a number from FIRST_POOL on."""
UNSORTED = 0
"""The group of the segments whose reads have not been sorted by their primers."""
THIS_RUN, EARLIER_RUN = range(2)
"""A read is of an earlier run if only `--work` knows its input."""

_ROW = np.dtype(
    [("owner", np.uint16), ("run", np.uint8), ("outcome", np.uint8), ("multiplicity", np.uint8)], align=True
)


class Ledger:
    def __init__(self, resources: Resources) -> None:
        self._resources, self._rows = resources, np.empty(0, _ROW)
        self._groups: defaultdict[int, dict[int, ReadSegment]] = defaultdict(dict)
        self.counts = np.zeros((FIRST_POOL, 2, len(ReadOutcome)), np.int64)
        """[owner, run, outcome]: the reads of the input, with those that decoded at once and were never stored."""
        self.resident_bytes = 0

    def new_owner(self) -> int:
        self.counts = np.append(self.counts, np.zeros_like(self.counts[:1]), axis=0)
        return len(self.counts) - 1

    def add(self, segments: Sequence[tuple[int, ReadSegment]], run: int) -> list[int]:
        """Add unowned reads. Each segment comes with its group, and is known by the id of its first read."""
        stop, count, firsts = len(self._rows), sum(segment.rows for _, segment in segments), []
        if count:
            rows = scratch_array(stop + count, _ROW, self._resources.plan.read_owners, self._resources.scratch)
            rows[:stop], self._rows = self._rows, rows
        for group, segment in segments:
            firsts.append(stop)
            own, stop = self._rows[stop : stop + segment.rows], stop + segment.rows
            own["run"], (own["multiplicity"], own["outcome"]) = run, segment.multiplicities_and_outcomes()
            self._count(own, +1)
            self._groups[group][firsts[-1]] = segment
            self.resident_bytes += segment.blob.resident_bytes
        return firsts

    def assign(self, ids: Array, owner: int | None = None, outcomes: Array | int = 0) -> int:
        """Give undecoded reads an owner, or a better outcome, or both. Returns how many of the input they are."""
        rows = self._rows.take(ids)  # many times faster than indexing, for rows of several fields
        self._count(rows, -1)
        rows["outcome"] = np.maximum(rows["outcome"], outcomes)
        if owner is not None:
            rows["owner"] = owner
        self._rows.put(ids, rows)
        self._count(rows, +1)
        return int(rows["multiplicity"].sum())

    def undecoded(self, ids: Array) -> Array:
        """Those of the ids whose reads are still in place and have given no strand, each once."""
        rows = self._rows.take(ids := np.unique(ids))
        return ids[(rows["outcome"] < ReadOutcome.CLEAN) & (rows["owner"] != MOVED)]

    def segments(self, groups: Iterable[int] | None = None) -> dict[int, ReadSegment]:
        """Of these groups or of all, by their first ids."""
        chosen = list(self._groups) if groups is None else groups
        return {first: segment for group in chosen for first, segment in self._groups[group].items()}

    def select(
        self, segments: dict[int, ReadSegment], owners: Collection[int] = (UNOWNED,), run: int | None = None,
        with_decoded: bool = False,
    ) -> StoredReads:  # fmt: skip
        """The undecoded reads of these owners."""

        def selected(first: int, segment: ReadSegment) -> SelectedRows:
            rows = self._rows[first : first + segment.rows]
            fits = np.logical_or.reduce([rows["owner"] == owner for owner in owners])
            fits &= with_decoded or rows["outcome"] < ReadOutcome.CLEAN.value
            return SelectedRows.of(segment, first, fits & (run is None or rows["run"][0] == run))

        return StoredReads(map(selected, segments, segments.values()))

    def unowned(self, groups: Iterable[int] | None = None) -> Array:
        """[run, outcome]: the unowned reads of these groups, or of all."""
        if groups is None:
            return self.counts[UNOWNED]
        counts = np.zeros_like(self.counts[:1])
        for first, segment in self.segments(groups).items():
            rows = self._rows[first : first + segment.rows]
            _add_counts(counts, rows[rows["owner"] == UNOWNED], +1)
        return counts[UNOWNED]

    def _count(self, rows: Array, sign: int) -> None:
        _add_counts(self.counts, rows, sign)


def _add_counts(counts: Array, rows: Array, sign: int) -> None:
    cells = (2 * rows["owner"].astype(np.int32) + rows["run"]) * len(ReadOutcome) + rows["outcome"]
    reads = np.bincount(cells, rows["multiplicity"]).astype(np.int64)
    counts.reshape(-1)[: len(reads)] += sign * reads
