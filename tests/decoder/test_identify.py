import pytest

from fastdna.decoder.identify.search import search_for_pool
from fastdna.decoder.identify.types import IdentifyTask, NotIdentified
from fastdna.decoder.types import DecodeRequest
from tests.decoder.reads import OTHER_PRIMERS, PRIMERS, KnownPool, random_dna, shuffled, stored


def identified(executor, *files, effort="consensus", **task):
    return executor.run(search_for_pool, IdentifyTask([*map(stored, files)], DecodeRequest(effort=effort), **task))


def is_of(found, pool):
    return (found.pool.manifest.name, found.pool.amplicon) == (pool.id, pool.spec.amplicon)


def test_clean_reads_need_no_clusters(executor):
    pool = KnownPool(2000, primers=PRIMERS)
    found = identified(executor, pool.reads(2))
    assert is_of(found, pool) and found.clusters is None


def test_noisy_reads_are_clustered_only_if_the_effort_allows(executor):
    pool = KnownPool(1000)
    reads = pool.reads(15, 0.12)
    found = identified(executor, reads)
    assert is_of(found, pool) and len(found.clusters.load().keys) == len(reads)
    assert isinstance(identified(executor, reads, effort="search"), NotIdentified)


def test_a_known_pool_needs_no_manifest(executor):
    pool = KnownPool(2000, primers=PRIMERS)
    assert is_of(identified(executor, pool.strands[:3], known=[pool.spec]), pool)


def test_a_scanned_pool_is_passed_over(executor):
    large, small = KnownPool(8000, "large"), KnownPool(100, "small")
    assert is_of(identified(executor, large.strands + small.strands, scanned=[large.spec]), small)


def test_a_pool_gets_its_own_primers_among_those_of_another(executor, rng):
    large, small = KnownPool(20_000, "large", primers=PRIMERS), KnownPool(1000, "small", primers=OTHER_PRIMERS)
    reads = shuffled(rng, large.strands[: large.k] + small.strands)
    assert is_of(identified(executor, reads), small)


def test_too_few_manifest_strands_are_reported(executor):
    pool = KnownPool(3000)
    found = identified(executor, pool.strands[: pool.k + pool.r + 1])
    assert found.unread_manifests == {pool.manifest.pool_id: 1} and found.codewords.code_name == "edit"


def dimers(rng, count):
    return ["".join(PRIMERS)] * (count // 2) + [("".join(PRIMERS) + "AGATCGGAAGAGCACACG").ljust(150, "G")] * (
        count // 2
    )


def spike_in(rng, count):
    [genome] = random_dna(rng, 1, 5386)
    return [genome[start : start + 150] for start in rng.integers(0, 5236, count)]


def library(length):
    return lambda rng, count: [PRIMERS[0] + insert + PRIMERS[1] for insert in random_dna(rng, count, length)]


CONTAMINANTS = {
    "primer dimers": dimers,
    "a small genome": spike_in,
    "a large genome": lambda rng, count: random_dna(rng, count, 150),
    "a library of the same length": library(110),
    "a library three bases longer": library(113),
    "dimers and a library": lambda rng, count: dimers(rng, count // 2) + library(80)(rng, count // 2),
}


@pytest.mark.parametrize("contaminant", CONTAMINANTS)
def test_a_pool_in_one_read_of_a_thousand(executor, rng, contaminant):
    pool = KnownPool(100, primers=PRIMERS)
    others = CONTAMINANTS[contaminant](rng, 1000 * len(pool.strands))
    assert is_of(identified(executor, shuffled(rng, others + pool.strands), effort="direct"), pool)


def test_a_noisy_pool_among_primer_dimers(executor, rng):
    pool = KnownPool(300, primers=PRIMERS)
    reads = pool.reads(12, 0.09)
    assert identified(executor, shuffled(rng, reads + dimers(rng, 99 * len(reads)))).pool.manifest.name == pool.id


def test_a_small_file_between_large_ones(executor, rng):
    pool = KnownPool(1000, length=120)
    assert is_of(
        identified(executor, spike_in(rng, 60_000), pool.strands, spike_in(rng, 60_000), effort="direct"), pool
    )
