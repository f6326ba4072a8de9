"""Sort pieces into *groups*: those that share a k-mer, directly or through others.

Inserts look random, so a group is mostly the pieces of one strand. It is small enough to assemble with a short k-mer
inside the CPU's cache, and groups can be shared among threads and machines. A chance link only makes a group larger.
"""

from typing import NamedTuple

import numpy as np

from fastdna.kernels.alphabet import ZERO
from fastdna.kernels.hashing import scramble
from fastdna.kernels.jit import Array, frozen, kernel, step
from fastdna.kernels.kmers import roll
from fastdna.reads.assembly.pieces import (
    Pieces,
    base_at,
    kmer_size,
    length_of,
    lengths_of,
    sorted_by_group,
    with_groups,
)

_MAX_K = 25


class Linking(NamedTuple):
    """How the pieces of one input are linked."""

    k: int
    spacing: int
    """One k-mer in this many is used, chosen by its hash. A power of two."""
    number_bits: int
    """The width of a piece's number."""

    @classmethod
    def of(cls, pieces: int, bases: int, margin: int, spacing: int) -> "Linking":
        return cls(kmer_size(bases, margin, _MAX_K), spacing, pieces.bit_length())


def link_keys(pieces: Pieces, first: int, linking: Linking, partitions: int) -> tuple[Array, Array]:
    """A key for each chosen k-mer, and its partition. A key is a hash above the number of the piece, from `first`."""
    room = int(lengths_of(pieces).sum()) + 1
    keys, owners = np.empty(room, np.int64), np.empty(room, np.int32)
    count = _link_keys(frozen(pieces), first, *linking, partitions, keys, owners)
    return keys[:count], owners[:count]


def shared_keys(keys: Array, linking: Linking) -> Array:
    """One partition's keys in order, without those whose k-mer occurs once. `keys` is overwritten."""
    keys.sort()
    return keys[: _drop_single(keys, linking.number_bits)].copy()


class Groups:
    """Union-find over piece numbers. No group grows past `limit` pieces."""

    def __init__(self, parents: Array, limit: int) -> None:
        """`parents` is int64 space for one number per piece. A root holds minus the size of its group."""
        self._parents, self._limit = parents, limit
        parents[:] = -1

    def link(self, keys: Array, linking: Linking) -> None:
        """Join the pieces that share a k-mer, given the result of `shared_keys`."""
        _link(frozen(keys), linking.number_bits, self._limit, self._parents)

    @property
    def largest(self) -> int:
        return -int(self._parents.min(initial=0))

    def labels(self) -> Array:
        """Each piece's group, as a number: the pieces in all the groups before it. This ends the linking."""
        _label(self._parents)
        return self._parents


def kmer_depths(pieces: Pieces) -> Array:
    """For a sample of the k-mers in the pieces, how often each occurs. They are so long that none recurs by chance."""
    keys = link_keys(pieces, 0, Linking(_MAX_K, 8, len(pieces).bit_length()), 1)[0]
    counts = np.unique(keys >> len(pieces).bit_length(), return_counts=True)[1]
    return np.repeat(counts, counts)


def group_in_memory(pieces: Pieces, margin: int, spacing: int) -> Pieces:
    """A few pieces, sorted into their groups."""
    linking = Linking.of(len(pieces), int(lengths_of(pieces).sum()), margin, spacing)
    groups = Groups(np.empty(len(pieces), np.int64), len(pieces))
    groups.link(shared_keys(link_keys(pieces, 0, linking, 1)[0], linking), linking)
    return sorted_by_group(with_groups(pieces, groups.labels()))


@kernel
def _link_keys(
    pieces: Pieces, first: int, k: int, spacing: int, number_bits: int, partitions: int, keys: Array, owners: Array
) -> int:
    count = 0
    for row in range(len(pieces)):
        forward = reverse = ZERO
        for i in range(length_of(pieces, row)):
            forward, reverse = roll(forward, reverse, base_at(pieces, row, i), k)
            # The key keeps the hash's high bits. Its low bits choose the k-mers and their partitions.
            hashed = np.int64(scramble(np.uint64(min(forward, reverse))))
            keys[count] = hashed >> number_bits << number_bits | first + row
            owners[count] = (hashed >> 4 & 0xFFFFF) * partitions >> 20
            count += (i >= k - 1) & (hashed & spacing - 1 == 0)
    return count


@kernel
def _drop_single(keys: Array, number_bits: int) -> int:
    count, follows = 0, False
    for i in range(len(keys)):
        precedes = i + 1 < len(keys) and (keys[i] ^ keys[i + 1]) >> number_bits == 0
        keys[count] = keys[i]
        count += follows or precedes
        follows = precedes
    return count


@step
def _root(parents: Array, piece: int) -> int:
    while parents[piece] >= 0:
        parent = parents[piece]
        if parents[parent] >= 0:
            parents[piece] = parents[parent]
        piece = parent
    return piece


@kernel
def _link(keys: Array, number_bits: int, limit: int, parents: Array) -> None:
    numbers = (1 << number_bits) - 1
    for i in range(1, len(keys)):
        if (keys[i] ^ keys[i - 1]) >> number_bits == 0:
            one, other = _root(parents, keys[i - 1] & numbers), _root(parents, keys[i] & numbers)
            if one != other and -(parents[one] + parents[other]) <= limit:
                if parents[one] > parents[other]:
                    one, other = other, one
                parents[one] += parents[other]
                parents[other] = one


@kernel
def _label(parents: Array) -> None:
    """A label is held as its complement, which is negative like a root's size, until every piece has one."""
    before = 0
    for piece in range(len(parents)):
        if parents[piece] < 0:
            parents[piece], before = ~before, before - parents[piece]
    for piece in range(len(parents)):
        root = piece
        while parents[root] >= 0:
            root = parents[root]
        parents[piece] = parents[root]
    for piece in range(len(parents)):
        parents[piece] = ~parents[piece]
