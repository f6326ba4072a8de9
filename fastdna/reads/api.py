"""Clustering and consensus for any reads, with their arguments checked."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from fastdna.columns.intake import SequencesLike, as_sequences
from fastdna.hmm.members import checked_labels
from fastdna.kernels.jit import Array
from fastdna.kernels.sequences import Sequences
from fastdna.kernels.threads import thread_count
from fastdna.reads.clustering.cluster import MAX_READ_LENGTH, Clustering
from fastdna.reads.reconstruction.given_clusters import consensus_of
from fastdna.validation import checked_integer


class Clusters(NamedTuple):
    """A row for each read."""

    labels: Array
    """Its cluster. Clusters are numbered from 0, largest first, and a read like no other has one to itself."""
    flipped: Array
    """Whether it is the reverse complement of the first read of its cluster."""


def cluster(
    reads: SequencesLike, lengths: Array | None = None, *, radius: float | None = None, threads: int | None = None
) -> Clusters:
    """Group the reads of each strand, in either orientation.

    `reads` are strings, `Sequences`, an Arrow column, or a uint8 matrix with the `lengths` of its rows. `radius` is
    the maximum edits per base between two sequences of one strand. The default, about 0.4, suits unrelated strands
    without their primers. Give a smaller one for strands that have parts in common.
    """
    batch, threads = _checked(reads, lengths), thread_count(threads)
    if radius is not None and (isinstance(radius, bool) or not isinstance(radius, Real)):
        raise TypeError(f"radius must be a number or None, not {radius!r}")
    if radius is not None and not 0 <= radius <= 0.5:
        raise ValueError(f"radius must be from 0 to 0.5 edits per base, not {radius}")
    clustering = Clustering.of(batch, radius=radius)
    while not clustering.finished:
        clustering.advance(threads)
    _, first, labels, sizes = np.unique(clustering.labels, return_index=True, return_inverse=True, return_counts=True)
    ranks = np.argsort(np.lexsort((first, -sizes)))
    return Clusters(ranks[labels], clustering.flipped ^ clustering.flipped[first][labels])


def consensus(
    reads: SequencesLike,
    clusters: Clusters | Array | list[int],
    length: int | None = None,
    *,
    lengths: Array | None = None,
    threads: int | None = None,
    exact: bool = False,
) -> Sequences:
    """The likeliest strand behind each cluster, in the orientation of its first read. Row i is that of label i.

    `clusters` is the result of `cluster`, or a label for each read, with -1 for reads to leave out. Then the reads may
    still be in either orientation. If the strands' `length` is given, each result is within 3 bases of it, and with
    `exact` it has just that length, which is more often right. A label without reads gives an empty row. The error
    model is learnt from the clusters of three or more reads, with the help of any qualities.
    """
    batch, threads = _checked(reads, lengths), thread_count(threads)
    length = None if length is None else checked_integer("length", length, 1, MAX_READ_LENGTH)
    if exact and length is None:
        raise ValueError("exact=True needs the length of the strands")
    labels, flipped = checked_labels(clusters, len(batch))
    used = np.flatnonzero((labels >= 0) & (batch.lengths > 0))
    present, dense = np.unique(labels[used], return_inverse=True)
    strands = consensus_of(batch[used], dense, None if flipped is None else flipped[used], length, exact, threads)
    starts, strand_lengths = np.zeros((2, int(labels.max()) + 1 if len(batch) else 0), np.int64)
    starts[present], strand_lengths[present] = strands.starts, strands.lengths
    return Sequences(strands.data, starts, strand_lengths)


def _checked(reads: Any, lengths: Any) -> Sequences:
    batch = as_sequences(reads, "reads", lengths)
    if batch.lengths.max(initial=0) > MAX_READ_LENGTH:
        row = int(batch.lengths.argmax())
        raise ValueError(f"reads must have at most {MAX_READ_LENGTH} bases, but row {row} has {batch.lengths[row]}")
    return batch
