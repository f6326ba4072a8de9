"""The shifted Varshamov-Tenengolts code: Syn(x) = c (mod P), and a weight of d (mod 2).

It corrects an indel whose place is roughly known. It corrects no substitution, although the paper's table says so.
"""

from typing import Any

import numpy as np

from fastdna.codes.base import result_for
from fastdna.codes.results import Decoded
from fastdna.codes.tiled import Results, TiledCode, data_positions, decoder_rows, report
from fastdna.columns.intake import SequencesLike, as_sequences
from fastdna.kernels.jit import Array, Bytes, frozen, kernel, step
from fastdna.kernels.lanes import LANES, Lanes, Plane, lanes, modulo
from fastdna.kernels.moves import move_bits
from fastdna.kernels.planes import (
    MAX_CODE_LENGTH,
    after_kth,
    checks_below,
    copy_plane,
    flip_bit,
    ones_before,
    splice,
    weight_and_syndrome,
    write_checks,
)
from fastdna.kernels.sequences import Sequences
from fastdna.kernels.threads import run_slices
from fastdna.kernels.tiles import Reads, Shape, load_messages, load_reads, open_tile, store_strands
from fastdna.kernels.vectors import maximum, minimum, top_bits, where
from fastdna.validation import checked_integer

SVTClass = tuple[int, int, int]
"""P, c and d."""


def checked_class(period: int, c: int, d: int) -> SVTClass:
    return period, checked_integer("c", c, 0, period - 1), checked_integer("d", d, 0, 1)


def svt_positions(n: int, period: int) -> Array:
    """Where the encoder puts data: its checks are at 1, 2, 4, ... and P."""
    return data_positions(n, period, period)


@step
def add_svt_checks(word: Plane, svt: SVTClass) -> None:
    period, c, d = svt
    write_checks(word, modulo(c - weight_and_syndrome(word, period)[1], period), period)
    flip_bit(word, period - 1, ones_before(word, lanes(32 * len(word))) ^ d)  # position P adds nothing modulo P


@step
def correct_svt(
    read: Plane, word: Plane, n: int, svt: SVTClass, excess: Lanes, start: Lanes, may_flip: Lanes
) -> tuple[Lanes, Lanes]:
    """Undo the first indel from `start` that restores the class. Return whether `word` is the encoder's, and the place.

    In a read of the right length, where `may_flip` is set, flip the bit at `start` if the parity is wrong.
    """
    period, c, d = svt
    weight, syndrome = weight_and_syndrome(read, period)
    is_one, position = -((weight ^ d) & 1), start
    if top_bits((excess != 0) | may_flip):
        # A 0 accounts for the ones to its right. A 1 accounts for all the others, itself, and the zeros to its left.
        change = where(excess < 0, c - syndrome, syndrome - c)
        wanted = where(is_one, change - weight + (excess < 0), weight - change)
        passed = start - (excess > 0)
        ones = ones_before(read, passed)
        least = where(is_one, passed - ones, ones)
        run = after_kth(read, least + modulo(wanted - least, period), is_one)
        position = where(excess == 0, start, maximum(run, start))
        splice(read, word, n, excess, 1, minimum(position, n), is_one & where(excess == 0, may_flip, excess < 0) & 1)
        weight, syndrome = weight_and_syndrome(word, period)
    else:
        copy_plane(read, word)
    return (syndrome == c) & (weight & 1 == d) & checks_below(word, period), position


@kernel
def _encode(messages: Bytes, strands: Bytes, memory: Array, shape: Shape, place: Array, svt: SVTClass) -> None:
    tile = open_tile(memory, shape)
    for first in range(0, len(messages), LANES):
        load_messages(tile, messages, first)
        move_bits(tile.message, tile.word, place)
        add_svt_checks(tile.word, svt)
        store_strands(tile, shape, strands, first)


@kernel
def _decode(
    reads: Reads, results: Results, memory: Array, shape: Shape, extract: Array, svt: SVTClass, windows: Array
) -> None:
    tile = open_tile(memory, shape)
    for first in range(0, len(results[0]), LANES):
        excess = load_reads(tile, shape, reads, first)
        for lane in range(min(LANES, len(windows) - first)):
            tile.spare[0, lane], tile.spare[1, lane] = windows[first + lane, 0], windows[first + lane, 1]
        start, stop = tile.spare[0], minimum(tile.spare[1], shape.n - (excess > 0))
        valid, position = correct_svt(tile.read, tile.word, shape.n, svt, excess, start, lanes(0))
        valid &= (excess == 0) | (position < stop) & (stop - start <= svt[0] - (excess > 0))
        move_bits(tile.word, tile.message, extract)
        report(tile, shape, excess, valid, False, results, first)


class SVTCode(TiledCode):
    """Binary words of class (`c`, `d`) with the period `P` (default: n). The redundancy is ceil(log P) + 1 bits."""

    name = "svt"
    corrects = "one insertion or deletion within a known window of P places"
    _encoder = staticmethod(_encode)
    _decoder = staticmethod(_decode)
    _spare_words = 2

    def __init__(self, n: int, *, P: int | None = None, c: int = 0, d: int = 0) -> None:
        n = checked_integer("n", n, 2, MAX_CODE_LENGTH)
        self.P, self.c, self.d = checked_class(n if P is None else checked_integer("P", P, 2, n), c, d)
        positions = svt_positions(n, self.P)
        self._lay_out(n, 1, len(positions))
        self._plan_message(positions, self._shape.words)
        self._settings = ((self.P, self.c, self.d),)

    @property
    def parameters(self) -> dict[str, Any]:
        return {"P": self.P, "c": self.c, "d": self.d}

    def decode(
        self,
        reads: SequencesLike,
        lengths: Array | None = None,
        *,
        windows: Array | None = None,
        threads: int | None = None,
        out: Decoded | None = None,
    ) -> Decoded:
        """Correct reads whose indel lies at a position in range(start, stop), given as a row of `windows`.

        A window, once clipped to the word, settles a deletion if it has at most P places, and an insertion if it has at
        most P + 1. Otherwise the read fails. The default is the whole word, which is narrow enough only if P = n.
        """
        batch = as_sequences(reads, "reads", lengths)
        bounds = self._checked_windows(windows, len(batch))
        result = result_for(batch, self.message_bytes, out)
        run_slices(lambda rows: self._decode_within(batch[rows], result[rows], bounds[rows]), len(batch), threads)
        return result if out is None else out

    def _decoding_kernel(self, rows: int) -> tuple[Any, ...]:
        return *super()._decoding_kernel(rows), self._checked_windows(None, rows)

    def _decode_within(self, reads: Sequences, result: Decoded, windows: Array) -> None:
        decoder, *settings = super()._decoding_kernel(len(reads))
        decoder(*decoder_rows(reads, result), *settings, windows)

    def _checked_windows(self, windows: Array | None, rows: int) -> Array:
        bounds = np.broadcast_to([0, self.n + 1], (rows, 2)) if windows is None else np.asarray(windows)
        if bounds.size and bounds.dtype.kind not in "iu":
            raise TypeError(f"windows must be integers, not {bounds.dtype}")
        if bounds.shape != (rows, 2):
            raise ValueError(f"windows must have shape ({rows}, 2), a start and stop for each read, not {bounds.shape}")
        if len(reversed_rows := np.flatnonzero(bounds[:, 0] > bounds[:, 1])):
            row = reversed_rows[0]
            raise ValueError(f"a window must not stop before it starts, but row {row} has {bounds[row].tolist()}")
        return frozen(np.clip(bounds.astype(np.float64), 0, self.n + 1), np.int32)  # any integer type clips as a float
