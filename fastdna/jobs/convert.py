"""`convert`: a pool in another format, as a vendor's form, or split into sub-pools."""

import os
import re
from collections import deque
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import cast

import numpy as np

from fastdna.decoder.inputs.sources import open_pool_files
from fastdna.decoder.pool_files import PoolFiles
from fastdna.decoder.report.summary import describe_inputs
from fastdna.errors import InputError, UsageError
from fastdna.io.atomic import PathLike, is_stream
from fastdna.io.display import name_list
from fastdna.io.remote.urls import shown
from fastdna.jobs.arguments import parse_entry_name, path_list
from fastdna.kernels.jit import Array
from fastdna.pool.constraints import Rules
from fastdna.pool.manifest import Manifest
from fastdna.poolfile.description import describe_pool
from fastdna.poolfile.reader import PoolRows, SeenAddresses, stated_settings
from fastdna.poolfile.unread import ReadCounts
from fastdna.poolfile.vendors import order_warnings
from fastdna.poolfile.writer import PoolFileOptions, PoolWriter, open_pool
from fastdna.reports import ConvertReport
from fastdna.runtime.job_files import JobFiles
from fastdna.runtime.memory import DEFAULT_MEMORY
from fastdna.runtime.monitor import Progress
from fastdna.runtime.open_executor import open_executor
from fastdna.runtime.report import JobContext, Report, ReportPaths, reporting
from fastdna.typing import FileFormat, ParquetCompression, Vendor
from fastdna.validation import whole_number

MAX_SUB_POOLS = 384


def convert(
    pool: PathLike | Sequence[PathLike],
    output: PathLike,
    *,
    format: FileFormat | None = None,
    vendor: Vendor | None = None,
    split: int = 1,
    only: str | None = None,
    unread: PathLike | None = None,
    parquet_compression: ParquetCompression | None = None,
    threads: int | None = None,
    tmp: PathLike | None = None,
    report: ReportPaths = None,
    force: bool = False,
    verbose: bool = False,
    progress: Progress | bool | None = None,
) -> ConvertReport:
    """Write the strands of one or more pools in another format, and return the report.

    Args:
        pool: Pool files, folders of them, or "-" for standard input. Every row must be an intact strand.
        output: The file to write, or "-" for standard output. Its name gives the format.
        format: The output's format, where its name does not tell.
        vendor: Write a vendor's order form: "idt", "twist", "agilent" or "agilent-sequences".
        split: Spread the strands over this many sub-pools. 3 turns `order.csv` into `order.1of3.csv` and so on.
        only: Write only the strands of this entry of a library.
        unread: A table from `qc --counts`. Write only the strands that have no read in it, to order them again.
        parquet_compression: The codec inside a Parquet file, such as "zstd".
        threads: The number of threads. The default is the number of CPUs available.
        tmp: The folder for scratch files. The default is the system's.
        report: One or more files for the report (.json or .html), or "-". It is written on failure too.
        force: Replace an existing output.
        verbose: Print the job's decisions on standard error.
        progress: True to show progress on standard error, or a function to call as `progress(label, done, total)`.
    """
    pool, output = path_list(pool), os.fspath(output)
    arguments = {name: value for name, value in locals().items() if name != "progress"}
    files = JobFiles([*pool, unread], scratch=[tmp])
    with reporting("convert", arguments, report, force, progress, files, verbose) as job:
        options, names = PoolFileOptions.for_path(output, format, vendor, parquet_compression), _names(output, split)
        files.check_outputs(names, force)
        tubes = [f"_{number}of{split}" for number in range(1, split + 1)] if split > 1 else [""]
        with open_executor(threads, DEFAULT_MEMORY, tmp, monitor=job.monitor) as executor, ExitStack() as outputs:
            inputs = open_pool_files(pool, executor.resources)
            job.report.update(
                describe_inputs(inputs), pools=[], reads={"total": 0}, strands={"total": 0, "recovered": 0}
            )
            pool_files, sizes, spare = PoolFiles(inputs.sources, None, executor.resources), np.zeros(split, int), split
            writers: list[PoolWriter] = []
            counts, manifests = None if unread is None else ReadCounts(unread), []
            for reader, batches in pool_files.pools():
                manifest, settings = reader.manifest, stated_settings(inputs.files, reader.manifest)
                if only is not None and not _is_entry(manifest, parse_entry_name(only), pool_files):
                    deque(batches, maxlen=0)
                    continue
                manifests.append(manifest)
                for warning in order_warnings(vendor, reader.length, shown(output)):
                    job.warn(warning)
                writers = [replace(writer, manifest=manifest) for writer in writers] or [
                    outputs.enter_context(open_pool(name, manifest, replace(options, settings=settings), force, tube))
                    for name, tube in zip(names, tubes, strict=True)
                ]
                job.report["pools"].append(describe_pool(manifest))
                job.report["pool"] = job.report["pools"][0]
                wanted = None if counts is None else counts.to_order(manifest)
                sizes += _write_strands(reader.stated_rules(settings), batches, wanted, writers, job)
                spare = min(spare, manifest.layout.sub_pools_to_spare(split))
            if only is not None and not manifests and pool_files.not_identified is None:
                raise _no_such_entry(only, pool_files)
            _refuse_strays(pool_files, job.report["pools"], job.report["inputs"])
            if counts is not None:
                _check_listed(counts, manifests, job)
        job.report["outputs"] = [{"path": name, "strands": int(size)} for name, size in zip(names, sizes, strict=True)]
        job.report["sub_pools_to_spare"] = spare
    return cast(ConvertReport, job.report)


def _names(output: str, split: int) -> list[str]:
    if not 1 <= whole_number("split", split) <= MAX_SUB_POOLS:
        raise UsageError(f"--split must be from 1 to {MAX_SUB_POOLS}, not {split}")
    if split == 1:
        return [output]
    if is_stream(output):
        raise UsageError("--split writes several files, so -o must be a name and not a stream")
    suffix = re.search(r"(\.\w+)?(\.(gz|bz2|xz|zst|zip))?$", output, re.IGNORECASE)
    assert suffix is not None
    stem, digits = output[: suffix.start()], len(str(split))
    return [f"{stem}.{number:0{digits}}of{split}{suffix[0]}" for number in range(1, split + 1)]


def _write_strands(
    rules: Rules,
    batches: Iterable[tuple[PoolRows, Array]],
    wanted: Array | None,
    writers: list[PoolWriter],
    job: JobContext,
) -> Array:
    """Addresses run on through each block and through the manifest, so their remainders share out each evenly."""
    manifest, sizes, rows = writers[0].manifest, np.zeros(len(writers), int), 0
    seen, advance = SeenAddresses(manifest), job.counter("strands written", manifest.strands)
    for batch, row_numbers in batches:
        if len(broken := np.flatnonzero(rules.violations(batch.oligos))):
            row = row_numbers[broken[0]] + 1
            raise InputError(f"row {row:,} breaks its pool's design rules, so its primers were changed")
        rows += len(row_numbers)
        firsts = seen.firsts(batch.addresses)
        firsts = firsts if wanted is None else firsts[wanted[batch.addresses[firsts]]]
        with job.timings.stage("write", "strands", len(firsts)):
            owners = batch.addresses[firsts] % len(writers)
            for number, write in enumerate(writers):
                chosen = firsts[owners == number]
                write(batch.oligos[chosen], batch.addresses[chosen])
                sizes[number] += len(chosen)
        advance(len(firsts))
    job.report["reads"]["total"] += rows
    job.report["strands"]["total"] += manifest.strands
    job.report["strands"]["recovered"] += seen.distinct
    seen.warn_of_gaps(rows, job)
    return sizes


def _is_entry(manifest: Manifest, name: str | None, files: PoolFiles) -> bool:
    entries = (entry for library in files.libraries.values() for entry in library.catalogue or ())
    return any(entry.label == name and entry.pool_id == manifest.pool_id for entry in entries)


def _no_such_entry(name: str, files: PoolFiles) -> InputError:
    names = [entry.label for library in files.libraries.values() for entry in library.catalogue or ()]
    held = f"its catalogue lists {name_list(names)}" if names else "it holds no library with its catalogue"
    return InputError(f"the input has no strands of an entry {name!r}; {held}", kind="entry_not_found")


def _check_listed(counts: ReadCounts, manifests: list[Manifest], job: JobContext) -> None:
    unlisted = [manifest.name for manifest in manifests if not counts.lists(manifest)]
    if len(unlisted) == len(manifests):
        raise InputError(f"{counts.label} counts no strand of pool {name_list(unlisted)}, so it is from another decode")
    if counts.stopped_early:
        job.warn(
            f"{counts.label} is from a decode that stopped early, so it calls strands unread that have reads, and the "
            "order is too large; count them with `fastdna qc POOL READS --counts FILE`"
        )
    if unlisted:
        job.warn(
            f"{counts.label} does not list pool {name_list(unlisted)}, so the order holds all their strands; "
            "after PCR, --only NAME keeps it to one entry"
        )


def _refuse_strays(files: PoolFiles, pools: list[Report], names: list[str]) -> None:
    rest = files.not_identified
    if rest is not None and rest.unsupported:
        raise rest.unsupported
    if rest is not None and not pools:
        cause = "; ".join(rest.damage) or "it is not a pool, or a part of one without the manifest's strands"
        raise InputError(f"cannot convert {', '.join(names)}: {cause}")
    if len(files.stray_rows):
        raise InputError(
            f"row {files.stray_rows.min() + 1:,} of the input is not an intact strand of pool "
            f"{' or '.join(pool['id'] for pool in pools)}, so nothing was written; "
            "convert takes pools as `encode` wrote them, and `decode` takes reads"
        )
