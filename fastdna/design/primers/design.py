"""Designing primer pairs: seeded random candidates, kept if they suit PCR and differ from all else in the tube."""

import hashlib
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import compress, islice

import numpy as np

from fastdna.design.primers.checks import MIN_PRIMER_DISTANCE
from fastdna.design.primers.thermodynamics import dimer_energy, hairpin_energy, melting_temperature
from fastdna.errors import UsageError
from fastdna.kernels.adapters import ADAPTERS
from fastdna.kernels.alphabet import BASES_OF
from fastdna.kernels.jit import Array
from fastdna.kernels.sequences import Sequences, reverse_complement
from fastdna.pool.constraints import PRIMER_END, Rules
from fastdna.pool.library_primers import PRIMER_LENGTH, PrimerPair
from fastdna.pool.lookalikes import PrimerSearch
from fastdna.pool.screen import fault_of_primers

MELTING_TARGET, MELTING_TOLERANCE = 58.0, 1.5  # the target is the middle of what 20 nt of 50% GC give
_GC_COUNTS = (9, 11)
_MAX_RUN = 3
_CLAMP_LENGTH, _MAX_CLAMP_GC = 5, 3  # a 3' end with more G and C holds on where the rest does not match
_MIN_HAIRPIN_ENERGY = 0.4  # kcal/mol; the margin above 0 covers what our model leaves out
_MIN_DIMER_ENERGY, _MIN_END_DIMER_ENERGY = -6.1, -4.1
_SEED_LENGTH = 12  # no two primers share so many bases, so any such stretch of a read tells its primer

_BATCH, _MAX_FRUITLESS_BATCHES = 256, 1000
_SPARE_CANDIDATES, _MAX_COMPARISONS = 2000, 2 * 10**8
"""Where there are old inserts to keep clear of: how many more candidates, and candidates times inserts, to try."""

CountLookalikes = Callable[[Sequence[str]], Array]
"""For each primer, `Lookalikes.rows_within` among the inserts that are already in the tube."""


class PrimerDesigner:
    """Designs primers that meet `rules`, and remembers them, so that each differs from all before it."""

    def __init__(self, rules: Rules, in_tube: Iterable[str] = ()) -> None:
        max_run = min(rules.max_run or _MAX_RUN, _MAX_RUN)
        motifs = {*rules.avoid, *map(reverse_complement, rules.avoid)}
        patterns = ["".join(f"[{BASES_OF[letter]}]" for letter in motif) for motif in motifs]
        self._forbidden = re.compile("|".join([rf"(.)\1{{{max_run}}}", r"(..)\2{3}", r"(...)\3{2}", *patterns]))
        self._taken: dict[int, bytearray] = {}
        """The sequences to stay clear of, end to end, by their length."""
        self._stretches: set[str] = set()
        self._ends: set[str] = set()
        for sequence in (*ADAPTERS.values(), *in_tube):
            self.take(sequence)

    def take(self, primer: str) -> None:
        self._taken.setdefault(len(primer), bytearray()).extend(primer.encode())
        for strand in (primer, reverse_complement(primer)):
            self._stretches.update(_stretches(strand))
            self._ends.add(strand[-PRIMER_END:])

    def accepts(self, primer: str) -> bool:
        """Whether a primer, from 5' to 3' as it is ordered, meets the rules and differs from all that are taken."""
        if self._forbidden.search(primer) or primer[-PRIMER_END:] in self._ends:
            return False
        return self._stretches.isdisjoint(_stretches(primer)) and not self._is_near_taken(primer)

    def pairs(
        self, seed: bytes, count: int, old_inserts: int = 0, lookalikes: CountLookalikes | None = None
    ) -> list[PrimerPair]:
        """The same seed gives the same pairs. Those with the fewest and farthest `lookalikes` are preferred."""
        candidates = self._candidates(seed)
        if lookalikes is not None and old_inserts:
            candidates = _least_alike_first(candidates, 2 * count, old_inserts, lookalikes)
        pairs: list[PrimerPair] = []
        unpaired: list[str] = []
        while len(pairs) < count:
            if not self.accepts(primer := next(candidates)):
                continue
            self.take(primer)
            partner = next((other for other in unpaired if _suit_each_other(other, primer)), None)
            if partner is None:
                unpaired.append(primer)
            else:
                unpaired.remove(partner)
                pairs.append((partner, reverse_complement(primer)))
        return pairs

    def _candidates(self, seed: bytes) -> Iterator[str]:
        number = fruitless = 0
        while fruitless < _MAX_FRUITLESS_BATCHES:
            number, fruitless = number + 1, fruitless + 1
            for primer in _balanced_sequences(b"fastdna primers" + number.to_bytes(4) + seed):
                if not self._forbidden.search(primer) and _suits_pcr(primer) and self.accepts(primer):
                    fruitless = 0
                    yield primer
        raise UsageError("no primers can be designed under these rules; raise --max-run, or avoid fewer motifs")

    def _is_near_taken(self, primer: str) -> bool:
        search = PrimerSearch([primer], MIN_PRIMER_DISTANCE - 1)
        groups = (np.frombuffer(bytes(text), np.uint8).reshape(-1, length) for length, text in self._taken.items())
        return any(search.search(Sequences.from_matrix(group)).in_row.any() for group in groups)


def _balanced_sequences(seed: bytes) -> list[str]:
    """Random sequences with the right GC content, whose 3' end is a G or C among at most three of five."""
    noise = np.frombuffer(hashlib.shake_128(seed).digest(_BATCH * PRIMER_LENGTH), np.uint8).reshape(_BATCH, -1)
    is_gc = noise & 2 != 0
    gc, clamp = is_gc.sum(axis=1), is_gc[:, -_CLAMP_LENGTH:].sum(axis=1)
    kept = (_GC_COUNTS[0] <= gc) & (gc <= _GC_COUNTS[1]) & is_gc[:, -1] & (clamp <= _MAX_CLAMP_GC)
    return Sequences.from_matrix(np.frombuffer(b"ATCG", np.uint8)[noise[kept] & 3]).to_strings()


def _suits_pcr(primer: str) -> bool:
    """Both strands must be free of hairpins, since the template folds where its primer would."""
    return (
        abs(melting_temperature(primer) - MELTING_TARGET) <= MELTING_TOLERANCE
        and hairpin_energy(primer) >= _MIN_HAIRPIN_ENERGY
        and hairpin_energy(reverse_complement(primer)) >= _MIN_HAIRPIN_ENERGY
        and _form_no_dimer(primer, primer)
    )


def _form_no_dimer(first: str, second: str) -> bool:
    at_end = min(dimer_energy(first, second, at_3_prime_end=True), dimer_energy(second, first, at_3_prime_end=True))
    return at_end >= _MIN_END_DIMER_ENERGY and dimer_energy(first, second) >= _MIN_DIMER_ENERGY


def _suit_each_other(forward: str, reverse: str) -> bool:
    return _form_no_dimer(forward, reverse) and fault_of_primers(forward, reverse_complement(reverse)) is None


def _least_alike_first(
    candidates: Iterator[str], wanted: int, old_inserts: int, lookalikes: CountLookalikes
) -> Iterator[str]:
    """Candidates without a look-alike in the old inserts as they come, and in a large tube the best of the others.

    A random primer has a look-alike in about one insert of 600, so beside a large pool none is free of them.
    """
    budget = 4 * wanted + min(_SPARE_CANDIDATES, _MAX_COMPARISONS // old_inserts)
    while True:
        ranked: list[tuple[list[int], str]] = []
        while len(ranked) < budget:
            batch = list(islice(candidates, min(_BATCH // 4, budget - len(ranked))))
            counts = lookalikes(batch)
            yield from compress(batch, counts[:, -1] == 0)
            ranked += zip(counts.tolist(), batch, strict=True)
        yield from (primer for _, primer in sorted(ranked)[: budget // 2])


def _stretches(sequence: str) -> list[str]:
    return [sequence[i : i + _SEED_LENGTH] for i in range(len(sequence) - _SEED_LENGTH + 1)]
