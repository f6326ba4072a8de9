"""Local files and object stores behind one interface: `locate` gives a `Path` or a `Url`, which behave alike."""

import errno
import io
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple, TypeVar

from fastdna.io.file_names import folded
from fastdna.io.remote.filesystems import BUCKET_SCHEMES, GCS_SCHEMES, StorageError, file_system, with_retries
from fastdna.io.remote.object_writer import ObjectWriter
from fastdna.io.remote.remote_file import ObjectVersion, RemoteFile
from fastdna.io.remote.urls import UrlParts, is_url, shown, split_url

PathLike = str | os.PathLike[str]
Result = TypeVar("Result")

PARALLEL_REQUESTS = 16
"""How many small objects are handled at once. Each request mostly waits, so this does not depend on the cores."""
_PLACEHOLDER = ".fastdna-folder"

local_scratch: ContextVar[Path | None] = ContextVar("local_scratch", default=None)
"""The running job's scratch folder, if that is on this machine. Files wait there on their way to and from a store."""


class ObjectStatus(NamedTuple):
    is_dir: bool
    st_size: int
    st_mtime_ns: int


@dataclass(frozen=True, repr=False)
class Url:
    """An object, or a prefix taken as a folder. `str` hides its credentials, and `os.fspath` keeps them."""

    parts: UrlParts

    def __fspath__(self) -> str:
        return str(self.parts)

    def __repr__(self) -> str:
        return shown(self)

    def __truediv__(self, name: str) -> "Url":
        return Url(self.parts._replace(key=f"{self.parts.key}/{name}".strip("/")))

    @property
    def name(self) -> str:
        return self.parts.key.rpartition("/")[2] or self.parts.host

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.parts.key).suffix

    @property
    def parent(self) -> "Url":
        return Url(self.parts._replace(key=self.parts.key.rpartition("/")[0]))

    @property
    def path_in_store(self) -> str:
        return file_system(self.parts)[1]

    def open(self, mode: str = "rb") -> Any:
        """To read, or to write from start to end in a `with` block."""
        if mode not in ("rb", "wb"):
            raise ValueError(f"an object cannot be opened in the mode {mode!r}")
        return io.BufferedReader(RemoteFile(self.parts)) if mode == "rb" else ObjectWriter(self.parts)

    def read_bytes(self) -> bytes:
        with RemoteFile(self.parts) as file:
            return file.readall()

    def write_bytes(self, content: bytes) -> None:
        with ObjectWriter(self.parts) as file:
            file.write(content)

    def unlink(self, missing_ok: bool = False) -> None:
        with suppress(*[FileNotFoundError] * missing_ok):
            self.request("delete", lambda system, path: system.delete_file(path))

    def mkdir(self, parents: bool = True, exist_ok: bool = True) -> None:
        """In a bucket, a hidden object stands for the folder.

        pyarrow would mark every folder above it too, which takes rights on the whole bucket, and may create the bucket.
        """
        if self.parts.scheme in BUCKET_SCHEMES:
            with_retries(lambda: (self / _PLACEHOLDER).write_bytes(b""), "write", self.parts)
        else:
            self.mark_folder()

    def mark_folder(self) -> None:
        """For an empty folder that users will see. A bucket gets an empty object whose name ends in a slash."""
        with suppress(OSError, StorageError):  # unless the folder above is missing too
            file_system(self.parts)[0].create_dir(self.path_in_store, recursive=False)
            return
        self.request("write", lambda system, path: system.create_dir(path))

    def remove_tree(self) -> None:
        with suppress(FileNotFoundError):  # GCS says so after the work, if the folder had no marker
            self.request("delete", lambda system, path: system.delete_dir(path))

    def iterdir(self) -> Iterator["Url"]:
        names = self.listing(recursive=self.parts.scheme in GCS_SCHEMES)  # which lists no folder that lacks a marker
        return (self / name for name in dict.fromkeys(name.partition("/")[0] for name in names))

    def absolute(self) -> "Url":
        return self

    def stat(self) -> ObjectStatus:
        if (status := self.status()) is None:
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(self))
        return status

    def status(self) -> ObjectStatus | None:
        """None if there is nothing of this name."""
        return _status(self.request("look up", lambda system, path: system.get_file_info(path)))

    def exists(self) -> bool:
        return self.status() is not None

    def is_dir(self) -> bool:
        return (status := self.status()) is not None and status.is_dir

    def is_file(self) -> bool:
        return (status := self.status()) is not None and not status.is_dir

    def listing(self, recursive: bool = True) -> dict[str, ObjectStatus]:
        """Everything under this prefix, by its relative name. The library follows the pages of a long listing."""
        from pyarrow.fs import FileSelector

        def list_all(system: Any, path: str) -> dict[str, ObjectStatus]:
            found = system.get_file_info(FileSelector(path, allow_not_found=True, recursive=recursive))
            names = (info.path.lstrip("/").removeprefix(path.lstrip("/")).strip("/") for info in found)
            named = ((name, info) for name, info in zip(names, found, strict=True) if name not in ("", _PLACEHOLDER))
            return {name: status for name, info in named if (status := _status(info))}

        return self.request("list", list_all)

    def request(self, verb: str, action: Callable[[Any, str], Result]) -> Result:
        """Call `action` with the file system and the path in it, trying again after a passing failure."""
        return with_retries(lambda: action(*file_system(self.parts)), verb, self.parts)


Location = Path | Url


def locate(path: PathLike) -> Location:
    if isinstance(path, Url):
        return path
    if not is_url(path):
        return Path(path)
    parts = split_url(os.fspath(path))
    if parts.scheme == "file":
        from urllib.request import url2pathname

        return Path(url2pathname(f"/{parts.key}"))
    return Url(parts)


def resolve_url(path: PathLike) -> PathLike:
    """Like `locate`, but a local path stays as it is spelt."""
    return locate(path) if is_url(path) else path


def extended(path: PathLike, ending: str) -> str:
    """The path with `ending` added to its name. A URL's options stay behind the name."""
    if isinstance(place := resolve_url(path), Url):
        return str(place.parts._replace(key=place.parts.key + ending))
    return os.fspath(place).rstrip("/" + os.sep) + ending


def exists(path: PathLike) -> bool:
    """`os.path.exists` that knows URLs."""
    with suppress(OSError):
        return locate(path).exists()
    return False


def is_folder(path: PathLike) -> bool:
    """`os.path.isdir` that knows URLs. It is false for a path that we may not look at."""
    with suppress(OSError):
        return place.is_dir() if isinstance(place := resolve_url(path), Url) else os.path.isdir(place)
    return False


def real_name(path: PathLike) -> str:
    """One spelling for each file or object, without credentials: `os.path.realpath` that knows URLs."""
    place = locate(path)
    return str(place) if isinstance(place, Url) else folded(os.path.realpath(place))


def lies_within(inner: PathLike, outer: PathLike) -> bool:
    """Whether `inner` is `outer`, or lies somewhere below it. Neither need exist."""
    if isinstance(locate(inner), Url) or isinstance(locate(outer), Url):
        return f"{real_name(inner)}/".startswith(f"{real_name(outer)}/")
    return Path(real_name(inner)).is_relative_to(real_name(outer))


@contextmanager
def temporary_folder() -> Iterator[Path]:
    """A folder on this machine, which is removed when the block ends."""
    with tempfile.TemporaryDirectory(prefix="fastdna-", dir=local_scratch.get(), ignore_cleanup_errors=True) as folder:
        yield Path(folder)


def open_input(path: PathLike, version: ObjectVersion | None = None) -> io.FileIO | RemoteFile:
    """A file or an object, unbuffered and able to seek."""
    place = locate(path)
    return RemoteFile(place.parts, version, allows_gzip=True) if isinstance(place, Url) else io.FileIO(place)


def read_range(place: Location, start: int, count: int) -> bytes:
    """Up to `count` bytes of a file or an object. Nothing beyond them is fetched."""
    if isinstance(place, Path):
        with place.open("rb") as file:
            return read_at(file, start, count)
    with RemoteFile(place.parts) as remote:
        remote.wanted_end = start + count
        return read_at(remote, start, count)


def file_size(file: Any) -> int:
    """The size of an open file or object."""
    raw = getattr(file, "raw", file)
    return raw.size if isinstance(raw, RemoteFile) else os.fstat(raw.fileno()).st_size


def read_at(file: Any, offset: int, size: int) -> bytes:
    """Like `os.pread`, which neither Windows nor an object has. It moves the file's position."""
    file.seek(offset)
    return file.read(size)


def _status(info: Any) -> ObjectStatus | None:
    from pyarrow.fs import FileType

    if info.type == FileType.NotFound:
        return None
    return ObjectStatus(info.type == FileType.Directory, info.size or 0, info.mtime_ns or 0)
