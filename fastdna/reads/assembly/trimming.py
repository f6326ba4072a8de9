"""From raw reads to pieces, without the sequence that many strands share.

Adapters, primers and poly-G would join every strand to every other. Illumina's adapters are known, and end a read. The
rest is found by counting: inserts look random, so a 12-mer that is far more frequent than the others is no part of one.
"""

from typing import NamedTuple

import numpy as np

from fastdna.kernels.adapters import READ_THROUGH, READ_THROUGH_LENGTH
from fastdna.kernels.alphabet import BASE_NUMBERS, NO_BASE, ZERO
from fastdna.kernels.intrinsics import popcount
from fastdna.kernels.jit import Array, Bytes, frozen, kernel, routine, step
from fastdna.kernels.kmers import kmer_of, roll, signed
from fastdna.kernels.sequences import Sequences
from fastdna.reads.assembly.pieces import MIN_PIECE, PIECE_BASES, ROW_WORDS, Pieces, write_piece

_K = 12
_COMMON_FOLD = 16  # times the count of a typical 12-mer; the strands of a pool are seldom so uneven
_COMMON_SHARE = 1 / 40_000  # of a sample's bases, or 1 in 500 reads of 80 nt
_MIN_COMMON_RUN = 16  # bases; inside a read, shorter runs of common 12-mers arise by chance
_KEPT_MARGIN = 6  # a 12-mer stays common while up to 5 of its bases lie in the insert, so a run's ends are kept
_OVERLAP = 40  # of the pieces of a long read

_TRUSEQ, _NEXTERA = map(kmer_of, READ_THROUGH)
_MAX_READ_THROUGH = 300  # Illumina's longest read; in a longer one, more strands may follow an adapter
_LOW_BITS = 0x5555555555555555


class Trimmed(NamedTuple):
    pieces: Pieces
    fragment_lengths: Array
    """For each read, the bases before its adapter."""


def common_kmers(sample: Sequences) -> Array:
    """The 12-mers that are too frequent in the sample to be of one strand, each as the lesser of its two strands."""
    kmers = np.empty(int(sample.lengths.sum()), np.int32)
    kmers = kmers[: _list_kmers(sample.data, sample.starts, sample.lengths, kmers)]
    distinct, counts = np.unique(kmers, return_counts=True)
    if not len(distinct):
        return distinct
    # Errors make many rare k-mers, and flanks a few frequent ones. So "typical" is taken by occurrence, and low.
    ranked = np.sort(counts)
    repeated = ranked[ranked > 1] if np.count_nonzero(ranked == 1) < len(kmers) / 3 else ranked
    typical = repeated[np.searchsorted(np.cumsum(repeated), repeated.sum() / 3)]
    return distinct[counts >= max(_COMMON_FOLD * typical, _COMMON_SHARE * len(kmers))]


def split_into_pieces(reads: Sequences, common: Array, tags: Array | None = None) -> Trimmed:
    """Cut the reads at adapters, at runs of `common` 12-mers and at letters that are no base."""
    bitmap = np.zeros(4**_K // 8, np.uint8)
    np.bitwise_or.at(bitmap, common >> 3, (1 << (common & 7)).astype(np.uint8))
    tags = frozen(np.zeros(len(reads)) if tags is None else tags, np.int64)
    pieces = np.empty((int((reads.lengths // MIN_PIECE).sum()), ROW_WORDS), np.int64)
    lengths, bases = np.empty(len(reads), np.int64), np.empty(int(reads.lengths.max(initial=0)), np.uint8)
    count = _trim(reads.data, reads.starts, reads.lengths, tags, bitmap, bases, pieces, lengths)
    return Trimmed(pieces[:count].copy(), lengths)


@step
def _mismatches(kmer: int, other: int) -> int:
    different = kmer ^ other
    return popcount((different | different >> 1) & _LOW_BITS)


@routine
def _before_adapter(read: Bytes) -> int:
    kmer = ZERO
    for i in range(max(0, len(read) - _MAX_READ_THROUGH), len(read)):
        kmer, _ = roll(kmer, ZERO, signed(BASE_NUMBERS[read[i]] & 3), READ_THROUGH_LENGTH)
        if min(_mismatches(kmer, _TRUSEQ), _mismatches(kmer, _NEXTERA)) <= 1:
            return max(0, i + 1 - READ_THROUGH_LENGTH)
    return len(read)


@kernel
def _list_kmers(data: Bytes, starts: Array, lengths: Array, kmers: Array) -> int:
    count = ZERO
    for row in range(len(starts)):
        read = data[starts[row] : starts[row] + lengths[row]]
        forward = reverse = known = ZERO
        for i in range(_before_adapter(read)):
            base = signed(BASE_NUMBERS[read[i]])
            forward, reverse = roll(forward, reverse, base & 3, _K)
            known = 0 if base == NO_BASE else known + 1
            kmers[count] = min(forward, reverse)
            count += known >= _K
    return count


@routine
def _blank_run(bases: Bytes, begin: int, end: int) -> None:
    """Blank a run of common 12-mers, but for a margin on each side that has more of the read beyond it."""
    if end - begin >= _MIN_COMMON_RUN or begin == 0 or end == len(bases):
        for i in range(begin + _KEPT_MARGIN * (begin > 0), end - _KEPT_MARGIN * (end < len(bases))):
            bases[i] = NO_BASE


@routine
def _blank_common(bases: Bytes, bitmap: Bytes) -> None:
    forward = reverse = ZERO
    begin = end = ZERO - 1
    for i in range(len(bases)):
        forward, reverse = roll(forward, reverse, signed(bases[i] & 3), _K)
        kmer = min(forward, reverse)
        if i >= _K - 1 and bitmap[kmer >> 3] >> (kmer & 7) & 1:
            if i + 1 - _K > end:
                _blank_run(bases, begin, end)
                begin = i + 1 - _K
            end = i + 1
    _blank_run(bases, begin, end)


@kernel
def _trim(
    data: Bytes, starts: Array, lengths: Array, tags: Array, bitmap: Bytes,
    scratch: Bytes, pieces: Pieces, fragment_lengths: Array,
) -> int:  # fmt: skip
    count = ZERO
    for row in range(len(starts)):
        read = data[starts[row] : starts[row] + lengths[row]]
        bases = scratch[: _before_adapter(read)]
        fragment_lengths[row] = len(bases)
        for i in range(len(bases)):
            bases[i] = BASE_NUMBERS[read[i]]
        _blank_common(bases, bitmap)
        begin, tag = ZERO, tags[row]
        for end in range(len(bases) + 1):
            is_cut = end == len(bases) or bases[end] == NO_BASE
            if is_cut or end - begin == PIECE_BASES:
                if end - begin >= MIN_PIECE:
                    write_piece(pieces, count, ZERO, tag, bases[begin:end])
                    count, tag = count + 1, 0
                begin = end + 1 if is_cut else end - _OVERLAP
    return count
