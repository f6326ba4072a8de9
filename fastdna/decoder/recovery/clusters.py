"""What identification and recovery share when they cluster reads, so that no read is clustered twice."""

from dataclasses import dataclass, replace

import numpy as np

from fastdna.kernels.jit import Array
from fastdna.kernels.sequences import Sequences
from fastdna.reads.clustering.cluster import Clustering
from fastdna.reads.kmer_tables import hash_reads
from fastdna.reads.primers.amplicon import Amplicon, Inserts
from fastdna.reads.primers.trim import trim
from fastdna.reads.reconstruction.reconstruct import bytes_per_read


def clustering_capacity(memory: int, length: int) -> int:
    """How many inserts of that length can be clustered at once. Each is held twice, with its qualities."""
    return max(1, memory // (bytes_per_read(length) + 4 * length))


def trim_for_clustering(reads: Sequences, amplicon: Amplicon) -> Inserts:
    inserts, read = found = trim(reads, amplicon)
    kept = worth_clustering(found, reads, amplicon)
    return Inserts(inserts[kept], read[kept])


def worth_clustering(found: Inserts, reads: Sequences, amplicon: Amplicon) -> Array:
    """Leaves out a read in which neither primer was found and that is too long to have been trimmed already."""
    inserts, read = found
    kept = inserts.lengths <= 2 * amplicon.length
    if primer_bases := len(amplicon.left) + len(amplicon.right):
        is_uncut = inserts.lengths == reads.lengths[read]
        kept &= ~is_uncut | (inserts.lengths <= amplicon.length + max(primer_bases // 2, amplicon.length // 10))
    return kept


def insert_keys(reads: Sequences, read: Array) -> Array:
    """A key for each insert that stays the same however it is trimmed: its read's hash, plus its place in the read."""
    return hash_reads(reads)[read] + (np.arange(len(read)) - np.searchsorted(read, read)).astype(np.uint64)


@dataclass(frozen=True)
class ReadClusters:
    """A clustering without its reads, and the `insert_keys` by which to recognise them again."""

    clustering: Clustering
    keys: Array

    @classmethod
    def of(cls, clustering: Clustering, keys: Array) -> "ReadClusters":
        representatives = clustering.representatives.packed()
        return cls(replace(clustering, reads=Sequences.from_strings([]), representatives=representatives), keys)

    def rows_of(self, keys: Array) -> Array:
        """The row of each key, or -1 if it has none."""
        order = np.argsort(self.keys)
        rows = order[np.minimum(np.searchsorted(self.keys[order], keys), len(order) - 1)]
        return np.where(self.keys[rows] == keys, rows, -1)
