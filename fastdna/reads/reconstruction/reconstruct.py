"""Strands from noisy reads: by clustering and consensus, and by searching around single reads.

Each method is a generator over a `Reconstruction`. It yields after every short step, so that the caller can stop as
soon as it has enough strands.
"""

import copy
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fastdna.hmm.consensus import BeamSettings
from fastdna.hmm.members import Members
from fastdna.kernels.jit import Array, Bytes
from fastdna.kernels.sampling import shuffled
from fastdna.kernels.sequences import Sequences
from fastdna.kernels.threads import map_in_order
from fastdna.reads.clustering.cluster import BEAM_4, BEAM_8, BEAM_32, OPEN, Clustering, ConsensusUpdate
from fastdna.reads.clustering.neighbours import slices
from fastdna.reads.two_edit import MAX_EXCESS, search
from fastdna.reads.verifier import Verified, Verifier, verify_either_way

_SEARCH_BATCH = 64
_KNOWN_PER_READ = 16  # beyond this, clustering with the known strands costs more than the searches that it saves
_SEARCHED_CANDIDATES = 2  # of each cluster


class RecoveredStrands(NamedTuple):
    """What one step recovered, which may be nothing. A message may come again with more reads: its support adds up."""

    messages: Bytes
    reads: Array
    """The rows of the inserts that these messages account for. No row comes twice in one reconstruction."""
    owners: Array
    """The message that each of `reads` supports."""

    @property
    def support(self) -> Array:
        """How many reads support each message."""
        return np.bincount(self.owners, minlength=len(self.messages))


@dataclass
class EffortBudget:
    """Stops costly work when too few attempts succeed. Each attempt costs one credit, and each success earns some."""

    credit: float
    reward: int
    max_credit: float = math.inf

    def allows_more(self, attempts: int, successes: int) -> bool:
        self.credit = min(self.credit + self.reward * successes - attempts, self.max_credit)
        return self.credit > 0


SHORT_TRIAL = partial(EffortBudget, credit=128, reward=5)
LAST_RESORT = partial(EffortBudget, credit=4096, reward=50)  # chance alone passes 1 read in 100 under the weakest code


@dataclass(eq=False)
class Reconstruction:
    """How far the work on some inserts has come. They are trimmed reads in either orientation, with junk among them."""

    inserts: Sequences
    length: int
    accounted: Array
    """Whether each insert supports a verified strand."""
    unsearched: Array
    rows: Array
    """The inserts whose length is near enough to be clustered. They are the reads of `clustering`."""
    clustering: Clustering
    messages: Bytes | None = None
    """The message of each verified cluster, by its tag."""

    @classmethod
    def of(cls, inserts: Sequences, length: int) -> "Reconstruction":
        excess = abs(inserts.lengths - length)
        rows = np.flatnonzero(excess <= length // 2)
        clustering = Clustering.of(inserts[rows], length)
        return cls(inserts, length, np.zeros(len(inserts), bool), excess <= MAX_EXCESS, rows, clustering)

    def without_inserts(self) -> "Reconstruction":
        """A small copy to store, from which `with_inserts` goes on."""
        nothing, clustering = Sequences.from_strings([]), copy.copy(self.clustering)
        clustering.reads, clustering.representatives = nothing, clustering.representatives.packed()
        return replace(self, inserts=nothing, clustering=clustering)

    def with_inserts(self, inserts: Sequences) -> "Reconstruction":
        """A copy that can be worked on without changing this one."""
        clustering = replace(self.clustering, reads=inserts[self.rows])
        accounted, unsearched = self.accounted.copy(), self.unsearched.copy()
        return replace(self, inserts=inserts, accounted=accounted, unsearched=unsearched, clustering=clustering)

    def open_clusters(self) -> tuple[Array, Array, Sequences]:
        """The clustered inserts that gave no strand, the cluster of each, and the representatives of those clusters."""
        left = ~self.accounted[self.rows]
        clusters, labels = np.unique(self.clustering.labels[left], return_inverse=True)
        return self.rows[left], labels, self.clustering.representatives[clusters]

    def open_members(self, sizes: range) -> Members:
        """The clusters of these sizes of which no read has given a strand, each turned to face its first read."""
        clustering = self.clustering
        members, is_open = clustering.members(), clustering.tags == OPEN
        is_open[clustering.labels[self.accounted[self.rows]]] = False
        return members.of(is_open & (sizes.start <= members.sizes) & (members.sizes < sizes.stop)).facing_first_reads()

    def add_known_strands(self, strands: Bytes, verify: Verifier) -> None:
        """Before clustering, add strands that are verified already. Their reads are then counted but not worked on."""
        if 0 < len(strands) <= _KNOWN_PER_READ * len(self.rows):
            sequences = Sequences.from_matrix(strands)
            rows, self.messages = verify(sequences)
            self.clustering.add(sequences[rows], np.arange(len(rows)))

    def account(self, reads: Array, messages: Bytes, owners: Array) -> RecoveredStrands:
        """Account for some reads of the clustering, each of which supports `messages[owner]`."""
        new = ~self.accounted[self.rows[reads]]
        rows, supported = self.rows[reads[new]], np.bincount(owners[new], minlength=len(messages)) > 0
        self.accounted[rows] = True
        return RecoveredStrands(messages[supported], rows, (np.cumsum(supported) - 1)[owners[new]])


def bytes_per_read(length: int) -> int:
    """The most memory that clustering takes per read or known strand, beside the reads themselves."""
    return 250 + 3 * length


def search_reads(
    state: Reconstruction, verify: Verifier, threads: int | None, budget: EffortBudget | None = None
) -> Iterator[RecoveredStrands]:
    """Recover the strands of single reads that have two edits."""

    def attempt(rows: Array) -> tuple[Array, Verified]:
        return rows, search(state.inserts[rows], state.length, verify)

    waiting, budget = shuffled(np.flatnonzero(state.unsearched & ~state.accounted)), budget or LAST_RESORT()
    batches = (waiting[part] for part in slices(len(waiting), _SEARCH_BATCH))
    for rows, passed in map_in_order(attempt, batches, threads):
        state.unsearched[rows], state.accounted[rows[passed.rows]] = False, True
        yield RecoveredStrands(passed.messages, rows[passed.rows], np.arange(len(passed.rows)))
        if not budget.allows_more(len(rows), len(passed.rows)):
            return


def cluster_and_call(state: Reconstruction, verify: Verifier, threads: int | None) -> Iterator[RecoveredStrands]:
    """Cluster the reads phase by phase, and call the consensus of each cluster that has grown with a narrow beam."""
    clustering = state.clustering
    while True:
        yield from call_clusters(state, clustering.grown(), partial(_forward, clustering, verify), BEAM_4, threads)
        if clustering.finished:
            return
        clustering.join(threads)
        if state.messages is not None:  # count the reads that have joined a verified cluster
            tags = clustering.tags[clustering.labels]
            reads = np.flatnonzero((tags != OPEN) & ~state.accounted[state.rows])
            yield state.account(reads, state.messages, tags[reads])


def retry_with_wider_beams(state: Reconstruction, verify: Verifier, threads: int | None) -> Iterator[RecoveredStrands]:
    """Work harder on the clusters of two or more reads whose consensus has not been verified."""
    clustering = state.clustering
    for solve, beam in ((_backward, BEAM_8), (_both_directions, BEAM_32)):
        hard = shuffled(np.flatnonzero((clustering.tags == OPEN) & (clustering.sizes() >= 2)))
        yield from call_clusters(state, hard, partial(solve, clustering, verify), beam, threads, LAST_RESORT())


def call_clusters(
    state: Reconstruction,
    clusters: Array,
    solve: Callable[[Members], tuple[Sequences, Verified]],
    beam: BeamSettings,
    threads: int | None,
    budget: EffortBudget | None = None,
) -> Iterator[RecoveredStrands]:
    """Give these clusters a new consensus, and close those that are verified.

    `solve` returns a consensus for each cluster of a batch, and the clusters of that batch that were verified.
    """
    if not len(clusters):
        return
    clustering = state.clustering
    members = clustering.members()
    clustering.learn(members)

    def attempt(batch: Array) -> tuple[ConsensusUpdate, Verified]:
        sequences, passed = solve(members.of(batch))
        return clustering.update(members, batch, sequences), passed

    updates, tags, messages = [], clustering.tags.copy(), [] if state.messages is None else [state.messages]
    next_tag = sum(map(len, messages))
    for update, passed in map_in_order(attempt, clustering.tasks(clusters, beam), threads):
        updates.append(update)
        messages.append(passed.messages)
        tags[update.clusters[passed.rows]] = next_tag + np.arange(len(passed.rows))
        next_tag += len(passed.rows)
        places, owners = members.of(update.clusters[passed.rows]).places()
        alike = ~np.isin(members.rows[places], update.strays, kind="sort")
        yield state.account(members.rows[places[alike]], passed.messages, owners[alike])
        if budget and not budget.allows_more(len(update.clusters), len(passed.rows)):
            break
    state.messages, clustering.tags = np.concatenate(messages), tags
    clustering.adopt(updates)


def _forward(clustering: Clustering, verify: Verifier, members: Members) -> tuple[Sequences, Verified]:
    candidates = clustering.candidates(members, BEAM_4)
    return _best_of(candidates, verify_either_way(candidates, verify), BEAM_4.candidates)


def _backward(clustering: Clustering, verify: Verifier, members: Members) -> tuple[Sequences, Verified]:
    """From the other end. This recovers half of what `_both_directions` would, at a tenth of the cost."""
    candidates = clustering.candidates(members.reversed(), BEAM_8).reverse_complement()
    return _best_of(candidates, verify_either_way(candidates, verify), BEAM_8.candidates)


def _both_directions(clustering: Clustering, verify: Verifier, members: Members) -> tuple[Sequences, Verified]:
    """A wide beam from each end, and then a two-edit search around the best candidates."""
    assert clustering.length is not None
    count, each = len(members.sizes), BEAM_32.candidates
    forward = clustering.candidates(members, BEAM_32)
    backward = clustering.candidates(members.reversed(), BEAM_32).reverse_complement()
    alternating = np.arange(2 * count * each).reshape(2, -1).T.ravel()
    candidates = Sequences.concatenate([forward, backward])[alternating]
    passed = verify_either_way(candidates, verify)
    unsolved = np.setdiff1d(np.arange(count), passed.rows // (2 * each))
    best = (2 * each * unsolved[:, None] + np.arange(2 * _SEARCHED_CANDIDATES)).ravel()
    best = best[_novel(candidates[best], 2 * _SEARCHED_CANDIDATES)]
    searched = search(candidates[best], clustering.length, verify)
    rows = np.concatenate([passed.rows, best[searched.rows]])
    return _best_of(candidates, Verified(rows, np.concatenate([passed.messages, searched.messages])), 2 * each)


def _best_of(candidates: Sequences, passed: Verified, each: int) -> tuple[Sequences, Verified]:
    """Of every `each` candidates, the first that passed, or else the first. And the groups in which one passed."""
    groups, first = np.unique(passed.rows // each, return_index=True)
    chosen = np.arange(0, len(candidates), each)
    chosen[groups] = passed.rows[first]
    return candidates[chosen], Verified(groups, passed.messages[first])


def _novel(candidates: Sequences, each: int) -> Array:
    """Whether each candidate differs from those before it in its group of `each`."""
    matrix = candidates.to_matrix()
    groups = matrix.reshape(len(matrix) // each, each, matrix.shape[1])
    return ~np.tril((groups[:, :, None] == groups[:, None]).all(axis=3), -1).any(axis=2).ravel()
