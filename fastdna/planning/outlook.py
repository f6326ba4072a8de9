"""The chance of decoding, as a sum over the numbers of reads that the strands get."""

import math
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from fastdna.design.read_counts import count_chances
from fastdna.design.survival import survival_at_losses
from fastdna.kernels.jit import Array
from fastdna.planning.curve import DirectPasses, RecoveryCurve
from fastdna.pool.layout import Layout
from fastdna.simulation.description import DescribedChannel

MAX_COVERAGE = 200
_DRAWS = 1000
_REAL_READS = 0.12
"""How far real reads may stray from their simulation: the sigma of the logarithm of the odds of missing a strand."""
_ERROR_SENSITIVITY = 2  # those odds grow about as the square of the error rate
_MANY_COPIES = 40  # beyond which the number of molecules only widens the log-normal distribution


class Outlook:
    """Each draw is one state of affairs that the sample, and the pilot, leave open. Chances are means over them."""

    def __init__(self, curve: RecoveryCurve, described: DescribedChannel, passes: DirectPasses) -> None:
        self.curve, self._passes, rng = curve, passes, np.random.default_rng(0)
        channel, pilot, self._misses = described.channel, described.pilot, curve.draw_misses(_DRAWS, rng)
        self._copies, self._losses = channel.copies, dict[float, Array]()
        self._wrong = rng.gamma(curve.wrong + 1e-9, size=_DRAWS) / max((curve.tried - curve.missed).sum(), 1)
        states = np.array((pilot and pilot.plausible) or [(0.0, 0.0)])
        for column, name in enumerate(("dropout", "unevenness")):
            if not (pilot and pilot.plausible and described.sources[name] == "pilot"):
                states[:, column] = getattr(channel, name)
        self._spreads, places = np.unique(states[:, 1], return_inverse=True)
        self.dropouts, self._spread_of_draw = np.resize(states[:, 0], _DRAWS), np.resize(places, _DRAWS)
        if pilot is not None:
            sampling = 0 if pilot.errors_seen is None else _ERROR_SENSITIVITY / math.sqrt(pilot.errors_seen + 4)
            odds = self._misses * rng.lognormal(0, math.hypot(_REAL_READS, sampling), (_DRAWS, 1))
            self._misses = odds / (odds + 1 - self._misses)

    def losses(self, coverage: float) -> Array:
        """By draw, the parity that a strand uses up on average: one if it is missing, and two if it is wrong."""
        if coverage not in self._losses:
            chances = self._read_counts(coverage)[self._spread_of_draw]
            recovered = (1 - self.dropouts) * (chances * (1 - self._misses)).sum(axis=1)
            # A wrong read may fill a missing address. Where no read passes rightly, it also takes its cluster.
            at_risk = (1 - recovered) * (1 - self.dropouts) + 2 * recovered * math.exp(-self._passes.right * coverage)
            taken = at_risk * -math.expm1(-self._passes.wrong * coverage)
            self._losses[coverage] = 1 - recovered * (1 - self._wrong) + taken
        return self._losses[coverage]

    def chance(self, layouts: Sequence[Layout], coverage: float, ordered: float = 1.0) -> float:
        """That every block of the pools with these layouts decodes, if that share of their strands was `ordered`."""
        blocks: Counter[tuple[int, int]] = Counter()
        for layout in layouts:
            blocks[layout.k, layout.r] += layout.blocks
        losses = 1 - ordered * (1 - self.losses(coverage))
        chances = [survival_at_losses(*shape, count, losses) for shape, count in blocks.items()]
        return float(np.prod(chances, axis=0).mean())

    def _read_counts(self, coverage: float) -> Array:
        """[spread, reads]. With few physical copies, a strand's reads are in proportion to its molecules."""
        edges = np.arange(self._misses.shape[1])
        if self._copies is None or self._copies > _MANY_COPIES:
            return count_chances(coverage, np.sqrt(self._spreads**2 + 1 / (self._copies or math.inf)), edges)
        molecules = np.arange(8 * math.ceil(self._copies) + 16)
        by_molecules = count_chances(np.maximum(coverage * molecules / self._copies, 1e-9), 0.0, edges)
        return count_chances(self._copies, self._spreads, molecules) @ by_molecules


def least_coverage(chance: Callable[[float], float], success: float) -> float | None:
    """To the next 0.1, by bisection. None if no coverage is enough."""
    low, high = 0, 10 * MAX_COVERAGE
    if chance(high / 10) < success:
        return None
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if chance(middle / 10) >= success else (middle, high)
    return high / 10
