from itertools import groupby, product

import numpy as np
import pytest

from fastdna import Sequences, Status
from fastdna.codes import parts
from tests.twins import planes as twin
from tests.twins.balls import ball, no_substitution


def matrix(*texts):
    return np.array([list(text.encode()) for text in texts], np.uint8)


def bits_of(*texts):
    return matrix(*texts) - ord("0")


def all_words(n):
    return (np.arange(2**n)[:, None] >> np.arange(n)[::-1] & 1).astype(np.uint8)


def with_long_runs(rng, rows, n):
    return (np.cumsum(rng.random((rows, n)) < np.linspace(0, 0.5, rows)[:, None] ** 2 * 2, axis=1) % 2).astype(np.uint8)


def test_worked_examples():
    assert np.array_equal(parts.psi(matrix("ACAGTG", "acagtg")), bits_of("001000110111")[[0, 0]])
    assert np.array_equal(np.vstack(parts.split_planes(matrix("ACAGTG"))), bits_of("010101", "000111"))
    assert np.array_equal(parts.phi(bits_of("010110")), bits_of("111010"))
    assert parts.run_syndrome(bits_of("0010110")).tolist() == [13]
    assert parts.syndrome(bits_of("0111101011")).tolist() == [40]


@pytest.mark.parametrize(("rows", "n"), [(0, 4), (3, 0), (1, 2), (20, 3000)])
def test_maps_and_syndromes(rows, n, rng):
    bits, symbols = rng.integers(0, 2, (rows, n), np.uint8), rng.integers(0, 256, (rows, n), np.uint8)
    strands = parts.psi_inverse(bits)
    assert strands.tolist() == [twin.strand(row[0::2], row[1::2]) for row in bits.tolist()]
    assert np.array_equal(parts.psi(strands), bits)
    assert np.array_equal(parts.join_planes(*parts.split_planes(strands)), strands)
    assert np.array_equal(parts.phi_inverse(parts.phi(bits)), bits)
    assert parts.syndrome(symbols).tolist() == list(map(twin.syndrome, symbols.tolist()))
    assert parts.run_syndrome(bits).tolist() == list(map(twin.run_syndrome, bits.tolist()))


@pytest.mark.parametrize("n", [1, 2, 8, 9, 16, 17, 31, 32, 33, 64, 65, 141, 1000])
def test_the_run_length_limiter(n, rng):
    bits = with_long_runs(rng, 200, n - 1)
    bits = np.vstack([bits, 1 - bits])
    words = parts.limit_runs(bits)
    assert words.tolist() == list(map(twin.limit_runs, bits.tolist()))
    assert max(len(list(run)) for word in words.tolist() for _, run in groupby(word)) <= twin.log(n) + 3
    restored, ok = parts.restore_runs(words)
    assert ok.all() and np.array_equal(restored, bits)


@pytest.mark.parametrize("n", [1, 3, 8, 13, 16, 18])
def test_only_the_limiters_words_are_restored(n):
    words = all_words(n)
    bits, ok = parts.restore_runs(words)
    assert ok.sum() == 2 ** (n - 1) and not bits[~ok].any()
    assert np.array_equal(parts.limit_runs(bits[ok]), words[ok])


@pytest.mark.parametrize("n", [2, 12, 30, 32, 34, 64, 150, 1000])
def test_knuth_balancing(n, rng):
    bits = all_words(n) if n < 16 else np.vstack([with_long_runs(rng, 60, n), 1 - with_long_runs(rng, 60, n)])
    words, indices = parts.knuth_balance(bits)
    assert list(zip(words.tolist(), indices.tolist(), strict=True)) == list(map(twin.knuth, bits.tolist()))
    assert np.array_equal(parts.knuth_restore(words, indices), bits)


@pytest.mark.parametrize("n", range(2, 11))
def test_two_bit_bursts_of_every_word_in_every_class(n):
    reads = [bytes(read) for extra in range(-2, 4) for read in product((0, 1), repeat=n + extra)]
    batch = Sequences.from_strings(reads)
    expected = [{} for _ in range(2 * n)]
    for word in map(bytes, product((0, 1), repeat=n)):
        for read, edit in ball(word, b"\0\1", no_substitution, reach=2).items():
            expected[twin.run_syndrome([0, *word]) % (2 * n)][read] = (word, *edit)
    for a, known in enumerate(expected):
        words, status, position = parts.correct_two_bit_burst(batch, n=n, a=a)
        found = list(zip(map(bytes, words), status.tolist(), position.tolist(), strict=True))
        assert found == [known.get(read, (bytes(n), Status.FAILED, -1)) for read in reads]


@pytest.mark.parametrize("n", [29, 30, 31, 32, 33, 62, 301])
def test_two_bit_bursts_of_long_words(n, rng):
    for word in [bytes(n), bytes([1] * n), bytes(i % 2 for i in range(n)), *map(bytes, with_long_runs(rng, 5, n))]:
        reads = ball(word, b"\0\1", no_substitution, reach=2)
        a = twin.run_syndrome([0, *word]) % (2 * n)
        words, status, position = parts.correct_two_bit_burst(Sequences.from_strings(reads), n=n, a=a)
        assert set(map(bytes, words)) == {word}
        assert list(zip(status.tolist(), position.tolist(), strict=True)) == list(reads.values())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: parts.psi(matrix("ACGT", "ACNT")), "only A, C, G and T, but row 1 has byte 78 at 2"),
        (lambda: parts.phi(bits_of("012")), "only 0 and 1, but row 0 has byte 2 at 2"),
        (lambda: parts.psi_inverse(bits_of("011")), "even width"),
        (lambda: parts.knuth_balance(bits_of("011")), "even width"),
        (lambda: parts.knuth_restore(bits_of("01"), [3]), "from 0 to 2, but row 0 has 3"),
        (lambda: parts.join_planes(bits_of("01"), bits_of("0")), "same shape"),
        (lambda: parts.restore_runs(np.zeros((1, 0), np.uint8)), "width must be from 1"),
        (lambda: parts.correct_two_bit_burst(bits_of("01"), n=4, a=8), "a must be from 0 to 7"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()
