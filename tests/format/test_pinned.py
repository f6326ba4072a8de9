"""A round trip cannot notice a change of format. These stored strands can."""

import hashlib
from pathlib import Path

import pytest

import fastdna
from fastdna.pool import manifest
from tests.format.pinned import LIBRARY, LIBRARY_FILE, PINNED, PINNED_RECORDS, POOLS, pinned_records, write_content
from tests.pools import Pool, noise, tree


def test_every_file_is_listed():
    assert {path.stem for path in POOLS.iterdir()} == set(PINNED)


@pytest.mark.parametrize("name", PINNED)
def test_decodes(here, name):
    content, _ = PINNED[name]
    report = fastdna.decode(POOLS / f"{name}.txt", "out")
    assert (Path("out").read_bytes() if isinstance(content, bytes) else tree("out")) == content
    assert report["strands"]["recovered"] == report["strands"]["total"] == report["reads"]["outcomes"]["clean"]
    assert report["pool"]["compressed"] == (name == "compressed")
    assert report["pool"]["blocks"] == (3 if name == "blocks" else 1)


@pytest.mark.parametrize("name", [name for name in PINNED if name != "compressed"])
def test_encodes_to_the_same_strands(here, name, request):
    if name == "blocks":
        request.getfixturevalue("small_blocks")
    content, settings = PINNED[name]
    write_content(content, Path("content"))
    fastdna.encode("content", "pool.txt", **settings)
    assert Path("pool.txt").read_text().split() == (POOLS / f"{name}.txt").read_text().split()


@pytest.mark.parametrize("threads", [1, 3])
def test_full_blocks_encode_to_the_same_strands(here, threads):
    """Too large to store, so pinned by its digest."""
    Path("content").write_bytes(noise(3_000_000))
    assert fastdna.encode("content", "pool.txt", threads=threads)["pool"]["blocks"] == 3
    digest = hashlib.sha256(Path("pool.txt").read_bytes()).hexdigest()
    assert digest == "8d398f13e6da3e5e01b66deda2a21aa7431b094a16ec541f2ab36da2693e6e52"


def test_the_pinned_library_decodes_and_encodes_to_the_same_strands(here):
    fastdna.decode(LIBRARY_FILE, "out")
    assert {Path(name).as_posix(): data for name, data in tree("out").items()} == LIBRARY
    fastdna.encode("out", "again.txt", library=True)
    assert Path("again.txt").read_text().split() == LIBRARY_FILE.read_text().split()


@pytest.mark.parametrize("name", PINNED_RECORDS)
def test_pinned_records_decode_and_encode_to_the_same_strands(name):
    codec, (oligos, values) = fastdna.RecordCodec(**PINNED_RECORDS[name]), pinned_records(name)
    assert codec.decode(oligos)["value"].to_pylist() == values and max(map(len, values)) == codec.capacity
    assert codec.encode(values).to_pylist() == oligos


def test_a_later_version_is_refused(here, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(manifest, "VERSION", 2)
        pool = Pool(noise(1000))
    with pytest.raises(fastdna.FastDNAError, match=r"format version 2.*a later fastdna is needed") as caught:
        fastdna.decode(pool.path, "out")
    assert caught.value.exit_status == 1
    assert not Path("out").exists()
