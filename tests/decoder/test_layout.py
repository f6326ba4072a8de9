"""How the layout of reads is judged from a sample, without decoding them."""

import numpy as np
import pytest

from fastdna.decoder.inputs.layout import SINGLE_READS, Pairing
from fastdna.decoder.inputs.pairing import layout_of_file
from fastdna.decoder.inputs.sample import FileSample
from fastdna.io.text.names import NamedReads
from fastdna.kernels.jit import frozen
from fastdna.kernels.sequences import Sequences, reverse_complement
from fastdna.pool.layout import POOL_CODES
from fastdna.reads.cycles import Cycles, _count_agreeing, find_repeat
from fastdna.reads.doubtful_bases import erase_cycles, erase_low_qualities, find_failed_cycles
from fastdna.reads.folds import are_folded, fold_places
from fastdna.reads.joined_mates import Split
from fastdna.reads.mate_fit import MateShape, fit_mates
from fastdna.reads.pairs import merge_pairs
from fastdna.simulation.channel import Channel, sequence
from tests.decoder.reads import KnownPool
from tests.twins import layout as twin
from tests.twins.assembly import shred
from tests.twins.raw_reads import PRIMERS, oligos, random_dna

strings = Sequences.from_strings


def layout_of(reads):
    return layout_of_file(FileSample.of([NamedReads(reads)]))


def looks_interleaved(reads):
    return layout_of(reads).pairing is Pairing.ORDER


@pytest.mark.parametrize("order", [np.sort, np.array])
@pytest.mark.parametrize("insert", [20, 160])
def test_interleaving_is_told_by_overlap(rng, order, insert):
    strands, picks = oligos(random_dna(rng, 50, insert), PRIMERS), order(rng.integers(0, 50, 400))
    mates = sequence(strands, picks, Channel(0.01, reverse=0.5, adapters=True, paired_length=150))
    assert looks_interleaved(Sequences.concatenate(mates)[np.arange(800).reshape(2, -1).T.ravel()])
    for single in (mates[0], strands, strands[:1], sequence(strands, picks, Channel(0.01, reverse=0.5))):
        assert not looks_interleaved(single)


def test_fragments_sorted_by_strand_are_not_taken_for_mates(rng):
    reads = [read for strand in random_dna(rng, 60, 300) for read in shred(rng, [strand], 30)]
    assert 0.1 < merge_pairs(Sequences.from_strings(reads[:-1]), Sequences.from_strings(reads[1:])).merged.mean() < 0.25
    assert not looks_interleaved(Sequences.from_strings(reads))


@pytest.mark.parametrize("code", POOL_CODES)
@pytest.mark.parametrize("settings", [{"length": 150}, {"length": 210, "primers": PRIMERS}], ids=["bare", "primers"])
def test_the_oligos_of_a_pool_are_single_reads_as_they_stand(here, code, settings):
    strands = KnownPool(3000, code=code, **settings).strands
    for order in (strands, sorted(strands), sorted(strands * 8), [text for text in strands for _ in range(2)]):
        assert layout_of(strings(order)) == SINGLE_READS


@pytest.mark.parametrize("overlap", [1, 2, 6, 11, 30, 100])
@pytest.mark.parametrize(
    "shape", [MateShape(), MateShape(1), MateShape(None, (0, 10)), MateShape(1, (3, 8)), MateShape(0)], ids=str
)
def test_the_shape_of_mates_shows_at_any_overlap(rng, overlap, shape):
    molecules = oligos(random_dna(rng, 64, 260 - overlap), PRIMERS).to_strings()
    molecules[::2] = map(reverse_complement, molecules[::2])
    tidy = [text[:150] for text in molecules], [reverse_complement(text)[:150] for text in molecules]
    first, second = (
        strings(map(str.__add__, side, random_dna(rng, 64, tail) if tail else [""] * 64))
        for side, tail in zip(tidy, shape.tails, strict=True)
    )
    first, second = (
        one.reverse_complement() if side == shape.turned else one for side, one in enumerate([first, second])
    )
    fit = fit_mates(first, second)
    assert (fit.shape, fit.share) == (shape, pytest.approx(1, abs=0.05))
    assert [mates.to_strings() for mates in shape.as_sequenced(first, second)] == list(tidy)
    assert fit_mates(first, second[::-1]).share < 0.1


def test_a_repeat_inside_records_names_its_cycles(rng):
    records = Cycles(strings(text[:70] + "NNN" + text[66:] for text in random_dna(rng, 40, 130)))
    assert find_repeat(records, records, is_reversed=False) == (range(66, 70), range(73, 77), 1)
    assert find_repeat(records, records, is_reversed=True) is None


def test_cycles_are_those_of_the_letters(rng):
    texts = ["".join(rng.choice(list("ACGTNa"), size)) for size in rng.integers(0, 50, 70)]
    cycles, agreeing = Cycles(strings(texts)), np.empty((49, 49), np.uint8)
    bases = [text.upper().ljust(49, "N") for text in texts[:64]]
    marks = [[sum(1 << row for row, text in enumerate(bases) if text[i] == base) for i in range(49)] for base in "ACGT"]
    assert cycles.by_base.tolist() == [row[: cycles.by_base.shape[1]] for row in marks]
    _count_agreeing(*[frozen(np.array(marks, np.uint64))] * 2, agreeing)
    assert agreeing.tolist() == [
        [sum(text[i] == text[j] != "N" for text in bases) for j in range(49)] for i in range(49)
    ]


def test_turning_mates_keeps_their_qualities(rng):
    texts = [random_dna(rng, 1, size)[0] for size in (0, 1, 31, 32, 33, 150)]
    reads = strings(texts, ["".join(rng.choice(list("#5I"), len(text))) for text in texts])
    assert np.array_equal(MateShape(1).as_sequenced(reads, reads)[1].data, reads.reverse_complement().data)


@pytest.mark.parametrize("spacer", [2, 10, 40])
def test_spacers_are_those_of_the_twin(rng, spacer):
    texts = ["".join(rng.choice(["A", "CG", "N", "n" * spacer, "T" * 30], rng.integers(12))) for _ in range(300)]
    found = [part.to_strings() for part in Split(spacer=spacer).mates(strings(texts))]
    assert found == twin.split_at_spacers(texts, spacer) and min(map(len, found)) > 30


def test_folds_are_those_of_the_twin(rng):
    arms = random_dna(rng, 60, 150)
    back = sequence(strings(arms).reverse_complement(), np.arange(60), Channel(0.03, 0.03, 0.02)).to_strings()
    folded = [
        out + "ACGTTT"[: row % 7] + text[: 150 - row] for row, (out, text) in enumerate(zip(arms, back, strict=True))
    ]
    texts = [*folded, *arms, "", "ACGT", "AT" * 80]
    assert fold_places(strings(texts)).tolist() == list(map(twin.fold_place, texts))
    assert np.mean(abs(fold_places(strings(folded)) - 151) <= 4) > 0.9 and not fold_places(strings(arms)).any()
    [arm] = random_dna(rng, 1, 140)
    assert are_folded(strings(folded)) and not are_folded(
        strings(arm + text + reverse_complement(arm) for text in arms)
    )


def test_low_qualities_are_erased_as_by_the_twin(rng):
    texts = [random_dna(rng, 1, size)[0] for size in rng.integers(0, 100, 400)]
    scores = ["".join(rng.choice(list("!&'+,I"), len(text), p=[0.02] * 5 + [0.9])) for text in texts]
    erased, rows = erase_low_qualities(strings(texts, scores))
    expected = {row: text for row, text in enumerate(map(twin.erase_low_qualities, texts, scores)) if text}
    assert dict(zip(rows.tolist(), erased.to_strings(), strict=True)) == expected and 50 < len(expected) < 350


def test_only_cycles_inside_the_insert_can_have_failed(rng):
    texts = [
        umi + PRIMERS[0] + text for umi, text in zip(random_dna(rng, 64, 12), random_dna(rng, 64, 100), strict=True)
    ]
    assert find_failed_cycles(strings(texts)) == ()
    dark = [text[:60] + "GG" + text[62:65] + "T" + text[66:] for text in texts]
    failed = find_failed_cycles(strings(dark))
    assert failed == ((60, b"GG"), (65, b"T"))
    erased = erase_cycles(strings([dark[0], "A" * 70, "G" * 61]), failed).to_strings()
    assert erased == [dark[0][:60] + "NN" + dark[0][62:65] + "N" + dark[0][66:], "A" * 70, "G" * 61]


@pytest.mark.parametrize("order", [np.sort, np.array])
@pytest.mark.parametrize("count", [3, 5, 8, 12, 20, 30, 50])
def test_many_reads_of_few_strands_show_no_layout_by_chance(rng, order, count):
    for _ in range(15):
        strands, shares = oligos(random_dna(rng, count, 160), PRIMERS), rng.lognormal(0, 0.6, count)
        picks = order(rng.choice(count, 300, p=shares / shares.sum()))
        assert layout_of(sequence(strands, picks, Channel(0.004))) == SINGLE_READS


@pytest.mark.parametrize("reverse", [0, 0.5])
@pytest.mark.parametrize("pools", [2, 3, 4, 6, 10, 20, 50])
def test_reads_of_several_pools_show_no_layout_by_chance(rng, pools, reverse):
    for _ in range(15):
        pairs = [random_dna(rng, 2, 20) for _ in range(pools)]
        strands = Sequences.concatenate([oligos(random_dna(rng, 60, 110), pair) for pair in pairs])
        channel = Channel(0.002, reverse=reverse, adapters=bool(rng.integers(2)))
        assert layout_of(sequence(strands, rng.integers(0, len(strands), 300), channel)) == SINGLE_READS
        in_turn = np.arange(len(strands)).reshape(pools, -1).T.ravel()
        assert layout_of(sequence(strands, in_turn, channel)) == SINGLE_READS
