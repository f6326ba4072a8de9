"""Errors that come in bursts and depend on the neighbouring bases, and reading them from a pilot run's report."""

import codecs
import json
import os
from collections.abc import Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from fastdna.errors import InputError, UsageError
from fastdna.io.atomic import PathLike
from fastdna.io.remote.storage import locate, read_range
from fastdna.io.remote.urls import shown
from fastdna.kernels.jit import Array, frozen

KINDS = ("substitution", "deletion", "insertion")
CONTEXTS = tuple("".join(bases) for bases in product("ACGT", repeat=3))
MAX_BURSTS = 0.9
_MAX_REPORT_BYTES = 1 << 24

Rates = tuple[float, ...]
"""One for each of KINDS."""


class ErrorPattern(NamedTuple):
    """The shape of the errors, apart from their overall rates. A part that is None has no effect."""

    after: tuple[Rates, ...] | None = None
    """For each kind of error, the chance of each kind at the next step."""
    contexts: tuple[Rates, ...] | None = None
    """For each of CONTEXTS, as it is read, the factor on the chance of each kind at its middle base."""


def error_table(rates: Rates, pattern: ErrorPattern, bursts: float | None, homopolymers: float | None) -> Array:
    """[kind of the last event with 0 for none, context, kind]: the chance of an error of that kind or an earlier one.

    `bursts` and `homopolymers` replace their part of the pattern. The chances after a correct base are chosen so that
    the errors per base come to `rates`.
    """
    wanted = np.array(rates, float)
    after = np.array(pattern.after) if pattern.after and bursts is None else None
    if after is None:
        after = bursts * np.eye(3) if bursts else np.tile(wanted / (1 + wanted[2]), (3, 1))
    factors = np.array(pattern.contexts) if pattern.contexts and homopolymers is None else np.ones((len(CONTEXTS), 3))
    factors[[text[0] == text[1] for text in CONTEXTS], 1:] *= 1 if homopolymers is None else homopolymers

    # errors = correct bases x P(error | correct) + errors x P(error | error), where bursts may not take more than all.
    after = after * np.minimum(1, MAX_BURSTS * wanted / np.maximum(wanted @ after, 1e-300))
    first = (wanted - wanted @ after) / max(1 - wanted[0] - wanted[1], 1e-9)
    table = np.empty((4, len(CONTEXTS), 3))
    table[0], table[1:] = first * factors / np.maximum(factors.mean(axis=0), 1e-300), after[:, None]
    table /= np.maximum(table.sum(axis=2, keepdims=True), 1)
    return frozen(table.cumsum(axis=2))


def pilot_file(pilot: Any) -> PathLike | None:
    """The pilot report's file, if it is given as one."""
    return pilot if isinstance(pilot, str | os.PathLike) else None


def read_pilot(pilot: PathLike | Mapping[str, Any]) -> dict[str, Any]:
    """The fields of a `Channel` that the report of a decode gives. It is a JSON file, or the report itself."""
    if not isinstance(pilot, Mapping | str | os.PathLike):
        raise UsageError(f"pilot must be the report of a decode, or its file's name, not {type(pilot).__name__}")
    name, report = ("the pilot report", pilot) if isinstance(pilot, Mapping) else (shown(pilot), _load(pilot))
    if not isinstance(report, Mapping) or ("error_rates" not in report and report.get("command") != "decode"):
        raise InputError(
            f"{name} is not the report of a decode; make one with `fastdna decode READS --report FILE.json`"
        )
    if report.get("error_rates") is None:
        raise InputError(f"{name} has no error rates, because its decode verified too few reads")

    def numbers(most: float, *keys: Any) -> Rates:
        values = []
        for kind in KINDS:
            value: Any = report
            for key in (*keys, kind):
                value = value.get(key) if isinstance(value, Mapping) else None
            if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value <= most:
                raise InputError(f"{name}: {'.'.join((*keys, kind))} must be a number from 0 to {most}, not {value!r}")
            values.append(float(value))
        return tuple(values)

    if isinstance(rates := report["error_rates"], Mapping) and rates.get("substitution", 0) is None:
        raise InputError(f"{name} has no rate of substitutions, which its code cannot count; decode at --effort max")
    fields: dict[str, Any] = dict(zip(("sub", "deletion", "insertion"), numbers(1, "error_rates"), strict=True))
    if report.get("error_model") is not None:
        after = tuple(numbers(1, "error_model", "after", kind) for kind in KINDS)
        contexts = tuple(numbers(1000, "error_model", "contexts", text) for text in CONTEXTS)
        fields["pattern"] = ErrorPattern(after, contexts)
    return fields


def _load(path: PathLike) -> Any:
    try:
        data = read_range(locate(path), 0, _MAX_REPORT_BYTES)
    except OSError as error:
        raise InputError(f"cannot read the pilot report {shown(path)}: {error.strerror or error}") from None
    try:
        return json.loads(data.removeprefix(codecs.BOM_UTF8))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{shown(path)} is not a JSON report ({error}); give --report a name in .json") from None
