"""Writing what a decode has recovered: the content of each complete pool, and what was asked for of the others."""

import os
from collections.abc import Sequence
from dataclasses import dataclass

from fastdna.decoder.pools.inventory import FoundPool
from fastdna.decoder.restore.extract import extract_entries
from fastdna.decoder.restore.output import DecodedContent, write_verified
from fastdna.decoder.restore.partial import write_partial
from fastdna.io.atomic import PathLike, staged_output
from fastdna.io.remote.storage import locate
from fastdna.runtime.executor import Executor
from fastdna.runtime.report import Report


@dataclass(frozen=True)
class Restored:
    """What was written for one pool. Both are None if nothing was."""

    sha256: str | None = None
    partial: Report | None = None


def restore_pool(
    pool: FoundPool, output: PathLike, partial: bool, force: bool, executor: Executor, only: str | None = None
) -> Restored:
    strands = pool.blocks.strands()
    if pool.blocks.complete and only is not None:
        return Restored(sha256=extract_entries([DecodedContent.of(strands)], only, output, force, executor))
    if pool.blocks.complete:
        return Restored(sha256=write_verified(DecodedContent.of(strands), output, force, executor))
    return Restored(partial=write_partial(strands, output, force, executor)) if partial else Restored()


def restore_all(
    pools: Sequence[FoundPool], folder: PathLike, partial: bool, force: bool, executor: Executor
) -> list[Restored]:
    """Make a folder with an entry for each pool, named by its id. It is not made if it would be empty."""
    if not (partial or any(pool.blocks.complete for pool in pools)):
        return [Restored() for _ in pools]
    with staged_output(folder, force, folder=True) as temporary:
        written = [restore_pool(pool, temporary / pool.manifest.name, partial, False, executor) for pool in pools]
    for entry in (one.partial for one in written if one.partial):
        entry.update({key: str(locate(folder) / os.path.basename(entry[key])) for key in entry if key.endswith("path")})
    return written
