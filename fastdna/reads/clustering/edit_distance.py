"""Edit distances between many pairs of sequences, LANES pairs at a time.

This is the bit-vector algorithm of Myers (1999) in Hyyrö's diagonal band (2003). The band is 32 cells high and follows
the line from corner to corner. A distance is never too low, and is exact unless the best alignment leaves the band.
"""

from typing import Any, NamedTuple

import numpy as np

from fastdna.kernels.floats import LANES, load, store
from fastdna.kernels.intrinsics import equal_mask, load_clipped, popcount, reverse_bits
from fastdna.kernels.jit import Array, Bytes, frozen, kernel, routine, step
from fastdna.kernels.myers import differences
from fastdna.kernels.sequences import Sequences
from fastdna.kernels.vectors import Vector

WORD = 32
"""Bases in a word, and cells in the band."""
_HALF = WORD // 2
_ALL = (1 << WORD) - 1
_PLUS, _MINUS, _SCORE, _TEXT, _BAND, _BELOW = 0, 1, 2, 3, 5, 7  # rows of a tile; the last three have two planes each


class Packed(NamedTuple):
    """Sequences as two bit planes, in both orientations. Side 2 i is row i, and side 2 i + 1 its reverse complement.

    A word holds 32 bases: bit 1 of each letter in its low half, and bit 2 in its high half. So A is 0, as is all that
    lies outside a sequence, and any letter but ACGTU counts as some base.
    """

    words: Array
    starts: Array
    """Of each row: its words, a word of zeros, those of the other side, and a word of zeros."""
    lengths: Array

    @classmethod
    def of(cls, sequences: Sequences) -> "Packed":
        sizes = 2 * ((sequences.lengths + WORD - 1) // WORD + 1)
        words, starts = np.zeros(1 + int(sizes.sum()), np.uint64), frozen(1 + np.cumsum(sizes) - sizes)
        _pack(sequences.data, sequences.starts, sequences.lengths, starts, words)
        return cls(frozen(words), starts, sequences.lengths)

    def distances(self, sides: Array, other_sides: Array) -> Array:
        result = np.empty(len(sides), np.int64)
        tile, places = np.empty((_BELOW + 2, LANES), np.uint32), np.empty((5, LANES), np.int64)
        _distances(self, frozen(sides, np.int64), frozen(other_sides, np.int64), tile, places, result)
        return result


@step
def locate(packed: Packed, side: int) -> tuple[int, int]:
    """The first word of a side, and its length in bases."""
    row = np.uint64(side >> 1)
    length = packed.lengths[row]
    return packed.starts[row] + (side & 1) * ((length + 2 * WORD - 1) >> 5), length


@step
def planes_at(words: Array, start: int, length: int, place: int) -> tuple[Any, Any]:
    """The low and the high plane of the 32 bases from `place`, which may lie anywhere."""
    if not -WORD < place < length:
        return 0, 0
    index = start + (place >> 5)
    this, following = np.int64(words[np.uint64(index)]), np.int64(words[np.uint64(index + 1)])
    low, high = this & _ALL | following << WORD, this >> WORD & _ALL | following & ~_ALL
    return low >> (place & 31) & _ALL, high >> (place & 31) & _ALL


@kernel
def _pack(data: Bytes, data_starts: Array, lengths: Array, starts: Array, words: Array) -> None:
    for row in range(len(lengths)):
        start, length = starts[row], lengths[row]
        count = (length + WORD - 1) >> 5
        for word in range(count):
            letters = load_clipped(data, data_starts[row] + WORD * word)
            inside = (1 << min(length - WORD * word, WORD)) - 1
            low, high = np.int64(equal_mask(letters & 2, 2)), np.int64(equal_mask(letters & 4, 4))
            words[start + word] = low & inside | (high & inside) << WORD
        for word in range(count):
            low, high = planes_at(words, start, length, length - WORD * (word + 1))
            inside = (1 << min(length - WORD * word, WORD)) - 1
            words[start + count + 1 + word] = reverse_bits(low << WORD | high) ^ inside << WORD


@kernel
def _distances(packed: Packed, texts: Array, patterns: Array, tile: Array, places: Array, result: Array) -> None:
    """A common prefix or suffix changes no distance. So with A all around, every lane can run for as long as any."""
    text_starts, text_lengths, pattern_starts, pattern_lengths, slants = (
        places[0], places[1], places[2], places[3], places[4],
    )  # fmt: skip
    for first in range(0, len(texts), LANES):
        lanes, longest = min(LANES, len(texts) - first), 1
        for lane in range(lanes):
            text_starts[lane], text_lengths[lane] = locate(packed, texts[first + lane])
            pattern_starts[lane], pattern_lengths[lane] = locate(packed, patterns[first + lane])
            longest = max(longest, text_lengths[lane])
            tile[_PLUS, lane], tile[_MINUS, lane], tile[_SCORE, lane] = _ALL << _HALF, _ALL >> _HALF, _HALF  # |i|
            slants[lane] = 0
        for column in range(0, longest, WORD):
            for lane in range(lanes):
                n, m = text_lengths[lane], pattern_lengths[lane]
                slant = m - n if column + _HALF >= n else int((m - n) * (column + _HALF) / n)
                _slide(tile, lane, slant - slants[lane])
                slants[lane], top, start = slant, column + slant - _HALF, pattern_starts[lane]
                tile[_TEXT, lane], tile[_TEXT + 1, lane] = planes_at(packed.words, text_starts[lane], n, column)
                tile[_BAND, lane], tile[_BAND + 1, lane] = planes_at(packed.words, start, m, top)
                tile[_BELOW, lane], tile[_BELOW + 1, lane] = planes_at(packed.words, start, m, top + WORD)
            _advance(tile)
        for lane in range(lanes):
            _slide(tile, lane, pattern_lengths[lane] - text_lengths[lane] - slants[lane] + _HALF)
            result[first + lane] = tile[_SCORE, lane]


@routine
def _slide(tile: Array, lane: int, rows: int) -> None:
    """Move a band down, or up. Each cell that enters it costs one more than its neighbour."""
    plus, minus, count = np.int64(tile[_PLUS, lane]), np.int64(tile[_MINUS, lane]), min(abs(rows), WORD)
    ones = (1 << count) - 1
    if rows > 0:
        tile[_SCORE, lane] += popcount(plus & ones) - popcount(minus & ones) + rows - count
        tile[_PLUS, lane], tile[_MINUS, lane] = (plus | ones << WORD) >> count, minus >> count
    else:
        tile[_SCORE, lane] -= rows
        tile[_PLUS, lane], tile[_MINUS, lane] = plus << count, minus << count | ones


@step
def _advance(tile: Array) -> None:
    """32 columns. `plus` and `minus` mark the vertical differences of +1 and -1, and `score` is the cell above them."""
    plus, minus, score = load(tile, _PLUS * LANES), load(tile, _MINUS * LANES), load(tile, _SCORE * LANES)
    for column in range(WORD):
        equal = ~(_unequal(tile, 0, column) | _unequal(tile, 1, column))
        same, more, less = differences(equal, plus, minus)
        plus, minus = less | ~(same >> 1 | more), same >> 1 & more
        score += ~same & 1
    store(tile, _PLUS * LANES, plus)
    store(tile, _MINUS * LANES, minus)
    store(tile, _SCORE * LANES, score)


@step
def _unequal(tile: Array, plane: int, column: int) -> Vector:
    """Where the band differs from the column's base, in one plane."""
    band = load(tile, (_BAND + plane) * LANES) >> column | load(tile, (_BELOW + plane) * LANES) << 1 << 31 - column
    return band ^ -(load(tile, (_TEXT + plane) * LANES) >> column & 1)
