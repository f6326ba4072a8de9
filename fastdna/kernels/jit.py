"""The one place that chooses Numba's options."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from fastdna.kernels.cache import attach_cache, private_numba
from fastdna.kernels.call_stack import call_with_stack_room
from fastdna.kernels.step_compiler import step_options

Function = TypeVar("Function", bound=Callable[..., Any])
Array = NDArray[Any]
Bytes = NDArray[np.uint8]

_OPTIONS: dict[str, Any] = {"error_model": "numpy"}
with private_numba():
    from numba.core.cpu import CPUTargetOptions

    # Without reference counts a kernel cannot allocate, compiles sooner, and pays nothing to pass an array to a step.
    _OPTIONS |= {"_nrt": False} if CPUTargetOptions._nrt else {}
_STEP_OPTIONS = {"no_cfunc_wrapper": True, **_OPTIONS, **step_options()}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls: serial, without the GIL, cached on disk.

    The caller allocates every array, scratch space included.
    """
    dispatcher = numba.njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    if "_nrt" in _OPTIONS:  # the cache cannot load code that counts references
        attach_cache(dispatcher, function)
    with private_numba("kernels compile more slowly"):
        dispatcher.compile = partial(call_with_stack_room, dispatcher.compile)
    return dispatcher


def step(function: Function) -> Function:
    """Compile a small function that kernels call, inlined into each caller."""
    return register_jitable(forceinline=True, **_STEP_OPTIONS)(function)


def routine(function: Function) -> Function:
    """Compile a larger function that kernels call, and leave it to LLVM whether to inline it."""
    return register_jitable(**_STEP_OPTIONS)(function)


def frozen(array: Array, dtype: Any = None) -> Array:
    """A contiguous read-only view (or copy) of a kernel's input. Any other layout would compile separately."""
    view = np.ascontiguousarray(array, dtype)
    if view.flags.writeable:
        view = view.view()
        view.setflags(write=False)
    return view
