"""The restricted-sum-balanced encoder: n - 1 symbols to n, with 5k < 4 sum < 7k in every window of k symbols.

The paper only says that sequence replacement can do this. Here a bad window is cut out, and a pointer one symbol
shorter is appended, which holds its place and its rank among the bad windows. The last symbol tells what to undo:

    0   nothing: the message comes before it
    1   a pointer: (symbols that followed the window) * (bad windows) + rank, in the k - 2 digits before it
    2   the whole word was one bad window: it became, reversed, the good window of that rank that starts with 2
"""

from collections.abc import Iterator
from functools import cache, lru_cache
from itertools import count, islice
from math import comb

import numpy as np

from fastdna.codes.symbols import running_sums
from fastdna.kernels.jit import Array, Bytes, kernel, step

_MESSAGE, _POINTER, _WHOLE = range(3)
_SLACK = bytes(8)


@step
def first_bad_window(word: Bytes, length: int, k: int) -> int:
    """The index of the first window of k symbols that breaks 5k < 4 sum < 7k, or -1. Any 8 symbols must follow."""
    if k > length:
        return -1
    least, most = 5 * k // 4 + 1, (7 * k - 1) // 4
    total = running_sums(word, k - k % 8) << 8 >> 8 * (k % 8) & 0xFF
    for block in range(0, k - 7, 8):
        total += running_sums(word, block) >> 56
    for block in range(0, length - k + 1, 8):
        entering, leaving = running_sums(word, block + k), running_sums(word, block)
        if total - (leaving >> 56) < least or total + (entering >> 56) > most:  # else no window here can be bad
            for offset in range(min(8, length - k + 1 - block)):
                change = (entering << 8 >> 8 * offset & 0xFF) - (leaving << 8 >> 8 * offset & 0xFF)
                if not least <= total + change <= most:
                    return block + offset
        total += (entering >> 56) - (leaving >> 56)
    return -1


@kernel
def _first_bad_window(word: Bytes, k: int) -> int:
    return first_bad_window(word, len(word) - len(_SLACK), k)


@cache
def least_window(n: int) -> int:
    """The least k whose pointers fit: (n - k + 1) (bad windows) <= 4^(k-2). Not every larger k does."""
    return next(k for k in count(2) if (n - k + 1) * _bad_windows(k) <= 4 ** (k - 2))


@lru_cache(maxsize=64)  # the rare word tends to come many times: as zeros, or as the reads of one strand
def balance(message: bytes, k: int) -> bytes:
    """The balanced word, one symbol longer, for a message of at least k - 1 symbols."""
    word, settled = bytearray([*message, _MESSAGE]), 0
    while (found := _first_bad_window(np.frombuffer(word[settled:] + _SLACK, np.uint8), k)) >= 0:
        start = settled + found
        rank = _rank(word[start : start + k], k, bad=True)
        if len(word) == k:
            word[:] = _unrank(rank, k, bad=False, prefix=[_WHOLE])[::-1]
            break
        del word[start : start + k]
        pointer = (len(word) - start) * _bad_windows(k) + rank
        word += bytes([*(pointer >> 2 * place & 3 for place in reversed(range(k - 2))), _POINTER])
        settled = max(0, start - k + 1)
    # Repeating the first window to the left adds only rotations of it, which have the same sum.
    missing = len(message) + 1 - len(word)
    return bytes((word[:k] * (missing // k + 1))[-missing:] + word if missing else word)


@lru_cache(maxsize=64)
def unbalance(balanced: bytes, k: int) -> bytes | None:
    """The message that `balance` turns into this word, if there is one."""
    n, word = len(balanced), bytearray(balanced)
    if word[-1] == _WHOLE:
        rank = _rank(word[-k:][::-1], k, bad=False, prefix=1)
        if rank >= _bad_windows(k):
            return None
        word[-k:] = _unrank(rank, k, bad=True, prefix=[])
    while word[-1] == _POINTER and len(word) <= 2 * n - k:
        pointer = 0
        for digit in word[1 - k : -1]:
            pointer = 4 * pointer + digit
        following, rank = divmod(pointer, _bad_windows(k))
        del word[1 - k :]
        if following > len(word):
            return None
        start = len(word) - following
        word[start:start] = _unrank(rank, k, bad=True, prefix=[])
    message = bytes(word[-n:-1])
    return message if balance(message, k) == balanced else None


def _rank(window: bytearray, k: int, bad: bool, prefix: int = 0) -> int:
    """How many bad (or good) windows share the first `prefix` symbols of this one and come before it."""
    completions = _Completions(k, bad)
    rank, total = 0, sum(window[:prefix])
    for read in range(prefix, k):
        for smaller in range(window[read]):
            rank += completions.count(read + 1, total + smaller)
        total += window[read]
    return rank


def _unrank(rank: int, k: int, bad: bool, prefix: list[int]) -> bytes:
    completions = _Completions(k, bad)
    window, total = [*prefix], sum(prefix)
    for read in range(len(prefix), k):
        symbol = 0
        while rank >= (ways := completions.count(read + 1, total + symbol)):
            rank -= ways
            symbol += 1
        window.append(symbol)
        total += symbol
    return bytes(window)


class _Completions:
    """The ways to finish a window so that it is bad, or good."""

    def __init__(self, k: int, bad: bool) -> None:
        self.k, self.bad, self.limit, self.at_most = k, bad, 5 * k // 4, _count_table(k)

    def count(self, read: int, total: int) -> int:
        """A window is bad if its sum, or that of its complement 3 - x, is at most 5k / 4."""
        at_most = self.at_most[self.k - read]
        low, high = self.limit - total, self.limit - (3 * read - total)
        ways = (at_most[low] if low >= 0 else 0) + (at_most[high] if high >= 0 else 0)
        return ways if self.bad else 4 ** (self.k - read) - ways


def _count_rows(limit: int) -> Iterator[Array]:
    """Row r, entry s: the number of words of r symbols whose sum is at most s, exactly."""
    row = np.ones(limit + 1, object)
    while True:
        yield row
        row = row.copy()
        for shift in (1, 2):  # (1 + z)(1 + z^2) = 1 + z + z^2 + z^3
            row[shift:] = row[shift:] + row[:-shift]


@lru_cache(maxsize=2)
def _count_table(k: int) -> list[list[int]]:
    return [row.tolist() for row in islice(_count_rows(5 * k // 4), k)]


@cache
def _bad_windows(k: int) -> int:
    """Twice the words with a sum of at most 5k / 4, by inclusion and exclusion of symbols above 3."""
    limit = 5 * k // 4
    return 2 * sum((-1) ** over * comb(k, over) * comb(limit - 4 * over + k, k) for over in range(limit // 4 + 1))
