"""Which reads belong to each cluster."""

from typing import Any, NamedTuple

import numpy as np

from fastdna.kernels.jit import Array
from fastdna.kernels.sequences import Sequences


class Members(NamedTuple):
    """Cluster c holds the reads `rows[firsts[c] : firsts[c] + sizes[c]]`. `flipped` goes with `rows`."""

    rows: Array
    flipped: Array
    firsts: Array
    sizes: Array

    @classmethod
    def from_labels(cls, labels: Array, flipped: Array, clusters: int) -> "Members":
        bits = len(labels).bit_length()
        rows = np.sort(labels << bits | np.arange(len(labels))) & (1 << bits) - 1  # much faster than a stable argsort
        sizes = np.bincount(labels, minlength=clusters)
        return cls(rows, flipped[rows], np.cumsum(sizes) - sizes, sizes)

    def of(self, clusters: Array | slice) -> "Members":
        return self._replace(firsts=self.firsts[clusters], sizes=self.sizes[clusters])

    def at_most(self, reads: int) -> "Members":
        return self._replace(sizes=np.minimum(self.sizes, reads))

    def reversed(self) -> "Members":
        """The same clusters, read from the other end."""
        places, _ = self.places()
        return Members(self.rows[places], ~self.flipped[places], np.cumsum(self.sizes) - self.sizes, self.sizes)

    def facing_first_reads(self) -> "Members":
        """The same clusters, each turned so that its first read is not flipped."""
        places, clusters = self.places()
        flipped = self.flipped[places] ^ self.flipped[self.firsts][clusters]
        return Members(self.rows[places], flipped, np.cumsum(self.sizes) - self.sizes, self.sizes)

    def bases(self, reads: Sequences) -> Array:
        """About how many each cluster holds."""
        return self.sizes * reads.lengths[self.rows[self.firsts]]

    def largest(self, reads: Sequences, bases: float) -> "Members":
        """The clusters with the most reads, up to about so many bases in all."""
        ordered = self.of(np.argsort(-self.sizes, kind="stable"))
        return ordered.of(slice(1 + int(np.searchsorted(np.cumsum(ordered.bases(reads)), bases))))

    def longest_read(self, reads: Sequences) -> int:
        return int(reads.lengths[self.rows[self.places()[0]]].max(initial=0))

    def places(self) -> tuple[Array, Array]:
        """Each member's place in `rows`, and its cluster."""
        clusters = np.repeat(np.arange(len(self.sizes)), self.sizes)
        return np.arange(len(clusters)) + (self.firsts - np.cumsum(self.sizes) + self.sizes)[clusters], clusters


def checked_labels(clusters: Any, reads: int) -> tuple[Array, Array | None]:
    """Each read's label, or -1; and whether it is flipped, if `clusters` has `labels` and `flipped` and so says."""
    has_orientations = isinstance(clusters, tuple) and hasattr(clusters, "flipped")
    labels = _column("labels", clusters.labels if has_orientations else clusters, "iu", reads)
    if reads and not -1 <= labels.min() <= labels.max() < reads:
        found = labels.min() if labels.min() < -1 else labels.max()
        raise ValueError(f"labels must be -1 or from 0 to {reads - 1}, one less than the reads, not {found}")
    return labels, _column("flipped", clusters.flipped, "b", reads) if has_orientations else None


def _column(name: str, values: Any, kinds: str, rows: int) -> Array:
    column = np.asarray(values)
    if column.size and column.dtype.kind not in kinds:
        raise TypeError(f"{name} must be {'booleans' if kinds == 'b' else 'integers'}, not {column.dtype}")
    if column.shape != (rows,):
        raise ValueError(f"{name} must have shape ({rows},), one for each read, not {column.shape}")
    return column.astype(bool if kinds == "b" else np.int64)
