"""A digest of reads, by which a copy of an input is recognised whatever its name, format or compression."""

from dataclasses import dataclass

import numpy as np

from fastdna.decoder.batches import Batch, ReadPairBatch
from fastdna.reads.kmer_tables import hash_reads

_BASE = 0x9E3779B97F4A7C15
_MODULUS = 1 << 64


@dataclass(frozen=True)
class ReadsDigest:
    """The sum of hash(read i) x BASE^i, which does not depend on how the reads were cut into batches or shards."""

    value: int = 0
    rows: int = 0

    @classmethod
    def of(cls, batch: Batch) -> "ReadsDigest":
        if isinstance(batch, ReadPairBatch):
            hashes = np.stack([hash_reads(batch.first), hash_reads(batch.second)], axis=1).ravel()
        else:
            hashes = hash_reads(batch.reads)
        powers = np.cumprod(np.full(len(hashes), _BASE, np.uint64))
        return cls(int((hashes * powers).sum()), len(hashes))

    def __add__(self, later: "ReadsDigest") -> "ReadsDigest":
        value = self.value + later.value * pow(_BASE, self.rows, _MODULUS)
        return ReadsDigest(value % _MODULUS, self.rows + later.rows)
