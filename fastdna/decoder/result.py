"""What a decode has found out, from which the report and the output are made."""

from dataclasses import dataclass, field

from fastdna.decoder.identify.types import NotIdentified
from fastdna.decoder.library.types import FoundLibrary, LibraryChoice
from fastdna.decoder.pools.inventory import FoundPool, PoolInventory
from fastdna.decoder.scan.result import count_scanned
from fastdna.kernels.sequences import Sequences


@dataclass
class DecodeResult:
    inventory: PoolInventory
    rest: NotIdentified | None = None
    """What was seen in the reads that no pool accounts for, unless they are too few to hold one."""
    chosen: list[FoundPool] = field(default_factory=list)
    """The pools to restore, complete or not. It is empty if there is none, or no safe choice."""
    unidentified_reads: int = 0
    reused_reads: int = 0
    """The reads of this run's inputs that an earlier run had scanned."""
    warnings: list[str] = field(default_factory=list)
    libraries: list[FoundLibrary] = field(default_factory=list)
    library_choice: LibraryChoice | None = None
    """Set if the choice fell on a library, and not on one pool. `chosen` are then the pools of that library."""

    @property
    def without_pool(self) -> NotIdentified:
        """What was seen, for when this run's inputs hold no pool."""
        reads = count_scanned(self.inventory.scans)
        return self.rest or NotIdentified(Sequences.from_strings([]), reads)
