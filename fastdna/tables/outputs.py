"""Where the coded rows go: into one table or a folder of Parquet files, from this process or from a cluster's tasks."""

import os
import secrets
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import pyarrow as pa

from fastdna.io.atomic import PathLike
from fastdna.io.columnar.row_stream import RowStream
from fastdna.io.partition_writer import PartitionWriter
from fastdna.io.reader import ReadOptions
from fastdna.io.remote.storage import Location
from fastdna.io.shards import split_source
from fastdna.io.source import Source
from fastdna.io.writer import ARROW_STREAM, TableWriter, open_table
from fastdna.runtime.executor import Executor, Resources
from fastdna.tables.coding import Counts, FileCoder, code_rows

SHARD_BYTES = 64 << 20
"""Of the input, for one task of a cluster."""
_MAX_HELD_BYTES = 256 << 20  # the rows that wait for their partition's next file


@dataclass(frozen=True)
class Destination:
    path: PathLike
    force: bool
    format: str
    partition_by: tuple[str, ...] | None
    """None for one table. Otherwise the output is a folder, with a level of `key=value` folders for each column."""


@dataclass(frozen=True)
class Shard:
    """Part of the input, and where its task writes."""

    file: Source
    number: int
    stream: Callable[..., RowStream]
    """Opens some sources with the columns of the whole input."""
    coder: FileCoder
    schema: pa.Schema
    folder: Location
    partition_by: tuple[str, ...] | None

    @property
    def sources(self) -> list["Shard"]:
        """An executor looks at the `files` of these, to see whether its workers reach them."""
        return [self]

    @property
    def files(self) -> list[Source]:
        return [self.file]

    @property
    def table_path(self) -> Location:
        return self.folder / f"{self.number}.arrows"


@contextmanager
def open_output(
    destination: Destination, schema: pa.Schema, executor: Executor, threads: int
) -> Iterator[TableWriter | PartitionWriter]:
    """The output appears only if the block ends well."""
    if destination.partition_by is None:
        with open_table(destination.path, schema, force=destination.force, format=destination.format) as table:
            yield table
        return
    with executor.staged_output(destination.path, destination.force, folder=True) as folder:
        writer = PartitionWriter(folder, schema, destination.partition_by, _held_bytes(executor.resources), threads)
        yield writer
        writer.finish()


def code_on_cluster(
    coder: FileCoder, stream: RowStream, writer: TableWriter | PartitionWriter, executor: Executor,
    add_counts: Callable[[Counts], None], warn: Callable[[str], None],
) -> None:  # fmt: skip
    """Tasks write a folder's files themselves. For one table they write scratch files, which are joined in order."""
    if isinstance(writer, PartitionWriter):
        folder, keys = writer.folder, writer.keys
    else:
        folder, keys = executor.resources.scratch / f"rows-{secrets.token_hex(6)}", None
        folder.mkdir()
    files = (part for source in stream.sources for part in split_source(source, SHARD_BYTES))
    first = Shard(stream.sources[0], 0, stream.opener(), coder, writer.schema, folder, keys)
    shards = [replace(first, file=file, number=number) for number, file in enumerate(files)]
    for shard, (counts, warnings) in zip(shards, executor.map_exclusive(_code_shard, shards), strict=True):
        if isinstance(writer, PartitionWriter):
            writer.rows += counts["total"]
        else:
            _append(shard.table_path, writer, executor.resources)
        add_counts(counts)
        for warning in warnings:
            warn(warning)


def _code_shard(shard: Shard, resources: Resources) -> tuple[Counts, list[str]]:
    """Its files always get the same names, so a task that runs twice adds no row."""
    counts, warnings = shard.coder.no_counts(), list[str]()
    with closing(shard.stream([shard.file], options=ReadOptions(warnings.append))) as stream:
        if shard.partition_by is None:
            with open_table(shard.table_path, shard.schema, force=True, format=ARROW_STREAM) as table:
                code_rows(shard.coder, stream, table, 1, resources.monitor, counts.update)
        else:
            writer = PartitionWriter(
                shard.folder, shard.schema, shard.partition_by, _held_bytes(resources), 1, shard.number
            )
            code_rows(shard.coder, stream, writer, 1, resources.monitor, counts.update)
            writer.flush()
    return counts, warnings


def _append(path: Location, writer: TableWriter, resources: Resources) -> None:
    with resources.monitor.timings.stage("write", "rows"), path.open("rb") as file:
        for batch in pa.ipc.open_stream(file):
            writer.write(batch)
    if isinstance(path, Path):
        os.unlink(path)


def _held_bytes(resources: Resources) -> int:
    return min(resources.memory // 8, _MAX_HELD_BYTES)
