"""Restoring a part of a folder, or the folders of several pools as one."""

import hashlib
import io
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import BinaryIO

from fastdna.content.archive import Entry, read_entries, repack
from fastdna.decoder.restore.output import Output, unpack_anew
from fastdna.decoder.store.content import DecodedContent, write_content
from fastdna.errors import FastDNAError
from fastdna.io.atomic import atomic_output, is_stream, staged_output
from fastdna.io.display import name_list
from fastdna.runtime.executor import Executor, Resources
from fastdna.runtime.scratch import scratch_errors, scratch_file


def extract_entries(
    contents: Sequence[DecodedContent], only: str | None, output: Output, force: bool, executor: Executor
) -> str:
    """Write the folder, or to a stream its ZIP file, and return that file's SHA-256.

    `only` is the path of a file or folder in it. Nothing is written unless every pool's own SHA-256 agrees.
    """
    size = sum(content.manifest.content_size for content in contents)
    with executor.resources.monitor.timings.stage("digest and write", "bytes", size):
        if output is None:
            return executor.run(_write_folder, (contents, only, None))
        if isinstance(output, io.BytesIO) or is_stream(output):
            with (
                _joined_archive(contents, only, executor.resources) as (archive, sha256),
                nullcontext(output) if isinstance(output, io.BytesIO) else atomic_output(output) as stream,
            ):
                shutil.copyfileobj(archive, stream)
            return sha256
        with staged_output(output, force, folder=True) as temporary:
            return executor.near(temporary).run(_write_folder, (contents, only, temporary))


@contextmanager
def _joined_archive(
    contents: Sequence[DecodedContent], only: str | None, resources: Resources
) -> Iterator[tuple[BinaryIO, str]]:
    """A scratch file with the one archive of it all, and its SHA-256."""
    with scratch_file(resources.scratch) as archive:
        with scratch_errors(resources.scratch):
            repack(_chosen_entries(contents, only, resources), archive)
            read_entries(archive)  # refuses two pools that hold the same name
            archive.seek(0)
            sha256 = hashlib.file_digest(archive, "sha256").hexdigest()  # type: ignore[call-overload]
            archive.seek(0)
        yield archive, sha256


def _write_folder(task: tuple[Sequence[DecodedContent], str | None, Path | None], resources: Resources) -> str:
    contents, only, folder = task
    with _joined_archive(contents, only, resources) as (archive, sha256):
        if folder is not None:
            unpack_anew(archive, folder)
    return sha256


def _chosen_entries(
    contents: Sequence[DecodedContent], only: str | None, resources: Resources
) -> Iterator[tuple[BinaryIO, Entry]]:
    prefix = b"" if only is None else only.encode(errors="surrogateescape") + b"/"
    for content in contents:
        if content.manifest.kind != "folder":
            raise FastDNAError(
                f"pool {content.manifest.name} holds a single file, with no name; leave out --only",
                kind="entry_not_found",
            )
        with scratch_file(resources.scratch) as archive:
            write_content(content, archive, resources)
            entries = read_entries(archive)
            chosen = [entry for entry in entries if (entry.name + b"/").startswith(prefix)]
            if only is not None and not chosen:
                names = name_list(entry.name.decode(errors="surrogateescape") for entry in entries)
                raise FastDNAError(
                    f"pool {content.manifest.name} has no entry {only!r}; it holds {names or 'nothing'}",
                    kind="entry_not_found",
                )
            yield from ((archive, entry) for entry in chosen)
