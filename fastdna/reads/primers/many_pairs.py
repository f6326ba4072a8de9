"""Inferring the primer pairs of reads that hold many, all of one length, as a library does.

Take every read in both orientations. A k-mer as long as the primers is the one before an insert if it is common, the
k-mer that follows it is much rarer, and the one before it is not much commoner. Two of those that face each other make
a pair.
"""

from typing import NamedTuple

import numpy as np

from fastdna.kernels.alphabet import BASE_NUMBERS, NO_BASE
from fastdna.kernels.jit import Array
from fastdna.kernels.kmers import bases_of, kmers_along
from fastdna.kernels.sequences import Sequences, reverse_complement

_MIN_COUNT, _MIN_PAIR_COUNT = 6, 2  # a drop cannot be told in fewer
_DROP = 0.6  # a k-mer that reaches one base into the insert is about a quarter as common as the primer
_MIN_DROP_SHARE = 0.7  # of a k-mer's occurrences; read errors give the others a drop now and then
_LENGTH_TOLERANCE = 0.08  # of the insert, for its indels; at most half a primer, to tell a primer from an adapter
_MIN_INSERT_LENGTH = 40  # no library has shorter inserts
_SHARED_BASES = 12  # no two primers of a library have so many in common


class InferredPair(NamedTuple):
    left: str
    right: str
    """As they stand on one of the two strands. Which one is not known."""
    reads: int
    """Those that have both without an error."""


def infer_primer_pairs(reads: Sequences, k: int, insert_length: int | None = None) -> list[InferredPair]:
    """The pairs of primers of k bases, where k is at most 31. The best supported come first."""
    forward = reads.without_qualities().packed()
    bases = BASE_NUMBERS[np.insert(forward.data, forward.starts, 0)]  # no k-mer spans two reads
    opposite = np.where(bases == NO_BASE, bases, 3 - bases)[::-1]
    kmers, places = _primer_places(np.concatenate([bases, [np.uint8(NO_BASE)], opposite]), k)

    # Lay the primers of both orientations along the forward reads, and take the neighbours that face each other.
    is_left = places < len(bases)
    starts = np.where(is_left, places, 2 * len(bases) + 1 - k - places)
    order = np.argsort(starts, kind="stable")
    kmers, starts, is_left = kmers[order], starts[order], is_left[order]
    read, gaps = np.searchsorted(forward.starts + np.arange(len(forward)), starts), np.diff(starts) - k
    facing = is_left[:-1] & ~is_left[1:] & (read[:-1] == read[1:]) & (gaps >= _MIN_INSERT_LENGTH)
    if insert_length is not None:
        facing &= abs(gaps - insert_length) <= min(k // 2, _LENGTH_TOLERANCE * insert_length)
    pairs = np.sort(np.stack([kmers[:-1][facing], kmers[1:][facing]], axis=1), axis=1)
    return _best_matching(*np.unique(pairs, axis=0, return_counts=True), k)


def _primer_places(bases: Array, k: int) -> tuple[Array, Array]:
    """Every occurrence of a k-mer that comes before an insert, and where it starts."""
    kmers = kmers_along(bases, k)
    places = np.flatnonzero(kmers < 4**k)
    _, kinds, counts = np.unique(kmers[places], return_inverse=True, return_counts=True)
    along = np.zeros(len(kmers) + 2, np.int64)
    along[places + 1] = own = counts[kinds]
    before, after = along[places], along[places + 2]
    drops = (after > 0) & (after <= _DROP * own) & (_DROP * before <= own)
    is_primer = (counts >= _MIN_COUNT) & (np.bincount(kinds, drops, len(counts)) >= _MIN_DROP_SHARE * counts)
    return kmers[places[is_primer[kinds]]], places[is_primer[kinds]]


def _best_matching(pairs: Array, counts: Array, k: int) -> list[InferredPair]:
    """A primer is in one pair only, so chimeras, adapters and k-mers that are a few bases out add none."""
    found, used = [], set[str]()
    for row in np.argsort(-counts, kind="stable")[: np.count_nonzero(counts >= _MIN_PAIR_COUNT)]:
        first, second = (bases_of(kmer, k) for kmer in pairs[row].tolist())
        words = {primer[i : i + _SHARED_BASES] for primer in (first, second) for i in range(k - _SHARED_BASES + 1)}
        if used.isdisjoint(words):
            used |= words
            found.append(InferredPair(first, reverse_complement(second), int(counts[row])))
    return found
