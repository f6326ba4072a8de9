"""Encoder B (section IV-B): one edit, for log n + O(log log n) bits.

    payload | r r | R1 | R2 | R3 | R4

The checks of `edit_b_planes` follow the payload in base 4. The marker r differs from the payload's last symbol, so a
read shows on which side of it the edit fell.
"""

from bisect import bisect_left
from typing import Any, NamedTuple

import numpy as np

from fastdna.codes.additive_checks import SYMBOL, SYMBOL_BEFORE, place_values, positions
from fastdna.codes.base import Code
from fastdna.codes.edit_b_checks import MIN_LENGTH
from fastdna.codes.edit_b_planes import Checks, checks_of, has_bad_window, repair
from fastdna.codes.results import Decoded
from fastdna.codes.signature_planes import symbol_at
from fastdna.codes.sum_balancer import MESSAGE, balance, smallest_window, unbalance
from fastdna.codes.tiled import FAILED, Results, decoder_rows, report
from fastdna.hmm.checks import AdditiveCheck
from fastdna.kernels.interleave import deinterleave, interleave
from fastdna.kernels.jit import Array, Bytes, frozen, kernel, routine, step
from fastdna.kernels.lanes import LANES, Lanes, Plane, lanes, section
from fastdna.kernels.planes import MAX_CODE_LENGTH, below, bits_at, nth, placed
from fastdna.kernels.sequences import Sequences
from fastdna.kernels.tiles import (
    Reads,
    Shape,
    allocate_tile,
    last_bytes,
    load_messages,
    load_reads,
    open_tile,
    store_numbers,
    store_strands,
)
from fastdna.kernels.vectors import where
from fastdna.validation import checked_integer

_MODES = ("plain", "balanced", "printed")
_SYMBOLS_OF_BYTE = (np.arange(256)[:, None] >> np.array([6, 4, 2, 0]) & 3).astype(np.uint8).view(np.uint32).reshape(256)


class _Shape(NamedTuple):
    n: int
    message: int
    payload: int
    """The payload's length in symbols: the message's, plus one in the balanced modes."""
    window: int
    """k. It constrains nothing where it exceeds the payload, as it does in plain mode."""
    period: int
    r1_symbols: int
    r2_symbols: int


class EditBCode(Code):
    """Corrects one edit. Its `mode` chooses how the payload is balanced, and so the modulus P of R2.

    - `plain`: not at all, and P is the payload's length. The shortest up to about 16,000 nt.
    - `balanced`: in windows of the smallest k that the balancer can manage, and P = 4k.
    - `printed`: as in the paper, k = ceil(72 log n) and P = 20k.

    >>> [EditBCode(150, mode=mode).message_bits for mode in ("plain", "balanced", "printed")]
    [272, 268, 264]
    """

    name = "edit-b"
    corrects = "one insertion, deletion or substitution"
    dna = True
    q = 4

    def __init__(self, n: int, *, mode: str = "plain") -> None:
        if mode not in _MODES:
            raise ValueError(f"mode must be one of {', '.join(_MODES)}, not {mode!r}")
        self.mode = mode
        self.n = checked_integer("n", n, _shape(MIN_LENGTH, mode).n, MAX_CODE_LENGTH)
        payload = bisect_left(range(self.n), self.n, MIN_LENGTH, key=lambda length: _shape(length, mode).n)
        self._shape = _shape(payload, mode)
        if self._shape.n != self.n:
            raise ValueError(
                f"n must be a length that {self.name} has in {mode} mode, not {self.n}, where a check grows by a "
                f"symbol; the nearest are {_shape(payload - 1, mode).n} and {self._shape.n}"
            )
        self.message_bits = 2 * self._shape.message
        self._tile = Shape.of(self.n, 2, dna=True, reach=1)

    @property
    def parameters(self) -> dict[str, Any]:
        return {"mode": self.mode}

    def _encode_rows(self, messages: Bytes, strands: Bytes) -> int:
        """A message and a 0 are their own balanced payload, unless they hold a bad window."""
        encoder, symbols, unbalanced, memory, *shapes = self._encoding_kernel(len(messages))
        encoder(messages, strands, symbols, unbalanced, memory, *shapes)
        if len(rows := np.flatnonzero(unbalanced)):
            payloads = frozen(_packed(balance(_symbols(messages[rows], self._shape.message), self._shape.window)))
            rewritten = np.empty((len(rows), self.n), np.uint8)
            encoder(payloads, rewritten, self._shape.payload, unbalanced[rows], self._memory(), *shapes)
            strands[rows] = rewritten
        return last_bytes(memory)

    def _memory(self) -> Array:
        return allocate_tile(self._tile, 3 * self._tile.words)

    @property
    def _has_whole_kernels(self) -> bool:
        return self._is_built_in and self.mode == "plain"

    def _encoding_kernel(self, rows: int) -> tuple[Any, ...]:
        return _encode, self._shape.message, np.empty(rows, np.uint8), self._memory(), self._tile, self._shape

    def _decoding_kernel(self, rows: int) -> tuple[Any, ...]:
        """It leaves the rare message that had to be balanced as it stands in the strand."""
        return _decode, np.empty(rows, np.uint8), self._memory(), self._tile, self._shape

    def _decode_rows(self, reads: Sequences, result: Decoded) -> None:
        decoder, endings, *settings = self._decoding_kernel(len(reads))
        decoder(*decoder_rows(reads, result), endings, *settings)
        if len(rows := np.flatnonzero(endings != MESSAGE)):
            rows = rows[result.status[rows] != FAILED]
            payloads = np.column_stack([_symbols(result.messages[rows], self._shape.message), endings[rows]])
            messages, ok = unbalance(payloads, self._shape.window)
            result.messages[rows] = _packed(messages * ok[:, None])
            result.status[rows[~ok]], result.position[rows[~ok]] = FAILED, -1

    def _additive_checks(self) -> list[AdditiveCheck]:
        """Each of R1 to R4 is a sum over the payload, less the number that the strand spells out for it."""
        shape, i = self._shape, positions(self.n)
        payload, ends = i <= shape.payload, shape.payload + np.cumsum([2, shape.r1_symbols, shape.r2_symbols, 1, 2])
        r1, r2, r3, r4 = (place_values(self.n, np.arange(*ends[k : k + 2]), 4) * SYMBOL for k in range(4))
        signature = (payload & (i > 1)) * (SYMBOL >= SYMBOL_BEFORE).astype(int)
        wrong_markers = (i == shape.payload + 1) * ((SYMBOL_BEFORE == 0) != SYMBOL)
        wrong_markers = wrong_markers + (i == shape.payload + 2) * (SYMBOL_BEFORE != SYMBOL).astype(int)
        return [
            AdditiveCheck(payload * i * SYMBOL - r1, 4 * shape.payload + 1, 0),
            AdditiveCheck((i - 1) * signature - r2, shape.period, 0),
            AdditiveCheck(signature - r3, 2, 0).combined(AdditiveCheck(payload * SYMBOL - r4, 7, 0)),
            AdditiveCheck(wrong_markers, 3, 0),
        ]


def _shape(payload: int, mode: str) -> _Shape:
    if mode == "plain":
        window, period = payload + 1, payload
    elif mode == "balanced":
        window = smallest_window(payload)
        period = 4 * window
    else:
        window = (payload**72 - 1).bit_length()
        period = 20 * window
    r1_symbols, r2_symbols = (((modulus - 1).bit_length() + 1) // 2 for modulus in (4 * payload + 1, period))
    n = payload + 2 + r1_symbols + r2_symbols + 1 + 2
    return _Shape(n, payload - (mode != "plain"), payload, window, period, r1_symbols, r2_symbols)


def _symbols(packed: Bytes, length: int) -> Bytes:
    return _SYMBOLS_OF_BYTE[packed].view(np.uint8)[:, :length]


def _packed(symbols: Bytes) -> Bytes:
    fours = np.zeros((len(symbols), -(-symbols.shape[1] // 4)), "<u4")
    fours.view(np.uint8)[:, : symbols.shape[1]] = symbols
    return (fours * np.uint32(0x40100401) >> 24).astype(np.uint8)  # the top byte gathers them, first one highest


@step
def _cut(source: Plane, target: Plane, length: Lanes) -> None:
    """Copy the first `length` symbols of both planes."""
    words = len(target) >> 1
    for w in range(words):
        target[w], target[words + w] = source[w] & below(length, w), source[words + w] & below(length, w)


@step
def _digits(shape: _Shape) -> tuple[int, int, int, int]:
    """The symbols of R1 to R4. With the markers they are fewer than 32, so one word of each plane holds them all."""
    return shape.r1_symbols, shape.r2_symbols, 1, 2


@routine
def _append_checks(word: Plane, shape: _Shape, scratch: Plane) -> None:
    """The planes must be zero past the payload."""
    words, checks, digits = len(scratch), checks_of(word, shape.payload, shape.period, scratch), _digits(shape)
    upper, lower, place = lanes(0), (symbol_at(word, words, shape.payload - 1) == 0) & 3, 2  # the markers
    for check in range(4):
        for digit in range(digits[check] - 1, -1, -1):
            upper |= (checks[check] >> 2 * digit + 1 & 1) << place
            lower |= (checks[check] >> 2 * digit & 1) << place
            place += 1
    for w in range(shape.payload >> 5, words):
        word[w] |= placed(upper, lanes(shape.payload), w)
        word[words + w] |= placed(lower, lanes(shape.payload), w)


@step
def _number(upper: Lanes, lower: Lanes, start: int, digits: int) -> Lanes:
    value = lanes(0)
    for place in range(start, start + digits):
        value = value << 2 | (upper >> place & 1) << 1 | lower >> place & 1
    return value


@step
def _stored_checks(read: Plane, excess: Lanes, shape: _Shape) -> Checks:
    """The checks as the read's end has them."""
    start, words = shape.payload + 2 + excess, len(read) >> 1
    upper, lower = bits_at(nth(read, 0, words), start), bits_at(nth(read, 1, words), start)
    r1, r2, r3, r4 = _digits(shape)
    return (
        _number(upper, lower, 0, r1),
        _number(upper, lower, r1, r2),
        _number(upper, lower, r1 + r2, r3),
        _number(upper, lower, r1 + r2 + r3, r4),
    )


@step
def _payload_is_whole(read: Plane, excess: Lanes, payload: int) -> Lanes:
    """Whether the markers show that the edit came after the payload. If not, it left the checks whole."""
    words = len(read) >> 1
    last, marker, second = (
        symbol_at(read, words, payload - 1),
        symbol_at(read, words, payload),
        symbol_at(read, words, payload + 1),
    )
    return where(excess < 0, last != marker, (marker == second) == (excess > 0))


@kernel
def _encode(
    payloads: Bytes, strands: Bytes, symbols: int, unbalanced: Bytes, memory: Array, tile_shape: Shape, shape: _Shape
) -> None:
    """Each row of `payloads` has so many `symbols`. If that is one short, the 0 that follows them is MESSAGE."""
    tile = open_tile(memory, tile_shape)
    for first in range(0, len(payloads), LANES):
        load_messages(tile, payloads, first)
        deinterleave(tile.message, tile.word)
        _cut(tile.word, tile.word, lanes(symbols))
        store_numbers(tile, has_bad_window(tile.word, shape.payload, shape.window), unbalanced, first)
        _append_checks(tile.word, shape, section(tile.spare, 0, tile_shape.words))
        store_strands(tile, tile_shape, strands, first)


@kernel
def _decode(reads: Reads, results: Results, endings: Bytes, memory: Array, tile_shape: Shape, shape: _Shape) -> None:
    """`endings` gets each payload's last symbol if that is no part of the message, and otherwise MESSAGE."""
    tile, words = open_tile(memory, tile_shape), tile_shape.words
    part, scratch = section(tile.spare, 0, 2 * words), section(tile.spare, 2 * words, words)
    for first in range(0, len(results[0]), LANES):
        excess = load_reads(tile, tile_shape, reads, first)
        needed = ~_payload_is_whole(tile.read, excess, shape.payload) & (excess >= -1) & (excess <= 1)
        _cut(tile.read, part, shape.payload + (excess & needed))
        checks = _stored_checks(tile.read, excess, shape)
        repair(part, excess & needed, shape.payload, shape.period, checks, needed, tile.word, scratch)

        balanced = ~has_bad_window(tile.word, shape.payload, shape.window)
        store_numbers(tile, symbol_at(tile.word, words, shape.message), endings, first)
        _cut(tile.word, part, lanes(shape.message))
        interleave(part, tile.message)
        _append_checks(tile.word, shape, scratch)
        report(tile, tile_shape, excess, balanced, True, results, first)
