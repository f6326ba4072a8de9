"""Edit distances by the textbook table."""

import numba
import numpy as np


@numba.njit
def _last_row(first, second, free_start):
    """D[i][j] is the distance from first[:i] to second[:j], or with `free_start` to its best stretch that ends at j."""
    table = np.empty((len(first) + 1, len(second) + 1), np.int64)
    for i in range(len(first) + 1):
        for j in range(len(second) + 1):
            if i == 0:
                table[i, j] = 0 if free_start else j
            elif j == 0:
                table[i, j] = i
            else:
                replaced = table[i - 1, j - 1] + (first[i - 1] != second[j - 1])
                table[i, j] = min(replaced, table[i - 1, j] + 1, table[i, j - 1] + 1)
    return table[-1]


def distance(first, second):
    return int(_last_row(first.encode(), second.encode(), False)[-1])


def least_distance(pattern, text):
    """The least distance from the pattern to any stretch of the text."""
    return int(_last_row(pattern.encode(), text.encode(), True).min())
