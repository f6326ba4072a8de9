"""`qc` as a whole, what its counts and its report are used for, and `inspect` on other people's oligos."""

import csv
import json
import subprocess
import sys
from collections import Counter
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pyarrow.csv as pacsv
import pyarrow.parquet as pq
import pytest

import fastdna
from fastdna.cli.main import main
from fastdna.kernels.sequences import reverse_complement
from tests.cli.test_commands import Page
from tests.pools import PRIMERS, Pool, noise, run, write_lines
from tests.twins.raw_reads import random_dna

pytestmark = pytest.mark.usefixtures("here")
KINDS = ("substitution", "deletion", "insertion")


def rows(path="counts.csv"):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def counts():
    return [int(row["reads"]) for row in rows()]


def true_counts(oligos):
    strands = Counter(pacsv.read_csv("truth.csv")["strand"].to_pylist())
    return [strands[number] for number in range(oligos)]


@pytest.fixture
def foreign(rng):
    """Another codec's oligos, with a fixed base in the middle."""
    oligos = [f"{PRIMERS[0]}{one[:60]}G{one[60:]}{PRIMERS[1]}" for one in random_dna(rng, 600, 120)]
    write_lines("oligos.fasta", [f">oligo{number}\n{oligo}" for number, oligo in enumerate(oligos)])
    return oligos


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"mates": "r_2.fastq.gz"},
        {"paired": 100, "adapters": True},
        {"paired": 70, "reverse": 0},
        {"adapters": True},
    ],
    ids=str,
)
def test_each_molecule_counts_once_in_any_layout(foreign, options):
    fastdna.simulate("oligos.fasta", "r_1.fastq.gz", profile="illumina", coverage=3, truth="truth.csv", **options)
    report = fastdna.qc("oligos.fasta", sorted(Path().glob("r_*")), counts="counts.csv")
    assert counts() == true_counts(600) and rows()[5]["name"] == "oligo5"
    assert report["oligos"]["unread"] == counts().count(0) and report["reads"]["assigned"] == report["reads"]["total"]
    assert report["error_rates"]["substitution"] < 0.002 and report["truncations"]["share"] < 0.01
    assert (report["pool"], report["verdict"], report["warnings"]) == (None, None, [])


def test_it_gives_back_the_channel_and_serves_as_a_pilot(foreign):
    channel = {"sub": 0.02, "deletion": 0.015, "insertion": 0.01, "dropout": 0.1, "unevenness": 0.5, "reverse": 0.3}
    fastdna.simulate("oligos.fasta", "r.fastq", coverage=12, synthesis=(0, 0.004, 0), read_spread=0.4, **channel)
    report = fastdna.qc("oligos.fasta", "r.fastq", report="pilot.json", threads=1)
    assert report["errors"]["synthesis"] == pytest.approx(dict(zip(KINDS, (0, 0.004, 0), strict=True)), abs=0.0008)
    made = fastdna.simulate("oligos.fasta", "again.fastq", pilot="pilot.json")["channel"]
    assert {name: made[name] for name in channel} == pytest.approx(channel, rel=0.2)
    assert made["read_spread"] == pytest.approx(0.4, abs=0.08) and made["breakage"] < 1e-4
    assert fastdna.simulate("oligos.fasta", "all.fastq", pilot=report, dropout=0.0)["channel"]["dropout"] == 0
    [row] = fastdna.sweep(pilot="pilot.json", size=300, trials=1, effort="direct")["results"]
    assert row["dropout"] == report["dropout"] and row["error_rate"] == pytest.approx(0.045, rel=0.1)
    again = fastdna.qc("oligos.fasta", "r.fastq", threads=3)
    assert all(again[key] == report[key] for key in report.keys() - {"arguments", "timings"})


def test_truncated_foreign_ambiguous_and_joined_reads(foreign, rng):
    write_lines("twice.txt", [*foreign, foreign[0]])
    others = [PRIMERS[0] + insert + PRIMERS[1] for insert in random_dna(rng, 20, 121)] + ["".join(PRIMERS)] * 30
    cut = [oligo[:90] + "AGATCGGAAGAGCACACGTCTGAACTCCAGTCAC" for oligo in foreign[1:41]]
    reads = [*foreign, *cut, *others, foreign[1] + reverse_complement(foreign[2])]
    report = fastdna.qc("twice.txt", write_lines("reads.txt", rng.permutation(reads)), counts="counts.csv")
    assert [report["reads"][key] for key in ("assigned", "ambiguous", "foreign", "further_oligos")] == [640, 1, 50, 1]
    assert counts() == [0, 3, 3, *[2] * 38, *[1] * 559, 0] and rows()[600] == {
        "name": "601",
        "reads": "0",
        "ambiguous": "1",
    }
    assert [report["truncations"][key] for key in ("reads", "lack_start", "lack_end")] == [40, 0, 40]
    assert report["foreign"]["commonest"] == [{"sequence": "".join(PRIMERS), "share": 0.6}]
    assert (report["oligos"]["only_ambiguous"], report["dropout"]) == (2, 0)


def test_coverage_and_errors_show_what_they_depend_on(foreign):
    strong = [sum(map(oligo.count, "GC")) > 82 for oligo in foreign]
    write_lines(
        "made.txt", [oligo for oligo, is_strong in zip(foreign, strong, strict=True) for _ in range(4 - 3 * is_strong)]
    )
    fastdna.simulate("made.txt", "r.fastq", coverage=2, deletion=0.01, homopolymers=8)
    report = fastdna.qc("oligos.fasta", "r.fastq")
    by_gc, by_run = report["coverage_by"]["gc"], report["errors"]["by_homopolymer"]
    assert [by_gc["reads"][end] / by_gc["oligos"][end] for end in (0, -1)] == [8, 2]
    assert by_run["deletion"][3] / by_run["bases"][3] > 4 * by_run["deletion"][1] / by_run["bases"][1]


def test_the_verdict_says_how_many_reads_decode():
    pool = Pool(noise(40_000), primers=PRIMERS, parity=0.2)
    channel = {"profile": "illumina", "dropout": 0.08, "force": True}
    fastdna.simulate(pool.path, "pilot.fastq", coverage=1.5, **channel)
    verdict = fastdna.qc(pool.path, "pilot.fastq")["verdict"]
    low, high = verdict["parity_left_interval"]
    assert low < 0.6 < high and verdict["chance"] < 0.01
    fastdna.simulate(pool.path, "more.fastq", coverage=4, **channel)
    needed = fastdna.qc(pool.path, "more.fastq")["verdict"]["reads_needed"]
    for share, status in ((1, 0), (0.55, 3)):
        fastdna.simulate(pool.path, "r.fastq", coverage=share * needed / len(pool.strands) / 0.92, seed=1, **channel)
        assert main(["decode", "r.fastq", "-o", "out", "--force", "--quiet"]) == status
    write_lines("part.txt", pool.strands[::-2])
    assert fastdna.qc("part.txt", "more.fastq")["verdict"]["parity_left_interval"][1] < 0


@pytest.mark.parametrize("references", ["pool.parquet", "order.csv", "renamed.fasta"])
def test_only_the_strands_without_a_read_are_ordered_again(references):
    pool = Pool(noise(12_000), parity=0.4)
    fastdna.convert(pool.path, "order.csv", vendor="twist")
    written = pq.read_table(pool.path)["sequence"].to_pylist()
    write_lines("renamed.fasta", [f">={n}\n{one}" for n, one in enumerate([*written, written[0], "ACGT" * 9])])
    fastdna.simulate(pool.path, "r.fastq", profile="nanopore", coverage=7, dropout=0.05, truth="truth.csv")
    fastdna.qc(references, "r.fastq", counts="counts.csv")
    assert fastdna.convert(pool.path, "again.txt", unread="counts.csv")["warnings"] == []
    unread = {oligo for oligo, reads in zip(written, true_counts(len(written)), strict=True) if not reads}
    again = set(Path("again.txt").read_text().split())
    assert unread <= again and len(again) <= len(unread) + 5 and not any(row["name"].startswith("=") for row in rows())


def test_counts_of_a_decode_that_stopped_early_get_a_warning():
    pool = Pool(noise(5000), parity=0.5)
    fastdna.simulate(pool.path, "r.fastq", sub=0.01, deletion=0.01, coverage=4)
    for effort, warnings in (("consensus", 1), ("max", 0)):
        fastdna.decode("r.fastq", "out", effort=effort, counts="counts.csv", force=True)
        found = fastdna.convert(pool.path, "again.txt", unread="counts.csv", force=True)["warnings"]
        assert sum("stopped early" in text for text in found) == warnings


def test_an_entry_of_a_library_is_judged_alone():
    Path("folder").mkdir()
    for name in "ab":
        Path("folder", name).write_bytes(noise(3000, name))
    made = fastdna.encode("folder", "library.parquet", library=True)
    fastdna.convert("library.parquet", "a.txt", only="a")
    fastdna.simulate("a.txt", "r.fastq", profile="illumina", coverage=20)
    report = fastdna.qc("library.parquet", "r.fastq")
    assert report["verdict"]["pools"] == [made["pools"][0]["id"]] and report["verdict"]["parity_left"] > 0.9
    assert len(report["pools"]) == 3


@pytest.mark.parametrize(
    ("references", "reads", "message"),
    [
        (["ACGT" * 9, "ACG"], ["ACGT"], "oligo 2 has 3 bases"),
        ([">a", "ACGT" * 9, ">b", "ACGT" * 9 + "X"], ["ACGT"], "oligo 2 holds 'X'"),
        ([], ["ACGT"], "holds no oligos|is empty"),
        (["ACGT" * 9], [], "no reads|is empty"),
    ],
)
def test_bad_input_is_named(references, reads, message):
    with pytest.raises(fastdna.InputError, match=message):
        fastdna.qc(write_lines("oligos.txt", references), write_lines("reads.txt", reads), counts="counts.csv")
    assert not Path("counts.csv").exists()


def test_references_that_outgrow_the_memory_are_refused(foreign):
    write_lines("many.txt", foreign * 300)
    with pytest.raises(fastdna.InputError, match="--memory"):
        fastdna.qc("many.txt", "oligos.fasta", memory="500M")


def test_reads_of_something_else_give_a_report_that_is_no_pilot(foreign, rng):
    reads = "\n".join(random_dna(rng, 50, 150)).encode()
    done = run("qc", "oligos.fasta", "-", "--report", "-", "--report", "page.html", input=reads)
    report = json.loads(done.stdout)
    assert (done.returncode, report["oligos"]["unread"], report["dropout"]) == (0, 600, None)
    assert b"none of the references" in done.stderr and Page("page.html").texts[0] == "0 of 600 oligos were read"
    with pytest.raises(fastdna.InputError, match="too few reads were assigned"):
        fastdna.plan("1k", pilot=report)


@pytest.fixture
def reports():
    pool = Pool(noise(8000), primers=PRIMERS, parity=0.3)
    fastdna.simulate(pool.path, name := "r.fastq", profile="nanopore", coverage=8, dropout=0.05)
    fastdna.qc(pool.path, name, report=["checked.json", "checked.html"])
    fastdna.decode(name, "out", report=["decoded.json", "decoded.html"])


def test_the_pages_say_only_what_is_known(reports):
    checked, decoded = Page("checked.html"), Page("decoded.html")
    assert checked.texts[0] == "The pool should decode from these reads" and checked.tags.count("svg") >= 7
    assert any("It is not known" in text for text in decoded.texts) and "Errors by kind and context" in decoded.texts
    assert not any("_" in text for page in (checked, decoded) for text in page.texts)


@pytest.mark.skipif(not find_spec("multiqc"), reason="needs multiqc")
def test_multiqc_compares_the_reports(reports):
    Path("cut.json").write_text(Path("checked.json").read_text()[:300])
    subprocess.run([sys.executable, "-m", "multiqc", ".", "--strict", "--no-version-check", "--no-ai"], check=True)
    with open("multiqc_data/multiqc_fastdna.txt", newline="") as file:
        table = {row["Sample"]: row for row in csv.DictReader(file, delimiter="\t")}
    assert float(table["checked"]["dropout"]) == pytest.approx(
        100 * json.loads(Path("checked.json").read_text())["dropout"]
    )
    assert (table["decoded"]["outcome"], table["decoded"]["parity_left"]) == ("restored", "")
    assert sorted(table) == ["checked", "decoded"] and "Errors by position" in Path("multiqc_report.html").read_text()


@pytest.mark.parametrize(
    ("rule", "broken"),
    [("--max-run 3", 2), ("--max-run 31", 1), ("--gc 0.3,0.7", 1), ("--avoid GGTCTC", 1), ("--avoid CCCCC", 0)],
)
def test_inspect_checks_any_oligos(rule, broken):
    write_lines("oligos.fasta", [">a", "A" * 60, ">b", "acgttttgagaccagt", ">c", "ACGT" * 40, ">d", "AC"])
    assert main(["inspect", "oligos.fasta", *rule.split(), "--report", "r.json", "--report", "r.html"]) == bool(broken)
    report = json.loads(Path("r.json").read_text())
    assert (report["holds"], sum(report["rules"]["violations"].values()), report["reads"]["total"]) == (
        "oligos",
        broken,
        4,
    )
    assert np.array(report["distributions"]["longest_run"])[:, 0].tolist() == [1, 4, 60]
