"""`Code.list_decode`: the likeliest messages behind each cluster of noisy reads."""

import math
from typing import Any, Protocol

import numpy as np

from fastdna.codes.results import Decoded, ListDecoded, Status
from fastdna.hmm.checks import MAX_MODULUS, PackedChecks
from fastdna.hmm.members import Members, checked_labels
from fastdna.hmm.model import ReadModel
from fastdna.hmm.search import Beam, CodewordList, JoinEffort, likeliest_codewords, likeliest_strands
from fastdna.hmm.training import oriented, self_taught_model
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
_TRUSTED_SCORE = math.log(0.5)  # of a codeword that is learnt from
_TRUSTED_READS = 3  # of a cluster whose consensus is learnt from, failing that


class Code(Protocol):
    """What this module uses of a code."""

    n: int

    @property
    def dna(self) -> bool: ...
    @property
    def message_bytes(self) -> int: ...
    @property
    def redundancy_bits(self) -> float: ...
    def decode(self, reads: Any, /, *, threads: int | None) -> Decoded: ...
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
    model = self_taught_model(decoder.reads, members, decoder.guess_strands)
    beam = Beam(width=max(16, round(3 * math.sqrt(width))), margin=24.0)
    effort = JoinEffort(beam, width, _SPARE_CANDIDATES * candidates + _TRAINING_EFFORT.candidates)

    def decode_task(first: int) -> None:
        found, messages, scores = decoder.ranked(members.of(slice(first, first + _TASK_CLUSTERS)), model, effort)
        ranks = np.arange(len(scores)) - np.searchsorted(found.clusters, found.clusters)
        kept = ranks < candidates
        places = present[first + found.clusters[kept]], ranks[kept]
        result.messages[places], result.scores[places] = messages[kept], scores[kept]

    for _ in map_in_order(decode_task, range(0, len(present), _TASK_CLUSTERS), threads):
        pass
    return result


class _ListDecoder:
    def __init__(self, code: Code, reads: Sequences, reverse_share: float) -> None:
        self.code, self.reads, self.reverse_share, self.checks = code, reads, reverse_share, code._packed_checks()

    def ranked(self, members: Members, model: ReadModel, effort: JoinEffort) -> tuple[CodewordList, Array, Array]:
        """The codewords of each cluster, with their messages and scores."""
        found = likeliest_codewords(self.reads, members, model, self.checks, effort, self.reverse_share)
        decoded = self.code.decode(found.strands, threads=1)
        clean = decoded.status == Status.CLEAN
        found = CodewordList(*(column[clean] for column in found))
        # A score is P(codeword) over that of all codewords. Those not listed are reckoned at the most that they can
        # be expected to hold: the codewords' share of all strands.
        totals = np.full(len(members.sizes), -self.code.redundancy_bits * math.log(2))
        np.logaddexp.at(totals, found.clusters, -found.costs)
        return found, decoded.messages[clean], -found.costs - totals[found.clusters]

    def guess_strands(self, members: Members, model: ReadModel) -> Sequences:
        """What to learn from: a codeword that stands out, or else the consensus of enough reads."""
        found, _, scores = self.ranked(members, model, _TRAINING_EFFORT)
        trusted = scores > _TRUSTED_SCORE  # which at most one in a cluster can be
        codewords = oriented(Sequences.from_matrix(found.strands[trusted]), found.reversed[trusted])
        others = np.setdiff1d(np.flatnonzero(members.sizes >= _TRUSTED_READS), found.clusters[trusted])
        drafts = likeliest_strands(self.reads, members.of(others), model, _TRAINING_EFFORT.beam, self.code.n, True)
        guesses = Sequences.concatenate([codewords, drafts])
        starts, lengths = np.zeros((2, len(members.sizes)), np.int64)
        rows = np.concatenate([found.clusters[trusted], others])
        starts[rows], lengths[rows] = guesses.starts, guesses.lengths
        return Sequences(guesses.data, starts, lengths)
