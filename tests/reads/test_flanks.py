import numpy as np
import pytest

from fastdna import Sequences
from fastdna.kernels.sequences import reverse_complement
from fastdna.reads.primers.flanks import SURE_VOTES, read_flanks
from fastdna.simulation.channel import Channel, sequence
from tests.twins.raw_reads import PRIMERS, random_dna

OUTWARD = reverse_complement(PRIMERS[0]), PRIMERS[1]


def flanks_of(inserts, reads, expected=("", "")):
    return read_flanks(Sequences.from_strings(inserts), [Sequences.from_strings(reads)], expected, (20, 20))


@pytest.mark.parametrize("expected", [("", ""), OUTWARD, (OUTWARD[1], OUTWARD[1][:5] + OUTWARD[0][5:])])
@pytest.mark.parametrize("errors", [0, 0.12])
def test_the_flanks_are_read_through_indels_whatever_was_expected(rng, errors, expected):
    inserts, channel = (
        random_dna(rng, 50, 100),
        Channel(sub=errors / 4, deletion=errors / 2, insertion=errors / 4, reverse=0.5),
    )
    oligos = Sequences.from_strings(
        [insert.join(PRIMERS) for insert in inserts] + [insert.join(OUTWARD) for insert in random_dna(rng, 50, 100)]
    )
    flanks = flanks_of(inserts, sequence(oligos, np.arange(4000) % 100, channel, 0).to_strings(), expected)
    assert tuple(flank.bases for flank in flanks) == OUTWARD
    assert min(min(flank.votes) for flank in flanks) >= SURE_VOTES


def test_the_votes_are_the_reads_that_reach_so_far(rng):
    inserts, reaches = random_dna(rng, 30, 60), rng.integers(0, 21, 30)
    left, right = flanks_of(
        inserts, [insert + PRIMERS[1][:reach] for insert, reach in zip(inserts, reaches, strict=True)]
    )
    counts = [count for place in range(20) if (count := np.count_nonzero(reaches > place)) >= 4]
    assert left == ("", [], 30)
    assert right.votes == pytest.approx(counts, abs=1) and right.bases == PRIMERS[1][: len(counts)]


def test_reads_that_stop_at_the_end_of_the_insert_show_one_primer_on_each_strand(rng):
    inserts = random_dna(rng, 200, 60)
    reads = [PRIMERS[0] + insert for insert in inserts] + [
        reverse_complement(insert + PRIMERS[1]) for insert in inserts
    ]
    assert tuple(flank.bases for flank in flanks_of(inserts, reads)) == OUTWARD


def test_a_degenerate_position_is_an_n_and_too_few_reads_overrule_nothing(rng):
    inserts = random_dna(rng, 60, 60)
    reads = [insert + PRIMERS[1][:8] + "ACGT"[row % 4] + PRIMERS[1][9:] for row, insert in enumerate(inserts)]
    assert flanks_of(inserts, reads)[1].bases == PRIMERS[1][:8] + "N" + PRIMERS[1][9:]
    assert flanks_of(inserts, reads[:3], OUTWARD[::-1])[1].bases == OUTWARD[0]


@pytest.mark.parametrize("agreeing", [100, 70, 50, 0])
def test_an_expected_flank_stands_only_if_the_reads_have_it(rng, agreeing):
    inserts, other = random_dna(rng, 100, 60), PRIMERS[1][:8] + "T" + PRIMERS[1][9:]
    assert other != PRIMERS[1]
    reads = [insert + (PRIMERS[1] if 7 * row % 100 < agreeing else other) for row, insert in enumerate(inserts)]
    right = flanks_of(inserts, reads, OUTWARD)[1]
    assert right.bases == (PRIMERS[1] if agreeing else other) and min(right.votes) >= SURE_VOTES
