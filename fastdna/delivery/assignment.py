"""Which oligos each read holds.

A few k-mers are tried first, then all the rare ones, and then the common ones. An oligo with a core of its own is known
by any rare k-mer, which also leads to the few that resemble it. In a family of similar oligos, the search goes on until
no other can fit as well. A rival with at most e edits holds one of any e + 1 disjoint stretches of the read intact, so
it has been seen if the buckets of so many stretches have been.
"""

import threading

import numpy as np

from fastdna.delivery.candidates import (
    ACCEPTED,
    ALIGNMENT_COLUMNS,
    COMPARED,
    EDITS,
    FIRST,
    IS_COMPLETE,
    PLACE,
    SCORE,
    SIDE,
    STATE,
    STOP,
    TAG,
    UNALIGNED,
    VOTES,
    Part,
    Search,
    add_seeds,
    add_vote,
    align_core,
    align_whole,
    look_up,
    span_in_read,
    vote,
)
from fastdna.delivery.index import RARE_BUCKET, KmerIndex, is_entry_of
from fastdna.delivery.references import PADDING, Oligos
from fastdna.kernels.alphabet import AS_BASES, ZERO, A, C, G, T, copy_backward, copy_forward
from fastdna.kernels.intrinsics import VECTOR_BYTES, load_vector, store_vector
from fastdna.kernels.jit import Array, Bytes, kernel, routine, step
from fastdna.kernels.sequences import Sequences

READ, IS_TIED = ALIGNMENT_COLUMNS, ALIGNMENT_COLUMNS + 1
"""The further columns of a hit. A stretch that fits several oligos equally well has a tied hit for each."""

_FEW_SEEDS, _MORE_SEEDS, _RARE_SEEDS, _COMMON_SEEDS = range(4)
_FEW_WINDOWS, _MORE_WINDOWS = 3, 10
_MAX_BUCKET, _UNIVERSAL = 8192, 0.98  # larger buckets take too long, and those of nearly all oligos tell nothing
_MAX_ALIGNED = 600  # candidates of one stretch, after which those with fewer votes are left out
_MAX_TIES = 64
_CHANCE_LEAD = 10  # what an alignment can gain by running on into unrelated bases
_MAX_PARTS = 64
_WHOLE_SHARE = 0.8  # of a core: less of a read than this cannot hold a further whole oligo


class Assigner:
    """Any thread may call it."""

    def __init__(self, oligos: Oligos, index: KmerIndex) -> None:
        self.oligos, self.index, self._local = oligos, index, threading.local()
        self.cores = np.where(index.cores[:, 1:], index.cores, oligos.lengths[:, None] * [0, 1])
        """[oligo]: the start and the stop of its core, or of all of it."""
        self._limits = int(oligos.lengths.max()), int(_WHOLE_SHARE * np.diff(self.cores).min())

    def hits(self, reads: Sequences) -> Array:
        """A row for each hit, in the order of the reads."""
        reads.check()
        if not hasattr(self._local, "search"):
            self._local.search = Search.with_room(self.oligos, _window(self._limits[0]))
        longest, found, done = int(reads.lengths.max(initial=0)), [np.empty((0, IS_TIED + 1), np.int64)], 0
        scratch = room_for_read(longest), np.empty((_MAX_PARTS, 2), np.int64), self._local.search
        while done < len(reads):
            hits = np.empty((len(reads) - done + longest + 2 * _MAX_TIES, IS_TIED + 1), np.int64)
            rows = reads.data, reads.starts, reads.lengths
            done, count = _find_hits(*rows, done, self.oligos, self.index, self._limits, *scratch, hits)
            found.append(hits[:count])
        return np.concatenate(found)


def room_for_read(length: int) -> Bytes:
    return np.zeros(2 * length + 3 * PADDING + VECTOR_BYTES, np.uint8)


@step
def _window(longest_oligo: int) -> int:
    """The most bases of a read that are searched at once."""
    return 3 * longest_oligo + 200


@routine
def load_read(data: Bytes, start: int, length: int, masks: Bytes) -> Part:
    """An N in a read matches nothing."""
    copy_forward(data, start, length, masks, ZERO + PADDING, AS_BASES)
    copy_backward(data, start, length, masks, length + 2 * PADDING, AS_BASES)
    for at in range(0, 2 * length + 3 * PADDING, VECTOR_BYTES):
        letters = load_vector(masks, at)
        store_vector(masks, at, (letters == A) & 1 | (letters == C) & 2 | (letters == G) & 4 | (letters == T) & 8)
    return Part(masks, length, ZERO, length)


@kernel
def _find_hits(
    data: Bytes, starts: Array, lengths: Array, first_read: int, oligos: Oligos, index: KmerIndex,
    limits: tuple[int, int], masks: Bytes, parts: Array, search: Search, hits: Array,
) -> tuple[int, int]:  # fmt: skip
    """Stops early if `hits` is nearly full. Returns the next read, and the number of hits."""
    (longest_oligo, shortest_part), count = limits, 0
    for read in range(first_read, len(starts)):
        if count + lengths[read] + _MAX_TIES > len(hits):
            return read, count
        length = load_read(data, starts[read], lengths[read], masks).length
        parts[0, 0], parts[0, 1], waiting = 0, length, 1
        while waiting and count + _MAX_TIES <= len(hits):
            waiting -= 1
            part = Part(masks, length, parts[waiting, 0], parts[waiting, 1])
            window_stop = min(part.stop, part.start + _window(longest_oligo))
            best, candidates = _search(part, window_stop, oligos, index, search)
            if best >= 0:
                count = _list_hits(search.candidates[:candidates], best, read, length, hits, count)
                start, stop = span_in_read(search.candidates[best], length)
            else:
                start, stop = part.start, window_stop - longest_oligo * (window_stop < part.stop)
            # What lies on either side may hold further oligos, as in a concatemer.
            for side in ((stop, part.stop), (part.start, start)):
                if side[1] - side[0] >= shortest_part and start < stop and waiting < _MAX_PARTS:
                    parts[waiting, 0], parts[waiting, 1], waiting = side[0], side[1], waiting + 1
    return len(starts), count


@routine
def _search(part: Part, stop: int, oligos: Oligos, index: KmerIndex, search: Search) -> tuple[int, int]:
    """The row of the best candidate, or -1, and the number of candidates."""
    count, best, seeds = ZERO, ZERO - 1, search.seeds[:0]
    for effort in range(_COMMON_SEEDS + 1):
        sizes = ZERO, ZERO + RARE_BUCKET
        if effort == _COMMON_SEEDS:
            sizes = sizes[1], min(max(int(_UNIVERSAL * len(oligos.lengths)), _MAX_ALIGNED), _MAX_BUCKET)
        else:
            seeds = search.seeds[: _choose_seeds(part, stop, effort, index, search.seeds)]
        count = vote(seeds, sizes, part, oligos, index, search, count)
        if effort == _RARE_SEEDS:
            count = _add_one_of_a_family(seeds, part, oligos, index, search, count)
        best = _align_likeliest(search.candidates[:count], effort, part, oligos, index, search.fronts)
        if best < 0:
            is_settled = effort == _RARE_SEEDS
        elif index.cores[search.candidates[best, SIDE] >> 1, 1]:
            is_settled = effort == _RARE_SEEDS or search.candidates[best, IS_COMPLETE] > 0
        else:
            leader = search.candidates[best]
            is_settled = _searched_stretches(seeds, leader, part.length, index) * leader[IS_COMPLETE] > leader[EDITS]
        if is_settled:
            break
    return best, count


@step
def _choose_seeds(part: Part, stop: int, effort: int, index: KmerIndex, seeds: Array) -> int:
    """Returns their number. Any stretch of k + stride - 1 bases of an oligo holds a k-mer of the index."""
    count, span = ZERO, index.k + index.stride - 1
    wanted = _FEW_WINDOWS if effort == _FEW_SEEDS else _MORE_WINDOWS
    windows = min(wanted, (stop - part.start) // span) if effort < _RARE_SEEDS else 1
    for window in range(windows):
        start = part.start + (stop - part.start - span) * (window + 1) // (windows + 1)
        start, end = (start, start + span) if effort < _RARE_SEEDS else (part.start, stop)
        count = add_seeds(part, start, end, index, seeds, count)
    look_up(seeds[:count], index)
    return count


@step
def _add_one_of_a_family(seeds: Array, part: Part, oligos: Oligos, index: KmerIndex, search: Search, count: int) -> int:
    """A read may have only common k-mers. One oligo that holds the rarest of them shows whether it is foreign."""
    rarest, least = -1, 1 << 62
    for row in range(len(seeds)):
        size = seeds[row, STOP] - seeds[row, FIRST]
        if RARE_BUCKET < size < least and is_entry_of(_middle_entry(seeds[row], index), seeds[row, TAG]):
            rarest, least = row, size
    if rarest < 0 or index.cores[_middle_entry(seeds[rarest], index) >> 32, 1]:
        return count
    more = add_vote(seeds[rarest], _middle_entry(seeds[rarest], index), part, oligos, index.k, search, count)
    if more > count:
        search.candidates[count, VOTES] = 0
    return more


@step
def _middle_entry(seed: Array, index: KmerIndex) -> int:
    return index.entries[(seed[FIRST] + seed[STOP]) // 2]


@routine
def _align_likeliest(
    candidates: Array, effort: int, part: Part, oligos: Oligos, index: KmerIndex, fronts: Array
) -> int:
    """In order of their votes, until the rest have too few to match one that is accepted. Returns the best, or -1."""
    level, aligned, accepted, least = 1 << 62, 0, 0, 0
    while level >= least and aligned < _MAX_ALIGNED:
        next_level = -1
        for candidate in candidates:
            if candidate[STATE] == UNALIGNED and candidate[VOTES] == level:
                align_core(candidate, part, oligos, index, fronts)
                aligned += 1
            if candidate[STATE] == UNALIGNED:
                next_level = max(next_level, candidate[VOTES])
            elif candidate[STATE] >= ACCEPTED and effort < _COMMON_SEEDS:
                has_core = index.cores[candidate[SIDE] >> 1, 1] > 0
                least = max(least, (candidate[VOTES] + 1) // 2 * has_core)
            elif candidate[STATE] >= ACCEPTED and effort == _COMMON_SEEDS:
                least = max(least, candidate[VOTES] - 2 * index.k // index.stride)
        level = next_level
    for candidate in candidates:
        accepted += candidate[STATE] >= ACCEPTED
    best = -1
    for row in range(len(candidates)):
        if candidates[row, STATE] == ACCEPTED and accepted > 1:  # rivals may have other cores, and other anchors
            align_whole(candidates[row], part, oligos, fronts)
            candidates[row, STATE] = COMPARED
        if candidates[row, STATE] >= ACCEPTED and (best < 0 or candidates[row, SCORE] > candidates[best, SCORE]):
            best = row
    return best


@step
def _searched_stretches(seeds: Array, alignment: Array, length: int, index: KmerIndex) -> int:
    """How many disjoint stretches of the aligned part of the read have had all their buckets searched."""
    (free, stop), stretches, run, last = span_in_read(alignment, length), 0, 0, -2
    for seed in seeds:
        is_searched = free <= seed[PLACE] <= stop - index.k and seed[STOP] - seed[FIRST] <= RARE_BUCKET
        run, last = (run * (seed[PLACE] == last + 1) + 1) * is_searched, seed[PLACE]
        if run == index.stride:
            stretches, run, free = stretches + 1, 0, seed[PLACE] + index.k
    return stretches


@routine
def _list_hits(candidates: Array, best: int, read: int, length: int, hits: Array, count: int) -> int:
    first = count
    for turn in range(len(candidates)):
        candidate = candidates[(best + turn) % len(candidates)]
        if count - first < _MAX_TIES and (turn == 0 or _ties(candidate, candidates[best], length)):
            for column in range(ALIGNMENT_COLUMNS):
                hits[count, column] = candidate[column]
            hits[count, READ], count = read, count + 1
    # One without a vote stood for its whole family.
    hits[first:count, IS_TIED] = count > first + 1 or candidates[best, VOTES] == 0
    return count


@step
def _ties(rival: Array, best: Array, length: int) -> bool:
    if rival[STATE] < ACCEPTED or rival[SIDE] >> 1 == best[SIDE] >> 1:
        return False
    (start, stop), (best_start, best_stop) = span_in_read(rival, length), span_in_read(best, length)
    if 2 * (min(stop, best_stop) - max(start, best_start)) < stop - start:  # it is another oligo of a concatemer
        return False
    may_be_chance = not best[IS_COMPLETE] and rival[EDITS] <= best[EDITS]
    return rival[SCORE] >= best[SCORE] - _CHANCE_LEAD * may_be_chance
