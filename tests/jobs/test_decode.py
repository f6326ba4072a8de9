import csv
import gzip
import json
import os
import re
import zipfile
from pathlib import Path

import numpy as np
import pytest

import fastdna
from fastdna.decoder.store import blocks
from fastdna.decoder.store import strands as spill
from fastdna.pool.strands import fill_oligos
from fastdna.runtime import open_executor
from tests.pools import PRIMERS, Pool, noise, run, write_lines

pytestmark = pytest.mark.usefixtures("here")


def forged(pool, addresses, rng):
    """Strands with a good seal and a wrong payload, as when damage passes the seal by chance."""
    from fastdna.design.layout import Content, design
    from fastdna.design.settings import pool_settings

    settings, digest = pool_settings(), bytes.fromhex(pool.report["sha256"])
    manifest = design(settings, Content("file", len(pool.data), digest, len(pool.data), digest))
    assert manifest.name == pool.facts["id"]
    oligos = settings.rules.blank_oligos(len(addresses))
    payloads = rng.integers(0, 256, (len(addresses), manifest.layout.payload_bytes), np.uint8)
    fill_oligos(
        oligos, np.arange(len(oligos)), payloads, addresses, manifest.sealer, manifest.layout.code, settings.rules
    )
    return [oligo.tobytes().decode() for oligo in oligos]


def damaged(pool, lost, wrong, rng):
    """Every block loses so many strands, and has so many wrong."""
    rows = pool.k + pool.r
    chosen = np.array([block * rows + rng.permutation(rows)[: lost + wrong] for block in range(pool.facts["blocks"])])
    return write_lines("reads.txt", pool.without(chosen.ravel()) + forged(pool, chosen[:, lost:].ravel(), rng))


@pytest.mark.parametrize("wrong_share", [0, 0.3, 1])
def test_lost_and_twice_wrong_up_to_the_parity_decode(small_blocks, rng, wrong_share):
    pool = Pool(noise(17_000))
    assert pool.facts["blocks"] == 3 and pool.r >= 0.15 * (pool.k + pool.r)
    wrong = int(wrong_share * (pool.r // 2))
    report = fastdna.decode(damaged(pool, pool.r - 2 * wrong, wrong, rng), "out")
    assert Path("out").read_bytes() == pool.data
    assert (report["strands"]["wrong"], report["blocks"]["worst"]["parity_left"]) == (3 * wrong, 0)


@pytest.mark.parametrize(("excess", "wrong", "needed"), [(1, 0, 3), (40, 0, 120), (1, 1, 3), (1, 15, 3), (30, 30, 3)])
def test_beyond_the_parity_nothing_is_written(small_blocks, rng, excess, wrong, needed):
    pool = Pool(noise(17_000))
    reads = damaged(pool, pool.r + excess - 2 * wrong, wrong, rng)
    with pytest.raises(fastdna.NotEnoughReadsError, match=f"at least {needed} more strands"):
        fastdna.decode(reads, "out", report="report.json")
    report = json.loads(Path("report.json").read_text())
    assert (report["ok"], report["exit_status"], report["strands"]["total"]) == (False, 3, len(pool.strands))
    assert report["strands"]["recovered"] == report["reads"]["total"]
    assert not any("out" in name for name in os.listdir())


def test_votes_settle_a_conflict_before_the_outer_code(rng):
    pool = Pool(noise(3000))
    reads = forged(pool, np.arange(pool.k), rng) + 2 * pool.strands
    assert fastdna.decode(write_lines("reads.txt", reads), "out")["strands"]["wrong"] == 0
    assert Path("out").read_bytes() == pool.data


def test_ties_are_set_aside_as_erasures(rng):
    pool = Pool(noise(3000))
    fastdna.decode(write_lines("reads.txt", forged(pool, np.arange(pool.r), rng) + pool.strands), "out")
    assert Path("out").read_bytes() == pool.data


@pytest.mark.parametrize("output", ["out", "-"])
def test_the_digest_is_the_last_guard(monkeypatch, capfd, output):
    def faulty(*arguments, recover=blocks.recover_block):
        recovery = recover(*arguments)
        recovery.content[100] ^= 1
        return recovery

    monkeypatch.setattr(blocks, "recover_block", faulty)
    with pytest.raises(fastdna.FastDNAError, match="does not match the manifest's SHA-256"):
        fastdna.decode(Pool(noise(3000)).path, output)
    assert sorted(os.listdir()) == ["pool.bin", "pool.parquet"]
    assert capfd.readouterr().out == ""


def test_a_pipe_that_brings_the_manifest_last():
    pool = Pool(noise(1_000_000), primers=PRIMERS)
    assert len(pool.strands) > 50_000
    done = run("decode", "-", "-o", "out", input="\n".join(pool.strands).encode())
    assert (done.returncode, Path("out").read_bytes() == pool.data) == (0, True)


def test_without_the_manifest_more_reads_are_asked_for():
    pool = Pool(noise(3000))
    for manifest_strands in (0, 1):
        reads = write_lines("reads.txt", pool.strands[: pool.k + pool.r + manifest_strands])
        with pytest.raises(fastdna.NotEnoughReadsError, match="at least 1 more strand"):
            fastdna.decode(reads, "out")


def test_every_read_has_one_outcome():
    pool, other = Pool(noise(3000), primers=PRIMERS), Pool(noise(200), "other", primers=PRIMERS)
    strand = pool.strands[0]
    swapped = strand[:70] + "AC"[strand[70] == "A"] + strand[71:]
    extra = [
        swapped,
        strand[:70] + strand[71:],
        strand[:70] + "A" + strand[70:],
        "ACGT",
        strand[:50] + "NN" + strand[52:],
    ]
    extra += [strand[:40] + strand[40:100][::-1] + strand[100:], *other.strands[:3]]
    reads = fastdna.decode(write_lines("reads.txt", pool.strands + extra), "out")["reads"]
    once = dict.fromkeys(["substitution", "deletion", "insertion", "no_insert", "erasures", "unsettled"], 1)
    assert reads["outcomes"] == {
        **once,
        "clean": len(pool.strands),
        "other_pool": 3,
        **dict.fromkeys(["search", "consensus", "assembly"], 0),
    }
    assert reads["total"] == len(pool.strands) + len(extra)


@pytest.mark.parametrize("settings", [{}, {"length": 200, "primers": PRIMERS, "code": "gc"}])
class TestSeveralPools:
    def test_two_well_represented_are_listed(self, settings):
        pools = Pool(noise(6000), "a"), Pool(noise(4000), "b", **settings)
        reads = [pool.path for pool in pools]
        with pytest.raises(fastdna.FastDNAError, match=r"hold 2 pools.*--pool") as caught:
            fastdna.decode(reads, "out")
        assert caught.value.exit_status == 1
        for pool, other in (pools, pools[::-1]):
            assert pool.facts["id"] in str(caught.value)
            report = fastdna.decode(reads, "out", pool=pool.facts["id"].upper(), force=True)
            assert Path("out").read_bytes() == pool.data
            assert report["reads"]["outcomes"]["other_pool"] == len(other.strands)
        with pytest.raises(fastdna.FastDNAError, match="hold no pool 0123abcd"):
            fastdna.decode(reads, "other", pool="0123abcd")

    def test_a_trace_is_ignored_even_if_it_comes_first(self, settings):
        trace, main = Pool(noise(300), "a", **settings), Pool(noise(60_000), "b")
        report = fastdna.decode([trace.path, main.path], "out")
        assert Path("out").read_bytes() == main.data
        assert report["reads"]["total"] - report["reads"]["outcomes"]["clean"] == len(trace.strands)
        fastdna.decode([main.path, trace.path], "trace", pool=trace.facts["id"])
        assert Path("trace").read_bytes() == trace.data


def test_no_pool_says_what_was_seen(rng):
    reads = [PRIMERS[0] + "".join(rng.choice(list("ACGT"), 100)) + PRIMERS[1] for _ in range(500)]
    with pytest.raises(fastdna.FastDNAError, match=r"(?s)no pool in 500 reads.*140 nt.*To try") as caught:
        fastdna.decode(write_lines("reads.txt", reads), "out")
    assert ",".join(PRIMERS) in str(caught.value)
    assert (caught.value.exit_status, caught.value.report["reads"]["total"]) == (1, 500)


def test_damaged_files_are_kept_as_far_as_they_go():
    pool = Pool(noise(30_000))
    Path("run/logs").mkdir(parents=True)
    Path("run/logs/notes.md").write_text("# The run\nIt went well.\n")
    half = len(pool.strands) // 2
    packed = gzip.compress("".join(f"@r\n{s}\n+\n{'I' * len(s)}\n" for s in pool.strands[:half]).encode())
    Path("run/a.fastq.gz").write_bytes(packed[: len(packed) * 9 // 10])
    write_lines("run/b.txt", pool.strands[half:])
    report = fastdna.decode("run", "out")
    assert Path("out").read_bytes() == pool.data
    assert len(report["warnings"]) == 1 and re.search(r"a\.fastq\.gz: record \d+", report["warnings"][0])
    assert [entry["name"] for entry in report["passed_over"]] == ["run/logs/notes.md"]


@pytest.mark.parametrize("lost", [5, 60])
def test_counts_name_every_strand(small_blocks, lost):
    pool = Pool(noise(9000))
    fastdna.convert(pool.path, "order.csv")
    reads = write_lines("reads.txt", pool.strands[lost:] + pool.strands[-1:])
    try:
        assert fastdna.decode(reads, "out", counts="counts.csv")["ok"] and lost <= pool.r
    except fastdna.NotEnoughReadsError:
        assert lost > pool.r
    order = dict(csv.reader(Path("order.csv").read_text().splitlines()))
    rows = list(csv.DictReader(Path("counts.csv").read_text().splitlines()))
    assert [order[row["name"]] for row in rows] == pool.strands
    assert [int(row["reads"]) for row in rows] == [0] * lost + [1] * (len(rows) - lost - 1) + [2]


def partial_of(reads):
    with pytest.raises(fastdna.NotEnoughReadsError, match=r"out\.partial") as caught:
        fastdna.decode(write_lines("reads.txt", reads), "out", partial=True)
    assert not Path("out").exists()
    spans = [line.split("\t") for line in Path("out.partial.ranges.tsv").read_text().splitlines()[1:]]
    ranges = caught.value.report["partial"]["ranges"]
    assert sorted([int(a), int(b), state] for a, b, state in spans) == sorted(
        [*r, s] for s in ranges for r in ranges[s]
    )
    return Path("out.partial").read_bytes(), ranges


def test_partial_lists_what_can_be_trusted(small_blocks):
    pool = Pool(noise(17_000))
    rows, size = pool.k + pool.r, pool.facts["payload_bytes"]
    content, ranges = partial_of(pool.without(range(rows + 10, rows + 90)))
    block = pool.k * size - 8
    gap = [block + 10 * size, block + 90 * size]
    assert ranges == {
        "verified": [[0, block], [2 * block, 17_000]],
        "unverified": [[block, gap[0]], [gap[1], 2 * block]],
        "missing": [gap],
    }
    assert content == pool.data[: gap[0]] + bytes(80 * size) + pool.data[gap[1] :]


def test_a_lost_block_of_compressed_content_does_not_take_the_rest(small_blocks):
    data = b"".join(noise(8000, piece).ljust(1 << 20, b"-") for piece in range(4))
    pool = Pool(data, compress=True)
    rows = pool.k + pool.r
    content, ranges = partial_of(pool.without(range(2 * rows, 2 * rows + pool.r + 1)))
    assert len(content) == len(data) and ranges["missing"] and len(ranges["verified"]) == 2
    for start, stop in ranges["verified"] + ranges["unverified"]:
        assert content[start:stop] == data[start:stop]


def test_a_folder_goes_down_a_pipe_as_its_archive():
    Path("data").mkdir()
    Path("data/a.txt").write_text("a")
    fastdna.encode("data", "pool.txt")
    Path("out.zip").write_bytes(run("decode", "pool.txt", "-o", "-").stdout)
    assert zipfile.ZipFile("out.zip").read("a.txt") == b"a"


def test_outputs_are_checked_before_any_work():
    pool = Pool(noise(300))
    Path("taken").write_text("mine")
    for output, options, message in [
        ("taken", {}, "already exists"),
        (pool.path, {"force": True}, "also an input"),
        ("out", {"counts": "out"}, "--counts|cannot tell"),
        ("out.csv", {"counts": "out.csv"}, "a name of its own"),
        ("out", {"counts": "counts.fasta"}, "writes a table"),
        ("out", {"work": "out/work"}, "lies inside"),
        ("out", {"report": "out/r.json"}, "lies inside|does not exist"),
        ("new/", {}, "ends in a slash"),
        ("", {}, "is empty"),
        ("-", {"partial": True}, "not a stream"),
        ("out", {"effort": "all"}, "--effort must be"),
        ("out", {"pool": "xyz"}, "8 hexadecimal digits"),
        ("nowhere/out", {}, "does not exist"),
    ]:
        with pytest.raises((fastdna.FastDNAError, fastdna.UsageError), match=message):
            fastdna.decode(pool.path, output, **options)
    assert sorted(os.listdir()) == ["pool.bin", "pool.parquet", "taken"]
    assert Path("taken").read_text() == "mine"


def test_spilling_to_disk_changes_nothing(small_blocks, monkeypatch):
    pool = Pool(noise(100_000))
    fastdna.simulate(pool.path, "reads.fastq", profile="illumina", coverage=6)
    roomy = fastdna.decode("reads.fastq", "roomy", threads=1)
    monkeypatch.setattr(open_executor, "working_memory", lambda _: 1000)
    monkeypatch.setattr(spill.Partitions, "blocks_each", 4)
    tight = fastdna.decode("reads.fastq", "tight", threads=3)
    assert Path("tight").read_bytes() == Path("roomy").read_bytes() == pool.data
    assert all(tight[key] == roomy[key] for key in ("reads", "strands", "blocks", "edits"))


@pytest.mark.parametrize("work", [None, "work"])
def test_merging_many_segments_changes_nothing(small_blocks, monkeypatch, work):
    pool = Pool(noise(100_000))
    runs = [f"run{seed}.txt" for seed in range(10)]
    for seed, name in enumerate(runs):
        fastdna.simulate(pool.path, name, coverage=0.5, profile="illumina", seed=seed)
    plain, merges = fastdna.decode(runs, "plain"), []

    def counted(task, resources, merge=blocks.merge_segments):
        merges.append(len(task))
        return merge(task, resources)

    for name, value in {"MAX_SEGMENT_READS": 0, "MERGED_AT_ONCE": 3, "merge_segments": counted}.items():
        monkeypatch.setattr(blocks, name, value)
    monkeypatch.setattr(spill, "_MERGED_BYTES", 20_000)
    monkeypatch.setattr(spill, "_SEGMENT_BYTES", 1)
    monkeypatch.setattr(open_executor, "working_memory", lambda _: 1000)
    for _ in range(2):
        merged = fastdna.decode([*runs, pool.path], "merged", work=work, force=True)
        assert Path("merged").read_bytes() == pool.data and not merged["warnings"]
        assert merged["strands"]["by_reads"] == [0, *plain["strands"]["by_reads"]]
    assert merges
