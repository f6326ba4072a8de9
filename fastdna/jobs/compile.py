"""`compile`: build every kernel ahead of time, so that no job has to."""

import logging
from typing import cast

from fastdna.errors import FastDNAError, UsageError
from fastdna.kernels import cache
from fastdna.kernels.cpu_families import families_for
from fastdna.kernels.signatures import kernel_name, listed_signatures
from fastdna.kernels.threads import thread_count
from fastdna.reports import CompileReport
from fastdna.runtime.compiler_process import CACHED, COMPILED, Outcome
from fastdna.runtime.job_files import JobFiles
from fastdna.runtime.monitor import Progress
from fastdna.runtime.precompile import compile_all
from fastdna.runtime.report import ReportPaths, reporting
from fastdna.validation import checked_integer

NATIVE = "native"
_MAX_DEFAULT_PROCESSES = 8  # each takes up to 300 MB, and more would hardly be sooner

logger = logging.getLogger(__name__)


def compile(
    *,
    cpu: str = NATIVE,
    processes: int | None = None,
    report: ReportPaths = None,
    force: bool = False,
    verbose: bool = False,
    progress: Progress | bool | None = None,
) -> CompileReport:
    """Compile every kernel that is not yet in the cache, and return the report.

    The report's `kernels` gives the cache's `folder`, and how many kernels were `compiled` or already `cached`.

    Args:
        cpu: "native" for this CPU, or a family: x86-64-v2, x86-64-v3 (AVX2), x86-64-v4 (AVX-512) or armv8-a. Any CPU of
            that family then uses those kernels, unless the cache has its own.
        processes: The number of processes. The default is the number of CPUs available, up to 8.
        report: One or more files for the report (.json or .html), or "-". It is written on failure too.
        force: Replace an existing report.
        verbose: Print each kernel's outcome on standard error.
        progress: True to show progress on standard error, or a function to call as `progress(label, done, total)`.
    """
    arguments = {name: value for name, value in locals().items() if name != "progress"}
    with reporting("compile", arguments, report, force, progress, JobFiles(), verbose) as job:
        if cpu not in (choices := [NATIVE, *families_for(cache.target_triple())]):
            raise UsageError(f"on this architecture, --cpu must be one of {', '.join(choices)}, not {cpu!r}")
        try:
            default = min(thread_count(), _MAX_DEFAULT_PROCESSES)
            workers = default if processes is None else checked_integer("--processes", processes, 1)
        except (TypeError, ValueError) as error:
            raise UsageError(str(error)) from None
        if (folder := cache.writable_folder()) is None:
            raise FastDNAError("no folder for the kernel cache can be written; set NUMBA_CACHE_DIR to one that can")

        lines, outcomes = listed_signatures(), []

        def note(outcome: Outcome) -> None:
            outcomes.append(outcome)
            logger.info("%s: %s", kernel_name(outcome.line), outcome.result)
            job.progress("kernels", len(outcomes), len(lines))

        with job.timings.stage("compile", "kernels", len(lines)):
            compile_all(lines, None if cpu == NATIVE else cpu, workers, note)
        counts = {result: sum(outcome.result == result for outcome in outcomes) for result in (COMPILED, CACHED)}
        job.report["kernels"] = {"cpu": cpu, "folder": str(folder), **counts}
        if missing := len(lines) - sum(counts.values()):
            causes = (f"{kernel_name(line)}: {result}" for line, result in outcomes if result not in counts)
            raise FastDNAError(f"{missing} of {len(lines)} kernels were not compiled; {next(causes, 'it was stopped')}")
    return cast(CompileReport, job.report)
