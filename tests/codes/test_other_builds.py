"""The codes with bounds checking, and with the instructions of older CPUs."""

import pytest

from fastdna.benchmarking.timing import machine
from tests.builds import CHECKED, assert_pass


def test_with_bounds_checking():
    files = [f"codes/test_{name}.py" for name in ("buffer_edges", "contract", "tiled_codes")]
    chosen = "stay_inside or outside_the_ball or long_bursts or windows_go or stray_indices"
    assert_pass([*files, "kernels/test_lanes.py"], chosen, **CHECKED)


@pytest.mark.parametrize(("cpu", "features"), [("generic", ""), ("haswell", "+avx2")])
def test_on_a_lesser_cpu(cpu, features, tmp_path):
    if features and machine()["vectors"] != "AVX-512":
        pytest.skip("needs a CPU with more than AVX2")
    files = ["codes/test_contract.py", "kernels/test_intrinsics.py"]
    chosen = "test_intrinsics or (twin or whole_balls or only_symbols) and (edit-150 or levenshtein-150)"
    assert_pass(files, chosen, CACHE_DIR=tmp_path, CPU_NAME=cpu, CPU_FEATURES=features)
