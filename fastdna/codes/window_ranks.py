"""The bad, or the good, windows of k symbols, numbered from 0 in lexicographic order.

A window is good if 5k < 4 sum < 7k. Ranks run to 4^k, so a number here is an int64 array of limbs, lowest first.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fastdna.kernels.jit import Array, Bytes, kernel, routine, step

LIMB_SYMBOLS = 20
_LIMB_BITS = 2 * LIMB_SYMBOLS  # which leaves room in an int64 for a factor of up to 2^22


class Counts(NamedTuple):
    """Row r holds 4^(k-r) and then, for each sum of a window's first r symbols, the ways to finish it badly.

    The sums s and 3r - s share an entry, since x -> 3 - x keeps a window bad. A row's numbers are wide enough for
    4^(k-r+1), so also for a rank among the windows that share r - 1 symbols.
    """

    k: int
    limbs: Array
    row_starts: Array
    widths: Array


@lru_cache(maxsize=2)
def count_windows(k: int) -> Counts:
    rows = np.arange(k + 1)
    widths = (k - rows + 1) // LIMB_SYMBOLS + 1
    sizes = widths * (3 * rows // 2 + 2)
    counts = Counts(k, np.zeros(sizes.sum(), np.int64), np.cumsum(sizes) - sizes, widths)
    _fill(counts)
    return counts


@step
def _start(counts: Counts, read: int, index: int) -> int:
    return counts.row_starts[read] + index * counts.widths[read]


@step
def _index(read: int, total: int) -> int:
    return 1 + min(total, 3 * read - total)


@step
def _add(number: Array, counts: Counts, read: int, index: int, factor: int) -> int:
    """Add a multiple of an entry, over that entry's limbs. The carry out is negative if the result is."""
    term, carry = counts.limbs[_start(counts, read, index) :], 0
    for limb in range(counts.widths[read]):
        carry += number[limb] + factor * term[limb]
        number[limb] = carry & (1 << _LIMB_BITS) - 1
        carry >>= _LIMB_BITS
    return carry


@step
def add_endings(number: Array, counts: Counts, bad: bool, read: int, total: int, factor: int) -> bool:
    """Add `factor` times the ways to make a bad (or good) window of `read` symbols that sum to `total`.

    Return whether that took the number below zero, in which case adding the same back restores it.
    """
    carry = 0 if bad else _add(number, counts, read, 0, factor)
    return carry + _add(number, counts, read, _index(read, total), factor if bad else -factor) < 0


@kernel
def _fill(counts: Counts) -> None:
    k = counts.k
    for read in range(k, -1, -1):
        counts.limbs[_start(counts, read, 0) + (k - read) // LIMB_SYMBOLS] = 1 << 2 * ((k - read) % LIMB_SYMBOLS)
        for total in range(3 * read // 2 + 1):
            ways = counts.limbs[_start(counts, read, _index(read, total)) :]
            if read == k:
                ways[0] = 4 * total <= 5 * k
            else:
                for symbol in range(4):
                    _add(ways, counts, read + 1, _index(read + 1, total + symbol), 1)


@routine
def rank(window: Bytes, counts: Counts, bad: bool, prefix: int, number: Array) -> None:
    """Set `number` to how many bad (or good) windows share this one's first `prefix` symbols and come before it."""
    for limb in range(len(number)):
        number[limb] = 0
    total = 0
    for read in range(counts.k):
        total += window[read]
    for read in range(counts.k - 1, prefix - 1, -1):
        total -= window[read]
        for smaller in range(window[read]):
            add_endings(number, counts, bad, read + 1, total + smaller, 1)


@routine
def unrank(number: Array, counts: Counts, bad: bool, prefix: int, window: Bytes) -> None:
    """Invert `rank`, using up `number`: fill the window after its first `prefix` symbols."""
    total = 0
    for read in range(counts.k):
        if read >= prefix:
            window[read] = 3
            for symbol in range(3):
                if add_endings(number, counts, bad, read + 1, total + symbol, -1):
                    add_endings(number, counts, bad, read + 1, total + symbol, 1)
                    window[read] = symbol
                    break
        total += window[read]
