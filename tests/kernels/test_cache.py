"""The cache of compiled kernels, in processes that run a copy of the package."""

import ast
import os
import shutil
import subprocess
import sys

import pytest

from fastdna.kernels import cache
from tests.pools import ROOT, environment

SCRIPT = """
from fastdna.kernels import cache, sequences
cache.compile_listeners.append(lambda: print("compiled"))
sequences.Sequences.from_strings(["ACG"]).check()
print("ACG")
"""
COLD, WARM = ["compiled", "ACG"], ["ACG"]


@pytest.fixture
def install(tmp_path):
    shutil.copytree(ROOT / "fastdna", tmp_path / "fastdna", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "tmp").mkdir()
    (tmp_path / "home").touch()  # a file where a folder should be stops even root
    return tmp_path


def start(install, script=SCRIPT, **variables):
    places = {"PYTHONPATH": install, "HOME": install / "home", "TMPDIR": install / "tmp"}
    settings = environment(**{name: str(path) for name, path in places.items()}, NUMBA_CACHE_DIR="", XDG_CACHE_HOME="")
    return subprocess.Popen(
        [sys.executable, "-c", script], env=settings | variables, cwd=install, stdout=subprocess.PIPE, text=True
    )


def said(process):
    return process.communicate(timeout=120)[0].split()


def test_processes_start_together_on_a_cold_cache(install):
    assert all(said(process)[-1:] == WARM for process in [start(install) for _ in range(4)])
    assert said(start(install)) == WARM
    [kept] = (install / "fastdna/kernels/__pycache__").glob("*.nbc")
    assert said(start(install, NUMBA_OPT="0")) == COLD  # or unoptimised code would be kept for every later run
    kept.write_bytes(kept.read_bytes()[:100])
    assert said(start(install)) == COLD
    with (install / "fastdna/kernels/jit.py").open("a") as imported:
        imported.write("# changed\n")
    assert said(start(install)) == COLD


def test_a_read_only_install_and_no_home(install):
    (install / "fastdna/kernels/__pycache__").touch()
    assert [said(start(install)), said(start(install))] == [COLD, WARM]
    [private] = (install / "tmp").iterdir()
    private.chmod(0o777)  # others could now plant code in it, so there is no cache at all
    assert said(start(install)) == COLD


def test_a_damaged_file_is_never_loaded(tmp_path, monkeypatch, rng):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    content = rng.bytes(100)
    cache._write("one.nbc", content)
    assert cache._read("one.nbc") == content
    path = tmp_path / "fastdna/one.nbc"
    intact = path.read_bytes()
    path.with_name("other.nbc").write_bytes(intact)
    assert cache._read("other.nbc") is None
    for i in range(len(intact)):
        for damaged in (intact[:i], intact[:i] + bytes([intact[i] ^ 1 << i % 8]) + intact[i + 1 :], intact + b"0"):
            path.write_bytes(damaged)
            assert cache._read("one.nbc") is None


FORK = """
import os, signal, threading, time
from fastdna.kernels import cache, sequences
compiling = threading.Event()
cache.compile_listeners.append(lambda: (compiling.set(), time.sleep(0.2)))
check = sequences.Sequences.from_strings(["ACG"]).check
threading.Thread(target=check).start()
compiling.wait()
if not (child := os.fork()):
    signal.alarm(60)
    check()
    os._exit(0)
print(os.waitpid(child, 0)[1])
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_fork_while_another_thread_compiles(install):
    assert said(start(install, FORK)) == ["0"]


def test_a_changed_numba_costs_a_compilation_and_a_warning(install):
    warn = "import warnings; warnings.showwarning = lambda message, *_: print('compiled again' in str(message))\n"
    assert said(start(install)) == COLD
    for change in (
        "from numba.core.compiler import CompileResult as R; del R._rebuild, R._reduce",
        "from numba.core.compiler import CompileResult as R; R._rebuild = lambda only_one: None",
    ):
        assert said(start(install, warn + change + SCRIPT)) == ["True", *COLD]
    no_option = """
from numba.core import cpu
options, cpu.CPUTargetOptions = cpu.CPUTargetOptions, None
import fastdna.kernels.jit
cpu.CPUTargetOptions = options"""
    assert said(start(install, warn + no_option + SCRIPT)) == ["True", *WARM]


def test_the_digest_follows_imports_over_several_lines(tmp_path):
    module = tmp_path / "module.py"
    module.write_text(
        "from fastdna.kernels import (\n    hashing,  # (a remark)\n    floats as f,\n)\n"
        "from fastdna.kernels.threads import (\n    run_slices,\n)\n"
    )
    assert {"hashing.py", "floats.py", "threads.py", "jit.py"} <= {path.name for path in cache.source_files(module)}


def test_the_digest_sees_every_import_behind_a_kernel():
    """Code that came by a package's `__init__`, or by any other form of import, would go stale when it is edited."""
    with_kernels = [path for path in cache.PACKAGE.rglob("*.py") if "@kernel" in path.read_text()]
    assert len(with_kernels) > 30
    for path in set().union(*map(cache.source_files, with_kernels)):
        followed = cache.source_files(path) | {cache.PACKAGE / "kernels/cache.py"}
        for node in ast.parse(path.read_text()).body:
            if isinstance(node, ast.Import):
                assert not any(name.name.startswith("fastdna") for name in node.names), f"{path}:{node.lineno}"
            elif isinstance(node, ast.ImportFrom) and (node.level or node.module.startswith("fastdna")):
                home = cache.PACKAGE.parent.joinpath(*(node.module or "").split("."))
                for name in node.names:
                    homes = {home.with_suffix(".py"), home / f"{name.name}.py"}
                    assert homes & followed, f"{path}:{node.lineno} must import {name.name} from its own module"
