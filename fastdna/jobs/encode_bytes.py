"""`encode_bytes`: bytes in memory to a pool in memory."""

import os
from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from fastdna.design import defaults
from fastdna.design.settings import Pair, asks_for_design, pool_settings
from fastdna.encoder.pipeline import EncodeRequest, make_table, prepare
from fastdna.io.atomic import PathLike
from fastdna.jobs.arguments import path_list
from fastdna.jobs.config import takes_config
from fastdna.poolfile.tube import Tube
from fastdna.runtime.job_files import JobFiles
from fastdna.runtime.memory import DEFAULT_MEMORY
from fastdna.runtime.monitor import Progress
from fastdna.runtime.open_executor import open_executor
from fastdna.runtime.report import ReportPaths, reporting
from fastdna.typing import PoolCode


@takes_config
def encode_bytes(
    data: Any,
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
    compress: bool = False,
    packed: bool = False,
    config: PathLike | None = None,
    threads: int | None = None,
    report: ReportPaths = None,
    verbose: bool = False,
    progress: Progress | bool | None = None,
) -> pa.Table:
    """Store bytes as a pool, and return it as a table with the columns `sequence`, `address` and `role`.

    It is the table that `encode` writes to a Parquet file, with the same strands and metadata.

    Args:
        data: Bytes, or any object with the buffer protocol, such as a NumPy array.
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
        compress: Compress the content first, if that makes it smaller.
        packed: Hold the oligos at 2 bits per base, in the columns `packed_sequence` and `length`.
        config: A TOML file of settings, such as `plan` writes. The keywords that are given win over it.
        threads: The number of threads. The default is the number of CPUs available.
        report: One or more files for the report (.json or .html), or "-". It is written on failure too.
        verbose: Print the job's decisions on standard error.
        progress: True to show progress on standard error, or a function to call as `progress(label, done, total)`.
    """
    arguments = {name: value for name, value in locals().items() if name not in ("data", "progress")}
    content, beside = _as_bytes(data), path_list(beside)
    with reporting("encode", arguments, report, False, progress, JobFiles(beside), verbose) as job:
        settings = pool_settings(
            code, length, parity, primers, max_run, gc, avoid, allow_primer_ends, check_bits, screen
        )
        request = EncodeRequest(content, settings, asks_for_design(primers), compress=compress)
        with open_executor(threads, DEFAULT_MEMORY, None, monitor=job.monitor, defer_scratch=True) as executor:
            prepared = prepare(request, Tube.read(beside, executor.resources.threads), executor, job)
            return make_table(prepared, packed, executor, job)


def _as_bytes(data: Any) -> bytes:
    if isinstance(data, str | os.PathLike):
        raise TypeError(
            f"encode_bytes takes bytes, not {type(data).__name__}; for text, give text.encode(), "
            "and for a file, use fastdna.encode(source, pool)"
        )
    try:
        view = memoryview(data)
    except (TypeError, ValueError):
        raise TypeError(f"data must be bytes, or a buffer such as a NumPy array, not {type(data).__name__}") from None
    if getattr(getattr(data, "dtype", None), "hasobject", False):
        raise TypeError("data must hold numbers; an array of Python objects holds only their addresses in memory")
    return data if isinstance(data, bytes) else view.tobytes()
