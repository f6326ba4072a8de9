"""Ending a decode: fill in the report from its result, and raise the error that explains any failure."""

from collections.abc import Sequence
from typing import Any

from fastdna.decoder.inputs.sources import OpenedInputs
from fastdna.decoder.library.restore import RestoredLibrary
from fastdna.decoder.pipeline import decode_pools
from fastdna.decoder.report.diagnosis import explain_no_choice, explain_shortfall, warnings_of
from fastdna.decoder.report.library import describe_restored, explain_failure, missing_warning
from fastdna.decoder.report.summary import describe_decode, describe_inputs, describe_strands
from fastdna.decoder.restore.early_output import EarlyOutput
from fastdna.decoder.restore.pools import Restored
from fastdna.decoder.result import DecodeResult
from fastdna.decoder.types import DecodeRequest
from fastdna.errors import NotEnoughReadsError
from fastdna.runtime.executor import Executor
from fastdna.runtime.report import JobContext


def decode_and_report(
    inputs: OpenedInputs,
    request: DecodeRequest,
    executor: Executor,
    job: JobContext,
    work: Any = None,
    early_output: EarlyOutput | None = None,
) -> DecodeResult:
    """Run the pipeline and fill in the report. Raises unless a pool was chosen."""
    job.report.update(describe_inputs(inputs))
    result = decode_pools(inputs.sources, request, executor, work, early_output)
    report_result(result, inputs, request, job, with_work=work is not None)
    return result


def report_result(
    result: DecodeResult, inputs: OpenedInputs, request: DecodeRequest, job: JobContext, with_work: bool = False
) -> None:
    """Raises unless a pool was chosen."""
    job.report.update(describe_decode(result, with_work=with_work))
    error = None if result.chosen else explain_no_choice(result, request, inputs.passed_over)
    for warning in warnings_of(result, request):
        if warning not in str(error):
            job.warn(warning)
    if error is not None:
        raise error


def conclude(
    result: DecodeResult, restored: Sequence[Restored], request: DecodeRequest, inputs: OpenedInputs, job: JobContext
) -> None:
    """Report what was written for each chosen pool, and raise if any of them fell short."""
    entries, failures = {entry["id"]: entry for entry in job.report["pools"]}, []
    job.report.update({key: value for key, value in vars(restored[0]).items() if value})
    for pool, written in zip(result.chosen, restored, strict=True):
        failure = None
        more_reads: int | None = 0
        if not pool.blocks.complete:
            shortfall = explain_shortfall(pool, result, request, inputs.passed_over, written.partial)
            failures.append(failure := shortfall.error)
            more_reads = shortfall.more_reads
        if pool is result.chosen[0]:
            job.report["reads"]["more_needed"] = more_reads
        if request.all_pools:
            strands = describe_strands(pool.blocks)["strands"]
            outcome = {"restored": failure is None, "error_kind": failure and failure.kind, "sha256": written.sha256}
            entries[pool.manifest.name].update(
                outcome, strands_recovered=strands["recovered"], strands_needed=strands["needed"]
            )
    if failures and request.all_pools:
        count = f"restored {len(restored) - len(failures)} of {len(restored)} pools. These fell short:"
        raise NotEnoughReadsError("\n".join([count, *map(str, failures)]), kind=failures[0].kind)
    if failures:
        raise failures[0]


def conclude_library(
    result: DecodeResult, done: RestoredLibrary, request: DecodeRequest, inputs: OpenedInputs, job: JobContext
) -> None:
    """The same for a library. If the one entry that is wanted falls short, it is explained like any pool."""
    job.report.update(describe_restored(done, job.report))
    failure = explain_failure(done, request.only)
    job.report["reads"]["more_needed"] = None if failure else 0
    if len(done.choice.wanted) == 1 and done.failed and (pool := done.choice.pools.get(done.failed[0])):
        failure, more_reads = explain_shortfall(pool, result, request, inputs.passed_over, done.partial)
        job.report["reads"]["more_needed"] = more_reads
    if failure is not None:
        raise failure
    if request.only is None and (warning := missing_warning(done)):
        job.warn(warning)
