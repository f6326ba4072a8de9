from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastdna.kernels.alphabet import BASE_NUMBERS
from fastdna.kernels.jit import frozen
from fastdna.kernels.kmers import kmer_of
from fastdna.kernels.sequences import Sequences, reverse_complement
from fastdna.reads.primers.amplicon import Amplicon
from fastdna.reads.primers.infer import describe, infer_amplicons
from fastdna.reads.primers.kmers import K, count_kmers, list_kmers
from fastdna.simulation.channel import PROFILES, Channel, sequence
from fastdna.simulation.coverage import Sampling
from tests.twins.raw_reads import MIRRORED_PRIMERS, PRIMERS, oligos, random_dna

ILLUMINA = PROFILES["illumina"]
LEFT, RIGHT = PRIMERS
OTHER_PRIMERS = ("GTTCAGAGTTCTACAGTCCGACGATC", "TGGAATTCTCGGGTGCCAAGG")
ADAPTER = "AGATCGGAAGAGCACACGTC"


def reads_of(rng, primers=PRIMERS, length=120, channel=ILLUMINA, strands=500, coverage=6, prefix=""):
    pool = oligos([prefix + insert for insert in random_dna(rng, strands, length - len(prefix))], primers)
    seed = int(rng.integers(1 << 30))
    return sequence(pool, Sampling(strands, coverage, channel, seed).picks(), channel, seed)


def rank(amplicons, left, right, length):
    """The place of the first amplicon with these boundaries. Flanks may differ away from the insert."""

    def inner(amplicon):
        return amplicon.left[-12:], amplicon.right[:12], amplicon.length

    wanted = inner(Amplicon(left, right, length))
    return next(
        (
            i
            for i, amplicon in enumerate(amplicons)
            if wanted in (inner(amplicon), inner(amplicon.reverse_complement()))
        ),
        np.inf,
    )


@pytest.mark.parametrize("primers", [PRIMERS, MIRRORED_PRIMERS, (LEFT, ""), ("", RIGHT), ("", "")])
@pytest.mark.parametrize("profile", ["illumina", "nanopore"])
def test_the_true_frame_comes_first_or_nearly(rng, primers, profile):
    amplicons = infer_amplicons(reads_of(rng, primers, channel=replace(PROFILES[profile], reverse=0.5)))
    assert rank(amplicons, *primers, 120) <= (0 if profile == "illumina" else 5)
    assert len(amplicons) <= 48


@pytest.mark.parametrize(
    "primers", [PRIMERS, MIRRORED_PRIMERS, (LEFT, ""), ("", ""), ("ACGGTC", "TTGAC"), (LEFT, "GAC")]
)
@pytest.mark.parametrize("strands", [17, 30, 3000])
def test_a_pool_file_itself(rng, primers, strands):
    assert rank(infer_amplicons(oligos(random_dna(rng, strands, 90), primers)), *primers, 90) < 3


@pytest.mark.parametrize("primers", [PRIMERS, MIRRORED_PRIMERS, ("ACGGTC", "TTGACA")])
def test_whole_primers_are_found_in_both_orientations(rng, primers):
    amplicon = Amplicon(*primers, 120)
    assert {amplicon, amplicon.reverse_complement()} & set(infer_amplicons(reads_of(rng, primers))[:2])


@pytest.mark.parametrize("channel", [ILLUMINA, PROFILES["nanopore-raw"]])
@pytest.mark.parametrize("strands", [40, 2000])
def test_very_uneven_coverage(rng, channel, strands):
    reads = reads_of(rng, channel=replace(channel, unevenness=3), strands=strands, coverage=8000 / strands)
    assert rank(infer_amplicons(reads), *PRIMERS, 120) <= 15


def test_one_strand_that_is_most_of_the_reads(rng):
    pool = oligos(random_dna(rng, 300, 120), PRIMERS)
    reads = sequence(pool, rng.integers(0, 300, 8000) * (rng.random(8000) < 0.1), ILLUMINA)
    assert rank(infer_amplicons(reads), *PRIMERS, 120) == 0


def test_read_through(rng):
    channel = replace(ILLUMINA, adapters=True)
    assert rank(infer_amplicons(reads_of(rng, ("", ""), channel=channel)), "", ADAPTER, 120) == 0
    amplicon = Amplicon(*PRIMERS, 120)
    assert infer_amplicons(reads_of(rng, channel=replace(channel, reverse=0)))[0] == amplicon
    assert infer_amplicons(reads_of(rng, channel=channel))[0] in (amplicon, amplicon.reverse_complement())
    assert rank(infer_amplicons(reads_of(rng, (LEFT, ""), channel=channel)), LEFT, ADAPTER, 120) <= 1


@pytest.mark.parametrize("trimmed", [30, 500, 5000])
def test_trimmed_and_untrimmed_together(rng, trimmed):
    reads = Sequences.concatenate([reads_of(rng), reads_of(rng, ("", ""), strands=trimmed)])
    assert rank(infer_amplicons(reads), *PRIMERS, 120) == 0


@pytest.mark.parametrize("primers, length", [(OTHER_PRIMERS, 120), (PRIMERS, 90), ((LEFT, OTHER_PRIMERS[1]), 140)])
@pytest.mark.parametrize("strands", [25, 500])
def test_two_pools_in_one_run(rng, primers, length, strands):
    amplicons = infer_amplicons(Sequences.concatenate([reads_of(rng), reads_of(rng, primers, length, strands=strands)]))
    assert max(rank(amplicons, *PRIMERS, 120), rank(amplicons, *primers, length)) <= 5


@pytest.mark.parametrize("primers", [PRIMERS, ("", "")])
@pytest.mark.parametrize("errors", [0.1, 0.2, 0.26])
@pytest.mark.parametrize("mix", [(0.53, 0.45, 0.02), (0.3, 0.35, 0.35)])
def test_noisy_reads_leave_the_true_frame_in_the_list(rng, primers, errors, mix):
    channel = Channel(*(errors * share for share in mix), reverse=0.5)
    assert rank(infer_amplicons(reads_of(rng, primers, channel=channel, coverage=30)), *primers, 120) < 48


@pytest.mark.parametrize("prefix", ["A", "CT"])
def test_bases_that_every_insert_shares(rng, prefix):
    assert rank(infer_amplicons(reads_of(rng, prefix=prefix)), *PRIMERS, 120) <= 12


@pytest.mark.parametrize(
    "hint",
    [
        PRIMERS,
        (LEFT, reverse_complement(RIGHT)),
        (reverse_complement(LEFT), RIGHT.lower()),
        (RIGHT, LEFT),
        (LEFT, ""),
        (LEFT, OTHER_PRIMERS[1]),
        (LEFT[:-4], RIGHT),
        OTHER_PRIMERS,
        ("AC", "?"),
    ],
)
def test_a_hint_is_only_a_hint(rng, hint):
    assert rank(infer_amplicons(reads_of(rng), hint), *PRIMERS, 120) <= 1


def test_a_hint_chooses_between_pools(rng):
    reads = Sequences.concatenate([reads_of(rng), reads_of(rng, OTHER_PRIMERS, strands=20)])
    assert infer_amplicons(reads, (OTHER_PRIMERS[0], reverse_complement(OTHER_PRIMERS[1])))[0] == Amplicon(
        *OTHER_PRIMERS, 120
    )


@given(st.lists(st.text("ACGTN", max_size=60) | st.binary(max_size=30), max_size=6), st.integers(1, 40))
def test_any_sample_gives_a_short_list(reads, copies):
    sample = Sequences.from_strings(reads * copies)
    amplicons = infer_amplicons(sample, ("ACGTACGTACGT", "AAAAAAAAAA"))
    assert len(set(amplicons)) == len(amplicons) <= 48
    assert describe(sample)["reads"] == len(sample)


def test_describing_reads(rng):
    seen = describe(reads_of(rng, channel=replace(ILLUMINA, reverse=0)))
    assert (seen["primers"], seen["insert_length"], seen["lengths"][0]["length"]) == ([LEFT, RIGHT], 120, 160)
    assert describe(Sequences.from_strings(random_dna(rng, 2000, 80))) == {
        "reads": 2000,
        "lengths": [{"length": 80, "share": 1.0}],
        "primers": None,
        "insert_length": None,
    }


def test_kmers_are_counted_by_the_weights_of_their_rows(rng):
    kmers, weights, counts = rng.integers(0, 17, (30, 9), np.int32), rng.random(30), rng.random(17)
    count_kmers(frozen(kmers), frozen(weights), counts)
    assert np.array_equal(counts, np.bincount(kmers.ravel(), weights.repeat(9), 17))


@pytest.mark.parametrize("width", [K, K + 1, 70])
def test_kmers_are_listed_as_the_text_spells_them(rng, width):
    letters = rng.choice(np.frombuffer(b"ACGT" * 10 + b"N\0", np.uint8), (200, width))
    bases, kmers = np.empty_like(letters), np.empty((200, width - K + 1), np.int32)
    list_kmers(frozen(letters), bases, kmers, occurrences := np.zeros(4**K + 1, np.int32))
    words = [[row[at : at + K].tobytes().decode() for at in range(width - K + 1)] for row in letters]
    assert kmers.tolist() == [[kmer_of(word) if set(word) <= set("ACGT") else 4**K for word in row] for row in words]
    assert np.array_equal(bases, BASE_NUMBERS[letters])
    assert np.array_equal(occurrences, np.bincount(kmers.ravel(), minlength=4**K + 1))
