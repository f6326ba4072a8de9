"""Run work on threads. Each call has its own thread pool, so calls are safe from several threads and after a fork."""

import math
import operator
import os
import queue
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, Generic, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_FINISHED = object()


def thread_count(threads: int | None = None) -> int:
    """The checked `threads` argument. The default is the CPUs that affinity and cgroup quota let this process use."""
    if threads is None:
        allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        return max(1, min([allowed, *map(math.ceil, cgroup_quotas())]))
    if isinstance(threads, bool) or not hasattr(threads, "__index__"):
        raise TypeError(f"threads must be an integer or None, not {threads!r}")
    if threads < 1:
        raise ValueError(f"threads must be at least 1, not {threads}")
    return operator.index(threads)


def cgroup_quotas(root: Path = Path("/sys/fs/cgroup"), membership: Path = Path("/proc/self/cgroup")) -> list[float]:
    """The quotas, in CPUs, of this process's control group and its ancestors, in versions 1 and 2."""
    quotas = []
    with suppress(OSError):
        for line in membership.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and "cpu" not in controllers.split(","):
                continue
            files = ["cpu.cfs_quota_us", "cpu.cfs_period_us"] if controllers else ["cpu.max"]
            own = Path(group.lstrip("/"))
            # CentOS 7 lists the controllers in another order than its folder's name, and links "cpu" to that folder.
            mount = root / controllers if (root / controllers).is_dir() else root / "cpu"
            for folder in (own, *own.parents):
                with suppress(OSError, ValueError):  # without a quota, the file holds "max" or -1
                    words = " ".join((mount / folder / name).read_text() for name in files).split()
                    quota, period = map(int, words)
                    if quota > 0:
                        quotas.append(quota / period)
    return quotas


def run_slices(work: Callable[[slice], object], rows: int, threads: int | None, grain: int = 4096) -> None:
    """Call `work` on slices that cover range(rows). `grain` rows repay a thread; slices are multiples of it."""
    workers = 1 if threads is None and rows <= grain else thread_count(threads)
    if workers == 1 or rows <= grain:
        if rows:
            work(slice(0, rows))
        return
    size = grain * math.ceil(rows / (4 * workers * grain))  # several slices each, in case one thread is held up
    slices = (slice(start, min(start + size, rows)) for start in range(0, rows, size))
    deque(map_in_order(work, slices, workers), maxlen=0)


def map_in_order(work: Callable[[Item], Result], items: Iterable[Item], threads: int | None) -> Iterator[Result]:
    """Like `map`, on threads, holding at most two items per thread. The first error ends it."""
    workers = thread_count(threads)
    if workers == 1:
        yield from map(work, items)
        return
    pool = ThreadPoolExecutor(workers, thread_name_prefix="fastdna")
    pending: deque[Future[Result]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) >= 2 * workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


class SharedWork(Generic[Item, Result]):
    """Work that goes to `helpers` threads while they keep up, and is otherwise done by the thread that adds it.

    So a thread that makes the items is never idle, and never one more than were asked for. Results come in order.
    """

    def __init__(self, work: Callable[[Item], Result], helpers: int) -> None:
        self._work, self._helpers = work, helpers
        self._pool = ThreadPoolExecutor(max(helpers, 1), thread_name_prefix="fastdna")
        self._pending: deque[Future[Result]] = deque()

    def add(self, item: Item, may_share: bool = True) -> None:
        if may_share and sum(not future.done() for future in self._pending) < 2 * self._helpers:
            self._pending.append(self._pool.submit(self._work, item))
        else:
            self._pending.append(future := Future[Result]())
            future.set_result(self._work(item))

    def results(self, wait: bool) -> Iterator[Result]:
        """Those that are ready, or all of them. Call it after each `add`, so that few are held."""
        while self._pending and (wait or self._pending[0].done() or len(self._pending) > 3 * self._helpers + 1):
            yield self._pending.popleft().result()

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)


def side_by_side(generators: Sequence[Generator[Item, None, None]], threads: int) -> Iterator[Item]:
    """Yield the items of all, as they come. Each thread runs one generator after another, and never waits for another.

    The first error ends them all. The items must be small, since any number of them may wait.
    """
    if threads == 1:
        for generator in generators:
            yield from generator
        return
    waiting, items, stopped = list(reversed(generators)), queue.SimpleQueue[Any](), threading.Event()

    def work() -> None:
        try:
            while not stopped.is_set() and (generator := _pop(waiting)):
                with closing(generator):
                    for item in generator:
                        items.put(item)
                        if stopped.is_set():
                            break
        except BaseException as error:
            items.put(error)
        items.put(_FINISHED)

    workers = [threading.Thread(target=work, name="fastdna") for _ in range(threads)]
    for worker in workers:
        worker.start()
    try:
        for _ in workers:
            while (item := items.get()) is not _FINISHED:
                if isinstance(item, BaseException):
                    raise item
                yield item
    finally:
        stopped.set()
        for worker in workers:
            worker.join()


def _pop(waiting: list[Item]) -> Item | None:
    try:
        return waiting.pop()
    except IndexError:
        return None
