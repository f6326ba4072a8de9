"""Reads of many primer pairs: which pairs they have, and which read has which."""

import numpy as np
import pytest

from fastdna.design.primers.design import PrimerDesigner
from fastdna.kernels.sequences import Sequences
from fastdna.pool.constraints import Rules
from fastdna.reads.primers.demultiplex import UNASSIGNED, Demultiplexer
from fastdna.reads.primers.many_pairs import infer_primer_pairs
from tests.twins.demultiplex import assign
from tests.twins.screen import opposite

ADAPTER = "AGATCGGAAGAGCACACGTCTGAACTCCAGTCAC"


@pytest.fixture(scope="module")
def pairs():
    return PrimerDesigner(Rules(150)).pairs(b"reads", 12)


def dna(rng, length):
    return "".join(rng.choice(list("ACGT"), length))


def read_of(rng, oligo, error_rate):
    choices = rng.random(len(oligo))
    pieces = (
        base if draw > error_rate else dna(rng, int(3 * draw / error_rate))
        for base, draw in zip(oligo, choices, strict=True)
    )
    read = "".join(pieces)
    return opposite(read) if rng.random() < 0.5 else read


def test_assignment_agrees_with_the_twin_and_with_the_truth(rng, pairs):
    owners = rng.integers(len(pairs), size=150)
    reads = [read_of(rng, dna(rng, 60).join(pairs[owner]), 0.15) for owner in owners]
    others = [dna(rng, 100) for _ in range(50)] + [
        "",
        "N" * 50,
        pairs[3][0].lower(),
        pairs[4][1][:9] + "N" + pairs[4][1][10:],
    ]
    assigned = Demultiplexer(pairs).assign(Sequences.from_strings(reads + others))
    assert assigned.tolist() == [assign(read.upper(), pairs) for read in reads + others]
    assert np.mean(assigned[:150] == owners) > 0.85
    assert assigned[150:].tolist() == [UNASSIGNED] * 52 + [3, 4]


@pytest.mark.parametrize("flank", ["", ADAPTER])
def test_pairs_are_inferred_exactly(rng, pairs, flank):
    oligos = [dna(rng, 80).join(pair) for pair in pairs for _ in range(30)]
    reads = [opposite(flank) + read_of(rng, oligo, 0.02) + flank for oligo in oligos * 3]
    found = infer_primer_pairs(Sequences.from_strings(reads), 20, 80)
    assert {frozenset((one.left, opposite(one.right))) for one in found} == {
        frozenset((a, opposite(b))) for a, b in pairs
    }


def test_reads_without_primers_give_no_pair(rng):
    for reads in [], ["ACGT"], [dna(rng, 120) for _ in range(20)] * 10:
        assert infer_primer_pairs(Sequences.from_strings(reads), 20) == []
