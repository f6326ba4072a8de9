"""Pairing reads whose names do not help: by their order, and by their overlap where a read is missing."""

from collections.abc import Iterable, Iterator

import numpy as np

from fastdna.decoder.batches import Batch, ReadBatch, ReadPairBatch
from fastdna.decoder.inputs.by_name import KeyedReads, WaitingReads, alternate_rows
from fastdna.kernels.jit import Array
from fastdna.kernels.sequences import Sequences
from fastdna.reads.kmer_tables import hash_reads
from fastdna.reads.pairs import merge_pairs
from fastdna.reads.splicing import TELLING_SEAM, splice_mates

_KEY_BASES = 16  # enough to tell a billion strands apart, and few enough to be free of errors in nine pairs of ten
_PROBED_PAIRS = 8  # all of so many do not overlap by chance


def pair_two_files(
    first: Iterator[Sequences], second: Iterator[Sequences], fragment_length: int, waiting: WaitingReads
) -> Iterator[Batch]:
    """Where the files are out of step, reads are left in `waiting` under a key that their overlap gives."""
    nothing = one = two = Sequences.from_strings([])
    while True:
        one, two = one or next(first, nothing), two or next(second, nothing)
        if not (count := min(len(one), len(two))):
            break
        mates, one, two = (one[:count], two[:count]), one[count:], two[count:]
        yield from _checked(*mates, fragment_length, waiting) if fragment_length else [ReadPairBatch(*mates)]
    for file, (reads, rest) in enumerate([(one, first), (two, second)]):
        while len(reads):
            yield from _set_aside(reads, file, fragment_length, waiting)
            reads = next(rest, nothing)


def check_pairs(batches: Iterable[Batch], fragment_length: int, waiting: WaitingReads) -> Iterator[Batch]:
    """The same reads, but once pairs stop overlapping, they are left in `waiting` to be paired again by overlap."""
    for batch in batches:
        if isinstance(batch, ReadPairBatch):
            last = batch.first[-_PROBED_PAIRS:], batch.second[-_PROBED_PAIRS:]
            if len(batch) and not _overlap(*last, fragment_length).any():
                yield from _checked(batch.first, batch.second, fragment_length, waiting)
                continue
        yield batch


def _checked(first: Sequences, second: Sequences, fragment_length: int, waiting: WaitingReads) -> Iterator[Batch]:
    is_astray = _out_of_step(first, second, fragment_length)
    yield ReadPairBatch(first[~is_astray], second[~is_astray])
    for file, reads in enumerate((first, second)):
        yield from _set_aside(reads[is_astray], file, fragment_length, waiting)


def pair_alternate_reads(batches: Iterable[Sequences], fragment_length: int) -> Iterator[Batch]:
    last = Sequences.from_strings([])
    for reads in batches:
        reads = Sequences.concatenate([last, reads]) if len(last) else reads
        firsts = np.arange(0, len(reads) - 1, 2)
        if fragment_length and _out_of_step(reads[firsts], reads[firsts + 1], fragment_length).any():
            firsts = alternate_rows(_overlap(reads[:-1], reads[1:], fragment_length))
        is_single = np.ones(len(reads), bool)
        is_single[firsts] = is_single[firsts + 1] = False
        last = reads[len(reads) - int(is_single[-1]) :]
        is_single[-1] = False
        yield ReadPairBatch(reads[firsts], reads[firsts + 1])
        yield ReadBatch.of(reads[is_single])
    yield ReadBatch.of(last)


def _overlap(first: Sequences, second: Sequences, fragment_length: int) -> Array:
    overlaps = splice_mates(first, second, fragment_length).lengths > 0
    overlaps &= first.lengths + second.lengths >= fragment_length + TELLING_SEAM
    if not overlaps.all():
        overlaps[~overlaps] = merge_pairs(first[~overlaps], second[~overlaps].without_qualities()).merged
    return overlaps


def _out_of_step(first: Sequences, second: Sequences, fragment_length: int) -> Array:
    """The pairs that do not overlap, other than those between two that do: such a one is only badly read."""
    fails = np.pad(~_overlap(first, second, fragment_length), 1, constant_values=True)
    return fails[1:-1] & (fails[:-2] | fails[2:])


def _set_aside(reads: Sequences, file: int, fragment_length: int, waiting: WaitingReads) -> Iterator[Batch]:
    """The key is the middle of the fragment, which both mates read if they are about equally long."""
    size = _KEY_BASES + fragment_length % 2
    start = (fragment_length - size) // 2
    has_key = (reads.lengths >= start + size) & (start >= 0)
    keyed = reads[has_key]
    if len(keyed):
        middles = Sequences(keyed.data, keyed.starts + start, np.full(len(keyed), size))
        waiting.add(file, KeyedReads(keyed, hash_reads(middles.reverse_complement() if file else middles)))
    yield ReadBatch.of(reads[~has_key])
