"""`sweep`: how often decoding succeeds, over a grid of settings or at the threshold of one of them."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, cast

import pyarrow as pa

from fastdna.design import defaults
from fastdna.design.settings import Pair
from fastdna.errors import UsageError
from fastdna.io.atomic import PathLike
from fastdna.jobs.arguments import path_list
from fastdna.jobs.code_choice import CodeChoice
from fastdna.jobs.config import takes_config
from fastdna.jobs.sweep_arguments import (
    checked_threshold,
    experiment_of,
    listed_values,
    numeric_values,
    workable_points,
)
from fastdna.jobs.sweep_trials import PoolTrials, RowTrials
from fastdna.reports import SweepReport
from fastdna.runtime.job_files import JobFiles
from fastdna.runtime.memory import DEFAULT_MEMORY
from fastdna.runtime.monitor import Progress
from fastdna.runtime.open_executor import open_executor
from fastdna.runtime.report import JobContext, Report, ReportPaths, reporting
from fastdna.runtime.result_files import check_formats, write_results
from fastdna.simulation.description import describe_channel
from fastdna.simulation.own_channel import ChannelFunction
from fastdna.simulation.pilot import pilot_file
from fastdna.simulation.run import RunSettings
from fastdna.sweeps.figure import draw
from fastdna.sweeps.grid import SETTINGS, Point, option_name, threshold_candidates
from fastdna.sweeps.search import Task, Threshold, find_thresholds, measure
from fastdna.sweeps.tally import Tally
from fastdna.typing import Effort, Profile
from fastdna.validation import whole_number

Numbers = float | str | Iterable[float] | None

_COUNTS = ("length", "size", "strands", "message_bits", "trials", "decoded")


@takes_config
def sweep(
    output: PathLike | Iterable[PathLike] | None = (),
    *,
    size: str | int = "10k",
    code: CodeChoice | Iterable[CodeChoice] = defaults.CODE,
    length: int | str | Iterable[int] = defaults.LENGTH,
    parity: Numbers = None,
    coverage: Numbers = None,
    error_rate: Numbers = None,
    breakage: Numbers = None,
    dropout: Numbers = None,
    trials: int | None = None,
    threshold: str | None = None,
    success: float = 0.95,
    rows: bool = False,
    profile: Profile | None = None,
    pilot: PathLike | Report | None = None,
    error_mix: str | Sequence[float] | None = None,
    sub: float | None = None,
    deletion: float | None = None,
    insertion: float | None = None,
    bursts: float | None = None,
    homopolymers: float | None = None,
    read_spread: float | None = None,
    synthesis: str | Sequence[float] | None = None,
    copies: float | None = None,
    reverse: float | None = None,
    junk: int | None = None,
    unevenness: float | None = None,
    even: bool = False,
    channel: ChannelFunction | None = None,
    primers: Pair | None = None,
    max_run: int = defaults.MAX_RUN,
    gc: Pair = (0.4, 0.6),
    avoid: Pair | None = (),
    allow_primer_ends: bool = False,
    screen: bool = False,
    check_bits: int = defaults.CHECK_BITS,
    effort: Effort = "max",
    seed: int = 0,
    config: PathLike | None = None,
    threads: int | None = None,
    memory: str | int = DEFAULT_MEMORY,
    tmp: PathLike | None = None,
    scheduler: Any = None,
    report: ReportPaths = None,
    force: bool = False,
    verbose: bool = False,
    progress: Progress | bool | None = None,
) -> SweepReport:
    """Run seeded round trips for every combination of the settings, and return the report.

    Each setting from `code` to `dropout` is one value, a list, or text such as "1,8". The report's `results` has a
    row for each combination, with `success`, `recovered` and their 95% confidence intervals.

    Args:
        output: Files for the results (.csv, .tsv, .parquet, .arrow), a figure (.png, .svg, .pdf) or the report (.json).
        size: The number of random bytes that each trial stores, or a size such as "5k".
        code: The name of an inner code. With `rows`, any code, including your own subclass of `Code` or an instance.
        length: The length of the whole oligo, primers included.
        parity: The share of each block's strands that are parity. The default is 0.15.
        coverage: The mean number of reads per strand. The default is 10.
        error_rate: Substitutions, deletions and insertions together, per base. The default is the profile's, or 0.
        breakage: Breaks per base, as in aged DNA. The default is the pilot's, or 0.
        dropout: The chance that a strand is lost altogether. The default is the pilot's, or 0.
        trials: The number of trials per combination. The default is 20, or 10,000 with `rows`.
        threshold: The setting whose hardest workable value to find by bisection: parity, coverage, error_rate,
            breakage or dropout. Give that setting as the two ends of a range, or as the values to choose among.
        success: The share of trials that must decode at a threshold.
        rows: Try the inner code alone: a trial is one message, read once, with no pool.
        profile: Start from the rates of a real run: illumina, nanopore, nanopore-raw or nanopore-r9.
        pilot: The report of `qc` or `decode`, or its JSON file. What it measured replaces the profile's values.
        error_mix: The proportions of substitutions, deletions and insertions. The default is the profile's, or equal.
        sub: The chance that a base is substituted.
        deletion: The chance that a base is deleted (`--del`).
        insertion: The chance of an inserted base at each position (`--ins`).
        bursts: The chance that an error goes on for another base. The errors per base stay as they are.
        homopolymers: The factor by which indels are likelier at a base that repeats the one before.
        read_spread: The sigma of a log-normal factor on each read's error rates, so that some reads are worse.
        synthesis: Further chances of a substitution, a deletion and an insertion, which a molecule's reads share.
        copies: The mean number of molecules per strand. Reads are drawn from those, and a strand with none is lost.
        reverse: The share of reads that come from the opposite strand.
        junk: Add up to this many random bases at each end.
        unevenness: The sigma of the strands' lognormal abundance. Without it or a profile, coverage is exactly even.
        even: Give every strand the same coverage, even with a profile.
        channel: Your own channel, as for `simulate`. If it has a parameter `error_rate`, it gets the sweep's value and
            no other errors are made.
        primers: The left and right primers, as they stand on the strand from 5' to 3'.
        max_run: The longest homopolymer allowed, or 0 for no limit.
        gc: The lowest and highest share of G and C in an oligo.
        avoid: Motifs, in IUPAC letters, that may occur on neither strand.
        allow_primer_ends: Let the primers' 3' ends occur in the insert.
        screen: Keep stems, repeats, extremes of local GC content and primer look-alikes out of the oligos.
        check_bits: The width of each strand's seal (its checksum). A wrong strand passes once in 2^check_bits.
        effort: The decoder's effort. "consensus" succeeds as often as "max" and is faster, but stops counting strands
            once it has enough.
        seed: The same seed gives the same results, on any number of threads or machines.
        config: A TOML file of settings, such as `plan` writes. The keywords that are given win over it.
        threads: The number of trials to run at once. The default is the number of CPUs available.
        memory: The memory to stay within, in bytes or as a size such as "500M".
        tmp: The folder for scratch files. On a cluster, every machine must see it.
        scheduler: The address of a Dask scheduler, or a `distributed.Client`, to run on.
        report: One or more files for the report (.json or .html), or "-". It is written on failure too.
        force: Replace an existing output.
        verbose: Print the job's decisions on standard error.
        progress: True to show progress on standard error, or a function to call as `progress(label, done, total)`.
    """
    arguments = {name: value for name, value in locals().items() if name != "progress"}
    arguments |= {name: listed_values(name, arguments[name]) for name in SETTINGS if arguments[name] is not None}
    outputs = arguments["output"] = path_list(output)
    described, files = (
        arguments | {"pilot": pilot_file(pilot)},
        JobFiles([pilot_file(pilot), config], outputs, scratch=[tmp]),
    )
    with reporting("sweep", described, report, force, progress, files, verbose) as job:
        check_formats(outputs)
        experiment, run_settings = experiment_of(arguments)
        values = numeric_values(arguments, run_settings.channel)
        job.report.update(channel=describe_channel(run_settings.channel), even=None if rows else run_settings.even)
        threshold = checked_threshold(threshold, success, values)
        candidates = []
        if threshold:
            candidates = threshold_candidates(threshold, arguments[threshold] and values[threshold])
            values[threshold] = candidates[:1]
        points = workable_points(experiment, values, job)
        extremes = [{**point, threshold: candidates[-1]} for point in points] if threshold else []
        for point in points + extremes:
            RunSettings.from_keywords(experiment.simulation_at(point, 0))
        task_bytes = max(map(experiment.task_bytes, points + extremes))
        batches = _batches(experiment.default_trials if trials is None else trials, experiment.trials_per_task())
        advance = job.counter("trials", None if threshold else len(points) * batches[-1].stop)

        with open_executor(threads, memory, tmp, scheduler, job.monitor, defer_scratch=True) as executor:

            def run(tasks: list[Task]) -> Iterator[Tally]:
                for tally in executor.map(experiment.run, tasks, task_bytes):
                    advance(tally.trials)
                    yield tally

            if threshold:
                found = zip(points, find_thresholds(points, threshold, candidates, success, batches, run), strict=True)
                results = [_threshold_row(experiment, point, threshold, one, job) for point, one in found]
            else:
                results = [_row(experiment, *pair) for pair in zip(points, measure(points, batches, run), strict=True)]
        job.report.update(threshold=threshold, results=results)
    write_results(outputs, job.report, _tabulate, draw, force)
    return cast(SweepReport, job.report)


def _batches(trials: int, size: int) -> list[range]:
    if whole_number("trials", trials) < 1:
        raise UsageError(f"--trials must be at least 1, not {trials}")
    return [range(first, min(first + size, trials)) for first in range(0, trials, size)]


def _row(experiment: PoolTrials | RowTrials, point: Point, tally: Tally) -> Report:
    row = {**point, **experiment.describe(point), "trials": tally.trials, "decoded": tally.decoded}
    for name, estimate in experiment.estimates(tally).items():
        numbers = (None if number is None else round(number, 6) for number in estimate)
        row |= zip((name, f"{name}_low", f"{name}_high"), numbers, strict=True)
    return row


def _threshold_row(
    experiment: PoolTrials | RowTrials, point: Point, setting: str, found: Threshold, job: JobContext
) -> Report:
    others = ", ".join(f"{name} {value}" for name, value in point.items() if name != setting and value)
    if found.value is None:
        job.warn(f"even {option_name(setting)} {point[setting]:g} fails too often with {others}")
        unknown = dict.fromkeys([setting, "strands", "bits_per_nt"] if setting == "parity" else [setting])
        row = _row(experiment, point, found.tally) | unknown
    else:
        row = _row(experiment, {**point, setting: found.value}, found.tally)
        if found.nearest_failure is None:
            job.warn(f"the threshold lies beyond {option_name(setting)} {found.value:g} with {others}")
    return row | {"nearest_failure": found.nearest_failure}


def _tabulate(report: Report) -> pa.RecordBatch:
    kinds = {name: pa.int64() if name in _COUNTS else pa.float64() for name in report["results"][0]}
    return pa.RecordBatch.from_pylist(report["results"], pa.schema({**kinds, "code": pa.string()}))
