import numpy as np
import pytest

from fastdna.kernels.sequences import Sequences, reverse_complement
from fastdna.reads.pairs import merge_pairs
from fastdna.reads.pairs_by_length import (
    join_at_likeliest_overlap,
    merge_at_length,
    overlaps_by_primers,
)
from fastdna.reads.primers.amplicon import Amplicon
from fastdna.simulation.channel import Channel, sequence
from tests.twins.raw_reads import PRIMERS, random_dna


def mates_of(fragments, cycles=150):
    texts = fragments, map(reverse_complement, fragments)
    return [Sequences.from_strings(text[:cycles] for text in side) for side in texts]


@pytest.mark.parametrize("length", [60, 149, 150, 200, 231, 289])
@pytest.mark.parametrize("graded", [True, False])
def test_merging_at_a_length_gives_what_a_search_gives(rng, length, graded):
    channel = Channel(sub=0.006, deletion=0.0005, adapters=True, paired_length=150)
    mates = sequence(Sequences.from_strings(random_dna(rng, 400, length)), np.arange(400), channel)
    for index, mate in enumerate(mates):
        data = np.where(rng.random(len(mate.data)) < 0.001, np.uint8(ord("N")), mate.data)
        mates = [*mates[:index], Sequences(data, mate.starts, mate.lengths, mate.quality_starts), *mates[index + 1 :]]
    mates = [mate if graded else mate.without_qualities() for mate in mates]
    quick, rows = merge_at_length(*mates, length)
    assert len(rows) > 200
    assert quick.to_strings() == merge_pairs(*mates).sequences[rows].to_strings()
    assert not len(merge_at_length(mates[0][1:], mates[1][:-1], length).read)


@pytest.mark.parametrize("overlap", [-8, -1, 0, 1, 2, 10])
@pytest.mark.parametrize("primers", [PRIMERS, ("", "")], ids=["primers", "bare"])
def test_primers_tell_a_short_overlap_or_a_gap(rng, overlap, primers):
    amplicon = Amplicon(*primers, 300 - overlap - len("".join(primers)))
    fragments = [primers[0] + insert + primers[1] for insert in random_dna(rng, 50, amplicon.length)]
    fragments[::2] = map(reverse_complement, fragments[::2])
    mates = mates_of(fragments)
    rows, overlaps = overlaps_by_primers(*mates, amplicon)
    assert (rows.tolist(), overlaps.tolist()) == (list(range(50)), [overlap] * 50)
    gap = max(-overlap, 0)
    expected = [text[:150] + "N" * gap + text[150 + gap :] for text in fragments]
    assert merge_pairs(*mates, overlaps).sequences.to_strings() == expected
    assert merge_at_length(*mates, 300 - overlap).sequences.to_strings() == ([] if gap else fragments)


@pytest.mark.parametrize("overlaps", [[0], [1], [2], [9], [3, 4, 5, 6, 7]], ids=str)
def test_many_pairs_tell_their_overlap_without_an_amplicon(rng, overlaps):
    fragments = [text for overlap in overlaps for text in random_dna(rng, 300, 300 - overlap)]
    joined = join_at_likeliest_overlap(*mates_of(fragments)).sequences.to_strings()
    assert np.mean([one == two for one, two in zip(joined, fragments, strict=True)]) > 0.97
