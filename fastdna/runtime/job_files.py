"""The files that a job reads and writes, checked against each other before any work is done."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import permutations

from fastdna.errors import UsageError
from fastdna.io.atomic import PathLike, check_output, is_stream, refuse_folder
from fastdna.io.remote.storage import is_folder, lies_within, real_name
from fastdna.io.standard_streams import refuse_closed, status_of

Paths = Sequence[PathLike | None]
"""None stands for an option that was not given."""


@dataclass
class JobFiles:
    """No output may replace an input or an existing file, and no two outputs may share a file or a stream."""

    inputs: Paths = ()
    outputs: Paths = ()
    """Files and streams."""
    folder_outputs: Paths = ()
    """Outputs that may be folders, and so may replace one."""
    scratch: Paths = ()
    """The folders of `--tmp` and `--work`, which must not lie inside an output."""
    reads_every_file: bool = False
    """Whether every file in an input folder is data, even the report of an earlier run."""
    _accepted: list[str] = field(default_factory=list, init=False)

    def check_report(self, path: str, force: bool, holds_earlier_report: bool) -> None:
        """An earlier report may be replaced without `force`, so that a failed run can simply be repeated."""
        inputs = _given(self.inputs)
        if not is_stream(path) and any(real_name(path) == real_name(name) for name in inputs):
            raise UsageError(f"--report needs a name of its own, but {path} is also an input")
        for output in _given([*self.outputs, *self.folder_outputs]):
            _refuse_overlap(path, output)
        if holds_earlier_report and not self.reads_every_file:
            inputs = [name for name in inputs if not is_folder(name)]
        self._accept(path, force or holds_earlier_report, inputs)

    def check(self, force: bool) -> None:
        for name in _given(self.inputs):
            refuse_closed(name, writing=False)
        self.check_outputs(self.folder_outputs, force, may_be_folders=True)
        self.check_outputs(self.outputs, force)

    def check_outputs(self, paths: Paths, force: bool, may_be_folders: bool = False) -> None:
        """Check further outputs, such as those whose names a job works out as it goes."""
        for path in _given(paths):
            for folder in _given(self.scratch):
                if _lies_within(folder, path):
                    raise UsageError(f"{folder} is the output {path}, or lies inside it; choose another name")
            self._accept(path, force, _given(self.inputs), may_be_folders)

    def _accept(self, path: str, force: bool, inputs: list[str], may_be_folder: bool = False) -> None:
        refuse_closed(path, writing=True)
        for other in self._accepted:
            _refuse_overlap(path, other)
        if not may_be_folder:
            refuse_folder(path)
        check_output(path, force, inputs)
        self._accepted.append(path)


def same_destination(first: PathLike, second: PathLike) -> bool:
    """Whether two outputs lead to one file or stream, however they are spelt."""
    statuses = status_of(first, writing=True), status_of(second, writing=True)
    if statuses[0] and statuses[1] and statuses[0].st_ino:  # some network file systems number no files
        return os.path.samestat(statuses[0], statuses[1])
    return real_name(first) == real_name(second)


def _refuse_overlap(first: str, second: str) -> None:
    if os.devnull in (first, second) or not (first and second):
        return
    if same_destination(first, second):
        kind = "stream" if is_stream(first) and is_stream(second) else "file"
        names = first if first == second else f"{first} and {second}"
        raise UsageError(f"each output needs a name of its own, but two would go to the same {kind}: {names}")
    for inner, outer in permutations((first, second)):
        if _lies_within(inner, outer):
            raise UsageError(f"{inner} lies inside the output {outer}; choose another name")


def _lies_within(inner: str, outer: str) -> bool:
    if not outer or is_stream(inner) or is_stream(outer):
        return False
    return lies_within(inner, outer)


def _given(paths: Iterable[PathLike | None]) -> list[str]:
    return [os.fspath(path) for path in paths if path is not None]
