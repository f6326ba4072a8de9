"""Noisy reads through the whole decoder: real Nanopore errors, speed, small memory, and hopeless input.

    python -m bench.noisy [--quick] [--threads N] [PART...]

The parts that need the traces in ../shared are skipped without them.
"""

import json
import shutil
import subprocess
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import fastdna
from bench.trials import (
    FASTDNA,
    SHARED,
    TRACES,
    Report,
    check_output,
    parse_parts,
    peer_channel,
    print_table,
    random_file,
    replay,
    share_recovered,
    try_decode,
    without_list_decoding,
)

PARTS = ("recovery", "qualities", "speed", "partitions", "hopeless")
_BYTES_PER_STRAND = 20  # at 110 nt
_TIMED_CLUSTERS = 5000

Rows = Iterator[list[object]]


@dataclass(frozen=True)
class Bench:
    folder: Path
    quick: bool
    threads: int

    def replay(self, source: Path, trace: str, coverage: float, parity: float, seed: int = 0) -> Path:
        """The reads. The strand of each goes to `truth`, which the decoder never sees."""
        pool, reads = self.folder / "pool.txt", self.folder / "reads"
        fastdna.encode(source, pool, parity=parity, force=True, **TRACES[trace])
        replay(trace, pool, reads, coverage, seed)
        return reads

    def file_of(self, strands: int, parity: float) -> Path:
        return random_file(self.folder / "source", round(strands * (1 - parity) * _BYTES_PER_STRAND))

    def paper(self) -> Path:
        return Path(shutil.copyfile(SHARED / "paper.tex", self.folder / "source"))

    def recovered(self, reads: Path, source: Path, effort: str = "max", **options: str) -> str:
        return f"{share_recovered(try_decode(reads, source, effort=effort, threads=self.threads, **options)):.1%}"

    def recovery(self) -> None:
        def rows() -> Rows:
            source, seeds = self.paper(), range(1 if self.quick else 10)
            for case in (("nanopore", 10, 0.08), ("nanopore", 5, 0.27), ("nanopore-raw", 5, 0.13)):
                decoded = 0
                for seed in reversed(seeds):
                    reads = self.replay(source, *case, seed)
                    decoded += try_decode(reads, source, threads=self.threads)["ok"]
                shares = [self.recovered(reads, source, effort) for effort in ("direct", "search")]
                yield [*case, f"{decoded} of {len(seeds)}", *shares]

        header = ["Trace", "Reads per strand", "Parity", "Seeds that decode", "direct", "search"]
        print_table("Real errors, and the strands that each --effort recovers at seed 0", header, rows())

    def qualities(self) -> None:
        def rows() -> Rows:
            source, bare = self.paper(), self.folder / "bare.txt"
            for coverage in (3,) if self.quick else (2, 3, 5):
                reads = self.replay(source, "nanopore-raw", coverage, 0.13)
                bare.write_text("\n".join(reads.read_text().splitlines()[1::4]))
                yield [coverage, self.recovered(bare, source), self.recovered(reads, source)]

        header = ["Reads per strand", "Without qualities", "With"]
        with without_list_decoding():
            print_table("Strands recovered from nanopore-raw, before list decoding", header, rows())

    def speed(self) -> None:
        if find_spec("spoa") is None:
            print("\nSpeed is skipped: its baseline needs `pip install pyspoa`.")
            return

        def rows() -> Rows:
            for strands in (1_000, 10_000) if self.quick else (10_000, 100_000):
                source = self.file_of(strands, 0.08)
                reads = self.replay(source, "nanopore", 10, 0.08)
                reports = [try_decode(reads, source, threads=self.threads) for _ in range(3)]
                assert all(report["ok"] for report in reports)
                total, seconds = reports[0]["reads"]["total"], min(report["timings"]["seconds"] for report in reports)
                rate, baseline = total / seconds, _spoa_rate(reads, self.folder / "truth")
                yield [f"{total:,}", f"{seconds:.2f}", f"{rate:,.0f}", f"{baseline:,.0f}", f"{rate / baseline:.1f}x"]

        title = f"The whole decode on {self.threads} threads, and pyspoa's consensus of the true clusters on one"
        print_table(title, ["Reads", "Seconds", "Reads/s", "pyspoa, reads/s", "Ratio"], rows())

    def partitions(self) -> None:
        def row(name: str, reads: Path, source: Path) -> list[object]:
            runs = [
                try_decode(reads, source, effort="max", memory=memory, threads=self.threads)
                for memory in ("2G", "500M")
            ]
            cells = [f"{share_recovered(run):.1%} in {run['timings']['seconds']:.0f} s" for run in runs]
            return [name, f"{runs[0]['reads']['total'] or 0:,}", *cells]

        def rows() -> Rows:
            count, pool, reads = 120_000 if self.quick else 400_000, self.folder / "pool.txt", self.folder / "reads.fa"
            for coverage in (10,) if self.quick else (5, 10):
                source = self.file_of(count // coverage, 0.1)
                yield row(f"nanopore, {coverage} per strand", self.replay(source, "nanopore", coverage, 0.1), source)
            for errors in () if self.quick else (0.15, 0.24):
                source = self.file_of(count // 30, 0.1)
                fastdna.encode(source, pool, length=145, parity=0.1, force=True)
                fastdna.simulate(pool, reads, **peer_channel(errors), force=True)
                yield row(f"{errors:.0%} errors, 30 per strand", reads, source)

        header = ["Channel", "Reads", "--memory 2G", "--memory 500M"]
        with without_list_decoding():
            print_table("Strands recovered in memory, and in passes over parts on disk", header, rows())

    def hopeless(self) -> None:
        count, pool, reads = 20_000 if self.quick else 1_000_000, self.folder / "pool.txt", self.folder / "reads.txt"
        source = self.file_of(count // 10, 0.15)
        fastdna.encode(source, pool, length=110, force=True)
        strands, rng = pool.read_text().split(), np.random.default_rng(0)

        def row(name: str) -> list[object]:
            report = self._decode_apart(reads, source)
            assert report["exit_status"] in (1, 3), report
            seconds, memory = report["timings"]["seconds"], report["timings"]["peak_memory_bytes"] / 1e6
            return [name, report["exit_status"], f"{seconds:.1f}", f"{memory:.0f}", report["error"].splitlines()[0]]

        def rows() -> Rows:
            lines = np.frombuffer(b"ACGT", np.uint8)[rng.integers(0, 4, (count, 111), np.uint8)]
            lines[:, -1] = ord("\n")
            lines.tofile(reads)
            yield row("Random")
            fastdna.simulate(pool, reads, coverage=20, profile="nanopore", dropout=0.5, force=True)
            yield row("Half of the strands gone")
            for name, read in (("clean", strands[1]), ("noisy", strands[1][:30] + strands[1][34:])):
                reads.write_text(f"{read}\n" * count)
                yield row(f"One {name} read, repeated")

        print_table(
            f"About {count:,} hopeless reads", ["Reads", "Exit status", "Seconds", "Peak MB", "Message"], rows()
        )

    def _decode_apart(self, reads: Path, source: Path) -> Report:
        """In a process of its own, so that the peak of memory is the decoder's."""
        output, path = self.folder / "decoded", self.folder / "report.json"
        path.unlink(missing_ok=True)
        options = ["-o", output, "--report", path, "--threads", str(self.threads)]
        subprocess.run([*FASTDNA, "decode", reads, *options], capture_output=True)
        report = json.loads(path.read_text())
        check_output(report, output, source)
        return report


def _spoa_rate(reads: Path, truth: Path) -> float:
    """Reads per second, best of three, over the first clusters."""
    import spoa

    clusters = defaultdict(list)
    for read, strand in zip(reads.read_text().splitlines()[1::2], map(int, truth.read_text().split()), strict=True):
        if strand < _TIMED_CLUSTERS:
            clusters[strand].append(read)
    times = []
    for _ in range(3):
        start = time.perf_counter()
        lengths = [len(spoa.poa(cluster, algorithm=1, genmsa=False)[0]) for cluster in clusters.values()]
        times.append(time.perf_counter() - start)
        assert np.bincount(lengths).argmax() == TRACES["nanopore"]["length"]
    return sum(map(len, clusters.values())) / min(times)


def main(quick: bool, parts: Sequence[str] = PARTS, threads: int = 2) -> None:
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), quick, threads)
        for part in parts:
            if part == "hopeless" or (SHARED / "traces").is_dir():
                getattr(bench, part)()
            else:
                print(f"\nSkipped {part}: there are no traces in {SHARED}.")


if __name__ == "__main__":
    main(**parse_parts(__doc__, PARTS, threads="2 by default"))
