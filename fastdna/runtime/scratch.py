"""Scratch files. Each gets a new name, because Dask may run a task twice and the runs must not share a file."""

import os
import pickle
import sys
import tempfile
import threading
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, Generic, TypeVar, cast

import numpy as np

from fastdna.errors import FastDNAError
from fastdna.io.atomic import PathLike, remove_folder
from fastdna.io.remote.storage import Location, Url, locate, read_range
from fastdna.kernels.jit import Array, Bytes

Value = TypeVar("Value")


class ScratchFolder:
    """A job's scratch folder. It is made when a name in it is first asked for, so a job that needs none makes none."""

    def __init__(self, parent: PathLike | None) -> None:
        self._parent, self._lock = parent, threading.Lock()
        self._path: Location | None = None

    def make(self) -> Location:
        with self._lock:
            try:
                self._path = self._path or self._new_folder()
            except OSError as error:
                place = "" if self._parent is None else f" in {self._parent}"
                raise FastDNAError(
                    f"cannot make scratch files{place}: {error.strerror}; give --tmp a writable folder"
                ) from None
            return self._path

    def _new_folder(self) -> Location:
        parent = None if self._parent is None else locate(self._parent)
        if not isinstance(parent, Url):
            return Path(tempfile.mkdtemp(prefix="fastdna-", dir=parent)).absolute()
        (folder := parent / f"fastdna-{uuid.uuid4().hex}").mkdir()
        return folder

    def remove(self) -> None:
        if self._path is not None:
            remove_folder(self._path)

    def __truediv__(self, name: str) -> Location:
        return self.make() / name

    def __fspath__(self) -> str:
        return os.fspath(self.make())

    __str__ = __fspath__


@contextmanager
def scratch_errors(path: Location) -> Iterator[None]:
    """Say that it was a scratch file that met a failure of the system, such as a full disk."""
    try:
        yield
    except OSError as error:
        reason = error.strerror or error
        raise FastDNAError(
            f"cannot use the scratch file {path}: {reason}; --tmp and --work choose the folder"
        ) from error


def new_path(folder: Location, kind: str) -> Location:
    return folder / f"{uuid.uuid4().hex}.{kind}"


@contextmanager
def scratch_file(folder: Location) -> Iterator[BinaryIO]:
    """An empty file to write and read, which is removed when the block ends.

    An object cannot be both written and read, so in place of a store this uses the system's temporary folder.
    """
    with tempfile.TemporaryFile(dir=None if isinstance(folder, Url) else os.fspath(folder)) as file:
        yield cast(BinaryIO, file)


def scratch_array(count: int, dtype: Any, max_bytes: int, folder: Location) -> Array:
    """Zeros. Past `max_bytes` they are a mapped file, which the system may page out, and which goes with the array."""
    if (size := count * np.dtype(dtype).itemsize) <= max_bytes:
        return np.zeros(count, dtype)
    with scratch_errors(folder), scratch_file(folder) as file:
        for start in range(0, size, 1 << 20):  # a full disk is an error here, but would be a crash once mapped
            file.write(bytes(min(1 << 20, size - start)))
        file.flush()
        return np.asarray(np.memmap(file, dtype, "r+", shape=count))


@dataclass(frozen=True)
class Blob:
    """Bytes that one task leaves for another, either in memory or in a scratch file."""

    content: Bytes | Location
    nbytes: int

    @property
    def resident_bytes(self) -> int:
        return 0 if isinstance(self.content, Location) else self.nbytes

    def lies_in(self, folder: Location) -> bool:
        return isinstance(self.content, Location) and os.fspath(self.content.parent) == os.fspath(folder)

    def read(self, start: int = 0, count: int | None = None) -> Bytes:
        count = self.nbytes - start if count is None else count
        if not isinstance(self.content, Location):
            return self.content[start : start + count]
        with scratch_errors(self.content):
            if isinstance(self.content, Url):
                data = np.frombuffer(bytearray(read_range(self.content, start, count)), np.uint8)
            else:
                data = np.fromfile(self.content, np.uint8, count, offset=start)
            if len(data) < count:
                raise OSError("it was cut short")
        return data

    def discard(self) -> None:
        if isinstance(self.content, Location):
            self.content.unlink(missing_ok=True)


@dataclass(frozen=True)
class Spillable(Generic[Value]):
    """The same for any Python value."""

    content: Value | Blob

    @staticmethod
    def of(value: Value, folder: Location, spill: bool) -> "Spillable[Value]":
        if not spill:
            return Spillable(value)
        pickled = np.frombuffer(pickle.dumps(value, protocol=5), np.uint8)
        return Spillable(ScratchStore(folder, 0).write("pickle", [pickled]))

    def load(self) -> Value:
        return pickle.loads(self.content.read().data) if isinstance(self.content, Blob) else self.content

    def discard(self) -> None:
        if isinstance(self.content, Blob):
            self.content.discard()


class ScratchStore:
    """Keeps data in memory until `room` bytes are used, and from then on in files in `folder`."""

    def __init__(self, folder: Location, room: int) -> None:
        self.folder, self.room = folder, room

    @classmethod
    def in_memory(cls) -> "ScratchStore":
        """For data that is known to be small."""
        return cls(Path(), sys.maxsize)

    def keep(self, kind: str, arrays: Sequence[Array]) -> Blob:
        """Keep the bytes of the arrays, one after another. `kind` becomes the suffix of the file."""
        parts = [array.reshape(-1).view(np.uint8) for array in arrays]
        self.room -= (nbytes := sum(map(len, parts)))
        if self.room < 0 and nbytes:
            return self.write(kind, parts)
        return Blob(parts[0] if len(parts) == 1 else np.concatenate(parts), nbytes)

    def write(self, kind: str, arrays: Iterable[Array]) -> Blob:
        """Write to a file whatever the room, holding only one array at a time."""
        path = new_path(self.folder, kind)
        with scratch_errors(path), path.open("wb") as file:
            return Blob(path, sum(file.write(array.data) for array in arrays))
