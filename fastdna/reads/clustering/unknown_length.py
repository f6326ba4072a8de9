"""Clustering and consensus when no strand can be verified, and even their length may be unknown."""

import copy
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastdna.kernels.jit import Array
from fastdna.kernels.sequences import Sequences
from fastdna.reads.clustering.cluster import BEAM_4, BEAM_16, MAX_READ_LENGTH, MIN_CONSENSUS_READS, Clustering

_LENGTHS_RETURNED = 5  # each is tested under every code


class ConsensusSet(NamedTuple):
    sequences: Sequences
    """The consensus of each cluster of three or more reads, largest first, in either orientation."""
    lengths: list[int]
    """The likeliest lengths of the strands, best first."""
    clustering: Clustering
    rows: Array
    """The inserts that are the reads of `clustering`."""

    def best_clustered(self, count: int) -> Array:
        """The rows of so many inserts, those of the largest clusters first."""
        labels = self.clustering.labels
        return self.rows[np.lexsort((labels, -self.clustering.sizes()[labels]))[:count]]


def consensus_by_phase(
    inserts: Sequences, threads: int | None = None, length: int | None = None
) -> Iterator[ConsensusSet]:
    """Yield the consensus sequences after each phase of clustering. They get better from one phase to the next."""
    rows = np.flatnonzero((inserts.lengths > 0) & (inserts.lengths <= MAX_READ_LENGTH))
    rows = rows if length is None else rows[abs(inserts.lengths[rows] - length) <= length // 2]
    clustering = Clustering.of(inserts[rows], length)
    while True:
        if not clustering.finished:
            clustering.advance(threads)
        sizes = clustering.sizes()
        largest = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes >= MIN_CONSENSUS_READS)]
        if clustering.finished:
            clustering.update_consensus(largest, BEAM_16, threads)
        sequences = clustering.representatives[largest]
        votes = np.bincount(sequences.lengths, np.minimum(sizes[largest], BEAM_4.reads) ** 2)
        lengths = np.argsort(-votes, kind="stable")[: min(np.count_nonzero(votes), _LENGTHS_RETURNED)]
        yield ConsensusSet(sequences, lengths.tolist(), copy.copy(clustering), rows)
        if clustering.finished:
            return
