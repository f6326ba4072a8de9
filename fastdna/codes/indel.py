"""The paper's Encoder I: an indel of a strand is a burst of two bits in Psi(strand)."""

from typing import Any

from fastdna.codes.qary_indel import PairedPlanesCode


class IndelCode(PairedPlanesCode):
    """Strands with Rsyn(0 Psi(x)) = a (mod 4n). The redundancy is ceil(log n) + 2 bits.

    The paper takes `a` from Z_2n, but the syndrome must be kept modulo 4n: modulo 2n, TA and AT share a class.
    """

    name = "indel"
    dna = True

    def __init__(self, n: int, *, a: int = 0) -> None:
        super().__init__(n, 2, a)

    @property
    def parameters(self) -> dict[str, Any]:
        return {"a": self.a}
