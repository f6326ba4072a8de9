import numpy as np
import pytest

from fastdna.decoder.store.repeats import RepeatCounts
from fastdna.kernels.threads import map_in_order
from fastdna.pool.observations import Evidence, VoteTable, attach_support


def votes_of(batches, strands):
    votes = VoteTable(0, strands, 3)
    for records in batches:
        votes.count(records)
    return votes


@pytest.mark.parametrize("reads", [500, 2000, 20_000])
def test_the_votes_are_those_of_storing_every_read(rng, reads):
    """The table covers 40 of the 50 addresses, and one read in 20 has a wrong payload."""
    addresses, payloads = rng.integers(0, 50, reads), rng.integers(0, 1 << 63, (2, 50, 2), np.uint64)
    is_wrong = rng.random(reads) < 0.05
    records = np.column_stack([addresses.astype(np.uint64), payloads[is_wrong.astype(int), addresses]])
    attach_support(
        records, rng.choice([Evidence.SEARCH, Evidence.CORRECTED, Evidence.CLEAN], reads, p=[0.02, 0.68, 0.3])
    )
    repeats = RepeatCounts(40)
    stored = [repeats.without_repeats(batch.copy()) for batch in np.array_split(records, 7)]
    for batch in stored:
        repeats.add_support(batch)
    found, expected = votes_of(stored, 50), votes_of([records], 50)
    for name in ("reads", "evidence", "words"):
        assert np.array_equal(getattr(found, name), getattr(expected, name)), name
    assert is_wrong.any() and sum(map(len, stored)) < reads / 2


def test_threads_that_count_at_once_lose_no_read(rng):
    records = np.column_stack([rng.integers(0, 8, 400_000).astype(np.uint64), np.ones((400_000, 2), np.uint64)])
    attach_support(records, Evidence.CLEAN)
    repeats = RepeatCounts(8)
    stored = list(map_in_order(repeats.without_repeats, np.array_split(records.copy(), 8), threads=4))
    for batch in stored:
        repeats.add_support(batch)
    assert np.array_equal(votes_of(stored, 8).reads, votes_of([records], 8).reads)
