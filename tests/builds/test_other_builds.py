"""Tests run again on kernels compiled another way. Numba fixes its options on import, so that takes a process."""

import re
import subprocess
import sys

import pytest

from fastdna.benchmarking.timing import machine
from tests.pools import ROOT, environment

BOUNDS_CHECKED = {
    "codes/test_buffer_edges.py": "test_codes_stay_inside test_parts_stay_inside",
    "codes/test_contract.py": "outside_the_ball",
    "codes/test_tiled_codes.py": "long_bursts windows_go",
    "decoder/test_quick_pass.py": "without_primers in_chunks_of empty_reads damage_gets splicing in_step mates_part",
    "delivery/test_assignment.py": "test_assignment",
    "io/test_parsers.py": "agree_with_their_twins",
    "io/test_writer.py": "reads_back",
    "kernels/test_lanes.py": "stray_indices",
    "reads/test_buffer_edges.py": "neighbouring_bytes",
}
"""Parts of the names of each file's tests. One process runs them all, and so compiles their common steps only once."""


@pytest.fixture
def assert_pass(tmp_path):
    def run(files, chosen, **options):
        """`chosen` is pytest's `-k`, and the options are Numba's."""
        variables = environment(**{f"NUMBA_{name}": str(value) for name, value in options.items()})
        variables.pop("PYTEST_ADDOPTS", None)  # a contributor's `-q` would hide the names that are checked below
        command = [sys.executable, "-m", "pytest", "-vx", "-p", "no:cacheprovider", "--basetemp", tmp_path / "tests"]
        command += ["-k", chosen, *files]
        done = subprocess.run(command, cwd=ROOT / "tests", env=variables, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout[-3000:] + done.stderr[:3000]
        for part in re.findall(r"[\w-]{4,}", chosen):  # a test that was renamed must not drop out unseen
            assert part in done.stdout, part
        assert " skipped" not in done.stdout or sys.platform == "win32"

    return run


def test_with_bounds_checking(assert_pass):
    """Numba inserts the checks before it optimises, and optimising is much of the time that it takes to compile."""
    assert_pass(BOUNDS_CHECKED, " or ".join(" ".join(BOUNDS_CHECKED.values()).split()), BOUNDSCHECK=1, OPT=0)


def test_reconstruction_with_bounds_checking(assert_pass):
    """These would run too long without some optimising."""
    assert_pass(["reads/test_reconstruct_edges.py"], "odd_reads", BOUNDSCHECK=1, OPT=1)


@pytest.mark.parametrize(("cpu", "features"), [("generic", ""), ("haswell", "+avx2")])
def test_on_a_lesser_cpu(assert_pass, cpu, features, tmp_path):
    if features and machine()["vectors"] != "AVX-512":
        pytest.skip("needs a CPU with more than AVX2")
    files = ["codes/test_contract.py", "kernels/test_intrinsics.py"]
    chosen = "test_intrinsics or (twin or whole_balls or only_symbols) and (edit-150 or levenshtein-150)"
    assert_pass(files, chosen, CACHE_DIR=tmp_path, CPU_NAME=cpu, CPU_FEATURES=features)
