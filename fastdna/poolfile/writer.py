"""A pool as a table: the columns of its own files, and those of the files that vendors take."""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from fastdna.columns.text import to_array
from fastdna.errors import UsageError
from fastdna.io.atomic import PathLike
from fastdna.io.buffers import BufferPool
from fastdna.io.columnar.packed import LENGTH, PACKED, pack, packed_fields
from fastdna.io.writer import FormattedRows, Rows, TableWriter, open_table, output_format
from fastdna.kernels.jit import Array, Bytes
from fastdna.kernels.sequences import Sequences
from fastdna.pool.manifest import Manifest
from fastdna.poolfile.description import describe_pool
from fastdna.poolfile.records import RecordTemplate
from fastdna.poolfile.vendors import get_vendor

METADATA_KEY = b"fastdna"
ROLES = ("data", "parity", "manifest")
ROLE_TYPE = pa.dictionary(pa.int8(), pa.string())


@dataclass(frozen=True)
class PoolFileOptions:
    """How a pool file is written."""

    format: str
    vendor: str | None = None
    compression: str | None = None
    settings: dict[str, Any] | None = None
    """The arguments of `encode`, for the metadata."""
    packed: bool = False
    """Whether a Parquet or Arrow file holds 2 bits per base."""

    @classmethod
    def for_path(
        cls,
        path: PathLike,
        format: str | None,
        vendor: str | None,
        compression: str | None,
        settings: Any = None,
        packed: bool = False,
    ) -> "PoolFileOptions":
        format = output_format(path, format or ("csv" if vendor and path == "-" else None))
        if vendor is not None:
            format = "tsv" if get_vendor(vendor).wants_zip and format == "txt" else format
            if format not in ("csv", "tsv", "xlsx"):
                raise UsageError(f"--vendor {vendor} writes a .csv, .tsv or .xlsx file, not {format}")
        if packed and format not in ("parquet", "arrow"):
            raise UsageError(f"--packed writes a .parquet or .arrow file, not {format}")
        return cls(format, vendor, compression, settings, packed)


class BlankRows(NamedTuple):
    """Rows of a pool file that lack only their letters."""

    oligos: Bytes
    """Where the letters go. In a text format, this is a view into the records."""
    finish: Callable[[], Rows]


@dataclass(frozen=True)
class PoolWriter:
    """Call it with a matrix of oligos and their addresses. A manifest strand's address follows those of the blocks.

    Threads can share the work: any of them may fill in `blank_rows`, and one gives those to `table.write` in order.
    """

    table: TableWriter
    manifest: Manifest
    contents: Sequence[str]
    """What each column holds."""
    tube: str
    buffers: BufferPool = field(default_factory=BufferPool)
    _templates: dict[int, RecordTemplate | None] = field(default_factory=dict, init=False)
    """By the oligos' length."""

    def __call__(self, oligos: Bytes, addresses: Array) -> None:
        blank = self.blank_rows(addresses, oligos.shape[1])
        blank.oligos[:] = oligos
        self.table.write(blank.finish())

    def for_pool(self, manifest: Manifest) -> "PoolWriter":
        """A writer of another pool of the same library into the same file."""
        return replace(self, manifest=manifest)

    def blank_rows(self, addresses: Array, length: int) -> BlankRows:
        if length not in self._templates:
            oligo = b"A" * length
            record = self.table.text_of(self._batch(np.frombuffer(oligo, np.uint8)[None], np.zeros(1, np.int64)))
            self._templates[length] = RecordTemplate.of(record, oligo, _first_name(self.manifest)) if record else None
        if (template := self._templates[length]) is None:
            oligos = self.buffers.take(len(addresses) * length).reshape(len(addresses), length)
            return BlankRows(oligos, lambda: self.table.prepare(self._batch(oligos, addresses)))
        records = template.fill(addresses, length, self.buffers.take(len(addresses) * template.width))
        start = template.oligo_start
        return BlankRows(records[:, start : start + length], lambda: FormattedRows(records.reshape(-1), len(records)))

    def _batch(self, oligos: Bytes, addresses: Array) -> pa.RecordBatch:
        manifest, rows = self.manifest, len(oligos)
        columns: dict[str, Callable[[], pa.Array]] = {
            "sequence": lambda: to_array(oligos),
            PACKED: lambda: pack(oligos),
            LENGTH: lambda: integer_column(np.full(rows, oligos.shape[1], np.int32)),
            "address": lambda: integer_column(addresses),
            "role": lambda: role_column(manifest, addresses),
            "name": lambda: name_column(manifest, addresses),
            "pool": lambda: to_array(_repeated(manifest.name, rows)),
            "tube": lambda: to_array(_repeated(self.tube, rows)),  # IDT puts the rows that share this into one tube
            "copies": lambda: integer_column(np.ones(rows, np.int32)),
        }
        return pa.RecordBatch.from_arrays([columns[content]() for content in self.contents], schema=self.table.schema)


@contextmanager
def open_pool(
    path: PathLike, manifest: Manifest, options: PoolFileOptions, force: bool, tube: str = ""
) -> Iterator[PoolWriter]:
    """`tube` tells sub-pools apart, where the vendor's form names the tube and not the oligo."""
    library = manifest.library and manifest.library.library_name
    schema, contents = _columns(manifest, options)
    tube = (f"library_{library}" if library else f"pool_{manifest.name}") + tube
    with open_table(path, schema, force=force, compression=options.compression, format=options.format) as writer:
        yield PoolWriter(writer, manifest, contents, tube)


def collect_pool(batches: list[pa.RecordBatch], manifest: Manifest, options: PoolFileOptions) -> PoolWriter:
    """A writer that appends to `batches` what a Parquet or Arrow file would hold."""
    schema, contents = _columns(manifest, options)
    return PoolWriter(TableWriter(schema, options.format, batches.append), manifest, contents, "")


def _columns(manifest: Manifest, options: PoolFileOptions) -> tuple[pa.Schema, list[str]]:
    """The schema of a pool file, and what each of its columns holds."""
    library = manifest.library and manifest.library.library_name
    if options.format in ("parquet", "arrow"):
        pool = describe_pool(manifest)
        metadata = {"pool": pool, "settings": options.settings, **({"library": library} if library else {})}
        bases = packed_fields(pool["length"]) if options.packed else {"sequence": pa.string()}
        fields = {**bases, "address": pa.int64(), "role": ROLE_TYPE, **({"pool": pa.string()} if library else {})}
        schema, contents = pa.schema(fields, {METADATA_KEY: json.dumps(metadata)}), list(fields)
    else:
        names = ["sequence"] if options.format == "txt" else ["name", "sequence"]
        columns = get_vendor(options.vendor).columns if options.vendor else {name: name for name in names}
        schema = pa.schema({name: pa.int32() if held == "copies" else pa.string() for name, held in columns.items()})
        contents = list(columns.values())
    return schema, contents


def integer_column(values: Array) -> pa.Array:
    """Unlike `pa.array`, this does not import pandas."""
    values = np.ascontiguousarray(values)
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, pa.py_buffer(values)])


def roles_of(manifest: Manifest, addresses: Array) -> Array:
    """Places in ROLES."""
    layout = manifest.layout
    roles = (addresses - addresses // layout.block_rows * layout.block_rows >= layout.k).astype(np.int8)
    roles[addresses >= layout.addresses] = ROLES.index("manifest")
    return roles


def role_column(manifest: Manifest, addresses: Array) -> pa.Array:
    roles = integer_column(roles_of(manifest, addresses))
    return pa.DictionaryArray.from_arrays(roles, to_array(Sequences.from_strings(ROLES)), safe=False)


def name_column(manifest: Manifest, addresses: Array) -> pa.Array:
    """Such as p1a2b3c4d_0042: unique, in address order, and no formula, number or date to a spreadsheet."""
    name = _first_name(manifest)
    memory = np.empty(len(addresses) * len(name), np.uint8)
    return to_array(RecordTemplate.of(name, b"", name).fill(addresses, 0, memory))


def _first_name(manifest: Manifest) -> bytes:
    return f"p{manifest.name}_{0:0{len(str(manifest.strands - 1))}}".encode()


def _repeated(text: str, rows: int) -> Bytes:
    return np.tile(np.frombuffer(text.encode(), np.uint8), (rows, 1))
