"""The sheet from which the PCR primers of a pool or a library are ordered."""

from collections.abc import Iterable
from typing import Any

import pyarrow as pa

from fastdna.columns.text import to_array
from fastdna.design.primers.checks import pcr_primers
from fastdna.design.primers.thermodynamics import melting_temperature
from fastdna.errors import UsageError
from fastdna.io.atomic import PathLike
from fastdna.io.display import printable
from fastdna.io.writer import open_table, output_format
from fastdna.kernels.sequences import Sequences

_COLUMNS = ("name", "sequence", "direction", "melting_temperature", "pool", "entry")


def sheet_format(path: PathLike) -> str:
    format = "csv" if path == "-" else output_format(path)
    if format not in ("csv", "tsv", "xlsx"):
        raise UsageError(f"--primer-sheet writes a .csv, .tsv or .xlsx file, not {format}")
    return format


def write_primer_sheet(path: PathLike, pools: Iterable[dict[str, Any]], force: bool) -> None:
    """Each pool is given by its `id`, `name` and `primers`, as in a report. Sequences are 5' to 3', as ordered."""
    format, rows = sheet_format(path), []
    for pool in pools:
        entry = printable(pool["name"])
        for direction, primer in zip(("forward", "reverse"), pcr_primers(*pool["primers"]), strict=True):
            if primer:
                name, melting = f"p{pool['id']}_{direction[0].upper()}", f"{melting_temperature(primer):.1f}"
                rows.append((name, primer, direction, melting, f"p{pool['id']}", entry))
    columns = [to_array(Sequences.from_strings(row[i] for row in rows)) for i in range(len(_COLUMNS))]
    batch = pa.RecordBatch.from_arrays(columns, list(_COLUMNS))
    with open_table(path, batch.schema, force=force, format=format) as table:
        table.write(batch)
