"""The paper's maps and syndromes, on matrices with a word in each row."""

from typing import Any

import numpy as np

from fastdna.columns.intake import checked_matrix
from fastdna.kernels.jit import Array, Bytes

_LETTERS = np.frombuffer(b"ATCG", np.uint8)
_VALUES = np.full(256, 4, np.uint8)
_VALUES[_LETTERS] = _VALUES[_LETTERS | 0x20] = range(4)


def refuse_outside(name: str, rule: str, matrix: Bytes, values: Bytes, q: int) -> None:
    if values.max(initial=0) >= q:
        row, column = np.argwhere(values >= q)[0]
        raise ValueError(f"{name} must hold only {rule}, but row {row} has byte {matrix[row, column]} at {column}")


def checked_bits(name: str, bits: Any) -> Bytes:
    bits = checked_matrix(name, bits)
    refuse_outside(name, "0 and 1", bits, bits, 2)
    return bits


def split_planes(strands: Bytes) -> tuple[Bytes, Bytes]:
    """The upper and lower planes of ASCII strands, where A=00, T=01, C=10 and G=11."""
    strands = checked_matrix("strands", strands)
    values = _VALUES[strands]
    refuse_outside("strands", "A, C, G and T", strands, values, 4)
    return values >> np.uint8(1), values & np.uint8(1)


def join_planes(upper: Bytes, lower: Bytes) -> Bytes:
    """The ASCII strands with these planes."""
    upper, lower = checked_bits("upper", upper), checked_bits("lower", lower)
    if upper.shape != lower.shape:
        raise ValueError(f"the planes must have the same shape, not {upper.shape} and {lower.shape}")
    return _LETTERS[2 * upper + lower]


def psi(strands: Bytes) -> Bytes:
    """Each nucleotide's two bits in turn: (rows, n) ASCII to (rows, 2n) bits."""
    return np.stack(split_planes(strands), axis=2).reshape(len(strands), 2 * strands.shape[1])


def psi_inverse(bits: Bytes) -> Bytes:
    """(rows, 2n) bits to (rows, n) ASCII."""
    bits = checked_bits("bits", bits)
    if bits.shape[1] % 2:
        raise ValueError(f"bits must have an even width, two for each nucleotide, not {bits.shape[1]}")
    return join_planes(bits[:, 0::2], bits[:, 1::2])


def phi(bits: Bytes) -> Bytes:
    """Phi(x)_i = x_i xor x_(i+1), and the last bit stays."""
    image = checked_bits("bits", bits).copy()
    image[:, :-1] ^= bits[:, 1:]
    return image


def phi_inverse(bits: Bytes) -> Bytes:
    """x_i = c_i xor c_(i+1) xor ... xor c_n."""
    return np.ascontiguousarray(np.bitwise_xor.accumulate(checked_bits("bits", bits)[:, ::-1], axis=1)[:, ::-1])


def syndrome(words: Bytes) -> Array:
    """Syn(x) = the sum of i x_i, with i from 1, as int64. The symbols may be any numbers, not only bits."""
    words = checked_matrix("words", words)
    return np.einsum("ri,i->r", words, np.arange(1, words.shape[1] + 1))


def run_syndrome(bits: Bytes) -> Array:
    """Rsyn(x) = the sum of i r_i, where r_0, r_1, ... are the lengths of the runs, as int64."""
    # A change of bit adds 1 for each bit that follows it.
    return syndrome(phi(bits)[:, :-1][:, ::-1])
