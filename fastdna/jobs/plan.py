"""`plan`: what a pool will take and how deeply to sequence it, from decoding a simulated sample."""

import math
import os
import shlex
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, cast

from fastdna.content.archive import packed_size
from fastdna.design import defaults
from fastdna.design.layout import MAX_PARITY, Settings, plan_layout
from fastdna.design.read_length import SequencingRun, describe_read_lengths, parse_read_length, read_lengths_needed
from fastdna.design.settings import Pair, asks_for_design, describe_settings, library_primers, pool_settings
from fastdna.encoder.pipeline import EncodeRequest
from fastdna.encoder.quote import Order, Quote, measure_order
from fastdna.errors import FastDNAError, UsageError
from fastdna.io.atomic import PathLike
from fastdna.io.remote.storage import locate
from fastdna.io.remote.transfer import local_folder
from fastdna.io.remote.urls import is_url, shown
from fastdna.jobs.arguments import path_list
from fastdna.jobs.loss_estimate import LossEstimator
from fastdna.pool.layout import POOL_CODES
from fastdna.poolfile.tube import Tube
from fastdna.reports import PlanReport
from fastdna.runtime.job_files import JobFiles
from fastdna.runtime.memory import DEFAULT_MEMORY, parse_size
from fastdna.runtime.monitor import Progress
from fastdna.runtime.open_executor import open_executor
from fastdna.runtime.report import JobContext, Report, ReportPaths, reporting
from fastdna.simulation.breakage import check_breakage
from fastdna.simulation.channel import PROFILES
from fastdna.simulation.coverage import check_coverage
from fastdna.simulation.error_pattern import pilot_file, read_pilot
from fastdna.typing import PoolCode, Profile

DEFAULT_PARITY = 0.15
MAX_COVERAGE = 200
_USUAL_RUN, _LONGEST_RUN = SequencingRun(150, True), SequencingRun(300, True)  # of Illumina's kits
_NEARBY = 8  # a payload grows by a symbol every 8 nt, so one length in any 8 wastes least


def plan(
    size_or_file: float | PathLike,
    *,
    length: int = defaults.LENGTH,
    profile: Profile = "illumina",
    pilot: PathLike | Report | None = None,
    read_length: int | str | None = None,
    breakage: float = 0.0,
    coverage: float | None = None,
    success: float = 0.99,
    price_per_oligo: float | None = None,
    code: PoolCode = defaults.CODE,
    parity: float | None = None,
    primers: Pair | None = None,
    max_run: int = defaults.MAX_RUN,
    gc: Pair = (0.4, 0.6),
    avoid: Pair | None = (),
    allow_primer_ends: bool = False,
    check_bits: int = defaults.CHECK_BITS,
    screen: bool = False,
    beside: PathLike | Sequence[PathLike] | None = None,
    library: bool = False,
    compress: bool = False,
    follow_links: bool = False,
    compare: bool = True,
    threads: int | None = None,
    tmp: PathLike | None = None,
    report: ReportPaths = None,
    force: bool = False,
    verbose: bool = False,
    progress: Progress | bool | None = None,
) -> PlanReport:
    """Work out a pool's strands, cost and coverage, and return the report. The answer is under its key `plan`.

    Args:
        size_or_file: The number of bytes to store, a size such as "10M", or a file or folder to measure.
        length: The length of the whole oligo, primers included.
        profile: The sequencer to plan for: illumina, nanopore or nanopore-raw.
        pilot: The report of a decode, or its JSON file. Its error rates, bursts and contexts replace the profile's.
        read_length: The sequencer's reads: "2x150" for pairs, "1x150" for single reads, or 150 for whichever suffices.
            Coverage then counts a pair as one. By default, single reads are taken to span the oligo.
        breakage: The breaks per base that the DNA must survive. Each read is then of one fragment.
        coverage: The reads per strand that you will have. By default, the lowest coverage that suffices is found.
        success: The chance of decoding to plan for.
        price_per_oligo: The price of one oligo, in any currency.
        code: The inner code: edit, indel, gc, nucleotide, edit-b or burst.
        parity: The share of each block that is parity. The default is 0.15, or the lowest that `coverage` allows.
        primers: The left and right primers, as they stand on the strand from 5' to 3', or "auto" to design a pair.
        max_run: The longest homopolymer allowed, or 0 for no limit.
        gc: The lowest and highest share of G and C in an oligo.
        avoid: Motifs, in IUPAC letters, that may occur on neither strand.
        allow_primer_ends: Let the primers' 3' ends occur in the insert.
        check_bits: The width of each strand's seal (its checksum). A wrong strand passes once in 2^check_bits.
        screen: Keep stems, repeats, extremes of local GC content and primer look-alikes out of the oligos.
        beside: Pool files of what is already in the tube. New primers and inserts stay clear of them.
        library: Make a screened pool with its own primers of each entry at the top of a folder, and a catalogue.
        compress: Compress the content first, if that makes it smaller.
        follow_links: Store the files and folders that symbolic links point to. Otherwise a link is an error.
        compare: Try the other inner codes too.
        threads: The number of threads. The default is the number of CPUs available.
        tmp: The folder for scratch files. The default is the system's.
        report: One or more files for the report (.json or .html), or "-". It is written on failure too.
        force: Replace an existing output.
        verbose: Print the job's decisions on standard error.
        progress: True to show progress on standard error, or a function to call as `progress(label, done, total)`.
    """
    arguments = {name: value for name, value in locals().items() if name != "progress"}
    size_or_file = round(size_or_file) if isinstance(size_or_file, float) else size_or_file
    arguments["pilot"] = pilot_file(pilot)
    content = None if isinstance(size_or_file, int) else size_or_file
    files = JobFiles([content, *path_list(beside), pilot_file(pilot)])
    with reporting("plan", arguments, report, force, progress, files, verbose) as job:
        _check(profile, coverage, success, price_per_oligo)
        check_breakage(breakage)
        if pilot is not None:
            read_pilot(pilot)  # to refuse a bad one before any work is done
        size, input_name = _size(size_or_file, follow_links)
        share = DEFAULT_PARITY if parity is None else parity
        primers, screen = (library_primers(primers), True) if library else (primers, screen)
        settings = pool_settings(
            code, length, share, primers, max_run, gc, avoid, allow_primer_ends, check_bits, screen
        )
        plan_layout(settings, size)
        job.report["read_length"] = read_lengths_needed(settings.rules)
        run = _sequencing_run(read_length, settings, profile, breakage, job)
        paired = run.cycles if run and run.is_paired else None
        channel = {"profile": profile, "pilot": pilot, "breakage": breakage, "paired": paired}
        request = EncodeRequest(str(size_or_file), settings, asks_for_design(primers), library, compress, follow_links)
        with open_executor(threads, DEFAULT_MEMORY, tmp, monitor=job.monitor) as executor:
            tube = Tube.read(path_list(beside), executor.resources.threads)
            order, settings = measure_order(request, size, input_name is not None, tube, executor, job)
            estimator = LossEstimator(settings, channel, executor.resources, job)
            if coverage is not None and parity is None:
                settings = _least_parity(settings, order, estimator, coverage, success)
            quote = order(settings)
            needed = _least_coverage(lambda depth: estimator.chance(quote.layouts, depth), success, coverage)
            depth = needed if coverage is None else coverage
            if depth is None:
                raise FastDNAError(
                    f"no coverage up to {MAX_COVERAGE} is enough at --parity {settings.parity}; raise it"
                )
            entry = _entry(settings, quote, estimator, depth, price_per_oligo)
            job.report.update(quote.report)
            job.report["strands"]["total"] = entry["strands"]
            job.report["plan"] = {
                **entry,
                "parity": settings.parity,
                "run": run and str(run),
                "coverage": depth,
                "coverage_needed": needed,
                "reads": math.ceil(depth * entry["strands"]),
                "command": _command(replace(request, settings=settings), input_name or "INPUT", path_list(beside)),
                "better_length": _better_length(settings, order, None if breakage else run),
                "codes": [entry],
            }
            if compare:
                job.report["plan"]["codes"] += _other_codes(settings, order, estimator, depth, price_per_oligo, job)
    return cast(PlanReport, job.report)


def _check(profile: str, coverage: float | None, success: float, price: float | None) -> None:
    if profile not in PROFILES:
        raise UsageError(f"--profile must be one of {', '.join(PROFILES)}, not {profile!r}")
    if coverage is not None:
        check_coverage(coverage)
        if not 0 < coverage <= MAX_COVERAGE:
            raise UsageError(f"--coverage must be above 0 and at most {MAX_COVERAGE}, not {coverage}")
    if not 0.5 <= success <= 0.9999:
        raise UsageError(f"--success must be a chance from 0.5 to 0.9999, not {success}")
    if price is not None and not 0 <= price < math.inf:
        raise UsageError(f"--price-per-oligo must be 0 or more, not {price}")


def _sequencing_run(
    read_length: int | str | None, settings: Settings, profile: str, breakage: float, job: JobContext
) -> SequencingRun | None:
    """The run to plan for. Reads that cannot span the oligo are refused, unless they are of fragments anyway."""
    needed, length = read_lengths_needed(settings.rules), settings.rules.length
    if read_length is None:
        if profile == "illumina" and not _USUAL_RUN.covers(needed):
            kits = "its longest kits cannot either" if not _LONGEST_RUN.covers(needed) else "order a longer run"
            job.warn(
                f"Illumina's usual read length, {_USUAL_RUN}, cannot span oligos of {length} nt, and this plan assumes "
                f"reads that do; {kits}. Give --read-length to plan for your run"
            )
        return None
    run = parse_read_length(read_length, needed)
    if not run.covers(needed) and not (breakage and run.is_paired):
        longest = 2 * run.cycles if run.is_paired else run.cycles + length - needed["single"]
        raise UsageError(
            f"a read length of {run} cannot span oligos of {length} nt, so none would decode; use --length {longest} "
            f"or less, or longer reads. {describe_read_lengths(needed)}"
        )
    return run


def _size(size_or_file: int | PathLike, follow_links: bool = False) -> tuple[int, str | None]:
    """The bytes to store, and the input's name, if it is not a mere size."""
    if not isinstance(size_or_file, int | str | os.PathLike):
        raise TypeError(f"plan takes a size or a path, not {type(size_or_file).__name__}; for data, give len(data)")
    name = str(size_or_file) if isinstance(size_or_file, int) else os.fspath(size_or_file)
    if isinstance(size_or_file, int) or not (is_url(name) or os.path.exists(name)):
        try:
            return parse_size(name), None
        except UsageError:
            raise UsageError(f"{name!r} is neither a file, a folder, nor a size such as 500k or 2G") from None
    with local_folder(name) as local:
        return packed_size(local, follow_links) if os.path.isdir(local) else locate(local).stat().st_size, shown(name)


def _entry(settings: Settings, quote: Quote, estimator: LossEstimator, coverage: float, price: float | None) -> Report:
    loss = estimator.loss(coverage)
    return {
        "code": settings.code,
        "strands": quote.strands,
        "bits_per_nt": quote.bits_per_nt,
        "cost": None if price is None else round(price * quote.strands, 2),
        "loss": round(loss.lost / loss.strands, 4),
        "chance": math.floor(10_000 * estimator.chance(quote.layouts, coverage)) / 10_000,
    }


def _least_coverage(chance: Callable[[float], float], success: float, start: float | None) -> float | None:
    """To within 5% or 0.1, by doubling and then bisection."""
    low, high = 0.0, start or 4.0
    while chance(high) < success:
        if high >= MAX_COVERAGE:
            return None
        low, high = high, min(2 * high, MAX_COVERAGE)
    while high - low > max(0.15, 0.05 * high):
        middle = round((low + high) / 2, 1)
        low, high = (low, middle) if chance(middle) >= success else (middle, high)
    return high


def _least_parity(
    settings: Settings, order: Order, estimator: LossEstimator, coverage: float, success: float
) -> Settings:
    loss = estimator.loss(coverage)
    percents = range(max(1, 100 * loss.lost // loss.strands), round(100 * MAX_PARITY) + 1)
    candidates = [replace(settings, parity=percent / 100) for percent in percents]
    least = bisect_left(candidates, success, key=lambda one: estimator.chance(order(one).layouts, coverage))
    if least == len(candidates):
        raise FastDNAError(f"--coverage {coverage} loses too many strands for any parity; raise it, or leave it out")
    return candidates[least]


def _other_codes(
    settings: Settings, order: Order, estimator: LossEstimator, coverage: float, price: float | None, job: JobContext
) -> list[Report]:
    entries = []
    for name in POOL_CODES:
        if name != settings.code:
            try:
                quote = order(other := replace(settings, code=name))
            except UsageError:  # it lacks this length, or cannot meet the rules
                continue
            entries.append(
                _entry(other, quote, LossEstimator(other, estimator.channel, estimator.resources, job), coverage, price)
            )
    return entries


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


def _command(request: EncodeRequest, input_name: str, beside: list[str]) -> str:
    def as_path(name: str) -> str:
        return os.path.join(".", name) if name.startswith("-") else name

    words = ["fastdna", "encode", as_path(input_name), "-o", "pool.parquet"]
    defaults: dict[str, Any] = {**describe_settings(pool_settings()), "length": None, "parity": None}
    chosen = {**describe_settings(request.settings), "other_primers": None}
    if request.designs_primers:
        chosen["primers"] = "auto"
    if request.library:
        chosen.update(primers=None, screen=None, library=True)
    for name, value in {
        **chosen,
        "compress": request.compress or None,
        "follow_links": request.follow_links or None,
    }.items():
        if value not in (None, defaults.get(name)):
            words.append(f"--{name.replace('_', '-')}")
            if value is not True:
                words.append(",".join(map(str, value)) if isinstance(value, list) else str(value))
    return shlex.join(words + [word for path in beside for word in ("--beside", as_path(shown(path)))])
