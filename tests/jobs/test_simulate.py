import gzip
import json
import subprocess
import sys
from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import fastdna
from fastdna.cli.main import main
from fastdna.io.inputs import find_inputs
from fastdna.io.reader import read_batches
from fastdna.kernels.sequences import Sequences, reverse_complement
from fastdna.simulation import run as simulated_run
from fastdna.simulation import strand_store
from tests.twins.distances import distance
from tests.twins.raw_reads import random_dna


@pytest.fixture
def strands(rng):
    return random_dna(rng, 400, 100)


@pytest.fixture
def pool(strands, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "pool.txt").write_text("\n".join(strands))
    return "pool.txt"


def read(path):
    return [text for batch in read_batches(find_inputs(path).sources[0]) for text in batch.to_strings()]


def records(path):
    with pytest.importorskip("dnaio").open(path) as file:
        return [(record.name, record.sequence) for record in file]


@pytest.mark.parametrize("name", ["r.fastq", "r.fq.gz", "r.fasta", "r.txt", "r.csv", "r.tsv", "r.parquet", "r.arrow"])
def test_by_default_every_strand_is_copied_equally_often_in_random_order(pool, strands, name):
    report = fastdna.simulate(pool, name, coverage=3)
    reads = read(name)
    assert Counter(reads) == Counter(strands * 3)
    assert abs(np.corrcoef([strands.index(text) for text in reads], range(1200))[0, 1]) < 0.15
    assert (report["ok"], report["reads"]["total"], report["strands"]["total"]) == (True, 1200, 400)


@pytest.mark.parametrize("flag, change", [("--sub", 0), ("--del", -1), ("--ins", 1)])
def test_errors_come_at_the_rate_asked_for(pool, strands, tmp_path, flag, change):
    (tmp_path / pool).write_text(strands[0])
    assert main(["simulate", pool, "-o", "r.txt", "--coverage", "1000", flag, "0.02"]) == 0
    reads = read("r.txt")
    assert sum(distance(text, strands[0]) for text in reads) == pytest.approx(2000, rel=0.1)
    assert sum(map(len, reads)) - 100_000 == pytest.approx(2000 * change, rel=0.1)


def test_dropout_and_uneven_coverage(pool):
    report = fastdna.simulate(pool, "lost.txt", dropout=0.25)
    copies = Counter(read("lost.txt"))
    assert set(copies.values()) == {10} and 265 < len(copies) == report["strands"]["read"] < 335
    for sigma, variance in ((0, 30), (0.5, 30 + 900 * np.expm1(0.25))):
        fastdna.simulate(pool, f"{sigma}.txt", coverage=30, unevenness=sigma)
        copies = list(Counter(read(f"{sigma}.txt")).values())
        assert sum(copies) == 12_000 and np.var(copies) == pytest.approx(variance, rel=0.35)


def test_a_profile_is_a_start_that_options_change(pool, strands):
    report = fastdna.simulate(pool, "r.txt", profile="illumina", sub=0, insertion=0, even=True)
    assert (report["channel"]["deletion"], report["strands"]["read"]) == (0.0008, 400)
    reads, forward = read("r.txt"), set(strands)
    for texts in (reads, map(reverse_complement, reads)):
        assert sum(text in forward for text in texts) == pytest.approx(2000 * (1 - 0.0008) ** 100, rel=0.08)


def test_pairs_in_two_files_or_interleaved(pool, strands):
    report = fastdna.simulate(pool, "R1.fastq", mates="R2.fastq", coverage=1, adapters=True)
    assert report["reads"] == {"total": 800, "pairs": 400}
    first, second = records("R1.fastq"), records("R2.fastq")
    for (name, one), (other_name, two) in zip(first, second, strict=True):
        assert name == other_name and len(one) == len(two) == 150
        assert one[:100] == reverse_complement(two[:100]) and one[:100] in strands
        assert one[100:113] == two[100:113] == "AGATCGGAAGAGC"
    fastdna.simulate(pool, "both.fastq", paired=150, coverage=1, adapters=True)
    names, texts = zip(*records("both.fastq"), strict=True)
    assert list(texts) == [text for pair in zip(first, second, strict=True) for _, text in pair]
    assert names[::2] == names[1::2] and len(set(names)) == 400


@pytest.mark.parametrize("paired", [None, 80])
def test_reads_depend_on_the_seed_but_not_on_threads_batches_or_spilling(pool, tmp_path, monkeypatch, paired):
    def run(**options):
        fastdna.simulate(pool, "r.fastq", profile="nanopore-raw", paired=paired, force=True, **options)
        return (tmp_path / "r.fastq").read_bytes()

    expected = run(threads=1)
    assert run(seed=1) != expected
    monkeypatch.setattr(simulated_run, "_BATCH_BASES", 20_000)
    monkeypatch.setattr(simulated_run, "_MIN_READS_PER_ROUND", 700)
    monkeypatch.setattr(strand_store, "_SEGMENT_WORDS", 300)
    monkeypatch.setattr(simulated_run, "PackedPool", lambda folder, _: strand_store.PackedPool(folder, 3000))
    (tmp_path / "scratch").mkdir()
    assert run(threads=3, memory="4G", tmp="scratch") == expected
    assert not any((tmp_path / "scratch").iterdir())


@pytest.mark.parametrize("memory", [0, 2000, 1 << 20])
def test_a_packed_pool_acts_as_a_list_of_strands(rng, tmp_path, memory):
    strands = [random_dna(rng, 1, length)[0] for length in rng.permutation(140)]
    packed = strand_store.PackedPool(tmp_path, memory)
    for first in range(0, 140, 9):
        spelled = [text.replace("T", "U").lower() if len(text) % 2 else text for text in strands[first : first + 9]]
        packed.add(*strand_store.pack(Sequences.from_strings(spelled), "pool", first))
    picks = rng.integers(0, 140, 500)
    assert strand_store.unpack(packed.fetch(picks, 2)).to_strings() == [strands[i] for i in picks]
    assert any(tmp_path.iterdir()) == (memory < 1 << 20)


def test_a_folder_of_parts_and_a_pipe_give_the_same_reads(pool, strands, tmp_path):
    (tmp_path / "parts").mkdir()
    for part in range(16):
        pq.write_table(pa.table({"sequence": strands[25 * part :][:25]}), tmp_path / "parts" / f"part-{part}.parquet")
    fastdna.simulate("parts", "r.fastq", profile="illumina")
    command = [sys.executable, "-m", "fastdna", "simulate", "-", "-o", "-", "--profile", "illumina"]
    piped = gzip.compress((tmp_path / pool).read_bytes())
    run = subprocess.run(command, input=piped, capture_output=True, cwd=fastdna.__path__[0] + "/..", check=True)
    assert run.stdout == (tmp_path / "r.fastq").read_bytes()
    assert b"Wrote 4,000 reads of 400 strands" in run.stderr


def test_no_reads_at_all_still_make_a_file(pool):
    assert fastdna.simulate(pool, "r.parquet", dropout=1)["reads"]["total"] == pq.read_table("r.parquet").num_rows == 0


@pytest.mark.parametrize(
    "options, status, cause",
    [
        (["--sub", "1.5"], 2, "sub must be a probability"),
        (["--coverage", "0"], 2, "coverage must be above 0"),
        (["--profile", "sanger"], 2, "illumina, nanopore"),
        (["--even", "--unevenness", "1"], 2, "not both"),
        (["--mates", "r.fastq"], 2, "a name of its own"),
        (["--mates", "pool.txt", "--force"], 1, "also an input"),
    ],
)
def test_bad_settings_are_explained_and_reported(pool, tmp_path, capsys, options, status, cause):
    assert main(["simulate", pool, "-o", "r.fastq", "--report", "report.json", *options]) == status
    assert cause in capsys.readouterr().err and not (tmp_path / "r.fastq").exists()
    assert json.loads((tmp_path / "report.json").read_text())["exit_status"] == status


@pytest.mark.parametrize("content, cause", [(">a\nACGT\n>b\nACNT\n", "record 2 holds 'N'"), ("", "no strands|empty")])
def test_what_is_no_pool_is_refused(pool, tmp_path, content, cause):
    (tmp_path / pool).write_text(content)
    with pytest.raises(fastdna.InputError, match=cause):
        fastdna.simulate(pool, "r.fastq")
