"""How reads differ from their strands in one run, learnt from reads whose strands are known."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fastdna.hmm.alignment import CONTEXTS, MATCH_WEIGHT, Events, draw_alignments
from fastdna.hmm.fitting import refit
from fastdna.hmm.profiles import (
    DELETION,
    ERRORS,
    EVENTS,
    FEATURES,
    FIRST_ROWS,
    INSERTED,
    INSERTION,
    LEVELS,
    MATCH,
    OUTLOOK_REACH,
    STATES,
    SUBSTITUTION,
)
from fastdna.kernels.floats import LANES
from fastdna.kernels.jit import Array, frozen
from fastdna.kernels.sequences import Sequences

_WARM_UP_BASES = 10_000  # at a low error rate
_AMBIGUITY = 100  # further rounds, per squared error rate: two errors must lie close for alignments to differ in kind
_BURST_ROUNDS = 4  # at first, a run of substitutions is taken for a deletion and an insertion
_GUESS_WEIGHT = 100  # in bases: enough to keep every rate away from 0
_GUESSED_INSERTIONS, _GUESSED_EXTENSION = 3, 1 / 6  # likewise, for the chance that an insertion goes on


class ErrorRates(NamedTuple):
    """Errors per base of a strand."""

    substitution: float
    deletion: float
    insertion: float


FIRST_GUESS = ErrorRates(0.02, 0.025, 0.018)


@dataclass(frozen=True, eq=False)
class ReadModel:
    """Errors that come in bursts and depend on the nearby bases, their qualities, and the distance from the ends.

    Qualities are not taken at their word: each level gets the rates that were seen at that level.
    """

    factors: Array
    """[row, error]: see `profiles`."""
    transitions: Array
    """[kind of event, kind of the next]: the counts that it was learnt from."""
    contexts: Array
    """[three bases of a strand, kind of event at the middle one]: likewise, but only after a match."""
    by_quality: Array
    """[level of quality, event]: likewise. An event is numbered as in a profile, with c XOR the base read for c."""
    guess: ErrorRates

    @classmethod
    def independent(cls, rates: ErrorRates = FIRST_GUESS) -> "ReadModel":
        """Errors that are equally likely everywhere."""
        substitution, deletion, insertion = rates
        odds = np.array([substitution / 3] * 3 + [deletion / 4] * 4 + [insertion]) / max(
            1 - substitution - deletion, 0.1
        )
        factors = np.ones((FIRST_ROWS[-1], LANES), np.float32)
        factors[:STATES] = 0
        factors[MATCH, :ERRORS] = factors[MATCH + 1 : STATES, ERRORS:] = np.maximum(odds, 1e-5)
        transitions, contexts, by_quality = (
            np.zeros(shape, np.int64) for shape in ((STATES, STATES), (CONTEXTS, STATES), (LEVELS, EVENTS))
        )
        return cls(frozen(factors), transitions, contexts, by_quality, rates)

    @property
    def bases(self) -> int:
        """How many bases of strands it was learnt from."""
        return int(self.transitions[:, :INSERTION].sum())

    @property
    def rates(self) -> ErrorRates:
        counts = self.transitions.sum(axis=0)[[SUBSTITUTION, DELETION, INSERTION]]
        return ErrorRates(*((counts + _GUESS_WEIGHT * np.array(self.guess)) / (self.bases + _GUESS_WEIGHT)).tolist())

    def outlooks(self, length: int | None) -> tuple[Array, Array]:
        """For each depth in a strand, the bases that a read is expected to have left, and the weight W of other counts.

        W = (1 + z^2 / 8)^-4, a bell with heavy tails, for a read whose rest is z deviations from what is expected.
        """
        if not length:
            return np.zeros(1, np.int64), np.ones((1, 2 * OUTLOOK_REACH), np.float32)
        (_, deletion, insertion), to_come = self.rates, np.arange(length, -1, -1)[:, None]
        rests, fractions = np.divmod(to_come * (1 - deletion + insertion), 1)
        excess = np.arange(-OUTLOOK_REACH, OUTLOOK_REACH) + fractions
        z2 = excess**2 / (1.5 * (deletion + insertion) * to_come + 1.5)
        return rests.ravel().astype(np.int64), (np.square(np.square(8 / (8 + z2))) + 1e-3).astype(np.float32)

    def chances_by_quality(self) -> Array:
        """[level of quality, event]: how often it happens per base of the strand, whatever the other features."""
        substitution, deletion, insertion = self.guess
        guessed = np.array([1 - substitution - deletion, *[substitution / 3] * 3, *[deletion / 4] * 4, insertion])
        overall = self.by_quality.sum(axis=0) + _GUESS_WEIGHT * guessed
        counts = self.by_quality + 2 * _GUESS_WEIGHT * overall / overall[:INSERTED].sum()
        return counts / counts[:, :INSERTED].sum(axis=1, keepdims=True)

    @property
    def extension(self) -> float:
        """The chance that an insertion goes on for another base."""
        after = self.transitions[INSERTION]
        return float(
            (after[INSERTION] + _GUESSED_INSERTIONS * _GUESSED_EXTENSION) / (after.sum() + _GUESSED_INSERTIONS)
        )

    def with_rates(self, rates: ErrorRates) -> "ReadModel":
        """Independent errors at these rates, which depend on the quality of a base as this model's do."""
        plain, levels = ReadModel.independent(rates), slice(*FIRST_ROWS[:2])
        factors, bases = plain.factors.copy(), self.by_quality.sum(axis=1) + 1
        factors[levels] = self.factors[levels] / np.average(self.factors[levels], axis=0, weights=bases)
        return replace(plain, factors=frozen(factors))

    def learnt(
        self, reads: Sequences, strands: Sequences, *, both_ways: bool, rounds: int = 2, features: int = FEATURES
    ) -> "ReadModel":
        """The model that fits these reads, each of which lies the same way as the strand in its row.

        This is expectation maximisation: align under the model, then fit the model to the alignments. `both_ways` also
        learns to follow a read from its far end, as clusters with reads of both orientations need. Only the first
        so many `features` are fitted.
        """
        model = self if self.bases else self._warmed_up(reads, strands)
        rows = np.tile(np.arange(len(reads)), 1 + both_ways)
        for round in range(rounds):
            flipped = np.arange(len(rows)) >= len(reads)
            events = draw_alignments(reads[rows], strands[rows], flipped, model.factors, round)
            model = model._fitted(events, range(features))
        return model

    def _warmed_up(self, reads: Sequences, strands: Sequences) -> "ReadModel":
        """With the overall rates and then the bursts of a sample, which cost little to refine over many rounds.

        The noisier the reads, the more alignments each has, and the more slowly the rates settle. They must settle
        before bursts are allowed, since a substitution could as well be a deletion that an insertion follows.
        """
        bases, rates, ambiguity, round = np.cumsum(reads.lengths), np.array(self.rates), 0.0, 0

        def refitted(model: ReadModel, sampled_bases: float, seed: int) -> ReadModel:
            rows = slice(1 + int(np.searchsorted(bases, sampled_bases)))
            events = draw_alignments(reads[rows], strands[rows], np.zeros(len(bases[rows]), bool), model.factors, seed)
            return model._fitted(events, range(0))

        while round < 1 + ambiguity:
            sampled_bases = _WARM_UP_BASES * (1 + ambiguity / 2)
            model = refitted(ReadModel.independent(ErrorRates(*rates.tolist())), sampled_bases, round)
            overshoot = 1 + min(ambiguity / 8, 1)  # each round goes only part of the way
            rates, round = rates * np.clip(np.array(model.rates) / rates, 0.01, 100) ** overshoot, round + 1
            ambiguity = _AMBIGUITY * min(sum(model.rates), 0.4) ** 2
        for seed in range(round, round + _BURST_ROUNDS):
            model = refitted(model, sampled_bases, seed)
        return model

    def _fitted(self, events: Events, features: range) -> "ReadModel":
        cells = (events.features[:, 0] - FIRST_ROWS[0]) * EVENTS + events.errors + 1
        weights = np.where((events.states == MATCH) & (events.errors < 0), MATCH_WEIGHT, 1)
        by_quality = np.bincount(cells, weights, LEVELS * EVENTS).reshape(LEVELS, EVENTS)
        factors = refit(self.factors, events, features)
        return ReadModel(factors, events.transitions, events.contexts, by_quality, self.guess)
