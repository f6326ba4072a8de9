"""The `encode` command writing Parquet on two threads, beside pyarrow writing the same pool.

python -m bench parquet [--quick]
"""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pyarrow.parquet as pq

import fastdna
from bench.trials import FASTDNA, command, print_table, random_file
from fastdna.benchmarking.timing import Timing, time_calls
from fastdna.benchmarking.workload import Call


def row(work: str, baseline: str, ours: Timing, theirs: Timing) -> list[str]:
    return [work, f"{ours.median:.2f}", baseline, f"{theirs.median:.2f}", f"{ours.median / theirs.median:.2f}x"]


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


def main(quick: bool) -> None:
    with tempfile.TemporaryDirectory() as folder:
        rows = encoding(Path(folder), *((5 * 10**6, 1) if quick else (500 * 10**6, 3)))
        print_table("Writing a pool", ["Work", "Seconds", "Baseline", "Seconds", "Ratio"], rows)
