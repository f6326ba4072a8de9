"""From the paths that a user gives to the sources to read, with folders and archives searched."""

import os
import re
from collections import Counter
from collections.abc import Iterable
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from urllib.parse import unquote

from fastdna.errors import InputError, UsageError
from fastdna.io.archives import MAX_NESTING, Archive, Entry, list_archive
from fastdna.io.atomic import PathLike, is_stream
from fastdna.io.columnar.xlsx_reader import is_workbook, list_sheets
from fastdna.io.detect.formats import archive_kind, detect
from fastdna.io.remote.remote_file import examine_object
from fastdna.io.remote.storage import PARALLEL_REQUESTS, ObjectStatus, Url, locate
from fastdna.io.remote.urls import is_url, shown
from fastdna.io.source import IsArchiveError, MalformedInputError, NoReadsError, Source
from fastdna.io.streams import open_stream
from fastdna.kernels.threads import map_in_order

__all__ = ["Inputs", "Source", "find_inputs"]


@dataclass(frozen=True)
class Inputs:
    sources: list[Source]
    passed_over: list[tuple[str, str]]
    """The name of each file that will not be read, and the reason."""

    def extend(self, other: "Inputs") -> None:
        self.sources.extend(other.sources)
        self.passed_over.extend(other.passed_over)


def find_inputs(paths: PathLike | Iterable[PathLike | Source], *, column: str | None = None) -> Inputs:
    """Files and streams as they are named, and whatever holds reads (or a table with `column`) in folders and archives.

    No stream is opened. A path that does not exist, or finding nothing at all, is an `InputError`.
    """
    given = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    names = [os.fspath(path) for path in given if not isinstance(path, Source)]
    if not given:
        raise UsageError("give at least one input")
    found = Inputs([source for source in given if isinstance(source, Source)], [])
    seen: set[tuple[int, int]] = set()
    seen_urls: set[str] = set()
    for name in names:
        if is_url(name):
            if isinstance(place := locate(name), Url):
                _find_objects(place, column, seen_urls, found)
                continue
            name = str(place)
        try:
            status = os.fstat(0) if name == "-" else os.stat(name)
        except OSError as error:
            raise InputError(f"{name}: {error.strerror}") from None
        if not _is_new(status, seen):
            found.passed_over.append((name, "given more than once"))
        elif name != "-" and os.path.isdir(name):
            _search(name, column, seen, found)
        else:
            found.extend(_named(_source(name, status), column))
    if not found.sources:
        reasons = "".join(f"\n  {name}: {reason}" for name, reason in found.passed_over[:10])
        raise InputError(f"found no reads in {', '.join(map(shown, names))}{reasons}")
    return found


def _source(name: str, status: os.stat_result) -> Source:
    if name == "-":
        return Source("standard input", "-", is_stream=True)
    streams = is_stream(name)
    return Source(name, os.path.join(os.getcwd(), name), streams, 0 if streams else status.st_size)


def _is_new(status: os.stat_result, seen: set[tuple[int, int]]) -> bool:
    identity = status.st_dev, status.st_ino
    is_new = identity not in seen or not status.st_ino  # some network file systems number no files
    seen.add(identity)
    return is_new


def _search(root: str, column: str | None, seen: set[tuple[int, int]], found: Inputs) -> None:
    pending = [root]
    while pending:
        name = pending.pop()
        try:
            status = os.stat(name)
            if name != root and os.path.basename(name).startswith("."):
                reason = "hidden"
            elif name != root and status.st_ino and (status.st_dev, status.st_ino) in seen:
                reason = "given more than once"
            elif os.path.isdir(name):
                _is_new(status, seen)
                pending += [os.path.join(name, entry) for entry in sorted(os.listdir(name), key=_natural, reverse=True)]
                continue
            else:
                names = os.path.relpath(name, root).split(os.sep)
                source = replace(_source(name, status), partition=_partition(names))
                found.extend(examined := _examine(source, names, column))
                if examined.sources:
                    _is_new(status, seen)
                continue
        except OSError as error:
            reason = f"cannot be read ({error.strerror})"
        found.passed_over.append((name, reason))


def _find_objects(url: Url, column: str | None, seen: set[str], found: Inputs) -> None:
    """One object as it is named, or whatever holds reads under a prefix or matches a pattern."""
    try:
        status = url.status()
        if status and not status.is_dir:
            root, objects = url, {"": status}
        else:
            root, objects = (url, url.listing()) if status else _matching(url)
    except OSError as error:
        raise InputError(f"{url}: {error.strerror}") from None
    if not status and not objects:
        raise InputError(f"{url}: No such file or directory")

    def examine(name: str) -> Inputs:
        place, status = root / name, objects[name]
        source = Source(str(place), os.fspath(place), size=status.st_size, partition=_partition(name.split("/")))
        if "/." in f"/{name}" or source.path in seen:
            return Inputs([], [(source.name, "given more than once" if source.path in seen else "hidden")])
        try:
            source = replace(source, version=examine_object(place.parts, status.st_mtime_ns) if source.size else None)
            return _examine(source, name.split("/"), column) if name else _named(source, column)
        except OSError as error:
            if not name:
                raise InputError(f"{url}: {error.strerror}") from None
            return Inputs([], [(source.name, f"cannot be read ({error.strerror})")])

    names = [name for name, status in objects.items() if not status.is_dir]
    names.sort(key=lambda name: list(map(_natural, name.split("/"))))
    for examined in map_in_order(examine, names, PARALLEL_REQUESTS):
        seen.update(source.path for source in examined.sources)
        found.extend(examined)


def _matching(pattern: Url) -> tuple[Url, dict[str, ObjectStatus]]:
    """The objects whose names match the wildcards in the last part of a URL, which no shell can expand."""
    objects = pattern.parent.listing(recursive=False) if re.search(r"[*?[]", pattern.name) else {}
    return pattern.parent, {name: status for name, status in objects.items() if fnmatchcase(name, pattern.name)}


def _partition(names: list[str]) -> tuple[tuple[str, str], ...]:
    """The columns in the `key=value` folders of a relative path."""
    keys = [folder.partition("=") for folder in names[:-1] if "=" in folder]
    return tuple((key, unquote(text)) for key, _, text in keys)


def _natural(name: str) -> list[str | int]:
    """A key that sorts part-2 before part-10."""
    return [int(piece) if index % 2 else piece for index, piece in enumerate(re.split("([0-9]+)", name))]


def _named(source: Source, column: str | None) -> Inputs:
    """A file that the user named is read whatever it seems to hold, and an archive is searched like a folder."""
    kind = None
    if not source.is_stream:
        with suppress(OSError), open_stream(source) as stream:  # reading will report it
            kind = archive_kind(stream)
    return _search_archive(source, kind, column) if kind else Inputs([source], [])


def _examine(source: Source, names: list[str], column: str | None) -> Inputs:
    """What there is to read in a file that a search came upon. `names` are those of its path from where that began."""
    try:
        reason = _why_no_reads(source, names, column)
    except IsArchiveError as archive:
        return _search_archive(source, archive.kind, column)
    return Inputs([], [(source.name, reason)]) if reason else Inputs([source], [])


def _search_archive(archive: Source, kind: str, column: str | None) -> Inputs:
    if len(archive.inner_path) == MAX_NESTING:
        return Inputs([], [(archive.name, f"archives are nested deeper than the limit of {MAX_NESTING}; unpack them")])
    content = Archive(archive)
    entries = list_archive(content, kind)
    if is_workbook(entries):
        entries = list_sheets(content, entries)
    found, times_named = Inputs([], []), Counter[str]()
    for entry in entries or [Entry("", reason="empty")]:
        names = [name for name in entry.name.split("/") if name not in ("", ".")]
        times_named[path := "/".join(names)] += 1  # `tar -r` adds a file beside an older one of its name
        source = replace(
            archive,
            name="/".join([archive.name, *names]),
            size=entry.size,
            partition=archive.partition + _partition(names),
            member=entry.member,
            inner_path=(*archive.inner_path, path + "/" * (times_named[path] - 1)),
        )
        is_hidden = any(name.startswith(".") and name != ".." for name in names)
        if entry.reason or is_hidden:
            found.passed_over.append((source.name, entry.reason or "hidden"))
        else:
            found.extend(_examine(source, names, column))
    return found


def _why_no_reads(source: Source, names: list[str], column: str | None) -> str:
    """Empty if the file holds reads, or might: reading a damaged or ambiguous file says what is wrong with it."""
    if source.is_stream:
        return "not a regular file"
    if not source.size:
        return "empty"
    if os.path.basename(source.name) in ("_metadata", "_common_metadata"):
        return "a Parquet dataset's summary"
    try:
        with open_stream(source) as stream:
            detected = detect(stream, source.name, column)
            is_table = (
                detected.is_columnar or detected.format == "table" or os.path.basename(source.name).startswith("part-")
            )
            if is_table and any(name.startswith("_") and "=" not in name for name in names):
                return "its path has a name that starts with an underscore, so it is no part of the dataset"
            if detected.is_columnar and stream.file:
                from fastdna.io.columnar.reader import Wanted, read_columnar

                with closing(read_columnar(source, stream, detected.format, Wanted(column, True), 1)) as batches:
                    next(batches)
            is_asked_for = column is not None and detected.format == "table"
            return "" if detected.holds_dna or is_asked_for or stream.damage else "holds no DNA"
    except IsArchiveError:
        raise
    except NoReadsError as error:
        return str(error).removeprefix(f"{source.name}: ")
    except (InputError, MalformedInputError):
        return ""
