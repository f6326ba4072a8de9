import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastdna.kernels.jit import frozen, kernel
from fastdna.kernels.sequences import Sequences, reverse_complement
from fastdna.reads.erasures import enumerate_fillings
from fastdna.reads.primers import match
from fastdna.reads.primers.amplicon import Amplicon
from fastdna.reads.primers.match import score_margins
from fastdna.reads.primers.trim import find_inserts, min_chimera_length, trim
from fastdna.simulation.channel import Channel, sequence
from tests.twins import raw_reads as twin
from tests.twins.distances import distance
from tests.twins.raw_reads import MIRRORED_PRIMERS, PRIMERS, oligos, random_dna

LEFT, RIGHT = PRIMERS
AMPLICON = Amplicon(LEFT, RIGHT, 100)
ADAPTER = "AGATCGGAAGAGCACACGTCTGAACTCCAGTCAC"


def found_in(reads, amplicon=AMPLICON, find=find_inserts, **options):
    """The candidates of each read."""
    inserts = find(Sequences.from_strings(reads), amplicon, **options)
    assert (np.diff(inserts.read) >= 0).all()
    texts = np.array(inserts.sequences.to_strings(), object)
    return [texts[inserts.read == row].tolist() for row in range(len(reads))]


def both_ways(read):
    return [read, reverse_complement(read)]


def single_edits(text):
    for i in range(len(text)):
        yield text[:i] + text[i + 1 :]
        yield text[:i] + "ACGTA"["ACGT".index(text[i]) + 1] + text[i + 1 :]
        if i:
            yield text[:i] + "C" + text[i:]


@kernel
def margin_scores(read, compiled, scores):
    score_margins(read, compiled, scores)


@given(st.text("ACGTN", max_size=70), st.text("ACGTR", max_size=70), st.text("ACGTNacgu", min_size=3, max_size=90))
def test_the_matcher_agrees_with_dynamic_programming(left, right, read):
    read = left[5:].replace("N", "A") + read + right[:-3].replace("R", "G")
    scores = np.zeros((len(read) + 1, 4), np.int32)
    margin_scores(frozen(np.frombuffer(read.encode(), np.uint8)), match.compile_flanks(left, right, 1), scores)
    for lane, flank in enumerate([left, right[::-1], reverse_complement(right), reverse_complement(left)[::-1]]):
        flank = flank[-match.WIDTH :]
        edits = twin.flank_edits(twin.as_dna(read[::-1] if lane % 2 else read), flank)
        expected = [match.MATCH * min(i, len(flank)) - match.EDIT * edits[i] for i in range(1, len(read))]
        expected = np.maximum(expected, match.ABSENT).tolist() if flank else [match.ABSENT] * len(expected)
        assert scores[: len(read), lane].tolist() == [match.EDGE, *expected]


@pytest.mark.parametrize("length", [24, 31, 32, 33, 100, 1000])
@pytest.mark.parametrize("sizes", [(20, 20), (20, 0), (0, 20), (7, 9), (32, 33), (70, 100)])
def test_clean_reads_give_their_insert_either_way(rng, length, sizes):
    left, right = (random_dna(rng, 1, size)[0] for size in sizes)
    for insert in random_dna(rng, 5, length):
        reads = both_ways(left + insert + right)
        reads += [read.lower() for read in reads] + [read.replace("T", "U") for read in reads]
        for find in (find_inserts, trim):
            assert found_in(reads, Amplicon(left, right, length), find) == [[insert]] * 6
        assert [row[0] for row in found_in(reads, Amplicon(left, right, length), thorough=True)] == [insert] * 6


@pytest.mark.parametrize("primers", [PRIMERS, MIRRORED_PRIMERS])
def test_one_edit_anywhere_leaves_the_first_candidate_within_one_edit(rng, primers):
    (insert,) = random_dna(rng, 1, 60)
    reads = [read for edited in single_edits(insert.join(primers)) for read in both_ways(edited)]
    assert max(distance(found, insert) for (found,) in found_in(reads, Amplicon(*primers, 60))) == 1


@pytest.mark.parametrize("primers", [PRIMERS, (LEFT, ""), ("", RIGHT), (LEFT[:7], RIGHT)])
@pytest.mark.parametrize("junk", [1, 90])
def test_the_quick_pass_agrees_with_searching_strings(rng, primers, junk):
    channel = Channel(0.01, 0.01, 0.01, reverse=0.5, junk=junk)
    reads = sequence(oligos(random_dna(rng, 500, 60), primers), np.arange(500), channel).to_strings()
    expected = [twin.likeliest(read, *primers, 60) for read in reads]
    assert found_in(reads, Amplicon(*primers, 60)) == expected


@pytest.mark.parametrize("head, tail", [("", ""), ("GTCAT", ADAPTER + "G" * 30)])
def test_an_edit_in_a_primer_and_one_in_the_insert_leave_a_thorough_candidate(rng, head, tail):
    (insert,) = random_dna(rng, 1, 100)
    amplicons = [(edited, RIGHT) for edited in single_edits(LEFT)] + [(LEFT, edited) for edited in single_edits(RIGHT)]
    for damaged in (insert[:40] + insert[41:], insert[:40] + "T" + insert[40:], insert[:40] + "N" + insert[41:]):
        reads = [head + read + tail for primers in amplicons for read in both_ways(damaged.join(primers))]
        assert all(damaged in row for row in found_in(reads, thorough=True))


def test_inserts_are_found_among_junk_and_with_primers_cut_short_or_missing(rng):
    for insert, junk in zip(random_dna(rng, 30, 100), random_dna(rng, 30, 300), strict=True):
        surroundings = [
            (LEFT[12:], RIGHT[:9]),  # with no whole primer, only the thorough pass finds it
            (junk[:9] + LEFT, RIGHT + ADAPTER + "G" * 40),
            (junk[:150] + LEFT, RIGHT + junk[150:]),
            (LEFT, RIGHT[:2]),
            (LEFT[17:], RIGHT),
            (LEFT, ""),
            (junk[:30], RIGHT + junk[30:50]),
        ]
        reads = [read for ends in surroundings for read in both_ways(insert.join(ends))]
        assert found_in(reads[2:]) == [[insert]] * (len(reads) - 2)
        assert all(insert in row for row in found_in(reads, thorough=True))
        shorter = insert[:50] + insert[51:]
        reads = [read for ends in surroundings for read in both_ways(shorter.join(ends))]
        assert all(shorter in row for row in found_in(reads, thorough=True))


@pytest.mark.parametrize("amplicon", [AMPLICON, Amplicon("", "", 100), Amplicon("", ADAPTER, 100)])
def test_trimmed_reads_are_tried_as_they_lie_and_then_reversed(rng, amplicon):
    reads = [read for length in (99, 100, 101) for read in random_dna(rng, 20, length)]
    assert found_in(reads, amplicon) == [[read] for read in reads]
    for read, row in zip(reads, found_in(reads, amplicon, thorough=True), strict=True):
        assert set(both_ways(read)) <= set(row)


def test_flanks_that_do_not_tell_the_orientation_give_both(rng):
    (insert,) = random_dna(rng, 1, 100)
    mirrored = Amplicon(MIRRORED_PRIMERS[0][-19:], MIRRORED_PRIMERS[1][:19], 100)
    assert all(insert in row for row in found_in(both_ways(insert.join(MIRRORED_PRIMERS)), mirrored, thorough=True))
    reads = [read + ADAPTER for read in both_ways(insert)]
    for amplicon in (Amplicon("", ADAPTER, 100), Amplicon("", "", 100)):
        assert all(insert in row for row in found_in(reads, amplicon, thorough=True))


@pytest.mark.parametrize("primers", [PRIMERS, MIRRORED_PRIMERS])
@pytest.mark.parametrize("copies", [2, 3, 40])
def test_a_chimera_gives_up_each_insert(rng, primers, copies):
    amplicon = Amplicon(*primers, 100)
    for _ in range(20):
        inserts = random_dna(rng, copies, 100)
        gaps = [random_dna(rng, 1, rng.choice([0, 5, 150]))[0] for _ in inserts]
        read = "".join(gap + rng.choice(both_ways(text.join(primers))) for gap, text in zip(gaps, inserts, strict=True))
        assert len(inserts[0].join(primers)) < min_chimera_length(amplicon) <= len(read)
        assert found_in([read], amplicon, trim) == [inserts]
        assert set(inserts) <= set(found_in([read], amplicon, thorough=True)[0])


def test_a_fragment_before_an_oligo_does_not_hide_it(rng):
    for size in range(0, 100, 7):
        fragment, insert = random_dna(rng, 2, 100)
        (row,) = found_in([LEFT + fragment[:size] + LEFT + insert + RIGHT + ADAPTER], find=trim)
        assert insert in row


@pytest.mark.parametrize("errors, share", [(0.1, 0.98), (0.25, 0.85)])
def test_trimming_survives_many_errors(rng, errors, share):
    inserts = random_dna(rng, 300, 100)
    channel = Channel(0.53 * errors, 0.45 * errors, 0.02 * errors, reverse=0.5, junk=20)
    found = trim(sequence(oligos(inserts, PRIMERS), np.arange(300), channel), AMPLICON)
    pairs = zip(found.sequences.to_strings(), found.read, strict=True)
    assert sum(distance(text, inserts[row]) <= 100 * errors + 12 for text, row in pairs) >= share * 300


def test_trimming_keeps_qualities_and_passes_over_strangers(rng):
    (insert,), (stranger,) = random_dna(rng, 1, 100), random_dna(rng, 1, 400)
    oligo, grades = insert.join(PRIMERS), bytes(rng.integers(33, 127, 140).tolist()).decode()
    reads = Sequences.from_strings(
        [oligo, "G" * 400, "ACG", reverse_complement(oligo)], [grades, "I" * 400, "III", grades]
    )
    found = trim(reads, AMPLICON)
    assert found.read.tolist() == [0, 3]
    assert twin.qualities(found.sequences) == [grades[20:120], grades[::-1][20:120]]
    assert found_in([stranger], Amplicon("", "", 100), trim) == [[stranger]]


def test_other_letters_are_complemented(rng):
    insert = "RYKMBVDHNSW" + random_dna(rng, 1, 89)[0]
    assert found_in(both_ways(insert.join(PRIMERS))) == [[insert]] * 2


@given(st.lists(st.binary(max_size=90) | st.text("AC", max_size=200)), st.text("AC", max_size=40), st.integers(1, 50))
def test_any_bytes_give_only_pieces_of_their_own_read(reads, flank, length):
    batch, amplicon = Sequences.from_strings(reads), Amplicon(flank, flank[3:], length)
    for found in (find_inserts(batch, amplicon), find_inserts(batch, amplicon, thorough=True), trim(batch, amplicon)):
        found.sequences.check()
        for text, row in zip(found.sequences.to_strings(), found.read, strict=True):
            assert len(text) <= len(reads[row])
            if isinstance(reads[row], str):
                assert text in reads[row] or reverse_complement(text) in reads[row]


def test_frames():
    amplicon = Amplicon("acu", "GGN", 9)
    assert amplicon.reverse_complement() == Amplicon("NCC", "AGT", 9)
    assert pickle.loads(pickle.dumps(amplicon)) == amplicon.reverse_complement().reverse_complement()
    for arguments in (("AX", "", 9), ("", "", 0)):
        with pytest.raises(ValueError, match="must be"):
            Amplicon(*arguments)


@given(st.lists(st.text("ACGT" * 12 + "acuNRb.", max_size=80)), st.sampled_from([1, 4, 16, 64]))
def test_erasures_are_filled_in_every_way(inserts, limit):
    filled = enumerate_fillings(Sequences.from_strings(inserts), limit)
    expected = [
        (row, text)
        for row, insert in enumerate(inserts)
        if sum(letter in "NRb." for letter in insert) <= 6 and 1 < len(twin.fillings(insert)) <= limit
        for text in twin.fillings(insert)
    ]
    assert sorted(zip(filled.read.tolist(), filled.sequences.to_strings(), strict=True)) == sorted(expected)
