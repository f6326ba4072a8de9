"""Where a job's tasks run. `Executor` runs them on this process's threads, and `DaskExecutor` on a cluster.

A `TaskFunction` is a module-level function of a task and its `Resources`, so either executor can run it. It must be
safe to run twice, and its result must be small or in scratch files if `Resources.must_spill` is set.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from typing import Self, TypeVar

from fastdna.io.atomic import PathLike, staged_output
from fastdna.io.remote.storage import Location
from fastdna.kernels.threads import map_in_order
from fastdna.runtime.memory import MemoryPlan
from fastdna.runtime.monitor import Monitor

Item = TypeVar("Item")
Task = TypeVar("Task")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Resources:
    """What one task may use. It travels with the task."""

    scratch: Location
    memory: int
    threads: int
    must_spill: bool = False
    """Whether the task must leave its bulk results in files, for another process or a later run to read."""
    monitor: Monitor = field(default_factory=Monitor)

    @property
    def plan(self) -> MemoryPlan:
        return MemoryPlan(self.memory, self.must_spill)

    def affordable_threads(self, bytes_per_thread: int) -> int:
        """As many of the threads as the memory allows, and at least one."""
        return max(1, min(self.threads, self.plan.thread_buffers // bytes_per_thread))


TaskFunction = Callable[[Task, Resources], Result]


@dataclass(frozen=True)
class Executor:
    """Runs tasks in this process. Results always come in the order of their tasks."""

    resources: Resources

    def map(self, function: TaskFunction[Task, Result], tasks: Iterable[Task], task_bytes: int) -> Iterator[Result]:
        """Run single-threaded tasks side by side. Each takes about `task_bytes` of memory."""
        resources = replace(self.resources, threads=1)
        return map_in_order(
            lambda task: function(task, resources), tasks, self.resources.affordable_threads(task_bytes)
        )

    def map_exclusive(self, function: TaskFunction[Task, Result], tasks: Iterable[Task]) -> Iterator[Result]:
        """Run tasks that each use all the threads and memory of a machine.

        A task with a true `needs_this_process`, such as one that reads a pipe, is never sent to a worker.
        Nor is one whose `sources` have `files` that the workers cannot reach.
        """
        return (function(task, self.resources) for task in tasks)

    def run(self, function: TaskFunction[Task, Result], task: Task) -> Result:
        [result] = self.map_exclusive(function, [task])
        return result

    def stream(self, function: TaskFunction[Task, Iterator[Result]], tasks: Iterable[Task]) -> Iterator[Result]:
        """Like `map_exclusive`, for a function that yields many results. Work stops when the caller stops reading."""
        for task in tasks:
            yield from function(task, self.resources)

    def distribute(self, items: Sequence[Item], split: Callable[[Item], Iterable[Item]]) -> list[list[Item]]:
        """Group the items into tasks. One machine takes them all in one; a cluster takes each piece of `split`."""
        return [list(items)]

    @contextmanager
    def output_path(self, path: PathLike, force: bool) -> Iterator[tuple[PathLike, bool]]:
        """Where a task is to write the file `path`, and whether it may replace a file that is there."""
        yield path, force

    def staged_output(self, path: PathLike, force: bool, folder: bool = False) -> AbstractContextManager[Location]:
        """A place that tasks may fill, and which takes the name `path` if the block ends well."""
        return staged_output(path, force, folder)

    def reaches(self, path: PathLike) -> bool:
        """Whether tasks can open this file or object."""
        return True

    def near(self, path: PathLike) -> "Executor":
        """This executor if its tasks can reach `path`, and otherwise one that runs them in this process."""
        return self if self.reaches(path) else Executor(replace(self.resources, must_spill=True))

    def beside(self, resident: int) -> Self:
        """This executor with less memory, for use while `resident` bytes of earlier results stay in memory."""
        plan = self.resources.plan.beside(resident)
        return replace(self, resources=replace(self.resources, memory=plan.total, must_spill=plan.must_spill))
