import numpy as np
import pytest

from fastdna import Sequences
from fastdna.kernels.jit import frozen
from fastdna.reads.clustering import neighbours
from fastdna.reads.clustering.edit_distance import Packed
from tests.reads.strands import edited, noisy_reads, random_text
from tests.twins import noisy as twin
from tests.twins.distances import distance

LENGTHS = [0, 1, 2, 15, 16, 17, 31, 32, 33, 63, 64, 65, 96, 110, 150]


def test_distances_are_exact_within_the_band_in_every_orientation(rng):
    texts, pairs = [], []
    for length in LENGTHS:
        for edits in (0, 1, 3, 7):
            text, sides = random_text(rng, length), rng.integers(0, 2, 2)
            pairs.append(2 * len(texts) + np.array([0, 2]) + sides)
            texts += [twin.side_of([text], sides[0]), twin.side_of([edited(rng, text, edits)], sides[1])]
    expected = [distance(twin.side_of(texts, a), twin.side_of(texts, b)) for a, b in pairs]
    assert Packed.of(Sequences.from_strings(texts)).distances(*np.transpose(pairs)).tolist() == expected


def test_a_distance_is_never_too_low(rng):
    texts = [random_text(rng, length) for length in LENGTHS] + ["A" * 70, "T" * 20, "AC" * 40]
    pairs = rng.integers(0, 2 * len(texts), (150, 2))
    expected = np.array([distance(twin.side_of(texts, a), twin.side_of(texts, b)) for a, b in pairs])
    assert (Packed.of(Sequences.from_strings(texts)).distances(*pairs.T) >= expected).all()


def test_the_band_follows_many_deletions(rng):
    text = random_text(rng, 400)
    thinned = "".join(base for i, base in enumerate(text) if i % 8)
    assert Packed.of(Sequences.from_strings([text, thinned])).distances([0, 2], [2, 0]).tolist() == [50, 50]


@pytest.mark.parametrize(("anchor", "k"), [(0, 7), (27, 8), (50, 13), (63, 20)])
def test_keys_are_the_kmers_at_the_anchor(rng, anchor, k):
    texts = [random_text(rng, length) for length in LENGTHS[1:] * 8] + ["A" * 100, "G" * 64]
    keys, rows = np.empty(20 * len(texts), np.int64), frozen(np.arange(len(texts)))
    count = neighbours._write_keys(Packed.of(Sequences.from_strings(texts)), rows, anchor, k, 9, keys)
    assert keys[:count].tolist() == [
        (twin.planes(kmer) << 7 | place) << 9 | side
        for side in range(2 * len(texts))
        for kmer, place in twin.anchored_kmers(twin.side_of(texts, side), anchor, k)
    ]


@pytest.mark.parametrize("reach", [1, 4])
def test_sides_with_a_kmer_at_about_one_place_are_proposed(rng, reach):
    entries = sorted(map(tuple, rng.integers(0, [6, 128, 60], (400, 3)).tolist()))
    keys = frozen(np.array([(kmer << 7 | place) << 6 | side for kmer, place, side in entries]))
    closed, pairs = frozen(rng.random(30) < 0.4), np.empty((2, reach * len(keys)), np.int64)
    count = neighbours._propose(keys, 0, 6, reach, closed, pairs)
    assert set(zip(*pairs[:, :count].tolist(), strict=True)) == twin.proposals(entries, reach, closed)


def test_unions_keep_orientation_and_never_join_two_closed_clusters(rng):
    closed, ranks = rng.random(80) < 0.15, rng.integers(1, 4, 80)
    links = rng.integers(0, 160, 120), rng.integers(0, 160, 120), rng.random(120) < 0.7
    components = neighbours.OrientedUnionFind(Sequences.from_strings(["ACGT"] * 80), ranks, closed, None)
    neighbours._unite(*map(frozen, links), components._closed, components._parents, components._ranks)
    assert components.root_sides().tolist() == twin.root_sides(zip(*links, strict=True), closed, ranks)


@pytest.mark.parametrize(("parts", "k", "round"), [(3, 6, 0), (1000, 10, 5), (10**9, 16, 1)])
def test_parts_follow_from_least_hashes(rng, parts, k, round):
    texts = [random_text(rng, length) for length in [*LENGTHS, k - 1, k, k + 1]]
    chosen = neighbours.assign_bins(Sequences.from_strings(texts), 110, parts, round)
    assert chosen.tolist() == [twin.partition_key(text, round, k) % parts for text in texts]


def test_reads_of_a_strand_often_share_a_part_and_parts_are_even(rng):
    reads, origins = noisy_reads(rng, [random_text(rng, 110) for _ in range(3000)], 2, 0.06)
    parts = neighbours.assign_bins(reads, 110, 30, 0)[np.argsort(origins)]
    assert np.mean(parts[::2] == parts[1::2]) > 0.25
    assert np.bincount(parts).max() < 2.5 * len(reads) / 30
