"""A job's progress on standard error: a bar on a terminal, and now and then a line anywhere else."""

import math
import sys
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

from fastdna.runtime.monitor import Progress

_SECONDS_PER_LINE = 5


def opened_progress(progress: Progress | bool | None) -> AbstractContextManager[Progress | None]:
    """The function to call, for a job's argument `progress`."""
    if progress is True:
        return progress_bar() if sys.stderr.isatty() else nullcontext(_progress_lines())
    if progress and not callable(progress):
        raise TypeError(f"progress must be True or a function of a label, a count and a total, not {progress!r}")
    return nullcontext(progress or None)


@contextmanager
def progress_bar() -> Iterator[Progress]:
    from rich import progress as bars
    from rich.console import Console

    columns = bars.BarColumn(), bars.TextColumn("{task.description}", markup=False), bars.TimeElapsedColumn()
    with bars.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        tasks: dict[str, bars.TaskID] = {}

        def show(label: str, done: int, total: int | None) -> None:
            if label not in tasks:  # a new stage takes over the one line
                for task in tasks.values():
                    bar.remove_task(task)
                tasks.clear()
                tasks[label] = bar.add_task("", total=total)
            bar.update(tasks[label], completed=done, description=_described(label, done, total))

        yield show


def _progress_lines() -> Progress:
    shown_at: dict[str, float] = {}

    def show(label: str, done: int, total: int | None) -> None:
        if done == total or time.monotonic() - shown_at.get(label, -math.inf) >= _SECONDS_PER_LINE:
            shown_at[label] = time.monotonic()
            print(f"fastdna: {_described(label, done, total)}", file=sys.stderr, flush=True)

    return show


def _described(label: str, done: int, total: int | None) -> str:
    return f"{done:,} {label}" if total is None else f"{done:,} of {total:,} {label}"
