"""`fastdna rows`: a code applied to a table, row by row, for those who have their own outer code."""

import os
from collections.abc import Callable, Iterable
from contextlib import closing
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastdna.arrow.buffers import as_bytes, fixed_size, with_nulls
from fastdna.arrow.coding import decode, encode
from fastdna.codes.base import Code
from fastdna.codes.results import Status
from fastdna.errors import UsageError
from fastdna.io.atomic import PathLike, is_stream
from fastdna.io.columnar.columns import holds_text, to_array, to_sequences
from fastdna.io.columnar.row_stream import Rows, RowStream
from fastdna.io.inputs import find_inputs
from fastdna.io.reader import BATCH_BYTES, ReadOptions
from fastdna.io.writer import open_table, output_format
from fastdna.jobs.arguments import takes_paths
from fastdna.jobs.code_choice import CodeChoice, code_label, make_code
from fastdna.kernels.jit import Array
from fastdna.kernels.sequences import Sequences
from fastdna.kernels.threads import map_in_order, thread_count
from fastdna.runtime.job_files import JobFiles
from fastdna.runtime.memory import DEFAULT_MEMORY, working_memory
from fastdna.runtime.monitor import Progress
from fastdna.runtime.report import JobContext, Report, ReportPaths, reporting

_BATCHES_PER_THREAD = 32  # two in flight, each as input, as output and in the arrays between
_MIN_BATCH_BYTES = 1 << 20  # below this, more threads only wait for Python
_SEQUENCE_FILE_COLUMNS = {"fasta": ["name"], "fastq": ["name", "quality"], "txt": []}
_BLANKS = r"[\s\pZ]+"
_NIBBLES = np.array(["0123456789abcdef".find(chr(byte).lower()) for byte in range(256)]).astype(np.uint8)


@takes_paths(instead="arrow.encode(code, table)")
def encode_rows(
    table: PathLike | Iterable[PathLike],
    pool: PathLike,
    *,
    code: CodeChoice,
    length: int,
    parameters: dict[str, Any] | None = None,
    column: str = "message",
    threads: int | None = None,
    memory: str | int = DEFAULT_MEMORY,
    report: ReportPaths = None,
    force: bool = False,
    verbose: bool = False,
    progress: Progress | None = None,
) -> Report:
    """Replace each row's message by its codeword, in the column `sequence`, and return the report.

    Args:
        table: One or more Parquet, Arrow, CSV or TSV files, folders of them, or "-" for standard input.
        pool: The file to write. Its name gives the format, and the other columns are carried along.
        code: The name of a code (`fastdna codes` lists them), or your own subclass of `Code` or an instance of one.
        length: The length of a codeword.
        parameters: The code's other parameters, such as `{"b": 2}`.
        column: The column of messages, which holds either bytes or hexadecimal text.
        threads: The number of threads. The default is the number of CPUs available.
        memory: The memory to stay within, in bytes or as a size such as "500M".
        report: One or more files for the report (.json or .html), or "-". It is written on failure too.
        force: Replace an existing output.
        verbose: Print the job's decisions on standard error.
        progress: A function that is called as `progress(label, done, total)` while the job runs.
    """
    return _run(
        "encode", table, pool, code, length, parameters, column, threads, memory, report, force, verbose, progress
    )


@takes_paths(instead="arrow.decode(code, reads)")
def decode_rows(
    reads: PathLike | Iterable[PathLike],
    table: PathLike,
    *,
    code: CodeChoice,
    length: int,
    parameters: dict[str, Any] | None = None,
    column: str = "sequence",
    threads: int | None = None,
    memory: str | int = DEFAULT_MEMORY,
    report: ReportPaths = None,
    force: bool = False,
    verbose: bool = False,
    progress: Progress | None = None,
) -> Report:
    """Replace each read by the columns `message`, `status` and `position`, and return the report.

    A read that fails has a null message.

    Args:
        reads: Trimmed, oriented reads: one or more files or folders, or "-" for standard input.
        table: The .parquet, .arrow, .csv or .tsv file to write. Names and other columns are carried along.
        code: The name of a code (`fastdna codes` lists them), or your own subclass of `Code` or an instance of one.
        length: The length of a codeword.
        parameters: The code's other parameters, such as `{"b": 2}`.
        column: The column that holds the reads, where the input is a table.
        threads: The number of threads. The default is the number of CPUs available.
        memory: The memory to stay within, in bytes or as a size such as "500M".
        report: One or more files for the report (.json or .html), or "-". It is written on failure too.
        force: Replace an existing output.
        verbose: Print the job's decisions on standard error.
        progress: A function that is called as `progress(label, done, total)` while the job runs.
    """
    return _run(
        "decode", reads, table, code, length, parameters, column, threads, memory, report, force, verbose, progress
    )


def _run(
    action: str,
    inputs: PathLike | Iterable[PathLike],
    output: PathLike,
    choice: CodeChoice,
    length: int,
    parameters: dict[str, Any] | None,
    column: str,
    threads: int | None,
    memory: str | int,
    report: ReportPaths,
    force: bool,
    verbose: bool,
    progress: Progress | None,
) -> Report:
    paths = list(inputs) if isinstance(inputs, Iterable) and not isinstance(inputs, str) else [inputs]
    name = code_label(choice)
    arguments: Report = {"inputs": paths, "output": output, "code": name, "length": length}
    arguments |= {"parameters": parameters or {}, "column": column, "threads": threads, "memory": memory}
    with reporting(f"rows {action}", arguments, report, force, progress, JobFiles(paths, [output]), verbose) as job:
        try:
            code, workers = make_code(choice, length, parameters), thread_count(threads)
        except (TypeError, ValueError) as error:
            raise UsageError(str(error)) from None
        job.report["code"] = {"name": name, "n": code.n, **code.parameters, "message_bits": code.message_bits}
        room = working_memory(memory) // _BATCHES_PER_THREAD
        workers = min(workers, room // _MIN_BATCH_BYTES)
        batch_bytes = min(BATCH_BYTES, room // workers)
        format = _format(output)
        if format in _SEQUENCE_FILE_COLUMNS and not (action == "encode" and code.dna):
            raise UsageError(
                f"{format.upper()} holds only DNA; end the output's name in .parquet, .arrow, .csv or .tsv"
            )
        found = find_inputs(paths, column=column)
        for file, reason in found.passed_over:
            job.warn(f"passed over {file}: {reason}")
        # Short rows come many to a batch, and each may grow to a whole codeword.
        with closing(
            RowStream(found.sources, column, batch_bytes, max(1, batch_bytes // code.n), ReadOptions(job.warn))
        ) as stream:
            if action == "encode":
                _encode_stream(job, code, stream, output, workers, force)
            else:
                _decode_stream(job, code, stream, output, workers, force)
    return job.report


def _encode_stream(job: JobContext, code: Code, stream: RowStream, output: PathLike, workers: int, force: bool) -> None:
    counts = job.report["rows"] = {"total": 0, "empty": 0}

    def count_rows(columns: list[pa.Array]) -> None:
        counts["empty"] += columns[0].null_count
        job.report["strands"]["total"] = counts["total"] - counts["empty"]

    def convert(rows: Rows) -> list[pa.Array]:
        return [encode(code, _messages(code, rows), threads=1)]

    format = _format(output)
    if lost := [name for name in stream.carried.names if name not in _SEQUENCE_FILE_COLUMNS.get(format, [name])]:
        job.warn(f"{format.upper()} has no place for the columns {lost}; .parquet, .arrow, .csv and .tsv keep them")
    added = pa.schema({"sequence": pa.string() if code.dna else pa.binary(code.n)})
    _transform(job, "encode", stream, added, convert, count_rows, output, workers, force)
    if counts["empty"]:
        job.warn(f"rows without a message, and so without a sequence: {counts['empty']:,}")


def _decode_stream(job: JobContext, code: Code, stream: RowStream, output: PathLike, workers: int, force: bool) -> None:
    counts = job.report["rows"] = {"total": 0, **{status.name.lower(): 0 for status in Status}}

    def count_rows(columns: list[pa.Array]) -> None:
        for status, count in zip(Status, np.bincount(_status(columns[1]), minlength=len(Status)), strict=True):
            counts[status.name.lower()] += int(count)
        job.report["reads"]["total"] = counts["total"]

    def convert(rows: Rows) -> list[pa.Array]:
        reads = _values(rows) if code.dna else to_array(_bytes(rows))
        messages, status, position = decode(code, reads, threads=1).columns
        return [with_nulls(messages, _status(status) != Status.FAILED.value), status, position]

    added = pa.schema({"message": pa.binary(code.message_bytes), "status": pa.uint8(), "position": pa.int32()})
    _transform(job, "decode", stream, added, convert, count_rows, output, workers, force)
    if 2 * counts["failed"] > counts["total"]:
        job.warn(
            f"most reads failed; each must be one codeword of {code!r}, trimmed of primers and in the strand's own "
            "direction. For a pool made by `fastdna encode`, use `fastdna decode`"
        )


def _transform(
    job: JobContext,
    stage: str,
    stream: RowStream,
    added: pa.Schema,
    convert: Callable[[Rows], list[pa.Array]],
    count_rows: Callable[[list[pa.Array]], None],
    output: PathLike,
    workers: int,
    force: bool,
) -> None:
    """Write the carried columns and the `added` ones. `convert` makes those on threads; `count_rows` runs in order."""
    schema = pa.schema([*_rename_clashes(job, stream.carried, added), *added])

    def work(rows: Rows) -> pa.RecordBatch:
        with job.timings.stage(stage, "rows", len(rows)):
            return pa.RecordBatch.from_arrays([*rows.carried, *convert(rows)], schema=schema)

    with open_table(output, schema, force=force, format=_format(output)) as writer:
        for batch in map_in_order(work, job.timings.timed("read", "rows", stream, len), workers):
            with job.timings.stage("write", "rows", len(batch)):
                writer.write(batch)
            job.report["rows"]["total"] = writer.rows
            count_rows(batch.columns[len(stream.carried) :])
            job.progress("rows", writer.rows, None)


def _format(output: PathLike) -> str:
    """A stream whose name does not tell gets TSV, which has a place for every column."""
    return output_format(output, "tsv" if is_stream(output) and not os.path.splitext(output)[1] else None)


def _rename_clashes(job: JobContext, carried: pa.Schema, added: pa.Schema) -> Iterable[pa.Field]:
    """The carried fields, renamed where one of ours has the name. Case is ignored, as SQL ignores it."""
    ours = set(added.names)
    taken = ours | {name.casefold() for name in carried.names}
    for field in carried:
        name = field.name
        if name.casefold() in ours:
            while name.casefold() in taken:
                name = f"input_{name}"
            taken.add(name.casefold())
            job.warn(f"the input's column {field.name!r} is carried as {name!r}")
        yield field.with_name(name)


def _status(column: pa.Array) -> Array:
    return np.frombuffer(column.buffers()[1], np.uint8, len(column))


def _values(rows: Rows) -> pa.Array:
    try:
        values = as_bytes(rows.values)
    except ValueError as error:
        raise rows.error(0, f"from here on: {error}") from None
    if not holds_text(values.type):
        raise rows.error(0, f"the column holds {values.type}, not text or bytes")
    return values


def _bytes(rows: Rows) -> Sequences:
    """The cells of a column of bytes, or what those of a column of text say in hexadecimal."""
    values = _values(rows)
    cells, kind = to_sequences(values), values.type.value_type if pa.types.is_dictionary(values.type) else values.type
    if kind not in (pa.string(), pa.large_string(), pa.string_view()):
        return cells
    cells = cells.packed()
    nibbles, lengths = _NIBBLES[cells.data], cells.lengths
    if nibbles.max(initial=0) > 15:
        bare = to_sequences(pc.replace_substring_regex(to_array(cells), _BLANKS, "")).packed()
        nibbles, lengths = _NIBBLES[bare.data], bare.lengths
    ends, wrong = np.cumsum(lengths), lengths % 2 == 1
    wrong[np.searchsorted(ends, np.flatnonzero(nibbles > 15)[:1], side="right")] = True
    if wrong.any():
        row = int(wrong.argmax())
        text = cells[row : row + 1].packed().data.tobytes().decode(errors="replace")
        shown = repr(text) if len(text) <= 80 else f"{text[:80]!r}..."
        raise rows.error(row, f"text must be hexadecimal, two digits per byte, not {shown}")
    return Sequences(nibbles[::2] * np.uint8(16) | nibbles[1::2], (ends - lengths) // 2, lengths // 2)


def _messages(code: Code, rows: Rows) -> pa.Array:
    """The checked messages. An empty cell stands for a null, which CSV lacks."""
    cells = _bytes(rows)
    present = cells.lengths > 0
    if (wrong := present & (cells.lengths != code.message_bytes)).any():
        row = int(wrong.argmax())
        raise rows.error(row, f"messages of {code!r} have {code.message_bytes} bytes, not {cells.lengths[row]}")
    messages, spare = cells.to_matrix(code.message_bytes), -code.message_bits % 8
    if (wrong := messages[:, -1] % (1 << spare) != 0).any():
        rule = f"messages of {code!r} have {code.message_bits} bits, so the last byte's low {spare} must be 0"
        raise rows.error(int(wrong.argmax()), rule)
    return with_nulls(fixed_size(messages), present)
