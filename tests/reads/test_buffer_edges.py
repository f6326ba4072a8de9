"""Reads at the very edges of their buffers, through every kernel that takes raw reads apart or makes them."""

from pathlib import Path

import numpy as np
import pytest

from fastdna.kernels.sequences import Sequences, reverse_complement
from fastdna.reads.doubtful_bases import erase_low_qualities
from fastdna.reads.erasures import enumerate_fillings
from fastdna.reads.folds import fold_places
from fastdna.reads.joined_mates import Split
from fastdna.reads.mate_fit import MateShape
from fastdna.reads.pairs import merge_pairs
from fastdna.reads.primers.amplicon import Amplicon
from fastdna.reads.primers.trim import find_inserts, trim
from fastdna.simulation.channel import Channel, sequence
from fastdna.simulation.strand_store import PackedPool, pack, unpack
from tests.twins.raw_reads import random_dna

SIZES = [0, 1, 2, 7, 8, 15, 16, 17, 31, 32, 33, 63, 64, 65, 96, 150]


def text(rng, size=None):
    letters = rng.choice(["ACGT", "ACGT", "AC", "A", "ACGTNu"])
    return "".join(rng.choice(list(letters), rng.choice(SIZES) if size is None else size))


def cut(rng, read):
    return read[rng.integers(3) * rng.integers(20) : max(0, len(read) - rng.integers(3) * rng.integers(20))]


def alone_and_surrounded(rng, read):
    """The read as a whole buffer, and between bytes that must not matter."""
    batch = Sequences.from_strings([text(rng, 70), read, text(rng, 70)], ["5" * 70, "I" * len(read), "5" * 70])
    return Sequences.from_strings([read]), batch[1:2].without_qualities(), batch[1:2]


def check_finding_inserts(rng):
    amplicon = Amplicon(text(rng), text(rng), int(rng.choice(SIZES[1:])))
    pieces = [amplicon.left + text(rng, amplicon.length + rng.integers(-1, 2)) + amplicon.right for _ in range(3)] + [
        text(rng)
    ]
    read = "".join(cut(rng, piece) for piece in rng.choice(pieces, rng.integers(1, 4)))
    batches = alone_and_surrounded(rng, reverse_complement(read) if rng.integers(2) else read)
    for find in (find_inserts, trim, lambda *arguments: find_inserts(*arguments, thorough=True)):
        assert len({tuple(find(batch, amplicon).sequences.to_strings()) for batch in batches}) == 1
    assert len({tuple(enumerate_fillings(batch, 16).sequences.to_strings()) for batch in batches}) == 1


def check_merging(rng):
    fragment = text(rng) + text(rng)
    mates = []
    for end in (fragment, reverse_complement(fragment)):
        place = rng.integers(len(end) + 1)
        end = end[:place] + text(rng, rng.integers(3)) + end[place + rng.integers(3) :]
        mates.append(alone_and_surrounded(rng, (end + text(rng))[: rng.choice(SIZES)]))
    assert len({merge_pairs(*pair).sequences.to_strings()[0] for pair in zip(*mates, strict=True)}) == 1


def check_taking_records_apart(rng):
    start = text(rng)
    read = start + "N" * rng.integers(5) + cut(rng, reverse_complement(start))
    batches = alone_and_surrounded(rng, read)
    for apart in (Split(spacer=2).mates, lambda batch: MateShape(1, (3, 0)).as_sequenced(batch, batch)):
        assert len({tuple(tuple(part.to_strings()) for part in apart(batch)) for batch in batches}) == 1
    assert len({int(fold_places(batch)[0]) for batch in batches}) == 1
    scores = "".join(rng.choice(list("#IIII"), len(read)))
    surrounded = Sequences.from_strings(["A" * 70, read, "A" * 70], ["#" * 70, scores, "#" * 70])[1:2]
    alone = Sequences.from_strings([read], [scores])
    assert erase_low_qualities(alone).sequences.to_strings() == erase_low_qualities(surrounded).sequences.to_strings()


def check_sequencing(rng):
    (strand,) = random_dna(rng, 1, rng.choice(SIZES))
    pool = PackedPool(Path(), 1 << 20)
    pool.add(*pack(Sequences.from_strings([strand]), "", 0))
    fetched = unpack(pool.fetch(np.zeros(2, np.int64), 1))
    assert fetched.to_strings() == [strand] * 2
    rates = *rng.choice([0, 0.1, 0.5], 2), rng.choice([0, 0.3, 1])
    paired = int(rng.choice(SIZES)) or None
    channel = Channel(*rates, reverse=0.5, junk=rng.integers(3), adapters=bool(rng.integers(2)), paired_length=paired)
    results = set()
    for batch in (*alone_and_surrounded(rng, strand), fetched):
        reads = sequence(batch, np.zeros(3, int), channel)
        results.add(tuple((reads[1] if paired else reads).to_strings()))
    assert len(results) == 1


@pytest.mark.parametrize("check", [check_finding_inserts, check_merging, check_taking_records_apart, check_sequencing])
def test_neighbouring_bytes_never_matter(rng, check):
    for _ in range(500):
        check(rng)
