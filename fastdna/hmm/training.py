"""Learning a model from clusters whose strands are not known, by taking their best guesses for the truth."""

from collections.abc import Callable
from functools import partial

import numpy as np

from fastdna.hmm.members import Members
from fastdna.hmm.model import FIRST_GUESS, ErrorRates, ReadModel
from fastdna.hmm.profiles import DELETION, INSERTION
from fastdna.hmm.search import MAX_READS
from fastdna.kernels.jit import Array
from fastdna.kernels.sequences import Sequences

_MIN_TRAINING_BASES, _MAX_TRAINING_BASES = 450_000, 2_000_000
_TRAINING_SHARE = 0.15  # of the bases, between those limits: learning from a base costs twice as much as using it
_MAX_ROUNDS = 5  # they usually settle in two or three
_GUESSED_INDELS = 20  # that did not go on, so that a few bursts do not pass for the rule
_MIN_INTACT_READS = 5
_MAX_RATE = 0.2  # of each kind; reads that seem worse are of other strands
_SETTLED = 0.3  # the share by which the rates may still move; the guesses hardly change below it


GuessStrands = Callable[[Members, ReadModel], Sequences]
"""Gives a row for each of some clusters, which is empty where it has no good guess."""


def self_taught_model(reads: Sequences, members: Members, guess_strands: GuessStrands) -> ReadModel:
    members, both_ways = members.at_most(MAX_READS), bool(members.flipped.any())
    bases = np.clip(_TRAINING_SHARE * members.bases(reads).sum(), _MIN_TRAINING_BASES, _MAX_TRAINING_BASES)
    learn = partial(ReadModel.learnt, both_ways=both_ways)
    return retrained(ReadModel.independent(), reads, members.largest(reads, bases), guess_strands, learn)


def retrained(
    model: ReadModel, reads: Sequences, sample: Members, guess_strands: GuessStrands,
    learn: Callable[[ReadModel, Sequences, Sequences], ReadModel], settled: float = _SETTLED,
) -> ReadModel:  # fmt: skip
    """Guess the strands and learn from them in turn, while the rates move by more than the share `settled`."""
    places, clusters = sample.places()
    for _ in range(_MAX_ROUNDS if len(places) else 0):
        strands, before = guess_strands(sample, model)[clusters], model.rates
        known = strands.lengths > 0
        model = learn(model, reads[sample.rows[places[known]]], oriented(strands[known], sample.flipped[places[known]]))
        if np.abs(np.subtract(model.rates, before)).sum() < settled * sum(before):
            break
    return model


def oriented(sequences: Sequences, flipped: Array) -> Sequences:
    """With the reverse complement in each row that is `flipped`."""
    if not flipped.any():
        return sequences
    rows = np.arange(len(sequences))
    rows[flipped] = len(sequences) + np.arange(np.count_nonzero(flipped))
    return Sequences.concatenate([sequences, sequences[flipped].reverse_complement()])[rows]


def rates_from_lengths(lengths: Array, length: int, intact: int, model: ReadModel) -> ErrorRates:
    """The rates that show without any strand being known: in the reads' lengths, and in how many are `intact`.

    Per base, the lengths drift by insertions - deletions, and vary by (insertions + deletions) (1 + e) / (1 - e),
    where e is the chance that an indel goes on. A share exp(-length x all errors) of the reads has no error.
    """
    kinds = [DELETION, INSERTION]
    extension = model.transitions[kinds, kinds].sum() / (model.transitions[kinds].sum() + _GUESSED_INDELS)
    drift = (lengths.mean() - length) / length
    indels = max(lengths.var() / length * (1 - extension) / (1 + extension), abs(drift))
    substitution = -np.log((intact + 1) / (len(lengths) + 1)) / length - indels
    if intact < _MIN_INTACT_READS:  # which gives only a lower bound
        substitution = max(
            substitution, indels * FIRST_GUESS.substitution / (sum(FIRST_GUESS) - FIRST_GUESS.substitution)
        )
    return ErrorRates(*np.clip([substitution, (indels - drift) / 2, (indels + drift) / 2], 0, _MAX_RATE).tolist())
