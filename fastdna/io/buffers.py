"""Memory that is used again and again. The page faults of fresh memory cost more than filling it."""

import sys
import weakref
from collections import deque
from typing import NamedTuple

import numpy as np

from fastdna.kernels.jit import Bytes

_MIN_POOLED_BYTES, _MAX_POOLED_BYTES = 1 << 18, 24 << 20  # the allocator reuses smaller ones, and larger ones are rare
MARGIN_BYTES = 1 << 16
"""The room on either side of a `Piece`, for the end of the record before it and for a parser's padding."""


class BufferPool:
    """Hands out a buffer again once nothing refers to it. Any thread may take one."""

    def __init__(self, max_spares: int = sys.maxsize) -> None:
        """There are never more buffers than were once in use together."""
        self._free: deque[Bytes] = deque(maxlen=max_spares)

    def take(self, size: int) -> Bytes:
        if not _MIN_POOLED_BYTES <= size <= _MAX_POOLED_BYTES:
            return np.empty(size, np.uint8)
        try:
            memory = self._free.pop()
        except IndexError:
            memory = None
        if memory is None or not size <= len(memory) <= 2 * size:
            memory = np.empty(size + size // 64, np.uint8)  # the next may be a little larger
        lease = np.frombuffer(memory.data, np.uint8, size)  # every view of it keeps it alive
        weakref.finalize(lease, self._free.append, memory).atexit = False
        return lease


class Piece(NamedTuple):
    """Decompressed bytes between two margins, so that they can be parsed where they lie."""

    memory: Bytes
    size: int

    @property
    def content(self) -> memoryview:
        return self.memory.data[MARGIN_BYTES : MARGIN_BYTES + self.size]
