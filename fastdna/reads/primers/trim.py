"""From raw reads to oriented candidate inserts."""

import numpy as np

from fastdna.kernels.alphabet import AS_BASES, ZERO, copy_oriented
from fastdna.kernels.intrinsics import prefetch
from fastdna.kernels.jit import Array, Bytes, frozen, kernel, routine, step
from fastdna.kernels.sequences import Sequences
from fastdna.reads.primers.amplicon import Amplicon, Inserts
from fastdna.reads.primers.match import (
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

# The rows of a table of cuts. A cut is `lengths` bases from `starts` in read `reads`, reversed if its orientation is 1.
_READS, _ORIENTATIONS, _STARTS, _LENGTHS = range(4)
_ROWS_AHEAD = 12
_MAX_CUTS = 2 * (1 + 4 * 3)  # per place: the best cut and 3 lengths from 4 anchors, in both orientations


def find_inserts(reads: Sequences, amplicon: Amplicon, *, thorough: bool = False) -> Inserts:
    """Candidate inserts, oriented as the strand is written, without qualities.

    The quick pass gives one for each read that has an exact flank, or is trimmed. Where no flank tells the orientation
    it takes the read as it lies. The thorough pass gives every plausible candidate at every place in the read, in both
    orientations, likeliest first. It is for reads that the quick pass did not decode, and for chimeras.
    """
    if thorough:
        return _cut_out(reads.without_qualities(), amplicon, every_cut=True)[0]
    reads.check()
    flanks = compile_flanks(amplicon.left, amplicon.right, amplicon.length)
    data = np.empty(min(len(reads) * longest_likely_insert(flanks), int(reads.lengths.sum())), np.uint8)
    found = np.empty((3, len(reads)), np.int64)
    count = copy_likeliest(reads.data, reads.starts, reads.lengths, 0, flanks, data, found)
    rows, starts, lengths = found[:, :count]
    return Inserts(Sequences(data, starts, lengths), rows)


def trim(reads: Sequences, amplicon: Amplicon) -> Inserts:
    """One insert for each place found, however damaged, with its qualities, oriented where the flanks tell.

    With no flanks in the amplicon, the reads themselves are returned.
    """
    return trim_with_directions(reads, amplicon)[0]


def trim_with_directions(reads: Sequences, amplicon: Amplicon) -> tuple[Inserts, Array]:
    """The same, and whether each insert is the reverse complement of what was sequenced."""
    if amplicon.left or amplicon.right:
        return _cut_out(reads, amplicon, every_cut=False)
    return Inserts(reads, np.arange(len(reads))), np.zeros(len(reads), bool)


def longest_likely_insert(flanks: Flanks) -> int:
    return flanks.length + flanks.slack + 1


def min_chimera_length(amplicon: Amplicon) -> int:
    """The length from which a read could hold two inserts."""
    return 2 * (amplicon.length - 1) + min(len(amplicon.left), len(amplicon.right))


def max_unoriented_length(amplicon: Amplicon) -> int:
    """The longest read whose orientation no flank may tell: a trimmed one, unless the flanks are short or symmetric."""
    tells = max(len(amplicon.left), len(amplicon.right)) >= TELLING and amplicon != amplicon.reverse_complement()
    return amplicon.length + 1 if tells else min_chimera_length(amplicon)


def _cut_out(reads: Sequences, amplicon: Amplicon, every_cut: bool) -> tuple[Inserts, Array]:
    reads.check()
    flanks = compile_flanks(amplicon.left, amplicon.right, amplicon.length)
    room = int(np.maximum(reads.lengths // (flanks.length - flanks.slack), 1).sum())  # no place is shorter
    cuts = np.empty((4, room * (_MAX_CUTS if every_cut else 1)), np.int64)
    scores = np.empty((int(reads.lengths.max(initial=0)) + 1, 4), np.int32)
    count, total = _find_cuts(reads.data, reads.starts, reads.lengths, flanks, every_cut, scores, cuts)

    data, starts = np.empty(total * (1 if reads.quality_starts is None else 2), np.uint8), np.empty(count, np.int64)
    _copy_cuts(reads.data, reads.starts, cuts, True, data, starts)
    quality_starts = None
    if reads.quality_starts is not None:
        _copy_cuts(reads.data, reads.quality_starts, cuts, False, data[total:], starts)
        quality_starts = starts + total
    inserts = Sequences(data, starts, cuts[_LENGTHS, :count].copy(), quality_starts)
    return Inserts(inserts, frozen(cuts[_READS, :count].copy())), cuts[_ORIENTATIONS, :count] != 0


@step
def _fetch_ahead(data: Bytes, starts: Array, lengths: Array, row: int) -> None:
    ahead = np.uint64(min(row + _ROWS_AHEAD, len(starts) - 1))
    for quarter in range(5):
        prefetch(data, starts[ahead] + (quarter * lengths[ahead] >> 2))


@kernel
def copy_likeliest(
    data: Bytes, starts: Array, lengths: Array, reverse: int, flanks: Flanks, target: Bytes, found: Array
) -> int:
    """The quick pass. `found` gets a column for each insert: its read, its start in `target`, and its length."""
    count = at = ZERO
    for row in range(len(starts)):
        start, size = starts[row], lengths[row]
        orientation = between_exact_ends(data, start, size, flanks)
        if orientation >= 0:
            head, tail = flank_size(flanks, 2 * orientation + OPENING), flank_size(flanks, 2 * orientation + CLOSING)
        else:
            orientation, head, tail = beside_exact_flank(data, start, size, flanks)
            if orientation < 0:
                continue
        length = size - head - tail
        copy_oriented(data, start + head, length, target, at, AS_BASES, orientation ^ reverse)
        found[0, count], found[1, count], found[2, count] = row, at, length
        count, at = count + 1, at + length
    return count


@step
def _put(cuts: Array, count: int, row: int, orientation: int, start: int, end: int) -> int:
    cuts[_READS, count], cuts[_ORIENTATIONS, count], cuts[_STARTS, count], cuts[_LENGTHS, count] = (
        row,
        orientation,
        start,
        end - start,
    )
    return count + 1


@routine
def _put_both_orientations(
    cuts: Array, first: int, count: int, row: int, orientation: int, start: int, end: int
) -> int:
    """Add a cut and its opposite, unless it is among those from `first` on."""
    for earlier in range(first, count):
        if cuts[_STARTS, earlier] == start and cuts[_LENGTHS, earlier] == end - start:
            return count
    return _put(cuts, _put(cuts, count, row, orientation, start, end), row, 1 - orientation, start, end)


@routine
def _put_variants(cuts: Array, count: int, row: int, place: Place, scores: Array, size: int, flanks: Flanks) -> int:
    """Add the cut between a place's boundaries, then cuts of about the insert's length from either boundary."""
    score, orientation, head, tail = place
    first, spare = count, size - flanks.length
    count = _put_both_orientations(cuts, first, count, row, orientation, head, size - tail)
    fits = abs(spare - head - tail) <= 1
    is_sure = (
        score >= SURE and min(scores[head, 2 * orientation + OPENING], scores[tail, 2 * orientation + CLOSING]) >= EDGE
    )
    for anchor in range(2 if is_sure else 4):  # in doubt, the read's own ends are anchors too
        from_head = anchor % 2 == 0
        fixed, lane = (head, tail, 0, 0)[anchor], 2 * orientation + from_head
        margin = tail if from_head else head
        far = scores[margin, lane]
        settled = fits and far >= max(SURE, MATCH * min(margin, flank_size(flanks, lane)))  # by a flawless flank
        for stray in (0, -1, 1):
            moved = spare - fixed - stray
            if moved < 0 or abs(stray) > flanks.slack:
                continue
            if anchor >= 2 or not margin:
                # After a deletion, a read of a fixed number of cycles runs one base into whatever comes next.
                may_overrun = anchor < 2 and stray < 0 and flank_size(flanks, lane) == 0
                plausible = stray == 0 or not fits or scores[moved, lane] > 0 or may_overrun
            elif far < SURE:  # no flank surely marks the far boundary
                plausible = True
            elif stray == 0:
                plausible = far - scores[moved, lane] <= 2 * EDIT
            else:
                plausible = far - scores[moved, lane] <= (0 if settled else EDIT)
            if plausible:
                start, end = (fixed, size - moved) if from_head else (moved, size - fixed)
                count = _put_both_orientations(cuts, first, count, row, orientation, start, end)
    return count


@routine
def _put_places(cuts: Array, count: int, row: int, read: Bytes, flanks: Flanks, every_cut: bool, scores: Array) -> int:
    size, spare = len(read), len(read) - flanks.length
    score_margins(read, flanks, scores)
    place, several = (0, 0, 0, 0), False
    if spare >= flanks.length - flanks.slack:
        place = next_place(scores, spare, flanks, ZERO)
        several = place[0] >= SURE
    if not several:
        place = best_place(scores, spare, flanks.slack, ZERO, size)
        if not every_cut and spare > flanks.slack and place[0] <= EDGE + ABSENT:
            return count  # too long to be trimmed already, and no sign of a flank
    while True:
        _, orientation, head, tail = place
        if every_cut:
            count = _put_variants(cuts, count, row, place, scores, size, flanks)
        else:
            count = _put(cuts, count, row, orientation, head, size - tail)
        if not several:
            return count
        place = next_place(scores, spare, flanks, size - tail)
        if place[0] < SURE:
            return count


@kernel
def _find_cuts(
    data: Bytes, starts: Array, lengths: Array, flanks: Flanks, every_cut: bool, scores: Array, cuts: Array
) -> tuple[int, int]:
    """Fill the table of cuts, and return their number and total length."""
    count = ZERO
    telling = min(flank_size(flanks, OPENING), flank_size(flanks, CLOSING)) >= TELLING
    whole = flank_size(flanks, OPENING) + flanks.length + flank_size(flanks, CLOSING)
    has_open_end = every_cut and (flank_size(flanks, OPENING) == 0) != (flank_size(flanks, CLOSING) == 0)
    for row in range(len(starts)):
        _fetch_ahead(data, starts, lengths, row)
        start, size = starts[row], lengths[row]
        if size < flanks.length - flanks.slack:
            continue
        orientation = between_exact_ends(data, start, size, flanks)
        if orientation < 0 or has_open_end or not (telling or size == whole):
            count = _put_places(cuts, count, row, data[start : start + size], flanks, every_cut, scores)
            continue
        head, tail = flank_size(flanks, 2 * orientation + OPENING), flank_size(flanks, 2 * orientation + CLOSING)
        count = _put(cuts, count, row, orientation, head, size - tail)
        if every_cut:
            count = _put(cuts, count, row, 1 - orientation, head, size - tail)
    total = 0
    for cut in range(count):
        total += cuts[_LENGTHS, cut]
    return count, total


@kernel
def _copy_cuts(data: Bytes, starts: Array, cuts: Array, bases: bool, target: Bytes, target_starts: Array) -> None:
    at = ZERO
    for cut in range(len(target_starts)):
        start, length = starts[cuts[_READS, cut]] + cuts[_STARTS, cut], cuts[_LENGTHS, cut]
        copy_oriented(data, start, length, target, at, bases, cuts[_ORIENTATIONS, cut])
        target_starts[cut] = at
        at += length
