import pytest

from fastdna.decoder.identify.hypotheses import is_significant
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


def cropped(pool, rng):
    return [strand[22:-21] for strand in pool.strands]


def degenerate(pool, rng):
    return [
        "".join(rng.choice(list("ACGT")) if i in (3, 8, 13, 17, 133, 138, 142) else base for i, base in enumerate(one))
        for one in pool.strands * 4
    ]


def fragments(pool, rng):
    return [strand[start : start + 70] for strand in pool.strands for start in rng.integers(0, 81, 25)]


@pytest.mark.parametrize(
    ("make_reads", "view"),
    [
        (lambda pool, rng: pool.reads(2, 0.002), "the reads"),
        (degenerate, "the reads"),
        (cropped, "the reads with unknown bases solved"),
        (lambda pool, rng: pool.reads(15, 0.12), "the consensus sequences"),
        (fragments, "the contigs"),
    ],
)
def test_each_view_finds_the_pool_that_the_cheaper_ones_cannot(executor, rng, caplog, make_reads, view):
    pool = KnownPool(2000, primers=PRIMERS)
    with caplog.at_level("INFO", "fastdna"):
        assert identified(executor, make_reads(pool, rng)).pool.manifest.name == pool.id
    assert f" in {view} (" in [line for line in caplog.messages if line.startswith("trying")][-1]


def test_a_quick_search_takes_only_the_first_reads_as_they_are(executor):
    pool = KnownPool(1000)
    assert is_of(identified(executor, pool.reads(1), is_quick=True), pool)
    assert isinstance(identified(executor, pool.reads(15, 0.12), is_quick=True), NotIdentified)


@pytest.mark.parametrize("mean", [1e-6, 0.02, 1, 30, 2000])
def test_chance_is_seldom_significant_and_a_few_times_more_is(rng, mean):
    assert sum(is_significant(count, mean) for count in rng.poisson(3 * mean, 20_000).tolist()) <= 30
    assert is_significant(round(4 + 4 * mean + 10 * mean**0.5), mean)
    assert not is_significant(1, mean)
