"""`plan`: what a pool will take, how deeply to sequence it, and which design costs least."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, cast

from fastdna.design import defaults
from fastdna.design.command import encode_command, unusual_options
from fastdna.design.layout import Settings, plan_layout
from fastdna.design.read_length import parse_read_length, read_lengths_needed
from fastdna.design.settings import Pair, asks_for_design, describe_settings, library_primers, pool_settings
from fastdna.encoder.pipeline import EncodeRequest
from fastdna.encoder.quote import measure_order
from fastdna.errors import UsageError
from fastdna.io.atomic import PathLike, atomic_output, is_stream
from fastdna.io.remote.urls import shown, without_credentials
from fastdna.jobs.arguments import path_list
from fastdna.jobs.config import config_text, takes_config
from fastdna.jobs.plan_arguments import allowed_lengths, channel_as_read, check_goals, content_size, sequencing_run
from fastdna.planning.answers import describe_assumptions, optimized_plan, plain_plan, quoted_plan
from fastdna.planning.planner import Planner, Prices
from fastdna.planning.search import Choices
from fastdna.pool.layout import POOL_CODES
from fastdna.poolfile.tube import Tube
from fastdna.reports import PlanReport
from fastdna.runtime.job_files import JobFiles
from fastdna.runtime.memory import DEFAULT_MEMORY
from fastdna.runtime.monitor import Progress
from fastdna.runtime.open_executor import open_executor
from fastdna.runtime.report import Report, ReportPaths, reporting
from fastdna.runtime.result_files import FIGURES, check_formats, format_of
from fastdna.simulation.description import CHANNEL_KEYWORDS, DescribedChannel
from fastdna.simulation.pilot import pilot_file
from fastdna.typing import PoolCode, Profile, Vendor
from fastdna.validation import USUAL_ZERO, is_given, usual

_LENGTH, _CODE, _CHECK_BITS = usual(defaults.LENGTH), usual(defaults.CODE), usual(defaults.CHECK_BITS)
_POOL_KEYWORDS = ("max_run", "gc", "avoid", "allow_primer_ends", "check_bits")


@takes_config
def plan(
    size_or_file: float | PathLike,
    *,
    output: PathLike | Sequence[PathLike] | None = None,
    optimize: bool = False,
    quote: bool = False,
    length: int | str | Sequence[int] = _LENGTH,
    vendor: Vendor | None = None,
    profile: Profile = "illumina",
    pilot: PathLike | Report | None = None,
    sub: float | None = None,
    deletion: float | None = None,
    insertion: float | None = None,
    bursts: float | None = None,
    homopolymers: float | None = None,
    read_spread: float | None = None,
    synthesis: str | Sequence[float] | None = None,
    copies: float | None = None,
    dropout: float | None = None,
    unevenness: float | None = None,
    reverse: float | None = None,
    junk: int | None = None,
    read_length: int | str | None = None,
    breakage: float = USUAL_ZERO,
    coverage: float | None = None,
    success: float = 0.99,
    price_per_oligo: float | None = None,
    price_per_base: float | None = None,
    price_per_read: float | None = None,
    code: PoolCode = _CODE,
    parity: float | None = None,
    primers: Pair | None = None,
    max_run: int = defaults.MAX_RUN,
    gc: Pair = (0.4, 0.6),
    avoid: Pair | None = (),
    allow_primer_ends: bool = False,
    check_bits: int = _CHECK_BITS,
    screen: bool = False,
    beside: PathLike | Sequence[PathLike] | None = None,
    library: bool = False,
    compress: bool = False,
    follow_links: bool = False,
    compare: bool = True,
    config: PathLike | None = None,
    threads: int | None = None,
    tmp: PathLike | None = None,
    report: ReportPaths = None,
    force: bool = False,
    verbose: bool = False,
    progress: Progress | bool | None = None,
) -> PlanReport:
    """Work out a pool's strands, cost and coverage, and return the report. The answer is under its key `plan`.

    Args:
        size_or_file: The number of bytes to store, a size such as "10M", or a file or folder to measure.
        output: Files for the settings (.toml), which other jobs take as `config`, and for the figure of `optimize`.
        optimize: Find the cheapest of the code, check bits, parity and coverage that are not given, and of the lengths.
        quote: Give only the strands and the cost, which needs no simulation.
        length: The length of the whole oligo, primers included. `optimize` also takes a list, or a range: "110-150".
        vendor: Keep to the lengths that this vendor makes. Without `length`, `optimize` searches all of them.
        profile: The sequencer to plan for: illumina, nanopore, nanopore-raw or nanopore-r9.
        pilot: The report of `qc` or `decode`, or its JSON file. What it measured replaces the profile's values.
        sub: The chance that a base is substituted.
        deletion: The chance that a base is deleted (`--del`).
        insertion: The chance of an inserted base at each position (`--ins`).
        bursts: The chance that an error goes on for another base. The errors per base stay as they are.
        homopolymers: The factor by which indels are likelier at a base that repeats the one before.
        read_spread: The sigma of a log-normal factor on each read's error rates, so that some reads are worse.
        synthesis: Further chances of a substitution, a deletion and an insertion, which a molecule's reads share.
        copies: The mean number of molecules per strand. Reads are drawn from those, and a strand with none is lost.
        dropout: The chance that a strand is lost altogether.
        unevenness: The sigma of the strands' lognormal abundance.
        reverse: The share of reads that come from the opposite strand.
        junk: Add up to this many random bases at each end.
        read_length: The sequencer's reads: "2x150" for pairs, "1x150" for single reads, or 150 for whichever suffices.
            Coverage then counts a pair as one. By default, single reads are taken to span the oligo.
        breakage: The breaks per base that the DNA must survive. Each read is then of one fragment.
        coverage: The reads per strand that you will have. By default, the lowest coverage that suffices is found.
        success: The chance of decoding to plan for.
        price_per_oligo: The price of one oligo, in any currency.
        price_per_base: The price of each of its bases, beside that.
        price_per_read: The price of one read, or of one pair.
        code: The inner code: edit, indel, gc, nucleotide, edit-b or burst.
        parity: The share of each block that is parity. The default is 0.15, or the lowest that `coverage` allows.
        primers: The left and right primers, as they stand on the strand from 5' to 3', or "auto" to design a pair.
        max_run: The longest homopolymer allowed, or 0 for no limit.
        gc: The lowest and highest share of G and C in an oligo.
        avoid: Motifs, in IUPAC letters, that may occur on neither strand.
        allow_primer_ends: Let the primers' 3' ends occur in the insert.
        check_bits: The width of each strand's seal (its checksum). A wrong strand passes once in 2^check_bits.
        screen: Keep stems, repeats, extremes of local GC content and primer look-alikes out of the oligos.
        beside: Pool files of what is already in the tube. New primers and inserts stay clear of them.
        library: Make a screened pool with its own primers of each entry at the top of a folder, and a catalogue.
        compress: Compress the content first, if that makes it smaller.
        follow_links: Store the files and folders that symbolic links point to. Otherwise a link is an error.
        compare: Try the other inner codes too.
        config: A TOML file of settings, such as `plan` writes. The keywords that are given win over it.
        threads: The number of threads. The default is the number of CPUs available.
        tmp: The folder for scratch files. The default is the system's.
        report: One or more files for the report (.json or .html), or "-". It is written on failure too.
        force: Replace an existing output.
        verbose: Print the job's decisions on standard error.
        progress: True to show progress on standard error, or a function to call as `progress(label, done, total)`.
    """
    arguments = {name: value for name, value in locals().items() if name != "progress"}
    size_or_file = round(size_or_file) if isinstance(size_or_file, float) else size_or_file
    outputs, others = path_list(output), path_list(beside)
    content = None if isinstance(size_or_file, int) else size_or_file
    files = JobFiles([content, *others, pilot_file(pilot), config], outputs, scratch=[tmp])
    described = arguments | {"pilot": pilot_file(pilot), "output": outputs}
    with reporting("plan", described, report, force, progress, files, verbose) as job:
        check_goals(coverage, success, prices := Prices(price_per_oligo, price_per_base, price_per_read))
        _check_modes(arguments, outputs)
        channel = DescribedChannel.from_keywords(arguments)
        size, input_name = content_size(size_or_file, follow_links)
        primers, screen = (library_primers(primers), True) if library else (primers, screen)
        keywords = {name: arguments[name] for name in _POOL_KEYWORDS} | {"primers": primers, "screen": screen}
        keywords |= {"code": str(code), "parity": defaults.PARITY if parity is None else parity}
        lengths = allowed_lengths(length, vendor, optimize)
        settings, lengths = _first_settings(keywords, lengths, size, None if channel.channel.breakage else read_length)
        job.report["read_length"] = read_lengths_needed(settings.rules)
        run = (
            None
            if optimize and read_length is None
            else sequencing_run(read_length, settings, profile, channel.channel.breakage, job)
        )
        channel = channel_as_read(arguments, settings, run, job)
        request = EncodeRequest(str(size_or_file), settings, asks_for_design(primers), library, compress, follow_links)
        with open_executor(threads, DEFAULT_MEMORY, tmp, monitor=job.monitor) as executor:
            tube = Tube.read(others, executor.resources.threads)
            order, settings = measure_order(request, size, input_name is not None, tube, executor, job)
            planner = Planner(order, channel, success, prices, executor.resources)
            if optimize:
                codes, bits = (
                    [str(code)] if is_given(code) else POOL_CODES,
                    check_bits if is_given(check_bits) else None,
                )
                answer = optimized_plan(planner, settings, Choices(codes, lengths, bits, parity, coverage))
                run = sequencing_run(read_length, answer.settings, profile, channel.channel.breakage, job)
            elif quote:
                answer = quoted_plan(planner, settings, coverage, run)
            else:
                answer = plain_plan(planner, settings, coverage, coverage is not None and parity is None, compare, run)
        options = _encode_options(replace(request, settings=answer.settings))
        job.report.update(answer.quote.report, read_length=read_lengths_needed(answer.settings.rules))
        job.report["strands"]["total"] = answer.quote.strands
        job.report["plan"] = answer.plan | {
            "run": run and str(run),
            "command": encode_command(input_name or "INPUT", options, others),
            "assumptions": describe_assumptions(channel),
        }
        _write_outputs(outputs, options, job.report, force)
    return cast(PlanReport, job.report)


def _check_modes(arguments: dict[str, Any], outputs: list[str]) -> None:
    if arguments["optimize"] and arguments["quote"]:
        raise UsageError("give --optimize or --quote, not both")
    if arguments["optimize"] and not (arguments["coverage"] or arguments["price_per_read"] or arguments["parity"]):
        raise UsageError("more reads always save bases, so --optimize needs --coverage or --price-per-read")
    for path in outputs:
        if not (is_stream(path) or format_of(path) == "toml" or (format_of(path) in FIGURES and arguments["optimize"])):
            raise UsageError(
                f"--output must end in .toml, or with --optimize in .png, .svg or .pdf; not {shown(path)!r}"
            )
    check_formats(path for path in outputs if format_of(path) in FIGURES)


def _first_settings(
    keywords: dict[str, Any], lengths: list[int], size: int, read_length: int | str | None
) -> tuple[Settings, list[int]]:
    """With the longest length that can work; and the lengths that the reads span, if any is."""
    refusal = None
    for length in reversed(lengths):
        try:
            plan_layout(settings := pool_settings(length=length, **keywords), size)
            break
        except UsageError as error:
            refusal = refusal or error
    else:
        raise cast(UsageError, refusal)
    needs = {length: read_lengths_needed(replace(settings.rules, length=length)) for length in lengths}
    spanned = [
        one for one, needed in needs.items() if not read_length or parse_read_length(read_length, needed).covers(needed)
    ]
    with suppress(UsageError):
        if spanned and settings.rules.length not in spanned:
            return _first_settings(keywords, spanned, size, None)
    return settings, spanned or lengths


def _encode_options(request: EncodeRequest) -> dict[str, Any]:
    options = describe_settings(request.settings)
    if request.designs_primers:
        options["primers"] = "auto"
    if request.library:
        options.update(primers=None, screen=None, library=True)
    return options | {"compress": request.compress, "follow_links": request.follow_links}


def _write_outputs(outputs: list[str], options: dict[str, Any], report: Report, force: bool) -> None:
    plan, asked = report["plan"], report["arguments"]
    settings = {"code": plan["code"], "check_bits": options["check_bits"], **unusual_options(options)}
    settings |= {"beside": path_list(asked["beside"]) or None, "coverage": plan["coverage"]}
    given = [name for name in CHANNEL_KEYWORDS if plan["assumptions"][name]["source"] == "option"]
    settings |= {name: asked[name] for name in ("profile", "pilot", "read_length", *given)}
    settings = {name: value for name, value in settings.items() if value is not None}
    comment = (
        f"From `fastdna plan`: {plan['strands']:,} strands. Give it as --config to encode, simulate, sweep or plan."
    )
    for path in outputs:
        with atomic_output(path, force) as file:
            if format_of(path) in FIGURES:
                from fastdna.runtime.pages.plan_sections import draw_frontier

                draw_frontier(plan, file, format_of(path))
            else:
                file.write(without_credentials(config_text(settings, path, comment)).encode(errors="replace"))
