"""The paper's Encoder I: an indel of a strand is a burst of two bits in Psi(strand)."""

from typing import Any

from fastdna.codes.additive_checks import LOWER_BIT, SYMBOL_BEFORE, UPPER_BIT, positions
from fastdna.codes.qary_indel import PairedPlanesCode
from fastdna.hmm.checks import AdditiveCheck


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

    def _additive_checks(self) -> list[AdditiveCheck]:
        """Syn(Phi(x)) = -a, where bit i of Phi(x) is x_i xor x_(i+1), and the last is x_2n itself."""
        i = positions(self.n)
        terms = (2 * i - 2) * (SYMBOL_BEFORE & 1 ^ UPPER_BIT) + (2 * i - 1) * (UPPER_BIT ^ LOWER_BIT)
        terms[-1] += 2 * self.n * LOWER_BIT
        return [AdditiveCheck(terms, 4 * self.n, -self.a)]
