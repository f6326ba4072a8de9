"""A pool's names, and its records as text. In every text format they differ only in an oligo and a number."""

from typing import NamedTuple

import numpy as np

from fastdna.kernels.intrinsics import (
    LINE_BYTES,
    load_line_clipped,
    load_u32,
    prefetch_to_write,
    store_clipped,
    store_u32,
)
from fastdna.kernels.jit import Array, Bytes, frozen, kernel, step

_ROWS_AHEAD = 32
_FOUR_DIGITS = frozen((np.arange(10_000)[:, None] // [1000, 100, 10, 1] % 10).astype(np.uint8).view("<u4").reshape(-1))


class RecordTemplate(NamedTuple):
    """One record, whose name, if it has one, ends in zeros where its number goes."""

    text: Bytes
    """The record and then a line of padding, so that wide loads stay inside it."""
    oligo_start: int
    name_end: int
    """0 if there is no name."""

    @classmethod
    def of(cls, record: bytes, oligo: bytes, name: bytes) -> "RecordTemplate":
        name_end = record.index(name) + len(name) if name in record else 0
        return cls(frozen(np.frombuffer(record + bytes(LINE_BYTES), np.uint8)), record.index(oligo), name_end)

    @property
    def width(self) -> int:
        return len(self.text) - LINE_BYTES

    def fill(self, numbers: Array, oligo_length: int, memory: Bytes) -> Bytes:
        """That memory as a matrix with a record in each row, whose oligo has yet to be written."""
        records = memory.reshape(len(numbers), self.width)
        _fill(self, oligo_length, frozen(numbers, np.int64), _FOUR_DIGITS, records)
        return records


@step
def _copy(source: Bytes, start: int, count: int, records: Bytes, at: int) -> None:
    for i in range(0, count, LINE_BYTES):  # what follows overwrites the excess
        store_clipped(records, at + i, load_line_clipped(source, start + i))


@kernel
def _fill(template: RecordTemplate, length: int, numbers: Array, four_digits: Array, records: Bytes) -> None:
    text, start, name_end = template
    width = records.shape[1]
    for row in range(len(records)):
        prefetch_to_write(records, (row + _ROWS_AHEAD) * width)
        _copy(text, 0, start, records, row * width)
        _copy(text, start + length, width - start - length, records, row * width + start + length)
        # Add the number to the zeros, four digits at a time. A leading zero leaves what it falls on as it is.
        number, at = np.uint64(numbers[row] if name_end else 0), name_end - 4
        while number:
            store_u32(records, row * width + at, load_u32(text, at) + four_digits[number % np.uint64(10_000)])
            number, at = number // np.uint64(10_000), at - 4
