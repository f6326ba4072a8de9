"""A table as a folder of Parquet files, with a level of `key=value` folders for each partition column.

pyarrow's own writer keeps an open file and a buffer for each partition, so no one setting bounds its memory.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from fastdna.columns.buffers import numbers
from fastdna.errors import UsageError
from fastdna.io.partitions import can_name_folders, folder_name, types_as_metadata
from fastdna.io.remote.storage import Location
from fastdna.io.writer import open_table
from fastdna.kernels.threads import map_in_order

_MAX_FILE_BYTES = 128 << 20
_BATCH_BYTES = 2000  # what each column of a small batch costs beside its values

Partition = tuple[str, ...]
"""The names of its folders."""


class PartitionWriter:
    """Rows wait in memory. Once they exceed `held_bytes`, those of the largest partition become its next file.

    The files of a partition sort by name into the order of their rows, also among writers with different numbers.
    """

    def __init__(
        self, folder: Location, schema: pa.Schema, keys: Sequence[str], held_bytes: int, threads: int, number: int = 0
    ) -> None:
        check_partition_columns(schema, keys)
        self.folder, self.schema, self.keys, self.rows = folder, schema, tuple(keys), 0
        self._held_bytes, self._threads, self._number = held_bytes, threads, number
        self._stored = [index for index, name in enumerate(schema.names) if name not in keys]
        metadata = (schema.metadata or {}) | types_as_metadata(map(schema.field, keys))
        self._stored_schema = pa.schema(map(schema.field, self._stored), metadata)
        self._held: dict[Partition, list[pa.RecordBatch]] = {}
        self._sizes, self._files = Counter[Partition](), Counter[Partition]()

    def prepare(self, batch: pa.RecordBatch) -> dict[Partition, pa.RecordBatch]:
        """Sort the rows into their partitions. Any thread may do this."""
        stored = pa.RecordBatch.from_arrays([batch.column(index) for index in self._stored], schema=self._stored_schema)
        keys = [batch[key] for key in self.keys]
        groups = np.zeros(len(batch), np.int64)
        for column in keys:
            values = column.dictionary_decode() if pa.types.is_dictionary(column.type) else column
            encoded = values.dictionary_encode(null_encoding="encode")
            if len(encoded.dictionary) > 1:
                groups = np.unique(
                    groups * len(encoded.dictionary) + np.from_dlpack(encoded.indices), return_inverse=True
                )[1]
        order = np.argsort(groups, kind="stable")
        parts = np.split(order, 1 + np.flatnonzero(np.diff(groups[order]))) if len(batch) else []
        # `take` copies the rows, so that a partition which waits holds on to no memory but its own.
        return {
            tuple(folder_name(key, column[rows[0]]) for key, column in zip(self.keys, keys, strict=True)): stored.take(
                numbers(rows)
            )
            for rows in parts
        }

    def write(self, prepared: dict[Partition, pa.RecordBatch]) -> None:
        for partition, batch in prepared.items():
            self._held.setdefault(partition, []).append(batch)
            self._sizes[partition] += batch.get_total_buffer_size() + _BATCH_BYTES * batch.num_columns
            self.rows += len(batch)
            if self._sizes[partition] >= _MAX_FILE_BYTES:
                self._write_file(partition)
        while self._sizes.total() > self._held_bytes:
            self._write_file(self._sizes.most_common(1)[0][0])

    def flush(self) -> None:
        for partition in list(self._held):
            self._write_file(partition)

    def finish(self) -> None:
        """A dataset with no rows gets one empty file, which tells its columns."""
        self.flush()
        if not self.rows:
            with open_table(self.folder / "part-000000-000000.parquet", self.schema):
                pass

    def _write_file(self, partition: Partition) -> None:
        folder = self.folder
        for name in partition:
            folder = folder / name
        folder.mkdir(parents=True, exist_ok=True)
        path = folder / f"part-{self._number:06}-{self._files[partition]:06}.parquet"
        with open_table(path, self._stored_schema, force=True) as table:
            for rows in map_in_order(table.prepare, self._held.pop(partition), self._threads):
                table.write(rows)
        self._files[partition] += 1
        del self._sizes[partition]


def check_partition_columns(schema: pa.Schema, keys: Sequence[str]) -> None:
    for key in keys:
        if schema.names.count(key) != 1 or keys.count(key) != 1:
            raise UsageError(
                f"--partition-by takes each of the output's columns {schema.names} at most once, not {key!r}"
            )
        if not can_name_folders(kind := schema.field(key).type):
            raise UsageError(
                f"--partition-by takes columns of text, integers, dates or booleans, but {key!r} holds {kind}"
            )
        if not key or key[0] in "._" or set(key) & set("/\\=%\0"):
            raise UsageError(f"--partition-by: other programs would not find folders named after the column {key!r}")
    if len(keys) == len(schema):
        raise UsageError("--partition-by must leave at least one column for the files")
