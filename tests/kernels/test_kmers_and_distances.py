import numpy as np
import pytest

from fastdna import Sequences
from fastdna.kernels.alphabet import BASE_NUMBERS
from fastdna.kernels.kmers import bases_of, kmer_of, kmers_along
from fastdna.kernels.myers import least_distances
from tests.twins.distances import least_distance


def texts(rng, count, length, letters="ACGT"):
    return ["".join(rng.choice(list(letters), length)) for _ in range(count)]


@pytest.mark.parametrize("k", [1, 2, 5, 10, 15, 16, 20, 31])
def test_kmers_are_those_of_the_text(rng, k):
    rows = texts(rng, 4, 90, "ACGT" * 12 + "N")
    words = [[row[start : start + k] for start in range(91 - k)] for row in rows]
    found = kmers_along(BASE_NUMBERS[Sequences.from_strings(rows).to_matrix()], k)
    assert found.tolist() == [[4**k if "N" in word else kmer_of(word) for word in row] for row in words]
    assert bases_of(kmer_of(word := texts(rng, 1, k)[0]), k) == word


@pytest.mark.parametrize("length", [1, 20, 63])
def test_least_distances_are_those_of_the_table(rng, length):
    [pattern] = texts(rng, 1, length)
    rows = [text[:30] + pattern[: rng.integers(length + 1)] + text[30:] for text in texts(rng, 20, 50)]
    assert least_distances(Sequences.from_strings(rows), pattern).tolist() == [
        least_distance(pattern, row) for row in rows
    ]
    assert np.array_equal(least_distances(Sequences.from_strings(["ACGT", ""]), "ANGY"), [0, 4])
