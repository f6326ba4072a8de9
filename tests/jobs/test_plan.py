"""Plans, the search for the cheapest design, and the file of settings that the jobs share."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

import fastdna
from fastdna.cli.main import main
from fastdna.planning.curve import DirectPasses, RecoveryCurve
from fastdna.planning.outlook import Outlook
from fastdna.simulation.coverage import Sampling
from fastdna.simulation.description import DescribedChannel
from tests.pools import PRIMERS, Pool, noise

pytestmark = pytest.mark.usefixtures("here")


@pytest.mark.parametrize(
    "channel", [{"unevenness": 0.7, "dropout": 0.1}, {"copies": 1.5, "unevenness": 0.5}, {"copies": 60}]
)
def test_the_sum_over_read_counts_is_the_loss_of_a_simulation(channel):
    misses, described = np.array([1, 0.6, 0.2, 0]), DescribedChannel.from_keywords(channel)
    curve = RecoveryCurve(np.arange(1, 4), np.full(3, 10**6), (10**6 * misses[1:]).astype(int))
    reads = np.bincount(Sampling(200_000, 4, described.channel).picks(), minlength=200_000)
    assert Outlook(curve, described, DirectPasses()).losses(4).mean() == pytest.approx(
        misses[np.minimum(reads, 3)].mean(), abs=0.004
    )


def test_a_lucky_last_sample_does_not_set_the_level_of_a_curve():
    curve = RecoveryCurve(np.array([1, 2, 3, 5, 10]), np.array([100, 100, 100, 50, 8]), np.array([60, 30, 12, 7, 0]))
    assert [one.tolist() for one in (curve.levelled().tried, curve.levelled().missed)] == [
        [100, 100, 158],
        [60, 30, 19],
    ]
    falling = RecoveryCurve(np.array([1, 3, 5, 10]), np.full(4, 200), np.array([190, 120, 50, 10]))
    assert falling.levelled().describe() == falling.describe()


def test_few_check_bits_let_wrong_strands_fill_the_absent_addresses():
    channel = {"sub": 0.0, "deletion": 0.006, "insertion": 0.003, "dropout": 0.5, "coverage": 100}
    design = {"code": "indel", "length": 120, "check_bits": 8, "parity": 0.6}
    plan = fastdna.plan(19_456, compare=False, **channel, **design)["plan"]
    pool = Pool(noise(19_456), **design)
    fastdna.simulate(pool.path, "r.fastq", **channel)
    strands = fastdna.decode("r.fastq", "back")["strands"]
    assert plan["check_bits"] == 8 and strands["wrong"] > 10
    assert plan["loss"] - 0.5 == pytest.approx(strands["wrong"] / strands["total"], rel=0.5)


def test_a_plan_allows_for_a_pilots_dropout_and_for_its_uncertainty():
    pool, needed = Pool(noise(15_000)), []
    for coverage in (10, 2):
        fastdna.simulate(
            pool.path, "r.fastq", profile="illumina", dropout=0.1, unevenness=0.8, coverage=coverage, force=True
        )
        plan = fastdna.plan("1M", pilot=fastdna.qc(pool.path, "r.fastq"), parity=0.35, junk=3, compare=False)["plan"]
        needed.append(plan["coverage"])
    assert fastdna.plan("1M", parity=0.35, compare=False)["plan"]["coverage"] * 1.3 < needed[0]
    sources = {name: one["source"] for name, one in plan["assumptions"].items()}
    assert (sources["dropout"], sources["junk"], sources["copies"]) == ("pilot", "option", "default")
    assert plan["loss"] < 0.35 - 0.03  # the shallow pilot leaves much open


@pytest.mark.parametrize(("options", "junk"), [({}, 0), ({"primers": PRIMERS}, 30), ({"junk": 30}, 30)])
def test_a_plan_says_when_it_takes_raw_reads_for_trimmed_ones(options, junk):
    report = fastdna.plan("1k", profile="nanopore-raw", quote=True, **options)
    assert report["plan"]["assumptions"]["junk"]["value"] == junk and bool(report["warnings"]) == (not junk)


def test_a_search_among_clean_reads_of_a_pool_that_is_mostly_absent():
    channel = {"sub": 0.0005, "deletion": 0.0, "insertion": 0.0, "dropout": 0.8, "coverage": 30}
    plan = fastdna.plan("1M", optimize=True, code="edit", length=100, check_bits=16, **channel)["plan"]
    assert 0.8 < plan["parity"] < 0.82


def test_a_quote_simulates_nothing():
    report = fastdna.plan("2M", quote=True, length=200, price_per_oligo=0.1, price_per_base=0.001)
    assert report["plan"]["cost"] == pytest.approx(0.3 * report["plan"]["strands"]) and report["plan"]["chance"] is None
    assert "rehearse" not in [stage["stage"] for stage in report["timings"]["stages"]]
    assert main(["plan", "2M", "--quote", "--report", "page.html"]) == 0


def test_the_cheapest_design_beats_the_defaults_and_decodes():
    Path("data").write_bytes(noise(40_000))
    Path("plans").mkdir()
    options = f"--coverage 4 --dropout 0.02 --primers {','.join(PRIMERS)}".split()
    assert main(["plan", "data", "--length", "200", "--no-compare", *options, "--report", "plain.json"]) == 0
    outputs = ["-o", "plans/design.toml", "-o", "figure.svg", "--report", "best.json", "--report", "best.html"]
    assert (
        main(["plan", "data", "--optimize", "--length", "190-210", "--read-length", "2x100", *options, *outputs]) == 0
    )
    plain, best = (json.loads(Path(f"{name}.json").read_text())["plan"] for name in ("plain", "best"))
    assert best["bases"] < 0.96 * plain["bases"] and best["length"] <= 200 and best["chance"] >= 0.99
    assert [one["bases"] for one in best["designs"]] == sorted(one["bases"] for one in best["designs"])
    assert [one["bases"] for one in best["frontier"]] == sorted(
        (one["bases"] for one in best["frontier"]), reverse=True
    )

    config = ["--config", "plans/design.toml"]
    assert main(["encode", "data", "-o", "pool.parquet", *config]) == 0
    assert pq.read_metadata("pool.parquet").num_rows == best["strands"]
    assert main(["simulate", "pool.parquet", "-o", "r.fastq", *config, "--report", "made.json"]) == 0
    assert json.loads(Path("made.json").read_text())["channel"]["dropout"] == 0.02
    assert fastdna.decode_bytes(Path("r.fastq").read_text().splitlines()[1::4]) == noise(40_000)
    assert fastdna.plan("data", config="plans/design.toml", quote=True)["plan"]["strands"] == best["strands"]


def test_dearer_reads_buy_more_parity_and_less_coverage():
    fixed = {"optimize": True, "code": "edit", "check_bits": 16, "price_per_base": 0.001}
    cheap, dear = (fastdna.plan("100M", price_per_read=price, **fixed)["plan"] for price in (1e-4, 0.05))
    assert cheap["coverage"] > 2 * dear["coverage"] and cheap["parity"] < dear["parity"] and dear["code"] == "edit"
    assert dear["cost"] == pytest.approx(0.001 * dear["bases"] + 0.05 * dear["reads"])
    assert dear["cost"] <= 1.001 * min(0.001 * one["bases"] + 0.05 * one["reads"] for one in dear["frontier"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"optimize": True}, "needs --coverage or --price-per-read"),
        ({"optimize": True, "quote": True}, "not both"),
        ({"length": "110,150"}, "with --optimize"),
        ({"length": "long"}, "must be a number"),
        ({"length": 300, "vendor": "agilent"}, "30 to 230"),
        ({"output": "design.json"}, "must end in .toml"),
        ({"synthesis": "0.01"}, "--synthesis takes"),
        ({"copies": 0}, "--copies must be"),
    ],
)
def test_plans_that_cannot_be_made(options, message):
    with pytest.raises(fastdna.UsageError, match=message):
        fastdna.plan("1k", **options)


def test_options_win_over_the_file_even_at_their_defaults():
    Path("d.toml").write_text('length = 120\ncheck-bits = 8\ncode = "indel"\ncoverage = 3\ndel = 0.01\ndropout = 0.5\n')
    Path("data").write_bytes(noise(900))
    assert main(["encode", "data", "-o", "p.txt", "--config", "d.toml", "--length", "150", "--report", "r.json"]) == 0
    assert [json.loads(Path("r.json").read_text())["pool"][key] for key in ("length", "code")] == [150, "indel"]
    assert main(["simulate", "p.txt", "-o", "r.fq", "--config", "d.toml", "--dropout", "0", "--report", "r.json"]) == 0
    report = json.loads(Path("r.json").read_text())
    assert (report["reads"]["total"], report["channel"]["deletion"]) == (3 * report["strands"]["total"], 0.01)
    [row] = fastdna.sweep(config="d.toml", size=300, trials=1, code="edit", effort="direct")["results"]
    assert [row[key] for key in ("code", "length", "coverage", "error_rate")] == ["edit", 120, 3, 0.01]
    assert len(fastdna.encode_bytes(b"x", config="d.toml")["sequence"][0].as_py()) == 120


def test_paths_in_the_file_count_from_its_folder():
    Path("plans").mkdir()
    Path("pi'lot.json").write_text(
        json.dumps({"error_rates": dict.fromkeys(("substitution", "deletion", "insertion"), 0.002)})
    )
    fastdna.plan("1k", quote=True, pilot="pi'lot.json", output="plans/d.toml")
    assert tomllib.loads(Path("plans/d.toml").read_text())["pilot"] == str(Path("../pi'lot.json"))
    assert fastdna.simulate(["ACGT" * 20], "r.fastq", config="plans/d.toml")["channel"]["sub"] == 0.002


@pytest.mark.parametrize(
    ("text", "status", "message"),
    [
        ("lenght = 1", 2, "did you mean length"),
        ('length = "long"', 2, "must be a whole number"),
        ("force = true", 2, "no setting"),
        ("length: 1", 1, "not a TOML file"),
        ("# only a comment", 1, "holds no settings"),
    ],
)
def test_a_bad_file_of_settings_is_named(text, status, message, capsys):
    Path("d.toml").write_text(text)
    assert main(["plan", "1k", "--config", "d.toml"]) == status and message in capsys.readouterr().err


def test_a_sweep_says_when_coverage_was_even(capsys):
    for more, is_even in (([], True), (["--copies", "3"], False)):
        assert (
            main(["sweep", "--size", "200", "--trials", "1", "--coverage", "1,10,100", "-o", "f.svg", "--force", *more])
            == 0
        )
        assert (
            ("exactly even" in capsys.readouterr().out)
            == is_even
            == ("same number of reads" in Path("f.svg").read_text())
        )
    assert ">10<" in Path("f.svg").read_text() and ">60<" not in Path("f.svg").read_text()  # the axis is logarithmic
