"""The bases on both sides of some known inserts, from the reads that run past their ends."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from fastdna.kernels.alphabet import BASE_NUMBERS, BASES_OF, NO_BASE, ZERO
from fastdna.kernels.jit import Array, Bytes, frozen, kernel
from fastdna.kernels.kmers import KMER_SHIFT, find, roll, signed, slots_for
from fastdna.kernels.sequences import Sequences

MIN_VOTES = 4
"""Fewer reads agree on a base by chance too often."""
SURE_VOTES = 40
"""With 15% errors, so many reads hardly ever give a wrong base."""
_DEVIATIONS = 1.9  # standard ones, by which a base must lead; MIN_VOTES reads that agree just do
_K = 16  # the last bases of an insert, by which its end is recognised
_ENOUGH_READS = 64  # at each end and in each direction; more would hardly make a vote surer
_DEGENERATE_RATIO = 0.7  # of the votes for the second base to those for the first; errors give up to about half
_MATCH, _SUBSTITUTION, _DELETION, _INSERTION = 3.5, 0.08, 0.06, 0.03  # at 15% errors, over the chance of a random base
_EXACT_SHARE = 0.8  # of the reads; if so many have just the expected flank, no vote could change it
_SLACK = 6  # the insertions that a read may have in a flank
_READ_ENDS = NO_BASE + 1


class Flank(NamedTuple):
    bases: str
    """From the insert outward, on the strand that runs that way. N marks a position on which the reads disagree."""
    votes: list[int]
    """For as many of those as enough reads reach. The rest is as it was expected."""
    reads: int
    """Those that hold the end of an insert, whether or not they go on."""


def read_flanks(
    inserts: Sequences, batches: Iterable[Sequences], expected: Sequence[str], lengths: Sequence[int]
) -> list[Flank]:
    """The left and the right flank, up to these lengths. `inserts` are oriented as on the strand.

    Each flank follows the `expected` one for as long as the reads do not clearly contradict it.
    """
    ends = np.zeros(slots_for(8 * len(inserts)), np.int64)
    for side, oriented in enumerate((inserts.reverse_complement(), inserts)):
        _index_ends(oriented.data, frozen(oriented.starts + oriented.lengths - _K), side, ends)
    # [direction, side, read, base]. Reads of each direction get a share, since a read may stop short at its far end.
    tails = np.full((2, 2, _ENOUGH_READS, max(lengths) + _SLACK), _READ_ENDS, np.uint8)
    counts = np.zeros((2, 2), np.int64)
    for batch in batches:
        for direction, reads in enumerate((batch, batch.without_qualities().reverse_complement())):
            _collect_tails(reads.data, reads.starts, reads.lengths, ends, tails[direction], counts[direction])
        if counts.max(axis=0).min() == _ENOUGH_READS:
            break
    kept = np.arange(_ENOUGH_READS) < counts[:, :, None]
    return [_consensus(tails[:, side][kept[:, side]], expected[side], lengths[side]) for side in range(2)]


def _consensus(tails: Bytes, expected: str, length: int) -> Flank:
    """One base at a time. Each read is aligned to the bases so far, so that its indels do not shift its vote."""
    agreeing = int((tails[:, : len(expected)] == BASE_NUMBERS[list(expected.encode())]).all(axis=1).sum())
    if len(expected) == length and "N" not in expected and agreeing >= max(SURE_VOTES, _EXACT_SHARE * len(tails)):
        return Flank(expected, [agreeing] * length, len(tails))
    places = np.zeros(tails.shape)  # [read, j]: the chance that the flank so far gave the read's first j bases
    places[:, 0], has_ended = 1, tails == _READ_ENDS
    bases, voters = "", []
    while len(bases) < length:
        places[:, 1:] += _INSERTION * places[:, :-1]
        places /= places.sum(axis=1, keepdims=True)
        votes = np.bincount(tails.ravel(), places.ravel(), _READ_ENDS + 1)[:_READ_ENDS]
        if votes.sum() < MIN_VOTES - 0.5:
            break
        letter, expected = _next_letter(votes, expected)
        bases, base = bases + letter, BASE_NUMBERS[ord(letter)]
        voters.append(round(votes.sum()))
        read = places * np.where(
            (tails == NO_BASE) | (base == NO_BASE), 1, np.where(tails == base, _MATCH, _SUBSTITUTION)
        )
        places *= np.where(has_ended, 1, _DELETION)
        places[:, 1:] += (read * ~has_ended)[:, :-1]
    return Flank(bases + expected, voters, len(tails))


def _next_letter(votes: Array, expected: str) -> tuple[str, str]:
    """Also returns what is expected after it."""
    second, first = np.argsort(votes)[-2:]

    def leads(other: float) -> bool:
        return bool(votes[first] - other > _DEVIATIONS * np.sqrt(votes[first] + other))

    letter = "ACGTN"[first] if leads(votes[second]) and votes[second] < _DEGENERATE_RATIO * votes[first] else "N"
    if not expected or (expected[0] == "N" and votes.sum() >= SURE_VOTES):  # an N may stand for a failed cycle
        return letter, expected[1:]
    own = sum(votes["ACGT".index(base)] for base in BASES_OF[expected[0]]) + votes[NO_BASE]
    return (letter, "") if leads(own) else (expected[0], expected[1:])


@kernel
def _index_ends(data: Bytes, starts: Array, side: int, table: Array) -> None:
    for start in starts:
        kmer = ZERO
        for i in range(_K):
            kmer, _ = roll(kmer, ZERO, signed(BASE_NUMBERS[data[start + i]] & 3), _K)
        table[find(table, kmer)] = kmer << KMER_SHIFT | side + 1


@kernel
def _collect_tails(data: Bytes, starts: Array, lengths: Array, ends: Array, tails: Bytes, counts: Array) -> None:
    """Copy the bases that follow each end of an insert, while its side has room."""
    for row in range(len(starts)):
        read = data[starts[row] : starts[row] + lengths[row]]
        kmer = ZERO
        for i in range(len(read) if min(counts[0], counts[1]) < tails.shape[1] else 0):
            kmer, _ = roll(kmer, ZERO, signed(BASE_NUMBERS[read[i]] & 3), _K)
            side = (ends[find(ends, kmer)] & 3) - 1
            if side >= 0 and i >= _K - 1 and counts[side] < tails.shape[1]:
                for distance in range(min(tails.shape[2], len(read) - i - 1)):
                    tails[side, counts[side], distance] = BASE_NUMBERS[read[i + 1 + distance]]
                counts[side] += 1
