"""Whole jobs on an object store."""

import json
import os
import subprocess
import sys
from pathlib import Path

import dask
import pytest
from distributed import Client, LocalCluster
from pyarrow import fs

import fastdna
from fastdna.cli.main import main
from fastdna.decoder.inputs import sources
from fastdna.io.remote import filesystems, object_writer
from fastdna.io.remote.filesystems import file_system
from fastdna.io.remote.transfer import local_folder
from fastdna.io.remote.urls import split_url
from fastdna.runtime.memory import RUNTIME_MEMORY
from fastdna.runtime.open_executor import open_executor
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


def test_a_store_that_fails_ends_the_job_with_its_cause(local_run, bucket, only_our_retries):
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


def test_an_archived_object_is_passed_over(local_run, bucket):
    bucket["run/reads.fastq"] = local_run["reads.fastq"]
    bucket.archive("run/signal.pod5", b"\x8bPOD" * 10_000)
    [entry] = fastdna.decode(f"{bucket.url}/run", "out")["passed_over"]
    assert entry["name"].endswith("signal.pod5") and Path("out").read_bytes() == DATA
    # pyarrow sometimes cannot parse the answer, and then gives only its status, 403.
    assert "archived" in entry["reason"] or "Access denied" in entry["reason"]
    error = OSError("AWS Error [code 136] during GetObject: The operation is not valid for the object's storage class")
    assert "archived" in filesystems.explained(error, "read", split_url(bucket.url)).strerror


@pytest.mark.parametrize("option", ["tmp", "work"])
def test_scratch_writes_nothing_above_its_prefix(local_run, bucket, option):
    fastdna.decode("reads.fastq", "out", **{option: f"{bucket.url}/lab/me/scratch"})
    written = [url for method, url, _ in bucket.server.requests if method == "PUT"]
    assert written and all(url.startswith(f"/{bucket.name}/lab/me/scratch/") for url in written)


def test_a_bucket_in_another_region_is_followed(local_run, bucket):
    bucket["reads.fastq"] = local_run["reads.fastq"]
    bucket.fail("redirect", "HEAD"), bucket.fail("redirect", "GET")
    assert fastdna.decode(f"{bucket.url}/reads.fastq", "out")["ok"]


@pytest.mark.parametrize(
    "profile",
    [
        "[profile lab]\nendpoint_url = {}\n",
        "[profile lab]\nservices = own\n[services own]\ns3 =\n  endpoint_url = {}\n",
    ],
)
def test_the_endpoint_may_come_from_the_profile(here, bucket, monkeypatch, profile):
    """It only builds the client, so that a wrong endpoint is never contacted."""
    Path("config").write_text(profile.format(endpoint := os.environ["AWS_ENDPOINT_URL"]))
    monkeypatch.delenv("AWS_ENDPOINT_URL")
    monkeypatch.setenv("AWS_CONFIG_FILE", os.path.abspath("config"))
    monkeypatch.setenv("AWS_PROFILE", "lab")
    settings = file_system(split_url(bucket.url))[0].__reduce__()[1][0]
    assert f"{settings['scheme']}://{settings['endpoint_override']}" == endpoint


@pytest.mark.parametrize("name", ["pool.fasta", "pool.parquet", "pool.txt.gz"])
def test_an_output_that_s3_cannot_take_is_refused_before_any_upload(local_run, bucket, monkeypatch, name):
    monkeypatch.setattr(object_writer, "MAX_S3_OBJECT_BYTES", len(DATA) - 1)
    labels = []
    with pytest.raises(fastdna.FastDNAError, match="--parts"):
        fastdna.encode("data", f"{bucket.url}/{name}", progress=lambda label, *_: labels.append(label), **SETTINGS)
    with pytest.raises(fastdna.FastDNAError, match="one S3 object"):
        fastdna.decode("reads.fastq", f"{bucket.url}/out")
    with pytest.raises(fastdna.FastDNAError, match="one S3 object"):
        fastdna.convert("pool.txt", f"{bucket.url}/{name}")
    assert "strands written" not in labels and {method for method, _, _ in bucket.server.requests} <= {"HEAD", "GET"}


@pytest.mark.parametrize("source", ["data/file", "data"])
@pytest.mark.parametrize("stated", [0, 5000, len(DATA) - 1, len(DATA) + 1])
def test_encode_notices_a_source_that_is_not_of_its_stated_size(here, monkeypatch, source, stated):
    from fsspec.implementations.memory import MemoryFile, MemoryFileSystem

    monkeypatch.setattr(MemoryFileSystem, "store", {})
    MemoryFileSystem().pipe("/data/file", DATA)
    monkeypatch.setattr(MemoryFile, "size", stated)
    monkeypatch.setattr(filesystems, "RETRY_PAUSES", ())
    opened = fs.FSSpecHandler.open_input_file

    class WrongSize:
        def __init__(self, handle):
            self.read_at, self.size = handle.read_at, lambda: stated

    class System:
        def __init__(self, system):
            self.get_file_info = system.get_file_info
            self.open_input_file = lambda path: WrongSize(opened(system.handler, path))

    through_fsspec = filesystems._through_fsspec
    monkeypatch.setattr(
        filesystems, "_through_fsspec", lambda url: (System(through_fsspec(url)[0]), through_fsspec(url)[1])
    )
    with pytest.raises(fastdna.FastDNAError, match=r"serves more than|bytes at offset"):
        fastdna.encode(f"memory://{source}", "pool.txt")


def test_tasks_get_no_more_memory_than_a_dask_worker_has(tmp_path):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=1, threads_per_worker=8, processes=False, protocol="tcp", memory_limit=8e9, **options
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        for memory, allowed in (("2G", 800e6), ("600M", 600e6)):
            with open_executor(1, memory, None, client) as executor:
                assert executor.resources.memory + RUNTIME_MEMORY == allowed


def test_a_dask_scheduler_without_fastdna_is_explained(tmp_path):
    (tmp_path / "fastdna.py").write_text("raise ModuleNotFoundError('No module named fastdna')")
    command = [sys.executable, "-m", "distributed.cli.dask_scheduler", "--host=127.0.0.1", "--port=0", "--no-dashboard"]
    command += ["--dashboard-address=127.0.0.1:0", f"--scheduler-file={tmp_path / 'address'}"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) as scheduler:
        try:
            with (
                Client(scheduler_file=tmp_path / "address", set_as_default=False) as client,
                pytest.raises(fastdna.FastDNAError, match="scheduler needs fastdna"),
            ):
                fastdna.encode(__file__, tmp_path / "pool.txt", scheduler=client)
        finally:
            scheduler.kill()
