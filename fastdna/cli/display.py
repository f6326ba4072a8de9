"""What a command shows. Progress, warnings, summaries and timings go to standard error."""

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from fastdna.errors import FastDNAError
from fastdna.io.remote.urls import without_credentials
from fastdna.runtime.job_files import same_destination
from fastdna.runtime.memory import format_size
from fastdna.runtime.monitor import Progress
from fastdna.runtime.progress import progress_bar

Report = Mapping[str, Any]
"""Of any job."""


def say(text: str) -> None:
    """Print a message on standard error. A job does not fail because nobody can read its messages."""
    with suppress(OSError):
        print(without_credentials(text), file=sys.stderr, flush=True)


def show_result(lines: Iterable[str], outputs: Iterable[str] | None) -> None:
    """Print a command's answer on standard output, or on standard error if one of its `outputs` goes there."""
    text = without_credentials("\n".join(lines))
    if any(same_destination(path, "-") for path in outputs or ()):
        say(text)
    else:
        print(text, flush=True)


def outcome_list(counts: dict[str, int]) -> str:
    """Such as "12 clean, 3 no insert": the commonest first, and none that is 0."""
    ranked = sorted(counts.items(), key=lambda entry: -entry[1])
    return ", ".join(f"{count:,} {name.replace('_', ' ')}" for name, count in ranked if count)


def entry_count(entries: int) -> str:
    return "1 entry" if entries == 1 else f"{entries:,} entries"


def survivable_percent(pool: Report) -> float:
    return int(1000 * pool["survivable_loss"]) / 10  # rounded down, as it is a promise


def run_job(
    job: Callable[[Progress | None], Report],
    summary: Callable[[Report], Iterable[str]] | None,
    quiet: bool,
    timings: bool = False,
) -> Report:
    """Run `job(progress)`, then print its warnings, the lines of its `summary`, and its timings if asked."""
    report = None
    try:
        with progress_display(quiet) as progress:
            report = job(progress)
    except FastDNAError as error:
        report = error.report
        raise
    finally:
        if report is not None:
            for warning in report["warnings"]:
                say(f"fastdna: warning: {warning}")
            if summary and report["ok"] and not quiet:
                say("\n".join(summary(report)))
            if timings:
                say("\n".join(_timing_lines(report["timings"])))
    return report


@contextmanager
def progress_display(quiet: bool, bar: bool = True) -> Iterator[Progress | None]:
    """A progress callback if standard error is a terminal. Says once if kernels are being compiled."""
    if quiet:
        yield None
        return
    from fastdna.kernels.cache import compile_listeners

    def announce() -> None:
        if announce in compile_listeners:
            compile_listeners.remove(announce)
            say("Compiling the kernels that this job needs; they are kept for next time.")

    compile_listeners.append(announce)
    try:
        if bar and sys.stderr.isatty():
            with progress_bar() as progress:
                yield progress
        else:
            yield None
    finally:
        if announce in compile_listeners:
            compile_listeners.remove(announce)


def _timing_lines(timings: Report) -> Iterator[str]:
    yield f"{'stage':<16}{'seconds':>9}{'handled':>16}  {'unit':<9}{'per second':>15}"
    for stage in timings["stages"]:
        yield (
            f"{stage['stage']:<16}{stage['seconds']:>9.3f}{stage['items']:>16,}  "
            f"{stage['unit']:<9}{stage['per_second'] or 0:>15,}"
        )
    peak = timings["peak_memory_bytes"]
    memory = f", peak memory {format_size(peak)}" if peak else ""
    yield f"{timings['seconds']:.2f} s on the clock{memory}. Stage seconds add up over threads."
