"""Steps on words held one symbol per byte, for the codes that add and compare symbols instead of bits.

Words live in `scratch_words`, whose slack lets a step run a whole vector past the end. Indices start at 0, and
syndromes weigh from 1. Signature bit i tells whether symbol i is at least symbol i - 1, and weighs i.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from fastdna.codes.results import Status
from fastdna.kernels.intrinsics import (
    VECTOR_BYTES,
    equal_mask,
    load_clipped,
    load_u64,
    load_vector,
    popcount,
    store_vector,
    trailing_zeros,
)
from fastdna.kernels.jit import Bytes, routine, step
from fastdna.kernels.vectors import top_bits

CLEAN, SUBSTITUTION, DELETION, INSERTION, FAILED = (status.value for status in Status)
widen: Callable[[Any], Any] = np.int64
EACH_BYTE = 0x0101010101010101


def scratch_words(count: int, n: int) -> Bytes:
    """Room for `count` words of up to n + 1 symbols."""
    return np.zeros((count, n + 1 + 2 * VECTOR_BYTES), np.uint8)


@step
def copy_symbols(source: Bytes, start: int, target: Bytes, target_start: int, count: int) -> None:
    for i in range(0, count, VECTOR_BYTES):
        store_vector(target, target_start + i, load_clipped(source, start + i))


@step
def running_sums(word: Bytes, start: int) -> int:
    """Eight bytes, of which byte j is the sum of word[start : start + j + 1]. The symbols must be below 16."""
    return widen(load_u64(word, start)) * EACH_BYTE


@step
def add_bits(sums: tuple[int, int], bits: int, offset: int, length: int) -> tuple[int, int]:
    """Add to a (weight, syndrome) the 64 bits of a word from `offset`, except any past its `length`."""
    bits &= ~(-2 << min(length - offset - 1, 63))
    weight = popcount(bits)
    syndrome = (offset + 1) * weight
    for power, places in enumerate(_PLACES):
        syndrome += popcount(bits & places) << power
    return sums[0] + weight, sums[1] + syndrome


_PLACES = tuple(~sum(1 << i for i in range(64) if not i >> power & 1) for power in range(6))
"""For each power of two, the bits of an int64 whose index holds that power."""


@step
def joined_bits(first: Bytes, second: Bytes) -> int:
    """The top bits of two vectors in a row."""
    return widen(top_bits(first)) | widen(top_bits(second)) << VECTOR_BYTES


@step
def signature_sums(word: Bytes, length: int) -> tuple[int, int]:
    """The weight and the syndrome of the signature."""
    sums = 0, 0
    for i in range(0, length - 1, 64):
        first = load_vector(word, i + 1) >= load_vector(word, i)
        second = load_vector(word, i + 33) >= load_vector(word, i + 32)
        sums = add_bits(sums, joined_bits(first, second), i, length - 1)
    return sums


@step
def signature_change(read: Bytes, length: int, grown: int, place: int, symbol: int, later: int) -> tuple[int, int]:
    """How the signature's (weight, syndrome) changes when an indel is undone at `place`.

    If the read has `grown` by 1, its `symbol` there goes; if by -1, `symbol` is put there. `later` is the weight of
    the read's signature bits after `place`: they all move by one.
    """
    after = place + (grown > 0)
    left = widen(place > 0 and symbol >= read[place - 1])
    right = widen(after < length and read[after] >= symbol)
    joined = widen(place > 0 and after < length and read[after] >= read[place - 1])
    moved = later - right if grown > 0 else later
    return -grown * (left + right - joined), -grown * (place * (left - joined) + (place + 1) * right + moved)


@step
def undo_indel(read: Bytes, length: int, grown: int, place: int, symbol: int, word: Bytes) -> None:
    copy_symbols(read, 0, word, 0, length)
    word[place] = symbol
    after = place + (grown > 0)
    copy_symbols(read, after, word, after - grown, length - after)


@step
def _agreement(first: Bytes, i: int, second: Bytes, j: int, count: int) -> int:
    """For how many of `count` symbols first[i:] and second[j:] agree."""
    for offset in range(0, count, VECTOR_BYTES):
        same = trailing_zeros(~equal_mask(load_vector(first, i + offset), load_vector(second, j + offset)))
        if same < VECTOR_BYTES:
            return min(offset + same, count)
    return count


@routine
def edit_between(word: Bytes, n: int, received: Bytes, length: int) -> tuple[int, int]:
    """The status and leftmost position of the one edit that turns `word` into `received`, of length n - 1 to n + 1."""
    place = _agreement(word, 0, received, 0, min(n, length))
    if place == n == length:
        return CLEAN, -1
    i, j = place + (length <= n), place + (length >= n)
    if _agreement(word, i, received, j, n - i) < n - i:
        return FAILED, -1
    if length == n:
        return SUBSTITUTION, place
    symbol = word[place] if length < n else received[place]
    while place > 0 and word[place - 1] == symbol:
        place -= 1
    return (DELETION if length < n else INSERTION), place
