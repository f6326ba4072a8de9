"""Try to decode the reads so far, and take more only if they fall short."""

import logging

from fastdna.decoder.first_scan import scan_for
from fastdna.decoder.identify.further import identify
from fastdna.decoder.identify.methods import IdentifyTask
from fastdna.decoder.identify.sampling import SAMPLE_READS
from fastdna.decoder.identify.types import Identified, NotIdentified
from fastdna.decoder.live.feeds import Feed, Supply
from fastdna.decoder.pipeline import find_and_attribute, find_other_pools, recover_chosen, recover_clear_leader, select
from fastdna.decoder.pools.choice import has_primers
from fastdna.decoder.pools.inventory import FoundPool, PoolInventory
from fastdna.decoder.report.diagnosis import forecast_for
from fastdna.decoder.result import DecodeResult
from fastdna.decoder.types import DecodeRequest, PoolSpec
from fastdna.runtime.executor import Executor

logger = logging.getLogger(__name__)

_MIN_GROWTH, _MAX_GROWTH = 1.2, 3  # of the reads, from one try to the next
_MARGIN = 1.1  # over the forecast, which is for an even chance
_CLEAN_SHARE = 0.7  # when so many reads decode alone, reading more is cheaper than any recovery stage


def decode_until_verified(feed: Feed, request: DecodeRequest, executor: Executor) -> DecodeResult:
    """The choice of pool rests on the reads that were taken, since the rest are never seen."""
    found = _first_pool(feed, request, executor)
    if isinstance(found, NotIdentified):
        return DecodeResult(PoolInventory([], [], executor), rest=found)
    spec, total, wait = found, 2 * found.manifest.layout.min_strands, False
    while True:
        supply = feed.take(total, spec, wait)
        result = _attempt(PoolInventory(feed.scans, [], executor), request, supply)
        if supply is Supply.ENDED:
            return result
        if not result.inventory.pools:  # the files were removed before they could be scanned
            wait = True
            continue
        if _is_verified(result, request):
            logger.info("the content is verified after %d reads, so no more are read", feed.reads)
            for pool in result.chosen:
                pool.stopped_early = True
            return result
        pool = (
            result.chosen[0]
            if result.chosen
            else max(result.inventory.pools.values(), key=lambda one: one.counted_reads)
        )
        spec, wait = pool.spec, supply is Supply.IDLE
        total = round(feed.reads * _growth(pool, result.inventory, feed.reads, executor)) + 1


def _first_pool(feed: Feed, request: DecodeRequest, executor: Executor) -> PoolSpec | NotIdentified:
    total = SAMPLE_READS
    while True:
        supply = feed.take(total, None, wait=True)
        found = identify(IdentifyTask(feed.unscanned, request), executor)
        if not isinstance(found, NotIdentified):
            return found.pool
        if supply is Supply.ENDED:
            return found
        executor.resources.monitor.progress("reads so far, and no pool yet", found.reads, None)
        total = max(total, _MAX_GROWTH * feed.reads)


def _attempt(inventory: PoolInventory, request: DecodeRequest, supply: Supply) -> DecodeResult:
    """While more reads are at hand, do no work that they would save. Otherwise this is `decode_pools`."""
    result, is_hurried = DecodeResult(inventory), supply is Supply.MORE
    if not inventory.pools:
        return result
    if len(inventory.specs) > 1:  # the lead has changed, so not every read has been tried with every pool
        for spec in inventory.specs:
            scan_for(Identified(spec), inventory)
    pool = max(inventory.pools.values(), key=lambda one: one.counted_reads)
    if is_hurried and pool.counted_reads >= _CLEAN_SHARE * inventory.total_reads and not pool.manifest.library:
        pool.blocks.update()
        if not pool.blocks.complete:
            return result
    find_and_attribute(result, request)
    if not is_hurried:
        recover_clear_leader(result, request)
    find_other_pools(result, request)
    select(result, request)
    if not is_hurried:
        recover_chosen(result, request)
    return result


def _is_verified(result: DecodeResult, request: DecodeRequest) -> bool:
    if choice := result.library_choice:
        return bool(choice.wanted) and all(n in choice.pools and choice.pools[n].blocks.complete for n in choice.wanted)
    if request.primer_hint and not any(has_primers(pool.spec.amplicon, request.primer_hint) for pool in result.chosen):
        return False  # the pool with those primers may be yet to come
    return bool(result.chosen) and all(pool.blocks.complete for pool in result.chosen)


def _growth(pool: FoundPool, inventory: PoolInventory, reads: int, executor: Executor) -> float:
    """By what factor the reads should grow before the next try. It also shows how far the pool has come."""
    factor = None if pool.blocks.complete else forecast_for(pool, inventory).factor
    found = int(pool.blocks.present.sum())
    outlook = "" if factor is None else f"; about {float(f'{reads * (factor - 1) + 1:.2g}'):,.0f} more reads are needed"
    label = f"strands of pool {pool.manifest.name} found in {reads:,} reads{outlook}"
    executor.resources.monitor.progress(label, found, found + pool.blocks.strands_needed)
    return _MAX_GROWTH if factor is None else min(max(_MARGIN * factor, _MIN_GROWTH), _MAX_GROWTH)
