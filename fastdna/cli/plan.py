from collections.abc import Iterator, Mapping
from typing import Annotated, Any

from typer import Argument, Option

from fastdna import typing as words
from fastdna.cli import options
from fastdna.cli.display import entry_count, run_job, show_result
from fastdna.cli.options import completing
from fastdna.design import defaults
from fastdna.design.read_length import describe_read_lengths
from fastdna.runtime.memory import format_size


def command(
    size_or_file: Annotated[str, Argument(metavar="SIZE_OR_FILE", help="A size such as 10M, or a file or folder.")],
    length: options.Length = defaults.LENGTH,
    profile: Annotated[
        str,
        Option(
            metavar="NAME",
            help="The sequencer: illumina, nanopore or nanopore-raw.",
            autocompletion=completing(words.Profile),
        ),
    ] = "illumina",
    pilot: Annotated[
        str | None, Option(metavar="REPORT", help="Take the errors from the JSON report of a decode.")
    ] = None,
    read_length: Annotated[
        str | None, Option(metavar="N", help="Your read length, such as 2x150. [default: enough for the oligo]")
    ] = None,
    breakage: Annotated[float, Option(metavar="P", help="Breaks per base that the DNA must survive.")] = 0.0,
    coverage: Annotated[
        float | None, Option(metavar="C", help="Reads per strand that you will have. [default: find it]")
    ] = None,
    success: Annotated[float, Option(metavar="CHANCE", help="The chance of decoding to plan for.")] = 0.99,
    price_per_oligo: Annotated[
        float | None, Option(metavar="X", help="The price of one oligo, in any currency.")
    ] = None,
    code: options.CodeName = defaults.CODE,
    parity: Annotated[
        float | None, Option(metavar="SHARE", help="Share that is parity. [default: 0.15, or as --coverage needs]")
    ] = None,
    primers: options.Primers = None,
    max_run: options.MaxRun = defaults.MAX_RUN,
    gc: options.GC = "0.4,0.6",
    avoid: options.Avoid = None,
    allow_primer_ends: options.AllowPrimerEnds = False,
    check_bits: options.CheckBits = defaults.CHECK_BITS,
    screen: options.Screen = False,
    beside: options.Beside = None,
    library: options.Library = False,
    compress: options.Compress = False,
    follow_links: options.FollowLinks = False,
    compare: Annotated[bool, Option("--compare/--no-compare", help="Try the other codes too.")] = True,
    threads: options.Threads = None,
    tmp: options.Tmp = None,
    report: options.Report = None,
    force: options.Force = False,
    quiet: options.Quiet = False,
    verbose: options.Verbose = False,
) -> None:
    """Work out strands, cost and coverage before ordering."""
    arguments = {name: value for name, value in locals().items() if name != "quiet"}
    from fastdna.jobs.plan import plan

    show_result(_description(run_job(lambda progress: plan(**arguments, progress=progress), None, quiet)), report)


def _description(report: Mapping[str, Any]) -> Iterator[str]:
    pool, plan, asked = report["pool"] or report["library"], report["plan"], report["arguments"]
    cost = "" if plan["cost"] is None else f", costing {plan['cost']:,.2f}"
    yield (
        f"{format_size(pool['bytes'])} takes {plan['strands']:,} strands of {pool['length']} nt "
        f"at --parity {plan['parity']}: {plan['bits_per_nt']:.2f} bit/nt{cost}."
    )
    if "library" in report:
        primers = 2 * (pool["entries"] + 1)
        yield f"That covers {entry_count(pool['entries'])} and the catalogue, but not their {primers:,} PCR primers."
    yield describe_read_lengths(report["read_length"])
    run = f" of {plan['run']}" if plan["run"] else ""
    reads = f"reads{run} like the pilot's" if asked["pilot"] else f"{asked['profile']} reads{run}"
    goal = f"a {100 * asked['success']:g}% chance of decoding {reads}"
    unit = "pairs" if run.startswith(" of 2") else "reads"
    if asked["breakage"]:
        goal += f" at {asked['breakage']:g} breaks per base"
    needed = plan["coverage_needed"]
    yield (
        f"No coverage gives {goal}." if needed is None else f"Coverage needed for {goal}: {needed:g} {unit} per strand."
    )
    yield (
        f"At coverage {plan['coverage']:g} ({plan['reads']:,} {unit}), {plan['loss']:.1%} of strands are lost, "
        f"and the chance is {plan['chance']:.2%}."
    )
    yield f"\n  {plan['command']}\n"
    if len(plan["codes"]) > 1:
        yield from _code_table(plan["codes"])
    if better := plan["better_length"]:
        gain = f"{better['strands']:,} strands, {better['bits_per_nt']:.2f} bit/nt"
        yield f"--length {better['length']} wastes fewer bits: {gain}."
    yield "These figures are for simulated reads. A real run may be less even or lose strands outright: leave a margin."


def _code_table(rows: list[Mapping[str, Any]]) -> Iterator[str]:
    priced = rows[0]["cost"] is not None
    yield f"{'code':<12}{'strands':>14}{'bit/nt':>8}{'lost':>8}{'chance':>9}" + f"{'cost':>16}" * priced
    for row in rows:
        size = f"{row['strands']:>14,}{row['bits_per_nt']:>8.2f}"
        cost = f"{row['cost']:>16,.2f}" if priced else ""
        yield f"{row['code']:<12}{size}{row['loss']:>8.1%}{row['chance']:>9.2%}{cost}"
    yield ""
