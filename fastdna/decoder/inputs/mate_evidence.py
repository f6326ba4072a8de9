"""The evidence for a *candidate*, which is one way in which some records could be mates.

The strongest is their overlap. Mates that only meet have none, but make codewords together, and start with two primers.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fastdna.decoder.inputs.layout import MateLayout, Pairing
from fastdna.decoder.inputs.sample import codeword_share
from fastdna.kernels.sequences import Sequences
from fastdna.reads.cycles import PROBED_READS
from fastdna.reads.doubtful_bases import find_failed_cycles
from fastdna.reads.mate_fit import (
    MOST_PAIRS,
    SOME_PAIRS,
    TIDY,
    MateFit,
    MateShape,
    fit_mates,
    shapes_without_overlap,
    stop_inside_inserts,
)
from fastdna.reads.pairs import merge_pairs
from fastdna.reads.primers.match import TELLING

SOME_CODEWORDS = 0.1  # of the reads; chance makes one in hundreds
_MAX_ALIKE = 0.1  # of the mates, in their first bases


class Candidate(NamedTuple):
    layout: MateLayout
    first: Sequences
    second: Sequences
    """With `first`, some records that would be mates."""
    needed: float = MOST_PAIRS
    """The share that must fit. It is less if something else speaks for the candidate."""
    reversible_mates: tuple[int, ...] = (1,)
    """The mates that may be reverse-complemented. Of two files or columns, either may be the second."""
    names_may_mislead: bool = False


class Scored(NamedTuple):
    candidate: Candidate
    fit: MateFit

    def layout(self) -> MateLayout:
        (layout, first, second, *_), shape = self.candidate, self.fit.shape
        first, second = shape.as_sequenced(first[:PROBED_READS], second[:PROBED_READS])
        is_checked = shape == TIDY and (layout.pairing is Pairing.ORDER or self.candidate.names_may_mislead)
        cycles = find_failed_cycles(first), find_failed_cycles(second)
        return replace(layout, shape=shape, fragment_length=self.fit.merged_length * is_checked, failed_cycles=cycles)


def score_by_overlap(candidates: Iterable[Candidate]) -> Scored | None:
    """The first that fits, unless a later one fits clearly better."""
    best = None
    for candidate in candidates:
        fit = fit_mates(candidate.first, candidate.second, candidate.reversible_mates)
        if fit.share >= max(candidate.needed, best.fit.share + SOME_PAIRS if best else 0):
            best = Scored(candidate, fit)
            if fit.share > 1 - SOME_PAIRS:
                break
    return best


def score_by_codewords(candidates: Iterable[Candidate]) -> Scored | None:
    """The first candidate whose mates make codewords when they are put end to end, and hold none alone."""
    for candidate, shape, first, second in _shaped(candidates):
        end_to_end, _ = merge_pairs(first.without_qualities(), second, np.zeros(len(first)))
        share = codeword_share(end_to_end)
        if share >= SOME_CODEWORDS and max(map(codeword_share, (first, second))) < SOME_CODEWORDS:
            return Scored(candidate, MateFit(share, shape))
    return None


def score_by_primers(candidates: Iterable[Candidate]) -> Scored | None:
    """The first candidate whose mates start with different primers, and end before the far primer."""
    for candidate, shape, first, second in _shaped(candidates):
        if max(shape.tails) >= TELLING:  # so long an index could be the far primer of a single read
            continue
        starts = [mates.to_matrix(TELLING) for mates in (first, second)]
        are_unlike = np.mean((starts[0] == starts[1]).all(axis=1)) < _MAX_ALIKE
        if are_unlike and stop_inside_inserts(first) and stop_inside_inserts(second):
            return Scored(candidate, MateFit(0, shape))
    return None


def score_known_mates(candidate: Candidate) -> Scored:
    """Its records are mates, and only their shape is in doubt."""
    return score_by_codewords([candidate]) or score_by_primers([candidate]) or Scored(candidate, MateFit())


def _shaped(candidates: Iterable[Candidate]) -> Iterator[tuple[Candidate, MateShape, Sequences, Sequences]]:
    for candidate in candidates:
        count = min(len(candidate.first), len(candidate.second), 2 * PROBED_READS)
        first, second = candidate.first[:count], candidate.second[:count]
        for shape in shapes_without_overlap(first, second, candidate.reversible_mates) if count else ():
            yield candidate, shape, *shape.as_sequenced(first, second)
