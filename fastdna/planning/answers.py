"""The three kinds of plan, as the report's key `plan` gives them."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from fastdna.design.layout import Settings
from fastdna.design.read_length import SequencingRun, read_lengths_needed
from fastdna.encoder.quote import Order, Quote
from fastdna.errors import FastDNAError, UsageError
from fastdna.planning.outlook import MAX_COVERAGE, Outlook, least_coverage
from fastdna.planning.planner import Planner, check_bits_of
from fastdna.planning.rehearsal import FINE
from fastdna.planning.search import Choices, Search
from fastdna.pool.layout import POOL_CODES
from fastdna.runtime.report import Report
from fastdna.simulation.description import DescribedChannel, describe_channel

_NEARBY = 8  # a payload grows by a symbol every 8 nt, so one length in any 8 wastes least
_COMPARING = FINE._replace(sample=0.06)


class Answer(NamedTuple):
    settings: Settings
    quote: Quote
    plan: Report


def quoted_plan(planner: Planner, settings: Settings, coverage: float | None, run: SequencingRun | None) -> Answer:
    entry = planner.describe(settings, quote := planner.order(settings), None, coverage)
    better = _better_length(settings, planner.order, run)
    return Answer(
        settings, quote, entry | {"coverage_needed": None, "curve": None, "codes": [entry], "better_length": better}
    )


def plain_plan(
    planner: Planner, settings: Settings, coverage: float | None, fits_parity: bool, compare: bool,
    run: SequencingRun | None,
) -> Answer:  # fmt: skip
    outlook = planner.outlook(settings, check_bits_of(planner.order(settings)), FINE)
    if coverage is not None and fits_parity:
        if (fitted := planner.least_parity(settings, outlook, coverage, steps=100)) is None:
            raise FastDNAError(
                f"--coverage {coverage} loses too many strands for any parity; raise it, or leave it out"
            )
        settings = fitted
    plan = _with_outlook(planner, settings, quote := planner.order(settings), outlook, coverage)
    plan["better_length"] = _better_length(settings, planner.order, None if planner.channel.channel.breakage else run)
    for name in [name for name in POOL_CODES if name != settings.code] * compare:
        with suppress(UsageError):  # it lacks this length, or cannot meet the rules
            own_quote = planner.order(other := replace(settings, code=name))
            rough = planner.outlook(other, check_bits_of(own_quote), _COMPARING)
            plan["codes"].append(planner.describe(other, own_quote, rough, plan["coverage"]))
    return Answer(settings, quote, plan)


def optimized_plan(planner: Planner, start: Settings, choices: Choices) -> Answer:
    size = sum(layout.blocks * layout.block_bytes for layout in planner.order(start).layouts)
    designs = (search := Search(planner, choices, size)).best_designs(start)
    plan = _with_outlook(planner, *(best := designs[0])) | {"better_length": None, "frontier": search.frontier(best)}
    return Answer(best.settings, best.quote, plan | {"designs": [planner.describe(*design) for design in designs]})


def describe_assumptions(described: DescribedChannel) -> Report:
    values = describe_channel(described.channel)
    return {name: {"value": value, "source": described.sources[name]} for name, value in values.items()}


def _with_outlook(
    planner: Planner, settings: Settings, quote: Quote, outlook: Outlook, coverage: float | None
) -> Report:
    needed = least_coverage(lambda depth: outlook.chance(quote.layouts, depth), planner.success)
    if (coverage or needed) is None:
        raise FastDNAError(f"no coverage up to {MAX_COVERAGE} is enough at --parity {settings.parity}; raise it")
    entry = planner.describe(settings, quote, outlook, coverage or needed)
    return entry | {"coverage_needed": needed, "curve": outlook.curve.describe(), "codes": [entry]}


def _better_length(settings: Settings, order: Order, run: SequencingRun | None) -> Report | None:
    """The nearest length at which no bit of the message is spare, if it stores more in a nucleotide."""
    own, own_length, found = order(settings), settings.rules.length, {}
    for length in range(own_length - _NEARBY + 1, own_length + _NEARBY):
        try:
            quote = order(replace(settings, rules=(rules := replace(settings.rules, length=length))))
        except UsageError:
            continue
        if quote.bits_per_nt > 1.005 * own.bits_per_nt and (run is None or run.covers(read_lengths_needed(rules))):
            found[length] = quote
    if not found:
        return None
    best = min(found, key=lambda length: (found[length].layouts[-1].check_bits, abs(length - own_length)))
    return {"length": best, "strands": found[best].strands, "bits_per_nt": found[best].bits_per_nt}
