"""Shuffles of bytes, and tables that are looked up by them, as in multiplication in GF(2^16)."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from fastdna.kernels.intrinsics import BYTE_VECTOR, cpu_has

_INDEX = ir.IntType(32)


def _lanes(indices: Any) -> Any:
    indices = list(indices)
    return ir.Constant(ir.VectorType(_INDEX, len(indices)), indices)


def _permutation(sources: list[int]) -> Any:
    def permute(typing: Any, vector: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.shuffle_vector(values[0], values[0], _lanes(sources))

        return BYTE_VECTOR(BYTE_VECTOR), emit

    return intrinsic(permute)


swap_halves = _permutation([*range(16, 32), *range(16)])
odd_then_even = _permutation([*range(1, 32, 2), *range(0, 32, 2)])


@intrinsic
def look_up(typing: Any, table: Any, nibbles: Any) -> Any:
    """table[nibble] for each byte, all below 16. Each half of the vector uses its own half of the table."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if not cpu_has(context, "avx2"):
            return _portable_look_up(builder, *values)
        shape = ir.FunctionType(BYTE_VECTOR.llvm, [BYTE_VECTOR.llvm] * 2)
        return builder.call(cgutils.get_or_insert_function(builder.module, shape, "llvm.x86.avx2.pshuf.b"), values)

    return BYTE_VECTOR(BYTE_VECTOR, BYTE_VECTOR), emit


def _portable_look_up(builder: Any, table: Any, nibbles: Any) -> Any:
    """Byte by byte, 16 at a time, which is the form that LLVM can match to a CPU's own shuffle."""
    halves = []
    for first in (0, 16):
        lanes = _lanes(range(first, first + 16))
        entries, indices = builder.shuffle_vector(table, table, lanes), builder.shuffle_vector(nibbles, nibbles, lanes)
        half = ir.Constant(entries.type, None)
        for lane in map(_INDEX, range(16)):
            entry = builder.extract_element(entries, builder.extract_element(indices, lane))
            half = builder.insert_element(half, entry, lane)
        halves.append(half)
    return builder.shuffle_vector(*halves, _lanes(range(32)))
