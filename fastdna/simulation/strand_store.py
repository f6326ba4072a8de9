"""A pool's strands at two bits per base, to be fetched by number. What exceeds a budget goes to scratch files."""

import mmap
from collections import deque
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fastdna.errors import InputError
from fastdna.io.remote.storage import Location
from fastdna.kernels.alphabet import BASE_NUMBERS, NO_BASE
from fastdna.kernels.jit import Array, Bytes, frozen, kernel
from fastdna.kernels.sequences import Sequences
from fastdna.kernels.threads import map_in_order
from fastdna.runtime.scratch import Blob, ScratchStore, scratch_errors

PLACE_BITS = 24
"""One fetch takes at most 2^PLACE_BITS strands."""

Rows = Array
"""uint32[strands, words]: each strand's length, and then its bases, 16 per word, low bits first."""

_SEGMENT_WORDS = 1 << 21
_QUARTETS = np.frombuffer(b"ACGT", np.uint8)[np.arange(256)[:, None] >> np.arange(0, 8, 2) & 3]
_FOUR_LETTERS = frozen(_QUARTETS.view(np.uint32)[:, 0])


@dataclass(frozen=True)
class _Segment:
    first: int
    shape: tuple[int, int]
    blob: Blob

    def rows(self) -> Rows:
        """A file is mapped only while it is used, since mapped pages count as this process's memory."""
        if isinstance(path := self.blob.content, Path):
            with scratch_errors(path), path.open("rb") as file:
                data = np.frombuffer(mmap.mmap(file.fileno(), self.blob.nbytes, access=mmap.ACCESS_READ), np.uint8)
        else:
            data = self.blob.read()
        return data.view(np.uint32).reshape(self.shape)


class PackedPool:
    def __init__(self, folder: Location, memory: int) -> None:
        self.strands = self.longest = 0
        self._store = ScratchStore(folder, memory)
        self._segments: list[_Segment] = []

    @property
    def row_words(self) -> int:
        return _row_words(self.longest)

    def add(self, rows: Rows) -> None:
        self._segments.append(_Segment(self.strands, rows.shape, self._store.keep("pool", [rows])))
        self.strands += len(rows)
        self.longest = max(self.longest, int(rows[:, 0].max()))

    def fetch(self, picks: Array, threads: int) -> Rows:
        """The rows of these strands, in one sweep over the pool, so that the files are read in order."""
        keys = picks << PLACE_BITS
        keys |= np.arange(len(keys), dtype=np.int32)
        keys.sort()
        bounds = [*np.searchsorted(keys, [segment.first << PLACE_BITS for segment in self._segments]), len(keys)]
        fetched = np.empty((len(keys), self.row_words), np.uint32)

        def sweep(share: range) -> None:
            for i in share:
                if bounds[i] < bounds[i + 1]:
                    segment = self._segments[i]
                    _gather(frozen(segment.rows()), segment.first, keys[bounds[i] : bounds[i + 1]], fetched)

        shares = [range(len(self._segments))[first::threads] for first in range(threads)]
        deque(map_in_order(sweep, shares, threads), maxlen=0)
        return fetched


def pack(strands: Sequences, name: str, first: int) -> list[Rows]:
    """Rows for `PackedPool.add`, of the strands from number `first` on in the file `name`."""
    words = _row_words(int(strands.lengths.max(initial=0)))
    size, packed = max(1, _SEGMENT_WORDS // words), []
    for start in range(0, len(strands), size):  # so that one long strand does not widen all the rows
        part = strands[start : start + size]
        packed.append(np.zeros((len(part), _row_words(int(part.lengths.max()))), np.uint32))
        if (bad := _pack(part.data, part.starts, part.lengths, packed[-1])) >= 0:
            letter = part[bad : bad + 1].to_strings()[0].lstrip("ACGTUacgtu")[0]
            raise InputError(
                f"{name}: record {first + start + bad + 1:,} holds {letter!r}; a pool has only A, C, G and T"
            )
    return packed


def unpack(rows: Rows) -> Sequences:
    letters = np.empty((len(rows), 4 * (rows.shape[1] - 1)), np.uint32)
    _unpack(rows, letters)
    return Sequences.from_matrix(letters.view(np.uint8), rows[:, 0])


def _row_words(length: int) -> int:
    return 1 + max(1, -(-length // 16))


@kernel
def _pack(data: Bytes, starts: Array, lengths: Array, rows: Rows) -> int:
    """The first row that holds a letter that is not a base, or -1."""
    for row in range(len(starts)):
        rows[row, 0], seen = lengths[row], 0
        for first in range(0, lengths[row], 16):
            word = 0
            for i in range(min(16, lengths[row] - first)):
                code = BASE_NUMBERS[data[np.uint64(starts[row] + first + i)]]
                word |= code << 2 * i
                seen |= code
            rows[row, 1 + first // 16] = word
        if seen & NO_BASE:
            return row
    return -1


@kernel
def _gather(rows: Rows, first: int, keys: Array, fetched: Rows) -> None:
    for key in keys:
        source, target = rows[(key >> PLACE_BITS) - first], fetched[key & (1 << PLACE_BITS) - 1]
        for i in range(len(source)):
            target[i] = source[i]


@kernel
def _unpack(rows: Rows, letters: Array) -> None:
    for row in range(len(rows)):
        for i in range(rows.shape[1] - 1):
            word = rows[row, i + 1]
            for quarter in range(4):
                letters[row, 4 * i + quarter] = _FOUR_LETTERS[word >> 8 * quarter & 255]
