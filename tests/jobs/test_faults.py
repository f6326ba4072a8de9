"""Each fault ends the run with the right status, and harms no input or existing output."""

import json
import multiprocessing
import os
import resource
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest

import fastdna
from fastdna.decoder.scan import quick
from fastdna.decoder.store import blocks
from fastdna.encoder import oligos
from fastdna.io.atomic import staged_output
from fastdna.runtime.open_executor import open_executor
from tests.pools import COMMAND, Pool, environment, noise, run, tree

JOBS = {
    "encode": ["encode", "pool.bin"],
    "decode": ["decode", "pool.parquet"],
    "convert": ["convert", "pool.parquet"],
    "simulate": ["simulate", "pool.parquet"],
}


@pytest.fixture
def before(here):
    pool = Pool(noise(300_000))
    fastdna.decode(pool.path, "out.txt")  # so that no test waits for the compiler
    fastdna.simulate(pool.path, "out.txt", coverage=1, force=True)
    Path("out.txt").write_text("precious")
    return tree(here)


def start(*arguments, **options):
    """Under a limit on files, Python would cut its bytecode short, and every later command would fail."""
    variables = environment(PYTHONDONTWRITEBYTECODE="1") if options.get("preexec_fn") is limit_files else environment()
    return subprocess.Popen([*COMMAND, *arguments], env=variables, stderr=subprocess.PIPE, **options)


def ended(process):
    """The status and the last words."""
    try:
        process.wait(timeout=60)
    finally:
        process.kill()
    with process.stderr:
        said = process.stderr.read().decode()
    assert "Traceback" not in said and "Exception ignored" not in said
    return process.returncode, said


def limit_files():
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))


@pytest.mark.parametrize("job", JOBS)
def test_a_full_disk(here, before, job):
    """A limit on the size of files fails a write as a full disk does."""
    status, said = ended(start(*JOBS[job], "-o", "out.txt", "--force", preexec_fn=limit_files))
    assert (status, tree(here)) == (1, before)
    assert "File too large" in said and "out.txt" in said


def test_a_full_scratch_disk(here, before, tmp_path):
    status, said = ended(start(*JOBS["decode"], "-o", "out", "--work", str(tmp_path / "work"), preexec_fn=limit_files))
    assert (status, tree(here)) == (1, before)
    assert "File too large" in said and "--tmp and --work" in said


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
@pytest.mark.parametrize("job", ["encode", "decode"])
def test_a_full_device(before, job):
    status, said = ended(start(*JOBS[job], "-o", "/dev/full"))
    assert status == 1 and "cannot write /dev/full: No space left" in said


@pytest.mark.parametrize("job", JOBS)
def test_a_closed_pipe(before, job):
    process = start(*JOBS[job], "-o", "-", stdout=subprocess.PIPE)
    with process.stdout:
        process.stdout.read(100)
    status, said = ended(process)
    assert status == 1 and "standard output" in said


def test_a_closed_pipe_under_plain_text(before):
    process = start("inspect", "pool.parquet", stdout=subprocess.PIPE)
    process.stdout.close()
    assert ended(process)[0] == 1


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


def restore_interrupt():
    for number in (signal.SIGINT, signal.SIGHUP):  # background jobs and nohup start with them ignored
        signal.signal(number, signal.SIG_DFL)


SIGNALS = [(signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGHUP, 129)]


@pytest.mark.parametrize(("number", "status"), [*SIGNALS, (signal.SIGKILL, -9)])
def test_a_signal_while_writing(here, before, tmp_path, number, status):
    (tmp_path / "large").write_bytes(bytes(30_000_000))
    arguments = ["encode", tmp_path / "large", "-o", "out.txt", "--force", "--max-run", "3", "--tmp", tmp_path]
    process = start(*arguments, preexec_fn=restore_interrupt)
    wait_for(lambda: any(draft.stat().st_size for draft in here.glob(".out.txt.*")))
    process.send_signal(number)
    assert ended(process)[0] == status
    after = tree(here)
    if number == signal.SIGKILL:
        after = {name: content for name, content in after.items() if not name.startswith(".")}
    else:
        assert not list(tmp_path.glob("fastdna-*"))
    assert after == before


@pytest.mark.parametrize(("number", "status"), SIGNALS)
def test_a_signal_while_waiting_for_a_pipe(here, before, tmp_path, number, status):
    arguments = ["decode", "-", "-o", "out.txt", "--force", "--report", tmp_path / "report.json"]
    process = start(*arguments, stdin=subprocess.PIPE, preexec_fn=restore_interrupt)
    with process.stdin:
        process.stdin.write(run("convert", "pool.parquet", "-o", "-").stdout * 5)
        process.stdin.flush()
        process.send_signal(number)
        assert ended(process)[0] == status
    assert tree(here) == before
    assert json.loads((tmp_path / "report.json").read_text())["exit_status"] == status


@pytest.mark.parametrize(("number", "status"), SIGNALS)
def test_a_signal_that_lands_in_a_finaliser_is_not_lost(here, number, status):
    program = f"""
import signal, time, weakref
from fastdna.cli import main

def job(arguments):
    weakref.finalize(set(), lambda: signal.raise_signal({int(number)}))
    try:
        time.sleep(60)
    except KeyboardInterrupt:
        return 130

main.main = job
main.run()"""
    done = subprocess.run([sys.executable, "-c", program], env=environment(), preexec_fn=restore_interrupt, timeout=30)
    assert done.returncode == status


@pytest.mark.parametrize(
    ("module", "step", "job"),
    [
        (oligos, "build_block", lambda: fastdna.encode("pool.bin", "out.txt", force=True, threads=2)),
        (quick, "scan_rows", lambda: fastdna.decode("pool.parquet", "out.txt", force=True, threads=2)),
        (blocks, "recover_block", lambda: fastdna.decode("pool.parquet", "out.txt", force=True, threads=2)),
    ],
)
def test_an_error_in_a_thread(here, before, monkeypatch, module, step, job):
    def fail(*arguments):
        raise MemoryError

    monkeypatch.setattr(module, step, fail)
    with pytest.raises(fastdna.FastDNAError, match="out of memory"):
        job()
    assert tree(here) == before


def round_trip(name):
    pool = Pool(noise(50_000, name), name, threads=2)
    fastdna.decode(pool.path, f"{name}.out", threads=2)
    assert Path(f"{name}.out").read_bytes() == pool.data


def test_calls_from_several_threads(here):
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(round_trip, "abcdef"))
    assert len(list(here.glob("*.out"))) == 6


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_calls_after_a_fork(here):
    round_trip("parent")
    child = multiprocessing.get_context("fork").Process(target=round_trip, args=["child"])
    child.start()
    child.join(120)
    child.kill()
    assert child.exitcode == 0


@pytest.mark.parametrize("place", ["scratch", "draft", "folder"])
def test_a_task_that_outlives_its_job_leaves_nothing(here, monkeypatch, place):
    """It writes at the worst moment: when the folder has been emptied, and is about to go."""
    opener = (
        open_executor(1, "1G", here) if place == "scratch" else staged_output("out", False, folder=place == "folder")
    )
    remove = os.rmdir

    def write_and_remove(*arguments, **options):
        with suppress(FileNotFoundError):
            (folder / "late").touch()
        remove(*arguments, **options)

    with pytest.raises(KeyboardInterrupt), opener:
        [folder] = here.iterdir()
        monkeypatch.setattr(os, "rmdir", write_and_remove)
        raise KeyboardInterrupt
    assert not os.listdir(here)
