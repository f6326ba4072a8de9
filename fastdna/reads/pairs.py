"""Merge the mates of paired reads where they overlap.

The second mate is turned to the first one's strand. On *diagonal* d, its base j lies under the first mate's base j + d.
"""

from typing import NamedTuple

import numpy as np

from fastdna.kernels.alphabet import AS_BASES, AS_QUALITIES, ZERO, copy_backward, copy_forward, is_base
from fastdna.kernels.intrinsics import VECTOR_BYTES, load_vector, popcount, store_vector, trailing_zeros
from fastdna.kernels.jit import Array, Bytes, frozen, kernel, routine, step
from fastdna.kernels.sequences import Sequences
from fastdna.kernels.vectors import maximum, minimum, top_bits, where

MAX_MATE_LENGTH = 2048
"""Longer reads are not Illumina's, and are left unmerged."""

# Scores are bits against chance. An overlap needs 11 clean bases; one of 32 ends the search.
_MATCH, _MISMATCH, _GAP = 2, 5, 8
_ENOUGH, _CERTAIN = 22, 64
_SEED, _MAX_GAP = 8, 3
_WORST, _UNKNOWN = ord("!") + 2, ord("I")
_FIRST, _SECOND, _FIRST_QUALITY, _SECOND_QUALITY = range(4)  # the rows of the scratch space
_ONE = np.uint64(1)
_LETTER_N, _PHRED_ZERO = b"N!"  # `ord` inside a kernel would make every run import all of Numba's text support

Mate = tuple[Bytes, Array, Array, Array]
"""The buffer, starts, lengths and quality starts of one mate of each pair."""

Overlap = tuple[int, int, int, int]
"""Score; the diagonals before and after an indel, equal if there is none; and its place in the first mate."""


class Merged(NamedTuple):
    """A row for each pair: the whole fragment where `merged`, and otherwise the first mate."""

    sequences: Sequences
    merged: Array


def merge_pairs(first: Sequences, second: Sequences, overlaps: Array | None = None) -> Merged:
    """Join each pair, without the adapters that mates read past a short fragment.

    Where the mates differ the better quality wins, and then the mate that read the base sooner. The result has
    qualities if both mates do. Given `overlaps`, a pair is joined at its own unless the bases there disagree, and a
    negative one is a gap that is filled with N.
    """
    mates, has_qualities = as_mates(first, second)
    given = frozen(np.empty(0) if overlaps is None else overlaps, np.int64)
    if overlaps is not None and given.shape != first.lengths.shape:
        raise ValueError(f"overlaps must be one per pair, not {given.shape} for {len(first)}")
    room = int(first.lengths.sum() + second.lengths.sum() - given[given < 0].sum()) + VECTOR_BYTES
    data, lengths, merged = np.empty(2 * room, np.uint8), np.empty(len(first), np.int64), np.empty(len(first), bool)
    if len(first):
        scratch = np.zeros((4, MAX_MATE_LENGTH + 2 * VECTOR_BYTES), np.uint8)
        _merge(*mates, given, has_qualities, scratch, data[:room], data[room:], lengths, merged)
    starts = np.cumsum(lengths) - lengths
    return Merged(Sequences(data, starts, lengths, starts + room if has_qualities else None), merged)


def as_mates(first: Sequences, second: Sequences) -> tuple[tuple[Mate, Mate], bool]:
    """Checked pairs as kernels take them, and whether both mates have qualities."""
    first.check()
    second.check()
    if len(first) != len(second):
        raise ValueError(f"pairs need as many first mates as second, not {len(first)} and {len(second)}")
    one, two = (
        (mate.data, mate.starts, mate.lengths, mate.starts if mate.quality_starts is None else mate.quality_starts)
        for mate in (first, second)
    )
    return (one, two), first.quality_starts is not None and second.quality_starts is not None


@routine
def _score(scratch: Bytes, diagonal: int, begin: int, end: int) -> tuple[int, int]:
    """The score and mismatches of the first mate's bases `begin` to `end`. N says nothing either way."""
    matches = mismatches = 0
    for at in range(begin, end, VECTOR_BYTES):
        one, two = load_vector(scratch[_FIRST], at), load_vector(scratch[_SECOND], at - diagonal)
        known = top_bits(is_base(one) & is_base(two)) & (_ONE << np.uint64(min(end - at, VECTOR_BYTES))) - _ONE
        same = top_bits(one == two)
        matches += popcount(known & same)
        mismatches += popcount(known & ~same)
    return _MATCH * matches - _MISMATCH * mismatches, mismatches


@step
def _gain(one: int, two: int) -> int:
    return _MATCH if one == two else -_MISMATCH


@routine
def _with_indel(scratch: Bytes, size: int, other_size: int, before: int, after: int) -> Overlap:
    """The best overlap that leaves one diagonal for another."""
    first, second = scratch[_FIRST], scratch[_SECOND]
    skipped = max(after - before, 0)  # bases of the first mate that the second lacks
    begin, end = max(before, after - skipped, 0), min(size, other_size + after, other_size + before + skipped)
    score = _score(scratch, after, begin + skipped, end)[0] - _GAP - abs(after - before)
    best = (0, before, after, begin)
    for at in range(begin, end - skipped - 1):
        score += _gain(first[at], second[at - before]) - _gain(first[at + skipped], second[at + skipped - after])
        if score > best[0]:
            best = (score, before, after, at + 1)
    return best


@routine
def _overlap_near(scratch: Bytes, size: int, other_size: int, diagonal: int) -> Overlap:
    begin = max(diagonal, 0)
    score, mismatches = _score(scratch, diagonal, begin, min(size, other_size + diagonal))
    best = (score, diagonal, diagonal, begin)
    if mismatches >= 3:
        for shift in range(-_MAX_GAP, _MAX_GAP + 1):
            for side in range(2 if shift else 0):
                found = _with_indel(scratch, size, other_size, diagonal + shift * side, diagonal + shift * (1 - side))
                if found[0] > best[0]:
                    best = found
    return best


@routine
def _find_overlap(scratch: Bytes, size: int, other_size: int) -> Overlap:
    """Look for pieces of the second mate in the first, working inward: one of its ends must lie in the overlap."""
    first, second = scratch[_FIRST], scratch[_SECOND]
    best, tried = (0, 0, 0, 0), size
    for seed in range(other_size // _SEED):
        piece = seed // 2 * _SEED if seed % 2 == 0 else other_size - (seed // 2 + 1) * _SEED
        for at in range(0, size - _SEED + 1, VECTOR_BYTES):
            equal = load_vector(first, at) == second[piece]
            for i in range(1, _SEED):
                equal &= load_vector(first, at + i) == second[piece + i]
            hits = top_bits(equal)
            while hits:
                place = at + trailing_zeros(hits)
                hits &= hits - _ONE
                if place + _SEED > size or place - piece == tried:
                    continue
                tried = place - piece
                found = _overlap_near(scratch, size, other_size, tried)
                if found[0] >= _CERTAIN:
                    return found
                if found[0] > best[0]:
                    best = found
    return best


@routine
def _blend(scratch: Bytes, diagonal: int, begin: int, end: int, favour: int, out: tuple[Bytes, Bytes], at: int) -> int:
    """Write the better of the two bases for `begin` to `end`, with ties to mate `favour`. May spill a vector."""
    for i in range(begin, end, VECTOR_BYTES):
        one, two = load_vector(scratch[_FIRST], i), load_vector(scratch[_SECOND], i - diagonal)
        one_grade = load_vector(scratch[_FIRST_QUALITY], i) & is_base(one)
        two_grade = load_vector(scratch[_SECOND_QUALITY], i - diagonal) & is_base(two)
        first_wins = one_grade >= two_grade if favour == _FIRST else one_grade > two_grade
        better, worse = maximum(one_grade, two_grade), minimum(one_grade, two_grade)
        quality = where((one == two) | (worse == 0), better, better - worse + _PHRED_ZERO)
        store_vector(out[0], at + i - begin, where(first_wins, one, two))
        store_vector(out[1], at + i - begin, maximum(quality, _WORST))
    return at + max(end - begin, 0)


@routine
def _take(scratch: Bytes, mate: int, begin: int, end: int, out: tuple[Bytes, Bytes], at: int) -> int:
    for i in range(begin, end, VECTOR_BYTES):
        store_vector(out[0], at + i - begin, load_vector(scratch[mate], i))
        store_vector(out[1], at + i - begin, load_vector(scratch[_FIRST_QUALITY + mate], i))
    return at + max(end - begin, 0)


@routine
def _write_merged(
    scratch: Bytes, size: int, other_size: int, overlap: Overlap, out: tuple[Bytes, Bytes], at: int
) -> int:
    _, before, after, indel = overlap
    first, second = ZERO + _FIRST, ZERO + _SECOND
    begin, end, resume = max(before, 0), min(size, other_size + after), indel + max(after - before, 0)
    middle = (begin + end) // 2
    at = _take(scratch, first, ZERO, begin, out, at)
    at = _blend(scratch, before, begin, min(indel, middle), first, out, at)
    at = _blend(scratch, before, middle, indel, second, out, at)
    if indel < middle:  # which mate has the indel is unknown, but either choice leaves at most that one edit
        at = _take(scratch, first, indel, resume, out, at)
    else:
        at = _take(scratch, second, indel - before, resume - after, out, at)
    at = _blend(scratch, after, resume, middle, first, out, at)
    at = _blend(scratch, after, max(resume, middle), end, second, out, at)
    return _take(scratch, second, end - after, other_size, out, at)


@routine
def _stated_overlap(scratch: Bytes, size: int, other_size: int, overlap: int) -> Overlap:
    """The overlap of this length, with a score that suffices unless the bases contradict it."""
    diagonal = size - overlap
    if overlap > min(size, other_size):
        return 0, 0, 0, 0
    mismatches = _score(scratch, diagonal, diagonal, size)[1]
    return _ENOUGH * (mismatches <= (max(overlap, 0) + 6) // 8), diagonal, diagonal, diagonal


@routine
def _join_across_gap(scratch: Bytes, size: int, other_size: int, gap: int, out: tuple[Bytes, Bytes], at: int) -> int:
    at = _take(scratch, ZERO + _FIRST, ZERO, size, out, at)
    for i in range(gap):
        out[0][at + i], out[1][at + i] = _LETTER_N, _WORST
    return _take(scratch, ZERO + _SECOND, ZERO, other_size, out, at + gap)


@kernel
def _merge(
    first: Mate, second: Mate, given: Array, has_qualities: bool,
    scratch: Bytes, bases: Bytes, grades: Bytes, lengths: Array, merged: Array,
) -> None:  # fmt: skip
    data, starts, sizes, quality_starts = first
    other_data, other_starts, other_sizes, other_quality_starts = second
    for i in range(scratch.shape[1]):
        scratch[_FIRST_QUALITY, i] = scratch[_SECOND_QUALITY, i] = _UNKNOWN
    at = ZERO
    for row in range(len(starts)):
        size, other_size, overlap = sizes[row], other_sizes[row], (0, 0, 0, 0)
        if max(size, other_size) <= MAX_MATE_LENGTH:
            copy_forward(data, starts[row], size, scratch[_FIRST], ZERO, AS_BASES)
            copy_backward(other_data, other_starts[row], other_size, scratch[_SECOND], ZERO, AS_BASES)
            if len(given):
                overlap = _stated_overlap(scratch, size, other_size, given[row])
            else:
                overlap = _find_overlap(scratch, size, other_size)
        merged[row] = overlap[0] >= _ENOUGH
        if merged[row]:
            if has_qualities:
                copy_forward(data, quality_starts[row], size, scratch[_FIRST_QUALITY], ZERO, AS_QUALITIES)
                copy_backward(
                    other_data, other_quality_starts[row], other_size, scratch[_SECOND_QUALITY], ZERO, AS_QUALITIES
                )
            if overlap[1] >= size:
                size = _join_across_gap(scratch, size, other_size, overlap[1] - size, (bases, grades), at) - at
            else:
                size = _write_merged(scratch, size, other_size, overlap, (bases, grades), at) - at
        else:
            copy_forward(data, starts[row], size, bases, at, AS_BASES)
            if has_qualities:
                copy_forward(data, quality_starts[row], size, grades, at, AS_QUALITIES)
        lengths[row] = size
        at += size
