import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastdna.kernels.sequences import Sequences, reverse_complement
from fastdna.reads.pairs import MAX_MATE_LENGTH, merge_pairs
from fastdna.simulation.channel import Channel, sequence
from tests.twins import raw_reads as twin
from tests.twins.distances import distance
from tests.twins.raw_reads import PRIMERS, oligos, random_dna


@pytest.mark.parametrize("length", [20, 60, 149, 150, 151, 200, 289])
@pytest.mark.parametrize("graded", [True, False])
def test_fragments_come_out_whole_and_without_adapters(rng, length, graded):
    strands = random_dna(rng, 200, length)
    mates = sequence(Sequences.from_strings(strands), np.arange(200), Channel(adapters=True, paired_length=150))
    result = merge_pairs(*(mate if graded else mate.without_qualities() for mate in mates))
    assert result.merged.all() and result.sequences.to_strings() == strands
    assert (result.sequences.quality_starts is not None) == graded


def test_merging_agrees_with_trying_every_overlap(rng):
    def mate(fragment, size):
        letters = list((fragment + random_dna(rng, 1, size)[0])[:size])
        letters[rng.integers(size)], letters[rng.integers(size)] = "N", rng.choice(list("ACGT"))
        return "".join(letters), "".join(rng.choice(list("#5?I"), size))

    pairs = []
    for length in [*range(45, 100), *range(190, 200)]:
        (fragment,) = random_dna(rng, 1, length)
        pairs.append((*mate(fragment, rng.integers(70, 90)), *mate(reverse_complement(fragment), rng.integers(70, 90))))
    columns = list(zip(*pairs, strict=True))
    result = merge_pairs(Sequences.from_strings(*columns[:2]), Sequences.from_strings(*columns[2:]))
    expected = [twin.merge(*pair) for pair in pairs]
    assert result.merged.tolist() == [text is not None for text in expected] == [True] * 55 + [False] * 10
    assert result.sequences.to_strings() == [text or pair[0] for text, pair in zip(expected, pairs, strict=True)]


def test_qualities_of_the_overlap_say_how_far_the_mates_agree(rng):
    (fragment,) = random_dna(rng, 1, 38)
    first = Sequences.from_strings(["AN" + fragment], ["?" * 40])
    second = Sequences.from_strings([reverse_complement("CG" + fragment)], ["5" * 40])
    result = merge_pairs(first, second).sequences
    assert (result.to_strings(), twin.qualities(result)) == (["AG" + fragment], ["+5" + "?" * 38])


@pytest.mark.parametrize("length", [100, 200])
@pytest.mark.parametrize("damaged", [0, 1])
def test_an_indel_in_one_mate_costs_at_most_that_edit(rng, length, damaged):
    (fragment,) = random_dna(rng, 1, length)
    ends = [fragment, reverse_complement(fragment)]
    end = ends[damaged]
    edited = [end[:i] + extra + end[i + (not extra) :] for i in range(1, min(length, 150) - 1) for extra in ("", "G")]
    mates = [[ends[0]] * len(edited), [ends[1]] * len(edited)]
    mates[damaged] = edited
    result = merge_pairs(*(Sequences.from_strings((text + "A" * 60)[:150] for text in mate) for mate in mates))
    assert result.merged.all()
    distances = [distance(text, fragment) for text in result.sequences.to_strings()]
    assert np.mean(np.array(distances) <= 1) >= 0.97 and max(distances) <= 3


def test_noisy_mates_merge_and_strangers_do_not(rng):
    strands = oligos(random_dna(rng, 1000, 160), PRIMERS)
    first, second = sequence(strands, np.arange(1000), Channel(sub=0.04, paired_length=150))
    result = merge_pairs(first, second)
    assert (result.merged & (result.sequences.lengths == 200)).mean() > 0.99
    assert not merge_pairs(first[1:], second[:-1]).merged.any()


@given(st.lists(st.tuples(*[st.text("AT", max_size=80) | st.text("ACGTN", max_size=80) | st.binary(max_size=40)] * 2)))
def test_any_mates_give_a_row_each(pairs):
    first, second = (Sequences.from_strings(pair[i] for pair in pairs) for i in range(2))
    result = merge_pairs(first, second)
    result.sequences.check()
    assert (result.sequences.lengths <= first.lengths + second.lengths).all()
    assert (result.sequences.lengths == first.lengths)[~result.merged].all()


def test_long_reads_are_left_alone_and_unequal_files_refused(rng):
    reads = Sequences.from_strings([random_dna(rng, 1, MAX_MATE_LENGTH + extra)[0] for extra in (0, 1)])
    result = merge_pairs(reads, reads.reverse_complement())
    assert result.merged.tolist() == [True, False] and result.sequences.to_strings() == reads.to_strings()
    with pytest.raises(ValueError, match="not 2 and 1"):
        merge_pairs(reads, reads[:1])
