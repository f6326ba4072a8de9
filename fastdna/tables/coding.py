"""The rows of some inputs through a code and into one output, on the threads of one process."""

import json
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from fastdna.arrow.coders import CODE_KEY, RowCoder, RowEncoder, describe_code, status_of
from fastdna.codes.base import Code
from fastdna.codes.results import Status
from fastdna.columns.sources import quality_index
from fastdna.columns.text import to_array
from fastdna.io.columnar.row_stream import Rows, RowStream
from fastdna.io.partition_writer import PartitionWriter
from fastdna.io.writer import TableWriter
from fastdna.kernels.threads import map_in_order
from fastdna.runtime.monitor import Monitor
from fastdna.tables import cells

Counts = Counter[str]
"""The `rows` of the report."""


@dataclass(frozen=True)
class FileCoder:
    """A `RowCoder` for the cells of files, which may hold bytes as text."""

    coder: RowCoder
    has_text_values: bool
    """Whether the values of a `RecordCodec` are text. Otherwise text stands for bytes, in hexadecimal."""

    @property
    def encodes(self) -> bool:
        return isinstance(self.coder, RowEncoder)

    def schema_with(self, carried: pa.Schema) -> pa.Schema:
        schema = self.coder.schema_with(carried)
        if not self.has_text_values:
            return schema
        if self.encodes:
            return schema.with_metadata({CODE_KEY: json.dumps(describe_code(self.coder.code) | {"text": True})})
        return schema.set(len(carried), pa.field("value", pa.string()))

    def no_counts(self) -> Counts:
        outcomes = ["empty"] if self.encodes else [status.name.lower() for status in Status]
        return Counter(dict.fromkeys(["total", *outcomes], 0))

    def convert(self, rows: Rows, quality: int | None) -> tuple[list[pa.Array], Counts]:
        """The added columns. `quality` is the place of that column among the carried ones."""
        code = self.coder.code
        if self.encodes:
            given = (
                cells.messages(code, rows) if isinstance(code, Code) else cells.values(code, rows, self.has_text_values)
            )
            added = self.coder.convert(given)
            return added, Counter(total=len(rows), empty=added[0].null_count)
        reads = cells.as_they_are(rows) if self.coder.writes_dna else to_array(cells.as_bytes_or_hexadecimal(rows))
        added = self.coder.convert(reads, None if quality is None else rows.carried[quality])
        if self.has_text_values:
            added[0] = cells.as_text(added[0], rows)
        by_status = np.bincount(status_of(added[1]), minlength=len(Status)).tolist()
        return added, Counter(total=len(rows), **{status.name.lower(): by_status[status] for status in Status})


def code_rows(
    coder: FileCoder, stream: RowStream, writer: TableWriter | PartitionWriter, threads: int, monitor: Monitor,
    add_counts: Callable[[Counts], None],
) -> None:  # fmt: skip
    timings, quality = monitor.timings, quality_index(stream.carried)

    def work(rows: Rows) -> tuple[Any, Counts]:
        with timings.stage("encode" if coder.encodes else "decode", "rows", len(rows)):
            added, counts = coder.convert(rows, quality)
        with timings.stage("write", "rows"):
            return writer.prepare(pa.RecordBatch.from_arrays([*rows.carried, *added], schema=writer.schema)), counts

    for prepared, counts in map_in_order(work, timings.timed("read", "rows", stream, len), threads):
        with timings.stage("write", "rows", counts["total"]):
            writer.write(prepared)
        add_counts(counts)
        monitor.advance("rows", counts["total"])
