"""`qc`: its agreement with an exhaustive alignment, its speed beside minimap2, and the truth of its intervals.

    python -m bench.qc [--quick] [PART...]

The parts that need the traces of ../shared are skipped without them. minimap2 is taken from PATH, or from MINIMAP2.
"""

import gzip
import os
import shutil
import statistics
import subprocess
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import edlib
import numpy as np

import fastdna
from bench.trials import FASTDNA, SHARED, TRACES, parse_parts, print_table, random_file, replay
from fastdna.delivery.assignment import IS_TIED, READ, Assigner
from fastdna.delivery.candidates import SCORE, SIDE
from fastdna.delivery.evenness import fit_evenness
from fastdna.delivery.index import build_index
from fastdna.delivery.references import read_references
from fastdna.io.inputs import find_inputs
from fastdna.io.reader import read_batches
from fastdna.kernels.sequences import Sequences, reverse_complement
from fastdna.simulation.channel import PROFILES, Channel, sequence
from fastdna.simulation.coverage import Sampling

_MAX_DISTANCE = 0.3  # per base between the primers. Unrelated sequences lie about 0.5 apart
_PRIMERS = TRACES["illumina"]["primers"]

Rows = Iterator[list[object]]


def _read(path: Path) -> Sequences:
    return Sequences.concatenate(list(read_batches(find_inputs(path).sources[0])))


def _assigned(oligos: list[str], reads: Sequences, folder: Path) -> np.ndarray:
    """Each read's oligo, or -1."""
    (folder / "oligos.txt").write_text("\n".join(oligos))
    references = read_references(find_inputs(folder / "oligos.txt").sources, 1 << 32)
    hits = Assigner(references.oligos, build_index(references.oligos, 1 << 31)).hits(reads)
    hits = hits[hits[:, IS_TIED] == 0]
    hits, found = hits[np.argsort(hits[:, SCORE], kind="stable")], np.full(len(reads), -1)
    found[hits[:, READ]] = hits[:, SIDE] >> 1
    return found


def _exhaustive(read: str, oligos: list[str], limit: int, likely: int) -> int:
    """The one oligo that lies nearest to a stretch of either strand of the read, or -1. `likely` only saves time."""
    best, nearest, strands = limit, set(), (read, reverse_complement(read))
    for number in (likely, *range(len(oligos))):
        for strand in strands:
            if (distance := edlib.align(oligos[number], strand, "HW", k=best)["editDistance"]) >= 0:
                best, nearest = distance, {number} | (nearest if distance == best else set())
    return nearest.pop() if len(nearest) == 1 else -1


def _agreement(name: str, oligos: list[str], reads: Sequences, insert: int, folder: Path, truth=None) -> list[object]:
    """Every read is judged by an exhaustive alignment, except those that go to the oligo that they were made from."""
    found, limit, texts = _assigned(oligos, reads, folder), int(_MAX_DISTANCE * insert), reads.to_strings()
    best = found.copy()
    for row in range(len(reads)) if truth is None else np.flatnonzero(found != truth):
        best[row] = _exhaustive(texts[row], oligos, limit, max(found[row] if truth is None else truth[row], 0))
    known = best >= 0
    shares = (found == best)[known].mean(), ((found != best) & (found >= 0))[known].mean(), (found >= 0)[~known].sum()
    return [
        name,
        f"{len(oligos):,}",
        f"{known.sum():,} of {len(reads):,}",
        f"{shares[0]:.2%}",
        f"{shares[1]:.2%}",
        shares[2],
    ]


def _similar_designs(rng: np.random.Generator) -> Iterator[tuple[str, list[str]]]:
    def bases(count: int, letters: str = "ACGT") -> str:
        return "".join(rng.choice(list(letters), count))

    wild, (left, right) = bases(120), _PRIMERS.split(",")
    variants = {wild[:at] + base + wild[at + 1 :] for at in range(120) for base in ("A", "C", "G", "T", "")}
    parts = [[bases(30) for _ in range(5)] for _ in range(4)]
    for name, inserts in (
        ("every single variant", variants),
        ("barcodes of 10 nt", {wild[:60] + bases(10) + wild[60:] for _ in range(500)}),
        ("combined parts", {a + b + c + d for a in parts[0] for b in parts[1] for c in parts[2] for d in parts[3]}),
        ("tiles 3 nt apart", {genome[at : at + 120] for genome in [bases(1600)] for at in range(0, 1480, 3)}),
        ("tandem repeats", {bases(8) + (bases(rng.integers(1, 5)) * 100)[: rng.integers(60, 100)] for _ in range(400)}),
        ("two letters", {bases(120, "AT") for _ in range(500)}),
    ):
        yield name, [left + insert + right for insert in sorted(inserts)]


def agreement(folder: Path, quick: bool) -> None:
    def rows() -> Rows:
        rng, count = np.random.default_rng(0), 100 if quick else 600
        for name, settings in TRACES.items() if SHARED.exists() else ():
            fastdna.encode(random_file(folder / "source", 30_000), folder / "pool.txt", force=True, **settings)
            truth = replay(name, folder / "pool.txt", folder / "reads", 4)[: 5 * count]
            insert = settings["length"] - len(settings.get("primers", ",")) + 1
            oligos, reads = (folder / "pool.txt").read_text().split(), _read(folder / "reads")[: len(truth)]
            yield _agreement(name, oligos, reads, insert, folder, truth)
        for name in ("nanopore", "nanopore-r9") if SHARED.exists() and not quick else ():
            fastdna.encode(random_file(folder / "source", 2_000_000), folder / "pool.txt", force=True, **TRACES[name])
            truth, oligos = (
                replay(name, folder / "pool.txt", folder / "reads", 0.1),
                (folder / "pool.txt").read_text().split(),
            )
            rows, insert = np.flatnonzero(truth >= 0)[:3000], 110 if name == "nanopore" else 123
            yield _agreement(
                f"{name}, its own reads", oligos, _read(folder / "reads")[rows], insert, folder, truth[rows]
            )
        for path in sorted(SHARED.glob("traces/nanopore-clusters*.txt.gz")):
            clusters = [line.split() for line in gzip.decompress(path.read_bytes()).decode().splitlines()]
            pairs = rng.permutation([(number, read) for number, one in enumerate(clusters) for read in one[2:]])
            reads = Sequences.from_strings(
                reverse_complement(read) if n % 2 else read for n, read in enumerate(pairs[:, 1])
            )
            yield _agreement(path.name, [one[0] for one in clusters], reads, 110, folder, pairs[:, 0].astype(int))
        for name, oligos in _similar_designs(rng):
            for profile in ("illumina", "nanopore-raw"):
                reads = sequence(
                    Sequences.from_strings(oligos), rng.integers(len(oligos), size=count), PROFILES[profile]
                )
                yield _agreement(f"{name}, {profile}", oligos, reads, 120, folder)

    header = ["Reads", "Oligos", "Assigned by alignment", "To the same oligo", "To another", "Assigned only by qc"]
    print_table("Agreement with an exhaustive alignment", header, rows())


def speed(folder: Path, quick: bool) -> None:
    """Whole commands on two threads, in turns. minimap2 only maps, with no base-level alignment."""
    if (minimap2 := shutil.which(os.environ.get("MINIMAP2") or "minimap2")) is None:
        print("Skipped the speed: it needs minimap2 on PATH or in MINIMAP2.")
        return

    def seconds(*command: object) -> float:
        start = time.perf_counter()
        subprocess.run(list(map(str, command)), check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        return time.perf_counter() - start

    def rows() -> Rows:
        pool, reads = folder / "pool.fasta", folder / "reads.fastq"
        ours = partial(seconds, *FASTDNA, "qc", pool, reads, "--threads", 2)
        for profile, preset in (("illumina", "sr"), ("nanopore-raw", "map-ont")):
            for size in (100_000,) if quick else (1_000_000, 10_000_000):
                fastdna.encode(random_file(folder / "source", size), pool, length=200, primers=_PRIMERS, force=True)
                made = fastdna.simulate(pool, reads, profile=profile, coverage=20, force=True)
                theirs = partial(seconds, minimap2, "-x", preset, "-t", 2, pool, reads)
                if size > 1_000_000:
                    times = f"{ours():.1f}", "", ""
                else:
                    turns = [(ours(), theirs()) for _ in range(3)]
                    medians = (
                        *map(statistics.median, zip(*turns, strict=True)),
                        statistics.median(b / a for a, b in turns),
                    )
                    times = tuple(f"{value:.1f}" for value in medians)
                yield [profile, f"{made['strands']['total']:,}", f"{made['reads']['total']:,}", *times]

    print_table("Seconds", ["Reads", "Oligos", "Reads", "qc", "minimap2", "Times as fast"], rows())


def intervals(folder: Path, quick: bool) -> None:
    def rows() -> Rows:
        rng, trials = np.random.default_rng(0), 10 if quick else 150
        for coverage in (0.5, 1, 3, 10, 30):
            held, widths = [], []
            for seed in range(trials):
                truth = rng.choice([0, 0.01, 0.05, 0.2]), rng.choice([0, 0.2, 0.5, 1.0])
                oligos = int(rng.choice([500, 5000, 50_000]))
                picks = Sampling(oligos, coverage, Channel(dropout=truth[0], unevenness=truth[1]), seed).picks()
                fit = fit_evenness(np.bincount(picks, minlength=oligos))
                ends = np.array([fit.dropout_interval, fit.unevenness_interval])
                held.append((ends[:, 0] <= truth) & (truth <= ends[:, 1]))
                widths.append(ends[:, 1] - ends[:, 0])
            yield [coverage, *(f"{share:.0%}" for share in np.mean(held, 0)), *np.median(widths, 0).round(3)]

    header = ["Reads per oligo", "Dropout held", "Unevenness held", "Median width for dropout", "For unevenness"]
    print_table("The 95% intervals, in simulation", header, rows())


def main(quick: bool, parts: list[str] | None = None) -> None:
    for part in (agreement, speed, intervals):
        if not parts or part.__name__ in parts:
            with tempfile.TemporaryDirectory() as folder:
                part(Path(folder), quick)


if __name__ == "__main__":
    main(**parse_parts(__doc__, ("agreement", "speed", "intervals")))
