"""Reads that run along one strand of a molecule and back along the other, as Nanopore reads may."""

import numpy as np

from fastdna.kernels.alphabet import BASE_NUMBERS, ZERO
from fastdna.kernels.jit import Array, Bytes, kernel
from fastdna.kernels.kmers import roll, signed
from fastdna.kernels.sequences import Sequences
from fastdna.reads.mate_fit import SOME_PAIRS

_K = 8
_BAND = 16  # indels move the sum of two matching places by less
_MIN_MATCHES = 8  # in two bands that lie side by side; chance gives one or two
_MAX_GAP = 40  # between the innermost matches; inverted flanks have an insert between them
_MAX_LENGTH = 10_000
_PLACE, _GAP = range(2)


def are_folded(reads: Sequences) -> bool:
    """Whether over a fifth of the reads are folded.

    Oligos joined at a primer look folded too, but share the k-mer at the fold, so only distinct k-mers are counted.
    """
    places, gaps = _folds(reads)
    rows = np.flatnonzero((places > 0) & (gaps <= _MAX_GAP))
    innermost = Sequences(reads.data, reads.starts[rows] + places[rows] - gaps[rows] // 2 - _K, np.full(len(rows), _K))
    return len(set(innermost.to_strings())) > max(SOME_PAIRS * len(reads), len(rows) / 2)


def fold_places(reads: Sequences) -> Array:
    """Where each read turns back, or 0."""
    return _folds(reads)[_PLACE]


def _folds(reads: Sequences) -> Array:
    reads.check()
    folds, bands = np.zeros((2, len(reads)), np.int64), np.empty((3, 2 * _MAX_LENGTH // _BAND + 2), np.int64)
    _find_folds(reads.data, reads.starts, reads.lengths, np.zeros(4**_K, np.int32), bands, folds)
    return folds


@kernel
def _find_folds(data: Bytes, starts: Array, lengths: Array, latest: Array, bands: Array, folds: Array) -> None:
    """A k-mer at i whose reverse complement ends at j votes for a fold at (i + j) / 2.

    `latest` says where each k-mer last ended, counted through all the reads so that it need not be cleared.
    """
    votes, sums, gaps, passed = bands[0], bands[1], bands[2], ZERO
    for row in range(len(starts)):
        length = lengths[row] * (lengths[row] <= _MAX_LENGTH)
        for band in range(2 * length // _BAND + 2):
            votes[band], gaps[band] = 0, _MAX_LENGTH
        forward = reverse = ZERO
        for end in range(1, length + 1):
            forward, reverse = roll(forward, reverse, signed(BASE_NUMBERS[data[starts[row] + end - 1]] & 3), _K)
            if end >= _K:
                begin = latest[reverse] - passed - _K
                if begin >= 0:
                    band = (begin + end) // _BAND
                    votes[band] += 1
                    if end - begin < gaps[band]:
                        sums[band], gaps[band] = begin + end, end - begin
                latest[forward] = passed + end
        best = total = ZERO
        for band in range(2 * length // _BAND + 1):
            total += votes[band]
            best = band if votes[band] + votes[band + 1] > votes[best] + votes[best + 1] else best
        if votes[best] + votes[best + 1] >= max(_MIN_MATCHES, total / 2):  # a repeat such as ATAT votes everywhere
            best += gaps[best + 1] < gaps[best]
            folds[_PLACE, row], folds[_GAP, row] = sums[best] // 2, gaps[best] - 2 * _K
        passed += length
