"""Broken molecules, as in aged DNA: a read shows one fragment of its strand."""

import math

import numpy as np

from fastdna.errors import UsageError
from fastdna.kernels.hashing import scramble
from fastdna.kernels.jit import Array, kernel, step
from fastdna.kernels.sequences import Sequences
from fastdna.validation import real_number

MIN_FRAGMENT = 30
"""Library preparation washes shorter fragments away."""
MAX_BREAKAGE = 0.2
"""At this rate, only one fragment in 600 is long enough to be read."""

_STREAM = np.uint64(0x627265616B)  # keeps these draws apart from those of the read's errors


def check_breakage(breakage: float) -> None:
    if not 0 <= real_number("breakage", breakage) <= MAX_BREAKAGE:
        raise UsageError(f"--breakage must be from 0 to {MAX_BREAKAGE} breaks per base, not {breakage}")


def breakage_leaving(whole_share: float, length: int, margins: tuple[int, int]) -> float:
    """The breaks per base at which that share of the fragments lacks no more than `margins` at the two ends.

    In the terms of `_draw_fragments`, such a fragment starts early enough and then holds long enough.
    """
    rates, spare = np.append(0, np.geomspace(1e-6, MAX_BREAKAGE, 1000)), max(length - MIN_FRAGMENT, 0)
    starts = np.arange(min(margins[0], spare) + 1)[:, None]
    whole = np.where(starts, rates, 1) * (1 - rates) ** np.maximum(spare - margins[1] - starts, 0)
    return float(rates[np.abs(whole.sum(axis=0) / (1 + spare * rates) - whole_share).argmin()])


def draw_fragments(strands: Sequences, breakage: float, seed: int, first_read: int) -> Sequences:
    """For each row, a random one of the fragments that many molecules leave if each bond breaks with chance `breakage`.

    A fragment depends only on `seed` and on `first_read` plus its row.
    """
    if not breakage:
        return strands
    starts, lengths = strands.starts.copy(), strands.lengths.copy()
    _draw_fragments(float(breakage), np.uint64(seed % 2**64), int(first_read), starts, lengths)
    return Sequences(strands.data, starts, lengths)


@step
def _uniform(state: np.uint64) -> float:
    return (float(np.int64(scramble(state) >> np.uint64(12))) + 0.5) * 2.0**-52


@kernel
def _draw_fragments(breakage: float, seed: np.uint64, first_read: int, starts: Array, lengths: Array) -> None:
    for row in range(len(starts)):
        state = scramble(scramble(seed ^ _STREAM) + scramble(np.uint64(first_read + row)))
        spare = lengths[row] - MIN_FRAGMENT
        if spare <= 0:
            continue
        # Every molecule has a fragment that starts at base 0, and the share `breakage` have one at each later base.
        weight = _uniform(state) * (1 + spare * breakage)
        start = 0 if weight < 1 else min(1 + int((weight - 1) / breakage), spare)
        # The bonds that hold before the next break are geometric: floor(ln u / ln(1 - breakage)).
        held = math.log(_uniform(~state)) / math.log1p(-breakage)
        starts[row] += start
        lengths[row] = MIN_FRAGMENT + int(min(held, float(spare - start)))
