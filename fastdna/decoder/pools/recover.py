"""Running the recovery stages on one pool, and handing what they find to its block decoder."""

import logging
from contextlib import closing

import numpy as np

from fastdna.decoder.batches import ReadOutcome
from fastdna.decoder.pools.inventory import FoundPool, PoolInventory
from fastdna.decoder.recovery.types import RecoveryInput, RecoveryStage
from fastdna.decoder.types import DecodeRequest
from fastdna.pool.observations import attach_support

logger = logging.getLogger(__name__)


def recover(pool: FoundPool, inventory: PoolInventory, request: DecodeRequest, before_selection: bool) -> None:
    """Run the recovery stages in turn, until every block is verified.

    The cheap stages run `before_selection`. A second call, for a chosen pool, goes on with the costly ones.
    """
    if (pool.blocks.complete and not request.exhaustive) or not request.allows("search"):
        return
    from fastdna.decoder.recovery.stages import RECOVERY_STAGES  # a clean run does not pay for this import

    inventory = pool.separate or inventory
    if pool.specs_when_recovered == len(inventory.specs):
        return
    pool.specs_when_recovered = 0 if before_selection else len(inventory.specs)
    if before_selection:
        stages = [stage for stage in RECOVERY_STAGES if stage.before_selection]
    elif pool.bins is None or len(inventory.pools) > 1:  # start again, now that other pools' reads are out of the way
        stages, pool.bins = list(RECOVERY_STAGES), None
    else:
        stages = [stage for stage in RECOVERY_STAGES if not stage.before_selection]
    for stage in stages:
        if request.allows(stage.effort) and len(inventory.reads_for(pool)):
            _run_stage(stage, pool, inventory, request)
            if pool.blocks.complete and not request.exhaustive:
                pool.stopped_early = True
                break
    pool.blocks.update()


def _run_stage(stage: RecoveryStage, pool: FoundPool, inventory: PoolInventory, request: DecodeRequest) -> None:
    reads, executor = inventory.reads_for(pool), inventory.executor
    given = RecoveryInput(pool.spec, reads, pool.blocks.strands(), pool.bins, pool.clusters, tuple(pool.examples))
    remaining, tally, monitor = reads.copy(), np.zeros(len(ReadOutcome), np.int64), executor.resources.monitor
    with closing(stage.run(given, executor)) as results:
        for found in monitor.timings.timed(stage.name, "reads", results, lambda found: len(found.read_ids)):
            if len(found.strands):
                records = found.strands.copy()
                attach_support(records, stage.evidence.value, found.support)
                pool.blocks.add(records)
            remaining.remove(found.read_ids)
            tally += found.tally
            pool.bins = pool.bins if found.bins is None else found.bins
            if found.examples is not None:
                found.examples.add_to(pool.examples)
            if pool.fragment_lengths is None:
                pool.fragment_lengths = found.fragment_lengths
            monitor.advance("reads recovered", int(found.tally.sum()))
            if pool.blocks.complete and not request.exhaustive:
                break
    inventory.add_recovered(pool, remaining, tally, stage.outcome)
    needed = pool.blocks.strands_needed
    logger.info(
        "%s decoded %d reads of pool %s; %d strands are still needed",
        stage.name,
        tally.sum(),
        pool.manifest.name,
        needed,
    )
