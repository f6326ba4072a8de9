"""The list-decoding stage and the learnt error model, through the whole decoder."""

import numpy as np
import pytest

import fastdna
from fastdna.decoder.recovery import list_decoding as join
from fastdna.decoder.recovery.training_reads import TrainingReads
from fastdna.design.layout import Content, design
from fastdna.design.settings import pool_settings
from fastdna.reads.reconstruction.syndrome_join import JOIN_ROUNDS
from fastdna.runtime import open_executor
from fastdna.simulation.error_pattern import CONTEXTS
from tests.pools import Pool, noise
from tests.trials import random_file, share_recovered, skip_list_decoding, try_decode

PRIMERS = "ATAATTGGCTCCTGCTTGCA,AATGTAGGCGGAAAGTGCAA"
ERRORS = {"sub": 0.015, "deletion": 0.02, "insertion": 0.015, "bursts": 0.3, "homopolymers": 4}


@pytest.fixture(autouse=True)
def narrow_rounds(monkeypatch):
    """The widest rounds differ only in their numbers, and take most of the time."""
    monkeypatch.setattr(join, "JOIN_ROUNDS", JOIN_ROUNDS[:3])


def sequenced(folder, size=6000, coverage=3.5, unevenness=0, **settings):
    source, pool, reads = random_file(folder / "source", size), folder / "pool.txt", folder / "reads.fastq"
    fastdna.encode(source, pool, **{"length": 110, "parity": 0.5, **settings})
    fastdna.simulate(pool, reads, coverage=coverage, unevenness=unevenness, reverse=0.5, **ERRORS)
    return reads, source


def stages_of(report):
    return {stage["stage"] for stage in report["timings"]["stages"]}


@pytest.mark.parametrize("settings", [{}, {"code": "gc", "primers": PRIMERS, "length": 150}])
def test_list_decoding_restores_what_consensus_cannot(tmp_path, monkeypatch, settings):
    run, labels = sequenced(tmp_path, coverage=2.2, unevenness=None, parity=0.18, **settings), set()
    report = try_decode(*run, progress=lambda label, done, total: labels.add(label))
    assert report["ok"] and report["stopped_early"] and not report["strands"]["wrong"]
    assert "clusters list decoded" in labels
    assert sum(report["reads"]["outcomes"].values()) == report["reads"]["total"]
    skip_list_decoding(monkeypatch)
    assert try_decode(*run)["exit_status"] == 3


def test_a_decode_that_does_not_need_it_does_not_run_it(tmp_path):
    stages = stages_of(try_decode(*sequenced(tmp_path, coverage=8)))
    assert "consensus" in stages and "list decoding" not in stages


def test_it_works_on_parts_on_disk_and_on_any_number_of_threads(tmp_path, monkeypatch):
    run = sequenced(tmp_path, 12_000)
    whole, threaded = (try_decode(*run, effort="max", threads=threads) for threads in (1, 3))
    assert whole["strands"] == threaded["strands"] and whole["error_model"] == threaded["error_model"]
    monkeypatch.setattr(open_executor, "working_memory", lambda _: 4_000_000)
    parted = try_decode(*run, effort="max")
    assert "list decoding" in stages_of(parted) and share_recovered(parted) > share_recovered(whole) - 0.04


def test_a_narrow_seal_gets_few_tests(tmp_path, monkeypatch):
    """With 8 check bits and no limit, the hundreds of candidates of each hard cluster would pass many wrong strands."""
    run = sequenced(tmp_path, 5200, check_bits=8, code="indel")
    listed = try_decode(*run, effort="max")["strands"]
    skip_list_decoding(monkeypatch)
    without = try_decode(*run, effort="max")["strands"]
    assert listed["recovered"] > without["recovered"] and listed["wrong"] <= without["wrong"] + 1


def test_the_report_gives_back_the_simulated_errors_and_serves_as_a_pilot(tmp_path):
    report = try_decode(*sequenced(tmp_path, coverage=6), effort="max", report=tmp_path / "pilot.json")
    rates, model = report["error_rates"], report["error_model"]
    assert [rates[kind] for kind in model["after"]] == pytest.approx([0.015, 0.02, 0.015], rel=0.12)
    assert [model["after"][kind][kind] for kind in model["after"]] == pytest.approx([0.3] * 3, abs=0.1)
    deletions, in_run = [model["contexts"][text]["deletion"] for text in CONTEXTS], [len(set(t)) == 1 for t in CONTEXTS]
    assert np.mean(deletions, where=in_run) > 2 * np.mean(deletions, where=[a != b != c for a, b, c in CONTEXTS])

    options = {"length": 110, "parity": 0.5, "coverage": 4, "success": 0.5, "compare": False}
    noisy, clean = (fastdna.plan("5k", pilot=pilot, **options)["plan"] for pilot in (tmp_path / "pilot.json", None))
    assert noisy["loss"] > 2 * clean["loss"]


@pytest.mark.parametrize("reverse", [0, 0.5])
def test_three_or_four_errors_that_all_reads_of_a_strand_share_are_mended(here, monkeypatch, reverse):
    monkeypatch.setattr(join, "JOIN_ROUNDS", [round for round in JOIN_ROUNDS if round.of_consensus])
    pool = Pool(noise(3500), length=100, parity=0.3, check_bits=24)
    lost, rng = [0, 1, 2, 3, 3, 4], np.random.default_rng(0)
    molecules = [
        "".join(np.delete(list(one), rng.choice(100, lost[n % 6], False))) for n, one in enumerate(pool.strands)
    ]
    fastdna.simulate(molecules, "reads.fastq", coverage=6, sub=0.005, reverse=reverse)
    strands = fastdna.decode("reads.fastq", "out", effort="max")["strands"]
    assert strands["recovered"] > 0.93 * strands["total"] and strands["wrong"] == 0


def test_reads_of_the_manifest_alone_teach_nothing():
    manifest = design(pool_settings(), Content("file", 100, bytes(32), 100, bytes(32)))
    strands = np.full((1, manifest.sealer.record_words), manifest.layout.addresses, np.uint64)
    examples = TrainingReads(fastdna.Sequences.from_strings(["ACGT" * 37]), np.zeros(1, bool), strands, np.arange(1))
    assert examples.learn(manifest, for_decoding=True).model.bases == 0
