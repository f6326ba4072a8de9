"""`fastdna bench`: how fast the codes or whole jobs run on this machine, beside the least work that they could do."""

import logging
import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import product
from pathlib import Path
from statistics import median
from typing import Any, cast

from fastdna.benchmarking.output import draw, tabulate
from fastdna.benchmarking.timing import Timing, machine, time_calls
from fastdna.benchmarking.whole_jobs import measure_job
from fastdna.benchmarking.workload import ERRORS, Workload, statuses
from fastdna.codes.base import Code
from fastdna.errors import UsageError
from fastdna.io.atomic import PathLike
from fastdna.io.remote.urls import shown
from fastdna.jobs.arguments import several
from fastdna.jobs.code_choice import CodeChoice, code_label, lengths_of, make_code
from fastdna.kernels.threads import thread_count
from fastdna.reports import BenchReport
from fastdna.runtime.job_files import JobFiles
from fastdna.runtime.memory import format_size, parse_size
from fastdna.runtime.monitor import Progress
from fastdna.runtime.report import JobContext, Report, reporting
from fastdna.runtime.result_files import check_formats, write_results
from fastdna.validation import checked_integer

DEFAULT_SIZE = "200M"
_DEFAULT_SYMBOLS = 75_000_000  # in a batch: more than a CPU's cache holds
_NOISY = 1.5  # the slowest run over the fastest

logger = logging.getLogger(__name__)


def bench(
    output: PathLike | Iterable[PathLike] = (),
    *,
    code: CodeChoice | Iterable[CodeChoice] = ("edit", "indel", "gc"),
    length: int | Iterable[int] = 150,
    errors: str | Iterable[str] = ("none", "mixed"),
    rows: int | Iterable[int] | None = None,
    threads: int | Iterable[int] = 1,
    repeats: int = 7,
    seed: int = 0,
    jobs: bool = False,
    size: str | int = DEFAULT_SIZE,
    tmp: PathLike | None = None,
    force: bool = False,
    verbose: bool = False,
    progress: Progress | bool | None = None,
) -> BenchReport:
    """Time the codes' `encode` and `decode` for every combination of the settings, and return the report.

    Each of `code`, `length`, `errors`, `rows` and `threads` is one value or several. The report's `results` has a row
    for each measurement. With `jobs`, whole jobs are timed in place of the codes.

    Args:
        output: Files for the report (.json), the results (.parquet, .arrow, .csv, .tsv) or a chart (.png, .svg, .pdf).
        code: The name of a code, with any parameters, as in "burst:b=3". Or your own subclass of `Code`, or an instance
            of one, which keeps its own length.
        length: The length of a codeword.
        errors: The error in every read: none, substitution, deletion, insertion, or mixed (any that the code corrects).
        rows: The number of strands in a batch. The default is enough to outgrow the CPU's cache.
        threads: The number of threads. The plain copy, which is the baseline, always has one.
        repeats: The number of timed runs of each call.
        seed: The same seed gives the same messages and errors.
        jobs: Time `encode` to the null device, and `decode` of plain, gzip and paired FASTQ, on one thread and on
            `threads` (by default all the CPUs). `code`, `length`, `errors` and `rows` do not apply.
        size: With `jobs`, the content to encode, such as "200M". There are 15,000 reads to decode per megabyte.
        tmp: With `jobs`, the folder for the inputs, which take up to 7 times `size`. The default is the system's.
        force: Replace an existing output.
        verbose: Print the job's decisions on standard error.
        progress: True to show progress on standard error, or a function to call as `progress(label, done, total)`.
    """
    outputs = several(output)
    settings = {"code": code, "length": length, "errors": errors, "rows": rows, "threads": threads}
    chosen = {name: several(values) for name, values in settings.items()}
    arguments = {"output": outputs, **chosen, "repeats": repeats, "seed": seed}
    arguments |= {"jobs": jobs, "size": size, "tmp": tmp}
    with reporting("bench", arguments, None, force, progress, JobFiles(outputs=outputs, scratch=[tmp]), verbose) as job:
        _check_settings(chosen, repeats, seed)
        check_formats(outputs)
        _refuse_unused(arguments)
        job.report.update(machine=machine(), results=[])
        if jobs:
            _time_jobs(job, parse_size(size, "--size"), chosen["threads"], repeats, seed, tmp)
        else:
            _time_codes(job, chosen, repeats, seed)
        if median(result["slowest_seconds"] / result["fastest_seconds"] for result in job.report["results"]) > _NOISY:
            job.warn("the timings vary widely, so this machine may be busy with other work")
    write_results(outputs, job.report, tabulate, draw, force)
    return cast(BenchReport, job.report)


def _time_codes(job: JobContext, chosen: dict[str, list[Any]], repeats: int, seed: int) -> None:
    batches = [
        (label, coder, _batch_rows(coder, size, len(chosen["errors"])))
        for (label, coder), size in product(_codes(job, chosen["code"], chosen["length"]), chosen["rows"])
    ]
    for done, (label, coder, size) in enumerate(batches):
        job.progress("batches", done, len(batches))
        logger.info("timing %r on %d rows", coder, size)
        kinds = _corrected(job, coder, chosen["errors"])
        job.report["results"] += _measure(label, Workload(coder, size, seed), kinds, chosen["threads"], repeats)


def _time_jobs(job: JobContext, size: int, threads: list[int], repeats: int, seed: int, tmp: PathLike | None) -> None:
    from fastdna.jobs.bench_jobs import JOB_NAMES, MIN_SIZE, whole_jobs

    if size < MIN_SIZE:
        raise UsageError(f"--size must be at least {format_size(MIN_SIZE)}, not {format_size(size)}")
    counts = sorted({1, *threads, *([thread_count()] if threads == [1] else [])})
    if tmp is not None and not os.path.isdir(tmp):
        raise UsageError(f"--tmp must be a folder on this machine, not {shown(tmp)}")
    with tempfile.TemporaryDirectory(prefix="fastdna-", dir=tmp) as folder:
        for done, whole_job in enumerate(whole_jobs(Path(folder), size, seed)):
            job.progress("jobs", done, len(JOB_NAMES))
            logger.info("timing %s on %d %s", whole_job.name, whole_job.items, whole_job.unit)
            job.report["results"] += measure_job(whole_job, counts, repeats)


def _refuse_unused(arguments: dict[str, Any]) -> None:
    """A setting that would have no effect."""
    unused = ("code", "length", "errors", "rows") if arguments["jobs"] else ("size", "tmp")
    for name in unused:
        if several(arguments[name]) != several((bench.__kwdefaults__ or {})[name]):
            raise UsageError(f"--{name} {'does not go with' if arguments['jobs'] else 'needs'} --jobs")


def _check_settings(chosen: dict[str, list[Any]], repeats: int, seed: int) -> None:
    try:
        for name, values in chosen.items():
            if not values:
                raise ValueError(f"--{name} needs at least one value")
        for name in ("length", "rows", "threads"):
            chosen[name] = [
                None if name == "rows" and value is None else checked_integer(f"--{name}", value, 1)
                for value in chosen[name]
            ]
        checked_integer("--repeats", repeats, 1)
        checked_integer("--seed", seed, 0)
    except (TypeError, ValueError) as error:
        raise UsageError(str(error)) from None
    if unknown := [kind for kind in chosen["errors"] if kind not in ERRORS]:
        raise UsageError(f"--errors must be among {', '.join(ERRORS)}, not {unknown[0]!r}")


def _codes(job: JobContext, choices: list[CodeChoice], lengths: list[int]) -> list[tuple[str, Code]]:
    """Every code at every length that it has. One that has none of them is refused."""
    codes = []
    for choice in choices:
        label, refusals, tried = code_label(choice), [], lengths_of(choice, lengths)
        for length in tried:
            try:
                codes.append((label, make_code(choice, length)))
            except (TypeError, ValueError) as error:
                refusals.append(f"{label}: {error}")
        if len(refusals) == len(tried):
            raise UsageError(refusals[0])
        for refusal in refusals:
            job.warn(f"skipped {refusal}")
    return codes


def _batch_rows(code: Code, rows: int | None, kinds: int) -> int:
    if rows is None:
        return max(1, _DEFAULT_SYMBOLS // max(code.n, 64))
    row_bytes = (3 + kinds) * (code.n + 40)  # messages, strands, a result, and each kind's reads, with their numbers
    with suppress(AttributeError, OSError):
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        if 0 < memory < rows * row_bytes:
            raise UsageError(
                f"--rows {rows} at length {code.n} needs about {format_size(rows * row_bytes)}, and this machine has "
                f"{format_size(memory)}; try {memory // row_bytes // 2} or fewer"
            )
    return rows


def _corrected(job: JobContext, code: Code, errors: list[str]) -> list[str]:
    for kind in errors:
        if not statuses(code, kind):
            job.warn(f"skipped {kind} errors for {code_label(type(code))}, which corrects {code.corrects}")
    return [kind for kind in errors if statuses(code, kind)]


def _measure(label: str, workload: Workload, errors: list[str], threads: list[int], repeats: int) -> Iterator[Report]:
    reads = {kind: workload.reads(kind) for kind in errors}
    (rows, n), calls, cases = workload.strands.shape, {"the copy": workload.copy()}, {}
    for kind, count in product([None, *errors], threads):
        operation = "encode" if kind is None else "decode"
        name = f"{operation} of {workload.code!r} (errors={kind}, threads={count})"
        calls[name] = workload.encode(count) if kind is None else workload.decode(reads[kind], count)
        cases[name] = {
            "code": label,
            "length": n,
            "rows": rows,
            "operation": operation,
            "errors": kind,
            "threads": count,
        }
    timings = time_calls(calls, repeats)
    for name, case in cases.items():
        yield case | _figures(timings[name], timings["the copy"], rows, n)


def _figures(timing: Timing, copy: Timing, rows: int, n: int) -> Report:
    return {
        "seconds": timing.median,
        "fastest_seconds": timing.fastest,
        "slowest_seconds": timing.slowest,
        "copy_seconds": copy.median,
        "copy_fastest_seconds": copy.fastest,
        "strands_per_second": rows / timing.median,
        "nt_per_second": rows * n / timing.median,
        "ratio_to_copy": timing.median / copy.median,
    }
