"""Running stages on Dask. Tasks and results are small: data moves through storage that every machine sees."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from fastdna.errors import FastDNAError, UsageError
from fastdna.version import __version__

CONNECT_SECONDS = 10
NO_WORKER_SECONDS = 600.0
"""How long a job waits with no worker at all, as while a batch queue starts some."""
_TASKS_IN_FLIGHT = 4096


class Cluster:
    def __init__(self, client: Any, scratch: Path) -> None:
        self._client, self._scratch = client, scratch

    def map(self, stage: Callable[[Any, Any], Any], tasks: Iterable[Any], means: Any) -> Iterator[Any]:
        """Results in order. Dask repeats the tasks of a worker that dies, so every stage may run twice."""
        pending: deque[Any] = deque()
        try:
            for task in tasks:
                call = _Call(stage, task, means, self._scratch)
                pending.append(self._client.submit(_run, call, pure=False))
                if len(pending) >= _TASKS_IN_FLIGHT:
                    yield self._result(pending[0])
                    pending.popleft()
            while pending:
                yield self._result(pending[0])
                pending.popleft()
        finally:
            if pending and self._client.status == "running":
                with suppress(OSError):
                    self._client.cancel(list(pending))

    def _result(self, future: Any) -> Any:
        last_seen = time.monotonic()
        try:
            while not future.done():
                with suppress(TimeoutError):
                    future.exception(timeout=1)
                if future.done() or self._client.nthreads():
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
    """A stage with its arguments. As one opaque object, Dask does not search it for keys of other tasks."""

    def __init__(self, stage: Callable[[Any, Any], Any], task: Any, means: Any, scratch: Path) -> None:
        self.stage, self.task, self.means, self.scratch, self.version = stage, task, means, scratch, __version__


def _run(call: _Call) -> Any:
    if call.version != __version__:
        raise FastDNAError(f"a Dask worker has fastdna {__version__}, and this machine has {call.version}")
    if not call.scratch.is_dir():
        raise FastDNAError(f"a Dask worker cannot see {call.scratch}; give --tmp a folder that every machine shares")
    return call.stage(call.task, call.means)


@contextmanager
def open_cluster(scheduler: Any, scratch: Path) -> Iterator[Cluster]:
    """A client that the caller passed stays open."""
    try:
        from distributed import Client
    except ImportError:
        raise UsageError('--scheduler needs the dask extra: pip install ".[dask]" in a clone of fastdna') from None
    if isinstance(scheduler, Client):
        yield Cluster(scheduler, scratch)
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
        yield Cluster(client, scratch)
    finally:
        client.close(timeout=CONNECT_SECONDS)
