"""What every job shares: its files are checked first, and its report is written last, even after a failure."""

import json
import logging
import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from fastdna.errors import FastDNAError, UsageError
from fastdna.io.atomic import PathLike, atomic_output, is_stream
from fastdna.io.remote.storage import locate
from fastdna.io.remote.urls import shown, without_credentials
from fastdna.runtime.job_files import JobFiles
from fastdna.runtime.monitor import Monitor, Progress
from fastdna.runtime.progress import opened_progress
from fastdna.runtime.system import peak_memory
from fastdna.runtime.verbose import verbose_logging
from fastdna.version import __version__

SCHEMA_VERSION = 1
TAG = "fastdna report"

Report = dict[str, Any]
ReportPaths = PathLike | Sequence[PathLike] | None

logger = logging.getLogger(__name__)


class JobContext:
    """A job in progress. The job fills `report` as it learns things, so that a failure still leaves them."""

    def __init__(self, command: str, arguments: Report, progress: Progress | None) -> None:
        self.monitor = Monitor(progress)
        self.timings, self.progress = self.monitor.timings, self.monitor.progress
        self.report: Report = {
            "tag": TAG,
            "schema_version": SCHEMA_VERSION,
            "fastdna_version": __version__,
            "command": command,
            "arguments": _hide_credentials(json.loads(json.dumps(arguments, default=str))),
            "ok": False,
            "exit_status": None,
            "error": None,
            "error_kind": None,
            "warnings": [],
            "reads": {"total": None},
            "strands": {"total": None, "recovered": None},
        }

    def counter(self, label: str, total: int | None = None) -> Callable[[int], None]:
        """A function that adds to a count and shows it as progress."""
        self.monitor.counts[label] = 0
        return partial(self.monitor.advance, label, total=total)

    def warn(self, text: str) -> None:
        if text not in self.report["warnings"]:
            self.report["warnings"].append(text)


@contextmanager
def reporting(
    command: str,
    arguments: Report,
    paths: ReportPaths,
    force: bool,
    progress: Progress | bool | None,
    files: JobFiles,
    verbose: bool,
) -> Iterator[JobContext]:
    """Check a job's `files`, run the job, then complete its report and write it to each of `paths`.

    An OSError leaves as a FastDNAError, and every FastDNAError carries the report.
    """
    with _errors_without_credentials():
        destinations = _destinations(paths)
        for path in destinations:
            files.check_report(path, force, _is_report(path))
    if len(destinations) == 1 and "report" in arguments:
        arguments = {**arguments, "report": destinations[0]}
    display = ExitStack()
    job, start = JobContext(command, arguments, display.enter_context(opened_progress(progress))), time.perf_counter()
    report = job.report
    try:
        try:
            with display, _errors_without_credentials(), verbose_logging() if verbose else nullcontext():
                files.check(force)
                logger.info("%s started, in release %s", command, __version__)
                yield job
        except OSError as error:
            place = f"{os.fsdecode(error.filename)}: " if isinstance(error.filename, str | bytes | Path) else ""
            raise FastDNAError(without_credentials(f"{place}{error.strerror or error}"), kind="io") from error
        except MemoryError as error:
            raise FastDNAError(
                "the machine is out of memory; give a smaller --memory, or fewer --threads", kind="out_of_memory"
            ) from error
        report.update(ok=True, exit_status=0)
    except BaseException as error:
        report.update(_failure(error))
        if isinstance(error, FastDNAError):
            error.report = report
        raise
    finally:
        seconds = round(time.perf_counter() - start, 4)
        report["timings"] = {"seconds": seconds, "peak_memory_bytes": peak_memory(), "stages": job.timings.as_report()}
        report.update(_hide_credentials(report))
        _write_all(report, destinations)


@contextmanager
def _errors_without_credentials() -> Iterator[None]:
    """Any message may quote a path as the user gave it, so all are cleaned in this one place."""
    try:
        yield
    except (FastDNAError, UsageError) as error:
        error.args = tuple(_hide_credentials(list(error.args)))
        raise


def _hide_credentials(value: Any) -> Any:
    if isinstance(value, dict):
        return {_hide_credentials(key): _hide_credentials(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_hide_credentials, value))
    return without_credentials(value) if isinstance(value, str) else value


def _failure(error: BaseException) -> Report:
    if isinstance(error, KeyboardInterrupt):
        return {"exit_status": 130, "error": "interrupted", "error_kind": "interrupted"}
    if isinstance(error, SystemExit):
        return {"exit_status": error.code, "error": "terminated", "error_kind": "interrupted"}
    status, kind = getattr(error, "exit_status", 1), getattr(error, "kind", "failed")
    return {"exit_status": status, "error": str(error) or type(error).__name__, "error_kind": kind}


def _destinations(paths: ReportPaths) -> list[str]:
    names = [paths] if isinstance(paths, str | os.PathLike) else paths or []
    destinations = list(dict.fromkeys(os.fspath(name) for name in names))
    for path in destinations:
        if _is_html(path):
            if find_spec("matplotlib") is None:
                raise UsageError('an HTML report needs the plot extra: pip install ".[plot]" in a clone of fastdna')
        elif not (shown(path).lower().endswith(".json") or is_stream(path)):
            raise UsageError(f"--report must end in .json or .html, or be - for standard output, not {path!r}")
    return destinations


def _is_html(path: str) -> bool:
    return shown(path).lower().endswith(".html")


def _is_report(path: str) -> bool:
    with suppress(OSError):
        if not is_stream(path) and (place := locate(path)).is_file():
            with place.open("rb") as file:
                return f'"{TAG}"'.encode() in file.read(256)
    return False


def _write_all(report: Report, destinations: list[str]) -> None:
    """One destination that fails does not keep the report from the others."""
    failures = []
    for path in destinations:
        try:
            _write(report, path)
        except (OSError, FastDNAError) as error:
            failures.append(error)
    if failures and report["ok"]:
        raise FastDNAError(f"the job succeeded, but its report was not written: {failures[0]}") from failures[0]
    report["warnings"] += [f"the report was not written: {error}" for error in failures]  # the job's error comes first


def _write(report: Report, path: str) -> None:
    if _is_html(path):
        from fastdna.runtime.pages.report_page import render_page

        text = render_page(report)
    else:
        text = json.dumps(report, indent=2) + "\n"
    with atomic_output(path, force=True) as file:
        file.write(text.encode(errors="backslashreplace"))  # a file's name need not be valid text
