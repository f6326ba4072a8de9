"""Tables written in the format that their name asks for."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, BinaryIO, TypeAlias

import pyarrow as pa

from fastdna.columns.text import to_array
from fastdna.errors import FastDNAError, UsageError
from fastdna.io.atomic import PathLike, atomic_output, is_stream
from fastdna.io.columnar.xlsx_writer import require_openpyxl, write_workbook
from fastdna.io.compression import CODECS, Codec
from fastdna.io.remote.urls import shown
from fastdna.io.text.formatters import format_records, format_rows
from fastdna.kernels.sequences import Sequences

FORMATS = ("parquet", "arrow", "fasta", "fastq", "csv", "tsv", "txt", "xlsx")
ARROW_STREAM = "arrow-stream"
"""Arrow's format for pipes, which a reader can take batch by batch. No file name implies it."""
_ALIASES = {"fa": "fasta", "fq": "fastq", "text": "txt"}
_COLUMNAR_CODECS = {"parquet": ("snappy", "gzip", "brotli", "lz4", "zstd"), "arrow": ("lz4", "zstd")}
_DELIMITERS = {"csv": b",", "tsv": b"\t"}
_ROW_GROUP_BYTES = 8 << 20  # a reader's unit of work; a batch that is prepared alone needs only a quarter
_UNFINISHED_MESSAGE = b"\xff\xff\xff\xff\x08\0\0\0"  # in an Arrow stream, the start of a message of 8 bytes
_SLICE_BYTES = 4 << 20  # of a batch, checked and formatted at a time


@dataclass(frozen=True)
class FormattedRows:
    """Rows that are already in their table's format."""

    content: Any
    """Their text, or their Parquet row group."""
    count: int

    def __len__(self) -> int:
        return self.count


Rows: TypeAlias = pa.RecordBatch | FormattedRows
Write = Callable[[Any], None]
"""Takes a record batch, or for text and Parquet any `Rows`."""


@dataclass
class TableWriter:
    schema: pa.Schema
    format: str
    _write: Write
    rows: int = 0
    """Written so far."""
    _prepare: Callable[[pa.RecordBatch], Rows] | None = None

    def prepare(self, batch: pa.RecordBatch) -> Rows:
        """Do the part of `write` that any thread may do, in any order."""
        return self._prepare(self._fitted(batch)) if self._prepare else batch

    def text_of(self, row: pa.RecordBatch) -> bytes | None:
        """The text that `write` would make of one row, wherever it stood. None if the format has no such thing."""
        if self.format in _DELIMITERS:
            return format_rows(self._fitted(row).columns, _DELIMITERS[self.format]).tobytes()
        is_numbered = self.format != "txt" and "name" not in self.schema.names
        if self.format in (*_COLUMNAR_CODECS, "xlsx") or is_numbered:
            return None
        return next(format_records(self._fitted(row), self.format, 0)).tobytes()

    def write(self, rows: Rows) -> None:
        """Add rows. They may be kept for a while, so leave their memory as it is."""
        rows = rows if isinstance(rows, FormattedRows) else self._fitted(rows)
        if len(rows):
            self._write(rows)
            self.rows += len(rows)

    def _fitted(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        if batch.schema.names != self.schema.names:
            raise FastDNAError(f"cannot add the columns {batch.schema.names} to a table of {self.schema.names}")
        return batch if not len(batch) or batch.schema.equals(self.schema) else batch.cast(self.schema)


def output_format(path: PathLike, format: str | None = None) -> str:
    """One of FORMATS: `format` if given, else from the name. A stream whose name does not tell gets FASTA."""
    stem, codec = _split_codec(path)
    name = (format or os.path.splitext(stem)[1]).lower().lstrip(".")
    name = _ALIASES.get(name, name)
    if name == "zip" and not codec:
        return output_format(_zip_member(path))
    if name not in FORMATS and format is None and is_stream(path):
        name = "fasta"
    if name not in FORMATS:
        raise UsageError(
            f"{f'unknown format {format!r}' if format else f'cannot tell the format of {path} from its name'}; "
            "use .parquet, .arrow, .fasta (.fa), .fastq (.fq), .xlsx, .csv, .tsv or .txt; "
            "a text format may be followed by .gz, .bz2, .xz, .zst or .zip"
        )
    if name == "xlsx":
        require_openpyxl()
    if codec and name in (*_COLUMNAR_CODECS, "xlsx"):
        raise UsageError(f"{path}: {name.title()} is compressed from within; leave out {codec.suffix}")
    return name


@contextmanager
def open_table(
    path: PathLike, schema: pa.Schema, *, force: bool = False, compression: str | None = None, format: str | None = None
) -> Iterator[TableWriter]:
    """A writer whose output appears only when the block ends well.

    `compression` is the codec inside Parquet or Arrow. Text is compressed as its name says.
    """
    format = format if format == ARROW_STREAM else output_format(path, format)
    compression = None if compression is None or compression.lower() == "none" else compression.lower()
    _check_settings(format, schema, compression)
    with atomic_output(path, force) as output, _zipped(output, path) as file:
        if format == "parquet":
            with _write_parquet(file, schema, compression) as table:
                yield table
            return
        if format == "arrow":
            opened = _write_arrow(file, schema, compression)
        elif format == ARROW_STREAM:
            opened = _write_arrow_stream(file, schema)
        elif format == "xlsx":
            opened = write_workbook(file, schema)
        else:
            opened = _write_text(file, format, schema, _split_codec(path)[1])
        with opened as write:
            yield TableWriter(schema, format, write)


def _zip_member(path: PathLike) -> str:
    """The one file in order.txt.zip is order.txt, and the one in order.zip is order.csv."""
    name = os.path.splitext(os.path.basename(shown(path)))[0]
    suffix = os.path.splitext(name)[1].lower().lstrip(".")
    return name if _ALIASES.get(suffix, suffix) in FORMATS else f"{name}.csv"


@contextmanager
def _zipped(file: BinaryIO, path: PathLike) -> Iterator[Any]:
    if not shown(path).lower().endswith(".zip"):
        yield file
        return
    import zipfile

    member = zipfile.ZipInfo(_zip_member(path).encode(errors="replace").decode())
    member.compress_type, member.external_attr = zipfile.ZIP_DEFLATED, 0o644 << 16
    # Not every upload page reads ZIP64, so the file goes without it, and its size is limited.
    with zipfile.ZipFile(file, "w") as archive, archive.open(member, "w") as inner:
        yield inner
        try:
            inner.close()
        except RuntimeError:
            raise FastDNAError(f"cannot write {shown(path)}: over 2 GB, use .gz or .zst in place of .zip") from None


def _split_codec(path: PathLike) -> tuple[str, Codec | None]:
    stem, suffix = os.path.splitext(name := shown(path))
    codec = next((codec for codec in CODECS if codec.suffix == suffix.lower()), None)
    return (stem if codec else name), codec


def _check_settings(format: str, schema: pa.Schema, compression: str | None) -> None:
    if compression and format not in _COLUMNAR_CODECS:
        raise UsageError(f"compression {compression!r} is for Parquet and Arrow; end a text file's name in .gz or .zst")
    if compression and compression not in _COLUMNAR_CODECS[format]:
        choices = ", ".join(_COLUMNAR_CODECS[format])
        raise UsageError(f"compression for {format.title()} must be none, {choices}, not {compression!r}")
    if format in ("fasta", "fastq", "txt") and "sequence" not in schema.names:
        raise UsageError(f"{format.upper()} holds only sequences; write this table as .parquet, .arrow, .csv or .tsv")
    if format in ("csv", "tsv", "xlsx") and (
        nested := [field.name for field in schema if pa.types.is_nested(field.type)]
    ):
        raise FastDNAError(f"{format.upper()} cannot hold the nested column {nested[0]!r}; write .parquet or .arrow")


@contextmanager
def _write_text(file: BinaryIO, format: str, schema: pa.Schema, codec: Codec | None) -> Iterator[Write]:
    compressor = codec.load().compressor() if codec else None
    delimiter = _DELIMITERS.get(format)
    written = 0

    def emit(text: Any) -> None:
        file.write(compressor.compress(text) if compressor else text)

    def write(batch: Rows) -> None:
        nonlocal written
        if isinstance(batch, FormattedRows):
            emit(batch.content)
            written += len(batch)
            return
        rows = max(1, _SLICE_BYTES * len(batch) // max(batch.nbytes, 1))
        for first in range(0, len(batch), rows):
            part = batch[first : first + rows]
            for text in [format_rows(part.columns, delimiter)] if delimiter else format_records(part, format, written):
                emit(text)
            written += len(part)

    if delimiter:
        emit(format_rows([_one_string(name) for name in schema.names], delimiter))
    yield write
    if compressor:
        file.write(compressor.flush())


def _one_string(text: str) -> pa.Array:
    return to_array(Sequences.from_strings([text]))  # pa.array would import pandas, where it is installed


class _Sink:
    """A file that can be cut off, so that closing a writer after a failure adds no footer that makes it look whole."""

    closed = False

    def __init__(self, file: BinaryIO) -> None:
        self.file: BinaryIO | None = file

    def write(self, data: Any) -> None:
        if self.file:
            self.file.write(data)


@contextmanager
def _write_arrow(file: BinaryIO, schema: pa.Schema, compression: str | None) -> Iterator[Write]:
    # An Arrow file has room for one dictionary per column, and each batch may bring its own.
    fields = [f.with_type(f.type.value_type) if pa.types.is_dictionary(f.type) else f for f in schema]
    stored, sink = pa.schema(fields, schema.metadata), _Sink(file)
    options = pa.ipc.IpcWriteOptions(compression=compression, use_threads=False)
    writer = pa.ipc.new_file(pa.PythonFile(sink, mode="w"), stored, options=options)
    try:
        yield lambda batch: writer.write_batch(batch if stored.equals(schema) else batch.cast(stored))
        writer.close()
    except BaseException:
        sink.file = None
        with suppress(pa.ArrowException, OSError):
            writer.close()
        raise


@contextmanager
def _write_arrow_stream(file: BinaryIO, schema: pa.Schema) -> Iterator[Write]:
    sink = _Sink(file)
    writer = pa.ipc.new_stream(pa.PythonFile(sink, mode="w"), schema)

    def write(batch: pa.RecordBatch) -> None:
        writer.write_batch(batch)
        file.flush()

    try:
        yield write
    except BaseException as error:
        sink.file = None
        if isinstance(error, Exception):  # a reader would take the rows so far for the whole stream
            with suppress(FastDNAError, OSError):
                file.write(_UNFINISHED_MESSAGE)
                file.flush()
        raise
    finally:
        writer.close()


@contextmanager
def _write_parquet(file: BinaryIO, schema: pa.Schema, compression: str | None) -> Iterator[TableWriter]:
    from fastdna.io.columnar.parquet_writer import ParquetWriter

    writer = ParquetWriter(file, schema, compression)
    held: list[pa.RecordBatch] = []
    held_bytes = 0

    def prepare(batch: pa.RecordBatch) -> Rows:
        if 4 * batch.get_total_buffer_size() < _ROW_GROUP_BYTES:
            return batch
        return FormattedRows(writer.encode(pa.Table.from_batches([batch])), len(batch))

    def flush() -> None:
        nonlocal held_bytes
        if held:
            writer.append(writer.encode(pa.Table.from_batches(held)))
        held.clear()
        held_bytes = 0

    def write(rows: Rows) -> None:
        nonlocal held_bytes
        if isinstance(rows, FormattedRows):
            flush()
            writer.append(rows.content)
            return
        held.append(rows)
        held_bytes += rows.get_total_buffer_size()
        if held_bytes >= _ROW_GROUP_BYTES:
            flush()

    yield TableWriter(schema, "parquet", write, _prepare=prepare)
    flush()
    writer.close()
