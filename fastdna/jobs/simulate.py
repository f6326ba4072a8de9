"""`simulate` and `simulate_table`: from a pool to the shuffled, damaged reads that a sequencer might deliver."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from typing import Any, cast

import pyarrow as pa

from fastdna.errors import UsageError
from fastdna.io.atomic import PathLike, is_stream
from fastdna.io.inputs import find_inputs
from fastdna.io.memory_source import memory_source
from fastdna.io.writer import TableWriter, open_table, output_format
from fastdna.jobs.arguments import refuse_paths, takes_paths
from fastdna.jobs.config import takes_config
from fastdna.reports import SimulateReport
from fastdna.runtime.job_files import JobFiles
from fastdna.runtime.memory import DEFAULT_MEMORY
from fastdna.runtime.monitor import Progress
from fastdna.runtime.open_executor import open_executor
from fastdna.runtime.report import JobContext, Report, ReportPaths, reporting
from fastdna.simulation.own_channel import ChannelFunction
from fastdna.simulation.pilot import pilot_file
from fastdna.simulation.run import RunSettings, simulate_run
from fastdna.typing import FileFormat, Profile
from fastdna.validation import USUAL_ZERO

_DEFAULT_MATE_LENGTH = 150


@takes_paths(instead="simulate_table(pool)", or_data=True)
@takes_config
def simulate(
    pool: PathLike | Any,
    reads: PathLike,
    *,
    coverage: float = 10,
    profile: Profile | None = None,
    sub: float | None = None,
    deletion: float | None = None,
    insertion: float | None = None,
    bursts: float | None = None,
    homopolymers: float | None = None,
    read_spread: float | None = None,
    synthesis: str | Sequence[float] | None = None,
    copies: float | None = None,
    pilot: PathLike | Report | None = None,
    dropout: float = USUAL_ZERO,
    breakage: float = USUAL_ZERO,
    unevenness: float | None = None,
    even: bool = False,
    reverse: float | None = None,
    junk: int | None = None,
    adapters: bool = False,
    paired: int | None = None,
    mates: PathLike | None = None,
    truth: PathLike | None = None,
    channel: ChannelFunction | None = None,
    seed: int = 0,
    format: FileFormat | None = None,
    config: PathLike | None = None,
    threads: int | None = None,
    memory: str | int = DEFAULT_MEMORY,
    tmp: PathLike | None = None,
    report: ReportPaths = None,
    force: bool = False,
    verbose: bool = False,
    progress: Progress | bool | None = None,
) -> SimulateReport:
    """Write simulated reads of a pool's strands, in random order, and return the report.

    Settings left as None come from the `profile`. With no profile they do no damage, and every strand gets the same
    number of reads. The reads depend on the pool, the settings and the seed, but not on `threads` or `memory`.

    Args:
        pool: A pool in any format, a folder of its parts, "-" for standard input, or strands in memory.
        reads: The file to write. Its name gives the format, and "-" is FASTQ on standard output.
        coverage: The mean number of reads, or pairs, per strand that is not lost.
        profile: Start from the rates of a real run: illumina, nanopore, nanopore-raw or nanopore-r9.
        sub: The chance that a base is substituted.
        deletion: The chance that a base is deleted (`--del`).
        insertion: The chance of an inserted base at each position (`--ins`).
        bursts: The chance that an error goes on for another base. The errors per base stay as they are.
        homopolymers: The factor by which indels are likelier at a base that repeats the one before.
        read_spread: The sigma of a log-normal factor on each read's error rates, so that some reads are worse.
        synthesis: Further chances of a substitution, a deletion and an insertion, which a molecule's reads share.
        copies: The mean number of molecules per strand. Reads are drawn from those, and a strand with none is lost.
        pilot: The report of `qc` or `decode`, or its JSON file. What it measured replaces the profile's values.
        dropout: The chance that a strand is lost altogether.
        breakage: Breaks per base, as in aged DNA. Each read is then of one fragment.
        unevenness: The sigma of the strands' lognormal abundance. Reads are then drawn at random.
        even: Give every strand the same coverage, even with a profile.
        reverse: The share of reads that come from the opposite strand.
        junk: Add up to this many random bases at each end.
        adapters: Read on into Illumina's adapter and poly-G.
        paired: Make pairs of reads of this length. They are interleaved unless `mates` is given.
        mates: The file for the second read of each pair. Reads have 150 bases unless `paired` is given.
        truth: A table to write, with each read's strand and edits. It is TSV unless its name says otherwise.
        channel: Your own channel: a function from a list of strands to reads, applied after the settings above. It
            is called once for each batch, with a seeded NumPy generator if it has a parameter `rng`.
        seed: The same seed gives the same reads.
        format: The output's format, where its name does not tell.
        config: A TOML file of settings, such as `plan` writes. The keywords that are given win over it.
        threads: The number of threads. The default is the number of CPUs available.
        memory: The memory to stay within, in bytes or as a size such as "500M".
        tmp: The folder for scratch files. The default is the system's.
        report: One or more files for the report (.json or .html), or "-". It is written on failure too.
        force: Replace an existing output.
        verbose: Print the job's decisions on standard error.
        progress: True to show progress on standard error, or a function to call as `progress(label, done, total)`.
    """
    arguments = {name: value for name, value in locals().items() if name != "progress"}
    is_path, outputs = isinstance(pool, str | os.PathLike), [reads] if mates is None else [reads, mates]
    files = JobFiles([pool if is_path else None, pilot_file(pilot), config], [*outputs, truth], scratch=[tmp])
    described = {**arguments, "pool": pool if is_path else None, "pilot": pilot_file(pilot)}
    with reporting("simulate", described, report, force, progress, files, verbose) as job:
        paired = _DEFAULT_MATE_LENGTH if paired is None and mates else paired
        settings = RunSettings.from_keywords({**arguments, "paired": paired})
        formats = [_format(path, format) for path in outputs]
        files_and_formats = list(zip(outputs, formats, strict=True))
        files_and_formats += [] if truth is None else [(truth, _truth_format(truth))]
        inputs = find_inputs([pool if is_path else memory_source(pool, "pool")])
        for name, reason in inputs.passed_over:
            job.warn(f"passed over {name}: {reason}")
        with open_executor(threads, memory, tmp, monitor=job.monitor) as executor:
            with_qualities = [format == "fastq" for format in formats]
            with closing(simulate_run(inputs.sources, settings, with_qualities, executor.resources, job)) as batches:
                _write(batches, files_and_formats, len(outputs), force, job)
    return cast(SimulateReport, job.report)


@takes_config
def simulate_table(
    pool: Any,
    *,
    coverage: float = 10,
    profile: Profile | None = None,
    sub: float | None = None,
    deletion: float | None = None,
    insertion: float | None = None,
    bursts: float | None = None,
    homopolymers: float | None = None,
    read_spread: float | None = None,
    synthesis: str | Sequence[float] | None = None,
    copies: float | None = None,
    pilot: PathLike | Report | None = None,
    dropout: float = USUAL_ZERO,
    breakage: float = USUAL_ZERO,
    unevenness: float | None = None,
    even: bool = False,
    reverse: float | None = None,
    junk: int | None = None,
    adapters: bool = False,
    paired: int | None = None,
    channel: ChannelFunction | None = None,
    seed: int = 0,
    config: PathLike | None = None,
    threads: int | None = None,
    memory: str | int = DEFAULT_MEMORY,
    tmp: PathLike | None = None,
    report: ReportPaths = None,
    verbose: bool = False,
    progress: Progress | bool | None = None,
) -> pa.Table:
    """Simulate reads of strands in memory, and return them as a table with the columns `sequence` and `quality`.

    They are the reads that `simulate` writes with the same settings.

    Args:
        pool: The table from `encode_bytes`, another Arrow-compatible table or column, strings or `Sequences`.
        coverage: The mean number of reads, or pairs, per strand that is not lost.
        profile: Start from the rates of a real run: illumina, nanopore, nanopore-raw or nanopore-r9.
        sub: The chance that a base is substituted.
        deletion: The chance that a base is deleted (`--del`).
        insertion: The chance of an inserted base at each position (`--ins`).
        bursts: The chance that an error goes on for another base. The errors per base stay as they are.
        homopolymers: The factor by which indels are likelier at a base that repeats the one before.
        read_spread: The sigma of a log-normal factor on each read's error rates, so that some reads are worse.
        synthesis: Further chances of a substitution, a deletion and an insertion, which a molecule's reads share.
        copies: The mean number of molecules per strand. Reads are drawn from those, and a strand with none is lost.
        pilot: The report of `qc` or `decode`, or its JSON file. What it measured replaces the profile's values.
        dropout: The chance that a strand is lost altogether.
        breakage: Breaks per base, as in aged DNA. Each read is then of one fragment.
        unevenness: The sigma of the strands' lognormal abundance. Reads are then drawn at random.
        even: Give every strand the same coverage, even with a profile.
        reverse: The share of reads that come from the opposite strand.
        junk: Add up to this many random bases at each end.
        adapters: Read on into Illumina's adapter and poly-G.
        paired: Make pairs of reads of this length. They are interleaved, and share a `name`.
        channel: Your own channel: a function from a list of strands to reads, applied after the settings above. It
            is called once for each batch, with a seeded NumPy generator if it has a parameter `rng`.
        seed: The same seed gives the same reads.
        config: A TOML file of settings, such as `plan` writes. The keywords that are given win over it.
        threads: The number of threads. The default is the number of CPUs available.
        memory: The memory to stay within, in bytes or as a size such as "500M".
        tmp: The folder for scratch files. The default is the system's.
        report: One or more files for the report (.json or .html), or "-". It is written on failure too.
        verbose: Print the job's decisions on standard error.
        progress: True to show progress on standard error, or a function to call as `progress(label, done, total)`.
    """
    arguments = {name: value for name, value in locals().items() if name not in ("pool", "progress")}
    refuse_paths(pool, "simulate_table", instead="simulate(pool, reads)")
    described, files = {**arguments, "pilot": pilot_file(pilot)}, JobFiles([pilot_file(pilot)])
    with reporting("simulate", described, report, False, progress, files, verbose) as job:
        settings, source = RunSettings.from_keywords(arguments), memory_source(pool, "pool")
        with open_executor(threads, memory, tmp, monitor=job.monitor, defer_scratch=True) as executor:
            batches = simulate_run([source], settings, [True], executor.resources, job)
            return pa.Table.from_batches([batch for [batch] in batches])


def _format(path: PathLike, format: str | None) -> str:
    is_nameless = is_stream(path) and not os.path.splitext(path)[1]
    return output_format(path, format or ("fastq" if is_nameless else None))


def _truth_format(path: PathLike) -> str:
    with suppress(UsageError):
        if (format := output_format(path)) in ("csv", "parquet", "arrow"):
            return format
    return "tsv"


def _write(
    batches: Iterator[list[pa.RecordBatch]],
    outputs: list[tuple[PathLike, str]],
    read_files: int,
    force: bool,
    job: JobContext,
) -> None:
    with ExitStack() as stack:
        writers: list[TableWriter] = []
        for tables in batches:
            with job.timings.stage("write", "reads", sum(map(len, tables[:read_files]))):
                writers = writers or [
                    stack.enter_context(open_table(path, table.schema, force=force, format=format))
                    for (path, format), table in zip(outputs, tables, strict=True)
                ]
                for writer, table in zip(writers, tables, strict=True):
                    writer.write(table)
            written = sum(writer.rows for writer in writers[:read_files])
            job.progress("reads written", written, job.report["reads"]["total"])
