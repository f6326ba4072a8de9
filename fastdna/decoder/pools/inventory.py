"""What is known of the reads so far: the pools that have been found, and whose reads are whose."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from fastdna.content.catalogue import CatalogueEntry
from fastdna.decoder.batches import DECODED, ReadOutcome
from fastdna.decoder.identify.types import Hypothesis, Identified, NotIdentified
from fastdna.decoder.pools.listing import CATALOGUE, LibraryListing
from fastdna.decoder.recovery.types import RecoveryState
from fastdna.decoder.scan.result import ScanResult, count_scanned
from fastdna.decoder.store.blocks import BlockDecoder
from fastdna.decoder.store.ledger import THIS_RUN, UNOWNED, UNSORTED, Ledger
from fastdna.decoder.store.reads import ReadSegment, StoredReads
from fastdna.decoder.types import PoolSpec
from fastdna.kernels.jit import Array
from fastdna.pool.library_primers import PrimerPair
from fastdna.pool.manifest import Manifest, Membership
from fastdna.reads.primers.amplicon import Amplicon
from fastdna.runtime.executor import Executor
from fastdna.runtime.scratch import Blob

EVERY_RUN = slice(None)
_MAX_ENTRIES = 1 << 16  # more than a catalogue can hold; the count in a manifest is only a claim


@dataclass(eq=False)
class Scope:
    """Reads among which to look for pools: all of them, or the group that has one primer pair of a library."""

    group: int | None = None
    primers: PrimerPair = ("", "")
    expected: list[Hypothesis] = field(default_factory=list)
    is_searched: bool = False
    """Whether its unowned reads have been searched, and gave no further pool."""


@dataclass(eq=False)
class FoundPool:
    ledger: Ledger
    owner: int
    blocks: BlockDecoder
    amplicon: Amplicon
    edits: Array
    has_own_primers: bool = False
    """Whether enough of its reads, or a catalogue, have confirmed those of `amplicon`."""
    scanned: dict[Amplicon, set[int]] = field(default_factory=dict)
    """For each amplicon that it was found with, the segments of the ledger that have been scanned."""
    scope: Scope | None = None
    """The group that has its primers."""
    is_confined: bool = False
    """Whether its reads are looked for only there, so that a library's cost does not grow with reads times pools."""
    is_counted: bool = False
    """Whether its noisy reads have been attributed since it was last scanned for."""
    unattributed: Array = field(default_factory=lambda: np.zeros(2, np.int64))
    """By run: if it has too many strands to index, how many of the unowned reads a sample finds to be its."""
    recovery: RecoveryState = field(default_factory=RecoveryState)
    stopped_early: bool = False

    @property
    def manifest(self) -> Manifest:
        return self.blocks.manifest

    @property
    def spec(self) -> PoolSpec:
        return PoolSpec(self.manifest, self.amplicon)

    @property
    def groups(self) -> list[int] | None:
        """Where its reads may be, or None for anywhere."""
        return [self.scope.group] if self.is_confined and self.scope and self.scope.group else None

    @property
    def segments(self) -> dict[int, ReadSegment]:
        return self.ledger.segments(self.groups)

    def tally(self, run: int | slice = EVERY_RUN) -> Array:
        """The reads that it owns, by outcome."""
        return self.ledger.counts[self.owner, run].reshape(-1, len(ReadOutcome)).sum(axis=0)

    def reads(self, run: int | slice = EVERY_RUN) -> int:
        return int(self.tally(run).sum())

    def noisy_reads(self, run: int | slice = EVERY_RUN) -> int:
        """Those that did not decode on their own."""
        return self.reads(run) - int(self.tally(run)[ReadOutcome.CLEAN : ReadOutcome.SEARCH].sum())

    def likely_reads(self, run: int | slice = EVERY_RUN) -> int:
        """Those that it owns, and as many unowned ones as its unknown strands are likely to have."""
        unknown = int(self.manifest.layout.strands_lost(self.blocks.present)[~self.blocks.decoded].sum())
        if not unknown or self.unattributed.any():
            return self.reads(run) + int(self.unattributed[run].sum())
        unowned = self.ledger.unowned(self.groups)[run].reshape(-1, len(ReadOutcome)).sum(axis=0)
        expected = min(
            unowned[ReadOutcome.UNSETTLED], self.noisy_reads(run) * unknown / (self.manifest.strands - unknown)
        )
        return self.reads(run) + int(expected)

    def undecoded_reads(self) -> StoredReads:
        """Those that are its own, or may be."""
        return self.ledger.select(self.segments, (UNOWNED, self.owner))

    def add_strands(self, scan: ScanResult) -> None:
        self.blocks.add_segments(scan.strands)
        self.edits, self.is_counted = self.edits + scan.edits, False
        self.recovery.restart()


@dataclass(eq=False)
class FoundLibrary:
    membership: Membership
    """That of any one of its pools."""
    found: list[FoundPool] = field(default_factory=list)
    catalogue: list[CatalogueEntry] | None = None
    listed: dict[int, Scope] = field(default_factory=dict)
    """By number, the group with the primers that the catalogue gives for each entry."""
    own_names: dict[int, str] = field(default_factory=dict)
    """By number, as the archives of complete entries give them."""
    inferred_at: tuple[int, int] | None = None
    """How many of its pools and how many scans there were when primers were last inferred from the reads."""

    @property
    def entries(self) -> int:
        return min(self.membership.entries, _MAX_ENTRIES) if self.catalogue is None else len(self.catalogue)

    @property
    def pools(self) -> dict[int, FoundPool]:
        """By number and in order. A manifest's claim to belong does not count against the catalogue."""
        digests = self.catalogue and {(number, one.digest) for number, one in enumerate(self.catalogue, 1)}
        numbered = ((pool.manifest.library.number, pool) for pool in self.found if pool.manifest.library)
        fitting = (
            one for one in numbered if not digests or one[0] == CATALOGUE or (one[0], one[1].manifest.digest) in digests
        )
        return dict(sorted(fitting, key=lambda one: one[0]))

    @property
    def names(self) -> dict[int, str]:
        return self.own_names if self.catalogue is None else {n: one.label for n, one in enumerate(self.catalogue, 1)}

    def unidentified_reads(self, run: int | slice = EVERY_RUN) -> dict[int, int]:
        """By number, the unowned reads with the primers of each listed entry whose manifest could not be read."""
        ledger, pools = self.found[0].ledger, self.pools
        counts = (
            (n, int(ledger.unowned([one.group or 0])[run].sum())) for n, one in self.listed.items() if n not in pools
        )
        return {number: reads for number, reads in counts if reads}

    def listing(self) -> LibraryListing:
        pool_ids = {number: pool.manifest.name for number, pool in self.pools.items()}
        return LibraryListing(self.membership, self.catalogue, pool_ids, self.names, self.unidentified_reads())


class Inventory:
    def __init__(self, executor: Executor, before: "Inventory | None" = None) -> None:
        """The blocks that were verified `before` stay verified."""
        self.ledger, self._executor = Ledger(executor.resources), executor
        self._verified: dict[int, dict[int, Blob]] = (
            {} if before is None else before._verified | {n: one.blocks.verified for n, one in before.pools.items()}
        )
        self.scans: tuple[list[ScanResult], list[ScanResult]] = [], []
        """Of the inputs of this run, and of earlier ones."""
        self.pools: dict[int, FoundPool] = {}
        self.libraries: dict[int, FoundLibrary] = {}
        self.whole, self.groups = Scope(), list[Scope]()
        self.sorted_segments: set[int] = set()
        """Those whose reads with the primers of a group have been moved there."""
        self.rest: NotIdentified | None = None
        """What was seen in this run's unowned reads, unless they are too few to hold a pool."""
        self.reused_reads = 0
        """The reads of this run's inputs that an earlier run had scanned."""
        self.warnings: list[str] = []

    @property
    def executor(self) -> Executor:
        """For further work, with the memory that the results so far leave."""
        strands = sum(pool.blocks.resident_bytes for pool in self.pools.values())
        return self._executor.beside(self.ledger.resident_bytes + strands)

    def reads(self, run: int | slice = EVERY_RUN) -> int:
        return count_scanned(self.scans[run] if isinstance(run, int) else [*self.scans[0], *self.scans[1]])

    def add_scans(self, scans: Sequence[ScanResult], run: int = THIS_RUN) -> None:
        """Take in the scans of further input."""
        firsts = iter(self.ledger.add([(UNSORTED, one) for scan in scans for one in scan.undecoded], run))
        for scan in scans:
            self.scans[run].append(scan)
            segments = [next(firsts) for _ in scan.undecoded]
            if scan.pool is not None:
                pool = self.add_pool(Identified(scan.pool), None)
                pool.add_strands(scan)
                pool.scanned[scan.pool.amplicon].update(segments)
                self.ledger.counts[pool.owner, run] += scan.tally * DECODED
                self.whole.is_searched, self.rest = False, None

    def add_pool(self, found: Identified, scope: Scope | None) -> FoundPool:
        """Note a pool, or another amplicon of one, that was found in this scope."""
        manifest, amplicon = found.pool.manifest, found.pool.amplicon
        if (pool := self.pools.get(manifest.pool_id)) is None:
            blocks = BlockDecoder(manifest, self.executor, self._verified.get(manifest.pool_id))
            pool = self.pools[manifest.pool_id] = FoundPool(
                self.ledger, self.ledger.new_owner(), blocks, amplicon, ScanResult.empty(found.pool).edits
            )
            if mark := manifest.library:
                self.libraries.setdefault(mark.library_id, FoundLibrary(mark)).found.append(pool)
            if scope is not None and scope is not self.whole:
                pool.scope, pool.is_confined = scope, mark is not None
            self.whole.is_searched, self.rest = False, None
            for other in (other for other in self.pools.values() if not other.is_confined):
                other.recovery.restart()  # the reads of this pool were in its way
        elif scope is not None and scope is not pool.scope:
            pool.is_confined = False
        # An amplicon with primers also serves for reads that were trimmed.
        if (_primer_count(amplicon), found.has_own_primers) > (_primer_count(pool.amplicon), pool.has_own_primers):
            pool.amplicon, pool.has_own_primers = amplicon, found.has_own_primers
        pool.scanned.setdefault(amplicon, set())
        pool.recovery.clusters = found.clusters or pool.recovery.clusters
        return pool

    def unconfine_earlier_pools(self) -> None:
        """Search all reads for the entries that only earlier runs have shown, since a read may lack its primers."""
        for pool in self.pools.values():
            pool.is_confined &= pool.reads(THIS_RUN) > 0

    def pools_in(self, scope: Scope) -> list[FoundPool]:
        """Those whose reads are looked for there."""
        return [pool for pool in self.pools.values() if not pool.is_confined or pool.scope is scope]


def _primer_count(amplicon: Amplicon) -> int:
    return bool(amplicon.left) + bool(amplicon.right)
