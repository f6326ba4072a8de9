"""Primers with degenerate positions, where each molecule has any of several bases.

Such a primer may hold no k-mer that most reads share. So it is found as a motif: reads are lined up on a shorter
seed, the columns around the seed give a pattern of IUPAC letters, and the pattern then finds the primer in the rest.
"""

import re

import numpy as np

from fastdna.kernels.alphabet import BASES_OF, NO_BASE
from fastdna.kernels.jit import Array
from fastdna.kernels.sequences import reverse_complement
from fastdna.reads.primers.kmers import FlankAnchor, K, KmerSpectrum

_SEED = 7  # by chance in 1% of reads; a primer's, with one degenerate position, is in a quarter of them
_MAX_SEEDS = 12
_MIN_SEED_EXCESS = 2.5  # times the count of an ordinary seed
_REACH = 40
_MIN_READS = 12  # fewer cannot tell two bases from four
_MIN_BITS = 20  # a pattern that says less would be found in inserts too
_LETTER_OF = {frozenset(bases): letter for letter, bases in BASES_OF.items()}
# The columns that belong together: they begin and end with a fixed base, and have at most four open ones in a row.
_STRETCH = re.compile("[ACGT](?:[^ACGT.]{0,4}[ACGT])+")
_MIN_SHARES = ((1, 0.7), (2, 0.88))  # that the commonest one or two bases must have, which allows for errors


def degenerate_anchors(spectrum: KmerSpectrum, primers: list[str]) -> list[FlankAnchor]:
    """The anchors that have degenerate positions: those of the given primers, and then those that the reads show."""
    patterns = [text for primer in primers if _is_degenerate(primer) for text in (primer, reverse_complement(primer))]
    anchors = [anchor for pattern in patterns if (anchor := _anchor(spectrum, pattern))]
    counts = spectrum.counts[: 4**K].reshape(4**_SEED, -1).sum(axis=1)
    seeds = np.argsort(-counts, kind="stable")[: 8 * _MAX_SEEDS]
    seeds = seeds[counts[seeds] >= max(_MIN_SEED_EXCESS * counts.mean(), min(_MIN_READS, spectrum.total / 2))]
    tried, seed_at = 0, spectrum.kmers >> 2 * (K - _SEED)
    for seed in seeds.tolist():
        letters = "".join("ACGT"[seed >> 2 * place & 3] for place in reversed(range(_SEED)))
        if tried == _MAX_SEEDS or any(_holds(pattern, letters) for pattern in patterns):
            continue
        tried += 1
        rows, places = np.nonzero(seed_at == seed)
        pattern = _pattern_around(spectrum, rows, places, _SEED)
        if rough := _anchor(spectrum, pattern):  # all its reads give a truer pattern than those with the seed
            pattern = _pattern_around(spectrum, rough.rows, rough.ends - len(pattern), len(pattern))
            for text in (pattern, reverse_complement(pattern)):
                if text not in patterns and (anchor := _anchor(spectrum, text)):
                    anchors.append(anchor)
                patterns.append(text)
    return anchors if any(_is_degenerate(anchor.text) for anchor in anchors) else []


def _is_degenerate(pattern: str) -> bool:
    return not set(pattern) <= set("ACGT")


def _holds(pattern: str, letters: str) -> bool:
    """Whether a seed is part of a pattern, or overhangs its end by up to two bases."""
    padded = f"NN{pattern}NN"
    return any(
        all(base in BASES_OF[letter] for base, letter in zip(letters, padded[at:], strict=False))
        for at in range(len(padded) - len(letters) + 1)
    )


def _pattern_around(spectrum: KmerSpectrum, rows: Array, places: Array, width: int) -> str:
    """The conserved stretch that the middle of a match lies in, given where the match starts in some rows."""
    columns = places[:, None] + np.arange(-_REACH, width + _REACH)
    inside = (columns >= 0) & (columns < spectrum.lengths[rows, None])
    bases = np.where(inside, spectrum.bases[rows[:, None], columns * inside], NO_BASE)
    weights = spectrum.weights[rows]
    votes = np.stack([weights @ (bases == base) for base in range(NO_BASE)], axis=1)
    text = "".join(_letter(column, float(weights.sum())) for column in votes)
    middle = _REACH + width // 2
    return next((found[0] for found in _STRETCH.finditer(text) if found.start() <= middle < found.end()), "")


def _letter(votes: Array, total: float) -> str:
    """The fewest bases that account for a column, or a full stop where most reads have ended."""
    voters = votes.sum()
    if 2 * voters < total:
        return "."
    order = np.argsort(-votes, kind="stable")
    for count, least in _MIN_SHARES:
        chance = count / 4  # and the share must stand three deviations above this
        if votes[order[:count]].sum() / voters >= max(least, chance + 3 * (chance * (1 - chance) / voters) ** 0.5):
            return _LETTER_OF[frozenset("ACGT"[base] for base in order[:count])]
    return "N"


def _anchor(spectrum: KmerSpectrum, pattern: str) -> FlankAnchor | None:
    """Where each row holds the pattern, with at most one mismatch per 24 bits that it specifies."""
    bits = sum(2 - np.log2(len(BASES_OF[letter])) for letter in pattern)
    places = spectrum.bases.shape[1] - len(pattern) + 1
    if bits < _MIN_BITS or places < 1:
        return None
    mismatches = np.zeros((len(spectrum.bases), places), np.uint8)
    one_hot = np.uint8(1) << spectrum.bases
    for i, letter in enumerate(pattern):
        if letter != "N":
            mismatches += one_hot[:, i : i + places] & sum(1 << "ACGT".index(base) for base in BASES_OF[letter]) == 0
    rows, columns = np.nonzero(mismatches <= bits // 24)
    if not len(rows):
        return None
    starts = np.full(len(spectrum.lengths), -1)
    starts[rows[::-1]] = columns[::-1] + len(pattern)
    identity = -1 - int.from_bytes(pattern.encode(), "big")  # unlike any k-mer's
    return FlankAnchor(
        identity, pattern, 1.0, spectrum.weights[starts >= 0].sum(), rows, columns + len(pattern), starts
    )
