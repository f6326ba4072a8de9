"""The first pool is written while the decode goes on, and that never shows unless the decode asks for it."""

import os
import threading
from pathlib import Path

import pytest

import fastdna
from fastdna.decoder.restore import early_output, pools
from tests.pools import Pool, noise, write_lines

pytestmark = pytest.mark.usefixtures("here", "small_blocks")


@pytest.fixture
def written(monkeypatch):
    """Which of the two ways wrote, or began to."""
    ways = []
    for module, name in ((early_output, "write_content"), (pools, "write_verified")):

        def noted(*arguments, name=name, write=getattr(module, name)):  # noqa: B008
            ways.append("early" if name == "write_content" else "usual")
            return write(*arguments)

        monkeypatch.setattr(module, name, noted)
    yield ways
    assert not [name for name in os.listdir() if name.startswith(".")]
    assert "fastdna-output" not in [thread.name for thread in threading.enumerate()]


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize(("threads", "way"), [(1, "usual"), (2, "early")])
def test_a_whole_pool(written, threads, way, compress):
    pool = Pool(noise(30_000) + bytes(9000), compress=compress)
    report = fastdna.decode(write_lines("reads", pool.strands), "out", threads=threads)
    [stage] = (stage for stage in report["timings"]["stages"] if stage["stage"] == "digest and write")
    assert Path("out").read_bytes() == pool.data and report["sha256"] == pool.report["sha256"]
    assert written == [way] and pool.facts["blocks"] > 2 and stage["items"] == len(pool.data)


def test_another_pool_is_chosen(written):
    large, small = Pool(noise(30_000), "large"), Pool(noise(3000, "small"), "small", length=120)
    with pytest.raises(fastdna.FastDNAError):  # each has enough reads to be the one that was meant
        fastdna.decode(write_lines("reads", large.strands + small.strands * 8), "out", threads=2)
    assert written == ["early"] and not os.path.exists("out")
    fastdna.decode(write_lines("reads", large.strands * 20 + small.strands), "out", threads=2, pool=small.facts["id"])
    assert Path("out").read_bytes() == small.data


@pytest.mark.parametrize("partial", [False, True])
def test_a_late_block_falls_short(written, partial):
    pool = Pool(noise(30_000))
    Path("out").write_text("older")
    lost = range(2 * (pool.k + pool.r), 2 * (pool.k + pool.r) + pool.r + 1)
    with pytest.raises(fastdna.NotEnoughReadsError):
        fastdna.decode(write_lines("reads", pool.without(lost)), "out", threads=2, force=True, partial=partial)
    assert written == ["early"] and Path("out").read_text() == "older" and os.path.exists("out.partial") == partial


def test_after_a_failure_the_usual_way_is_taken(written, monkeypatch):
    def fail(content, file, resources):
        file.write(b"half")
        raise OSError("no space")

    monkeypatch.setattr(early_output, "write_content", fail)
    pool = Pool(noise(30_000))
    fastdna.decode(write_lines("reads", pool.strands), "out", threads=2)
    assert Path("out").read_bytes() == pool.data and written == ["usual"]
