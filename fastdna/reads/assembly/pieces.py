"""The form in which assembly holds reads: *pieces* of at most 160 bases, at two bits per base, in rows of one width."""

import numpy as np

from fastdna.kernels.jit import Array, Bytes, frozen, routine, step
from fastdna.kernels.kmers import signed

Pieces = Array
"""int64[pieces, ROW_WORDS]. Word 0 holds the length (8 bits) and above it the group. The bases follow, 32 per word,
low bits first, with A, C, G and T as 0 to 3. The last word is the caller's tag in a read's first piece, or else 0."""

PIECE_BASES = 160
ROW_WORDS = 2 + PIECE_BASES // 32
MIN_PIECE = 20
"""Fewer bases than this could hardly be placed on a strand."""

GROUP_SHIFT = 8


def lengths_of(pieces: Pieces) -> Array:
    return pieces[:, 0] & 0xFF


def tags_of(pieces: Pieces) -> Array:
    return pieces[:, -1]


def groups_of(pieces: Pieces) -> Array:
    return pieces[:, 0] >> GROUP_SHIFT


def with_groups(pieces: Pieces, groups: Array) -> Pieces:
    labelled = pieces.copy()
    labelled[:, 0] = groups << GROUP_SHIFT | lengths_of(pieces)
    return labelled


def sorted_by_group(pieces: Pieces) -> Pieces:
    return pieces.take(np.argsort(groups_of(pieces), kind="stable"), axis=0)


def group_bounds(pieces: Pieces) -> Array:
    """The row at which each group starts, and then the number of rows. The pieces must be sorted by group."""
    groups = groups_of(pieces)
    return frozen(np.append(np.flatnonzero(np.diff(groups, prepend=-1)), len(groups)))


@step
def length_of(pieces: Pieces, row: int) -> int:
    return pieces[row, 0] & 0xFF


@step
def base_at(pieces: Pieces, row: int, i: int) -> int:
    return pieces[row, 1 + (i >> 5)] >> 2 * (i & 31) & 3


@routine
def write_piece(pieces: Pieces, row: int, group: int, tag: int, bases: Bytes) -> None:
    """Store bases, which are given as numbers."""
    pieces[row, 0], pieces[row, ROW_WORDS - 1] = group << GROUP_SHIFT | len(bases), tag
    for word in range(PIECE_BASES // 32):
        packed = 0
        for i in range(32 * word, min(32 * word + 32, len(bases))):
            packed |= signed(bases[i]) << 2 * (i & 31)
        pieces[row, 1 + word] = packed


@step
def kmer_size(bases: int, margin: int, most: int) -> int:
    """The least k at which there are `margin` possible k-mers for each base: 4^k >= bases x margin."""
    k = 7
    while k < most and 1 << 2 * k < bases * margin:
        k += 1
    return k
