"""Bases that were called but mean nothing, and so become N: those of very low quality, and those of failed cycles."""

import numpy as np

from fastdna.kernels.alphabet import ALL_LANES, ZERO
from fastdna.kernels.intrinsics import VECTOR_BYTES, load_clipped, popcount
from fastdna.kernels.jit import Array, Bytes, kernel
from fastdna.kernels.sampling import even_sample
from fastdna.kernels.sequences import Sequences
from fastdna.kernels.vectors import top_bits
from fastdna.reads.cycles import KMER_LENGTH, PROBED_READS, Cycles
from fastdna.reads.erasures import MAX_UNKNOWN_BASES
from fastdna.reads.primers.amplicon import Inserts

FailedCycles = tuple[tuple[int, bytes], ...]
"""For each run of them, its start and the letters that nearly every read has there."""

_VERY_LOW, _LOW = ord("!") + 5, ord("!") + 10  # a third of such bases are wrong, and a tenth
_MAX_LOW_BASES = 2  # beside the very low ones; a read with more has other errors, which no filling mends
_SAME_SHARE = 0.9  # of the reads
_MIN_STRANDS = 24  # fewer share some bases by chance
_LETTER_N = ord("N")


def doubtful_rows(reads: Sequences) -> Array:
    """The reads that are good but for some bases of very low quality."""
    rows = np.empty(len(reads), np.int64)
    if reads.quality_starts is None:
        return rows[:0]
    reads.check()
    return rows[: _find_doubtful(reads.data, reads.quality_starts, reads.lengths, rows)]


def erase_low_qualities(reads: Sequences) -> Inserts:
    """The `doubtful_rows`, with N for those bases, and without qualities."""
    if not len(rows := doubtful_rows(reads)):
        return Inserts(reads[:0].without_qualities(), rows)
    packed = reads[rows].packed()
    letters, qualities = packed.data.reshape(2, -1)
    erased = np.where(qualities <= _VERY_LOW, np.uint8(_LETTER_N), letters)
    return Inserts(Sequences(erased, packed.starts, packed.lengths), rows)


def find_failed_cycles(reads: Sequences) -> FailedCycles:
    """Those inside the insert at which nearly all reads have the same base. A dark cycle reads as G."""
    cycles, failed = Cycles(even_sample(reads, PROBED_READS)), []
    counts = np.bitwise_count(cycles.by_base).astype(np.int64)
    is_same = cycles.is_called & (counts.max(axis=0) >= _SAME_SHARE * counts.sum(axis=0))
    for start, stop in np.flatnonzero(np.diff(is_same, prepend=False, append=False)).reshape(-1, 2).tolist():
        letters = bytes(b"ACGT"[base] for base in counts[:, start:stop].argmax(axis=0))
        is_primer = len(letters) > MAX_UNKNOWN_BASES and len(set(letters)) > 1  # as after a UMI
        if is_primer or start < KMER_LENGTH or stop + KMER_LENGTH > len(is_same):
            continue
        if (
            cycles.are_in_inserts([start - 1, stop + KMER_LENGTH - 1]).all()
            and cycles.distinct_kmers.max() >= _MIN_STRANDS
        ):
            failed.append((start, letters))
    return tuple(failed)


def erase_cycles(reads: Sequences, failed: FailedCycles) -> Sequences:
    """A copy. A read that has other letters at a run keeps them, since the cycles may fail in some tiles only."""
    if not failed:
        return reads
    packed = reads.packed()
    data = packed.data.copy()
    for start, letters in failed:
        places = packed.starts[packed.lengths >= start + len(letters), None] + start + np.arange(len(letters))
        has_failed = 2 * np.count_nonzero(data[places] == np.frombuffer(letters, np.uint8), axis=1) > len(letters)
        data[places[has_failed]] = _LETTER_N
    return Sequences(data, packed.starts, packed.lengths, packed.quality_starts)


@kernel
def _find_doubtful(data: Bytes, starts: Array, lengths: Array, rows: Array) -> int:
    """`starts` are those of the qualities."""
    count = ZERO
    for row in range(len(starts)):
        very_low = low = ZERO
        for at in range(0, lengths[row], VECTOR_BYTES):
            qualities = load_clipped(data, starts[row] + at)
            inside = ALL_LANES >> np.uint64(max(at + VECTOR_BYTES - lengths[row], 0))
            very_low += popcount(top_bits(qualities <= _VERY_LOW) & inside)
            low += popcount(top_bits(qualities <= _LOW) & inside)
        rows[count] = row
        count += 0 < 2 * very_low < lengths[row] and low - very_low <= _MAX_LOW_BASES
    return count
