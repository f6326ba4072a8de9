"""How many more reads a pool needs, estimated from the numbers of reads that its strands have.

The model: some share of the strands is absent from the tube. The others have log-normal abundances, and each gets a
Poisson number of usable reads. The chance to recover a strand grows with its reads, as `_recovery_curves` says. Every
combination of these parameters on a grid is weighted by how well it explains the counts, and the forecast is their
weighted median.
"""

from dataclasses import dataclass

import numpy as np

from fastdna.design.read_counts import count_chances
from fastdna.kernels.jit import Array

_ABSENT_SHARES = np.concatenate([[0, 0.01, 0.025], np.arange(0.05, 1, 0.025)])
_NONE_ABSENT_PRIOR = 0.5  # most tubes hold nearly every strand
_SPREADS = np.array([0, 0.15, 0.3, 0.4, 0.5, 0.6, 0.7, 0.85, 1.0, 1.25, 1.5])  # of the logarithm of abundance
_USABLE_SHARES = np.array([1, 0.95, 0.9, 0.8, 0.7, 0.55, 0.4, 0.25, 0.15, 0.08])
_CHANCES = np.array([1, 0.97, 0.9, 0.8, 0.65, 0.5, 0.35, 0.25, 0.15, 0.08, 0.04, 0.02, 0.01, 0.003])  # of recovery
_EXPONENTS = np.array([1, 2, 3.5])
_MAX_COUNT = 12  # strands with more reads form one class: they say little about those with none
_EDGES = np.arange(_MAX_COUNT + 1)
_MAX_EVIDENCE = 3000  # strands. The model is only roughly true, so more must not make the fit ever more certain
_FACTORS = 1.25 ** np.arange(22)  # the amounts of sequencing that are tried, up to about 100 times the present
_SURE = 0.95  # before the user is told to order strands again
_MIN_COVERAGE = 3  # reads per recovered strand, over those that it takes to recover one, to judge that any are absent
_NEGLIGIBLE_WEIGHT = 1e-4  # beside the best model; leaving such ones out saves most of the time


@dataclass(frozen=True)
class Forecast:
    factor: float | None
    """By what factor the reads must grow for an even chance of decoding. None if no amount is likely to do."""
    strands_absent: bool = False
    """Whether the counts show that too many strands are not in the tube."""


def forecast(by_reads: Array, reads: int, share_to_find: float) -> Forecast:
    """`by_reads[m]` strands have m verified reads, out of about `reads` reads of the pool in all.

    `share_to_find` is the share of the unrecovered strands that must still be recovered.
    """
    strands, counts = by_reads.sum(), np.zeros(_MAX_COUNT + 1)
    np.add.at(counts, np.minimum(np.arange(len(by_reads)), _MAX_COUNT), by_reads)
    grid = np.meshgrid(_ABSENT_SHARES, _SPREADS, _USABLE_SHARES, indexing="ij")
    absent, spread, usable = (values.ravel() for values in grid)
    coverage = usable * reads / (strands * (1 - absent))
    recovery = _recovery_curves()  # [stage model, m]

    # log P(counts) = n_0 log P(unrecovered) + the sum over m > 0 of n_m log P(m reads, and recovered)
    chances = (1 - absent[:, None]) * count_chances(coverage, spread, _EDGES)  # [coverage model, m]
    unrecovered = np.maximum(1 - chances @ recovery.T, 1e-12)  # [coverage model, stage model]
    fit = counts[0] * np.log(unrecovered) + (np.log(chances[:, 1:] + 1e-12) @ counts[1:])[:, None]
    fit = (fit + np.log(recovery[:, 1:]) @ counts[1:]) * min(1, _MAX_EVIDENCE / strands)
    prior = np.where(absent == 0, _NONE_ABSENT_PRIOR, (1 - _NONE_ABSENT_PRIOR) / (len(_ABSENT_SHARES) - 1))
    fit += np.log(prior)[:, None]
    reads_to_recover = np.argmax(recovery[fit.max(axis=0).argmax()] >= 0.5)
    if np.arange(len(by_reads)) @ by_reads < _MIN_COVERAGE * reads_to_recover * (strands - by_reads[0]):
        fit[absent > 0] = -np.inf  # at such coverage, any misfit of the model would pass for absent strands
    weights = np.exp(fit - fit.max())
    rows, columns = np.nonzero(weights > _NEGLIGIBLE_WEIGHT * weights.max())
    weights = weights[rows, columns] / weights[rows, columns].sum()

    found = np.zeros((len(_FACTORS), len(rows)))  # the share of today's unrecovered strands that each amount finds
    models, place = np.unique(rows, return_inverse=True)
    for i, factor in enumerate(_FACTORS):
        later = (1 - absent[models, None]) * count_chances(factor * coverage[models], spread[models], _EDGES)
        found[i] = 1 - (1 - (later[place] * recovery[columns]).sum(axis=1)) / unrecovered[rows, columns]
    order = np.argsort(found, axis=1)
    middle = np.argmax(np.cumsum(weights[order], axis=1) >= 0.5, axis=1)
    median = np.take_along_axis(found, order, 1)[np.arange(len(_FACTORS)), middle]
    if median[-1] >= share_to_find:
        return Forecast(float(np.interp(share_to_find, np.maximum.accumulate(median), _FACTORS)))
    return Forecast(None, bool(weights[(found[-1] < share_to_find) & (absent[rows] > 0)].sum() >= _SURE))


def _recovery_curves() -> Array:
    """P(recovered | m reads) is q1 for one read, and 1 - (1 - q2)^((m / 2)^g) for more. With consensus, g > 1.

    q2 is not tied to q1, because list decoding may recover one strand in fifty from one read, and nine in ten from two.
    """
    q1, q2, g = (values.ravel() for values in np.meshgrid(_CHANCES, _CHANCES, _EXPONENTS))
    curves = 1 - (1 - q2[:, None]) ** ((np.arange(_MAX_COUNT + 1) / 2) ** g[:, None])
    curves[:, 1], curves[:, -1] = q1, 1
    return curves[(q2 > q1) | (q2 == 1)]
