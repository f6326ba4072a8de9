from collections.abc import Iterator, Mapping
from typing import Annotated, Any

from typer import Argument, Context, Option

from fastdna.cli import options
from fastdna.cli.display import entry_count, run_job, survivable_percent
from fastdna.design import defaults
from fastdna.design.read_length import describe_read_lengths
from fastdna.runtime.memory import DEFAULT_MEMORY, format_size


def command(
    context: Context,
    source: Annotated[str, Argument(metavar="INPUT", help="A file, a folder, or - for standard input.")],
    pool: options.PoolOutput,
    code: options.CodeName = defaults.CODE,
    length: options.Length = defaults.LENGTH,
    parity: Annotated[float, Option(metavar="SHARE", help="Share of each block that is parity.")] = defaults.PARITY,
    primers: options.Primers = None,
    max_run: options.MaxRun = defaults.MAX_RUN,
    gc: options.GC = "0.4,0.6",
    avoid: options.Avoid = None,
    allow_primer_ends: options.AllowPrimerEnds = False,
    check_bits: options.CheckBits = defaults.CHECK_BITS,
    screen: options.Screen = False,
    beside: options.Beside = None,
    library: options.Library = False,
    primer_sheet: Annotated[
        str | None, Option(metavar="FILE", help="The primers' order sheet. [default, if designed: POOL.primers.csv]")
    ] = None,
    compress: options.Compress = False,
    follow_links: options.FollowLinks = False,
    format: options.PoolFormat = None,
    vendor: options.Vendor = None,
    parts: Annotated[bool, Option("--parts", help="Write POOL as a folder of Parquet files.")] = False,
    packed: Annotated[bool, Option("--packed", help="Write Parquet or Arrow at 2 bits per base.")] = False,
    parquet_compression: options.ParquetCompression = None,
    verify: Annotated[bool, Option("--verify", help="Read the pool back through the decoder.")] = False,
    config: options.Config = None,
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
    """Store a file or folder as a pool of strands."""
    arguments = options.given(context, "timings", "quiet")
    from fastdna.jobs.encode import encode

    run_job(lambda progress: encode(**arguments, progress=progress), _summary, quiet, timings)


def _summary(report: Mapping[str, Any]) -> Iterator[str]:
    yield from _library_lines(report) if "library" in report else _pool_lines(report)
    yield describe_read_lengths(report["read_length"])
    if "primer_sheet" in report:
        yield f"Order the PCR primers from {report['primer_sheet']}."
    if report.get("verified"):
        yield "Verified: every strand reads back, and the SHA-256 agrees."


def _library_lines(report: Mapping[str, Any]) -> Iterator[str]:
    library, weakest = report["library"], min(report["pools"], key=lambda pool: pool["survivable_loss"])
    yield (
        f"Stored {format_size(library['bytes'])} in {entry_count(library['entries'])} "
        f"as library {library['id']}: {library['strands']:,} strands of {library['length']} nt, "
        f"{library['bits_per_nt']:.2f} bit/nt."
    )
    yield f"Each entry survives a random loss of {survivable_percent(weakest)}% of its strands with 99.9% probability."
    yield f"The catalogue, which lists them, has the primers {','.join(library['catalogue']['primers'])}."


def _pool_lines(report: Mapping[str, Any]) -> Iterator[str]:
    pool = report["pool"]
    stored = f" ({format_size(pool['stored_bytes'])} compressed)" if pool["compressed"] else ""
    yield (
        f"Stored {format_size(pool['bytes'])}{stored} as pool {pool['id']}: "
        f"{pool['strands']:,} strands of {pool['length']} nt, {pool['bits_per_nt']:.2f} bit/nt"
        f"{' of the uncompressed content' * pool['compressed']}."
    )
    yield f"It survives a random loss of {survivable_percent(pool)}% of its strands with 99.9% probability."
    if report["arguments"]["compress"] and not pool["compressed"]:
        yield "Compression did not help, so the content is stored as it is."
    if any(report["primers"]):
        yield f"Its primers, as they stand on the strand, are {','.join(report['primers'])}."
