"""Whole scenes against the rules of the choice: random ones, and those in which a rule is easiest to break."""

import random
import tarfile
from pathlib import Path

import pytest

import fastdna
from bench.scenes import Outcome, Scene, breaches, play, run_scene
from bench.tubes import PRIMERS, Portion, read_tree, stock
from tests.decoder.reads import KnownPool
from tests.pools import write_lines

pytestmark = pytest.mark.usefixtures("here")


def of(label, coverage, pools=slice(None), errors=0, **damage):
    item = stock(0)[label]
    return [Portion(item, pool, coverage, errors, **damage) for pool in item.pools[pools]]


def outcome_of(portions, earlier=(), has_output=False, **options):
    scene, rng = Scene(portions, options, list(earlier), has_output), random.Random(0)
    outcome = play(scene, *([read for one in group for read in one.reads(rng)] for group in (portions, earlier)), rng)
    assert not list(breaches(scene, outcome))
    return outcome


F0 = slice(1, 2)


@pytest.mark.parametrize("seed", [*range(24), 1368, 1662, 3350, 4587])
def test_random_scenes(seed):
    [event] = run_scene(seed)
    assert event.startswith("exit status")


def test_the_model_notices_each_kind_of_breach():
    old, scene = stock(0)["old"], Scene(of("new", 100, F0) + of("old", 1), {"only": "f0", "force": True}, [], True)
    for outcome, rule in [
        (Outcome(0, {"f0": old.content["f0"]}, None, False), "rules 1 and 2"),
        (Outcome(0, {}, None, False), "rule 5"),
        (Outcome(3, {}, None, False), "rule 6"),
        (Outcome(3, {}, None, True), "rule 7"),
    ]:
        assert any(breach.startswith(rule) for breach in breaches(scene, outcome))
    assert "rule 4" in str(list(breaches(Scene(of("old", 1), {"pool": old.id}, []), Outcome(3, {}, None, False))))


@pytest.mark.parametrize("with_primers", [False, True])
def test_only_gives_the_version_that_was_amplified(with_primers):
    new = stock(0)["new"]
    primers = {"primers": new.pools[1].primers} if with_primers else {}
    assert outcome_of(of("new", 100, F0) + of("old", 1), only="f0", **primers).output == {"f0": new.content["f0"]}


@pytest.mark.parametrize("options", [{}, {"primers": PRIMERS[0]}, {"stop_early": True}])
@pytest.mark.parametrize("fault", ["one mate", "no manifest"])
def test_a_trace_is_not_restored_in_place_of_a_pool_that_cannot_be_identified(fault, options):
    assert outcome_of(of("file", 30, fault=fault) + of("other primers", 1), **options).status == 1


def test_earlier_work_does_not_make_a_few_stray_reads_the_choice():
    portions = of("same primers", 10, fault="one mate") + of("file", 0.03)
    assert outcome_of(portions, earlier=of("file", 3), work=True).status == 1


@pytest.mark.parametrize("trimmed", [0.05, 0.95])
def test_a_library_with_some_trimmed_reads(trimmed):
    assert outcome_of(of("old", 10, trimmed=trimmed)).output == stock(0)["old"].content


@pytest.mark.parametrize("mode", [{}, {"stop_early": True}, {"watch": True}])
def test_the_id_of_a_library_gives_its_other_entries_beside_a_pcr(mode):
    old = stock(0)["old"]
    assert outcome_of(of("old", 2) + of("old", 400, F0), pool=old.id, **mode).output == old.content


@pytest.mark.parametrize("errors", [0, 0.05])
@pytest.mark.parametrize("other", ["more parity", "shorter"])
def test_libraries_that_share_their_primers(other, errors):
    for item in (stock(0)["old"], stock(0)[other]):
        assert (
            outcome_of(of("old", 8, errors=errors) + of(other, 8, errors=errors), pool=item.id).output == item.content
        )


@pytest.mark.parametrize("options", [{}, {"all": True}])
def test_a_decode_that_fails_replaces_no_output(options):
    portions = of("old", 3, slice(3)) + of("old", 3, slice(3, 4), fault="few strands")
    assert len(outcome_of(portions, **options).output) >= 2
    outcome = outcome_of(portions, has_output=True, force=True, **options)
    assert (outcome.status, list(outcome.output)) == (3, ["kept"]) and "another -o" in outcome.error


def test_watching_ends_between_two_complete_pools():
    Path("run").mkdir()
    write_lines(
        "run/reads.txt", [oligo for label in ("file", "other primers") for oligo in stock(0)[label].pools[0].oligos]
    )
    with pytest.raises(fastdna.FastDNAError, match="--all"):
        fastdna.decode("run", "out", watch=True)


@pytest.mark.parametrize("seed", range(2))
def test_an_entry_from_raw_nanopore_reads_has_its_true_primers(seed):
    entry = stock(0)["old"].pools[1]
    fastdna.simulate(write_lines("entry.txt", entry.oligos), "reads.fq", profile="nanopore-raw", coverage=12, seed=seed)
    assert tuple(fastdna.decode("reads.fq", "out")["primers"]) == entry.primers
    assert read_tree(Path("out")) == entry.content


def test_work_tells_apart_two_files_of_one_name_in_an_archive():
    pool = KnownPool(2000)
    for half in (pool.strands[::2], pool.strands[1::2]):
        with tarfile.open("reads.tar", "a") as archive:
            archive.add(write_lines("a.txt", half))
    for _ in range(2):
        assert fastdna.decode("reads.tar", "out", work="work", force=True)["strands"]["missing"] == 0
