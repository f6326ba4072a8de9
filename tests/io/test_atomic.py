import os
import stat

import pytest

from fastdna.errors import FastDNAError
from fastdna.io.atomic import atomic_folder, atomic_output, check_output


def test_a_file_appears_only_when_complete_with_normal_permissions(tmp_path):
    target, plain = tmp_path / ("é" * 120), tmp_path / "plain"
    with atomic_output(target, False) as file:
        file.write(b"data")
        file.close()
        assert not target.exists()
    plain.touch()
    assert target.read_bytes() == b"data"
    assert target.stat().st_mode == plain.stat().st_mode
    assert set(tmp_path.iterdir()) == {target, plain}


@pytest.mark.parametrize("failure", [KeyboardInterrupt, SystemExit, FileNotFoundError])
@pytest.mark.parametrize("opener", [atomic_output, atomic_folder])
def test_a_failure_leaves_the_old_output_and_nothing_else(tmp_path, opener, failure):
    target = tmp_path / "out"
    target.write_bytes(b"old")
    with pytest.raises(failure), opener(target, True) as output:
        output.write(b"new") if opener is atomic_output else (output / "part").write_bytes(b"new")
        raise failure
    assert list(tmp_path.iterdir()) == [target]
    assert target.read_bytes() == b"old"


@pytest.mark.parametrize("opener", [atomic_output, atomic_folder])
def test_an_output_that_appears_meanwhile_needs_force(tmp_path, opener):
    with pytest.raises(FastDNAError, match="--force"), opener(tmp_path / "out", False):
        (tmp_path / "out").write_bytes(b"theirs")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"theirs"]


def test_force_goes_through_a_link_and_keeps_a_file_private(tmp_path):
    (tmp_path / "real").touch(0o600)
    (tmp_path / "link").symlink_to("real")
    with atomic_output(tmp_path / "link", True) as file:
        file.write(b"new")
    assert (tmp_path / "real").read_bytes() == b"new"
    assert stat.S_IMODE((tmp_path / "real").stat().st_mode) == 0o600


def test_force_replaces_a_folder_whole_but_never_by_a_file(tmp_path):
    for name in ("old", "new"):
        with atomic_folder(tmp_path / "out", True) as folder:
            (folder / name).touch()
    with pytest.raises(FastDNAError, match="a folder has that name"), atomic_output(tmp_path / "out", True):
        pass
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["new", "out"]


def test_streams_are_written_in_place(tmp_path, capfdbinary):
    os.mkfifo(tmp_path / "fifo")
    reader = os.open(tmp_path / "fifo", os.O_RDONLY | os.O_NONBLOCK)
    with open(tmp_path / "redirected", "wb") as redirected:
        for path in ("-", tmp_path / "fifo", f"/dev/fd/{redirected.fileno()}"):
            with atomic_output(path, False) as file:
                file.write(b"data")
    assert capfdbinary.readouterr().out == os.read(reader, 9) == (tmp_path / "redirected").read_bytes() == b"data"
    assert (tmp_path / "fifo").is_fifo()
    os.close(reader)


def test_a_failed_write_names_the_output():
    reader, writer = os.pipe()
    with (
        pytest.raises(FastDNAError, match=f"/dev/fd/{writer}: Broken pipe"),
        atomic_output(f"/dev/fd/{writer}") as file,
    ):
        os.close(reader)
        file.write(b"data")
    os.close(writer)


@pytest.mark.parametrize(
    ("output", "source", "cause"),
    [
        ("missing/out", "run", "does not exist"),
        ("run/reads", "run/../run/reads", "also an input"),
        ("hard", "run/reads", "also an input"),
        ("run", "run/reads", "holds the input"),
        ("run", "soft", "holds the input"),
        ("run/reads", "run", "part of the input"),
        (".", "elsewhere", "current folder"),
    ],
)
def test_even_force_harms_no_input(tmp_path, monkeypatch, output, source, cause):
    monkeypatch.chdir(tmp_path)
    os.mkdir("run")
    (tmp_path / "run/reads").touch()
    os.link("run/reads", "hard")
    os.symlink("run/reads", "soft")
    check_output("run/new", False, [source])
    with pytest.raises(FastDNAError, match=cause):
        check_output(output, True, [source])
