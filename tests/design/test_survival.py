import pytest

from fastdna.design.survival import chance_of_more_than, survivable_loss, survival, survival_after_sample


def test_chances_agree_with_simulation(rng):
    assert chance_of_more_than(1, 3, 0.5) == pytest.approx(0.5)
    losses = rng.binomial(1000, 0.14, (20_000, 3))
    assert survival(850, 150, 3, 0.14) == pytest.approx((losses <= 150).all(axis=1).mean(), abs=0.015)
    loss = survivable_loss(850, 150, 3)
    assert survival(850, 150, 3, loss) >= 0.999 > survival(850, 150, 3, loss + 1e-4)
    uncertain = rng.binomial(1000, rng.beta(130.5, 870.5, (20_000, 1)), (20_000, 3))
    assert survival_after_sample(850, 150, 3, 130, 1000) == pytest.approx(
        (uncertain <= 150).all(axis=1).mean(), abs=0.015
    )
