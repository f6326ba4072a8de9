from collections.abc import Iterator, Mapping
from typing import Annotated, Any

from typer import Argument, Option

from fastdna import typing as words
from fastdna.cli import options
from fastdna.cli.display import entry_count, outcome_list, run_job, say
from fastdna.cli.options import completing
from fastdna.io.display import printable
from fastdna.runtime.memory import DEFAULT_MEMORY, format_size

_FILES_LISTED = 10


def command(
    reads: Annotated[list[str], Argument(metavar="READS", help="Files, folders, or - for standard input.")],
    output: Annotated[str, Option("-o", "--output", metavar="OUTPUT", help="The file or folder to restore, or -.")],
    primers: options.PrimerHint = None,
    mates: Annotated[
        list[str] | None, Option(metavar="R2...", help="The second files of pairs, in the order of READS.")
    ] = None,
    pool: Annotated[str | None, Option(metavar="ID", help="The pool to restore, where the reads hold several.")] = None,
    all: Annotated[bool, Option("--all", help="Restore every pool into the folder OUTPUT, each under its id.")] = False,
    only: Annotated[
        str | None, Option(metavar="NAME", help="Restore only this entry of a library, or this path of a folder.")
    ] = None,
    effort: Annotated[
        str,
        Option(
            metavar="LEVEL",
            help="The last stage to try: direct, search or consensus. max runs all regardless.",
            autocompletion=completing(words.Effort),
        ),
    ] = "consensus",
    partial: Annotated[bool, Option("--partial", help="If reads are too few, write OUTPUT.partial.")] = False,
    counts: Annotated[str | None, Option(metavar="FILE", help="Write a table of the reads of every strand.")] = None,
    work: Annotated[str | None, Option(metavar="DIR", help="Keep work here, to resume or add reads later.")] = None,
    stop_early: Annotated[bool, Option("--stop-early", help="Stop reading once the content is verified.")] = False,
    watch: Annotated[
        bool, Option("--watch", help="Follow a sequencer's folder until the content is verified.")
    ] = False,
    threads: options.Threads = None,
    memory: options.Memory = DEFAULT_MEMORY,
    tmp: options.Tmp = None,
    scheduler: options.Scheduler = None,
    report: options.Report = None,
    timings: options.ShowTimings = False,
    force: options.Force = False,
    quiet: options.Quiet = False,
    verbose: options.Verbose = False,
) -> None:
    """Restore a file or folder from reads of its pool."""
    arguments = {name: value for name, value in locals().items() if name not in ("timings", "quiet")}
    from fastdna.jobs.decode import decode

    fallback = _print_outlook if watch and not quiet else None
    run_job(lambda progress: decode(**arguments, progress=progress or fallback), _summary, quiet, timings)


def _print_outlook(label: str, done: int, total: int | None) -> None:
    """Without a terminal there is no progress bar, so a watched run prints a line after each try."""
    if label.startswith(("strands of pool", "reads so far")):
        say(f"{done:,}{'' if total is None else f' of {total:,}'} {label}.")


def _what_was_restored(report: Mapping[str, Any]) -> str:
    pool, library, only = report["pool"], report.get("library"), report["arguments"]["only"]
    if library is None:
        what = printable(only) if only else f"a {pool['kind']} of {format_size(pool['bytes'])}"
        return f"Restored {what} from pool {pool['id']}. Its SHA-256 agrees."
    if only or len(library["restored"]) == 1:
        return f"Restored {printable(only or library['restored'][0])} from library {library['id']}. Its SHA-256 agrees."
    count = "all " * (len(library["restored"]) == library["entries"]) + entry_count(len(library["restored"]))
    return f"Restored {count} from library {library['id']}. The SHA-256 of each agrees."


def _summary(report: Mapping[str, Any]) -> Iterator[str]:
    reads, strands, blocks = (report[key] for key in ("reads", "strands", "blocks"))
    for entry in report["passed_over"][:_FILES_LISTED]:
        yield f"Passed over {entry['name']}: {entry['reason']}."
    if (more := len(report["passed_over"]) - _FILES_LISTED) > 0:
        yield f"Passed over {more:,} more files; --report lists them."
    if report["arguments"]["all"]:
        for entry in report["pools"]:
            yield f"Restored and verified {entry['id']}: a {entry['kind']} of {format_size(entry['bytes'])}."
        return
    yield _what_was_restored(report)
    yield f"Reads:   {reads['total']:,} ({outcome_list(reads['outcomes'])})."
    stages = outcome_list(strands["by_stage"])
    wrong = f"; {strands['wrong']:,} wrong and corrected" if strands["wrong"] else ""
    yield f"Strands: {strands['recovered']:,} of {strands['total']:,} ({stages}{wrong})."
    left = blocks["worst"]["parity_left"]
    yield f"Margin:  the worst block had {left:,} of {blocks['parity']:,} parity strands left."
    if report["stopped_early"]:
        yield "It stopped once there were enough strands; --effort max, on all the reads, shows the whole margin."
