"""What list decoding and the learnt error model gain, and what they cost.

    python -m bench.list_decoding [--quick] [--seeds N] [PART...]

The parts that need the traces in ../shared are skipped without them. Times are CPU times on one thread. The environment
variable BBS may name that program (version 0.2), which is then timed on the same clusters.
"""

import gzip
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import fastdna
from bench.trials import (
    PEER_FILE_BYTES,
    SHARED,
    TRACES,
    Report,
    parse_parts,
    peer_channel,
    print_table,
    random_file,
    replay,
    share_recovered,
    try_decode,
    without_list_decoding,
)
from fastdna.pool.layout import POOL_CODES
from fastdna.reads import consensus
from fastdna.simulation.channel import Channel, sequence

PARTS = ("recovery", "curve", "growth", "consensus", "codes", "rates")
_NEED_TRACES = ("recovery", "curve", "growth", "consensus")
_OLIGOS = {**TRACES, "badread": TRACES["illumina"]}
_RUNS = (("nanopore", 5), ("nanopore", 10), ("nanopore-raw", 2), ("nanopore-r9", 5), ("badread", 3))
_PARITY = 0.45  # enough that every run decodes, and so counts its wrong strands
_KINDS = ("substitution", "deletion", "insertion")

Rows = Iterator[list[object]]


@dataclass(frozen=True)
class Bench:
    folder: Path
    quick: bool
    seeds: int

    def sequenced(self, kind: str, coverage: float, seed: int, size: int, parity: float = _PARITY) -> tuple[Path, Path]:
        """The reads and their source. The strand of each replayed read goes to `truth`."""
        source = random_file(self.folder / "source", size, seed)
        pool, reads = self.folder / "pool.fasta", self.folder / "reads"
        fastdna.encode(source, pool, parity=parity, force=True, **_OLIGOS[kind])
        if kind == "badread":
            options = ["--reference", pool, "--quantity", f"{coverage}x", "--length", "200,0", "--seed", str(seed)]
            command = [sys.executable, "-B", "-m", "badread", "simulate", *options]
            reads.write_bytes(subprocess.run(command, check=True, capture_output=True).stdout)
        else:
            replay(kind, pool, reads, coverage, seed)
        return reads, source

    def recovery(self) -> None:
        def rows() -> Rows:
            _timed(*self.sequenced("nanopore-raw", 4, 0, 3000))  # loads the kernels
            for kind, coverage in _RUNS:
                if kind == "badread" and not find_spec("badread"):
                    yield [kind, coverage, "needs the package of rrwick/Badread"]
                    continue
                size = 10_000 if self.quick else 60_000
                runs = [_without_and_with(*self.sequenced(kind, coverage, seed, size)) for seed in range(self.seeds)]
                before, after = ([share_recovered(run[side]) for run in runs] for side in (0, 1))
                wrong, found = (sum(run[1]["strands"][key] or 0 for run in runs) for key in ("wrong", "recovered"))
                cost = sum(run[1]["cpu"] for run in runs) / sum(run[0]["cpu"] for run in runs)
                shares = f"{np.mean(before):.1%}", f"{np.mean(after):.1%}", f"{min(after):.1%}"
                yield [kind, coverage, *shares, f"{wrong} of {found:,}", f"{cost:.1f}x"]

        header = ["Reads", "Per strand", "Without list decoding", "With", "Worst seed", "Wrong", "Time"]
        print_table(f"Strands recovered at --effort max, over {self.seeds} seeds", header, rows())

    def curve(self) -> None:
        points = []
        for coverage in (3, 6) if self.quick else (2, 3, 4, 5, 7, 10):
            runs = _without_and_with(*self.sequenced("nanopore", coverage, 0, 8000 if self.quick else 12_000, 0.7))
            read = len(set((self.folder / "truth").read_text().split())) / runs[1]["strands"]["total"]
            points.append([coverage, read, *map(share_recovered, runs)])
        header = ["Reads per strand", "Strands with any read", "Without list decoding", "With"]
        rows = ([coverage, *(f"{share:.1%}" for share in shares)] for coverage, *shares in points)
        print_table("Strands recovered from the nanopore trace", header, rows)

    def growth(self) -> None:
        def rows() -> Rows:
            _timed(*self.sequenced("nanopore", 5, 0, 3000))  # loads the kernels
            for size in (5000, 20_000) if self.quick else (20_000, 80_000, 320_000):
                before, after = _without_and_with(*self.sequenced("nanopore", 5, 0, size))
                reads = after["reads"]["total"]
                yield [f"{reads:,}", *(f"{1e6 * run['cpu'] / reads:.0f}" for run in (before, after))]

        header = ["Reads", "Without list decoding", "With"]
        print_table("Microseconds per read at --effort max, for 5 reads per strand of nanopore", header, rows())

    def consensus(self) -> None:
        with gzip.open(SHARED / "traces/nanopore-clusters.txt.gz", "rt") as file:
            lines = [line.split() for line in file][: 200 if self.quick else None]
        strands, bbs = [line[0] for line in lines], os.environ.get("BBS")

        def rows() -> Rows:
            consensus(lines[0][2:], [0] * len(lines[0][2:]), 110)
            for size in (3, 5, 10):
                clusters = [line[2 : 2 + size] for line in lines]
                reads = fastdna.Sequences.from_strings(read for cluster in clusters for read in cluster)
                labels, cells = np.repeat(np.arange(len(clusters)), list(map(len, clusters))), []
                for exact in (False, True):
                    start = time.process_time()
                    found = consensus(reads, labels, 110, exact=exact, threads=1)
                    seconds = time.process_time() - start
                    cells.append(f"{np.mean(np.array(found.to_strings()) != strands):.1%}")
                speed = f"{_bbs_seconds(bbs, clusters, self.folder) / seconds:.1f}x" if bbs else "needs BBS"
                yield [size, *cells, f"{1e6 * seconds / len(clusters):.0f}", speed]

        header = ["Reads", "Wrong strands", "With exact=True", "Microseconds per cluster", "As fast as BBS"]
        print_table(f"Consensus of {len(lines)} real Nanopore clusters", header, rows())

    def codes(self) -> None:
        def rows() -> Rows:
            rng, count = np.random.default_rng(0), 100 if self.quick else 500
            labels, channel = np.repeat(np.arange(count), 2), Channel(0.017, 0.022, 0.019, bursts=0.3)
            for name in POOL_CODES:
                code = fastdna.get_code(name, 110)
                messages = np.packbits(rng.integers(0, 2, (count, code.message_bits), np.uint8), axis=1)
                reads = sequence(fastdna.Sequences.from_matrix(code.encode(messages)), labels, channel)
                code.list_decode(reads[:2], labels[:2])
                start = time.process_time()
                right = (code.list_decode(reads, labels, threads=1).messages == messages[:, None]).all(axis=2)
                milliseconds = 1e3 * (time.process_time() - start) / count
                yield [name, f"{right[:, 0].mean():.0%}", f"{right.any(axis=1).mean():.0%}", f"{milliseconds:.1f}"]

        header = ["Code", "First is right", "One of 8 is", "Milliseconds per cluster"]
        print_table("Code.list_decode of two simulated reads of 110 nt, with 5.8% errors in bursts", header, rows())

    def rates(self) -> None:
        def rows() -> Rows:
            source = random_file(self.folder / "source", PEER_FILE_BYTES // (4 if self.quick else 1))
            pool, reads = self.folder / "pool.txt", self.folder / "reads.fastq"
            fastdna.encode(source, pool, length=145, parity=0.067, force=True)
            for errors in (0.2,) if self.quick else (0.05, 0.2, 0.33):
                channel = peer_channel(errors)
                fastdna.simulate(pool, reads, **channel, force=True)
                report = try_decode(reads, source)
                truth = channel["sub"], channel["deletion"], channel["insertion"]
                pairs = zip(truth, map(report["error_rates"].get, _KINDS), strict=True)
                yield [f"{errors:.0%}", report["ok"], *(f"{found:.2%} for {true:.2%}" for true, found in pairs)]

        print_table("The report's error rates, against the truth", ["Errors", "Decoded", *_KINDS], rows())


def _timed(reads: Path, source: Path) -> Report:
    start = time.process_time()
    return try_decode(reads, source, effort="max", threads=1) | {"cpu": time.process_time() - start}


def _without_and_with(reads: Path, source: Path) -> tuple[Report, Report]:
    with without_list_decoding():
        without = _timed(reads, source)
    return without, _timed(reads, source)


def _bbs_seconds(bbs: str, clusters: list[list[str]], folder: Path) -> float:
    path = folder / "clusters.txt"
    path.write_text("".join("====\n" + "\n".join(cluster) + "\n" for cluster in clusters))
    start = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
    subprocess.run([bbs, path, "-l", "110", "-t", "1"], check=True, capture_output=True)
    return resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - start


def main(quick: bool, parts: Sequence[str] = PARTS, seeds: int | None = None) -> None:
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), quick, seeds or (1 if quick else 3))
        for part in parts:
            if part not in _NEED_TRACES or (SHARED / "traces").is_dir():
                getattr(bench, part)()
            else:
                print(f"\nSkipped {part}: there are no traces in {SHARED}.")


if __name__ == "__main__":
    main(**parse_parts(__doc__, PARTS, seeds="of the recovery part; 3 unless --quick"))
