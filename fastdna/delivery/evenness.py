"""Dropout and unevenness, told apart from the gaps and the scatter that sampling alone leaves.

The model is that of `simulate`: a share of the oligos is absent, the others have log-normal abundances, and each gets a
Poisson number of reads. The likelihood is evaluated on a grid that closes in on the plausible values. At low depth
more unevenness can stand in for dropout, so both intervals are then wide.
"""

from typing import Any, NamedTuple

import numpy as np

from fastdna.design.read_counts import MIN_SPREAD, count_chances
from fastdna.kernels.jit import Array

_MAX_SPREAD = 3.0
_SEARCH_POINTS, _FINAL_POINTS = 13, 41
_SPREAD_ROUNDS, _COVERAGE_ROUNDS = 4, 6
_WITHIN_95, _WITHIN_SEARCH = 1.92, 7.0  # below the best log-likelihood; the first is half of chi-squared at 95%
_OUTLIERS, _LEAST_CHANCE = (
    0.002,
    1e-6,
)  # a few oligos with very many reads, or with a stray one, must not decide the fit
_DRAWS, _TEMPERING = 200, 1.5  # the model is only roughly true, so the draws spread further than it says


class Evenness(NamedTuple):
    dropout: float
    unevenness: float
    coverage: float
    """The mean reads of an oligo that is not absent."""
    dropout_interval: tuple[float, float]
    unevenness_interval: tuple[float, float]
    plausible: Array
    """[draw]: a dropout and an unevenness."""
    edges: Array
    observed: Array
    expected: Array
    """The oligos in each class of reads that `edges` starts."""


def fit_evenness(counts: Array) -> Evenness:
    """From the reads of each oligo. At least one must have a read."""
    top = max(int(np.quantile(counts[counts > 0], 1 - _OUTLIERS)) + 1, 3)
    edges = np.unique(np.append(np.arange(min(top, 20) + 1), np.geomspace(1, top, 60).round())).astype(np.int64)
    observed = np.bincount(np.searchsorted(edges, counts, side="right") - 1, minlength=len(edges))
    means = np.log([counts.mean() / 8, counts[counts > 0].mean() * 4])

    low, high = 0.0, _MAX_SPREAD
    for _ in range(_SPREAD_ROUNDS):
        spreads = np.linspace(low, high, _SEARCH_POINTS)
        low, high = _plausible_range(spreads, _fit_coverage(spreads, means, observed, edges)[1].max(axis=1))
    spreads = np.linspace(low, high, _FINAL_POINTS)
    logs = np.linspace(*_plausible_range(*_fit_coverage(spreads, means, observed, edges)), _FINAL_POINTS, axis=1)
    chances = count_chances(np.exp(logs), spreads[:, None], edges)
    unread, error = (
        observed[0] / len(counts),
        np.sqrt((observed[0] + 1) * (1 - observed[0] / len(counts))) / len(counts),
    )
    shares = np.clip(unread + error * np.linspace(-4, 4, _FINAL_POINTS), 0, 1 - 1e-9)
    dropouts, fits = _log_likelihoods(chances, observed, shares)  # [spread, coverage, share that is unread]

    spreads = np.where(spreads <= MIN_SPREAD, 0, spreads)
    sigmas = np.broadcast_to(spreads[:, None, None], fits.shape)
    best, inside = np.unravel_index(fits.argmax(), fits.shape), fits >= fits.max() - _WITHIN_95
    weights = np.exp((fits - fits.max()) / _TEMPERING) * (logs[:, -1] - logs[:, 0])[:, None, None]
    draws = np.searchsorted(np.cumsum(weights) / weights.sum(), (np.arange(_DRAWS) + 0.5) / _DRAWS)
    expected = len(counts) * ((1 - dropouts[best]) * chances[best[:2]] + dropouts[best] * (edges == 0))
    step = (high - low) / (_FINAL_POINTS - 1) / 2
    return Evenness(
        float(dropouts[best]),
        float(sigmas[best]),
        float(np.exp(logs[best[:2]])),
        (float(dropouts[inside].min()), float(dropouts[inside].max())),
        (max(float(sigmas[inside].min() - step), 0.0), float(max(sigmas[inside].max(), MIN_SPREAD) + step)),
        np.column_stack([dropouts.ravel()[draws], sigmas.ravel()[draws]]),
        edges,
        observed,
        expected,
    )


def _fit_coverage(spreads: Array, means: Array, observed: Array, edges: Array) -> tuple[Array, Array]:
    """[spread, point]: logarithms of the coverage around the best for each spread, and their log-likelihoods."""
    low, high = np.full(len(spreads), means[0]), means[1] + spreads**2 / 2
    for _ in range(_COVERAGE_ROUNDS):
        logs = np.linspace(low, high, _SEARCH_POINTS, axis=1)
        chances = count_chances(np.exp(logs), spreads[:, None], edges)
        fits = _log_likelihoods(chances, observed, observed[:1] / observed.sum())[1][..., 0]
        low, high = _plausible_range(logs, fits)
    return logs, fits


def _log_likelihoods(chances: Array, observed: Array, unread_shares: Array) -> tuple[Array, Array]:
    """The dropouts that leave these shares of the oligos unread, or none if sampling alone leaves more, and their fit.

    P(no read) = dropout + (1 - dropout) P(0), and P(class) = (1 - dropout) P(class | present).
    """
    by_sampling = chances[..., :1]
    dropouts = np.clip((unread_shares - by_sampling) / np.maximum(1 - by_sampling, 1e-12), 0, 1 - 1e-9)
    unread = np.log(dropouts + (1 - dropouts) * by_sampling + 1e-300)
    floor = _LEAST_CHANCE * (1 - by_sampling) + 1e-300
    classes = (np.log(chances[..., 1:] + floor) * observed[1:]).sum(axis=-1, keepdims=True)
    return dropouts, observed[0] * unread + observed[1:].sum() * np.log1p(-dropouts) + classes


def _plausible_range(points: Array, fits: Array) -> tuple[Any, Any]:
    """Along the last axis, from the point before the first plausible one to the point after the last."""
    inside, last = fits >= fits.max(axis=-1, keepdims=True) - _WITHIN_SEARCH, points.shape[-1] - 1
    ends = inside.argmax(axis=-1) - 1, last + 1 - inside[..., ::-1].argmax(axis=-1)
    low, high = (np.take_along_axis(points, np.clip(end, 0, last)[..., None], -1)[..., 0] for end in ends)
    return low, high
