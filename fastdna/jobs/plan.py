"""`plan`: what a pool will take and how deeply to sequence it, from decoding a simulated sample."""

import math
import os
import shlex
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from fastdna.errors import FastDNAError, UsageError
from fastdna.io.atomic import PathLike
from fastdna.io.container import packed_size
from fastdna.jobs.pool_table import describe_pool
from fastdna.jobs.rehearsal import Rehearsal
from fastdna.jobs.running.budget import DEFAULT_MEMORY, parse_size
from fastdna.jobs.running.report import Progress, Report, Run, reporting
from fastdna.jobs.running.settings import Pair, describe_settings, pool_settings
from fastdna.jobs.running.site import open_site
from fastdna.pool.design import MOST_PARITY, Content, Settings, design, plan_layout
from fastdna.pool.layout import POOL_CODES
from fastdna.reads.channel import PROFILES
from fastdna.reads.sampling import check_coverage

DEFAULT_PARITY = 0.15
MOST_COVERAGE = 200
_NEARBY = 8  # a payload grows by a symbol every 8 nt, so one length in any 8 wastes least


def plan(
    size_or_file: float | PathLike,
    *,
    length: int = 150,
    profile: str = "illumina",
    coverage: float | None = None,
    success: float = 0.99,
    price_per_oligo: float | None = None,
    code: str = "edit",
    parity: float | None = None,
    primers: Pair | None = None,
    max_run: int = 4,
    gc: Pair = (0.4, 0.6),
    avoid: Pair | None = (),
    allow_primer_ends: bool = False,
    check_bits: int = 16,
    compare: bool = True,
    threads: int | None = None,
    tmp: PathLike | None = None,
    report: PathLike | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> Report:
    """Plan a pool for a size such as "10M", a file or a folder, and return the report. The answer is under `plan`.

    Without `coverage`, find the coverage that gives a chance of `success`. With it and no `parity`, find the parity.
    """
    arguments = {name: value for name, value in locals().items() if name != "progress"}
    size_or_file = round(size_or_file) if isinstance(size_or_file, float) else size_or_file
    files = [] if isinstance(size_or_file, int) else [size_or_file]
    with reporting("plan", arguments, report, force, progress, files) as run:
        _check(profile, coverage, success, price_per_oligo)
        size, input_name = _size(size_or_file)
        share = DEFAULT_PARITY if parity is None else parity
        settings = pool_settings(code, length, share, primers, max_run, gc, avoid, allow_primer_ends, check_bits)
        plan_layout(settings, size)
        with open_site(threads, DEFAULT_MEMORY, tmp) as site:
            rehearsal = Rehearsal(settings, profile, site.means, run)
            if coverage is not None and parity is None:
                settings = _least_parity(settings, size, rehearsal, coverage, success)
            needed = _least_coverage(
                lambda depth: rehearsal.chance(plan_layout(settings, size), depth), success, coverage
            )
            depth = needed if coverage is None else coverage
            if depth is None:
                raise FastDNAError(
                    f"no coverage up to {MOST_COVERAGE} is enough at --parity {settings.parity}; raise it"
                )
            entry = _entry(settings, size, rehearsal, depth, price_per_oligo)
            run.report["pool"] = {**_pool(settings, size), "id": None}  # the id depends on the content
            run.report["strands"]["total"] = entry["strands"]
            run.report["plan"] = {
                **entry,
                "parity": settings.parity,
                "coverage": depth,
                "coverage_needed": needed,
                "reads": math.ceil(depth * entry["strands"]),
                "command": _command(settings, input_name),
                "better_length": _better_length(settings, size),
                "codes": [entry],
            }
            if compare:
                run.report["plan"]["codes"] += _other_codes(settings, size, rehearsal, depth, price_per_oligo, run)
    return run.report


def _check(profile: str, coverage: float | None, success: float, price: float | None) -> None:
    if profile not in PROFILES:
        raise UsageError(f"--profile must be one of {', '.join(PROFILES)}, not {profile!r}")
    if coverage is not None:
        check_coverage(coverage)
        if not 0 < coverage <= MOST_COVERAGE:
            raise UsageError(f"--coverage must be above 0 and at most {MOST_COVERAGE}, not {coverage}")
    if not 0.5 <= success <= 0.9999:
        raise UsageError(f"--success must be a chance from 0.5 to 0.9999, not {success}")
    if price is not None and not 0 <= price < math.inf:
        raise UsageError(f"--price-per-oligo must be 0 or more, not {price}")


def _size(size_or_file: int | PathLike) -> tuple[int, str]:
    """The bytes to store, and the input's name on the `encode` line."""
    name = str(size_or_file) if isinstance(size_or_file, int) else os.fspath(size_or_file)
    if isinstance(size_or_file, int) or not os.path.exists(name):
        try:
            return parse_size(name), "INPUT"
        except UsageError:
            raise UsageError(f"{name!r} is neither a file, a folder, nor a size such as 500k or 2G") from None
    return packed_size(name) if os.path.isdir(name) else os.path.getsize(name), name


def _pool(settings: Settings, size: int) -> Report:
    return describe_pool(design(settings, Content("file", size, bytes(32), size, bytes(32))))


def _entry(settings: Settings, size: int, rehearsal: Rehearsal, coverage: float, price: float | None) -> Report:
    pool, loss = _pool(settings, size), rehearsal.loss(coverage)
    return {
        "code": settings.code,
        "strands": pool["strands"],
        "bits_per_nt": pool["bits_per_nt"],
        "cost": None if price is None else round(price * pool["strands"], 2),
        "loss": round(loss.lost / loss.strands, 4),
        "chance": math.floor(10_000 * rehearsal.chance(plan_layout(settings, size), coverage)) / 10_000,
    }


def _least_coverage(chance: Callable[[float], float], success: float, start: float | None) -> float | None:
    """To within 5% or 0.1, by doubling and then bisection."""
    low, high = 0.0, start or 4.0
    while chance(high) < success:
        if high >= MOST_COVERAGE:
            return None
        low, high = high, min(2 * high, MOST_COVERAGE)
    while high - low > max(0.15, 0.05 * high):
        middle = round((low + high) / 2, 1)
        low, high = (low, middle) if chance(middle) >= success else (middle, high)
    return high


def _least_parity(settings: Settings, size: int, rehearsal: Rehearsal, coverage: float, success: float) -> Settings:
    loss = rehearsal.loss(coverage)
    for percent in range(max(1, 100 * loss.lost // loss.strands), round(100 * MOST_PARITY) + 1):
        candidate = replace(settings, parity=percent / 100)
        if rehearsal.chance(plan_layout(candidate, size), coverage) >= success:
            return candidate
    raise FastDNAError(f"--coverage {coverage} loses too many strands for any parity; raise it, or leave it out")


def _other_codes(
    settings: Settings, size: int, rehearsal: Rehearsal, coverage: float, price: float | None, run: Run
) -> list[Report]:
    entries = []
    for name in POOL_CODES:
        if name != settings.code:
            try:
                other = replace(settings, code=name)
                plan_layout(other, size)
            except UsageError:  # it lacks this length, or cannot meet the rules
                continue
            entries.append(
                _entry(other, size, Rehearsal(other, rehearsal.profile, rehearsal.means, run), coverage, price)
            )
    return entries


def _better_length(settings: Settings, size: int) -> Report | None:
    """The nearest length at which no bit of the message is spare, if it stores more in a nucleotide."""
    own, found = _pool(settings, size), []
    for length in range(own["length"] - _NEARBY + 1, own["length"] + _NEARBY):
        try:
            pool = _pool(replace(settings, rules=replace(settings.rules, length=length)), size)
        except UsageError:
            continue
        if pool["bits_per_nt"] > 1.005 * own["bits_per_nt"]:
            found.append(pool)
    best = min(found, key=lambda pool: (pool["check_bits"], abs(pool["length"] - own["length"])), default=None)
    return best and {key: best[key] for key in ("length", "strands", "bits_per_nt")}


def _command(settings: Settings, input_name: str) -> str:
    words = ["fastdna", "encode", os.path.join(".", input_name) if input_name.startswith("-") else input_name]
    words += ["-o", "pool.parquet"]
    defaults: dict[str, Any] = {**describe_settings(pool_settings()), "length": None, "parity": None}
    for name, value in describe_settings(settings).items():
        if value != defaults[name]:
            words.append(f"--{name.replace('_', '-')}")
            if value is not True:
                words.append(",".join(map(str, value)) if isinstance(value, list) else str(value))
    return shlex.join(words)
