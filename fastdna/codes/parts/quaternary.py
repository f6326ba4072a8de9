"""The signature, the sum-balance tests and the order-optimal code C^B, on matrices of symbols.

    C^B(n; k, a, b, c, d) = the k-sum-balanced words over 0..3 with R1, R2, R3, R4 = a, b, c, d, where P = 5k

The checks R1 to R4 are those of `edit_b_checks`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from fastdna.codes.edit_b_checks import MIN_LENGTH, Checks, checks_of, repair
from fastdna.codes.parts.binary import Corrected
from fastdna.codes.parts.maps import refuse_outside
from fastdna.codes.sum_balancer import first_bad_window
from fastdna.codes.symbols import FAILED, copy_symbols, edit_between, scratch_words
from fastdna.columns.intake import as_sequences, checked_matrix
from fastdna.kernels.jit import Array, Bytes, kernel, step
from fastdna.kernels.planes import MAX_CODE_LENGTH
from fastdna.kernels.sequences import Sequences
from fastdna.kernels.threads import run_slices
from fastdna.validation import checked_integer

_PERIOD_PER_K = 5


def signature(words: Bytes) -> Bytes:
    """The n - 1 bits that tell whether each symbol is at least the one before. The symbols may be any numbers."""
    words = checked_matrix("words", words)
    return (words[:, 1:] >= words[:, :-1]).view(np.uint8)


def is_sum_balanced(words: Bytes, k: int, *, threads: int | None = None) -> Array:
    """Which words over 0..3 have m < sum < 2m in every window of m >= k symbols."""
    return _test(_test_balance, _checked_words(words), threads, checked_integer("k", k, 1, MAX_CODE_LENGTH), False)


def is_restricted_sum_balanced(words: Bytes, k: int, *, threads: int | None = None) -> Array:
    """Which words over 0..3 have 5k/4 < sum < 7k/4 in every window of exactly k symbols."""
    return _test(_test_balance, _checked_words(words), threads, checked_integer("k", k, 1, MAX_CODE_LENGTH), True)


def in_code_b(
    words: Bytes, *, k: int, a: int = 0, b: int = 0, c: int = 0, d: int = 0, threads: int | None = None
) -> Array:
    """Which words over 0..3 are in C^B(n; k, a, b, c, d), where n is their width."""
    words = _checked_words(words)
    n = checked_integer("the width", words.shape[1], MIN_LENGTH, MAX_CODE_LENGTH)
    return _test(_test_membership, words, threads, *_checked_class(n, k, a, b, c, d))


def correct_code_b(
    reads: Bytes | Sequences,
    lengths: Array | None = None,
    *,
    n: int,
    k: int,
    a: int = 0,
    b: int = 0,
    c: int = 0,
    d: int = 0,
    threads: int | None = None,
) -> Corrected:
    """Correct one edit in C^B(n; k, a, b, c, d). A byte above 3 counts as an error at its place."""
    batch, n = as_sequences(reads, "reads", lengths), checked_integer("n", n, MIN_LENGTH, MAX_CODE_LENGTH)
    k, checks = _checked_class(n, k, a, b, c, d)
    result = Corrected(
        np.zeros((len(batch), n), np.uint8), np.empty(len(batch), np.uint8), np.empty(len(batch), np.int32)
    )

    def correct_slice(rows: slice) -> None:
        part, (words, status, position) = batch[rows], (field[rows] for field in result)
        _correct(part.data, part.starts, part.lengths, k, checks, scratch_words(3, n), words, status, position)

    run_slices(correct_slice, len(batch), threads)
    return result


def _checked_words(words: Any) -> Bytes:
    words = checked_matrix("words", words)
    refuse_outside("words", "0, 1, 2 and 3", words, words, 4)
    return words


def _checked_class(n: int, k: int, *checks: int) -> tuple[int, Checks]:
    k = checked_integer("k", k, 1, n - 1)
    moduli = 4 * n + 1, _PERIOD_PER_K * k, 2, 7
    a, b, c, d = (checked_integer("abcd"[i], checks[i], 0, modulus - 1) for i, modulus in enumerate(moduli))
    return k, (a, b, c, d)


def _test(tester: Callable[..., None], words: Bytes, threads: int | None, *settings: Any) -> Array:
    passed, n = np.empty(len(words), bool), words.shape[1]
    run_slices(lambda rows: tester(words[rows], scratch_words(1, n)[0], passed[rows], *settings), len(words), threads)
    return passed


@step
def _is_balanced(word: Bytes, n: int, k: int) -> bool:
    """With S_i the sum of the first i symbols: S_i - i must rise, and S_i - 2i fall, over any k steps or more."""
    ahead = behind = highest = lowest = 0
    for end in range(1, n + 1):
        ahead += word[end - 1]
        if end >= k:
            start = end - k
            highest, lowest = max(highest, behind - start), min(lowest, behind - 2 * start)
            if ahead - end <= highest or ahead - 2 * end >= lowest:
                return False
            behind += word[start]
    return True


@step
def _is_member(word: Bytes, n: int, k: int, checks: Checks) -> bool:
    return checks_of(word, n, _PERIOD_PER_K * k) == checks and _is_balanced(word, n, k)


@kernel
def _test_balance(words: Bytes, word: Bytes, passed: Array, k: int, restricted: bool) -> None:
    n = words.shape[1]
    for row in range(len(words)):
        copy_symbols(words, row * n, word, 0, n)
        passed[row] = first_bad_window(word, n, k) < 0 if restricted else _is_balanced(word, n, k)


@kernel
def _test_membership(words: Bytes, word: Bytes, passed: Array, k: int, checks: Checks) -> None:
    n = words.shape[1]
    for row in range(len(words)):
        copy_symbols(words, row * n, word, 0, n)
        passed[row] = _is_member(word, n, k, checks)


@kernel
def _correct(
    data: Bytes,
    starts: Array,
    lengths: Array,
    k: int,
    checks: Checks,
    scratch: Bytes,
    words: Bytes,
    status: Bytes,
    position: Array,
) -> None:
    received, read, word, n = scratch[0], scratch[1], scratch[2], words.shape[1]
    for row in range(len(starts)):
        length = lengths[row]
        status[row], position[row] = FAILED, -1
        if abs(length - n) <= 1:
            copy_symbols(data, starts[row], received, 0, length)
            for i in range(length):
                read[i] = received[i] & 3
            repair(read, length, n, _PERIOD_PER_K * k, checks, word)
            if _is_member(word, n, k, checks):
                status[row], position[row] = edit_between(word, n, received, length)
        if status[row] != FAILED:
            for i in range(n):
                words[row, i] = word[i]
