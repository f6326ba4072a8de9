"""Reads as they are delivered: pairs in gzip, files that can be unzipped in parallel, and one very long read.

python -m bench.inputs [--quick]
"""

import filecmp
import json
import random
import struct
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path
from typing import BinaryIO

from isal import igzip, isal_zlib

import fastdna
from bench.trials import FASTDNA, PRIMERS, print_table, random_file
from fastdna.benchmarking.timing import time_calls
from fastdna.benchmarking.workload import Call
from fastdna.io.inputs import find_inputs
from fastdna.io.streams import open_stream

_BGZF_BLOCK, _MEMBER_BYTES = 0xFF00, 1 << 20


def size_of(file: BinaryIO) -> int:
    with file:
        return sum(map(len, iter(lambda: file.read(1 << 20), b"")))


def bgzf_block(text: bytes) -> bytes:
    packed = isal_zlib.compress(text, wbits=-15)
    header = b"\x1f\x8b\x08\x04\0\0\0\0\0\xff" + struct.pack("<H2sHH", 6, b"BC", 2, len(packed) + 25)
    return header + packed + struct.pack("<II", isal_zlib.crc32(text), len(text))


def repack(source: Path, target: Path, pack: Callable[[bytes], bytes], size: int) -> Path:
    with igzip.open(source) as reader, target.open("wb") as writer:
        while text := reader.read(size):
            writer.write(pack(text))
        writer.write(pack(b""))
    return target


def pairs(source: Path, files: list[Path], repeats: int) -> Iterator[list[str]]:
    output, size = source.with_name("restored"), sum(size_of(igzip.open(path)) for path in files)

    def unzip() -> int:
        with ThreadPoolExecutor(2) as threads:
            return sum(threads.map(lambda path: size_of(igzip.open(path)), files))

    def decoding(reads: list[Path]) -> Call:
        return Call(
            lambda: fastdna.decode(reads, output, threads=2, force=True),
            lambda _: filecmp.cmp(source, output, shallow=False),
        )

    filtered, choice = source.with_name("filtered.fastq.gz"), random.Random(0)
    with igzip.open(files[1]) as reader, igzip.open(filtered, "wb") as writer:
        writer.writelines(b"".join(record) for record in zip(*[reader] * 4, strict=True) if choice.random() > 0.03)
    calls = {
        "isal unzipping both files on two threads": Call(unzip, lambda found: found == size),
        "`fastdna.decode`": decoding(files),
        "The same, with 3% of the second mates filtered out": decoding([files[0], filtered]),
    }
    timings = time_calls(calls, repeats)
    baseline = next(iter(timings.values())).median
    return ([name, f"{timing.median:.2f}", f"{timing.median / baseline:.2f}x"] for name, timing in timings.items())


def unzipping(path: Path, repeats: int) -> Iterator[list[str]]:
    """CPU time tells what a method would give on more cores than this machine has."""
    size = size_of(igzip.open(path))

    def ours(path: Path, threads: int) -> int:
        buffer = memoryview(bytearray(4 << 20))
        with open_stream(find_inputs(path).sources[0], threads) as stream:
            return sum(iter(lambda: stream.read_into(buffer), 0))

    blocks = repack(path, path.with_name("blocks.gz"), bgzf_block, _BGZF_BLOCK)
    members = repack(path, path.with_name("members.gz"), igzip.compress, _MEMBER_BYTES)
    methods: dict[str, Callable[[], int]] = {"isal, one member": lambda: size_of(igzip.open(path))}
    for name, file in (("BGZF", blocks), ("members of 1 MB", members)):
        for threads in (1, 2):
            methods[f"fastdna, {name}, {threads} of 2 cores"] = lambda file=file, threads=threads: ours(file, threads)
    if find_spec("rapidgzip"):
        import rapidgzip

        for threads in (2, 4):
            name = f"rapidgzip, one member, {threads} threads"
            methods[name] = lambda threads=threads: size_of(rapidgzip.open(str(path), parallelization=threads))
    baseline = None
    for name, method in methods.items():
        runs = []
        for _ in range(repeats):
            clock, cpu = time.perf_counter(), time.process_time()
            assert method() == size
            runs.append((time.perf_counter() - clock, time.process_time() - cpu))
        clock, cpu = map(min, zip(*runs, strict=True))
        baseline = baseline or cpu
        yield [name, f"{size / clock / 1e6:,.0f}", f"{cpu / baseline:.2f}x"]


def long_read(folder: Path, length: int) -> Iterator[list[str]]:
    source, pool, reads, report = (folder / name for name in ("small", "small.fasta", "long.fasta", "long.json"))
    fastdna.encode(random_file(source, 5000), pool, length=200, primers=PRIMERS)
    letters = random.Random(0).randbytes(length).translate(b"ACGT" * 64)
    for name, extra in (("A small pool", b""), (f"The same, after a read of {length:,} nt", b">long\n%b\n" % letters)):
        reads.write_bytes(extra + pool.read_bytes())
        command = ["decode", reads, "-o", folder / "small.out", "--force", "--memory", "500M", "--report", report]
        for _ in range(2):  # the first run may compile
            subprocess.run([*FASTDNA, *map(str, command)], check=True, capture_output=True)
        assert filecmp.cmp(source, folder / "small.out", shallow=False)
        yield [name, f"{json.loads(report.read_text())['timings']['peak_memory_bytes'] / 1e6:.0f}"]


def main(quick: bool) -> None:
    count, repeats = (50_000, 1) if quick else (1_500_000, 5)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        source, pool = random_file(folder / "data", count * 27 // 10), folder / "pool.arrow"
        strands = fastdna.encode(source, pool, length=200, primers=PRIMERS)["strands"]["total"]
        files = [folder / f"reads_R{mate}.fastq.gz" for mate in (1, 2)]
        fastdna.simulate(pool, files[0], mates=files[1], profile="illumina", coverage=count / strands)
        print_table(f"{count:,} pairs of 2 x 150, gzip", ["Work", "Seconds", "Ratio"], pairs(source, files, repeats))
        print_table("Unzipping one file", ["Method", "MB/s", "CPU time"], unzipping(files[0], min(repeats, 3)))
        print_table("Under --memory 500M", ["Reads", "Peak MB"], long_read(folder, 10**6 if quick else 30 * 10**6))


if __name__ == "__main__":
    main("--quick" in sys.argv)
