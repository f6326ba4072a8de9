"""From raw reads to oriented candidate inserts."""

import numpy as np

from fastdna.kernels.intrinsics import prefetch
from fastdna.kernels.jit import Array, Bytes, frozen, kernel, routine, step
from fastdna.kernels.sequences import Sequences
from fastdna.reads.bases import ZERO, copy_backward, copy_forward
from fastdna.reads.flanks import (
    ABSENT,
    CLOSING,
    EDGE,
    EDIT,
    MATCH,
    OPENING,
    SURE,
    TELLING,
    Flanks,
    Place,
    beside_exact_flank,
    best_place,
    between_exact_ends,
    compile_flanks,
    flank_size,
    next_place,
    score_margins,
)
from fastdna.reads.frames import Frame, Inserts

__all__ = ["Frame", "Inserts", "find_inserts", "may_be_chimeric", "trim"]

# The rows of a table of cuts. A cut is `lengths` bases from `starts` in read `reads`, to be reversed if `ways` is 1.
_READS, _WAYS, _STARTS, _LENGTHS = range(4)
_LIKELIEST, _EACH_PLACE, _EVERY_CUT = range(3)
_MOST_CUTS = 2 * (1 + 4 * 3)  # at one place: both ways of the best cut, and of three lengths from four anchors


def find_inserts(reads: Sequences, frame: Frame, *, thorough: bool = False) -> Inserts:
    """Candidate inserts, oriented as the strand is written, without qualities.

    The quick pass gives each read's likeliest candidate within one base of the frame's length, or none if the read is
    too short. Where the flanks do not tell the orientation, it takes the read as it lies. The thorough pass gives every
    plausible candidate at every place in the read, in both orientations, likeliest first. It is for reads that the
    quick pass left unsettled, and for those that `may_be_chimeric`.
    """
    return _cut_out(reads.without_qualities(), frame, _EVERY_CUT if thorough else _LIKELIEST)


def trim(reads: Sequences, frame: Frame) -> Inserts:
    """One insert for each place found, however damaged, with its qualities, oriented where the flanks tell.

    With no flanks in the frame, the reads themselves are returned.
    """
    if frame.left or frame.right:
        return _cut_out(reads, frame, _EACH_PLACE)
    return Inserts(reads, np.arange(len(reads)))


def may_be_chimeric(reads: Sequences, frame: Frame) -> Array:
    """Which reads are long enough to hold two inserts."""
    return reads.lengths >= 2 * (frame.length - 1) + min(len(frame.left), len(frame.right))


def _cut_out(reads: Sequences, frame: Frame, wanted: int) -> Inserts:
    reads.check()
    slack = frame.length // 3
    flanks = compile_flanks(frame.left, frame.right, frame.length, min(slack, 1) if wanted == _LIKELIEST else slack)
    room = len(reads) if wanted == _LIKELIEST else len(reads) + int(reads.lengths.sum()) // -(-frame.length // 2)
    cuts = np.empty((4, room * (_MOST_CUTS if wanted == _EVERY_CUT else 1)), np.int64)
    scores = np.empty((int(reads.lengths.max(initial=0)) + 1, 4), np.int32)
    count, total = _find_cuts(reads.data, reads.starts, reads.lengths, flanks, wanted, scores, cuts)

    data, starts = np.empty(total * (1 if reads.quality_starts is None else 2), np.uint8), np.empty(count, np.int64)
    _copy_cuts(reads.data, reads.starts, cuts, True, data, starts)
    quality_starts = None
    if reads.quality_starts is not None:
        _copy_cuts(reads.data, reads.quality_starts, cuts, False, data[total:], starts)
        quality_starts = starts + total
    inserts = Sequences(data, starts, cuts[_LENGTHS, :count].copy(), quality_starts)
    return Inserts(inserts, frozen(cuts[_READS, :count].copy()))


@step
def _put(cuts: Array, count: int, row: int, way: int, start: int, end: int) -> int:
    cuts[_READS, count], cuts[_WAYS, count], cuts[_STARTS, count], cuts[_LENGTHS, count] = row, way, start, end - start
    return count + 1


@routine
def _put_both_ways(cuts: Array, first: int, count: int, row: int, way: int, start: int, end: int) -> int:
    """Add a cut and its opposite, unless it is among those from `first` on."""
    for earlier in range(first, count):
        if cuts[_STARTS, earlier] == start and cuts[_LENGTHS, earlier] == end - start:
            return count
    return _put(cuts, _put(cuts, count, row, way, start, end), row, 1 - way, start, end)


@routine
def _put_variants(cuts: Array, count: int, row: int, place: Place, scores: Array, size: int, flanks: Flanks) -> int:
    """Add the cut between a place's boundaries, then cuts of about the insert's length from either boundary."""
    score, way, head, tail = place
    first, spare = count, size - flanks.length
    count = _put_both_ways(cuts, first, count, row, way, head, size - tail)
    fits = abs(spare - head - tail) <= 1
    for anchor in range(2 if score >= SURE else 4):  # in doubt, the read's own ends are anchors too
        from_head = anchor % 2 == 0
        fixed, lane = (head, tail, 0, 0)[anchor], 2 * way + from_head
        margin = tail if from_head else head
        far = scores[margin, lane]
        settled = fits and far >= max(SURE, MATCH * min(margin, flank_size(flanks, lane)))  # by a flawless flank
        for stray in (0, -1, 1):
            moved = spare - fixed - stray
            if moved < 0 or abs(stray) > flanks.slack:
                continue
            if anchor >= 2 or not margin:
                plausible = stray == 0 or not fits or scores[moved, lane] > 0
            elif far < SURE:  # no flank surely marks the far boundary
                plausible = True
            elif stray == 0:
                plausible = far - scores[moved, lane] <= 2 * EDIT
            else:
                plausible = far - scores[moved, lane] <= (0 if settled else EDIT)
            if plausible:
                start, end = (fixed, size - moved) if from_head else (moved, size - fixed)
                count = _put_both_ways(cuts, first, count, row, way, start, end)
    return count


@routine
def _put_places(cuts: Array, count: int, row: int, read: Bytes, flanks: Flanks, wanted: int, scores: Array) -> int:
    size, spare = len(read), len(read) - flanks.length
    score_margins(read, flanks, scores)
    place, several = (0, 0, 0, 0), False
    if wanted != _LIKELIEST and spare >= flanks.length - flanks.slack:
        place = next_place(scores, spare, flanks, ZERO)
        several = place[0] >= SURE
    if not several:
        place = best_place(scores, spare, flanks.slack, ZERO, size)
        if wanted == _EACH_PLACE and spare > flanks.slack and place[0] <= EDGE + ABSENT:
            return count  # too long to be trimmed already, and no sign of a flank
    while True:
        _, way, head, tail = place
        if wanted == _EVERY_CUT:
            count = _put_variants(cuts, count, row, place, scores, size, flanks)
        else:
            count = _put(cuts, count, row, way, head, size - tail)
        if not several:
            return count
        place = next_place(scores, spare, flanks, size - tail)
        if place[0] < SURE:
            return count


@kernel
def _find_cuts(
    data: Bytes, starts: Array, lengths: Array, flanks: Flanks, wanted: int, scores: Array, cuts: Array
) -> tuple[int, int]:
    """Fill the table of cuts, and return their number and total length."""
    count = ZERO
    telling = min(flank_size(flanks, OPENING), flank_size(flanks, CLOSING)) >= TELLING
    whole = flank_size(flanks, OPENING) + flanks.length + flank_size(flanks, CLOSING)
    for row in range(len(starts)):
        ahead = min(row + 8, len(starts) - 1)
        prefetch(data, starts[ahead])
        prefetch(data, starts[ahead] + lengths[ahead] - 8)
        start, size = starts[row], lengths[row]
        if size < flanks.length - flanks.slack:
            continue
        way = between_exact_ends(data, start, size, flanks)
        if way >= 0 and (wanted == _LIKELIEST or telling or size == whole):
            head, tail = flank_size(flanks, 2 * way + OPENING), flank_size(flanks, 2 * way + CLOSING)
        elif wanted == _LIKELIEST:
            way, head, tail = beside_exact_flank(data, start, size, flanks)
        else:
            way = -1
        if way < 0:
            count = _put_places(cuts, count, row, data[start : start + size], flanks, wanted, scores)
            continue
        count = _put(cuts, count, row, way, head, size - tail)
        if wanted == _EVERY_CUT:
            count = _put(cuts, count, row, 1 - way, head, size - tail)
    total = 0
    for cut in range(count):
        total += cuts[_LENGTHS, cut]
    return count, total


@kernel
def _copy_cuts(data: Bytes, starts: Array, cuts: Array, bases: bool, target: Bytes, target_starts: Array) -> None:
    at = ZERO
    for cut in range(len(target_starts)):
        start, length = starts[cuts[_READS, cut]] + cuts[_STARTS, cut], cuts[_LENGTHS, cut]
        if cuts[_WAYS, cut]:
            copy_backward(data, start, length, target, at, bases)
        else:
            copy_forward(data, start, length, target, at, bases)
        target_starts[cut] = at
        at += length
