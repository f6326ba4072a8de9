"""`decode --stop-early` and `--watch`."""

import gzip
import subprocess
from pathlib import Path

import pytest

import fastdna
from fastdna.decoder.live import feeds
from fastdna.decoder.store import blocks
from tests.decoder.reads import OTHER_PRIMERS, PRIMERS, KnownPool
from tests.pools import COMMAND, environment, write_lines


def fastq(reads, name="r"):
    return "".join(f"@{name}{i}\n{read}\n+\n{'I' * len(read)}\n" for i, read in enumerate(reads)).encode()


@pytest.fixture
def pool(here):
    return KnownPool(20_000, primers=PRIMERS)


@pytest.mark.parametrize("errors", [0.002, 0.05])
def test_most_of_a_deep_run_is_left_unread(pool, errors):
    reads = pool.reads(200, errors)
    report = fastdna.decode(write_lines("reads.txt", reads), "out", stop_early=True)
    assert Path("out").read_bytes() == pool.data and report["stopped_early"]
    assert sum(report["reads"]["outcomes"].values()) == report["reads"]["total"] < len(reads) / 4


def test_a_short_run_is_read_to_its_end_and_fails_as_usual(pool):
    with pytest.raises(fastdna.NotEnoughReadsError) as caught:
        fastdna.decode(write_lines("reads.txt", pool.strands[500:] * 100), "out", stop_early=True)
    assert caught.value.report["reads"]["total"] == 100 * len(pool.strands[500:])


def test_a_trace_in_the_first_file_is_not_taken_for_the_pool(pool):
    trace = KnownPool(100, "trace")
    inputs = write_lines("a.txt", trace.strands * 20), write_lines("b.txt", pool.reads(100))
    fastdna.decode(inputs, "out", stop_early=True)
    assert Path("out").read_bytes() == pool.data


def test_reading_goes_on_until_the_pool_with_the_given_primers_comes(pool):
    late = KnownPool(100, "late", primers=OTHER_PRIMERS)
    fastdna.decode(
        write_lines("reads.txt", pool.reads(100) + late.strands), "out", stop_early=True, primers=OTHER_PRIMERS
    )
    assert Path("out").read_bytes() == late.data


@pytest.mark.parametrize("compress", [bytes, gzip.compress])
def test_a_pipe_that_stays_open(here, compress):
    pool = KnownPool(500)
    command = [*COMMAND, "decode", "-", "-o", "out", "--stop-early"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, env=environment()) as process:
        process.stdin.write(compress(fastq(pool.reads(2))))
        process.stdin.flush()
        assert process.wait(timeout=300) == 0
    assert Path("out").read_bytes() == pool.data


def test_a_folder_is_followed_while_its_files_grow(pool, monkeypatch):
    """Each time the decoder waits, the sequencer writes some more."""
    first, second = fastq(pool.strands[-500:], "a"), gzip.compress(fastq(pool.strands[:-500], "b"))
    steps = [
        ("a.fastq", first[:30]),
        ("a.fastq", first[:-77]),
        ("b.fastq.gz", second[:2000]),
        ("b.fastq.gz", second[:-9]),
    ]
    steps.append(("never.fastq", first))

    def sequence_more(seconds):
        name, content = steps.pop(0)
        Path("run/pass", name).write_bytes(content)

    Path("run/pass").mkdir(parents=True)
    monkeypatch.setattr(feeds, "sleep", sequence_more)
    labels = []
    report = fastdna.decode("run", "out", watch=True, progress=lambda label, *_: labels.append(label))
    assert Path("out").read_bytes() == pool.data and len(steps) == 1 and not report["warnings"]
    assert len(report["strands"]["by_reads"]) == 2 and any("more reads are needed" in label for label in labels)


def test_watching_ends_with_the_run(pool):
    Path("run").mkdir()
    Path("run/a.fastq").write_bytes(fastq(pool.strands[500:]))
    Path("run/final_summary_FAX123.txt").write_text("instrument=MN1\n")
    with pytest.raises(fastdna.NotEnoughReadsError):
        fastdna.decode("run", "out", watch=True)


def test_what_cannot_be_watched_is_refused(pool):
    for reads, options, message in [
        (pool.path, {"watch": True}, "not a folder"),
        (".", {"watch": True, "work": "w"}, "--work"),
    ]:
        with pytest.raises(fastdna.UsageError, match=message):
            fastdna.decode(reads, "../out", **options)


def test_a_change_of_leader_and_the_mark_beside_the_folder(pool, monkeypatch):
    first = KnownPool(30_000, "first", length=120)
    Path("run/fastq_pass").mkdir(parents=True)
    Path("run/fastq_pass/a.fastq").write_bytes(fastq(first.strands * 15 + pool.strands * 50))
    monkeypatch.setattr(feeds, "sleep", lambda _: Path("run/final_summary_1.txt").write_text(""))
    with pytest.raises(fastdna.FastDNAError, match="hold 2 pools"):
        fastdna.decode("run/fastq_pass", "out", watch=True)


def test_a_block_is_verified_once_although_its_file_is_read_again(here, small_blocks, monkeypatch):
    pool, decoded = KnownPool(20_000), []
    steps = [fastq(pool.strands[::-1][:count]) for count in (len(pool.strands) // 2, len(pool.strands))]

    def recover_block(manifest, block, *arguments, original=blocks.recover_block):
        content, corrected = original(manifest, block, *arguments)
        decoded.extend([block] if content is not None else [])
        return content, corrected

    Path("run").mkdir()
    monkeypatch.setattr(blocks, "recover_block", recover_block)
    monkeypatch.setattr(feeds, "sleep", lambda _: Path("run/a.fastq").write_bytes(steps.pop(0)))
    fastdna.decode("run", "out", watch=True)
    assert Path("out").read_bytes() == pool.data and not steps
    assert sorted(decoded) == list(range(pool.manifest.layout.blocks)) and len(decoded) > 2


def test_a_trace_at_the_start_of_one_file_is_not_taken_for_the_pool(pool):
    reads = KnownPool(100, "trace").strands * 500 + pool.reads(600)
    fastdna.decode(write_lines("reads.txt", reads), "out", stop_early=True)
    assert Path("out").read_bytes() == pool.data
