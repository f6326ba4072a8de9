"""The expected amplicon (primers and insert length), and the inserts cut from reads."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from fastdna.kernels.alphabet import BASES_OF
from fastdna.kernels.jit import Array
from fastdna.kernels.myers import least_distances
from fastdna.kernels.sequences import Sequences, reverse_complement

_MIN_PRIMER_OVERLAP = 10  # unrelated primers share fewer bases
_MAX_PRIMER_MISMATCHES = 0.1  # per base compared


@dataclass(frozen=True)
class Amplicon:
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

    @property
    def oligo_length(self) -> int:
        return len(self.left) + self.length + len(self.right)

    def reverse_complement(self) -> "Amplicon":
        """The amplicon of the opposite strand."""
        return Amplicon(reverse_complement(self.right), reverse_complement(self.left), self.length)


class Inserts(NamedTuple):
    """Upper-case candidates, and the number of the row that each came from, in ascending order."""

    sequences: Sequences
    read: Array


def has_primers(flanks: Sequence[str], primers: Sequence[str]) -> bool:
    """Whether each primer is one of the flanks, in either orientation."""
    return all(
        any(primers_agree(text, flank) for text in (primer, reverse_complement(primer)) for flank in flanks)
        for primer in filter(None, primers)
    )


def primers_agree(primer: str, found: str) -> bool:
    """What was found may lack the primer's outer end, or go on into an adapter."""
    needed = max(min(_MIN_PRIMER_OVERLAP, len(primer)), min(len(primer), len(found)) - 3)
    for shift in range(needed - len(primer), len(found) - needed + 1):
        pairs = list(zip(primer[max(0, -shift) :], found[max(0, shift) :], strict=False))
        mismatches = sum(not set(BASES_OF[one]) & set(BASES_OF[other]) for one, other in pairs)
        if len(pairs) >= needed and mismatches <= _MAX_PRIMER_MISMATCHES * len(pairs):
            return True
    shorter, longer = sorted((primer, found), key=len)
    if len(shorter) < needed:
        return False
    [edits] = least_distances(Sequences.from_strings([longer]), shorter)  # one from noisy reads may have an indel
    return bool(edits <= _MAX_PRIMER_MISMATCHES * len(shorter))
