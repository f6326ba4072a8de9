"""Which sequences are alike: shared k-mers propose pairs, and the edit distance decides."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from fastdna.kernels.hashing import scramble
from fastdna.kernels.intrinsics import trailing_zeros
from fastdna.kernels.jit import Array, frozen, kernel, step
from fastdna.kernels.sequences import Sequences
from fastdna.kernels.threads import map_in_order
from fastdna.reads.clustering.edit_distance import WORD, Packed, locate, planes_at

_ANCHOR = 3  # bases
_PLACE_BITS = 7  # a k-mer's place, as a share of the length
_NEARBY = 8  # in those units
_MIN_K = 7  # shorter keys would propose mostly unrelated pairs
_PARTITION_KS = range(6, 17)
_SLICE = 1 << 16  # sequences or keys for one task


def radius_for(lengths: Array, radius: float | None) -> Array:
    """The maximum edits between sequences of one strand. The default is far below the 0.53 n + 2 of random ones."""
    return np.maximum(0.47 * lengths - 7, 0.2 * lengths) if radius is None else radius * lengths


def slices(rows: int, size: int) -> Iterator[slice]:
    return (slice(start, start + size) for start in range(0, rows, size))


class OrientedUnionFind:
    """Union-find over sequences, with a bit for each that tells whether it is reversed from its parent."""

    def __init__(self, sequences: Sequences, ranks: Array, closed: Array, radius: float | None) -> None:
        """Of two roots, that of higher rank stays one. Two `closed` ones never join."""
        self._packed = Packed.of(sequences)
        self._closed, self._radius = frozen(closed), radius
        self._ranks = ranks.astype(np.int64)
        self._parents = 2 * np.arange(len(sequences))  # as sides
        self._roots = np.flatnonzero(sequences.lengths >= _MIN_K)

    def join(self, round: int, extra_k: int, reach: int, threads: int | None) -> None:
        """Key the roots by the k-mers at this round's anchor, and compare each key's owner with `reach` before it."""
        side_bits = (2 * len(self._parents)).bit_length()
        bases = int(self._packed.lengths[self._roots].sum())
        k = max(_MIN_K, math.floor(math.log(1 + bases / 16, 4) + 0.5) + extra_k)
        k = min(k, _ANCHOR + (63 - _PLACE_BITS - side_bits) // 2)
        anchor = (27 + 23 * round) % 4**_ANCHOR

        def keys_of(part: slice) -> Array:
            rows = frozen(self._roots[part])
            keys = np.empty(2 * int(_max_keys(self._packed.lengths[rows]).sum()), np.int64)
            return keys[: _write_keys(self._packed, rows, anchor, k, side_bits, keys)].copy()

        def links_in(part: slice) -> tuple[Array, Array, Array]:
            pairs = np.empty((2, reach * _SLICE), np.int64)
            sides, others = pairs[:, : _propose(frozen(keys), part.start, side_bits, reach, self._closed, pairs)]
            lengths = self._packed.lengths[sides >> 1], self._packed.lengths[others >> 1]
            radii = radius_for((lengths[0] + lengths[1]) / 2, self._radius)
            possible = abs(lengths[0] - lengths[1]) <= radii
            sides, others, radii = sides[possible], others[possible], radii[possible]
            distances = self._packed.distances(sides, others)
            near = distances <= radii
            return frozen(sides[near]), frozen(others[near]), frozen((2 * distances <= radii)[near])

        parts = map_in_order(keys_of, slices(len(self._roots), _SLICE), threads if len(self._roots) > _SLICE else 1)
        keys = np.concatenate([np.empty(0, np.int64), *parts])
        keys.sort()
        for links in map_in_order(links_in, slices(len(keys), _SLICE), threads if len(keys) > _SLICE else 1):
            _unite(*links, self._closed, self._parents, self._ranks)
        self._roots = self._roots[self._parents[self._roots] >> 1 == self._roots]

    def root_sides(self) -> Array:
        """For each sequence, the side of its root that it is like."""
        sides = self._parents
        while not np.array_equal(higher := sides[sides >> 1] ^ sides & 1, sides):
            sides = higher
        return sides


def assign_bins(inserts: Sequences, length: int, parts: int, round: int) -> Array:
    """For each read one of `parts`, which reads of one strand often share, whatever their orientation.

    It follows from the minimum hash of a read's k-mers, and each round has a hash of its own. Short k-mers survive
    errors best, so k is the smallest at which the reads that hold any one k-mer fill under a quarter of a part.
    """
    k = next((k for k in _PARTITION_KS if 4**k >= 8 * length * parts), _PARTITION_KS[-1])
    keys = np.empty(len(inserts), np.uint64)
    _min_hashes(Packed.of(inserts), k, round, keys)
    return (keys % np.uint64(parts)).astype(np.int64)


@step
def _max_keys(length: Any) -> Any:
    """On one side: about three times the mean, so that a run of one base cannot flood a round."""
    return 2 + length // WORD


@kernel
def _write_keys(packed: Packed, rows: Array, anchor: int, k: int, side_bits: int, keys: Array) -> int:
    """A key is, from its top: the k-mer without its anchor, its place, and its side."""
    count, rest = 0, k - _ANCHOR
    for row in rows:
        for side in range(2 * row, 2 * row + 2):
            start, length = locate(packed, side)
            end, scale = count + _max_keys(length), (1 << _PLACE_BITS) / length
            for first in range(0, length - k + 1, WORD - _ANCHOR + 1):
                low, high = planes_at(packed.words, start, length, first)
                hits = (1 << min(length - k + 1 - first, WORD - _ANCHOR + 1)) - 1
                for i in range(_ANCHOR):
                    hits &= ~((low ^ -(anchor >> 2 * i & 1)) | (high ^ -(anchor >> 2 * i + 1 & 1))) >> i
                while hits and count < end:
                    place = first + trailing_zeros(hits)
                    low, high = planes_at(packed.words, start, length, place + _ANCHOR)
                    kmer = (low & (1 << rest) - 1) << rest | high & (1 << rest) - 1
                    keys[count] = (kmer << _PLACE_BITS | int(place * scale)) << side_bits | side
                    count += 1
                    hits &= hits - 1
    return count


@kernel
def _propose(keys: Array, first: int, side_bits: int, reach: int, closed: Array, pairs: Array) -> int:
    """Pair the sides in a slice of sorted keys with those just before them that have the same k-mer nearby."""
    count, side_mask = 0, (1 << side_bits) - 1
    for i in range(first, min(first + _SLICE, len(keys))):
        for j in range(i - 1, max(i - reach, 0) - 1, -1):
            key, other_key = keys[i] >> side_bits, keys[j] >> side_bits
            if (key ^ other_key) >> _PLACE_BITS or key - other_key > _NEARBY:
                break
            side, other = keys[i] & side_mask, keys[j] & side_mask
            if side >> 1 != other >> 1 and not (closed[side >> 1] and closed[other >> 1]):
                pairs[0, count], pairs[1, count] = side, other
                count += 1
    return count


@step
def _find(parents: Array, side: int) -> int:
    while parents[side >> 1] >> 1 != side >> 1:
        parent = parents[side >> 1]
        parents[side >> 1] = parents[parent >> 1] ^ parent & 1  # halve the path
        side = parents[side >> 1] ^ side & 1
    return side


@kernel
def _unite(sides: Array, others: Array, close: Array, closed: Array, parents: Array, ranks: Array) -> None:
    """Only a close link reaches through to other roots. Distant ones would chain strands together across chimeras."""
    for link in range(len(sides)):
        root, other = _find(parents, sides[link]), _find(parents, others[link])
        direct = root >> 1 == sides[link] >> 1 and other >> 1 == others[link] >> 1
        if root >> 1 != other >> 1 and (direct or close[link]) and not (closed[root >> 1] and closed[other >> 1]):
            if (closed[root >> 1], ranks[root >> 1]) < (closed[other >> 1], ranks[other >> 1]):
                root, other = other, root
            parents[other >> 1] = root ^ other & 1
            ranks[root >> 1] += ranks[other >> 1]


@kernel
def _min_hashes(packed: Packed, k: int, round: int, keys: Array) -> None:
    salt, mask = scramble(np.uint64(round + 1)), (1 << k) - 1
    multiplier, places = np.int64(scramble(salt)) | 1, WORD - k + 1
    for row in range(len(keys)):
        minimum: Any = np.iinfo(np.int64).max
        for side in range(2 * row, 2 * row + 2):
            start, length = locate(packed, side)
            for first in range(0, length - k + 1, places):
                low, high = planes_at(packed.words, start, length, first)
                for i in range(min(places, length - k + 1 - first)):
                    kmer = (low >> i & mask) << k | high >> i & mask
                    minimum = min(minimum, (kmer ^ np.int64(salt)) * multiplier)
        keys[row] = scramble(np.uint64(minimum))
