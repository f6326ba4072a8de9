from collections import defaultdict
from itertools import product

import numpy as np
import pytest

from fastdna import Sequences, Status
from fastdna.codes import parts
from tests.twins import edit_b as twin
from tests.twins.balls import any_substitution, ball

SYMBOLS_AND_STRANGERS = bytes([0, 1, 2, 3, 4, 255])


def all_words(n):
    return np.array(list(product(range(4), repeat=n)), np.uint8).reshape(4**n, n)


def drifting_words(rng, rows, n):
    """From 1212... in the first row to random symbols in the last, which lean to one side or the other."""
    leaning = np.array([rng.choice(4, n, p=shares) for shares in rng.dirichlet([1] * 4, rows)])
    return np.where(rng.random((rows, n)) < np.linspace(0, 1, rows)[:, None], leaning, 1 + np.arange(n) % 2).astype(
        np.uint8
    )


def keywords(checks):
    return dict(zip("abcd", checks, strict=True))


def corrections(reads, **settings):
    words, status, position = parts.correct_code_b(Sequences.from_strings(reads), **settings)
    return list(zip(map(bytes, words), status.tolist(), position.tolist(), strict=True))


@pytest.mark.parametrize(("rows", "n"), [(0, 5), (2, 1), (30, 70)])
def test_signature(rows, n, rng):
    words = rng.integers(0, 5, (rows, n), np.uint8) * 63
    bits = parts.signature(words)
    assert bits.dtype == np.uint8 and bits.tolist() == list(map(twin.signature, words.tolist()))


@pytest.mark.parametrize("n", [0, 1, 2, 5, 6])
def test_sum_balance_of_every_word(n):
    words = all_words(n)
    for k in range(1, n + 2):
        assert parts.is_sum_balanced(words, k).tolist() == [twin.is_sum_balanced(word, k) for word in words.tolist()]
        expected = [twin.is_restricted(word, k) for word in words.tolist()]
        assert parts.is_restricted_sum_balanced(words, k).tolist() == expected


@pytest.mark.parametrize(("n", "k"), [(16, 8), (31, 15), (33, 16), (40, 17), (64, 33), (65, 65), (100, 47), (300, 260)])
def test_sum_balance_of_long_words(n, k, rng):
    words = drifting_words(rng, 150, n)
    for test, slowly in [
        (parts.is_sum_balanced, twin.is_sum_balanced),
        (parts.is_restricted_sum_balanced, twin.is_restricted),
    ]:
        expected = [slowly(word, k) for word in words.tolist()]
        assert test(words, k).tolist() == expected and set(expected) == {False, True}


@pytest.mark.parametrize(("n", "k"), [(3, 2), (5, 2), (5, 4), (6, 4)])
def test_code_b_in_every_class(n, k):
    words, classes = all_words(n), defaultdict(list)
    for word in words.tolist():
        classes[twin.class_in_code_b(word, k)].append(bytes(word))
    del classes[None]
    reads = [bytes(read) for extra in (-2, -1, 0, 1) for read in all_words(n + extra)]
    batch = Sequences.from_strings(reads)
    for checks, members in classes.items():
        assert list(map(bytes, words[parts.in_code_b(words, k=k, **keywords(checks))])) == members
        expected = {
            read: (word, *edit) for word in members for read, edit in ball(word, range(4), any_substitution).items()
        }
        result = parts.correct_code_b(batch, n=n, k=k, **keywords(checks))
        ok = result.status != Status.FAILED
        found = {
            reads[row]: (bytes(result.words[row]), result.status[row], result.position[row]) for row in ok.nonzero()[0]
        }
        assert found == expected
        assert not result.words[~ok].any() and (result.position[~ok] == -1).all()


@pytest.mark.parametrize(("n", "k"), [(31, 12), (64, 20), (65, 64), (150, 25), (300, 30)])
def test_code_b_corrects_whole_balls_of_long_words(n, k, rng):
    candidates = rng.integers(0, 4, (3000, n), np.uint8)
    for word in map(bytes, candidates[parts.is_sum_balanced(candidates, k)][[0, 1, 2]]):
        reads = ball(word, SYMBOLS_AND_STRANGERS, any_substitution)
        found = corrections(reads, n=n, k=k, **keywords(twin.class_in_code_b(word, k)))
        assert found == [(word, *edit) for edit in reads.values()]


def test_right_checks_without_balance_are_no_codeword():
    word = bytes([0] * 10 + [3] * 10)
    settings = {"k": 8, **keywords(twin.checks(word, 5 * 8))}
    assert parts.in_code_b(np.frombuffer(word, np.uint8)[None], **settings).tolist() == [False]
    assert corrections([word, word[1:]], n=20, **settings) == [(bytes(20), Status.FAILED, -1)] * 2


def test_threads_change_nothing(rng):
    words = rng.integers(0, 4, (20_000, 5), np.uint8)
    settings = {"k": 4, **keywords(twin.class_in_code_b([1, 2, 1, 2, 1], 4))}
    members = parts.in_code_b(words, **settings, threads=3)
    one, three = (parts.correct_code_b(words, n=5, **settings, threads=threads) for threads in (1, 3))
    assert all(map(np.array_equal, one, three))
    assert members[4096:].any() and np.array_equal(members, one.status == Status.CLEAN)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: parts.is_sum_balanced(all_words(3) + 1, 2), "only 0, 1, 2 and 3, but row 3 has byte 4 at 2"),
        (lambda: parts.is_restricted_sum_balanced(all_words(3), 0), "k must be from 1"),
        (lambda: parts.in_code_b(all_words(2), k=1), "width must be from 3"),
        (lambda: parts.in_code_b(all_words(3), k=3), "k must be from 1 to 2"),
        (lambda: parts.in_code_b(all_words(3), k=2, a=13), "a must be from 0 to 12"),
        (lambda: parts.correct_code_b(all_words(3), n=3, k=2, b=10), "b must be from 0 to 9"),
        (lambda: parts.correct_code_b(all_words(3), n=3, k=2, c=2), "c must be from 0 to 1"),
        (lambda: parts.correct_code_b(all_words(3), n=3, k=2, d=7), "d must be from 0 to 6"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()
