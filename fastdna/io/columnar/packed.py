"""Sequences at 2 bits per base, in the columns `packed_sequence` and `length` of a Parquet or Arrow table.

A, C, G and T are 0, 1, 2 and 3. The first base is in the two highest bits of the first byte, and zeros fill the last
byte. The columns need no metadata, so a table that another program has filtered and rewritten still reads.
"""

import numpy as np
import pyarrow as pa

from fastdna.columns.text import holds_text, to_array, to_sequences
from fastdna.io.source import MAX_RECORD_BYTES, MalformedInputError, record_too_long
from fastdna.kernels.intrinsics import load_u32, store_u32
from fastdna.kernels.jit import Array, Bytes, frozen, kernel
from fastdna.kernels.sequences import Sequences

PACKED, LENGTH = "packed_sequence", "length"
BASES_PER_BYTE = 4
_LETTERS = frozen(
    np.frombuffer(b"ACGT", np.uint8)[np.arange(256)[:, None] >> np.array([6, 4, 2, 0]) & 3].view("<u4").reshape(256)
)
"""The four letters of each byte."""


def packed_fields(length: int) -> dict[str, pa.DataType]:
    return {PACKED: pa.binary(-(-length // BASES_PER_BYTE)), LENGTH: pa.int32()}


def is_packed(schema: pa.Schema) -> bool:
    names = schema.names
    if "sequence" in names or names.count(PACKED) != 1 or names.count(LENGTH) != 1:
        return False
    return holds_text(schema.field(PACKED).type) and pa.types.is_integer(schema.field(LENGTH).type)


def pack(letters: Bytes) -> pa.Array:
    """The `packed_sequence` column for a matrix of upper-case A, C, G and T."""
    packed = np.empty((len(letters), -(-letters.shape[1] // BASES_PER_BYTE)), np.uint8)
    _pack(frozen(letters), packed)
    return pa.Array.from_buffers(pa.binary(packed.shape[1]), len(packed), [None, pa.py_buffer(packed.reshape(-1))])


def unpacked_schema(schema: pa.Schema) -> pa.Schema:
    others = [field for field in schema if field.name not in (PACKED, LENGTH)]
    return pa.schema([pa.field("sequence", pa.string()), *others], schema.metadata)


def unpack(batch: pa.RecordBatch) -> pa.RecordBatch:
    """The batch with a `sequence` of letters in place of its two packed columns. A null becomes an empty sequence."""
    packed, column = to_sequences(batch[PACKED]), batch[LENGTH]
    lengths = (column.fill_null(0) if column.null_count else column).to_numpy().astype(np.int64)
    if batch[PACKED].null_count:
        lengths *= batch[PACKED].is_valid().to_numpy(zero_copy_only=False)
    if len(wrong := np.flatnonzero((lengths < 0) | ((lengths + 3) // BASES_PER_BYTE != packed.lengths))):
        size, length = packed.lengths[wrong[0]], lengths[wrong[0]]
        raise MalformedInputError(f"at or after it, a {PACKED} of {size} bytes cannot hold its {LENGTH} of {length}")
    if lengths.max(initial=0) > MAX_RECORD_BYTES:
        raise record_too_long()
    packed.check()
    letters = np.empty(lengths.sum() + BASES_PER_BYTE, np.uint8)
    _unpack(packed.data, packed.starts, frozen(lengths), _LETTERS, letters)
    sequences = to_array(Sequences(letters, np.cumsum(lengths) - lengths, lengths))
    others = batch.drop_columns([PACKED, LENGTH])
    return others.add_column(0, "sequence", sequences).replace_schema_metadata(batch.schema.metadata)


@kernel
def _pack(letters: Bytes, packed: Bytes) -> None:
    length = letters.shape[1]
    for row in range(len(letters)):
        source, target = letters[row], packed[row]
        for i in range(length // BASES_PER_BYTE):
            four = load_u32(source, BASES_PER_BYTE * i)
            values = np.uint32((four >> 1 ^ four >> 2) & 0x03030303)  # this takes ASCII A, C, G and T to 0 to 3
            target[i] = np.uint32(values * 0x40100401) >> 24  # the product's top byte gathers them, first one highest
        if length % BASES_PER_BYTE:
            last = 0
            for i in range(length - length % BASES_PER_BYTE, length):
                last |= ((source[i] >> 1 ^ source[i] >> 2) & 3) << (6 - 2 * (i % BASES_PER_BYTE))
            target[-1] = last


@kernel
def _unpack(data: Bytes, starts: Array, lengths: Array, table: Array, letters: Bytes) -> None:
    at = 0
    for row in range(len(starts)):
        source = data[starts[row] :]
        for i in range((lengths[row] + 3) >> 2):  # the next row overwrites the excess
            store_u32(letters, at + BASES_PER_BYTE * i, table[source[i]])
        at += lengths[row]
