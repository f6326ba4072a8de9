"""Decoding reads that span no strand, with no options."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import fastdna
from fastdna.decoder.batches import ReadBatch
from fastdna.decoder.identify import contig_views
from fastdna.decoder.identify.search import search_for_pool
from fastdna.decoder.identify.types import IdentifyTask
from fastdna.decoder.recovery.assembly_rounds import assemble_reads
from fastdna.decoder.store.reads import ReadStore, StoredReads
from fastdna.decoder.types import DecodeRequest
from fastdna.kernels.sequences import Sequences, reverse_complement
from fastdna.runtime.executor import Executor, Resources
from fastdna.runtime.scratch import ScratchStore
from tests.pools import Pool, noise, write_lines
from tests.twins.assembly import shred, substituted
from tests.twins.raw_reads import PRIMERS, random_dna

pytestmark = pytest.mark.usefixtures("here")


def restore(pool, reads, /, **options):
    report = fastdna.decode(reads, "restored", force=True, **options)
    assert Path("restored").read_bytes() == pool.data
    assert sum(report["reads"]["outcomes"].values()) == report["reads"]["total"]
    assert min(report["reads"]["outcomes"].values()) >= 0
    return report


def test_raw_pairs_of_aged_dna():
    pool = Pool(noise(6000), length=200, primers=PRIMERS)
    fastdna.simulate(pool.path, "R1.fq", mates="R2.fq", profile="illumina", adapters=True, breakage=0.025, coverage=45)
    report = restore(pool, "R1.fq", mates="R2.fq")
    assert report["primers"] == list(PRIMERS)
    assert report["strands"]["by_stage"]["assembly"] > 0.5 * len(pool.strands)
    assert report["reads"]["outcomes"]["assembly"] > 0.7 * report["reads"]["total"]
    assert "trim fragments" in [stage["stage"] for stage in report["timings"]["stages"]]
    fragments = report["fragments"]
    assert fragments["breaks_per_base"] == pytest.approx(0.025, rel=0.2)
    assert sum(fragments["by_length"]) == report["reads"]["total"]
    assert 45 < fragments["median_length"] < 65


@pytest.mark.parametrize(
    "adapter", ["AGATCGGAAGAGCACACGTC", "AAGTCGGAGGCCAAGCGGTCTTAGGAAGACAA"], ids=["known", "other"]
)
def test_single_reads_with_tails_and_adapters(rng, adapter):
    pool = Pool(noise(5000))
    reads = [(read + adapter + "G" * 100)[:110] for read in shred(rng, pool.strands, 20, tail=True)]
    assert restore(pool, write_lines("reads.txt", reads))["primers"] == ["", ""]


def test_mates_that_were_never_paired(rng):
    pool = Pool(noise(5000), length=240, primers=PRIMERS)
    reads = [strand[:130] for strand in pool.strands] + [reverse_complement(strand)[:130] for strand in pool.strands]
    reads = [substituted(read, rng.integers(400)) for read in rng.permutation(reads * 3).tolist()]
    assert restore(pool, write_lines("reads.txt", reads))["fragments"]["breaks_per_base"] is None


def test_concatemers_without_primers(rng):
    pool = Pool(noise(4000))
    copies = [
        reverse_complement(one) if rng.random() < 0.5 else one for one in rng.permutation(pool.strands * 8).tolist()
    ]
    reads = ["".join(copies[start : start + 6])[rng.integers(60) :] for start in range(0, len(copies), 6)]
    restore(pool, write_lines("reads.txt", [substituted(read, *rng.integers(900, size=6)) for read in reads]))


def test_strands_inside_a_concatemer_count_when_those_at_its_ends_decode(rng):
    pool = Pool(noise(4000))
    copies = rng.permutation(pool.strands * 4).tolist()
    reads = ["".join(copies[start : start + 10]) for start in range(0, len(copies), 10)]
    report = restore(pool, write_lines("reads.txt", reads))
    assert report["reads"]["total"] == report["reads"]["outcomes"]["clean"] == len(reads)
    assert report["strands"]["by_stage"]["assembly"] > len(pool.strands) / 5


def test_a_fragment_mends_a_whole_read_that_has_too_many_errors():
    pool = Pool(noise(4000), parity=0.1)
    clean, damaged = pool.strands[40:], pool.strands[:40]
    whole = [substituted(strand, 15, 30, 45, 60) for strand in damaged]
    with pytest.raises(fastdna.NotEnoughReadsError):
        fastdna.decode(write_lines("whole.txt", clean + whole), "restored")
    report = restore(pool, write_lines("both.txt", clean + whole + [strand[:85] for strand in damaged]), effort="max")
    assert report["strands"]["by_stage"]["assembly"] >= 0.9 * len(damaged)


def test_two_broken_pools_are_told_apart(rng):
    pools = [Pool(noise(3000, name), name, length=length) for name, length in (("a", 150), ("b", 120))]
    reads = write_lines("reads.txt", shred(rng, pools[0].strands + pools[1].strands, 16))
    with pytest.raises(fastdna.FastDNAError) as failure:
        fastdna.decode(reads, "restored")
    assert failure.value.report["error_kind"] == "several_pools"
    restore(pools[1], reads, pool=pools[1].facts["id"])


def test_too_few_fragments_give_no_output(rng):
    pool = Pool(noise(8000), parity=0.05)
    with pytest.raises(fastdna.NotEnoughReadsError) as failure:
        fastdna.decode(write_lines("reads.txt", shred(rng, pool.strands, 7)), "restored")
    assert 0 < failure.value.report["strands"]["needed"] < len(pool.strands) / 2
    assert not Path("restored").exists()


def test_whole_reads_need_no_assembly():
    pool = Pool(noise(3000))
    fastdna.simulate(pool.path, "reads.fq", profile="nanopore", coverage=15)
    report = restore(pool, "reads.fq", effort="max")
    assert report["fragments"] is None
    assert "trim fragments" not in [stage["stage"] for stage in report["timings"]["stages"]]


@pytest.mark.parametrize("kind", ["genome", "random", "repeated", "low complexity"])
def test_reads_that_cannot_be_assembled_hold_no_pool(rng, kind):
    reads = {
        "genome": lambda: shred(rng, random_dna(rng, 1, 9000), 1500),
        "random": lambda: random_dna(rng, 1500, 75),
        "repeated": lambda: random_dna(rng, 1, 75) * 1500,
        "low complexity": lambda: ["".join(rng.choice([*pair], 75)) for pair in ("AC", "GT") * 750],
    }[kind]()
    with pytest.raises(fastdna.FastDNAError) as failure:
        fastdna.decode(write_lines("reads.txt", reads), "restored")
    assert failure.value.report["error_kind"] == "no_pool"


def test_junk_beside_a_pool_is_judged_by_a_sample(rng, monkeypatch):
    pool = Pool(noise(3000))
    monkeypatch.setattr(contig_views, "_trim_all", lambda *_: pytest.fail("all the reads were trimmed"))
    for junk in (random_dna(rng, 1000, 80), shred(rng, random_dna(rng, 1, 5400), 2000)):
        restore(pool, write_lines("reads.txt", pool.strands * 2 + junk))


def test_a_small_memory_spills_and_finds_the_same_strands(rng, tmp_path):
    pool, store = Pool(noise(8000)), ReadStore(ScratchStore(tmp_path, 1 << 30))
    reads = Sequences.from_strings(shred(rng, pool.strands, 20))
    for start in range(0, len(reads), 500):
        store.add(ReadBatch.of(reads[start : start + 500].packed()))
        store.flush()
    stored, scratch = StoredReads.of(store.segments), tmp_path / "assembly"
    scratch.mkdir()
    ample = Resources(scratch, 1 << 30, 1)
    spec, outcomes = search_for_pool(IdentifyTask([stored], DecodeRequest()), ample).pool, []
    for resources in (ample, replace(ample, memory=400_000, threads=2)):
        results = [
            (result, any(scratch.iterdir())) for result in assemble_reads(stored, spec, Executor(resources), False)
        ]
        ids = np.concatenate([result.read_ids for result, _ in results])
        assert len(set(ids.tolist())) == len(ids) > 0.95 * len(reads)
        assert results[0][1] == (resources is not ample)
        outcomes.append({bytes(strand) for result, _ in results for strand in result.strands})
        assert not any(scratch.iterdir())
    assert outcomes[0] == outcomes[1]
