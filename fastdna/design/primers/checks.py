"""The risks in primers that a user gives. The limits are looser than those for a designed primer."""

import re
from collections.abc import Iterable, Iterator

from fastdna.design.primers.thermodynamics import dimer_energy, hairpin_energy, melting_temperature
from fastdna.kernels.adapters import ADAPTERS
from fastdna.kernels.sequences import Sequences, reverse_complement
from fastdna.pool.lookalikes import MAX_EDITS, PrimerSearch

MIN_PRIMER_DISTANCE = 6
"""The edits between any two primers in a tube."""
_MIN_LENGTH = 16  # a shorter primer has near matches in many inserts
_MELTING_RANGE, _MAX_MELTING_GAP = (50, 75), 5  # degrees; both primers must bind at one annealing temperature
_GC_RANGE = (0.3, 0.7)
_HAIRPIN_ENERGY, _DIMER_ENERGY, _END_DIMER_ENERGY = -3.0, -9.0, -6.0  # kcal/mol
_LOW_COMPLEXITY = re.compile(r"(.)\1{4,}|(..)\2{4,}|(...)\3{3,}")


def pcr_primers(left: str, right: str) -> tuple[str, str]:
    """The forward and reverse primers as they are ordered, from the two as they stand on the strand."""
    return left, reverse_complement(right)


def primer_risks(left: str, right: str, other_primers: Iterable[str] = ()) -> list[str]:
    """One sentence for each risk. The primers are given as they stand on the strand, and either may be empty."""
    forward, reverse = pcr_primers(left, right)
    risks = [
        f"the {side} primer {risk}"
        for side, primer in (("left", forward), ("right", reverse))
        if primer
        for risk in (*_own_risks(primer), *_likenesses(primer, other_primers))
    ]
    return risks + [f"the two primers {risk}" for risk in _pair_risks(forward, reverse)] if left and right else risks


def nearest_edits(primer: str, sequence: str, max_edits: int) -> int | None:
    """The fewest edits from the shorter of the two to a stretch on either strand of the other, if within the limit."""
    shorter, longer = sorted((primer, sequence), key=len)
    [within] = PrimerSearch([shorter], max_edits).search(Sequences.from_strings([longer])).rows_within
    return int(within.nonzero()[0][0]) if within.any() else None


def _own_risks(primer: str) -> Iterator[str]:
    if len(primer) < _MIN_LENGTH:
        yield f"has only {len(primer)} nt, so it may bind in many places; {_MIN_LENGTH} or more are safer"
    if len(primer) == 1:
        return
    melting, gc = melting_temperature(primer), (primer.count("G") + primer.count("C")) / len(primer)
    if not _MELTING_RANGE[0] <= melting <= _MELTING_RANGE[1]:
        yield f"has a melting temperature of {melting:.0f} C, and PCR needs {_MELTING_RANGE[0]} to {_MELTING_RANGE[1]}"
    if not _GC_RANGE[0] <= gc <= _GC_RANGE[1]:
        yield f"has a GC content of {gc:.0%}, outside {_GC_RANGE[0]:.0%} to {_GC_RANGE[1]:.0%}"
    if repeat := _LOW_COMPLEXITY.search(primer):
        yield f"holds a repeat of {len(repeat[0])} nt, along which it can slip and bind out of step"
    if (energy := hairpin_energy(primer)) <= _HAIRPIN_ENERGY:
        yield f"folds into a stable hairpin ({energy:.1f} kcal/mol)"
    if dimer := _dimer(primer, primer):
        yield f"binds to itself, in {dimer}"


def _likenesses(primer: str, other_primers: Iterable[str]) -> Iterator[str]:
    for other in other_primers:
        if (edits := nearest_edits(primer, other, MIN_PRIMER_DISTANCE - 1)) is not None:
            yield f"is {_likeness(edits)} {other}, which is already in the tube, so PCR may amplify both pools"
    if any(primer in adapter or adapter in primer for adapter in ADAPTERS.values()):
        return  # an adapter that points towards the insert is a choice, which saves a step in preparing the reads
    for name, adapter in ADAPTERS.items():
        if len(primer) >= _MIN_LENGTH and (edits := nearest_edits(primer, adapter, MAX_EDITS)) is not None:
            yield f"is {_likeness(edits)} a part of {name} adapter, so adapter trimming may cut the reads there"
            return


def _pair_risks(forward: str, reverse: str) -> Iterator[str]:
    if min(len(forward), len(reverse)) == 1:
        return
    gap = abs(melting_temperature(forward) - melting_temperature(reverse))
    if gap > _MAX_MELTING_GAP:
        yield f"have melting temperatures {gap:.1f} degrees apart, and should be within {_MAX_MELTING_GAP}"
    if forward == reverse:
        yield "are reverse complements, so the ends of each strand pair with each other, which hinders PCR"
    elif dimer := _dimer(forward, reverse):
        yield f"bind to each other, in {dimer}"


def _dimer(first: str, second: str) -> str | None:
    at_end = min(dimer_energy(first, second, at_3_prime_end=True), dimer_energy(second, first, at_3_prime_end=True))
    if at_end <= _END_DIMER_ENERGY:
        return f"a 3' dimer that the polymerase can extend ({at_end:.1f} kcal/mol)"
    anywhere = dimer_energy(first, second)
    return f"a stable dimer ({anywhere:.1f} kcal/mol)" if anywhere <= _DIMER_ENERGY else None


def _likeness(edits: int) -> str:
    return f"only {edits} edit{'s' * (edits > 1)} from" if edits else "the same as"
