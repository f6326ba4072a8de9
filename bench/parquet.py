"""Whole commands on two threads, beside pyarrow's writer and dnaio's reader, and the time that they take to start.

python -m bench.jobs [--quick]
"""

import filecmp
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pyarrow.parquet as pq

import fastdna
from bench.real_reads import PRIMERS
from bench.trials import print_table, random_file
from fastdna.benchmarking.timing import Timing, time_calls
from fastdna.benchmarking.workload import Call

FASTDNA = [sys.executable, "-m", "fastdna"]
COUNT_READS = "import dnaio, sys; print(sum(1 for _ in dnaio.open(sys.argv[1])))"


def row(work: str, baseline: str, ours: Timing, theirs: Timing) -> list[str]:
    return [work, f"{ours.median:.2f}", baseline, f"{theirs.median:.2f}", f"{ours.median / theirs.median:.2f}x"]


def command(arguments: list, **options) -> subprocess.CompletedProcess:
    return subprocess.run(list(map(str, arguments)), capture_output=True, text=True, check=True, **options)


def encoding(folder: Path, size: int, repeats: int) -> Iterator[list[str]]:
    source, pool, copy = random_file(folder / "data", size), folder / "pool.parquet", folder / "copy.parquet"
    strands = fastdna.encode(source, pool, threads=2, verify=True)["strands"]["total"]
    table = pq.read_table(pool)
    pool.unlink()

    def is_whole(path: Path) -> bool:
        rows = pq.read_metadata(path).num_rows
        path.unlink()
        return rows == strands

    def write_and_sync() -> None:
        pq.write_table(table, copy, compression="none")
        with copy.open("rb") as file:
            os.fsync(file.fileno())

    calls = {
        "encode": Call(
            lambda: command([*FASTDNA, "encode", source, "-o", pool, "--threads", 2]), lambda _: is_whole(pool)
        ),
        "packed": Call(
            lambda: command([*FASTDNA, "encode", source, "-o", pool, "--packed", "--threads", 2]),
            lambda _: is_whole(pool),
        ),
        "pyarrow": Call(lambda: pq.write_table(table, copy, compression="none"), lambda _: is_whole(copy)),
        "synced": Call(write_and_sync, lambda _: is_whole(copy)),
    }
    ours, packed, plain, synced = time_calls(calls, repeats).values()
    work = f"`fastdna encode`, {size // 10**6} MB to Parquet"
    yield row(work, "pyarrow writing that pool", ours, plain)
    yield row("The same", "the same, and waiting for the disk as `encode` does", ours, synced)
    yield row("The same with `--packed`", "the same", packed, synced)


def decoding(folder: Path, reads: int, suffix: str, repeats: int) -> Iterator[list[str]]:
    source, pool, output = random_file(folder / "data", reads * 27 // 10), folder / "pool.arrow", folder / "restored"
    strands = fastdna.encode(source, pool, length=200, primers=PRIMERS, force=True)["strands"]["total"]
    path = folder / f"reads{suffix}"
    count = fastdna.simulate(pool, path, profile="illumina", coverage=reads / strands)["reads"]["total"]

    def is_restored(_: object) -> bool:
        same = filecmp.cmp(source, output, shallow=False)
        output.unlink()
        return same

    calls = {
        "command": Call(lambda: command([*FASTDNA, "decode", path, "-o", output, "--threads", 2]), is_restored),
        "script": Call(
            lambda: command([sys.executable, "-c", COUNT_READS, path]), lambda done: int(done.stdout) == count
        ),
    }
    whole, script = time_calls(calls, repeats).values()
    path.unlink()
    yield row(f"`fastdna decode`, {count:,} reads in `{suffix}`", "a script that counts them with dnaio", whole, script)


def starting(folder: Path, repeats: int, quick: bool) -> Iterator[list[str]]:
    source, pool, output = random_file(folder / "tiny", 1000), folder / "tiny.fasta", folder / "tiny.out"
    fastdna.encode(source, pool)

    def cold_demo() -> subprocess.CompletedProcess:
        with tempfile.TemporaryDirectory() as cache:
            return command([*FASTDNA, "demo"], env=os.environ | {"NUMBA_CACHE_DIR": cache})

    calls = {
        "`python -c pass`": Call(lambda: command([sys.executable, "-c", "pass"]), lambda done: not done.stdout),
        "`fastdna --help`": Call(lambda: command([*FASTDNA, "--help"]), lambda done: "decode" in done.stdout),
        "`fastdna decode` of 1 kB, once compiled": Call(
            lambda: command([*FASTDNA, "decode", pool, "-o", output, "--force"]),
            lambda _: filecmp.cmp(source, output, shallow=False),
        ),
    }
    timings = time_calls(calls, repeats)
    if not quick:
        demo = Call(cold_demo, lambda done: "identical" in done.stdout and "Compiling" in done.stderr)
        timings |= time_calls({"The first `fastdna demo`, which compiles": demo}, 1)
    return ([name, f"{timing.median:.2f}"] for name, timing in timings.items())


def main(quick: bool) -> None:
    size, reads, repeats = (5 * 10**6, 100_000, 1) if quick else (500 * 10**6, 5_000_000, 5)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rows = list(encoding(folder, size, min(repeats, 3)))
        rows += [line for suffix in (".fastq", ".fastq.gz") for line in decoding(folder, reads, suffix, repeats)]
        print_table("Whole commands on two threads", ["Work", "Seconds", "Baseline", "Seconds", "Ratio"], rows)
        print_table("Starting", ["Command", "Seconds"], starting(folder, repeats, quick))


if __name__ == "__main__":
    main("--quick" in sys.argv)
