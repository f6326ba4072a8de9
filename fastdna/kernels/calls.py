"""Calling one kernel from another by its address.

Numba compiles a kernel again inside each kernel that names it. One that is called by its address is compiled once, and
can be chosen at run time, as a parser or an inner code is. It cannot be inlined, so give it many rows per call.
"""

from typing import Any, NamedTuple

import numba
from numba.core import cgutils, types
from numba.extending import intrinsic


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


@intrinsic
def call(typing: Any, bound: Any, first_arguments: Any) -> Any:
    """Call a `BoundKernel` with a tuple of its first arguments, which Numba converts or refuses as in any call."""
    _, argument_types, example = bound
    result_type = _result_type(example)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, held, _ = cgutils.unpack_tuple(builder, values[0])
        arguments = cgutils.unpack_tuple(builder, held)
        for i, value in enumerate(cgutils.unpack_tuple(builder, values[1])):
            arguments[i] = context.cast(builder, value, first_arguments[i], argument_types[i])
        return emit_call(context, builder, address, result_type, tuple(argument_types), arguments)

    pairs = zip(first_arguments, argument_types, strict=False)
    fits = len(first_arguments) <= len(argument_types) and all(typing.can_convert(*pair) for pair in pairs)
    return (result_type(bound, first_arguments), emit) if fits else None
