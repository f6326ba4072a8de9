import numpy as np
import pytest

from fastdna.design.survival import chance_of_more_than, survivable_loss, survival, survival_at_losses


def test_chances_agree_with_simulation(rng):
    assert chance_of_more_than(1, 3, 0.5) == pytest.approx(0.5)
    losses = rng.binomial(1000, 0.14, (20_000, 3))
    assert survival(850, 150, 3, 0.14) == pytest.approx((losses <= 150).all(axis=1).mean(), abs=0.015)
    loss = survivable_loss(850, 150, 3)
    assert survival(850, 150, 3, loss) >= 0.999 > survival(850, 150, 3, loss + 1e-4)


@pytest.mark.parametrize(("k", "r", "blocks"), [(2, 16, 1), (100, 16, 1), (850, 150, 3), (50_000, 8000, 10**5)])
def test_the_quick_chance_is_near_the_exact_one_even_in_the_tails(k, r, blocks):
    losses = np.array([survivable_loss(k, r, blocks, chance) for chance in (0.1, 0.9, 0.999)])
    exact = np.array([survival(k, r, blocks, loss) for loss in losses])
    ratios = (1 - survival_at_losses(k, r, blocks, losses)) / (1 - exact)
    assert (ratios > 0.98).all() and (ratios < (1.2 if k < 100 else 1.1)).all()  # it errs on the side of caution
