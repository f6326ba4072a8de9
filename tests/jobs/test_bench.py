import json
import sys
import time
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

import fastdna
from fastdna import FastDNAError, Status, get_code
from fastdna.benchmarking import timing
from fastdna.benchmarking.workload import Call, Workload, equal
from fastdna.cli.main import main
from fastdna.codes.base import Code
from tests.twins.balls import any_substitution, explain

SMALL = ["bench", "--code", "edit", "--rows", "50", "--repeats", "2"]


def test_every_combination_is_measured():
    report = fastdna.bench(
        code=["edit", "gc"], length=[30, 31], errors="deletion", rows=[1, 40], threads=[1, 2], repeats=3
    )
    keys = ("code", "length", "rows", "errors", "threads")
    assert [tuple(map(result.get, keys)) for result in report["results"]] == [
        (code, length, rows, errors, threads)
        for code, length in [("edit", 30), ("edit", 31), ("gc", 30)]
        for rows in (1, 40)
        for errors in (None, "deletion")
        for threads in (1, 2)
    ]
    assert report["ok"] and "skipped gc: n must be even" in report["warnings"][0]
    for result in report["results"]:
        assert 0 < result["fastest_seconds"] <= result["seconds"] <= result["slowest_seconds"]
        assert result["nt_per_second"] == pytest.approx(result["length"] * result["rows"] / result["seconds"])
        assert result["strands_per_second"] == pytest.approx(result["rows"] / result["seconds"])
        assert result["ratio_to_copy"] == pytest.approx(result["seconds"] / result["copy_seconds"])


def test_every_kind_of_code_gets_only_errors_that_it_corrects():
    codes = ["indel", "nucleotide", "burst:b=3", "edit-b:mode=balanced", "levenshtein", "svt:P=9:d=1", "tenengolts:q=7"]
    report = fastdna.bench(code=codes, errors=["substitution", "mixed"], rows=500, repeats=1)
    tried = {kind: [r["code"] for r in report["results"] if r["errors"] == kind] for kind in ("substitution", "mixed")}
    assert tried == {"substitution": ["nucleotide", "edit-b:mode=balanced", "levenshtein"], "mixed": codes}
    assert sum("skipped substitution" in warning for warning in report["warnings"]) == 4


def test_reads_have_one_error_each_at_any_place():
    workload = Workload(get_code("edit", 12), 900)
    reads = workload.reads("mixed")
    rows = zip(workload.strands, reads.matrix, reads.lengths, strict=True)
    found = [explain(bytes(strand), bytes(read[:length]), any_substitution)[0] for strand, read, length in rows]
    assert found == reads.status.tolist()
    for status, places in ((Status.SUBSTITUTION, 12), (Status.DELETION, 12), (Status.INSERTION, 13)):
        assert set(reads.places[reads.status == status]) == set(range(places))


@pytest.mark.parametrize(("method", "field"), [("encode", None), ("decode", "messages"), ("decode", "status")])
def test_one_wrong_result_fails_the_run(method, field, monkeypatch, tmp_path):
    original, calls = getattr(Code, method), []

    def faulty(*arguments, **options):
        result = original(*arguments, **options)
        calls.append(result)
        if len(calls) == 4:
            (result if field is None else getattr(result, field))[-1] ^= 1
        return result

    monkeypatch.setattr(Code, method, faulty)
    with pytest.raises(FastDNAError, match=f"{method} of EditCode.* gave a wrong result"):
        fastdna.bench(tmp_path / "speed.json", code="edit", rows=50, repeats=3)
    assert not list(tmp_path.iterdir())


def test_batches_are_compared_to_the_last_byte():
    batch = np.zeros((30_000, 150), np.uint8)
    other = batch.copy()
    other[-1, -1] = 1
    assert equal(batch, batch.copy()) and not equal(batch, other) and not equal(batch, batch[1:])


def test_the_first_round_does_not_count(monkeypatch):
    durations, clock = iter([40, 3, 1, 8]), [0]
    monkeypatch.setattr(time, "perf_counter", lambda: clock[-1])
    call = Call(lambda: clock.append(clock[-1] + next(durations)), lambda _: True)
    [found] = timing.time_calls({"call": call}, 3).values()
    assert (found.rounds, found.median, found.fastest, found.slowest) == ([3, 1, 8], 3, 1, 8)
    assert found.ratio_to(timing.Timing([6, 1, 2])) == 1  # the ratio of the medians would be 1.5


def test_the_command_prints_a_table_and_writes_files(tmp_path, capsys):
    files = {suffix: tmp_path / f"speed.{suffix}" for suffix in ("json", "parquet", "csv")}
    assert main([*SMALL, *(f"--output={path}" for path in files.values())]) == 0
    report, (title, _, header, *lines) = json.loads(files["json"].read_text()), capsys.readouterr().out.splitlines()
    assert report["machine"]["cpu"] in title and report["machine"]["vectors"] in title and "x copy" in header
    assert [line.split()[-2] for line in lines] == [f"{result['ratio_to_copy']:.2f}" for result in report["results"]]
    assert pq.read_table(files["parquet"]).to_pylist() == [result | report["machine"] for result in report["results"]]
    assert len(files["csv"].read_text().splitlines()) == 4

    assert main([*SMALL, "-o", str(files["json"])]) == 1 and "--force" in capsys.readouterr().err
    assert main([*SMALL, "-o", str(files["json"]), "--force", "--quiet"]) == 0 and not capsys.readouterr().out


def test_charts(tmp_path):
    pytest.importorskip("matplotlib")
    report = fastdna.bench([tmp_path / "speed.png", tmp_path / "speed.svg"], code="edit", rows=50, repeats=1)
    assert (tmp_path / "speed.png").read_bytes().startswith(b"\x89PNG")
    drawn = (tmp_path / "speed.svg").read_text()
    assert "edit, n=150" in drawn and all(f"{result['ratio_to_copy']:.1f}x" in drawn for result in report["results"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--code", "edti"], "code must be one of edit,"),
        (["--code", ""], "--code needs at least one value"),
        (["--code", "burst:width=2"], "burst:KEY=VALUE, with a key of b, a, c, d"),
        (["--code", "gc", "--length", "151"], "the nearest is 150"),
        (["--errors", "many"], "none, substitution, deletion, insertion, mixed, not 'many'"),
        (["--rows", "1,000"], "--rows must be positive whole numbers"),
        (["--rows", "1000000000000"], "and this machine has"),
        (["--threads", "-1"], "--threads must be positive whole numbers"),
        (["--repeats", "0"], "--repeats must be at least 1"),
        (["-o", "speed.xlsx"], "--output must end in .json"),
        (["-o", "speed.png"], 'pip install ".[plot]"'),
    ],
)
def test_bad_usage(arguments, message, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert main([*SMALL, *arguments]) == 2
    assert message in capsys.readouterr().err


def test_whole_jobs_beside_their_baselines(here, capsys):
    outputs = ["-o", "jobs.json", "-o", "jobs.csv", "-o", "jobs.svg"]
    assert main(["bench", "--jobs", "--size", "100k", "--threads", "2", "--repeats", "1", *outputs]) == 0
    results = json.loads(Path("jobs.json").read_text())["results"]
    jobs = ["encode", "decode FASTQ", "decode gzip", "decode pairs"]
    assert [(result["job"], result["threads"]) for result in results] == [(job, n) for job in jobs for n in (1, 2)]
    for one, two in zip(results[::2], results[1::2], strict=True):
        assert one["serial_share"] is None and two["max_speed_up"] >= 1
        assert two["speed_up"] == one["seconds"] / two["seconds"]
        assert two["ratio_to_baseline"] == two["seconds"] / two["baseline_seconds"]
    assert len(Path("jobs.csv").read_text().splitlines()) == 9 and "<svg" in Path("jobs.svg").read_text()
    assert "isal unzipping both" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"jobs": True, "code": "gc"}, "--code does not go with --jobs"),
        ({"size": "1M"}, "--size needs --jobs"),
        ({"jobs": True, "size": 5}, "at least 100"),
        ({"jobs": True, "tmp": "absent"}, "absent"),
    ],
)
def test_settings_of_whole_jobs_are_checked(options, message, here):
    with pytest.raises((fastdna.UsageError, fastdna.FastDNAError), match=message):
        fastdna.bench(**options)
