"""The nucleotide-edit code: the burst code for b = 1, whose upper plane also finds the substitutions that change it.

The paper's encoder concatenates the two rows. They must be interleaved, or two codewords can share a deletion.
"""

from typing import Any

from fastdna.codes.burst import GridCode


class NucleotideEditCode(GridCode):
    """Strands that survive an indel, a change between {A, T} and {C, G}, or a base read as N or any other byte.

    A change between A and T, or between C and G, is detected but not corrected.
    """

    name = "nucleotide"
    corrects = "one insertion, deletion, or substitution between A/T and C/G"

    def __init__(self, n: int, *, a: int = 0, c: int = 0, d: int = 0) -> None:
        super().__init__(n, 1, a, c, d, substitutions=True)

    @property
    def parameters(self) -> dict[str, Any]:
        return {"a": self.a, "c": self.c, "d": self.d}
