"""Try to decode the reads so far, and take more only while they could change the result."""

import logging
from dataclasses import replace

from fastdna.decoder.identify.samples import SAMPLE_READS
from fastdna.decoder.identify.search import identify
from fastdna.decoder.identify.types import Identified, IdentifyTask, NotIdentified
from fastdna.decoder.live.feeds import Feed, Supply
from fastdna.decoder.pipeline import choose_and_recover, find_pools
from fastdna.decoder.pools.choice import Choice
from fastdna.decoder.pools.inventory import FoundLibrary, FoundPool, Inventory
from fastdna.decoder.pools.table import DecodeResult
from fastdna.decoder.report.diagnosis import forecast_for
from fastdna.decoder.store.ledger import THIS_RUN
from fastdna.decoder.types import DecodeRequest
from fastdna.runtime.executor import Executor

logger = logging.getLogger(__name__)

_MIN_GROWTH, _MAX_GROWTH = 1.2, 3  # of the reads, from one try to the next
_MARGIN = 1.1  # over the forecast, which is for an even chance
_CLEAN_SHARE = 0.7  # when so many reads decode alone, reading more is cheaper than any recovery stage


def decode_until_verified(feed: Feed, request: DecodeRequest, executor: Executor) -> DecodeResult:
    """The choice rests on the reads that were taken, since the rest are never seen."""
    inventory, found, progress = (
        Inventory(executor),
        _first_pool(feed, request, executor),
        executor.resources.monitor.progress,
    )
    if isinstance(found, NotIdentified):
        inventory.rest = found
        return DecodeResult(inventory, Choice())
    spec, total, wait = found.pool, 2 * found.pool.manifest.layout.min_strands, False
    while True:
        supply = feed.take(total, spec, wait)
        inventory = _with_new_scans(inventory, feed, executor)
        result, wait = _attempt(inventory, replace(request, is_hurried=supply is Supply.MORE)), supply is Supply.IDLE
        if supply is Supply.ENDED:
            return result
        if not inventory.pools:  # the files were removed before they could be scanned
            continue
        if not (awaited := _awaited(result, request, supply)):
            logger.info("no further read could help, so none is taken after %d", feed.reads)
            for pool in result.chosen:
                pool.stopped_early = True
            return result
        spec, growth = max(inventory.pools.values(), key=FoundPool.reads).spec, float(_MAX_GROWTH)
        if isinstance(awaited, FoundPool):
            growth = _growth(awaited, feed.reads, executor)
        else:
            progress(f"reads so far; waiting for {awaited}", feed.reads, None)
        total = round(feed.reads * growth) + 1


def _first_pool(feed: Feed, request: DecodeRequest, executor: Executor) -> Identified | NotIdentified:
    total = SAMPLE_READS
    while True:
        supply = feed.take(total, None, wait=total > SAMPLE_READS)
        found = identify(IdentifyTask(feed.unscanned, request), executor)
        if isinstance(found, Identified) or supply is Supply.ENDED or (found.unsupported and supply is Supply.IDLE):
            return found
        executor.resources.monitor.progress("reads so far, and no pool yet", found.reads, None)
        total = max(total + 1, _MAX_GROWTH * feed.reads)


def _with_new_scans(inventory: Inventory, feed: Feed, executor: Executor) -> Inventory:
    """A file that has grown is scanned again from its start. Then only the verified blocks are kept."""
    scans = {id(scan): scan for scan in feed.scans}
    if any(id(scan) not in scans for scan in inventory.scans[THIS_RUN]):
        inventory = Inventory(executor, before=inventory)
    taken = set(map(id, inventory.scans[THIS_RUN]))
    inventory.add_scans([scan for key, scan in scans.items() if key not in taken])
    inventory.warnings = feed.warnings
    return inventory


def _attempt(inventory: Inventory, request: DecodeRequest) -> DecodeResult:
    if request.is_hurried and len(inventory.pools) == 1 and not inventory.libraries:
        [pool] = inventory.pools.values()
        pool.blocks.update()
        if not pool.blocks.complete and pool.reads() - pool.noisy_reads() >= _CLEAN_SHARE * inventory.reads():
            return DecodeResult(inventory, Choice([pool.manifest.pool_id]))  # to wait for, and never to restore
    find_pools(inventory, request)
    return choose_and_recover(inventory, request)


def _awaited(result: DecodeResult, request: DecodeRequest, supply: Supply) -> FoundPool | str | None:
    """A pool that is short of strands, or what else further reads could bring. None if they could not help."""
    inventory, choice, is_idle = result.inventory, result.choice, supply is Supply.IDLE
    if choice.rivals:
        rivals = [inventory.pools.get(one) or inventory.libraries[one] for one in choice.rivals]
        is_final = is_idle and all(
            not _lacking(one) if isinstance(one, FoundLibrary) else one.blocks.complete for one in rivals
        )
        return None if is_final else f"one of {len(rivals)} pools to lead; give --pool ID or --all to choose"
    if not choice.pools:
        if is_idle and inventory.rest and inventory.rest.unsupported and request.pool_id is None:
            return None
        return "the manifest of a further pool" if request.pool_id is None else f"pool {request.pool_id:08x}"
    if not any(request.fits(pool.spec) for pool in result.chosen):
        return "a pool with the given primers"
    if (library := result.library) is None or choice.library is None:
        short = next((pool for pool in result.chosen if not pool.blocks.complete), None)
        is_open = request.all_pools and (not is_idle or any(map(_lacking, inventory.libraries.values())))
        return short or ("further pools, since --all asks for every one" if is_open else None)

    lacking, is_named = _lacking(library), request.only is not None or request.primer_hint is not None
    if request.only is not None and not choice.library.wanted:
        return None if is_idle and len(library.names) == library.entries else f"the entry {request.entry_name!r}"
    # The first reads of a file that is sorted by entry look like those of a PCR, so only a pause shows that it is one.
    takes_all = request.only is None and (request.pool_id is not None or not (is_idle or is_named))
    if not (needed := lacking if takes_all else [number for number in lacking if number in choice.library.wanted]):
        return None
    return (
        len(needed) == 1 and library.pools.get(needed[0])
    ) or f"{len(needed):,} of the library's {library.entries:,} entries"


def _lacking(library: FoundLibrary) -> list[int]:
    complete = {number for number, pool in library.pools.items() if pool.blocks.complete}
    return [number for number in range(1, 1 + library.entries) if number not in complete]


def _growth(pool: FoundPool, reads: int, executor: Executor) -> float:
    """By what factor the reads should grow before the next try. It also shows how far the pool has come."""
    factor, found = forecast_for(pool).factor, int(pool.blocks.present.sum())
    outlook = "" if factor is None else f"; about {float(f'{reads * (factor - 1) + 1:.2g}'):,.0f} more reads are needed"
    label = f"strands of pool {pool.manifest.name} found in {reads:,} reads{outlook}"
    executor.resources.monitor.progress(label, found, found + pool.blocks.strands_needed)
    return _MAX_GROWTH if factor is None else min(max(_MARGIN * factor, _MIN_GROWTH), _MAX_GROWTH)
