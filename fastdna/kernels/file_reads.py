"""Reading a file from inside a kernel, so that a buffer small enough for the CPU's cache costs no Python to refill."""

import ctypes
import os
from functools import cache
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from fastdna.kernels.intrinsics import is_buffer, locate

CAN_READ_FILES = hasattr(os, "pread")

OpenFile = tuple[int, int]
"""The address of the system's `pread`, and a file's descriptor."""


@cache
def _pread_address() -> int:
    return ctypes.cast(ctypes.CDLL(None).pread, ctypes.c_void_p).value or 0


def open_file(descriptor: int) -> OpenFile:
    return _pread_address(), descriptor


@intrinsic
def read_at(typing: Any, file: Any, buffer: Any, offset: Any) -> Any:
    """Fill the buffer from an `OpenFile`. Returns the bytes read, which may be fewer, or -1 after any failure."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, descriptor = cgutils.unpack_tuple(builder, values[0])
        data, size = locate(context, builder, types.void(buffer), (values[1], cgutils.intp_t(0)))
        arguments = [builder.trunc(descriptor, cgutils.int32_t), data, size, values[2]]
        pread = ir.FunctionType(cgutils.intp_t, [argument.type for argument in arguments])
        return builder.call(builder.inttoptr(address, pread.as_pointer()), arguments)

    fits = file == types.UniTuple(types.int64, 2) and is_buffer(buffer) and buffer.mutable
    return (types.int64(file, buffer, types.int64), emit) if fits else None
