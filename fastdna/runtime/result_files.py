"""The files that `bench` and `sweep` write. Each one's name decides whether it gets the report, a table or a figure."""

import json
import os
from collections.abc import Callable, Iterable
from importlib.util import find_spec
from typing import BinaryIO

import pyarrow as pa

from fastdna.errors import UsageError
from fastdna.io.atomic import PathLike, atomic_output, is_stream
from fastdna.io.remote.urls import shown
from fastdna.io.writer import open_table
from fastdna.runtime.report import Report

_TABLES = ("parquet", "arrow", "csv", "tsv")
FIGURES = ("png", "svg", "pdf")

Draw = Callable[[Report, BinaryIO, str], None]
"""Draws a report into a file, in the named format."""


def check_formats(paths: Iterable[PathLike]) -> None:
    for path in paths:
        if format_of(path) not in ("json", *_TABLES, *FIGURES):
            raise UsageError(
                "--output must end in .json for the report, .parquet, .arrow, .csv or .tsv for the table, "
                f"or .png, .svg or .pdf for a figure; not {shown(path)!r}"
            )
        if format_of(path) in FIGURES and find_spec("matplotlib") is None:
            raise UsageError('a figure needs the plot extra: run pip install ".[plot]" in a clone of fastdna')


def write_results(
    paths: Iterable[PathLike], report: Report, tabulate: Callable[[Report], pa.RecordBatch], draw: Draw, force: bool
) -> None:
    """Figures come last, so that a failure to draw one cannot cost the measurements."""
    for path in sorted(paths, key=lambda path: format_of(path) in FIGURES):
        if (format := format_of(path)) in _TABLES:
            batch = tabulate(report)
            with open_table(path, batch.schema, force=force, format=format) as writer:
                writer.write(batch)
            continue
        with atomic_output(path, force) as file:
            if format == "json":
                file.write(json.dumps(report, indent=2).encode() + b"\n")
            else:
                draw(report, file, format)


def format_of(path: PathLike) -> str:
    """A stream whose name does not tell gets CSV."""
    return os.path.splitext(shown(path))[1][1:].lower() or "csv" * is_stream(path)
