"""What the bit-plane codes share: calling their kernels, and deciding whether a read was corrected.

A decoder's repair is only a guess. A read succeeds if the guess is a word that the encoder writes, which each code
tests, and if one edit of that word gives the read, which `report` tests for all of them.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from fastdna.codes.base import Code
from fastdna.codes.results import Decoded, Status
from fastdna.kernels.intrinsics import leading_zeros, trailing_zeros
from fastdna.kernels.jit import Array, Bytes, frozen, step
from fastdna.kernels.lanes import Lanes, lanes
from fastdna.kernels.moves import plan_moves
from fastdna.kernels.planes import NOWHERE, aligned_at_end, nth
from fastdna.kernels.sequences import Sequences
from fastdna.kernels.tiles import Reads, Shape, Tile, allocate_tile, last_bytes, store_messages, store_numbers
from fastdna.kernels.vectors import maximum, top_bits, where

CLEAN, SUBSTITUTION, DELETION, INSERTION, FAILED = map(int, Status)

Results = tuple[Bytes, Bytes, Array]
"""The messages, status and position of `Decoded`."""


def ceil_log2(value: int) -> int:
    return (value - 1).bit_length()


def data_positions(length: int, limit: int, *other_checks: int) -> Array:
    """The places, from 0, that are left by checks at the powers of two below `limit` and at `other_checks`, from 1."""
    checks = [*(1 << j for j in range(ceil_log2(limit))), *other_checks]
    return np.delete(np.arange(length), np.array(checks) - 1)


def decoder_rows(reads: Sequences, result: Decoded) -> tuple[Reads, Results]:
    """The first two arguments of every decoding kernel."""
    return (reads.data, reads.starts, reads.lengths), (result.messages, result.status, result.position)


def _refrozen(value: Any) -> Any:
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(_refrozen, value))
    return frozen(value) if isinstance(value, np.ndarray) else value


class TiledCode(Code):
    """A code whose kernels work on tiles. Each kernel takes its rows, a tile's memory, the `Shape` and `_settings`."""

    _encoder: Callable[..., None]
    _decoder: Callable[..., None]
    _settings: tuple[Any, ...]
    _spare_words = 0

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Unpickled tables are writable, and kernels would be compiled a second time for them."""
        vars(self).update({name: _refrozen(value) if name[0] == "_" else value for name, value in state.items()})

    def _lay_out(self, n: int, planes: int, message_bits: int, reach: int = 1) -> None:
        self.n, self.q, self.message_bits = n, 1 << planes, message_bits
        self._shape = Shape.of(n, planes, dna=self.dna, reach=reach)

    def _plan_message(self, positions: Array, words: int, first_bit: int = 0) -> None:
        """Plan the moves of the message, from `first_bit` on, to these positions in a plane of `words`, and back."""
        bits = first_bit + np.arange(len(positions))
        self._place = plan_moves(bits, positions, words)
        self._extract = plan_moves(positions, bits, (first_bit + len(positions) + 31) // 32)

    def _encode_rows(self, messages: Bytes, strands: Bytes) -> int | None:
        encoder, memory, *settings = self._encoding_kernel(len(messages))
        encoder(messages, strands, memory, *settings)
        return last_bytes(memory)

    def _decode_rows(self, reads: Sequences, result: Decoded) -> None:
        decoder, *settings = self._decoding_kernel(len(reads))
        decoder(*decoder_rows(reads, result), *settings)

    def _encoding_kernel(self, rows: int) -> tuple[Any, ...]:
        memory = allocate_tile(self._shape, self._spare_words)
        return self._encoder, memory, self._shape, self._place, *self._settings

    def _decoding_kernel(self, rows: int) -> tuple[Any, ...]:
        memory = allocate_tile(self._shape, self._spare_words)
        return self._decoder, memory, self._shape, self._extract, *self._settings


@step
def _all_as_read(tile: Tile, shape: Shape, excess: Lanes) -> bool:
    """Whether every codeword of the tile equals its read."""
    if top_bits(excess != 0):
        return False
    difference = lanes(0)
    for w in range(len(tile.word)):
        difference |= tile.word[w] ^ tile.read[w]
    for w in range(shape.words):
        difference |= tile.invalid[w]
    return not top_bits(difference != 0)


@step
def _agreement(tile: Tile, shape: Shape, excess: Lanes) -> tuple[Lanes, Lanes]:
    """Where each codeword stops agreeing with its read's start, and from where on it agrees with its read's end."""
    head, head_word, tail, tail_word = lanes(NOWHERE), lanes(0), lanes(32), lanes(0)
    for w in range(shape.words):
        from_start, from_end = tile.invalid[w], aligned_at_end(tile.invalid, w, excess, shape.reach)
        for k in range(shape.planes):
            read, word = nth(tile.read, k, shape.words), tile.word[k * shape.words + w]
            from_start |= word ^ read[w]
            from_end |= word ^ aligned_at_end(read, w, excess, shape.reach)
        head, head_word = where(head_word == 0, 32 * w, head), where(head_word == 0, from_start, head_word)
        tail, tail_word = where(from_end == 0, tail, 32 * w + 32), where(from_end == 0, tail_word, from_end)
    return head + trailing_zeros(head_word), tail - leading_zeros(tail_word)


@step
def report(
    tile: Tile, shape: Shape, excess: Lanes, valid: Lanes, substitutions: bool, results: Results, first: int
) -> None:
    """Write the results of the lanes whose `tile.word` is `valid` and within one edit of the read. The rest fail."""
    if _all_as_read(tile, shape, excess):
        head, tail = lanes(NOWHERE), lanes(0)
    else:
        head, tail = _agreement(tile, shape, excess)
    # The leftmost edit ends where the agreement with the read's end begins. All before it must agree too.
    position = where(excess == 0, tail - 1, maximum(where(excess < 0, tail + excess, tail), 0))
    same_length = where(tail == 0, CLEAN, SUBSTITUTION if substitutions else FAILED)
    indel = where(excess == -shape.reach, DELETION, where(excess == shape.reach, INSERTION, FAILED))
    status = where(valid & (position <= head), where(excess == 0, same_length, indel), FAILED)

    messages, statuses, positions = results
    store_messages(tile, status != FAILED, messages, first)
    store_numbers(tile, status, statuses, first)
    store_numbers(tile, position | (status == FAILED), positions, first)
