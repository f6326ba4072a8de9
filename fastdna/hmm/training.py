"""Learning a model from clusters whose strands are not known, by taking their best guesses for the truth."""

from collections.abc import Callable
from functools import partial

import numpy as np

from fastdna.hmm.members import Members
from fastdna.hmm.model import ReadModel
from fastdna.hmm.search import MAX_READS
from fastdna.kernels.jit import Array
from fastdna.kernels.sequences import Sequences

_MIN_TRAINING_BASES, _MAX_TRAINING_BASES = 450_000, 2_000_000
_TRAINING_SHARE = 0.15  # of the bases, between those limits: learning from a base costs twice as much as using it
_MAX_ROUNDS = 5  # they usually settle in two or three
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
