"""`decode_bytes`: reads in memory back to bytes in memory."""

import io
from typing import Any

from fastdna.decoder import pipeline
from fastdna.decoder.inputs.sources import open_reads
from fastdna.decoder.restore.pools import Destination
from fastdna.decoder.types import DecodeRequest
from fastdna.design.settings import Pair
from fastdna.io.atomic import PathLike
from fastdna.io.memory_source import memory_source
from fastdna.io.source import Source
from fastdna.jobs.arguments import refuse_paths
from fastdna.jobs.decode import decode_request
from fastdna.runtime.executor import Executor
from fastdna.runtime.job_files import JobFiles
from fastdna.runtime.memory import DEFAULT_MEMORY
from fastdna.runtime.monitor import Progress
from fastdna.runtime.open_executor import open_executor
from fastdna.runtime.report import JobContext, ReportPaths, reporting
from fastdna.typing import Effort


def decode_bytes(
    reads: Any,
    *,
    column: str | None = None,
    primers: Pair | None = None,
    mates: Any = None,
    pool: str | None = None,
    effort: Effort = "consensus",
    threads: int | None = None,
    memory: str | int = DEFAULT_MEMORY,
    tmp: PathLike | None = None,
    report: ReportPaths = None,
    verbose: bool = False,
    progress: Progress | bool | None = None,
) -> bytes:
    """Return the content of a pool from its reads, once its SHA-256 agrees. A folder comes as a ZIP archive.

    It fails as `decode` does: with `NotEnoughReadsError` if a pool was found but too few of its strands were.

    Args:
        reads: Strings, `Sequences`, a uint8 matrix, or any Arrow-compatible table or column, such as those of Polars,
            pandas and DuckDB. A table's column `quality` is used too.
        column: The table's column of reads. The default is the one named `sequence`, or the only one that holds DNA.
        primers: The pool's primers. They need not be given, but they help with poor reads and choose among pools.
        mates: The second read of each pair, in any of the forms of `reads` and in the same order.
        pool: The id of the pool to restore, where the reads hold several.
        effort: The last stage to try: "direct", "search" or "consensus". "max" runs all of them to the end.
        threads: The number of threads. The default is the number of CPUs available.
        memory: The working memory to stay within, beside the reads and the result. Only past it are scratch files made.
        tmp: The folder for scratch files. The default is the system's.
        report: One or more files for the report (.json or .html), or "-". It is written on failure too.
        verbose: Print the job's decisions on standard error.
        progress: True to show progress on standard error, or a function to call as `progress(label, done, total)`.
    """
    arguments = {name: value for name, value in locals().items() if name not in ("reads", "mates", "progress")}
    for given in (reads, mates):
        refuse_paths(given, "decode_bytes", instead="decode(reads, output)")
    first = memory_source(reads, "reads", column)
    second = None if mates is None else memory_source(mates, "mates", column)
    with reporting("decode", {**arguments, "output": None}, report, False, progress, JobFiles(), verbose) as job:
        request = decode_request(primers, pool, effort)
        with open_executor(threads, memory, tmp, monitor=job.monitor, defer_scratch=True) as executor:
            return decode_in_memory(first, second, request, executor, job)


def decode_in_memory(
    reads: Source, mates: Source | None, request: DecodeRequest, executor: Executor, job: JobContext
) -> bytes:
    """Fills in the job's report, on failure too."""
    inputs = open_reads([reads], [] if mates is None else [mates], executor.resources)
    pipeline.decode(inputs, request, Destination(content := io.BytesIO()), executor, job)
    return content.getvalue()
