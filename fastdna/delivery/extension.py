"""Local alignment from a point at which a read and an oligo agree, by furthest-reaching diagonals (Ukkonen, 1985).

fronts[d, k] is the most bases of the read that d edits can align, on the diagonal where the oligo is k bases ahead.
The time grows with the square of the edits, so a clean read costs little more than comparing it.
"""

from typing import Any, NamedTuple

import numpy as np

from fastdna.kernels.alphabet import ZERO
from fastdna.kernels.intrinsics import byte_swap, load_u64, trailing_zeros
from fastdna.kernels.jit import Array, Bytes, routine, step

EDIT_COST = 3
"""An aligned base of the read scores 1. Unrelated sequences differ at about every second base, and so lose."""
END_BONUS = 2
"""For reaching an end of the oligo, so that an edit beside it is aligned and not clipped."""
SUBSTITUTION, DELETION, INSERTION = range(3)
LEFT: Any = np.int64(-1)
RIGHT: Any = np.int64(1)

_MIN_PATIENCE, _MAX_PATIENCE = 4, 20  # edits without a gain. The better the alignment so far, the longer a gap may be
_MAX_EDITS = 1400
_UNREACHED = -(1 << 20)
_LOW_NIBBLES, _CARRIES = np.uint64(0x0F0F0F0F0F0F0F0F), np.uint64(0x1010101010101010)


class Stretch(NamedTuple):
    """Part of a buffer of masks."""

    masks: Bytes
    start: int
    stop: int


def room_for_fronts(longest_oligo: int) -> Array:
    edits = min(longest_oligo // EDIT_COST + _MAX_PATIENCE, _MAX_EDITS)
    return np.empty((edits + 1, 2 * edits + 5), np.int32)


@step
def _slide(read: Bytes, i: int, oligo: Bytes, j: int, direction: int, reach: int, limit: int) -> int:
    """Go on from `reach` while the bases match, eight at a time."""
    while reach < limit:
        offset = reach if direction > 0 else -8 - reach
        shared = load_u64(read, i + offset) & load_u64(oligo, j + offset)
        differing = ~((shared if direction > 0 else byte_swap(shared)) + _LOW_NIBBLES) & _CARRIES
        reach += trailing_zeros(differing) >> 3
        if differing:
            break
    return min(reach, limit)


@routine
def extend(
    read: Stretch, i: int, oligo: Stretch, j: int, direction: int, credit: int, fronts: Array
) -> tuple[int, int, int, int]:
    """The best alignment from places i and j to one side: its score, its edits, and the two places where it ends.

    `credit` is the score of what has been aligned on the other side.
    """
    n = read.stop - i if direction > 0 else i - read.start
    m = oligo.stop - j if direction > 0 else j - oligo.start
    middle = fronts.shape[1] // 2
    reach = _slide(read.masks, i, oligo.masks, j, direction, ZERO, min(n, m))
    fronts[0, middle - 2 : middle + 3] = _UNREACHED
    fronts[0, middle] = reach
    score, edits, diagonal = reach + END_BONUS * (reach == m), ZERO, ZERO
    for d in range(1, len(fronts)):
        patience = min(_MIN_PATIENCE + (credit + score) // EDIT_COST, _MAX_PATIENCE)
        if reach == n or reach + diagonal == m or d > edits + patience:
            break
        before, front, low, high = fronts[d - 1], fronts[d], max(-d, -n), min(d, m)
        front[middle + low - 2] = front[middle + low - 1] = _UNREACHED
        front[middle + high + 1] = front[middle + high + 2] = _UNREACHED
        for k in range(low, high + 1):
            # A deletion comes from diagonal k - 1, a substitution from k, and an insertion from k + 1.
            at = np.uint64(middle + k)
            start = max(before[at - np.uint64(1)], max(before[at], before[at + np.uint64(1)]) + 1)
            front[at] = own = _slide(read.masks, i, oligo.masks, j + direction * k, direction, start, min(n, m - k))
            own_score = own - EDIT_COST * d + END_BONUS * (own + k == m)
            if own_score > score:
                score, edits, diagonal, reach = own_score, d, k, own
    return score, edits, i + direction * reach, j + direction * (reach + diagonal)


@routine
def trace_leftward(fronts: Array, edits: int, diagonal: int, i: int, j: int, read: Bytes, listed: Array) -> None:
    """The edits of the alignment that `extend` has just made to the left from i and j, from left to right.

    A row of `listed` gets the place in the oligo's buffer, the kind, and the mask of the base that was read.
    """
    middle = fronts.shape[1] // 2
    for d in range(edits, 0, -1):
        before = fronts[d - 1, middle + diagonal - 1 :]
        reach = max(before[0], max(before[1], before[2]) + 1)
        kind = SUBSTITUTION if reach == before[1] + 1 else DELETION if reach == before[0] else INSERTION
        row = listed[edits - d]
        row[0], row[1], row[2] = j - reach - diagonal, kind, 0 if kind == DELETION else read[i - reach]
        diagonal += (kind == INSERTION) - (kind == DELETION)
