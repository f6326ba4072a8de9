"""A seeded fuzz of the kernels' wide loads and stores. Every array touches a page that faults on any access."""

import ctypes
import mmap
import sys
from functools import partial

import numpy as np
import pytest

from fastdna import Sequences, get_code
from fastdna.codes import parts
from fastdna.kernels.lanes import LANES
from tests.codes.families import FAMILIES

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs mprotect")

ROUNDS = 60
PAGE = mmap.PAGESIZE
LIBC = None if sys.platform == "win32" else ctypes.CDLL(None)


def fenced_empty(at_end, shape, dtype=float, order="C"):
    """As np.empty, but holding junk, and directly before or after a forbidden page."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    room = -(-size // PAGE) * PAGE
    memory = np.frombuffer(mmap.mmap(-1, room + 2 * PAGE), np.uint8)
    memory[:] = 0xA5
    for page in (0, PAGE + room):
        assert LIBC.mprotect(ctypes.c_void_p(memory.ctypes.data + page), ctypes.c_size_t(PAGE), 0) == 0
    return memory[PAGE + (room - size) * at_end :][:size].view(dtype).reshape(shape, order=order)


def fenced(at_end, value):
    if isinstance(value, Sequences):
        return Sequences(*(fenced(at_end, array) for array in (value.data, value.starts, value.lengths)))
    copy = fenced_empty(at_end, value.shape, value.dtype)
    copy[...] = value
    return copy


def arrays(result):
    fields = result if isinstance(result, tuple) else vars(result).values() if hasattr(result, "ok") else [result]
    return [array.tobytes() for array in fields]


def assert_stays_inside(call, *inputs):
    """The call gives the same result when its inputs, and all that it takes from np.empty, are fenced."""
    expected = call(*inputs)
    for at_end in (False, True):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(np, "empty", partial(fenced_empty, at_end))
            found = call(*(fenced(at_end, value) for value in inputs))
        assert arrays(found) == arrays(expected)
    return expected


def some_rows(rng):
    return int(rng.choice([0, 1, 2, LANES - 1, LANES, LANES + 1, 2 * LANES, rng.integers(3 * LANES)]))


def some_code(family, rng):
    """A length of any residue, with parameters from the table."""
    cases = family.small + family.large
    while True:
        keywords = cases[rng.integers(len(cases))] | {"n": int(rng.integers(2, rng.choice([40, 270])))}
        try:
            return get_code(family.name, **keywords)
        except ValueError:
            continue


def scattered(words, reach, rng):
    """Rows in any order, cut short or running into the next, with some bytes spoiled and some rows at the very end."""
    (rows, n), data = words.shape, words.flatten()
    spoiled = rng.random(data.size) < 0.3 / n
    data[spoiled] = rng.integers(256, size=spoiled.sum())
    lengths = np.minimum(rng.choice([n, n, n - reach, n + reach, n - 1, n + reach + 1, 0, 1, 3 * n], rows), data.size)
    starts = np.where(rng.random(rows) < 0.2, data.size, n * rng.permutation(rows))
    return Sequences(data, np.minimum(starts, data.size - lengths), lengths)


@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.name)
def test_codes_stay_inside_their_arrays(family, rng):
    for _ in range(ROUNDS):
        code, rows = some_code(family, rng), some_rows(rng)
        messages = np.packbits(rng.random((rows, code.message_bits)) < rng.random((rows, 1)), axis=1)
        strands = assert_stays_inside(code.encode, messages)
        assert np.array_equal(assert_stays_inside(code.decode, strands).messages, messages)
        reads = scattered(strands, code.b if code.name == "burst" else 1, rng)
        result = assert_stays_inside(code.decode, reads)
        # Neither the bytes around a read nor the other reads of its tile may matter.
        for row in rng.permutation(rows)[:4]:
            assert arrays(code.decode(reads[row : row + 1].packed())) == arrays(result[row : row + 1])


def test_parts_stay_inside_their_arrays(rng):
    for _ in range(ROUNDS):
        rows, n = some_rows(rng), int(rng.integers(2, 200))
        bits = (rng.random((rows, n)) < rng.random((rows, 1))).astype(np.uint8)
        assert np.array_equal(parts.restore_runs(assert_stays_inside(parts.limit_runs, bits))[0], bits)
        assert_stays_inside(parts.restore_runs, bits)
        assert_stays_inside(parts.knuth_balance, bits[:, n % 2 :])
        assert_stays_inside(partial(parts.correct_two_bit_burst, n=n), scattered(bits, 2, rng))
