"""The pools that have been found in the reads so far, and which reads belong to which."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from fastdna.decoder.batches import DECODED, ReadOutcome
from fastdna.decoder.scan.result import ScanResult, count_scanned
from fastdna.decoder.store.blocks import BlockDecoder
from fastdna.decoder.store.reads import StoredReads
from fastdna.decoder.types import PoolSpec
from fastdna.kernels.jit import Array
from fastdna.pool.manifest import Manifest
from fastdna.runtime.executor import Executor
from fastdna.runtime.scratch import Spillable

if TYPE_CHECKING:
    from fastdna.decoder.recovery.clusters import ReadClusters
    from fastdna.decoder.recovery.read_bins import ReadBin
    from fastdna.decoder.recovery.training_reads import TrainingReads


def _no_reads() -> Array:
    return np.zeros(len(ReadOutcome), np.int64)


@dataclass
class FoundPool:
    blocks: BlockDecoder
    scans: list[ScanResult] = field(default_factory=list)
    decoded: Array = field(default_factory=_no_reads)
    """The reads that gave its strands, by outcome."""
    noisy: StoredReads | None = None
    """The undecoded reads that were attributed to it. None until they have been looked for."""
    noisy_tally: Array = field(default_factory=_no_reads)
    stored_reads: StoredReads | None = None
    """All of its reads that the first scan left undecoded, whatever became of them."""
    checked_spec: PoolSpec | None = None
    """With the primers that its own reads show, if those were checked."""
    share_of_unexplained: float = 0
    """If it was too large for its noisy reads to be set apart, what share of the unexplained reads they are."""
    earlier_reads: float = 0
    """How many of its reads are from inputs that only an earlier run with `--work` named."""
    clusters: "Spillable[ReadClusters] | None" = None
    bins: "Sequence[ReadBin] | None" = None
    examples: "list[TrainingReads]" = field(default_factory=list)
    fragment_lengths: Array | None = None
    stopped_early: bool = False
    specs_when_recovered: int = 0
    """How many pools and amplicons were known when all the stages ran. Only a new one is worth another run."""
    separate: "PoolInventory | None" = None
    """An inventory of this pool alone, if its reads were set apart by their primers. `noisy` is then within that."""

    @property
    def manifest(self) -> Manifest:
        return self.blocks.manifest

    @property
    def spec(self) -> PoolSpec:
        """With its best amplicon. One with primers also serves for reads that were trimmed."""
        if self.checked_spec:
            return self.checked_spec
        reads: dict[PoolSpec, int] = {}
        for scan in self.scans:
            assert scan.pool is not None
            reads[scan.pool] = reads.get(scan.pool, 0) + int(scan.tally[DECODED].sum())
        return max(reads, key=lambda spec: (bool(spec.amplicon.left or spec.amplicon.right), reads[spec]))

    @property
    def is_counted(self) -> bool:
        """Whether its noisy reads have been looked for."""
        return self.noisy is not None

    @property
    def noisy_reads(self) -> int:
        """Those of its reads that did not decode on their own."""
        return int(self.noisy_tally.sum() + self.decoded[ReadOutcome.SEARCH :].sum())

    @property
    def counted_reads(self) -> int:
        return int(self.decoded.sum() + self.noisy_tally.sum())


class PoolInventory:
    def __init__(self, scans: Sequence[ScanResult], earlier_scans: Sequence[ScanResult], executor: Executor) -> None:
        """`scans` are of this run's inputs, and `earlier_scans` of other inputs that `--work` kept."""
        self.pools: dict[int, FoundPool] = {}
        self.scans, self.earlier_scans, self._executor = scans, earlier_scans, executor
        self.unexplained = StoredReads.of(segment for scan in [*scans, *earlier_scans] for segment in scan.undecoded)
        """The reads that have been neither decoded nor attributed to a pool."""
        self.unexplained_tally = sum((scan.tally * ~DECODED for scan in [*scans, *earlier_scans]), _no_reads())
        self._earlier_start = sum(segment.bitmap_bytes for scan in scans for segment in scan.undecoded)
        for scan in filter(lambda scan: scan.pool, scans):
            self._add_scan(scan)
        for scan in filter(lambda scan: scan.pool, earlier_scans):
            self._add_scan(scan).earlier_reads += scan.tally[DECODED].sum()

    @property
    def specs(self) -> list[PoolSpec]:
        """Each pool with each amplicon that it has been scanned for."""
        return list(dict.fromkeys(scan.pool for pool in self.pools.values() for scan in pool.scans if scan.pool))

    @property
    def executor(self) -> Executor:
        """For further work, with the memory that the results so far leave."""
        stores = {self, *filter(None, (pool.separate for pool in self.pools.values()))}
        reads = sum(segment.blob.resident_bytes for one in stores for segment in one.unexplained.segments)
        return self._executor.beside(reads + sum(pool.blocks.resident_bytes for pool in self.pools.values()))

    @property
    def total_reads(self) -> int:
        return count_scanned([*self.scans, *self.earlier_scans])

    def set_aside(self, ids: Array, tally: Array) -> None:
        """Take reads out of the unexplained ones. `tally` has their outcomes."""
        self.unexplained, self.unexplained_tally = self.unexplained.copy(), self.unexplained_tally - tally
        self.unexplained.remove(ids)
        for pool in self.pools.values():
            pool.bins = None

    def add_separate(self, scans: Sequence[ScanResult], ids: Array, tally: Array) -> None:
        """Record the scan of a copy of the unexplained reads with these ids, which all have one pool's primers."""
        self.set_aside(ids, tally)
        spec = scans[0].pool
        assert spec is not None
        before = self.pools.get(spec.manifest.pool_id)
        if before is not None and before.separate is not None:
            scans = [*before.scans, *scans]
        elif before is not None:  # the reads that its own scans left are not all its own
            scans = [
                *(replace(one, pool=spec, tally=one.tally * DECODED, undecoded=[]) for one in before.scans),
                *scans,
            ]
        own = PoolInventory(scans, [], self.executor)
        pool = self.pools[spec.manifest.pool_id] = own.pools[spec.manifest.pool_id]
        none_left = own.unexplained - own.unexplained  # all these reads are of this pool
        own.add_attributed(pool, none_left, own.unexplained_tally.copy())
        earlier = tally.sum() * np.mean(ids >= 8 * self._earlier_start) + (before.earlier_reads if before else 0)
        pool.separate, pool.earlier_reads = own, earlier

    def add_rescan(self, scans: Sequence[ScanResult], remaining: StoredReads) -> FoundPool:
        """Record a scan of the unexplained reads."""
        for other in self.pools.values():
            other.bins = None  # they hold reads that are now known to be of this pool
        for scan in scans:
            pool = self._add_scan(scan)
        self.unexplained_tally = sum((scan.tally * ~DECODED for scan in scans), _no_reads())
        self._explain(pool, remaining, sum(int(scan.tally[DECODED].sum()) for scan in scans))
        return pool

    def reads_for(self, pool: FoundPool) -> StoredReads:
        """The undecoded reads that may be of this pool."""
        return self.unexplained if pool.noisy is None else self.unexplained | pool.noisy

    def add_recovered(self, pool: FoundPool, remaining: StoredReads, tally: Array, outcome: ReadOutcome) -> None:
        """Record that a stage decoded `reads_for(pool)` but for the `remaining`. `tally` has their old outcomes."""
        if not (reads := int(tally.sum())):
            return
        pool.decoded[outcome] += reads
        if pool.noisy is not None:  # the tally does not say which were attributed, so go by their share of the rows
            decoded = self.reads_for(pool) - remaining
            attributed = np.minimum(tally * len(pool.noisy - remaining) // len(decoded), pool.noisy_tally)
            pool.noisy, pool.noisy_tally, tally = (
                pool.noisy - decoded,
                pool.noisy_tally - attributed,
                tally - attributed,
            )
            remaining = self.unexplained - decoded
        self.unexplained_tally -= tally
        self._explain(pool, remaining, int(tally.sum()))

    def add_attributed(self, pool: FoundPool, remaining: StoredReads, tally: Array) -> None:
        pool.noisy, pool.noisy_tally = self.reads_for(pool) - remaining, pool.noisy_tally + tally
        self.unexplained_tally -= tally
        self._explain(pool, remaining, int(tally.sum()))

    def estimated_reads(self, pool: FoundPool) -> int:
        """Its counted reads, and as many of the unexplained ones as its unknown strands are likely to have."""
        total, blocks = int(self.unexplained_tally.sum()), pool.blocks
        if pool.share_of_unexplained:
            return pool.counted_reads + round(pool.share_of_unexplained * total)
        # A rescan may judge a read differently from the first scan, so only the sum of this tally is exact.
        unexplained = min(max(0, int(self.unexplained_tally[ReadOutcome.UNSETTLED])), total)
        unknown = int(pool.manifest.layout.strands_lost(blocks.present)[~blocks.decoded].sum())
        return pool.counted_reads + int(
            min(unexplained, pool.noisy_reads * unknown / (pool.manifest.strands - unknown))
        )

    def reads_in_this_run(self, pool: FoundPool) -> int:
        """The part of `estimated_reads` that is from this run's inputs."""
        return round(self.estimated_reads(pool) * (1 - pool.earlier_reads / max(1, pool.counted_reads)))

    def _add_scan(self, scan: ScanResult) -> FoundPool:
        assert scan.pool is not None
        manifest = scan.pool.manifest
        if manifest.pool_id not in self.pools:
            self.pools[manifest.pool_id] = FoundPool(BlockDecoder(manifest, self.executor))
        pool = self.pools[manifest.pool_id]
        pool.scans.append(scan)
        pool.decoded += scan.tally * DECODED
        pool.blocks.add_segments(scan.strands)
        return pool

    def _explain(self, pool: FoundPool, remaining: StoredReads, reads: int) -> None:
        own = self.unexplained - remaining
        pool.stored_reads = own if pool.stored_reads is None else own | pool.stored_reads
        taken = np.bitwise_count(own.selected)
        pool.earlier_reads += reads * int(taken[self._earlier_start :].sum()) / max(1, int(taken.sum()))
        self.unexplained = remaining
