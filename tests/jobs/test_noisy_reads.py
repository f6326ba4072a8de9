"""Reads beyond one edit, through the whole decoder and with no flags."""

import numpy as np
import pytest

import fastdna
from fastdna.decoder.recovery.stages import RECOVERY_STAGES
from fastdna.pool.layout import POOL_CODES
from fastdna.runtime import open_executor
from tests.trials import (
    PEER_FILE_BYTES,
    peer_channel,
    random_file,
    replayed,
    share_recovered,
    skip_list_decoding,
    try_decode,
)

PRIMERS = "ATAATTGGCTCCTGCTTGCA,AATGTAGGCGGAAAGTGCAA"


def sequenced(folder, channel, size=3000, seed=0, **settings):
    """The reads of a random file, and that file."""
    folder.mkdir(exist_ok=True)
    source, pool, reads = random_file(folder / "source", size, seed), folder / "pool.txt", folder / "reads.fastq"
    fastdna.encode(source, pool, **{"length": 146, **settings})
    fastdna.simulate(pool, reads, **{"reverse": 0.5, "seed": seed, **channel})
    return reads, source


@pytest.fixture
def small_memory(monkeypatch):
    """Room for about 3,000 reads."""
    return lambda: monkeypatch.setattr(open_executor, "working_memory", lambda _: 4_000_000)


@pytest.mark.parametrize("case", [("nanopore", 10, 0.08), ("nanopore", 5, 0.27), ("nanopore-raw", 5, 0.13)])
def test_real_nanopore_errors(shared, tmp_path, case):
    source = tmp_path / "source"
    source.write_bytes((shared / "paper.tex").read_bytes())
    assert try_decode(replayed(shared, source, *case), source)["ok"]


def test_the_public_benchmark_at_26_percent(tmp_path):
    reads, source = sequenced(tmp_path, peer_channel(0.26), PEER_FILE_BYTES, length=145, parity=0.06)
    report = try_decode(reads, source)
    assert report["ok"] and report["pool"]["bits_per_nt"] >= 1.5
    assert report["strands"]["by_stage"] == {
        "direct": 0,
        "search": 0,
        "assembly": 0,
        "consensus": report["strands"]["recovered"],
    }
    assert sum(report["reads"]["outcomes"].values()) == report["reads"]["total"] == 30 * report["strands"]["total"]
    rates = report["error_rates"]
    assert rates["measured_by"] == "consensus" and rates["insertion"] < 0.01
    assert (rates["substitution"], rates["deletion"]) == pytest.approx((0.138, 0.117), rel=0.08)


@pytest.mark.parametrize("primers", [None, PRIMERS])
@pytest.mark.parametrize("code", POOL_CODES)
def test_every_code_is_discovered_when_no_read_decodes(tmp_path, code, primers):
    channel = {**peer_channel(0.14), "coverage": 16}
    report = try_decode(*sequenced(tmp_path, channel, 1500, code=code, primers=primers, length=186 if primers else 146))
    assert report["ok"] and report["pool"]["code"] == code and report["strands"]["by_stage"]["direct"] == 0
    left, right = (primers or ",").split(",")
    assert report["primers"][0][-10:] == left[-10:] and report["primers"][1][:10] == right[:10]


def test_primers_are_found_among_junk_when_hardly_a_read_has_both_intact(tmp_path):
    assert try_decode(*sequenced(tmp_path, {**peer_channel(0.26), "junk": 30}, 6000, primers=PRIMERS, length=186))["ok"]


def test_two_noisy_pools_are_told_apart(tmp_path):
    runs = [sequenced(tmp_path / str(seed), peer_channel(0.12), 1500, seed) for seed in (0, 1)]
    reads = [path for path, _ in runs]
    report = try_decode(reads, runs[0][1])
    assert report["exit_status"] == 1 and "--pool" in report["error"] and len(report["pools"]) == 2
    for pool in report["pools"]:
        fastdna.decode(reads, tmp_path / pool["id"], pool=pool["id"])
    restored = {(tmp_path / pool["id"]).read_bytes() for pool in report["pools"]}
    assert restored == {source.read_bytes() for _, source in runs}


def test_a_clean_run_skips_the_recovery_stages(tmp_path):
    def stages_run(effort):
        report = try_decode(*run, effort=effort)
        return {stage["stage"] for stage in report["timings"]["stages"]} & {stage.name for stage in RECOVERY_STAGES}

    run = sequenced(tmp_path, {"profile": "illumina"})
    assert stages_run("max") and not stages_run("consensus")


def test_each_effort_wins_more_strands(tmp_path):
    reads, source = sequenced(tmp_path, {"coverage": 8, "sub": 0.01, "deletion": 0.015}, 20_000, parity=0.1)
    direct, search, consensus, most = (
        try_decode(reads, source, effort=effort) for effort in ("direct", "search", "consensus", "max")
    )
    assert [report["exit_status"] for report in (direct, search, consensus, most)] == [3, 0, 0, 0]
    assert "--effort direct" in direct["error"]
    assert search["strands"]["by_stage"]["search"] > 0 == search["strands"]["by_stage"]["consensus"]
    assert consensus["stopped_early"] and not most["stopped_early"]
    assert share_recovered(direct) < share_recovered(search) < share_recovered(most) == 1
    assert len({report["strands"]["by_stage"]["direct"] for report in (direct, search, consensus, most)}) == 1


@pytest.mark.parametrize(
    "channel", [{"profile": "nanopore", "coverage": 6}, {**peer_channel(0.15), "coverage": 20}], ids=["few", "noisy"]
)
def test_passes_over_parts_on_disk_lose_little(tmp_path, monkeypatch, small_memory, channel):
    skip_list_decoding(monkeypatch)  # it takes most of the time, and has a test of its own on several parts
    reads, source = sequenced(tmp_path, channel, 200_000 // channel["coverage"], parity=0.3, length=110)
    whole = try_decode(reads, source, effort="max")
    small_memory()
    parted = try_decode(reads, source, effort="max")
    assert parted["ok"] and share_recovered(parted) > share_recovered(whole) - 0.03
    assert sum(parted["reads"]["outcomes"].values()) == whole["reads"]["total"] > 10_000
    assert min(parted["reads"]["outcomes"].values()) >= 0


def test_passes_stop_once_the_pool_decodes(tmp_path, small_memory, monkeypatch):
    skip_list_decoding(monkeypatch)
    reads, source = sequenced(tmp_path, {"profile": "nanopore", "coverage": 10}, 30_000, parity=0.3, length=110)
    small_memory()
    report = try_decode(reads, source)
    assert report["ok"] and report["stopped_early"]
    assert "wide consensus" not in [stage["stage"] for stage in report["timings"]["stages"]]
    assert share_recovered(report) < share_recovered(try_decode(reads, source, effort="max"))


@pytest.mark.parametrize("is_parted", [False, True])
def test_hopeless_reads_fail_clearly(tmp_path, rng, small_memory, is_parted):
    reads, source = sequenced(tmp_path, {"profile": "nanopore", "coverage": 20, "dropout": 0.5}, 10_000, length=110)
    if is_parted:
        small_memory()
    report = try_decode(reads, source)
    assert report["exit_status"] == 3 and "more strands are needed" in report["error"]

    strand, path = (tmp_path / "pool.txt").read_text().split()[1], tmp_path / "reads.txt"
    random_reads = [bytes(row).decode() for row in np.frombuffer(b"ACGT", np.uint8)[rng.integers(0, 4, (6000, 110))]]
    for lines in (random_reads, [strand] * 6000, [strand[:30] + strand[34:]] * 6000):
        path.write_text("\n".join(lines))
        report = try_decode(path, source)
        assert report["exit_status"] == 1 and "found no pool in 6,000 reads" in report["error"]
