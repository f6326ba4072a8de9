"""`fastdna rows` as a process, between real pipes."""

import json
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress

import pyarrow.parquet as pq
import pytest

OPTIONS = ["--code", "edit-b", "--length", "43", "--threads", "2", "--quiet"]
READS = (b">" + b"name" * 200 + b"\n" + b"A" * 43 + b"\n") * 1000


def command(*arguments):
    return [sys.executable, "-m", "fastdna", "rows", *map(str, arguments), *OPTIONS]


@pytest.fixture(autouse=True)
def from_the_root(request, monkeypatch):
    monkeypatch.chdir(request.config.rootpath)


@contextmanager
def decoding(*arguments, blocks=10**9):
    """A process that is fed `blocks` of a thousand reads: by default, without end."""

    def feed():
        with suppress(BrokenPipeError), process.stdin:
            for _ in range(blocks):
                process.stdin.write(READS)

    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen(command("decode", "-", *arguments), **pipes) as process:
        feeder = threading.Thread(target=feed)
        feeder.start()
        try:
            yield process
        finally:
            process.kill()
            feeder.join()


def test_standard_streams():
    def through(action, text):
        return subprocess.run(command(action, "-", "-o", "-"), input=text, capture_output=True, check=True).stdout

    back = through("decode", through("encode", b"name\tmessage\nx\t0123456789abcdec\n"))
    assert back == b"name\tmessage\tstatus\tposition\nx\t0123456789abcdec\t0\t-1\n"


def test_a_closed_pipe_ends_an_endless_run():
    with decoding("-o", "-") as process:
        assert process.stdout.readline() == b"name\tmessage\tstatus\tposition\n"
        process.stdout.close()
        assert process.wait(timeout=60) == 1
        assert process.stderr.read() == b"fastdna: error: cannot write standard output: Broken pipe\n"


def test_termination_leaves_nothing(tmp_path):
    with decoding("-o", tmp_path / "t.arrow") as process:
        while not any(file.stat().st_size for file in tmp_path.iterdir()):
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(timeout=0.01)
        process.terminate()
        assert process.wait(timeout=60) == 128 + signal.SIGTERM
        assert b"Traceback" not in process.stderr.read() and not list(tmp_path.iterdir())


def test_more_reads_than_fit_in_memory(tmp_path):
    table, report = tmp_path / "t.parquet", tmp_path / "r.json"
    with decoding("-o", table, "--memory", "500M", "--report", report, blocks=700) as process:
        assert process.wait(timeout=300) == 0
    assert pq.read_metadata(table).num_rows == 700_000 and table.stat().st_size > 500e6
    table.unlink()
    assert json.loads(report.read_text())["timings"]["peak_memory_bytes"] < 500e6
