"""All that has been read of a pool's strands, as a value that can be sent to a task."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fastdna.decoder.store.strands import Partitions
from fastdna.kernels.jit import Array, Bytes
from fastdna.pool.blocks import build_block
from fastdna.pool.manifest import Manifest, manifest_sealer
from fastdna.pool.observations import VoteTable, addresses_of
from fastdna.pool.strands import inserts_of_first_tries, rebuild_inserts
from fastdna.runtime.partitioned import Partitioned
from fastdna.runtime.scratch import Blob

LIKELY_TRIES = 6
"""Under the default design rules over half of all tries pass, so these hold the true insert of 99% of strands."""
_NEGLIGIBLE_SHARE = 0.02  # of a sample: less than its own error, and not worth encoding a block again for


@dataclass(frozen=True)
class PoolStrands:
    manifest: Manifest
    segments: Sequence[Partitioned]
    verified: Mapping[int, Blob]
    """The stored bytes of each block whose digest has agreed."""
    seen_partitions: Sequence[int] = ()
    """The partitions of which any strand has been read."""
    recovered: int = 0
    """How many distinct strands have been read."""

    @property
    def partitions(self) -> Partitions:
        return Partitions(self.manifest)

    def votes(self, partition: int) -> VoteTable:
        addresses = self.partitions.addresses(partition)
        votes = VoteTable(addresses.start, len(addresses), self.manifest.sealer.record_words)
        for records in self._records(partition):
            votes.count(records)
        return votes

    def _records(self, partition: int) -> Iterator[Array]:
        words = self.manifest.sealer.record_words
        return (segment.read(partition).view(np.uint64).reshape(-1, words) for segment in self.segments)

    def block_rows(self, partition: int) -> Iterator[tuple[int, slice]]:
        """Each block of the partition, with its rows in the partition's vote table."""
        first = self.partitions.addresses(partition).start
        for block in self.partitions.blocks(partition):
            addresses = self.manifest.layout.addresses_in(range(block, block + 1))
            yield block, slice(addresses.start - first, addresses.stop - first)

    def verified_payloads(self, block: int) -> Bytes:
        """The true payload of every strand of a verified block, parity included."""
        return build_block(self.manifest, block, self.verified[block].read().tobytes())

    def read_inserts(self, partition: int, count: int | None = None) -> tuple[Array, Bytes]:
        """The addresses of the data and parity strands that were read, and their inserts as they were synthesised.

        Given `count`, only so many of the partition's first addresses are looked at.
        """
        addresses = self.partitions.addresses(partition)[:count]
        latest = np.zeros((len(addresses), self.manifest.sealer.record_words), np.uint64)
        as_rows = f"V{8 * latest.shape[1]}"  # one item per row is several times faster to scatter
        for records in self._records(partition):
            places = addresses_of(records) - addresses.start
            is_wanted = places < len(addresses)
            latest.view(as_rows)[places[is_wanted], 0] = records.view(as_rows)[is_wanted, 0]
        records = latest[np.flatnonzero(latest[: self.manifest.layout.addresses - addresses.start, 0])]
        return addresses_of(records), rebuild_inserts(records, addresses_of(records), self.manifest)

    def likely_inserts(self, partition: int, count: int | None = None) -> Iterator[Bytes]:
        """The inserts that were read, and those that the unread strands of verified blocks are likely to have."""
        read, inserts = self.read_inserts(partition, count)
        yield inserts
        addresses, code = self.partitions.addresses(partition)[:count], self.manifest.layout.code
        is_unread = np.ones(len(addresses), bool)
        is_unread[read - addresses.start] = False
        if count is not None and np.count_nonzero(is_unread) < _NEGLIGIBLE_SHARE * len(addresses):
            return
        for block, rows in self.block_rows(partition):
            if block in self.verified and len(unread := np.flatnonzero(is_unread[rows])):
                payloads, own = self.verified_payloads(block)[unread], addresses.start + rows.start + unread
                yield from inserts_of_first_tries(payloads, own, self.manifest.sealer, code, LIKELY_TRIES)

    def likely_manifest_inserts(self) -> Iterator[Bytes]:
        code, indices = self.manifest.layout.code, np.arange(self.manifest.manifest_strands)
        contents = self.manifest.strand_contents(indices)
        return inserts_of_first_tries(*contents, manifest_sealer(code), code, LIKELY_TRIES)
