import itertools

import numpy as np
import pytest

from fastdna import Sequences, Status, get_code
from fastdna.codes.sum_balancer import balance, least_window, unbalance
from tests.codes.symbol_balls import assert_corrects_balls, ball, sample_bits
from tests.twins import edit_b as twin

MODES = ["plain", "balanced", "printed"]


def code_near(n, mode):
    try:
        return get_code("edit-b", n, mode=mode)
    except ValueError:
        return code_near(n + 1, mode)


def texts(strands):
    return [strand.tobytes().decode() for strand in strands]


@pytest.mark.parametrize(
    ("payload", "window", "redundancies"),
    [(150, 143, (28, 32, 36)), (300, 223, (32, 34, 38)), (4096, 367, (38, 40, 44)), (65536, 478, (46, 44, 48))],
)
def test_redundancy(payload, window, redundancies):
    assert least_window(payload) == window
    for mode, bits in zip(MODES, redundancies, strict=True):
        assert get_code("edit-b", payload + bits // 2 - (mode != "plain"), mode=mode).redundancy_bits == bits


def test_a_missing_length_names_the_nearest():
    with pytest.raises(ValueError, match=r"not 76.*nearest are 75 and 77"):
        get_code("edit-b", 76)
    with pytest.raises(ValueError, match="the nearest is 11"):
        get_code("edit-b", 10)
    with pytest.raises(ValueError, match="plain, balanced, printed, not 'fast'"):
        get_code("edit-b", 150, mode="fast")


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("n", [11, 14, 16, 44, 75, 77, 78, 100, 142, 143, 150, 300])
def test_twin_and_whole_balls(n, mode, rng):
    code = code_near(n, mode)
    bits = sample_bits(code, rng, 256 if n < 20 else 4)
    assert texts(code.encode(np.packbits(bits, axis=1))) == [twin.encode(row, mode) for row in bits.tolist()]
    assert_corrects_balls(code, bits, b"ACGTN\0\xe1\xc1", substitutions=True)


@pytest.mark.parametrize(("n", "mode"), [(4096, "balanced"), (16384, "balanced"), (800, "printed"), (16384, "plain")])
def test_long_codewords_of_extreme_messages(n, mode, rng):
    code = get_code("edit-b", n, mode=mode)
    bits = sample_bits(code, rng, 4)
    messages = np.packbits(bits, axis=1)
    strands = code.encode(messages)
    assert texts(strands[:2]) == [twin.encode(row, mode) for row in bits[:2].tolist()]
    place = int(rng.integers(n))
    changed = strands.copy()
    changed[:, place] = ord("N")
    for reads in (strands, changed, np.delete(strands, place, axis=1), np.insert(strands, place, ord("T"), axis=1)):
        result = code.decode(reads)
        assert result.ok.all() and np.array_equal(result.messages, messages)


@pytest.mark.parametrize("mode", MODES)
def test_no_success_outside_the_ball(mode, rng):
    code = code_near(14, mode)
    words = code.encode(np.packbits(sample_bits(code, rng, 4096), axis=1))
    inside = {read for word in words for read in ball(word.tobytes(), b"ACGT", substitutions=True)}
    near = [read for word in words[:4] for read in ball(word.tobytes(), b"ACGT", substitutions=True)]
    reads = sorted({second for read in near for second in ball(read, b"ACGT", substitutions=True)})
    result = code.decode(Sequences.from_strings(reads))
    assert result.ok.tolist() == [read in inside for read in reads]
    assert not result.messages[~result.ok].any() and (result.position[~result.ok] == -1).all()


@pytest.mark.parametrize("mode", MODES[1:])
def test_right_checks_on_a_payload_that_the_balancer_never_writes(mode, rng):
    code = get_code("edit-b", 150, mode=mode)
    length = code.message_bits // 2 + 1
    period = 4 * least_window(length) if mode == "balanced" else 20 * int(np.ceil(72 * np.log2(length)))
    payloads = [[0] * length, *rng.integers(0, 4, (200, length)).tolist()]
    words = [twin.with_checks(payload, period) for payload in payloads]
    result = code.decode(Sequences.from_strings(words))
    assert 20 < result.ok.sum() < 150 and result.ok[0] == (mode == "printed")
    assert texts(code.encode(result.messages[result.ok])) == list(itertools.compress(words, result.ok))
    assert not result.messages[~result.ok].any()


def test_lower_case_is_clean(rng):
    code = get_code("edit-b", 150)
    messages = rng.integers(0, 256, (50, code.message_bytes), np.uint8)
    result = code.decode(code.encode(messages) | 0x20)
    assert (result.status == Status.CLEAN).all() and np.array_equal(result.messages, messages)


@pytest.mark.parametrize("n", [70, 71, 72, 80, 150, 400])
def test_balancer_on_skewed_messages(n, rng):
    k = least_window(n)
    assert k == twin.least_window(n)
    endings = set()
    for shares in rng.dirichlet([0.7] * 4, 40):
        message = rng.choice(4, n - 1, p=shares).tolist()
        word = balance(bytes(message), k)
        assert list(word) == twin.balance(message, k) and twin.is_restricted(word, k)
        assert unbalance(word, k) == bytes(message)
        endings.add(word[-1])
    assert (endings > {0}) == (k <= n)


def test_balancer_when_the_whole_word_is_one_bad_window():
    k = next(n for n in itertools.count(3) if least_window(n) == n)
    word = balance(bytes(k - 1), k)
    assert word[-1] == 2 and list(word) == twin.balance([0] * (k - 1), k)
    assert unbalance(word, k) == bytes(k - 1)
