"""`decode`: reads of a pool back to the file or folder that it stores."""

import os
from collections.abc import Sequence
from contextlib import closing
from typing import Any, cast

from fastdna.decoder import pipeline
from fastdna.decoder.inputs.sources import open_reads
from fastdna.decoder.precompile_list import compiling_for_decode
from fastdna.decoder.report.summary import describe_inputs
from fastdna.decoder.restore.partial import partial_names, salvage_names
from fastdna.decoder.restore.pools import Destination
from fastdna.decoder.scan.checkpoint import open_work
from fastdna.decoder.types import EFFORTS, DecodeRequest
from fastdna.design.settings import Pair
from fastdna.errors import UsageError
from fastdna.io.atomic import PathLike, is_stream
from fastdna.io.remote.storage import exists
from fastdna.io.remote.urls import shown
from fastdna.jobs.arguments import (
    check_counts_format,
    parse_entry_name,
    parse_hint,
    parse_pool_id,
    path_list,
    takes_paths,
)
from fastdna.reports import DecodeReport
from fastdna.runtime.executor import Executor
from fastdna.runtime.job_files import JobFiles
from fastdna.runtime.memory import DEFAULT_MEMORY
from fastdna.runtime.monitor import Progress
from fastdna.runtime.open_executor import open_executor
from fastdna.runtime.report import JobContext, ReportPaths, reporting
from fastdna.typing import Effort


@takes_paths(instead="decode_bytes(reads)")
def decode(
    reads: PathLike | Sequence[PathLike],
    output: PathLike,
    *,
    primers: Pair | None = None,
    mates: PathLike | Sequence[PathLike] | None = None,
    pool: str | None = None,
    all: bool = False,
    only: str | None = None,
    effort: Effort = "consensus",
    partial: bool = False,
    counts: PathLike | None = None,
    work: PathLike | None = None,
    stop_early: bool = False,
    watch: bool = False,
    threads: int | None = None,
    memory: str | int = DEFAULT_MEMORY,
    tmp: PathLike | None = None,
    scheduler: Any = None,
    report: ReportPaths = None,
    force: bool = False,
    verbose: bool = False,
    progress: Progress | bool | None = None,
) -> DecodeReport:
    """Restore a file or folder from reads of its pool, and return the report.

    The output appears only if its SHA-256 agrees with the one that the pool states. Raises `NotEnoughReadsError` if a
    pool was found but too few of its strands were.

    Args:
        reads: Files, folders, or "-" for standard input.
        output: The file or folder to restore, or "-" for standard output.
        primers: The pool's primers. They need not be given, but they help with poor reads and choose among pools.
        mates: The second files of paired reads, in the order of `reads`.
        pool: The id of the pool or library to restore, where the reads hold several.
        all: Restore every pool into the folder `output`, each under its id.
        only: Restore only this entry of a library, or this path of a folder. `output` is a folder that holds it.
        effort: The last stage to try: "direct", "search" or "consensus". "max" runs all of them to the end.
        partial: If the reads are too few, write what was recovered to `output` + ".partial".
        counts: A file for a table with the number of reads of every strand.
        work: A folder in which to keep what was read, so that a later run can resume or add reads.
        stop_early: Stop reading once the content is verified, even if a pipe is still open.
        watch: Follow folders that a sequencer is still filling, until the content is verified or the run ends.
        threads: The number of threads. The default is the number of CPUs available.
        memory: The memory to stay within, in bytes or as a size such as "500M".
        tmp: The folder for scratch files. The default is the system's.
        scheduler: The address of a Dask scheduler, or a `distributed.Client`, to run on.
        report: One or more files for the report (.json or .html), or "-". It is written on failure too.
        force: Replace an existing output.
        verbose: Print the job's decisions on standard error.
        progress: True to show progress on standard error, or a function to call as `progress(label, done, total)`.
    """
    reads, mates, output = path_list(reads), path_list(mates), os.fspath(output)
    arguments = {name: value for name, value in locals().items() if name != "progress"}
    files = JobFiles([*reads, *mates], folder_outputs=[output], scratch=[tmp, work])
    with reporting("decode", arguments, report, force, progress, files, verbose) as job:
        request = decode_request(primers, pool, effort, all, only)
        _check_live(reads, mates, stop_early, watch, work)
        _check_outputs(files, output, all, partial, counts, force)
        with (
            open_executor(threads, memory, tmp, scheduler, job.monitor) as executor,
            open_work(work) as work_folder,
            compiling_for_decode(executor.resources),
        ):
            if work is not None and not executor.reaches(work):
                raise UsageError("on a cluster with --tmp in a store, --work must be in a store too")
            destination = Destination(output, force, partial, counts)
            if stop_early or watch:
                _decode_live(reads, mates, watch, request, destination, executor, job)
            else:
                pipeline.decode(
                    open_reads(reads, mates, executor.resources), request, destination, executor, job, work_folder
                )
        if not all and "library" not in job.report and exists(stale := partial_names(output)[0]):
            job.warn(f"{stale} is from an earlier try, and is no longer needed")
    return cast(DecodeReport, job.report)


def decode_request(
    primers: Pair | None, pool: str | None, effort: str, all_pools: bool = False, only: str | None = None
) -> DecodeRequest:
    if effort not in EFFORTS:
        raise UsageError(f"--effort must be one of {', '.join(EFFORTS)}, not {effort!r}")
    if all_pools and (pool, only) != (None, None):
        raise UsageError(f"give --all or {'--only' if pool is None else '--pool'}, not both")
    return DecodeRequest(parse_hint(primers), parse_pool_id(pool), all_pools, effort, parse_entry_name(only))


def _decode_live(
    reads: list[str],
    mates: list[str],
    watch: bool,
    request: DecodeRequest,
    destination: Destination,
    executor: Executor,
    job: JobContext,
) -> None:
    from fastdna.decoder.live.feeds import Feed, FolderFeed, StreamFeed
    from fastdna.decoder.live.tries import decode_until_verified

    feed: Feed = (
        FolderFeed(reads, executor)
        if watch
        else StreamFeed(open_reads(reads, mates, executor.resources, live=True), executor)
    )
    with closing(feed):
        result = decode_until_verified(feed, request, executor)
    job.report.update(describe_inputs(feed.inputs))
    pipeline.write(result, feed.inputs, request, destination, job)


def _check_live(reads: list[str], mates: list[str], stop_early: bool, watch: bool, work: PathLike | None) -> None:
    if (stop_early or watch) and work is not None:
        raise UsageError("--work keeps whole inputs, so it cannot be used with --stop-early or --watch")
    if watch and mates:
        raise UsageError("--watch finds mates by itself, so leave out --mates")
    if watch and not all(map(os.path.isdir, reads)):
        name = next(name for name in reads if not os.path.isdir(name))
        raise UsageError(
            f"{shown(name)} is not a folder on this machine, so it cannot be watched; for a pipe, use --stop-early"
        )


def _check_outputs(
    files: JobFiles, output: str, all_pools: bool, partial: bool, counts: PathLike | None, force: bool
) -> None:
    if is_stream(output) and (partial or all_pools):
        reason = "--all writes a folder" if all_pools else "--partial names its files after the output"
        raise UsageError(f"{reason}, so -o must be a name and not a stream")
    check_counts_format(counts)
    files.check_outputs([counts], force)
    if partial and not all_pools:
        (content, ranges), (folder, table) = partial_names(output), salvage_names(output)
        files.check_outputs([content, folder], force, may_be_folders=True)
        files.check_outputs([ranges, table], force)
