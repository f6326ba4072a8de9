"""Strands from the clusters that consensus could not verify, by list decoding. See `hmm/join.py` for the method."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastdna.hmm.checks import PackedChecks
from fastdna.hmm.members import Members
from fastdna.hmm.model import ReadModel
from fastdna.hmm.search import MAX_READS, Beam, JoinEffort, likeliest_codewords
from fastdna.kernels.jit import Array
from fastdna.kernels.sampling import shuffled
from fastdna.kernels.sequences import Sequences
from fastdna.kernels.threads import map_in_order
from fastdna.reads.clustering.neighbours import slices
from fastdna.reads.reconstruction.reconstruct import EffortBudget, Reconstruction, RecoveredStrands
from fastdna.reads.reconstruction.shared_errors import ClusterReads, surest_first
from fastdna.reads.verifier import Verified, Verifier


class JoinRound(NamedTuple):
    sizes: range
    """Of the clusters that it tries."""
    effort: JoinEffort
    patience: int
    """It goes on while about one in so many clusters gives a strand."""
    of_consensus: bool = False
    """Whether a cluster's consensus counts as one read, whose errors are those of synthesis."""


_SINGLE, _SMALL, _LARGE = range(1, 2), range(2, 4), range(4, 1 << 62)
_SEVERAL = range(2, 1 << 62)
_NARROW = JoinEffort(Beam(width=32, margin=20.0), list_size=256, candidates=16)
_MIDDLE = JoinEffort(Beam(width=96, margin=22.0), list_size=2048, candidates=128)
_WIDE = JoinEffort(Beam(width=512, margin=24.0), list_size=20_000, candidates=1024)
_WIDEST = JoinEffort(Beam(width=1024, margin=28.0), list_size=80_000, candidates=4096)

# Each effort takes about five times as long as the one before. The rounds are in order of the strands that they
# recover per second from real Nanopore reads. Single reads need patience, since many may be of no strand at all.
JOIN_ROUNDS = (
    JoinRound(_SMALL, _NARROW, patience=400),
    JoinRound(_LARGE, _NARROW, patience=100),
    JoinRound(_SMALL, _MIDDLE, patience=200),
    JoinRound(_SINGLE, _MIDDLE, patience=300),
    JoinRound(_LARGE, _MIDDLE, patience=25),
    JoinRound(_SMALL, _WIDE, patience=50),
    JoinRound(_SEVERAL, _WIDE, patience=12, of_consensus=True),
    JoinRound(_SMALL, _WIDEST, patience=12),
    JoinRound(_SINGLE, _WIDE, patience=100),
)
_TRIAL_SHARE = 0.08  # of a round's clusters that are tried before any must succeed, or else its patience
_MAX_CREDIT = 4  # times the patience. Later reads are harder, so early successes must not pay for endless failures
_TASK_EDGES = 1 << 18  # in the lattices of one task, counted once for each read
_MAX_EDGES = 1 << 18  # of one lattice, which bounds the memory and the time that a long strand takes
_ERROR_CHANCES = np.minimum(10 ** ((33 - np.arange(256)) / 10), 1).astype(np.float32)


class Prior(NamedTuple):
    """What is known of the strands, and of how they are read."""

    checks: PackedChecks
    max_run: int
    """0 if there is no limit."""
    model: ReadModel
    reverse_share: float
    """Of the reads."""
    synthesis: ReadModel | None = None
    """Of the errors that the reads of a cluster share."""


def join_clusters(
    state: Reconstruction, given: ClusterReads, prior: Prior, round: JoinRound, verify: Verifier, threads: int | None
) -> Iterator[tuple[RecoveredStrands, int]]:
    """Try the open clusters while that pays. Each step also says how many clusters it tried."""
    members, beam = state.open_members(round.sizes), round.effort.beam
    if not len(members.sizes):
        return
    effort = round.effort._replace(beam=beam._replace(width=min(beam.width, _MAX_EDGES // state.length)))
    order = surest_first(members) if round.of_consensus else _order(given.reads, members, state.length)
    model = prior.synthesis if round.of_consensus and prior.synthesis else prior.model

    def attempt(batch: Array) -> tuple[Array, Verified]:
        if round.of_consensus:
            reads, each = given.molecules(members.of(batch), prior.model), np.arange(len(batch))
            own = Members(each, np.zeros(len(batch), bool), each, np.ones_like(each))
        else:
            reads, own = given.as_sequenced(members.of(batch).at_most(MAX_READS))
        found = likeliest_codewords(reads, own, model, prior.checks, effort, prior.reverse_share, prior.max_run)
        passed = verify(Sequences.from_matrix(found.strands))
        solved, first = np.unique(found.clusters[passed.rows], return_index=True)
        return batch, Verified(batch[solved], passed.messages[first])

    edges = (
        state.length * effort.beam.width * np.minimum(members.sizes + 1, 2 if round.of_consensus else MAX_READS).mean()
    )
    batches = (order[part] for part in slices(len(order), max(1, int(_TASK_EDGES / edges))))
    most = _MAX_CREDIT * round.patience
    budget = EffortBudget(min(max(_TRIAL_SHARE * len(order), round.patience), most), round.patience, most)
    for batch, passed in map_in_order(attempt, batches, threads):
        places, owners = members.of(passed.rows).places()
        yield state.account(members.rows[places], passed.messages, owners), len(batch)
        if not budget.allows_more(len(batch), len(passed.rows)):
            return


def _order(reads: Sequences, members: Members, length: int) -> Array:
    """Clusters in a fixed random order, except that the noisier half of single reads come last, the worst at the end.

    A good read or cluster that is still open is most often of another pool. If those came first, they could use up
    the round's patience.
    """
    if members.sizes.min() > 1:
        return shuffled(np.arange(len(members.sizes)))
    first = reads[members.rows[members.firsts]]
    errors = abs(first.lengths - length).astype(float)
    if first.quality_starts is not None:
        qualities = Sequences(first.data, first.quality_starts, first.lengths)
        for part in slices(len(first), 1 << 12):
            packed_qualities = qualities[part].packed()
            errors[part] += np.add.reduceat(_ERROR_CHANCES[packed_qualities.data], packed_qualities.starts)
    better, worse = np.array_split(np.argsort(errors, kind="stable"), 2)
    return np.concatenate([shuffled(better), worse])
