"""The cache of compiled kernels, in processes that run a copy of the package."""

import shutil
import subprocess
import sys

import pytest

from tests.pools import ROOT, environment

SCRIPT = """
from fastdna.kernels import cache, sequences
cache.compile_listeners.append(lambda: print("compiled"))
print(sequences.Sequences.from_strings(["ACG"]).packed().to_strings()[0])
"""
COLD, WARM = ["compiled", "ACG"], ["ACG"]


@pytest.fixture
def install(tmp_path):
    shutil.copytree(ROOT / "fastdna", tmp_path / "fastdna", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "tmp").mkdir()
    (tmp_path / "home").touch()  # a file where a folder should be stops even root
    return tmp_path


def start(install):
    places = {"PYTHONPATH": install, "HOME": install / "home", "TMPDIR": install / "tmp"}
    settings = environment(**{name: str(path) for name, path in places.items()}, NUMBA_CACHE_DIR="", XDG_CACHE_HOME="")
    return subprocess.Popen(
        [sys.executable, "-c", SCRIPT], env=settings, cwd=install, stdout=subprocess.PIPE, text=True
    )


def said(process):
    return process.communicate(timeout=120)[0].split()


def test_processes_start_together_on_a_cold_cache(install):
    assert all(said(process)[-1:] == WARM for process in [start(install) for _ in range(4)])
    assert said(start(install)) == WARM
    [kept] = (install / "fastdna/kernels/__pycache__").glob("*.nbc")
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
