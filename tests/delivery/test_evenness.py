import numpy as np
import pytest

from fastdna.delivery.evenness import fit_evenness
from fastdna.design.read_counts import count_chances


@pytest.mark.parametrize(("coverage", "spread"), [(0.3, 0), (4, 0.5), (30, 1.2), (2000, 0.3), (5000, 0.1)])
def test_the_chances_of_counts_are_those_of_a_simulation(rng, coverage, spread):
    counts = rng.poisson(coverage * rng.lognormal(-(spread**2) / 2, spread, 200_000))
    edges = np.unique(np.append(0, np.quantile(counts, [0.01, 0.2, 0.5, 0.8, 0.99]) + 1).astype(int))
    seen = np.bincount(np.searchsorted(edges, counts, side="right") - 1, minlength=len(edges)) / len(counts)
    assert count_chances(coverage, spread, edges) == pytest.approx(seen, abs=0.004)


@pytest.mark.parametrize("coverage", [0.5, 4, 30, 3000])
def test_the_intervals_hold_the_truth_and_are_not_vacuous(rng, coverage):
    held, widths = [], []
    for dropout, spread in [(0, 0), (0.03, 0.3), (0.2, 0.8)] * 5:
        fit = fit_evenness(rng.poisson(coverage * rng.lognormal(0, spread, 20_000) * (rng.random(20_000) >= dropout)))
        for truth, (low, high) in ((dropout, fit.dropout_interval), (spread, fit.unevenness_interval)):
            held.append(low <= truth <= high)
            widths.append(high - low)
    assert np.mean(held) >= 0.85 and np.median(widths) < (0.2 if coverage < 1 else 0.05)


@pytest.mark.parametrize("counts", [[1], [0, 0, 0, 1], [7] * 50, [0] * 999 + [10**7]], ids=lambda one: str(one[-1]))
def test_degenerate_counts_give_finite_estimates(counts):
    fit = fit_evenness(np.array(counts))
    assert 0 <= fit.dropout_interval[0] <= fit.dropout <= fit.dropout_interval[1] <= 1
    assert np.isfinite([*fit.unevenness_interval, *fit.plausible.ravel(), *fit.expected]).all()
