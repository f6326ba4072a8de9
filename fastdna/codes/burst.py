"""The code for a burst of exactly b lost or gained nucleotides.

Psi(strand) is written in columns of 2b bits, so a burst is one indel in each of 2b rows. The first row is a
Levenshtein word with short runs. Correcting it finds the burst to within a run, which is all that the other rows
need: they are SVT words.
"""

from typing import Any, NamedTuple

import numpy as np

from fastdna.codes.additive_checks import LOWER_BIT, UPPER_BIT, positions
from fastdna.codes.levenshtein import add_checks, correct, has_encoder_checks, levenshtein_positions
from fastdna.codes.run_length import limit_runs, restore_runs
from fastdna.codes.svt import SVTClass, add_svt_checks, checked_class, correct_svt, svt_positions
from fastdna.codes.tiled import Results, TiledCode, ceil_log2, report
from fastdna.hmm.checks import MAX_CHECKS, AdditiveCheck
from fastdna.kernels.intrinsics import trailing_zeros
from fastdna.kernels.jit import Array, Bytes, kernel, step
from fastdna.kernels.lanes import LANES, Lanes, Plane, lanes, section
from fastdna.kernels.moves import move_bits, plan_moves
from fastdna.kernels.planes import MAX_CODE_LENGTH, nth, words_for
from fastdna.kernels.tiles import Reads, Shape, load_messages, load_reads, open_tile, store_strands
from fastdna.kernels.vectors import maximum, where
from fastdna.validation import checked_integer

_MIN_COLUMNS = 13  # a row must reach its last SVT check, at P = 2 ceil(log N) + 5


class Grid(NamedTuple):
    columns: int
    words: int
    """The words in one row."""
    a: int
    svt: SVTClass
    limited_bits: int
    """The run-length limiter's output, which is the first row's data."""
    pointer_bits: int
    substitutions: int


class Moves(NamedTuple):
    limited_to_row: Array
    row_to_limited: Array
    rows_to_planes: Array
    planes_to_rows: Array


@step
def _workspace(spare: Plane, rows: int, words: int) -> tuple[Plane, Plane, Plane]:
    """The codeword's rows with the limiter's input after them, the read's rows, and three rows of scratch."""
    size = rows * words
    return (
        section(spare, 0, size + words),
        section(spare, size + words, size),
        section(spare, 2 * size + words, 3 * words),
    )


@step
def _erasure(invalid: Plane, otherwise: Lanes) -> Lanes:
    """The place of a byte that is not a base, if there is one."""
    for w in range(len(invalid)):
        otherwise = where(invalid[w] == 0, otherwise, 32 * w + trailing_zeros(invalid[w]))
    return otherwise


@kernel
def _encode(
    messages: Bytes, strands: Bytes, memory: Array, shape: Shape, place: Array, grid: Grid, moves: Moves
) -> None:
    tile, count, words = open_tile(memory, shape), 2 * shape.reach, grid.words
    rows, _, scratch = _workspace(tile.spare, count, words)
    top, unlimited, limited = nth(rows, 0, words), nth(rows, count, words), nth(scratch, 0, words)
    for first in range(0, len(messages), LANES):
        load_messages(tile, messages, first)
        move_bits(tile.message, rows, place)
        limit_runs(unlimited, limited, nth(scratch, 1, words), grid.limited_bits, grid.pointer_bits)
        move_bits(limited, top, moves.limited_to_row)
        add_checks(top, grid.columns, 2 * grid.columns, grid.a)
        for i in range(1, count):
            add_svt_checks(nth(rows, i, words), grid.svt)
        move_bits(rows, tile.word, moves.rows_to_planes)
        store_strands(tile, shape, strands, first)


@kernel
def _decode(
    reads: Reads, results: Results, memory: Array, shape: Shape, extract: Array, grid: Grid, moves: Moves
) -> None:
    tile, count, columns, words = open_tile(memory, shape), 2 * shape.reach, grid.columns, grid.words
    rows, read_rows, scratch = _workspace(tile.spare, count, words)
    top, unlimited = nth(rows, 0, words), nth(rows, count, words)
    limited, again, marks = nth(scratch, 0, words), nth(scratch, 1, words), nth(scratch, 2, words)
    for first in range(0, len(results[0]), LANES):
        excess = load_reads(tile, shape, reads, first)
        in_row = (excess < 0) - (excess > 0)
        move_bits(tile.read, read_rows, moves.planes_to_rows)
        valid, hit = correct(nth(read_rows, 0, words), top, columns, 2 * columns, lanes(grid.a), in_row)
        valid &= has_encoder_checks(top, columns, 2 * columns)
        # A burst that starts partway down a column hits the rows below its start one column earlier than the first.
        start, may_flip = maximum(hit - 1, 0), lanes(0)
        if grid.substitutions:
            hit = where(excess == 0, _erasure(tile.invalid, hit), -1)
            start, may_flip = where(hit < 0, start, hit), hit >= 0
        for i in range(1, count):
            read, row = nth(read_rows, i, words), nth(rows, i, words)
            valid &= correct_svt(read, row, columns, grid.svt, in_row, start, may_flip)[0]
        move_bits(top, limited, moves.row_to_limited)
        for w in range(words):
            limited[w] &= valid  # spares the limiter's slow path the reads that have already failed
        valid &= restore_runs(limited, unlimited, again, marks, grid.limited_bits, grid.pointer_bits)
        move_bits(rows, tile.message, extract)
        move_bits(rows, tile.word, moves.rows_to_planes)
        report(tile, shape, excess, valid, grid.substitutions != 0, results, first)


class GridCode(TiledCode):
    """A code of 2b rows: the first of Levenshtein class `a`, and the others of SVT class (`c`, `d`)."""

    dna = True
    _encoder = staticmethod(_encode)
    _decoder = staticmethod(_decode)

    def __init__(self, n: int, b: int, a: int, c: int, d: int, substitutions: bool) -> None:
        n = checked_integer("n", n, _MIN_COLUMNS * b, MAX_CODE_LENGTH - MAX_CODE_LENGTH % b)
        if n % b:
            raise ValueError(f"n must be a multiple of b = {b}, not {n}; the nearest is {(n + (b - 1) // 2) // b * b}")
        columns = n // b
        self.a = checked_integer("a", a, 0, 2 * columns - 1)
        period, self.c, self.d = svt = checked_class(2 * ceil_log2(columns) + 5, c, d)

        words, top, others = words_for(columns + 1), levenshtein_positions(columns), svt_positions(columns, period)
        row_starts, limited = 32 * words * np.arange(2 * b + 1), np.arange(len(top))
        positions = np.concatenate([row_starts[-1] + limited[:-1], (row_starts[1:-1, None] + others).ravel()])
        self._lay_out(n, 2, len(positions), reach=b)
        self._plan_message(positions, (2 * b + 1) * words)
        self._spare_words = (4 * b + 4) * words

        bit = np.arange(2 * (n + b))  # of Psi(the longest read)
        in_rows = row_starts[bit % (2 * b)] + bit // (2 * b)
        in_planes = 32 * self._shape.words * (bit % 2) + bit // 2
        self._settings = (
            Grid(columns, words, self.a, svt, len(top), ceil_log2(len(top)), int(substitutions)),
            Moves(
                plan_moves(limited, top, words),
                plan_moves(top, limited, words),
                plan_moves(in_rows[: 2 * n], in_planes[: 2 * n], 2 * self._shape.words),
                plan_moves(in_planes, in_rows, 2 * b * words),
            ),
        )

    def _additive_checks(self) -> list[AdditiveCheck]:
        """The first row is a Levenshtein word, and the others are SVT words. Past b = 2, only four rows are used."""
        b = self.parameters.get("b", 1)
        columns = self.n // b
        column, place = np.divmod(positions(self.n) - 1, b)
        first, *others = (
            (place == row // 2) * (LOWER_BIT if row % 2 else UPPER_BIT) for row in range(min(2 * b, MAX_CHECKS))
        )
        return [AdditiveCheck((column + 1) * first, 2 * columns, self.a)] + [
            AdditiveCheck((column + 1) * row, 2 * ceil_log2(columns) + 5, self.c).combined(
                AdditiveCheck(row, 2, self.d)
            )
            for row in others
        ]


class BurstCode(GridCode):
    """Strands of n = bN nucleotides, N >= 13, that survive losing or gaining exactly `b` adjacent ones."""

    name = "burst"
    corrects = "one burst of exactly b insertions or deletions"

    def __init__(self, n: int, *, b: int = 2, a: int = 0, c: int = 0, d: int = 0) -> None:
        self.b = checked_integer("b", b, 1, MAX_CODE_LENGTH // _MIN_COLUMNS)
        super().__init__(n, self.b, a, c, d, substitutions=False)

    @property
    def parameters(self) -> dict[str, Any]:
        return {"b": self.b, "a": self.a, "c": self.c, "d": self.d}
