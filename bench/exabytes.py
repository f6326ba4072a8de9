"""Exabytes per gram: the benchmark of Gimpel et al. (Nat. Commun. 2026), with settings from `plan --optimize`.

    python -m bench.exabytes [--quick] [best|worst] [--parity=P]

It stores 19,456 bytes at a mean number of physical copies per strand, and reads 30 pairs per strand. Its simulated
workflows are in fml-ethz/dt4dds-benchmark, and need dt4dds 1.1.0. Name a clone in DT4DDS_BENCHMARK, and a Python that
has dt4dds in DT4DDS_PYTHON. They cannot be seeded. `--parity` replaces the parity that was planned.
"""

import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import fastdna
from bench.trials import PEER_COVERAGE, PEER_FILE_BYTES, print_table, random_file, try_decode

_EB_PER_GRAM = 113.7  # at one bit per nucleotide and one copy
_CASES = {"best": (0.25, "140-150"), "worst": (1, "120-129")}
"""The physical copies, and the lengths to choose among."""
_PILOT_BYTES, _SUCCESS = 200_000, 0.95  # the records are for that chance
_FIXED = {"best": {"check_bits": 12}, "worst": {}}  # with 8, one strand in 300 is wrong at 120 reads per molecule


def _sequence(case: str, pool: Path, copies: float) -> Path:
    workflow = Path(os.environ["DT4DDS_BENCHMARK"], f"dt4dds_benchmark/workflows/bin/workflow_{case}case/run.py")
    (reads := pool.with_suffix(".reads")).mkdir()
    command = [
        os.environ.get("DT4DDS_PYTHON", sys.executable),
        workflow,
        pool,
        reads,
        "-c",
        copies,
        "-s",
        PEER_COVERAGE,
    ]
    subprocess.run(list(map(str, command)), check=True, capture_output=True)
    return reads


def _row(case: str, runs: int, parity: float | None, folder: Path) -> list[object]:
    (copies, lengths), config = _CASES[case], folder / "design.toml"
    fastdna.encode(
        random_file(folder / "source", _PILOT_BYTES), pool := folder / "pilot.txt", length=int(lengths[:3]) + 5
    )
    pilot = fastdna.qc(pool, _sequence(case, pool, copies), report=folder / "pilot.json")
    coverage = round(PEER_COVERAGE / (1 - pilot["dropout"]))  # per strand that is not lost
    goals = {"length": lengths, "coverage": coverage, "success": _SUCCESS, **_FIXED[case]}
    plan = fastdna.plan(PEER_FILE_BYTES, optimize=True, pilot=folder / "pilot.json", output=config, **goals)["plan"]
    if parity:
        plan = fastdna.plan(PEER_FILE_BYTES, config=config, parity=parity, compare=False)["plan"]
    print(f"{plan['command']}, which expects to lose {plan['loss']:.1%}", file=sys.stderr)

    def run(seed: int) -> tuple[bool, int, int, int]:
        (own := folder / str(seed)).mkdir()
        fastdna.encode(
            source := random_file(own / "source", PEER_FILE_BYTES, seed),
            own / "pool.txt",
            config=config,
            parity=plan["parity"],
        )
        reads = _sequence(case, own / "pool.txt", copies)
        oligos, report = (
            fastdna.qc(own / "pool.txt", reads)["oligos"],
            try_decode(reads, source, effort="max", threads=1),
        )
        return (
            report["ok"],
            oligos["total"] - oligos["unread"],
            report["strands"]["recovered"] or 0,
            report["strands"]["wrong"] or 0,
        )

    with ThreadPoolExecutor(2) as threads:
        decoded, read, recovered, wrong = map(sum, zip(*threads.map(run, range(runs)), strict=True))
    settings = f"`{plan['code']}`, {plan['length']} nt, {plan['check_bits']} check bits, parity {plan['parity']}"
    recovered -= wrong
    density = f"{_EB_PER_GRAM * plan['bits_per_nt'] / copies:.1f}"
    return [
        case,
        copies,
        settings,
        density,
        f"{decoded} of {runs}",
        f"{recovered / read:.1%}",
        f"{wrong} of {recovered:,}" if decoded else "unknown",
    ]


def main(quick: bool, cases: list[str] | None = None, parity: float | None = None) -> None:
    if "DT4DDS_BENCHMARK" not in os.environ:
        print("Skipped: this needs a clone of fml-ethz/dt4dds-benchmark, named in DT4DDS_BENCHMARK.")
        return

    def row(case: str) -> list[object]:
        with tempfile.TemporaryDirectory() as folder:
            return _row(case, 2 if quick else 10, parity, Path(folder))

    header = [
        "Case",
        "Copies",
        "Settings",
        "EB/g",
        "Runs that decode",
        "Of the strands with a read, recovered",
        "Wrong",
    ]
    print_table("Exabytes per gram", header, map(row, cases or _CASES))


if __name__ == "__main__":
    parities = [float(argument.partition("=")[2]) for argument in sys.argv if argument.startswith("--parity=")]
    main("--quick" in sys.argv, [argument for argument in sys.argv if argument in _CASES], *parities[:1])
