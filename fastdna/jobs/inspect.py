"""`inspect`: check a pool against its rules, or describe reads and list the pools in them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from typing import Any, cast

import numpy as np

from fastdna.decoder.batches import DECODED, ReadOutcome
from fastdna.decoder.identify.samples import sample_of
from fastdna.decoder.inputs.sources import (
    OpenedInputs,
    ReadSource,
    log_of,
    open_pool_files,
    open_reads,
    peek,
    undamaged_reads,
)
from fastdna.decoder.pipeline import find_pools
from fastdna.decoder.pool_files import PoolFiles
from fastdna.decoder.pools.first_scan import scan_input
from fastdna.decoder.pools.inventory import FoundPool, Inventory
from fastdna.decoder.pools.library import read_names
from fastdna.decoder.pools.listing import describe_library
from fastdna.decoder.report.diagnosis import explain_no_pool
from fastdna.decoder.report.summary import describe_inputs, describe_reads, list_pools
from fastdna.decoder.store.reads import ReadStore, StoredReads
from fastdna.decoder.types import DecodeRequest
from fastdna.design.settings import Pair, parse_gc, parse_motifs
from fastdna.errors import InputError
from fastdna.io.atomic import PathLike
from fastdna.io.display import name_list
from fastdna.jobs.arguments import parse_hint, path_list
from fastdna.kernels.sequences import Sequences
from fastdna.pool.constraints import Rules
from fastdna.poolfile.checks import check_any_oligos, check_strands, describe_checks, describe_rules, rule_faults
from fastdna.poolfile.reader import PoolReader, stated_settings
from fastdna.reads.primers.infer import describe
from fastdna.reports import InspectReport
from fastdna.runtime.executor import Executor, Resources
from fastdna.runtime.job_files import JobFiles
from fastdna.runtime.memory import DEFAULT_MEMORY
from fastdna.runtime.monitor import Progress
from fastdna.runtime.open_executor import open_executor
from fastdna.runtime.report import JobContext, ReportPaths, reporting
from fastdna.runtime.scratch import ScratchStore
from fastdna.validation import whole_number

SAMPLED_READS, SAMPLED_BYTES = 200_000, 128 << 20
_MAX_EDITED = 0.05  # rows with one edit per clean row; with more, the input is taken to be reads
_MAX_COPIES = 2.5  # rows per strand, likewise


def inspect(
    inputs: PathLike | Sequence[PathLike],
    *,
    primers: Pair | None = None,
    max_run: int | None = None,
    gc: Pair | None = None,
    avoid: Pair | None = None,
    screen: bool = False,
    threads: int | None = None,
    tmp: PathLike | None = None,
    report: ReportPaths = None,
    force: bool = False,
    verbose: bool = False,
    progress: Progress | bool | None = None,
) -> InspectReport:
    """Check oligos or describe reads, and return the report.

    Its `holds` is "pool", "oligos", "reads" or "unknown". Pool files are read whole, and a damaged strand or a broken
    rule raises `InputError`. Reads are described by the first 200,000, and searched to the end for pools unless they
    come through a pipe.

    Args:
        inputs: Files, folders, or "-" for standard input.
        primers: The pool's primers. They need not be given, but they help with poor reads.
        max_run: Check this limit on homopolymers in place of the pool's own. Any oligos are then checked.
        gc: Likewise, the lowest and highest share of G and C in an oligo.
        avoid: Likewise, motifs that may occur on neither strand.
        screen: Likewise, require the synthesis screen. Its counts are reported for every pool.
        threads: The number of threads. The default is the number of CPUs available.
        tmp: The folder for scratch files. The default is the system's.
        report: One or more files for the report (.json or .html), or "-". It is written on failure too.
        force: Replace an existing file in the report's place.
        verbose: Print the job's decisions on standard error.
        progress: True to show progress on standard error, or a function to call as `progress(label, done, total)`.
    """
    inputs = path_list(inputs)
    arguments = {name: value for name, value in locals().items() if name != "progress"}
    with reporting("inspect", arguments, report, force, progress, JobFiles(inputs, scratch=[tmp]), verbose) as job:
        request, asked = (
            DecodeRequest(parse_hint(primers), is_hurried=True),
            _asked_rules(max_run, gc, avoid) | ({"screen": True} if screen else {}),
        )
        with open_executor(threads, DEFAULT_MEMORY, tmp, monitor=job.monitor) as executor:
            opened = (
                open_pool_files(inputs, executor.resources) if asked else open_reads(inputs, [], executor.resources)
            )
            job.report.update(describe_inputs(opened))
            sample = _first_reads(opened.sources, executor.resources, job)
            reads = sample_of(list(islice(sample.batches(), 4)))
            job.report.update(holds="unknown", pool=None, seen=describe(reads))
            result = _find_pools([sample], request, executor)
            if result.pools and (asked or _holds_oligos(result, sample)):
                _check_pools(PoolFiles(opened.sources, request.primer_hint, executor.resources), opened, asked, job)
                return cast(InspectReport, job.report)
            if asked:
                _check_oligos(opened, asked, job)
                return cast(InspectReport, job.report)
            whole = result
            if job.report["sampled"] and not any(source.needs_this_process for source in opened.sources):
                whole = _find_pools(opened.sources, request, executor)
            _describe_reads(result if result.pools else whole, whole, request, opened, job)
    return cast(InspectReport, job.report)


def _find_pools(sources: Sequence[ReadSource], request: DecodeRequest, executor: Executor) -> Inventory:
    find_pools(inventory := scan_input(sources, request, executor), request)
    return inventory


def _asked_rules(max_run: int | None, gc: Pair | None, avoid: Pair | None) -> dict[str, Any]:
    parsers: dict[str, Any] = {
        "max_run": lambda value: whole_number("max_run", value),
        "gc": parse_gc,
        "avoid": parse_motifs,
    }
    given = {"max_run": max_run, "gc": gc, "avoid": avoid}
    asked = {name: parsers[name](value) for name, value in given.items() if value is not None}
    Rules(1, **asked)  # refuses bad values before any input is read
    return asked


def _first_reads(sources: list[ReadSource], resources: Resources, job: JobContext) -> StoredReads:
    """The sources are only peeked at, so they can still be read from their start."""
    store, reads, size = ReadStore(ScratchStore(resources.scratch, resources.plan.undecoded_reads)), 0, 0
    job.report["sampled"] = False
    for batch in peek(sources):
        if reads >= SAMPLED_READS or size >= SAMPLED_BYTES:
            job.report["sampled"] = True
            break
        store.add(batch.merged())
        reads, size = reads + batch.read_count, size + batch.nbytes
    damage = [message for source in sources for message in log_of(source).messages]
    if not reads:
        raise InputError("; ".join(damage) or "the input holds no reads")
    for text in damage:
        job.warn(text)
    job.report["reads"]["total"] = reads
    return StoredReads.of(store.flush())


def _holds_oligos(result: Inventory, sample: StoredReads) -> bool:
    """Even a damaged pool lacks the marks of sequencing: qualities, scattered edits, and many copies of a strand."""
    first, pools = next(sample.batches()).reads, result.pools.values()
    if first.quality_starts is not None:
        qualities = Sequences(first.data, first.quality_starts, first.lengths).packed().data
        if qualities.size and qualities.min() < qualities.max():
            return False
    decoded = np.sum([pool.tally() * DECODED for pool in pools], axis=0)
    clean, strands = decoded[ReadOutcome.CLEAN], sum(int(pool.blocks.by_reads()[1:].sum()) for pool in pools)
    return bool(decoded.sum() - clean <= _MAX_EDITED * clean and clean <= _MAX_COPIES * strands)


def _describe_reads(
    sampled: Inventory, whole: Inventory, request: DecodeRequest, inputs: OpenedInputs, job: JobContext
) -> None:
    if not sampled.pools:
        assert sampled.rest is not None
        if sampled.rest.unsupported:
            raise sampled.rest.unsupported
        job.report["explanation"] = str(explain_no_pool(sampled.rest, request, inputs.passed_over))
        return
    leading = max(sampled.pools.values(), key=FoundPool.likely_reads)
    job.report.update(describe_reads([leading], sampled), holds="reads", pools=list_pools(whole))
    for library in list(whole.libraries.values())[:1]:
        read_names(library, whole.executor)
        job.report["library"] = describe_library(library.listing(), job.report["pools"])
    job.report["sampled"] &= sampled is not whole or any(source.needs_this_process for source in inputs.sources)


def _check_oligos(inputs: OpenedInputs, asked: dict[str, Any], job: JobContext) -> None:
    """Those of no pool of ours."""
    if not (checks := check_any_oligos(undamaged_reads(inputs.sources), asked, job)):
        raise InputError("the input holds no oligos")
    job.report.update(describe_rules(checks, Counter()), holds="oligos", sampled=False)
    if listed := [f"{count:,} {fault}" for fault, count in rule_faults(checks).items() if count]:
        raise InputError(f"of the {job.report['reads']['total']:,} oligos, {' and '.join(listed)}")


def _check_pools(files: PoolFiles, inputs: OpenedInputs, asked: dict[str, Any], job: JobContext) -> None:
    """The entries beside `pools` are of the first pool, except that the counts are of all."""

    def rules_of(reader: PoolReader) -> Rules:
        rules, mark = reader.stated_rules(stated_settings(inputs.files, reader.manifest)), reader.manifest.library
        if mark is not None and mark.library_id in files.libraries:  # its pools are screened against all its primers
            others = {*rules.other_primers, *files.libraries[mark.library_id].primers}
            rules = replace(rules, screen=True, other_primers=tuple(sorted(others)))
        return replace(rules, **asked)

    checks = [check_strands(reader, rules_of(reader), batches, job) for reader, batches in files.pools()]
    if not checks:
        raise InputError("the input holds reads of a pool, and not its oligos")
    job.report.update(describe_checks(checks, files.stray_lengths()), holds="pool", sampled=False)
    for listing in list(files.libraries.values())[:1]:
        job.report["library"] = describe_library(listing, job.report["pools"])
        if absent := [entry["name"] for entry in job.report["library"]["contents"] if not entry["reads"]]:
            job.warn(f"the input lacks {len(absent):,} of the library's entries: {name_list(absent)}")
    faults = rule_faults([check.counts for check in checks])
    faults[f"are not intact strands of {'it' if len(checks) == 1 else 'them'}"] = len(files.stray_rows)
    if listed := [f"{count:,} {fault}" for fault, count in faults.items() if count]:
        names = name_list(entry["id"] for entry in job.report["pools"])
        raise InputError(f"of the {job.report['reads']['total']:,} rows of pool {names}, {' and '.join(listed)}")
