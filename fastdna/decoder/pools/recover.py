"""Getting a pool's strands from stored reads: one read at a time, and then by the recovery stages."""

import logging
from collections.abc import Sequence
from contextlib import closing

from fastdna.decoder.batches import DECODED
from fastdna.decoder.pools.inventory import FoundPool, Inventory
from fastdna.decoder.recovery.types import RecoveryInput, RecoveryStage
from fastdna.decoder.scan.driver import rescan
from fastdna.decoder.store.ledger import UNOWNED
from fastdna.decoder.store.reads import StoredReads
from fastdna.decoder.types import DecodeRequest, PoolSpec
from fastdna.pool.observations import attach_support

logger = logging.getLogger(__name__)


def scan_for(pool: FoundPool, inventory: Inventory) -> None:
    """Scan the reads that may be its own, with each amplicon that they have not been scanned with."""
    ledger = inventory.ledger
    for amplicon, done in pool.scanned.items():
        segments = {first: segment for first, segment in pool.segments.items() if first not in done}
        done.update(segments)
        if len(reads := ledger.select(segments, (UNOWNED, pool.owner))):
            for scan, ids, outcomes in rescan(reads, PoolSpec(pool.manifest, amplicon), inventory.executor):
                pool.add_strands(scan)
                for owner, rows in ((pool.owner, DECODED[outcomes]), (None, ~DECODED[outcomes])):
                    ledger.assign(ids[rows], owner, outcomes[rows])


def recover(
    pool: FoundPool, inventory: Inventory, request: DecodeRequest, only_cheap: bool,
    stages: Sequence[RecoveryStage] = (),
) -> bool:  # fmt: skip
    """Go on with the recovery stages, until every block is verified. Returns whether any ran.

    `stages` take the place of the usual ones.
    """
    pool.blocks.update()
    if (pool.blocks.complete and not request.exhaustive) or not request.allows("search"):
        return False
    from fastdna.decoder.recovery.stages import RECOVERY_STAGES  # a clean run does not pay for this import

    stages = stages or RECOVERY_STAGES
    state, last = pool.recovery, sum(stage.is_cheap or not only_cheap for stage in stages)
    if state.stages_done >= last:
        return False
    if len(reads := pool.undecoded_reads()) != state.reads_left:  # other pools' reads are now out of the way
        state.restart()
    for stage in stages[state.stages_done : last]:
        if request.allows(stage.effort) and len(reads):
            _run_stage(stage, pool, reads, inventory, request)
            reads = pool.undecoded_reads()
            if pool.blocks.complete and not request.exhaustive:
                pool.stopped_early = True
                break
    pool.blocks.update()
    state.stages_done, state.reads_left = last, len(reads)
    if last == len(stages) or pool.stopped_early:
        state.bins = state.clusters = None
    return True


def _run_stage(
    stage: RecoveryStage, pool: FoundPool, reads: StoredReads, inventory: Inventory, request: DecodeRequest
) -> None:
    state, ledger, executor, decoded = pool.recovery, inventory.ledger, inventory.executor, 0
    given = RecoveryInput(pool.spec, reads, pool.blocks.strands(), state.bins, state.clusters, tuple(state.examples))
    monitor = executor.resources.monitor
    with closing(stage.run(given, executor)) as results:
        for found in monitor.timings.timed(stage.name, "reads", results, lambda found: len(found.read_ids)):
            if len(found.strands):
                records = found.strands.copy()
                attach_support(records, stage.evidence.value, found.support)
                pool.blocks.add(records)
            state.note(found)
            count = ledger.assign(ledger.undecoded(found.read_ids), pool.owner, stage.outcome.value)
            monitor.advance("reads recovered", count)
            decoded += count
            if pool.blocks.complete and not request.exhaustive:
                break
    name, needed = pool.manifest.name, pool.blocks.strands_needed
    logger.info("%s decoded %d reads of pool %s; %d strands are still needed", stage.name, decoded, name, needed)
