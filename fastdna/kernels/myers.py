"""Edit distances by the bit-vector algorithm of Myers (J. ACM, 1999), for whole numbers or vectors of them.

D[i, j] is the distance from the first i letters of a pattern to a text that ends at j. A column of D is held as two
words: bit i of `plus` and of `minus` says that D[i, j] - D[i - 1, j] is +1 or -1.
"""

from typing import Any

import numpy as np

from fastdna.kernels.alphabet import BASE_NUMBERS, BASES_OF, NO_BASE
from fastdna.kernels.jit import Array, Bytes, frozen, kernel, routine, step
from fastdna.kernels.sequences import Sequences

Word = Any

MAX_PATTERN_LENGTH = 63
_LENGTH = NO_BASE + 1  # the place in a pattern after its masks


def pattern_of(letters: str) -> list[int]:
    """Where the IUPAC letters match A, C, G, T and a letter that is no base; then how many there are."""
    masks = (sum((base in BASES_OF[letter]) << i for i, letter in enumerate(letters)) for base in "ACGT")
    return [*masks, 0, len(letters)]


def least_distances(texts: Sequences, letters: str) -> Array:
    """From a pattern to the closest stretch of each text. Only its last MAX_PATTERN_LENGTH letters count."""
    distances, pattern = np.empty(len(texts), np.int64), frozen(np.array(pattern_of(letters[-MAX_PATTERN_LENGTH:])))
    _least_distances(texts.data, texts.starts, texts.lengths, pattern, distances)
    return distances


@step
def differences(equal: Word, plus: Word, minus: Word) -> tuple[Word, Word, Word]:
    """Where D[i, j] = D[i - 1, j - 1], and where D[i, j] - D[i, j - 1] is +1 and -1. `equal` marks the matches."""
    same = ((equal & plus) + plus ^ plus) | equal | minus
    return same, minus | ~(same | plus), plus & same


@step
def next_column(equal: Word, plus: Word, minus: Word) -> tuple[Word, Word, Word, Word]:
    """The new `plus` and `minus`, and the last two of `differences`. A match may start anywhere in the text."""
    same, more, less = differences(equal, plus, minus)
    more_above, less_above = more + more, less + less
    return less_above | ~(same | more_above), more_above & same, more, less


@routine
def least_distance(text: Bytes, pattern: Array) -> int:
    plus, minus, distance = -1, 0, pattern[_LENGTH]
    least, last = distance, max(distance - 1, 0)
    for letter in text:
        plus, minus, more, less = next_column(pattern[BASE_NUMBERS[letter]], plus, minus)
        distance += (more >> last & 1) - (less >> last & 1)
        least = min(least, distance)
    return least


@kernel
def _least_distances(data: Bytes, starts: Array, lengths: Array, pattern: Array, distances: Array) -> None:
    for row in range(len(starts)):
        distances[row] = least_distance(data[starts[row] : starts[row] + lengths[row]], pattern)
