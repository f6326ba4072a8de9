"""Whole jobs on an object store."""

import json
import os
import subprocess
import sys
from pathlib import Path

import dask
import pytest
from distributed import Client, LocalCluster

import fastdna
from fastdna.cli.main import main
from fastdna.decoder.inputs import sources
from fastdna.io.remote.transfer import local_folder
from tests.format.pinned import FOLDER, POOLS, write_content
from tests.pools import PRIMERS, environment, noise, tree

DATA = noise(12_000)
SETTINGS = {"primers": PRIMERS, "length": 190}
CHANNEL = {"profile": "illumina", "coverage": 6}


@pytest.fixture
def local_run(here, small_blocks, monkeypatch):
    """The files of a round trip on this machine, in several blocks and shards."""
    monkeypatch.setattr(sources, "SHARD_BYTES", 400_000)
    Path("data").write_bytes(DATA)
    fastdna.encode("data", "pool.txt", **SETTINGS)
    fastdna.simulate("pool.txt", "reads.fastq", **CHANNEL)
    fastdna.decode("reads.fastq", "restored", counts="counts.csv")
    return tree(".")


@pytest.fixture
def remote_worker(here, bucket, tmp_path):
    """A Dask client whose one worker, like another machine, can open nothing in this process's folders."""

    def hide(folders):
        def refuse(event, arguments):
            if event in ("open", "os.listdir", "os.mkdir") and str(arguments[0]).startswith(folders):
                raise FileNotFoundError(2, "Not on this machine", str(arguments[0]))

        sys.addaudithook(refuse)

    (folder := tmp_path / "worker").mkdir()
    options = {"n_workers": 0, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": folder}
    elsewhere = dask.config.set({"temporary-directory": str(folder)})
    with elsewhere, LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as client:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, "--no-nanny"]
        command += ["--nthreads=1", "--host=127.0.0.1", "--dashboard-address=127.0.0.1:0", "--no-dashboard"]
        variables = environment(TMPDIR=str(folder))
        with subprocess.Popen(command, env=variables, cwd=folder, stderr=subprocess.DEVNULL) as worker:
            try:
                client.wait_for_workers(1, timeout=120)
                client.run(hide, (str(here), os.environ["TMPDIR"]))
                yield client
            finally:
                worker.kill()


def round_trip(bucket, **options):
    """The same round trip with every file in the store. Returns the objects, less the marks of folders."""
    url, bucket["data"] = bucket.url, DATA
    fastdna.encode(f"{url}/data", f"{url}/pool.txt", **SETTINGS, tmp=f"{url}/tmp", **options)
    fastdna.simulate(f"{url}/pool.txt", f"{url}/reads.fastq", **CHANNEL, tmp=f"{url}/tmp")
    fastdna.decode(f"{url}/reads.fastq", f"{url}/restored", counts=f"{url}/counts.csv", tmp=f"{url}/tmp", **options)
    return {name: bucket[name] for name in bucket.names() if name != "tmp/"}


def test_a_round_trip_in_a_store_gives_the_same_bytes(local_run, bucket):
    assert round_trip(bucket) == local_run


def test_a_cluster_needs_no_shared_folder(local_run, bucket, remote_worker, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sources.FileSource, "batches", lambda *_: pytest.fail("the client read a shard"))
        assert round_trip(bucket, scheduler=remote_worker) == local_run

    # What only this machine has passes through it.
    options = {"scheduler": remote_worker, "tmp": f"{bucket.url}/tmp"}
    fastdna.encode("data", "again.txt", **SETTINGS, **options)
    assert Path("again.txt").read_bytes() == local_run["pool.txt"]
    write_content(FOLDER, Path("folder"))
    fastdna.encode("folder", f"{bucket.url}/parts", parts=True, verify=True, **options)
    fastdna.decode(f"{bucket.url}/parts", "folder again", work=f"{bucket.url}/work", **options)
    fastdna.decode(POOLS / "folder.txt", f"{bucket.url}/folder", **options)
    fastdna.decode("reads.fastq", "restored again", **options)
    with local_folder(f"{bucket.url}/folder") as copy:
        assert tree(copy) == tree("folder again") == tree("folder")
    assert Path("restored again").read_bytes() == DATA

    with pytest.raises(fastdna.FastDNAError, match="Not on this machine"):  # or the above would prove nothing
        fastdna.decode("reads.fastq", "out", scheduler=remote_worker)
    with pytest.raises(fastdna.UsageError, match="--work must be in a store too"):
        fastdna.decode("reads.fastq", "out", work="work", **options)


def test_a_store_that_fails_ends_the_job_with_its_cause(local_run, bucket):
    bucket["reads.fastq"] = local_run["reads.fastq"]
    fault = bucket.fail("deny", "PUT")
    with pytest.raises(fastdna.FastDNAError, match=f"cannot write {bucket.url}/out: Access denied"):
        fastdna.decode(f"{bucket.url}/reads.fastq", f"{bucket.url}/out")
    with pytest.raises(fastdna.FastDNAError, match=r"cannot make scratch files.*Access denied"):
        fastdna.decode("reads.fastq", "out", tmp=f"{bucket.url}/tmp")
    fault.count = 0
    bucket.fail("drop", "GET", "reads.fastq", skip=1)
    with pytest.raises(fastdna.FastDNAError, match=f"cannot read {bucket.url}/reads.fastq") as caught:
        fastdna.decode(f"{bucket.url}/reads.fastq", f"{bucket.url}/out")
    assert caught.value.exit_status == 1 and bucket.names() == ["reads.fastq"]


def test_a_prefix_is_stored_as_the_same_folder(here, bucket):
    for name, content in FOLDER.items():
        bucket[f"in/{name}{'/' * (content is None)}"] = content or b""
    assert main(["encode", f"{bucket.url}/in/", "-o", f"{bucket.url}/pool.txt", "--verify"]) == 0
    assert bucket["pool.txt"].split() == (POOLS / "folder.txt").read_bytes().split()


@pytest.mark.parametrize("source", ["data", "absent"])
def test_credentials_in_urls_reach_no_report_message_or_pool(here, bucket, capfd, source):
    bucket["data"] = noise(2000)
    source, pool, report = (
        f"s3://AKEYID:top/secret@{bucket.name}/{name}?region=us-east-1" for name in (source, "pool.parquet", "log.json")
    )
    status = main(["encode", source, "-o", pool, "--report", report, "--verbose"])
    assert (status == 0) == json.loads(bucket["log.json"])["ok"] == ("pool.parquet" in bucket.names())
    assert main(["encode", source, "-o", pool, "--report", source]) == 2
    everything = "".join(capfd.readouterr()).encode() + b"".join(bucket[name] for name in bucket.names())
    assert bucket.url.encode() in everything and b"secret" not in everything and b"AKEYID" not in everything


def test_an_error_from_python_holds_no_credentials(here, bucket):
    Path("data").write_bytes(noise(2000))
    with pytest.raises(ValueError, match=f"format of {bucket.url}/pool.odd from"):
        fastdna.encode("data", f"s3://key:secret@{bucket.name}/pool.odd")


def test_work_in_a_store_is_resumed_unless_its_input_changed(local_run, bucket):
    lines = local_run["reads.fastq"].splitlines(keepends=True)
    half = len(lines) // 8 * 4
    bucket["run/a.fq"], bucket["run/b.fq"] = b"".join(lines[:half]), b"".join(lines[half:])

    def reused():
        with_login = f"s3://key:secret@{bucket.name}"
        report = fastdna.decode(f"{with_login}/run", "out", work=f"{with_login}/work", force=True)
        assert Path("out").read_bytes() == DATA and report["reads"]["total"] == len(lines) // 4
        return report["reads"]["from_earlier_work"]

    assert reused() == 0
    bucket[unfinished := f"work/fastdna-share-{'0' * 32}/a.strands"] = b"another run is writing this"
    bucket["run/b.fq"] = b"".join(lines[half + 4 :] + lines[half : half + 4])  # of the same size
    assert reused() == half // 4
    assert unfinished in bucket.names()
    assert not any(b"secret" in bucket[name] for name in bucket.names())
