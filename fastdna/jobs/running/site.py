"""Where a job's stages run: on this process's threads or on a Dask cluster, with a scratch folder and a budget."""

import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from fastdna.errors import FastDNAError, UsageError
from fastdna.io.atomic import (
    PathLike,
    atomic_folder,
    check_output,
    is_stream,
    naming_output,
    refuse_folder,
    remove_folder,
)
from fastdna.jobs.running.budget import working_memory
from fastdna.kernels.threads import map_in_order, thread_count

Task = TypeVar("Task")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Means:
    """What one task may use. It travels with the task."""

    scratch: Path
    memory: int
    threads: int
    remote: bool = False
    """Whether the task runs in another process, so that it must leave its bulk results in files."""


@dataclass(frozen=True)
class Site:
    """Stages are plain module-level functions of a task and its means, so that either executor can run them."""

    means: Means
    cluster: Any = None

    def each(self, stage: Callable[[Task, Means], Result], tasks: Iterable[Task]) -> Iterator[Result]:
        """Results in order, of tasks that can use all the threads and memory of a machine."""
        if self.cluster is None:
            return (stage(task, self.means) for task in tasks)
        return self.cluster.map(stage, tasks, replace(self.means, threads=1, remote=True))

    def many(self, stage: Callable[[Task, Means], Result], tasks: Iterable[Task], task_bytes: int) -> Iterator[Result]:
        """Results in order, of serial tasks that take about `task_bytes` each."""
        if self.cluster is not None:
            return self.each(stage, tasks)
        means = replace(self.means, threads=1)
        return map_in_order(lambda task: stage(task, means), tasks, affordable_threads(self.means, task_bytes))

    def once(self, stage: Callable[[Task, Means], Result], task: Task) -> Result:
        [result] = self.each(stage, [task])
        return result

    @contextmanager
    def placing(self, path: PathLike, force: bool) -> Iterator[tuple[PathLike, bool]]:
        """Where a stage is to write the file `path`, and whether it may replace one there.

        A worker gets a draft, since it may die, or finish after the job has been stopped.
        """
        if self.cluster is None or is_stream(path):
            yield path, force
        else:
            with drafted(path, force) as draft:
                yield draft, True


def affordable_threads(means: Means, bytes_each: int) -> int:
    """The threads for a stage that holds so much for each, within half the budget."""
    return max(1, min(means.threads, means.memory // (2 * bytes_each)))


@contextmanager
def open_site(threads: int | None, memory: str | int, tmp: PathLike | None, scheduler: Any = None) -> Iterator[Site]:
    """`scheduler` is an address or a `distributed.Client`. The scratch folder goes when the block ends."""
    try:
        workers, budget = thread_count(threads), working_memory(memory)
    except ValueError as error:
        raise UsageError(str(error)) from None
    with ExitStack() as stack:
        try:
            scratch = Path(tempfile.mkdtemp(prefix="fastdna-", dir=tmp)).absolute()
        except OSError as error:
            place = "" if tmp is None else f" in {tmp}"
            raise FastDNAError(
                f"cannot make scratch files{place}: {error.strerror}; give --tmp a writable folder"
            ) from None
        stack.callback(remove_folder, scratch)
        cluster = None
        if scheduler is not None:
            from fastdna.jobs.running.cluster import open_cluster

            cluster = stack.enter_context(open_cluster(scheduler, scratch))
        yield Site(Means(scratch, budget, workers), cluster)


@contextmanager
def drafted(path: PathLike, force: bool, folder: bool = False) -> Iterator[Path]:
    """A place beside `path` that any process may fill, and which takes that name if the block ends well."""
    if folder:
        with atomic_folder(path, force) as draft:
            yield draft
        return
    refuse_folder(path)
    target = Path(os.path.realpath(path))
    with naming_output(path):
        drafts = Path(tempfile.mkdtemp(prefix=f".{target.name[:40]}.", suffix=".tmp", dir=target.parent))
    try:
        draft = drafts / Path(path).name
        yield draft
        check_output(path, force)
        with naming_output(path):
            if target.exists():  # a private file stays private
                shutil.copymode(target, draft)
            os.replace(draft, target)
    finally:
        remove_folder(drafts)


@contextmanager
def naming_scratch(path: Path) -> Iterator[None]:
    """Say that it was a scratch file that met a failure of the system, such as a full disk."""
    try:
        yield
    except OSError as error:
        reason = error.strerror or error
        raise FastDNAError(
            f"cannot use the scratch file {path}: {reason}; --tmp and --work choose the folder"
        ) from error
