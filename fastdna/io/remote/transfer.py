"""Copying complete files and folders to and from object stores."""

import secrets
import shutil
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

from fastdna.errors import FastDNAError, InputError
from fastdna.io.file_names import why_impossible
from fastdna.io.remote.filesystems import BUCKET_SCHEMES, StorageError, with_retries
from fastdna.io.remote.object_writer import check_object_size
from fastdna.io.remote.storage import PARALLEL_REQUESTS, Location, PathLike, Url, locate, resolve_url, temporary_folder

_MAX_SERVER_COPY_BYTES = 5 * 10**9  # S3 copies at most 5 GB in one request
_PIECE_BYTES = 4 << 20
_LARGE_BYTES = 8 << 20  # a larger object travels in several requests at once, and takes memory for each


def copy_file(source: Location, target: Location) -> None:
    """An object takes the name `target` only when it is complete."""
    if not isinstance(target, Url):
        _copy_bytes(source, target)
    elif target.parts.scheme in BUCKET_SCHEMES:
        _upload(source, target)
    else:
        hidden = target.parent / f".{target.name[:40]}.{secrets.token_hex(6)}.tmp"
        try:
            _upload(source, hidden)
            target.request("write", lambda system, path: system.move(hidden.path_in_store, path))
        except BaseException:
            with suppress(OSError, StorageError):
                hidden.unlink()
            raise


def upload_folder(source: Location, target: Url) -> None:
    """Make the prefix `target` hold what `source` holds, and nothing else.

    No store renames a prefix, so the objects appear one by one. New names go first, because a failure can undo them.
    """
    (files, empty_folders), earlier = _contents(source), {} if (is_file := target.is_file()) else target.listing()
    check_object_size(target.parts, max(files.values(), default=0))
    new = {name: size for name, size in files.items() if name not in earlier}
    added: list[str] = []
    replaced: list[str] = []

    def upload(name: str) -> None:
        copy_file(source / name, target / name)
        (added if name in new else replaced).append(name)

    try:
        _for_each(upload, new)
        _for_each(upload, {name: size for name, size in files.items() if name not in new})
    except BaseException as error:
        with suppress(OSError, StorageError):
            if added and not earlier and not is_file:
                target.remove_tree()
            else:
                _for_each(lambda name: (target / name).unlink(), dict.fromkeys(added, 0))
        if replaced and isinstance(error, OSError | StorageError):
            cause = getattr(error, "strerror", error)
            raise StorageError(f"{target} was only partly replaced, and mixes old files with new: {cause}") from None
        raise
    if is_file:
        target.unlink()
    kept = {*files, *empty_folders, *_ancestors([*files, *empty_folders])}
    stale = set(earlier) - kept
    for name in sorted(stale):
        if stale.isdisjoint(_ancestors([name])):  # or it goes with its folder, which GCS lists only if it has a marker
            (target / name).remove_tree() if earlier[name].is_dir else (target / name).unlink()
    for name in empty_folders or ([] if files else [""]):
        (target / name).mark_folder()


def download_folder(source: Url, target: Path) -> None:
    """Fill an empty folder. An object's name can be anything, so each is checked against this file system."""
    files, empty_folders = _contents(source)
    for name in (*files, *empty_folders):
        if {"", ".", ".."} & set(name.split("/")) or why_impossible(name):
            raise InputError(f"{source / name} has a name that no file can have")
    try:
        for name in sorted({*empty_folders, *_ancestors([*files, *empty_folders])}):
            (target / name).mkdir()
        _for_each(lambda name: _copy_bytes(source / name, target / name, "xb"), files)
    except FileExistsError as error:
        name = Path(error.filename).relative_to(target).as_posix()
        raise InputError(f"this file system takes {source / name} for another name under {source}") from None


@contextmanager
def local_folder(path: PathLike) -> Iterator[PathLike]:
    """For a prefix in a store, a temporary copy on this machine. Any other path is left as it is."""
    place = locate(path)
    if isinstance(place, Url) and place.is_dir():
        with temporary_folder() as folder:
            (copy := folder / "copy").mkdir()
            download_folder(place, copy)
            yield copy
    else:
        yield resolve_url(path)


def _upload(source: Location, target: Url) -> None:
    check_object_size(target.parts, size := source.stat().st_size)
    same_store = isinstance(source, Url) and source.parts._replace(key="") == target.parts._replace(key="")
    if same_store and isinstance(source, Url) and size <= _MAX_SERVER_COPY_BYTES:
        target.request("write", lambda system, path: system.copy_file(source.path_in_store, path))
    else:
        with_retries(lambda: _copy_bytes(source, target), "write", target.parts)


def _copy_bytes(source: Location, target: Location, mode: str = "wb") -> None:
    with source.open("rb") as origin, target.open(mode) as copy:
        shutil.copyfileobj(origin, copy, _PIECE_BYTES)


def _contents(folder: Location) -> tuple[dict[str, int], list[str]]:
    """The size of each file, and the empty folders, by relative names with forward slashes."""
    if isinstance(folder, Url):
        sizes = {name: None if status.is_dir else status.st_size for name, status in folder.listing().items()}
    else:
        paths = folder.rglob("*")
        sizes = {path.relative_to(folder).as_posix(): None if path.is_dir() else path.stat().st_size for path in paths}
    for name in sizes:
        if name.encode(errors="ignore").decode() != name:
            raise FastDNAError(f"a store takes only names in UTF-8, which {name!r} is not; write to a local folder")
    files = {name: size for name, size in sizes.items() if size is not None}
    return files, sorted(set(sizes) - set(files) - _ancestors(sizes))


def _ancestors(names: Iterable[str]) -> set[str]:
    return {name[:end] for name in names for end, letter in enumerate(name) if letter == "/"}


def _for_each(action: Callable[[str], object], sizes: dict[str, int]) -> None:
    """Small files side by side, then large ones in turn. After a failure, nothing is left running."""
    threads = ThreadPoolExecutor(PARALLEL_REQUESTS, "fastdna-transfer")
    try:
        list(threads.map(action, [name for name, size in sizes.items() if size <= _LARGE_BYTES]))
    finally:
        threads.shutdown(cancel_futures=True)
    for name, size in sizes.items():
        if size > _LARGE_BYTES:
            action(name)
