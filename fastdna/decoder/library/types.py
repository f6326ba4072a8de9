"""What is known of a library in the reads, and which of its entries a decode is to restore."""

from dataclasses import dataclass, field

from fastdna.content.catalogue import CatalogueEntry
from fastdna.decoder.pools.inventory import FoundPool, PoolInventory
from fastdna.decoder.pools.listing import CATALOGUE, LibraryListing
from fastdna.pool.manifest import Membership


@dataclass
class FoundLibrary:
    inventory: PoolInventory
    mark: Membership
    """That of any one of its pools."""
    catalogue: list[CatalogueEntry] | None = None
    unidentified_reads: dict[int, int] = field(default_factory=dict)
    """By its number, the reads with the primers of each listed entry whose manifest could not be read."""

    @property
    def entries(self) -> int:
        return self.mark.entries if self.catalogue is None else len(self.catalogue)

    @property
    def pools(self) -> dict[int, FoundPool]:
        """Those that have been identified, by number and in order."""
        marked = ((pool.manifest.library, pool) for pool in self.inventory.pools.values())
        pools = {
            mark.number: pool
            for mark, pool in marked
            if mark and mark.library_id == self.mark.library_id and self._is_listed(mark.number, pool)
        }
        return dict(sorted(pools.items()))

    def listing(self, names: dict[int, str]) -> LibraryListing:
        pool_ids = {number: pool.manifest.name for number, pool in self.pools.items()}
        return LibraryListing(self.mark, self.catalogue, pool_ids, names, self.unidentified_reads)

    def _is_listed(self, number: int, pool: FoundPool) -> bool:
        if self.catalogue is None or number == CATALOGUE:
            return True
        return any(entry.digest == pool.manifest.digest for entry in self.catalogue[number - 1 : number])


@dataclass(frozen=True)
class LibraryChoice:
    library: FoundLibrary
    wanted: list[int]
    """The entries without which the decode has failed. Some may not have been identified."""
    welcome: list[int]
    """Further entries, which are restored if they are complete."""
    is_whole: bool = False
    """Whether the reads are of the whole tube, and not of a few entries after PCR."""

    @property
    def pools(self) -> dict[int, FoundPool]:
        numbers = {*self.wanted, *self.welcome}
        return {number: pool for number, pool in self.library.pools.items() if number in numbers}

    @property
    def pools_to_recover(self) -> list[FoundPool]:
        """Those, and the catalogue if it is a part of what was sequenced or if there is nothing else."""
        pools, found = list(self.pools.values()), self.library.pools
        if not pools:
            return [next(iter(found.values()))]
        return [*pools, found[CATALOGUE]] if self.is_whole and CATALOGUE in found else pools
