"""Errors that come in bursts and depend on the neighbouring bases."""

from itertools import product
from typing import NamedTuple

import numpy as np

from fastdna.kernels.jit import Array, frozen

KINDS = ("substitution", "deletion", "insertion")
CONTEXTS = tuple("".join(bases) for bases in product("ACGT", repeat=3))
MAX_BURSTS = 0.9

Rates = tuple[float, ...]
"""One for each of KINDS."""


class ErrorPattern(NamedTuple):
    """The shape of the errors, apart from their overall rates. A part that is None has no effect."""

    after: tuple[Rates, ...] | None = None
    """For each kind of error, the chance of each kind at the next step."""
    contexts: tuple[Rates, ...] | None = None
    """For each of CONTEXTS, as it is read, the factor on the chance of each kind at its middle base."""


def error_table(rates: Rates, pattern: ErrorPattern, bursts: float | None, homopolymers: float | None) -> Array:
    """[kind of the last event with 0 for none, context, kind]: the chance of an error of that kind or an earlier one.

    `bursts` and `homopolymers` replace their part of the pattern. The chances after a correct base are chosen so that
    the errors per base come to `rates`.
    """
    wanted = np.array(rates, float)
    after = np.array(pattern.after) if pattern.after and bursts is None else None
    if after is None:
        after = bursts * np.eye(3) if bursts else np.tile(wanted / (1 + wanted[2]), (3, 1))
    factors = np.array(pattern.contexts) if pattern.contexts and homopolymers is None else np.ones((len(CONTEXTS), 3))
    factors[[text[0] == text[1] for text in CONTEXTS], 1:] *= 1 if homopolymers is None else homopolymers

    # errors = correct bases x P(error | correct) + errors x P(error | error), where bursts may not take more than all.
    after = after * np.minimum(1, MAX_BURSTS * wanted / np.maximum(wanted @ after, 1e-300))
    first = (wanted - wanted @ after) / max(1 - wanted[0] - wanted[1], 1e-9)
    table = np.empty((4, len(CONTEXTS), 3))
    table[0], table[1:] = first * factors / np.maximum(factors.mean(axis=0), 1e-300), after[:, None]
    table /= np.maximum(table.sum(axis=2, keepdims=True), 1)
    return frozen(table.cumsum(axis=2))
