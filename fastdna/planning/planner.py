"""What one design costs, and the least parity or coverage with which it decodes."""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fastdna.design.layout import MAX_PARITY, Settings
from fastdna.encoder.quote import Order, Quote
from fastdna.errors import UsageError
from fastdna.planning.outlook import Outlook
from fastdna.planning.rehearsal import Effort, direct_passes, measure_curve
from fastdna.pool.layout import Layout
from fastdna.runtime.executor import Resources
from fastdna.runtime.report import Report
from fastdna.simulation.description import DescribedChannel


class Prices(NamedTuple):
    per_oligo: float | None = None
    per_base: float | None = None
    per_read: float | None = None

    def cost(self, strands: float, length: int, reads: float) -> float | None:
        """None if there is no price."""
        items = zip(self, (strands, strands * length, reads), strict=True)
        costs = [price * count for price, count in items if price is not None]
        return sum(costs) if costs else None


def check_bits_of(quote: Quote) -> int:
    return min(layout.check_bits for layout in quote.layouts)


def measure_outlook(
    settings: Settings,
    check_bits: int,
    described: DescribedChannel,
    resources: Resources,
    effort: Effort,
    seed: int = 0,
) -> Outlook:
    curve = measure_curve(settings, check_bits, described.of_rare_strands, resources, effort, seed)
    return Outlook(curve, described, direct_passes(settings, check_bits, described.channel))


@dataclass(frozen=True)
class Planner:
    order: Order
    channel: DescribedChannel
    success: float
    prices: Prices
    resources: Resources

    def outlook(self, settings: Settings, check_bits: int, effort: Effort, seed: int = 0) -> Outlook:
        self.resources.monitor.advance("samples decoded", 1)
        return measure_outlook(settings, check_bits, self.channel, self.resources, effort, seed)

    def reads(self, strands: float, coverage: float) -> int:
        """Those to sequence, with the pilot's share of foreign ones."""
        return math.ceil(coverage * strands / (1 - (self.channel.pilot.foreign if self.channel.pilot else 0)))

    def least_parity(
        self, settings: Settings, outlook: Outlook, coverage: float, steps: int,
        layouts_of: Callable[[Settings], Sequence[Layout]] | None = None,
    ) -> Settings | None:  # fmt: skip
        """In so many `steps` from 0 to 1. It lies a little above the loss, so the search widens from there."""

        def is_enough(step: int) -> bool:
            own = replace(settings, parity=step / steps)
            try:
                return (
                    outlook.chance(layouts_of(own) if layouts_of else self.order(own).layouts, coverage) >= self.success
                )
            except UsageError:  # so many strands leave no room for a payload
                return False

        low, last, width = max(int(steps * np.median(outlook.losses(coverage))), 1), round(steps * MAX_PARITY), 4
        while low <= last and not is_enough(high := min(low + width, last)):
            low, width = high + 1, 2 * width
        if low > last:
            return None
        return replace(settings, parity=bisect_left(range(high), True, low, key=is_enough) / steps)

    def describe(self, settings: Settings, quote: Quote, outlook: Outlook | None, coverage: float | None) -> Report:
        reads = None if coverage is None else self.reads(quote.strands, coverage)
        cost = self.prices.cost(quote.strands, settings.rules.length, reads or 0)
        entry = {
            "code": settings.code,
            "length": settings.rules.length,
            "check_bits": check_bits_of(quote),
            "parity": settings.parity,
            "strands": quote.strands,
            "bases": quote.strands * settings.rules.length,
            "bits_per_nt": quote.bits_per_nt,
            "coverage": coverage,
            "reads": reads,
            "cost": None if cost is None else round(cost, 2),
        }
        if outlook is None or coverage is None:
            return entry | {"loss": None, "chance": None}
        chance = math.floor(10_000 * outlook.chance(quote.layouts, coverage)) / 10_000
        return entry | {"loss": round(float(outlook.losses(coverage).mean()), 4), "chance": chance}
