"""A Parquet file whose row groups are encoded on any thread.

pyarrow writes one file on one thread. So it writes each row group as a file of its own, in memory, and the pages of
those are put end to end under one footer. Field numbers are those of parquet.thrift in Apache Parquet's specification.
"""

from typing import BinaryIO, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from fastdna.columns.text import holds_text
from fastdna.io.columnar.packed import is_packed
from fastdna.io.columnar.thrift import I64, LIST, STRUCT, Struct, Value, read_struct, write_struct

_MAGIC = b"PAR1"
_FILE_ROWS, _FILE_ROW_GROUPS = 3, 4  # in FileMetaData
_GROUP_COLUMNS, _GROUP_ROWS, _GROUP_OFFSETS, _GROUP_ORDINAL = 1, 3, (5,), 7  # in RowGroup
_CHUNK_METADATA, _CHUNK_OFFSETS = 3, (2, 4, 6)  # in ColumnChunk
_PAGE_OFFSETS = (9, 10, 11, 14)  # in ColumnMetaData


class EncodedRows(NamedTuple):
    """A whole Parquet file, taken apart."""

    pages: pa.Buffer
    footer: Struct


class ParquetWriter:
    def __init__(self, file: BinaryIO, schema: pa.Schema, compression: str | None) -> None:
        self._file, self._schema, self._compression = file, schema, compression
        self._footer = self.encode(None).footer  # a schema that Parquet cannot hold is refused before any work
        self._row_groups: list[bytes] = []
        self._rows, self._position = 0, file.write(_MAGIC)

    def encode(self, table: pa.Table | None) -> EncodedRows:
        """Any thread may call this."""
        with _open(sink := pa.BufferOutputStream(), self._schema, self._compression) as writer:
            if table is not None:
                writer.write_table(table)
        file = sink.getvalue()
        footer_end = len(file) - len(_MAGIC) - 4
        footer_start = footer_end - int.from_bytes(file[footer_end : footer_end + 4].to_pybytes(), "little")
        return EncodedRows(file[len(_MAGIC) : footer_start], read_struct(file[footer_start:footer_end].to_pybytes()))

    def append(self, rows: EncodedRows) -> None:
        distance = self._position - len(_MAGIC)
        for group in rows.footer[_FILE_ROW_GROUPS].content[1]:
            _move(group, _GROUP_OFFSETS, distance)
            group.pop(_GROUP_ORDINAL, None)  # only encryption needs it
            for chunk in group[_GROUP_COLUMNS].content[1]:
                _move(chunk, _CHUNK_OFFSETS, distance)
                _move(chunk[_CHUNK_METADATA].content, _PAGE_OFFSETS, distance)
            self._rows += group[_GROUP_ROWS].content
            self._row_groups.append(write_struct(group))
        self._file.write(rows.pages)
        self._position += len(rows.pages)

    def close(self) -> None:
        """Call it only if all went well: without a footer, no program takes the file for whole."""
        totals = {_FILE_ROWS: Value(I64, self._rows), _FILE_ROW_GROUPS: Value(LIST, (STRUCT, self._row_groups))}
        footer = write_struct(self._footer | totals)
        self._file.write(footer + len(footer).to_bytes(4, "little") + _MAGIC)


def _move(struct: Struct, offsets: tuple[int, ...], distance: int) -> None:
    for number in offsets:
        if number in struct and struct[number].content > 0:  # 0 stands for none
            struct[number] = Value(I64, struct[number].content + distance)


def _open(sink: pa.NativeFile, schema: pa.Schema, compression: str | None) -> pq.ParquetWriter:
    # Strands, names and messages hardly repeat, and their minimum and maximum tell nothing.
    few_valued = [field.name for field in schema if pa.types.is_dictionary(field.type)]
    summarised = [field.name for field in schema if not holds_text(field.type) or field.name in few_valued]
    # Beside packed bases, addresses and lengths would be a fifth of the file. Their differences take almost nothing.
    counted = [field.name for field in schema if pa.types.is_integer(field.type)] if is_packed(schema) else []
    return pq.ParquetWriter(
        sink,
        schema,
        compression=compression or "none",
        use_dictionary=[name for name in few_valued if name != "sequence"],
        write_statistics=[name for name in summarised if name != "sequence"],
        column_encoding=dict.fromkeys(counted, "DELTA_BINARY_PACKED") or None,
        write_page_checksum=True,
        write_page_index=False,  # it holds offsets outside the footer
    )
