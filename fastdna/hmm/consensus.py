"""Several likely strands behind a cluster of reads, by a quick beam search over their prefixes.

Of the error model it uses only the rates at each quality, and so keeps one vector per read where `lattice` keeps four.

A hypothesis is a prefix. For each read it holds the forward weights F[j] of a pair hidden Markov model: the chance that
the prefix gave the first j bases of the read, over the chance 4^-j of those bases at random. Only a band of LANES
places j is kept, as one vector, and each read's band follows the best hypothesis.
"""

import math
from typing import NamedTuple

import numpy as np

from fastdna.hmm.members import Members
from fastdna.hmm.model import ReadModel
from fastdna.hmm.profiles import DELETED, INSERTED, MARGIN, OUTLOOK_REACH, base_at, kernel_reads, level_at
from fastdna.kernels.alphabet import LETTERS, NO_BASE
from fastdna.kernels.floats import LANES, load, moved_down, moved_up, store, sums
from fastdna.kernels.jit import Array, Bytes, frozen, kernel, routine, step
from fastdna.kernels.sequences import Sequences
from fastdna.kernels.vectors import Vector

_CENTRE = LANES // 2
_DELETION, _INSERTION, _ROWS = 4, 5, 6  # the rows of a profile here, after one for each base of the strand
_FLOOR = 3e-4  # added to every weight, so that a read finds its way back after a burst
_UNFINISHED = 3e-3  # the weight of a read that does not end with the strand, so that it has no veto
_SLACK = 3  # candidates may be this far from the length given: synthesis errors are shared by all reads
_MAX_INDEL_CHANCE = 0.5  # so that the few bases of a rare quality cannot make a band run off
_LANE_NUMBERS = frozen(np.arange(LANES), np.float32)


class BeamSettings(NamedTuple):
    """How hard to work on each cluster."""

    width: int
    """Hypotheses kept at each base."""
    margin: float
    """Nats behind the best at which a hypothesis is dropped."""
    reads: int
    """Reads used, at most 48: the product of their scores must not underflow."""
    candidates: int


class _Scratch(NamedTuple):
    rests: Array  # [depth]: the bases that a read is expected to have left
    outlooks: Array  # [depth, OUTLOOK_REACH + the bases by which a read has fewer left]: W
    profiles: Array  # [read, row, MARGIN + j]: the model's row for base j of the read
    lengths: Array  # [read]
    bands: Array  # [read]: the j of lane 0
    forward: Array  # [parity of the depth, hypothesis, read, lane]: F, scaled to a score of 1
    weights: Array  # [hypothesis]: its likelihood over that of the best
    scores: Array  # [read, 4 hypothesis + base]: the factor that this read gives that child
    children: Array  # [4 hypothesis + base]: its weight
    trail: Array  # [depth, hypothesis]: which child of the depth before it is
    endings: Array  # [rank]: width x depth + hypothesis, of the best finished strands
    ending_scores: Array  # [rank]: their log likelihoods


def consensus_candidates(
    reads: Sequences, members: Members, length: int | None, model: ReadModel, beam: BeamSettings
) -> Sequences:
    """`beam.candidates` rows for each cluster, best first, and empty where there are fewer. On the calling thread."""
    members = members.at_most(beam.reads)
    longest_read = members.longest_read(reads)
    longest = longest_read + longest_read // 4 + _SLACK if length is None else length + _SLACK
    scratch = _Scratch(
        *model.outlooks(length),
        np.zeros((beam.reads, _ROWS, longest_read + 2 * MARGIN), np.float32),
        np.empty(beam.reads, np.int64),
        np.empty(beam.reads, np.int64),
        np.empty((2, beam.width, beam.reads, LANES), np.float32),
        np.empty(beam.width),
        np.empty((beam.reads, 4 * beam.width), np.float32),
        np.empty(4 * beam.width),
        np.empty((longest + 1, beam.width), np.int64),
        np.empty(beam.candidates, np.int64),
        np.empty(beam.candidates),
    )
    strands = np.empty((len(members.sizes) * beam.candidates, longest), np.uint8)
    lengths = np.zeros(len(strands), np.int64)
    _call_consensus(
        kernel_reads(reads),
        (frozen(members.rows), frozen(members.flipped), frozen(members.firsts), frozen(members.sizes)),
        event_weights(model),
        (length or 0, np.float32(model.extension), beam.margin),
        scratch,
        strands,
        lengths,
    )
    return Sequences.from_matrix(strands, lengths)


def event_weights(model: ReadModel) -> Array:
    """[level of quality, base read, row]: the chance of each event, over the chance 1/4 of any base that it reads."""
    chances = model.chances_by_quality()
    deletion, insertion = chances[:, DELETED:INSERTED].sum(axis=1), chances[:, INSERTED] * (1 - model.extension)
    table = np.empty((len(chances), NO_BASE + 1, _ROWS))
    table[:, :NO_BASE, :4] = 4 * chances[:, np.arange(4)[:, None] ^ np.arange(4)]
    table[:, NO_BASE, :4] = 1 - deletion[:, None]
    table[:, :, _DELETION:] = np.minimum(np.stack([deletion, insertion], axis=1), _MAX_INDEL_CHANCE)[:, None]
    return frozen(table, np.float32)


@kernel
def _call_consensus(
    reads: tuple, members: tuple, table: Array, settings: tuple, scratch: _Scratch, strands: Bytes, lengths: Array
) -> None:
    rows, flipped, firsts, sizes = members
    width = len(scratch.weights)
    for cluster in range(len(firsts)):
        for read in range(sizes[cluster]):
            place = firsts[cluster] + read
            scratch.lengths[read] = reads[2][rows[place]]
            _write_profile(reads, rows[place], flipped[place], table, scratch.profiles[read])
        for rank in range(_search(scratch, sizes[cluster], settings) if sizes[cluster] else 0):
            row = cluster * len(scratch.endings) + rank
            lengths[row], hypothesis = divmod(scratch.endings[rank], width)
            for depth in range(lengths[row], 0, -1):
                child = scratch.trail[depth, hypothesis]
                strands[row, depth - 1], hypothesis = LETTERS[child & 3], child >> 2


@step
def _write_profile(reads: tuple, row: int, flipped: bool, table: Array, profile: Array) -> None:
    length = reads[2][row]
    for j in range(length):
        base, level = base_at(reads, row, flipped, j), level_at(reads, row, flipped, j)
        for kind in range(_ROWS):
            profile[kind, np.uint64(MARGIN + j)] = table[np.uint64(level), np.uint64(base), kind]
    for kind in range(_ROWS):
        for j in range(MARGIN):
            profile[kind, np.uint64(MARGIN + length + j)] = 0
    if length:  # bases may be lost after the last one read
        profile[_DELETION, MARGIN + length] = profile[_DELETION, MARGIN + length - 1]


@routine
def _search(scratch: _Scratch, reads: int, settings: tuple) -> int:
    """Fill the trail and the endings, and return how many endings there are."""
    length, extension, margin = settings
    _start(scratch, reads, extension)
    alive, endings, best = 1, 0, 0.0  # best: the log likelihood of hypothesis 0
    least, shortest = math.exp(-margin), len(scratch.trail)
    for read in range(reads):  # or reads that disagree would be best explained by a strand of one base
        shortest = min(shortest, 3 * scratch.lengths[read] // 4)
    for depth in range(1, len(scratch.trail)):
        _score_children(scratch, reads, alive, depth)
        alive, gain = _keep_best(scratch, alive, depth, least)
        best += math.log(gain / 4)  # each base of the strand is one of four
        _extend(scratch, reads, alive, depth, extension)
        if depth % 4 == 0:
            _follow(scratch, reads, alive, depth)
        if depth >= (length - _SLACK if length else shortest):
            endings = _finish(scratch, reads, alive, depth, best - (abs(depth - length) if length else 0), endings)
            if length == 0 and endings and best < scratch.ending_scores[0] - margin:
                break
    return endings


@step
def _start(scratch: _Scratch, reads: int, extension: float) -> None:
    scratch.weights[0] = 1
    for read in range(reads):
        scratch.bands[read] = -_CENTRE
        for lane in range(LANES):
            scratch.forward[0, 0, read, lane] = lane == _CENTRE
        weights = _with_insertions(load(scratch.forward, read * LANES), _profile(scratch, read, _INSERTION), extension)
        store(scratch.forward, read * LANES, weights + _FLOOR)


@step
def _profile(scratch: _Scratch, read: int, kind: int, ahead: int = 0) -> Vector:
    """One row of a read's profile, in its band."""
    row = (read * _ROWS + kind) * scratch.profiles.shape[2]
    return load(scratch.profiles, row + MARGIN + scratch.bands[read] + ahead)


@step
def _slot(scratch: _Scratch, depth: int, hypothesis: int, read: int) -> int:
    """Where in `forward` these weights start."""
    _, width, reads, _ = scratch.forward.shape
    return (((depth & 1) * width + hypothesis) * reads + read) * LANES


@step
def _with_insertions(weights: Vector, inserted: Vector, extension: float) -> Vector:
    """F[j] + the weight of reaching j by one to three inserted bases."""
    one = moved_up(weights * inserted)
    two = moved_up(one)
    return (weights + one) + (two * extension + moved_up(two) * (extension * extension))


@step
def _score_children(scratch: _Scratch, reads: int, alive: int, depth: int) -> None:
    """A read's score for base c is the sum over j of F[j] (4 P(read[j] | c) W[j + 1] + P(deletion) W[j])."""
    for child in range(4 * alive):
        scratch.children[child] = scratch.weights[child >> 2]
    row = min(depth, len(scratch.rests) - 1)
    for read in range(reads):
        lacking = scratch.rests[row] - (scratch.lengths[read] - scratch.bands[read])
        at = (2 * row + 1) * OUTLOOK_REACH + max(-OUTLOOK_REACH, min(lacking, OUTLOOK_REACH - LANES - 1))
        ahead = load(scratch.outlooks, at + 1)
        lost = _profile(scratch, read, _DELETION) * load(scratch.outlooks, at)
        a, c = _profile(scratch, read, 0) * ahead + lost, _profile(scratch, read, 1) * ahead + lost
        g, t = _profile(scratch, read, 2) * ahead + lost, _profile(scratch, read, 3) * ahead + lost
        for hypothesis in range(alive):
            weights = load(scratch.forward, _slot(scratch, depth - 1, hypothesis, read))
            scores = sums(weights * a, weights * c, weights * g, weights * t)
            for base in range(4):
                at_child, score = np.uint64(4 * hypothesis + base), scores[base] + np.float32(1e-6)
                scratch.scores[np.uint64(read), at_child] = score
                scratch.children[at_child] *= score


@step
def _keep_best(scratch: _Scratch, parents: int, depth: int, least: float) -> tuple[int, float]:
    """Rank the children into the trail. Return how many live, and the weight of the best."""
    best = 0.0
    for child in range(4 * parents):
        best = max(best, scratch.children[child])
    alive = 0
    for child in range(4 * parents):
        if scratch.children[child] >= best * least:
            alive = _rank(scratch.weights, scratch.trail[depth], alive, scratch.children[child] / best, child)
    return alive, best


@step
def _rank(scores: Array, items: Array, count: int, score: float, item: int) -> int:
    """Put an item in its place among the best `count`, if there is room for it, and return the new count."""
    place = count
    while place > 0 and scores[place - 1] < score:
        if place < len(scores):
            scores[place], items[place] = scores[place - 1], items[place - 1]
        place -= 1
    if place < len(scores):
        scores[place], items[place] = score, item
    return min(count + 1, len(scores))


@step
def _extend(scratch: _Scratch, reads: int, alive: int, depth: int, extension: float) -> None:
    """F'[j + 1] = F[j] 4 P(read[j] | c) + F[j + 1] P(deletion), over the score. Each band moves on by one."""
    for read in range(reads):
        deleted = _profile(scratch, read, _DELETION)
        inserted = _profile(scratch, read, _INSERTION, 1)
        for hypothesis in range(alive):
            child = scratch.trail[depth, np.uint64(hypothesis)]
            before = load(scratch.forward, _slot(scratch, depth - 1, child >> 2, read))
            after = before * _profile(scratch, read, child & 3) + moved_down(before * deleted)
            scale = np.float32(1) / scratch.scores[np.uint64(read), np.uint64(child)]
            after = _with_insertions(after, inserted, extension) * scale + _FLOOR
            store(scratch.forward, _slot(scratch, depth, hypothesis, read), after)
        scratch.bands[read] = min(scratch.bands[read] + 1, scratch.lengths[read])


@routine
def _follow(scratch: _Scratch, reads: int, alive: int, depth: int) -> None:
    """Move each band so that the weights of the best hypothesis stay near its centre."""
    for read in range(reads):
        best = load(scratch.forward, _slot(scratch, depth, 0, read))
        total, moment, _, _ = sums(best, best * load(_LANE_NUMBERS, 0), best, best)
        drift = int(moment / total - (LANES - 1) / 2)
        drift = max(-MARGIN, min(scratch.bands[read] + drift, scratch.lengths[read])) - scratch.bands[read]
        scratch.bands[read] += drift
        for hypothesis in range(alive if drift else 0):
            slot = _slot(scratch, depth, hypothesis, read)
            weights = load(scratch.forward, slot)
            for _ in range(abs(drift)):
                weights = moved_down(weights) if drift > 0 else moved_up(weights)
            store(scratch.forward, slot, weights)


@routine
def _finish(scratch: _Scratch, reads: int, alive: int, depth: int, best: float, endings: int) -> int:
    """Rank each hypothesis as a whole strand, by the weight at the end of each read."""
    for hypothesis in range(alive):
        weight = scratch.weights[hypothesis]
        for read in range(reads):
            lane = scratch.lengths[read] - scratch.bands[read]
            weight *= _UNFINISHED + (scratch.forward[depth & 1, hypothesis, read, lane] if lane < LANES else 0)
        ending = depth * len(scratch.weights) + hypothesis
        endings = _rank(scratch.ending_scores, scratch.endings, endings, best + math.log(weight), ending)
    return endings
