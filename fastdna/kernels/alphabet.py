"""The letters of DNA, and steps that copy part of a read in upper case or as its reverse complement."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from fastdna.kernels.intrinsics import BYTE_VECTOR, VECTOR_BYTES, load_vector, spread_bits, store_vector
from fastdna.kernels.jit import Bytes, frozen, routine, step
from fastdna.kernels.sequences import reverse_complement
from fastdna.kernels.shuffles import look_up
from fastdna.kernels.vectors import Vector, top_bits, where

BASES_OF = {
    "A": "A", "C": "C", "G": "G", "T": "T",
    "R": "AG", "Y": "CT", "S": "CG", "W": "AT", "K": "GT", "M": "AC",
    "B": "CGT", "D": "AGT", "H": "ACT", "V": "ACG", "N": "ACGT",
}  # fmt: skip
"""The bases that each IUPAC letter stands for."""

A, C, G, T, U = b"ACGTU"
# Numba compiles a routine again for each literal argument, but not for these NumPy values.
ZERO: Any = np.int64(0)
AS_BASES: Any = np.bool_(True)
AS_QUALITIES: Any = np.bool_(False)

UPPER_CASE = 0xDF
ALL_LANES = np.uint64(2**VECTOR_BYTES - 1)

AS_DNA = frozen(np.where(np.arange(256) & UPPER_CASE == U, T, np.arange(256) & UPPER_CASE), np.uint8)
LETTERS = frozen(np.frombuffer(b"ACGT", np.uint8))
NO_BASE = 4
BASE_NUMBERS = frozen(np.array(["ACGT".find(chr(letter)) % (NO_BASE + 1) for letter in AS_DNA]), np.uint8)
"""For each byte, 0 to 3 if it is A, C, G or T in either case, and otherwise NO_BASE."""
_OPPOSITE = frozen(np.array([ord(reverse_complement(chr(byte))) if byte < 128 else byte for byte in AS_DNA]), np.uint8)
_NIBBLES = [next((letter for letter in b"ACGTU" if letter & 15 == nibble), nibble ^ 1) for nibble in range(16)] * 2
_BY_NIBBLE = frozen(np.concatenate([_NIBBLES, AS_DNA[_NIBBLES], _OPPOSITE[_NIBBLES]]), np.uint8)
"""The low four bits tell A, C, G, T and U apart. Three vectors give the letter, its base, and the opposite base."""


@intrinsic
def _reversed(typing: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        order = ir.VectorType(ir.IntType(32), VECTOR_BYTES)(list(reversed(range(VECTOR_BYTES))))
        return builder.shuffle_vector(values[0], values[0], order)

    return BYTE_VECTOR(BYTE_VECTOR), emit


@step
def as_dna(letters: Vector) -> Vector:
    letters &= UPPER_CASE
    return letters + (letters == U)  # a mask is -1, and T = U - 1


@step
def is_base(letters: Vector) -> Vector:
    return (letters == A) | (letters == C) | (letters == G) | (letters == T)


@step
def are_bases(data: Bytes, start: int, count: int) -> bool:
    """Whether these letters are surely all bases. Fewer than a vector of them are not looked at."""
    plain = ALL_LANES * np.uint64(count >= VECTOR_BYTES)
    for stride in range(0, count * (count >= VECTOR_BYTES), VECTOR_BYTES):
        plain &= top_bits(is_base(as_dna(load_vector(data, start + min(stride, count - VECTOR_BYTES)))))
    return plain == ALL_LANES


@step
def copy_oriented(source: Bytes, start: int, count: int, target: Bytes, at: int, bases: bool, orientation: int) -> None:
    """Copy bases as DNA, or qualities as they are. Orientation 1 gives the opposite strand, without a branch."""
    if count >= VECTOR_BYTES:
        last, reverse = count - VECTOR_BYTES, spread_bits(np.uint64(-orientation))
        expected, oriented = load_vector(_BY_NIBBLE, 0), load_vector(_BY_NIBBLE, VECTOR_BYTES * (1 + orientation))
        strays = reverse & 0
        for stride in range(0, count, VECTOR_BYTES):
            i = min(stride, last)
            letters = load_vector(source, start + i + orientation * (last - 2 * i))
            letters = where(reverse, _reversed(letters), letters)
            if bases:
                strays |= look_up(expected, letters & 15) ^ letters
                letters = look_up(oriented, letters & 15)
            store_vector(target, at + i, letters)
        if top_bits(strays & UPPER_CASE == 0) == ALL_LANES:
            return
    _copy_letters(source, start, count, target, at, bases, orientation)


@routine
def _copy_letters(source: Bytes, start: int, count: int, target: Bytes, at: int, bases: bool, orientation: int) -> None:
    for i in range(count):
        letter = source[start + i + orientation * (count - 1 - 2 * i)]
        target[at + i] = (_OPPOSITE[letter] if orientation else AS_DNA[letter]) if bases else letter


@routine
def copy_forward(source: Bytes, start: int, count: int, target: Bytes, at: int, bases: bool) -> None:
    copy_oriented(source, start, count, target, at, bases, ZERO)


@routine
def copy_backward(source: Bytes, start: int, count: int, target: Bytes, at: int, bases: bool) -> None:
    copy_oriented(source, start, count, target, at, bases, ZERO + 1)
