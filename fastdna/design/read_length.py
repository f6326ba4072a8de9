"""The read length that oligos need, and the sequencing run that a user names."""

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

from fastdna.errors import UsageError

if TYPE_CHECKING:  # the command line imports this module, and its help must not wait for Numba
    from fastdna.pool.constraints import Rules

MAX_CYCLES = 10_000


def read_lengths_needed(rules: "Rules") -> dict[str, int]:
    """The length of `single` reads, or of `paired` mates, if reads start at the oligo's ends.

    A single read must reach the end of the insert from either side. Mates must meet.
    """
    single = rules.length - min(len(rules.left), len(rules.right))
    return {"single": single, "paired": min(-(-rules.length // 2), single)}


def describe_read_lengths(needed: dict[str, int]) -> str:
    return f"Read length needed: {needed['single']} nt for single reads, or 2 x {needed['paired']} for pairs."


@dataclass(frozen=True)
class SequencingRun:
    cycles: int
    is_paired: bool

    def __str__(self) -> str:
        return f"{1 + self.is_paired} x {self.cycles}"

    def covers(self, needed: dict[str, int]) -> bool:
        return self.cycles >= needed["paired" if self.is_paired else "single"]


def parse_read_length(read_length: int | str, needed: dict[str, int]) -> SequencingRun:
    """`2x150` is pairs and `1x150` single reads. A bare `150` is single reads if those suffice, and otherwise pairs."""
    found = re.fullmatch(r"(?:([12])[x\u00d7*])?(\d+)(?:bp|nt)?", "".join(str(read_length).lower().split()))
    if found is None or not 1 <= int(found[2]) <= MAX_CYCLES:
        raise UsageError(
            f"--read-length must be from 1 to {MAX_CYCLES:,} bases, written as 150, 1x150 or 2x150; not {read_length!r}"
        )
    cycles = int(found[2])
    return SequencingRun(cycles, found[1] == "2" if found[1] else cycles < needed["single"])
