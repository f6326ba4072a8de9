"""Verified strands, sorted by the blocks that they belong to. Past a memory budget they go to scratch files."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fastdna.kernels.jit import Array
from fastdna.pool.manifest import Manifest
from fastdna.pool.observations import addresses_of
from fastdna.pool.seal import StrandRecords
from fastdna.runtime.executor import Resources
from fastdna.runtime.partitioned import Partitioned
from fastdna.runtime.scratch import Blob, ScratchStore

_SEGMENT_BYTES = 1 << 22
_MANY_BLOCKS = 64  # beyond this, segments are larger, so that each partition has a fair number of records in each
_MERGED_BYTES = 1 << 25
_TARGET_PARTITIONS = 1024  # few partitions make for long reads from disk
_MAX_BLOCKS_PER_PARTITION = 16


@dataclass(frozen=True)
class Partitions:
    """Runs of blocks that one task decodes together. The last one also counts the manifest's strands."""

    manifest: Manifest

    @property
    def blocks_each(self) -> int:
        return min(_MAX_BLOCKS_PER_PARTITION, -(-self.manifest.layout.blocks // _TARGET_PARTITIONS))

    def __len__(self) -> int:
        return -(-self.manifest.layout.blocks // self.blocks_each)

    def blocks(self, partition: int) -> range:
        return range(self.manifest.layout.blocks)[partition * self.blocks_each : (partition + 1) * self.blocks_each]

    def addresses(self, partition: int) -> range:
        addresses = self.manifest.layout.addresses_in(self.blocks(partition))
        return range(addresses.start, self.manifest.strands) if partition == len(self) - 1 else addresses

    def of(self, records: StrandRecords) -> Array:
        addresses_each = len(self.manifest.layout.addresses_in(range(self.blocks_each)))
        return np.minimum(addresses_of(records) // addresses_each, len(self) - 1)


def updated(
    segment: Partitioned, words: int, change: Callable[[StrandRecords], None], scratch: ScratchStore
) -> Partitioned:
    """The segment after `change` has been made to its records in place. The old one must not be used again."""
    data = np.require(segment.blob.read(), requirements="W")
    change(data.view(np.uint64)[segment.partitions + 1 :].reshape(-1, words))
    segment.blob.discard()
    return replace(
        segment, blob=Blob(data, len(data)) if segment.blob.resident_bytes else scratch.write("strands", [data])
    )


class StrandStore:
    """Collects records into segments."""

    def __init__(self, manifest: Manifest, scratch: ScratchStore) -> None:
        self._partitions, self._scratch = Partitions(manifest), scratch
        self._segment_bytes = _SEGMENT_BYTES * (8 if manifest.layout.blocks > _MANY_BLOCKS else 1)
        self._segments: list[Partitioned] = []
        self._waiting: list[StrandRecords] = []
        self._waiting_bytes = 0

    def add(self, records: StrandRecords) -> None:
        if len(records):
            self._waiting.append(records)
            self._waiting_bytes += records.nbytes
        if self._waiting_bytes >= self._segment_bytes:
            self._close_segment()

    def take(self) -> list[Partitioned]:
        """The segments of all the records added since the last call."""
        self._close_segment()
        segments, self._segments = self._segments, []
        return segments

    def _close_segment(self) -> None:
        if batches := self._waiting:
            owners, count = [self._partitions.of(records) for records in batches], len(self._partitions)
            self._segments.append(Partitioned.of_rows(batches, owners, count, self._scratch, "strands"))
            self._waiting, self._waiting_bytes = [], 0


def merge_segments(segments: list[Partitioned], resources: Resources) -> Partitioned:
    return Partitioned.merged(segments, _MERGED_BYTES, ScratchStore(resources.scratch, 0), "strands")
