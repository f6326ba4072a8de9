"""Designed and given primers, with Primer3 as the independent judge of their thermodynamics."""

import re
from itertools import combinations

import numpy as np
import pytest

from fastdna import UsageError
from fastdna.design.primers.checks import pcr_primers, primer_risks
from fastdna.design.primers.design import PrimerDesigner
from fastdna.design.primers.thermodynamics import dimer_energy, hairpin_energy, melting_temperature
from fastdna.kernels.adapters import ADAPTERS
from fastdna.pool.constraints import Rules
from tests.pools import PRIMERS
from tests.twins.distances import least_distance
from tests.twins.screen import opposite

GOOD_LEFT, GOOD_RIGHT = "CGAGAAGTGTGACCGAAGTG", "CAAGCGAAGAGTCCACTACC"


@pytest.fixture(scope="module")
def primer3():
    return pytest.importorskip("primer3")


@pytest.fixture(scope="module")
def designed():
    return PrimerDesigner(Rules(150), PRIMERS).pairs(b"test", 40)


def random_primers(rng, count, length=20):
    return ["".join(row) for row in rng.choice(list("ACGT"), (count, length))]


def test_melting_temperatures_are_those_of_primer3(primer3, rng):
    primers = [primer for length in (8, 20, 45) for primer in random_primers(rng, 50, length)] + ["ACGTTGCGCAACGT"]
    assert list(map(melting_temperature, primers)) == pytest.approx(list(map(primer3.calc_tm, primers)), abs=0.01)


def test_structures_are_close_to_those_of_primer3(primer3, rng):
    stems, others = random_primers(rng, 100, 7), random_primers(rng, 100)
    folded = [
        other[:2] + stem + other[2:7] + opposite(stem) + other[7] for stem, other in zip(stems, others, strict=True)
    ]
    hairpins = [hairpin_energy(primer) - primer3.calc_hairpin(primer).dg / 1000 for primer in folded]
    partners = [stem + opposite(other[5:15]) + stem for stem, other in zip(stems, others, strict=True)]
    dimers = [
        dimer_energy(*two) - primer3.calc_heterodimer(*two).dg / 1000 for two in zip(others, partners, strict=True)
    ]
    assert -1.5 < np.mean(hairpins) < 0  # ours leans towards stability, so that design errs on the safe side
    assert np.std(hairpins) < 1
    assert np.abs(dimers).mean() < 1


def test_primer3_approves_of_designed_primers(primer3, designed):
    strands = [strand for pair in designed for primer in pair for strand in (primer, opposite(primer))]
    assert np.ptp([primer3.calc_tm(strand) for strand in strands]) <= 3
    assert min(primer3.calc_hairpin(strand).dg for strand in strands) > -1000
    assert min(primer3.calc_heterodimer(*pcr_primers(*pair)).dg for pair in designed) > -9000


def test_designed_primers_meet_their_rules(designed):
    primers = [primer for pair in designed for primer in pair]
    assert all(len(primer) == 20 and 9 <= len(re.findall("[GC]", primer)) <= 11 for primer in primers)
    assert not any(re.search(r"(.)\1{3}", primer) for primer in primers)
    distances = [
        max(least_distance(first, strand), least_distance(strand, first))
        for first, second in combinations(primers[:30], 2)
        for strand in (second, opposite(second))
    ]
    others = [strand for other in (*ADAPTERS.values(), *PRIMERS) for strand in (other, opposite(other))]
    assert min(distances + [least_distance(primer, other) for primer in primers for other in others]) >= 6
    assert [primer_risks(*pair) for pair in designed] == [[]] * len(designed)


def test_the_seed_alone_decides(designed):
    """Users encode a file again to order lost strands, so a later release must design the same primers."""
    assert designed[0] == ("AAATTCGGGCGGTTTGTTTG", "CAAGACGCGATTGAATGCTG")
    assert PrimerDesigner(Rules(150), PRIMERS).pairs(b"other", 1)[0] != designed[0]


def test_design_obeys_the_users_rules():
    pairs = PrimerDesigner(Rules(150, max_run=2, avoid=("GWC",))).pairs(b"test", 3)
    assert not any(re.search(r"(.)\1\1|G[AT]C", primer) for pair in pairs for primer in pair)
    with pytest.raises(UsageError, match="no primers can be designed"):
        PrimerDesigner(Rules(150, avoid=("S",))).pairs(b"test", 1)


@pytest.mark.parametrize(
    ("left", "right", "risk"),
    [
        ("AT" * 10, "", "left primer has a melting temperature of 31"),
        ("", "GCCGGCAGCGGGCACCGAGG", "right primer has a GC content of 85%"),
        ("CGAGAAGTGTGA", "", "only 12 nt"),
        ("CGAGCAAAAAGACCGCAGTG", "", "repeat of 5 nt"),
        ("AGCGCAGTCTTTTGACTGCG", "", "hairpin"),
        ("CAAGAAGTGTGATAGCGCGC", "", "binds to itself, in a 3' dimer"),
        (GOOD_LEFT, "TCTTACGAAGTGTGACCGAAG", "bind to each other"),
        (GOOD_LEFT, opposite(GOOD_LEFT), "reverse complements"),
        (GOOD_LEFT, GOOD_RIGHT + "GGTCAGCGAC", "degrees apart"),
        ("AGATCGGAAGAGCACACGTC", "", "TruSeq"),
        ("A", "C", "only 1 nt"),
    ],
)
def test_each_risk_is_named(left, right, risk):
    assert any(risk in text for text in primer_risks(left, right))


def test_good_primers_get_no_warning_unless_they_are_in_the_tube():
    assert primer_risks(*PRIMERS) == primer_risks(GOOD_LEFT, GOOD_RIGHT, PRIMERS) == primer_risks("", "") == []
    [risk] = primer_risks(GOOD_LEFT, GOOD_RIGHT, [opposite(GOOD_LEFT[:9] + "A" + GOOD_LEFT[10:])])
    assert "only 1 edit from" in risk
