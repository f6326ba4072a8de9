"""Ending a decode: fill in the report, and raise the error that explains any failure."""

from fastdna.decoder.inputs.sources import OpenedInputs
from fastdna.decoder.pools.table import DecodeResult
from fastdna.decoder.report.diagnosis import explain_no_choice, explain_shortfall, warnings_of, withheld_note
from fastdna.decoder.report.library import describe_restored, explain_failure, missing_warning
from fastdna.decoder.report.summary import describe_decode, describe_strands
from fastdna.decoder.restore.pools import Restored
from fastdna.decoder.types import DecodeRequest
from fastdna.errors import NotEnoughReadsError
from fastdna.runtime.report import JobContext


def report_choice(
    result: DecodeResult, inputs: OpenedInputs, request: DecodeRequest, job: JobContext, with_work: bool
) -> None:
    """Raises unless something was chosen."""
    job.report.update(describe_decode(result, with_work))
    error = None if result.chosen else explain_no_choice(result, request, inputs.passed_over)
    for warning in warnings_of(result, request):
        if warning not in str(error):
            job.warn(warning)
    if error is not None:
        raise error


def report_restored(
    result: DecodeResult, done: Restored, inputs: OpenedInputs, request: DecodeRequest, job: JobContext
) -> None:
    """Raises if anything that was asked for fell short."""
    job.report.update({key: value for key, value in vars(done.written[0]).items() if value})
    (_report_library if result.library else _report_pools)(result, done, inputs, request, job)


def _report_pools(
    result: DecodeResult, done: Restored, inputs: OpenedInputs, request: DecodeRequest, job: JobContext
) -> None:
    entries, failures = {entry["id"]: entry for entry in job.report["pools"]}, []
    for pool, written in zip(result.chosen, done.written, strict=True):
        failure = None
        more_reads: int | None = 0
        if not pool.blocks.complete:
            failure, more_reads = explain_shortfall(pool, result, request, inputs.passed_over, written.partial)
            failures.append(failure)
        if pool.manifest.pool_id == result.choice.pools[0]:
            job.report["reads"]["more_needed"] = more_reads
        if request.all_pools:
            strands = describe_strands(pool.blocks)["strands"]
            entries[pool.manifest.name].update(
                restored=written.sha256 is not None,
                error_kind=failure and failure.kind,
                sha256=written.sha256,
                strands_recovered=strands["recovered"],
                strands_needed=strands["needed"],
            )
    if failures and request.all_pools:
        restored = sum(one.sha256 is not None for one in done.written)
        count = f"restored {restored} of {len(done.written)} pools. These fell short:"
        raise NotEnoughReadsError(
            "\n".join([count, *map(str, failures), *withheld_note(done.withheld)]), kind=failures[0].kind
        )
    if failures:
        raise failures[0]


def _report_library(
    result: DecodeResult, done: Restored, inputs: OpenedInputs, request: DecodeRequest, job: JobContext
) -> None:
    """If the one entry that is wanted falls short, it is explained like any pool."""
    library, choice = result.library, result.choice.library
    assert library and choice
    job.report.update(describe_restored(result, done, job.report))
    failure = explain_failure(library, done, request.only)
    job.report["reads"]["more_needed"] = None if failure else 0
    if len(choice.wanted) == 1 and done.failed and not done.withheld and (pool := library.pools.get(done.failed[0])):
        failure, more_reads = explain_shortfall(pool, result, request, inputs.passed_over, done.written[0].partial)
        job.report["reads"]["more_needed"] = more_reads
    if failure is not None:
        raise failure
    if request.only is None and (warning := missing_warning(library, done)):
        job.warn(warning)
