"""The kernels of `qc`, slowly."""

from itertools import groupby

from fastdna.kernels.sequences import reverse_complement
from tests.twins.distances import least_distance


def nearest_oligos(read, oligos):
    """Those that lie nearest to a stretch of either strand of the read."""
    apart = [min(least_distance(oligo, one) for one in (read, reverse_complement(read))) for oligo in oligos]
    return {number for number, distance in enumerate(apart) if distance == min(apart)}


def apply_edits(oligo, edits):
    """Each is (place, kind, base), from left to right. An insertion goes before its place."""
    bases = list(oligo)
    for place, kind, base in reversed(edits):
        bases[place : place + (kind != 2)] = "" if kind == 1 else base
    return "".join(bases)


def kmers(oligos, k, stride):
    """(oligo, place) for each k-mer, under the lesser of its two orientations."""
    found = {}
    for number, oligo in enumerate(oligos):
        for place in range(0, len(oligo) - k + 1, stride):
            kmer = oligo[place : place + k]
            found.setdefault(min(kmer, reverse_complement(kmer)), set()).add((number, place))
    return found


def composition(sequence):
    sequence = sequence.upper()
    return sequence.count("G") + sequence.count("C"), max((len(list(run)) for _, run in groupby(sequence)), default=0)
