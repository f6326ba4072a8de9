"""`fastdna rows`: a code applied to a table, row by row, for those who have their own outer code."""

import os
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any, cast

from fastdna.arrow.coders import RECORD, AnyCode, RowDecoder, RowEncoder, describe_code
from fastdna.codes.base import Code
from fastdna.errors import FastDNAError, UsageError
from fastdna.io.atomic import PathLike, is_stream
from fastdna.io.columnar.row_stream import RowStream
from fastdna.io.detect.columns import MESSAGE_OR_VALUE
from fastdna.io.inputs import find_inputs
from fastdna.io.reader import BATCH_BYTES, ReadOptions, read_metadata
from fastdna.io.remote.urls import shown
from fastdna.io.writer import ARROW_STREAM, output_format
from fastdna.jobs.arguments import takes_paths
from fastdna.jobs.code_choice import CodeChoice, code_label
from fastdna.jobs.row_code import make_row_code
from fastdna.records.codec import RecordCodec
from fastdna.reports import DecodeRowsReport, EncodeRowsReport
from fastdna.runtime.executor import Executor
from fastdna.runtime.job_files import JobFiles
from fastdna.runtime.memory import DEFAULT_MEMORY
from fastdna.runtime.monitor import Progress
from fastdna.runtime.open_executor import open_executor
from fastdna.runtime.report import JobContext, Report, ReportPaths, reporting
from fastdna.tables.coding import Counts, FileCoder, code_rows
from fastdna.tables.outputs import Destination, code_on_cluster, open_output
from fastdna.tables.recorded import common_record
from fastdna.typing import TableFormat
from fastdna.validation import real_number

_BATCHES_PER_THREAD = 32  # two in flight, each as input, as output and in the arrays between
_MIN_BATCH_BYTES = 1 << 20  # below this, more threads only wait for Python
_SEQUENCE_FILE_COLUMNS = {"fasta": ["name"], "fastq": ["name", "quality"], "txt": []}


@takes_paths(instead="arrow.encode(code, table)")
def encode_rows(
    table: PathLike | Iterable[PathLike],
    pool: PathLike,
    *,
    code: CodeChoice | RecordCodec,
    length: int | None = None,
    parameters: dict[str, Any] | None = None,
    column: str = "message",
    text: bool = False,
    format: TableFormat | None = None,
    parts: bool = False,
    partition_by: str | Sequence[str] = (),
    threads: int | None = None,
    memory: str | int = DEFAULT_MEMORY,
    tmp: PathLike | None = None,
    scheduler: Any = None,
    report: ReportPaths = None,
    force: bool = False,
    verbose: bool = False,
    progress: Progress | bool | None = None,
) -> EncodeRowsReport:
    """Replace each row's message by its codeword, in the column `sequence`, and return the report.

    Args:
        table: One or more Parquet, Arrow, CSV or TSV files, folders of them, or "-" for standard input.
        pool: The file to write. Its name gives the format, and the other columns are carried along.
        code: The name of a code (`fastdna codes` lists them), or "record" for a `RecordCodec`; a code or a codec that
            is already made; or your own subclass of `Code`.
        length: The length of a codeword, or of a record's whole oligo.
        parameters: The code's other parameters, such as `{"b": 2}`.
        column: The column of messages, which holds bytes or text. For a `RecordCodec` the default may also be `value`.
        text: The values of a `RecordCodec` are UTF-8 text. Otherwise text stands for bytes, in hexadecimal.
        format: The output's format, where its name does not tell.
        parts: Write the output as a folder of Parquet files.
        partition_by: Columns whose values name `key=value` folders of the output. It implies `parts`.
        threads: The number of threads. The default is the number of CPUs available.
        memory: The memory to stay within, in bytes or as a size such as "500M".
        tmp: The folder for scratch files, which only a cluster needs. The default is the system's.
        scheduler: The address of a Dask scheduler, or a `distributed.Client`, to run on.
        report: One or more files for the report (.json or .html), or "-". It is written on failure too.
        force: Replace an existing output.
        verbose: Print the job's decisions on standard error.
        progress: True to show progress on standard error, or a function to call as `progress(label, done, total)`.
    """
    return cast(EncodeRowsReport, _run("encode", _Options(inputs=table, output=pool, **_keywords(locals()))))


@takes_paths(instead="arrow.decode(code, reads)")
def decode_rows(
    reads: PathLike | Iterable[PathLike],
    table: PathLike,
    *,
    code: CodeChoice | RecordCodec | None = None,
    length: int | None = None,
    parameters: dict[str, Any] | None = None,
    code_from: PathLike | None = None,
    column: str = "sequence",
    text: bool = False,
    format: TableFormat | None = None,
    parts: bool = False,
    partition_by: str | Sequence[str] = (),
    max_failed: float | None = None,
    threads: int | None = None,
    memory: str | int = DEFAULT_MEMORY,
    tmp: PathLike | None = None,
    scheduler: Any = None,
    report: ReportPaths = None,
    force: bool = False,
    verbose: bool = False,
    progress: Progress | bool | None = None,
) -> DecodeRowsReport:
    """Replace each read by the columns `message`, `status` and `position`, and return the report.

    A `RecordCodec` gives `value` and `status`. A read that fails has a null message or value.

    Args:
        reads: Files, folders, or "-" for standard input. Except for a `RecordCodec`, they must be trimmed and oriented.
        table: The .parquet, .arrow, .csv or .tsv file to write. Names and other columns are carried along.
        code: The name of a code (`fastdna codes` lists them), or "record" for a `RecordCodec`; a code or a codec that
            is already made; or your own subclass of `Code`. The default is the one that the input records.
        length: The length of a codeword, or of a record's whole oligo.
        parameters: The code's other parameters, such as `{"b": 2}`.
        code_from: A Parquet or Arrow output of `encode_rows`, whose code to use.
        column: The column that holds the reads, where the input is a table.
        text: The values of a `RecordCodec` are UTF-8 text. Otherwise text stands for bytes, in hexadecimal.
        format: The output's format, where its name does not tell.
        parts: Write the output as a folder of Parquet files.
        partition_by: Columns whose values name `key=value` folders of the output. It implies `parts`.
        max_failed: Fail, and write no output, if a greater share of the rows fails.
        threads: The number of threads. The default is the number of CPUs available.
        memory: The memory to stay within, in bytes or as a size such as "500M".
        tmp: The folder for scratch files, which only a cluster needs. The default is the system's.
        scheduler: The address of a Dask scheduler, or a `distributed.Client`, to run on.
        report: One or more files for the report (.json or .html), or "-". It is written on failure too.
        force: Replace an existing output.
        verbose: Print the job's decisions on standard error.
        progress: True to show progress on standard error, or a function to call as `progress(label, done, total)`.
    """
    return cast(DecodeRowsReport, _run("decode", _Options(inputs=reads, output=table, **_keywords(locals()))))


@dataclass(frozen=True, kw_only=True)
class _Options:
    """The arguments of either function."""

    inputs: PathLike | Iterable[PathLike]
    output: PathLike
    code: CodeChoice | RecordCodec | None
    length: int | None
    parameters: dict[str, Any] | None
    code_from: PathLike | None = None
    column: str
    text: bool
    format: str | None
    parts: bool
    partition_by: str | Sequence[str]
    max_failed: float | None = None
    threads: int | None
    memory: str | int
    tmp: PathLike | None
    scheduler: Any
    report: ReportPaths
    force: bool
    verbose: bool
    progress: Progress | bool | None


def _keywords(arguments: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if name not in ("table", "pool", "reads")}


def _run(action: str, options: _Options) -> Report:
    inputs, output, keys = options.inputs, options.output, options.partition_by
    paths = list(inputs) if isinstance(inputs, Iterable) and not isinstance(inputs, str) else [inputs]
    keys = tuple(keys.split(",") if isinstance(keys, str) else keys)
    is_folder = options.parts or bool(keys)
    arguments = {name: value for name, value in vars(options).items() if name != "progress"}
    arguments |= {"inputs": paths, "code": _label(options.code), "parameters": options.parameters or {}}
    files = JobFiles([*paths, options.code_from], [output] * (not is_folder), [output] * is_folder, [options.tmp])
    with (
        reporting(
            f"rows {action}", arguments, options.report, options.force, options.progress, files, options.verbose
        ) as job,
        open_executor(options.threads, options.memory, options.tmp, options.scheduler, job.monitor, True) as executor,
    ):
        if options.max_failed is not None and not 0 <= real_number("max_failed", options.max_failed) <= 1:
            raise UsageError(f"--max-failed is a share from 0 to 1, such as 0.05, not {options.max_failed}")
        destination = Destination(output, options.force, _format(options, is_folder), keys if is_folder else None)
        _code_files(action == "encode", paths, destination, options, executor, job)
    return job.report


def _code_files(
    encodes: bool, paths: list[Any], destination: Destination, options: _Options, executor: Executor, job: JobContext
) -> None:
    given = None if options.code is None else make_row_code(options.code, options.length, options.parameters)
    if given is None and (encodes or options.length is not None or options.parameters):
        raise UsageError("give --code too")
    takes_values = encodes and isinstance(given, RecordCodec) and options.column == "message"
    column = MESSAGE_OR_VALUE if takes_values else options.column
    if destination.format in _SEQUENCE_FILE_COLUMNS and not (encodes and given and RowEncoder(given).writes_dna):
        raise UsageError(
            f"{destination.format.upper()} holds only DNA; end the output's name in .parquet, .arrow, .csv or .tsv"
        )
    found = find_inputs(paths, column=column)
    for file, reason in found.passed_over:
        job.warn(f"passed over {file}: {reason}")
    if options.scheduler is not None and any(source.is_stream for source in found.sources):
        raise UsageError("--scheduler needs inputs that its workers can open, and not a pipe")
    room = executor.resources.memory // _BATCHES_PER_THREAD
    threads = min(executor.resources.threads, room // _MIN_BATCH_BYTES)
    batch_bytes = min(BATCH_BYTES, room // threads)
    with closing(RowStream(found.sources, column, batch_bytes, ReadOptions(job.warn))) as stream:
        coder = _file_coder(encodes, given, stream, options, job)
        stream.max_rows = max(1, batch_bytes // coder.coder.length)  # a short row may grow to a whole codeword
        schema = coder.schema_with(stream.carried)
        _warn_of_columns(stream.carried.names, schema.names, destination.format, job)
        counts = coder.no_counts()

        def add_counts(more: Counts) -> None:
            counts.update(more)
            job.report["rows"] = dict(counts)
            job.report["strands" if encodes else "reads"]["total"] = counts["total"] - counts["empty"]

        add_counts(Counts())
        with open_output(destination, schema, executor, threads) as writer:
            if options.scheduler is None:
                code_rows(coder, stream, writer, threads, job.monitor, add_counts)
            else:
                code_on_cluster(coder, stream, writer, executor, add_counts, job.warn)
            _judge(counts, coder.coder.code, options.max_failed, job)


def _file_coder(
    encodes: bool, given: AnyCode | None, stream: RowStream, options: _Options, job: JobContext
) -> FileCoder:
    """A code that is given wins over one that the inputs record."""
    code, is_text = given, options.text
    if options.code_from is not None:
        if given is not None:
            raise UsageError("give --code or --code-from, not both")
        sources = find_inputs(options.code_from, column="sequence").sources
        recorded = common_record((source.name, read_metadata(source)) for source in sources)
    else:
        recorded = None if given else common_record(stream.metadata)
    if code is None:
        if recorded is None:
            where = "the input" if options.code_from is None else shown(options.code_from)
            raise UsageError(
                f"{where} records no code, as only the Parquet and Arrow outputs of `rows encode` do; "
                "name one of those with --code-from, or give --code and --length"
            )
        code = make_row_code(recorded["name"], recorded["length"], recorded["parameters"], is_recorded=True)
        is_text |= recorded.get("text") is True
    if is_text and not isinstance(code, RecordCodec):
        raise UsageError(f"--text goes with --code {RECORD}, since other codes take messages of one length")
    described = {"name": _label(options.code) or describe_code(code)["name"]}
    if isinstance(code, Code):
        job.report["code"] = described | {"n": code.n, **code.parameters, "message_bits": code.message_bits}
    else:
        job.report["code"] = described | {**code.parameters, "capacity": code.capacity}
    return FileCoder(RowEncoder(code) if encodes else RowDecoder(code), is_text)


def _label(choice: CodeChoice | RecordCodec | None) -> str | None:
    return None if choice is None else RECORD if isinstance(choice, RecordCodec) else code_label(choice)


def _format(options: _Options, is_folder: bool) -> str:
    """A stream whose name does not tell gets TSV, which has a place for every column."""
    output, format = options.output, options.format
    suffix = os.path.splitext(shown(output))[1].lower()
    if is_folder:
        if is_stream(output) or format not in (None, "parquet"):
            raise UsageError("--parts and --partition-by write a folder of Parquet files, so -o must be its name")
        return "parquet"
    if format == ARROW_STREAM or (format == "arrow" and is_stream(output)) or (not format and suffix == ".arrows"):
        return ARROW_STREAM
    return output_format(output, format or ("tsv" if is_stream(output) and not suffix else None))


def _warn_of_columns(carried: list[str], written: list[str], format: str, job: JobContext) -> None:
    if lost := [name for name in carried if name not in _SEQUENCE_FILE_COLUMNS.get(format, [name])]:
        job.warn(f"{format.upper()} has no place for the columns {lost}; .parquet, .arrow, .csv and .tsv keep them")
    for old, new in zip(carried, written, strict=False):
        if old != new:
            job.warn(f"the input's column {old!r} is carried as {new!r}")


def _judge(counts: Counts, code: AnyCode, max_failed: float | None, job: JobContext) -> None:
    if counts["empty"]:
        job.warn(f"rows without a message, and so without a sequence: {counts['empty']:,}")
    failed, total = counts["failed"], counts["total"]
    if 2 * failed > total:
        needed = (
            f"be one codeword of {code!r}, trimmed of primers and in the strand's own direction"
            if isinstance(code, Code)
            else f"hold an oligo of {code!r}, with few errors"
        )
        job.warn(f"most reads failed; each must {needed}. For a pool made by `fastdna encode`, use `fastdna decode`")
    if max_failed is not None and total and failed / total > max_failed:
        raise FastDNAError(
            f"{failed:,} of {total:,} rows failed, which is more than --max-failed {max_failed:g} allows",
            kind="too_many_failed",
        )
