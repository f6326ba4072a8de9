"""The arguments of `sweep`, checked and turned into an experiment and the points of its grid."""

import math
from collections.abc import Sequence
from typing import Any

from fastdna.design import defaults
from fastdna.errors import UsageError
from fastdna.jobs.arguments import several
from fastdna.jobs.code_choice import CodeChoice, code_label, lengths_of
from fastdna.jobs.decode import decode_request
from fastdna.jobs.sweep_trials import PoolTrials, RowTrials
from fastdna.runtime.memory import parse_size
from fastdna.runtime.report import JobContext, Report
from fastdna.simulation.channel import Channel
from fastdna.simulation.description import CHANNEL_KEYWORDS
from fastdna.simulation.pilot import load_pilot
from fastdna.simulation.run import RunSettings
from fastdna.sweeps.grid import SETTINGS, Point, grid_points, option_name
from fastdna.validation import real_number, whole_number

_DEFAULTS = {"parity": defaults.PARITY, "coverage": 10, "breakage": 0, "dropout": 0}
"""Of the settings that only a sweep of pools has."""
_OF_POOLS = ("primers", "unevenness", "bursts", "homopolymers", "read_spread", "synthesis", "copies", "reverse", "junk")


def listed_values(name: str, values: Any) -> list[Any]:
    if not isinstance(values, str):
        return several(values)
    parse = {"code": str, "length": int}.get(name, float)
    try:
        return several(map(parse, values.replace(",", " ").split()))
    except ValueError:
        kind = "whole numbers" if name == "length" else "numbers"
        raise UsageError(f"{option_name(name)} must be {kind} with commas between, not {values!r}") from None


def experiment_of(arguments: Report) -> tuple[PoolTrials | RowTrials, RunSettings]:
    """The trials that the arguments ask for, and their channel before a point of the grid changes it."""
    shared = [name for name in (*CHANNEL_KEYWORDS, "profile", "even", "channel") if name not in SETTINGS]
    simulation = {name: arguments[name] for name in shared if name in arguments}
    simulation["pilot"] = None if arguments["pilot"] is None else load_pilot(arguments["pilot"])  # for other machines
    settings = RunSettings.from_keywords({**simulation, "coverage": 1, "seed": arguments["seed"]})
    rates = settings.channel.sub, settings.channel.deletion, settings.channel.insertion
    mix = _error_mix(arguments["error_mix"] if arguments["error_mix"] is not None else rates if any(rates) else [1] * 3)
    codes: dict[str, CodeChoice] = {}
    for choice in arguments["code"] or [defaults.CODE]:
        label = code_label(choice)
        codes[f"{label} ({len(codes) + 1})" if label in codes else label] = choice
    if arguments["rows"]:
        return RowTrials(settings.seed, codes, mix, simulation), settings
    rules = {
        name: arguments[name]
        for name in ("primers", "max_run", "gc", "avoid", "allow_primer_ends", "screen", "check_bits")
    }
    size, request = parse_size(arguments["size"]), decode_request(None, None, arguments["effort"])
    return PoolTrials(settings.seed, codes, mix, simulation, size, rules, request), settings


def _error_mix(mix: str | Sequence[float]) -> tuple[float, ...]:
    try:
        parts = [float(part) for part in (mix.split(",") if isinstance(mix, str) else mix)]
    except (TypeError, ValueError):
        parts = []
    if len(parts) != 3 or min(parts) < 0 or not 0 < sum(parts) < math.inf:
        raise UsageError(
            f"--error-mix must be proportions of substitutions, deletions and insertions, such as 2,1,1; not {mix!r}"
        )
    return tuple(part / sum(parts) for part in parts)


def numeric_values(arguments: Report, channel: Channel) -> dict[str, list[Any]]:
    """The checked values of each numeric setting."""
    error_rate = round(channel.sub + channel.deletion + channel.insertion, 9)
    fallbacks: dict[str, float] = {"length": defaults.LENGTH, "error_rate": error_rate}
    if not arguments["rows"]:
        fallbacks |= _DEFAULTS | {"breakage": channel.breakage, "dropout": channel.dropout}
    elif given := [name for name in (*_DEFAULTS, *_OF_POOLS) if arguments[name] is not None]:
        raise UsageError(f"--rows reads each codeword once and has no pool, so leave out {option_name(given[0])}")
    if empty := [name for name in SETTINGS if arguments[name] == []]:
        raise UsageError(f"{option_name(empty[0])} needs at least one value")
    values: dict[str, list[Any]] = {}
    for name in filter(fallbacks.__contains__, SETTINGS):
        check = whole_number if name == "length" else real_number
        values[name] = [check(name, value) for value in arguments[name] or [fallbacks[name]]]
    if outside := [rate for rate in values["error_rate"] if not 0 <= rate <= 1]:
        raise UsageError(f"--error-rate is per base, from 0 to 1, such as 0.05 for 5%; not {outside[0]:g}")
    if unusable := [name for name, numbers in values.items() if not all(map(math.isfinite, numbers))]:
        raise UsageError(f"{option_name(unusable[0])} must be finite numbers, not {values[unusable[0]]}")
    return values


def checked_threshold(threshold: str | None, success: float, values: dict[str, list[Any]]) -> str | None:
    if not 0 < real_number("success", success) <= 1:
        raise UsageError(f"--success must be a share above 0 and at most 1, not {success}")
    names = [name for name in values if SETTINGS[name].search_range]
    if threshold is not None and str(threshold).replace("-", "_") not in names:
        raise UsageError(f"--threshold must be one of {', '.join(names)}, not {threshold!r}")
    return threshold and threshold.replace("-", "_")


def workable_points(experiment: PoolTrials | RowTrials, values: dict[str, list[Any]], job: JobContext) -> list[Point]:
    """A code is skipped at a length that it lacks, unless it has none of them. Any other refusal ends the sweep."""
    points: list[Point] = []
    for label, choice in experiment.codes.items():
        refusals, lengths = [], lengths_of(choice, values["length"])
        for length in lengths:
            at_length = grid_points({"code": [label], **values, "length": [length]})
            try:
                for point in at_length:
                    experiment.describe(point)
                points += at_length
            except UsageError as error:
                refusals.append(f"{label}: {error}")
        if len(refusals) == len(lengths):
            raise UsageError(refusals[0])
        for refusal in refusals:
            job.warn(f"skipped {refusal}")
    return points
