"""Records that hold both mates, as `fastq-dump` writes them without `--split-files`, or a program that joins pairs."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fastdna.kernels.alphabet import as_dna
from fastdna.kernels.intrinsics import VECTOR_BYTES, load_clipped, trailing_zeros
from fastdna.kernels.jit import Array, Bytes, kernel, step
from fastdna.kernels.sequences import Sequences
from fastdna.kernels.vectors import top_bits
from fastdna.reads.cycles import Cycles, find_repeat
from fastdna.reads.mate_fit import SOME_PAIRS, has_usual_length
from fastdna.reads.pairs import MAX_MATE_LENGTH
from fastdna.reads.primers.match import TELLING

_MIN_MATE_LENGTH = 40  # shorter mates could not cover an insert
_SPACER = re.compile("[Nn]{2,}")
_LETTER_N = b"N"[0]


@dataclass(frozen=True)
class Split:
    """Where the first mate ends and the second starts. Without those, each record is cut in half."""

    first_end: int | None = None
    second_start: int | None = None
    spacer: int = 0
    """If not 0, the mates lie around a run of at least so many Ns, and a record without one is a single read."""

    def mates(self, records: Sequences) -> tuple[Sequences, Sequences, Sequences]:
        """The first mates, the second, and the single reads."""
        end, start = (
            records.lengths // 2 if place is None else np.minimum(records.lengths, place)
            for place in (self.first_end, self.second_start)
        )
        singles = records[:0]
        if self.spacer:
            _find_spacers(records.data, records.starts, records.lengths, self.spacer, end, start)
            if not (is_pair := end < start).all():
                singles, records, end, start = records[~is_pair], records[is_pair], end[is_pair], start[is_pair]
        return *cut_in_two(records, end, start), singles


def cut_in_two(records: Sequences, ends: Array, starts: Array) -> tuple[Sequences, Sequences]:
    """What lies before `ends`, and what lies from `starts` on."""
    qualities = records.quality_starts
    later = None if qualities is None else qualities + starts
    second = Sequences(records.data, records.starts + starts, records.lengths - starts, later)
    return Sequences(records.data, records.starts, ends, qualities), second


def overlapping_splits(records: Sequences) -> Iterator[Split]:
    """The places at which the two parts of these records might overlap."""
    if not _could_be_pairs(records):
        return
    yield from spacer_splits(records)
    if len(usual := records[has_usual_length(records)]):
        cycles = Cycles(usual)
        repeat = find_repeat(cycles, cycles, is_reversed=True)
        if repeat and _has_insert_after(repeat.first.stop, cycles):
            yield from _split_at(repeat.first.stop, cycles)
        repeat = find_repeat(cycles, cycles, is_reversed=False)
        if (
            repeat
            and _MIN_MATE_LENGTH <= repeat.first.stop <= repeat.second.start
            and _has_insert_after(repeat.first.stop, cycles)
        ):
            yield Split(repeat.first.stop, repeat.second.start)
    yield Split()


def spacer_splits(records: Sequences) -> Iterator[Split]:
    inner = (text[_MIN_MATE_LENGTH:-_MIN_MATE_LENGTH] for text in records.to_strings())
    runs = Counter(max(map(len, _SPACER.findall(text)), default=0) for text in inner if "N" in text.upper())
    yield from (Split(spacer=n) for n, count in runs.most_common(1) if n and count >= SOME_PAIRS * len(records))


def primer_splits(records: Sequences) -> Iterator[Split]:
    """For mates that only meet: where a second primer starts, between two stretches of insert."""
    if not _could_be_pairs(records) or not len(usual := records[has_usual_length(records)]):
        return
    cycles = Cycles(usual)
    marks = re.sub("(?<=v)s(?=v)", "v", "".join(np.where(cycles.is_varied, "v", "s")))  # a check bit may be biased
    if found := re.fullmatch(f"s*v{{{_MIN_MATE_LENGTH},}}(s{{{TELLING},}})v{{{_MIN_MATE_LENGTH},}}s*", marks):
        yield from _split_at(start := found.start(1), cycles)
        if len(marks) - start < start:  # equal mates, with an index between them that varies
            yield Split(len(marks) - start, start)


def _split_at(first_end: int, cycles: Cycles) -> Iterator[Split]:
    """The split whose first mate ends at `first_end`.

    A longer second part may start with an index. It is skipped if that makes the mates' primers closer in length.
    """
    length = len(cycles.is_varied)
    starts = [first_end, *[length - first_end] * (2 * first_end < length)]
    if _MIN_MATE_LENGTH <= first_end <= length - _MIN_MATE_LENGTH:
        excess = (abs(int(cycles.is_varied[start:].argmax()) - cycles.shared_ends[0]) for start in starts)
        yield Split(first_end, starts[int(np.argmin(list(excess)))])


def _has_insert_after(cut: int, cycles: Cycles) -> bool:
    """Unlike a single read, which goes on with its far primer and an adapter."""
    return bool(2 * np.count_nonzero(cycles.are_in_inserts(np.arange(cut, len(cycles.is_varied)))) >= _MIN_MATE_LENGTH)


def _could_be_pairs(records: Sequences) -> bool:
    return len(records) > 0 and bool(2 * _MIN_MATE_LENGTH <= np.median(records.lengths) <= 2 * MAX_MATE_LENGTH)


@step
def _next_n(data: Bytes, at: int, stop: int, is_n: bool) -> int:
    """The next place that has an N, or that has none. It is `stop` at most."""
    while at < stop:
        letters = as_dna(load_clipped(data, at))
        if found := top_bits(letters == _LETTER_N) if is_n else top_bits(letters != _LETTER_N):
            return min(at + trailing_zeros(found), stop)
        at += VECTOR_BYTES
    return stop


@kernel
def _find_spacers(data: Bytes, starts: Array, lengths: Array, spacer: int, begins: Array, ends: Array) -> None:
    """The first run of so many Ns in each record. If it has none, the run is empty."""
    for row in range(len(starts)):
        begin = end = starts[row]
        stop = starts[row] + lengths[row]
        while end - begin < spacer and begin < stop:
            begin = _next_n(data, end, stop, True)
            end = _next_n(data, begin, stop, False)
        begins[row], ends[row] = begin - starts[row], end - starts[row]
