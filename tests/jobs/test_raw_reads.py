"""Reads as sequencers deliver them, through `fastdna.encode`, `simulate` and `decode`."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest

import fastdna
from fastdna.kernels.sequences import reverse_complement
from tests.twins.raw_reads import MIRRORED_PRIMERS, PRIMERS, random_dna

CONTENT = np.random.default_rng(1).bytes(12_000)
LEFT, RIGHT = PRIMERS
TRUSEQ = ("ACACGACGCTCTTCCGATCT", "AGATCGGAAGAGCACACGTCT")
READ_THROUGH = "AGATCGGAAGAGCACACGTCTGAACTCCAGTCACATCACGATCTCGTATGCCGTCTTCTGCTTG"
UNUSED = ("no_insert", "unsettled", "other_pool")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def pool(tmp_path_factory):
    @cache
    def make(primers=PRIMERS, insert=160):
        folder = tmp_path_factory.mktemp("pool")
        (folder / "content").write_bytes(CONTENT)
        fastdna.encode(folder / "content", folder / "pool.txt", length=insert + len("".join(primers)), primers=primers)
        return folder / "pool.txt"

    return make


def strands(path):
    return Path(path).read_text().split()


def sequenced(pool, **options):
    fastdna.simulate(pool, "simulated.txt", **{"profile": "illumina", "even": True, "coverage": 3} | options)
    return strands("simulated.txt")


def saved(reads, name="reads.fastq"):
    Path(name).write_text("".join(f"@r\n{read}\n+\n{'I' * len(read)}\n" for read in reads))
    return name


def either_way(rng, reads):
    return [reverse_complement(read) if rng.integers(2) else read for read in reads]


def decoded(reads, used=0.94, **options):
    """The report of an exact recovery, in which this share of the reads gave a strand directly."""
    report = fastdna.decode(reads, "restored", effort="direct", force=True, **options)
    assert Path("restored").read_bytes() == CONTENT
    total, outcomes = report["reads"]["total"], report["reads"]["outcomes"]
    assert sum(outcomes.values()) == total
    assert total - sum(outcomes[name] for name in UNUSED) >= used * total
    return report


@pytest.mark.parametrize("primers", [PRIMERS, MIRRORED_PRIMERS, TRUSEQ, (LEFT, ""), ("", RIGHT), ("", "")])
@pytest.mark.parametrize("adapters", [False, True])
def test_primers_code_and_length_are_discovered(pool, primers, adapters):
    report = decoded(saved(sequenced(pool(primers), adapters=adapters)))
    if not adapters:
        assert report["primers"] == list(primers)


@pytest.mark.parametrize("sizes", [(6, 6), (8, 20), (15, 15), (15, 35), (35, 18), (35, 35)])
def test_primers_of_any_length(pool, sizes):
    primers = MIRRORED_PRIMERS[0].join("CA")[: sizes[0]], (RIGHT + "CGTACTGATCGGTCA")[: sizes[1]]
    decoded(saved(sequenced(pool(primers, 110))))


@pytest.mark.parametrize(
    "hint",
    [
        PRIMERS,
        (LEFT, reverse_complement(RIGHT)),
        (reverse_complement(RIGHT), reverse_complement(LEFT)),
        (RIGHT, LEFT),
        (LEFT.lower(), ""),
        (LEFT[:-3], RIGHT[2:]),
        (LEFT, MIRRORED_PRIMERS[1]),
        MIRRORED_PRIMERS,
    ],
)
def test_given_primers_are_only_a_hint(pool, hint):
    assert decoded(saved(sequenced(pool())), primers=",".join(hint))["primers"] == list(PRIMERS)


@pytest.mark.parametrize("primers", [PRIMERS, MIRRORED_PRIMERS, (LEFT, ""), ("", RIGHT)])
def test_junk_at_both_ends(pool, primers):
    decoded(saved(sequenced(pool(primers), junk=40)))


@pytest.mark.parametrize("primers", [PRIMERS, (LEFT, ""), ("", "")])
@pytest.mark.parametrize("tail", ["G" * 100, READ_THROUGH + "G" * 60, "CTGTCTCTTATACACATCTCCGAGCCCACGAGAC"])
def test_poly_g_and_read_through(pool, primers, tail):
    decoded(saved((read + tail)[:250] for read in sequenced(pool(primers))))


@pytest.mark.parametrize("primers", [PRIMERS, (LEFT, "")])
def test_staggered_spacers_and_barcodes(rng, pool, primers):
    spacers = ["", "T", "GT", "CGA", "ATGA", "TGCGA", "GAGTGG", "CCTGTGG"]
    reads = sequenced(pool(primers))
    decoded(saved("ACTGAGCG" + rng.choice(spacers) + read + rng.choice(spacers) + READ_THROUGH for read in reads))


@pytest.mark.parametrize("primers", [PRIMERS, (LEFT, ""), ("", "")])
@pytest.mark.parametrize("size", [8, 13])
def test_a_random_tag_after_the_oligo(rng, pool, primers, size):
    reads = sequenced(pool(primers), reverse=0)
    decoded(saved(map(str.__add__, reads, random_dna(rng, len(reads), size))))


@pytest.mark.parametrize("cycles", [192, 185, 182, 180])
@pytest.mark.parametrize("reverse", [0, 0.5, 1])
def test_reads_that_end_inside_the_far_primer(pool, cycles, reverse):
    decoded(saved(read[:cycles] for read in sequenced(pool(), reverse=reverse)), used=0.92)


def test_reads_too_short_for_the_insert_are_explained(pool):
    with pytest.raises(fastdna.FastDNAError, match=r"(?s)150 nt.*span the whole insert.*paired reads"):
        fastdna.decode(saved(read[:150] for read in sequenced(pool())), "restored", effort="direct")


@pytest.mark.parametrize("trimmed", [0.05, 0.5, 0.95])
def test_trimmed_and_untrimmed_reads_in_one_file(rng, pool, trimmed):
    reads = [strand[20:-20] if rng.random() < trimmed else strand + READ_THROUGH for strand in strands(pool())]
    decoded(saved(either_way(rng, reads)), used=1)


@pytest.mark.parametrize("primers", [PRIMERS, MIRRORED_PRIMERS])
@pytest.mark.parametrize("joined", [2, 3])
def test_a_chimera_gives_up_each_insert(rng, pool, primers, joined):
    oligos = either_way(rng, strands(pool(primers)))
    report = decoded(saved("".join(oligos[i : i + joined]) for i in range(0, len(oligos), joined)), used=1)
    assert report["strands"]["recovered"] == len(oligos)


@pytest.mark.parametrize("share", [0.3, 0.95])
def test_a_spike_in_and_primer_dimers(rng, pool, share):
    reads, (genome,) = sequenced(pool()), random_dna(rng, 1, 5386)
    spiked = [genome[start : start + 200] for start in rng.integers(0, 5186, int(len(reads) * share / (1 - share)))]
    mixed = reads + either_way(rng, spiked) + [(LEFT + RIGHT + READ_THROUGH).ljust(200, "G")] * len(reads)
    report = decoded(saved(rng.permutation(mixed)), used=0.94 * len(reads) / len(mixed))
    assert sum(report["reads"]["outcomes"][name] for name in UNUSED) >= len(mixed) - len(reads)


@pytest.mark.parametrize("primers", [PRIMERS, MIRRORED_PRIMERS, ("", "")])
def test_a_few_reads_of_a_tiny_pool(rng, primers):
    Path("note").write_bytes(b"hello")
    fastdna.encode("note", "pool.txt", primers=primers, length=200)
    fastdna.decode(saved(either_way(rng, strands("pool.txt")[::2])), "restored")
    assert Path("restored").read_bytes() == b"hello"


def test_too_few_reads_ask_for_more(pool):
    with pytest.raises(fastdna.NotEnoughReadsError):
        fastdna.decode(saved(sequenced(pool())[:30]), "restored", effort="direct")


@pytest.mark.parametrize(
    "names", [("s_R1.fastq", "s_R2.fastq"), ("s_1.fq.gz", "s_2.fq.gz"), ("s_L001_R1_001.fq", "s_L001_R2_001.fq")]
)
def test_mates_are_found_in_a_folder(pool, names):
    Path("run").mkdir()
    fastdna.simulate(pool(), f"run/{names[0]}", mates=f"run/{names[1]}", profile="illumina", coverage=5)
    reads = decoded("run")["reads"]
    assert reads["merged_pairs"] == reads["pairs"] == reads["total"] / 2


@pytest.mark.parametrize("primers, insert", [(PRIMERS, 160), (PRIMERS, 240), (PRIMERS, 80), (("", ""), 110)])
def test_mates_of_any_name_or_interleaved(pool, primers, insert):
    options = {"profile": "illumina", "coverage": 5, "adapters": True, "paired": 150}
    fastdna.simulate(pool(primers, insert), "forward.fastq", mates="back.fasta", **options)
    fastdna.simulate(pool(primers, insert), "both.txt", **options)
    for report in (decoded("forward.fastq", 0.9, mates="back.fasta"), decoded("both.txt", 0.9)):
        assert report["reads"]["merged_pairs"] >= 0.99 * report["reads"]["total"] / 2


def test_the_better_quality_wins_where_mates_differ(pool):
    def mate(text, places):
        letters, grades = list(text[:150]), ["I"] * 150
        for place in places:
            letters[place], grades[place] = "C" if letters[place] == "A" else "A", "#"
        return f"@r\n{''.join(letters)}\n+\n{''.join(grades)}\n"

    oligos = strands(pool())
    Path("a.fastq").write_text("".join(mate(oligo, (60, 70, 140)) for oligo in oligos))
    Path("b.fastq").write_text("".join(mate(reverse_complement(oligo), (65, 75, 145)) for oligo in oligos))
    assert decoded("a.fastq", mates="b.fastq")["reads"]["outcomes"]["clean"] == 2 * len(oligos)


@pytest.mark.parametrize("spell", [str.lower, lambda read: read.replace("T", "U")])
def test_lower_case_and_u(pool, spell):
    reads = sequenced(pool())
    assert decoded(saved(map(spell, reads)))["reads"] == decoded(saved(reads))["reads"]


@pytest.mark.parametrize(
    "letters, count", [({"A": "N", "C": "N", "G": "N", "T": "N"}, 2), (dict(zip("ACGT", "RYSK", strict=True)), 4)]
)
def test_other_letters_are_erasures(rng, pool, letters, count):
    def blurred(strand):
        places = set(20 + rng.choice(160, count, replace=False)) if rng.random() < 0.7 else ()
        return "".join(letters[base] if i in places else base for i, base in enumerate(strand))

    report = decoded(saved(either_way(rng, map(blurred, strands(pool())))), used=1)
    assert report["reads"]["outcomes"]["erasures"] > 0.6 * report["reads"]["total"]


@pytest.mark.parametrize("cycles", [[0], [14], [60], [0, 1, 60, 61]])
def test_failed_cycles_put_n_in_every_read(pool, cycles):
    reads = sequenced(pool())
    decoded(saved("".join("N" if i in cycles else base for i, base in enumerate(read)) for read in reads))
