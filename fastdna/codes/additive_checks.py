"""Terms for writing a DNA code's checks as sums over positions, as list decoding needs them."""

import numpy as np

from fastdna.kernels.jit import Array

# Each of these broadcasts to [position, base before, base], with the bases in the order A, C, G, T.
SYMBOL = np.array([0, 2, 3, 1])  # Psi
SYMBOL_BEFORE = SYMBOL[:, None]
UPPER_BIT, LOWER_BIT = SYMBOL >> 1, SYMBOL & 1


def positions(n: int) -> Array:
    """From 1, as in the paper."""
    return np.arange(1, n + 1)[:, None, None]


def place_values(n: int, digits: Array, base: int) -> Array:
    """What each position is worth in a number whose digits stand at these places, most significant first."""
    values = np.zeros((n, 1, 1), np.int64)
    values[digits, 0, 0] = base ** np.arange(len(digits))[::-1]
    return values
