"""How large a unit of Parquet or Arrow would be once decompressed. pyarrow allocates that without asking."""

import io
import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from fastdna.io.remote.storage import read_at
from fastdna.io.source import MalformedInputError

MAX_UNIT_BYTES = 256 << 20
_MAX_COMPRESSION_RATIO = 32  # reads shrink about fourfold
_ZSTD_MAGIC, _LZ4_MAGIC = 0xFD2FB528, 0x184D2204
_BYTE, _DOUBLE, _BINARY, _STRUCT = 3, 7, 8, 12  # types of Thrift's compact protocol; those between are varints
_EXPANDED_SIZE, _STORED_SIZE = 2, 3  # fields of parquet.thrift's PageHeader


def check_pages(file: Any, group: Any) -> None:
    """Refuse a Parquet row group with a page over the limit."""
    if group.total_byte_size <= MAX_UNIT_BYTES:
        return  # without touching `group.column`, in which pyarrow aborts the process if the footer is corrupt
    for column in map(group.column, range(group.num_columns)):
        if column.total_uncompressed_size <= MAX_UNIT_BYTES:
            continue
        at = min(column.data_page_offset, column.dictionary_page_offset or column.data_page_offset)
        end = at + column.total_compressed_size
        while at < end:
            header = io.BytesIO(read_at(file, at, 1 << 14))
            fields = dict(_integer_fields(header))
            if fields.get(_EXPANDED_SIZE, 0) > MAX_UNIT_BYTES:
                raise _too_large("a Parquet page")
            if _STORED_SIZE not in fields:  # pyarrow will say what is wrong
                break
            at += header.tell() + fields[_STORED_SIZE]


def check_message(body: bytes) -> bytes:
    """Refuse the body of an Arrow batch that is over the limit only by virtue of extreme compression.

    Each compressed buffer starts on a multiple of 8, with its full size and then a frame's magic number.
    """
    words = np.frombuffer(body, "<u4", len(body) // 8 * 2).reshape(-1, 2)
    starts = np.flatnonzero((words[1:, 0] == _ZSTD_MAGIC) | (words[1:, 0] == _LZ4_MAGIC))
    sizes = words[starts].view("<u8")
    if sizes[sizes < 1 << 40].sum() > max(MAX_UNIT_BYTES, _MAX_COMPRESSION_RATIO * len(body)):
        raise _too_large("an Arrow batch")
    return body


def _integer_fields(header: io.BytesIO) -> Iterator[tuple[int, int]]:
    """The number and magnitude of each integer at the top level of a Thrift structure."""
    field = depth = 0
    while depth >= 0 and (tag := header.read(1)):
        step, kind = divmod(tag[0], 16)
        if kind and not step:
            return  # a field's number in full, which no page header needs
        field += 0 if depth else step
        depth += (kind == _STRUCT) - (kind == 0)
        if _BYTE < kind < _DOUBLE:
            value = _varint(header) >> 1
            if not depth:
                yield field, value
        elif kind in (_BYTE, _DOUBLE, _BINARY):
            header.seek(_varint(header) if kind == _BINARY else 1 if kind == _BYTE else 8, os.SEEK_CUR)


def _varint(header: io.BytesIO) -> int:
    value = 0
    for shift in range(0, 56, 7):
        byte = int.from_bytes(header.read(1))
        value |= (byte & 127) << shift
        if byte < 128:
            break
    return value


def _too_large(unit: str) -> MalformedInputError:
    return MalformedInputError(f"it is in {unit} that decompresses to more than the limit of {MAX_UNIT_BYTES >> 20} MB")
