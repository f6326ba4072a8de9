"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Option

Threads = Annotated[int | None, Option(min=1, metavar="N", help="Threads to use. [default: the CPUs available]")]
Memory = Annotated[str, Option(metavar="SIZE", help="Memory to stay within, such as 500M or 2G.")]
Tmp = Annotated[Path | None, Option(metavar="DIR", help="Folder for scratch files. [default: the system's]")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler: tcp://HOST:PORT.")]
Report = Annotated[Path | None, Option(metavar="FILE", help="Write a report, also on failure: .json or .html.")]
Force = Annotated[bool, Option("--force", help="Replace an existing output.")]
Quiet = Annotated[bool, Option("--quiet", help="Print only warnings and errors.")]
