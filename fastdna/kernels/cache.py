"""The disk cache of compiled kernels.

Numba's own cache does not suit us: it keeps stale code when a step in another file changes, raises at import when
nowhere is writable, and numbers its files through an index that processes starting together can corrupt. Here each
compiled kernel is one file, named after everything that shaped it and moved into place whole.
"""

import hashlib
import os
import pickle
import re
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

PACKAGE = Path(__file__).resolve().parent.parent
_IMPORT = re.compile(rb"^from fastdna\.([\w.]+) import ([\w, ]*)", re.MULTILINE)

compile_listeners: list[Callable[[], None]] = []
"""Called before each compilation, so that the command line can explain the pause."""


class KernelCache(NullCache):
    """The cache of one kernel. Any trouble with the disk only costs a compilation."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        # Numba's own cache first loads all that compiling needs, which a kernel that cannot allocate has no use for.
        name = self._file_name(signature, target_context.codegen())
        for folder in _folders():
            with suppress(OSError, EOFError, pickle.UnpicklingError):
                return CompileResult._rebuild(target_context, *pickle.loads((folder / name).read_bytes()))
        for listener in compile_listeners:
            listener()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # it holds addresses that are valid in this process alone
            return
        name, content = self._file_name(signature, compiled.codegen), dumps(compiled._reduce())
        for folder in _folders():
            draft = folder / f"{uuid.uuid4().hex}.tmp"
            try:
                folder.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(content)
                draft.replace(folder / name)
                return
            except OSError:
                with suppress(OSError):
                    draft.unlink()

    def _file_name(self, signature: Any, codegen: Any) -> str:
        function = self._function
        closure = [cell.cell_contents for cell in function.__closure__ or ()]
        toolchain = (sys.version, numba.__version__, codegen.magic_tuple(), bool(numba.config.BOUNDSCHECK))
        key = repr((toolchain, _source_digest(Path(function.__code__.co_filename)), str(signature), closure))
        name = f"{function.__module__}.{function.__qualname__}".replace("<locals>.", "")
        return f"{name}-{hashlib.sha256(key.encode()).hexdigest()[:24]}.nbc"


def _folders() -> Iterator[Path]:
    """Where kernels may be kept, best first."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen) / "fastdna"
        return
    yield PACKAGE / "kernels" / "__pycache__"
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    if os.path.isabs(user_cache):
        yield Path(user_cache) / "fastdna"
    with suppress(OSError, AttributeError):
        # Cached code gets run, so a folder in a shared place must be ours alone.
        private = Path(tempfile.gettempdir()) / f"fastdna-kernels-{os.getuid()}"
        private.mkdir(mode=0o700, exist_ok=True)
        status = private.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:
            yield private


@cache
def _source_digest(source: Path) -> str:
    """A digest of a module and of every module of ours that it imports, however indirectly."""
    sources, waiting = {}, [source]
    while waiting:
        path = waiting.pop()
        if path not in sources and path.is_file():
            sources[path] = path.read_bytes()
            for module, names in _IMPORT.findall(sources[path]):
                home = PACKAGE.joinpath(*module.decode().split("."))
                waiting.append(home.with_suffix(".py"))
                waiting += [home / f"{name.split()[0]}.py" for name in names.decode().split(",") if name.strip()]
    return hashlib.sha256(b"".join(sorted(sources.values()))).hexdigest()
