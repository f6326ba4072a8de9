import numpy as np
import pytest

from fastdna.decoder.report.forecast import forecast

STRANDS, PARITY = 3000, 0.1
RECOVERY = {  # the chance that a strand is recovered from 0, 1, 2, and 3 or more reads
    "accurate reads": [0, 0.97, 1, 1],
    "consensus": [0, 0.1, 0.4, 0.85],
    "list decoding": [0, 0.02, 0.88, 0.99],
}


def sequenced(rng, stages, coverage, absent=0):
    """The number of strands by their verified reads, and the number of all reads."""
    reads = rng.poisson(coverage * rng.lognormal(-0.08, 0.4, STRANDS) * (rng.random(STRANDS) >= absent))
    is_recovered = rng.random(STRANDS) < np.take(RECOVERY[stages], reads, mode="clip")
    return np.bincount(reads * (is_recovered | (reads > 4))), reads.sum()


def forecast_from(by_reads, reads):
    return forecast(by_reads, reads, 1 - PARITY * STRANDS / by_reads[0])


@pytest.mark.parametrize("stages", RECOVERY)
@pytest.mark.parametrize("coverage", [1.5, 2])
def test_thin_coverage_is_not_taken_for_absent_strands(rng, stages, coverage):
    outlook = forecast_from(*sequenced(rng, stages, coverage))
    assert not outlook.strands_absent
    too_few, enough = (coverage * (1 + (outlook.factor - 1) * error) for error in (1 / 1.5, 1.5))
    assert sequenced(rng, stages, too_few)[0][0] > PARITY * STRANDS > sequenced(rng, stages, enough)[0][0]


@pytest.mark.parametrize("stages", RECOVERY)
def test_absent_strands_show_among_well_covered_ones(rng, stages):
    outlook = forecast_from(*sequenced(rng, stages, 12, absent=0.25))
    assert (outlook.factor, outlook.strands_absent) == (None, True)
