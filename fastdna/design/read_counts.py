"""How many reads a strand gets: a Poisson number, around an abundance that is log-normal across the strands."""

import math
from functools import lru_cache

import numpy as np

from fastdna.kernels.jit import Array

_STEP = 0.05  # at most, between the logarithms of the abundances that are summed over
MIN_SPREAD = 0.8 * _STEP
"""A narrower distribution would fall between them, so it counts as this one."""
_LEAST_ABUNDANCE = 1e-5
_MAX_EXACT_COUNT = 256
_Z = np.linspace(-30, 8, 1901)
_LOG_BELOW = np.log([0.5 * math.erfc(-z / math.sqrt(2)) for z in _Z.tolist()])


def normal_below(z: Array) -> Array:
    """The cumulative distribution of the standard normal. Both of its tails are right to 3 parts in 1,000."""
    return np.exp(np.interp(z, _Z, _LOG_BELOW))


def count_chances(coverage: Array | float, spread: Array | float, edges: Array) -> Array:
    """[..., class]: the chance that a strand's reads number at least edges[class], and less than the next edge.

    `coverage` is their mean, and `spread` the sigma of the logarithm of abundance. The first edge is 0.
    """
    logs, by_class = _poisson_table(tuple(edges.tolist()))
    sigma = np.maximum(spread, MIN_SPREAD)[..., None]
    centre = np.log(coverage)[..., None] - sigma**2 / 2
    density = np.exp(-0.5 * np.minimum(((logs - centre) / sigma) ** 2, 200)) / (math.sqrt(2 * math.pi) * sigma)
    weights = density * (logs[1] - logs[0])
    outside = np.maximum(1 - weights.sum(axis=-1, keepdims=True), 0)
    return weights @ by_class + outside * np.where(centre < logs.mean(), by_class[0], by_class[-1])


@lru_cache(maxsize=8)
def _poisson_table(edges: tuple[int, ...]) -> tuple[Array, Array]:
    """The logarithms of the abundances, and the chance of each class at each."""
    step = min(max(1.5 / math.sqrt(edges[-1] + 1), _STEP / 4), _STEP)  # a large count fixes the abundance more sharply
    logs = np.arange(math.log(_LEAST_ABUNDANCE), math.log(4 * edges[-1] + 40), step)
    means, counts = np.exp(logs)[:, None], np.arange(min(edges[-1], _MAX_EXACT_COUNT) + 1)
    exact = np.exp(counts * logs[:, None] - means - np.cumsum(np.log(np.maximum(counts, 1))))
    small, large = (np.array([e for e in edges if (e > _MAX_EXACT_COUNT) == side], int) for side in (False, True))
    # P(fewer than e) is a tail of the gamma distribution, whose cube root is nearly normal (Wilson and Hilferty).
    z = 3 * np.sqrt(large) * (1 - 1 / (9 * large) - np.cbrt(means / large))
    below = np.hstack([(np.cumsum(exact, axis=1) - exact)[:, small], normal_below(z), np.ones_like(means)])
    return logs, np.maximum(np.diff(below, axis=1), 0)
