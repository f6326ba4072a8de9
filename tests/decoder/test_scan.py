from dataclasses import replace

import pytest

from fastdna.decoder.batches import ReadBatch, ReadOutcome
from fastdna.decoder.inputs.sources import open_reads
from fastdna.decoder.scan.driver import scan_sources
from fastdna.decoder.scan.thorough_queue import ThoroughQueue
from fastdna.decoder.store.blocks import BlockDecoder
from fastdna.kernels.sequences import Sequences
from fastdna.runtime.memory import MemoryPlan
from tests.decoder.reads import PRIMERS, KnownPool, random_dna, shuffled
from tests.pools import write_lines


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
    for table in range(plan.repeat_counts + 1):
        assert 0 <= plan.strands_beside(table) <= min(plan.strands, plan.repeat_counts - table)
    assert plan.strands_beside(0) == plan.strands and (plan.strands == 0) == must_spill


@pytest.mark.parametrize("threads", [1, 3])
def test_a_scan_gives_each_read_as_a_strand_or_as_it_came(here, executor, rng, threads):
    pool, others = KnownPool(2000, primers=PRIMERS), random_dna(rng, 200, 150)
    executor = replace(executor, resources=replace(executor.resources, threads=threads))
    inputs = open_reads([write_lines("reads.txt", shuffled(rng, pool.strands * 3 + others))], [], executor.resources)
    [scan] = scan_sources(inputs.sources, pool.spec, executor)
    blocks = BlockDecoder(pool.manifest, executor)
    blocks.add_segments(scan.strands)
    blocks.update()
    assert blocks.by_reads().tolist() == [0, 0, 0, len(pool.strands)] and blocks.complete
    assert sorted(read for segment in scan.undecoded for read in segment.read().reads.to_strings()) == sorted(others)
    assert (scan.tally[ReadOutcome.CLEAN], scan.tally.sum()) == (3 * len(pool.strands), 3 * len(pool.strands) + 200)
