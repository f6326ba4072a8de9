"""`encode`: a file, a folder or a stream to a pool of strands."""

import os
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from typing import Any, cast

from fastdna.design import defaults
from fastdna.design.layout import Settings, plan_layout
from fastdna.design.read_length import read_lengths_needed
from fastdna.design.settings import Pair, asks_for_design, library_primers, pool_settings
from fastdna.encoder.pipeline import Destination, EncodeRequest, check_pool_size, prepare, write_pools
from fastdna.errors import FastDNAError, NotEnoughReadsError, UsageError
from fastdna.io.atomic import PathLike, is_stream
from fastdna.io.remote.storage import extended, locate
from fastdna.io.remote.urls import is_url, shown
from fastdna.jobs.arguments import path_list, takes_paths
from fastdna.jobs.config import takes_config
from fastdna.poolfile.primer_sheet import sheet_format, write_primer_sheet
from fastdna.poolfile.tube import Tube
from fastdna.poolfile.vendors import order_warnings
from fastdna.poolfile.writer import PoolFileOptions
from fastdna.reports import EncodeReport
from fastdna.runtime.executor import Executor
from fastdna.runtime.job_files import JobFiles
from fastdna.runtime.memory import DEFAULT_MEMORY
from fastdna.runtime.monitor import Progress
from fastdna.runtime.open_executor import open_executor
from fastdna.runtime.report import JobContext, Report, ReportPaths, reporting
from fastdna.typing import FileFormat, ParquetCompression, PoolCode, Vendor


@takes_paths(instead="encode_bytes(data)")
@takes_config
def encode(
    source: PathLike,
    pool: PathLike,
    *,
    code: PoolCode = defaults.CODE,
    length: int = defaults.LENGTH,
    parity: float = defaults.PARITY,
    primers: Pair | None = None,
    max_run: int = defaults.MAX_RUN,
    gc: Pair = (0.4, 0.6),
    avoid: Pair | None = (),
    allow_primer_ends: bool = False,
    check_bits: int = defaults.CHECK_BITS,
    screen: bool = False,
    beside: PathLike | Sequence[PathLike] | None = None,
    library: bool = False,
    primer_sheet: PathLike | None = None,
    compress: bool = False,
    follow_links: bool = False,
    format: FileFormat | None = None,
    vendor: Vendor | None = None,
    parts: bool = False,
    packed: bool = False,
    parquet_compression: ParquetCompression | None = None,
    verify: bool = False,
    config: PathLike | None = None,
    threads: int | None = None,
    memory: str | int = DEFAULT_MEMORY,
    tmp: PathLike | None = None,
    scheduler: Any = None,
    report: ReportPaths = None,
    force: bool = False,
    verbose: bool = False,
    progress: Progress | bool | None = None,
) -> EncodeReport:
    """Store a file or folder as a pool of strands, and return the report.

    The same content and settings always give the same strands.

    Args:
        source: A file, a folder, or "-" for standard input.
        pool: The pool file to write, or "-" for standard output. Its name gives the format.
        code: The inner code: edit, indel, gc, nucleotide, edit-b or burst.
        length: The length of the whole oligo, primers included.
        parity: The share of each block's strands that are parity.
        primers: The left and right primers, as they stand on the strand from 5' to 3', or "auto" to design a pair.
        max_run: The longest homopolymer allowed, or 0 for no limit.
        gc: The lowest and highest share of G and C in an oligo.
        avoid: Motifs, in IUPAC letters, that may occur on neither strand.
        allow_primer_ends: Let the primers' 3' ends occur in the insert.
        check_bits: The width of each strand's seal (its checksum). A wrong strand passes once in 2^check_bits.
        screen: Keep stems, repeats, extremes of local GC content and primer look-alikes out of the oligos.
        beside: Pool files of what is already in the tube. New primers and inserts stay clear of them.
        library: Make a screened pool with its own primers of each entry at the top of a folder, and a catalogue.
        primer_sheet: A table from which to order the primers. Designed ones go to POOL.primers.csv by default.
        compress: Compress the content first, if that makes it smaller.
        follow_links: Store the files and folders that symbolic links point to. Otherwise a link is an error.
        format: The output's format, where its name does not tell.
        vendor: Write a vendor's order form: "idt", "twist", "agilent" or "agilent-sequences".
        parts: Write `pool` as a folder of Parquet files.
        packed: Write Parquet or Arrow at 2 bits per base. Every command reads it, and `convert` gives letters.
        parquet_compression: The codec inside a Parquet file, such as "zstd".
        verify: Decode the whole pool before it takes its name.
        config: A TOML file of settings, such as `plan` writes. The keywords that are given win over it.
        threads: The number of threads. The default is the number of CPUs available.
        memory: The memory to stay within, in bytes or as a size such as "500M".
        tmp: The folder for scratch files. The default is the system's.
        scheduler: The address of a Dask scheduler, or a `distributed.Client`, to run on.
        report: One or more files for the report (.json or .html), or "-". It is written on failure too.
        force: Replace an existing output.
        verbose: Print the job's decisions on standard error.
        progress: True to show progress on standard error, or a function to call as `progress(label, done, total)`.
    """
    arguments = {name: value for name, value in locals().items() if name != "progress"}
    source, pool, beside = os.fspath(source), os.fspath(pool), path_list(beside)
    designs_primers = library or asks_for_design(primers)
    sheet = _sheet_name(pool) if primer_sheet is None and designs_primers else primer_sheet
    outputs, folder_outputs = ([sheet], [pool]) if parts else ([pool, sheet], [])
    files = JobFiles([source, *beside], outputs, folder_outputs, scratch=[tmp], reads_every_file=True)
    with reporting("encode", arguments, report, force, progress, files, verbose) as job:
        primers, screen = (library_primers(primers), True) if library else (primers, screen)
        settings = pool_settings(
            code, length, parity, primers, max_run, gc, avoid, allow_primer_ends, check_bits, screen
        )
        format = format or ("parquet" if parts and not locate(pool).suffix else None)
        options = PoolFileOptions.for_path(pool, format, vendor, parquet_compression, packed=packed)
        if parts and options.format != "parquet":
            raise UsageError(f"--parts writes a folder of Parquet files, not of {options.format}")
        if is_stream(pool) and (verify or parts or scheduler is not None):
            raise UsageError("--verify, --parts and --scheduler need the pool's name, and cannot write to a stream")
        if sheet is not None:
            sheet_format(sheet)
        for warning in order_warnings(vendor, settings.rules.length, shown(pool)):
            job.warn(warning)
        plan_layout(settings, 0)  # refuses rules that cannot be met, before a large input is read

        with open_executor(threads, memory, tmp, scheduler, job.monitor) as executor, ExitStack() as publishing:
            request = EncodeRequest(source, settings, designs_primers, library, compress, follow_links)
            prepared = prepare(request, Tube.read(beside, executor.resources.threads), executor, job)
            job.report["read_length"] = read_lengths_needed(prepared.settings.rules)
            destination = Destination(pool, options, force)
            if is_url(pool) and not parts:
                check_pool_size(prepared, destination)
            if verify or parts or scheduler is not None:
                unpublished = publishing.enter_context(executor.staged_output(pool, force, folder=parts))
                destination = Destination(unpublished, options, True, parts)
            write_pools(prepared, destination, executor, job)
            if verify:
                _verify(destination.path, prepared.settings, executor, job)
        if sheet is not None:
            write_primer_sheet(sheet, _primed_pools(job.report, shown(source)), force)
            job.report["primer_sheet"] = shown(sheet)
    return cast(EncodeReport, job.report)


def _sheet_name(pool: str) -> str | None:
    return None if not pool or is_stream(pool) else extended(pool, ".primers.csv")


def _primed_pools(report: Report, source: str) -> list[Report]:
    if "library" in report:
        return [{**report["library"]["catalogue"], "name": "(catalogue)"}, *report["pools"]]
    return [{"id": report["pool"]["id"], "name": source, "primers": report["primers"]}]


def _verify(unpublished: PathLike, settings: Settings, executor: Executor, job: JobContext) -> None:
    """Decode the pool from its file alone, before the file takes its final name."""
    from fastdna.decoder import pipeline
    from fastdna.decoder.inputs.sources import open_reads
    from fastdna.decoder.restore.pools import Destination
    from fastdna.decoder.types import DecodeRequest

    primers, check = (settings.rules.left, settings.rules.right), JobContext("decode", {}, job.progress)
    request = DecodeRequest(primers if any(primers) and "library" not in job.report else None, effort="direct")
    with job.timings.stage("verify", "strands", job.report["strands"]["total"]), suppress(NotEnoughReadsError):
        pipeline.decode(open_reads([unpublished], [], executor.resources), request, Destination(None), executor, check)
    found = check.report
    if "library" in job.report:
        listed = [entry["id"] for entry in found.get("library", {}).get("contents", ())]
        agrees = bool(found.get("sha256")) and listed == [pool["id"] for pool in job.report["pools"]]
    else:
        agrees = found.get("sha256") == job.report["sha256"]
    strands = job.report["strands"]
    strands["recovered"] = found["strands"]["recovered"]
    clean = found["reads"].get("outcomes", {}).get("clean", 0)
    if not agrees or {strands["recovered"], clean, found["reads"]["total"]} != {strands["total"]}:
        raise FastDNAError(f"the pool did not read back: {clean:,} of its {strands['total']:,} strands are intact")
    job.report["verified"] = True
