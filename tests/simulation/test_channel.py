from collections import Counter

import numpy as np
import pytest

from fastdna.errors import UsageError
from fastdna.kernels.sequences import Sequences, reverse_complement
from fastdna.simulation.channel import OVERRUN, PROFILES, Channel, sequence
from fastdna.simulation.coverage import Sampling
from tests.twins.distances import distance
from tests.twins.raw_reads import qualities, random_dna

ADAPTERS = "AGATCGGAAGAGCACACGTCTGAACTCCAGTCAC", "AGATCGGAAGAGCGTCGTGTAGGGAAAGAGTGT"


def within_chance(count, trials, rate):
    return abs(count - trials * rate) <= 4.5 * (trials * rate * (1 - rate)) ** 0.5


def test_the_default_channel_copies_strands_of_any_length(rng):
    strands = [random_dna(rng, 1, length)[0] for length in (0, 1, 31, 32, 33, 150, 1000)]
    picks = rng.integers(0, len(strands), 50)
    assert sequence(Sequences.from_strings(strands), picks, Channel()).to_strings() == [strands[i] for i in picks]
    assert len(sequence(Sequences.from_strings(strands), picks[:0], PROFILES["nanopore"])) == 0


@pytest.mark.parametrize("sub, deletion, insertion", [(0.002, 0, 0), (0, 0.03, 0), (0, 0, 0.2), (0.14, 0.12, 0.05)])
def test_errors_come_at_the_stated_rates(sub, deletion, insertion):
    channel, bases = Channel(sub, deletion, insertion), 4000 * 100
    reads = sequence(Sequences.from_strings(["A" * 100]), np.zeros(4000, int), channel).to_strings()
    letters = Counter("".join(reads))
    expected = dict.fromkeys("CGT", sub / 3 + insertion / 4) | {"A": 1 - sub - deletion + insertion / 4}
    for letter, rate in expected.items():
        variance = min(rate, sub + deletion + insertion)
        assert abs(letters[letter] - bases * rate) <= 4.5 * (bases * variance) ** 0.5
    variance = 100 * (deletion * (1 - deletion) + insertion * (1 - insertion))  # of independent errors
    assert np.var([len(read) for read in reads]) == pytest.approx(variance, rel=0.1)


def test_every_place_is_as_likely_to_be_wrong(rng):
    strand = Sequences.from_strings(random_dna(rng, 1, 70))
    wrong = sequence(strand, np.zeros(20_000, int), Channel(sub=0.05)).to_matrix() != strand.to_matrix()
    assert all(within_chance(count, 20_000, 0.05) for count in wrong.sum(axis=0))


def test_certain_errors():
    strand, picks = Sequences.from_strings(["ACGT" * 20]), np.zeros(20, int)
    assert not sequence(strand, picks, Channel(deletion=1)).lengths.any()
    assert (sequence(strand, picks, Channel(insertion=1)).lengths == 160).all()
    assert (sequence(strand, picks, Channel(sub=1)).to_matrix() != strand.to_matrix()).all()


@pytest.mark.parametrize("channel", [*PROFILES.values(), Channel(0.02, 0.02, 0.02, adapters=True, paired_length=90)])
def test_a_read_depends_only_on_the_seed_and_its_number(rng, channel):
    strands, picks = Sequences.from_strings(random_dna(rng, 9, 120)), rng.integers(0, 9, 300)

    def reads(seed, first, stop):
        result = sequence(strands, picks[first:stop], channel, seed, first)
        last = result[-1] if channel.paired_length else result
        return list(zip(last.to_strings(), qualities(last), strict=True))

    assert reads(5, 0, 300) == reads(5, 0, 77) + reads(5, 77, 300)
    assert reads(5, 0, 300) != reads(6, 0, 300)


def test_profiles_give_their_edit_distance(rng):
    strands = random_dna(rng, 200, 110)
    reads = sequence(Sequences.from_strings(strands), np.arange(200), PROFILES["nanopore"]).to_strings()
    assert sum(map(distance, reads, strands)) / 22_000 == pytest.approx(0.058, rel=0.12)


def test_orientation_and_junk(rng):
    (strand,) = random_dna(rng, 1, 60)
    reads = sequence(Sequences.from_strings([strand]), np.zeros(3000, int), Channel(reverse=0.3, junk=5)).to_strings()
    forward = [read for read in reads if strand in read]
    assert within_chance(len(forward), 3000, 0.7)
    assert sum(reverse_complement(strand) in read for read in reads) == 3000 - len(forward)
    assert {read.index(strand) for read in forward} == set(range(6))
    assert {len(read) for read in reads} == set(range(60, 71))


def test_reads_run_into_adapters_and_poly_g(rng):
    (strand,) = random_dna(rng, 1, 50)
    strands, picks = Sequences.from_strings([strand]), np.zeros(1, int)
    (single,) = sequence(strands, picks, Channel(adapters=True)).to_strings()
    assert len(single) == 50 + OVERRUN and single.startswith(strand + ADAPTERS[0]) and single.endswith("G" * 20)
    mates = sequence(strands, picks, Channel(adapters=True, paired_length=150))
    for mate, start, adapter in zip(mates, (strand, reverse_complement(strand)), ADAPTERS, strict=True):
        (read,) = mate.to_strings()
        assert len(read) == 150 and read.startswith(start + adapter) and read.endswith("G" * 15)
    assert [mate.lengths[0] for mate in sequence(strands, picks, Channel(paired_length=150))] == [50, 50]


def test_mates_share_indels_but_not_substitutions(rng):
    strands, picks = Sequences.from_strings(random_dna(rng, 1, 100)), np.zeros(2000, int)
    first, second = sequence(strands, picks, Channel(0, 0.05, 0.05, paired_length=150))
    assert first.to_strings() == second.reverse_complement().to_strings()
    first, second = sequence(strands, picks, Channel(0.05, paired_length=150))
    wrong = [mate.to_matrix() != strands.to_matrix() for mate in (first, second.reverse_complement())]
    assert all(within_chance(mate.sum(), 200_000, 0.05) for mate in wrong)
    assert within_chance((wrong[0] & wrong[1]).sum(), 200_000, 0.05**2)


@pytest.mark.parametrize(
    "settings", [{"sub": -0.1}, {"dropout": 2}, {"sub": np.nan}, {"sub": 0.6, "deletion": 0.6}, {"paired_length": 0}]
)
def test_impossible_channels_are_refused(settings):
    with pytest.raises(UsageError, match="must"):
        Channel(**settings)


@pytest.mark.parametrize("strands", [0, 1, 2, 7, 1000])
def test_even_sampling_gives_each_strand_exactly_its_reads(strands):
    picks = Sampling(strands, 3, Channel(), even=True).picks()
    assert sorted(picks.tolist()) == sorted([*range(strands)] * 3)


def test_sampling_is_shuffled_and_can_be_taken_in_pieces():
    sampling = Sampling(5000, 4, Channel(), seed=1)
    picks = sampling.picks()
    assert len(picks) == sampling.reads == 20_000
    assert picks.tolist() == [*sampling.picks(0, 123), *sampling.picks(123, 10**9)]
    assert abs(np.corrcoef(picks, np.arange(20_000))[0, 1]) < 0.03
    assert abs(np.corrcoef(picks[1:], picks[:-1])[0, 1]) < 0.03
    assert not np.array_equal(picks, Sampling(5000, 4, Channel(), seed=2).picks())


@pytest.mark.parametrize(
    "channel, unread",
    [(Channel(), np.exp(-4)), (Channel(dropout=0.2), 0.2 + 0.8 * np.exp(-4)), (PROFILES["illumina"], 0.062)],
)
def test_unread_strands_are_as_many_as_expected_and_spread_evenly(channel, unread):
    sampling = Sampling(40_000, 4, channel)
    missing = np.bincount(sampling.picks(), minlength=40_000) == 0
    assert missing.sum() == 40_000 - sampling.strands_read
    assert all(within_chance(quarter.sum(), 10_000, unread) for quarter in missing.reshape(4, -1))
