"""When and how hard to look for a further pool, among the reads that the pools so far do not explain."""

import logging
from dataclasses import replace

from fastdna.decoder.batches import ReadOutcome
from fastdna.decoder.identify.methods import MIN_POOL_READS, IdentifyTask, glance_for_pool, identify_pool
from fastdna.decoder.identify.types import Identified, NotIdentified
from fastdna.decoder.pools.choice import RIVAL_SHARE
from fastdna.decoder.pools.inventory import PoolInventory
from fastdna.decoder.types import DecodeRequest
from fastdna.runtime.executor import Executor

logger = logging.getLogger(__name__)

_MIN_FOREIGN_CODEWORDS = 20  # fewer reads that are codewords without a known seal may be chance
_MOSTLY_KNOWN = 0.5  # of the unexplained reads
_MISSED_SHARE, _MISSED_READS = 0.02, 20  # of a pool's noisy reads, so many may have no k-mer intact
_MAX_MISSED_SHARE = 0.005  # of all reads: more than this are always searched in full


def identify(task: IdentifyTask, executor: Executor) -> Identified | NotIdentified:
    monitor = executor.resources.monitor
    monitor.progress("pools found", len({pool.manifest.pool_id for pool in task.scanned}), None)
    with monitor.timings.stage("discover", "pools") as timing:
        found = executor.run(identify_pool, task)
        timing.items = isinstance(found, Identified)
    if isinstance(found, Identified):
        logger.info("identified %s", found.pool)
    else:
        logger.info("found no %spool in %d reads", "further " if task.scanned else "", found.reads)
    return found


def look_for_clean_pool(inventory: PoolInventory, request: DecodeRequest) -> Identified | None:
    """A quick look before any recovery. Scanning for such a pool costs less than clustering its reads."""
    leading, tally = max(pool.counted_reads for pool in inventory.pools.values()), inventory.unexplained_tally
    is_large = len(inventory.unexplained) >= MIN_POOL_READS and tally.sum() > RIVAL_SHARE * leading
    return _glance(inventory, request) if is_large or tally[ReadOutcome.OTHER_POOL] >= _MIN_FOREIGN_CODEWORDS else None


def look_for_any_pool(inventory: PoolInventory, request: DecodeRequest) -> Identified | NotIdentified | None:
    """A full search once every pool's noisy reads are set apart. Returns None if too few reads are left to need one."""
    pools, left = inventory.pools.values(), len(inventory.unexplained)
    if left < MIN_POOL_READS or request.has_one_pool:
        return None
    missed = _MISSED_READS + _MISSED_SHARE * sum(pool.noisy_reads for pool in pools)
    is_asked_for = request.all_pools or request.pool_id not in (None, *inventory.pools)
    is_done = not is_asked_for and all(pool.blocks.complete and inventory.reads_in_this_run(pool) for pool in pools)
    if is_done and left <= min(missed, _MAX_MISSED_SHARE * inventory.total_reads):
        return _glance(inventory, request)
    if sum(pool.share_of_unexplained for pool in pools) > _MOSTLY_KNOWN:
        request = replace(request, effort="direct")  # they are of a pool too large to index, or to cluster again
    return identify(IdentifyTask([inventory.unexplained], request, scanned=inventory.specs), inventory.executor)


def _glance(inventory: PoolInventory, request: DecodeRequest) -> Identified | None:
    executor = inventory.executor
    with executor.resources.monitor.timings.stage("discover", "pools"):
        found = executor.run(glance_for_pool, IdentifyTask([inventory.unexplained], request, scanned=inventory.specs))
    if found:
        logger.info("identified %s among the undecoded reads", found.pool)
    return found
