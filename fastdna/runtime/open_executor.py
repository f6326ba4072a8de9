"""The executor of a job, from its options."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, cast

from fastdna.errors import UsageError
from fastdna.io.atomic import PathLike
from fastdna.io.remote.storage import local_scratch
from fastdna.io.remote.urls import is_url
from fastdna.kernels.threads import thread_count
from fastdna.runtime.executor import Executor, Resources
from fastdna.runtime.memory import working_memory
from fastdna.runtime.monitor import Monitor
from fastdna.runtime.scratch import ScratchFolder


@contextmanager
def open_executor(
    threads: int | None,
    memory: str | int,
    tmp: PathLike | None,
    scheduler: Any = None,
    monitor: Monitor | None = None,
    defer_scratch: bool = False,
) -> Iterator[Executor]:
    """`scheduler` is an address or a `distributed.Client`. The scratch folder is removed when the block ends.

    It is made at once, so that a bad `tmp` is refused before any work. With `defer_scratch`, it is made only if needed.
    """
    try:
        workers, budget = thread_count(threads), working_memory(memory)
    except ValueError as error:
        raise UsageError(str(error)) from None
    with ExitStack() as stack:
        folder = ScratchFolder(tmp)
        stack.callback(folder.remove)
        may_defer = defer_scratch and scheduler is None and not (tmp and is_url(tmp))
        scratch = cast(Path, folder) if may_defer else folder.make()
        if isinstance(scratch, Path):
            stack.callback(local_scratch.reset, local_scratch.set(scratch))
        resources = Resources(scratch, budget, workers, monitor=monitor or Monitor())
        if scheduler is None:
            yield Executor(resources)
        else:
            from fastdna.runtime.dask_executor import DaskExecutor, open_client

            yield DaskExecutor.of(resources, stack.enter_context(open_client(scheduler)))
