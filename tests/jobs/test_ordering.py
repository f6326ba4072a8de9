"""`convert`, `inspect` and `plan`."""

import csv
import os
import shlex
from collections import Counter
from itertools import groupby, pairwise
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import fastdna
from fastdna.cli.main import main
from fastdna.jobs import inspect as inspect_job
from tests.pools import PRIMERS, Pool, noise, write_lines


@pytest.fixture
def pool(here, small_blocks):
    return Pool(noise(12_000), primers=PRIMERS, avoid="GAATTC")


def test_a_chain_of_formats_ends_where_it_began(pool):
    names = [pool.path, "a.fasta.gz", "b.csv", "c.txt", "d.fastq", "e.tsv", "f.arrow", "g.parquet"]
    for source, target in pairwise(names):
        assert fastdna.convert(source, target)["warnings"] == []
    assert pq.read_table(names[-1]).equals(pq.read_table(pool.path))


def test_split_costs_each_block_the_same(pool):
    report = fastdna.convert(pool.path, "order.parquet", split=7)
    names = [f"order.{number}of7.parquet" for number in range(1, 8)]
    assert ([output["path"] for output in report["outputs"]], report["sub_pools_to_spare"]) == (names, 1)
    rows, blocks = pool.k + pool.r, pool.facts["blocks"]
    for name in names:
        shares = Counter(min(address // rows, blocks) for address in pq.read_table(name)["address"].to_pylist())
        assert abs(shares.pop(blocks) - pool.facts["manifest_strands"] / 7) < 1
        assert len(shares) == blocks > 1 and all(abs(share - rows / 7) < 1 for share in shares.values())
        fastdna.decode([other for other in names if other != name], "out", force=True)
        assert Path("out").read_bytes() == pool.data


def test_sub_pools_have_tubes_of_their_own(pool):
    assert fastdna.convert(pool.path, "order.csv", split=2, vendor="idt")["sub_pools_to_spare"] == 0
    forms = [csv.DictReader(Path(f"order.{n}of2.csv").read_text().splitlines()) for n in (1, 2)]
    assert [{row["Pool name"] for row in form} for form in forms] == [
        {f"pool_{pool.facts['id']}_{n}of2"} for n in (1, 2)
    ]


@pytest.mark.parametrize("place", [3, 70, 145])
def test_a_damaged_strand_is_never_ordered(pool, place):
    strand = pool.strands[9]
    pool.strands[9] = strand[:place] + "AC"[strand[place] == "A"] + strand[place + 1 :]
    write_lines("pool.txt", pool.strands)
    with pytest.raises(fastdna.InputError, match="row 10 of the input is not an intact strand"):
        fastdna.convert("pool.txt", "order.csv", split=2)
    assert not any("order" in name for name in os.listdir())
    with pytest.raises(fastdna.InputError, match="1 are not intact"):
        fastdna.inspect("pool.txt")


@pytest.mark.parametrize(
    "damage",
    [
        lambda row, strand: strand[:-14],
        lambda row, strand: strand[20:-20],
        lambda row, strand: strand[: 100 if row % 4 else None],
        lambda row, strand: strand[:5] + "A" * 8 + strand[13:],
    ],
)
def test_heavy_damage_does_not_pass_as_reads(pool, damage):
    write_lines("pool.txt", [damage(*numbered) for numbered in enumerate(pool.strands)])
    for job in (lambda: fastdna.inspect("pool.txt"), lambda: fastdna.convert("pool.txt", "order.csv")):
        with pytest.raises(fastdna.InputError, match=r"intact|not oligos|break"):
            job()


def test_a_pool_twice_over_or_cut_short_is_still_a_pool(pool):
    assert fastdna.inspect(write_lines("twice.txt", pool.strands * 2))["holds"] == "pool"
    assert "too few to decode" in fastdna.inspect(write_lines("half.txt", pool.strands[::2]))["warnings"][0]


def test_inspect_and_decode_name_a_small_second_pool(pool):
    large = Pool(noise(200_000), "large", primers=PRIMERS)
    for one in (pool, large):
        fastdna.simulate(one.path, f"{one.path}.fastq", profile="illumina", coverage=5)
    for first, second in ((pool, large), (large, pool)):
        reads = [f"{first.path}.fastq", f"{second.path}.fastq"]
        for report in (fastdna.inspect(reads), fastdna.decode(reads, "out", force=True)):
            assert [entry["id"] for entry in report["pools"]] == [report["pool"]["id"], pool.facts["id"]]
        assert f"--pool {pool.facts['id']}" in report["warnings"][0]


def test_repeats_and_gaps_are_told(pool):
    write_lines("pool.txt", [strand.lower() for strand in pool.strands[2:]] + pool.strands[-3:])
    warnings = fastdna.convert("pool.txt", "order.txt")["warnings"]
    assert Path("order.txt").read_text().split() == pool.strands[2:]
    assert "repeat a strand: 3" in warnings[0] and f"only {len(pool.strands) - 2}" in warnings[1]


def test_inspect_gives_a_pools_distributions(pool):
    report = fastdna.inspect(pool.path)
    measures = {
        "length": len,
        "gc": lambda strand: strand.count("G") + strand.count("C"),
        "longest_run": lambda strand: max(len(list(run)) for _, run in groupby(strand)),
    }
    for name, measure in measures.items():
        assert dict(report["distributions"][name]) == Counter(map(measure, pool.strands))
    assert (report["holds"], report["primers"], report["pool"]) == ("pool", list(PRIMERS), pool.facts)
    assert "GAATTC" in report["rules"]["avoid"]


def test_inspect_counts_the_strands_that_break_other_rules(pool):
    write_lines("pool.txt", pool.strands)
    assert fastdna.inspect("pool.txt")["rules"]["gc"] == [0.4, 0.6]
    with pytest.raises(fastdna.InputError, match="break --max-run") as caught:
        fastdna.inspect("pool.txt", max_run=3, gc="0.5,1", avoid="GGTCTC")
    assert caught.value.report["rules"]["violations"] == {
        "max_run": sum(any(base * 4 in strand for base in "ACGT") for strand in pool.strands),
        "gc": sum(strand.count("G") + strand.count("C") < 75 for strand in pool.strands),
        "avoid": sum("GGTCTC" in strand or "GAGACC" in strand for strand in pool.strands),
    }
    with pytest.raises(fastdna.InputError, match=f"{len(pool.strands)} break --avoid"):
        fastdna.inspect("pool.txt", avoid=PRIMERS[0][2:14])


def test_inspect_samples_reads(pool, monkeypatch):
    monkeypatch.setattr(inspect_job, "SAMPLED_READS", 1000)
    made = fastdna.simulate(pool.path, "reads.fastq", profile="illumina", coverage=60)["reads"]["total"]
    report = fastdna.inspect("reads.fastq")
    assert (report["holds"], report["sampled"], report["pool"]) == ("reads", True, pool.facts)
    assert 1000 <= report["reads"]["total"] == sum(report["reads"]["outcomes"].values()) < made
    assert report["error_rates"]["substitution"] == pytest.approx(0.0011, rel=0.3)


def test_inspect_describes_what_is_no_pool(here):
    report = fastdna.inspect(write_lines("reads.txt", ["ACGT" * 30] * 5))
    assert (report["holds"], report["seen"]["lengths"]) == ("unknown", [{"length": 120, "share": 1.0}])


def test_the_planned_coverage_decodes_and_half_of_it_does_not(here):
    Path("my data").write_bytes(noise(20_000))
    plan = fastdna.plan("my data", length=200, primers=PRIMERS, price_per_oligo=0.5, compare=False)["plan"]
    assert main(shlex.split(plan["command"])[1:]) == 0
    assert pq.read_metadata("pool.parquet").num_rows == plan["strands"] == 2 * plan["cost"]

    def successes(coverage, seeds):
        for seed in range(seeds):
            fastdna.simulate(
                "pool.parquet", "reads.fastq", profile="illumina", coverage=coverage, seed=seed, force=True
            )
            yield main(["decode", "reads.fastq", "-o", "out", "--force", "--quiet"]) == 0

    assert sum(successes(plan["coverage_needed"], 50)) >= 48
    assert sum(successes(plan["coverage_needed"] / 2, 6)) < 3


def test_plan_fits_the_parity_to_a_coverage_and_compares(here):
    plan = fastdna.plan("5M", coverage=5)["plan"]
    assert plan["loss"] < plan["parity"] < plan["loss"] + 0.025 and plan["chance"] >= 0.99
    assert plan["coverage_needed"] <= 5 and f"--parity {plan['parity']}" in plan["command"]
    assert [row["code"] for row in plan["codes"]] == ["edit", "indel", "gc", "nucleotide", "edit-b", "burst"]
    assert plan["better_length"]["bits_per_nt"] > plan["bits_per_nt"]


def test_plan_sizes_a_folder_as_encode_does(here):
    from fastdna.jobs.plan_arguments import content_size

    Path("data/empty").mkdir(parents=True)
    Path("data/größe").write_bytes(noise(100))
    assert content_size("data")[0] == fastdna.encode("data", "pool.txt")["pool"]["bytes"]
    with pytest.raises(fastdna.UsageError, match="neither a file"):
        fastdna.plan("missing.bin")
