"""Writing what was chosen: one pool, every pool, or the entries of a library."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from fastdna.decoder.pools.inventory import FoundPool
from fastdna.decoder.pools.table import DecodeResult
from fastdna.decoder.restore.early_output import EarlyOutput
from fastdna.decoder.restore.extract import extract_entries
from fastdna.decoder.restore.output import Output, is_named, write_verified
from fastdna.decoder.restore.partial import partial_names, write_partial
from fastdna.decoder.store.content import DecodedContent
from fastdna.decoder.types import DecodeRequest
from fastdna.io.atomic import PathLike, staged_output
from fastdna.io.remote.storage import exists, is_folder, locate
from fastdna.runtime.executor import Executor
from fastdna.runtime.report import Report

_FEW_UNUSED = 0.1  # of a pool's reads, as in a good Illumina run


@dataclass(frozen=True)
class Destination:
    output: Output
    force: bool = False
    partial: bool = False
    counts: PathLike | None = None


@dataclass(frozen=True)
class Written:
    """Of one pool, or of a library's folder. Both are None if nothing was written."""

    sha256: str | None = None
    partial: Report | None = None


@dataclass(frozen=True)
class Restored:
    written: list[Written]
    """One for each chosen pool, or one in all for a library."""
    entries: list[int] = field(default_factory=list)
    """Of a library, the numbers of those that were written."""
    failed: list[int] = field(default_factory=list)
    """The wanted entries that are not complete."""
    withheld: int = 0
    """The complete pools that were not written, because a decode that fails never replaces an output."""


def restore(
    result: DecodeResult, request: DecodeRequest, to: Destination, early_output: EarlyOutput | None
) -> Restored:
    executor = result.inventory.executor
    if to.counts is not None:
        from fastdna.decoder.restore.counts import write_counts  # Arrow is slow to import

        stopped_early = not request.exhaustive and any(map(_left_reads_unused, result.chosen))
        write_counts([pool.blocks.strands() for pool in result.chosen], stopped_early, to.counts, to.force, executor)
    if result.library:
        return _restore_library(result, request, to, executor)
    if request.all_pools:
        return _restore_all(result.chosen, to, executor)
    [pool] = result.chosen
    sha256 = early_output and early_output.finish(pool.blocks)
    return Restored([Written(sha256) if sha256 else _restore_pool(pool, to, executor, request.only)])


def _left_reads_unused(pool: FoundPool) -> bool:
    """The recovery stages may have stopped early, or never begun."""
    return pool.stopped_early or (pool.blocks.complete and len(pool.undecoded_reads()) > _FEW_UNUSED * pool.reads())


def _restore_pool(pool: FoundPool, to: Destination, executor: Executor, only: str | None = None) -> Written:
    strands = pool.blocks.strands()
    if pool.blocks.complete and only is not None:
        return Written(extract_entries([DecodedContent.of(strands)], only, to.output, to.force, executor))
    if pool.blocks.complete:
        return Written(write_verified(DecodedContent.of(strands), to.output, to.force, executor))
    return Written(
        partial=write_partial(strands, to.output, to.force, executor) if to.partial and is_named(to.output) else None
    )


def _restore_all(pools: Sequence[FoundPool], to: Destination, executor: Executor) -> Restored:
    """Make a folder with an entry for each pool, named by its id. It is not made if it would be empty."""
    assert is_named(to.output)
    complete = sum(pool.blocks.complete for pool in pools)
    if not (to.partial or complete) or (complete < len(pools) and _holds_something(to.output)):
        return Restored([Written() for _ in pools], withheld=complete)
    with staged_output(to.output, to.force, folder=True) as temporary:
        written = [_restore_pool(pool, replace(to, output=temporary / pool.manifest.name), executor) for pool in pools]
    for entry in (one.partial for one in written if one.partial):
        entry.update(
            {key: str(locate(to.output) / os.path.basename(entry[key])) for key in entry if key.endswith("path")}
        )
    return Restored(written)


def _restore_library(result: DecodeResult, request: DecodeRequest, to: Destination, executor: Executor) -> Restored:
    """Each entry is verified by itself, so the complete ones are written even if others fail, except to a stream."""
    library, choice = result.library, result.choice.library
    assert library and choice
    pools, names = library.pools, library.names
    complete = sorted(n for n in {*choice.wanted, *choice.optional} if n in pools and pools[n].blocks.complete)
    failed = sorted({*choice.wanted} - {*complete})
    complete = [number for number in complete if request.only is None or names[number] == request.entry_name]
    is_withheld = bool(failed) and is_named(to.output) and _holds_something(to.output)
    entries = [] if failed and (is_withheld or not is_named(to.output)) else complete
    contents = [DecodedContent.of(pools[number].blocks.strands()) for number in entries]
    sha256 = extract_entries(contents, request.only, to.output, to.force, executor) if entries else None
    short = [pools[number] for number in failed if number in pools]
    partial = (
        _write_partials(short, to.output, to.force, executor) if to.partial and short and is_named(to.output) else None
    )
    return Restored([Written(sha256, partial)], entries, failed, len(complete) * is_withheld)


def _holds_something(output: PathLike) -> bool:
    return exists(output) and not (is_folder(output) and not any(locate(output).iterdir()))


def _write_partials(pools: list[FoundPool], output: PathLike, force: bool, executor: Executor) -> Report:
    """One pool's files are named as for any pool. Those of several go into a folder, under their ids."""
    if len(pools) == 1:
        return write_partial(pools[0].blocks.strands(), output, force, executor)
    folder = partial_names(output)[0]
    with staged_output(folder, force, folder=True) as temporary:
        parts = [
            write_partial(pool.blocks.strands(), temporary / pool.manifest.name, False, executor) for pool in pools
        ]
    sizes = {state: sum(part["bytes"][state] for part in parts) for state in parts[0]["bytes"]}
    return {"path": os.fspath(folder), "bytes": sizes, "pools": [pool.manifest.name for pool in pools]}
