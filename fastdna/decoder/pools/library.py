"""The groups of reads in which to look for the other pools of a library, once one of them has been identified.

They all have the same code and lengths, so only their primers are needed. Those come from the catalogue, whose own
primers are standard, or else from the reads.
"""

import io
import logging
from collections.abc import Iterator, Sequence

from fastdna.content.archive import read_entries
from fastdna.content.catalogue import CatalogueEntry, read_catalogue
from fastdna.decoder.identify.samples import FilteredReads, spread_sample
from fastdna.decoder.identify.subsets import primer_pairs_of
from fastdna.decoder.identify.types import Hypothesis
from fastdna.decoder.pools.inventory import FoundLibrary, Inventory, Scope
from fastdna.decoder.pools.listing import CATALOGUE
from fastdna.decoder.pools.sorting import sort_stored_reads
from fastdna.decoder.store.blocks import BlockDecoder
from fastdna.decoder.store.content import DecodedContent, write_content
from fastdna.decoder.store.ledger import EARLIER_RUN, MOVED, THIS_RUN, UNSORTED
from fastdna.decoder.store.reads import ReadSegment, StoredReads
from fastdna.errors import InputError
from fastdna.kernels.sequences import Sequences
from fastdna.pool.library_primers import CATALOGUE_PRIMERS, PRIMER_LENGTH, PrimerPair
from fastdna.reads.primers.amplicon import Amplicon
from fastdna.reads.primers.demultiplex import UNASSIGNED, Demultiplexer
from fastdna.runtime.executor import Executor, Resources
from fastdna.runtime.scratch import scratch_errors, scratch_file

logger = logging.getLogger(__name__)

_MAX_CATALOGUE_BYTES = 16 << 20  # far more than any encoder makes, so that a false manifest cannot fill the memory


def unsearched_groups(inventory: Inventory) -> Iterator[Scope]:
    """Each group for as long as it is not settled. What the caller finds in one may add further groups."""
    while inventory.libraries:
        known = len(inventory.groups)
        for library in list(inventory.libraries.values()):
            _add_known_primers(library, inventory)
        _sort(inventory, inventory.groups[known:])
        if all(scope.is_searched for scope in inventory.groups):
            known = len(inventory.groups)
            for library in inventory.libraries.values():
                _add_inferred_primers(library, inventory)
            _sort(inventory, inventory.groups[known:])
        if not (waiting := [scope for scope in inventory.groups if not scope.is_searched]):
            return
        for scope in waiting:
            while not scope.is_searched:
                yield scope


def catalogue_of(blocks: BlockDecoder, executor: Executor) -> list[CatalogueEntry] | None:
    """The entries are decoded without it, so one that is incomplete or invalid is not an error."""
    if not blocks.complete or blocks.manifest.content_size > _MAX_CATALOGUE_BYTES:
        return None
    try:
        return executor.run(_read_catalogue, DecodedContent.of(blocks.strands()))
    except InputError as error:
        logger.info("%s", error)
        return None


def read_names(library: FoundLibrary, executor: Executor) -> None:
    """Without the catalogue, only the archive of a complete entry tells its name."""
    unnamed = {n: pool for n, pool in library.pools.items() if n != CATALOGUE and n not in library.names}
    contents = {n: DecodedContent.of(pool.blocks.strands()) for n, pool in unnamed.items() if pool.blocks.complete}
    library.own_names.update(zip(contents, executor.map_exclusive(_read_name, contents.values()), strict=True))


def _add_known_primers(library: FoundLibrary, inventory: Inventory) -> None:
    """The standard ones, those of the pools that were found among all the reads, and those of the catalogue."""
    pools = library.pools
    if library.catalogue is None and CATALOGUE in pools:
        library.catalogue = catalogue_of(pools[CATALOGUE].blocks, inventory.executor)
    listed = [(entry.left, entry.right) for entry in library.catalogue or ()]
    if len(library.listed) < len(listed):
        library.listed = dict(enumerate(_groups_for(listed, library, inventory), 1))
    _groups_for([CATALOGUE_PRIMERS], library, inventory)
    for number, pool in library.pools.items():
        if number in library.listed:
            pool.amplicon, pool.has_own_primers = Amplicon(*listed[number - 1], pool.amplicon.length), True
        pair = pool.spec.primers
        if pool.scope is None and all(len(one) == PRIMER_LENGTH and "N" not in one for one in pair):
            [pool.scope] = _groups_for([pair], library, inventory)
            pool.is_confined, pool.scope.is_searched = not pool.is_counted, False


def _add_inferred_primers(library: FoundLibrary, inventory: Inventory) -> None:
    """The commonest pairs among the unsorted reads. This is repeated while it gives further pools."""
    state = len(library.found), len(inventory.scans[THIS_RUN])
    if library.catalogue is None and library.inferred_at != state:
        library.inferred_at, reads = state, inventory.ledger.select(inventory.ledger.segments([UNSORTED]))
        if len(reads):
            _groups_for(
                inventory.executor.run(_infer_pairs, (reads, library.found[0].amplicon.length)), library, inventory
            )


def _groups_for(pairs: Sequence[PrimerPair], library: FoundLibrary, inventory: Inventory) -> list[Scope]:
    """The group of each pair, which may be new. From now on the library's code and length are expected there."""
    texts, groups = Sequences.from_strings(map("".join, pairs)), inventory.groups
    places = (
        Demultiplexer([one.primers for one in groups]).assign(texts).tolist() if groups else [UNASSIGNED] * len(pairs)
    )
    scopes, layout = [], library.found[0].manifest.layout
    for pair, place in zip(pairs, places, strict=True):
        if place == UNASSIGNED:
            groups.append(Scope(UNSORTED + 1 + len(groups), pair))
        scopes.append(scope := groups[place])
        expected = Hypothesis(Amplicon(*scope.primers, layout.insert_length), layout.code_name)
        if expected not in scope.expected:
            scope.expected, scope.is_searched = [*scope.expected, expected], False
    return scopes


def _sort(inventory: Inventory, new_groups: Sequence[Scope]) -> None:
    """Move unowned reads into their groups: from anywhere into the new ones, and from new input into any."""
    ledger = inventory.ledger
    unsorted = {
        first: one for first, one in ledger.segments([UNSORTED]).items() if first not in inventory.sorted_segments
    }
    others = {first: one for first, one in ledger.segments().items() if first not in unsorted}
    inventory.sorted_segments.update(unsorted)
    for segments, targets in ((others, new_groups), (unsorted, inventory.groups)):
        for run in (THIS_RUN, EARLIER_RUN) if targets else ():
            _move(segments, run, targets, inventory)
    # After PCR one pool has most of the reads. It is decoded like any pool, with the reads that show no primers.
    for pool in (pool for pool in inventory.pools.values() if pool.scope in new_groups and pool.is_confined):
        pool.is_confined = 2 * (pool.reads() + ledger.unowned(pool.groups).sum()) <= inventory.reads()


def _move(segments: dict[int, ReadSegment], run: int, targets: Sequence[Scope], inventory: Inventory) -> None:
    ledger, groups = inventory.ledger, inventory.groups
    if not len(reads := ledger.select(segments, run=run)):
        return
    task = reads, [one.primers for one in groups], [one in targets for one in groups]
    copies = []
    for scope, moved in zip(groups, inventory.executor.run(sort_stored_reads, task), strict=True):
        ledger.assign(moved.ids, MOVED)
        copies += [(scope.group or 0, segment) for segment in moved.segments]
        scope.is_searched &= not len(moved.ids)
    firsts = ledger.add(copies, run)
    for done in (done for pool in inventory.pools.values() for done in pool.scanned.values()):
        done.update(firsts if done >= segments.keys() else ())


def _infer_pairs(task: tuple[StoredReads, int], resources: Resources) -> list[PrimerPair]:
    reads, insert_length = task
    return primer_pairs_of(spread_sample(FilteredReads([reads]), None).reads, insert_length)


def _read_catalogue(content: DecodedContent, resources: Resources) -> list[CatalogueEntry]:
    write_content(content, text := io.BytesIO(), resources)
    return read_catalogue(text.getvalue())


def _read_name(content: DecodedContent, resources: Resources) -> str:
    with scratch_file(resources.scratch) as archive, scratch_errors(resources.scratch):
        write_content(content, archive, resources)
        first = next((entry.name for entry in read_entries(archive)), b"")
    return first.partition(b"/")[0].decode(errors="surrogateescape")
