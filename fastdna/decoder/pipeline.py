"""The whole decode. docs/architecture.md follows a read through it."""

import logging
from collections.abc import Iterator
from contextlib import closing

from fastdna.decoder.inputs.sources import OpenedInputs
from fastdna.decoder.pools.attribute import attribute
from fastdna.decoder.pools.choice import choose
from fastdna.decoder.pools.first_scan import scan_input
from fastdna.decoder.pools.further import look_in_full, look_quickly
from fastdna.decoder.pools.inventory import FoundPool, Inventory, Scope
from fastdna.decoder.pools.library import unsearched_groups
from fastdna.decoder.pools.listing import CATALOGUE
from fastdna.decoder.pools.recover import recover, scan_for
from fastdna.decoder.pools.table import DecodeResult, table_of
from fastdna.decoder.report.conclusion import report_choice, report_restored
from fastdna.decoder.report.summary import describe_inputs
from fastdna.decoder.restore.early_output import EarlyOutput
from fastdna.decoder.restore.pools import Destination, restore
from fastdna.decoder.types import DecodeRequest
from fastdna.io.remote.storage import Location
from fastdna.runtime.executor import Executor
from fastdna.runtime.report import JobContext

logger = logging.getLogger(__name__)

_CLEAR_LEAD = 0.6  # of all the reads; a pool with so many is nearly always the one that is chosen


def decode(
    inputs: OpenedInputs, request: DecodeRequest, destination: Destination, executor: Executor, job: JobContext,
    work: Location | None = None,
) -> None:  # fmt: skip
    """Fill in the job's report, and raise unless all that was asked for is written."""
    job.report.update(describe_inputs(inputs))
    inventory = scan_input(inputs.sources, request, executor, work)
    with closing(EarlyOutput(destination.output, destination.force, executor)) as early_output:
        if inventory.pools and not request.all_pools and request.only is None:
            early_output.follow(next(iter(inventory.pools.values())).blocks)
        find_pools(inventory, request)
        result = choose_and_recover(inventory, request)
        write(result, inputs, request, destination, job, early_output, with_work=work is not None)


def find_pools(inventory: Inventory, request: DecodeRequest) -> None:
    """Identify, scan and attribute, until the reads that no pool owns give no further pool."""
    for scope in _unsearched_scopes(inventory):
        if request.all_pools and scope is inventory.whole:
            inventory.unconfine_earlier_pools()
        for pool in inventory.pools_in(scope):
            scan_for(pool, inventory)
        if not (found := look_quickly(scope, inventory, request)):
            for pool in sorted(inventory.pools.values(), key=lambda pool: -pool.reads()):
                while scope in (pool.scope, inventory.whole) and not pool.is_counted:
                    _count_reads(pool, inventory, request)
            found = look_in_full(scope, inventory, request)
        if found:
            inventory.add_pool(found, scope)
        else:
            scope.is_searched = True


def choose_and_recover(inventory: Inventory, request: DecodeRequest) -> DecodeResult:
    """Recovery shows which further reads are a pool's own, so the choice is then made again."""
    while True:
        result = DecodeResult(inventory, choose(table_of(inventory, request), request))
        logger.info("chose %s", " and ".join(f"pool {pool.manifest.name}" for pool in result.chosen) or "no pool")
        recovered = [pool for pool in result.chosen if recover(pool, inventory, request, request.is_hurried)]
        if not recovered:
            return result
        for pool in recovered:
            attribute(pool, inventory, request)


def write(
    result: DecodeResult, inputs: OpenedInputs, request: DecodeRequest, destination: Destination, job: JobContext,
    early_output: EarlyOutput | None = None, with_work: bool = False,
) -> None:  # fmt: skip
    report_choice(result, inputs, request, job, with_work)
    report_restored(result, restore(result, request, destination, early_output), inputs, request, job)


def _unsearched_scopes(inventory: Inventory) -> Iterator[Scope]:
    """The groups of any libraries come first, so that few reads are left for the search among all."""
    while inventory.pools:
        yield from unsearched_groups(inventory)
        if inventory.whole.is_searched:
            return
        yield inventory.whole


def _count_reads(pool: FoundPool, inventory: Inventory, request: DecodeRequest) -> None:
    """Noisy reads are attributed by the strands that are known, so the cheap recovery stages come first."""
    recover(pool, inventory, request, only_cheap=True)
    attribute(pool, inventory, request)
    membership = pool.manifest.library
    is_leader = request.fits(pool.spec) and not request.is_hurried and pool.reads() >= _CLEAR_LEAD * inventory.reads()
    # A catalogue names the other pools, and a leader that is recovered in full leaves few reads to search.
    is_urgent = membership.number == CATALOGUE if membership else is_leader
    if is_urgent and not pool.blocks.complete and recover(pool, inventory, request, only_cheap=False):
        attribute(pool, inventory, request)
