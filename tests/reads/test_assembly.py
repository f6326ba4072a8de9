"""The assembly kernels, with a set of known strands in place of the seal."""

import numpy as np
import pytest

import fastdna
from fastdna.decoder.report.breakage import estimate_breakage
from fastdna.kernels.sequences import Sequences, reverse_complement
from fastdna.reads.assembly import assemble as methods
from fastdna.reads.assembly.assemble import Target, assemble
from fastdna.reads.assembly.ends import fill_ends
from fastdna.reads.assembly.explained import explain
from fastdna.reads.assembly.insert_length import likely_lengths, sample_contigs
from fastdna.reads.assembly.linking import Groups, Linking, group_in_memory, link_keys, shared_keys
from fastdna.reads.assembly.paths import Paths, Search, find_paths
from fastdna.reads.assembly.pieces import lengths_of, tags_of
from fastdna.reads.assembly.staggered import are_staggered
from fastdna.reads.assembly.trimming import common_kmers, split_into_pieces
from fastdna.reads.primers.flanks import read_flanks
from fastdna.reads.verifier import Verified
from fastdna.simulation.breakage import draw_fragments
from fastdna.simulation.channel import PROFILES, sequence
from tests.twins import assembly as twin
from tests.twins.raw_reads import PRIMERS, random_dna

NOTHING_COMMON = np.empty(0, np.int32)
CODE = fastdna.get_code("edit", 120)


def pieces_of(reads, common=NOTHING_COMMON, tags=None):
    return split_into_pieces(Sequences.from_strings(reads), common, tags).pieces


def codewords(rng, count):
    messages = rng.integers(0, 256, (count, CODE.message_bytes), np.uint8)
    assert CODE.message_bits % 8 == 0
    return Sequences.from_matrix(CODE.encode(messages)).to_strings()


def recovered(reads, strands, searches):
    genuine = {bytes(message) for message in CODE.decode(Sequences.from_strings(strands)).messages}

    def verify(candidates):
        decoded = CODE.decode(candidates, threads=1)
        rows = np.array([row for row in np.flatnonzero(decoded.ok) if bytes(decoded.messages[row]) in genuine], int)
        return Verified(rows, decoded.messages[rows])

    found = assemble(group_in_memory(pieces_of(reads), 2048, 1), Target(CODE.n, verify, 20, (240, 240)), searches)
    return len({bytes(message) for one in found for message in one.messages})


def test_reads_are_cut_at_adapters_and_other_letters(rng):
    one, two, junk = random_dna(rng, 3, 50)
    reads = [
        one + "AGATCGGAAGAGC" + junk, one.lower() + "CTGTCTGTTATACACATCT" + junk, f"{one}N{two}", "", "ACGT", "N" * 90,
    ]  # fmt: skip
    pieces, lengths = split_into_pieces(Sequences.from_strings(reads), NOTHING_COMMON, np.arange(1, 7))
    assert twin.texts(pieces) == [one, one, one, two]
    assert tags_of(pieces).tolist() == [1, 2, 3, 0]
    assert lengths.tolist() == [50, 50, 101, 0, 4, 90]


@pytest.mark.parametrize("length", [19, 20, 159, 160, 161, 280, 281, 2000])
def test_the_pieces_of_a_read_hold_all_its_kmers(rng, length):
    (read,) = random_dna(rng, 1, length)
    held = {kmer for text in twin.texts(pieces_of([read])) for kmer in twin.kmers(text, 20)}
    assert held == set(twin.kmers(read, 20))


def test_primers_are_cut_away_but_no_base_of_an_insert(rng):
    inserts = random_dna(rng, 3000, 60)
    reads = [PRIMERS[0] + insert + PRIMERS[1] for insert in inserts]
    pieces = twin.texts(pieces_of(reads[:300], common_kmers(Sequences.from_strings(reads))))
    assert len(pieces) == 300
    assert all(insert in piece and len(piece) <= 72 for insert, piece in zip(inserts, pieces, strict=False))
    assert not len(common_kmers(Sequences.from_strings(twin.shred(rng, inserts[:60], 100))))


@pytest.mark.parametrize("partitions", [1, 5])
def test_groups_are_the_reads_that_share_kmers(rng, partitions):
    reads = twin.shred(rng, random_dna(rng, 20, 200), 6)
    linking, groups = Linking(15, 1, len(reads).bit_length()), Groups(np.empty(len(reads), np.int64), len(reads))
    keys, owners = link_keys(pieces_of(reads), 0, linking, partitions)
    for partition in range(partitions):
        groups.link(shared_keys(keys[owners == partition], linking), linking)
    labels = groups.labels()
    assert {frozenset(np.flatnonzero(labels == label).tolist()) for label in labels} == twin.linked_groups(reads, 15)
    assert all(label == np.count_nonzero(labels < label) for label in labels)


def test_no_group_passes_its_limit(rng):
    linking, groups = Linking(15, 1, 7), Groups(np.empty(100, np.int64), 8)
    groups.link(shared_keys(link_keys(pieces_of(random_dna(rng, 1, 60) * 100), 0, linking, 1)[0], linking), linking)
    assert np.bincount(groups.labels()).max() == 8


def test_a_wide_search_gives_every_walk_of_the_right_length(rng):
    (strand,) = random_dna(rng, 1, 84)
    reads = [strand[:70], reverse_complement(strand[10:]), twin.substituted(strand, 20), twin.substituted(strand, 62)]
    search = Search(margin=4**11 // 400, beam=32, candidates=512)
    found = [text for paths in find_paths(pieces_of(reads), search, 79, 80) for text in paths.sequences.to_strings()]
    assert found[0] in strand or found[0] in reverse_complement(strand)
    expected = set().union(*(twin.walks(reads, 11, length) for length in (79, 80, 81)))
    assert {*found, *map(reverse_complement, found)} == expected


def test_a_contig_does_not_take_on_the_errors_of_its_outermost_read(rng):
    (strand,) = random_dna(rng, 1, 120)
    reads = [twin.substituted(strand[:60], 9), twin.substituted(strand[60:], 50), *[strand[4:116]] * 3]
    paths = next(find_paths(pieces_of(reads), Search(1 << 16, 8, 0), 50, 200))
    assert paths.sequences.to_strings()[0] in (strand, reverse_complement(strand))


def test_fillings_are_all_those_that_meet_the_syndromes(rng):
    strand = next(one for one in codewords(rng, 50) if {one[2], one[3]} - {*"AG"} and {one[-4], one[-5]} - {*"CT"})
    core = strand[2:-3]
    contigs = Paths(Sequences.from_strings([core]), np.zeros(1, int), 1)
    found = {
        text for paths in fill_ends(contigs, 120, (240, 240), 9999, False) for text in paths.sequences.to_strings()
    }
    assert all(twin.syndrome(text, "CG") % 240 == twin.syndrome(text, "TG") % 240 == 0 for text in found)
    for oriented in (core, reverse_complement(core)):
        assert {text for text in found if oriented in text} == twin.fillings(oriented, 120)
    assert strand in found


def test_the_verifier_overrules_a_majority_of_duplicates(rng):
    (strand,) = codewords(rng, 1)
    reads = [twin.substituted(strand[:90], 20, 45, 70)] * 6 + [strand[:80], strand[50:]]
    assert recovered(reads, [strand], [methods.NARROW._replace(beam=1)]) == 0
    assert recovered(reads, [strand], [methods.WIDE]) == 1


@pytest.mark.parametrize(
    ("damage", "method"),
    [
        (lambda strand: strand[1:-2], methods.SHORT_GAPS),
        (lambda strand: strand[4:-5], methods.LONG_GAPS),
        (lambda strand: "G" + strand[:-6] + "CTTCCTCT", methods.LONG_GAPS),
        (lambda strand: twin.substituted(strand, 3)[2:-1], methods.WRONG_ENDS),
        (lambda strand: twin.substituted(strand, 60)[2:-2], methods.GAPS_AND_EDIT),
    ],
)
def test_missing_ends_are_filled(rng, damage, method):
    strands = [strand for strand in codewords(rng, 20) if strand[-7] in "AG" and strand[-6] in "AG"]
    assert sum(recovered([damage(strand)], [strand], [methods.WIDE]) for strand in strands) < len(strands) / 2
    assert all(recovered([damage(strand)], [strand], [method]) for strand in strands)


def test_only_what_goes_beyond_a_strand_is_kept(rng):
    strand, other = random_dna(rng, 2, 120)
    reads = [reverse_complement(twin.substituted(strand, 30)[:90]), other, strand[60:] + other[:60], strand + "CTCTTCT"]
    rest, owners = explain(pieces_of(reads, tags=np.arange(1, 5)), Sequences.from_strings([strand]), np.zeros(1, int))
    assert owners.tolist() == [0, -1, 0, 0]
    assert twin.texts(rest) == [other, strand[-4:] + other[:60]]
    assert tags_of(rest).tolist() == [2, 0]


def test_contigs_tell_the_length_and_fragments_the_primers(rng):
    inserts = random_dna(rng, 100, 130)
    reads = Sequences.from_strings(twin.shred(rng, [PRIMERS[0] + one + PRIMERS[1] for one in inserts], 30, tail=True))
    pieces = group_in_memory(split_into_pieces(reads, common_kmers(reads)).pieces, 2048, 4)
    assert 130 in likely_lengths(next(sample_contigs(pieces, 48, 500)), 500)[1]
    left, right = read_flanks(Sequences.from_strings(inserts), [reads], ("", ""), (20, 20))
    assert (reverse_complement(left.bases), right.bases) == PRIMERS


@pytest.mark.parametrize("letters", ["A", "AC", "ACGT"])
def test_any_reads_stay_inside_their_buffers(rng, letters):
    """Run with NUMBA_BOUNDSCHECK=1, this checks every index."""
    text = "".join(rng.choice(list(letters), 400))
    reads = [text[start : start + rng.integers(200)] for start in rng.integers(400, size=40)]
    searches = [methods.NARROW, methods.SHORT_OVERLAPS, methods.SHORT_GAPS]
    assert lengths_of(pieces_of(reads)).max() == 160
    assert recovered(reads, codewords(rng, 1), searches) == recovered([], codewords(rng, 1), searches) == 0


@pytest.mark.parametrize("read_length", [200, 120])
@pytest.mark.parametrize("breakage", [0.002, 0.01, 0.04])
def test_breakage_is_estimated_despite_the_loss_of_short_fragments(rng, breakage, read_length):
    lengths = draw_fragments(Sequences.from_strings(["A" * 200] * 100_000), breakage, 0, 0).lengths
    kept = np.minimum(lengths[rng.random(len(lengths)) < lengths / 50], read_length)
    assert estimate_breakage(np.bincount(kept, minlength=201), 200) == pytest.approx(breakage, rel=0.15)


def test_reads_of_one_length_tell_nothing_of_breakage():
    assert estimate_breakage(np.bincount([75] * 5000, minlength=251), 250) is None
    assert estimate_breakage(np.zeros(251, int), 250) is None


def test_fragments_are_staggered_and_noisy_whole_reads_are_not(rng):
    strands = random_dna(rng, 200, 150)
    assert are_staggered(Sequences.from_strings(twin.shred(rng, strands, 10, 75, 75) * 2))
    for channel in PROFILES.values():
        assert not are_staggered(sequence(Sequences.from_strings(strands), np.arange(2000) % 200, channel))
    assert not are_staggered(Sequences.from_strings(["", "ACGT", *strands]))
