"""Where a read holds an insert, judged by the flanks on either side of it.

A read has one of two orientations: 0 as the strand is written, 1 as its reverse complement. Each has an opening flank
and a closing one, and the four are matched together, in lane 2 x orientation + side of a vector. A boundary of the
insert is given as a *margin*: the head of the read before it, or the tail after it. Scores are log-odds, in half bits.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numba.core import cgutils, types
from numba.extending import intrinsic

from fastdna.kernels.alphabet import ALL_LANES, AS_DNA, BASES_OF, ZERO, as_dna
from fastdna.kernels.intrinsics import VECTOR_BYTES, equal_mask, load_clipped, load_vector, trailing_zeros
from fastdna.kernels.jit import Array, Bytes, frozen, routine, step
from fastdna.kernels.myers import next_column
from fastdna.kernels.sequences import reverse_complement
from fastdna.kernels.vectors import VectorType, maximum, minimum, top_bits

WIDTH = VECTOR_BYTES
"""Of a longer flank, only this many bases beside the insert are matched."""

MATCH, EDIT = 4, 10
ABSENT = -8
"""The score of a boundary with no sign of a flank."""
EDGE = 12
"""The score of a boundary at the read's own end, as in a trimmed read."""
SURE = 40
"""A place that scores this much is very rarely chance."""
TELLING = 12
"""An exact match of so many bases places an insert by itself."""

OPENING, CLOSING = 0, 1
_SEED = 6
_HOPELESS = -(1 << 20)
_SIZES, _FIXED = 2 * 256, 2 * 256 + 1  # the rows of `Flanks.table` after the masks
_LANES = VectorType(types.int32, 4)


_MATCHING_BYTES = {letter: np.isin(AS_DNA, list(bases.encode())) for letter, bases in BASES_OF.items()}


class Flanks(NamedTuple):
    """An amplicon as kernels take it."""

    text: Bytes
    """A row of WIDTH letters for each lane."""
    table: Array
    """Myers's Peq for each side and byte, with the base beside the insert as the top bit; then each flank's size;
    then a bit for each of its positions that is not degenerate."""
    length: int
    slack: int
    """How far an insert's length may stray."""


Place = tuple[int, int, int, int]
"""Score, orientation, head and tail."""


def compile_flanks(left: str, right: str, length: int) -> Flanks:
    return Flanks(*_text_and_table(left[-WIDTH:], right[:WIDTH]), length, length // 3)


@lru_cache(maxsize=256)
def _text_and_table(left: str, right: str) -> tuple[Bytes, Array]:
    flanks = [left, right, reverse_complement(right), reverse_complement(left)]
    table = np.zeros((_FIXED + 1, 4), np.uint32)
    for lane, flank in enumerate(flanks):
        masks = table[lane % 2 * 256 :][:256, lane]
        masks |= np.uint32((1 << WIDTH - max(len(flank), 1)) - 1)  # unused bits match all; an empty flank, nothing
        if flank:
            matches = np.array([_MATCHING_BYTES[letter] for letter in (flank if lane % 2 == OPENING else flank[::-1])])
            masks |= (np.uint32(1) << np.arange(WIDTH - len(flank), WIDTH, dtype=np.uint32)) @ matches
        table[_SIZES, lane] = len(flank)
        table[_FIXED, lane] = sum(1 << place for place, letter in enumerate(flank) if letter in "ACGT")
    text = np.frombuffer("".join(flank.ljust(WIDTH) for flank in flanks).encode(), np.uint8)
    return frozen(text), frozen(table.view(np.int32))


@step
def flank_size(flanks: Flanks, lane: int) -> int:
    return flanks.table[_SIZES, np.uint64(lane)]


@step
def _mismatches(data: Bytes, at: int, flanks: Flanks, lane: int) -> np.uint64:
    """A bit for each base of a flank that the read lacks, if the flank begins at `at`."""
    same = equal_mask(as_dna(load_clipped(data, at)), load_vector(flanks.text, lane * WIDTH))
    return ~same & np.uint64(np.uint32(flanks.table[_FIXED, np.uint64(lane)]))


@step
def _fits_at(data: Bytes, at: int, span: tuple[int, int], flanks: Flanks, lane: int) -> bool:
    return span[0] <= at <= span[1] - flank_size(flanks, lane) and not _mismatches(data, at, flanks, lane)


@step
def between_exact_ends(data: Bytes, start: int, size: int, flanks: Flanks) -> int:
    """The orientation of a read with two exact flanks and about the right length, or -1."""
    opening, closing = flank_size(flanks, OPENING), flank_size(flanks, CLOSING)
    if abs(size - opening - closing - flanks.length) > min(2 + flanks.length // 32, flanks.slack):
        return -1
    stop = start + size
    forward = _mismatches(data, start, flanks, ZERO) | _mismatches(data, stop - closing, flanks, ZERO + 1)
    backward = _mismatches(data, start, flanks, ZERO + 2) | _mismatches(data, stop - opening, flanks, ZERO + 3)
    # Unlike `or`, a product gives no branch on the orientation, which the CPU would guess wrongly half of the time.
    return -1 if forward * backward else int(forward != 0)


@step
def _seed_hits(data: Bytes, at: int, flanks: Flanks, side: int) -> np.uint64:
    """Bit i tells whether a flank of this side, in either orientation, could begin at `at + i`."""
    forward = backward = ALL_LANES
    for i in range(_SEED):
        letters = as_dna(load_clipped(data, at + i))
        forward &= equal_mask(letters, flanks.text[side * WIDTH + i])
        backward &= equal_mask(letters, flanks.text[(2 + side) * WIDTH + i])
    return forward | backward


@step
def _from_anchor(data: Bytes, span: tuple[int, int], flanks: Flanks, lane: int, at: int) -> tuple[int, int]:
    """The start and end of the insert beside the flank at `at`. The other flank tells its length."""
    other_size, opens = flank_size(flanks, lane ^ 1), lane % 2 == OPENING
    fixed, direction, edge = (at + flank_size(flanks, lane), 1, span[1]) if opens else (at, -1, span[0])
    far = fixed + direction * flanks.length  # if the other flank is damaged, the insert is likeliest to be whole
    for stray in (0, -1, 1):
        moved = far + direction * stray
        begins = moved if opens else moved - other_size
        if (other_size > 0 or moved == edge) and _fits_at(data, begins, span, flanks, lane ^ 1):
            return min(fixed, moved), max(fixed, moved)
    return min(fixed, far), max(fixed, far)


@routine
def beside_exact_flank(data: Bytes, start: int, size: int, flanks: Flanks) -> tuple[int, int, int]:
    """The orientation (-1 if there is none), head and tail of the first insert that one exact flank places."""
    stop, reach = start + size, flanks.length - 1
    for block in range(start, stop - reach - TELLING + 1, VECTOR_BYTES):
        hits = _seed_hits(data, block, flanks, ZERO + OPENING) | _seed_hits(data, block + reach, flanks, ZERO + CLOSING)
        while hits:
            bit = trailing_zeros(hits)
            hits &= hits - np.uint64(1)
            for lane in range(4):
                at = block + bit + lane % 2 * reach
                if flank_size(flanks, lane) >= TELLING and _fits_at(data, at, (start, stop), flanks, lane):
                    begin, end = _from_anchor(data, (start, stop), flanks, lane, at)
                    if begin >= start - 1 and end <= stop + 1:
                        return lane // 2, max(begin - start, 0), max(stop - end, 0)
    return (0, 0, 0) if abs(size - flanks.length) <= 1 else (-1, 0, 0)


def _row_address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    table = context.make_array(signature.args[0])(context, builder, values[0])
    if context.enable_boundscheck:
        cgutils.do_boundscheck(context, builder, values[1], builder.extract_value(table.shape, 0))
    return builder.gep(builder.bitcast(table.data, _LANES.llvm.as_pointer()), [values[1]])


@intrinsic
def _row(typing: Any, table: Any, row: Any) -> Any:
    """A row of a contiguous int32[rows, 4] as a vector."""
    return _LANES(table, types.int64), lambda *call: call[1].load(_row_address(*call), align=4)


@intrinsic
def _set_row(typing: Any, table: Any, row: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _row_address(context, builder, signature, values), align=4)

    return types.void(table, types.int64, _LANES), emit


@routine
def score_margins(read: Bytes, flanks: Flanks, scores: Array) -> None:
    """Set `scores[margin, lane]` to the evidence that the lane's flank meets the insert there.

    Closing flanks are read from the far end, so that every match ends at the insert. A first column of zeros lets the
    read's end cut a flank short at no cost.
    """
    size, sizes = len(read), _row(flanks.table, _SIZES)
    plus = minus = edits = sizes & 0
    _set_row(scores, 0, edits + EDGE)
    for margin in range(1, size - flanks.length + flanks.slack + 1):
        head, tail = read[np.uint64(margin - 1)], read[np.uint64(size - margin)]
        plus, minus, more, less = next_column(_row(flanks.table, head) | _row(flanks.table, 256 + tail), plus, minus)
        edits += (more >> WIDTH - 1) - (less >> WIDTH - 1)
        _set_row(scores, margin, maximum(MATCH * minimum(sizes, margin) - EDIT * edits, ABSENT))


@routine
def _summit(scores: Array, lane: int, span: tuple[int, int]) -> int:
    """The smallest margin of the span (ends included) at which a lane scores highest."""
    margin, last = span
    highest = _row(scores, margin)
    for other in range(margin, last + 1):
        highest = maximum(highest, _row(scores, other))
    while not top_bits(_row(scores, margin) == highest) >> np.uint64(lane) & np.uint64(1):
        margin += 1
    return margin


@routine
def _partner(scores: Array, lane: int, span: tuple[int, int], ideal: int, slack: int, top: int) -> tuple[int, int]:
    """The best score, minus a penalty for straying from the ideal margin, and where. No score exceeds `top`."""
    best, where = _HOPELESS, span[0]
    for stray in range(slack + 1):
        misfit = 3 + stray if stray else 0
        if top - misfit <= best:
            break
        for margin in (ideal + stray, ideal - stray):
            if span[0] <= margin <= span[1] and scores[np.uint64(margin), np.uint64(lane)] - misfit > best:
                best, where = scores[np.uint64(margin), np.uint64(lane)] - misfit, margin
    return best, where


@routine
def best_place(scores: Array, spare: int, slack: int, first: int, last: int) -> Place:
    """The likeliest insert with a head from `first` to `last`, in a read with `spare` bases more than an insert."""
    heads = first, min(last, spare + slack)
    tails = max(spare - heads[1] - slack, 0), spare - first + slack
    best = (_HOPELESS, 0, first, 0)
    for orientation in range(2):
        opening, closing = 2 * orientation + OPENING, 2 * orientation + CLOSING
        best_head, best_tail = _summit(scores, opening, heads), _summit(scores, closing, tails)
        top_head, top_tail = ZERO + scores[best_head, opening], ZERO + scores[best_tail, closing]
        if top_head + top_tail <= best[0]:
            continue
        for head in (best_head, _partner(scores, opening, heads, spare - best_tail, slack, top_head)[1], first):
            if scores[head, opening] + top_tail > best[0]:
                score, tail = _partner(scores, closing, tails, spare - head, slack, top_tail)
                if score + scores[head, opening] > best[0]:
                    best = (score + scores[head, opening], orientation, head, tail)
    return best


@routine
def next_place(scores: Array, spare: int, flanks: Flanks, first: int) -> Place:
    """The first insert that scores SURE or more, with a head of `first` or more. If there is none, a lower score."""
    reach = flanks.length - flanks.slack
    place, stop = (0, 0, first, 0), first + reach
    while first <= spare + flanks.slack:
        found = best_place(scores, spare, flanks.slack, first, stop - 1)
        if place[0] >= SURE and found[0] <= place[0]:
            break
        place = found
        if place[0] >= SURE:  # a better place may overlap this one
            first, stop = place[2], spare + flanks.length - place[3]
        else:
            first, stop = stop, stop + reach
    return place
