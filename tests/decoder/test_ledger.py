from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import fastdna
from fastdna import Sequences
from fastdna.decoder.batches import DECODED, ReadBatch, ReadOutcome
from fastdna.decoder.inputs.sources import open_reads
from fastdna.decoder.pipeline import find_pools
from fastdna.decoder.pools import attribute
from fastdna.decoder.pools.first_scan import scan_input
from fastdna.decoder.store.ledger import UNOWNED, Ledger
from fastdna.decoder.store.reads import ReadSegment
from fastdna.decoder.types import DecodeRequest
from fastdna.runtime.scratch import ScratchStore
from tests.decoder.reads import OTHER_PRIMERS, PRIMERS, KnownPool, random_dna, shuffled
from tests.pools import write_lines


@pytest.mark.parametrize("memory", [10**8, 100], ids=["in memory", "in a mapped file"])
def test_counts_and_selections_are_those_of_a_list_of_reads(executor, rng, memory):
    ledger, rows = Ledger(replace(executor.resources, memory=memory)), []
    owners = [UNOWNED, ledger.new_owner(), ledger.new_owner()]
    for turn in range(12):
        run, group, count = turn % 2, turn % 3, int(rng.integers(1, 40))
        texts = random_dna(rng, count, 8)
        batch = ReadBatch(Sequences.from_strings(texts), *rng.integers(0, 3, (2, count), np.uint8))
        assert ledger.add([(group, ReadSegment.of([batch], ScratchStore.in_memory()))], run) == [len(rows)]
        columns = zip(texts, batch.multiplicity.tolist(), batch.outcomes.tolist(), strict=True)
        rows += [
            {"text": t, "reads": m, "outcome": o, "owner": UNOWNED, "run": run, "group": group} for t, m, o in columns
        ]

        ids = ledger.undecoded(rng.integers(0, len(rows), 10))
        owner, outcome = rng.choice([None, *owners[1:]]), int(rng.choice([1, 2, ReadOutcome.SEARCH]))
        outcome = outcome if owner else min(outcome, 2)
        assert ledger.assign(ids, owner, outcome) == sum(rows[one]["reads"] for one in ids)
        for row in (rows[one] for one in ids):
            assert not DECODED[row["outcome"]]
            row.update(owner=owner or row["owner"], outcome=max(outcome, row["outcome"]))

        counts, unowned = np.zeros_like(ledger.counts), np.zeros_like(ledger.counts[0])
        for row in rows:
            counts[row["owner"], row["run"], row["outcome"]] += row["reads"]
            unowned[row["run"], row["outcome"]] += row["reads"] * (row["owner"] == UNOWNED and row["group"] == group)
        assert np.array_equal(ledger.counts, counts) and np.array_equal(ledger.unowned([group]), unowned)
        selected = ledger.select(ledger.segments([group]), owners[:2], run)
        assert [text for batch in selected.batches() for text in batch.reads.to_strings()] == [
            row["text"]
            for row in rows
            if (row["group"], row["run"]) == (group, run) and row["owner"] in owners[:2] and not DECODED[row["outcome"]]
        ]


def test_each_stored_read_is_owned_by_the_pool_that_it_came_from(here, executor, rng):
    pools = (
        KnownPool(2000, "a", primers=PRIMERS),
        KnownPool(900, "b", primers=PRIMERS),
        KnownPool(500, "c", primers=OTHER_PRIMERS),
    )
    origins = {read: pool.id for pool in pools for read in pool.reads(10, 0.05)} | dict.fromkeys(
        random_dna(rng, 300, 150)
    )
    sources = open_reads([write_lines("reads.txt", shuffled(rng, list(origins)))], [], executor.resources).sources
    find_pools(inventory := scan_input(sources, DecodeRequest(), executor), DecodeRequest())

    ledger, true_counts = inventory.ledger, Counter(origins.values())
    assert ledger.counts.sum() == len(origins)
    assert len(inventory.pools) == 3
    for pool in inventory.pools.values():
        owned = ledger.select(ledger.segments(), [pool.owner], with_decoded=True)
        found = Counter(origins[read] for batch in owned.batches() for read in batch.reads.to_strings())
        assert found[pool.manifest.name] >= 0.995 * found.total() > 0
        assert pool.reads() == pytest.approx(true_counts[pool.manifest.name], rel=0.03)


def test_reads_of_earlier_work_are_counted_apart(here):
    pool = KnownPool(2000, primers=PRIMERS)
    first, second = pool.reads(6, 0.05), pool.reads(3, 0.05, seed=1)
    fastdna.decode(write_lines("first.txt", first), "one", work="work")
    reads = fastdna.decode(write_lines("second.txt", second), "two", work="work")["reads"]
    assert (reads["total"], reads["from_earlier_work"]) == (len(first + second), len(first))
    assert sum(reads["outcomes"].values()) == reads["total"]


@pytest.fixture
def too_large_to_index(monkeypatch):
    monkeypatch.setattr(attribute, "_MAX_PASSES", 0)


def test_the_sampled_reads_of_a_pool_do_not_shrink_when_another_is_found(here, executor, rng, too_large_to_index):
    first, second = KnownPool(2000, "a", primers=PRIMERS), KnownPool(2000, "b", primers=OTHER_PRIMERS)
    own = first.reads(20) + first.reads(10, 0.04)
    reads = write_lines("reads.txt", shuffled(rng, own + second.reads(10)))
    inventory = scan_input(open_reads([reads], [], executor.resources).sources, DecodeRequest(), executor)
    pool = inventory.pools[first.manifest.pool_id]
    pool.blocks.update()
    attribute.attribute(pool, inventory, DecodeRequest())
    before = pool.likely_reads()
    find_pools(inventory, DecodeRequest())
    assert len(inventory.pools) == 2
    assert pool.likely_reads() == before == pytest.approx(len(own), rel=0.1)


def test_sampled_reads_of_earlier_work_make_no_rival(here, too_large_to_index):
    old, new = KnownPool(2000, "a", primers=PRIMERS), KnownPool(2000, "b", primers=OTHER_PRIMERS)
    fastdna.decode(write_lines("first.txt", old.reads(3) + old.reads(30, 0.04)), "one", work="work")
    report = fastdna.decode(write_lines("second.txt", new.reads(3) + new.reads(10, 0.04)), "two", work="work")
    assert report["pool"]["id"] == new.id


def test_a_large_pool_of_which_only_the_manifest_was_read(here, rng, too_large_to_index):
    pool = KnownPool(2000, primers=PRIMERS)
    manifest = pool.strands[-pool.manifest.manifest_strands :]
    with pytest.raises(fastdna.NotEnoughReadsError):
        fastdna.decode(write_lines("reads.txt", 3 * manifest + random_dna(rng, 300, 150)), "out")


def test_primers_that_only_earlier_work_has_do_not_hide_unidentified_reads(here):
    earlier, large = KnownPool(500, "a", primers=PRIMERS), KnownPool(2000, "b", primers=OTHER_PRIMERS)
    asked = KnownPool(2000, "c", primers=PRIMERS)
    fastdna.decode(write_lines("first.txt", earlier.reads(3)), "one", work="work")
    reads = write_lines("second.txt", large.reads(30) + 4 * asked.strands[: -asked.manifest.manifest_strands])
    for work in (None, "work"):
        with pytest.raises(fastdna.FastDNAError):
            fastdna.decode(reads, "two", primers=PRIMERS, work=work)
