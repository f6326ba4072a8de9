import numpy as np
import pytest

from fastdna.runtime.partitioned import Partitioned
from fastdna.runtime.scratch import ScratchStore


@pytest.mark.parametrize("room", [0, 1 << 20], ids=["in files", "in memory"])
def test_each_partition_has_its_rows_in_order_also_after_merging(rng, tmp_path, room):
    store, batches = ScratchStore(tmp_path, room), [rng.integers(0, 99, (count, 3)) for count in (0, 1, 40, 300)]
    owners = [rng.choice([0, 2, 3, 6], len(rows)) for rows in batches]
    parts = [Partitioned.of_rows(batches[some], owners[some], 8, store, "rows") for some in (slice(3), slice(3, 4))]
    for whole in (
        Partitioned.of_rows(batches, owners, 8, store, "rows"),
        Partitioned.merged(parts, 3000, store, "rows"),
    ):
        for partition in range(8):
            expected = np.concatenate(batches)[np.concatenate(owners) == partition]
            assert np.array_equal(whole.read(partition).view(np.int64).reshape(-1, 3), expected)


def test_columns_have_bounds_of_their_own(tmp_path):
    columns, bounds = [np.arange(4), np.frombuffer(b"abcdefg", np.uint8)], np.array([[0, 1, 1, 4], [0, 2, 5, 7]])
    stored = Partitioned.of_columns(columns, list(bounds), ScratchStore(tmp_path, 0), "columns")
    assert stored.read(1, 3).view(np.int64).tolist() == [1, 2, 3]
    assert stored.read(1, column=1).tobytes() == b"cde"
