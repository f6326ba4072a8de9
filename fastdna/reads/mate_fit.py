"""How well two sets of reads fit as mates, and how they must be turned and cut to do so."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fastdna.kernels.alphabet import AS_BASES, AS_QUALITIES, copy_backward
from fastdna.kernels.jit import Array, Bytes, frozen, kernel
from fastdna.kernels.sequences import Sequences
from fastdna.reads.cycles import MIN_PROBED_READS, PROBED_READS, Cycles, find_repeat
from fastdna.reads.pairs import MAX_MATE_LENGTH, Merged, merge_pairs
from fastdna.reads.primers.match import TELLING

SOME_PAIRS, MOST_PAIRS = 0.2, 0.6
"""Thresholds for the share of pairs that overlap. Unrelated reads hardly ever do, but up to half can in files that are
sorted by strand and hold both orientations."""
_USUAL_SHARE = 0.8  # of the reads; with so many of one length, their last cycles hold the same kind of thing
_PRECHECK_STRIDE = 5  # odd, so that it meets each of the shifts of `fit_nearby`
_MIN_INDEX = 4  # a shared base or two may be a biased check bit of the code
_MAX_TAIL = 40  # two indexes and a UMI


@dataclass(frozen=True)
class MateShape:
    """How mates differ from what a sequencer reads of a molecule."""

    turned: int | None = None
    """Which of them, 0 or 1, is reverse-complemented already."""
    tails: tuple[int, int] = (0, 0)
    """The bases that follow each, as it was sequenced, and are no part of the molecule."""

    def as_sequenced(self, first: Sequences, second: Sequences) -> tuple[Sequences, Sequences]:
        def restored(side: int, reads: Sequences) -> Sequences:
            reads, tail = _turned(reads) if side == self.turned else reads, self.tails[side]
            return replace(reads, lengths=np.maximum(reads.lengths - tail, 0)) if tail else reads

        return restored(0, first), restored(1, second)


TIDY = MateShape()


class MateFit(NamedTuple):
    share: float = 0
    """The share of the pairs that overlap, corrected for the overlap of deliberately mispaired reads."""
    shape: MateShape = TIDY
    merged_length: int = 0
    """The usual length of a merged pair, if most overlap by so much that each can be checked alone."""


def fit_mates(first: Sequences, second: Sequences, reversible_mates: Sequence[int] = (1, 0)) -> MateFit:
    """Of the first rows. Long overlaps show in each pair, and short ones in the same cycles of many."""
    count = min(len(first), len(second), PROBED_READS)
    first, second = first[:count].without_qualities(), second[:count].without_qualities()
    fits = (np.maximum(first.lengths, second.lengths) <= MAX_MATE_LENGTH) & (first.lengths * second.lengths > 0)
    best = MateFit()
    for turned in (None, *reversible_mates) if 2 * np.count_nonzero(fits) > count else ():
        if best.share < MOST_PAIRS:
            best = max(best, _fit_if_turned(first[fits], second[fits], turned), key=lambda fit: fit.share)
    return best


def fit_nearby(first: Sequences, second: Sequences, shifts: list[int]) -> MateFit:
    """For files that have lost reads: the share of the first rows that overlap exactly one of the rows near theirs."""
    if not (count := min(len(first), len(second), PROBED_READS // 2)):
        return MateFit()
    rows = np.repeat(np.arange(count), len(shifts))
    fragments, merged = _merge_if_any(first[rows], second[(rows + np.tile(shifts, count)) % len(second)])
    share = float(np.mean(merged.reshape(count, -1).sum(axis=1) == 1))
    return MateFit(share, TIDY, _commonest(fragments.lengths[merged]))


def shapes_without_overlap(first: Sequences, second: Sequences, reversible_mates: Sequence[int]) -> Iterator[MateShape]:
    """For mates that only meet. A sequence that they share at their ends may be an index."""
    for turned in (None, *reversible_mates):
        one, two = map(_index_length, MateShape(turned).as_sequenced(first, second))
        yield from (MateShape(turned, tails) for tails in dict.fromkeys([(one, two), (0, 0)]))


def stop_inside_inserts(reads: Sequences) -> bool:
    """Whether the reads start with a primer and never reach another, so that each needs its mate."""
    cycles = Cycles(reads)
    start = cycles.shared_ends[0]
    if start < TELLING or cycles.is_shared[start:].sum() >= TELLING:
        return False
    # Indels blur a far primer, unless the reads are lined up at their ends.
    return bool(Cycles(_turned(reads[:PROBED_READS])).is_shared[:TELLING].mean() < 0.5)


def has_usual_length(reads: Sequences) -> Array:
    """Whether each read has the length that nearly all have. If there is no such length, none has it."""
    is_usual = reads.lengths == _commonest(reads.lengths)
    return is_usual & (np.count_nonzero(is_usual) >= max(MIN_PROBED_READS, _USUAL_SHARE * len(reads)))


def _fit_if_turned(first: Sequences, second: Sequences, turned: int | None) -> MateFit:
    (first, second), is_turned = MateShape(turned).as_sequenced(first, second), turned is not None
    fragments, merged = _merge_if_any(first, second)
    if is_turned:  # or two copies of a read would pass for mates
        merged &= fragments.lengths > np.maximum(first.lengths, second.lengths)
    share = float(merged.mean()) if len(first) > 1 else 0
    if share:  # primer dimers, and the reads of one strand, overlap other partners too
        control = float(merge_pairs(first[:-1], second[1:]).merged.mean())
        share = max(share - control, 0) / max(1 - control, 1 / len(first))
    merged_length = _commonest(fragments.lengths[merged]) if share >= SOME_PAIRS else 0

    repeat, by_merging = (
        find_repeat(Cycles(first), Cycles(second), is_reversed=True),
        MateFit(share, MateShape(turned), merged_length),
    )
    if repeat is None or (is_turned and not (repeat.first.start and repeat.second.start)):
        return by_merging
    # The overlap runs to the end of each mate, unless it runs to the start of the other.
    sides = (first, repeat.first, repeat.second), (second, repeat.second, repeat.first)
    tails = [_commonest(reads.lengths) - own.stop if other.start else 0 for reads, own, other in sides]
    if min(tails) >= TELLING:  # these are whole reads of a few pools, whose far primers go together
        return by_merging
    for side, reads in enumerate((first, second)):
        tails[side] *= bool(
            0 < tails[side] <= _MAX_TAIL and repeat.share >= 2 * SOME_PAIRS and has_usual_length(reads).any()
        )
    is_long = share >= repeat.share - SOME_PAIRS
    return MateFit(max(share, repeat.share), MateShape(turned, (tails[0], tails[1])), merged_length * is_long)


def _merge_if_any(first: Sequences, second: Sequences) -> Merged:
    """A search that finds no overlap is slow, so a few pairs are tried first."""
    if len(first) < PROBED_READS or merge_pairs(first[::_PRECHECK_STRIDE], second[::_PRECHECK_STRIDE]).merged.any():
        return merge_pairs(first, second)
    return Merged(first, np.zeros(len(first), bool))


def _index_length(reads: Sequences) -> int:
    length = Cycles(reads).shared_ends[1]
    return length if _MIN_INDEX <= length <= _MAX_TAIL and has_usual_length(reads[:PROBED_READS]).any() else 0


def _commonest(lengths: Array) -> int:
    return int(np.bincount(lengths).argmax()) if len(lengths) else 0


def _turned(reads: Sequences) -> Sequences:
    """Like `Sequences.reverse_complement`, but it gives upper-case DNA, and so can work on whole vectors."""
    reads.check()
    starts, total = frozen(np.cumsum(reads.lengths) - reads.lengths), int(reads.lengths.sum())
    data = np.empty(total * (1 if reads.quality_starts is None else 2), np.uint8)
    _copy_rows_backward(reads.data, reads.starts, reads.lengths, AS_BASES, data, starts)
    if reads.quality_starts is None:
        return Sequences(data, starts, reads.lengths)
    _copy_rows_backward(reads.data, reads.quality_starts, reads.lengths, AS_QUALITIES, data[total:], starts)
    return Sequences(data, starts, reads.lengths, starts + total)


@kernel
def _copy_rows_backward(data: Bytes, starts: Array, lengths: Array, bases: bool, target: Bytes, places: Array) -> None:
    for row in range(len(starts)):
        copy_backward(data, starts[row], lengths[row], target, places[row], bases)
