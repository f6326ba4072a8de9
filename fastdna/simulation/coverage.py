"""Which strand each simulated read comes from, in shuffled order, without an array over all reads or strands."""

import math
from collections import Counter

import numpy as np

from fastdna.errors import UsageError
from fastdna.kernels.hashing import scramble
from fastdna.kernels.jit import Array, frozen, kernel, routine
from fastdna.simulation.channel import Channel

COPY_BITS = 12
"""With more molecules than these can number, the reads of a strand hardly ever share one."""
_COPY_MASK = (1 << COPY_BITS) - 1
_CHUNK = 1 << 18
_MAX_COVERAGE = 1e9


class Sampling:
    """The reads of a run: `coverage` for each strand that does not drop out, on average or (`even`) exactly.

    Only a histogram of reads per strand is drawn. Strands are ranked by it and reads are numbered in that order; one
    keyed permutation then shuffles the reads, and another assigns the ranks to strands.
    """

    def __init__(self, strands: int, coverage: float, channel: Channel, seed: int = 0, *, even: bool = False) -> None:
        check_coverage(coverage)
        rng = np.random.default_rng(seed % 2**64)
        survivors = int(rng.binomial(strands, 1 - channel.dropout))
        self.strands = strands
        self.reads = round(coverage * survivors)
        if even:
            fewest, extra = divmod(self.reads, max(survivors, 1))
            histogram = Counter({(fewest, 1): survivors - extra, (fewest + 1, 1): extra})
        else:
            histogram = _draw_histogram(survivors, coverage, channel, rng)
        classes = [(*kind, size) for kind, size in sorted(histogram.items()) if kind[0] and size]
        copies, self._molecules, sizes = np.array(classes, np.int64).reshape(-1, 3).T
        self.reads = int(copies @ sizes)  # there are none if no molecule is left
        self.strands_read = int(sizes.sum())
        self._copies = frozen(copies)
        self._first_ranks = frozen(np.cumsum(sizes) - sizes)
        self._first_reads = frozen(np.cumsum(copies * sizes) - copies * sizes)
        self._keys = frozen(rng.integers(0, 2**64, (2, 6), np.uint64))

    def picks(self, first: int = 0, stop: int | None = None) -> Array:
        """The strands of reads `first` to `stop`."""
        return self.molecules(first, stop) >> COPY_BITS

    def molecules(self, first: int = 0, stop: int | None = None) -> Array:
        """Likewise, their `molecule_numbers`."""
        out = np.empty(len(range(self.reads)[first:stop]), np.int64)
        classes = self._copies, frozen(self._molecules), self._first_reads, self._first_ranks
        _pick(first, self.reads, self.strands, *classes, self._keys, out)
        return out


def molecule_numbers(strands: Array, copies: Array) -> Array:
    """One number for a strand and one of its physical copies."""
    return strands << COPY_BITS | copies


def check_coverage(coverage: float) -> None:
    if not 0 < coverage <= _MAX_COVERAGE:
        raise UsageError(f"coverage must be above 0 and at most {_MAX_COVERAGE:.0e} reads per strand, not {coverage}")


def _draw_histogram(
    strands: int, coverage: float, channel: Channel, rng: np.random.Generator
) -> Counter[tuple[int, int]]:
    """How many strands have each number of reads and of molecules."""
    histogram: Counter[tuple[int, int]] = Counter()
    for first in range(0, strands, _CHUNK):
        stop = min(first + _CHUNK, strands)
        abundance, molecules = rng.lognormal(0, channel.unevenness, stop - first), np.ones(stop - first, np.int64)
        if channel.copies is not None:
            abundance = rng.poisson(channel.copies * abundance / math.exp(channel.unevenness**2 / 2)).astype(float)
            molecules = np.minimum(abundance, _COPY_MASK).astype(np.int64)
        if abundance.any():
            reads = rng.multinomial(round(coverage * stop) - round(coverage * first), abundance / abundance.sum())
            for kind, size in np.column_stack(np.unique(reads << COPY_BITS | molecules, return_counts=True)).tolist():
                histogram[kind >> COPY_BITS, kind & _COPY_MASK] += size
    return histogram


@routine
def _permute(index: int, size: int, side: int, keys: Array) -> int:
    """A Feistel network on a square of at least `size` cells, walked until it lands on one of the first `size`."""
    while True:
        left, right = divmod(index, side)
        for key in keys:
            mask = (scramble(np.uint64(right) + key) >> np.uint64(32)) * np.uint64(side) >> np.uint64(32)
            left, right = right, left + int(np.int64(mask))
            right -= side * (right >= side)
        index = left * side + right
        if index < size:
            return index


@kernel
def _pick(
    first: int, reads: int, strands: int, copies: Array, molecules: Array, first_reads: Array, first_ranks: Array,
    keys: Array, out: Array,
) -> None:  # fmt: skip
    read_side, strand_side = int(math.sqrt(reads)) + 1, int(math.sqrt(strands)) + 1
    for i in range(len(out)):
        read = _permute(first + i, reads, read_side, keys[0])
        group, span = 0, len(copies)
        while span > 1:
            half = span // 2
            group += half * (first_reads[group + half] <= read)
            span -= half
        rank = first_ranks[group] + (read - first_reads[group]) // copies[group]
        copy = np.int64(scramble(np.uint64(read) ^ keys[0, 0]) % np.uint64(molecules[group]))
        out[i] = _permute(rank, strands, strand_side, keys[1]) << COPY_BITS | copy
