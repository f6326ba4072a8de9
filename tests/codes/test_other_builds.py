"""Some of the tests again, on kernels compiled another way. Numba fixes its options on import, so each is a process."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from fastdna.benchmarking.timing import machine

TESTS = Path(__file__).parents[1]


def assert_pass(files, chosen, cache, **options):
    environment = os.environ | {f"NUMBA_{name}": value for name, value in {"CACHE_DIR": str(cache), **options}.items()}
    command = [sys.executable, "-m", "pytest", "-vx", "-p", "no:cacheprovider", "-k", chosen, *files]
    run = subprocess.run(command, cwd=TESTS, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout[-3000:] + run.stderr[:3000]
    for part in re.findall(r"[\w-]{4,}", chosen):  # a test that was renamed must not drop out unseen
        assert part in run.stdout, part
    assert " skipped" not in run.stdout or sys.platform == "win32"


def test_with_bounds_checking(tmp_path):
    files = [f"codes/test_{name}.py" for name in ("buffer_edges", "contract", "tiled_codes")] + [
        "kernels/test_lanes.py"
    ]
    chosen = "stay_inside or outside_the_ball or long_bursts or windows_go or stray_indices"
    assert_pass(files, chosen, tmp_path, BOUNDSCHECK="1")


@pytest.mark.parametrize(("cpu", "features"), [("generic", ""), ("haswell", "+avx2")])
def test_on_a_lesser_cpu(cpu, features, tmp_path):
    if features and machine()["vectors"] != "AVX-512":
        pytest.skip("needs a CPU with more than AVX2")
    files = ["codes/test_contract.py", "kernels/test_intrinsics.py"]
    chosen = "test_intrinsics or (twin or whole_balls or only_symbols) and (edit-150 or levenshtein-150)"
    assert_pass(files, chosen, tmp_path, CPU_NAME=cpu, CPU_FEATURES=features)
