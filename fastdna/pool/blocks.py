"""A block: a stretch of content, its digest, and the parity that protects both."""

import hashlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastdna.kernels.jit import Array, Bytes
from fastdna.pool.layout import BLOCK_DIGEST_BYTES
from fastdna.pool.manifest import Manifest
from fastdna.pool.observations import Evidence

_COMBINATIONS = 4  # random combinations of columns to try; each misses a wrong row once in 65,536


class Recovery(NamedTuple):
    content: Bytes | None
    """The block's content with its padding, if its digest agreed."""
    wrong: int
    """The strands that passed the seal and yet were found to be wrong."""


def build_block(manifest: Manifest, number: int, content: bytes) -> Bytes:
    """The payloads of a block's strands, in the order of their addresses."""
    layout = manifest.layout
    block = np.empty((layout.block_rows, layout.payload_bytes), np.uint8)
    data = block[: layout.k].reshape(-1)
    data[: len(content)], data[len(content) :] = np.frombuffer(content, np.uint8), 0
    data[layout.block_bytes :] = np.frombuffer(_digest(manifest, number, data[: layout.block_bytes]), np.uint8)
    layout.outer.encode(block)
    return block


def recover_block(manifest: Manifest, number: int, received: Bytes, evidence: Array, margin: Array) -> Recovery:
    """Rebuild a block from the payloads that won their votes. Only a digest that agrees makes it a success."""
    layout, absent = manifest.layout, evidence == Evidence.NONE
    for lost in _erasure_choices(absent, evidence, margin, layout.r):
        for combination in range(_COMBINATIONS + 1):
            block = received.copy()
            layout.outer.restore(block, lost)
            data = block[: layout.k].reshape(-1)
            if _digest(manifest, number, data[: layout.block_bytes]) == data[layout.block_bytes :].tobytes():
                doubted = lost & ~absent
                if doubted[layout.k :].any():
                    layout.outer.encode(block)
                return Recovery(
                    data[: layout.block_bytes], int((block[doubted] != received[doubted]).any(axis=1).sum())
                )
            wrong = layout.outer.find_wrong(received, lost, seed=combination)
            if wrong is None:
                break
            lost[wrong] = True
    return Recovery(None, 0)


def _erasure_choices(absent: Array, evidence: Array, margin: Array, r: int) -> Iterator[Array]:
    """Erase the absent rows, then more and more weakly supported ones: an erasure needs half the parity of an error."""
    spare = r - int(absent.sum())
    if spare < 0:
        return
    yield absent.copy()
    present = np.flatnonzero(~absent)
    strength = np.where(margin == 0, 0, np.minimum(evidence, Evidence.CORRECTED).astype(np.int64) << 32 | margin)[
        present
    ]
    weak = present[np.argsort(strength, kind="stable")[: np.count_nonzero(strength < strength.max())]]
    for count in sorted({min(len(weak), share) for share in (spare // 2, spare)} - {0}):
        lost = absent.copy()
        lost[weak[:count]] = True
        yield lost


def _digest(manifest: Manifest, number: int, content: Bytes) -> bytes:
    digest = hashlib.sha256(b"fastdna block" + manifest.pool_id.to_bytes(4) + number.to_bytes(4))
    digest.update(content.data)
    return digest.digest()[:BLOCK_DIGEST_BYTES]
