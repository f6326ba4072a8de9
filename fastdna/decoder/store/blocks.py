"""From strands to blocks: count the votes for each address, and run the outer code where there are enough strands."""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from fastdna.decoder.store.pool_strands import PoolStrands
from fastdna.decoder.store.strands import Partitions, StrandStore, merge_segments
from fastdna.kernels.jit import Array, Bytes
from fastdna.pool.blocks import recover_block
from fastdna.pool.manifest import Manifest
from fastdna.pool.observations import Evidence, addresses_of
from fastdna.pool.seal import StrandRecords
from fastdna.runtime.executor import Executor, Resources
from fastdna.runtime.partitioned import Partitioned
from fastdna.runtime.scratch import Blob, ScratchStore

logger = logging.getLogger(__name__)

MAX_READS_SHOWN = 1000
"""In the histogram of reads per strand, the last bar holds every strand with at least this many."""
MAX_SEGMENT_READS = 1 << 23
"""Every partition reads from every segment. Beyond this many reads in all, the segments are merged first."""
MERGED_AT_ONCE = 64
_MERGE_TASK_BYTES = 1 << 27


@dataclass(frozen=True)
class PartitionResult:
    verified: dict[int, Blob]
    """The blocks that were verified this time."""
    present: Array
    """For each block, how many of its strands have been read."""
    wrong: Array
    """For each verified block, how many of its strands passed the seal with a wrong payload."""
    seen: Bytes | None
    """A bit for each strand that has been read, lowest first. None once every block is verified."""
    by_evidence: Array
    """The strands, including the manifest's, by how they were found."""
    by_reads: Array
    """The strands by their number of reads."""


class BlockDecoder:
    """Takes strands at any time, and says whether the pool is complete. A verified block is never decoded again."""

    def __init__(self, manifest: Manifest, executor: Executor, verified: dict[int, Blob] | None = None) -> None:
        self.manifest, self.partitions, self._executor = manifest, Partitions(manifest), executor
        self.present, self.wrong, self._goals = np.zeros((3, manifest.layout.blocks), np.int64)
        self.decoded = np.zeros(manifest.layout.blocks, bool)
        self.on_verified: Callable[[int, Blob], None] = lambda number, block: None
        """Called once for each block, with its number and its stored bytes."""
        self._segments: list[Partitioned] = []
        self.verified = dict(verified or {})
        self.decoded[list(self.verified)] = True
        self._results: dict[int, PartitionResult] = {}
        self._seen: dict[int, Bytes] = {}
        self._changed: set[int] = set()  # the partitions with strands that their result does not count
        self._retry_after = 2  # further strands, for a block that failed although it had enough
        resources = executor.resources
        self._store = StrandStore(manifest, ScratchStore(resources.scratch, resources.plan.recovered_strands))

    @property
    def complete(self) -> bool:
        return len(self.verified) == len(self.decoded)

    @property
    def strands_needed(self) -> int:
        """A lower bound. A block that has enough strands and still fails has wrong ones, so it needs one more."""
        return int(np.maximum(self.manifest.layout.strands_needed(self.present), 1)[~self.decoded].sum())

    @property
    def resident_bytes(self) -> int:
        blobs = [*(segment.blob for segment in self._segments), *self.verified.values()]
        return sum(blob.resident_bytes for blob in blobs)

    def add_segments(self, segments: Sequence[Partitioned]) -> None:
        """Add the strands of a scan. `update` decodes them."""
        for segment in segments:
            self._changed.update(np.flatnonzero(np.diff(segment.bounds())).tolist())
        self._segments += segments

    def add(self, records: StrandRecords) -> None:
        """Add a few strands, and decode as soon as every block may have enough."""
        self._store.add(records)
        owners, layout = self.partitions.of(records), self.manifest.layout
        for partition in np.unique(owners).tolist():
            self._changed.add(partition)
            if not self._is_verified(partition):
                self._mark_seen(partition, addresses_of(records[owners == partition]))
        is_ready = (layout.strands_needed(self.present) == 0) & (self.present >= self._goals)
        if not self.complete and (is_ready | self.decoded).all():
            self._decode(partition for partition in sorted(self._changed) if not self._is_verified(partition))

    def update(self) -> None:
        """Bring the counts up to date, and decode each block that has enough strands."""
        self._decode(sorted(self._changed))

    def strands(self) -> PoolStrands:
        self._segments += self._store.take()
        seen = sorted({*self._results, *self._changed})
        return PoolStrands(self.manifest, tuple(self._segments), dict(self.verified), seen, int(self.present.sum()))

    def by_evidence(self) -> Array:
        """How many strands were found in each way, indexed by `Evidence`."""
        counts = sum((result.by_evidence for result in self._results.values()), np.zeros(len(Evidence), np.int64))
        counts[Evidence.NONE] = self.manifest.strands - counts[Evidence.NONE + 1 :].sum()
        return counts

    def by_reads(self) -> Array:
        """How many strands have 0, 1, 2... reads."""
        counts = np.zeros(MAX_READS_SHOWN + 1, np.int64)
        for result in self._results.values():
            counts[: len(result.by_reads)] += result.by_reads
        counts[0] = self.manifest.strands - counts[1:].sum()
        return np.trim_zeros(counts, "b")

    def unread_addresses(self, count: int) -> Array:
        """The first few strands that have no read, in the first block that has not decoded."""
        block = int(np.argmin(self.decoded))
        partition, addresses = (
            block // self.partitions.blocks_each,
            self.manifest.layout.addresses_in(range(block, block + 1)),
        )
        seen = np.unpackbits(self._seen_in(partition), bitorder="little")
        start = addresses.start - self.partitions.addresses(partition).start
        return addresses.start + np.flatnonzero(seen[start : start + len(addresses)] == 0)[:count]

    def _is_verified(self, partition: int) -> bool:
        return all(block in self.verified for block in self.partitions.blocks(partition))

    def _seen_in(self, partition: int) -> Bytes:
        if partition not in self._seen:
            self._seen[partition] = np.zeros(-(-len(self.partitions.addresses(partition)) // 8), np.uint8)
        return self._seen[partition]

    def _mark_seen(self, partition: int, addresses: Array) -> None:
        layout, seen = self.manifest.layout, self._seen_in(partition)
        addresses = np.unique(addresses[addresses < layout.addresses])
        places = addresses - self.partitions.addresses(partition).start
        bits = (1 << (places & 7)).astype(np.uint8)
        np.add.at(self.present, layout.block_of(addresses[seen[places >> 3] & bits == 0]), 1)
        np.bitwise_or.at(seen, places >> 3, bits)

    def _decode(self, partitions: Iterable[int]) -> None:
        if not (numbers := list(partitions)):
            return
        self._segments += self._store.take()
        self._merge_segments()
        monitor, layout, segments = self._executor.resources.monitor, self.manifest.layout, tuple(self._segments)
        tasks = ((PoolStrands(self.manifest, segments, self._verified_in(number)), number) for number in numbers)
        task_bytes = len(layout.addresses_in(range(self.partitions.blocks_each + 4))) * (layout.payload_bytes + 40)
        with monitor.timings.stage("outer code", "strands") as timing:
            for number, result in zip(numbers, self._executor.map(decode_partition, tasks, task_bytes), strict=True):
                self._take(number, result)
                timing.items += len(self.partitions.addresses(number))
                monitor.advance("strands assembled", len(self.partitions.addresses(number)))
        failed = ~self.decoded & (layout.strands_needed(self.present) == 0)
        if failed.any():  # some of their strands are wrong, and each of those costs two
            self._goals[failed] = self.present[failed] + self._retry_after
            self._retry_after *= 2
        logger.info("pool %s: %d of %d blocks are verified", self.manifest.name, len(self.verified), layout.blocks)

    def _verified_in(self, partition: int) -> dict[int, Blob]:
        return {block: self.verified[block] for block in self.partitions.blocks(partition) if block in self.verified}

    def _take(self, partition: int, result: PartitionResult) -> None:
        blocks = list(self.partitions.blocks(partition))
        self.present[blocks], self.wrong[blocks] = result.present, result.wrong
        self.decoded[list(result.verified)] = True
        self.verified |= result.verified
        for number, block in result.verified.items():
            self.on_verified(number, block)
        self._results[partition] = result
        self._changed.discard(partition)
        self._seen.pop(partition, None)
        if result.seen is not None:
            self._seen[partition] = result.seen.copy()

    def _merge_segments(self) -> None:
        while len(self._segments) > MERGED_AT_ONCE and len(self._segments) * len(self.partitions) > MAX_SEGMENT_READS:
            starts = range(0, len(self._segments), MERGED_AT_ONCE)
            groups, self._segments = [self._segments[start : start + MERGED_AT_ONCE] for start in starts], []
            merged = self._executor.map(merge_segments, groups, _MERGE_TASK_BYTES)
            for group, segment in zip(groups, merged, strict=True):
                self._segments.append(segment)
                for old in group:
                    if old.blob.lies_in(self._executor.resources.scratch):  # those in the folder of --work must stay
                        old.blob.discard()


def decode_partition(task: tuple[PoolStrands, int], resources: Resources) -> PartitionResult:
    strands, partition = task
    manifest, layout, votes = strands.manifest, strands.manifest.layout, strands.votes(partition)
    fits_in_memory = manifest.stored_size <= resources.plan.content
    scratch = ScratchStore(resources.scratch, manifest.stored_size if fits_in_memory else 0)
    verified, present, wrong = {}, [], list[int]()
    for block, rows in strands.block_rows(partition):
        evidence, received = votes.evidence[rows], votes.payloads(rows, layout.payload_bytes)
        present.append(np.count_nonzero(evidence))
        if block in strands.verified:
            differs = (strands.verified_payloads(block) != received).any(axis=1)
            wrong.append(int(np.count_nonzero(differs & (evidence > 0))))
            continue
        content, corrected = recover_block(manifest, block, received, evidence, votes.margin[rows])
        wrong.append(corrected)
        if content is not None:
            verified[block] = scratch.keep("content", [content[: len(layout.byte_range(block, manifest.stored_size))]])
    is_complete = len(verified) + len(strands.verified) == len(present)
    seen = None if is_complete else np.packbits(votes.evidence > 0, bitorder="little")
    by_evidence = np.bincount(votes.evidence, minlength=len(Evidence))
    by_reads = np.bincount(np.minimum(votes.reads, MAX_READS_SHOWN))
    return PartitionResult(verified, np.array(present), np.array(wrong), seen, by_evidence, by_reads)
