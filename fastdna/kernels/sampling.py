"""Samples that depend only on their input, so that every run of a job gives the same result."""

import sys

import numpy as np

from fastdna.kernels.jit import Array
from fastdna.kernels.sequences import Sequences


def even_sample(reads: Sequences, max_reads: int, max_bases: int = sys.maxsize) -> Sequences:
    """Evenly spaced rows, which share the buffer of `reads`."""
    count = min(len(reads), max_reads, 1 + len(reads) * max_bases // max(1, int(reads.lengths.sum())))
    return reads[np.arange(count) * len(reads) // max(count, 1)]


def shuffled(items: Array) -> Array:
    """In a fixed order in which the first items are a fair sample of all."""
    return np.random.default_rng(0).permutation(items)
