"""The one pass over the input: identify a first pool, and scan every read for it."""

from collections.abc import Sequence

from fastdna.decoder.identify.further import identify
from fastdna.decoder.identify.methods import IdentifyTask
from fastdna.decoder.identify.types import Identified, NotIdentified
from fastdna.decoder.inputs.sources import ReadSource
from fastdna.decoder.pools.inventory import PoolInventory
from fastdna.decoder.result import DecodeResult
from fastdna.decoder.scan.checkpoint import load_checkpoints, scan_to_checkpoints, without_copies
from fastdna.decoder.scan.driver import rescan, scan_sources
from fastdna.decoder.scan.result import count_scanned
from fastdna.decoder.store.reads import StoredReads
from fastdna.decoder.types import DecodeRequest
from fastdna.io.remote.storage import Location
from fastdna.runtime.executor import Executor


def scan_input(
    sources: Sequence[ReadSource], request: DecodeRequest, executor: Executor, work: Location | None
) -> DecodeResult:
    return _scan(sources, request, executor) if work is None else _resume(sources, request, executor, work)


def _scan(sources: Sequence[ReadSource], request: DecodeRequest, executor: Executor) -> DecodeResult:
    found = identify(IdentifyTask(sources, request), executor)
    if isinstance(found, NotIdentified):
        return DecodeResult(PoolInventory([], [], executor), rest=found)
    inventory = PoolInventory(scan_sources(sources, found.pool, executor), [], executor)
    inventory.pools[found.pool.manifest.pool_id].clusters = found.clusters
    return DecodeResult(inventory)


def _resume(sources: Sequence[ReadSource], request: DecodeRequest, executor: Executor, work: Location) -> DecodeResult:
    """The same with `--work`: skip what earlier runs scanned, and keep all that this one scans, pool or no pool."""
    with executor.resources.monitor.timings.stage("recall work", "inputs", len(sources)):
        plan = load_checkpoints(work, sources, executor)
    kept = [checkpoint.scan for checkpoint in plan.reused + plan.of_other_inputs]
    found: Identified | NotIdentified | None = next((Identified(c.scan.pool) for c in plan.reused if c.scan.pool), None)
    if found is None:
        stored = StoredReads.of(segment for scan in kept for segment in scan.undecoded)
        known = [scan.pool for scan in kept if scan.pool]
        found = identify(IdentifyTask([*plan.remaining, stored], request, known), executor)
    spec = found.pool if isinstance(found, Identified) else None
    own = plan.reused + scan_to_checkpoints(plan.remaining, spec, work, executor)
    distinct, copies = without_copies(own + plan.of_other_inputs)
    scans = [[one.scan for one in group if one in distinct] for group in (own, plan.of_other_inputs, plan.reused)]
    result = DecodeResult(PoolInventory(scans[0], scans[1], executor), warnings=plan.warnings + copies)
    result.reused_reads = count_scanned(scans[2])
    if isinstance(found, NotIdentified):
        result.rest = found
    elif any(scan.pool != spec for scan in kept):  # not every stored read has been tried with every pool
        for other in result.inventory.specs or [found.pool]:
            scan_for(found if other == spec else Identified(other), result.inventory)
    return result


def scan_for(found: Identified, inventory: PoolInventory) -> None:
    """Scan the unexplained reads for a further pool."""
    if len(inventory.unexplained):
        pool = inventory.add_rescan(*rescan(inventory.unexplained, found.pool, inventory.executor))
        pool.clusters = found.clusters
