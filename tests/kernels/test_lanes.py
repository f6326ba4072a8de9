import numba
import numpy as np
import pytest

from fastdna.kernels.jit import kernel
from fastdna.kernels.lanes import LANES, allocate_plane, as_plane, modulo, section
from fastdna.kernels.moves import move_bits, plan_moves
from fastdna.kernels.transposes import load_block, stage_row, stage_words, staged_row, staged_words, store_block


@kernel
def reduce(memory, modulus):
    plane = as_plane(memory)
    for w in range(len(plane)):
        plane[w] = modulo(plane[w], modulus)


@kernel
def move(source, target, moves):
    move_bits(as_plane(source), as_plane(target), moves)


@kernel
def transpose(rows, memory, longs, again):
    plane, stride = as_plane(memory), rows.shape[1]
    stage = section(plane, 4, 2)
    plane[0], plane[1], plane[2], plane[3] = load_block(rows, 1, stride)
    stage_words(stage, plane[0], plane[1])
    for lane in range(LANES):
        longs[lane] = staged_row(stage, lane)
        stage_row(stage, lane, ~longs[lane])
    low, high = staged_words(stage)
    store_block(again, 1, stride, (~low, ~high, plane[2], plane[3]))


@kernel
def touch(memory, data, word, lane, offset):
    plane = as_plane(memory)
    plane[word, lane] = 1
    plane[0] = load_block(data, offset, 1)[0]


@pytest.mark.parametrize("modulus", [1, 2, 3, 151, 300, 2047, 2**22 - 1, 2**22])
def test_modulo_is_exact_around_every_kind_of_boundary(modulus, rng):
    most = min(2**20, (2**31 - 1) // modulus - 1)
    quotients = np.concatenate([[-most, -1, 0, most], rng.integers(-most, most, 64 * LANES - 4)])
    values = (quotients[:, None] * modulus + [-1, 0, 1, modulus // 2, modulus // 2 + 1]).ravel()
    memory = values.astype(np.int32)
    reduce(memory, modulus)
    assert np.array_equal(memory, values % modulus)


def test_moves_send_each_bit_where_planned_and_clear_the_rest(rng):
    def bits(memory):
        return np.unpackbits(memory.reshape(-1, LANES).T.copy().view(np.uint8), axis=1, bitorder="little")

    source, target = rng.integers(-(2**31), 2**31, 3 * LANES, np.int32), np.full(5 * LANES, -1, np.int32)
    sources, targets = rng.integers(96, size=70), 32 + rng.permutation(96)[:70]
    move(source, target, plan_moves(sources, targets, 5))
    expected = np.zeros((LANES, 160), np.uint8)
    expected[:, targets] = bits(source)[:, sources]
    assert np.array_equal(bits(target), expected)


def test_transposes(rng):
    rows, memory, longs = rng.integers(0, 256, (LANES, 19), np.uint8), allocate_plane(6), np.zeros(LANES, np.uint64)
    again, block = np.zeros_like(rows), rows[:, 1:17].copy()
    transpose(rows, memory, longs, again)
    assert np.array_equal(memory.reshape(6, LANES)[:4].T, block.view("<i4"))
    assert np.array_equal(longs, block.view("<u8")[:, 0])
    assert np.array_equal(again, np.pad(block, [(0, 0), (1, 2)]))


@pytest.mark.skipif(not numba.config.BOUNDSCHECK, reason="for the run with bounds checking")
@pytest.mark.parametrize("stray", [(2, 0, 0), (-1, 0, 0), (0, LANES, 0), (0, 0, 1), (0, 0, -1)])
def test_stray_indices_are_caught(stray):
    memory, data = allocate_plane(2), np.zeros(LANES + 15, np.uint8)
    touch(memory, data, 1, LANES - 1, 0)
    with pytest.raises(IndexError):
        touch(memory, data, *stray)
