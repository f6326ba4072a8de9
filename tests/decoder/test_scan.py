import pytest

from fastdna.decoder.batches import ReadBatch
from fastdna.decoder.scan.thorough_queue import ThoroughQueue
from fastdna.kernels.sequences import Sequences
from fastdna.runtime.memory import MemoryPlan


def test_every_read_is_retried_once_in_order_and_in_groups_of_bounded_size():
    queue, reads = ThoroughQueue(2 << 20), []
    for count in (0, 1, 30, 900, 0, 2500, 7, 9000, 1, 1500, 1500, 3):
        batch = [f"{len(reads) + row:01000}" for row in range(count)]
        queue.add(ReadBatch.of(Sequences.from_strings(batch)))
        reads += batch
    groups = [group.reads for group in queue.take(everything=True)]
    assert [read for group in groups for read in group.to_strings()] == reads
    assert max(group.lengths.sum() for group in groups) < 5 << 20


@pytest.mark.parametrize("must_spill", [False, True])
def test_a_large_table_of_repeats_takes_its_memory_from_the_strands(must_spill):
    plan = MemoryPlan(800, must_spill)
    assert plan.repeat_counts == (100 if must_spill else 300)
    assert plan.strands_beside(0) == plan.strands_beside(100) == plan.strands
    assert plan.strands_beside(plan.repeat_counts) == 0
