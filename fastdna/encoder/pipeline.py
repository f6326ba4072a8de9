"""The steps of `encode`: stage the input, settle the primers, design the pools, and write their files."""

import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import pyarrow as pa

from fastdna.design.layout import Settings, manifest_for, plan_layout
from fastdna.design.primers.checks import primer_risks
from fastdna.design.settings import describe_settings
from fastdna.encoder.library import Library, stage_catalogue, stage_entries
from fastdna.encoder.oligos import PoolPart, finished_batches, join_parts, write_parts
from fastdna.encoder.primers import design_pairs, lookalike_warnings, with_primers
from fastdna.encoder.staging import StagedInput, compress_if_smaller, content_of, digest, needs_spooling, pack, spool
from fastdna.errors import FastDNAError, UsageError
from fastdna.io.atomic import PathLike, is_stream
from fastdna.io.columnar.packed import BASES_PER_BYTE
from fastdna.io.columnar.xlsx_writer import check_row_count
from fastdna.io.compression import CODECS
from fastdna.io.output_checks import check_output_size
from fastdna.io.remote.storage import is_folder, lies_within, locate
from fastdna.io.remote.urls import shown
from fastdna.pool.seal import MAX_TRY_BITS
from fastdna.pool.strands import TriesExhaustedError
from fastdna.poolfile.description import describe_pool
from fastdna.poolfile.tube import Tube
from fastdna.poolfile.writer import PoolFileOptions, collect_pool
from fastdna.runtime.executor import Executor
from fastdna.runtime.report import JobContext

Written = TypeVar("Written")

_MAX_BLOCKS_PER_PART = 32
_WORTHWHILE_SAVING = 0.15  # of a folder's bytes; the default parity costs as much

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class EncodeRequest:
    source: str | bytes
    """A path, or the content itself."""
    settings: Settings
    """If primers are to be designed, these hold stand-ins of the same length."""
    designs_primers: bool = False
    library: bool = False
    compress: bool = False
    follow_links: bool = False


class Prepared(NamedTuple):
    """What is to be stored, and the settings with their final primers: for a library, the catalogue's."""

    stored: StagedInput | Library
    settings: Settings


class Destination(NamedTuple):
    path: PathLike
    options: PoolFileOptions
    force: bool
    parts: bool = False


def prepare(request: EncodeRequest, tube: Tube, executor: Executor, job: JobContext) -> Prepared:
    source, settings, rules = request.source, request.settings, request.settings.rules
    if isinstance(source, str) and is_folder(source) and lies_within(executor.resources.scratch, source):
        raise UsageError(f"scratch files would go inside {source} and be stored with it; give --tmp another folder")
    if request.library:
        return _prepare_library(request, tube, executor, job)
    if not request.designs_primers:
        settings = settle_given_primers(settings, tube, job)
    staged = _stage(request, executor, job)
    _warn_of_little_compression([staged], job)
    if request.designs_primers:
        with job.timings.stage("design primers", "pairs", 1):
            [pair] = design_pairs(rules, executor.run(content_of, staged).digest, 1, tube)
            _warn(lookalike_warnings([pair], tube), job)
        settings = with_primers(settings, pair, tube.primers)
    return Prepared(staged, settings)


def settle_given_primers(settings: Settings, tube: Tube, job: JobContext) -> Settings:
    pair = settings.rules.left, settings.rules.right
    _warn([*primer_risks(*pair, tube.primers), *lookalike_warnings([pair], tube)], job)
    return with_primers(settings, pair, tube.primers)


def check_pool_size(prepared: Prepared, destination: Destination) -> None:
    """By the letters alone, since names may be compressed to almost nothing."""
    stored, options = prepared.stored, destination.options
    sizes = [entry.staged.size for entry in stored.entries] if isinstance(stored, Library) else [stored.size]
    letters = sum(plan_layout(prepared.settings, size).addresses for size in sizes) * prepared.settings.rules.length
    is_compact = options.packed or options.compression or options.format == "xlsx" or _is_compressed(destination.path)
    remedy = "--parts writes a folder of smaller files"
    check_output_size(destination.path, letters // (BASES_PER_BYTE if is_compact else 1), remedy)


def _is_compressed(path: PathLike) -> bool:
    return locate(path).suffix.lower() in (".zip", *(codec.suffix for codec in CODECS))


def write_pools(prepared: Prepared, destination: Destination, executor: Executor, job: JobContext) -> None:
    _design_and_write(prepared, destination, _write_files, executor, job)


def make_table(prepared: Prepared, packed: bool, executor: Executor, job: JobContext) -> pa.Table:
    """The table that `write_pools` would put in a Parquet file."""
    nowhere = Destination("", PoolFileOptions("parquet", packed=packed), force=False)
    return _design_and_write(prepared, nowhere, _collect_table, executor, job)


def _design_and_write(
    prepared: Prepared,
    destination: Destination,
    write: Callable[[list[PoolPart], Destination, Executor, JobContext], Written],
    executor: Executor,
    job: JobContext,
) -> Written:
    """If a strand uses up its tries, which is rare, double their limit and start again."""
    options = replace(destination.options, settings=describe_settings(prepared.settings))
    try_bits, destination = 0, destination._replace(options=options)
    while True:
        design = _library_parts if isinstance(prepared.stored, Library) else _single_part
        pools = list(design(prepared, try_bits, destination, executor, job))
        job.report["strands"]["total"] = strands = sum(pool.manifest.strands for pool in pools)
        if options.format == "xlsx":
            check_row_count(strands)
        try:
            return write(pools, destination, executor, job)
        except TriesExhaustedError as error:
            try_bits = max(pool.manifest.layout.try_bits for pool in pools) + 1
            if try_bits > MAX_TRY_BITS:
                raise FastDNAError(f"{error}; ease the rules") from None
            if is_stream(destination.path):
                raise FastDNAError(f"{error}, and a stream cannot start again; write the pool to a file") from None
            logger.info("%s; starting again with up to %d tries per strand", error, 1 << try_bits)


def _warn(warnings: Iterable[str], job: JobContext) -> None:
    for warning in warnings:
        job.warn(warning)


def _stage(request: EncodeRequest, executor: Executor, job: JobContext) -> StagedInput:
    source = request.source
    if isinstance(source, bytes):
        staged = StagedInput("the data", source, len(source))
    elif needs_spooling(source) or not (executor.reaches(source) or is_folder(source)):
        with job.timings.stage("spool", "bytes") as timing:
            staged = spool(source, executor.resources)
            timing.items = staged.size
    elif is_folder(source):
        with job.timings.stage("pack", "bytes") as timing:
            staged = executor.near(source).run(pack, (shown(source), locate(source).absolute(), request.follow_links))
            timing.items = staged.size
    else:
        staged = StagedInput(shown(source), locate(source).absolute(), locate(source).stat().st_size)
    if request.compress:
        with job.timings.stage("compress", "bytes", staged.size):
            staged = executor.run(compress_if_smaller, staged)
    return staged


def _prepare_library(request: EncodeRequest, tube: Tube, executor: Executor, job: JobContext) -> Prepared:
    source = request.source
    assert isinstance(source, str)
    if not is_folder(source):
        if not is_stream(source):
            locate(source).stat()  # a missing input has its own message
        raise UsageError(f"--library makes a pool of each entry in a folder, and {shown(source)} is not a folder")
    with job.timings.stage("pack", "bytes") as timing:
        task = shown(source), locate(source).absolute(), request.compress, request.follow_links
        entries = executor.near(source).run(stage_entries, task)
        timing.items = sum(entry.content.size for entry in entries)
    _warn_of_little_compression([entry.staged for entry in entries if entry.name.endswith(b"/")], job)
    with job.timings.stage("design primers", "pairs", 1 + len(entries)):
        library = Library.with_designed_primers(entries, request.settings.rules, tube)
        _warn(lookalike_warnings(library.pairs, tube), job)
    return Prepared(library, library.common_settings(request.settings))


def _warn_of_little_compression(inputs: list[StagedInput], job: JobContext) -> None:
    savings = {one.name: 1 - one.size / one.expanded[0] for one in inputs if one.expanded and one.kind == "folder"}
    if little := [name for name, saving in savings.items() if saving < _WORTHWHILE_SAVING]:
        more = f" (and as little on {len(little) - 1:,} more)" * (len(little) > 1)
        job.warn(
            f"--compress saves only {savings[little[0]]:.1%} on {little[0]}{more}. If reads are too few, "
            "`decode --partial` can salvage single files from an uncompressed folder, but hardly from a compressed one"
        )


def _single_part(
    prepared: Prepared, try_bits: int, destination: Destination, executor: Executor, job: JobContext
) -> Iterator[PoolPart]:
    staged, settings = prepared
    assert isinstance(staged, StagedInput)
    layout = plan_layout(settings, staged.size, try_bits)
    with job.timings.stage("digest", "bytes", staged.size):
        content, checksums = executor.run(digest, (staged, layout.block_bytes))
    manifest, rules = manifest_for(settings, content, layout), settings.rules
    job.report.update(pool=describe_pool(manifest), sha256=content.digest.hex(), primers=[rules.left, rules.right])
    logger.info("pool %s: %d strands in %d blocks", manifest.name, manifest.strands, layout.blocks)
    yield PoolPart(staged, manifest, rules, range(layout.blocks), checksums, *destination[:3])


def _library_parts(
    prepared: Prepared, try_bits: int, destination: Destination, executor: Executor, job: JobContext
) -> Iterator[PoolPart]:
    library = prepared.stored
    assert isinstance(library, Library)
    designed = library.design(prepared.settings, try_bits)
    job.report.update(pool=None, **designed.describe())
    inputs = [stage_catalogue(designed.catalogue, executor.resources), *(entry.staged for entry in library.entries)]
    tasks = [(one, manifest.layout.block_bytes) for one, (manifest, _) in zip(inputs, designed.pools, strict=True)]
    with job.timings.stage("digest", "bytes", sum(one.size for one in inputs)):
        digests = list(executor.map_exclusive(digest, tasks))
    for staged, (manifest, rules), (content, checksums) in zip(inputs, designed.pools, digests, strict=True):
        if manifest_for(replace(prepared.settings, rules=rules), content, manifest.layout).variant != manifest.variant:
            raise staged.changed()
        yield PoolPart(staged, manifest, rules, range(manifest.layout.blocks), checksums, *destination[:3])


def _collect_table(pools: list[PoolPart], destination: Destination, executor: Executor, job: JobContext) -> pa.Table:
    [pool], batches = pools, list[pa.RecordBatch]()
    writer = collect_pool(batches, pool.manifest, destination.options)
    advance = job.counter("strands written", pool.manifest.strands)
    for rows in finished_batches(pool, executor.resources, writer):
        writer.table.write(rows)
        advance(len(rows))
    return pa.Table.from_batches(batches)


def _write_files(pools: list[PoolPart], destination: Destination, executor: Executor, job: JobContext) -> None:
    path, parts = destination.path, destination.parts
    folder = locate(path) if parts else executor.resources.scratch
    options = destination.options if parts else PoolFileOptions("parquet", packed=True)

    def split(pool: PoolPart) -> list[PoolPart]:
        size, member = max(1, min(_MAX_BLOCKS_PER_PART, len(pool.blocks) // 16)), pool.manifest.library
        prefix = "part" if member is None else f"part-{member.number:04}"
        return [
            replace(
                pool,
                blocks=pool.blocks[first : first + size],
                checksums=pool.checksums[first : first + size],
                path=folder / f"{prefix}-{first // size:06}-{pool.manifest.name}.parquet",
                options=options,
            )
            for first in range(0, len(pool.blocks), size)
        ]

    groups = [[part] for pool in pools for part in split(pool)] if parts else executor.distribute(pools, split)
    list(executor.map_exclusive(write_parts, [(group, job.report["strands"]["total"]) for group in groups]))
    written = [part for group in groups for part in group]
    if parts:
        for stray in set(folder.iterdir()) - {part.path for part in written}:  # from a worker that died, or a restart
            locate(stray).unlink()
    elif written[0] is not pools[0]:
        with job.timings.stage("join", "strands", job.report["strands"]["total"]):
            executor.run(join_parts, ([(part.path, part.manifest) for part in written], destination.options, path))
