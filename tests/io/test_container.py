import hashlib
import io
import os
import random
import zipfile
from contextlib import suppress

import pytest

from fastdna.errors import FastDNAError, InputError
from fastdna.io import container
from fastdna.io.container import pack_folder, unpack_folder


@pytest.fixture
def folder(tmp_path):
    root = tmp_path / "in"
    (root / "année=2024/empty").mkdir(parents=True)
    for name, content in {
        "année=2024/部分": b"PK\5\6" * 9,
        "a\\b\n": b"",
        ".run": b"#!/bin/sh",
        "z": b"z" * 99,
    }.items():
        (root / name).write_bytes(content)
    (root / ".run").chmod(0o700)
    return root


def packed(folder):
    file = io.BytesIO()
    assert pack_folder(folder, file) == file.tell()
    return file.getvalue()


def tree(root):
    return {
        path.relative_to(root): path.is_file() and (path.read_bytes(), path.stat().st_mode & 0o100)
        for path in root.rglob("*")
    }


@pytest.mark.parametrize("wide_from", [0xFFFFFFFF, 50])
def test_a_folder_comes_back_exactly(folder, tmp_path, monkeypatch, wide_from):
    monkeypatch.setattr(container, "_WIDE_FROM", wide_from)
    with suppress(OSError):  # not every file system allows a name that is not UTF-8
        (folder / os.fsdecode(b"caf\xe9")).write_bytes(b"latin")
    archive = packed(folder)
    assert (b"PK\6\6" in archive) == (wide_from == 50)
    unpack_folder(io.BytesIO(archive), tmp_path / "out")
    assert tree(tmp_path / "out") == tree(folder)
    assert packed(tmp_path / "out") == archive


def test_the_bytes_are_pinned(folder):
    os.utime(folder / "z", (5, 5))
    assert hashlib.sha256(packed(folder)).hexdigest()[:16] == "4237f3cf7c213ba1"


def test_an_empty_folder_through_a_pipe(tmp_path):
    (tmp_path / "in").mkdir()
    reader, writer = os.pipe()
    with open(writer, "wb") as file:
        assert pack_folder(tmp_path / "in", file) == 22
    with open(reader, "rb") as file:
        unpack_folder(file, tmp_path / "out")
    assert os.listdir(tmp_path / "out") == []


@pytest.mark.parametrize("make", [os.mkfifo, lambda path: path.symlink_to("z"), lambda path: path.symlink_to("..")])
def test_links_and_special_files_are_refused_by_name(folder, make):
    make(folder / "odd")
    with pytest.raises(InputError, match="in/odd is a"):
        packed(folder)


@pytest.mark.filterwarnings("ignore:Duplicate name")
@pytest.mark.parametrize("name", ["../x", "a/../../x", "{}/x", "", ".", "a//x", "ok", "ok/x", "a/" * 999 + "x", "link"])
def test_no_name_leads_outside(tmp_path, name):
    file, entry = io.BytesIO(), zipfile.ZipInfo(name.format(tmp_path))
    entry.external_attr = (0o120777 if name == "link" else 0o100644) << 16
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("ok", b"first")
        archive.writestr(entry, b"..")
    with pytest.raises(InputError):
        unpack_folder(file, tmp_path / "out")
    assert os.listdir(tmp_path) == ["out"]
    assert [path.read_bytes() for path in (tmp_path / "out").iterdir()] in ([], [b"first"])


def test_a_target_with_anything_in_it_is_refused(folder):
    with pytest.raises(FastDNAError, match="not empty"):
        unpack_folder(io.BytesIO(packed(folder)), folder)


def test_fuzzed_archives_give_an_error_or_only_true_files(folder, tmp_path, rounds):
    archive, random_ = packed(folder), random.Random(0)
    truth = {path: value and value[0] for path, value in tree(folder).items()}
    (tmp_path / "out").mkdir()
    refused = 0
    for trial in range(300 * rounds):
        damaged, target = bytearray(archive), tmp_path / "out" / str(trial)
        for _ in range(random_.randint(1, 3)):
            at = random_.randrange(len(damaged))
            damaged[at : at + random_.choice([1, 1, 1, 4])] = random_.choice([b"\xff" * 4, b"", random_.randbytes(1)])
        try:
            unpack_folder(io.BytesIO(damaged), target)
        except InputError:
            refused += 1
        else:
            assert {path: value and value[0] for path, value in tree(target).items()} == truth
    assert refused > 100 * rounds
    assert len(os.listdir(tmp_path / "out")) == 300 * rounds
