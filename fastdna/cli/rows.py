"""`fastdna rows encode` and `fastdna rows decode`."""

import re
from collections.abc import Iterator
from typing import Annotated, Any

from typer import Argument, Option, Typer

from fastdna.cli.display import Report as JobReport
from fastdna.cli.display import run_job
from fastdna.cli.options import Force, Memory, Quiet, Report, Scheduler, Threads, Tmp, Verbose, completing
from fastdna.errors import UsageError
from fastdna.runtime.memory import DEFAULT_MEMORY
from fastdna.typing import CodeName

command = Typer(no_args_is_help=True, help="Apply a code to a table row by row, with no outer code.")

_FLAGS = {"true": True, "false": False}
_CODE_HELP = "A code that `fastdna codes` lists; or record, for values of any length with a checksum."
Length = Annotated[int | None, Option(metavar="N", help="The length of a codeword, or of a record's whole oligo.")]
Parameters = Annotated[
    list[str] | None,
    Option(
        "--param", metavar="KEY=VALUE", help="A parameter of the code, such as b=2 or primers=LEFT,RIGHT. Repeatable."
    ),
]
Text = Annotated[bool, Option("--text", help="The values of records are text, and not bytes in hexadecimal.")]
Format = Annotated[
    str | None, Option(metavar="NAME", help="The output's format, where its name does not tell: arrow, csv, ...")
]
Parts = Annotated[bool, Option("--parts", help="Write a folder of Parquet files.")]
PartitionBy = Annotated[
    list[str] | None, Option(metavar="COLUMN,...", help="Write a folder with key=value folders for these. Repeatable.")
]


@command.command()
def encode(
    table: Annotated[list[str], Argument(metavar="TABLE", help="Parquet, Arrow, CSV or TSV; folders; or a dash.")],
    output: Annotated[str, Option("--output", "-o", metavar="POOL", help="The format follows the name.")],
    code: Annotated[str, Option(metavar="NAME", help=_CODE_HELP, autocompletion=completing(CodeName, "record"))],
    length: Length = None,
    param: Parameters = None,
    column: Annotated[str, Option(metavar="NAME", help="The messages: bytes, or text in hexadecimal.")] = "message",
    text: Text = False,
    format: Format = None,
    parts: Parts = False,
    partition_by: PartitionBy = None,
    threads: Threads = None,
    memory: Memory = DEFAULT_MEMORY,
    tmp: Tmp = None,
    scheduler: Scheduler = None,
    report: Report = None,
    force: Force = False,
    quiet: Quiet = False,
    verbose: Verbose = False,
) -> None:
    """Replace each row's message by its codeword, `sequence`. Other columns are carried along.

    A Parquet or Arrow output records the code, so that `rows decode` needs no options for it.
    """
    keywords = _keywords(locals())
    from fastdna.jobs.rows import encode_rows

    run_job(lambda progress: encode_rows(table, output, progress=progress, **keywords), _summary, quiet)


@command.command()
def decode(
    reads: Annotated[list[str], Argument(metavar="READS", help="Files, folders or a dash.")],
    output: Annotated[str, Option("--output", "-o", metavar="TABLE", help="A .parquet, .arrow, .csv or .tsv file.")],
    code: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help=f"{_CODE_HELP} [default: as the input records]",
            autocompletion=completing(CodeName, "record"),
        ),
    ] = None,
    length: Length = None,
    param: Parameters = None,
    code_from: Annotated[
        str | None, Option(metavar="FILE", help="Use the code that this output of `rows encode` records.")
    ] = None,
    column: Annotated[str, Option(metavar="NAME", help="The column of a table that holds the reads.")] = "sequence",
    text: Text = False,
    format: Format = None,
    parts: Parts = False,
    partition_by: PartitionBy = None,
    max_failed: Annotated[
        float | None, Option(metavar="SHARE", help="Fail, with no output, if more of the rows fail.")
    ] = None,
    threads: Threads = None,
    memory: Memory = DEFAULT_MEMORY,
    tmp: Tmp = None,
    scheduler: Scheduler = None,
    report: Report = None,
    force: Force = False,
    quiet: Quiet = False,
    verbose: Verbose = False,
) -> None:
    """Replace each read by its `message`, `status` and `position`. Names and other columns are carried along.

    The status is 0 clean, 1 substitution, 2 deletion, 3 insertion or 4 failed. Reads must be trimmed and oriented, and
    one with several errors can decode to a wrong message. With --code record, reads may be raw, and each gives a
    `value` only if its checksum agrees.
    """
    keywords = _keywords(locals())
    from fastdna.jobs.rows import decode_rows

    run_job(lambda progress: decode_rows(reads, output, progress=progress, **keywords), _summary, quiet)


def _keywords(options: dict[str, Any]) -> dict[str, Any]:
    """The job's keywords, from the command's options."""
    keywords = {name: value for name, value in options.items() if name not in ("table", "reads", "output", "quiet")}
    keys = [key for entry in options["partition_by"] or () for key in entry.split(",")]
    return {"parameters": _parse(keywords.pop("param")), **keywords, "partition_by": keys}


def _parse(settings: list[str] | None) -> dict[str, Any]:
    parameters: dict[str, Any] = {}
    for setting in settings or []:
        key, equals, value = setting.partition("=")
        if not equals or key in parameters:
            raise UsageError(f"--param must be KEY=VALUE, once for each key, not {setting!r}")
        parameters[key] = int(value) if re.fullmatch(r"[+-]?\d{1,30}", value) else _FLAGS.get(value, value)
    return parameters


def _summary(report: JobReport) -> Iterator[str]:
    rows = report["rows"]
    yield f"Wrote {rows['total']:,} row{'' if rows['total'] == 1 else 's'} to {report['arguments']['output']}."
    if "failed" in rows:
        yield ", ".join(f"{count:,} {outcome}" for outcome, count in rows.items() if outcome != "total")
