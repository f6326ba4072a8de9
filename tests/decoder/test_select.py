import pytest

from fastdna import Sequences
from fastdna.decoder.identify.types import Codewords, NotIdentified
from fastdna.decoder.pools.choice import has_primers, select_pools
from fastdna.decoder.types import DecodeRequest
from fastdna.kernels.sequences import reverse_complement
from fastdna.reads.primers.amplicon import Amplicon
from tests.decoder.reads import OTHER_PRIMERS, PRIMERS, KnownPool


@pytest.fixture
def pools(here):
    return KnownPool(10, "a", primers=PRIMERS).spec, KnownPool(10, "b", primers=OTHER_PRIMERS).spec


def rest(reads, **signs):
    return NotIdentified(Sequences.from_strings([]), reads, **signs)


@pytest.mark.parametrize(("reads", "chosen"), [((1000, 99), [0]), ((99, 1000), [1]), ((1000, 100), []), ((0, 0), [])])
def test_the_leader_is_chosen_unless_it_has_a_rival(pools, reads, chosen):
    selection = select_pools(dict(zip(pools, reads, strict=True)), None, DecodeRequest())
    assert selection.chosen == [pools[number] for number in chosen]


def test_a_request_overrules_the_counts(pools):
    reads = dict(zip(pools, (5, 1000), strict=True))
    for request in (
        DecodeRequest(pool_id=pools[0].manifest.pool_id),
        DecodeRequest(PRIMERS),
        DecodeRequest((PRIMERS[1], "")),
    ):
        assert select_pools(reads, None, request).chosen == [pools[0]]
    assert select_pools(reads, None, DecodeRequest(all_pools=True)).chosen == [pools[1], pools[0]]
    assert select_pools(reads, None, DecodeRequest(pool_id=1)).chosen == []


@pytest.mark.parametrize(
    ("other", "is_chosen"),
    [
        (rest(10_000), True),
        (rest(10_000, unread_manifests={7: 1}), False),
        (rest(10_000, codewords=Codewords("edit", 150, 30)), False),
        (rest(50_000, codewords=Codewords("edit", 150, 50_000)), True),
        (rest(90, unread_manifests={7: 1}), True),
    ],
)
def test_a_trace_is_not_chosen_beside_a_larger_pool_with_no_manifest(pools, other, is_chosen):
    assert bool(select_pools({pools[0]: 100}, other, DecodeRequest()).chosen) == is_chosen


def test_primers_fit_however_they_are_written_or_found():
    left, right = PRIMERS
    for found in (Amplicon(left, right, 99), Amplicon("TTCCGATCT" + left, right[:12], 99)):
        for amplicon in (found, found.reverse_complement()):
            for hint in (PRIMERS, PRIMERS[::-1], (left, reverse_complement(right)), ("N" + left[1:], "")):
                assert has_primers(amplicon, hint)
            assert not has_primers(amplicon, OTHER_PRIMERS) and not has_primers(amplicon, (left, OTHER_PRIMERS[1]))
    assert not has_primers(Amplicon("", "", 99), PRIMERS)
    left, right = PRIMERS
    assert has_primers(Amplicon(left[:9] + left[10:], right[:11] + "T" + right[11:], 99), PRIMERS)
    assert not has_primers(Amplicon(left, right[:5] + right[6:10] + right[11:15] + right[16:], 99), PRIMERS)
