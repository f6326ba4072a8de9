"""Running tasks on Dask. Tasks and results are small: data moves through storage that every machine sees."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from fastdna.errors import FastDNAError, UsageError
from fastdna.io.atomic import PathLike, is_stream, staged_in, staged_output
from fastdna.io.remote.storage import Location, Url, is_folder, locate
from fastdna.runtime.executor import Executor, Item, Resources, Result, Task, TaskFunction
from fastdna.runtime.memory import MIN_MEMORY, RUNTIME_MEMORY, format_size
from fastdna.runtime.monitor import Monitor
from fastdna.version import __version__

CONNECT_SECONDS = 10
NO_WORKER_SECONDS = 600.0
"""How long a job waits with no worker at all, as while a batch queue starts some."""
_TASKS_IN_FLIGHT = 4096
_PAUSING_SHARE = 0.8  # of its memory limit, at which a worker starts no further task; it is killed at 95%

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class DaskExecutor(Executor):
    """Dask repeats the tasks of a worker that dies, so every function may run twice."""

    client: Any

    @classmethod
    def of(cls, resources: Resources, client: Any) -> "DaskExecutor":
        """Check the scheduler, and fit the tasks' memory to the smallest worker that has joined so far."""
        try:
            limits = client.run_on_scheduler(_memory_per_task)
        except Exception as error:
            raise FastDNAError(
                f"the Dask scheduler needs fastdna {__version__} too, since it unpacks the tasks: {error}"
            ) from error
        allowed = max(int(_PAUSING_SHARE * min(limits)), MIN_MEMORY) - RUNTIME_MEMORY if limits else resources.memory
        if allowed < resources.memory:
            logger.info("--memory is lowered to %s, to fit the Dask workers", format_size(allowed + RUNTIME_MEMORY))
        return cls(replace(resources, memory=min(resources.memory, allowed)), client)

    def map(self, function: TaskFunction[Task, Result], tasks: Iterable[Task], task_bytes: int) -> Iterator[Result]:
        return self.map_exclusive(function, tasks)

    def map_exclusive(self, function: TaskFunction[Task, Result], tasks: Iterable[Task]) -> Iterator[Result]:
        here = replace(self.resources, must_spill=True)
        on_worker = replace(here, threads=1, monitor=Monitor())
        pending: deque[Any] = deque()
        try:
            for task in tasks:
                if getattr(task, "needs_this_process", False) or not all(map(self.reaches, _input_paths(task))):
                    result = function(task, here)
                    yield from self._finish(pending, 0)
                    yield result
                else:
                    pending.append(self.client.submit(_run, _Call(function, task, on_worker), pure=False))
                    yield from self._finish(pending, _TASKS_IN_FLIGHT)
            yield from self._finish(pending, 0)
        finally:
            if pending and self.client.status == "running":
                with suppress(OSError):
                    self.client.cancel(list(pending))

    def stream(self, function: TaskFunction[Task, Iterator[Result]], tasks: Iterable[Task]) -> Iterator[Result]:
        """A worker runs each task to its end, so work stops only between tasks."""
        for results in self.map_exclusive(partial(_collect, function), tasks):
            yield from results

    def distribute(self, items: Sequence[Item], split: Callable[[Item], Iterable[Item]]) -> list[list[Item]]:
        return [[piece] for item in items for piece in split(item)]

    @contextmanager
    def output_path(self, path: PathLike, force: bool) -> Iterator[tuple[PathLike, bool]]:
        """A worker writes under a temporary name, since it may die, or finish after the job has been stopped."""
        if is_stream(path):
            yield path, force
        else:
            with self.staged_output(path, force) as temporary:
                yield temporary, True

    def staged_output(self, path: PathLike, force: bool, folder: bool = False) -> AbstractContextManager[Location]:
        if isinstance(self.resources.scratch, Url):
            return staged_in(self.resources.scratch, path, force, folder)
        return staged_output(path, force, folder)

    def reaches(self, path: PathLike) -> bool:
        """Scratch space in a store means that the machines share no folder."""
        return isinstance(locate(path), Url) or not isinstance(self.resources.scratch, Url)

    def _finish(self, pending: deque[Any], keep: int) -> Iterator[Any]:
        """Yield the oldest results, until only `keep` tasks are in flight."""
        while len(pending) > keep:
            result, monitor = self._result(pending[0])
            pending.popleft()
            self.resources.monitor.add(monitor)
            yield result

    def _result(self, future: Any) -> Any:
        last_seen = time.monotonic()
        try:
            while not future.done():
                with suppress(TimeoutError):
                    future.exception(timeout=1)
                if future.done() or self.client.nthreads():
                    last_seen = time.monotonic()
                elif time.monotonic() - last_seen > NO_WORKER_SECONDS:
                    raise FastDNAError(f"the Dask cluster has had no worker for {NO_WORKER_SECONDS:.0f} seconds")
            return future.result()
        except (FastDNAError, UsageError):
            raise
        except CancelledError as error:
            raise FastDNAError(f"Dask cancelled the job, as when its scheduler stops: {error}") from error
        except Exception as error:
            raise FastDNAError(f"the Dask cluster failed: {type(error).__name__}: {error}") from error


class _Call:
    """A function with its arguments. As one opaque object, Dask does not search it for keys of other tasks."""

    def __init__(self, function: TaskFunction[Any, Any], task: Any, resources: Resources) -> None:
        self.function, self.task, self.resources, self.version = function, task, resources, __version__


def _memory_per_task(dask_scheduler: Any) -> list[int]:
    """For each worker that has a limit. Dask passes the scheduler to an argument of this name."""
    return [one.memory_limit // one.nthreads for one in dask_scheduler.workers.values() if one.memory_limit]


def _input_paths(task: Any) -> list[str]:
    return [file.path for source in getattr(task, "sources", ()) for file in getattr(source, "files", ())]


def _collect(function: TaskFunction[Task, Iterator[Result]], task: Task, resources: Resources) -> list[Result]:
    return list(function(task, resources))


def _run(call: _Call) -> tuple[Any, Monitor]:
    if call.version != __version__:
        raise FastDNAError(f"a Dask worker has fastdna {__version__}, and this machine has {call.version}")
    resources = replace(call.resources, monitor=Monitor())
    if not is_folder(resources.scratch):
        if isinstance(resources.scratch, Url):
            raise FastDNAError(f"a Dask worker cannot see {resources.scratch}; give it the store's credentials too")
        raise FastDNAError(
            f"a Dask worker cannot see {resources.scratch}; give --tmp a folder that every machine shares, or a URL"
        )
    return call.function(call.task, resources), resources.monitor


@contextmanager
def open_client(scheduler: Any) -> Iterator[Any]:
    """A client that the caller passed stays open."""
    try:
        from distributed import Client
    except ImportError:
        raise UsageError('--scheduler needs the dask extra: pip install ".[dask]" in a clone of fastdna') from None
    if isinstance(scheduler, Client):
        yield scheduler
        return
    if not isinstance(scheduler, str):
        raise TypeError(f"scheduler must be an address or a distributed.Client, not {scheduler!r}")
    try:
        client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise UsageError(
            f"--scheduler must be an address such as tcp://HOST:PORT, not {scheduler!r}: {error}"
        ) from None
    except OSError as error:
        raise FastDNAError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
    try:
        yield client
    finally:
        client.close(timeout=CONNECT_SECONDS)
