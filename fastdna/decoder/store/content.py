"""The content of a complete pool, checked against the SHA-256 that its manifest states."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, BinaryIO, cast

from fastdna.decoder.store.pool_strands import PoolStrands
from fastdna.errors import FastDNAError
from fastdna.pool.layout import SALT_BYTES
from fastdna.pool.manifest import Manifest
from fastdna.runtime.executor import Resources
from fastdna.runtime.scratch import Blob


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
