"""The whole decode, from reads to verified blocks. docs/architecture.md has a diagram of it."""

from collections.abc import Sequence
from functools import partial

from fastdna.decoder.first_scan import scan_for, scan_input
from fastdna.decoder.identify.further import look_for_any_pool, look_for_clean_pool
from fastdna.decoder.identify.own_primers import check_primers
from fastdna.decoder.identify.types import Identified
from fastdna.decoder.inputs.sources import ReadSource
from fastdna.decoder.library.choice import as_single_pools, choose_entries, chosen_library
from fastdna.decoder.pools.attribute import attribute
from fastdna.decoder.pools.choice import select_pools
from fastdna.decoder.pools.library_contents import look_up_catalogue
from fastdna.decoder.pools.recover import recover
from fastdna.decoder.restore.early_output import EarlyOutput
from fastdna.decoder.result import DecodeResult
from fastdna.decoder.types import DecodeRequest
from fastdna.io.remote.storage import Location
from fastdna.runtime.executor import Executor

_CLEAR_LEAD = 0.6  # of all the reads


def decode_pools(
    sources: Sequence[ReadSource],
    request: DecodeRequest,
    executor: Executor,
    work: Location | None = None,
    early_output: EarlyOutput | None = None,
) -> DecodeResult:
    """Find every pool in the reads, choose among them, and recover the chosen ones as far as the reads allow."""
    result = scan_input(sources, request, executor, work)
    if early_output and result.inventory.pools:
        early_output.follow(next(iter(result.inventory.pools.values())).blocks)
    find_and_attribute(result, request)
    recover_clear_leader(result, request)
    find_other_pools(result, request)
    select(result, request)
    recover_chosen(result, request)
    return result


def find_and_attribute(result: DecodeResult, request: DecodeRequest) -> None:
    """Scan for any other pool that is plain to see, and set apart the noisy reads of each."""
    inventory = result.inventory
    _open_libraries(result, request)
    while inventory.pools and (found := look_for_clean_pool(inventory, request)):
        scan_for(found, inventory)
        _open_libraries(result, request)
    for pool in sorted(inventory.pools.values(), key=lambda pool: -pool.counted_reads):
        pool.blocks.update()
        if not pool.is_counted:
            recover(pool, inventory, request, before_selection=True)  # so that more of its strands are known
            attribute(pool, inventory, request)
    for library in result.libraries:
        look_up_catalogue(library)


def recover_clear_leader(result: DecodeResult, request: DecodeRequest) -> None:
    """A pool with most of the reads is recovered in full at once. Few reads are then left to search for other pools."""
    inventory = result.inventory
    for pool in inventory.pools.values():
        is_wanted = request.pool_id in (None, pool.manifest.pool_id) and not result.libraries
        if is_wanted and not pool.blocks.complete and pool.counted_reads >= _CLEAR_LEAD * inventory.total_reads:
            recover(pool, inventory, request, before_selection=False)
            attribute(pool, inventory, request)


def find_other_pools(result: DecodeResult, request: DecodeRequest) -> None:
    """Look for a pool among the reads that no pool explains, take away its reads, and go on until none is found."""
    while result.inventory.pools:
        found = look_for_any_pool(result.inventory, request)
        if not isinstance(found, Identified):
            result.rest = found or result.rest
            break
        if found.pool in result.inventory.specs:  # only a new pool or amplicon can shrink what is left
            break
        scan_for(found, result.inventory)
        find_and_attribute(result, request)
    check_primers(result.inventory)


def select(result: DecodeResult, request: DecodeRequest) -> None:
    """Choose what to restore. A library competes as one pool, and then its entries are chosen."""
    inventory = result.inventory
    reads = {pool.spec: inventory.reads_in_this_run(pool) for pool in inventory.pools.values()}
    selection = select_pools(as_single_pools(reads, result.libraries, request), result.rest, request)
    result.chosen = [inventory.pools[spec.manifest.pool_id] for spec in selection.chosen]
    result.unidentified_reads = selection.unidentified_reads
    if library := chosen_library(result.libraries, result.chosen, request):
        result.library_choice = choose_entries(library, request)
        result.chosen = sorted(result.library_choice.pools_to_recover, key=lambda pool: -pool.counted_reads)


def recover_chosen(result: DecodeResult, request: DecodeRequest) -> None:
    """Run the costly recovery stages, for those of the chosen pools that still need them."""
    for pool in result.chosen:
        recover(pool, result.inventory, request, before_selection=False)
    for library in result.libraries:
        look_up_catalogue(library)


def _open_libraries(result: DecodeResult, request: DecodeRequest) -> None:
    """For each pool that is the first of a library, find the others by their primers."""
    inventory = result.inventory
    for pool in list(inventory.pools.values()):
        mark = pool.manifest.library
        if mark is not None and all(library.mark.library_id != mark.library_id for library in result.libraries):
            from fastdna.decoder.library.members import find_members

            recover_fully = partial(recover, inventory=inventory, request=request, before_selection=False)
            result.libraries.append(find_members(pool, inventory, request.allows("consensus"), recover_fully))
