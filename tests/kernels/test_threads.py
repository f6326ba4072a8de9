import threading
import time
from contextlib import closing

import numpy as np
import pytest

from fastdna.kernels.threads import SharedWork, cgroup_quotas, map_in_order, run_slices, thread_count


@pytest.mark.parametrize("rows", [0, 1, 16, 17, 1000])
@pytest.mark.parametrize("threads", [1, 3])
def test_slices_cover_each_row_once(rows, threads):
    visits = np.zeros(rows, int)
    run_slices(lambda part: np.add(visits[part], 1, out=visits[part]), rows, threads, grain=16)
    assert (visits == 1).all()


def test_results_keep_their_order_and_errors_come_through():
    assert list(map_in_order(str, range(50), 3)) == [str(i) for i in range(50)]
    with pytest.raises(ZeroDivisionError):
        list(map_in_order(lambda i: 1 / (i - 7), range(50), 3))


@pytest.mark.parametrize(("threads", "error"), [(0, ValueError), (1.5, TypeError), (True, TypeError)])
def test_bad_thread_counts(threads, error):
    with pytest.raises(error, match="threads"):
        thread_count(threads)


def test_quotas_of_both_cgroup_versions(tmp_path):
    files = {
        "self": "0::/job/task\n3:cpu,cpuacct:/old\n4:memory:/old\n",
        "job/task/cpu.max": "max 100000",
        "job/cpu.max": "150000 100000",
        "cpu,cpuacct/old/cpu.cfs_quota_us": "300000",
        "cpu,cpuacct/old/cpu.cfs_period_us": "100000",
        "cpu,cpuacct/cpu.cfs_quota_us": "-1",
        "cpu,cpuacct/cpu.cfs_period_us": "100000",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert cgroup_quotas(tmp_path, tmp_path / "self") == [1.5, 3.0]


@pytest.mark.parametrize("helpers", [0, 1, 3])
def test_shared_work_comes_in_order_from_no_more_threads_than_were_asked_for(helpers):
    workers, results = set(), []

    def work(item):
        workers.add(threading.current_thread())
        time.sleep(0.001 * (item % 3))
        return item

    with closing(SharedWork(work, helpers)) as shared:
        for item in range(60):
            shared.add(item)
            results += shared.results(wait=False)
            assert item - len(results) <= 3 * helpers + 1
        results += shared.results(wait=True)
    assert results == list(range(60)) and min(helpers, 1) <= len(workers - {threading.current_thread()}) <= helpers


def test_a_quota_is_found_where_the_folder_names_the_controllers_in_another_order(tmp_path):
    (tmp_path / "cpu").mkdir()
    (tmp_path / "cpu/cpu.cfs_quota_us").write_text("200000"), (tmp_path / "cpu/cpu.cfs_period_us").write_text("100000")
    (tmp_path / "membership").write_text("4:cpuacct,cpu:/\n")
    assert cgroup_quotas(tmp_path, tmp_path / "membership") == [2.0]
