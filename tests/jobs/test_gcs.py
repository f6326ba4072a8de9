"""Whole jobs on Google Cloud Storage, where it differs from S3."""

import gc
import socket
from pathlib import Path

import pytest

import fastdna
from fastdna.errors import FastDNAError
from fastdna.io.inputs import find_inputs
from fastdna.io.remote import filesystems, remote_file
from fastdna.io.remote.urls import split_url
from tests.pools import Pool, noise

pytestmark = pytest.mark.usefixtures("here")
TEXT = b"".join(b"line %d\n" % number for number in range(5000))


def test_a_folder_makes_the_round_trip_with_scratch_and_work_in_the_bucket(gcs_bucket):
    url = gcs_bucket.url
    gcs_bucket["data/a"], gcs_bucket["data/sub/b"] = noise(3000), TEXT
    fastdna.encode(url("data"), url("pool.parquet"), tmp=url("tmp"))
    fastdna.decode(url("pool.parquet"), url("out"), tmp=url("tmp"), work=url("work"), report=url("report.json"))
    assert (gcs_bucket["out/a"], gcs_bucket["out/sub/b"]) == (noise(3000), TEXT)
    assert not [name for name in gcs_bucket.names() if name.startswith("tmp/")]
    reads = fastdna.decode(url("pool.parquet"), "again", work=url("work"))["reads"]
    assert reads["from_earlier_work"] == reads["total"]


@pytest.mark.parametrize("source", ["data/text", "data"])
@pytest.mark.parametrize("is_served_unpacked", [True, False])
@pytest.mark.parametrize("options", [{}, {"compress": True}], ids=str)
def test_encode_refuses_an_object_with_a_content_encoding(gcs_bucket, source, is_served_unpacked, options):
    gcs_bucket.put_encoded("data/text", TEXT, is_served_unpacked)
    with pytest.raises(FastDNAError, match="Content-Encoding: gzip"):
        fastdna.encode(gcs_bucket.url(source), "pool.txt", **options)
    assert not Path("pool.txt").exists()


def test_reads_with_a_content_encoding_are_taken_only_as_they_are_stored(gcs_bucket):
    pool = Pool(noise(2000))
    gcs_bucket.put_encoded("run/stored.txt", "\n".join(pool.strands).encode(), is_served_unpacked=False)
    gcs_bucket.put_encoded("run/unpacked.txt", "\n".join(pool.strands).encode())
    report = fastdna.decode(gcs_bucket.url("run"), "out")
    assert report["reads"]["total"] == len(pool.strands)
    assert ["Content-Encoding" in entry["reason"] for entry in report["passed_over"]] == [True]


def test_force_leaves_no_old_file_in_a_subfolder(gcs_bucket):
    Path("data").mkdir()
    Path("data/a").write_bytes(b"new")
    fastdna.encode("data", "pool.txt")
    gcs_bucket["out/a"] = gcs_bucket["out/sub/stale"] = gcs_bucket["out/sub/deep/stale"] = gcs_bucket["outer"] = b"old"
    fastdna.decode("pool.txt", gcs_bucket.url("out"), force=True)
    assert (gcs_bucket.names(), gcs_bucket["out/a"]) == (["out/a", "outer"], b"new")


def test_no_handle_outlives_the_search_for_inputs(gcs_bucket):
    for number in range(5):
        gcs_bucket[f"run/{number}.txt"] = b"ACGT" * 30
    sources = find_inputs(gcs_bucket.url("run")).sources
    gc.collect()
    assert [remote_file._heads.get(split_url(one.path), one.version)[0] for one in sources] == [None] * 5


@pytest.mark.parametrize("option", ["tmp", "work"])
def test_scratch_needs_no_rights_on_the_bucket_and_makes_none(gcs_bucket, option):
    pool, server = Pool(noise(500)), gcs_bucket.server
    with pytest.raises(FastDNAError, match="misspelt"):
        fastdna.decode(pool.path, "out", **{option: gcs_bucket.url("a/b", bucket="misspelt")})
    assert "misspelt" not in server.buckets()
    server.paths_read()
    fastdna.decode(pool.path, "out", **{option: gcs_bucket.url("a/b")})
    if option == "tmp":  # each output, as in `work`, asks for the bucket too, but may be denied that
        assert all("/o" in path for path in server.paths_read())


def test_a_store_that_is_out_of_reach_is_given_up(gcs_bucket, monkeypatch):
    monkeypatch.setattr(filesystems, "_GCS_RETRY_SECONDS", 1)
    monkeypatch.setattr(filesystems, "RETRY_PAUSES", ())
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = gcs_bucket.url("run").replace(gcs_bucket.server.address, f"127.0.0.1:{closed.getsockname()[1]}")
        with pytest.raises(filesystems.StorageError, match="cannot look up"):
            find_inputs(url)
