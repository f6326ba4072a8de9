"""The oligos that a stretch of a read may be of: found by its k-mers, and then aligned to it."""

from typing import NamedTuple

import numpy as np

from fastdna.delivery.extension import END_BONUS, LEFT, RIGHT, Stretch, extend, room_for_fronts
from fastdna.delivery.index import KmerIndex, bucket_and_tag, entries_of, is_entry_of, roll_mask
from fastdna.delivery.references import PADDING, Oligos
from fastdna.kernels.alphabet import ZERO
from fastdna.kernels.intrinsics import prefetch
from fastdna.kernels.jit import Array, Bytes, routine, step
from fastdna.kernels.kmers import signed

SIDE, SCORE, EDITS, READ_START, READ_STOP, OLIGO_START, OLIGO_STOP, IS_COMPLETE = range(8)
"""The columns of an alignment. Its side is 2 x oligo, plus 1 if its places are on the read's reverse complement.

It is complete if it runs, in both directions, to the end of the read or of the oligo's core.
"""
ALIGNMENT_COLUMNS = 8
VOTES, ANCHOR_RANK, STATE = range(ALIGNMENT_COLUMNS, ALIGNMENT_COLUMNS + 3)
"""The further columns of a candidate. Until it is aligned, its two starts are its anchor."""
UNALIGNED, REFUSED, ACCEPTED, COMPARED = range(4)
PLACE, TAG, FIRST, STOP = range(4)
"""The columns of a seed: a k-mer of the read, with its bucket's entries."""
END_MARGIN = 10
"""Errors can hide so many bases at an end of an alignment."""

_MAX_CANDIDATES = 1 << 15
_MAX_GAIN, _GAIN_SHARE = 15, 0.35  # over the seed. Chance gives 15 to about one candidate in 10,000


class Search(NamedTuple):
    """The memory of one thread."""

    seeds: Array
    candidates: Array
    row_of_side: Array
    """Among the candidates. A stale value is known by the other side in that row."""
    fronts: Array

    @classmethod
    def with_room(cls, oligos: Oligos, seeds: int) -> "Search":
        sides = 2 * len(oligos.lengths)
        candidates = np.empty((min(sides, _MAX_CANDIDATES), STATE + 1), np.int64)
        fronts = room_for_fronts(int(oligos.lengths.max()))
        return cls(np.empty((seeds, 4), np.int64), candidates, np.zeros(sides, np.int16), fronts)


class Part(NamedTuple):
    """Of a read. The buffer holds the read's masks after PADDING, and after more those of its reverse complement."""

    masks: Bytes
    length: int
    """Of the whole read."""
    start: int
    stop: int


@step
def origin(part: Part, side: int) -> int:
    return PADDING + (side & 1) * (part.length + PADDING)


@step
def stretch_of(part: Part, side: int) -> Stretch:
    start = origin(part, side) + (part.length - part.stop if side & 1 else part.start)
    return Stretch(part.masks, start, start + part.stop - part.start)


@step
def span_in_read(alignment: Array, length: int) -> tuple[int, int]:
    """On the read as it was sequenced."""
    start, stop = alignment[READ_START], alignment[READ_STOP]
    return (length - stop, length - start) if alignment[SIDE] & 1 else (start, stop)


@step
def core_of(oligos: Oligos, index: KmerIndex, oligo: int) -> tuple[int, int]:
    """The whole oligo, if it has no core."""
    return signed(index.cores[oligo, 0]), index.cores[oligo, 1] if index.cores[oligo, 1] else oligos.lengths[oligo]


@routine
def add_seeds(part: Part, start: int, stop: int, index: KmerIndex, seeds: Array, count: int) -> int:
    """Of the k-mers that lie within read[start:stop]. FIRST holds the bucket until `look_up`."""
    forward, reverse, offset_bytes = ZERO, ZERO, index.offsets.view(np.uint8)
    for end in range(start, stop):
        forward, reverse = roll_mask(forward, reverse, part.masks[np.uint64(PADDING + end)], index.k)
        if end >= start + index.k - 1:
            seed = seeds[np.uint64(count)]
            seed[FIRST], seed[TAG] = bucket_and_tag(forward, reverse, len(index.offsets) - 1)
            seed[PLACE], count = end + 1 - index.k, count + 1
            prefetch(offset_bytes, 8 * seed[FIRST])
    return count


@step
def look_up(seeds: Array, index: KmerIndex) -> None:
    entry_bytes = index.entries.view(np.uint8)
    for seed in seeds:
        seed[FIRST], seed[STOP] = entries_of(seed[FIRST], seed[TAG], index.offsets)
        prefetch(entry_bytes, 8 * seed[FIRST] * (seed[STOP] > seed[FIRST]))


@routine
def vote(
    seeds: Array, sizes: tuple[int, int], part: Part, oligos: Oligos, index: KmerIndex, search: Search, count: int
) -> int:
    """Give each oligo a vote for each seed that it holds, of those whose buckets have a size in that range."""
    for seed in seeds:
        if sizes[0] < seed[STOP] - seed[FIRST] <= sizes[1]:
            for at in range(seed[FIRST], seed[STOP]):
                if is_entry_of(index.entries[np.uint64(at)], seed[TAG]):
                    count = add_vote(seed, index.entries[np.uint64(at)], part, oligos, index.k, search, count)
    return count


@step
def add_vote(seed: Array, entry: int, part: Part, oligos: Oligos, k: int, search: Search, count: int) -> int:
    side, place = 2 * (entry >> 32) + ((entry ^ seed[TAG]) & 1), entry >> 16 & 0xFFFF
    row = signed(search.row_of_side[np.uint64(side)])
    if row >= count or search.candidates[row, SIDE] != side:
        if count == len(search.candidates):
            return count
        row, count, search.row_of_side[side] = count, count + 1, count
        candidate = search.candidates[row]
        candidate[SIDE], candidate[VOTES], candidate[ANCHOR_RANK], candidate[STATE] = side, 0, 1 << 62, UNALIGNED
    candidate = search.candidates[np.uint64(row)]
    candidate[VOTES] += 1
    # The anchor is the rarest seed. In a repeat, it is the copy that best centres the oligo on the read.
    rank = seed[STOP] - seed[FIRST] << 20
    if candidate[STATE] == UNALIGNED and rank < candidate[ANCHOR_RANK]:
        read_place = part.length - k - seed[PLACE] if side & 1 else seed[PLACE]
        rank += abs(2 * (read_place - place) - part.length + oligos.lengths[side >> 1])
        if rank < candidate[ANCHOR_RANK]:
            candidate[ANCHOR_RANK], candidate[READ_START], candidate[OLIGO_START] = rank, read_place, place
    return count


@routine
def align_core(candidate: Array, part: Part, oligos: Oligos, index: KmerIndex, fronts: Array) -> None:
    """Accept it if it scores more than chance could. Primers do not count, since foreign reads have them too."""
    side, first = candidate[SIDE], oligos.starts[candidate[SIDE] >> 1]
    start, stop = core_of(oligos, index, side >> 1)
    read, core = stretch_of(part, side), Stretch(oligos.masks, first + start, first + stop)
    j = min(max(candidate[OLIGO_START], start), stop)
    i = min(max(origin(part, side) + candidate[READ_START] + j - candidate[OLIGO_START], read.start), read.stop)
    right = extend(read, i, core, first + j, RIGHT, ZERO, fronts)
    left = extend(read, i, core, first + j, LEFT, right[0], fronts)
    if left[0] > right[0] + index.k and right[2] < read.stop and right[3] < core.stop:  # it was given up too soon
        right = extend(read, i, core, first + j, RIGHT, left[0], fronts)
    _note(candidate, left, right[2], right[3], read, core, origin(part, side), first)
    candidate[SCORE], candidate[EDITS] = left[0] + right[0], left[1] + right[1]
    needed = index.k + 1 + min(_MAX_GAIN, _GAIN_SHARE * (stop - start - index.k))
    candidate[STATE] = ACCEPTED if candidate[SCORE] >= needed else REFUSED


@routine
def align_whole(alignment: Array, part: Part, oligos: Oligos, fronts: Array) -> tuple[int, int]:
    """Align again, with the primers, in one pass from the right end, so that the result depends on no anchor.

    Returns the places in the two buffers at which that pass started.
    """
    side, first = alignment[SIDE], oligos.starts[alignment[SIDE] >> 1]
    read, oligo = stretch_of(part, side), Stretch(oligos.masks, first, first + oligos.lengths[side >> 1])
    i, j, credit = origin(part, side) + alignment[READ_STOP], first + alignment[OLIGO_STOP], alignment[SCORE]
    _, _, i, j = extend(read, i, oligo, j, RIGHT, credit, fronts)
    whole = extend(read, i, oligo, j, LEFT, credit, fronts)
    _note(alignment, whole, i, j, read, oligo, origin(part, side), first)
    alignment[SCORE] += END_BONUS * (j == oligo.stop)
    return i, j


@step
def _note(
    alignment: Array, left: tuple[int, int, int, int], i: int, j: int, read: Stretch, oligo: Stretch,
    read_origin: int, oligo_origin: int,
) -> None:  # fmt: skip
    """An extension to the left, and the places i and j of the right end."""
    alignment[SCORE], alignment[EDITS] = left[0], left[1]
    alignment[READ_START], alignment[READ_STOP] = left[2] - read_origin, i - read_origin
    alignment[OLIGO_START], alignment[OLIGO_STOP] = left[3] - oligo_origin, j - oligo_origin
    unaligned = max(min(left[2] - read.start, left[3] - oligo.start), min(read.stop - i, oligo.stop - j))
    alignment[IS_COMPLETE] = unaligned <= END_MARGIN
