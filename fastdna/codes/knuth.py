"""Knuth's balancing: some prefix of a word of even length n, when flipped, leaves n/2 ones."""

from fastdna.kernels.intrinsics import trailing_zeros
from fastdna.kernels.jit import step
from fastdna.kernels.lanes import Lanes, Plane, lanes
from fastdna.kernels.planes import below, ones_before
from fastdna.kernels.vectors import maximum, minimum, where

_EACH_BYTE = 0x01010101


@step
def _pairs_that_reach(word: Lanes, target: Lanes) -> tuple[Lanes, Lanes]:
    """Mark the last bit of each pair at which a word's running gain is at least `target` > 0. Also return its total.

    The four bytes walk side by side, each biased so that its top bit tells when it has arrived.
    """
    pairs = word - (word >> 1 & 0x55555555)
    nibbles = (pairs & 0x33333333) + (pairs >> 2 & 0x33333333)
    ones = nibbles + (nibbles >> 4) & 0x0F0F0F0F
    gained_before = (ones * _EACH_BYTE << 8) - 0x0C080400
    walks, marks = gained_before + (128 - minimum(target, 17)) * _EACH_BYTE, lanes(0)
    for i in range(4):
        walks += (pairs >> 2 * i & 3 * _EACH_BYTE) - _EACH_BYTE
        marks |= (walks >> 7 & _EACH_BYTE) << 2 * i + 1
    return marks, (ones * _EACH_BYTE >> 24) - 16


@step
def knuth_index(bits: Plane, n: int) -> Lanes:
    """The length of the shortest such prefix of the first n bits.

    It is from 0 to n - 1, which fits ceil(log n) bits. The paper's range of 1 to n does not when n is a power of two.
    """
    surplus = ones_before(bits, lanes(n)) - (n >> 1)
    # Call the commoner bit 1. The prefix must hold |surplus| more ones than zeros. An extra 1 in front makes that
    # number even, and then the search can go by pairs of bits, each of which gains -1, 0 or 1.
    inverted, odd = surplus < 0, surplus & 1
    lacking, carry = (maximum(surplus, -surplus) + odd) >> 1, odd
    ends, start = lanes(0), lanes(0)
    for w in range((n + 31) >> 5):
        word = bits[w] ^ inverted
        found, gain = _pairs_that_reach(word << odd | carry, lacking)
        ends, start = where(ends == 0, found, ends), where(ends == 0, 32 * w, start)
        lacking, carry = lacking - gain, word >> 31 & odd
    return start + trailing_zeros(ends) + 1 - odd & (surplus != 0)


@step
def flip_prefix(source: Plane, target: Plane, n: int, index: Lanes) -> None:
    """Copy n bits, flipping the first `index`."""
    for w in range(len(target)):
        target[w] = (source[w] ^ below(index, w)) & below(lanes(n), w)
