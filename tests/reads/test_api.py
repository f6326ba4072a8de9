import numpy as np
import pytest

from fastdna import Sequences
from fastdna.reads import Clusters, cluster, consensus
from tests.reads.strands import edited, noisy_reads, random_text
from tests.twins.noisy import opposite


def either_way(texts):
    return {min(text, opposite(text)) for text in texts}


@pytest.mark.parametrize(("length", "copies", "errors"), [(60, 12, 0.05), (150, 25, 0.18), (1000, 12, 0.08)])
def test_reads_are_grouped_by_strand_and_merged(rng, length, copies, errors):
    strands = [random_text(rng, length) for _ in range(60)]
    reads, origins = noisy_reads(rng, strands, copies, errors)
    clusters = cluster(reads)
    sizes = np.bincount(clusters.labels)
    assert len(set(zip(clusters.labels, origins, strict=True))) == len(sizes)  # no cluster mixes strands
    assert (np.diff(sizes) <= 0).all() and sizes[:60].sum() >= 0.98 * len(reads)
    for given in (length, None):
        assert len(either_way(consensus(reads, clusters, given).to_strings()) & either_way(strands)) >= 54


def test_orientation_follows_the_first_read_of_a_cluster(rng):
    a, b = random_text(rng, 80), random_text(rng, 80)
    reads = [b, opposite(a), a, edited(rng, a, 3), opposite(a), opposite(b), random_text(rng, 80), ""]
    clusters = cluster(reads)
    assert clusters.labels.tolist() == [1, 0, 0, 0, 0, 1, 2, 3]
    assert clusters.flipped.tolist() == [False, False, True, True, False, True, False, False]
    for given in (clusters, clusters.labels):
        assert consensus(reads, given).to_strings() == [opposite(a), b, reads[6], ""]


def test_labels_may_leave_out_reads_and_numbers(rng):
    a, b = random_text(rng, 50), random_text(rng, 50)
    assert consensus([a, b, b, a], [2, -1, -1, 2], 50).to_strings() == ["", "", a]
    assert len(consensus([a], [-1])) == 0


def test_a_small_radius_parts_strands_that_have_much_in_common(rng):
    common = random_text(rng, 100)
    reads, origins = noisy_reads(rng, [common + random_text(rng, 50) for _ in range(10)], 6, 0.01)
    assert cluster(reads).labels.max() < 9
    labels = cluster(reads, radius=0.08).labels
    assert len(set(zip(labels, origins, strict=True))) == labels.max() + 1 == 10


def test_every_form_of_input_and_thread_count_gives_one_result(rng):
    reads = noisy_reads(rng, [random_text(rng, 100) for _ in range(800)], 5, 0.06)[0].without_qualities()
    expected = cluster(reads, threads=1)
    strands = consensus(reads, expected, 100, threads=1).to_strings()
    lower = [text.lower().encode() for text in reads.to_strings()]
    for form, lengths in ((reads.to_strings(), None), (lower, None), (reads.to_matrix(), reads.lengths)):
        clusters = cluster(form, lengths, threads=3)
        assert np.array_equal(clusters, expected)
        assert consensus(form, clusters, 100, lengths=lengths, threads=3).to_strings() == strands


def test_no_reads():
    assert len(cluster([]).labels) == len(consensus([], cluster([]))) == len(consensus([], [], 10)) == 0


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: cluster("ACGT"), TypeError, "list of strings"),
        (lambda: cluster([1]), TypeError, "this list holds int"),
        (lambda: cluster(["ACGT"], [4]), ValueError, "strings carry their own"),
        (lambda: cluster(["A" * 20_001]), ValueError, "row 0 has 20001"),
        (lambda: cluster(["ACGT"], radius=3), ValueError, "from 0 to 0.5"),
        (lambda: cluster(["ACGT"], radius="0.1"), TypeError, "number or None"),
        (lambda: cluster(["ACGT"], threads=0), ValueError, "at least 1"),
        (lambda: cluster(Sequences(np.zeros(3, np.uint8), [1], [3])), ValueError, "inside its buffer"),
        (lambda: consensus(["ACGT"], [0, 0]), ValueError, "one for each read"),
        (lambda: consensus(["ACGT"], [0.5]), TypeError, "integers"),
        (lambda: consensus(["ACGT"], [-2]), ValueError, "not -2"),
        (lambda: consensus(["ACGT"], [10**12]), ValueError, "from 0 to 0"),
        (lambda: consensus(["ACGT"], [0], 0), ValueError, "length"),
        (lambda: consensus(["ACGT"], Clusters([0], [2])), TypeError, "booleans"),
    ],
)
def test_bad_arguments_are_named(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_an_exact_length_is_kept_even_if_every_read_lacks_a_base(rng):
    strands = [random_text(rng, 100) for _ in range(200)]
    reads, origins = noisy_reads(rng, [strands[0][1:], *strands[1:]], 8, 0.06)
    assert consensus(reads, origins, 100).lengths[0] == 99
    exact = consensus(reads, origins, 100, exact=True)
    assert (exact.lengths == 100).all() and len(either_way(exact.to_strings()) & either_way(strands)) >= 190
    with pytest.raises(ValueError, match="needs the length"):
        consensus(reads, origins, exact=True)
