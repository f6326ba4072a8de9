"""Kernel steps that draw the errors of one read, and note each of them in a log."""

import math

import numpy as np

from fastdna.kernels.alphabet import AS_BASES, BASE_NUMBERS, copy_forward
from fastdna.kernels.hashing import scramble
from fastdna.kernels.jit import Array, Bytes, frozen, routine, step

BASES = frozen(np.frombuffer(b"ACTG", np.uint8))  # in the order of (letter >> 1) & 3
SUBSTITUTED, DELETED, INSERTED, MISCALLED = range(4)
"""The kinds of entry in a log. MISCALLED + 1 is a miscall in the second mate."""
_DOUBTFUL = ord("!") + 12

Thresholds = tuple[float, float, float, float]


def thresholds_for(sub: float, deletion: float, insertion: float) -> Thresholds:
    """1 / ln P(a base has no error); P(insertion | an error); and the chances of deletion and substitution."""
    clean = (1 - insertion) * max(1 - sub - deletion, 0)
    if clean == 1:
        return -math.inf, 0.0, 0.0, 0.0
    return 1 / math.log(clean) if clean else 0.0, insertion / (1 - clean), float(deletion), float(sub)


@step
def draw(state: np.uint64) -> tuple[np.uint64, float]:
    """The next state, and a number strictly between 0 and 1."""
    state += np.uint64(0x9E3779B97F4A7C15)
    return state, (float(np.int64(scramble(state) >> np.uint64(12))) + 0.5) * 2.0**-52


@step
def draw_factor(state: np.uint64, sigma: float) -> tuple[np.uint64, float]:
    """A log-normal number whose mean is 1, by the method of Box and Muller. If sigma is 0, nothing is drawn."""
    if not sigma:
        return state, 1.0
    state, radius = draw(state)
    state, angle = draw(state)
    return state, math.exp(sigma * math.sqrt(-2 * math.log(radius)) * math.cos(2 * math.pi * angle) - sigma * sigma / 2)


@step
def times(thresholds: Thresholds, factor: float) -> Thresholds:
    """With errors so many times as frequent."""
    return thresholds[0] / factor, thresholds[1], thresholds[2], thresholds[3]


@step
def _note(log: Array, kind: int, position: int, letter: int) -> None:
    """log[0] counts the entries, each 2^16 position + 2^8 kind + letter. An empty log stays empty."""
    if len(log):
        log[0] += 1
        log[log[0]] = position << 16 | kind << 8 | letter


@routine
def _clean_run(state: np.uint64, thresholds: Thresholds, most: int) -> tuple[np.uint64, int]:
    """How many bases come before the next error: geometric, floor(ln u / ln P(no error))."""
    state, u = draw(state)
    return state, int(min(math.log(u) * thresholds[0], float(most)))


@step
def _other_base(base: int, u: float) -> int:
    return BASES[((base >> 1) + 1 + int(3 * u)) & 3]


@routine
def damage(
    state: np.uint64, strand: Bytes, thresholds: Thresholds, target: Bytes, size: int, log: Array
) -> tuple[np.uint64, int]:
    """Append the strand, with independent errors, to `target[:size]`."""
    _, inserts, deletion, sub = thresholds
    at = 0
    while at < len(strand):
        state, run = _clean_run(state, thresholds, len(strand) - at)
        copy_forward(strand, at, run, target, size, AS_BASES)
        at, size = at + run, size + run
        if at == len(strand):
            break
        state, kind = draw(state)
        state, fate = draw(state)
        state, u = draw(state)
        if kind >= inserts:
            fate *= deletion + sub  # with no insertion, the error must be the base's own
        elif size + len(strand) - at < len(target):
            target[size] = BASES[int(4 * kind / inserts) & 3]
            _note(log, INSERTED, at, target[size])
            size += 1
        if fate < deletion:
            _note(log, DELETED, at, strand[at])
        else:
            target[size] = strand[at]
            if fate < deletion + sub:
                target[size] = _other_base(strand[at], u)
                _note(log, SUBSTITUTED, at, target[size])
            size += 1
        at += 1
    return state, size


@routine
def damage_in_context(
    state: np.uint64, strand: Bytes, flipped: bool, table: Array, factor: float, target: Bytes, size: int, log: Array
) -> tuple[np.uint64, int]:
    """The same with the chances of an `error_table`. If `flipped`, contexts are those of the opposite strand.

    Bursts start `factor` times as often.
    """
    at, last = 0, 0
    while at < len(strand):
        state, u = draw(state)
        state, choice = draw(state)
        # The ends have no neighbour on one side, so they get a random one.
        before = BASE_NUMBERS[strand[at - 1]] if at else int(16 * choice)
        after = BASE_NUMBERS[strand[at + 1]] if at + 1 < len(strand) else int(64 * choice)
        first, third = (after, before) if flipped else (before, after)
        context = (first & 3) << 4 | (BASE_NUMBERS[strand[at]] & 3) << 2 | third & 3
        chances = table[last, context ^ 63 * flipped]
        u /= 1.0 if last else min(factor, max(1 / chances[INSERTED], 1.0))
        last = 0 if u >= chances[INSERTED] else 1 + (u >= chances[SUBSTITUTED]) + (u >= chances[DELETED])
        if last == 1 + INSERTED and size + len(strand) - at >= len(target):
            last = 0
        letter = strand[at]
        if last:
            if last != 1 + DELETED:
                letter = BASES[int(4 * choice)] if last == 1 + INSERTED else _other_base(letter, choice)
            _note(log, last - 1, at, letter)
        if last != 1 + DELETED:
            target[size] = letter
            size += 1
        at += last != 1 + INSERTED
    return state, size


@routine
def miscall(
    state: np.uint64, read: Bytes, qualities: Bytes, thresholds: Thresholds, mate: int, log: Array
) -> np.uint64:
    state, at = _clean_run(state, thresholds, len(read))
    while at < len(read):
        state, u = draw(state)
        read[at] = _other_base(read[at], u)
        _note(log, MISCALLED + mate, at, read[at])
        state, u = draw(state)
        if u < 0.5:
            qualities[at] = min(qualities[at], _DOUBTFUL)
        state, run = _clean_run(state, thresholds, len(read))
        at += run + 1
    return state
