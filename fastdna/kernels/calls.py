"""Calling one kernel from another by its address.

Numba compiles a kernel again inside each kernel that names it. One that is called by its address is compiled once, and
can be chosen at run time, as a parser or an inner code is. It cannot be inlined, so give it many rows per call.
"""

from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from fastdna.kernels.jit import Bytes, frozen, kernel

_PACKED_BYTES = 2048  # the burst code, which has the most settings, takes under half


class BoundKernel(NamedTuple):
    address: int
    arguments: tuple[Any, ...]
    """A whole set, which fixes the types. Each call replaces the first few."""
    result: Any
    """A value of the type that the kernel returns, or () if it returns nothing."""


def bind(kernel: Any, *arguments: Any, returns: Any = ()) -> BoundKernel:
    """Compile or load the kernel for these arguments. The result holds only in this process."""
    argument_types = tuple(map(numba.typeof, arguments))
    kernel.compile(argument_types)
    compiled = kernel.overloads[argument_types]
    if compiled.signature.return_type != _result_type(numba.typeof(returns)):
        raise TypeError(f"{kernel.__name__} returns {compiled.signature.return_type}, and not the type of {returns!r}")
    return BoundKernel(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name), arguments, returns)


def _result_type(example: Any) -> Any:
    return types.none if example == types.Tuple(()) else example


def emit_call(context: Any, builder: Any, address: Any, result_type: Any, argument_types: Any, arguments: Any) -> Any:
    """The instructions that call a kernel, and pass on any exception that it raises."""
    convention = context.call_conv
    function = builder.inttoptr(address, convention.get_function_type(result_type, argument_types).as_pointer())
    status, result = convention.call_function(builder, function, result_type, argument_types, arguments)
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return result


def _emit_bound_call(context: Any, builder: Any, bound_type: Any, bound: Any, first_types: Any, first: Any) -> Any:
    _, argument_types, example = bound_type
    address, held, _ = cgutils.unpack_tuple(builder, bound)
    arguments = cgutils.unpack_tuple(builder, held)
    for i, value in enumerate(first):
        arguments[i] = context.cast(builder, value, first_types[i], argument_types[i])
    return emit_call(context, builder, address, _result_type(example), tuple(argument_types), arguments)


@intrinsic
def call(typing: Any, bound: Any, first_arguments: Any) -> Any:
    """Call a `BoundKernel` with a tuple of its first arguments, which Numba converts or refuses as in any call."""
    _, argument_types, example = bound

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = cgutils.unpack_tuple(builder, values[1])
        return _emit_bound_call(context, builder, bound, values[0], first_arguments, first)

    pairs = zip(first_arguments, argument_types, strict=False)
    fits = len(first_arguments) <= len(argument_types) and all(typing.can_convert(*pair) for pair in pairs)
    return (_result_type(example)(bound, first_arguments), emit) if fits else None


class _Packed(bytearray):
    bound: BoundKernel
    """Keeps alive the arrays whose addresses are among these bytes."""


def with_packed_settings(bound: BoundKernel, replaced: int) -> BoundKernel:
    """The same kernel, with all but its first `replaced` arguments packed into one array of bytes.

    Kernels that differ only in those settings then have one type, so their caller is compiled once for them all.
    """
    packed, first = _Packed(_PACKED_BYTES), bound.arguments[:replaced]
    packed.bound, settings = bound, np.frombuffer(packed, np.uint8)
    return BoundKernel(_pack_settings(bound, first, settings), (*first, frozen(settings)), bound.result)


@kernel
def _pack_settings(bound: BoundKernel, first_arguments: tuple[Any, ...], packed: Bytes) -> int:
    """Copy `bound` into `packed`. Return the address of a function of (*first_arguments, packed) that calls it."""
    return _pack(bound, first_arguments, packed)


@intrinsic
def _pack(typing: Any, bound: Any, first_arguments: Any, packed: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        layout, convention, result_type = values[0].type, context.call_conv, _result_type(bound[2])
        if context.get_abi_sizeof(layout) > _PACKED_BYTES:
            raise TypeError(f"these settings take more than {_PACKED_BYTES} bytes")

        def place(builder: Any, array: Any) -> Any:
            return builder.bitcast(context.make_array(packed)(context, builder, array).data, layout.as_pointer())

        builder.store(values[0], place(builder, values[2]))
        if context.enable_nrt:  # only with a Numba that cannot stop counting references
            context.nrt.incref(builder, bound, values[0])

        argument_types = (*first_arguments, packed)
        function = ir.Function(builder.module, convention.get_function_type(result_type, argument_types), "call_packed")
        function.linkage, body = "internal", ir.IRBuilder(function.append_basic_block())
        *first, array = convention.decode_arguments(body, argument_types, function)
        result = _emit_bound_call(context, body, bound, body.load(place(body, array)), first_arguments, first)
        convention.return_value(body, context.get_return_value(body, result_type, result))
        return builder.ptrtoint(function, cgutils.intp_t)

    return types.intp(bound, first_arguments, packed), emit
