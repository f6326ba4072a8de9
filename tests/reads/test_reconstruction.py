import numpy as np
import pytest

from fastdna import Sequences
from fastdna.hmm.consensus import consensus_candidates, event_weights
from fastdna.hmm.members import Members
from fastdna.hmm.model import ReadModel
from fastdna.reads.clustering.cluster import BEAM_4, BEAM_32
from fastdna.simulation.channel import Channel, sequence
from tests.reads.strands import edited, random_text
from tests.twins import noisy as twin

GUESS = ReadModel.independent()


def candidates_for(reads, length, effort=BEAM_32, flipped=None, model=GUESS):
    flipped = np.zeros(len(reads), bool) if flipped is None else flipped
    members = Members.from_labels(np.zeros(len(reads), np.int64), flipped, 1)
    return consensus_candidates(reads, members, length, model, effort).to_strings()


def score(reads, strand, length):
    return twin.strand_score(reads, strand, length, event_weights(GUESS)[-1].tolist(), GUESS.extension)


def test_the_beam_finds_the_likeliest_of_all_short_strands(rng):
    for _ in range(6):
        strand = random_text(rng, 4)
        reads = [edited(rng, strand, edits) for edits in (0, 0, 1, 1, 1)]
        best = max(score(reads, other, 4) for other in twin.every_strand([3, 4, 5]))
        assert score(reads, candidates_for(Sequences.from_strings(reads), 4)[0], 4) == pytest.approx(best, abs=0.3)


def test_no_neighbour_of_a_consensus_is_much_likelier(rng):
    """The kernel's floor and band bend the likelihood a little, so near ties may fall either way."""
    for _ in range(3):
        strand = random_text(rng, 24)
        reads = [edited(rng, strand, 3) for _ in range(4)]
        found = candidates_for(Sequences.from_strings(reads), 24)
        rivals = {strand, *found[1:]}.union(*(twin.neighbours(found[0], change) for change in (-1, 0, 1)))
        assert len(set(found)) == len(found)
        assert score(reads, found[0], 24) > max(score(reads, rival, 24) for rival in rivals) - 1


@pytest.mark.parametrize("length", [200, None])
def test_flipped_reads_a_burst_and_a_stranger_do_not_spoil_a_consensus(rng, length):
    strand = random_text(rng, 200)
    reads = [edited(rng, strand, 8) for _ in range(7)] + [strand[:80] + strand[92:], random_text(rng, 200)]
    flipped = np.arange(len(reads)) % 2 == 1
    reads = [twin.side_of([read], side) for read, side in zip(reads, flipped, strict=True)]
    assert candidates_for(Sequences.from_strings(reads), length, BEAM_4, flipped)[0] == strand


def test_an_error_shared_by_all_reads_is_kept(rng):
    shortened = random_text(rng, 98)
    assert candidates_for(Sequences.from_strings([edited(rng, shortened, 2) for _ in range(9)]), 100)[0] == shortened


def test_unknown_letters_have_no_vote(rng):
    strand = random_text(rng, 60)
    reads = [strand[:30] + "N" + strand[31:]] * 4 + [strand.lower()]
    assert candidates_for(Sequences.from_strings(reads), 60)[0] == strand


def test_rates_are_learnt(rng):
    strands = Sequences.from_strings([random_text(rng, 120) for _ in range(500)])
    reads = sequence(strands, np.arange(500), Channel(sub=0.05, deletion=0.01, insertion=0.03))
    weights = event_weights(model := GUESS.learnt(reads, strands, both_ways=False))[:, 0]
    seen = weights[model.by_quality.sum(axis=1).argmax()]
    rates = seen[1:4].sum() / 4, seen[twin.DELETED], seen[twin.INSERTED] / (1 - model.extension)
    assert rates == pytest.approx((0.05, 0.01, 0.03), rel=0.2)


def test_qualities_count_only_as_far_as_they_proved_true(rng):
    """Two doubtful bases against one sure base, under a model that saw doubtful bases fail, and one that did not."""
    strands = [random_text(rng, 50) for _ in range(200)]
    wrong = [strand[:25] + twin.opposite(strand[25]) + strand[26:] for strand in strands]
    sure, doubtful = "I" * 50, "I" * 25 + "#" + "I" * 24
    cluster = Sequences.from_strings([wrong[0], wrong[0], strands[0]], [doubtful, doubtful, sure])
    for mistaken, expected in ((wrong[:100] + strands[100:], strands[0]), (strands, wrong[0])):
        reads = Sequences.from_strings(mistaken, [doubtful] * 200)
        model = GUESS.learnt(reads, Sequences.from_strings(strands), both_ways=False)
        assert candidates_for(cluster, 50, model=model)[0] == expected
