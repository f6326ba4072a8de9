"""A quick test of whether reads are fragments, before the length of the strands is known.

Whole reads of one strand line up, however noisy they are: what lies at the centre of one lies near the centre of the
others. Fragments overlap at any offset.
"""

import numpy as np

from fastdna.kernels.alphabet import BASE_NUMBERS, ZERO
from fastdna.kernels.jit import Array, Bytes, kernel
from fastdna.kernels.kmers import KMER_SHIFT, find, roll, signed, slots_for
from fastdna.kernels.sequences import Sequences

_K = 20
_MAX_READS = (1 << KMER_SHIFT) - 1
_OFF_CENTRE = 0.08  # of a read's length; junk of up to 30 bases at each end seldom moves the centre so far
_MIN_OVERLAPS = 16  # a few chimeras of whole reads are staggered too
_UNSEEN, _LINED_UP, _STAGGERED = range(3)


def are_staggered(sample: Sequences) -> bool:
    """Whether the central k-mers of the reads, where other reads hold them, mostly lie off centre."""
    reads = sample[sample.lengths >= _K][:_MAX_READS]
    table, verdicts = np.zeros(slots_for(4 * len(reads)), np.int64), np.zeros(len(reads), np.uint8)
    _place_centres(reads.data, reads.starts, reads.lengths, table, verdicts)
    counts = np.bincount(verdicts, minlength=3)
    return bool(counts[_STAGGERED] > max(counts[_LINED_UP], _MIN_OVERLAPS))


@kernel
def _place_centres(data: Bytes, starts: Array, lengths: Array, table: Array, verdicts: Bytes) -> None:
    """Judge each read by the last other read that holds its central k-mer. A PCR duplicate tells nothing."""
    for row in range(len(starts)):
        kmer = ZERO
        for i in range(_K):
            kmer, _ = roll(kmer, ZERO, signed(BASE_NUMBERS[data[starts[row] + (lengths[row] - _K) // 2 + i]] & 3), _K)
        table[find(table, kmer)] = kmer << KMER_SHIFT | row + 1
    for row in range(len(starts)):
        kmer = ZERO
        for i in range(lengths[row]):
            kmer, _ = roll(kmer, ZERO, signed(BASE_NUMBERS[data[starts[row] + i]] & 3), _K)
            owner = (table[find(table, kmer)] & _MAX_READS) - 1
            shift = abs(i + 1 - _K - (lengths[row] - _K) // 2)
            if i + 1 >= _K and owner >= 0 and (shift or lengths[row] != lengths[owner]):
                verdicts[owner] = _STAGGERED if shift > _OFF_CENTRE * lengths[row] else _LINED_UP
