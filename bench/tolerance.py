"""The error rates that fastdna survives, in the benchmark of Gimpel et al. (fml-ethz/dt4dds-benchmark).

    python -m bench.tolerance [--quick] [--threads N] [DENSITY...]

A random file goes into strands of 145 nt, with all the parity that the density allows, counting every strand. The
decoder gets no flags. One seed finds the edge by bisection. The tolerance is then the highest whole percent at which 19
of 20 seeds decode; a rate is given up at its second failure.
"""

import argparse
import tempfile
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import fastdna
from bench.trials import PEER_FILE_BYTES, Report, peer_channel, print_table, random_file, share_recovered, try_decode

DENSITIES = (1.5, 1.0, 0.5)
_LENGTH = 145
_PARITIES = [step / 1000 for step in range(20, 750)]
_EDGE = range(31, 38)  # where the search for it starts, in percent
_ON_THE_WAY = (10, 20, 30)
_GOAL = (1.5, 26)  # a density and a rate that get every seed


def _encode(folder: Path, parity: float, seed: int) -> Report:
    source = random_file(folder / "source", PEER_FILE_BYTES, seed)
    return fastdna.encode(source, folder / "pool.txt", length=_LENGTH, parity=parity, threads=1, force=True)["pool"]


def _curve(folder: Path, density: float, seeds: int, threads: int | None) -> None:
    too_thin = bisect_left(_PARITIES, True, key=lambda parity: _encode(folder, parity, 0)["bits_per_nt"] < density)
    parity = _PARITIES[too_thin - 1]

    trials: dict[int, list[Report]] = defaultdict(list)

    def passes(percent: int, wanted: int) -> bool:
        """Whether at most one in 20 of so many seeds fails."""
        reports, reads = trials[percent], folder / "reads.fasta"
        while sum(not report["ok"] for report in reports) <= wanted // 20:
            if (seed := len(reports)) >= wanted:
                return True
            assert _encode(folder, parity, seed)["bits_per_nt"] >= density
            channel = peer_channel(percent / 100)
            fastdna.simulate(folder / "pool.txt", reads, **channel, seed=100 * seed + percent, threads=1, force=True)
            reports.append(try_decode(reads, folder / "source", threads=threads))
        return False

    tolerance = _EDGE.start + bisect_left(_EDGE, True, key=lambda percent: not passes(percent, 1))
    while tolerance and not passes(tolerance, seeds):
        tolerance -= 1
    for percent in _ON_THE_WAY:
        passes(percent, 2)
    if density == _GOAL[0]:
        passes(_GOAL[1], seeds)
    pool = _encode(folder, parity, 0)
    print_table(
        f"{pool['bits_per_nt']:.3f} bit/nt (--parity {parity}, {pool['strands']:,} strands) tolerates {tolerance}%",
        ["Errors", "Seeds that decode", "Strands recovered where it fails"],
        (_row(percent, reports) for percent, reports in sorted(trials.items())),
    )


def _row(percent: int, reports: list[Report]) -> list[str]:
    shares = [share_recovered(report) for report in reports if not report["ok"]]
    mean = f"{sum(shares) / len(shares):.0%}" if shares else ""
    return [f"{percent}%", f"{len(reports) - len(shares)} of {len(reports)}", mean]


def main(quick: bool, densities: Sequence[float] = (), threads: int | None = None) -> None:
    with tempfile.TemporaryDirectory() as folder:
        for density in densities or DENSITIES[: 1 if quick else None]:
            _curve(Path(folder), density, 2 if quick else 20, threads)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("densities", nargs="*", type=float, metavar="DENSITY", help="in bit/nt")
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--threads", type=int)
    main(**vars(parser.parse_args()))
