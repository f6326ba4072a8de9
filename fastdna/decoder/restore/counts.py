"""`decode --counts`: a table with the number of reads of every strand."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from fastdna.decoder.store.pool_strands import PoolStrands
from fastdna.io.atomic import PathLike, is_stream
from fastdna.io.writer import open_table
from fastdna.poolfile.unread import STOPPED_EARLY
from fastdna.poolfile.writer import ROLE_TYPE, integer_column, name_column, role_column
from fastdna.runtime.executor import Executor, Resources

_SCHEMA = pa.schema({"name": pa.string(), "address": pa.int64(), "role": ROLE_TYPE, "reads": pa.int64()})


def write_counts(
    pools: Sequence[PoolStrands], stopped_early: bool, output: PathLike, force: bool, executor: Executor
) -> None:
    """The strands are named as in the pool's own files. If the decode `stopped_early`, a further column says so."""
    if is_stream(output):
        _write((pools, stopped_early, output, force), executor.resources)
        return
    with executor.output_path(output, force) as (path, replace):
        executor.run(_write, (pools, stopped_early, path, replace))


def _write(task: tuple[Sequence[PoolStrands], bool, PathLike, bool], resources: Resources) -> None:
    pools, stopped_early, path, force = task
    schema = _SCHEMA.append(pa.field(STOPPED_EARLY, pa.int64())) if stopped_early else _SCHEMA
    with open_table(path, schema, force=force, format="csv" if path == "-" else None) as table:
        for strands in pools:
            manifest = strands.manifest
            for partition in range(len(strands.partitions)):
                span = strands.partitions.addresses(partition)
                addresses, reads = np.arange(span.start, span.stop), strands.votes(partition).reads
                columns = name_column(manifest, addresses), integer_column(addresses), role_column(manifest, addresses)
                numbers = [reads, np.ones_like(reads)][: 1 + stopped_early]
                table.write(pa.RecordBatch.from_arrays([*columns, *map(integer_column, numbers)], schema=schema))
