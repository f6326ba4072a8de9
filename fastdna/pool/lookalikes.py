"""Primer look-alikes: stretches of a sequence that lie within a few edits of a primer, on either strand."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fastdna.kernels.intrinsics import popcount
from fastdna.kernels.jit import Array, frozen, kernel, step
from fastdna.kernels.lanes import LANES, Lanes, Plane, lanes
from fastdna.kernels.myers import next_column
from fastdna.kernels.planes import nth
from fastdna.kernels.sequences import Sequences, reverse_complement
from fastdna.kernels.tiles import Reads, Shape, allocate_tile, load_reads, open_tile, store_numbers
from fastdna.kernels.vectors import minimum, top_bits

MAX_EDITS = 4
"""A stretch within this many edits of a primer is a look-alike."""
MIN_PRIMER_LENGTH = 8
"""Anything shorter occurs in most inserts by chance, and is not searched for."""
_WORD_BITS = 32
_UNUSED, _LENGTH, _LIMIT = 4, 5, 6  # places in a pattern, after its four planes

Column = tuple[Lanes, Lanes, Lanes, Lanes]


class Lookalikes(NamedTuple):
    in_row: Array
    """Whether each row holds a look-alike of any primer."""
    rows_within: Array
    """int64[primer, d]: the rows with a stretch within d edits of it."""


class PrimerSearch:
    """Searches for several primers at once. Of a primer longer than 32 nt, the first 32 are searched for."""

    def __init__(self, primers: Sequence[str], max_edits: int = MAX_EDITS) -> None:
        self.max_edits = max_edits
        table = np.array([_pattern(primer[:_WORD_BITS], max_edits) for primer in primers], np.int64)
        self._patterns = frozen(table.reshape(-1, _LIMIT + 1).astype(np.int32))

    def search(self, rows: Sequences) -> Lookalikes:
        """The rows are upper-case DNA, all of one length."""
        length = int(rows.lengths[0]) if len(rows) else 0
        shape = Shape.of(length, 2, dna=True, reach=0)
        in_row, counts = np.empty(len(rows), np.uint8), np.zeros((len(self._patterns), self.max_edits + 1), np.int64)
        reads = rows.data, rows.starts, rows.lengths
        _search(reads, shape, self._patterns, allocate_tile(shape, 2 * length), in_row, counts)
        return Lookalikes(in_row.view(np.bool_), counts)


def edit_limit(primer_length: int, max_edits: int = MAX_EDITS) -> int:
    """Four edits from 16 nt up, and fewer below, where nearly every insert would hold a look-alike."""
    return min(max_edits, (primer_length - MIN_PRIMER_LENGTH) // 2)


@lru_cache(maxsize=4096)  # the pools of a library all search for the same primers
def _pattern(primer: str, max_edits: int) -> tuple[int, ...]:
    """Each strand's two bit planes at the top of a word, the unused bits below, the length and the limit."""
    padding = _WORD_BITS - len(primer)
    planes = (
        sum((base in ones) << padding + i for i, base in enumerate(strand))
        for strand in (primer, reverse_complement(primer))
        for ones in ("CG", "TG")
    )
    return *planes, (1 << padding) - 1, len(primer), edit_limit(len(primer), max_edits)


@step
def _spread_bases(plane: Plane, masks: Plane) -> None:
    """masks[j] is all ones where bit j of the plane is set."""
    for j in range(len(masks)):
        masks[j] = -(plane[j >> 5] >> (j & 31) & 1)


@step
def _next_column(column: Column, upper: Lanes, lower: Lanes, pattern: tuple[Lanes, Lanes, Lanes]) -> Column:
    """The unused low bits match every base, so they stay at distance 0, and the top bit is the pattern's last row."""
    (plus, minus, distance, least), (pattern_upper, pattern_lower, unused) = column, pattern
    equal = ~(upper ^ pattern_upper | lower ^ pattern_lower) | unused
    plus, minus, more, less = next_column(equal, plus, minus)
    distance += (more >> 31) - (less >> 31)
    return plus, minus, distance, minimum(least, distance)


@step
def _least_distance(upper: Plane, lower: Plane, primer: Array) -> Lanes:
    """The least edit distance from either strand of a primer to any stretch. The two searches overlap in the CPU."""
    unused, length = lanes(primer[_UNUSED]), lanes(primer[_LENGTH])
    forward, reverse = (lanes(primer[0]), lanes(primer[1]), unused), (lanes(primer[2]), lanes(primer[3]), unused)
    first = second = ~unused, lanes(0), length, length
    for j in range(len(upper)):
        first = _next_column(first, upper[j], lower[j], forward)
        second = _next_column(second, upper[j], lower[j], reverse)
    return minimum(first[3], second[3])


@kernel
def _search(reads: Reads, shape: Shape, patterns: Array, memory: Array, in_row: Array, counts: Array) -> None:
    tile = open_tile(memory, shape)
    upper, lower = nth(tile.spare, 0, shape.n), nth(tile.spare, 1, shape.n)
    for first in range(0, len(in_row), LANES):
        load_reads(tile, shape, reads, first)
        _spread_bases(nth(tile.read, 0, shape.words), upper)
        _spread_bases(nth(tile.read, 1, shape.words), lower)
        found, filled_lanes = lanes(0), np.uint64((1 << min(LANES, len(in_row) - first)) - 1)
        for number in range(len(patterns)):
            least, limit = _least_distance(upper, lower, patterns[number]), patterns[number, _LIMIT]
            if top_bits(least <= limit):
                found |= least <= limit
                for edits in range(counts.shape[1]):
                    counts[number, edits] += popcount(top_bits(least <= min(edits, limit)) & filled_lanes)
        store_numbers(tile, found & 1, in_row, first)
