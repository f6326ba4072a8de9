"""Output that appears under its name only when complete."""

import io
import os
import secrets
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePath
from typing import Any, BinaryIO

from fastdna.errors import FastDNAError
from fastdna.io.output_checks import already_exists, check_output, is_stream, output_label, refuse_folder
from fastdna.io.remote.storage import Location, PathLike, Url, locate, resolve_url, temporary_folder
from fastdna.io.remote.transfer import copy_file, download_folder, upload_folder

_RENAME_PAUSES = (0.05, 0.2, 1.0) if os.name == "nt" else ()  # virus scanners hold new files open for a moment
_WRITEBACK_BYTES = 16 << 20


@contextmanager
def atomic_output(path: PathLike, force: bool = False) -> Iterator[BinaryIO]:
    """A file that takes the name `path` if the block ends well, and vanishes if not. Streams are written in place."""
    if is_stream(path):
        with _writing(_open_stream(path), path, durable=False) as file:
            yield file
        return
    if isinstance(path := resolve_url(path), Url):
        with staged_output(path, force) as staged:
            with output_errors(path):
                descriptor = os.open(staged, os.O_RDWR | os.O_CREAT, 0o600)
            with _writing(descriptor, f"{staged}, the local copy of {path}", durable=False) as file:
                yield file
        return
    refuse_folder(path)
    check_output(path, force)
    target = Path(os.path.realpath(path))  # through a link, as the shell's > goes
    temporary = _beside(target)
    try:
        with output_errors(path):
            descriptor = os.open(temporary, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666)
            _keep_mode(target, temporary)
        with _writing(descriptor, path, durable=True) as file:
            yield file
        with output_errors(path):
            if not force and target.exists():  # it appeared meanwhile
                raise already_exists(path)
            _rename(temporary, target)
        _sync(target.parent)
    finally:
        with suppress(OSError):
            temporary.unlink()


@contextmanager
def atomic_folder(path: PathLike, force: bool = False) -> Iterator[Path]:
    """An empty folder to fill, which takes the name `path` if the block ends well, and vanishes if not."""
    if is_stream(path):
        raise FastDNAError(f"cannot write a folder to {output_label(path)}; give the name of a new folder")
    if isinstance(path := resolve_url(path), Url):
        with staged_output(path, force, folder=True) as staged:
            yield staged
        return
    check_output(path, force)
    target = Path(os.path.realpath(path))
    temporary, replaced = _beside(target), _beside(target)
    try:
        with output_errors(path):
            temporary.mkdir()
        yield temporary
        with output_errors(path):
            for folder, _, names in os.walk(temporary):
                for name in (*names, "."):
                    _sync(Path(folder, name), strict=name != ".")
            if target.exists():
                if not force:
                    raise already_exists(path)
                _rename(target, replaced)
            _rename(temporary, target)
        _sync(target.parent)
    finally:
        if replaced.exists() and not target.exists():  # stopped between the two renames
            os.rename(replaced, target)
        for leftover in (temporary, replaced):
            remove_folder(leftover)
            with suppress(OSError):
                leftover.unlink()


@contextmanager
def staged_output(path: PathLike, force: bool, folder: bool = False) -> Iterator[Path]:
    """A place beside `path` that any process may fill, and which takes that name if the block ends well.

    For an output to a store, the place is a temporary one on this machine.
    """
    if isinstance(path := resolve_url(path), Url):
        with temporary_folder() as home, staged_in(home, path, force, folder) as copy:
            yield Path(copy)
        return
    if folder:
        with atomic_folder(path, force) as staged:
            yield staged
        return
    refuse_folder(path)
    target = Path(os.path.realpath(path))
    with output_errors(path):
        staging_folder = Path(tempfile.mkdtemp(prefix=f".{target.name[:40]}.", suffix=".tmp", dir=target.parent))
    try:
        staged = staging_folder / Path(path).name
        yield staged
        check_output(path, force)
        with output_errors(path):
            _keep_mode(target, staged)
            _rename(staged, target)
    finally:
        remove_folder(staging_folder)


@contextmanager
def staged_in(scratch: Location, path: PathLike, force: bool, folder: bool = False) -> Iterator[Location]:
    """Like `staged_output`, but the place is in `scratch` and is copied, since no rename reaches a store."""
    if not folder:
        refuse_folder(path)
    check_output(path, force)
    home, target = scratch / f"output-{secrets.token_hex(6)}", resolve_url(path)
    staged = home / f"output{''.join(PurePath(locate(path).name).suffixes[-2:])}"  # the suffixes tell the format
    try:
        with output_errors(path):
            (staged if folder else home).mkdir(parents=True)
        yield staged
        check_output(path, force)
        with output_errors(path):
            if isinstance(target, Url):
                (upload_folder if folder else copy_file)(staged, target)
            elif isinstance(staged, Url) and folder:
                with atomic_folder(path, force) as local:
                    download_folder(staged, local)
            else:
                with staged.open("rb") as origin, atomic_output(path, force) as file:
                    shutil.copyfileobj(origin, file, 1 << 20)
    finally:
        remove_folder(home)


def remove_folder(folder: Location) -> None:
    """Remove a temporary folder. It is renamed first, since a cancelled Dask task runs on and may add files to it."""
    if isinstance(folder, Url):
        with suppress(OSError, FastDNAError):
            folder.remove_tree()
    elif folder.is_dir():
        with suppress(OSError):
            folder = folder.rename(folder.with_stem(f"{folder.stem}-old"))
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def output_errors(path: PathLike) -> Iterator[None]:
    """Say which output met a failure of the system, such as a full disk."""
    try:
        yield
    except OSError as error:
        raise FastDNAError(f"cannot write {output_label(path)}: {error.strerror or error}") from error


class _NamedFile(io.FileIO):
    """Names the output in its own errors only: those of an input read in the same block pass unchanged."""

    shown_as: PathLike
    abandoned = False
    durable = False
    _written = _sent = 0

    def write(self, data: Any, /) -> int:
        if self.abandoned:
            return len(data)
        with output_errors(self.shown_as):
            count = super().write(data)
        self._written += count
        if self.durable and self._written - self._sent >= _WRITEBACK_BYTES:
            with suppress(OSError, AttributeError):  # on Linux this sets the disk going, and the last sync is short
                os.posix_fadvise(self.fileno(), self._sent, self._written - self._sent, os.POSIX_FADV_DONTNEED)
            self._sent = self._written
        return count


@contextmanager
def _writing(descriptor: int, path: PathLike, durable: bool) -> Iterator[BinaryIO]:
    raw = _NamedFile(descriptor, "w", closefd=False)  # so that a writer which closes its file cannot skip the sync
    raw.shown_as, raw.durable = path, durable
    file = io.BufferedWriter(raw, 1 << 16)
    try:
        yield file
        file.close()
        if durable:
            with output_errors(path):
                os.fsync(descriptor)
    finally:
        raw.abandoned = True  # after a failure, flushing could block on a pipe or hide the first error
        file.close()
        os.close(descriptor)


def _open_stream(path: PathLike) -> int:
    with output_errors(path):
        if os.fspath(path) != "-":
            return os.open(path, os.O_WRONLY | os.O_APPEND)
        if sys.stdout is not None and not sys.stdout.closed:
            sys.stdout.flush()
        return os.dup(1)


def _keep_mode(earlier: Path, replacement: Path) -> None:
    """A private file stays private. On Windows a mode only makes a file read-only, and so impossible to remove."""
    if os.name != "nt":
        with suppress(OSError):
            os.chmod(replacement, earlier.stat().st_mode & 0o777)


def _rename(source: Path, target: Path) -> None:
    """Windows renames nothing that is open, nor anything over it."""
    for pause in _RENAME_PAUSES:
        with suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(pause)
    try:
        os.replace(source, target)
    except PermissionError as error:
        if os.name == "nt":
            error.strerror = "it is read-only, or open in another program"
        raise


def _beside(target: Path) -> Path:
    return target.with_name(f".{target.name[:40]}.{secrets.token_hex(6)}.tmp")


def _sync(path: Path, strict: bool = False) -> None:
    try:
        descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)  # Windows syncs only for a writer
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError:
        if strict:  # not every file system can sync a folder
            raise
