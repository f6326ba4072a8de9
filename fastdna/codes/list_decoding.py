"""`Code.list_decode`: the likeliest messages behind each cluster of noisy reads."""

import math
from typing import Any, Protocol

import numpy as np

from fastdna.codes.results import Decoded, ListDecoded, Status
from fastdna.hmm.checks import MAX_MODULUS, PackedChecks
from fastdna.hmm.members import Members, checked_labels
from fastdna.hmm.model import ErrorRates, ReadModel
from fastdna.hmm.search import Beam, CodewordList, JoinEffort, likeliest_codewords, likeliest_strands
from fastdna.hmm.training import oriented, rates_from_lengths, self_taught_model
from fastdna.kernels.jit import Array
from fastdna.kernels.sequences import Sequences
from fastdna.kernels.threads import map_in_order, thread_count
from fastdna.validation import checked_integer

MAX_JOIN_LENGTH = (MAX_MODULUS - 1) // 4
"""No code has a modulus above 4n + 1."""
MAX_CANDIDATES = 4096
MAX_WIDTH = 1 << 17
_TASK_CLUSTERS = 64
_SPARE_CANDIDATES = 4  # times as many words are joined as are wanted, since the decoder refuses some
_TRAINING_EFFORT = JoinEffort(Beam(width=32, margin=20.0), list_size=128, candidates=8)
_MAX_GROUPED_SIZE, _MAX_COVERED = 6, 0.95
_TINY = 1e-300  # the share that a lattice keeps of a very long, noisy read can underflow
_PRIOR_CLUSTERS = 10  # with nothing listed, so that the scores of a small call err on the low side
_MIN_GUESSED_SHARE = 0.5  # of the clusters; with fewer, the guessed strands are no fair sample
_MIN_MEASURED_READS = 20
_TRUSTED_READS = 3  # of a cluster whose consensus is learnt from, failing that


class Code(Protocol):
    """What this module uses of a code."""

    n: int

    @property
    def dna(self) -> bool: ...
    @property
    def message_bytes(self) -> int: ...
    def decode(self, reads: Any, /, *, threads: int | None) -> Decoded: ...
    @property
    def _sparseness(self) -> float: ...
    def _packed_checks(self) -> PackedChecks: ...


def list_decode(
    code: Code, reads: Sequences, clusters: Any, candidates: int, width: int, threads: int | None
) -> ListDecoded:
    if not code.dna:
        raise TypeError(f"list_decode needs a code whose words are DNA, and {code!r} is not one")
    if code.n > MAX_JOIN_LENGTH:
        raise ValueError(f"list_decode takes codes of at most {MAX_JOIN_LENGTH} bases, not {code.n}")
    candidates = checked_integer("candidates", candidates, 1, MAX_CANDIDATES)
    width, threads = checked_integer("width", width, 1, MAX_WIDTH), thread_count(threads)
    labels, flipped = checked_labels(np.arange(len(reads)) if clusters is None else clusters, len(reads))
    count = int(labels.max(initial=-1)) + 1
    result = ListDecoded(
        np.zeros((count, candidates, code.message_bytes), np.uint8), np.full((count, candidates), -np.inf)
    )

    used = np.flatnonzero((labels >= 0) & (reads.lengths > 0) & (abs(reads.lengths - code.n) <= code.n // 2))
    present, dense = np.unique(labels[used], return_inverse=True)
    members = Members.from_labels(dense, np.zeros(len(used), bool) if flipped is None else flipped[used], len(present))
    decoder = _ListDecoder(code, reads[used], reverse_share=0.0 if flipped is None else 0.5)
    model = decoder.error_model(members)
    beam = Beam(width=max(16, round(3 * math.sqrt(width))), margin=24.0)
    effort = JoinEffort(beam, width, _SPARE_CANDIDATES * candidates + _TRAINING_EFFORT.candidates)

    listed, kept_shares = np.zeros((2, len(present)))

    def decode_task(first: int) -> None:
        found, messages, scores = decoder.ranked(members.of(slice(first, first + _TASK_CLUSTERS)), model, effort)
        np.add.at(listed, first + found.clusters, np.exp(scores))
        kept_shares[first + found.clusters] = found.kept_shares
        ranks = np.arange(len(scores)) - np.searchsorted(found.clusters, found.clusters)
        kept = ranks < candidates
        places = present[first + found.clusters[kept]], ranks[kept]
        result.messages[places], result.scores[places] = messages[kept], scores[kept]

    for _ in map_in_order(decode_task, range(0, len(present), _TASK_CLUSTERS), threads):
        pass
    result.scores[present] -= np.log(listed + _unlisted_evidence(listed, kept_shares, members.sizes))[:, None]
    return result


def _unlisted_evidence(listed: Array, kept_shares: Array, sizes: Array) -> Array:
    """For each cluster, the evidence of the codewords that the search missed. It is the share of strands not searched.

    That is 1 - kept x c, where c is the share of a lattice that the join covers. The evidence E of all codewords is a
    likelihood ratio, so the mean of 1 / E is 1. This gives c, for the clusters of each size.
    """
    unlisted, groups = np.ones(len(listed)), np.minimum(sizes, _MAX_GROUPED_SIZE)
    for group in np.unique(groups):
        rows, low, high = np.flatnonzero(groups == group), 0.0, _MAX_COVERED
        kept, is_listed = kept_shares[rows], listed[rows] > 0
        kept[~is_listed] = kept[is_listed].mean() if is_listed.any() else 0  # an empty list does not tell its own
        for _ in range(20):
            covered = (low + high) / 2
            inverses = 1 / (listed[rows] + 1 - kept * covered)
            is_too_high = inverses.sum() + _PRIOR_CLUSTERS / (1 - covered) > len(rows) + _PRIOR_CLUSTERS
            low, high = (low, covered) if is_too_high else (covered, high)
        unlisted[rows] -= kept * low
    return unlisted


class _ListDecoder:
    def __init__(self, code: Code, reads: Sequences, reverse_share: float) -> None:
        self.code, self.reads, self.reverse_share, self.checks = code, reads, reverse_share, code._packed_checks()
        self._sparseness, self._guessed_share = code._sparseness, 1.0

    def error_model(self, members: Members) -> ReadModel:
        """Where few strands can be guessed, those are of the best reads, and so they understate the errors."""
        model, reads = self_taught_model(self.reads, members, self.guess_strands), self.reads
        if self._guessed_share >= _MIN_GUESSED_SHARE or len(reads) < _MIN_MEASURED_READS:
            return model
        either_way = [reads, reads.reverse_complement()] if self.reverse_share else [reads]
        is_intact = np.any([self.code.decode(one, threads=1).status == Status.CLEAN for one in either_way], axis=0)
        rates = rates_from_lengths(reads.lengths, self.code.n, int(is_intact.sum()), model)
        return model.with_rates(ErrorRates(*np.maximum(rates, model.rates).tolist()))

    def ranked(self, members: Members, model: ReadModel, effort: JoinEffort) -> tuple[CodewordList, Array, Array]:
        """The codewords of each cluster, their messages, and the logarithm of the evidence for each.

        The evidence for a codeword x is P(x | reads) among all strands, times the code's sparseness. If no codeword
        were the source, the evidence of all of them would be expected to add up to 1.
        """
        found = likeliest_codewords(self.reads, members, model, self.checks, effort, self.reverse_share)
        decoded = self.code.decode(found.strands, threads=1)
        clean = decoded.status == Status.CLEAN
        found = CodewordList(*(column[clean] for column in found))
        return (
            found,
            decoded.messages[clean],
            np.log(np.maximum(found.kept_shares * self._sparseness, _TINY)) - found.costs,
        )

    def guess_strands(self, members: Members, model: ReadModel) -> Sequences:
        """What to learn from: a codeword that stands out, or else the consensus of enough reads."""
        found, _, log_evidence = self.ranked(members, model, _TRAINING_EFFORT)
        totals = 1 + np.bincount(found.clusters, np.exp(log_evidence), len(members.sizes))
        trusted = 2 * np.exp(log_evidence) > totals[found.clusters]  # which at most one in a cluster can be
        codewords = oriented(Sequences.from_matrix(found.strands[trusted]), found.reversed[trusted])
        others = np.setdiff1d(np.flatnonzero(members.sizes >= _TRUSTED_READS), found.clusters[trusted])
        drafts = likeliest_strands(self.reads, members.of(others), model, _TRAINING_EFFORT.beam, self.code.n, True)
        guesses = Sequences.concatenate([codewords, drafts])
        starts, lengths = np.zeros((2, len(members.sizes)), np.int64)
        rows = np.concatenate([found.clusters[trusted], others])
        starts[rows], lengths[rows] = guesses.starts, guesses.lengths
        self._guessed_share = len(rows) / len(members.sizes)
        return Sequences(guesses.data, starts, lengths)
