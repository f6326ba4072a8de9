"""Reads grouped by strand, with no index or reference.

Each cluster is stood for by one sequence: at first a read, later its consensus. A phase joins the clusters whose
representatives are alike, and then redrafts those that grew. As drafts have fewer errors than reads, they draw in
reads that no other read could.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastdna.kernels.jit import Array
from fastdna.kernels.sequences import Sequences
from fastdna.kernels.threads import map_in_order
from fastdna.reads.cluster_links import Forest, radius_for, slices
from fastdna.reads.consensus_beam import Effort, Members, likeliest_strands
from fastdna.reads.consensus_model import ErrorModel
from fastdna.reads.distance import Packed

QUICK = Effort(width=4, margin=8.0, reads=16, candidates=4)
WIDER = Effort(width=8, margin=12.0, reads=40, candidates=16)
CAREFUL = Effort(width=16, margin=16.0, reads=40, candidates=1)
THOROUGH = Effort(width=32, margin=20.0, reads=40, candidates=32)
LONGEST_READ = 20_000
LEAST_DRAFTED = 3
"""Reads that it takes to outvote an error."""
OPEN = -1
_TASK_BASES = 1 << 16  # of the clusters in one task
_SAMPLED_BASES = 100_000  # that error rates are learnt from
_MOST_REFITS = 6


class _Phase(NamedTuple):
    rounds: int
    extra_k: int  # bases beyond the k at which a key meets about one other by chance
    reach: int


_PHASES = (_Phase(6, 3, 1), _Phase(10, 2, 2), _Phase(16, 1, 4), _Phase(32, 0, 4), _Phase(32, 0, 4), _Phase(32, -1, 4))
_SURE_PHASES = 3  # later ones run only while the last one joined this share of the open clusters:
_LEAST_PROGRESS = 0.002


class Draft(NamedTuple):
    """The consensus of some clusters."""

    clusters: Array
    sequences: Sequences
    strays: Array
    """The reads of those clusters that are unlike their consensus."""


@dataclass(eq=False)
class Clustering:
    """The arrays are replaced and never changed, so a shallow copy can go its own way."""

    reads: Sequences
    labels: Array
    """Each read's cluster."""
    flipped: Array
    """Whether each read is reversed from its representative."""
    representatives: Sequences
    drafted: Array
    """How many reads each cluster had when it was last drafted."""
    tags: Array
    """OPEN, or the caller's number for a cluster that is settled: it still draws in reads, but is not redrafted."""
    length: int | None
    radius: float | None
    model: ErrorModel
    phase: int = 0
    sampled: float = 0
    """The mean size of the clusters that the model was learnt from."""

    @classmethod
    def of(cls, reads: Sequences, length: int | None = None, radius: float | None = None) -> "Clustering":
        """Every read alone."""
        count = len(reads)
        clusters = reads.without_qualities(), np.zeros(count, np.int64), np.full(count, OPEN)
        return cls(reads, np.arange(count), np.zeros(count, bool), *clusters, length, radius, ErrorModel.first_guess())

    @classmethod
    def given(cls, reads: Sequences, labels: Array, length: int | None) -> "Clustering":
        """Clusters that are known already, each stood for by its first read. No label may be skipped."""
        clustering = cls.of(reads, length)
        _, first = np.unique(labels, return_index=True)
        clustering.labels = labels
        clustering._keep(first)
        return clustering

    @property
    def finished(self) -> bool:
        return self.phase == len(_PHASES) or not (self.tags == OPEN).any()

    def sizes(self) -> Array:
        return np.bincount(self.labels, minlength=len(self.tags))

    def members(self) -> Members:
        return Members.from_labels(self.labels, self.flipped, len(self.tags))

    def add(self, representatives: Sequences, tags: Array) -> None:
        """Add clusters that have no reads yet."""
        self.representatives = Sequences.concatenate([self.representatives, representatives.without_qualities()])
        self.drafted = np.concatenate([self.drafted, np.zeros(len(tags), np.int64)])
        self.tags = np.concatenate([self.tags, tags])

    def join(self, threads: int | None) -> Iterator[None]:
        """The next phase of joining. It yields after each round."""
        phase, first_round = _PHASES[self.phase], sum(phase.rounds for phase in _PHASES[: self.phase])
        forest = Forest(self.representatives, self.sizes() + self.drafted, self.tags != OPEN, self.radius)
        for round in range(first_round, first_round + phase.rounds):
            forest.join(round, phase.extra_k, phase.reach, threads)
            yield
        sides = forest.root_sides()
        del forest
        kept = sides >> 1 == np.arange(len(sides))
        progress = np.count_nonzero(~kept) / (np.count_nonzero(self.tags == OPEN) + 1)
        self.phase = len(_PHASES) if self.phase + 1 >= _SURE_PHASES and progress < _LEAST_PROGRESS else self.phase + 1
        sides = sides[self.labels]
        self.labels, self.flipped = (np.cumsum(kept) - 1)[sides >> 1], self.flipped ^ (sides & 1).astype(bool)
        self._keep(kept)

    def _keep(self, kept: Array) -> None:
        self.representatives, self.drafted, self.tags = self.representatives[kept], self.drafted[kept], self.tags[kept]

    def orient(self) -> None:
        """Turn each read the way in which it is nearer to its representative."""
        packed = Packed.of(Sequences.concatenate([self.reads.without_qualities(), self.representatives]))
        sides, guides = 2 * np.arange(len(self.reads)), 2 * (len(self.reads) + self.labels)
        self.flipped = packed.distances(sides + 1, guides) < packed.distances(sides, guides)

    def grown(self) -> Array:
        """The open clusters that have grown by half since their last draft."""
        return np.flatnonzero((self.tags == OPEN) & (self.sizes() >= np.maximum(LEAST_DRAFTED, 1.5 * self.drafted)))

    def learn(self, members: Members) -> None:
        """Fit the error rates to the largest clusters, unless those hold few more reads each than the last time.

        With no length to hold them, poor drafts come out short, which teaches insertions, which shorten them further.
        So then each fit starts afresh, with careful drafts.
        """
        effort = (QUICK if self.length else CAREFUL)._replace(candidates=1)
        sample = members.of(
            np.argsort(-members.sizes, kind="stable")[: np.count_nonzero(members.sizes >= LEAST_DRAFTED)]
        )
        sample = sample.at_most(effort.reads)
        bases = np.cumsum(sample.sizes * self.reads.lengths[sample.rows[sample.firsts]])
        sample = sample.of(np.arange(len(bases))[: 1 + np.searchsorted(bases, _SAMPLED_BASES)])
        if not len(sample.sizes) or sample.sizes.mean() <= 1.2 * self.sampled:
            return
        self.sampled, self.model = sample.sizes.mean(), self.model if self.length else ErrorModel.first_guess()
        places, clusters = sample.places()
        for _ in range(_MOST_REFITS):
            before, strands = self.model.rates, self.candidates(sample, effort)
            self.model = self.model.refitted(self.reads[sample.rows[places]], sample.flipped[places], strands[clusters])
            if np.abs(np.subtract(self.model.rates, before)).sum() < 0.1 * sum(before):
                break

    def tasks(self, clusters: Array, effort: Effort) -> Iterator[Array]:
        """The clusters, in batches worth a thread."""
        length = self.length or int(self.representatives.lengths[clusters].max(initial=1))
        size = max(1, _TASK_BASES * QUICK.width // (length * effort.width))
        return (clusters[part] for part in slices(len(clusters), size))

    def draft(self, members: Members, clusters: Array, sequences: Sequences) -> Draft:
        """Check the reads of some clusters against their consensus. This changes nothing, so threads may call it."""
        places, owners = members.of(clusters).places()
        rows, sequences = members.rows[places], sequences.packed()
        strays = [rows[:0]]
        for part in slices(len(rows), _TASK_BASES):
            reads = self.reads.without_qualities()[rows[part]]
            packed = Packed.of(Sequences.concatenate([reads, sequences]))
            sides = 2 * np.arange(len(reads)) + members.flipped[places[part]]
            distances = packed.distances(sides, 2 * (len(reads) + owners[part]))
            lengths = (reads.lengths + sequences.lengths[owners[part]]) / 2
            strays.append(rows[part][distances > radius_for(lengths, self.radius)])
        return Draft(clusters, sequences, np.concatenate(strays))

    def adopt(self, drafts: list[Draft]) -> None:
        """Make the drafts the representatives, and each stray read a cluster of its own."""
        if not drafts:
            return
        clusters = np.concatenate([draft.clusters for draft in drafts])
        strays = np.concatenate([draft.strays for draft in drafts])
        self.drafted, self.labels, self.flipped = self.drafted.copy(), self.labels.copy(), self.flipped.copy()
        self.drafted[clusters] = self.sizes()[clusters]
        rows = np.arange(len(self.tags))
        rows[clusters] = len(rows) + np.arange(len(clusters))
        self.representatives = Sequences.concatenate([self.representatives, *(d.sequences for d in drafts)])[rows]
        self.labels[strays], self.flipped[strays] = len(rows) + np.arange(len(strays)), False
        self.add(self.reads[strays], np.full(len(strays), OPEN))

    def candidates(self, members: Members, effort: Effort) -> Sequences:
        return likeliest_strands(self.reads, members, self.length, self.model, effort)

    def strands(self, effort: Effort, threads: int | None) -> Sequences:
        """The consensus of every cluster."""
        members, effort = self.members(), effort._replace(candidates=1)
        self.learn(members)
        tasks = self.tasks(np.arange(len(self.tags)), effort)
        parts = map_in_order(lambda batch: self.candidates(members.of(batch), effort).packed(), tasks, threads)
        return Sequences.concatenate(list(parts))

    def redraft(self, clusters: Array, effort: Effort, threads: int | None) -> None:
        members, effort = self.members(), effort._replace(candidates=1)
        self.learn(members)

        def draft(batch: Array) -> Draft:
            return self.draft(members, batch, self.candidates(members.of(batch), effort))

        self.adopt(list(map_in_order(draft, self.tasks(clusters, effort), threads)))

    def advance(self, threads: int | None) -> None:
        """Run the next phase."""
        for _ in self.join(threads):
            pass
        if len(clusters := self.grown()):
            self.redraft(clusters, QUICK, threads)
