"""`plan --optimize`: the cheapest code, check bits, length, parity and coverage.

A curve takes seconds to measure, and the designs number hundreds. So each design is priced with the curve of the most
similar one that has been measured, and the cheapest that has no curve of its own kind is measured next.
"""

import logging
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fastdna.design import defaults
from fastdna.design.layout import Settings, plan_layout
from fastdna.encoder.quote import Quote
from fastdna.errors import FastDNAError, UsageError
from fastdna.planning.outlook import MAX_COVERAGE, Outlook, least_coverage
from fastdna.planning.planner import Planner, check_bits_of
from fastdna.planning.rehearsal import FINE
from fastdna.pool.layout import MIN_CHECK_BITS, Layout
from fastdna.runtime.report import Report

logger = logging.getLogger(__name__)

_COVERAGES = np.unique(np.geomspace(0.5, MAX_COVERAGE, 45).round(1)).tolist()
_PARITY_STEPS, _ROUGH_PARITY_STEPS = 1000, 250
_MAX_CURVES, _FINALISTS = 7, 3
_SCREENING, _FINAL = FINE._replace(sample=0.35), FINE._replace(sample=1.6)
_SIMILAR_LENGTH, _SIMILAR_CHECK_BITS = 0.08, 4
_CLOSE_COST = 1.03  # a design that is priced within this factor of the best may yet beat it
_LADDER_STEPS, _STEP_LENGTHS = 6, 8  # a payload grows by a symbol every 8 nt, so one length in any 8 wastes least
_FRONTIER_COST = 2.5  # beyond so many times the least bases, fewer reads are no bargain

_layout_of = lru_cache(maxsize=4096)(plan_layout)


class Choices(NamedTuple):
    """Whatever is None is searched."""

    codes: Sequence[str]
    lengths: Sequence[int]
    check_bits: int | None
    parity: float | None
    coverage: float | None


class Design(NamedTuple):
    settings: Settings
    quote: Quote
    outlook: Outlook
    coverage: float


class _Shape(NamedTuple):
    """A code, a length and check bits, with the layout that they give at a likely parity."""

    settings: Settings
    layout: Layout


@dataclass
class _Measured:
    shape: _Shape
    outlook: Outlook
    parities: dict[float, float] = field(default_factory=dict)
    """The least that decodes, at each coverage where any does."""

    def distance(self, shape: _Shape) -> float:
        """Below 1 where its curve can stand for that shape's."""
        own, other = self.shape.layout, shape.layout
        bits = (min(layout.check_bits, defaults.CHECK_BITS) for layout in (own, other))
        return max(
            abs(math.log(own.insert_length / other.insert_length)) / _SIMILAR_LENGTH,
            abs(next(bits) - next(bits)) / _SIMILAR_CHECK_BITS,
        ) + (own.code_name != other.code_name)


def ladder_of(lengths: Sequence[int]) -> list[int]:
    """Of many lengths, a few runs of neighbours."""
    lengths = sorted(lengths)
    if len(lengths) <= _LADDER_STEPS * _STEP_LENGTHS:
        return lengths
    tops = np.searchsorted(lengths, np.geomspace(lengths[_STEP_LENGTHS], lengths[-1], _LADDER_STEPS).round(), "right")
    return sorted({length for top in tops for length in lengths[top - _STEP_LENGTHS : top]})


def _first_to_measure(shapes: list[_Shape]) -> list[_Shape]:
    """The densest of all, and the densest of the usual kind. The first one's curve cannot show what that corrects."""
    least_bits = defaults.CHECK_BITS - _SIMILAR_CHECK_BITS
    shapes = sorted(shapes, key=lambda one: one.settings.rules.length / one.layout.payload_bytes)
    usual = [one for one in shapes if one.settings.code == defaults.CODE and one.layout.check_bits >= least_bits]
    return [shapes[0], *(one for one in usual[:1] if one is not shapes[0])]


def _next_to_measure(unknown: list[tuple[float, _Shape]], best: float, measured: list[_Measured]) -> _Shape | None:
    """Of the shapes with no curve of their kind, which come with their likely costs, the cheapest first."""
    if not unknown or len(measured) == _MAX_CURVES:
        return None
    if unknown[0][0] == math.inf:  # while nothing decodes, the shortest strands have the best chance
        return min((shape for _, shape in unknown), key=lambda shape: shape.layout.insert_length)
    return unknown[0][1] if unknown[0][0] <= _CLOSE_COST * best else None


@dataclass(frozen=True)
class Search:
    planner: Planner
    choices: Choices
    size: int
    """The stored bytes. While it searches, a library counts as one pool."""

    def best_designs(self, start: Settings) -> list[Design]:
        """The cheapest first."""
        shapes = list(self._shapes(start, self.choices.parity or defaults.PARITY))
        measured = [self._measure(shape) for shape in _first_to_measure(shapes)]
        best = min(measured, key=lambda one: self._cheapest_coverage(one.shape, one))
        if best.parities:  # more parity takes more addresses, which may shorten a payload
            shapes = list(self._shapes(start, best.parities[self._cheapest_coverage(best.shape, best)[1]]))
        while True:
            ranked = sorted((self._estimate(shape, measured) for shape in shapes), key=lambda one: one[0])
            known = [(cost, shape) for cost, distance, shape in ranked if distance < 1 and cost < math.inf]
            unknown = [(cost, shape) for cost, distance, shape in ranked if distance >= 1]
            if not (shape := _next_to_measure(unknown, known[0][0] if known else math.inf, measured)):
                break
            measured.append(self._measure(shape))
        finalists: dict[tuple[str, int], _Shape] = {}
        for _, shape in known:
            finalists.setdefault((shape.layout.code_name, shape.layout.payload_bytes), shape)
        designs = [one for shape in list(finalists.values())[:_FINALISTS] if (one := self._settle(shape))]
        if not designs:
            raise FastDNAError("no design decodes with that chance; allow more coverage or parity, or shorter oligos")
        return sorted(designs, key=lambda one: self._cost(one.quote.strands, one.settings, one.coverage))

    def frontier(self, design: Design) -> list[Report]:
        """What that design's strands would take at other coverages."""
        points = []
        for coverage in sorted({*_COVERAGES, design.coverage}):
            if settings := self.planner.least_parity(
                design.settings, design.outlook, coverage, _ROUGH_PARITY_STEPS, self._layouts
            ):
                addresses = plan_layout(settings, self.size).addresses
                strands = addresses * design.quote.strands / plan_layout(design.settings, self.size).addresses
                bases, reads = round(strands * settings.rules.length), self.planner.reads(strands, coverage)
                points.append({"coverage": coverage, "parity": settings.parity, "bases": bases, "reads": reads})
        least = min((point["bases"] for point in points), default=0)
        last = max(
            design.coverage, min((one["coverage"] for one in points if one["bases"] <= 1.005 * least), default=0)
        )
        most = max(_FRONTIER_COST * least, design.quote.strands * design.settings.rules.length * 1.01)
        return [point for point in points if point["bases"] <= most and point["coverage"] <= last]

    def _layouts(self, settings: Settings) -> list[Layout]:
        return [_layout_of(settings, self.size)]

    def _shapes(self, start: Settings, parity: float) -> Iterator[_Shape]:
        """Of the check bits that give one payload, the most."""
        refusal, count = None, 0
        for length in ladder_of(self.choices.lengths):
            for code in self.choices.codes:
                for bits in (
                    [self.choices.check_bits] if self.choices.check_bits else [MIN_CHECK_BITS, defaults.CHECK_BITS]
                ):
                    try:
                        settings = Settings(code, replace(start.rules, length=length), parity, bits)
                        [layout] = self._layouts(settings)
                    except UsageError as error:
                        refusal = refusal or error
                        break
                    # Another parity may change the address by a bit, but must not trade check bits for payload.
                    least = max(min(layout.check_bits - 1, defaults.CHECK_BITS), bits)
                    yield _Shape(replace(settings, check_bits=self.choices.check_bits or least), layout)
                    count += 1
                    if layout.check_bits >= defaults.CHECK_BITS:
                        break
        if refusal and not count:
            raise refusal

    def _measure(self, shape: _Shape, is_final: bool = False) -> _Measured:
        """The final curve comes from other reads, so that a lucky sample does not decide the winner's parity."""
        effort = _FINAL if is_final else _SCREENING
        found = _Measured(shape, self.planner.outlook(shape.settings, shape.layout.check_bits, effort, int(is_final)))
        if self.choices.parity is not None:
            if needed := self._coverage_for(self._layouts(shape.settings), found.outlook):
                found.parities[needed] = self.choices.parity
            return found
        for coverage in [self.choices.coverage] if self.choices.coverage else _COVERAGES:
            if least := self.planner.least_parity(
                shape.settings, found.outlook, coverage, _ROUGH_PARITY_STEPS, self._layouts
            ):
                found.parities[coverage] = least.parity
        return found

    def _cost(self, strands: float, settings: Settings, coverage: float) -> tuple[float, float]:
        """The price, and then the bases, which decide where there is no price."""
        length = settings.rules.length
        return self.planner.prices.cost(strands, length, self.planner.reads(strands, coverage)) or 0, strands * length

    def _cheapest_coverage(self, shape: _Shape, measured: _Measured) -> tuple[float, float]:
        """The cost, and the coverage."""
        costs = (
            (self._cost(shape.layout.min_strands / (1 - parity), shape.settings, coverage), coverage)
            for coverage, parity in measured.parities.items()
        )
        (price, bases), coverage = min(costs, default=((math.inf, 0), 0))
        return price or bases, coverage

    def _estimate(self, shape: _Shape, measured: list[_Measured]) -> tuple[float, float, _Shape]:
        """Its cost under the nearest curve, and the distance to that."""
        nearest = min(measured, key=lambda one: one.distance(shape))
        return self._cheapest_coverage(shape, nearest)[0], nearest.distance(shape), shape

    def _settle(self, shape: _Shape) -> Design | None:
        """With a finer curve of its own, and the exact count of its strands."""
        measured, settings = self._measure(shape, is_final=True), None
        if not measured.parities:
            return None
        coverage = self._cheapest_coverage(shape, measured)[1]
        with suppress(UsageError):  # a library's other primers may leave too few inserts
            if self.choices.parity is None:
                settings = self.planner.least_parity(shape.settings, measured.outlook, coverage, _PARITY_STEPS)
            elif needed := self._coverage_for(self.planner.order(shape.settings).layouts, measured.outlook):
                settings, coverage = shape.settings, needed
        if settings is None:
            return None
        if self.choices.check_bits is None:
            settings = replace(
                settings, check_bits=min(check_bits_of(self.planner.order(settings)), defaults.CHECK_BITS)
            )
        logger.info(
            "%s at %d nt needs parity %g at coverage %g",
            settings.code,
            settings.rules.length,
            settings.parity,
            coverage,
        )
        return Design(settings, self.planner.order(settings), measured.outlook, coverage)

    def _coverage_for(self, layouts: list[Layout], outlook: Outlook) -> float | None:
        """The one that was given if it is enough, or else the least."""
        needed = least_coverage(lambda depth: outlook.chance(layouts, depth), self.planner.success)
        return None if needed is None or needed > (self.choices.coverage or needed) else self.choices.coverage or needed
