from typing import Annotated

from typer import Argument, Option

from fastdna.cli import options
from fastdna.cli.display import run_job, show_result
from fastdna.runtime.delivery_text import delivery_sentences
from fastdna.runtime.memory import DEFAULT_MEMORY


def command(
    references: Annotated[str, Argument(metavar="REFERENCES", help="The oligos that were ordered, of any design.")],
    reads: Annotated[list[str], Argument(metavar="READS", help="Files, folders, or - for standard input.")],
    mates: Annotated[
        list[str] | None, Option(metavar="R2...", help="The second files of pairs, if they are not found.")
    ] = None,
    counts: Annotated[str | None, Option(metavar="FILE", help="Write a table of every oligo's reads.")] = None,
    threads: options.Threads = None,
    memory: options.Memory = DEFAULT_MEMORY,
    tmp: options.Tmp = None,
    report: options.Report = None,
    timings: options.ShowTimings = False,
    force: options.Force = False,
    quiet: options.Quiet = False,
    verbose: options.Verbose = False,
) -> None:
    """Check a delivery: coverage, dropout and errors, from a pilot run.

    The JSON report can be the --pilot of plan, simulate and sweep.
    """
    arguments = {name: value for name, value in locals().items() if name not in ("timings", "quiet")}
    from fastdna.jobs.qc import qc

    found = run_job(lambda progress: qc(**arguments, progress=progress), None, quiet, timings)
    if not quiet:
        show_result(delivery_sentences(found).values(), [*(report or []), *filter(None, [counts])])
