"""Writing the chosen entries of a library as one folder, and saying which are missing."""

import os
from typing import NamedTuple

from fastdna.decoder.library.types import LibraryChoice
from fastdna.decoder.pools.inventory import FoundPool
from fastdna.decoder.pools.library_contents import entry_names
from fastdna.decoder.restore.extract import extract_entries
from fastdna.decoder.restore.output import DecodedContent
from fastdna.decoder.restore.partial import partial_names, write_partial
from fastdna.io.atomic import PathLike, is_stream, staged_output
from fastdna.runtime.executor import Executor
from fastdna.runtime.report import Report


class RestoredLibrary(NamedTuple):
    choice: LibraryChoice
    names: dict[int, str]
    """Of the entries whose names are known, by number."""
    restored: list[int]
    failed: list[int]
    """The wanted entries that are not complete."""
    sha256: str | None = None
    """Of the archive of the folder that was written."""
    partial: Report | None = None

    @property
    def contents(self) -> list[DecodedContent]:
        pools = self.choice.pools
        return [DecodedContent.of(pools[number].blocks.strands()) for number in self.restored]


def restorable(choice: LibraryChoice, only: str | None, all_or_none: bool, executor: Executor) -> RestoredLibrary:
    """What can be restored. Nothing has been written yet."""
    names = entry_names(choice.library, executor)
    complete = [number for number, pool in choice.pools.items() if pool.blocks.complete]
    failed = sorted({*choice.wanted} - {*complete})
    if only is not None:
        complete = [number for number in complete if names[number] == only.partition("/")[0]]
    return RestoredLibrary(choice, names, [] if failed and all_or_none else complete, failed)


def restore_library(
    choice: LibraryChoice, only: str | None, output: PathLike, partial: bool, force: bool, executor: Executor
) -> RestoredLibrary:
    """Each entry is verified by itself, so the complete ones are written even if others fail, except to a stream."""
    done, pools = restorable(choice, only, is_stream(output), executor), choice.pools
    if done.restored:
        done = done._replace(sha256=extract_entries(done.contents, only, output, force, executor))
    if partial and (short := [pools[number] for number in done.failed if number in pools]):
        done = done._replace(partial=_write_partials(short, output, force, executor))
    return done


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
