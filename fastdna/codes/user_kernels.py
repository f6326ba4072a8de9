"""`Code.kernels`: a code as two functions that a user's own Numba code can call.

They check the shapes of their arrays, and then call the code's own kernels by address, a group of rows at a time.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core import cgutils, errors, types
from numba.extending import intrinsic, overload, register_jitable

from fastdna.codes.results import Decoded
from fastdna.kernels.calls import bind, emit_call
from fastdna.kernels.jit import Array, Bytes, frozen
from fastdna.kernels.sequences import Sequences

_GROUP_ROWS = 4096  # enough to repay a call, and few enough for their starts and lengths to stay in the cache
_ALIGNMENT = 64


class CodeKernels(NamedTuple):
    encode_into: Callable[[Bytes, Bytes], None]
    decode_into: Callable[[Bytes, Array, Bytes, Array, Array], None]


@lru_cache(maxsize=64)
def kernels_of(code: Any) -> CodeKernels:
    encode_rows, decode_rows = _by_address(code) if code._has_whole_kernels else _through_python(code)
    return CodeKernels(_checked_encoder(code, *encode_rows), _checked_decoder(code, *decode_rows))


def _checked_encoder(code: Any, encode_rows: Any, scratch_bytes: int) -> Any:
    n, width, padding = code.n, code.message_bytes, (1 << -code.message_bits % 8) - 1
    wrong_shape = f"messages must have shape (rows, {width}), and strands (rows, {n})"
    lost_bits = f"messages hold {code.message_bits} bits, so the last {padding.bit_length()} bits of a row must be 0"

    def encode_into(messages: Bytes, strands: Bytes) -> None:
        _require_matrices(messages, strands)
        if messages.shape[1] != width or strands.shape != (len(messages), n):
            raise ValueError(wrong_shape)
        scratch = np.zeros(scratch_bytes, np.uint8)
        for first in range(0, len(messages), _GROUP_ROWS):
            rows = slice(first, first + _GROUP_ROWS)
            given, made = np.ascontiguousarray(messages[rows]), np.ascontiguousarray(strands[rows])
            encode_rows(given, made, scratch)
            last_bytes = 0
            for row in range(len(given) if padding else 0):  # afterwards, when the rows are in the cache
                last_bytes |= given[row, width - 1]
            if last_bytes & padding:
                raise ValueError(lost_bits)
            _copy_back(made, strands[rows])

    return numba.njit(nogil=True)(encode_into)


def _checked_decoder(code: Any, decode_rows: Any, scratch_bytes: int) -> Any:
    width = code.message_bytes
    wrong_shape = f"messages must have shape (rows, {width}), and lengths, status and position (rows,)"

    def decode_into(reads: Bytes, lengths: Array, messages: Bytes, status: Array, position: Array) -> None:
        _require_matrices(reads, messages)
        _require_integers(lengths, status, position)
        count, read_width = reads.shape
        if messages.shape != (count, width) or len(lengths) != count or len(status) != count or len(position) != count:
            raise ValueError(wrong_shape)
        scratch, room = np.zeros(scratch_bytes, np.uint8), min(count, _GROUP_ROWS)
        starts, sizes = np.empty(room, np.int64), np.empty(room, np.int64)
        outcomes, places = np.empty(room, np.uint8), np.empty(room, np.int32)
        for row in range(room):
            starts[row] = row * read_width
        for first in range(0, count, _GROUP_ROWS):
            rows, size = slice(first, first + _GROUP_ROWS), min(count - first, _GROUP_ROWS)
            if not _copy_lengths(lengths[rows], read_width, sizes):
                raise ValueError("lengths must be from 0 to the width of the reads")
            given, found = np.ascontiguousarray(reads[rows]).ravel(), np.ascontiguousarray(messages[rows])
            decode_rows((given, starts[:size], sizes[:size]), (found, outcomes[:size], places[:size]), scratch)
            _copy_back(found, messages[rows])
            _copy_numbers(outcomes, status[rows])
            _copy_numbers(places, position[rows])

    return numba.njit(nogil=True)(decode_into)


@register_jitable
def _copy_lengths(lengths: Array, width: int, sizes: Array) -> bool:
    """Returns whether all are from 0 to `width`."""
    fit = True
    for row in range(len(lengths)):
        sizes[row] = lengths[row]
        fit &= (sizes[row] >= 0) & (sizes[row] <= width)
    return fit


@register_jitable
def _copy_numbers(source: Array, target: Array) -> None:
    for row in range(len(target)):
        target[row] = source[row]


@register_jitable
def _copy_back(contiguous: Bytes, target: Bytes) -> None:
    """Kernels fill contiguous rows, which are the target's own if it has such."""
    for row in range(0 if contiguous.ctypes.data == target.ctypes.data else len(target)):
        for column in range(target.shape[1]):
            target[row, column] = contiguous[row, column]


def _require_matrices(first: Any, second: Any) -> None:
    """Checked while the caller is compiled."""


def _require_integers(lengths: Any, status: Any, position: Any) -> None:
    """Checked while the caller is compiled."""


@overload(_require_matrices)
def _check_matrices(first: Any, second: Any) -> Any:
    for kind in (first, second):
        if not (isinstance(kind, types.Array) and kind.ndim == 2 and kind.dtype == types.uint8):
            raise errors.TypingError(f"messages, strands and reads must be 2-D arrays of uint8, not {kind}")
    return _require_matrices


@overload(_require_integers)
def _check_integers(lengths: Any, status: Any, position: Any) -> Any:
    for kind in (lengths, status, position):
        if not (isinstance(kind, types.Array) and kind.ndim == 1 and isinstance(kind.dtype, types.Integer)):
            raise errors.TypingError(f"lengths, status and position must be 1-D arrays of integers, not {kind}")
    if not position.dtype.signed or position.dtype.bitwidth < 32:
        raise errors.TypingError(f"position must hold int32 or int64, not {position.dtype}")
    return _require_integers


RowsFunction = tuple[Any, int]
"""A function of an input, an output and scratch space, and the bytes of scratch space that it needs."""


def _by_address(code: Any) -> tuple[RowsFunction, RowsFunction]:
    matrix, numbers = np.empty((0, 0), np.uint8), frozen(np.empty(0, np.int64))
    reads, results = (frozen(matrix.reshape(-1)), numbers, numbers), tuple(vars(Decoded.empty(0, 0)).values())
    return (
        _kernel_call(code._encoding_kernel, (frozen(matrix), matrix)),
        _kernel_call(code._decoding_kernel, (reads, results)),
    )


def _kernel_call(describe_kernel: Callable[[int], tuple[Any, ...]], examples: tuple[Any, Any]) -> RowsFunction:
    """The kernel's writable arrays are cut from the scratch space, and its other settings become constants."""
    scratch_bytes = sum(one.nbytes + _ALIGNMENT for one in describe_kernel(_GROUP_ROWS) if _is_scratch(one))

    def call_kernel(typing: Any, given: Any, made: Any, scratch: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
            # The address is found only now, so a function that is sent to another process finds its own there.
            kernel, *settings = describe_kernel(_GROUP_ROWS)
            bound = bind(kernel, *_as_typed(examples), *settings)
            kinds = tuple(map(numba.typeof, bound.arguments))
            arguments = [context.cast(builder, values[i], signature.args[i], kinds[i]) for i in range(2)]
            free = builder.ptrtoint(context.make_array(scratch)(context, builder, values[2]).data, cgutils.intp_t)
            for setting, kind in zip(settings, kinds[2:], strict=True):
                if _is_scratch(setting):
                    start = builder.and_(builder.add(free, free.type(_ALIGNMENT - 1)), free.type(-_ALIGNMENT))
                    arguments.append(_array_at(context, builder, start, setting))
                    free = builder.add(start, free.type(setting.nbytes))
                else:
                    arguments.append(context.get_constant_generic(builder, kind, setting))
            # Numba keeps no function with a dynamic address in its cache, where the address would go stale.
            address = context.add_dynamic_addr(builder, bound.address, info=kernel.__name__)
            emit_call(context, builder, builder.ptrtoint(address, cgutils.intp_t), types.none, kinds, arguments)

        return types.void(given, made, scratch), emit

    return intrinsic(call_kernel), scratch_bytes


def _as_typed(examples: tuple[Any, Any]) -> tuple[Any, Any]:
    """Pickling makes arrays writable, and kernels take their inputs as read-only."""
    given, made = examples
    return tuple(map(frozen, given)) if isinstance(given, tuple) else frozen(given), made


def _is_scratch(setting: Any) -> bool:
    return isinstance(setting, np.ndarray) and setting.flags.writeable


def _array_at(context: Any, builder: Any, address: Any, example: Array) -> Any:
    array = context.make_array(numba.typeof(example))(context, builder)
    shape, strides = ([cgutils.intp_t(size) for size in sizes] for sizes in (example.shape, example.strides))
    data = builder.inttoptr(address, array.data.type)
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=example.itemsize, meminfo=None)
    return array._getvalue()


def _through_python(code: Any) -> tuple[RowsFunction, RowsFunction]:
    """For a code that takes Python steps between its kernels. Each group of rows takes the GIL for those."""

    def encode(messages: Bytes, strands: Bytes) -> None:
        code._encode_rows(frozen(messages), strands)

    def decode(reads: Any, results: Any) -> None:
        code._decode_rows(Sequences(*reads), Decoded(*results))

    return (_with_gil(encode), 0), (_with_gil(decode), 0)


def _with_gil(function: Callable[[Any, Any], None]) -> Any:
    def call_python(given: Any, made: Any, scratch: Bytes) -> None:
        with numba.objmode():
            function(given, made)

    return numba.njit(call_python)
