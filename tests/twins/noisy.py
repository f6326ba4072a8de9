"""The kernels of clustering and consensus, restated slowly on strings."""

import math
from itertools import product

import numpy as np

BASES = "ACTG"  # as the bit planes of clustering number them
DELETED, INSERTED = 4, 5
MASK = 2**64 - 1


def opposite(text):
    return text.translate(str.maketrans("ACGT", "TGCA"))[::-1]


def side_of(texts, side):
    return opposite(texts[side // 2]) if side % 2 else texts[side // 2]


def neighbours(text, change):
    """Every result of one edit that changes the length by so much."""
    removed, added = (0 if change > 0 else 1), ([""] if change < 0 else BASES)
    results = {text[:i] + new + text[i + removed :] for i in range(len(text) + 1 - removed) for new in added}
    return results - {text}


def anchored_kmers(text, anchor, k):
    """(what follows the anchor, its place in 128ths of the length), for the first few places of the anchor."""
    start = "".join(BASES[anchor >> 2 * i & 3] for i in range(3))
    places = [i for i in range(len(text) - k + 1) if text.startswith(start, i)]
    return [(text[i + 3 : i + k], int(i * (128 / len(text)))) for i in places[: 2 + len(text) // 32]]


def planes(text):
    """The low bits of the bases, above their high bits, the first base lowest."""
    low, high = (sum((BASES.index(base) >> bit & 1) << i for i, base in enumerate(text)) for bit in (0, 1))
    return low << len(text) | high


def proposals(entries, reach, closed):
    """Pairs of sides, from a sorted list of (k-mer, place, side)."""
    return {
        (side, other)
        for i, (kmer, place, side) in enumerate(entries)
        for other_kmer, other_place, other in entries[max(i - reach, 0) : i]
        if kmer == other_kmer and place - other_place <= 8
        if side // 2 != other // 2 and not (closed[side // 2] and closed[other // 2])
    }


def root_sides(links, closed, ranks):
    """Each row's root as a side, after links of (side, side, close), relabelling a whole cluster at every union."""
    roots, ranks = [2 * row for row in range(len(closed))], list(ranks)
    for side, other, close in links:
        ends = [roots[one // 2] ^ one % 2 for one in (side, other)]
        direct = [end // 2 for end in ends] == [side // 2, other // 2]
        winner, loser = sorted(ends, key=lambda end: (closed[end // 2], ranks[end // 2]), reverse=True)
        if winner // 2 != loser // 2 and (direct or close) and not closed[loser // 2]:
            roots = [winner ^ (loser ^ root) if root // 2 == loser // 2 else root for root in roots]
            ranks[winner // 2] += ranks[loser // 2]
    return roots


def scramble(word):
    word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 & MASK
    word = (word ^ word >> 27) * 0x94D049BB133111EB & MASK
    return word ^ word >> 31


def partition_key(text, round, k):
    salt = scramble(round + 1)
    kmers = [side[i : i + k] for side in (text, opposite(text)) for i in range(len(text) - k + 1)]
    hashes = [(planes(kmer) ^ salt) * (scramble(salt) | 1) & MASK for kmer in kmers]
    return scramble(min(hashes, key=lambda word: word ^ 2**63, default=2**63 - 1))  # compared as signed


def read_odds(read, strand, profile, extension):
    """P(read | strand) / 4^-len(read), summed over all alignments. `profile[base read]` is the model's row."""
    rows = [profile["ACGT".index(base)] for base in read]

    def with_insertions(weights):
        return [
            weight + sum(weights[j - n] * rows[j - n][INSERTED] * extension ** (n - 1) for n in (1, 2, 3) if n <= j)
            for j, weight in enumerate(weights)
        ]

    weights = with_insertions([1.0] + [0.0] * len(read))
    for base in strand:
        matched = [0.0] + [weight * row["ACGT".index(base)] for weight, row in zip(weights, rows, strict=False)]
        weights = with_insertions([m + w * rows[0][DELETED] for m, w in zip(matched, weights, strict=True)])
    return weights[-1]


def strand_score(reads, strand, length, profile, extension):
    """The log posterior: each base is one of four, and each base away from the length costs one nat."""
    odds = [read_odds(read, strand, profile, extension) for read in reads]
    return np.log(odds).sum() - len(strand) * math.log(4) - abs(len(strand) - length)


def every_strand(lengths):
    return ["".join(bases) for length in lengths for bases in product(BASES, repeat=length)]
