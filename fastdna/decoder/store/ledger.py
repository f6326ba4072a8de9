"""The owner and the outcome of every stored read. All the counts of a decode are counts of these."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from fastdna.decoder.batches import ReadOutcome, tally_of
from fastdna.decoder.store.reads import ReadSegment, SelectedRows, StoredReads
from fastdna.kernels.jit import Array, Bytes, frozen, kernel
from fastdna.runtime.executor import Resources
from fastdna.runtime.scratch import scratch_array

UNOWNED, MOVED, FIRST_POOL = range(3)
"""Owners. A read is MOVED once a copy in another segment stands for it. Each pool has a number from FIRST_POOL on."""
UNSORTED = 0
"""The group of the segments whose reads have not been sorted by their primers."""
THIS_RUN, EARLIER_RUN = range(2)
"""A read is of an earlier run if only `--work` knows its input."""

_SAME = -1  # in place of an owner
_OWNER, _RUN, _OUTCOME, _MULTIPLICITY = _COLUMNS = range(4)


class Ledger:
    def __init__(self, resources: Resources) -> None:
        self._resources, self._rows = resources, np.empty((0, len(_COLUMNS)), np.uint16)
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
            room = self._resources.plan.read_owners, self._resources.scratch
            rows = scratch_array((stop + count) * len(_COLUMNS), np.uint16, *room).reshape(-1, len(_COLUMNS))
            rows[:stop], self._rows = self._rows, rows
        for group, segment in segments:
            firsts.append(stop)
            own, stop = self._rows[stop : stop + segment.rows], stop + segment.rows
            multiplicity, outcomes = segment.multiplicities_and_outcomes()
            own[:, _RUN], own[:, _MULTIPLICITY] = run, multiplicity
            self.counts[UNOWNED, run, ReadOutcome.NO_INSERT] += int(multiplicity.sum())
            self.assign(np.arange(firsts[-1], stop), outcomes=outcomes)
            self._groups[group][firsts[-1]] = segment
            self.resident_bytes += segment.blob.resident_bytes
        return firsts

    def assign(self, ids: Array, owner: int | None = None, outcomes: Array | int = 0) -> int:
        """Give undecoded reads an owner, or a better outcome, or both. Returns how many of the input they are."""
        outcomes = frozen(np.broadcast_to(outcomes, len(ids)), np.uint8)
        return _assign(self._rows, frozen(ids, np.int64), _SAME if owner is None else owner, outcomes, self.counts)

    def undecoded(self, ids: Array) -> Array:
        """Those of the ids whose reads are still in place and have given no strand, each once."""
        rows = self._rows.take(ids := np.unique(ids), axis=0)
        return ids[(rows[:, _OUTCOME] < ReadOutcome.CLEAN) & (rows[:, _OWNER] != MOVED)]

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
            fits = np.logical_or.reduce([rows[:, _OWNER] == owner for owner in owners])
            fits &= with_decoded or rows[:, _OUTCOME] < ReadOutcome.CLEAN.value
            return SelectedRows.of(segment, first, fits & (run is None or rows[0, _RUN] == run))

        return StoredReads(map(selected, segments, segments.values()))

    def unowned(self, groups: Iterable[int] | None = None) -> Array:
        """[run, outcome]: the unowned reads of these groups, or of all."""
        if groups is None:
            return self.counts[UNOWNED]
        counts = np.zeros_like(self.counts[UNOWNED])
        for first, segment in self.segments(groups).items():
            rows = self._rows[first : first + segment.rows]
            counts[rows[0, _RUN]] += tally_of(rows[:, _OUTCOME], rows[:, _MULTIPLICITY] * (rows[:, _OWNER] == UNOWNED))
        return counts


@kernel
def _assign(rows: Array, ids: Array, owner: int, outcomes: Bytes, counts: Array) -> int:
    total = 0
    for i in range(len(ids)):
        row = rows[ids[i]]
        counts[row[_OWNER], row[_RUN], row[_OUTCOME]] -= row[_MULTIPLICITY]
        row[_OWNER], row[_OUTCOME] = row[_OWNER] if owner == _SAME else owner, max(row[_OUTCOME], outcomes[i])
        counts[row[_OWNER], row[_RUN], row[_OUTCOME]] += row[_MULTIPLICITY]
        total += row[_MULTIPLICITY]
    return total
