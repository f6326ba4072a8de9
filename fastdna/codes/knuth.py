"""Knuth's balancing: some prefix of a word of even length n, when flipped, leaves n/2 ones."""

from fastdna.kernels.jit import step
from fastdna.kernels.lanes import Lanes, Plane, lanes
from fastdna.kernels.planes import below, ones_before
from fastdna.kernels.vectors import top_bits


@step
def knuth_index(bits: Plane, n: int) -> Lanes:
    """The length of the shortest such prefix of the first n bits.

    It is from 0 to n - 1, which fits ceil(log n) bits. The paper's range of 1 to n does not when n is a power of two.
    """
    surplus = ones_before(bits, lanes(n)) - (n >> 1)
    index, unbalanced = lanes(0), surplus != 0
    for w in range((n + 31) >> 5):
        if not top_bits(unbalanced):
            break
        word = bits[w]
        for _ in range(32):
            index -= unbalanced
            surplus += 1 - (word << 1 & 2)
            unbalanced &= surplus != 0
            word >>= 1
    return index


@step
def flip_prefix(source: Plane, target: Plane, n: int, index: Lanes) -> None:
    """Copy n bits, flipping the first `index`."""
    for w in range(len(target)):
        target[w] = (source[w] ^ below(index, w)) & below(lanes(n), w)
