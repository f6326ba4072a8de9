"""Paths through a group's graph, by a beam search in each direction from a seed k-mer.

Errors, tails and chance repeats make the graph branch. A step costs -log2 of its share of the counts at the branch, so
the cheapest paths follow the majority. But reads of one molecule share its errors, and the majority can be wrong. So
several paths are kept, and the verifier chooses.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastdna.kernels.alphabet import LETTERS, ZERO
from fastdna.kernels.jit import Array, Bytes, frozen, kernel, routine, step
from fastdna.kernels.kmers import find, roll, slots_for
from fastdna.kernels.sequences import Sequences
from fastdna.reads.assembly.graph import MAX_COUNT, MAX_K, build, choose_seed, next_bases, polish, visit
from fastdna.reads.assembly.pieces import Pieces, group_bounds, kmer_size, lengths_of

_BIT = 8  # costs are in eighths of a bit
_LOG2 = frozen(np.round(_BIT * np.log2(np.maximum(1, np.arange(4 * MAX_COUNT + 1)))), np.int64)
_MAX_EXCESS = 24 * _BIT  # over the cheapest path of the same length
_INDEL_COST = 3 * _BIT  # for a path that is a base too long or too short, which the inner code may mend
_NO_PATH = 1 << 40
_BUFFER_BYTES = 1 << 20  # of paths at a time, so that the verifier finds them in the cache
_COST, _PARENT, _FORWARD, _REVERSE, _SLOT = range(5)

Beams = tuple[Array, Array]
"""int64[side, depth, rank, field], the paths of each depth, cheapest first; and int64[side, depth], how many there are.
Side 0 extends the seed, and side 1 its reverse complement."""


class Search(NamedTuple):
    margin: int
    """The possible k-mers per base of a group. Less joins pieces by shorter overlaps, but adds false branches."""
    beam: int
    """The paths that are kept at each depth."""
    candidates: int
    """The paths of about the insert's length to give for each seed. With 0, a seed gives its one longest path."""
    min_share: float = 0.0
    """A path avoids the k-mers whose count is at most this share of the seed's."""


class Paths(NamedTuple):
    sequences: Sequences
    groups: Array
    """Each path's group, counted from 0."""
    seeds: int


def find_paths(pieces: Pieces, search: Search, shortest: int, length: int) -> Iterator[Paths]:
    """Search the groups that hold at least `shortest` bases. The pieces must be sorted by group.

    `length` is the insert's, or the most that a path may reach to each side. A result is valid until the next is taken.
    """
    bounds = group_bounds(pieces)
    bases = frozen(np.diff(np.append(0, np.cumsum(lengths_of(pieces)))[bounds]))
    table = np.empty(slots_for(int(bases.max(initial=0))), np.int64)
    beams = np.empty((2, length + 2, search.beam, 5), np.int64), np.empty((2, length + 2), np.int64)
    width = length + 1 if search.candidates else 2 * (length + 1) + MAX_K
    rows = _BUFFER_BYTES // width + max(1, search.candidates)
    letters, lengths, groups = np.empty((rows, width), np.uint8), np.empty(rows, np.int64), np.empty(rows, np.int64)
    pieces, group, row = frozen(pieces), 0, 0
    while row < len(pieces):
        group, row, count, seeds = _find_paths(
            pieces, bounds, bases, group, row, *search, shortest, length, table, beams, letters, lengths, groups
        )
        yield Paths(Sequences.from_matrix(letters[:count], lengths[:count]), groups[:count], seeds)


@routine
def _extend(table: Array, k: int, forward: int, reverse: int, min_share: float, paths: Array, widths: Array) -> int:
    """Fill one side's beams from a k-mer, and return the greatest depth reached."""
    slot = find(table, min(forward, reverse))
    floor = int(min_share * (table[slot] & MAX_COUNT))
    paths[0, 0, _COST], paths[0, 0, _FORWARD], paths[0, 0, _REVERSE], paths[0, 0, _SLOT] = 0, forward, reverse, slot
    widths[0] = 1
    for depth in range(1, len(widths)):
        parents, layer, width = paths[depth - 1], paths[depth], ZERO
        for parent in range(widths[depth - 1]):
            forward, reverse = parents[parent, _FORWARD], parents[parent, _REVERSE]
            bases, total = next_bases(table[parents[parent, _SLOT]], forward, reverse), 0
            for base in range(4 if bases & bases - 1 else 0):
                if bases >> base & 1:
                    total += table[find(table, min(roll(forward, reverse, base, k)))] & MAX_COUNT
            for base in range(4):
                if bases >> base & 1:
                    kmer, opposite = roll(forward, reverse, base, k)
                    slot = find(table, min(kmer, opposite))
                    count = table[slot] & MAX_COUNT
                    cost = parents[parent, _COST] + (_LOG2[total] - _LOG2[count] if total else 0)
                    if count > floor:
                        width = _insert(layer, width, (cost, parent, kmer, opposite, slot))
        while width and layer[width - 1, _COST] > layer[0, _COST] + _MAX_EXCESS:
            width -= 1
        if not width:
            return depth - 1
        widths[depth] = width
    return len(widths) - 1


@step
def _insert(layer: Array, width: int, path: tuple[int, int, int, int, int]) -> int:
    """Put a path in its place by cost, dropping the dearest if the layer is full. Returns the new width."""
    rank = width
    while rank and layer[rank - 1, _COST] > path[_COST]:
        if rank < len(layer):
            for field in range(5):
                layer[rank, field] = layer[rank - 1, field]
        rank -= 1
    if rank < len(layer):
        for field in range(5):
            layer[rank, field] = path[field]
    return min(width + 1, len(layer))


@routine
def _spell(paths: Array, k: int, left: int, left_rank: int, right: int, right_rank: int, letters: Bytes) -> int:
    """Write the path that reaches `left` bases before the seed and `right` after it, and return its length."""
    for depth in range(left, 0, -1):
        letters[left - depth] = LETTERS[paths[1, depth, left_rank, _FORWARD] & 3 ^ 3]
        left_rank = paths[1, depth, left_rank, _PARENT]
    for i in range(k):
        letters[left + i] = LETTERS[paths[0, 0, 0, _FORWARD] >> 2 * (k - 1 - i) & 3]
    for depth in range(right, 0, -1):
        letters[left + k + depth - 1] = LETTERS[paths[0, depth, right_rank, _FORWARD] & 3]
        right_rank = paths[0, depth, right_rank, _PARENT]
    return left + k + right


@routine
def _windows(
    beams: Beams, k: int, reach: tuple[int, int], length: int, costs: tuple[int, int], most: int,
    letters: Bytes, lengths: Array,
) -> int:  # fmt: skip
    """Count, up to `most`, the paths of `length` bases, or one more or less, whose cost is in the range `costs`.

    They are written too, if `lengths` has any rows.
    """
    paths, widths = beams
    count = 0
    for change in (0, -1, 1):
        steps, extra = length + change - k, _INDEL_COST * abs(change)
        for left in range(max(0, steps - reach[0]), min(reach[1], steps) + 1):
            right = steps - left
            for left_rank in range(widths[1, left]):
                if paths[1, left, left_rank, _COST] + paths[0, right, 0, _COST] + extra > costs[1]:
                    break
                for right_rank in range(widths[0, right]):
                    cost = paths[1, left, left_rank, _COST] + paths[0, right, right_rank, _COST] + extra
                    if cost > costs[1]:
                        break
                    if cost >= costs[0]:
                        if count == most:
                            return count
                        if len(lengths):
                            lengths[count] = _spell(paths, k, left, left_rank, right, right_rank, letters[count])
                        count += 1
    return count


@routine
def _cheapest_windows(
    beams: Beams, k: int, reach: tuple[int, int], length: int, most: int, letters: Bytes, lengths: Array
) -> int:
    """Write up to `most` of the cheapest windows, the very cheapest first, and return how many."""
    paths, best = beams[0], _NO_PATH
    for change in (0, -1):
        steps = length + change - k
        for left in range(max(0, steps - reach[0]), min(reach[1], steps) + 1):
            cost = paths[1, left, 0, _COST] + paths[0, steps - left, 0, _COST] + _INDEL_COST * abs(change)
            best = min(best, cost)
    if best == _NO_PATH:
        return 0
    low, high = best, best + _MAX_EXCESS  # bisect for the least cost that admits `most` windows
    while low < high:
        middle = (low + high) // 2
        if _windows(beams, k, reach, length, (best, middle), most, letters, lengths[:0]) < most:
            low = middle + 1
        else:
            high = middle
    count = ZERO
    for costs in ((best, best), (best + 1, low - 1), (max(low, best + 1), low)):
        count += _windows(beams, k, reach, length, costs, most - count, letters[count:], lengths[count:])
    return count


@kernel
def _find_paths(
    pieces: Pieces, bounds: Array, bases: Array, group: int, row: int,
    margin: int, beam: int, candidates: int, min_share: float, shortest: int, length: int,
    slots: Array, beams: Beams, letters: Bytes, lengths: Array, groups: Array,
) -> tuple[int, int, int, int]:  # fmt: skip
    """Go on from a piece until the output is full. Returns the next group and piece, the paths and the seeds."""
    paths, widths = beams
    count = seeds = ZERO
    while row < len(pieces) and count + max(1, candidates) <= len(lengths):
        k, table = kmer_size(bases[group], margin, MAX_K), slots[: slots_for(bases[group])]
        if bases[group] < shortest:
            group, row = group + 1, bounds[group + 1]
            continue
        if row == bounds[group]:
            build(table, pieces[row : bounds[group + 1]], k)
        forward, reverse = choose_seed(table, pieces, row, k)
        if forward >= 0:
            right = _extend(table, k, forward, reverse, min_share, paths[0], widths[0])
            left = _extend(table, k, reverse, forward, min_share, paths[1], widths[1])
            found = ZERO
            if candidates:
                found = _cheapest_windows(beams, k, (right, left), length, candidates, letters[count:], lengths[count:])
            if not found:  # then the longest path is shorter than an insert, or is what was asked for
                lengths[count] = _spell(paths, k, left, ZERO, right, ZERO, letters[count])
                found = int(not candidates and lengths[count] >= shortest)
            visit(table, k, letters[count, : lengths[count]])
            if found and not candidates:
                polish(table, k, letters[count, : lengths[count]])
            for path in range(count, count + found):
                groups[path] = group
            count, seeds = count + found, seeds + (found > 0)
        row += 1
        group += row == bounds[group + 1]
    return group, row, count, seeds
