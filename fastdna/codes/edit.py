"""The paper's Encoder A: an edit of a strand is at most one edit of each of its two planes."""

from fastdna.codes.additive_checks import LOWER_BIT, UPPER_BIT, positions
from fastdna.codes.levenshtein import SyndromeCode, levenshtein_positions
from fastdna.hmm.checks import AdditiveCheck
from fastdna.kernels.planes import MAX_CODE_LENGTH
from fastdna.validation import checked_integer


class EditCode(SyndromeCode):
    """Strands whose planes are both Levenshtein words of class `a`. The redundancy is 2 ceil(log n) + 2 bits."""

    name = "edit"
    corrects = "one insertion, deletion or substitution"
    dna = True

    def __init__(self, n: int, *, a: int = 0) -> None:
        n = checked_integer("n", n, 4, MAX_CODE_LENGTH)
        super().__init__(n, 2, levenshtein_positions(n), 2 * n, a)

    _summed_planes = (True, True)

    def _additive_checks(self) -> list[AdditiveCheck]:
        return [AdditiveCheck(positions(self.n) * plane, 2 * self.n, self.a) for plane in (UPPER_BIT, LOWER_BIT)]
