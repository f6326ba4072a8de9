"""The pass over the input: identify a first pool, and scan every read for it."""

from collections.abc import Sequence

from fastdna.decoder.identify.search import identify
from fastdna.decoder.identify.types import Identified, IdentifyTask, NotIdentified
from fastdna.decoder.inputs.sources import ReadSource
from fastdna.decoder.pools.inventory import Inventory
from fastdna.decoder.scan.checkpoint import load_checkpoints, scan_to_checkpoints, without_copies
from fastdna.decoder.scan.driver import scan_sources
from fastdna.decoder.scan.result import count_scanned
from fastdna.decoder.store.ledger import EARLIER_RUN, THIS_RUN
from fastdna.decoder.store.reads import StoredReads
from fastdna.decoder.types import DecodeRequest
from fastdna.io.remote.storage import Location
from fastdna.runtime.executor import Executor


def scan_input(
    sources: Sequence[ReadSource], request: DecodeRequest, executor: Executor, work: Location | None = None
) -> Inventory:
    inventory = Inventory(executor)
    executor.resources.monitor.progress("pools found", 0, None)
    if work is not None:
        found = _resume(inventory, sources, request, executor, work)
    elif isinstance(found := identify(IdentifyTask(sources, request), executor), Identified):
        inventory.add_scans(scan_sources(sources, found.pool, executor))
    if isinstance(found, Identified):
        inventory.add_pool(found, None)
    else:
        inventory.rest = found
    return inventory


def _resume(
    inventory: Inventory, sources: Sequence[ReadSource], request: DecodeRequest, executor: Executor, work: Location
) -> Identified | NotIdentified:
    """With `--work`: skip what earlier runs scanned, and keep all that this one scans, pool or no pool."""
    with executor.resources.monitor.timings.stage("recall work", "inputs", len(sources)):
        plan = load_checkpoints(work, sources, executor)
    kept = [checkpoint.scan for checkpoint in plan.reused + plan.of_other_inputs]
    found: Identified | NotIdentified | None = next((Identified(c.scan.pool) for c in plan.reused if c.scan.pool), None)
    if found is None:
        stored = StoredReads.of([segment for scan in kept for segment in scan.undecoded])
        known = [scan.pool for scan in kept if scan.pool]
        found = identify(IdentifyTask([*plan.remaining, stored], request, known), executor)
    spec = found.pool if isinstance(found, Identified) else None
    own = plan.reused + scan_to_checkpoints(plan.remaining, spec, work, executor)
    distinct, copies = without_copies(own + plan.of_other_inputs)
    for run, checkpoints in ((THIS_RUN, own), (EARLIER_RUN, plan.of_other_inputs)):
        inventory.add_scans([one.scan for one in checkpoints if one in distinct], run)
    inventory.reused_reads = count_scanned(one.scan for one in plan.reused if one in distinct)
    inventory.warnings = plan.warnings + copies
    return found
