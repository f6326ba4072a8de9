"""A read's profile: at each of its bases, the chance of each event, given the event before.

The model runs from the read to the strand. Standing before base j of the read, it chooses one of nine events:

    the strand's next base is c, and was called as base j    a match, or one of three substitutions
    the strand's next base is c, and was deleted             four events
    base j was inserted

After the last base, a match stands for the end of the strand. As all strands are equally likely beforehand,
P(strand | read) is proportional to P(read | strand). In this direction the chances may depend on anything in the read:
the bases on both sides, their qualities, and the distance from the ends. Each such feature picks a row of factors, and
the odds of an error against a match are the product of those rows.
"""

from typing import Any

import numpy as np

from fastdna.kernels.alphabet import BASE_NUMBERS, NO_BASE, ZERO
from fastdna.kernels.floats import LANES, load, store, sums
from fastdna.kernels.jit import Array, Bytes, frozen, routine, step
from fastdna.kernels.sequences import Sequences
from fastdna.kernels.vectors import Vector

MATCH, SUBSTITUTION, DELETION, INSERTION = range(4)
"""The kinds of event. The model's state is the kind of the last one, which is how it knows of bursts."""
STATES = 4

CALLED, DELETED, INSERTED, EVENTS = 0, 4, 8, 9
"""A profile has the rows EVENTS x state + (CALLED + c, DELETED + c, or INSERTED) for each base c of the strand."""
AGREES = STATES * EVENTS
"""Row AGREES + c is 1 where the read shows c."""
ROWS = AGREES + 4
MARGIN = 2 * LANES
"""Of zeros on both sides of a profile, where a band may overhang."""
OUTLOOK_REACH = 48
"""Of `ReadModel.outlooks`, in bases on both sides of what is expected."""

ERRORS = EVENTS - 1
"""A row of factors has one for each error after a match, then one for each error after an error.

Errors are in the order of the events, with each base c replaced by c XOR the base read. A match would be number -1.
"""

_QUALITY_LEVELS = frozen(np.digitize(np.arange(256) - 33, [3, 5, 7, 9, 11, 13, 16, 20, 25, 30, 36]), np.uint8)
LEVELS = 13
"""Of quality. The last stands for no quality, or for a place outside the read."""
_END_ZONES = frozen(np.digitize(np.arange(17), [1, 2, 3, 4, 6, 9, 16]), np.uint8)
_ZONES = 8
_RUNS = 8
_REACH = 3  # of the features, in bases on each side

FEATURE_SIZES = (
    LEVELS,  # the quality of base j
    2 * 2 * _ZONES,  # the nearer end, and how far it is
    2 * LEVELS,  # the quality of base j - 1
    2 * LEVELS,  # the quality of base j + 1
    2 * LEVELS,  # the lower quality of bases j + 2 and j + 3
    2 * LEVELS,  # the lower quality of bases j - 2 and j - 3
    2 * 4**2,  # bases j - 1 and j
    2 * 4 * 2 * _RUNS,  # base j - 1, the length of its homopolymer so far, and whether base j goes on with it
    2 * 4**3,  # bases j to j + 2
    2 * 4**4,  # bases j - 3 to j
    2 * 4**5,  # bases j - 2 to j + 2
)
"""The rows of each feature. Those with a factor of 2 are kept apart for reads that are followed from their far end."""
FEATURES = len(FEATURE_SIZES)
FIRST_ROWS = frozen(STATES + np.cumsum([0, *FEATURE_SIZES]), np.int64)
"""Where each feature's rows start. The first STATES rows are the states' own, with zeros in the half not theirs."""

KernelReads = tuple[Bytes, Array, Array, Array]


def kernel_reads(reads: Sequences) -> KernelReads:
    """A batch as kernels take it. Without qualities, the last array is empty."""
    qualities = reads.starts[:0] if reads.quality_starts is None else reads.quality_starts
    return reads.data, reads.starts, reads.lengths, qualities


def profile_buffers(reads: int, longest: int) -> tuple[Array, Array, Array, Array]:
    """Room for the profiles of so many reads, and for what `write_profile` needs: features, letters and odds."""
    return (
        np.zeros((reads, ROWS, longest + 1 + 2 * MARGIN), np.float32),
        np.empty((longest + 1, FEATURES), np.uint16),
        np.empty((2, longest + 1 + 2 * _REACH), np.uint8),
        np.empty(STATES * LANES, np.float32),
    )


@step
def base_at(reads: KernelReads, row: int, flipped: bool, j: int) -> Any:
    """Base j of a read or of its reverse complement, from 0 to 3 for A, C, G and T, or NO_BASE."""
    data, starts, lengths, _ = reads
    base = np.int64(BASE_NUMBERS[data[np.uint64(starts[row] + (lengths[row] - 1 - j if flipped else j))]])
    return base ^ 3 if flipped and base != NO_BASE else base


@step
def level_at(reads: KernelReads, row: int, flipped: bool, j: int) -> Any:
    """The level of that base's quality."""
    data, _, lengths, qualities = reads
    at = lengths[row] - 1 - j if flipped else j
    return np.int64(_QUALITY_LEVELS[data[np.uint64(qualities[row] + at)]]) if len(qualities) else LEVELS - 1


@step
def factor_product(factors: Array, features: Array, j: int) -> Vector:
    product = load(factors, LANES * np.int64(features[np.uint64(j), 0]))
    for feature in range(1, FEATURES):
        product = product * load(factors, LANES * np.int64(features[np.uint64(j), feature]))
    return product


@routine
def write_profile(reads: KernelReads, row: int, flipped: bool, factors: Array, buffers: tuple, slot: int) -> None:
    """Fill profile number `slot`. The read's features stay in the buffers until the next call."""
    profiles, features, letters, odds = buffers
    profile, length = profiles[slot], reads[2][row]
    _write_features(reads, row, flipped, letters, features)
    for j in range(length + 1):
        # P(error) = odds / (1 + the sum of the odds), and P(match) = 1 / (1 + the sum of the odds).
        product, place = factor_product(factors, features, j), np.uint64(MARGIN + j)
        for state in range(STATES):
            store(odds, LANES * state, product * load(factors, LANES * state))
        totals = sums(load(odds, 0), load(odds, LANES), load(odds, 2 * LANES), load(odds, 3 * LANES))
        base = np.uint64(letters[0, np.uint64(_REACH + j)] & 3)
        for state in range(STATES):
            match = np.float32(1) / (np.float32(1) + totals[state])
            before_errors, first = LANES * state + ERRORS * (state != MATCH) - 1, np.uint64(EVENTS * state)
            profile[first + base, place] = match
            for event in range(1, INSERTED):
                profile[first + (np.uint64(event) ^ base), place] = match * odds[before_errors + event]
            profile[first + np.uint64(INSERTED), place] = match * odds[before_errors + INSERTED]
        for c in range(4):
            profile[AGREES + c, place] = np.uint64(c) == base
        if letters[0, np.uint64(_REACH + j)] == NO_BASE:
            _spread_call(profile, MARGIN + j)
    for kind in range(ROWS):
        for j in range(MARGIN):
            profile[kind, np.uint64(MARGIN + length + 1 + j)] = 0
    for state in range(STATES):  # nothing is left to call or insert at the end
        for event in (CALLED, CALLED + 1, CALLED + 2, CALLED + 3, INSERTED):
            profile[EVENTS * state + event, MARGIN + length] = 0


@step
def _spread_call(profile: Array, place: int) -> None:
    """A letter that is no base matches all four alike."""
    for c in range(4):
        profile[AGREES + c, place] = 1
        for state in range(STATES):
            profile[EVENTS * state + CALLED + c, place] = 0.25


@step
def _write_features(reads: KernelReads, row: int, flipped: bool, letters: Bytes, features: Array) -> None:
    bases, levels, length = letters[0], letters[1], reads[2][row]
    for at in range(length + 1 + 2 * _REACH):
        j, base, level = at - _REACH, 0, LEVELS - 1
        if 0 <= j < length:
            base, level = base_at(reads, row, flipped, j), level_at(reads, row, flipped, j)
        bases[at], levels[at] = base, level
    window, run, side = 0, 0, np.int64(flipped)
    for at in range(_REACH + 2):
        window = window << 2 | bases[at] & 3
    for j in range(length + 1):
        window = (window << 2 | bases[np.uint64(_REACH + j + 2)] & 3) & 0xFFF  # bases j - 3 to j + 2
        near, level = levels[j:], ZERO + levels[np.uint64(_REACH + j)]
        zone = 2 * _END_ZONES[np.uint64(min(j, length - j, len(_END_ZONES) - 1))] + (2 * j > length)
        changes = window ^ window >> 2
        run = min(run + 1, _RUNS - 1) if changes >> 6 & 3 == 0 and j > 1 else 0
        values = (
            level,
            2 * zone + side,
            2 * near[_REACH - 1] + side,
            2 * near[_REACH + 1] + side,
            2 * min(near[_REACH + 2], near[_REACH + 3]) + side,
            2 * min(near[_REACH - 2], near[_REACH - 3]) + side,
            2 * (window >> 4 & 0xF) + side,
            2 * (8 * run + 2 * (window >> 6 & 3) + (changes >> 4 & 3 == 0)) + side,
            2 * (window & 0x3F) + side,
            2 * (window >> 4) + side,
            2 * (window & 0x3FF) + side,
        )
        for feature in range(FEATURES):
            features[j, feature] = FIRST_ROWS[feature] + values[feature]
