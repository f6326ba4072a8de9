"""`bundle`: a folder that lets someone restore a pool without fastdna."""

import hashlib
import os
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import Any, cast

from fastdna.decoder.inputs.sources import open_pool_files
from fastdna.decoder.pool_files import PoolFiles
from fastdna.decoder.pools.listing import describe_library
from fastdna.decoder.report.summary import describe_inputs
from fastdna.design.command import encode_command
from fastdna.errors import FastDNAError, InputError, UsageError
from fastdna.handover.pages import Description, StoredFile, bundle_files
from fastdna.handover.recipe import likely_options
from fastdna.io.atomic import PathLike, is_stream, staged_output
from fastdna.io.remote.storage import temporary_folder
from fastdna.jobs.arguments import path_list
from fastdna.jobs.decode import decode
from fastdna.jobs.encode import encode
from fastdna.pool.manifest import Manifest
from fastdna.poolfile.description import describe_pool
from fastdna.poolfile.reader import PoolReader, stated_settings
from fastdna.reports import BundleReport
from fastdna.runtime.job_files import JobFiles
from fastdna.runtime.memory import DEFAULT_MEMORY
from fastdna.runtime.monitor import Progress
from fastdna.runtime.open_executor import open_executor
from fastdna.runtime.report import JobContext, ReportPaths, reporting

_RESTORED = "OUTPUT"


def bundle(
    pool: PathLike | Sequence[PathLike],
    output: PathLike,
    *,
    title: str | None = None,
    threads: int | None = None,
    memory: str | int = DEFAULT_MEMORY,
    tmp: PathLike | None = None,
    report: ReportPaths = None,
    force: bool = False,
    verbose: bool = False,
    progress: Progress | bool | None = None,
) -> BundleReport:
    """Write a printable page about a pool, the format's specification and an independent decoder.

    The pool is decoded to list its files, and encoded again to check the `encode` line on the page. The bundle holds
    neither the content nor the strands.

    Args:
        pool: The files of one pool or library, as `encode` or `convert` wrote them.
        output: The folder to write.
        title: The heading of the page. The default names the pool's id.
        threads: The number of threads. The default is the number of CPUs available.
        memory: The memory to stay within, in bytes or as a size such as "500M".
        tmp: The folder for scratch files, which hold the whole content. The default is the system's.
        report: One or more files for the report (.json or .html), or "-". It is written on failure too.
        force: Replace an existing output.
        verbose: Print the job's decisions on standard error.
        progress: True to show progress on standard error, or a function to call as `progress(label, done, total)`.
    """
    pool, output = path_list(pool), os.fspath(output)
    arguments = {name: value for name, value in locals().items() if name != "progress"}
    files = JobFiles(pool, folder_outputs=[output], scratch=[tmp])
    with (
        reporting("bundle", arguments, report, force, progress, files, verbose) as job,
        open_executor(threads, memory, tmp, monitor=job.monitor) as executor,
        temporary_folder() as scratch,
    ):
        inputs = open_pool_files(pool, executor.resources)
        if is_stream(output) or any(source.is_stream for source in inputs.files):
            raise UsageError("bundle reads the pool twice and writes a folder, so neither can be a stream")
        job.report.update(describe_inputs(inputs))
        readers = _read_pools(PoolFiles(inputs.sources, None, executor.resources), job)
        manifest, restored = readers[0].manifest, Path(scratch, _RESTORED)
        common: dict[str, Any] = {"threads": threads, "memory": memory, "tmp": tmp, "progress": job.progress}
        decode(pool, restored, pool=_id_of(manifest), **common)

        candidates = list(likely_options(readers, stated_settings(inputs.files, manifest)))
        checked = next((one for one in candidates if _makes_again(restored, one | common, _id_of(manifest))), None)
        if checked is None:
            job.warn(
                "the `encode` line on the page gives other strands; only the Parquet or Arrow file that `encode` wrote "
                "records --avoid, and none records the files of --beside or the version of the compressor"
            )
        command = job.report["encode_command"] = encode_command(_RESTORED, checked or candidates[0])
        heading = f"Data stored in DNA: {_id_of(manifest)}" if title is None else title
        contents = bundle_files(
            Description(heading, job.report["pools"], _stored_files(restored), command, bool(checked))
        )
        with staged_output(output, force, folder=True) as folder:
            for name, data in contents.items():
                (folder / name).write_bytes(data)
        job.report["files"] = list(contents)
    return cast(BundleReport, job.report)


def _id_of(manifest: Manifest) -> str:
    return manifest.library.library_name if manifest.library else manifest.name


def _read_pools(files: PoolFiles, job: JobContext) -> list[PoolReader]:
    readers = []
    for reader, batches in files.pools():
        readers.append(reader)
        deque(batches, maxlen=0)
    if not readers or len(files.stray_rows):
        raise InputError("bundle takes a pool as `encode` wrote it, and the input has rows that are no intact strands")
    if len(ids := sorted({_id_of(reader.manifest) for reader in readers})) > 1:
        raise InputError(f"the input holds {' and '.join(ids)}; give each a bundle of its own", kind="several_pools")
    pools = [{**describe_pool(reader.manifest), "primers": list(reader.primer_texts)} for reader in readers]
    job.report.update(pools=pools, pool=pools[0])
    job.report["strands"]["total"] = sum(pool["strands"] for pool in pools)
    for listing in files.libraries.values():
        if len(readers) <= listing.membership.entries:
            raise InputError(f"the input holds only a part of library {ids[0]}; give all of it")
        job.report["library"] = describe_library(listing, pools)
    return readers


def _makes_again(content: Path, options: dict[str, Any], wanted: str) -> bool:
    """An id is a digest of the content and of all that shapes the strands."""
    sheet: dict[str, Any] = {"primer_sheet": content.with_name("primers.csv")} if options.get("library") else {}
    try:
        made: Any = encode(content, os.devnull, format="txt", force=True, **options, **sheet)
    except (FastDNAError, UsageError):
        return False
    return bool((made.get("library") or made["pool"])["id"] == wanted)


def _stored_files(restored: Path) -> list[StoredFile]:
    files = []
    for path in sorted(restored.rglob("*")) if restored.is_dir() else [restored]:
        if path.is_file():
            with path.open("rb") as file:
                name = path.relative_to(restored if restored.is_dir() else restored.parent).as_posix()
                files.append(StoredFile(name, path.stat().st_size, hashlib.file_digest(file, "sha256").hexdigest()))
    return files
