"""What the report of a pilot run says about its channel."""

import codecs
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from fastdna.errors import InputError, UsageError
from fastdna.io.atomic import PathLike
from fastdna.io.remote.storage import locate, read_range
from fastdna.io.remote.urls import shown
from fastdna.simulation.breakage import MAX_BREAKAGE
from fastdna.simulation.error_pattern import CONTEXTS, KINDS, ErrorPattern, Rates

_MAX_REPORT_BYTES = 1 << 26


@dataclass(frozen=True)
class Pilot:
    fields: dict[str, Any]
    """Those of a `Channel`. A decode's report gives only the errors of its reads."""
    plausible: list[tuple[float, float]] = field(default_factory=list)
    """Pairs of dropout and unevenness that fit its counts, all equally likely."""
    errors_seen: float | None = None
    """How many its rates rest on."""
    foreign: float = 0.0
    """The share of its reads that were of no oligo."""
    is_paired: bool = False
    """Whether its errors are those of merged pairs."""
    rare_factor: float = 1.0
    """How many times as many errors its rarest oligos had."""
    molecule_factor: float = 1.0
    """How many times as many errors of synthesis a molecule had as an oligo's reads shared."""


def pilot_file(pilot: Any) -> PathLike | None:
    """The pilot report's file, if it is given as one."""
    return pilot if isinstance(pilot, str | os.PathLike) else None


def load_pilot(pilot: PathLike | Mapping[str, Any]) -> Mapping[str, Any]:
    """The report itself, once it is known to be fit for a pilot."""
    read_pilot(pilot)
    return pilot if isinstance(pilot, Mapping) else _load(pilot)


def read_pilot(pilot: PathLike | Mapping[str, Any]) -> Pilot:
    """From the report of `qc` or of `decode`. It is a JSON file, or the report itself."""
    if not isinstance(pilot, Mapping | str | os.PathLike):
        raise UsageError(
            f"pilot must be the report of a decode or of `qc`, or its file's name, not {type(pilot).__name__}"
        )
    name, report = ("the pilot report", pilot) if isinstance(pilot, Mapping) else (shown(pilot), _load(pilot))
    if not isinstance(report, Mapping) or (
        "error_rates" not in report and report.get("command") not in ("decode", "qc")
    ):
        raise InputError(
            f"{name} is not the report of a decode or of `qc`; make one with `fastdna qc POOL READS --report FILE.json`"
        )
    if report.get("error_rates") is None:
        cause = "too few reads were assigned" if report.get("command") == "qc" else "its decode verified too few reads"
        raise InputError(f"{name} has no error rates, because {cause}")
    if isinstance(rates := report["error_rates"], Mapping) and rates.get("substitution", 0) is None:
        raise InputError(f"{name} has no rate of substitutions, which its code cannot count; use the report of `qc`")
    values = _Values(name, report)
    fields: dict[str, Any] = dict(zip(("sub", "deletion", "insertion"), values.rates(1, "error_rates"), strict=True))
    if report.get("error_model") is not None:
        after = tuple(values.rates(1, "error_model", "after", kind) for kind in KINDS)
        contexts = tuple(values.rates(1000, "error_model", "contexts", text) for text in CONTEXTS)
        fields["pattern"] = ErrorPattern(after, contexts)
    return _with_coverage(fields, values) if report.get("command") == "qc" else Pilot(fields)


@dataclass(frozen=True)
class _Values:
    name: str
    report: Mapping[str, Any]

    def get(self, *keys: str) -> Any:
        value: Any = self.report
        for key in keys:
            value = value.get(key) if isinstance(value, Mapping) else None
        return value

    def checked(self, value: Any, most: float, *keys: str) -> float:
        if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value <= most:
            raise InputError(f"{self.name}: {'.'.join(keys)} must be a number from 0 to {most}, not {value!r}")
        return float(value)

    def number(self, most: float, *keys: str) -> float:
        return self.checked(self.get(*keys), most, *keys)

    def numbers(self, most: float, *keys: str) -> list[float]:
        values = self.get(*keys)
        return [
            self.checked(value, most, *keys) for value in (values if values and isinstance(values, list) else [None])
        ]

    def rates(self, most: float, *keys: str) -> Rates:
        return tuple(self.number(most, *keys, kind) for kind in KINDS)


def _with_coverage(fields: dict[str, Any], values: _Values) -> Pilot:
    total = values.rates(1, "error_rates")
    if values.get("errors", "synthesis") is not None and any(shared := values.rates(1, "errors", "synthesis")):
        own = (max(rate - part, 0.0) for rate, part in zip(total, shared, strict=True))
        fields |= dict(zip(("sub", "deletion", "insertion"), own, strict=True), synthesis=shared)
    fields |= {
        "read_spread": values.number(10, "errors", "read_spread"),
        "dropout": values.number(1, "dropout"),
        "unevenness": values.number(10, "unevenness"),
        "reverse": values.number(1, "reads", "reverse_share"),
        "breakage": values.number(MAX_BREAKAGE, "truncations", "breaks_per_base"),
    }
    dropouts, spreads = values.numbers(1, "plausible", "dropout"), values.numbers(10, "plausible", "unevenness")
    return Pilot(
        fields,
        list(zip(dropouts, spreads, strict=False)),
        sum(total) * values.number(1e18, "errors", "bases"),
        min(values.number(1, "foreign", "share"), 1 - 1e-9),
        bool(values.get("reads", "merged_pairs")),
        values.number(1000, "errors", "rare_factor"),
        values.number(1e6, "errors", "molecule_factor") if "synthesis" in fields else 1.0,
    )


def _load(path: PathLike) -> Any:
    try:
        data = read_range(locate(path), 0, _MAX_REPORT_BYTES)
    except OSError as error:
        raise InputError(f"cannot read the pilot report {shown(path)}: {error.strerror or error}") from None
    try:
        return json.loads(data.removeprefix(codecs.BOM_UTF8))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{shown(path)} is not a JSON report ({error}); give --report a name in .json") from None
