import itertools
import math

import numpy as np
import pytest

from fastdna import Status, get_code
from fastdna.codes.tenengolts_layout import best_layout
from tests.codes.symbol_balls import assert_corrects_balls, ball, sample_bits
from tests.twins import tenengolts as twin


def test_alphabets_encode_into_the_chosen_class(rng):
    for q in [*range(2, 20), *range(20, 250, 23), 127, 128, 129, 255, 256]:
        n = int(rng.integers(6, 70))
        a, b = int(rng.integers(n)), int(rng.integers(q))
        code = get_code("tenengolts", n, q=q, a=a, b=b)
        messages = np.packbits(sample_bits(code, rng, 30), axis=1)
        words = code.encode(messages)
        assert words.max() < q and {twin.class_of(word, q) for word in words.tolist()} == {(a, b)}
        assert np.array_equal(code.decode(np.delete(words, rng.integers(n), axis=1)).messages, messages)


@pytest.mark.parametrize("q", [2, 3, 4, 5])
def test_every_class_of_short_codes(q, rng):
    for n in range(6, 20):
        for a, b in itertools.product(range(n), range(q)):
            code = get_code("tenengolts", n, q=q, a=a, b=b)
            words = code.encode(np.packbits(sample_bits(code, rng, 16), axis=1))
            assert {twin.class_of(word, q) for word in words.tolist()} == {(a, b)}


@pytest.mark.parametrize("q", [2, 3, 4, 7, 8, 200, 256])
@pytest.mark.parametrize("n", [6, 9, 33, 65, 150])
def test_twin_and_whole_balls(n, q, rng):
    code = get_code("tenengolts", n, q=q, a=n // 3, b=q - 1)
    bits = sample_bits(code, rng, 256 if n * q < 50 else 4)
    assert code.encode(np.packbits(bits, axis=1)).tolist() == [twin.encode(row, n, **code.parameters) for row in bits]
    assert_corrects_balls(code, bits, {*range(min(q, 8)), q - 1, min(q, 255), 255}, substitutions=False)


@pytest.mark.parametrize(("n", "q"), [(10, 2), (7, 3), (6, 4)])
def test_exactly_the_balls_of_codewords_succeed(n, q, rng):
    code = get_code("tenengolts", n, q=q, a=1)
    words = code.encode(np.packbits(sample_bits(code, rng, 4096), axis=1))
    inside = {read for word in words for read in ball(word.tobytes(), range(q), substitutions=False)}
    for length in range(n - 2, n + 3):
        reads = np.array(list(itertools.product(range(q), repeat=length)), np.uint8)
        result = code.decode(reads)
        assert result.ok.tolist() == [read.tobytes() in inside for read in reads]
        assert not result.messages[~result.ok].any() and (result.position[~result.ok] == -1).all()


def test_a_byte_outside_the_alphabet_is_never_a_clean_symbol():
    code = get_code("tenengolts", 40)
    words = code.encode(np.zeros((1, code.message_bytes), np.uint8))
    words[0, np.flatnonzero(words[0] == 0)[0]] = 4
    assert code.decode(words).status.tolist() == [Status.FAILED]


@pytest.mark.parametrize("q", [2, 3, 4, 5, 6, 8, 16, 100, 255, 256])
def test_spends_no_more_than_abroshan(q):
    for n in [*range(6, 140), 255, 256, 257, 1024, 1025, 16384]:
        log_q = math.log2(q)
        spent = n * log_q - best_layout(n, q).intake.sum()
        assert spent <= (log_q + 1) * math.ceil(math.log2(n)) + 2 * (log_q - 1), n


@pytest.mark.parametrize("q", [2, 4, 256])
def test_message_bits_stand_unchanged_at_fixed_places(q, rng):
    code = get_code("tenengolts", 50, q=q, a=7)
    bits = sample_bits(code, rng, 200)
    columns = np.unpackbits(code.encode(np.packbits(bits, axis=1)), axis=1).T
    remaining = (column.tobytes() for column in columns)
    assert all(column.tobytes() in remaining for column in bits.T)


@pytest.mark.parametrize(
    ("arguments", "rule"),
    [({"q": 1}, "2 to 256"), ({"q": 257}, "2 to 256"), ({"a": 20}, "0 to 19"), ({"b": 4}, "0 to 3"), ({"n": 3}, "4")],
)
def test_bad_parameters(arguments, rule):
    with pytest.raises(ValueError, match=rule):
        get_code("tenengolts", **{"n": 20, **arguments})
