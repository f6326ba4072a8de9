"""The chance that a strand is recovered from so many reads. It hardly depends on anything else about the pool."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastdna.kernels.jit import Array

_LEAST_LEVEL_READS, _LEAST_LEVEL_STRANDS, _SIGNIFICANT = 3, 40, 2.5


class DirectPasses(NamedTuple):
    """The shares of the reads that pass the seal once the inner code has corrected them."""

    right: float = 0.0
    wrong: float = 0.0


@dataclass(frozen=True)
class RecoveryCurve:
    """A sample of strands for each of some numbers of reads."""

    reads: Array
    tried: Array
    missed: Array
    """Those that gave no payload, or a wrong one."""
    wrong: int = 0

    def __add__(self, more: "RecoveryCurve") -> "RecoveryCurve":
        columns = (np.append(getattr(self, name), getattr(more, name)) for name in ("reads", "tried", "missed"))
        reads, tried, missed = columns
        return RecoveryCurve(reads, tried, missed, self.wrong + more.wrong)

    def levelled(self) -> "RecoveryCurve":
        """Where some strands are beyond any number of reads, the last samples that look alike become one.

        Deep coverage depends on that level alone, and the lowest of several small samples would flatter it.
        """
        first = len(self.reads) - 1
        while self.reads[first] > _LEAST_LEVEL_READS:
            missed, tried = self.missed[first:].sum(), self.tried[first:].sum()
            missed_before, tried_before = self.missed[first - 1], self.tried[first - 1]
            pooled = (missed + missed_before) / (tried + tried_before)
            sigma = np.sqrt(pooled * (1 - pooled) * (1 / tried + 1 / tried_before))
            if tried >= _LEAST_LEVEL_STRANDS and missed_before / tried_before - missed / tried >= _SIGNIFICANT * sigma:
                break
            first -= 1
        tried, missed = (np.append(one[:first], one[first:].sum()) for one in (self.tried, self.missed))
        return RecoveryCurve(self.reads[: first + 1], tried, missed, self.wrong)

    def draw_misses(self, count: int, rng: np.random.Generator) -> Array:
        """[draw, reads]: chances of missing a strand that agree with the sample, from 0 reads to the most that it had.

        They come from the posterior under Jeffreys's prior. More reads never make a miss likelier, so neighbouring
        samples that say otherwise are pooled.
        """
        groups: list[list[int]] = []  # its size, its misses and its strands
        for missed, tried in zip(self.missed.tolist(), self.tried.tolist(), strict=True):
            groups.append([1, missed, tried])
            while len(groups) > 1 and groups[-1][1] * groups[-2][2] >= groups[-2][1] * groups[-1][2]:
                groups[-2:] = [[first + second for first, second in zip(*groups[-2:], strict=True)]]
        sizes, misses, strands = np.array(groups).T
        draws = np.repeat(rng.beta(misses + 0.5, strands - misses + 0.5, (count, len(groups))), sizes, axis=1)
        counts, knots = np.arange(1, self.reads[-1] + 1), np.eye(len(self.reads))
        between = np.array([np.interp(counts, self.reads, knot) for knot in knots])
        return np.hstack([np.ones((count, 1)), np.exp(np.log(np.maximum(draws, 1e-12)) @ between)])

    def describe(self) -> list[dict[str, float]]:
        rows = zip(self.reads.tolist(), self.tried.tolist(), self.missed.tolist(), strict=True)
        return [{"reads": n, "strands": tried, "recovered": round(1 - missed / tried, 4)} for n, tried, missed in rows]
