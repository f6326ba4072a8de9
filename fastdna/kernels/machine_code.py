"""A compiled kernel as bytes, and back. This uses private parts of Numba, so call it under `private_numba`.

Beside a kernel's machine code, Numba keeps its intermediate form, and parses that on loading only to list its symbols.
That is half of the time of loading. Here the list is kept, and the form is parsed only if another kernel is to hold it.
"""

import pickle
from functools import cache, partial
from typing import Any

import numba
from llvmlite import binding

IS_TESTED_NUMBA = tuple(numba.version_info.short or ()) == (0, 68)
"""Shortcuts lean on the inner workings of one series of Numba. Other releases take the usual way."""


def to_bytes(compiled: Any) -> bytes:
    from numba.core.serialize import dumps

    module = compiled.library._get_module_for_linking()
    symbols = [value.name for value in (*module.functions, *module.global_variables) if not value.is_declaration]
    return dumps((*compiled._reduce(), symbols))


def from_bytes(content: bytes, context: Any) -> Any:
    from numba.core.compiler import CompileResult

    library, *others, symbols = pickle.loads(content)
    if not IS_TESTED_NUMBA:
        return CompileResult._rebuild(context, library, *others)
    name, kind, (machine_code, bitcode) = library
    context.codegen()._engine._defined_symbols.update(symbols)
    compiled = CompileResult._rebuild(context, (name, kind, (machine_code, _empty_bitcode())), *others)
    compiled.library._get_module_for_linking = cache(partial(binding.parse_bitcode, bitcode))
    return compiled


@cache
def _empty_bitcode() -> bytes:
    return binding.parse_assembly("").as_bitcode()
