"""Guess the flanks and the insert's length from a sample of raw reads.

Inserts look random, so whatever many different strands share is a flank. Taking every read in both orientations, each
insert follows an *anchor*: the left flank, or the reverse complement of the right one. An anchor is found by walking
from a common k-mer until the next base could be any. Two anchors that face each other in the same reads make an
amplicon.
"""

from collections.abc import Iterator
from itertools import combinations_with_replacement, islice
from typing import Any, NamedTuple

import numpy as np

from fastdna.kernels.adapters import READ_THROUGH
from fastdna.kernels.alphabet import BASES_OF
from fastdna.kernels.jit import Array
from fastdna.kernels.sequences import Sequences, reverse_complement
from fastdna.reads.primers.amplicon import Amplicon
from fastdna.reads.primers.degenerate import degenerate_anchors
from fastdna.reads.primers.kmers import FlankAnchor, K, KmerSpectrum

_MAX_AMPLICONS = 48  # the caller tries every code on each, so this bounds the time to give up
_MIN_INSERT_LENGTH = 12  # a shorter stretch between flanks is a primer dimer
_TAG_LENGTHS = (8, 6, 10, 12, 4, 5, 7, 9, 11, 16, 14, 15, 13, 3, 2)  # of UMIs and barcodes
_QUICK_SAMPLE_BASES, _FULL_SAMPLE_BASES = 300_000, 3_000_000  # the second, if the first leaves the length in doubt

# The support that an amplicon needs, as a share of the sample. Primers that the user gave need less than guessed ones.
_MIN_HINTED_SHARE, _MIN_GUESSED_SHARE = 0.002, 0.005
_MIN_TAIL_SHARE = 0.1  # of the sample, for an adapter or poly-G to count as an anchor
_TAIL_TRUST = 0.2  # a tail follows the insert only where a primer is missing
_MIN_PAIR_TRUST = 0.01  # below this, two anchors are two parts of one tail
_PAIRING_LENIENCY = 0.25  # of the reads expected to have both flanks intact, the share that must be seen
_MIN_FORWARD_SHARE = 0.45  # just under half, so that reads of both strands do not turn an amplicon by chance
_SHARP_SHARE = 0.4  # of the lengths near a peak; if so many are exact, errors cannot have moved it
_ONE_DEVIATION = 0.68  # of a normal distribution
_SHORTEST_SHARE = 0.03  # of the reads have next to no junk after their insert
_MAX_PEAKS, _MIN_PEAK_HEIGHT = 4, 0.04  # beside the highest; each is another length to test
_SHORTER_PENALTY = 2.5  # deletions are the commoner, so longer lengths are tried sooner


class _Guess(NamedTuple):
    left: str
    right: str
    lengths: list[int]
    """The peaks of the lengths seen, commonest first."""
    neighbours: list[int]
    """Lengths that errors may have turned into the first peak."""
    beyond: tuple[str, str]
    """The commonest first and last base of the insert."""
    support: float
    sharp: bool
    """Whether so many reads agree on the length that more would not help."""


def infer_amplicons(sample: Sequences, hint: tuple[str, str] | None = None) -> list[Amplicon]:
    """The amplicons that the reads may have, likeliest first. Try the reverse complement of each too.

    The primers of a `hint` come first if the reads bear them out, in whatever order and orientation they were given.
    """
    return _ranked(_guess(sample, hint))


def infer_degenerate_amplicons(sample: Sequences, hint: tuple[str, str] | None = None) -> list[Amplicon]:
    """Like `infer_amplicons`, for primers with degenerate positions. Empty if the reads show none."""
    sample = _usable(sample)
    if not len(sample):
        return []
    spectrum = _spectrum(sample, _QUICK_SAMPLE_BASES)
    return _ranked(_guesses_from(spectrum, degenerate_anchors(spectrum, _hinted_primers(hint)), _MIN_GUESSED_SHARE))


def _ranked(guesses: list[_Guess]) -> list[Amplicon]:
    amplicons = [Amplicon(guess.left, guess.right, guess.lengths[0]) for guess in guesses]
    if guesses and not guesses[0].sharp:  # the commonest length may well not be the true one
        amplicons[1:1] = islice(_variants(guesses[0]), 4)
    amplicons += [Amplicon(guess.left, guess.right, length) for guess in guesses for length in guess.lengths[1:]]
    variants = [
        (rank * (1 + 2 * place), place, amplicon)
        for place, guess in enumerate(guesses)
        for rank, amplicon in enumerate(_variants(guess), 1)
    ]
    amplicons += [amplicon for _, _, amplicon in sorted(variants, key=lambda variant: variant[:2])]
    distinct: dict[frozenset[Amplicon], Amplicon] = {}
    for amplicon in amplicons:
        distinct.setdefault(frozenset((amplicon, amplicon.reverse_complement())), amplicon)
    return list(distinct.values())[:_MAX_AMPLICONS]


def describe(sample: Sequences) -> dict[str, Any]:
    """What the reads look like: their commonest lengths, each with its share, and the likeliest primers, if any."""
    lengths, counts = np.unique(sample.lengths, return_counts=True)
    commonest = np.argsort(-counts, kind="stable")[:3]
    flanked = next((guess for guess in _guess(sample, None) if max(len(guess.left), len(guess.right)) >= K), None)
    return {
        "reads": len(sample),
        "lengths": [{"length": int(lengths[i]), "share": round(float(counts[i] / len(sample)), 4)} for i in commonest],
        "primers": [flanked.left, flanked.right] if flanked else None,
        "insert_length": flanked.lengths[0] if flanked else None,
    }


def _usable(sample: Sequences) -> Sequences:
    sample.check()
    return sample[sample.lengths >= _MIN_INSERT_LENGTH].without_qualities()


def _spectrum(sample: Sequences, bases: int) -> KmerSpectrum:
    spectrum = KmerSpectrum(sample, bases)
    return spectrum if (near := spectrum.near_inserts()) is None else KmerSpectrum(near, bases)


def _hinted_primers(hint: tuple[str, str] | None) -> list[str]:
    primers = [primer.upper().replace("U", "T") for primer in hint or ()]
    return [primer for primer in primers if primer and BASES_OF.keys() >= set(primer)]


def _guess(sample: Sequences, hint: tuple[str, str] | None) -> list[_Guess]:
    sample = _usable(sample)
    if not len(sample):
        return []
    primers = _hinted_primers(hint)
    spectrum = _spectrum(sample, _QUICK_SAMPLE_BASES)
    guesses = _flanked_guesses(spectrum, primers)
    lengths = _Lengths(sample.lengths, np.ones(len(sample)))
    if not (guesses[0].sharp if guesses else lengths.sharp) and spectrum.reads < len(sample):
        spectrum = _spectrum(sample, _FULL_SAMPLE_BASES)
        guesses = _flanked_guesses(spectrum, primers)

    guesses.append(_Guess("", "", lengths.peaks, lengths.neighbours, ("", ""), 0, lengths.sharp))
    rows = np.arange(spectrum.reads)  # for flanks too short to hold a k-mer, at the very ends of the reads
    left, rows = spectrum.conserved(rows, np.zeros(len(spectrum.lengths), np.int64), 1, limit=K)
    right, rows = spectrum.conserved(rows, spectrum.lengths - 1, -1, limit=K if len(left) < K else 0)
    bare = lengths.peaks[0]
    short = [(left, right[::-1])] if max(len(left), len(right)) < K else []
    if hint and len(primers) == sum(map(bool, hint)) and min(map(len, primers), default=K) < K:
        short += [hint, (hint[0], reverse_complement(hint[1]))]
    for left, right in short:
        if (left or right) and (length := bare - len(left) - len(right)) >= _MIN_INSERT_LENGTH:
            guesses.append(_Guess(left, right, [length], [], ("", ""), 0, False))
    return guesses


def _flanked_guesses(spectrum: KmerSpectrum, primers: list[str]) -> list[_Guess]:
    hinted = [spectrum.anchor_of(text) for primer in primers for text in (primer, reverse_complement(primer))]
    walked = spectrum.anchors()
    # A walk circles in poly-G, and passes the adapter's edge if only one orientation has a primer before it.
    for tail in (*READ_THROUGH, "G" * K):
        known = spectrum.anchor_of(reverse_complement(tail))
        is_new = known and all(anchor.kmer != known.kmer for anchor in walked)
        if known and is_new and known.weight > _MIN_TAIL_SHARE * spectrum.total:
            walked.append(known._replace(text="", trust=min(known.trust, _TAIL_TRUST)))
    given = _guesses_from(spectrum, list(filter(None, hinted)), _MIN_HINTED_SHARE)
    return given + _guesses_from(spectrum, walked, _MIN_GUESSED_SHARE)


def _guesses_from(spectrum: KmerSpectrum, anchors: list[FlankAnchor], min_share: float) -> list[_Guess]:
    """Amplicons between two of the anchors, and then those after one, that at least this share of the reads have."""
    min_support = max(min_share * spectrum.total, min(3, spectrum.total / 2))
    paired: dict[int, float] = {}
    facing = []
    for first, second in combinations_with_replacement(anchors, 2):
        if first.trust * second.trust < _MIN_PAIR_TRUST:
            continue
        intact = _PAIRING_LENIENCY * first.weight * second.weight / spectrum.total  # both at once, in noisy reads
        if guess := _between(spectrum, first, second, min(min_support, max(intact, 5))):
            facing.append(guess)
            for anchor in (first, second):
                paired[anchor.kmer] = max(paired.get(anchor.kmer, 0), guess.support)
    # If one flank is intact with chance p, both are with chance p^2, so pairs are judged leniently.
    alone = [
        _between(spectrum, anchor, None, min_support)
        for anchor in anchors
        if paired.get(anchor.kmer, 0) < _PAIRING_LENIENCY * anchor.weight**2 / spectrum.total
    ]
    guesses = sorted(facing, key=lambda guess: -guess.support)[:6]
    guesses += sorted(filter(None, alone), key=lambda guess: -guess.support)[:4]
    return guesses


def _between(
    spectrum: KmerSpectrum, first: FlankAnchor, second: FlankAnchor | None, min_support: float
) -> _Guess | None:
    """The amplicon from one anchor to the reverse complement of another, or to the read's end."""
    starts = first.starts
    ends = spectrum.lengths if second is None else spectrum.closings(second, starts + _MIN_INSERT_LENGTH)
    rows = np.flatnonzero((starts >= 0) & (ends - starts >= _MIN_INSERT_LENGTH))
    if spectrum.weights[rows].sum() < min_support:
        return None
    lengths = _Lengths((ends - starts)[rows], spectrum.weights[rows])
    if lengths.support < min_support:
        return None
    forward = spectrum.weights[rows[rows < spectrum.reads]].sum() >= _MIN_FORWARD_SHARE * spectrum.weights[rows].sum()
    beyond = spectrum.commonest_base(rows, starts), spectrum.commonest_base(rows, ends - 1)

    left, followed = spectrum.conserved(rows, starts - 1, -1)
    left = first.text or left[::-1]
    if second is None:
        typical = rows[np.abs((ends - starts)[rows] - lengths.peaks[0]) <= 1]
        right = spectrum.conserved(typical, ends - 1, -1)[0][::-1]
        is_unseen = len(right) < K or "N" in right  # by k-mers, which would have made a pair of the two
        right = right if is_unseen and lengths.peaks[0] - len(right) >= _MIN_INSERT_LENGTH else ""
        shift, beyond = len(right), (beyond[0], "")
    else:
        right, shift = reverse_complement(second.text) or spectrum.conserved(followed, ends, 1)[0], 0
    if not forward and not first.text:
        left, right = reverse_complement(right), reverse_complement(left)
        beyond = reverse_complement(beyond[1]), reverse_complement(beyond[0])
    for adapter in READ_THROUGH:
        right, left = right.partition(adapter)[0] or right, left.rpartition(reverse_complement(adapter))[2] or left
    support = lengths.support * first.trust * (second.trust if second else 1) / (2 if first is second else 1)
    if second is None and not lengths.sharp:  # junk of any length may follow the insert
        lengths.peaks += lengths.shortest
    peaks, neighbours = ([n - shift for n in found if n > shift] for found in (lengths.peaks, lengths.neighbours))
    return _Guess(left, right, peaks, neighbours, beyond, support, lengths.sharp)


class _Lengths:
    """The peaks of a weighted histogram of lengths, and the true lengths that could lie behind the highest."""

    def __init__(self, lengths: Array, weights: Array) -> None:
        values, groups = np.unique(lengths, return_inverse=True)
        mass = np.bincount(groups, weights)
        below = np.concatenate([[0], np.cumsum(mass)])
        around = below[np.searchsorted(values, values + 1, "right")] - below[np.searchsorted(values, values - 1)]
        height = mass + 0.5 * around  # smoothed, for when errors leave few reads at any one length
        order = np.argsort(-height, kind="stable")
        mode = int(values[order[0]])

        near = np.abs(values - mode) <= 3 + mode // 10
        self.support = float(mass[near].sum())
        self.sharp = bool(mass[order[0]] > _SHARP_SHARE * self.support)
        deviations = np.abs(values[near] - mode)
        ranked = np.argsort(deviations, kind="stable")
        spread = int(deviations[ranked][np.searchsorted(np.cumsum(mass[near][ranked]), _ONE_DEVIATION * self.support)])

        edge = int(values[np.searchsorted(below[1:], _SHORTEST_SHARE * below[-1])])
        self.shortest = [length for length in (edge, edge - 1, edge - 2, edge + 1) if length >= _MIN_INSERT_LENGTH]
        self.peaks = [mode]
        for i in order[:200]:
            apart = all(abs(values[i] - peak) > 2 * spread + 1 for peak in self.peaks)
            if apart and len(self.peaks) < _MAX_PEAKS and height[i] >= _MIN_PEAK_HEIGHT * height[order[0]]:
                self.peaks.append(int(values[i]))
        # Indels move the mean by n (p_ins - p_del) and add n (p_ins + p_del) to the variance, which so bounds the move.
        reach = min(max(spread**2 + spread, 1), 3 + mode // 6)
        moves = sorted(
            range(-min(reach, spread + 2), reach + 1), key=lambda move: move if move > 0 else -_SHORTER_PENALTY * move
        )
        self.neighbours = [mode + move for move in moves[1:]]


def _variants(guess: _Guess) -> Iterator[Amplicon]:
    """Other lengths, and other boundaries: a code may fix a base of the insert, or errors blur a flank's last."""
    left, right, length = guess.left, guess.right, guess.lengths[0]
    others = [Amplicon(left, right, neighbour) for neighbour in guess.neighbours]
    shifts = [
        Amplicon(left[: len(left) - a], right[b:], length + a + b)
        for a, b in ((1, 0), (0, 1), (1, 1), (2, 0), (0, 2), (2, 1), (1, 2), (2, 2), (3, 0), (0, 3))
        if a <= len(left) and b <= len(right)
    ]
    if left and guess.beyond[0]:
        shifts.insert(3, Amplicon(left + guess.beyond[0], right, length - 1))
    if right and guess.beyond[1]:
        shifts.insert(4, Amplicon(left, guess.beyond[1] + right, length - 1))
    ahead = 0 if guess.sharp else 4
    yield from others[:ahead]
    yield from shifts[:5]
    yield from others[ahead:]
    yield from shifts[5:]
    if guess.sharp and not (left and right):  # a random tag at the open end looks like more insert
        yield from (Amplicon(left, right, length - tag) for tag in _TAG_LENGTHS if length - tag >= _MIN_INSERT_LENGTH)
