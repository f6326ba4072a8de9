"""`qc`: what was delivered, from reads of oligos whose sequences are known."""

import logging
import operator
import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any, cast

from fastdna.decoder.inputs.sources import OpenedInputs, log_of, open_reads_of_any_design
from fastdna.decoder.report.summary import describe_inputs
from fastdna.delivery.assignment import Assigner
from fastdna.delivery.errors import describe_errors
from fastdna.delivery.evenness import fit_evenness
from fastdna.delivery.index import build_index
from fastdna.delivery.pools import describe_pools, find_own_pools, judge
from fastdna.delivery.references import read_references
from fastdna.delivery.summary import countable, coverage_by_composition, describe_coverage, describe_reads
from fastdna.delivery.tally import Tally
from fastdna.errors import InputError
from fastdna.io.atomic import PathLike
from fastdna.io.inputs import find_inputs
from fastdna.jobs.arguments import check_counts_format, path_list
from fastdna.kernels.threads import map_in_order
from fastdna.reports import QcReport
from fastdna.runtime.executor import Resources
from fastdna.runtime.job_files import JobFiles
from fastdna.runtime.memory import DEFAULT_MEMORY
from fastdna.runtime.monitor import Progress
from fastdna.runtime.open_executor import open_executor
from fastdna.runtime.report import JobContext, ReportPaths, reporting

logger = logging.getLogger(__name__)

_INDEX_SHARE = 0.75  # of the memory, with the references
_MANY_AMBIGUOUS = 0.05  # of the reads that fit some oligo


def qc(
    references: PathLike | Sequence[PathLike],
    reads: PathLike | Sequence[PathLike],
    *,
    mates: PathLike | Sequence[PathLike] | None = None,
    counts: PathLike | None = None,
    threads: int | None = None,
    memory: str | int = DEFAULT_MEMORY,
    tmp: PathLike | None = None,
    report: ReportPaths = None,
    force: bool = False,
    verbose: bool = False,
    progress: Progress | bool | None = None,
) -> QcReport:
    """Assign reads to the oligos that were ordered, and return a report of coverage and errors.

    The report can be the `pilot` of `plan`, `simulate` and `sweep`. If the oligos are a pool that `encode` made, its
    `verdict` says how much parity is left and how many reads a decode needs.

    Args:
        references: The oligos, of any design: a pool, an order form, FASTA, a table, or lines.
        reads: Files, folders, or "-" for standard input, as for `decode`.
        mates: The second files of paired reads, in the order of `reads`.
        counts: A file for a table with the number of reads of every oligo. `convert` takes it as `unread`.
        threads: The number of threads. The default is the number of CPUs available.
        memory: The memory to stay within, in bytes or as a size such as "500M". The references must fit in it.
        tmp: The folder for scratch files. The default is the system's.
        report: One or more files for the report (.json or .html), or "-". It is written on failure too.
        force: Replace an existing output.
        verbose: Print the job's decisions on standard error.
        progress: True to show progress on standard error, or a function to call as `progress(label, done, total)`.
    """
    references, reads, mates = path_list(references), path_list(reads), path_list(mates)
    counts = None if counts is None else os.fspath(counts)
    arguments = {name: value for name, value in locals().items() if name != "progress"}
    files = JobFiles([*references, *reads, *mates], [counts], scratch=[tmp])
    with (
        reporting("qc", arguments, report, force, progress, files, verbose) as job,
        open_executor(threads, memory, tmp, monitor=job.monitor) as executor,
    ):
        check_counts_format(counts)
        resources, found = executor.resources, find_inputs(references)
        for name, reason in found.passed_over:
            job.warn(f"passed over {name}: {reason}")
        with job.timings.stage("index", "oligos") as timing:
            ordered = read_references(found.sources, resources.memory)
            room = int(_INDEX_SHARE * resources.memory) - ordered.nbytes
            index, pools = _side_by_side(
                resources, lambda: build_index(ordered.oligos, room), lambda: find_own_pools(ordered)
            )
            timing.items = len(ordered)
        logger.info("indexed %d oligos by their %d-mers, at every %d bases", len(ordered), index.k, index.stride)
        beside = executor.beside(ordered.nbytes + index.entries.nbytes + index.offsets.nbytes).resources
        inputs, tally = open_reads_of_any_design(reads, mates, beside), Tally(Assigner(ordered.oligos, index))
        job.report.update(describe_inputs(inputs))
        tally.add_all((batch for source in inputs.sources for batch in source.batches()), beside)
        job.report.update(describe_reads(tally))
        _check_reads(inputs, job)

        with job.timings.stage("statistics", "oligos", len(ordered)):
            errors, fit, composition = _side_by_side(
                resources,
                lambda: describe_errors(tally.sample(), ordered.oligos, tally.assigner.cores, tally.reads),
                lambda: fit_evenness(tally.reads[countable(tally)]) if tally.reads.any() else None,
                lambda: coverage_by_composition(ordered, tally.reads),
            )
        job.report.update(describe_coverage(tally, fit), coverage_by=composition, **errors)
        job.report.update(pools=(listed := describe_pools(pools, tally.reads)), pool=next(iter(listed), None))
        job.report["strands"]["total"] = len(ordered)
        job.report["verdict"] = judge(pools, tally.reads, fit, job.report, beside) if pools and fit else None
        if counts is not None:
            from fastdna.delivery.counts import write_counts  # pyarrow.compute is slow to import

            write_counts(ordered, pools, tally, counts, force)
    return cast(QcReport, job.report)


def _side_by_side(resources: Resources, *steps: Callable[[], Any]) -> Iterator[Any]:
    return map_in_order(operator.call, steps, resources.threads)


def _check_reads(inputs: OpenedInputs, job: JobContext) -> None:
    logs, reads, by_input = [log_of(source) for source in inputs.sources], job.report["reads"], Counter[str]()
    messages = [message for log in logs for message in log.messages + log.notes]
    if not reads["total"]:
        raise InputError("; ".join(messages) or "the input holds no reads", kind="no_reads")
    for log in logs:
        by_input.update(log.reads)
    job.report["reads_by_input"] = dict(by_input)
    for message in messages:
        job.warn(message)
    if 2 * reads["foreign"] > reads["total"]:
        job.warn(f"{reads['foreign'] / reads['total']:.1%} of the reads are of none of the references")
    if reads["ambiguous"] > _MANY_AMBIGUOUS * (reads["ambiguous"] + reads["assigned"]):
        job.warn(
            f"{reads['ambiguous']:,} reads fit several oligos equally well and count for none, "
            "so oligos that resemble others seem rarer than they are"
        )
