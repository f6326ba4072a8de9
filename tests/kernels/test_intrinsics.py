import numpy as np
import pytest

from fastdna.kernels import intrinsics as machine
from fastdna.kernels.jit import kernel
from fastdna.kernels.vectors import maximum, top_bits, where


@kernel
def bit_operations(data, offset, out):
    word = machine.load_u64(data, offset)
    machine.store_u64(out, 1, machine.byte_swap(word))
    machine.store_u32(out, 9, machine.reverse_bits(machine.load_u32(data, offset)))
    return machine.popcount(word), machine.leading_zeros(word), machine.trailing_zeros(word)


@kernel
def vector_operations(data, offset, out):
    vector = machine.load_vector(data, offset)
    machine.store_vector(out, 0, where(vector > 200, ~vector, maximum(vector >> 1, 9) + 3))
    machine.store_vector(out, 32, machine.spread_bits(top_bits(vector)))
    return machine.equal_mask(vector, data[offset + 5])


@kernel
def copy_clipped(source, offset, target):
    machine.prefetch(source, offset + 10**9)
    machine.store_clipped(target, 1, machine.load_clipped(source, offset))


@pytest.mark.parametrize("word", [0, 1, 2**63, 2**64 - 1, 0x00F0_1234_5678_9A00])
def test_bit_operations(word):
    out, bits = np.zeros(13, np.uint8), f"{word:064b}"
    counts = bit_operations(np.frombuffer(b"xyz" + word.to_bytes(8, "little"), np.uint8), 3, out)
    assert counts == (bits.count("1"), 64 - len(bits.lstrip("0")), 64 - len(bits.rstrip("0")))
    assert out.tobytes() == b"\0" + word.to_bytes(8, "big") + int(bits[:31:-1], 2).to_bytes(4, "little")


def test_vector_operations(rng):
    data, out = rng.integers(0, 256, 35, np.uint8), np.zeros(64, np.uint8)
    mask, vector = vector_operations(data, 3, out), data[3:]
    assert mask == sum(1 << i for i in range(32) if vector[i] == vector[5])
    assert out[:32].tolist() == np.where(vector > 200, ~vector, np.maximum(vector >> 1, 9) + 3).tolist()
    assert out[32:].tolist() == np.where(vector > 127, 255, 0).tolist()


@pytest.mark.parametrize("offset", [0, 8, 9, 39, 40, 70])
@pytest.mark.parametrize("room", [0, 1, 2, 32, 33, 40])
def test_clipped_access_stops_at_the_end(offset, room):
    source, target = np.arange(1, 121, dtype=np.uint8), np.full(50, 255, np.uint8)
    copy_clipped(source[:40], offset, target[:room])
    expected = [255, *[*source[offset:40], *[0] * 32][:32]][:room]
    assert target.tolist() == expected + [255] * (50 - len(expected))
