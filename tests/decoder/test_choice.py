"""The choice alone, from tables that are written out."""

import random
from itertools import product

import pytest

from fastdna.decoder.pools.choice import Choice, LibraryChoice, LibraryRow, PoolRow, Table, UnidentifiedRow, choose
from fastdna.decoder.types import DecodeRequest
from fastdna.kernels.sequences import reverse_complement
from fastdna.reads.primers.amplicon import has_primers
from tests.decoder.reads import OTHER_PRIMERS, PRIMERS


def library(id, reads, names=None, entries=None):
    """`reads` are by number, from the catalogue on. Each pool has 100 strands, and the id 10 x `id` + number."""
    names = [None, *(names or [None] * len(reads))]
    members = {n: PoolRow(10 * id + n, count, strands=100, name=names[n]) for n, count in enumerate(reads) if count}
    return LibraryRow(id, entries or len(reads) - 1, members)


def chosen(*rows, unidentified=(), **request):
    return choose(Table(rows, unidentified), DecodeRequest(**request))


@pytest.mark.parametrize(("reads", "pools"), [((1000, 99), [1]), ((99, 1000), [2]), ((1000, 100), []), ((0, 0), [])])
def test_the_leader_is_chosen_unless_it_has_a_rival(reads, pools):
    assert chosen(PoolRow(1, reads[0]), PoolRow(2, reads[1])).pools == pools


def test_an_id_or_primers_narrow_the_rows():
    rows = PoolRow(1, 5, PRIMERS), PoolRow(2, 1000, OTHER_PRIMERS), PoolRow(3, 0)
    for request in ({"pool_id": 1}, {"primer_hint": PRIMERS}, {"primer_hint": (PRIMERS[1], "")}):
        assert chosen(*rows, **request).pools == [1]
    assert chosen(*rows, primer_hint=("ACGTTGCAACGTTGCAACGT", "")).pools == [2]
    assert chosen(*rows, all_pools=True).pools == [2, 1]
    assert chosen(*rows, pool_id=3).pools == [3]
    assert chosen(*rows, pool_id=4) == Choice()


def test_primers_do_not_lift_a_trace_above_a_pool_whose_reads_were_trimmed():
    trace = PoolRow(1, 5, PRIMERS)
    assert chosen(trace, PoolRow(2, 1000, has_all_primers=False), primer_hint=PRIMERS).rivals == [1, 2]
    assert chosen(trace, PoolRow(2, 1000), primer_hint=PRIMERS).pools == [1]


def test_a_pool_with_other_primers_is_not_restored_beside_one_that_may_have_them():
    trimmed = PoolRow(2, 50, has_all_primers=False)
    assert chosen(PoolRow(1, 1000, OTHER_PRIMERS), trimmed, primer_hint=PRIMERS).rivals == [1, 2]
    assert chosen(PoolRow(1, 1, OTHER_PRIMERS), trimmed, primer_hint=PRIMERS).pools == [2]


@pytest.mark.parametrize("other_reads", [400, 8000])
def test_the_rest_of_a_library_does_not_lift_its_entry_above_others_with_the_primers(other_reads):
    def version(id, entry_reads, rest):
        entries = PoolRow(10 * id, entry_reads, PRIMERS, strands=100), PoolRow(10 * id + 1, rest, OTHER_PRIMERS)
        return LibraryRow(id, 2, dict(enumerate(entries, 1)))

    old = version(1, 500, 100_000)
    for choice in (
        chosen(old, version(2, other_reads, 10), primer_hint=PRIMERS),
        chosen(old, PoolRow(2, other_reads, PRIMERS), primer_hint=PRIMERS),
        chosen(old, unidentified=[UnidentifiedRow(other_reads, PRIMERS)], primer_hint=PRIMERS),
    ):
        assert choice.pools == ([10] if other_reads < 500 else [])


@pytest.mark.parametrize(
    ("other", "hint", "is_chosen"),
    [
        (UnidentifiedRow(101), None, False),
        (UnidentifiedRow(100), None, True),
        (UnidentifiedRow(9000, OTHER_PRIMERS, may_be_pool=False), None, True),
        (UnidentifiedRow(9000, PRIMERS, may_be_of=frozenset([1])), None, True),
        (UnidentifiedRow(9000), PRIMERS, False),
        (UnidentifiedRow(9000, (PRIMERS[0], "")), PRIMERS, False),
        (UnidentifiedRow(9000, (OTHER_PRIMERS[0], "")), PRIMERS, True),
        (UnidentifiedRow(9, OTHER_PRIMERS, may_be_pool=False), OTHER_PRIMERS, False),
    ],
)
def test_reads_without_a_manifest(other, hint, is_chosen):
    choice = chosen(PoolRow(1, 100, PRIMERS), unidentified=[other], primer_hint=hint)
    assert choice == (Choice([1]) if is_chosen else Choice(unidentified_reads=other.reads))


@pytest.mark.parametrize("shown", [PRIMERS, (PRIMERS[0], "")])
def test_a_trimmed_pool_is_not_restored_in_place_of_reads_that_have_the_primers(shown):
    trimmed, others = PoolRow(1, 1000, has_all_primers=False), [UnidentifiedRow(50, shown)]
    assert chosen(trimmed, unidentified=others, primer_hint=PRIMERS) == Choice(unidentified_reads=50)
    assert chosen(trimmed, unidentified=others, primer_hint=OTHER_PRIMERS) == Choice([1])


def test_a_library_competes_as_one():
    large, small = library(1, [100] * 21), library(2, [600] * 3)
    assert chosen(large, small).rivals == [1, 2]
    assert chosen(large, small, pool_id=2).library == LibraryChoice(2, [1, 2], is_whole_tube=True)
    assert chosen(large, small, pool_id=21) == Choice([21])


def test_after_pcr_only_an_id_asks_for_the_background():
    tube = library(1, [500, 500, 30_000, 500])
    assert chosen(tube).library == LibraryChoice(1, [2])
    assert chosen(tube, pool_id=1).library == LibraryChoice(1, [2], [1, 3])


def test_only_never_takes_an_old_version_from_a_trace():
    old = library(1, [400] * 5, "abcd")
    for names in (None, "a"):
        assert chosen(old, library(2, [0, 30_000], names, entries=4), only="a/b").library.id == 2
    assert chosen(old, library(2, [400, 30_000], "x"), only="a").library == LibraryChoice(1, [1])
    assert chosen(library(1, [9000] * 5 + [100], "abcde"), library(2, [0, 900], "e"), only="e").rivals == [1, 2]


def test_the_order_of_the_rows_does_not_matter():
    rng = random.Random(0)
    requests = [{"primer_hint": hint, "only": only} for hint, only in product((None, PRIMERS), (None, "a"))]
    for _ in range(200):
        counts = iter(rng.choices([1, 10, 100, 1000], k=6))
        rows = [PoolRow(n, next(counts), rng.choice([PRIMERS, OTHER_PRIMERS]), is_folder=n == 2) for n in (2, 3, 4)]
        rows.append(library(1, list(counts), rng.choice(["ab", "bc", None])))
        request = rng.choice([*requests, {"all_pools": True}])
        assert chosen(*rows, **request) == chosen(*rng.sample(rows, 4), **request)


def test_primers_fit_however_they_are_written_or_found():
    left, right = PRIMERS
    for found in (PRIMERS, ("TTCCGATCT" + left, right[:12])):
        for flanks in (found, [reverse_complement(one) for one in found[::-1]]):
            for hint in (PRIMERS, PRIMERS[::-1], (left, reverse_complement(right)), ("N" + left[1:], "")):
                assert has_primers(flanks, hint)
            assert not has_primers(flanks, OTHER_PRIMERS) and not has_primers(flanks, (left, OTHER_PRIMERS[1]))
    assert not has_primers(("", ""), PRIMERS)
    assert has_primers((left[:9] + left[10:], right[:11] + "T" + right[11:]), PRIMERS)
    assert not has_primers((left, right[:5] + right[6:10] + right[11:15] + right[16:]), PRIMERS)
