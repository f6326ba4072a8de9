"""Errors that all the reads of a cluster share, because they descend from one badly made molecule.

The consensus is then sure of a wrong sequence. So it counts as one noisy read, whose errors are those of synthesis.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from fastdna.hmm.members import Members
from fastdna.hmm.model import ReadModel
from fastdna.hmm.search import Beam, likeliest_strands
from fastdna.hmm.training import oriented
from fastdna.kernels.jit import Array, Bytes
from fastdna.kernels.sampling import shuffled
from fastdna.kernels.sequences import Sequences
from fastdna.kernels.threads import map_in_order
from fastdna.reads.clustering.cluster import OPEN
from fastdna.reads.reconstruction.reconstruct import EffortBudget, Reconstruction, RecoveredStrands
from fastdna.reads.verifier import Verified, Verifier

SURE_READS = 4
_BEAM, _MAX_READS = Beam(width=8, margin=12.0), 16
_MAX_MOLECULES, _MOLECULE_SHARE = 3, 0.1
_EXAMPLE_BASES = 30_000
_PATIENCE, _MAX_CREDIT = 12, 48


class ClusterReads(NamedTuple):
    """A clustering's reads, and whether each is the reverse complement of what was sequenced."""

    reads: Sequences
    reversed_by_trimming: Array

    def as_sequenced(self, members: Members) -> tuple[Sequences, Members]:
        """The same clusters, over a batch of their own in which each read lies as the error model knows it."""
        places, _ = members.places()
        rows, firsts = members.rows[places], np.cumsum(members.sizes) - members.sizes
        turned = self.reversed_by_trimming[rows]
        return oriented(self.reads[rows], turned), Members(
            np.arange(len(rows)), members.flipped[places] ^ turned, firsts, members.sizes
        )

    def molecules(self, members: Members, model: ReadModel) -> Sequences:
        """Each cluster's consensus, of any length: the molecule that was read, and not the strand that was ordered."""
        return likeliest_strands(*self.as_sequenced(members.at_most(_MAX_READS)), model, _BEAM, None, exact=False)


def verified_molecules(state: Reconstruction, reads: ClusterReads, model: ReadModel) -> tuple[Sequences, Bytes]:
    """Of the largest verified clusters, with their messages. Where the two differ, the reads shared an error."""
    tags, members = state.clustering.tags, state.clustering.members()
    verified = np.flatnonzero((tags != OPEN) & (members.sizes >= SURE_READS))
    sample = verified[np.argsort(-members.sizes[verified], kind="stable")[: _EXAMPLE_BASES // state.length]]
    if state.messages is None or not len(sample):
        return reads.reads[:0], np.empty((0, 8), np.uint8)
    return reads.molecules(members.of(sample).at_most(_MAX_READS).facing_first_reads(), model), state.messages[
        tags[sample]
    ]


def surest_first(members: Members) -> Array:
    order = shuffled(np.arange(len(members.sizes)))
    return order[np.argsort(-np.minimum(members.sizes[order], SURE_READS), kind="stable")]


def search_molecules(
    state: Reconstruction, reads: ClusterReads, model: ReadModel, candidates_near: Callable[[Bytes], Iterator[Bytes]],
    verify: Verifier, threads: int | None,
) -> Iterator[tuple[RecoveredStrands, int]]:  # fmt: skip
    """Test the codewords near the molecules of each open cluster, while that pays."""
    members = state.open_members(range(2, 1 << 62))

    def attempt(cluster: Array) -> tuple[bool, Verified]:
        molecules, is_tried = reads.molecules(_by_length(members.of(cluster), reads.reads), model), False
        for row in np.argsort(abs(molecules.lengths - state.length), kind="stable"):
            for candidates in candidates_near(molecules[row : row + 1].to_matrix()[0]):
                messages, is_tried = np.unique(verify(Sequences.from_matrix(candidates)).messages, axis=0), True
                if len(messages) == 1:  # of two, one is wrong
                    return True, Verified(cluster, messages)
        return is_tried, verify(reads.reads[:0])

    budget = EffortBudget(2 * _PATIENCE, _PATIENCE, _MAX_CREDIT)
    for is_tried, passed in map_in_order(attempt, surest_first(members)[:, None], threads):
        places, owners = members.of(passed.rows).places()
        yield state.account(members.rows[places], passed.messages, owners), 1
        if not budget.allows_more(is_tried, len(passed.rows)):
            return


def _by_length(cluster: Members, reads: Sequences) -> Members:
    """A cluster may hold the reads of several molecules, and then their commonest lengths tell those apart."""
    places, _ = cluster.places()
    places = places[np.argsort(reads.lengths[cluster.rows[places]], kind="stable")]
    _, firsts, sizes = np.unique(reads.lengths[cluster.rows[places]], return_index=True, return_counts=True)
    common = np.argsort(-sizes, kind="stable")[
        : min(np.count_nonzero(sizes >= _MOLECULE_SHARE * len(places) + 1), _MAX_MOLECULES)
    ]
    if len(common) < 2:
        return cluster
    return Members(cluster.rows[places], cluster.flipped[places], firsts[common], sizes[common])
