"""Writing to an object store."""

import gc
from pathlib import Path

import pytest

from fastdna.errors import FastDNAError, InputError
from fastdna.io.atomic import atomic_folder, atomic_output, check_output
from fastdna.io.remote.storage import locate
from fastdna.io.remote.transfer import local_folder
from tests.format.pinned import write_content
from tests.pools import noise, tree

LARGE = noise(1 << 20) * 12  # more than one part of an upload


def write(url, content, force=False):
    if isinstance(content, bytes):
        with atomic_output(url, force) as file:
            file.write(content)
    else:
        with atomic_folder(url, force) as folder:
            folder.rmdir()
            write_content(content, folder)


def files_in(bucket):
    return {name: bucket[name] for name in bucket.names() if not name.endswith("/")}


@pytest.mark.parametrize("content", [b"", b"ACGT", LARGE], ids=len)
def test_an_object_appears_only_when_complete(here, bucket, content):
    with atomic_output(f"{bucket.url}/out/a.gz") as file:
        file.write(content)
        file.flush()
        assert bucket.names() == []
    assert bucket.names() == ["out/a.gz"] and bucket["out/a.gz"] == content


def test_an_existing_object_needs_force(here, bucket):
    bucket["a"] = b"old"
    with pytest.raises(FastDNAError, match="already exists; use --force"):
        write(f"{bucket.url}/a", b"new")
    with pytest.raises(FastDNAError, match="already exists"), atomic_output(f"{bucket.url}/b"):
        bucket["b"] = b"came meanwhile"
    with pytest.raises(KeyboardInterrupt), atomic_output(f"{bucket.url}/a", force=True):
        raise KeyboardInterrupt
    assert files_in(bucket) == {"a": b"old", "b": b"came meanwhile"}
    write(f"{bucket.url}/a", b"new", force=True)
    assert bucket["a"] == b"new"


@pytest.mark.parametrize("content", [b"ACGT", LARGE], ids=len)
def test_an_interrupted_upload_makes_no_object(bucket, content):
    with pytest.raises(KeyboardInterrupt), locate(f"{bucket.url}/a").open("wb") as file:
        file.write(content)
        raise KeyboardInterrupt
    del file
    gc.collect()
    assert bucket.names() == []


@pytest.mark.parametrize(("content", "refused"), [(b"new", "/a"), (LARGE, "partNumber=2")], ids=["small", "large"])
def test_a_denied_write_leaves_the_old_object(here, bucket, content, refused):
    bucket["a"] = b"old"
    bucket.fail("deny", "PUT", refused)
    with pytest.raises(FastDNAError, match=f"^cannot write {bucket.url}/a: Access denied"):
        write(f"s3://key:secret@{bucket.name}/a", content, force=True)
    assert bucket.names() == ["a"] and bucket["a"] == b"old"


def test_force_serves_credentials_that_may_only_write(here, bucket):
    bucket.fail("deny", "HEAD"), bucket.fail("deny", "GET")
    with pytest.raises(FastDNAError, match="cannot tell whether"):
        write(f"{bucket.url}/a", b"new")
    write(f"{bucket.url}/a", b"new", force=True)
    assert files_in(bucket) == {"a": b"new"}


def test_outputs_that_are_refused(here, bucket):
    bucket["run/a.fq"] = b"ACGT"
    for output, source, cause in (
        ("run/a.fq", "run/a.fq?region=us-east-1", "is also the input"),
        ("run", "run/a.fq", "holds the input"),
        ("run/a.fq", "run/", "is part of the input"),
        ("", "run", "the whole of"),
    ):
        with pytest.raises(FastDNAError, match=cause):
            check_output(f"{bucket.url}/{output}", True, [f"{bucket.url}/{source}"])
    check_output(f"{bucket.url}/run", True, [f"{bucket.url}/run2", "run"])
    with pytest.raises(FastDNAError, match="a folder has that name"):
        write(f"{bucket.url}/run", b"", force=True)
    with pytest.raises(FastDNAError, match="the bucket absent does not exist"):
        check_output("s3://absent/a", False)


def test_a_folder_replaces_only_its_own_prefix(here, bucket):
    bucket["out2"] = b"other"
    write(f"{bucket.url}/out", {"a": b"1", "old": None, "old/b": b"2", "c": b"3"})
    assert bucket.names() == ["out/a", "out/c", "out/old/b", "out2"]
    with pytest.raises(FastDNAError, match="already exists"):
        write(f"{bucket.url}/out", {})
    write(f"{bucket.url}/out", content := {"a": b"4", "empty": None, "Größe": b""}, force=True)
    with local_folder(f"{bucket.url}/out") as copy:
        assert tree(copy) == content
    assert bucket["out2"] == b"other"


@pytest.mark.parametrize("earlier", [{}, {"out/a": b"old"}])
def test_a_folder_that_fails_is_taken_back(here, bucket, earlier):
    for name, content in earlier.items():
        bucket[name] = content
    bucket.fail("deny", "PUT", "out/c")
    with pytest.raises(FastDNAError, match="Access denied"):
        write(f"{bucket.url}/out", dict.fromkeys("abcd", b"new"), force=True)
    assert files_in(bucket) == earlier


def test_a_folder_that_was_partly_replaced_says_so(here, bucket):
    bucket["out/a"] = bucket["out/b"] = b"old"
    bucket.fail("deny", "PUT", "out/b")
    with pytest.raises(FastDNAError, match="only partly replaced"):
        write(f"{bucket.url}/out", dict.fromkeys("ab", b"new"), force=True)


def test_no_object_is_copied_outside_its_folder(here, bucket):
    bucket["in/../../escaped"] = b"x"
    with pytest.raises(InputError, match="a name that no file can have"), local_folder(f"{bucket.url}/in"):
        pass


def test_a_store_of_fsspec_is_written_under_another_name_first(here, tmp_path):
    url = locate(f"memory://{tmp_path.name}/a")
    write(url, b"ACGT")
    assert url.read_bytes() == b"ACGT" and list(url.parent.listing()) == ["a"]


def test_a_file_url_is_written_locally(here):
    write(Path("a b").absolute().as_uri(), b"ACGT")
    assert tree(".") == {"a b": b"ACGT"}
