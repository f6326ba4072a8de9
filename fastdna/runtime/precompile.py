"""Compiling kernels on several processes: all of them ahead of time, or some beside a job that starts cold."""

import logging
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import groupby
from typing import Any

from fastdna.kernels import cache
from fastdna.kernels.signatures import format_signature, kernel_name, listed_signatures, name_of, parse_signature
from fastdna.runtime.compiler_process import CompilerProcess, Outcome

PROCESS_BYTES = 300 * 10**6
"""The memory that one compiler's process may take."""
_PACKING = "kernels.calls._pack_settings(kernels.calls.BoundKernel(int64, "  # the packed kernel's arguments follow
_MAX_HELPERS = 3  # with more, the longest single kernel sets the time

logger = logging.getLogger(__name__)


class CompileQueue:
    """Processes that take runs of signatures from a queue. A run shares steps, which a process compiles only once."""

    def __init__(self, runs: Iterable[list[str]], report: Callable[[Outcome], object] = lambda _: None) -> None:
        self._waiting, self._report = deque(runs), report
        self._taken: set[str] = set()
        self._changed = threading.Condition()
        self._processes: list[CompilerProcess] = []
        self._threads: list[threading.Thread] = []

    def start(self, processes: int, family: str | None = None) -> None:
        for _ in range(min(processes, len(self._waiting))):
            self._processes.append(process := CompilerProcess(family))
            self._threads.append(threading.Thread(target=self._feed, args=[process], name="fastdna-compile"))
            self._threads[-1].start()

    def wait(self) -> None:
        for thread in self._threads:
            thread.join()

    def stop(self) -> None:
        with self._changed:
            self._waiting.clear()
        for process in self._processes:
            process.stop()
        self.wait()

    def withdraw(self, line: str) -> None:
        """Take a signature off the queue, or if a process has started on it, wait for that to end.

        The time of waiting goes to compiling here what no process has started on.
        """
        while other := self._instead_of(line):
            kernel, arguments = parse_signature(other)
            kernel.compile(arguments)
        with self._changed:
            self._changed.wait_for(lambda: line not in self._taken)

    def _instead_of(self, line: str) -> str | None:
        with self._changed:
            self._waiting = deque(run for run in self._waiting if run != [line])
            return self._waiting.pop()[0] if line in self._taken and self._waiting else None

    def _feed(self, process: CompilerProcess) -> None:
        try:
            while run := self._take():
                try:
                    for line in run:
                        self._report(process.compile(line))
                finally:
                    with self._changed:
                        self._taken.difference_update(run)
                        self._changed.notify_all()
        finally:
            process.close()

    def _take(self) -> list[str]:
        with self._changed:
            run = self._waiting.popleft() if self._waiting else []
            self._taken.update(run)
            return run


def compile_all(lines: list[str], family: str | None, processes: int, report: Callable[[Outcome], object]) -> None:
    """Call `report`, on any thread, with the outcome of each line."""
    runs = [list(run) for _, run in groupby(lines, lambda line: kernel_name(line).rpartition(".")[0])]
    queue = CompileQueue(runs, report)
    try:
        queue.start(processes, family)
        queue.wait()
    finally:
        queue.stop()


@contextmanager
def compiling_ahead(kernels: Iterable[str], helpers: int) -> Iterator[None]:
    """If the block has to compile one of these `kernels`, start processes that compile the others meanwhile.

    Give them in the order that they are usually needed. The helpers start from the last, and so seldom hold up the job.
    """
    names, queue, process = list(kernels), None, os.getpid()

    def on_miss(function: Any, arguments: Any) -> None:
        nonlocal queue
        if name_of(function) not in names or os.getpid() != process:  # a forked child has no helpers
            return
        with suppress(OSError, TypeError):  # the job then compiles alone
            line = format_signature(name_of(function), arguments)
            if queue is None:
                lines = [other for other in _usual_lines(names) if other != line]
                lines.sort(key=lambda other: -names.index(kernel_name(other)))
                queue = CompileQueue([other] for other in lines)
                if cache.writable_folder():
                    logger.info("compiling kernels on up to %d more processes", min(helpers, _MAX_HELPERS))
                    queue.start(min(helpers, _MAX_HELPERS))
            queue.withdraw(line)

    if helpers < 1 or not sys.executable or getattr(sys, "frozen", False):
        yield
        return
    cache.miss_handlers.append(on_miss)
    try:
        yield
    finally:
        cache.miss_handlers.remove(on_miss)
        if queue is not None:
            queue.stop()


def _usual_lines(names: list[str]) -> list[str]:
    """Settings are packed by a line for each kind of decoder. Only the lines for kernels within `names` count."""
    lines = [line for line in listed_signatures() if kernel_name(line) in names]
    usual = tuple(_PACKING + line.removeprefix(kernel_name(line)) for line in lines)
    return [line for line in lines if line.startswith(usual) or not line.startswith(_PACKING)]
