"""Joining mates that overlap too little for a search to find it.

An overlap of a few bases, or of none, proves nothing. Such a pair is only a candidate, and the seal decides.
"""

import numpy as np

from fastdna.kernels.jit import Array
from fastdna.kernels.sequences import Sequences
from fastdna.reads.erasures import MAX_UNKNOWN_BASES
from fastdna.reads.pairs import Merged, merge_pairs
from fastdna.reads.primers.amplicon import Amplicon
from fastdna.reads.primers.trim import trim

MAX_SHORT_OVERLAP = 24
"""A search finds any longer overlap, even with a mismatch or two."""

_MAX_DELETED_BASES = 1  # what the inner code corrects


def overlaps_by_primers(first: Sequences, second: Sequences, amplicon: Amplicon) -> tuple[Array, Array]:
    """The rows whose mates should overlap by a few bases or nearly meet, and by how many; a gap is negative.

    With the mates put end to end, the primers lie further apart than the insert is long by just the overlap.
    """
    # A read of a whole oligo would pass with any partner at all, which may be another pool's read and must not be lost.
    is_whole = np.maximum(first.lengths, second.lengths) >= amplicon.oligo_length - _MAX_DELETED_BASES
    rows = np.flatnonzero((np.minimum(first.lengths, second.lengths) < amplicon.length) & ~is_whole)
    if not len(rows):
        return rows, rows
    end_to_end, joined = merge_pairs(first[rows].without_qualities(), second[rows], np.zeros(len(rows)))
    cuts, read = trim(end_to_end[joined], amplicon)
    rows, overlaps = rows[joined][read], cuts.lengths - amplicon.length
    is_usable = (np.bincount(read)[read] == 1) & (overlaps >= -MAX_UNKNOWN_BASES) & (overlaps <= MAX_SHORT_OVERLAP)
    return rows[is_usable], overlaps[is_usable]


def join_where_ends_agree(first: Sequences, second: Sequences) -> Merged:
    """Join pairs that a search could not merge at the longest overlap that agrees, before the amplicon is known.

    If the true overlap is k bases, a longer one agrees by chance in one pair of 3 x 4^k, so most joins are right.
    """
    overlaps = np.arange(MAX_SHORT_OVERLAP + 1)
    rows = np.flatnonzero(np.minimum(first.lengths, second.lengths) >= MAX_SHORT_OVERLAP)
    chosen = np.zeros(len(first), np.int64)
    if len(rows):
        ends = [
            Sequences(mate.data, mate.starts + mate.lengths - MAX_SHORT_OVERLAP, np.full(len(mate), MAX_SHORT_OVERLAP))
            for mate in (first[rows], second[rows])
        ]
        one, two = ends[0].to_matrix(), ends[1].reverse_complement().to_matrix()
        agrees = np.stack([(one[:, MAX_SHORT_OVERLAP - k :] == two[:, :k]).all(axis=1) for k in overlaps], axis=1)
        chosen[rows] = (agrees * overlaps).max(axis=1)
    return merge_pairs(first, second, chosen)
