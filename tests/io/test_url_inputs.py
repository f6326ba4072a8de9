"""Reading from an object store."""

import gzip
import io
import os
import shutil
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from fastdna.errors import InputError, UsageError
from fastdna.io.inputs import find_inputs
from fastdna.io.reader import read_batches
from fastdna.io.remote import remote_file
from fastdna.io.remote.filesystems import StorageError
from fastdna.io.remote.storage import locate, open_input
from fastdna.io.remote.urls import is_url, shown, without_credentials
from fastdna.io.shards import split_source


@pytest.fixture
def reads(rng):
    return ["".join(row) for row in rng.choice(list("ACGT"), (3000, 60))]


@pytest.fixture
def short_ranges(monkeypatch):
    monkeypatch.setattr(remote_file, "FIRST_RANGE_BYTES", 10_000)
    monkeypatch.setattr(remote_file, "MAX_RANGE_BYTES", 50_000)


def fastq(reads):
    return "".join(f"@r\n{read}\n+\n{'I' * len(read)}\n" for read in reads).encode()


def parquet(reads):
    pq.write_table(pa.table({"sequence": reads}), file := io.BytesIO(), row_group_size=500)
    return file.getvalue()


def read_all(sources):
    return [read for source in sources for batch in read_batches(source) for read in batch.to_strings()]


@pytest.mark.parametrize(
    ("url", "visible"),
    [
        ("s3://bucket/a b/c%20d?.fastq", "s3://bucket/a b/c%20d?.fastq"),
        ("s3://key:se/cr+et@bucket/reads.fq", "s3://bucket/reads.fq"),
        ("s3:/key:secret@bucket/reads.fq", "s3:/bucket/reads.fq"),
        ("s3://bucket/me@10:30.fq?region=eu-west-1", "s3://bucket/me@10:30.fq"),
        ("https://host:9000/a@b.fq?X-Amz-Signature=secret&b=c", "https://host:9000/a@b.fq"),
        ("https://secret@host/a.fq", "https://host/a.fq"),
        ("abfss://container@account.example/a.fq?sig=secret", "abfss://container@account.example/a.fq"),
    ],
)
def test_credentials_are_hidden(url, visible):
    assert shown(url) == visible
    assert without_credentials(f"cannot read {url}: it is '{url}'") == f"cannot read {visible}: it is '{visible}'"


@pytest.mark.parametrize("name", ["C://reads.fq", "C:\\reads.fq", "run:/reads.fq", "a/s3://b", "s3:reads", "a?b=c"])
def test_paths_are_not_urls(name):
    assert not is_url(name) and shown(name) == name


def test_a_file_url_is_a_local_file(tmp_path, reads):
    (path := tmp_path / "my reads.fq").write_bytes(fastq(reads))
    assert locate(path.as_uri()) == path
    assert read_all(find_inputs(path.as_uri()).sources) == reads


@pytest.mark.parametrize(("pack", "parts"), [(fastq, 4), (parquet, 2), (lambda reads: gzip.compress(fastq(reads)), 1)])
def test_an_object_is_read_whole_and_in_parts(bucket, reads, short_ranges, pack, parts):
    bucket["run 1/a+b%41.dat"] = pack(reads)
    [source] = find_inputs(f"{bucket.url}/run 1/a+b%41.dat").sources
    assert read_all([source]) == reads
    assert len(pieces := split_source(source, 80_000)) >= parts
    assert read_all(pieces) == reads


def test_any_order_of_seeks_and_reads_gives_the_bytes(bucket, rng, short_ranges):
    bucket["data"] = data = rng.bytes(300_000)
    with open_input(f"{bucket.url}/data") as file:
        for _ in range(40):
            at = file.seek(int(rng.integers(310_000))) if rng.random() < 0.4 else file.tell()
            file.wanted_end, size = int(rng.integers(400_000)), int(rng.choice([0, 1, 5000, 70_000]))
            assert file.read(size) == data[at : at + size]


def test_a_part_fetches_nothing_beyond_its_end(bucket, reads, short_ranges):
    bucket["reads.fq"] = fastq(reads * 4)
    part = split_source(find_inputs(f"{bucket.url}/reads.fq").sources[0], 400_000)[1]
    bucket.server.requests.clear()
    read_all([part])
    ends = [int(span.partition("-")[2]) for method, _, span in bucket.server.requests if method == "GET"]
    assert max(ends) == part.part[1] - 1


def test_a_prefix_is_read_like_a_folder(bucket, reads):
    for name in ("x_R1.fq", "x_R2.fq", "lane=7/part-10.fq", "lane=7/part-2.fq", ".old/a.fq"):
        bucket[f"run/{name}"] = fastq(reads[:5])
    bucket["run/notes.txt"], bucket["run/empty/"], bucket["run2/a.fq"] = b"sent on Monday\n", b"", fastq(reads[:5])
    found = find_inputs([f"{bucket.url}/run/", f"{bucket.url}/run/x_R1.fq"])
    names = [source.name.removeprefix(f"{bucket.url}/run/") for source in found.sources]
    assert names == ["lane=7/part-2.fq", "lane=7/part-10.fq", "x_R1.fq", "x_R2.fq"]
    assert found.sources[0].partition == (("lane", "7"),)
    reasons = {os.path.basename(name): reason for name, reason in found.passed_over}
    assert set(reasons) == {"a.fq", "notes.txt", "x_R1.fq"} and reasons["a.fq"] == "hidden"
    assert find_inputs(f"{bucket.url}/run/x_R?.fq").sources == found.sources[2:]


def test_a_listing_goes_beyond_its_first_page(bucket, reads):
    for number in range(1005):
        bucket[f"run/{number:04}.fq"] = fastq([reads[number]]) if number % 100 == 4 else b""
    found = find_inputs(f"{bucket.url}/run")
    assert read_all(found.sources) == reads[4:1005:100]
    assert len(found.sources) + len(found.passed_over) == 1005
    assert any("continuation-token" in url for _, url, _ in bucket.server.requests)


def test_a_dropped_connection_is_tried_again(bucket, reads, short_ranges):
    bucket["reads.fq"] = fastq(reads)
    fault = bucket.fail("drop", "GET", "reads.fq", count=4, skip=2)
    assert read_all(find_inputs(f"{bucket.url}/reads.fq").sources) == reads
    assert fault.met == 4


@pytest.mark.parametrize("pack", [fastq, parquet])
def test_a_connection_that_keeps_dropping_is_not_taken_for_damage(bucket, only_our_retries, reads, short_ranges, pack):
    bucket["reads"] = pack(reads)
    bucket.fail("drop", "GET", "reads", skip=3)
    with pytest.raises(StorageError, match=f"cannot read {bucket.url}/reads"):
        read_all(find_inputs(f"{bucket.url}/reads").sources)


def test_a_file_whose_retries_are_used_up_asks_no_more(bucket, only_our_retries, reads, short_ranges):
    bucket["reads"] = fastq(reads)
    with open_input(f"{bucket.url}/reads") as file:
        fault = bucket.fail("drop", "GET", "reads")
        with pytest.raises(StorageError, match="cannot read"):
            file.read(1)
        requests = fault.met
        with pytest.raises(StorageError, match="cannot read"):
            file.read(1)
    assert fault.met == requests > 1


def test_what_is_missing_or_forbidden_is_named(bucket):
    bucket["private.fq"] = b"ACGT"
    bucket.fail("deny", "HEAD", "private")
    for name, cause in (("absent.fq", "No such file"), ("private.fq", "Access denied")):
        with pytest.raises(InputError, match=f"^{bucket.url}/{name}: {cause}"):
            find_inputs(f"s3://key:secret@{bucket.name}/{name}")
    with pytest.raises(InputError, match=f"{bucket.url}/a//b: .* two slashes"):
        find_inputs(f"{bucket.url}/a//b")
    with pytest.raises(UsageError, match="takes the options"):
        find_inputs(f"{bucket.url}/a.fq?regoin=x")
    with pytest.raises(UsageError, match="nosuch://"):
        find_inputs("nosuch://a/b")


def test_a_small_object_is_fetched_once_unless_it_changes(bucket, reads):
    for some in (reads[:5], reads[5:10]):  # of one size, and most likely within one second
        bucket["run/a.fq"] = fastq(some)
        bucket.server.requests.clear()
        assert read_all(find_inputs(f"{bucket.url}/run").sources * 2) == some * 2
        assert sum(method == "GET" and "a.fq" in url for method, url, _ in bucket.server.requests) == 1


@pytest.mark.parametrize("kind", ["zip", "tar", "gztar"])
def test_an_archive_in_a_store_is_searched(bucket, reads, short_ranges, tmp_path, kind):
    (tmp_path / "run").mkdir()
    (tmp_path / "run" / "a.fq").write_bytes(fastq(reads))
    bucket["delivery"] = Path(shutil.make_archive(tmp_path / "delivery", kind, tmp_path, "run")).read_bytes()
    assert read_all(find_inputs(f"{bucket.url}/delivery").sources) == reads
