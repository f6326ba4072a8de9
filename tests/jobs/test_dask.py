"""A real scheduler and worker processes, on the loopback address."""

import os
import subprocess
import sys
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from distributed import Client, LocalCluster

import fastdna
from fastdna.decoder.inputs import sources
from fastdna.decoder.store.content import DecodedContent
from fastdna.decoder.store.reads import ReadSegment
from fastdna.runtime.partitioned import Partitioned
from fastdna.tables import outputs
from tests.pools import PRIMERS, Pool, environment, noise, run, tree

KILLED = 1 if os.name == "nt" else -9


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The scheduler, and a way to keep two workers alive."""
    folder, workers = tmp_path_factory.mktemp("dask"), []
    options = {"n_workers": 0, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": folder}
    with LocalCluster(**options) as local, Client(local, set_as_default=False) as client:

        def staffed():
            command = [sys.executable, "-m", "distributed.cli.dask_worker", local.scheduler_address, "--no-nanny"]
            command += ["--nthreads=1", "--host=127.0.0.1", "--dashboard-address=127.0.0.1:0", "--no-dashboard"]
            while sum(worker.poll() is None for worker in workers) < 2:
                workers.append(
                    subprocess.Popen(
                        command, env=environment(TMPDIR=str(folder)), cwd=folder, stderr=subprocess.DEVNULL
                    )
                )
            client.wait_for_workers(2, timeout=120)
            return client, [worker for worker in workers if worker.poll() is None]

        yield staffed
        for worker in workers:
            worker.kill()
            worker.wait()


@pytest.fixture
def pool(here, small_blocks, monkeypatch):
    monkeypatch.setattr(sources, "SHARD_BYTES", 200_000)
    pool = Pool(noise(150_000), primers=PRIMERS, length=190, threads=1)
    fastdna.simulate(pool.path, "reads.fastq", profile="illumina", coverage=5, threads=1)
    return pool


def killer(workers, label):
    """A progress callback that kills a worker at the first result of a stage."""

    def progress(stage, done, total):
        if stage == label and all(worker.poll() is None for worker in workers):
            workers[0].kill()
            workers[0].wait()

    return progress


@pytest.mark.parametrize("kill", [False, True])
def test_the_same_strands_as_one_thread(cluster, pool, kill):
    client, workers = cluster()
    progress = killer(workers, "strands written") if kill else None
    options = {"primers": PRIMERS, "length": 190, "scheduler": client, "progress": progress}
    fastdna.encode("pool.bin", "shared.parquet", **options)
    fastdna.encode("pool.bin", "parts", parts=True, verify=True, **options)
    assert pq.read_table("shared.parquet").equals(pq.read_table(pool.path))
    assert pq.read_table("parts").sort_by("address")["sequence"].to_pylist() == pool.strands
    assert [worker.poll() for worker in workers] == [KILLED if kill else None, None]


@pytest.mark.parametrize("kill_at", [None, "reads scanned", "strands assembled"])
def test_the_same_file_as_one_thread(cluster, pool, kill_at):
    client, workers = cluster()
    alone = fastdna.decode("reads.fastq", "alone", threads=1, counts="alone.csv")
    report = fastdna.decode(
        "reads.fastq", "out", scheduler=client, progress=killer(workers, kill_at), counts="out.csv", work="work"
    )
    assert Path("out").read_bytes() == Path("alone").read_bytes() == pool.data
    assert Path("out.csv").read_text() == Path("alone.csv").read_text()
    assert all(report[key] == alone[key] for key in ("strands", "blocks", "edits"))
    assert len(os.listdir("work")) > 20
    assert [worker.poll() for worker in workers] == [KILLED if kill_at else None, None]


def test_no_read_passes_through_the_client(cluster, pool, monkeypatch):
    def refuse(*arguments):
        pytest.fail("the client handled bulk data")

    client, _ = cluster()
    for owner, method in (
        (sources.FileSource, "batches"),
        (sources.FileSource, "peek"),
        (Partitioned, "read"),
        (ReadSegment, "read"),
        (DecodedContent, "copy_to"),
    ):
        monkeypatch.setattr(owner, method, refuse)
    report = fastdna.decode("reads.fastq", "out", scheduler=client, effort="max")
    assert Path("out").read_bytes() == pool.data
    assert report["reads"]["outcomes"]["search"] + report["reads"]["outcomes"]["consensus"] > 0


def test_a_folder_by_address_from_the_command_line(cluster, here):
    address = cluster()[0].scheduler.address
    Path("data/empty").mkdir(parents=True)
    Path("data/file").write_bytes(noise(2000) * 3)
    assert run("encode", "data", "-o", "pool.fasta", "--compress", "--scheduler", address).returncode == 0
    assert (
        run("decode", "-", "-o", "out", "--scheduler", address, input=Path("pool.fasta").read_bytes()).returncode == 0
    )
    assert tree("out") == tree("data")


def test_an_error_in_a_worker(cluster, here, pool):
    before = tree(here)

    def remove_input(stage, done, total):
        Path("gone.bin").unlink(missing_ok=True)

    Path("gone.bin").write_bytes(noise(2_000_000))
    with pytest.raises(fastdna.FastDNAError, match=r"gone\.bin"):
        fastdna.encode("gone.bin", "out.parquet", scheduler=cluster()[0], progress=remove_input)
    assert tree(here) == before


def test_workers_assemble_fragments(cluster, here):
    pool = Pool(noise(12_000), threads=1)
    fastdna.simulate(pool.path, "reads.fastq", profile="illumina", breakage=0.03, coverage=50, threads=1)
    local = fastdna.decode("reads.fastq", "local", threads=1)
    shared = fastdna.decode("reads.fastq", "shared", scheduler=cluster()[0])
    assert Path("shared").read_bytes() == pool.data
    assert shared["strands"]["by_stage"]["assembly"] > len(pool.strands) / 2
    assert shared["fragments"] == local["fragments"]


@pytest.mark.parametrize("kill", [False, True])
def test_rows_are_the_same_as_on_one_machine(cluster, here, monkeypatch, kill):
    monkeypatch.setattr(outputs, "SHARD_BYTES", 10_000)
    client, workers = cluster()
    table = pa.table({"id": range(9000), "lot": [0, 1, 2] * 3000, "value": [b"%d" % row for row in range(9000)]})
    pq.write_table(table, "t.parquet", row_group_size=1000)
    options = {"code": fastdna.RecordCodec(100), "partition_by": "lot"}
    fastdna.encode_rows("t.parquet", "alone", **options)
    progress = killer(workers, "rows") if kill else None
    assert (
        fastdna.encode_rows("t.parquet", "shared", **options, scheduler=client, progress=progress)["rows"]["total"]
        == 9000
    )
    assert pq.read_table("shared").equals(pq.read_table("alone")) and len(os.listdir("shared/lot=0")) > 1
    assert fastdna.decode_rows("shared", "back.parquet", scheduler=client)["rows"]["clean"] == 9000
    assert pq.read_table("back.parquet").select(table.column_names).equals(table.sort_by("lot"))
