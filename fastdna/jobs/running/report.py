"""The frame of every job's report: outcome, warnings and timings, written on failure too."""

import json
import os
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar

from fastdna.errors import FastDNAError, UsageError
from fastdna.io.atomic import atomic_output, check_output
from fastdna.version import __version__

SCHEMA_VERSION = 1
TAG = "fastdna report"

Item = TypeVar("Item")
PathLike = str | os.PathLike[str]
Report = dict[str, Any]
Progress = Callable[[str, int, int | None], None]
"""Called with what is being counted, how many are done, and how many there are, if that is known."""


@dataclass
class Tally:
    """What one stage spent and handled."""

    unit: str
    seconds: float = 0.0
    items: int = 0


class Timings:
    """Time and throughput by stage. Seconds add up over threads, so they can exceed the time on the clock."""

    def __init__(self) -> None:
        self.stages: dict[str, Tally] = {}
        self._lock = threading.Lock()

    @contextmanager
    def stage(self, name: str, unit: str, items: int = 0) -> Iterator[Tally]:
        """Time a piece of work. Set `items` on the tally if the count is known only afterwards."""
        tally, start = Tally(unit, items=items), time.perf_counter()
        try:
            yield tally
        finally:
            tally.seconds = time.perf_counter() - start
            self.add({name: tally})

    def timed(self, name: str, unit: str, source: Iterable[Item], size: Callable[[Item], int]) -> Iterator[Item]:
        """Pass on the items of `source`, charging the wait for each to a stage."""
        items = iter(source)
        while True:
            with self.stage(name, unit) as tally:
                try:
                    item = next(items)
                except StopIteration:
                    return
                tally.items = size(item)
            yield item

    def add(self, stages: dict[str, Tally]) -> None:
        with self._lock:
            for name, tally in stages.items():
                total = self.stages.setdefault(name, Tally(tally.unit))
                total.seconds += tally.seconds
                total.items += tally.items

    def as_report(self) -> list[Report]:
        return [
            {
                "stage": name,
                "seconds": round(tally.seconds, 4),
                "items": tally.items,
                "unit": tally.unit,
                "per_second": round(tally.items / tally.seconds) if tally.seconds else None,
            }
            for name, tally in self.stages.items()
        ]


class Run:
    """A job in progress. The job fills `report` as it learns things, so that a failure still leaves them."""

    def __init__(self, command: str, arguments: Report, progress: Progress | None) -> None:
        self.timings = Timings()
        self.progress: Progress = progress or (lambda label, done, total: None)
        self.report: Report = {
            "tag": TAG,
            "schema_version": SCHEMA_VERSION,
            "fastdna_version": __version__,
            "command": command,
            "arguments": json.loads(json.dumps(arguments, default=str)),
            "ok": False,
            "exit_status": None,
            "error": None,
            "warnings": [],
            "reads": {"total": None},
            "strands": {"total": None, "recovered": None},
        }

    def counter(self, label: str, total: int | None = None) -> Callable[[int], None]:
        """A function that adds to a count and shows it as progress."""
        done = 0

        def advance(more: int) -> None:
            nonlocal done
            done += more
            self.progress(label, done, total)

        return advance

    def warn(self, text: str) -> None:
        if text not in self.report["warnings"]:
            self.report["warnings"].append(text)


@contextmanager
def reporting(
    command: str,
    arguments: Report,
    path: PathLike | None = None,
    force: bool = False,
    progress: Progress | None = None,
    files: Iterable[PathLike] = (),
) -> Iterator[Run]:
    """Run a job, then complete its report and write it to `path`, which may be none of the job's other `files`.

    An OSError leaves as a FastDNAError, and every FastDNAError carries the report.
    """
    if path is not None:
        _check_destination(Path(path), force, files)
    run, start = Run(command, arguments, progress), time.perf_counter()
    report = run.report
    try:
        try:
            yield run
        except OSError as error:
            place = f"{os.fsdecode(error.filename)}: " if isinstance(error.filename, str | bytes | Path) else ""
            raise FastDNAError(f"{place}{error.strerror or error}") from error
        except MemoryError as error:
            raise FastDNAError("the machine is out of memory; give a smaller --memory, or fewer --threads") from error
        report.update(ok=True, exit_status=0)
    except BaseException as error:
        report.update(_failure(error))
        if isinstance(error, FastDNAError):
            error.report = report
        raise
    finally:
        seconds = round(time.perf_counter() - start, 4)
        report["timings"] = {"seconds": seconds, "peak_memory_bytes": peak_memory(), "stages": run.timings.as_report()}
        if path is not None:
            _write(report, Path(path))


def peak_memory() -> int | None:
    """The largest resident set of this process so far, in bytes."""
    if sys.platform == "win32":
        return None
    if sys.platform == "linux" and os.path.exists("/proc/self/status"):
        # Unlike getrusage, this does not inherit the peak of the process that started us.
        for line in Path("/proc/self/status").read_text(errors="replace").splitlines():
            if line.startswith("VmHWM:"):
                return int(line.split()[1]) * 1024
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def _failure(error: BaseException) -> Report:
    if isinstance(error, KeyboardInterrupt):
        return {"exit_status": 130, "error": "interrupted"}
    if isinstance(error, SystemExit):
        return {"exit_status": error.code, "error": "terminated"}
    return {"exit_status": getattr(error, "exit_status", 1), "error": str(error) or type(error).__name__}


def _check_destination(path: Path, force: bool, files: Iterable[PathLike]) -> None:
    if path.suffix.lower() not in (".json", ".html"):
        raise UsageError(f"--report must end in .json or .html, not {path.name!r}")
    if path.suffix.lower() == ".html" and find_spec("matplotlib") is None:
        raise UsageError('an HTML report needs the plot extra: pip install ".[plot]" in a clone of fastdna')
    if any(os.path.realpath(path) == os.path.realpath(other) for other in files):
        raise UsageError(f"--report needs a name of its own, but {path} is also an input or output")
    check_output(path, force or _is_report(path))


def _is_report(path: Path) -> bool:
    """An earlier report may be replaced unasked, so that a failed run can simply be repeated."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return f'"{TAG}"'.encode() in file.read(256)


def _write(report: Report, path: Path) -> None:
    if path.suffix.lower() == ".html":
        from fastdna.jobs.running.report_page import render_page

        text = render_page(report)
    else:
        text = json.dumps(report, indent=2) + "\n"
    try:
        with atomic_output(path, force=True) as file:
            file.write(text.encode(errors="backslashreplace"))  # a file's name need not be valid text
    except (OSError, FastDNAError) as error:
        if report["ok"]:
            raise FastDNAError(f"the job succeeded, but its report was not written: {error}") from error
        report["warnings"].append(f"the report was not written: {error}")  # the job's own failure matters more
