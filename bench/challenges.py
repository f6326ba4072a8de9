"""Trials of the two dt4dds challenges (Gimpel, Stark, Heckel and Grass), which `decay` and `photolithography` run.

Their simulator, fml-ethz/dt4dds-challenges, is under the GPL, so it is only run as a program. Name a build of it in
DT4DDS_CHALLENGE. With `--strict` it seeds itself from the clock, so no two trials are alike.
"""

import os
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import fastdna
from bench.trials import random_file, try_decode

FILE_BYTES = 51_632
"""The size of the file on which the records were set."""
MISSING = "Skipped: this needs the simulator of the dt4dds challenges. See bench/challenges.py."


@dataclass(frozen=True)
class Challenge:
    name: str
    program: Path
    folder: Path

    def sequence(self, size: int, seed: int, **settings: Any) -> tuple[Path, list[Path], dict[str, Any]]:
        """A random file, the raw read pairs of its pool, and the pool's description."""
        source, pool = random_file(self.folder / "source", size, seed), self.folder / "pool.txt"
        mates = [self.folder / f"run_R{mate}.fastq" for mate in (1, 2)]
        described = fastdna.encode(source, pool, force=True, **settings)["pool"]
        options = ["--strict", "--format", "fastq", "--intermediate_file", self.folder / "molecules"]
        subprocess.run([self.program, self.name, pool, *mates, *options], check=True, capture_output=True)
        return source, mates, described

    def row(self, runs: int, length: int, parity: float) -> list[str]:
        """The settings, the density, and how many runs decode from the raw pairs with no options."""
        decoded = 0
        for run in range(runs):
            source, mates, pool = self.sequence(FILE_BYTES, run, length=length, parity=parity)
            decoded += try_decode(mates, source)["ok"]
        return [f"`--length {length} --parity {parity}`", f"{pool['bits_per_nt']:.2f}", f"{decoded} of {runs}"]


HEADER = ["Settings", "bit/nt, counting every strand", "Runs that decode"]


@contextmanager
def open_challenge(name: str) -> Iterator[Challenge | None]:
    with tempfile.TemporaryDirectory() as folder:
        program = os.environ.get("DT4DDS_CHALLENGE")
        yield Challenge(name, Path(program).absolute(), Path(folder)) if program else None
