"""Each stage on its own, through the interface that the pipeline uses."""

from dataclasses import replace

import numpy as np
import pytest

import fastdna
from fastdna.decoder.batches import ReadOutcome
from fastdna.decoder.pools.attribute import AttributionTask, attribute_reads
from fastdna.decoder.recovery import consensus, stages, two_edit
from fastdna.decoder.recovery.types import RecoveryInput, RecoveryResult, RecoveryStage
from fastdna.decoder.store.blocks import BlockDecoder
from fastdna.decoder.store.reads import SelectedRows, StoredReads
from fastdna.pool.observations import Evidence, addresses_of, attach_support
from fastdna.reads.clustering.cluster import Clustering
from tests.decoder.reads import PRIMERS, KnownPool, random_dna, shuffled, stored
from tests.pools import write_lines


@pytest.fixture
def pool(here):
    return KnownPool(2000, primers=PRIMERS)


def given(pool, reads, executor):
    return RecoveryInput(pool.spec, stored(reads, 500), BlockDecoder(pool.manifest, executor).strands())


def run(stage, pool, start, executor):
    """The addresses recovered and the input of the next stage, after checking the strands and the accounts."""
    results = list(stage(start, executor))
    records = np.concatenate([result.strands for result in results if len(result.strands)])
    data = records[addresses_of(records) < pool.manifest.layout.addresses]
    assert np.mean((data != pool.records(addresses_of(data))).any(axis=1)) < 0.01
    ids = np.concatenate([result.read_ids for result in results])
    assert len(set(ids)) == len(ids) == sum(result.support.sum() for result in results)
    remaining = StoredReads(
        SelectedRows.of(
            segment, first, np.unpackbits(bits, count=segment.rows) & ~np.isin(first + np.arange(segment.rows), ids)
        )
        for segment, first, bits in start.reads.parts
    )
    return set(addresses_of(records).tolist()), replace(start, reads=remaining, bins=results[-1].bins)


@pytest.mark.parametrize("stage", [two_edit.search_if_few, two_edit.search_all])
def test_the_search_recovers_two_edits(pool, executor, stage):
    reads = [strand[:40] + strand[41:90] + strand[91:] for strand in pool.strands]
    found, after = run(stage, pool, given(pool, reads, executor), executor)
    assert len(found) >= len(reads) - 1 and len(after.reads) <= 1


@pytest.mark.parametrize("memory", [10**8, 300_000], ids=["one bin", "several bins"])
def test_consensus_and_then_wider_beams(pool, executor, memory):
    executor = replace(executor, resources=replace(executor.resources, memory=memory))
    found, after = run(consensus.cluster_reads, pool, given(pool, pool.reads(4, 0.1), executor), executor)
    more, _ = run(consensus.retry_hard_clusters, pool, after, executor)
    assert 0.4 * len(pool.strands) < len(found) < len(found | more)


def attributed(task, executor):
    return np.concatenate([ids for part in executor.run(attribute_reads, task) for ids in part.ids()])


def test_noisy_reads_are_attributed_even_to_unread_strands_of_verified_blocks(pool, executor, rng):
    decoder, records = BlockDecoder(pool.manifest, executor), pool.records(range(pool.k))
    attach_support(records, Evidence.CLEAN.value)
    decoder.add(records)
    own, foreign = pool.reads(10, 0.05), [PRIMERS[0] + insert + PRIMERS[1] for insert in random_dna(rng, 2000, 110)]
    ids = attributed(AttributionTask(decoder.strands(), stored(own + foreign)), executor)
    assert np.count_nonzero(ids < len(own)) > 0.95 * len(own) and np.count_nonzero(ids >= len(own)) < 10


@pytest.mark.parametrize("foreign_share", [0, 0.25])
def test_a_sample_tells_whether_all_reads_with_the_primers_are_the_pools_own(
    executor, small_blocks, rng, foreign_share
):
    pool = KnownPool(17_000, primers=PRIMERS)
    decoder, records = BlockDecoder(pool.manifest, executor), pool.records(range(len(pool.strands)))
    attach_support(records, Evidence.CLEAN.value)
    decoder.add(records)
    own = pool.reads(10, 0.02)
    foreign = [PRIMERS[0] + insert + PRIMERS[1] for insert in random_dna(rng, 20 + int(foreign_share * len(own)), 110)]
    task = AttributionTask(decoder.strands(), stored(shuffled(rng, own + foreign)), pool.spec.amplicon)
    left = len(task.reads) - len(attributed(task, executor))
    assert left == pytest.approx(len(foreign), rel=0.05) if foreign_share else left < 100


def test_a_new_stage_needs_only_a_line_in_the_list(pool, monkeypatch):
    def supply(given, executor):
        yield RecoveryResult(pool.records(range(60)), np.ones(60, int))

    stage = RecoveryStage("supply", supply, ReadOutcome.SEARCH, Evidence.SEARCH, "search")
    monkeypatch.setattr(stages, "RECOVERY_STAGES", (*stages.RECOVERY_STAGES, stage))
    report = fastdna.decode(write_lines("reads.txt", [*pool.strands[60:], "ACGT"]), "out")
    assert report["strands"]["by_stage"]["search"] == 60 and report["stopped_early"]


def test_reads_clustered_to_find_the_manifest_are_not_clustered_again(pool, monkeypatch):
    joins = []

    def counted(clustering, threads, join=Clustering.join):
        joins.append((clustering.phase, len(clustering.tags)))
        join(clustering, threads)

    monkeypatch.setattr(Clustering, "join", counted)
    reads = pool.reads(20, 0.12)
    report = fastdna.decode(write_lines("reads.txt", reads), "out")
    assert report["strands"]["by_stage"]["direct"] < 5 and joins[0] == (0, pytest.approx(len(reads), rel=0.02))
    assert all(clusters < len(reads) / 3 for phase, clusters in joins[1:] if phase == 0)
