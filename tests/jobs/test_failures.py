"""A failure names its cause, and says what would help."""

from pathlib import Path

import pytest

import fastdna
from tests.decoder.reads import PRIMERS, KnownPool, random_dna
from tests.pools import write_lines


@pytest.fixture
def pool(here):
    return KnownPool(20_000, primers=PRIMERS)


def failure(reads, **options):
    with pytest.raises(fastdna.FastDNAError) as caught:
        fastdna.decode(reads if isinstance(reads, str) else write_lines("reads.txt", reads), "out", **options)
    return caught.value.report["error_kind"], str(caught.value), caught.value.report


def test_success_has_no_kind(pool):
    assert fastdna.decode(pool.path, "out")["error_kind"] is None


def test_the_further_reads_that_are_asked_for_are_about_enough(pool):
    fastdna.simulate(pool.path, "few.fastq", profile="illumina", coverage=1)
    kind, message, report = failure("few.fastq")
    more = report["reads"]["more_needed"]
    assert kind == "too_few_reads" and f"About {more:,} more reads" in message
    fastdna.simulate(pool.path, "less.fastq", profile="illumina", coverage=1 + more / 1.5 / len(pool.strands))
    assert failure("less.fastq")[0] == "too_few_reads"
    fastdna.simulate(pool.path, "more.fastq", profile="illumina", coverage=1 + more * 1.5 / len(pool.strands))
    assert fastdna.decode("more.fastq", "out")["ok"]


def test_absent_strands_are_told_from_unread_ones(pool):
    fastdna.simulate(pool.path, "reads.fastq", profile="illumina", coverage=15, dropout=0.3)
    kind, message, report = failure("reads.fastq")
    assert (kind, report["exit_status"], report["reads"]["more_needed"]) == ("strands_absent", 3, None)
    assert "more reads will not help" in message and f"p{pool.id}_" in message


@pytest.mark.parametrize("whole", [0, 1], ids=["no manifest", "with the manifest"])
def test_cycles_full_of_n(pool, whole):
    reads = [strand[:50] + "N" * 40 + strand[90:] for strand in pool.strands]
    kind, message, _ = failure(reads + whole * pool.strands[-20:])
    assert kind == "failed_cycles" and "40 cycles (51 to 90)" in message
    assert "repeat the sequencing" in message and "more reads" not in message


def test_a_few_failed_cycles_need_no_new_run(here):
    pool = KnownPool(4000, primers=PRIMERS)  # every read is list decoded in vain
    reads = [strand[:50] + "NNNNN" + strand[55:] for strand in pool.strands]
    _, message, _ = failure([read[:30] + read[31:] for read in reads] + reads[-20:])
    assert "5 cycles" in message and "repeat the sequencing" not in message


def test_more_reads_are_not_asked_for_where_each_sequence_has_many(here, rng):
    others = ["".join(row) for row in rng.choice(list("ACGT"), (60, 150))]
    assert "add more reads" in failure(others)[1] and "more reads" not in failure(others * 20)[1]


@pytest.mark.parametrize("whole", [0, 1], ids=["no manifest", "with the manifest"])
def test_reads_that_are_too_short(pool, whole):
    kind, message, _ = failure([strand[:75] for strand in pool.strands] + whole * pool.strands[-20:])
    assert kind == "reads_too_short" and "too short" in message and "more reads" not in message


def test_no_pool_mentions_the_inputs_that_were_passed_over(here, rng):
    Path("run").mkdir()
    Path("run/signal.pod5").write_bytes(b"\x8bPOD\r\n\x1a\n" + bytes(100))
    write_lines("run/reads.txt", random_dna(rng, 100, 150))
    kind, message, _ = failure("run")
    assert kind == "no_pool" and "signal.pod5" in message
