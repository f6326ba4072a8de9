"""Compile a step only as far as LLVM's intermediate form.

Numba optimises each function with all that it calls and makes machine code, and does both again in each caller. Only
kernels call steps, so only the kernel's own pass is needed. Leaving out the others leans on the inner workings
of one series of Numba, and other releases compile in the usual way.
"""

from typing import Any

from fastdna.kernels.cache import private_numba
from fastdna.kernels.machine_code import IS_TESTED_NUMBA


def step_options() -> dict[str, Any]:
    """Numba's options for a function that only kernels call."""
    if IS_TESTED_NUMBA:
        with private_numba("kernels compile more slowly"):
            return {"pipeline_class": _step_compiler()}
    return {}


def _step_compiler() -> type:
    from llvmlite import binding
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler import Compiler

    class StepLibrary(JITCodeLibrary):
        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            """Numba stores a function's environment in a global, so the engine gets that global and nothing else."""
            names = [value.name for value in self._final_module.global_variables if "NumbaEnv" in value.name]
            stub = binding.parse_assembly("".join(f'@"{name}" = common global i8* null\n' for name in names))
            self._codegen._add_module(stub)
            self._codegen._engine.finalize_object()
            self._finalized = True

    class StepCompiler(Compiler):
        def __init__(self, typing: Any, target: Any, library: Any, *others: Any) -> None:
            super().__init__(typing, target, StepLibrary(target.codegen(), "step"), *others)

    return StepCompiler
