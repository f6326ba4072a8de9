"""The k-mers of a sample of reads, and the sequences that many of its strands share."""

from typing import NamedTuple

import numpy as np

from fastdna.kernels.alphabet import BASE_NUMBERS, NO_BASE
from fastdna.kernels.jit import Array, Bytes, frozen, kernel
from fastdna.kernels.kmers import kmers_along, signed
from fastdna.kernels.sampling import shuffled
from fastdna.kernels.sequences import Sequences
from fastdna.reads.cycles import best_stretches

K = 10
_KMERS = 4**K
_NO_KMER = _KMERS
_NEVER_RARE = np.iinfo(np.int32).max
_CONSERVED = 0.6  # a flank's next base has at least this share even in very noisy reads; an insert's has 1/4
_MAX_FLANK_LENGTH = 64
_MAX_READ_LENGTH = 100_000
_SHARED_SHARE, _MIN_SHARED_READS = 1 / 8, 4  # no one strand has so many of the reads, and chance adds a few
_SHARED_PENALTY, _MIN_UNSHARED = 6, 24  # in k-mers
_MAX_WALKS = 24
_WIDTH_QUANTILE = 0.98  # of the reads' lengths; the few longer ones are cut, so that the matrix stays small
_MIN_SEED_SHARE, _MIN_SEED_READS, _SEEDS_OVER_CHANCE = 0.005, 4, 6  # a rarer k-mer is taken to be of no flank
_MIN_GOING_ON = 0.2  # of a k-mer's reads; if fewer go on, the reads end there
_MIN_CALLED = 0.6  # of the reads at a position; with fewer bases, a cycle failed or the reads end
_MIN_BRANCH, _FORK_SHARE = 0.42, 0.7  # a base between these shares is one of two, as between two orientations
_FORK_AGREEMENT = 0.2  # over four further bases, on which an insert's reads would agree 1 time in 256
_FORK_TRUST, _TAIL_EDGE_TRUST = 0.3, 0.03  # such places seldom come just before an insert


class FlankAnchor(NamedTuple):
    """A sequence that an insert may follow, known by its last k-mer."""

    kmer: int
    text: str
    """The whole of it, where the user gave it."""
    trust: float
    weight: float
    rows: Array
    ends: Array
    """With `rows`, each occurrence."""
    starts: Array
    """For each row, the place after the first occurrence that no other follows closely, or -1."""


@kernel
def list_kmers(letters: Bytes, bases: Bytes, kmers: Array, occurrences: Array) -> None:
    """bases = BASE_NUMBERS[letters] and kmers = kmers_along(bases, K). Each k-mer k adds 1 to occurrences[k]."""
    for row in range(len(bases)):
        word = known = 0
        for place in range(bases.shape[1]):
            bases[row, place] = base = BASE_NUMBERS[letters[row, place]]
            word, known = (word << 2 | signed(base) & 3) & _KMERS - 1, known + 1 if base != NO_BASE else 0
            if place >= K - 1:
                kmers[row, np.uint32(place - K + 1)] = word if known >= K else _NO_KMER
        for kmer in kmers[row]:
            occurrences[np.uint32(kmer)] += 1


@kernel
def count_kmers(kmers: Array, weights: Array, counts: Array) -> None:
    """counts[k] = the sum, over the occurrences of k, of the weight of their row."""
    for kmer in range(len(counts)):
        counts[kmer] = 0
    for row in range(len(kmers)):
        for kmer in kmers[row]:
            counts[np.uint32(kmer)] += weights[row]


class KmerSpectrum:
    """K-mers of evenly spaced reads, about `bases` in all. Its rows are those reads, then their reverse complements.

    A read's weight is one over the copies of its strand, so that an abundant strand does not pass for a flank.
    """

    def __init__(self, sample: Sequences, bases: int) -> None:
        width = int(np.clip(np.quantile(sample.lengths, _WIDTH_QUANTILE), K, _MAX_READ_LENGTH))
        self.reads = min(len(sample), max(bases // width, 32))
        chosen = sample[shuffled(np.arange(len(sample)))[: self.reads]]
        chosen = Sequences(chosen.data, chosen.starts, np.minimum(chosen.lengths, width))
        self.lengths = np.tile(chosen.lengths, 2)
        letters = np.concatenate([chosen.to_matrix(width), chosen.reverse_complement().to_matrix(width)])
        self.bases, self.kmers = np.empty_like(letters), np.empty((len(letters), width - K + 1), np.int32)
        list_kmers(frozen(letters), self.bases, self.kmers, occurrences := np.zeros(_KMERS + 1, np.int32))

        # Most of a read is insert, so one of its rarer k-mers tells the copies, even if errors have made a few unique.
        occurrences[_NO_KMER] = _NEVER_RARE
        self._sample, self._seen = chosen, occurrences.take(self.kmers[: self.reads])
        ranked = np.sort(self._seen, axis=1)
        copies = ranked[np.arange(self.reads), np.maximum(chosen.lengths - K, 0) * 2 // 5]
        by_chance = self.kmers.size / _KMERS
        self.weights = np.tile(1 / np.maximum(copies - 2 * by_chance, 1), 2)
        self.total = float(self.weights[: self.reads].sum())
        self.counts = np.empty(_KMERS + 1)
        count_kmers(frozen(self.kmers), frozen(self.weights), self.counts)
        self.counts[_NO_KMER] = 0
        self._least = (
            max(_MIN_SEED_SHARE * self.total, min(_MIN_SEED_READS, self.total / 2)) + _SEEDS_OVER_CHANCE * by_chance
        )

    def near_inserts(self) -> Sequences | None:
        """If the reads share much, such as a vector: their longest unshared stretches, with the flanks beside them.

        A long flank repeats some k-mers, and so has forks that would each pass for the start of an insert.
        """
        lengths, is_shared = self._sample.lengths, self._seen >= _MIN_SHARED_READS + _SHARED_SHARE * self.reads
        if np.count_nonzero(is_shared & (self.kmers[: self.reads] != _NO_KMER)) < 2 * _MAX_FLANK_LENGTH * self.reads:
            return None
        # An error makes K k-mers rare, which a few shared ones outweigh.
        begins, ends, gains = best_stretches(np.where(is_shared, -_SHARED_PENALTY, 1))
        begins, ends = np.maximum(begins - _MAX_FLANK_LENGTH, 0), np.minimum(ends + K + _MAX_FLANK_LENGTH, lengths)
        near, has_insert = (
            Sequences(self._sample.data, self._sample.starts + begins, ends - begins),
            gains >= _MIN_UNSHARED,
        )
        is_cut = has_insert & (near.lengths < lengths - K)
        return near[has_insert] if np.count_nonzero(is_cut) >= _SHARED_SHARE * self.reads else None

    def anchors(self) -> list[FlankAnchor]:
        """The ends of walks from the commonest k-mers, each following the next base while most reads agree on it."""
        seeds = np.flatnonzero(self.counts >= self._least)
        seeds = seeds[np.argsort(-self.counts[seeds], kind="stable")[:2000]]
        visited: set[int] = set()
        anchors: list[FlankAnchor] = []
        for kmer in seeds.tolist():
            heaviest = self.counts[kmer]
            while kmer not in visited and len(anchors) < _MAX_WALKS:
                visited.add(kmer)
                following, share, going_on = self._next(kmer)
                if going_on < _MIN_GOING_ON:
                    break
                if share < _CONSERVED:
                    if self.counts[kmer] >= max(heaviest / 4, self._least) and self._is_own(kmer):
                        anchors.append(self._anchor_at(kmer, ""))
                    break
                kmer = following
        return anchors

    def anchor_of(self, text: str) -> FlankAnchor | None:
        """The anchor that ends as `text` does, if any read holds it."""
        kmers = kmers_along(BASE_NUMBERS[np.frombuffer(text.rjust(K, "N").encode(), np.uint8)], K)
        return self._anchor_at(int(kmers[-1]), text) if self.counts[kmers[-1]] else None

    def closings(self, anchor: FlankAnchor, earliest: Array) -> Array:
        """For each row, where the anchor's reverse complement first begins, from `earliest` on; or -1."""
        rows = (anchor.rows + self.reads) % (2 * self.reads)
        places = self.lengths[rows] - anchor.ends  # descending within a row, so the first is written last
        later = places >= earliest[rows]
        closings = np.full(len(self.lengths), -1)
        closings[rows[later]] = places[later]
        return closings

    def conserved(
        self, rows: Array, places: Array, direction: int, limit: int = _MAX_FLANK_LENGTH
    ) -> tuple[str, Array]:
        """The bases that the rows share from `places` onward, in the order met, until there are `limit` of them.

        At a fork, such as between two orientations, it follows the commoner branch. It also returns the rows on it.
        """
        text, branch = "", rows
        while len(text.rstrip("N")) < limit and len(text) < _MAX_FLANK_LENGTH:
            column = self._column(rows, places + direction * len(text))
            votes = np.bincount(column, self.weights[rows], NO_BASE + 1)
            base, voters = int(votes[:NO_BASE].argmax()), votes[:NO_BASE].sum()
            if voters < _MIN_CALLED * votes.sum() and self._is_inside(rows, places[rows] + direction * len(text)).all():
                text += "N"  # a cycle that failed in most reads
                continue
            # A share must stand 3.5 deviations above the quarter that chance gives.
            if voters < _MIN_CALLED * votes.sum() or votes[base] <= max(
                _MIN_BRANCH * voters, voters / 4 + 1.5 * voters**0.5
            ):
                break
            if votes[base] < _FORK_SHARE * voters:
                branch = branch[self._column(branch, places + direction * len(text)) == base]
            text, rows = text + "ACGT"[base], rows[column == base]
        return text.rstrip("N"), branch

    def commonest_base(self, rows: Array, places: Array) -> str:
        return "ACGT"[np.bincount(self._column(rows, places), self.weights[rows], NO_BASE)[:NO_BASE].argmax()]

    def _column(self, rows: Array, places: Array) -> Array:
        places = places[rows]
        inside = self._is_inside(rows, places)
        return np.where(inside, self.bases[rows, places * inside], NO_BASE)

    def _is_inside(self, rows: Array, places: Array) -> Array:
        return (places >= 0) & (places < self.lengths[rows])

    def _next(self, kmer: int) -> tuple[int, float, float]:
        """The commonest k-mer to follow, its share of those that do, and their weight as a share of this one's."""
        first = kmer * 4 % _KMERS
        counts = self.counts[first : first + 4].tolist()
        highest, total = max(counts), sum(counts)
        share = highest / total if total else 0.0
        return first + counts.index(highest), share, total / max(self.counts[kmer], 1e-9)

    def _is_own(self, kmer: int) -> bool:
        """Whether the k-mer is all flank: its last bases are agreed on, unlike those past a very short flank."""
        siblings = self.counts[kmer - kmer % 16 :][:16]
        return self.counts[kmer] >= _CONSERVED**2 * siblings.sum() and not self._echoes(kmer)

    def _echoes(self, kmer: int) -> bool:
        """Whether a k-mer is only a misreading of a much commoner one, or lies just past that one's end."""
        near = [kmer ^ (change << 2 * place) for place in range(K) for change in (1, 2, 3)]
        for place in range(K):
            before, after = divmod(kmer, 4**place)
            near += [(base * _KMERS // 4 + before // 4 * 4**place + after) for base in range(4)]  # an insertion
            near += [((before * 4 + base) * 4**place + after) % _KMERS for base in range(4)]  # a deletion
        if self.counts[near].max() > 2 * self.counts[kmer]:
            return True
        earlier = np.array([kmer])
        for _ in range(3):
            earlier = (earlier[:, None] // 4 + np.arange(4) * (_KMERS // 4)).ravel()
        return bool(self.counts[earlier].max() > 8 * self.counts[kmer])

    def _anchor_at(self, kmer: int, text: str) -> FlankAnchor:
        rows, columns = np.divmod(np.flatnonzero(self.kmers.ravel() == kmer), self.kmers.shape[1])
        starts = np.full(len(self.lengths), -1)
        last = (np.diff(rows, append=-1) != 0) | (np.diff(columns, append=0) > _MAX_FLANK_LENGTH)
        starts[rows[last][::-1]] = columns[last][::-1] + K
        # After a fork between two flanks, unlike at an insert, the reads go on agreeing.
        agreement, following = 1.0, kmer
        for _ in range(4):
            following, share, _ = self._next(following)
            agreement *= share
        trust = _FORK_TRUST if agreement > _FORK_AGREEMENT else 1.0
        if len({kmer >> 2 * place & 3 for place in range(K - 2)}) == 1:  # the edge of a poly-A or poly-G tail
            trust = _TAIL_EDGE_TRUST
        return FlankAnchor(kmer, text, trust, self.counts[kmer], rows, columns + K, starts)
