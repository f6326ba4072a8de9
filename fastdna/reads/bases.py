"""Steps that copy part of a read as upper-case DNA, or as its opposite strand. They touch only the bytes named."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from fastdna.kernels.intrinsics import BYTE_VECTOR, VECTOR_BYTES, load_vector, store_vector
from fastdna.kernels.jit import Bytes, frozen, routine, step
from fastdna.kernels.sequences import reverse_complement
from fastdna.kernels.vectors import Vector, top_bits, where

A, C, G, T, U = b"ACGTU"
# Each literal passed to a routine compiles it again; these do not.
ZERO: Any = np.int64(0)
LETTERS: Any = np.bool_(True)
GRADES: Any = np.bool_(False)

UPPER_CASE = 0xDF
ALL_LANES = np.uint64(2**VECTOR_BYTES - 1)

AS_DNA = frozen(np.where(np.arange(256) & UPPER_CASE == U, T, np.arange(256) & UPPER_CASE), np.uint8)
_OPPOSITE = frozen(np.array([ord(reverse_complement(chr(byte))) if byte < 128 else byte for byte in AS_DNA]), np.uint8)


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


@routine
def copy_forward(source: Bytes, start: int, count: int, target: Bytes, at: int, bases: bool) -> None:
    """Copy bases as DNA, or qualities as they are."""
    if count < VECTOR_BYTES:
        for i in range(count):
            target[at + i] = AS_DNA[source[start + i]] if bases else source[start + i]
        return
    for stride in range(0, count, VECTOR_BYTES):
        i = min(stride, count - VECTOR_BYTES)
        letters = load_vector(source, start + i)
        store_vector(target, at + i, as_dna(letters) if bases else letters)


@routine
def copy_backward(source: Bytes, start: int, count: int, target: Bytes, at: int, bases: bool) -> None:
    """Copy the reverse complement of bases, or the reverse of qualities."""
    if count >= VECTOR_BYTES:
        plain = ALL_LANES
        for stride in range(0, count, VECTOR_BYTES):
            i = min(stride, count - VECTOR_BYTES)
            letters = _reversed(load_vector(source, start + count - VECTOR_BYTES - i))
            if bases:
                letters = as_dna(letters)
                plain &= top_bits(is_base(letters))
                letters ^= where((letters & 2) == 0, A ^ T, C ^ G)
            store_vector(target, at + i, letters)
        if plain == ALL_LANES:
            return
    for i in range(count):
        letter = source[start + count - 1 - i]
        target[at + i] = _OPPOSITE[letter] if bases else letter
