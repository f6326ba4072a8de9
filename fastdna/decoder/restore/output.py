"""From verified blocks to the user's file or folder, which takes its name only if the SHA-256 agrees."""

import hashlib
import shutil
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, cast

from fastdna.decoder.store.pool_strands import PoolStrands
from fastdna.errors import FastDNAError
from fastdna.io.atomic import PathLike, atomic_output, is_stream, staged_output
from fastdna.pool.layout import SALT_BYTES
from fastdna.pool.manifest import Manifest
from fastdna.runtime.executor import Executor, Resources
from fastdna.runtime.scratch import Blob, scratch_errors, scratch_file


@dataclass(frozen=True)
class DecodedContent:
    """The stored bytes of a complete pool, block by block."""

    manifest: Manifest
    blocks: Iterable[Blob]

    @classmethod
    def of(cls, strands: PoolStrands) -> "DecodedContent":
        return cls(strands.manifest, [strands.verified[block] for block in range(strands.manifest.layout.blocks)])

    def copy_to(self, target: BinaryIO) -> None:
        for block in self.blocks:
            target.write(block.read().data)


def write_verified(content: DecodedContent, output: PathLike | None, force: bool, executor: Executor) -> str:
    """Return the content's SHA-256. With no `output`, only check it. A folder goes to a stream as its ZIP file."""
    with executor.resources.monitor.timings.stage("digest and write", "bytes", content.manifest.content_size):
        if output is None:
            return executor.run(_check, content)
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


def write_content(content: DecodedContent, target: BinaryIO | None, resources: Resources) -> str:
    """Write the content, expanded if it was compressed. Raises unless it is what the manifest promises."""
    manifest, digesting = content.manifest, _Digesting(target)
    if manifest.expanded_size is None:
        content.copy_to(cast(BinaryIO, digesting))
    else:
        from fastdna.content.zstd_frames import decompress

        stored, salt = cast(BinaryIO, _BlockReader(content.blocks)), manifest.digest[:SALT_BYTES]
        decompress(stored, cast(BinaryIO, digesting), salt, manifest.expanded_size, threads=resources.threads)
    if digesting.size != manifest.content_size or not digesting.sha256.digest().startswith(manifest.digest):
        raise FastDNAError(
            f"every block of pool {manifest.name} decoded, but the whole does not match the manifest's SHA-256, "
            "so nothing was written; a scratch file may have been changed, or memory may be faulty",
            kind="digest_mismatch",
        )
    return digesting.sha256.hexdigest()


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


class _BlockReader:
    """The blocks as one stream. A read stops short at the end of a block, as one from a pipe may."""

    def __init__(self, blocks: Iterable[Blob]) -> None:
        self._blocks, self._rest = (block.read().data for block in blocks if block.nbytes), memoryview(b"")

    def read(self, size: int) -> bytes:
        self._rest = self._rest or next(self._blocks, self._rest)
        data, self._rest = self._rest[:size], self._rest[size:]
        return bytes(data)


class _Digesting:
    def __init__(self, target: BinaryIO | None) -> None:
        self.target, self.sha256, self.size = target, hashlib.sha256(), 0

    def write(self, data: Any) -> None:
        self.sha256.update(data)
        self.size += len(data)
        if self.target is not None:
            self.target.write(data)
