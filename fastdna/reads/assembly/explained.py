"""Set aside the pieces that belong to verified strands, so that later searches meet only the rest."""

from typing import NamedTuple

import numpy as np

from fastdna.kernels.alphabet import BASE_NUMBERS, ZERO
from fastdna.kernels.jit import Array, Bytes, frozen, kernel, routine
from fastdna.kernels.kmers import KMER_SHIFT, find, roll, signed, slots_for
from fastdna.kernels.sequences import Sequences
from fastdna.reads.assembly.graph import MAX_K
from fastdna.reads.assembly.pieces import (
    GROUP_SHIFT,
    PIECE_BASES,
    Pieces,
    base_at,
    group_bounds,
    kmer_size,
    length_of,
    lengths_of,
    write_piece,
)

_MARGIN = 1 << 16  # possible k-mers per base of the strands
_MIN_HITS = 6  # one chance k-mer extends to so many once in a thousand times
_MIN_REST = 32  # a stretch this long that matches no strand is more than a few errors or a tail
_SLACK = 4  # kept on each side of it, since a strand's last matching bases may match by chance
_NUMBERS = (1 << KMER_SHIFT) - 1


class Explained(NamedTuple):
    rest: Pieces
    """The pieces of no strand, and without their tags, the long stretches by which the others go beyond theirs."""
    owners: Array
    """For each piece that was given, the row of its strand, or -1."""


def explain(pieces: Pieces, strands: Sequences, groups: Array) -> Explained:
    """Match each piece against the strands of its group. `groups` counts from 0 and ascends, as the pieces do."""
    bounds = group_bounds(pieces)
    strand_bounds = frozen(np.searchsorted(groups, np.arange(len(bounds))))
    bases = frozen(np.diff(np.append(0, np.cumsum(strands.lengths))[strand_bounds]))
    table, scratch = np.empty(slots_for(2 * int(bases.max(initial=0))), np.int64), np.empty(PIECE_BASES, np.uint8)
    rest, owners = pieces.copy(), np.full(len(pieces), -1)
    _explain(rest, bounds, strands.data, strands.starts, strands.lengths, strand_bounds, bases, table, scratch, owners)
    return Explained(rest[lengths_of(rest) > 0], owners)


@routine
def _index(table: Array, data: Bytes, starts: Array, lengths: Array, k: int) -> None:
    """Each k-mer of the strands, above the number of its strand from 1."""
    for slot in range(len(table)):
        table[slot] = 0
    for strand in range(min(len(starts), _NUMBERS)):
        forward = reverse = ZERO
        for i in range(lengths[strand]):
            forward, reverse = roll(forward, reverse, signed(BASE_NUMBERS[data[starts[strand] + i]]), k)
            if i >= k - 1:
                table[find(table, min(forward, reverse))] = min(forward, reverse) << KMER_SHIFT | strand + 1


@routine
def _match(table: Array, pieces: Pieces, row: int, k: int, scratch: Bytes) -> int:
    """The strand that the piece matches, or -1. A piece that matches is cut to its longest stretch that does not."""
    forward = reverse = hits = covered = begin = end = ZERO
    owner, length = -1, length_of(pieces, row)
    for i in range(length):
        scratch[i] = base_at(pieces, row, i)
        forward, reverse = roll(forward, reverse, signed(scratch[i]), k)
        entry = table[find(table, min(forward, reverse))]
        if i >= k - 1 and entry:
            if i + 1 - k - covered > end - begin:
                begin, end = covered, i + 1 - k
            hits, covered = hits + 1, i + 1
            if hits == _MIN_HITS:
                owner = (entry & _NUMBERS) - 1
    if owner >= 0:
        if length - covered > end - begin:
            begin, end = covered, length
        stop = min(length, end + _SLACK) if end - begin >= _MIN_REST else 0
        rest = scratch[max(0, begin - _SLACK) : stop]
        write_piece(pieces, row, pieces[row, 0] >> GROUP_SHIFT, ZERO, rest)
    return owner


@kernel
def _explain(
    pieces: Pieces, bounds: Array, data: Bytes, starts: Array, lengths: Array, strand_bounds: Array, bases: Array,
    slots: Array, scratch: Bytes, owners: Array,
) -> None:  # fmt: skip
    for group in range(len(bases)):
        first, stop = strand_bounds[group], strand_bounds[group + 1]
        if first < stop:
            k, table = kmer_size(bases[group], _MARGIN, MAX_K), slots[: slots_for(2 * bases[group])]
            _index(table, data, starts[first:stop], lengths[first:stop], k)
            for row in range(bounds[group], bounds[group + 1]):
                owner = _match(table, pieces, row, k, scratch)
                if owner >= 0:
                    owners[row] = first + owner
