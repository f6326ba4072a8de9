"""Reads go to the oligos that an exhaustive alignment finds."""

import numpy as np
import pytest

from fastdna.delivery import index as kmer_index
from fastdna.delivery.assignment import IS_TIED, READ, Assigner
from fastdna.delivery.candidates import EDITS, OLIGO_START, OLIGO_STOP, READ_START, READ_STOP, SIDE
from fastdna.delivery.edits import COVERED, list_edits
from fastdna.delivery.references import read_references
from fastdna.delivery.tally import Alignments
from fastdna.io.memory_source import memory_source
from fastdna.kernels.composition import composition_of
from fastdna.kernels.sequences import Sequences, reverse_complement
from fastdna.simulation.channel import Channel, sequence
from tests.pools import PRIMERS
from tests.twins import delivery as twin
from tests.twins.distances import distance
from tests.twins.raw_reads import random_dna

NOISY = Channel(0.02, 0.02, 0.02, reverse=0.5, junk=20)


def assigner_of(oligos, memory=1 << 30):
    references = read_references([memory_source(oligos, "oligos")], 1 << 30)
    return Assigner(references.oligos, kmer_index.build_index(references.oligos, memory))


def oligos_of(assigner, reads):
    """For each read, the oligos of its hits."""
    reads = reads if isinstance(reads, Sequences) else Sequences.from_strings(reads)
    hits = assigner.hits(reads)
    return [sorted(hits[hits[:, READ] == row, SIDE] >> 1) for row in range(len(reads))]


def with_primers(inserts):
    return [PRIMERS[0] + insert + PRIMERS[1] for insert in inserts]


@pytest.mark.parametrize("memory", [1 << 30, 3000])
def test_the_index_holds_every_kmer_with_its_twins(rng, memory):
    oligos = random_dna(rng, 10, 60)
    oligos += [oligos[0], reverse_complement(oligos[1])]
    index = assigner_of(oligos, memory).index
    assert (index.stride > 1) == (memory == 3000)
    groups = {}
    for bucket, (first, stop) in enumerate(zip(index.offsets[:-1] >> 16, index.offsets[1:] >> 16, strict=True)):
        for entry in index.entries[first:stop].tolist():
            groups.setdefault((bucket, entry & 0xFFFE), set()).add((entry >> 32, entry >> 16 & 0xFFFF))
    assert sorted(map(sorted, groups.values())) == sorted(
        map(sorted, twin.kmers(oligos, index.k, index.stride).values())
    )


@pytest.mark.parametrize("memory", [1 << 30, 250_000])
def test_noisy_reads_find_their_oligos_and_foreign_ones_none(rng, memory):
    oligos = with_primers(random_dna(rng, 600, 110))
    picks = rng.integers(0, 600, 1500)
    found = oligos_of(assigner_of(oligos[:400], memory), sequence(Sequences.from_strings(oligos), picks, NOISY))
    assert sum(one != [pick] * int(pick < 400) for one, pick in zip(found, picks, strict=True)) <= 7
    assert all(one in ([], [pick]) for one, pick in zip(found, picks, strict=True))


def designs(rng):
    [wild] = random_dna(rng, 1, 40)
    yield sorted({wild[:at] + base + wild[at + 1 :] for at in range(2, 38, 2) for base in "ACG"})
    yield [wild[:20] + barcode + wild[20:] for barcode in set(random_dna(rng, 40, 6))]
    yield [wild[:10] + "CA" * repeats + wild[30:] for repeats in range(8, 20)]


@pytest.mark.parametrize("design", range(3))
def test_similar_oligos_are_told_apart_or_tied_as_by_alignment(rng, design):
    oligos = [f"{PRIMERS[0][-8:]}{one}{PRIMERS[1][:8]}" for one in list(designs(rng))[design]]
    reads = sequence(Sequences.from_strings(oligos), rng.integers(0, len(oligos), 15), Channel(0.02, reverse=0.5))
    found = oligos_of(assigner_of(oligos), reads)
    assert found == [sorted(twin.nearest_oligos(read, oligos)) for read in reads.to_strings()]


def test_a_read_without_the_difference_is_tied_and_one_with_it_is_not(rng):
    [first] = random_dna(rng, 1, 150)
    second = first[:140] + first[141:]
    hits = assigner_of([first, second]).hits(Sequences.from_strings([first[:100], second[60:], first + first[:9]]))
    assert hits[:, [READ, IS_TIED]].tolist() == [[0, 1], [0, 1], [1, 0], [2, 0]]
    assert (hits[2:, SIDE] >> 1).tolist() == [1, 0]


def test_every_oligo_of_a_long_read_is_found(rng):
    oligos, junk = with_primers(random_dna(rng, 100, 100)), random_dna(rng, 1, 3000)[0]
    read = junk + "".join(reverse_complement(one) if n % 3 else one for n, one in enumerate(oligos[:70])) + junk
    assert oligos_of(assigner_of(oligos), [read, junk, "", "N" * 50]) == [list(range(70)), [], [], []]


def test_degenerate_bases_match_and_unknown_ones_do_not(rng):
    left, right = random_dna(rng, 2, 40)
    hits = assigner_of([f"{left}NNNNNNNNNNNNRY{right}"]).hits(
        Sequences.from_strings(
            [f"{left}ACGTACGTACGTAC{right}".lower().replace("t", "u"), f"{left}NCGTACGTACGTAC{right}"]
        )
    )
    assert hits[:, EDITS].tolist() == [0, 1]


def test_the_edits_are_the_fewest_and_give_the_read_at_any_length(rng):
    oligos = [random_dna(rng, 1, length)[0] for length in (12, 31, 32, 33, 64, 100, 150)]
    picks, assigner = rng.integers(0, len(oligos), 120), assigner_of(oligos)
    reads = sequence(Sequences.from_strings(oligos), picks, Channel(0.02, 0.02, 0.02, reverse=0.5, junk=2))
    hits = assigner.hits(reads)
    edits = list_edits(Alignments(reads[hits[:, READ]], hits), assigner.oligos)
    assert len(hits) > 90 and edits.by_position[:, :COVERED].sum() == edits.by_run[:, :COVERED].sum() == len(
        edits.listed
    )
    for hit, listed in zip(edits.hits, np.split(edits.listed, np.cumsum(edits.hits[:-1, EDITS])), strict=True):
        read, oligo = reads.to_strings()[hit[READ]], hit[SIDE] >> 1
        part = (reverse_complement(read) if hit[SIDE] & 1 else read)[hit[READ_START] : hit[READ_STOP]]
        own, origin = (
            oligos[oligo][hit[OLIGO_START] : hit[OLIGO_STOP]],
            assigner.oligos.starts[oligo] + hit[OLIGO_START],
        )
        assert twin.apply_edits(own, [(at - origin, kind, "-AC-G---T"[base]) for at, kind, base in listed]) == part
        assert distance(own, part) == hit[EDITS]


def test_composition(rng):
    texts = ["", "a", "GgGc", *random_dna(rng, 30, 40)]
    assert list(zip(*composition_of(Sequences.from_strings(texts)), strict=True)) == list(map(twin.composition, texts))
