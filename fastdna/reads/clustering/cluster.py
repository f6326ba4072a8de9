"""Reads grouped by strand, with no index or reference.

Each cluster has one representative sequence: at first a read, and later its consensus. A phase joins the clusters whose
representatives are alike, and then updates the consensus of those that grew. A consensus has fewer errors than a read,
so it attracts reads that are too far from every other read.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from fastdna.hmm.consensus import BeamSettings, consensus_candidates
from fastdna.hmm.members import Members
from fastdna.hmm.model import ReadModel
from fastdna.hmm.training import retrained
from fastdna.kernels.jit import Array
from fastdna.kernels.sequences import Sequences
from fastdna.kernels.threads import map_in_order
from fastdna.reads.clustering.edit_distance import Packed
from fastdna.reads.clustering.neighbours import OrientedUnionFind, radius_for, slices
from fastdna.reads.clustering.orientation import reverse_lead

BEAM_4 = BeamSettings(width=4, margin=8.0, reads=16, candidates=4)
BEAM_8 = BeamSettings(width=8, margin=12.0, reads=40, candidates=16)
BEAM_16 = BeamSettings(width=16, margin=16.0, reads=40, candidates=1)
BEAM_32 = BeamSettings(width=32, margin=20.0, reads=40, candidates=32)
MAX_READ_LENGTH = 20_000
MIN_CONSENSUS_READS = 3
"""Reads that it takes to outvote an error."""
OPEN = -1
_TASK_BASES = 1 << 16  # of the clusters in one task
_SAMPLED_BASES = 100_000  # that error rates are learnt from
_GROWTH_TO_RELEARN = 1.2  # of the clusters that they were last learnt from
_SETTLED = 0.1  # the share by which they may still move
_GROWTH_TO_RECALL = 1.5  # of a cluster; less would seldom change its consensus


class _Phase(NamedTuple):
    rounds: int
    extra_k: int  # bases beyond the k at which a key meets about one other by chance
    reach: int


_PHASES = (_Phase(6, 3, 1), _Phase(10, 2, 2), _Phase(16, 1, 4), _Phase(32, 0, 4), _Phase(32, 0, 4), _Phase(32, -1, 4))
_SURE_PHASES = 3  # later ones run only while the last one joined this share of the open clusters:
_MIN_PROGRESS = 0.002
_MAX_NEW_SHARE = 0.05  # with more reads than this outside the earlier clusters, the first phases are needed for them


class ConsensusUpdate(NamedTuple):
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
    consensus_sizes: Array
    """How many reads each cluster had when its consensus was last updated."""
    tags: Array
    """OPEN, or the caller's number for a cluster that is verified: it still attracts reads, but keeps its consensus."""
    length: int | None
    radius: float | None
    model: ReadModel
    phase: int = 0
    sampled: float = 0
    """The mean size of the clusters that the model was learnt from."""

    @classmethod
    def of(cls, reads: Sequences, length: int | None = None, radius: float | None = None) -> "Clustering":
        """Every read alone."""
        count = len(reads)
        clusters = reads.without_qualities(), np.zeros(count, np.int64), np.full(count, OPEN)
        return cls(reads, np.arange(count), np.zeros(count, bool), *clusters, length, radius, ReadModel.independent())

    def continue_from(self, earlier: "Clustering", matches: Array) -> None:
        """Start from the clusters of `earlier`. `matches` gives each read's row there, or -1 if it has none."""
        is_new = matches < 0
        labels = np.where(is_new, len(earlier.tags) + np.arange(len(matches)), earlier.labels[matches])
        used, self.labels = np.unique(labels, return_inverse=True)
        self.representatives = Sequences.concatenate([earlier.representatives, self.representatives])[used]
        self.consensus_sizes, self.tags = np.zeros(len(used), np.int64), np.full(len(used), OPEN)
        self.model, self.phase = earlier.model, min(earlier.phase, len(_PHASES) - 1)
        if np.count_nonzero(is_new) > _MAX_NEW_SHARE * len(matches):
            self.phase = 0
        self.orient()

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
        self.consensus_sizes = np.concatenate([self.consensus_sizes, np.zeros(len(tags), np.int64)])
        self.tags = np.concatenate([self.tags, tags])

    def join(self, threads: int | None) -> None:
        """Run the next phase of joining."""
        phase, first_round = _PHASES[self.phase], sum(phase.rounds for phase in _PHASES[: self.phase])
        union_find = OrientedUnionFind(
            self.representatives, self.sizes() + self.consensus_sizes, self.tags != OPEN, self.radius
        )
        for round in range(first_round, first_round + phase.rounds):
            union_find.join(round, phase.extra_k, phase.reach, threads)
        sides = union_find.root_sides()
        del union_find
        kept = sides >> 1 == np.arange(len(sides))
        progress = np.count_nonzero(~kept) / (np.count_nonzero(self.tags == OPEN) + 1)
        self.phase = len(_PHASES) if self.phase + 1 >= _SURE_PHASES and progress < _MIN_PROGRESS else self.phase + 1
        sides = sides[self.labels]
        self.labels, self.flipped = (np.cumsum(kept) - 1)[sides >> 1], self.flipped ^ (sides & 1).astype(bool)
        self._keep(kept)

    def _keep(self, kept: Array) -> None:
        self.representatives, self.consensus_sizes, self.tags = (
            self.representatives[kept],
            self.consensus_sizes[kept],
            self.tags[kept],
        )

    def orient(self) -> None:
        """Turn each read the way in which it is nearer to its representative."""
        self.flipped = reverse_lead(self.reads, self.representatives, self.labels) > 0

    def grown(self) -> Array:
        """The open clusters that have grown by half since their consensus was last updated."""
        return np.flatnonzero(
            (self.tags == OPEN)
            & (self.sizes() >= np.maximum(MIN_CONSENSUS_READS, _GROWTH_TO_RECALL * self.consensus_sizes))
        )

    def learn(self, members: Members) -> None:
        """Fit the error rates to the largest clusters, unless those hold few more reads each than the last time.

        Without a known length, poor consensus sequences come out short, so the model learns too many insertions, which
        shortens them further. In that case each fit starts afresh, with a wide beam.
        """
        beam = (BEAM_4 if self.length else BEAM_16)._replace(candidates=1)
        sample = members.of(members.sizes >= MIN_CONSENSUS_READS).largest(self.reads, np.inf).at_most(beam.reads)
        sample = sample.largest(self.reads, _SAMPLED_BASES)
        if not len(sample.sizes) or sample.sizes.mean() <= _GROWTH_TO_RELEARN * self.sampled:
            return

        def drafts(some: Members, model: ReadModel) -> Sequences:
            return consensus_candidates(self.reads, some, self.length, model, beam)

        start = self.model if self.length else ReadModel.independent()
        learn = partial(ReadModel.learnt, both_ways=False, rounds=1, features=1)  # the search uses only the qualities
        self.sampled, self.model = sample.sizes.mean(), retrained(start, self.reads, sample, drafts, learn, _SETTLED)

    def tasks(self, clusters: Array, beam: BeamSettings) -> Iterator[Array]:
        """The clusters, in batches worth a thread."""
        length = self.length or int(self.representatives.lengths[clusters].max(initial=1))
        size = max(1, _TASK_BASES * BEAM_4.width // (length * beam.width))
        return (clusters[part] for part in slices(len(clusters), size))

    def update(self, members: Members, clusters: Array, sequences: Sequences) -> ConsensusUpdate:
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
        return ConsensusUpdate(clusters, sequences, np.concatenate(strays))

    def adopt(self, updates: list[ConsensusUpdate]) -> None:
        """Make each new consensus the representative, and each stray read a cluster of its own."""
        if not updates:
            return
        clusters = np.concatenate([update.clusters for update in updates])
        strays = np.concatenate([update.strays for update in updates])
        self.consensus_sizes, self.labels, self.flipped = (
            self.consensus_sizes.copy(),
            self.labels.copy(),
            self.flipped.copy(),
        )
        self.consensus_sizes[clusters] = self.sizes()[clusters]
        rows = np.arange(len(self.tags))
        rows[clusters] = len(rows) + np.arange(len(clusters))
        self.representatives = Sequences.concatenate([self.representatives, *(d.sequences for d in updates)])[rows]
        self.labels[strays], self.flipped[strays] = len(rows) + np.arange(len(strays)), False
        self.add(self.reads[strays], np.full(len(strays), OPEN))

    def candidates(self, members: Members, beam: BeamSettings) -> Sequences:
        return consensus_candidates(self.reads, members, self.length, self.model, beam)

    def update_consensus(self, clusters: Array, beam: BeamSettings, threads: int | None) -> None:
        members, beam = self.members(), beam._replace(candidates=1)
        self.learn(members)

        def update(batch: Array) -> ConsensusUpdate:
            return self.update(members, batch, self.candidates(members.of(batch), beam))

        self.adopt(list(map_in_order(update, self.tasks(clusters, beam), threads)))

    def advance(self, threads: int | None) -> None:
        """Run the next phase."""
        self.join(threads)
        if len(clusters := self.grown()):
            self.update_consensus(clusters, BEAM_4, threads)
