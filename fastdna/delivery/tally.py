"""One pass over the reads: the counts of every oligo, and a sample of alignments in which to look for errors."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastdna.decoder.batches import Batch, ReadPairBatch
from fastdna.delivery.assignment import IS_TIED, READ, Assigner
from fastdna.delivery.candidates import END_MARGIN, OLIGO_START, OLIGO_STOP, READ_START, READ_STOP, SCORE, SIDE
from fastdna.kernels.jit import Array
from fastdna.kernels.sampling import shuffled
from fastdna.kernels.sequences import Sequences
from fastdna.kernels.threads import map_in_order
from fastdna.pool.layout import MAX_INSERT_LENGTH
from fastdna.reads.pairs import merge_pairs
from fastdna.runtime.executor import Resources

OUTCOMES = ("assigned", "ambiguous", "foreign")
_ASSIGNED, _AMBIGUOUS, _FOREIGN = range(3)
_SAMPLED_BASES, _SAMPLED_PER_OLIGO = 4_000_000, 30
_KEPT_FOREIGN = 5000
_THREAD_BYTES = 48 << 20


class Alignments(NamedTuple):
    """A row of `hits` for each read."""

    reads: Sequences
    hits: Array

    def of(self, rows: Array) -> "Alignments":
        return Alignments(self.reads[rows], self.hits[rows])

    @classmethod
    def concatenate(cls, parts: "list[Alignments]") -> "Alignments":
        hits = np.concatenate([np.empty((0, IS_TIED + 1), np.int64), *(part.hits for part in parts)])
        return cls(Sequences.concatenate([part.reads.without_qualities() for part in parts]), hits)


@dataclass(frozen=True)
class _Assigned:
    """A batch. A molecule is a single read or a pair."""

    outcomes: Array
    """Reads, with mates as two."""
    pairs: int
    merged_pairs: int
    best: Alignments
    """Of each molecule that was assigned."""
    is_one_read: Array
    """Whether that molecule is, so that its alignment shows where it ends."""
    further: Array
    """The other whole oligos in those molecules."""
    tied: Array
    foreign: Sequences


class Tally:
    def __init__(self, assigner: Assigner) -> None:
        self.assigner, oligos = assigner, len(assigner.oligos.lengths)
        self.reads, self.ambiguous = np.zeros((2, oligos), np.int64)
        """By oligo. A pair counts once."""
        self.outcomes = np.zeros(len(OUTCOMES), np.int64)
        self.totals: Counter[str] = Counter()
        self.aligned_lengths = np.zeros(int(assigner.oligos.lengths.max()) + 1, np.int64)
        """Of the truncated reads, the bases of the core that they hold."""
        self.foreign: list[Sequences] = []
        # All the reads of some oligos are sampled, so that the errors that they share can be seen.
        self._ranks, self._sampled_ranks, self._sample = shuffled(np.arange(oligos)), oligos, list[Alignments]()
        self._per_oligo = max(_SAMPLED_PER_OLIGO, _SAMPLED_BASES // 2 // int(assigner.oligos.lengths.sum()))

    def add_all(self, batches: Iterable[Batch], resources: Resources) -> None:
        monitor = resources.monitor

        def assign(batch: Batch) -> _Assigned:
            with monitor.timings.stage("assign", "reads", len(batch)):
                return _assign(batch, self.assigner)

        threads = resources.affordable_threads(_THREAD_BYTES + 4 * len(self.reads))
        for assigned in map_in_order(assign, monitor.timings.timed("read", "reads", batches, len), threads):
            self._add(assigned)
            monitor.advance("reads assigned", int(assigned.outcomes.sum()))

    def sample(self) -> Alignments:
        return Alignments.concatenate(self._sample)

    def _add(self, batch: _Assigned) -> None:
        hits, oligos = batch.best.hits, batch.best.hits[:, SIDE] >> 1
        self._add_to_sample(batch.best)
        np.add.at(self.reads, np.append(oligos, batch.further), 1)
        np.add.at(self.ambiguous, batch.tied, 1)
        self.outcomes += batch.outcomes
        starts, stops = self.assigner.cores[oligos].T
        lack_start = batch.is_one_read & (hits[:, OLIGO_START] > starts + END_MARGIN)
        lack_end = batch.is_one_read & (hits[:, OLIGO_STOP] < stops - END_MARGIN)
        held = np.minimum(hits[:, OLIGO_STOP], stops) - np.maximum(hits[:, OLIGO_START], starts)
        np.add.at(self.aligned_lengths, np.maximum(held[lack_start | lack_end], 0), 1)
        self.totals.update(
            pairs=batch.pairs, merged_pairs=batch.merged_pairs, molecules=len(hits), further=len(batch.further),
            reverse=int((hits[:, SIDE] & 1).sum()), lack_start=int(lack_start.sum()), lack_end=int(lack_end.sum()),
        )  # fmt: skip
        if (room := _KEPT_FOREIGN - sum(map(len, self.foreign))) > 0 and len(batch.foreign):
            foreign = batch.foreign[:room]
            self.foreign.append(Sequences(foreign.data, foreign.starts, np.minimum(foreign.lengths, 1000)).packed())

    def _add_to_sample(self, best: Alignments) -> None:
        oligos = best.hits[:, SIDE] >> 1
        rows = np.flatnonzero((self._ranks[oligos] < self._sampled_ranks) & (self.reads[oligos] < self._per_oligo))
        rows = rows[np.argsort(oligos[rows], kind="stable")]
        earlier = np.arange(len(rows)) - np.searchsorted(oligos[rows], oligos[rows]) + self.reads[oligos[rows]]
        if len(rows := rows[earlier < self._per_oligo]):
            self._sample.append(Alignments.concatenate([self._around_hits(best.of(rows))]))
        while sum(part.reads.data.size for part in self._sample) > _SAMPLED_BASES and self._sampled_ranks > 1:
            self._sampled_ranks, sample = self._sampled_ranks // 2, self.sample()
            kept = self._ranks[sample.hits[:, SIDE] >> 1] < self._sampled_ranks
            self._sample = [Alignments.concatenate([sample.of(kept)])]

    def _around_hits(self, best: Alignments) -> Alignments:
        """Without the rest of a long read."""
        reads, hits, reach = best.reads, best.hits.copy(), self.assigner.oligos.lengths[best.hits[:, SIDE] >> 1]
        start = np.maximum(hits[:, READ_START] - reach, 0)
        stop = np.minimum(hits[:, READ_STOP] + reach, reads.lengths)
        hits[:, [READ_START, READ_STOP]] -= start[:, None]
        offsets = np.where(hits[:, SIDE] & 1, reads.lengths - stop, start)
        return Alignments(Sequences(reads.data, reads.starts + offsets, stop - start), hits)


def _assign(batch: Batch, assigner: Assigner) -> _Assigned:
    reads, molecules, multiplicity, merged = _as_molecules(batch)
    hits = assigner.hits(reads)
    owners, oligos, is_tied = molecules[hits[:, READ]], hits[:, SIDE] >> 1, hits[:, IS_TIED] > 0
    # A molecule's best hit is the one with the highest score of those that have no tie.
    keys = np.full(len(multiplicity), -1)
    np.maximum.at(keys, owners, (1 - hits[:, IS_TIED]) << 60 | hits[:, SCORE] << 32 | np.arange(len(hits)))
    outcomes = np.where(keys < 0, _FOREIGN, np.where(keys >> 60, _ASSIGNED, _AMBIGUOUS))
    best = keys[(outcomes == _ASSIGNED) & (multiplicity > 0)] & 0xFFFFFFFF

    starts, stops = assigner.cores[oligos].T
    is_whole = (hits[:, OLIGO_START] <= starts + END_MARGIN) & (hits[:, OLIGO_STOP] >= stops - END_MARGIN)
    first_oligos = np.full(len(multiplicity), -1)
    first_oligos[owners[best]] = oligos[best]
    further = (owners << 32 | oligos)[is_whole & ~is_tied & (oligos != first_oligos[owners])]
    return _Assigned(
        np.bincount(outcomes, multiplicity, len(OUTCOMES)).astype(np.int64),
        0 if merged is None else len(merged),
        0 if merged is None else int(merged.sum()),
        Alignments(reads[hits[best, READ]], hits[best]),
        np.ones(len(best), bool) if merged is None else merged[owners[best]],
        np.unique(further) & 0xFFFFFFFF,
        np.unique((owners << 32 | oligos)[outcomes[owners] == _AMBIGUOUS]) & 0xFFFFFFFF,
        reads[np.flatnonzero(outcomes == _FOREIGN)].without_qualities(),
    )


def _as_molecules(batch: Batch) -> tuple[Sequences, Array, Array, Array | None]:
    """The reads to align, and the molecule of each; how many reads each molecule is; and which pairs were merged."""
    if not isinstance(batch, ReadPairBatch):
        # The way back of a folded read counts for nothing, but a later window of a very long read holds new oligos.
        batch = batch[(batch.multiplicity > 0) | (batch.reads.lengths > MAX_INSERT_LENGTH)]
        return batch.reads, np.arange(len(batch)), batch.multiplicity, None
    reads, merged = merge_pairs(batch.first, batch.second)
    if not merged.all():
        reads = Sequences.concatenate([reads.without_qualities(), batch.second[~merged].without_qualities()])
    return reads, np.append(np.arange(len(merged)), np.flatnonzero(~merged)), np.full(len(merged), 2), merged
