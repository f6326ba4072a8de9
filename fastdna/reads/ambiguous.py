"""N and the other IUPAC letters are erasures: try the bases."""

import numpy as np

from fastdna.kernels.alphabet import AS_DNA, BASES_OF, are_bases
from fastdna.kernels.jit import Array, Bytes, frozen, kernel
from fastdna.kernels.sequences import Sequences
from fastdna.reads.primers.amplicon import Inserts

_OPTIONS = [BASES_OF.get(chr(letter), "ACGT") for letter in AS_DNA]  # any other byte says as little as N
_COUNTS = frozen(np.array([len(bases) for bases in _OPTIONS]), np.int64)
_CHOICES = frozen(np.array([list(bases.ljust(4).encode()) for bases in _OPTIONS]), np.uint8)


def fill_erasures(inserts: Sequences, limit: int) -> Inserts:
    """Each way of putting bases for the other letters, for the rows that have such letters and at most `limit` ways."""
    inserts.check()
    ways = np.empty(len(inserts), np.int64)
    _count_ways(inserts.data, inserts.starts, inserts.lengths, min(int(limit), 1 << 32), ways)
    rows = np.flatnonzero(ways)
    ways = ways[rows]
    read = np.repeat(rows, ways)
    way = np.arange(len(read)) - np.repeat(np.cumsum(ways) - ways, ways)
    lengths = inserts.lengths[read]
    data = np.empty(int(lengths.sum()), np.uint8)
    if len(read):
        _fill(inserts.data, inserts.starts[read], lengths, way, data)
    return Inserts(Sequences(data, np.cumsum(lengths) - lengths, lengths), read)


@kernel
def _count_ways(data: Bytes, starts: Array, lengths: Array, limit: int, ways: Array) -> None:
    """Zero stands for nothing to fill, and for too many ways."""
    for row in range(len(starts)):
        product = 1
        if not are_bases(data, starts[row], lengths[row]):
            for at in range(starts[row], starts[row] + lengths[row]):
                product = min(product * _COUNTS[data[at]], limit + 1)
        ways[row] = product if 1 < product <= limit else 0


@kernel
def _fill(data: Bytes, starts: Array, lengths: Array, ways: Array, target: Bytes) -> None:
    size = 0
    for row in range(len(starts)):
        way = ways[row]  # its digits, in mixed radix, are the choices
        for letter in data[starts[row] : starts[row] + lengths[row]]:
            choice = 0
            if _COUNTS[letter] > 1:
                way, choice = divmod(way, _COUNTS[letter])
            target[size] = _CHOICES[letter, choice]
            size += 1
