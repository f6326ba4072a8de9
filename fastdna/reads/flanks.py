"""Where a read holds an insert, judged by the flanks on either side of it.

A read lies one of two ways: 0 as the strand is written, 1 as its reverse complement. Each way has an opening flank
and a closing one. Scores are log-odds against chance, in half bits.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from fastdna.kernels.intrinsics import load_u64
from fastdna.kernels.jit import Array, Bytes, frozen, routine, step
from fastdna.kernels.sequences import reverse_complement
from fastdna.reads.bases import AS_DNA, UPPER_CASE, ZERO
from fastdna.reads.frames import BASES_OF

WIDTH = 64
"""Of a longer flank, only this many bases beside the insert are matched."""

MATCH, EDIT = 4, 10
ABSENT = -8
"""The score of a boundary with no sign of a flank."""
EDGE = 12
"""The score of a boundary at the read's own end, as in a trimmed read."""
SURE = 40
"""A place that scores this much is very rarely chance."""

OPENING, CLOSING = 0, 1
_TELLING = 12  # an exact match of so many bases places an insert by itself
_LONGEST_HEAD = 64
_ANYWHERE: Any = np.int64(1 << 62)
_ONE = np.uint64(1)
_UPPER_CASE = np.uint64(UPPER_CASE * 0x0101010101010101)


class Flanks(NamedTuple):
    """A frame as kernels take it. Flank number 2 x way + side is `text[number * WIDTH :][: sizes[number]]`."""

    text: Bytes
    sizes: Array
    masks: Array
    """Myers's Peq for each flank and byte, with the base beside the insert as the highest bit."""
    length: int
    slack: int
    """How far an insert's length may stray."""


@lru_cache(maxsize=256)
def compile_flanks(left: str, right: str, length: int) -> Flanks:
    left, right = left[-WIDTH:], right[:WIDTH]
    flanks = [left, right, reverse_complement(right), reverse_complement(left)]
    masks = np.zeros((4, 256), np.uint64)
    for number, flank in enumerate(flanks):
        for bit, letter in enumerate(flank if number % 2 == OPENING else flank[::-1]):
            masks[number, np.isin(AS_DNA, list(BASES_OF[letter].encode()))] |= np.uint64(1 << bit)
    text = np.frombuffer("".join(flank.ljust(WIDTH) for flank in flanks).encode(), np.uint8)
    sizes = frozen(np.array([len(flank) for flank in flanks]), np.int64)
    return Flanks(frozen(text), sizes, frozen(masks), length, length // 3)


@step
def _stands_at(read: Bytes, at: int, flanks: Flanks, number: int) -> bool:
    size, text = flanks.sizes[number], number * WIDTH
    if at < 0 or at + size > len(read):
        return False
    if size < 8:
        differs = 0
        for i in range(size):
            differs |= (read[at + i] & UPPER_CASE) ^ flanks.text[text + i]
        return differs == 0
    for stride in range(0, size, 8):
        i = min(stride, size - 8)
        if load_u64(read, at + i) & _UPPER_CASE != load_u64(flanks.text, text + i):
            return False
    return True


@routine
def _exact_end(read: Bytes, start: int, flanks: Flanks, way: int) -> int:
    """Where an insert from `start` meets an exact closing flank, or -1."""
    number, expected = 2 * way + CLOSING, start + flanks.length
    last = len(read) - flanks.sizes[number]
    if abs(last - expected) <= 2 + flanks.length // 32 and _stands_at(read, last, flanks, number):
        return max(last, start)
    for attempt in range(3):
        end = expected + (attempt + 1) % 3 - 1  # as expected, then one base later, then one sooner
        if _stands_at(read, end, flanks, number):
            return end
    return -1


@routine
def exact_place(read: Bytes, flanks: Flanks) -> tuple[int, int, int]:
    """The way, start and end of an insert beside a flank that has no error. The way is -1 if there is none."""
    length = flanks.length
    for way in range(2):
        start = flanks.sizes[2 * way]
        if _stands_at(read, ZERO, flanks, 2 * way):
            end = _exact_end(read, start, flanks, way)
            if end >= 0:
                return way, start, end
    if abs(len(read) - length) <= 1:
        return 0, 0, len(read)
    # With one flank damaged, the insert is likeliest to have its own length.
    for margin in range(min(len(read) - length - _TELLING + 1, _LONGEST_HEAD)):
        for way in range(2):
            opening, closing = flanks.sizes[2 * way], flanks.sizes[2 * way + 1]
            start, end = margin + opening, len(read) - margin - closing
            if opening >= _TELLING and start + length <= len(read) and _stands_at(read, margin, flanks, 2 * way):
                end = _exact_end(read, start, flanks, way)
                return way, start, end if end >= 0 else start + length
            if margin == 0 and closing >= _TELLING and end >= length and _stands_at(read, end, flanks, 2 * way + 1):
                return way, end - length, end
    return -1, 0, 0


Column = tuple[np.uint64, np.uint64, int]


@step
def _advance(column: Column, equal: np.uint64, size: int) -> Column:
    """One column of Myers's algorithm (J. ACM, 1999), with his names. A match may begin anywhere in the read."""
    pv, mv, edits = column
    xv = equal | mv
    xh = (((equal & pv) + pv) ^ pv) | equal
    ph, mh = mv | ~(xh | pv), pv & xh
    top = np.uint64(max(size - 1, 0))
    edits += int(ph >> top & _ONE != 0) - int(mh >> top & _ONE != 0)
    ph, mh = ph << _ONE, mh << _ONE
    return mh | ~(xv | ph), ph & xv, edits


@routine
def score_boundaries(read: Bytes, flanks: Flanks, scores: Array) -> None:
    """Set `scores[2 x way + side, i]` to the evidence that an insert starts, or ends, just before `read[i]`."""
    size = len(read)
    for side in range(2):
        # Closing flanks are read backward, so that every match ends at the insert.
        letter, boundary, direction = (size - 1, size, -1) if side == CLOSING else (0, 0, 1)
        first, second = flanks.sizes[side], flanks.sizes[2 + side]
        # A first column of zeros lets the read's end cut a flank short at no cost.
        one = two = (np.uint64(0), np.uint64(0), ZERO)
        scores[side, boundary] = scores[2 + side, boundary] = EDGE
        for seen in range(1, size - flanks.length + flanks.slack + 1):
            byte = read[np.uint64(letter)]
            one = _advance(one, flanks.masks[side, byte], first)
            two = _advance(two, flanks.masks[2 + side, byte], second)
            letter, boundary = letter + direction, boundary + direction
            scores[side, np.uint64(boundary)] = max(MATCH * min(seen, first) - EDIT * one[2], ABSENT)
            scores[2 + side, np.uint64(boundary)] = max(MATCH * min(seen, second) - EDIT * two[2], ABSENT)


@step
def _misfit(stray: int) -> int:
    return 3 + abs(stray) if stray else 0


@routine
def _peak(scores: Array, first: int, last: int, expected: int) -> tuple[int, int]:
    """The best score from `first` to `last`, and where; less a misfit for straying, unless expected anywhere."""
    best, where = -(1 << 30), first
    for at in range(first, last + 1):
        score = scores[np.uint64(at)] - (_misfit(at - expected) if expected != _ANYWHERE else 0)
        if score > best:
            best, where = score, at
    return best, where


Place = tuple[int, int, int, int]
"""Score, way, start and end."""


@routine
def best_place(scores: Array, size: int, flanks: Flanks, first: int, last: int) -> Place:
    """The likeliest insert that starts from `first` to `last`, in a read of `size` bases."""
    length, shortest, longest = flanks.length, flanks.length - flanks.slack, flanks.length + flanks.slack
    last = min(last, size - shortest)
    best = (-(1 << 30), 0, first, first)
    for way in range(2):
        opening, closing = scores[2 * way], scores[2 * way + 1]
        _, best_start = _peak(opening, first, last, _ANYWHERE)
        _, best_end = _peak(closing, first + shortest, min(last + length, size), _ANYWHERE)
        _, from_end = _peak(opening, max(best_end - longest, first), min(best_end - shortest, last), best_end - length)
        for start in (best_start, from_end, first):
            score, end = _peak(closing, start + shortest, min(start + longest, size), start + length)
            if score + opening[start] > best[0]:
                best = (score + opening[start], way, start, end)
    return best


@routine
def next_place(scores: Array, size: int, flanks: Flanks, first: int) -> Place:
    """The first sure insert that starts at `first` or later. With none, the score is below SURE."""
    reach = flanks.length - flanks.slack
    place = (0, 0, first, first)
    while first <= size - reach:
        found = best_place(scores, size, flanks, first, first + reach - 1)
        if place[0] >= SURE and found[0] <= place[0]:
            break
        place = found
        first = place[2] if place[0] >= SURE else first + reach  # a better place may overlap this one
    return place
