"""The share of a plain decode's CPU time that more threads cannot divide.

That is the time of the calling thread, which runs the steps before and after the scan, and the time for which any other
thread holds the GIL. py-spy samples the second from outside, without stopping the process.
"""

import json
import shutil
import sys
import time
from pathlib import Path

import fastdna
from bench.trials import command

_SAMPLES_PER_SECOND = 500


def serial_or_gil_share(reads: Path, decodes: int) -> float:
    stacks, py_spy = reads.with_name("stacks.txt"), shutil.which("py-spy", path=Path(sys.executable).parent) or "py-spy"
    options = ["--gil", "--nonblocking", "--rate", _SAMPLES_PER_SECOND, "--format", "raw", "--output", stacks]
    job = [sys.executable, "-m", "bench.gil_share", reads, decodes]
    command([py_spy, "record", *options, "--", *job], cwd=Path(__file__).parents[1])
    process, calling_thread = json.loads(reads.with_name("seconds.json").read_text())
    lines = (line.rpartition(" ") for line in stacks.read_text().splitlines())
    samples = sum(int(count) for stack, _, count in lines if "_bootstrap_inner (threading.py" in stack)
    if not samples:
        raise AssertionError("py-spy saw no worker thread")
    return (calling_thread + samples / _SAMPLES_PER_SECOND) / process


def _decode(reads: Path, decodes: int) -> None:
    output = reads.with_name("restored")
    fastdna.decode(reads, output, threads=1, force=True)  # it loads the kernels, and starts no thread
    process, thread = time.process_time(), time.thread_time()
    for _ in range(decodes):
        fastdna.decode(reads, output, threads=2, force=True)
    reads.with_name("seconds.json").write_text(json.dumps([time.process_time() - process, time.thread_time() - thread]))


if __name__ == "__main__":
    _decode(Path(sys.argv[1]), int(sys.argv[2]))
