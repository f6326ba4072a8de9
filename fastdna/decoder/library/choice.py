"""Which entries of a library to restore: all of them from the whole tube, and after PCR those that were amplified."""

import logging
from collections.abc import Sequence

from fastdna.decoder.library.types import FoundLibrary, LibraryChoice
from fastdna.decoder.pools.choice import RIVAL_SHARE, has_primers
from fastdna.decoder.pools.inventory import FoundPool
from fastdna.decoder.pools.listing import CATALOGUE
from fastdna.decoder.types import DecodeRequest, PoolSpec

logger = logging.getLogger(__name__)

_AMPLIFIED_SHARE = 0.25
"""A pool with this share of the highest coverage was amplified, or else nothing was."""
_DOMINANT_SHARE, _AMPLIFIED_SHARE_BESIDE_DOMINANT = 0.9, 0.5
"""Beside an entry with this share of all reads, a small pool gets a high coverage from stray reads alone."""
_NEARLY_ALL = 0.75  # of the entries; nobody amplifies so many by hand
_MAX_ENTRIES = 1 << 16  # more than a catalogue can hold; the count in a manifest is only a claim


def as_single_pools(
    reads: dict[PoolSpec, int], libraries: Sequence[FoundLibrary], request: DecodeRequest
) -> dict[PoolSpec, int]:
    """The reads of each pool, with those of each library under one of its pools, so that it competes as one."""
    if request.all_pools or any(spec.manifest.pool_id == request.pool_id for spec in reads):
        return reads
    reads = dict(reads)
    for library in libraries:
        specs = [pool.spec for pool in library.pools.values()]
        leader = max(specs, key=lambda spec: (_is_hinted(spec, request), reads[spec]))
        reads[leader] = sum([reads.pop(spec) for spec in specs]) + sum(library.unidentified_reads.values())
    return reads


def chosen_library(
    libraries: Sequence[FoundLibrary], selected: Sequence[FoundPool], request: DecodeRequest
) -> FoundLibrary | None:
    """The one whose id is `--pool`, the only one that lists the name of `--only`, or that of the leading pool."""
    if request.all_pools or (selected and request.pool_id is not None):
        return None
    if request.pool_id is not None:
        return next((one for one in libraries if one.mark.library_id == request.pool_id), None)
    if len(listing := [one for one in libraries if _listed_number(one, request)]) == 1 and _has_no_rival(listing[0]):
        return listing[0]
    return next((one for one in libraries for pool in one.pools.values() if selected and pool is selected[0]), None)


def choose_entries(library: FoundLibrary, request: DecodeRequest) -> LibraryChoice:
    pools = library.pools
    entries = [number for number in pools if number != CATALOGUE]
    if request.only is not None:  # without the catalogue, only decoding an entry tells its name
        number = _listed_number(library, request)
        return LibraryChoice(library, [number] if number else [], entries if library.catalogue is None else [])
    if hinted := [number for number in entries if _is_hinted(pools[number].spec, request)]:
        return LibraryChoice(library, hinted, [])

    reads = {number: library.inventory.reads_in_this_run(pool) for number, pool in pools.items()}
    coverage = {number: reads[number] / pool.manifest.strands for number, pool in pools.items()}
    total, top = sum(reads.values()) + sum(library.unidentified_reads.values()), max(coverage, key=coverage.__getitem__)
    share = _AMPLIFIED_SHARE_BESIDE_DOMINANT if reads[top] >= _DOMINANT_SHARE * total else _AMPLIFIED_SHARE
    amplified = [number for number in pools if coverage[number] >= share * coverage[top]]
    is_whole = (
        CATALOGUE in amplified
        or len(amplified) >= _NEARLY_ALL * library.entries
        or 2 * sum(reads[number] for number in amplified) < total
    )
    logger.info("the reads are of %s", "the whole tube" if is_whole else f"{len(amplified)} entries, after PCR")
    if is_whole:
        return LibraryChoice(library, list(range(1, 1 + min(library.entries, _MAX_ENTRIES))), [], is_whole=True)
    rivals = [number for number in entries if number not in amplified and reads[number] >= RIVAL_SHARE * reads[top]]
    return LibraryChoice(library, amplified, rivals)


def _has_no_rival(library: FoundLibrary) -> bool:
    """A folder that is stored as one pool has no catalogue, so it may hold the same name."""
    inventory = library.inventory
    reads = sum(map(inventory.reads_in_this_run, library.pools.values()))
    folders = (
        pool for pool in inventory.pools.values() if pool.manifest.kind == "folder" and not pool.manifest.library
    )
    return reads > 0 and all(inventory.reads_in_this_run(pool) < RIVAL_SHARE * reads for pool in folders)


def _listed_number(library: FoundLibrary, request: DecodeRequest) -> int | None:
    name = (request.only or "").partition("/")[0]
    return next((number for number, entry in enumerate(library.catalogue or (), 1) if entry.label == name), None)


def _is_hinted(spec: PoolSpec, request: DecodeRequest) -> bool:
    return request.primer_hint is not None and has_primers(spec.amplicon, request.primer_hint)
