"""The bit-plane encoders, slowly, on lists of bits. Positions count from 1, as in the paper."""

from itertools import groupby
from math import ceil, log2


def log(value):
    return ceil(log2(value))


def syndrome(word):
    return sum(i * symbol for i, symbol in enumerate(word, 1))


def run_syndrome(word):
    return sum(i * len(list(run)) for i, (_, run) in enumerate(groupby(word)))


def binary(value, width):
    return [value >> i & 1 for i in reversed(range(width))]


def strand(upper, lower):
    return [b"ATCG"[2 * u + v] for u, v in zip(upper, lower, strict=True)]


def _systematic(bits, n, powers, last_check=None):
    checks, data = {2**j for j in range(powers)} | {last_check}, iter(bits)
    word = [0 if i in checks else next(data) for i in range(1, n + 1)]
    assert next(data, None) is None
    return word


def _write_powers(word, value, powers):
    for j in range(powers):
        word[2**j - 1] = value >> j & 1
    return word


def vt(bits, n, a=0):
    word = _systematic(bits, n, log(n + 1))
    return _write_powers(word, (a - syndrome(word)) % (n + 1), log(n + 1))


def levenshtein(bits, n, a=0):
    word = _systematic(bits, n, log(n), n)
    word[-1], rest = divmod((a - syndrome(word)) % (2 * n), n)
    return _write_powers(word, rest, log(n))


def svt(bits, n, P, c=0, d=0):
    word = _systematic(bits, n, log(P), P)
    _write_powers(word, (c - syndrome(word)) % P, log(P))
    word[P - 1] = (d - sum(word)) % 2
    return word


def edit(bits, n, a=0):
    half = len(bits) // 2
    return strand(levenshtein(bits[:half], n, a), levenshtein(bits[half:], n, a))


def _indel_planes(bits, n, a):
    x = levenshtein(bits, 2 * n, -a % (4 * n))
    for i in reversed(range(2 * n - 1)):
        x[i] ^= x[i + 1]
    assert run_syndrome([0, *x]) % (4 * n) == a
    return x[0::2], x[1::2]


def indel(bits, n, a=0):
    return strand(*_indel_planes(bits, n, a))


def qary_indel(bits, n, q, a=0):
    planes, size = [], 2 * n - log(n) - 2
    for _ in range(log(q) // 2):
        planes, bits = [*planes, *_indel_planes(bits[:size], n, a)], bits[size:]
    if log(q) % 2:
        planes.append(vt(bits, n))
    return [int("".join(map(str, column)), 2) for column in zip(*planes, strict=True)]


def knuth(bits):
    """The balanced word and its index."""
    word = list(bits)
    for k in range(len(word)):
        if 2 * sum(word) == len(word):
            return word, k
        word[k] ^= 1
    raise AssertionError("some prefix always balances")


def gc(bits, n, a=0):
    upper, k = knuth(bits[:n])
    return strand(
        upper, levenshtein(bits[n:] + binary(syndrome(upper) % (2 * n), log(n) + 1) + binary(k, log(n)), n, a)
    )


def limit_runs(bits):
    t, stack, blocks = log(len(bits) + 1), [], []
    for bit in [*bits, 0]:
        stack.append(bit)
        if stack[-(t + 4) :] == [bit] * (t + 4):
            del stack[-(t + 3) :]
            blocks += [1, *binary(len(stack) - 1, t), 0, 1]
    return stack + blocks


def burst(bits, n, b, a=0, c=0, d=0):
    columns = n // b
    period, first = 2 * log(columns) + 5, columns - log(columns) - 2
    size = columns - log(period) - 1
    rows = [levenshtein(limit_runs(bits[:first]), columns, a)]
    rows += [svt(bits[start : start + size], columns, period, c, d) for start in range(first, len(bits), size)]
    assert len(rows) == 2 * b
    x = [bit for column in zip(*rows, strict=True) for bit in column]
    return strand(x[0::2], x[1::2])


def nucleotide(bits, n, a=0, c=0, d=0):
    return burst(bits, n, 1, a, c, d)
