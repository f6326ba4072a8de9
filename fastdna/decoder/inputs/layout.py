"""How the mates lie in one file, or in two, judged from samples of them."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from fastdna.decoder.inputs.by_name import match_keys
from fastdna.decoder.inputs.file_names import GIVEN, NAMED_AS_MATES
from fastdna.decoder.inputs.sample import FileSample
from fastdna.io.text.alignments import DUPLEX, PAIRED
from fastdna.kernels.jit import Array
from fastdna.kernels.sequences import Sequences
from fastdna.reads.joined_mates import Split, find_split, stop_inside_inserts
from fastdna.reads.pairs import looks_interleaved, merge_pairs

MAX_INDEX_LENGTH = 24
"""An index or a UMI is no longer than this, and a mate this short holds little but its primer."""

_PROBED_PAIRS = 128  # which give a share to within a tenth
_SOME_OVERLAP = 0.2  # unrelated reads almost never overlap
_MOST_OVERLAP = 0.6  # unless both files are sorted by strand, when those in opposite orientations do: up to half
_MAX_SHIFT = 8  # reads that one file may have lost before the other
_PRIMER_START = 12  # bases, which unrelated reads do not share by chance
_MAX_ALIKE_NEIGHBOURS, _MIN_ALIKE_ALTERNATES = 0.1, 0.7  # alternate reads start with the same primer, and mates do not
_SURE_OVERLAP = 0.9  # of the pairs by name; unrelated files hardly reach it


class Pairing(Enum):
    NONE = auto()
    NEIGHBOURS = auto()
    """In one file, next to each other under one name."""
    NAMES = auto()
    """Under one name, anywhere in one file or in two."""
    ORDER = auto()
    """In the same order in two files, or taking turns in one, with names that do not help."""
    SAME_RECORD = auto()


@dataclass(frozen=True)
class MateLayout:
    pairing: Pairing = Pairing.NONE
    has_suffix: bool = False
    fragment_length: int = 0
    """The usual length of a merged pair, by which pairs are checked where their order or their names may mislead.

    It is 0 if the mates do not overlap, or if their names can be trusted.
    """
    split: Split | None = None
    has_indexes: bool = False
    """Whether index reads stand among the mates, under their name."""
    has_duplex: bool = False

    @property
    def uses_names(self) -> bool:
        return self.pairing in (Pairing.NEIGHBOURS, Pairing.NAMES)

    @property
    def can_be_sharded(self) -> bool:
        return self.pairing in (Pairing.NONE, Pairing.NEIGHBOURS, Pairing.SAME_RECORD)


SINGLE_READS = MateLayout()


class Match(NamedTuple):
    """The case for two files being mates. A greater tuple is a better case."""

    overlap: float
    file_names: int
    shared_names: float


def layout_of_file(sample: FileSample) -> MateLayout:
    if (sample.flags & DUPLEX).any():
        return MateLayout(has_duplex=True)
    if layout := _by_repeated_names(sample):
        return layout
    reads = sample.reads[: 4 * _PROBED_PAIRS]
    may_be_interleaved = len(sample.mate_numbers) != 1
    if may_be_interleaved and looks_interleaved(reads):
        return MateLayout(Pairing.ORDER, fragment_length=_overlap(reads[:-1], reads[1:])[1])
    if split := find_split(reads[:_PROBED_PAIRS]):
        return MateLayout(Pairing.SAME_RECORD, split=split)
    if may_be_interleaved and _take_turns(reads[:_PROBED_PAIRS]):
        return MateLayout(Pairing.ORDER)
    return SINGLE_READS


def _take_turns(reads: Sequences) -> bool:
    """Whether reads that are too short for their oligos start with one primer and the other in turn."""
    starts = np.array([text[:_PRIMER_START] for text in reads.to_strings()])
    return stop_inside_inserts(reads) and bool(
        (starts[1:] == starts[:-1]).mean() < _MAX_ALIKE_NEIGHBOURS
        and (starts[2:] == starts[:-2]).mean() > _MIN_ALIKE_ALTERNATES
    )


def _by_repeated_names(sample: FileSample) -> MateLayout | None:
    if not len(sample.keys):
        return None
    is_stated = len(sample.mate_numbers) > 1 or bool((sample.flags & PAIRED).any())
    order = np.argsort(sample.keys, kind="stable")
    is_repeat = sample.keys[order[1:]] == sample.keys[order[:-1]]
    earlier, later = order[:-1][is_repeat], order[1:][is_repeat]
    are_neighbours = len(earlier) > 0 and bool((later - earlier == 1).all())
    if not (is_stated or are_neighbours) and _overlap(sample.reads[earlier], sample.reads[later])[0] < _MOST_OVERLAP:
        return None  # joined files may each count from 1
    shorter = np.minimum(sample.reads.lengths[earlier], sample.reads.lengths[later])
    has_indexes = 3 * np.count_nonzero(shorter <= MAX_INDEX_LENGTH) > len(earlier)
    pairing = Pairing.NEIGHBOURS if are_neighbours else Pairing.NAMES
    return MateLayout(pairing, sample.has_suffix, has_indexes=bool(has_indexes))


def layout_of_files(first: FileSample, second: FileSample, file_names: int) -> tuple[MateLayout, Match] | None:
    """None unless the files seem to be mates. `file_names` is how strongly their names suggest it, as in `hints.py`."""
    one, two = match_keys(first.keys, second.keys)
    shared = len(one) / max(min(len(first.keys), len(second.keys)), 1)
    named_overlap, named_length = _overlap(first.reads[one], second.reads[two])
    # A program that drops a read and numbers the rest afresh leaves names that match the wrong mates.
    may_mislead = (first.is_counted or first.run[1:3] == "RR") and named_overlap >= _MOST_OVERLAP
    by_names = MateLayout(Pairing.NAMES, first.has_suffix and second.has_suffix, named_length * may_mislead)
    if named_overlap >= _SURE_OVERLAP and file_names:
        return by_names, Match(1, file_names, shared)

    are_numbered = bool(first.mate_numbers and second.mate_numbers)
    if file_names < GIVEN and (
        (are_numbered and first.mate_numbers == second.mate_numbers) or _are_alike(first.reads[one], second.reads[two])
    ):
        return None
    ordered_overlap, fragment_length = _overlap_in_order(first.reads, second.reads)
    needed = _SOME_OVERLAP if file_names or are_numbered else _MOST_OVERLAP
    if ordered_overlap >= needed and (len(one) < 2 or ordered_overlap > named_overlap + _SOME_OVERLAP):
        return MateLayout(Pairing.ORDER, fragment_length=fragment_length), Match(round(ordered_overlap), file_names, 0)

    is_short_read_run = first.has_fixed_cycles and second.has_fixed_cycles
    is_suggested = file_names >= NAMED_AS_MATES or (file_names and is_short_read_run)
    is_vouched_for = named_overlap >= needed or are_numbered or is_suggested or not first.is_counted
    if len(one) and (
        is_vouched_for or all(stop_inside_inserts(file.reads[:_PROBED_PAIRS]) for file in (first, second))
    ):
        return by_names, Match(round(named_overlap), file_names, shared)
    # In different orders, the first reads of two files need share no name.
    is_same_run = first.run == second.run and bool(len(first.keys) and len(second.keys))
    if is_same_run and (are_numbered or (first.run and (file_names or is_short_read_run))):
        return by_names, Match(0, file_names, 0)
    if is_suggested and (file_names == GIVEN or first.run == second.run):
        return MateLayout(Pairing.ORDER), Match(0, file_names, 0)
    return None


def _overlap(first: Sequences, second: Sequences) -> tuple[float, int]:
    """The share of these pairs that merge, and their commonest length."""
    stride = max(len(first) // _PROBED_PAIRS, 1) | 1  # odd, so that in an interleaved file it meets mates
    sequences, merged = merge_pairs(first[::stride], second[::stride])
    return (float(merged.mean()), int(np.bincount(sequences.lengths[merged]).argmax())) if merged.any() else (0, 0)


def _overlap_in_order(first: Sequences, second: Sequences) -> tuple[float, int]:
    """The same for the first reads of one file, each with those near its place in the other."""
    count = min(len(first), len(second), _PROBED_PAIRS // 4)
    rows: Array = np.repeat(np.arange(count), 2 * _MAX_SHIFT + 1)
    others = rows + np.tile(np.arange(-_MAX_SHIFT, _MAX_SHIFT + 1), count)
    sequences, merged = merge_pairs(first[rows], second[others % max(len(second), 1)])
    if not merged.any():
        return 0, 0
    nearby = merged.reshape(count, -1)  # a read that overlaps many, as a primer dimer does, says nothing
    return float(max(nearby[:, _MAX_SHIFT].mean(), (nearby.sum(axis=1) == 1).mean())), int(
        np.bincount(sequences.lengths[merged]).argmax()
    )


def _are_alike(first: Sequences, second: Sequences) -> bool:
    """Whether reads of the same names are the same reads, as before and after trimming."""
    first, second = first[:16], second[:16]
    texts = [sorted(pair, key=len) for pair in zip(first.to_strings(), second.to_strings(), strict=True)]
    return 2 * sum(shorter in longer for shorter, longer in texts) > len(texts) > 0
