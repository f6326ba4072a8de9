"""The screen's kernels against their twins, on oligos with a fault planted at every kind of place."""

import numpy as np
import pytest

from fastdna.kernels.sequences import Sequences
from fastdna.pool.lookalikes import PrimerSearch
from fastdna.pool.screen import LOOKALIKE, SCREEN_RULES, Screen, fault_of_primers, structure_violations
from tests.pools import PRIMERS
from tests.twins.distances import least_distance
from tests.twins.screen import opposite, structure_breaches


def dna(rng, length, chances=None):
    return "".join(rng.choice(list("ACGT"), length, p=chances))


def planted(rng, oligo, piece):
    """A third of the pieces go at either end, where the windows of the kernel are cut short."""
    last = len(oligo) - len(piece)
    at = int(np.clip(rng.integers(-last // 4, last + last // 4 + 1), 0, last))
    return oligo[:at] + piece + oligo[at + len(piece) :]


def edited(rng, sequence, edits):
    for _ in range(edits):
        at, kind = rng.integers(len(sequence)), rng.integers(3)
        sequence = sequence[:at] + dna(rng, int(kind > 0)) + sequence[at + (kind < 2) :]
    return sequence


@pytest.mark.parametrize("length", [56, 63, 64, 97, 150, 301])
def test_structure_agrees_with_the_twin(rng, length):
    oligos = []
    for _ in range(70):
        stem, repeat = dna(rng, rng.integers(9, 11)), dna(rng, rng.integers(11, 13))
        rich = [[0.37, 0.13, 0.13, 0.37], [0.13, 0.37, 0.37, 0.13]][rng.integers(2)]
        for pieces in (
            [stem, opposite(stem)],
            [repeat, repeat],
            [(dna(rng, 2) * 5)[: rng.integers(9, 11)]],
            [dna(rng, 50, rich)],
        ):
            oligo = dna(rng, length)
            for piece in pieces:
                oligo = planted(rng, oligo, piece)
            oligos.append(oligo)
    found = structure_violations(Sequences.from_strings(oligos), length)
    expected = [structure_breaches(oligo) for oligo in oligos]
    assert [{name for name, (bit, _) in SCREEN_RULES.items() if bits & bit} for bits in found] == expected
    assert len(set().union(*expected)) == 4
    assert set() in expected


def test_lookalikes_agree_with_the_twin(rng):
    primers, limits = [dna(rng, length) for length in (20, 32, 16, 13)], [4, 4, 4, 2]
    pieces = [edited(rng, primers[rng.integers(4)], rng.integers(8)) for _ in range(75)]
    rows = [planted(rng, dna(rng, 65), opposite(piece) if rng.integers(2) else piece) for piece in pieces]
    distances = np.array([[[least_distance(s, row) for row in rows] for s in (p, opposite(p))] for p in primers])
    found = PrimerSearch(primers).search(Sequences.from_strings(rows))
    expected = (distances <= np.array(limits)[:, None, None]).any(axis=(0, 1))
    assert found.in_row.tolist() == expected.tolist()
    assert 0 < expected.sum() < len(rows)
    within = [
        [(own.min(axis=0) <= min(d, limit)).sum() for d in range(5)]
        for own, limit in zip(distances, limits, strict=True)
    ]
    assert found.rows_within.tolist() == within


def test_only_the_insert_is_searched_for_primers(rng):
    other = dna(rng, 20)
    inserts = [dna(rng, 60), dna(rng, 40) + opposite(other), PRIMERS[1] + dna(rng, 40)]
    oligos = Sequences.from_strings(insert.join(PRIMERS) for insert in inserts).to_matrix()
    assert Screen(*PRIMERS, (other,), structure=False).violations(oligos).tolist() == [0, LOOKALIKE, LOOKALIKE]
    assert Screen(*PRIMERS, structure=False).violations(oligos, np.array([2, 1])).tolist() == [LOOKALIKE, 0]
    assert Screen("", "").violations(oligos[:0]).tolist() == []


def test_faults_that_no_insert_can_mend():
    assert fault_of_primers(*PRIMERS) is None
    assert "dinucleotide" in fault_of_primers("AT" * 10, "")
    assert "stem" in fault_of_primers(PRIMERS[0], "AGATCGGAAGAGCACACGTC")
    assert "twice" in fault_of_primers(PRIMERS[0], PRIMERS[0])
