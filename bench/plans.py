"""Whether plans are true, and how long they take.

    python -m bench.plans [--quick] [PART...]

Each channel gets a pilot of a small pool, which `qc` measures. Another pool is planned from that report for a 99%
chance, and then read and decoded several times: at the planned coverage, and at two thirds of it.
"""

import resource
import subprocess
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path
from typing import Any

import fastdna
from bench.trials import FASTDNA, SHARED, TRACES, parse_parts, print_table, random_file, replay, try_decode

_PILOT_BYTES, _BYTES = 40_000, 30_000
_RUNS, _SHORT_RUNS = 4, 1
_NOISY = {"sub": 0.005, "deletion": 0.01, "insertion": 0.002}
_TRACE_CASES = [
    ("illumina", 4, 0.15), ("illumina", 2, 0.3), ("iseq", 6, 0.15), ("iseq", 3, 0.3), ("nanopore", 8, 0.1),
    ("nanopore", 4, 0.25), ("nanopore-raw", 5, 0.15), ("nanopore-raw", 2, 0.3), ("nanopore-r9", 6, 0.15),
    ("nanopore-r9-second", 6, 0.25),
]  # fmt: skip
"""The trace, the pilot's coverage and the parity."""

Case = tuple[str | dict[str, Any], float, float]


def _cases() -> Iterator[Case]:
    yield from _TRACE_CASES if SHARED.exists() else ()
    for profile, (dropout, skew) in product(("illumina", "nanopore"), ((0, 0), (0.02, 0.5), (0.1, 0.3), (0.05, 1.0))):
        yield {"profile": profile, "dropout": dropout, "unevenness": skew}, 8 if dropout else 3, 0.2 + dropout
    for more in (
        {"bursts": 0.4}, {"homopolymers": 5}, {"read_spread": 0.8}, {"copies": 4}, {"paired": 100}, {"breakage": 0.002},
        {"synthesis": (0.001, 0.004, 0)}, {"junk": 30, "dropout": 0.15},
    ):  # fmt: skip
        yield {"profile": "illumina", **_NOISY, **more}, 8, 0.3
    yield {"profile": "illumina", "dropout": 0.03, "unevenness": 0.8}, 1.5, 0.4
    yield {"profile": "illumina", "paired": 150, "adapters": True, "dropout": 0.01}, 20, 0.08
    yield {"profile": "nanopore-raw", "dropout": 0.03, "unevenness": 0.7}, 5, 0.2
    yield {"profile": "nanopore-r9"}, 6, 0.3


def _trial(case: Case, runs: int) -> list[Any]:
    channel, pilot_coverage, parity = case
    oligos = TRACES[channel] if isinstance(channel, str) else TRACES["illumina"] | {"length": 150}
    with tempfile.TemporaryDirectory() as name:
        source, pool, reads = (Path(name, file) for file in ("source", "pool.txt", "reads.fastq"))

        def sequence(size: int, coverage: float, seed: int) -> None:
            fastdna.encode(random_file(source, size, seed), pool, parity=parity, force=True, **oligos)
            if isinstance(channel, str):
                replay(channel, pool, reads, coverage, seed)
            else:
                fastdna.simulate(pool, reads, coverage=coverage, seed=seed, force=True, **channel)

        def decodes(coverage: float, seed: int) -> bool:
            sequence(_BYTES, coverage, seed)
            return try_decode(reads, source, threads=1)["ok"]

        sequence(_PILOT_BYTES, pilot_coverage, 0)
        pilot = fastdna.qc(pool, reads, threads=1)
        coverage = fastdna.plan(_BYTES, pilot=pilot, parity=parity, compare=False, threads=1, **oligos)["plan"][
            "coverage"
        ]
        decoded = sum(decodes(coverage, seed) for seed in range(1, 1 + runs))
        short = sum(decodes(2 * coverage / 3, seed) for seed in range(100, 100 + _SHORT_RUNS))
    label = (
        f"`{channel}` trace" if isinstance(channel, str) else ", ".join(f"{key} {one}" for key, one in channel.items())
    )
    return [label, pilot_coverage, parity, coverage, decoded, short]


def truth(quick: bool) -> None:
    cases, runs, rows = list(_cases())[:: 10 if quick else 1], 1 if quick else _RUNS, []

    def finished() -> Iterator[list[Any]]:
        with ThreadPoolExecutor(2) as threads:
            for row in threads.map(_trial, cases, [runs] * len(cases)):
                rows.append(row)
                yield row

    header = [
        "Channel",
        "Pilot's coverage",
        "Parity",
        "Planned",
        f"Of {runs}, decoded",
        f"Of {_SHORT_RUNS} at two thirds",
    ]
    print_table("Plans for a 99% chance", header, finished())
    decoded, short = (sum(row[column] for row in rows) for column in (-2, -1))
    print(f"\n{decoded} of {runs * len(rows)} planned runs decoded.")
    print(f"At two thirds of the coverage, {short} of {_SHORT_RUNS * len(rows)} did.")


def optimum(quick: bool) -> None:
    """200 kB at 110 nt and 5 reads per strand of the `nanopore` trace."""
    if not SHARED.exists():
        return
    with tempfile.TemporaryDirectory() as name:
        source, pool, reads, config = (Path(name, file) for file in ("source", "pool.txt", "reads", "design.toml"))
        fastdna.encode(random_file(source, _PILOT_BYTES), pool, length=110)
        replay("nanopore", pool, reads, 5)
        size, runs, decoded = 200_000, 1 if quick else 10, 0
        plan = fastdna.plan(size, optimize=True, length=110, coverage=5, pilot=fastdna.qc(pool, reads), output=config)[
            "plan"
        ]
        for seed in range(1, 1 + runs):
            fastdna.encode(random_file(source, size, seed), pool, config=config, force=True)
            replay("nanopore", pool, reads, 5, seed)
            decoded += try_decode(reads, source)["ok"]
    print(f"\n{plan['command']} gives {plan['bits_per_nt']} bit/nt, and {decoded} of {runs} runs decoded.")


def speed(quick: bool) -> None:
    def cpu_seconds(options: str) -> str:
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run([*FASTDNA, "plan", *options.split()], check=True, capture_output=True)
        return f"{sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before:.1f}"

    cpu_seconds("1k --profile nanopore")  # compiles the kernels
    primers = "--primers auto"
    plans = [
        "1M --quote",
        "1M --profile nanopore",
        "1T --profile nanopore",
        f"1G --profile nanopore-r9 --length 200 --parity 0.3 {primers}",
    ]
    plans += ["200k --profile nanopore --optimize --length 110,150 --coverage 5"]
    plans += [
        f"1T --profile nanopore-r9 --optimize --vendor twist --price-per-base 0.001 --price-per-read 0.001 {primers}"
    ]
    print_table(
        "Whole commands",
        ["fastdna plan", "CPU seconds"],
        ([one, cpu_seconds(one)] for one in plans[: 2 if quick else None]),
    )


def main(quick: bool, parts: list[str] | None = None) -> None:
    for part in (speed, optimum, truth):
        if not parts or part.__name__ in parts:
            part(quick)


if __name__ == "__main__":
    main(**parse_parts(__doc__, ("speed", "optimum", "truth")))
