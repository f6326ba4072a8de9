from collections.abc import Iterator, Mapping
from typing import Annotated, Any

from typer import Argument, Context, Option

from fastdna import typing as words
from fastdna.cli import options
from fastdna.cli.display import run_job
from fastdna.cli.options import completing
from fastdna.runtime.memory import DEFAULT_MEMORY


def command(
    context: Context,
    pool: Annotated[str, Argument(metavar="POOL", help="A pool in any format, a folder of its parts, or -.")],
    reads: Annotated[str, Option("-o", "--output", metavar="READS", help="The format follows the name; - is FASTQ.")],
    coverage: Annotated[float, Option(metavar="N", help="Reads, or pairs, per strand that is not lost.")] = 10,
    profile: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="Start from a real run's rates: illumina, nanopore, nanopore-raw or nanopore-r9.",
            autocompletion=completing(words.Profile),
        ),
    ] = None,
    sub: options.Sub = None,
    deletion: options.Deletion = None,
    insertion: options.Insertion = None,
    bursts: options.Bursts = None,
    homopolymers: options.Homopolymers = None,
    read_spread: options.ReadSpread = None,
    synthesis: options.Synthesis = None,
    copies: options.Copies = None,
    pilot: options.Pilot = None,
    dropout: options.Dropout = 0.0,
    breakage: Annotated[float, Option(metavar="P", help="Breaks per base; each read is then of a fragment.")] = 0.0,
    unevenness: options.Unevenness = None,
    even: Annotated[bool, Option("--even", help="Give all strands the same coverage, even with a profile.")] = False,
    reverse: options.Reverse = None,
    junk: options.Junk = None,
    adapters: Annotated[bool, Option("--adapters", help="Read on into Illumina's adapter and poly-G.")] = False,
    paired: Annotated[int | None, Option(metavar="N", help="Pairs of 2 x N; interleaved unless --mates.")] = None,
    mates: Annotated[str | None, Option(metavar="R2", help="The second mates' file; 2 x 150 unless --paired.")] = None,
    truth: Annotated[str | None, Option(metavar="FILE", help="Write a table of each read's strand and edits.")] = None,
    seed: Annotated[int, Option(metavar="N", help="The same seed gives the same reads.")] = 0,
    format: options.PoolFormat = None,
    config: options.Config = None,
    threads: options.Threads = None,
    memory: options.Memory = DEFAULT_MEMORY,
    tmp: options.Tmp = None,
    report: options.Report = None,
    timings: options.ShowTimings = False,
    force: options.Force = False,
    quiet: options.Quiet = False,
    verbose: options.Verbose = False,
) -> None:
    """Make shuffled, damaged reads of a pool."""
    arguments = options.given(context, "timings", "quiet")
    from fastdna.jobs.simulate import simulate

    run_job(lambda progress: simulate(**arguments, progress=progress), _summary, quiet, timings)


def _summary(report: Mapping[str, Any]) -> Iterator[str]:
    reads, strands, channel = report["reads"], report["strands"], report["channel"]
    what = f"{reads['pairs']:,} pairs of reads" if reads["pairs"] else f"{reads['total']:,} reads"
    unread = strands["total"] - strands["read"]
    yield f"Wrote {what} of {strands['total']:,} strands; {unread:,} ({unread / strands['total']:.1%}) got none."
    rates = [f"{100 * channel[kind]:.3g}%" for kind in ("sub", "deletion", "insertion")]
    yield "Errors per base: {} substitutions, {} deletions, {} insertions.".format(*rates)
    if channel["breakage"]:
        yield f"Each read is of one fragment, at {channel['breakage']:g} breaks per base."
