from collections.abc import Iterator
from typing import Annotated

from typer import Argument, Option

from fastdna.cli import options
from fastdna.cli.display import Report, run_job
from fastdna.runtime.memory import DEFAULT_MEMORY


def command(
    pool: Annotated[list[str], Argument(metavar="POOL", help="The files of one pool or library.")],
    output: Annotated[str, Option("-o", "--output", metavar="FOLDER", help="The folder to write.")],
    title: Annotated[str | None, Option(metavar="TEXT", help="The heading of the printable page.")] = None,
    threads: options.Threads = None,
    memory: options.Memory = DEFAULT_MEMORY,
    tmp: options.Tmp = None,
    report: options.Report = None,
    force: options.Force = False,
    quiet: options.Quiet = False,
    verbose: options.Verbose = False,
) -> None:
    """Write what someone needs to restore a pool without fastdna."""
    arguments = {name: value for name, value in locals().items() if name != "quiet"}
    from fastdna.jobs.bundle import bundle

    run_job(lambda progress: bundle(**arguments, progress=progress), _summary, quiet)


def _summary(report: Report) -> Iterator[str]:
    yield f"Wrote {', '.join(report['files'])} to {report['arguments']['output']}."
    yield "Print index.html, format.md and decoder.py, and keep them with the tube."
