import pytest

from fastdna.kernels.sequences import Sequences, reverse_complement
from fastdna.reads.pairs import merge_pairs
from fastdna.reads.pairs_by_length import (
    join_where_ends_agree,
    overlaps_by_primers,
)
from fastdna.reads.primers.amplicon import Amplicon
from tests.twins.raw_reads import PRIMERS, random_dna


def mates_of(fragments, cycles=150):
    texts = fragments, map(reverse_complement, fragments)
    return [Sequences.from_strings(text[:cycles] for text in side) for side in texts]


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


@pytest.mark.parametrize("overlaps", [[0], [1], [2], [9], [3, 4, 5, 6, 7]], ids=str)
def test_without_an_amplicon_mates_are_joined_at_the_longest_overlap_that_agrees(rng, overlaps):
    fragments = [text for overlap in overlaps for text in random_dna(rng, 300, 300 - overlap)]
    joined = join_where_ends_agree(*mates_of(fragments)).sequences.to_strings()
    for found, fragment in zip(joined, fragments, strict=True):
        first, second = fragment[:150], fragment[-150:]
        assert found == first + second[max(k for k in range(25) if first.endswith(second[:k])) :]
