"""The speed targets: whole jobs beside the least work that they could do, sizes, a cold start, and three codes.

    python -m bench.targets [--quick] [--speed-only]

On a CPU with AVX-512, the timed rows run again with the kernels held to AVX2. The baselines are the same either way.
It needs 4 GB in the system's temporary folder.
"""

import filecmp
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import fastdna
from bench.gil_share import serial_or_gil_share
from bench.scale import round_trip
from bench.trials import FASTDNA, PRIMERS, Report, command, print_table, random_file
from fastdna.benchmarking.timing import describe_machine, machine, time_calls
from fastdna.benchmarking.workload import Call, Workload, equal
from fastdna.kernels.cpu_families import numba_settings

HEADER = ["Work", "Against", "Target", "Measured", "Met"]
JOB_TARGETS = {
    "decode FASTQ": ("Plain FASTQ to file", 0.8),
    "decode gzip": ("The same, in gzip", 1.2),
    "decode pairs": ("2 x 150 pairs in gzip", 1.7),
    "encode": ("File to strands, on the null device", 1.5),
}


def row(work: str, against: str, target: float, measured: float, at_least: bool = False, form: str = "{:.3g}x") -> list:
    met = measured >= target if at_least else measured <= target
    return [work, against, form.format(target), form.format(measured), "yes" if met else "no"]


def job_rows(results: list[Report]) -> Iterator[list]:
    on_two = {result["job"]: result for result in results if result["threads"] == 2}
    for job, (work, target) in JOB_TARGETS.items():
        yield row(work, on_two[job]["baseline"], target, on_two[job]["ratio_to_baseline"])
    for job in ("decode FASTQ", "encode"):
        yield row(f"Gain from the second thread: {job}", "one thread", 1.6, on_two[job]["speed_up"], at_least=True)


def simulated_reads(folder: Path, size: int, profile: str) -> tuple[Path, Path]:
    """A file of this size, and ten reads of each of its strands."""
    source, pool, reads = random_file(folder / "data", size), folder / "pool.arrow", folder / "reads.fastq"
    fastdna.encode(source, pool, length=200, primers=PRIMERS)
    fastdna.simulate(pool, reads, profile=profile, coverage=10)
    return source, reads


def gil_row(quick: bool) -> list:
    with tempfile.TemporaryDirectory() as name:
        _, reads = simulated_reads(Path(name), 10**6 if quick else 8 * 10**6, "illumina")
        share = serial_or_gil_share(reads, 3 if quick else 20)
    return row("Share of a plain decode that is serial or holds the GIL", "its CPU time", 0.1, share, form="{:.1%}")


def scaling_rows(results: list[Report]) -> Iterator[list]:
    for one, two in zip(results[::2], results[1::2], strict=True):
        seconds = (f"{seconds:.2f}" for seconds in (one["seconds"], two["seconds"], two["baseline_seconds"]))
        bound = f"{two['serial_share']:.0%}", f"{two['max_speed_up']:.1f}x"
        yield [two["job"], f"{two['items']:,} {two['unit']}", *seconds, f"{two['speed_up']:.2f}x", *bound]


def fastest_ratio(ours: Call, baseline: Call, repeats: int) -> float:
    """On a virtual machine, fresh pages can double the time of any one run."""
    timings = time_calls({"ours": ours, "the baseline": baseline}, repeats)
    return timings["ours"].fastest / timings["the baseline"].fastest


def buffer_rows(rows: int, repeats: int) -> Iterator[list]:
    ratio = partial(fastest_ratio, repeats=repeats)
    edit = Workload(fastdna.get_code("edit", 150), rows)
    warm, reads = np.zeros_like(edit.strands), edit.reads("mixed")
    copy = Call(partial(np.copyto, warm, edit.strands), lambda _: equal(edit.strands, warm))
    encode, decode = edit.encode(1), edit.decode(reads, 1)
    for work, target, call, out in (
        ("encode", 1.3, encode, warm.copy()),
        ("correct one edit", 3, decode, decode.run()),
    ):
        into_buffer = Call(partial(call.run, out=out), call.is_right)
        yield row(f"`edit` with `out=`, {work}", "`np.copyto` into a warm buffer", target, ratio(into_buffer, copy))


def code_rows(rows: int, repeats: int) -> Iterator[list]:
    yield from buffer_rows(rows, repeats)
    ratio = partial(fastest_ratio, repeats=repeats)
    for mode in ("plain", "balanced", "printed"):
        load = Workload(fastdna.get_code("edit-b", 150, mode=mode), rows)
        measured = ratio(load.decode(load.reads("mixed"), 1), load.copy())
        yield row(f"`edit-b`, {mode}, correct one edit", "`strands.copy()`", 10, measured)
    loads = [Workload(fastdna.get_code(name, 150), rows) for name in ("tenengolts", "qary-indel")]
    yield row("`tenengolts`, encode", "`qary-indel`", 6, ratio(*(load.encode(1) for load in loads)))
    measured = ratio(*(load.decode(load.reads("mixed"), 1) for load in loads))
    yield row("`tenengolts`, correct one indel", "`qary-indel`", 6, measured)


def encoder_rows(folder: Path, size: int) -> Iterator[list]:
    source, pool = random_file(folder / "data", size), folder / "pool.parquet"
    fastdna.encode(source, pool, packed=True)
    yield row("`encode --packed` to Parquet: its size", "the content", 2, pool.stat().st_size / size)
    timings = fastdna.encode(source, os.devnull, format="fasta", threads=1, force=True)["timings"]
    [seconds] = (stage["seconds"] for stage in timings["stages"] if stage["stage"] == "self-check")
    yield row(
        "The encoder's check of its strands", "all of `encode`", 0.02, seconds / timings["seconds"], form="{:.1%}"
    )


def scratch_row(folder: Path, size: int) -> list:
    trip = round_trip(folder, size, memory="500M")
    return row("Scratch space of a decode at 5 reads per strand", "the content", 6, trip["decode_scratch"] / size)


def command_row(folder: Path, is_cold: bool, repeats: int) -> list:
    """A whole command that decodes 20 kB. Python keeps the package's bytecode, as it does once that is installed."""
    (source, reads), output = simulated_reads(folder, 20_000, "nanopore" if is_cold else "illumina"), folder / "out"
    usual = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}

    def decode() -> subprocess.CompletedProcess:
        with tempfile.TemporaryDirectory() as cache:
            arguments = [*FASTDNA, "decode", reads, "-o", output, "--force", "--threads", 2]
            return command(arguments, env=usual | ({"NUMBA_CACHE_DIR": cache} if is_cold else {}))

    def is_right(done: subprocess.CompletedProcess) -> bool:
        return ("Compiling" in done.stderr or not is_cold) and filecmp.cmp(source, output, False)

    importing = Call(lambda: command([sys.executable, "-c", "import numba"], env=usual), lambda done: not done.stdout)
    ours, baseline = time_calls({"decode": Call(decode, is_right), "import": importing}, repeats).values()
    work = "A first Nanopore decode of 20 kB, cold cache" if is_cold else "A warm command that decodes 20 kB"
    return row(f"{work} ({ours.median:.1f} s)", "`import numba`", 50 if is_cold else 2.3, ours.ratio_to(baseline))


def print_speeds(quick: bool) -> None:
    size, rows, repeats = ("4M", 100_000, 1) if quick else ("200M", 2_000_000, 9)
    results = fastdna.bench(jobs=True, size=size, threads=[1, 2], repeats=repeats)["results"]
    print(f"\n{describe_machine(machine())}.")
    print_table("Whole jobs on two threads", HEADER, [*job_rows(results), gil_row(quick)])
    header = [
        "Job",
        "Input",
        "Seconds on one thread",
        "On two",
        "Baseline",
        "Gain",
        "Serial share",
        "Most gain possible",
    ]
    print_table("Threads", header, scaling_rows(results))
    print_table(f"Codes: n = 150, {rows:,} rows, one thread", HEADER, code_rows(rows, min(repeats + 2, 7)))


def other_rows(quick: bool) -> Iterator[list]:
    with tempfile.TemporaryDirectory() as folder:
        yield from encoder_rows(Path(folder), 4 * 10**6 if quick else 200 * 10**6)
    with tempfile.TemporaryDirectory() as folder:
        yield scratch_row(Path(folder), 10**6 if quick else 10**8)
    with tempfile.TemporaryDirectory() as folder:
        yield command_row(Path(folder), is_cold=False, repeats=1 if quick else 21)
    if not quick:
        with tempfile.TemporaryDirectory() as folder:
            yield command_row(Path(folder), is_cold=True, repeats=1)


def main(quick: bool) -> None:
    print_speeds(quick)
    print_table("Sizes and starting", HEADER, other_rows(quick))
    if machine()["vectors"] == "AVX-512":  # Numba fixes its target on import, so this takes a process of its own
        arguments = [sys.executable, "-m", "bench.targets", "--speed-only", *["--quick"] * quick]
        sys.stdout.flush()
        subprocess.run(
            arguments, cwd=Path(__file__).parents[1], env=os.environ | numba_settings("x86-64-v3"), check=True
        )


if __name__ == "__main__":
    (print_speeds if "--speed-only" in sys.argv else main)("--quick" in sys.argv)
