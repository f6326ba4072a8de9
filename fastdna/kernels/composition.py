"""The two properties of a sequence that most affect its synthesis and its amplification."""

from typing import NamedTuple

import numpy as np

from fastdna.kernels.alphabet import AS_DNA, C, G
from fastdna.kernels.jit import Array, Bytes, kernel
from fastdna.kernels.kmers import signed
from fastdna.kernels.sequences import Sequences


class Composition(NamedTuple):
    gc: Array
    """The number of G and C."""
    longest_run: Array


def composition_of(sequences: Sequences) -> Composition:
    sequences.check()
    found = Composition(*np.empty((2, len(sequences)), np.int64))
    _count_bases(sequences.data, sequences.starts, sequences.lengths, *found)
    return found


@kernel
def _count_bases(data: Bytes, starts: Array, lengths: Array, gc: Array, longest_run: Array) -> None:
    for row in range(len(starts)):
        strong, run, longest, before = 0, 0, 0, -1
        for letter in data[starts[row] : starts[row] + lengths[row]]:
            base = signed(AS_DNA[letter])
            strong += (base == C) | (base == G)
            run, before = run * (base == before) + 1, base
            longest = max(longest, run)
        gc[row], longest_run[row] = strong, longest
