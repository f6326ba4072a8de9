from collections import Counter

import numpy as np
import pytest

import fastdna
from fastdna.decoder.store import blocks
from fastdna.decoder.store.blocks import BlockDecoder
from fastdna.pool.observations import Evidence, attach_support
from tests.decoder.reads import KnownPool
from tests.pools import write_lines


@pytest.fixture
def outer_decodes(monkeypatch):
    """For each block, whether each run of the outer code verified it."""
    runs = {}

    def counted(manifest, block, received, evidence, margin, recover=blocks.recover_block):
        recovery = recover(manifest, block, received, evidence, margin)
        runs.setdefault(block, []).append(recovery.content is not None)
        return recovery

    monkeypatch.setattr(blocks, "recover_block", counted)
    return runs


def voted(pool, addresses):
    records = pool.records(addresses)
    attach_support(records, Evidence.CLEAN.value)
    return records


def test_it_is_complete_at_the_last_strand_needed(executor, small_blocks, rng, outer_decodes):
    pool = KnownPool(17_000)
    decoder, present = BlockDecoder(pool.manifest, executor), Counter()
    for address in rng.permutation(pool.manifest.layout.addresses).tolist():
        assert not decoder.complete
        decoder.add(voted(pool, [address, address]))
        present[address // (pool.k + pool.r)] += 1
        if len(present) == 3 and min(present.values()) == pool.k:
            break
    assert decoder.complete and outer_decodes == {0: [True], 1: [True], 2: [True]}
    assert b"".join(blob.read().tobytes() for _, blob in sorted(decoder.strands().verified.items())) == pool.data


def test_later_strands_are_counted_and_checked_without_decoding_again(executor, outer_decodes):
    pool = KnownPool(3000)
    decoder, later = BlockDecoder(pool.manifest, executor), voted(pool, range(pool.k, pool.k + 10))
    decoder.add(voted(pool, range(pool.k)))
    later[:3, 1] ^= np.uint64(1)
    decoder.add(later)
    decoder.update()
    assert (decoder.present.tolist(), decoder.wrong.tolist(), outer_decodes) == ([pool.k + 10], [3], {0: [True]})
    assert decoder.by_reads().tolist() == [len(pool.strands) - pool.k - 10, pool.k + 10]


@pytest.mark.parametrize("effort", ["consensus", "max"])
def test_a_whole_job_never_decodes_a_verified_block_again(here, small_blocks, outer_decodes, effort):
    pool = KnownPool(17_000)
    reads = pool.strands[: pool.k + 5] + pool.strands[-20:] + pool.reads(6, 0.04)
    report = fastdna.decode(write_lines("reads.txt", reads), "out", effort=effort)
    assert report["strands"]["by_stage"]["consensus"] and outer_decodes[0] == [True]
    assert all(runs.index(True) == len(runs) - 1 for runs in outer_decodes.values()) and len(outer_decodes) == 3


def test_a_manifest_alone_costs_no_scratch_space(executor, small_blocks):
    pool = KnownPool(100_000)
    decoder = BlockDecoder(pool.manifest, executor.beside(10**12))
    decoder.add(voted(pool, range(pool.manifest.layout.addresses, len(pool.strands))))
    decoder.update()
    assert decoder.strands_needed == pool.manifest.layout.min_strands
    assert sum(path.stat().st_size for path in (executor.resources.scratch / ".").iterdir()) < 2000
