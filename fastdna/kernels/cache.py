"""The disk cache of compiled kernels.

Numba's own cache does not suit us: it keeps stale code when a step in another file changes, raises at import when
nowhere is writable, and numbers its files through an index that processes starting together can corrupt. Here each
compiled kernel is one file, named after everything that shaped it and moved into place whole. The file starts with a
checksum, because damaged machine code could write a pool that does not decode.

This needs private parts of Numba. If one of them has changed, kernels are compiled in each process, with a warning.
"""

import hashlib
import itertools
import os
import re
import sys
import tempfile
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba

from fastdna.kernels.cpu_families import FAMILIES, runnable_families
from fastdna.kernels.machine_code import from_bytes, to_bytes

PACKAGE = Path(__file__).resolve().parent.parent
_IMPORT = re.compile(rb"\nfrom fastdna\.([\w.]+) import (\((?:#.*|[^)#])*\)|.*)")
_FILE_FORMAT = 3
_CHECKSUM_BYTES = hashlib.sha256().digest_size

compile_listeners: list[Callable[[], None]] = []
"""Called before each compilation, so that the command line can explain the pause."""
miss_handlers: list[Callable[[Callable[..., Any], Any], None]] = []
"""Called with a kernel's function and signature when the cache lacks it. They may put it there."""
loaded_families: set[str] = set()
"""The families of CPUs whose kernels this process has used, for want of its own."""
_only_target: list[str | None] = []
_warned: set[str] = set()


@contextmanager
def private_numba(consequence: str = "kernels are compiled again in each process") -> Iterator[None]:
    """Surround a use of Numba's private parts. If it fails, warn once and carry on after the block."""
    try:
        yield
    except Exception as error:
        if consequence not in _warned:
            _warned.add(consequence)
            message = f"Numba {numba.__version__} differs from the releases that fastdna knows ({error!r}), so "
            warnings.warn(message + consequence, RuntimeWarning, stacklevel=3)


def attach_cache(dispatcher: Any, function: Callable[..., Any]) -> None:
    """Make a Numba dispatcher keep its machine code in this cache."""
    with private_numba():
        dispatcher._cache = KernelCache(function, dispatcher._cache)


class KernelCache:
    """The cache of one kernel. Any trouble with the disk only costs a compilation."""

    def __init__(self, function: Callable[..., Any], null_cache: Any) -> None:
        self._function, self._null_cache = function, null_cache

    def __getattr__(self, name: str) -> Any:
        """Whatever else Numba asks of a cache goes to its own empty one."""
        return getattr(self._null_cache, name)

    def load_overload(self, *arguments: Any, **keywords: Any) -> Any:
        # Numba's own cache first loads all that compiling needs, which a kernel that cannot allocate has no use for.
        with private_numba():
            signature, context = (*arguments, *keywords.values())
            content = self._find(signature, context)
            if content is None and miss_handlers:
                for handler in miss_handlers[:]:
                    handler(self._function, signature)
                content = self._find(signature, context)
            if content is not None:
                return from_bytes(content, context)
        for listener in compile_listeners[:]:
            listener()
        return None

    def save_overload(self, *arguments: Any, **keywords: Any) -> None:
        with private_numba():
            signature, compiled = (*arguments, *keywords.values())
            if not compiled.library.has_dynamic_globals:  # such code holds addresses valid in this process alone
                _, target = _targets(compiled.codegen)[0]
                _write(self._file_name(signature, target), to_bytes(compiled))

    def _find(self, signature: Any, context: Any) -> bytes | None:
        for family, target in _targets(context.codegen()):
            if content := _read(self._file_name(signature, target)):
                loaded_families.update([family] if family else [])
                return content
        return None

    def _file_name(self, signature: Any, target: Any) -> str:
        function = self._function
        closure = [cell.cell_contents for cell in function.__closure__ or ()]
        options = bool(numba.config.BOUNDSCHECK), int(numba.config.OPT)
        toolchain = (_FILE_FORMAT, sys.version, numba.__version__, target, options)
        key = repr((toolchain, _source_digest(Path(function.__code__.co_filename)), str(signature), closure))
        name = f"{function.__module__}.{function.__qualname__}".replace("<locals>.", "")
        return f"{name}-{hashlib.sha256(key.encode()).hexdigest()[:24]}.nbc"


def _targets(codegen: Any) -> list[tuple[str | None, Any]]:
    """The machine code that this process can use, best first: each one's family, and its part of a file's name."""
    triple, _, features = own = codegen.magic_tuple()
    families = _only_target or [None, *runnable_families(triple, features)]
    return [(family, (triple, family, FAMILIES[family]) if family else own) for family in families]


def build_only(family: str | None) -> None:
    """Make this process fill the cache for one family, whose `numba_settings` it must have, or for its own CPU."""
    _only_target[:] = [family]
    if family:
        # A kernel may call a routine of the same name in another that was loaded before it, and CPUs differ in how they
        # pass vectors. A name holds the function's number, so each family takes numbers of its own.
        from numba.core.bytecode import FunctionIdentity

        assert isinstance(FunctionIdentity._unique_ids, itertools.count)
        FunctionIdentity._unique_ids = itertools.count(10**9 * (1 + list(FAMILIES).index(family)))


def is_cached(kernel: Any, signature: Any) -> bool:
    return isinstance(kernel._cache, KernelCache) and kernel._cache._find(signature, kernel.targetctx) is not None


def target_triple() -> str:
    from llvmlite.binding import get_process_triple

    return get_process_triple()


def writable_folder() -> Path | None:
    """Where new kernels go, if anywhere."""
    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryFile(dir=folder):
                return folder
    return None


def _checksum(name: str, content: bytes) -> bytes:
    """The name counts too, so that one kernel's intact file cannot stand in for another's."""
    return hashlib.sha256(name.encode() + content).digest()


def _read(name: str) -> bytes | None:
    """The content of the first intact file of this name."""
    for folder in _folders():
        with suppress(OSError):
            stored = (folder / name).read_bytes()
            checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if checksum == _checksum(name, content):
                return content
    return None


def _write(name: str, content: bytes) -> None:
    for folder in _folders():
        draft = folder / f"{uuid.uuid4().hex}.tmp"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(_checksum(name, content) + content)
            draft.replace(folder / name)
            return
        except OSError:
            with suppress(OSError):
                draft.unlink()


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
    return hashlib.sha256(b"".join(sorted(_scanned(path)[0] for path in source_files(source)))).hexdigest()


def source_files(source: Path) -> set[Path]:
    """The files that can shape the machine code of a module's kernels. This one cannot."""
    found, waiting = {PACKAGE / "kernels" / "cache.py"}, [source]
    while waiting:
        if (path := waiting.pop()) not in found:
            found.add(path)
            waiting += _scanned(path)[1]
    return found - {PACKAGE / "kernels" / "cache.py"}


@cache
def _scanned(path: Path) -> tuple[bytes, list[Path]]:
    """A file's digest, and the files of ours that it imports."""
    text, imported = path.read_bytes(), list[Path]()
    for module, names in _IMPORT.findall(b"\n" + text):
        name = module.decode()
        members = (f"{name}.{member}" for member in re.findall(r"\w+", names.decode()))  # if it is a package
        imported += filter(None, [_module_file(name)] if _module_file(name) else map(_module_file, members))
    return hashlib.sha256(text).digest(), imported


@cache
def _module_file(name: str) -> Path | None:
    path = PACKAGE / f"{name.replace('.', '/')}.py"
    return path if path.is_file() else None


def _finish_compiling_before_a_fork() -> None:
    """A child has only the thread that forked, so a lock that another thread held would never be released."""
    with private_numba("a process must not fork while one of its threads compiles"):
        from llvmlite.binding.ffi import lib
        from numba.core.compiler_lock import global_compiler_lock

        # The handlers for `before` run last to first, and the compiler takes its own lock before LLVM's.
        for lock in (lib._lock._lock, global_compiler_lock._lock):
            os.register_at_fork(before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release)


if hasattr(os, "register_at_fork"):
    _finish_compiling_before_a_fork()
