"""Melting temperatures, hairpins and dimers by the nearest-neighbour model of SantaLucia (1998).

The buffer is the one that Primer3 assumes: 50 mM of monovalent ions, 1.5 mM of magnesium, 0.6 mM of dNTPs and 50 nM of
primer. Free energies are in kcal/mol at 37 degrees.
"""

import math
from collections.abc import Iterator
from itertools import pairwise

from fastdna.kernels.sequences import reverse_complement

_STACKS = {
    "AA": (-7.9, -22.2), "AT": (-7.2, -20.4), "TA": (-7.2, -21.3), "CA": (-8.5, -22.7), "GT": (-8.4, -22.4),
    "CT": (-7.8, -21.0), "GA": (-8.2, -22.2), "CG": (-10.6, -27.2), "GC": (-9.8, -24.4), "GG": (-8.0, -19.9),
}  # fmt: skip
"""The enthalpy in kcal/mol and the entropy in cal/(mol K) of two adjacent base pairs."""
_STACKS |= {reverse_complement(bases): values for bases, values in _STACKS.items()}
_ENDS = {"A": (2.3, 4.1), "T": (2.3, 4.1), "C": (0.1, -2.8), "G": (0.1, -2.8)}
_SYMMETRY_ENTROPY = -1.4
_GAS_CONSTANT, _ZERO_CELSIUS, _BODY_KELVIN = 1.987, 273.15, 310.15
_PRIMER_MOLAR = 50e-9
_SODIUM_MOLAR = (50 + 120 * math.sqrt(1.5 - 0.6)) / 1000  # free magnesium as its equivalent of sodium
_SALT_ENTROPY = 0.368 * math.log(_SODIUM_MOLAR)  # per stack

MIN_LOOP = 3
_LOOP_ENERGY = {3: 3.5, 4: 3.5, 5: 3.3, 6: 4.0, 7: 4.2, 8: 4.3, 9: 4.5, 10: 4.6}  # SantaLucia and Hicks (2004)
_BULGE_ENERGY = (0.0, 4.0, 2.9, 3.1)  # by the bases in the bulge, from the same source
_MAX_GAP = len(_BULGE_ENERGY) - 1
# The full model has a value for every context. These stand for those tables, and lean towards stability.
_MISMATCH_ENERGY = {"GG": -1.2, "GT": -0.6, "AG": -0.4, "AA": 0.6, "TT": 0.5, "AC": 1.3, "CT": 1.2, "CC": 1.5}
_INTERNAL_LOOP_ENERGY, _ASYMMETRY_ENERGY, _WEAK_PAIR_ENERGY = 1.8, 0.3, 0.5
_FLANK_ENERGY = -0.8  # the gain from the unpaired bases at either end of a stem
_SHEARED_ENERGY = -1.3  # short loops such as GNA and GNNA close with a pair of G and A
_COMPLEMENT = dict(zip("ACGT", "TGCA", strict=True))


def melting_temperature(primer: str) -> float:
    """In degrees Celsius, on its exact complement: Tm = dH / (dS + R ln(C / 4))."""
    enthalpy, entropy = _duplex(primer)
    if primer == reverse_complement(primer):
        entropy += _SYMMETRY_ENTROPY + _GAS_CONSTANT * math.log(4)
    return 1000 * enthalpy / (entropy + _GAS_CONSTANT * math.log(_PRIMER_MOLAR / 4)) - _ZERO_CELSIUS


def hairpin_energy(primer: str) -> float:
    """Of the most stable hairpin, or infinity if the primer cannot fold. Its stem may hold bulges and mismatches.

    closed[i, j] is the least energy of bases i to j, given that these two pair (Zuker's recursion, without branches).
    """
    closed: dict[tuple[int, int], float] = {}
    for i in reversed(range(len(primer))):
        for j in range(i + MIN_LOOP + 1, len(primer)):
            if primer[j] == _COMPLEMENT[primer[i]]:
                around = (
                    closed[k, m] + _step_energy(primer[i : k + 1], primer[m : j + 1])
                    for k in range(i + 1, i + _MAX_GAP + 2)
                    for m in range(j - _MAX_GAP - 1, j)
                    if (k, m) in closed
                )
                closed[i, j] = min([_loop_energy(primer[i + 1 : j]), *around])
    return min((energy + _FLANK_ENERGY for energy in closed.values()), default=math.inf)


def _step_energy(five_prime: str, three_prime: str) -> float:
    """From one base pair of a stem to the next. Each side runs from one pair's base to the other's."""
    gaps = sorted((len(five_prime) - 2, len(three_prime) - 2))
    if gaps[0] == 0:
        stack = _STACK_ENERGY[five_prime[0] + five_prime[-1]]
        return _BULGE_ENERGY[gaps[1]] + stack * (gaps[1] <= 1)
    weak_pairs = (five_prime[0] in "AT") + (five_prime[-1] in "AT")
    if gaps == [1, 1]:
        between = "".join(sorted(five_prime[1] + three_prime[1]))  # if these pair, they are two steps of their own
        return _MISMATCH_ENERGY.get(between, math.inf) + _WEAK_PAIR_ENERGY * weak_pairs
    return _INTERNAL_LOOP_ENERGY + _ASYMMETRY_ENERGY * (gaps[1] - gaps[0]) + _WEAK_PAIR_ENERGY * weak_pairs


def dimer_energy(primer: str, other: str, at_3_prime_end: bool = False) -> float:
    """Of the most stable duplex of two primers: helices joined by single mismatches, but no bulges.

    With `at_3_prime_end`, only those count that pair the first primer's last base, which a polymerase can extend.
    """
    ending_before: dict[tuple[int, int], float] = {}
    for i, j, pairs in _helices(primer, other):
        helix = primer[i : i + pairs]
        energy = _free_energy(*_duplex(helix)) + 2 * _FLANK_ENERGY
        if (earlier := ending_before.get((i - 1, j + 1))) is not None:
            mismatch = _step_energy(primer[i - 2 : i + 1], other[j : j + 3])
            energy = min(energy, earlier + mismatch + _free_energy(*_stacking(helix)))
        ending_before[i + pairs, j - pairs] = energy
    counted = (energy for (stop, _), energy in ending_before.items() if stop == len(primer) or not at_3_prime_end)
    return min(counted, default=math.inf)


def _helices(first: str, second: str) -> Iterator[tuple[int, int, int]]:
    """Each longest stretch of 2 or more pairs, as (i, j, pairs): first[i + t] pairs with second[j - t]."""
    opposite = reverse_complement(second)
    for i in range(len(first) - 1):
        k = opposite.find(first[i : i + 2])
        while k >= 0:
            if i == 0 or k == 0 or first[i - 1] != opposite[k - 1]:
                pairs = 2
                while i + pairs < len(first) and first[i + pairs] == opposite[k + pairs : k + pairs + 1]:
                    pairs += 1
                yield i, len(second) - 1 - k, pairs
            k = opposite.find(first[i : i + 2], k + 1)


def _stacking(helix: str) -> tuple[float, float]:
    stacks = [_STACKS[first + second] for first, second in pairwise(helix)]
    return math.fsum(h for h, _ in stacks), math.fsum(s for _, s in stacks) + _SALT_ENTROPY * len(stacks)


def _duplex(helix: str) -> tuple[float, float]:
    enthalpy, entropy = map(math.fsum, zip(_stacking(helix), _ENDS[helix[0]], _ENDS[helix[-1]], strict=True))
    return enthalpy, entropy


def _free_energy(enthalpy: float, entropy: float) -> float:
    return enthalpy - _BODY_KELVIN * entropy / 1000


def _loop_energy(loop: str) -> float:
    """Longer loops than the table has follow Jacobson and Stockmayer: dG(n) = dG(10) + 2.44 R T ln(n / 10)."""
    bases = len(loop)
    listed = min(bases, max(_LOOP_ENERGY))
    growth = 2.44 * _GAS_CONSTANT * _BODY_KELVIN / 1000 * math.log(bases / listed)
    is_sheared = bases <= 4 and loop[0] == "G" and "A" in loop[2:]
    return _LOOP_ENERGY[listed] + growth + _FLANK_ENERGY * (bases > MIN_LOOP) + _SHEARED_ENERGY * is_sheared


_STACK_ENERGY = {bases: _free_energy(*_stacking(bases)) for bases in _STACKS}
