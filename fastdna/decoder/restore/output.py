"""From verified blocks to the user's file or folder, which takes its name only if the SHA-256 agrees."""

import io
import shutil
from pathlib import Path
from typing import BinaryIO, TypeGuard

from fastdna.decoder.store.content import DecodedContent, write_content
from fastdna.io.atomic import PathLike, atomic_output, is_stream, staged_output
from fastdna.io.output_checks import check_output_size
from fastdna.runtime.executor import Executor, Resources
from fastdna.runtime.scratch import scratch_errors, scratch_file

Output = PathLike | io.BytesIO | None
"""A name, a stream or memory. With None, the content is only checked."""


def is_named(output: Output) -> TypeGuard[PathLike]:
    """Whether it is a file or folder, which can be written under another name first."""
    return output is not None and not isinstance(output, io.BytesIO) and not is_stream(output)


def write_verified(content: DecodedContent, output: Output, force: bool, executor: Executor) -> str:
    """Return the content's SHA-256. A folder goes to a stream as its ZIP file."""
    if is_named(output) and content.manifest.kind == "file":
        check_output_size(output, content.manifest.content_size, "restore it to a local disk")
    with executor.resources.monitor.timings.stage("digest and write", "bytes", content.manifest.content_size):
        if output is None:
            return executor.run(_check, content)
        if isinstance(output, io.BytesIO):
            return write_content(content, output, executor.resources)
        if is_stream(output):  # what has gone down a pipe cannot be taken back
            sha256 = executor.run(_check, content)
            with atomic_output(output) as stream:
                write_content(content, stream, executor.resources)
            return sha256
        if content.manifest.kind == "folder":
            with staged_output(output, force, folder=True) as temporary:
                return executor.near(temporary).run(_write_folder, (content, temporary))
        with executor.output_path(output, force) as (path, replace):
            return executor.run(_write_file, (content, path, replace))


def _check(content: DecodedContent, resources: Resources) -> str:
    return write_content(content, None, resources)


def _write_file(task: tuple[DecodedContent, PathLike, bool], resources: Resources) -> str:
    content, path, force = task
    with atomic_output(path, force) as file:
        return write_content(content, file, resources)


def _write_folder(task: tuple[DecodedContent, Path], resources: Resources) -> str:
    content, folder = task
    with scratch_file(resources.scratch) as archive:
        with scratch_errors(resources.scratch):
            sha256 = write_content(content, archive, resources)
            archive.seek(0)
        unpack_anew(archive, folder)
    return sha256


def unpack_anew(archive: BinaryIO, folder: Path) -> None:
    from fastdna.content.archive import unpack_folder

    if any(folder.iterdir()):  # a worker died here
        shutil.rmtree(folder)
        folder.mkdir()
    unpack_folder(archive, folder)
