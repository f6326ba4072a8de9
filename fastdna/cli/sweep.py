"""`fastdna sweep`."""

from collections.abc import Iterator
from typing import Annotated

from typer import Context, Option

from fastdna import typing as words
from fastdna.cli import options
from fastdna.cli.display import Report, run_job, show_result
from fastdna.cli.options import completing
from fastdna.design import defaults
from fastdna.io.remote.urls import shown
from fastdna.runtime.memory import DEFAULT_MEMORY

_NUMERIC_SETTINGS = ("length", "parity", "coverage", "error_rate", "breakage", "dropout")


def command(
    context: Context,
    output: Annotated[
        list[str] | None,
        Option("-o", "--output", metavar="FILE", help="A .csv, .parquet or .json; a .png, .svg or .pdf. Repeatable."),
    ] = None,
    size: Annotated[str, Option("--size", metavar="SIZE", help="Random bytes to store in each trial.")] = "10k",
    code: Annotated[str, Option(metavar="NAME,...", help="Inner codes.")] = defaults.CODE,
    length: Annotated[str, Option(metavar="N,...", help="Lengths of the whole oligo.")] = str(defaults.LENGTH),
    parity: Annotated[str | None, Option(metavar="SHARE,...", help="Shares of parity. [default: 0.15]")] = None,
    coverage: Annotated[str | None, Option(metavar="N,...", help="Reads per strand. [default: 10]")] = None,
    error_rate: Annotated[
        str | None, Option(metavar="P,...", help="Errors of all kinds per base. [default: the profile's, or 0]")
    ] = None,
    breakage: Annotated[str | None, Option(metavar="P,...", help="Breaks per base. [default: 0]")] = None,
    dropout: Annotated[str | None, Option(metavar="P,...", help="Chances that a strand is lost. [default: 0]")] = None,
    trials: Annotated[
        int | None, Option(metavar="N", help="Trials per combination. [default: 20; with --rows, 10000]")
    ] = None,
    threshold: Annotated[
        str | None,
        Option(
            metavar="SETTING",
            help="Find the hardest value of parity, coverage, error-rate, breakage or dropout that still decodes. "
            "Give that option as LOW,HIGH to set the range.",
        ),
    ] = None,
    success: Annotated[float, Option(metavar="SHARE", help="Share of trials that must decode at a threshold.")] = 0.95,
    rows: Annotated[
        bool, Option("--rows", help="Try the inner code alone: one read of one message per trial.")
    ] = False,
    profile: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="Start from a real run's rates: illumina, nanopore, nanopore-raw or nanopore-r9.",
            autocompletion=completing(words.Profile),
        ),
    ] = None,
    error_mix: Annotated[
        str | None, Option(metavar="SUB,DEL,INS", help="Proportions of the errors. [default: the profile's, or 1,1,1]")
    ] = None,
    pilot: options.Pilot = None,
    sub: options.Sub = None,
    deletion: options.Deletion = None,
    insertion: options.Insertion = None,
    bursts: options.Bursts = None,
    homopolymers: options.Homopolymers = None,
    read_spread: options.ReadSpread = None,
    synthesis: options.Synthesis = None,
    copies: options.Copies = None,
    reverse: options.Reverse = None,
    junk: options.Junk = None,
    unevenness: options.Unevenness = None,
    even: Annotated[bool, Option("--even", help="Give all strands the same coverage, even with a profile.")] = False,
    primers: options.Primers = None,
    max_run: options.MaxRun = defaults.MAX_RUN,
    gc: options.GC = "0.4,0.6",
    avoid: options.Avoid = None,
    allow_primer_ends: options.AllowPrimerEnds = False,
    screen: options.Screen = False,
    check_bits: options.CheckBits = defaults.CHECK_BITS,
    effort: Annotated[
        str,
        Option(
            metavar="LEVEL",
            help="As for decode. consensus is faster, but stops counting strands early.",
            autocompletion=completing(words.Effort),
        ),
    ] = "max",
    seed: Annotated[int, Option(metavar="N", help="The same seed gives the same results.")] = 0,
    config: options.Config = None,
    threads: options.Threads = None,
    memory: options.Memory = DEFAULT_MEMORY,
    tmp: options.Tmp = None,
    scheduler: options.Scheduler = None,
    report: options.Report = None,
    force: options.Force = False,
    quiet: options.Quiet = False,
    verbose: options.Verbose = False,
) -> None:
    """Measure how often decoding succeeds over a grid of settings.

    Every combination gets seeded round trips of random data through simulated reads. Results have 95% confidence
    intervals.
    """
    arguments = options.given(context, "quiet")
    from fastdna.jobs.sweep import sweep

    found = run_job(lambda progress: sweep(**arguments, progress=progress), _summary if output else None, quiet)
    if not (quiet and output):
        show_result(_table(found), [*(output or []), *(report or [])])


def _summary(report: Report) -> Iterator[str]:
    return (f"Wrote {shown(path)}." for path in report["arguments"]["output"] if path != "-")


def _table(report: Report) -> Iterator[str]:
    """Breakage and dropout are left out while they are 0."""
    results = report["results"]
    settings = [name for name in _NUMERIC_SETTINGS if name in results[0]]
    settings = [name for name in settings if name not in ("breakage", "dropout") or any(r[name] != 0 for r in results)]
    numbers = [*settings, *["nearest_failure"] * bool(report["threshold"]), "bits_per_nt", "trials"]
    shares = [name for name in ("success", "recovered", "wrong") if name in results[0]]
    lines = [["code", *(name.replace("bits_per_", "bit/").replace("_", " ") for name in numbers), *shares]]
    for row in results:
        cells = ("-" if row[name] is None else f"{row[name]:,.10g}" for name in numbers)
        lines.append([row["code"], *cells, *(_share(row, name) for name in shares)])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for code, *rest in lines:
        yield "  ".join([code.ljust(widths[0]), *map(str.rjust, rest, widths[1:])])
    yield "\nThe ranges are 95% confidence intervals."
    if report["even"]:
        yield "Coverage was exactly even, which real runs never are; --unevenness, --profile or --pilot changes that."


def _share(row: Report, name: str) -> str:
    value, low, high = row[name], row[f"{name}_low"], row[f"{name}_high"]
    return "-" if value is None else f"{value:.1%}" + ("" if low is None else f" ({100 * low:.1f}-{100 * high:.1f})")
