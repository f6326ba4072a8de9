"""Records that hold both mates, as `fastq-dump` writes them without `--split-files`, or a program that joins pairs."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fastdna.kernels.jit import Array, Bytes
from fastdna.kernels.kmers import kmers_along
from fastdna.kernels.sequences import Sequences
from fastdna.reads.pairs import MAX_MATE_LENGTH, merge_pairs

_MIN_MATE_LENGTH = 40  # shorter mates could not cover an insert
_MIN_MERGED, _MIN_AGREEING = 0.5, 0.8
_PRIMER_START = 12  # so many bases are shared only by a primer or an adapter
_MAX_PRIMER_LENGTH = 64
_MIN_RECORDS = 16  # to tell shared bases from chance
_MAX_TECHNICAL_BASES = 40  # indexes or padding between the mates
_MIN_USUAL_SHARE = 0.8  # of the records; mates that were only concatenated have one length


@dataclass(frozen=True)
class Split:
    """Where the first mate ends and the second starts. Without those, each record is cut in half."""

    first_end: int | None = None
    second_start: int | None = None
    is_reversed: bool = False
    """Whether the second mate was turned to the first one's strand."""

    def mates(self, records: Sequences) -> tuple[Sequences, Sequences]:
        end, start = (
            records.lengths // 2 if place is None else np.minimum(records.lengths, place)
            for place in (self.first_end, self.second_start)
        )
        qualities = records.quality_starts
        second = Sequences(
            records.data,
            records.starts + start,
            records.lengths - start,
            None if qualities is None else qualities + start,
        )
        first = Sequences(records.data, records.starts, end, qualities)
        return first, second.reverse_complement() if self.is_reversed else second


def find_split(records: Sequences) -> Split | None:
    """How to cut these records into mates, if the two parts overlap or each starts with a primer."""
    if not len(records) or not 2 * _MIN_MATE_LENGTH <= np.median(records.lengths) <= 2 * MAX_MATE_LENGTH:
        return None
    length = int(np.median(records.lengths))
    usual = records[records.lengths == length]
    matrix = (
        usual.to_matrix()
        if len(usual) >= max(_MIN_RECORDS, _MIN_USUAL_SHARE * len(records))
        else np.empty((0, 0), np.uint8)
    )
    primer_starts = _primer_starts(matrix)
    for split in _candidates(matrix, primer_starts):
        first, second = split.mates(records)
        if merge_pairs(first, second).merged.mean() >= _MIN_MERGED and (not split.is_reversed or _vary(second)):
            return split
    # Mates that hardly overlap show by a second primer in the middle, or by their very last bases.
    middles = [start for start in primer_starts if abs(2 * start - length) <= 2]
    for split in [Split(start, start) for start in middles] + [Split()] * bool(matrix.size):
        first, second = split.mates(usual)
        if (stop_inside_inserts(first) and stop_inside_inserts(second)) or _ends_agree(first, second):
            return split
    return None


def stop_inside_inserts(reads: Sequences) -> bool:
    """Whether reads of one length start with a primer and never reach another, so that each needs its mate."""
    usual = reads[reads.lengths == reads.lengths.max(initial=0)]
    if len(usual) < max(_MIN_RECORDS, len(reads) // 2) or not _MAX_PRIMER_LENGTH < usual.lengths[0] <= MAX_MATE_LENGTH:
        return False
    is_shared = _is_shared(usual.to_matrix())
    return bool(is_shared[:_PRIMER_START].any() and not is_shared[_MAX_PRIMER_LENGTH:].any() and _vary(usual))


def _vary(reads: Sequences) -> bool:
    """Whether the reads end in many ways, unlike primer dimers and poly-G tails, which overlap anything like them."""
    return len({text[-_PRIMER_START:] for text in reads.to_strings()}) > len(reads) // 8


def _ends_agree(first: Sequences, second: Sequences) -> bool:
    """Whether most of these pairs overlap by the same few bases. Two bases agree by chance in one pair of 16."""
    one, two = first.to_matrix(), second.reverse_complement().to_matrix()
    shares = ((one[:, -overlap:] == two[:, :overlap]).all(axis=1).mean() for overlap in range(2, _PRIMER_START))
    return max(shares) >= _MIN_AGREEING and _vary(first) and _vary(second)


def _candidates(matrix: Bytes, primer_starts: list[int]) -> Iterator[Split]:
    length = matrix.shape[1]
    padding = np.flatnonzero((matrix == ord("N")).all(axis=0))
    if 1 < len(padding) == np.ptp(padding if len(padding) else 0) + 1 <= _MAX_TECHNICAL_BASES:
        yield from (Split(int(padding[0]), int(padding[-1]) + 1, is_reversed) for is_reversed in (True, False))
    for start in primer_starts[:4]:
        if _MIN_MATE_LENGTH <= start <= length - _MIN_MATE_LENGTH:
            if 0 < 2 * start - length <= _MAX_TECHNICAL_BASES:  # equal mates with indexes between them
                yield Split(length - start, start)
            yield Split(start, start)
    yield Split()
    yield Split(is_reversed=True)


def _is_shared(matrix: Bytes) -> Array:
    """For each place, whether most records go on from it in one of two ways, one for each orientation."""
    if not matrix.size:
        return np.zeros(0, bool)
    kmers = np.sort(kmers_along((matrix >> 1 & 3).astype(np.uint8), _PRIMER_START), axis=0)
    third = len(matrix) // 3
    return (kmers[third:] == kmers[: len(matrix) - third]).any(axis=0)


def _primer_starts(matrix: Bytes) -> list[int]:
    return np.flatnonzero(np.diff(_is_shared(matrix).astype(int), prepend=0) == 1).tolist()
