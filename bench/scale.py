"""Round trips of 100 MB and 1 GB within `--memory 1G`, through five piped and shuffled Illumina reads per strand.

python -m bench.scale [--quick]

It needs 25 GB in the system's temporary folder.
"""

import filecmp
import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from bench.trials import FASTDNA, Report, print_table

COVERAGE = 5


def disk_used(folder: Path) -> int:
    total = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(FileNotFoundError):
                total += os.stat(Path(parent, name)).st_size
    return total


def round_trip(folder: Path, size: int, memory: str = "1G") -> Report:
    source, pool, output, scratch = (folder / name for name in ("data", "pool.parquet", "restored", "scratch"))
    for job in ("encode", "simulate", "decode"):
        (scratch / job).mkdir(parents=True)
    with source.open("wb") as file:
        for _ in range(size // 10**6):
            file.write(os.urandom(10**6))

    def start(job: str, *arguments: object, **streams) -> subprocess.Popen:
        shared = ["--memory", memory, "--tmp", scratch / job, "--report", folder / f"{job}.json", "--quiet"]
        return subprocess.Popen([*FASTDNA, job, *map(str, (*arguments, *shared))], **streams)

    began, peak_disk, peak_scratch, peak_decode_scratch = time.perf_counter(), 0, 0, 0
    jobs = [start("encode", source, "-o", pool)]
    jobs[0].wait()
    jobs.append(
        start("simulate", pool, "-o", "-", "--profile", "illumina", "--coverage", COVERAGE, stdout=subprocess.PIPE)
    )
    jobs.append(start("decode", "-", "-o", output, stdin=jobs[1].stdout))
    jobs[1].stdout.close()
    while jobs[2].returncode is None:
        peak_disk, peak_scratch = max(peak_disk, disk_used(folder)), max(peak_scratch, disk_used(scratch))
        peak_decode_scratch = max(peak_decode_scratch, disk_used(scratch / "decode"))
        with suppress(subprocess.TimeoutExpired):
            jobs[2].wait(0.1)
    seconds = time.perf_counter() - began
    if any(job.wait() for job in jobs) or not filecmp.cmp(source, output, shallow=False):
        raise AssertionError(f"{size:,} bytes did not come back")
    reports = {job: json.loads((folder / f"{job}.json").read_text()) for job in ("encode", "simulate", "decode")}
    space = {"disk": peak_disk, "scratch": peak_scratch, "decode_scratch": peak_decode_scratch}
    return {"size": size, "seconds": seconds, **space, **reports}


def main(quick: bool) -> None:
    trips = []
    for size in (10**6, 10**6, 10**7) if quick else (10**6, 10**8, 10**9):  # the first only compiles
        with tempfile.TemporaryDirectory() as folder:
            trips.append(round_trip(Path(folder), size))
    small, large = trips[1:]
    measures = {
        "Strands": lambda trip: f"{trip['decode']['strands']['total']:,}",
        "Reads": lambda trip: f"{trip['decode']['reads']['total']:,}",
        "`encode`, seconds": lambda trip: f"{trip['encode']['timings']['seconds']:.1f}",
        "`simulate` piped to `decode`, seconds": lambda trip: f"{trip['decode']['timings']['seconds']:.1f}",
        "In all, seconds": lambda trip: f"{trip['seconds']:.1f} ({trip['seconds'] / small['seconds']:.1f}x)",
        **{
            f"Peak memory of `{job}`, MB": lambda trip, job=job: (
                f"{trip[job]['timings']['peak_memory_bytes'] / 1e6:.0f}"
            )
            for job in ("encode", "simulate", "decode")
        },
        "Peak scratch space, GB": lambda trip: f"{trip['scratch'] / 1e9:.1f}",
        "With the input, pool and output, GB": lambda trip: f"{trip['disk'] / 1e9:.1f}",
    }
    header = ["", *(f"{trip['size'] // 10**6:,} MB" for trip in (small, large))]
    print_table("Round trips", header, ([name, measure(small), measure(large)] for name, measure in measures.items()))
    stages = (
        [f"`{job}`", stage["stage"], f"{stage['seconds']:.1f}", f"{stage['items']:,} {stage['unit']}"]
        for job in ("encode", "decode")
        for stage in large[job]["timings"]["stages"]
    )
    print_table(f"Stages for {header[2]}, summed over threads", ["Job", "Stage", "Seconds", "Handled"], stages)


if __name__ == "__main__":
    main("--quick" in sys.argv)
