import gzip
import os
from pathlib import Path

import pytest

import fastdna
from fastdna.decoder.inputs import sources
from fastdna.decoder.scan.checkpoint import open_work
from tests.pools import Pool, noise, write_lines


@pytest.fixture
def pool(here):
    """Its strands as two sequencing runs, neither enough alone, the first of which has been decoded."""
    pool = Pool(noise(20_000))
    write_lines("first.txt", pool.strands[::2]), write_lines("second.txt", pool.strands[1::2])
    with pytest.raises(fastdna.NotEnoughReadsError):
        fastdna.decode("first.txt", "out", work="work")
    return pool


def scanned(report):
    return sum(stage["items"] for stage in report["timings"]["stages"] if stage["stage"] == "read")


@pytest.mark.parametrize("inputs", [["first.txt", "second.txt"], ["second.txt"]])
def test_a_second_run_adds_to_the_first(pool, inputs):
    if "first.txt" not in inputs:
        os.remove("first.txt")
    report = fastdna.decode(inputs, "out", work="work")
    assert Path("out").read_bytes() == pool.data
    assert (scanned(report), report["reads"]["from_earlier_work"]) == (len(pool.strands[1::2]), len(pool.strands[::2]))
    assert (report["reads"]["total"], report["warnings"]) == (len(pool.strands), [])
    assert scanned(fastdna.decode(inputs, "again", work="work")) == 0


def test_a_crash_costs_only_the_shard_in_hand(here, monkeypatch):
    monkeypatch.setattr(sources, "SHARD_BYTES", 20_000)
    pool = Pool(noise(20_000))
    write_lines("reads.txt", pool.strands)

    def crash(label, done, total):
        if label == "reads scanned" and done > 400:
            Path("work", f"fastdna-share-{'0' * 32}").mkdir()  # as SIGKILL leaves one
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fastdna.decode("reads.txt", "out", work="work", progress=crash)
    report = fastdna.decode("reads.txt", "out", work="work")
    assert Path("out").read_bytes() == pool.data
    assert 250 < report["reads"]["from_earlier_work"] == len(pool.strands) - scanned(report) <= 400
    assert not Path("work", f"fastdna-share-{'0' * 32}").exists()


def test_a_changed_input_is_read_again_even_if_it_looks_the_same(pool):
    other, before = Pool(noise(10_000, "other"), "other"), os.stat("first.txt")
    write_lines("first.txt", (other.strands * 2)[: len(pool.strands[::2])])
    os.utime("first.txt", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert os.stat("first.txt").st_size == before.st_size
    report = fastdna.decode("first.txt", "out", work="work")
    assert Path("out").read_bytes() == other.data
    assert "has changed" in report["warnings"][0]


def test_work_on_another_pool_is_not_used(pool):
    other = Pool(noise(500, "other"), "other")
    report = fastdna.decode(other.path, "out", work="work")
    assert (Path("out").read_bytes(), report["reads"]["total"]) == (other.data, len(other.strands))
    assert "of another pool" in report["warnings"][0]


def test_finished_work_is_no_answer_for_other_input(pool):
    fastdna.decode("second.txt", "out", work="work")
    with pytest.raises(fastdna.FastDNAError, match="no pool"):
        fastdna.decode(write_lines("junk.txt", ["ACGT" * 30]), "again", work="work", effort="direct")


@pytest.mark.parametrize(
    ("pattern", "change", "reason"),
    [
        ("*.strands", lambda data: data[:-1] + bytes([data[-1] ^ 1]), "damaged"),
        ("*.strands", lambda data: data[:100], "damaged"),
        ("done.json", lambda data: data.replace(b'"pairs": 0', b'"pairs": 1'), "damaged"),
        ("done.json", lambda data: data[:50], "damaged"),
        ("done.json", lambda data: data.replace(fastdna.__version__.encode(), b"0.1"), "fastdna 0.1 made it"),
    ],
)
def test_damaged_work_is_noticed_and_done_again(pool, pattern, change, reason):
    [path] = Path("work").rglob(pattern)
    path.write_bytes(change(path.read_bytes()))
    report = fastdna.decode(["first.txt", "second.txt"], "out", work="work")
    assert (Path("out").read_bytes(), scanned(report)) == (pool.data, len(pool.strands))
    assert reason in report["warnings"][0]


def test_two_runs_cannot_share_a_folder(pool):
    with open_work("work"), pytest.raises(fastdna.FastDNAError, match="another decode is using"):
        fastdna.decode("second.txt", "out", work="work")


@pytest.mark.parametrize("first_rows", [slice(0, 40), slice(-2, None)], ids=["no manifest", "part of the manifest"])
def test_reads_that_come_before_the_manifest_are_kept(here, first_rows):
    pool = Pool(noise(3000))
    first = pool.strands[first_rows]
    second = [strand for strand in pool.strands[: pool.k + pool.r + 1] + pool.strands[-2:] if strand not in first]
    with pytest.raises(fastdna.FastDNAError):
        fastdna.decode(write_lines("first.txt", first), "out", work="work")
    os.remove("first.txt")
    report = fastdna.decode(write_lines("second.txt", second), "out", work="work")
    assert Path("out").read_bytes() == pool.data and report["strands"]["recovered"] == len(first) + len(second)


def test_reads_of_other_pools_are_kept(here):
    large, small = Pool(noise(30_000), "large"), Pool(noise(2000), "small", length=120)
    fastdna.decode(write_lines("first.txt", large.strands + small.strands[:50]), "large", work="work")
    os.remove("first.txt")
    report = fastdna.decode(write_lines("second.txt", small.strands[50:]), "out", work="work")
    assert Path("out").read_bytes() == small.data and report["strands"]["missing"] == 0
    fastdna.decode("second.txt", "again", work="work", pool=large.facts["id"])
    assert Path("again").read_bytes() == large.data


def test_a_copy_of_an_input_is_counted_once(pool, monkeypatch):
    monkeypatch.setattr(sources, "SHARD_BYTES", 20_000)
    Path("copy.txt.gz").write_bytes(gzip.compress(Path("first.txt").read_bytes()))
    Path("twin.txt").write_bytes(Path("first.txt").read_bytes())
    for inputs in (["copy.txt.gz", "second.txt"], ["twin.txt", "copy.txt.gz", "second.txt"]):
        report = fastdna.decode(inputs, "out", work="work", force=True)
        assert report["strands"]["by_reads"] == [0, len(pool.strands)] and "counted once" in report["warnings"][0]
