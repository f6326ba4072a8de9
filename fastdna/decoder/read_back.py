"""Decoding a pool file with no output, for `encode --verify`."""

from fastdna.decoder.inputs.sources import open_reads
from fastdna.decoder.library.restore import restorable
from fastdna.decoder.report.conclusion import decode_and_report
from fastdna.decoder.report.library import describe_restored
from fastdna.decoder.restore.extract import extract_entries
from fastdna.decoder.restore.output import DecodedContent, write_verified
from fastdna.decoder.types import DecodeRequest
from fastdna.io.atomic import PathLike
from fastdna.runtime.executor import Executor
from fastdna.runtime.monitor import Progress
from fastdna.runtime.report import JobContext, Report


def check_library(path: PathLike, executor: Executor, progress: Progress) -> Report:
    """The report of decoding a library's file directly, with no output. It has a `sha256` if all is complete."""
    job, request = JobContext("decode", {}, progress), DecodeRequest(effort="direct")
    choice = decode_and_report(open_reads([path], [], executor.resources), request, executor, job).library_choice
    if choice is None or choice.library.catalogue is None:
        return {**job.report, "sha256": None}
    done = restorable(choice, None, True, executor)
    sha256 = extract_entries(done.contents, None, None, False, executor) if done.restored else None
    return {**job.report, **describe_restored(done, job.report), "sha256": sha256}


def check_pool(path: PathLike, primers: tuple[str, str], executor: Executor, progress: Progress) -> Report:
    """The report of decoding a pool file directly, with no output."""
    job, request = JobContext("decode", {}, progress), DecodeRequest(primers if any(primers) else None, effort="direct")
    [pool] = decode_and_report(open_reads([path], [], executor.resources), request, executor, job).chosen
    if not pool.blocks.complete:
        return {**job.report, "sha256": None}
    return {**job.report, "sha256": write_verified(DecodedContent.of(pool.blocks.strands()), None, False, executor)}
