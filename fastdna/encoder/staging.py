"""What `encode` stores: a file as it is, a stream spooled, or a folder packed, and each perhaps compressed."""

import hashlib
import io
import shutil
import sys
from contextlib import nullcontext
from dataclasses import dataclass

from isal.isal_zlib import crc32

from fastdna.design.layout import Content
from fastdna.errors import InputError
from fastdna.io.atomic import PathLike, is_stream
from fastdna.io.remote.storage import PARALLEL_REQUESTS, Location, Url, is_folder, locate, read_range
from fastdna.io.remote.transfer import local_folder
from fastdna.io.remote.urls import shown
from fastdna.kernels.threads import map_in_order
from fastdna.pool.layout import SALT_BYTES
from fastdna.runtime.executor import Resources
from fastdna.runtime.scratch import new_path, scratch_errors

_READING_THREADS = 2  # SHA-256 cannot be shared out, and two readers keep ahead of it


@dataclass(frozen=True)
class StagedInput:
    """The bytes to store, in memory or in a file that can be read twice."""

    name: str
    path: Location | bytes
    size: int
    kind: str = "file"
    expanded: tuple[int, bytes] | None = None
    """The size and digest of the content, if the file is its compressed form."""

    def read(self, start: int, size: int) -> bytes:
        return self.path[start : start + size] if isinstance(self.path, bytes) else read_range(self.path, start, size)

    def read_block(self, number: int, block_bytes: int, checksum: int) -> bytes:
        data = self.read(number * block_bytes, block_bytes)
        if crc32(data) != checksum:  # the pool would contradict its own digest, and never decode
            raise self.changed()
        return data

    def changed(self) -> InputError:
        return InputError(f"{self.name} changed while it was being encoded; encode it again once it is complete")


def spool(source: PathLike, resources: Resources) -> StagedInput:
    """Copy a stream, or a file that the tasks cannot reach, to the scratch folder."""
    name, path = "standard input" if source == "-" else shown(source), resources.scratch / "spooled"
    opened = nullcontext(sys.stdin.buffer) if source == "-" else locate(source).open("rb")
    with opened as stream, scratch_errors(path), path.open("wb") as file:
        shutil.copyfileobj(stream, file, 1 << 20)
    return StagedInput(name, path, path.stat().st_size)


def needs_spooling(source: PathLike) -> bool:
    """Files such as those under /proc claim to be empty, and are not."""
    return is_stream(source) or (not is_folder(source) and locate(source).stat().st_size == 0)


def pack(task: tuple[str, Location, bool], resources: Resources) -> StagedInput:
    from fastdna.content.archive import pack_folder

    (name, folder, follow_links), path = task, resources.scratch / "packed"
    with local_folder(folder) as local, path.open("wb") as file:
        pack_folder(local, file, follow_links=follow_links)
    return StagedInput(name, path, path.stat().st_size, "folder")


def compress_if_smaller(staged: StagedInput, resources: Resources) -> StagedInput:
    from fastdna.content.zstd_frames import compress

    content = content_of(staged, resources)
    salt, expanded = content.digest[:SALT_BYTES], (content.size, content.digest)
    path: Location | bytes
    if isinstance(staged.path, bytes):
        size = compress(io.BytesIO(staged.path), buffer := io.BytesIO(), salt, threads=resources.threads)
        path = buffer.getvalue()
    else:
        path = new_path(resources.scratch, "compressed")
        with staged.path.open("rb") as source, scratch_errors(path), path.open("wb") as target:
            size = compress(source, target, salt, threads=resources.threads)
        if content_of(staged, resources) != content:
            raise staged.changed()
    return StagedInput(staged.name, path, size, staged.kind, expanded) if size < staged.size else staged


def content_of(staged: StagedInput, resources: Resources) -> Content:
    return digest((staged, 1 << 22), resources)[0]


def digest(task: tuple[StagedInput, int], resources: Resources) -> tuple[Content, list[int]]:
    """The first pass: the content's digest, and a checksum of each block for the second pass to compare."""
    staged, block_bytes = task
    sha256, checksums, size, step = hashlib.sha256(), [], 0, block_bytes or 1

    def read(start: int) -> tuple[bytes, int]:
        data = staged.read(start, step)
        return data, crc32(data)

    starts = range(0, staged.size + 1, step)  # past the end, to notice a file that has grown
    threads = PARALLEL_REQUESTS if isinstance(staged.path, Url) else min(resources.threads, _READING_THREADS)
    for data, checksum in map_in_order(read, starts, min(threads, len(starts))):
        sha256.update(data)
        checksums += [checksum] if data else []
        size += len(data)
    if size != staged.size:
        raise staged.changed()
    expanded_size, expanded_digest = staged.expanded or (size, sha256.digest())
    content = Content(staged.kind, expanded_size, expanded_digest, size, sha256.digest(), staged.expanded is not None)
    return content, checksums or [crc32(b"")]
