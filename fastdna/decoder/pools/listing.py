"""A library's table of contents, as far as reads or a pool file show it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from fastdna.content.catalogue import CatalogueEntry
from fastdna.pool.manifest import Membership
from fastdna.runtime.report import Report

CATALOGUE = 0
"""The number of a library's catalogue. Its entries count from 1."""


@dataclass(frozen=True)
class LibraryListing:
    membership: Membership
    """That of any one of its pools."""
    catalogue: list[CatalogueEntry] | None
    pool_ids: Mapping[int, str]
    """Of the pools that were identified, by number."""
    names: Mapping[int, str] = field(default_factory=dict)
    """Of entries that gave their own names."""
    unidentified_reads: Mapping[int, int] = field(default_factory=dict)
    primers: tuple[str, ...] = ()
    """Of all its pools, where they are known exactly."""


def describe_library(listing: LibraryListing, pools: Iterable[Report]) -> Report:
    """The key `library` of a report. This also adds each entry's `name` to its pool among the report's `pools`."""
    by_id = {pool["id"]: pool for pool in pools}
    contents = {
        number: {**entry.describe(), "reads": listing.unidentified_reads.get(number, 0)}
        for number, entry in enumerate(listing.catalogue or (), 1)
    }
    for number, pool_id in listing.pool_ids.items():
        pool = by_id.get(pool_id, {})
        unlisted = {"name": listing.names.get(number), "is_folder": None, "entry_bytes": None, "id": pool_id}
        entry = contents.get(number, {**unlisted, "primers": pool.get("primers")})
        pool["name"] = entry["name"]
        if number != CATALOGUE:
            contents[number] = {**entry, "reads": pool.get("reads", 0)}
    return {
        "id": listing.membership.library_name,
        "entries": listing.membership.entries if listing.catalogue is None else len(listing.catalogue),
        "catalogue_id": None if listing.catalogue is None else listing.pool_ids[CATALOGUE],
        "contents": [contents[number] for number in sorted(contents)],
    }
