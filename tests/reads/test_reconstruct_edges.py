"""Odd reads at the very edges of their buffers, through every kernel of search, clustering and consensus."""

import numpy as np
import pytest

from fastdna import Sequences
from fastdna.reads import cluster, consensus
from fastdna.reads.clustering.neighbours import assign_bins
from fastdna.reads.clustering.unknown_length import consensus_by_phase
from fastdna.reads.reconstruction.reconstruct import (
    Reconstruction,
    cluster_and_call,
    retry_with_wider_beams,
    search_reads,
)
from fastdna.reads.verifier import Verified
from tests.reads.strands import edited, random_text

LENGTHS = [1, 2, 3, 6, 7, 8, 15, 16, 17, 31, 32, 33, 63, 64, 65, 97, 128, 300]


def odd_reads(rng):
    """Families of reads, some cut, doubled or spoilt, in a buffer that ends with the last of them."""
    texts = []
    for length in rng.choice(LENGTHS, 4):
        strand = (random_text(rng, rng.choice([1, 2, length, length, length])) * length)[:length]
        for _ in range(rng.choice([1, 3, 9, 50])):
            read, at = edited(rng, strand, rng.integers(1 + length // 5)).encode(), rng.integers(length)
            forms = [read, read, read, read[:at], read[at:], read * 2, read[:at] + rng.bytes(3) + read[at:], b""]
            texts.append(forms[rng.integers(len(forms))])
    texts = [texts[row] for row in rng.permutation(len(texts))]
    return Sequences.from_strings(texts, [rng.bytes(len(text)) for text in texts] if rng.integers(2) else None)


def pass_some(candidates):
    rows = np.flatnonzero(candidates.to_matrix().sum(axis=1) % 97 == 1)
    return Verified(rows, candidates[rows].to_matrix(4))


@pytest.mark.parametrize("seed", range(25))
def test_odd_reads(seed):
    rng = np.random.default_rng(seed)
    reads, length = odd_reads(rng), int(rng.choice(LENGTHS))
    assert np.array_equal(assign_bins(reads, 9, 99, seed)[-1:], assign_bins(reads[-1:].packed(), 9, 99, seed))
    for clusters in (cluster(reads), rng.integers(-1, 3, len(reads))):
        assert set("".join(consensus(reads, clusters).to_strings())) <= set("ACGT")
        lengths = consensus(reads, clusters, length).lengths
        assert (abs(lengths[lengths > 0] - length) <= 3).all()
    assert all(len(found.sequences) <= len(reads) / 3 for found in consensus_by_phase(reads))
    state, methods = Reconstruction.of(reads, length), (cluster_and_call, retry_with_wider_beams, search_reads)
    steps = [found for method in methods for found in method(state, pass_some, None)]
    counted = [row for found in steps for row in found.reads]
    assert len(counted) == len(set(counted)) == sum(found.support.sum() for found in steps)
