"""What every code promises, tested against slow twins and error balls made by brute force."""

import json
import pickle
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastdna
from fastdna import Sequences, Status, get_code
from fastdna.codes.registry import CODES, code_class
from fastdna.kernels.lanes import LANES
from tests.codes.families import FAMILIES
from tests.twins.balls import ball, explain

VECTORS = json.loads(Path(__file__).with_name("vectors.json").read_text())
WHOLE_BALLS = 1024  # messages; past this, every message still goes through a random edit of each kind


def cases(choose):
    return pytest.mark.parametrize(
        ("family", "code"),
        [
            pytest.param(
                family, get_code(family.name, **keywords), id="-".join(map(str, [family.name, *keywords.values()]))
            )
            for family in FAMILIES
            for keywords in choose(family)
        ],
    )


small_codes = cases(lambda family: family.small)
large_codes = cases(lambda family: family.large)
all_codes = cases(lambda family: family.small + family.large)
one_of_each = cases(lambda family: family.large[:1])


def reach(code):
    return code.b if code.name == "burst" else 1


def alphabet(code):
    return b"ACGT" if code.dna else bytes(range(code.q))


def with_a_stranger(code):
    """The symbols (a spread of them, if they are many) and a byte that is none."""
    symbols = alphabet(code)
    stranger = b"N" if code.dna else bytes([code.q]) if code.q < 256 else b""
    return symbols[:: 1 + code.q // 9 * 2] + stranger


def every_message(code):
    numbers = np.arange(2**code.message_bits)[:, None]
    return np.packbits(numbers >> np.arange(code.message_bits) & 1, axis=1)


def random_messages(code, rng, rows):
    return np.packbits(rng.integers(0, 2, (rows, code.message_bits), np.uint8), axis=1)


def extreme_messages(code, rng):
    """Zeros, ones, alternating bits, long runs, and random bits."""
    place = np.arange(code.message_bits)
    runs = [np.cumsum(rng.random(code.message_bits) < rate) % 2 for rate in (0.07, 0.5)]
    return np.packbits(np.array([place < 0, place >= 0, place % 2, *runs], np.uint8), axis=1)


def words(code, messages):
    return [word.tobytes() for word in code.encode(messages)]


def twin_words(family, code, messages):
    rows = np.unpackbits(messages, axis=1, count=code.message_bits).tolist()
    return [bytes(family.encode(bits, code.n, **code.parameters)) for bits in rows]


def outcomes(result):
    return list(zip(result.status.tolist(), result.position.tolist(), strict=True))


def damaged(code, word, rng, kind):
    symbols, size = with_a_stranger(code), reach(code)
    burst = bytes(symbols[i] for i in rng.integers(len(symbols), size=size))
    i = int(rng.integers(max(len(word) - size + 1, 1)))
    return [word, word[:i] + burst[:1] + word[i + 1 :], word[:i] + word[i + size :], word[:i] + burst + word[i:]][kind]


def assert_corrects_whole_balls(family, code, messages):
    balls = [ball(word, with_a_stranger(code), family.substitutes, reach(code)) for word in words(code, messages)]
    result = code.decode(Sequences.from_strings(read for reads in balls for read in reads))
    assert outcomes(result) == [edit for reads in balls for edit in reads.values()]
    assert np.array_equal(result.messages, messages.repeat([len(reads) for reads in balls], axis=0))


def assert_strict(family, code, reads):
    """Each success lies in the ball of the codeword returned, at the place reported. Each failure is blank."""
    result = code.decode(Sequences.from_strings(reads))
    passed, failed = result[result.ok], result[~result.ok]
    pairs = zip(words(code, passed.messages), np.flatnonzero(result.ok), strict=True)
    assert outcomes(passed) == [explain(word, reads[row], family.substitutes, reach(code)) for word, row in pairs]
    assert not failed.messages.any() and (failed.position == -1).all()
    return result


@pytest.mark.parametrize("vector", VECTORS, ids=lambda vector: f"{vector['code']}-{vector['n']}-{vector['a']}")
def test_worked_examples_and_independent_vectors(vector):
    code = get_code(vector["code"], vector["n"], a=vector["a"])
    message = np.packbits([[int(bit) for bit in vector["message"]]], axis=1)
    word = vector["codeword"].encode() if code.dna else bytes(map(int, vector["codeword"]))
    assert code.message_bits == len(vector["message"])
    assert words(code, message) == [word]
    assert np.array_equal(code.decode(Sequences.from_strings([word])).messages, message)


@all_codes
def test_redundancy_and_twin(family, code, rng):
    assert code.redundancy_bits == pytest.approx(family.redundancy(code.n, **code.parameters))
    messages = np.vstack([extreme_messages(code, rng), random_messages(code, rng, 12)])
    assert words(code, messages) == twin_words(family, code, messages)


@small_codes
def test_every_message(family, code, rng):
    messages = every_message(code)
    assert_corrects_whole_balls(family, code, rng.permutation(messages)[:WHOLE_BALLS])
    strands = code.encode(messages)
    assert np.array_equal(code.decode(strands).messages, messages)
    places = rng.integers(code.n, size=(len(strands), 1))
    shorter = np.take_along_axis(strands, np.arange(code.n - 1) + (np.arange(code.n - 1) >= places), axis=1)
    longer = np.take_along_axis(strands, np.arange(code.n + 1) - (np.arange(code.n + 1) > places), axis=1)
    assert np.array_equal(code.decode(shorter).messages, messages)
    assert np.array_equal(code.decode(longer).messages, messages)


@cases(lambda family: [case for case in family.small if get_code(family.name, **case).q ** (case["n"] + 1) <= 2**16])
def test_of_all_reads_exactly_the_balls_succeed(family, code):
    reads = [bytes(read) for extra in (-2, -1, 0, 1) for read in product(alphabet(code), repeat=code.n + extra)]
    expected = {}
    for word in words(code, every_message(code)):
        expected |= ball(word, alphabet(code), family.substitutes)
    result = code.decode(Sequences.from_strings(reads))
    assert outcomes(result) == [expected.get(read, (Status.FAILED, -1)) for read in reads]


@large_codes
def test_whole_balls_of_sampled_and_extreme_messages(family, code, rng):
    assert_corrects_whole_balls(family, code, extreme_messages(code, rng))


@cases(lambda family: family.small[-1:] + family.large[:2] + family.large[-1:])
def test_no_success_outside_the_ball(family, code, rng):
    messages = np.vstack([random_messages(code, rng, 500), extreme_messages(code, rng).repeat(100, axis=0)])
    reads = []
    for word in words(code, messages):
        first, second = rng.integers(1, 4, 2)
        reads += [damaged(code, damaged(code, word, rng, first), rng, second), damaged(code, word, rng, 1)]
    symbols = np.frombuffer(alphabet(code), np.uint8)
    for extra in range(-reach(code) - 1, reach(code) + 2):
        reads += [row.tobytes() for row in rng.choice(symbols, (400, code.n + extra))]
    assert not assert_strict(family, code, [*reads, b"", reads[0] * 40]).ok.all()


@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.name)
@given(data=st.data())
def test_any_message_survives_any_indel(family, data):
    code = get_code(family.name, **data.draw(st.sampled_from(family.small + family.large)))
    content = data.draw(st.binary(min_size=code.message_bytes, max_size=code.message_bytes))
    message = np.packbits(np.unpackbits(np.frombuffer(content, np.uint8), count=code.message_bits))[None]
    (word,), size = words(code, message), reach(code)
    i = data.draw(st.integers(0, code.n - size))
    burst = bytes(data.draw(st.lists(st.sampled_from(alphabet(code)), min_size=size, max_size=size)))
    result = assert_strict(family, code, [word[:i] + word[i + size :], word[:i] + burst + word[i:]])
    assert result.ok.all() and (result.messages == message).all()


@one_of_each
def test_only_symbols_are_clean(family, code, rng):
    message = random_messages(code, rng, 1)
    (word,) = words(code, message)
    for i in {0, code.n - 1, *(word.index(symbol) for symbol in word)}:
        reads = [word[:i] + bytes([byte]) + word[i + 1 :] for byte in range(256)]
        result = code.decode(Sequences.from_strings(reads))
        for byte in (byte for byte in range(256) if byte not in alphabet(code) + alphabet(code).lower()):
            expected = (Status.SUBSTITUTION, i) if family.substitutes(word[i], byte) else (Status.FAILED, -1)
            assert (result.status[byte], result.position[byte]) == expected
        assert (result.messages[result.ok] == message).all()


@cases(lambda family: family.large[:1] * code_class(family.name).dna)
def test_lower_case(family, code, rng):
    reads = [damaged(code, word, rng, i % 4) for i, word in enumerate(words(code, random_messages(code, rng, 60)))]
    upper, lower = (code.decode(Sequences.from_strings(texts)) for texts in (reads, map(bytes.lower, reads)))
    assert outcomes(upper) == outcomes(lower) and np.array_equal(upper.messages, lower.messages)


@cases(lambda family: family.small[:1] + family.large[:1])
def test_batch_sizes(family, code, rng):
    messages = random_messages(code, rng, 129)
    expected = words(code, messages)
    for rows in (0, 1, 2, LANES - 1, LANES, LANES + 1, LANES + 3, 2 * LANES, 2 * LANES + 1, 127, 128):
        strands = code.encode(messages[:rows])
        assert strands.shape == (rows, code.n) and [row.tobytes() for row in strands] == expected[:rows]
        for reads, status in ((strands, Status.CLEAN), (strands[:, 1:], Status.DELETION)):
            if status == Status.CLEAN or reach(code) == 1:
                result = code.decode(reads)
                assert np.array_equal(result.messages, messages[:rows]) and result.status.tolist() == [status] * rows


@one_of_each
def test_layouts_of_arrays(family, code, rng):
    messages = random_messages(code, rng, 40)
    strands = code.encode(messages)
    for lay_out in (
        np.asfortranarray,
        lambda array: array.repeat(2, axis=0).repeat(3, axis=1)[::2, ::3],
        lambda array: array[::-1].copy()[::-1],
        lambda array: np.frombuffer(array.tobytes(), np.uint8).reshape(array.shape),
    ):
        assert np.array_equal(code.encode(lay_out(messages)), strands)
        assert np.array_equal(code.decode(lay_out(strands)).messages, messages)
    padded = np.hstack([strands, rng.integers(0, 256, (40, 9), np.uint8)])
    result = code.decode(padded, np.full(40, code.n - reach(code), np.uint16))
    assert np.array_equal(result.messages, messages) and (result.status == Status.DELETION).all()


@one_of_each
def test_threads_change_nothing(family, code, rng):
    messages = random_messages(code, rng, 40_001)
    strands = code.encode(messages, threads=1)
    assert np.array_equal(code.encode(messages, threads=3), strands)
    lengths = code.n - rng.integers(0, 4, len(strands))
    one, three = (code.decode(strands, lengths, threads=threads) for threads in (1, 3))
    assert outcomes(one) == outcomes(three) and np.array_equal(one.messages, three.messages)
    assert np.array_equal(one.messages[lengths == code.n], messages[lengths == code.n])


@one_of_each
def test_bad_arguments(family, code):
    messages = np.zeros((40, code.message_bytes), np.uint8)
    with pytest.raises(TypeError, match="uint8, not an array of int64"):
        code.encode(messages.astype(np.int64))
    with pytest.raises(ValueError, match=rf"shape \(rows, {code.message_bytes}\)"):
        code.encode(messages[:, 1:])
    with pytest.raises(ValueError, match="row 0 has 151"):
        code.decode(np.zeros((1, 150), np.uint8), [151])
    with pytest.raises(ValueError, match="nearest"):
        get_code(family.name, 1)
    with pytest.raises(TypeError, match="n must be an integer"):
        get_code(family.name, 150.0)
    for row, bit in product((3, 39), range(-code.message_bits % 8)):
        spoiled = messages.copy()
        spoiled[row, -1] = 1 << bit
        with pytest.raises(ValueError, match=f"padding.*row {row} has"):
            code.encode(spoiled)


@one_of_each
def test_a_code_can_be_made_again(family, code, rng):
    messages = random_messages(code, rng, 3)
    exported = getattr(fastdna, type(code).__name__)
    assert exported is getattr(fastdna.codes, type(code).__name__)
    for again in (exported(code.n, **code.parameters), pickle.loads(pickle.dumps(code))):
        assert words(again, messages) == words(code, messages)


def test_the_table_covers_every_code():
    assert {family.name for family in FAMILIES} == set(CODES)
