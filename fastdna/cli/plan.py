from collections.abc import Iterator, Mapping
from typing import Annotated, Any

from typer import Argument, Context, Option

from fastdna import typing as words
from fastdna.cli import options
from fastdna.cli.display import entry_count, run_job, show_result
from fastdna.cli.options import completing
from fastdna.design import defaults
from fastdna.design.read_length import describe_read_lengths
from fastdna.io.remote.urls import shown
from fastdna.runtime.memory import format_size


def command(
    context: Context,
    size_or_file: Annotated[str, Argument(metavar="SIZE_OR_FILE", help="A size such as 10M, or a file or folder.")],
    output: Annotated[
        list[str] | None,
        Option(
            "-o", "--output", metavar="FILE", help="A .toml for --config; with --optimize, also a .png, .svg or .pdf."
        ),
    ] = None,
    optimize: Annotated[
        bool, Option("--optimize", help="Find the cheapest code, check bits, length, parity and coverage.")
    ] = False,
    quote: Annotated[bool, Option("--quote", help="Give only the strands and the cost, at once.")] = False,
    length: Annotated[
        str,
        Option(metavar="N", help="Length of the whole oligo. With --optimize, a list or range: 110,150 or 110-150."),
    ] = str(defaults.LENGTH),
    vendor: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="Keep to this vendor's lengths, as for encode.",
            autocompletion=completing(words.Vendor),
        ),
    ] = None,
    profile: Annotated[
        str,
        Option(
            metavar="NAME",
            help="The sequencer: illumina, nanopore, nanopore-raw or nanopore-r9.",
            autocompletion=completing(words.Profile),
        ),
    ] = "illumina",
    pilot: options.Pilot = None,
    sub: options.Sub = None,
    deletion: options.Deletion = None,
    insertion: options.Insertion = None,
    bursts: options.Bursts = None,
    homopolymers: options.Homopolymers = None,
    read_spread: options.ReadSpread = None,
    synthesis: options.Synthesis = None,
    copies: options.Copies = None,
    dropout: options.Dropout = 0.0,
    unevenness: options.Unevenness = None,
    reverse: options.Reverse = None,
    junk: options.Junk = None,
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
    price_per_base: Annotated[float | None, Option(metavar="X", help="The price of one base of an oligo.")] = None,
    price_per_read: Annotated[float | None, Option(metavar="X", help="The price of one read, or of one pair.")] = None,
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
    config: options.Config = None,
    threads: options.Threads = None,
    tmp: options.Tmp = None,
    report: options.Report = None,
    force: options.Force = False,
    quiet: options.Quiet = False,
    verbose: options.Verbose = False,
) -> None:
    """Work out strands, cost and coverage before ordering."""
    arguments = options.given(context, "quiet")
    from fastdna.jobs.plan import plan

    found = run_job(lambda progress: plan(**arguments, progress=progress), None, quiet)
    show_result(_description(found), [*(output or []), *(report or [])])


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
    if plan["chance"] is None:
        yield f"\n  {plan['command']}"
        return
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
    if len(others := plan.get("designs") or plan["codes"]) > 1:
        yield from _design_table(others)
    if len(plan["codes"]) > 1:
        yield "The other codes rest on a small sample, which lowers their chances. --optimize compares them closely."
    if better := plan["better_length"]:
        gain = f"{better['strands']:,} strands, {better['bits_per_nt']:.2f} bit/nt"
        yield f"--length {better['length']} wastes fewer bits: {gain}."
    if plan["check_bits"] < defaults.CHECK_BITS:
        yield "Fewer check bits never give a wrong file, but the unverified bytes of `decode --partial` are less sure."
    yield from _assumptions(plan["assumptions"])
    yield from (f"Wrote {shown(path)}." for path in asked["output"] if path != "-")


def _assumptions(assumptions: Mapping[str, Any]) -> Iterator[str]:
    for source, words_for in (("pilot", "From the pilot"), ("option", "As given"), ("profile", "From the profile")):
        own = [(name, one["value"]) for name, one in assumptions.items() if one["source"] == source]
        if listed := [_assumed(name, value) for name, value in own if name != "paired_length"]:
            yield f"{words_for}: {', '.join(listed)}."
    if assumptions["dropout"]["source"] == "default":
        yield "No strand is taken to be absent, but real pools lack some. Give --dropout, or a --pilot from `qc`."


def _assumed(name: str, value: Any) -> str:
    if name == "pattern":
        return "bursts and contexts"
    return (
        f"{name.replace('_', ' ')} {'/'.join(f'{one:.3g}' for one in (value if isinstance(value, list) else [value]))}"
    )


def _design_table(rows: list[Mapping[str, Any]]) -> Iterator[str]:
    priced = rows[0]["cost"] is not None
    settings = f"{'code':<11}{'length':>7}{'check bits':>12}{'parity':>8}{'coverage':>10}"
    yield f"{settings}{'strands':>13}{'bit/nt':>8}{'lost':>7}{'chance':>9}" + f"{'cost':>14}" * priced
    for row in rows:
        settings = (
            f"{row['code']:<11}{row['length']:>7}{row['check_bits']:>12}{row['parity']:>8g}{row['coverage']:>10g}"
        )
        outcome = f"{row['strands']:>13,}{row['bits_per_nt']:>8.3f}{row['loss']:>7.1%}{row['chance']:>9.2%}"
        yield settings + outcome + (f"{row['cost']:>14,.2f}" if priced else "")
    yield ""
