"""What is sought in reads, and what is found."""

import operator
from dataclasses import dataclass
from typing import NamedTuple

from fastdna.kernels.jit import Array
from fastdna.kernels.sequences import Sequences, reverse_complement

BASES_OF = {
    "A": "A", "C": "C", "G": "G", "T": "T",
    "R": "AG", "Y": "CT", "S": "CG", "W": "AT", "K": "GT", "M": "AC",
    "B": "CGT", "D": "AGT", "H": "ACT", "V": "ACG", "N": "ACGT",
}  # fmt: skip
"""The bases that each IUPAC letter stands for."""


@dataclass(frozen=True)
class Frame:
    """An insert of `length` bases between two flanks, given as they stand on the strand. Either may be empty."""

    left: str
    right: str
    length: int

    def __post_init__(self) -> None:
        for side in ("left", "right"):
            flank = getattr(self, side).upper().replace("U", "T")
            if not BASES_OF.keys() >= set(flank):
                raise ValueError(f"the {side} flank must be bases or IUPAC letters, not {getattr(self, side)!r}")
            object.__setattr__(self, side, flank)
        object.__setattr__(self, "length", operator.index(self.length))
        if self.length < 1:
            raise ValueError(f"an insert's length must be at least 1, not {self.length}")

    def flipped(self) -> "Frame":
        """The frame of the opposite strand."""
        return Frame(reverse_complement(self.right), reverse_complement(self.left), self.length)


class Inserts(NamedTuple):
    """Upper-case candidates, and the number of the row that each came from, in ascending order."""

    sequences: Sequences
    read: Array
