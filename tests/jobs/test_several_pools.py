"""Never the wrong pool, and every pool listed."""

import os
from pathlib import Path

import pytest

import fastdna
from bench.mixtures import run_mixture
from fastdna.runtime.memory import MemoryPlan
from tests.decoder.reads import OTHER_PRIMERS, PRIMERS, KnownPool, shuffled
from tests.pools import noise, write_lines

pytestmark = pytest.mark.usefixtures("here")


def failure(reads, **options):
    with pytest.raises(fastdna.FastDNAError) as caught:
        fastdna.decode(write_lines("reads.txt", reads), "out", **options)
    return caught.value


@pytest.mark.parametrize("seed", [*range(7), 227, 586])
def test_random_mixtures(seed):
    """The last two each have a noisy pool that is identified with at most two of its data strands read exactly."""
    events = run_mixture(seed)
    assert events["listed"] and not events["wrong pool"] and not events["omitted pool"]
    assert not events["wrong primers"]


@pytest.mark.parametrize("errors", [0, 0.06])
@pytest.mark.parametrize("primers", [(PRIMERS[0], OTHER_PRIMERS[1]), (OTHER_PRIMERS[0], PRIMERS[1]), None])
def test_a_pool_is_not_given_the_primers_of_another(primers, errors, rng):
    """The two have one length of insert, and one primer or the ends of the reads place the inserts of both."""
    one = KnownPool(3000, "one", primers=PRIMERS)
    other = KnownPool(800, "other", primers=primers, length=150 if primers else 110)
    reads = write_lines("reads.txt", shuffled(rng, one.reads(12, errors) + other.reads(12, errors)))
    report = fastdna.decode(reads, "out", primers=PRIMERS)
    assert Path("out").read_bytes() == one.data
    listed = {entry["id"]: tuple(entry["primers"]) for entry in report["pools"]}
    assert listed == {one.id: PRIMERS, other.id: primers or ("", "")}


@pytest.mark.parametrize("errors", [0.002, 0.05])
def test_unrelated_files_whose_reads_are_numbered_alike(errors):
    """They pass for mates, and the two pools share a primer."""
    pools = KnownPool(3000, "one", primers=PRIMERS), KnownPool(900, "two", primers=(PRIMERS[0], OTHER_PRIMERS[1]))
    for number, pool in enumerate(pools, 1):
        Path(f"{number}.fasta").write_text(
            "".join(f">r{row}\n{read}\n" for row, read in enumerate(pool.reads(10, errors)))
        )
    listed = fastdna.decode(["1.fasta", "2.fasta"], "out", all=True)["pools"]
    assert {entry["id"]: entry["primers"] for entry in listed} == {pool.id: pool.report["primers"] for pool in pools}


def test_small_noisy_pools_without_primers_are_all_listed(rng):
    pools = [KnownPool(size, str(size), length=length) for size, length in ((6000, 150), (150, 150), (100, 200))]
    reads = [read for pool, copies in zip(pools, (30, 8, 8), strict=True) for read in pool.reads(copies, 0.06)]
    listed = fastdna.decode(write_lines("reads.txt", shuffled(rng, reads)), "out")["pools"]
    assert {entry["id"] for entry in listed} == {pool.id for pool in pools}


def test_a_clean_trace_does_not_beat_a_noisy_pool():
    noisy, trace = KnownPool(3000, "noisy", length=250), KnownPool(100, "trace", length=120)
    reads = noisy.reads(20, 0.08)
    report = fastdna.decode(write_lines("reads.txt", trace.strands + reads), "out")
    assert Path("out").read_bytes() == noisy.data and trace.id in report["warnings"][0]
    assert [(entry["id"], entry["reads"]) for entry in report["pools"]] == [
        (noisy.id, pytest.approx(len(reads), rel=0.05)),
        (trace.id, len(trace.strands)),
    ]


def test_a_trace_is_not_restored_beside_a_pool_that_lacks_its_manifest():
    large, trace = KnownPool(30_000, "large"), KnownPool(100, "trace")
    error = failure(large.strands[: large.k + large.r] + trace.strands)
    assert error.report["error_kind"] == "several_pools" and trace.id in str(error)
    fastdna.decode("reads.txt", "out", pool=trace.id)
    assert Path("out").read_bytes() == trace.data


def test_primers_choose_a_small_pool_and_inspect_lists_it(rng):
    large, small = KnownPool(60_000, "large", primers=PRIMERS), KnownPool(50, "small", primers=OTHER_PRIMERS)
    write_lines("reads.txt", shuffled(rng, 3 * (large.strands + small.strands)))
    report = fastdna.decode("reads.txt", "out", primers=OTHER_PRIMERS)
    assert Path("out").read_bytes() == small.data
    for pools in (report["pools"], fastdna.inspect("reads.txt")["pools"]):
        assert [(entry["id"], tuple(entry["primers"])) for entry in pools] == [
            (large.id, PRIMERS),
            (small.id, OTHER_PRIMERS),
        ]


def test_all_restores_what_it_can_and_names_the_rest():
    first, second, short = KnownPool(3000, "a"), KnownPool(500, "b", code="gc", length=200), KnownPool(2000, "c")
    error = failure(first.strands + second.strands + short.strands[40:], all=True, partial=True)
    assert error.exit_status == 3 and f"pool {short.id} needs more reads" in str(error) and "2 of 3" in str(error)
    assert sorted(os.listdir("out")) == sorted(
        [first.id, second.id, f"{short.id}.partial", f"{short.id}.partial.ranges.tsv"]
    )
    assert [Path("out", pool.id).read_bytes() for pool in (first, second)] == [first.data, second.data]
    restored = {entry["id"]: entry["restored"] for entry in error.report["pools"]}
    assert restored == {first.id: True, second.id: True, short.id: False}


def test_inspect_and_convert_take_several_pools(rng):
    pools = (
        KnownPool(3000, "a", primers=PRIMERS),
        KnownPool(500, "b", primers=OTHER_PRIMERS),
        KnownPool(900, "c", length=99),
    )
    strands = [strand for pool in pools for strand in pool.strands]
    for inputs in ([pool.path for pool in pools], write_lines("mixed.txt", shuffled(rng, strands))):
        report = fastdna.inspect(inputs)
        assert (report["holds"], report["strands"]["damaged"], report["strands"]["recovered"]) == (
            "pool",
            0,
            len(strands),
        )
        assert {entry["id"] for entry in report["pools"]} == {pool.id for pool in pools}
        fastdna.convert(inputs, "all.txt", force=True)
        assert sorted(Path("all.txt").read_text().split()) == sorted(strands)
    with pytest.raises(fastdna.InputError, match=f"row {len(strands) + 1} of the input is not an intact strand"):
        fastdna.convert(write_lines("bad.txt", [*strands, strands[0][1:]]), "never.txt")


def test_only_does_not_prefer_a_trace_of_a_library_to_a_folder():
    for folder, size in (("library", 100), ("folder", 40_000)):
        os.mkdir(folder)
        Path(folder, "data").write_bytes(noise(size))
    fastdna.encode("library", "library.txt", library=True, length=200)
    fastdna.encode("folder", "folder.txt")
    fastdna.decode(["library.txt", "folder.txt"], "out", only="data")
    assert Path("out/data").read_bytes() == noise(40_000)


def test_a_pool_too_large_to_index_is_not_credited_with_other_reads(small_blocks, monkeypatch):
    clean, noisy = KnownPool(17_000, "clean"), KnownPool(2000, "noisy")
    monkeypatch.setattr(MemoryPlan, "strand_index", 1000)
    reads = noisy.reads(90, 0.12)
    report = fastdna.decode(write_lines("reads.txt", clean.strands + reads), "out")
    assert Path("out").read_bytes() == noisy.data and len(report["pools"]) == 2
