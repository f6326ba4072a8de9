"""Which outputs must be refused: one that exists, one that cannot be written, and one that would cost an input."""

import os
import re
import stat
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from fastdna.errors import FastDNAError, UsageError
from fastdna.io.remote.filesystems import BUCKET_SCHEMES
from fastdna.io.remote.object_writer import check_object_size
from fastdna.io.remote.storage import PathLike, Url, is_folder, lies_within, real_name, resolve_url
from fastdna.io.remote.urls import is_url, shown
from fastdna.io.standard_streams import status_of

_DESCRIPTOR = re.compile(r"/dev/(stdin|stdout|stderr|fd/\d+)|/proc/[^/]+/fd/\d+")


def is_stream(path: PathLike) -> bool:
    """Whether a path is a dash, a pipe, a device or an open descriptor: passed through once, and never replaced."""
    if is_url(path):
        return False
    if os.fspath(path) == "-" or _DESCRIPTOR.fullmatch(os.path.abspath(path)):
        return True
    return os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))


def check_output(path: PathLike, force: bool, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse, before any work is done, an output that could not or must not be written."""
    if not os.fspath(path):
        raise UsageError("the name of an output is empty")
    if isinstance(path := resolve_url(path), Url):
        _check_url_output(path, force, inputs)
        return
    inputs = [source for source in map(resolve_url, inputs) if not isinstance(source, Url)]
    if is_stream(path):
        _protect_from_stream(path, inputs)
        return
    target = Path(os.path.realpath(path))
    if not os.path.isdir(target.parent):
        raise FastDNAError(f"cannot write {path}: the folder {target.parent} does not exist")
    if os.path.exists(target):
        for source in _with_link_targets(inputs):
            _protect_input(path, target, source)
        if target.is_dir() and _holds(target, Path.cwd()):
            raise FastDNAError(f"will not replace {path}, which holds the current folder; name a new file or folder")
        if not force:
            raise already_exists(path)
    if not os.access(target.parent, os.W_OK | os.X_OK):
        raise FastDNAError(f"cannot write {path}: the folder {target.parent} is not writable")


def check_output_size(path: PathLike, size: int, remedy: str) -> None:
    """Refuse a file of at least `size` bytes if its store could not take it."""
    if isinstance(place := resolve_url(path), Url):
        check_object_size(place.parts, size, remedy)


def refuse_folder(path: PathLike) -> None:
    """A file never replaces a folder."""
    if is_folder(path):
        raise FastDNAError(f"cannot write the file {shown(path)}: a folder has that name")
    if shown(path).endswith(("/", os.sep)):
        raise FastDNAError(f"cannot write the file {shown(path)}: a name that ends in a slash is a folder's")


def already_exists(path: PathLike) -> FastDNAError:
    with suppress(OSError):
        if os.listdir(path):
            return FastDNAError(
                f"{path} already exists and is a folder; choose another name, "
                "or use --force, which deletes everything in that folder to make way for a new one"
            )
    return FastDNAError(f"{path} already exists; use --force to replace it")


def output_label(path: PathLike) -> str:
    return "standard output" if os.fspath(path) == "-" else shown(path)


def _check_url_output(url: Url, force: bool, inputs: Iterable[PathLike]) -> None:
    """Whether a write is allowed shows only when it is tried, since a trial would leave an object behind."""
    if url.parts.scheme in ("http", "https"):
        raise FastDNAError(f"cannot write {url}: a web address can only be read")
    if not url.parts.key:
        raise FastDNAError(f"will not replace the whole of {url}; name a file or folder in it")
    try:
        status = url.status()
    except PermissionError as error:
        if force and not any(lies_within(source, url) or lies_within(url, source) for source in inputs):
            return  # credentials that may only write cannot look
        raise FastDNAError(f"cannot tell whether {url} exists: {error.strerror}") from None
    if status is None:
        if _lacks_bucket(url):
            raise FastDNAError(f"cannot write {url}: the bucket {url.parts.host} does not exist")
        return
    for source in inputs:
        if lies_within(source, url) or lies_within(url, source):
            same, holds = real_name(source) == real_name(url), lies_within(source, url)
            relation = "is also the" if same else "holds the" if holds else "is part of the"
            raise FastDNAError(f"the output {url} {relation} input {real_name(source)}; choose another name")
    if not force:
        action = "delete everything under it" if status.is_dir else "replace it"
        raise FastDNAError(f"{url} already exists; use --force to {action}")


def _lacks_bucket(url: Url) -> bool:
    try:
        return url.parts.scheme in BUCKET_SCHEMES and not Url(url.parts._replace(key="")).exists()
    except PermissionError:  # credentials are often limited to one prefix
        return False


def _protect_input(path: PathLike, target: Path, source: PathLike) -> None:
    with suppress(OSError):  # a missing input is reported by its reader
        status = os.fstat(0) if os.fspath(source) == "-" else os.stat(source)
        if os.path.samestat(status, target.stat()):
            raise FastDNAError(f"the output {path} is also an input; choose another name")
        if is_stream(source):
            redirected = Path(os.path.realpath("/dev/stdin" if os.fspath(source) == "-" else source))
            if stat.S_ISREG(status.st_mode) and _holds(target, redirected):
                raise FastDNAError(f"the output {path} holds the input {redirected}; choose another name")
            return
        if _holds(target, Path(source).resolve()) or _holds(target, Path(source).absolute().parent.resolve()):
            raise FastDNAError(f"the output {path} holds the input {source}; choose another name")
        if stat.S_ISDIR(status.st_mode) and _holds(Path(source), target):
            raise FastDNAError(f"the output {path} is part of the input {source}; choose another name")


def _protect_from_stream(path: PathLike, inputs: Iterable[PathLike]) -> None:
    """A stream may be redirected to an input, as in `-o - >> reads.fastq`. A terminal or a socket can be both."""
    written = status_of(path, writing=True)
    if written is None or not written.st_ino or not (stat.S_ISREG(written.st_mode) or stat.S_ISFIFO(written.st_mode)):
        return
    for source in inputs:
        # An empty file in an input folder is one that the shell has just made for this output.
        names = _files_below(source) if written.st_size and os.path.isdir(source) else [source]
        for name in names:
            if (read := status_of(name, writing=False)) and os.path.samestat(read, written):
                raise FastDNAError(f"{output_label(path)} leads to {name}, which is also an input; send it elsewhere")


def _files_below(folder: PathLike) -> Iterator[PathLike]:
    for root in _with_link_targets([folder]):
        yield root
        yield from (os.path.join(parent, name) for parent, _, names in os.walk(root) for name in names)


def _with_link_targets(inputs: Iterable[PathLike]) -> Iterator[PathLike]:
    """The inputs, and the symbolic links in input folders, which may lead to files anywhere."""
    pending, searched = list(inputs), set()
    while pending:
        yield (source := pending.pop())
        if is_stream(source) or os.path.realpath(source) in searched:
            continue
        searched.add(os.path.realpath(source))
        for parent, folders, names in os.walk(source):
            pending += filter(os.path.islink, (os.path.join(parent, name) for name in folders + names))


def _holds(folder: Path, inner: Path) -> bool:
    return any(folder.samefile(ancestor) for ancestor in (inner, *inner.parents))
