"""When it is worth looking for a further pool, and among which reads."""

from dataclasses import replace

from fastdna.decoder.batches import ReadOutcome
from fastdna.decoder.identify.search import identify
from fastdna.decoder.identify.types import MIN_POOL_READS, Identified, IdentifyTask
from fastdna.decoder.pools.choice import RIVAL_SHARE
from fastdna.decoder.pools.inventory import FoundPool, Inventory, Scope
from fastdna.decoder.store.ledger import EARLIER_RUN, THIS_RUN, UNSORTED
from fastdna.decoder.types import DecodeRequest, PoolSpec

_MIN_FOREIGN_CODEWORDS = 20  # fewer reads that are codewords without a known seal may be chance
_MOSTLY_KNOWN = 0.5  # of the unowned reads; if a pool too large to index has more, they are not clustered again
_MISSED_SHARE, _MISSED_READS = 0.02, 20  # of a pool's noisy reads, so many may have no k-mer intact
_MAX_MISSED_SHARE = 0.005  # of all reads: more than this are always searched in full
_ESTIMATE_MARGIN = 2  # by which a group's unowned reads must exceed those that its pools are likely to have left


def look_quickly(scope: Scope, inventory: Inventory, request: DecodeRequest) -> Identified | None:
    """Before any recovery, since scanning for a pool with clean reads costs less than clustering them."""
    if scope is inventory.whole:
        unowned = inventory.ledger.unowned(_groups_of(scope, inventory)).sum(axis=0)
        is_large = unowned.sum() > RIVAL_SHARE * max(pool.reads() for pool in inventory.pools.values())
        if not is_large and unowned[ReadOutcome.OTHER_POOL] < _MIN_FOREIGN_CODEWORDS:
            return None
    return _search(scope, inventory, request, is_quick=True)


def look_in_full(scope: Scope, inventory: Inventory, request: DecodeRequest) -> Identified | None:
    """Once each pool's noisy reads are its own."""
    if scope is not inventory.whole:
        return None if _is_explained(scope, inventory) else _search(scope, inventory, request, is_quick=False)
    if request.has_one_pool:
        return None
    pools, left = list(inventory.pools.values()), inventory.ledger.unowned(_groups_of(scope, inventory)).sum()
    is_done = all(pool.blocks.complete and pool.reads(THIS_RUN) for pool in pools)
    is_asked_for = request.all_pools or not any(request.fits(pool.spec) for pool in pools)
    if sum(pool.unattributed.sum() for pool in pools) > _MOSTLY_KNOWN * inventory.ledger.unowned().sum():
        request = replace(request, effort="direct")
    is_quick = is_done and not is_asked_for and left <= min(_missed(pools), _MAX_MISSED_SHARE * inventory.reads())
    return _search(scope, inventory, request, is_quick)


def _missed(pools: list[FoundPool]) -> float:
    return _MISSED_READS + _MISSED_SHARE * sum(pool.noisy_reads() for pool in pools)


def _is_explained(scope: Scope, inventory: Inventory) -> bool:
    """Whether a group's unowned reads are about as many as its pools are likely to have left."""
    pools = [pool for pool in inventory.pools.values() if pool.scope is scope]
    likely = _missed(pools) + sum(pool.likely_reads() - pool.reads() for pool in pools)
    return bool(pools) and inventory.ledger.unowned([scope.group or 0]).sum() <= _ESTIMATE_MARGIN * likely


def _groups_of(scope: Scope, inventory: Inventory) -> list[int] | None:
    if scope.group is not None:
        return [scope.group]
    others = [one.group or 0 for one in inventory.groups if not _is_explained(one, inventory)]
    return [UNSORTED, *others] if inventory.groups else None


def _search(scope: Scope, inventory: Inventory, request: DecodeRequest, is_quick: bool) -> Identified | None:
    """This run's reads are searched alone first, since only what they show may bear on the choice."""
    ledger, executor = inventory.ledger, inventory.executor
    segments, known = ledger.segments(_groups_of(scope, inventory)), [pool.spec for pool in inventory.pools.values()]
    scanned = [PoolSpec(pool.manifest, one) for pool in inventory.pools_in(scope) for one in pool.scanned]
    for run in (THIS_RUN, None) if ledger.unowned()[EARLIER_RUN].any() else (THIS_RUN,):
        if len(reads := ledger.select(segments, run=run)) >= (1 if scope.expected else MIN_POOL_READS):
            executor.resources.monitor.progress("pools found", len(known), None)
            found = identify(IdentifyTask([reads], request, known, scanned, scope.expected, is_quick), executor)
            if isinstance(found, Identified):
                return found
            if scope is inventory.whole and run == THIS_RUN and not is_quick:
                inventory.rest = found
    return None
