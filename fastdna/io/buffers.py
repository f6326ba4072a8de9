"""Memory for input that is used again and again. The page faults of fresh memory cost more than filling it."""

import weakref
from typing import NamedTuple

import numpy as np

from fastdna.kernels.jit import Bytes

MARGIN_BYTES = 1 << 16
"""The room on either side of a `Piece`, for the end of the record before it and for a parser's padding."""


class BufferPool:
    """Hands out a buffer again once nothing refers to it. Any thread may take one."""

    def __init__(self, size: int, max_spares: int) -> None:
        self.size, self._max_spares = size, max_spares
        self._free: list[Bytes] = []

    def take(self, size: int) -> Bytes:
        if not self.size // 2 < size <= self.size:
            return np.empty(size, np.uint8)
        try:
            memory = self._free.pop()
        except IndexError:
            memory = np.empty(self.size, np.uint8)
        lease = np.frombuffer(memory.data, np.uint8, size)  # every view of it keeps it alive
        weakref.finalize(lease, self._give_back, memory).atexit = False
        return lease

    def _give_back(self, memory: Bytes) -> None:
        if len(self._free) < self._max_spares:
            self._free.append(memory)


class Piece(NamedTuple):
    """Decompressed bytes between two margins, so that they can be parsed where they lie."""

    memory: Bytes
    size: int

    @property
    def content(self) -> memoryview:
        return self.memory.data[MARGIN_BYTES : MARGIN_BYTES + self.size]
