"""How the reads lie in one file, or in two, judged from samples of them.

Each way in which the records could be mates is a *candidate*, and one test scores them all by their overlaps. Mates
that only meet have none, so those are scored by the codewords that they make together, and lastly by their names.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from fastdna.decoder.inputs.by_name import match_keys
from fastdna.decoder.inputs.file_names import GIVEN, NAMED_AS_MATES
from fastdna.decoder.inputs.sample import FileSample, codeword_share
from fastdna.io.text.alignments import DUPLEX, PAIRED
from fastdna.kernels.sampling import even_sample
from fastdna.kernels.sequences import Sequences
from fastdna.reads.cycles import PROBED_READS
from fastdna.reads.doubtful_bases import FailedCycles, find_failed_cycles
from fastdna.reads.folds import are_folded
from fastdna.reads.joined_mates import Split, overlapping_splits, primer_splits, spacer_splits
from fastdna.reads.mate_fit import (
    MOST_PAIRS,
    SOME_PAIRS,
    TIDY,
    MateFit,
    MateShape,
    fit_mates,
    fit_nearby,
    shapes_without_overlap,
    stop_inside_inserts,
)
from fastdna.reads.pairs import merge_pairs
from fastdna.reads.primers.match import TELLING

MAX_INDEX_LENGTH = 24
"""An index or a UMI is no longer than this, and a mate this short holds little but its primer."""

_SHIFTS_OF_FILES = list(range(-8, 9))  # by the reads that one file may have lost before the other
_SHIFTS_IN_ONE_FILE = [-2, -1, 1, 2]
_SOME_CODEWORDS = 0.1  # of the reads; chance makes one in hundreds
_MAX_ALIKE = 0.1  # of the mates, in their first bases


class Pairing(Enum):
    NONE = auto()
    NEIGHBOURS = auto()
    """In one file, next to each other under one name."""
    NAMES = auto()
    """Under one name, anywhere in one file or in two."""
    ORDER = auto()
    """In the same order in two files, or taking turns in one, with names that do not help."""
    SAME_RECORD = auto()
    COLUMNS = auto()


@dataclass(frozen=True)
class MateLayout:
    pairing: Pairing = Pairing.NONE
    has_suffix: bool = False
    fragment_length: int = 0
    """The usual length of a merged pair, by which pairs are checked where their order or their names may mislead.

    It is 0 if one pair alone shows no overlap, or if their names can be trusted.
    """
    split: Split | None = None
    mate_column: str = ""
    shape: MateShape = TIDY
    failed_cycles: tuple[FailedCycles, FailedCycles] = ((), ())
    """Of the single reads or first mates, and of the second mates."""
    has_indexes: bool = False
    """Whether index reads stand among the mates, under their name."""
    has_duplex: bool = False
    is_folded: bool = False
    unread_columns: tuple[str, ...] = ()
    """Those of a table that hold reads, but no mates."""

    @property
    def uses_names(self) -> bool:
        return self.pairing in (Pairing.NEIGHBOURS, Pairing.NAMES)

    @property
    def can_be_sharded(self) -> bool:
        return self.pairing not in (Pairing.NAMES, Pairing.ORDER)

    @property
    def is_tidy(self) -> bool:
        """Whether the reads need no change once the mates are together."""
        return self.shape == TIDY and not any(self.failed_cycles) and not self.is_folded


SINGLE_READS = MateLayout()


class Match(NamedTuple):
    """The case for two files being mates. A greater tuple is a better case."""

    fit: float
    file_names: int
    shared_names: float


class _Candidate(NamedTuple):
    layout: MateLayout
    first: Sequences
    second: Sequences
    """With `first`, some records that would be mates."""
    needed: float = MOST_PAIRS
    """The share that must fit. It is less if something else speaks for the candidate."""
    turnable: tuple[int, ...] = (1,)
    """The mates that may be reverse-complemented. Of two files or columns, either may be the second."""


class _Scored(NamedTuple):
    candidate: _Candidate
    fit: MateFit

    def layout(self) -> MateLayout:
        (layout, first, second, *_), shape = self.candidate, self.fit.shape
        first, second = shape.as_sequenced(first[:PROBED_READS], second[:PROBED_READS])
        is_checked = shape == TIDY and (layout.pairing is Pairing.ORDER or layout.fragment_length > 0)
        cycles = find_failed_cycles(first), find_failed_cycles(second)
        return replace(layout, shape=shape, fragment_length=self.fit.merged_length * is_checked, failed_cycles=cycles)


def layout_of_file(sample: FileSample) -> MateLayout:
    records = sample.reads[:PROBED_READS]
    if (sample.flags & DUPLEX).any():
        layout = MateLayout(has_duplex=True)
    elif found := _in_columns(sample) or _under_one_name(sample) or _without_names(sample):
        layout = found.layout()
    else:
        failed = find_failed_cycles(sample.reads)
        failed = failed if failed and sample.codeword_share < MOST_PAIRS else ()  # a code may fix a base
        layout = MateLayout(failed_cycles=(failed, ()), is_folded=are_folded(records))
    return replace(layout, unread_columns=tuple(title for title in sample.further if title != layout.mate_column))


def _in_columns(sample: FileSample) -> _Scored | None:
    candidates = [
        _Candidate(MateLayout(Pairing.COLUMNS, mate_column=title), sample.reads, reads, SOME_PAIRS, (1, 0))
        for title, reads in sample.further.items()
    ]
    return _by_overlap(candidates) or _by_codewords(candidates) or _by_primers(candidates)


def _under_one_name(sample: FileSample) -> _Scored | None:
    order = np.argsort(sample.keys, kind="stable")
    is_repeat = sample.keys[order[1:]] == sample.keys[order[:-1]]
    earlier, later = order[:-1][is_repeat], order[1:][is_repeat]
    is_stated = len(sample.keys) > 0 and (len(sample.mate_numbers) > 1 or bool((sample.flags & PAIRED).any()))
    if not is_stated and not len(earlier):
        return None
    are_neighbours = len(earlier) > 0 and bool((later - earlier == 1).all())
    is_index = np.minimum(sample.reads.lengths[earlier], sample.reads.lengths[later]) <= MAX_INDEX_LENGTH
    has_indexes = bool(3 * np.count_nonzero(is_index) > len(earlier))
    layout = MateLayout(
        Pairing.NEIGHBOURS if are_neighbours else Pairing.NAMES, sample.has_suffix, has_indexes=has_indexes
    )
    candidate = _Candidate(layout, sample.reads[earlier[~is_index]], sample.reads[later[~is_index]])
    # Joined files may each count from 1, so a repeated name alone is not enough.
    return _by_overlap([candidate]) or (_vouched_for(candidate) if is_stated or are_neighbours else None)


def _without_names(sample: FileSample) -> _Scored | None:
    """Mates that take turns, or that share a record."""
    reads, records = sample.reads, sample.reads[:PROBED_READS]

    def cut(splits: Iterable[Split]) -> list[_Candidate]:
        return [_Candidate(MateLayout(Pairing.SAME_RECORD, split=one), *one.mates(records)[:2]) for one in splits]

    in_turn = [_Candidate(MateLayout(Pairing.ORDER), reads[0::2], reads[1::2])] * (len(sample.mate_numbers) != 1)
    if found := _by_overlap(in_turn + cut(overlapping_splits(records))):
        return found
    if in_turn and (fit := fit_nearby(reads, reads, _SHIFTS_IN_ONE_FILE)).share >= MOST_PAIRS:
        return _Scored(in_turn[0], fit)
    at_primers = cut(primer_splits(records)) + in_turn * stop_inside_inserts(reads[0::2])
    meeting = cut(spacer_splits(records)) + at_primers
    if not meeting or sample.codeword_share >= _SOME_CODEWORDS:
        return None
    return _by_codewords(meeting) or _by_primers(at_primers)


def layout_of_files(
    first: FileSample, second: FileSample, file_names: int, by_overlap: bool
) -> tuple[MateLayout, Match] | None:
    """None unless the files seem to be mates, either `by_overlap` or by the slower and weaker evidence.

    `file_names` is how strongly their names suggest it, as in `file_names.py`.
    """
    one, two = match_keys(first.keys, second.keys)
    shared = len(one) / max(min(len(first.keys), len(second.keys)), 1)
    are_numbered = bool(first.mate_numbers and second.mate_numbers)
    named = first.reads[one], second.reads[two]
    if file_names < GIVEN and ((are_numbered and first.mate_numbers == second.mate_numbers) or _are_alike(*named)):
        return None
    # A program that drops a read and numbers the rest afresh leaves names that match the wrong mates.
    may_mislead = first.is_counted or first.run[1:3] == "RR"
    by_names = MateLayout(Pairing.NAMES, first.has_suffix and second.has_suffix, fragment_length=int(may_mislead))
    needed = SOME_PAIRS if file_names or are_numbered else MOST_PAIRS
    candidates = [
        _Candidate(by_names, *named, needed, (1, 0)),
        _Candidate(MateLayout(Pairing.ORDER), first.reads, second.reads, needed, (1, 0)),
    ]
    if by_overlap:
        found = _by_overlap(candidates)
        if not found or found.fit.share < MOST_PAIRS:
            nearby = fit_nearby(first.reads, second.reads, _SHIFTS_OF_FILES)
            found = (
                _Scored(candidates[1], nearby)
                if nearby.share >= max(needed, found.fit.share + SOME_PAIRS if found else 0)
                else found
            )
    else:
        found = _meeting_files(first, second, file_names, candidates)
    if found is None:
        return None
    layout = replace(found.layout(), unread_columns=tuple(first.further | second.further))
    return layout, Match(round(found.fit.share), file_names, shared * layout.uses_names)


def layout_of_mates(first: FileSample, second: FileSample, file_names: int) -> MateLayout:
    """For two inputs that are read side by side in any case."""
    found = layout_of_files(first, second, file_names, True) or layout_of_files(first, second, file_names, False)
    return found[0] if found else SINGLE_READS


def _meeting_files(
    first: FileSample, second: FileSample, file_names: int, candidates: list[_Candidate]
) -> _Scored | None:
    by_names, by_order = candidates
    has_shared_names, are_numbered = len(by_names.first) > 0, bool(first.mate_numbers and second.mate_numbers)
    is_short_read_run = first.has_fixed_cycles and second.has_fixed_cycles
    # In different orders, the first reads of two files need share no name.
    is_same_run = first.run == second.run and bool(len(first.keys) and len(second.keys))
    if has_shared_names and (are_numbered or not first.is_counted):
        return _vouched_for(by_names)
    if not has_shared_names and is_same_run and (are_numbered or (first.run and (file_names or is_short_read_run))):
        return _Scored(by_names, MateFit())
    likeliest = by_names if has_shared_names else by_order
    if file_names == GIVEN:
        return _vouched_for(likeliest)
    # Names that are mere numbers say nothing, and reads that hold whole inserts would have overlapped.
    if (
        not (has_shared_names or file_names or is_short_read_run)
        or max(first.codeword_share, second.codeword_share) >= _SOME_CODEWORDS
    ):
        return None
    if file_names == NAMED_AS_MATES and (has_shared_names or first.run == second.run):
        return _vouched_for(likeliest)
    is_suggested = has_shared_names or (file_names and first.run == second.run)
    return _by_codewords([likeliest]) or (_by_primers([likeliest]) if is_suggested else None)


def _by_overlap(candidates: Iterable[_Candidate]) -> _Scored | None:
    """The first that fits, unless a later one fits clearly better."""
    best = None
    for candidate in candidates:
        fit = fit_mates(candidate.first, candidate.second, candidate.turnable)
        if fit.share >= max(candidate.needed, best.fit.share + SOME_PAIRS if best else 0):
            best = _Scored(candidate, fit)
            if fit.share > 1 - SOME_PAIRS:
                break
    return best


def _by_codewords(candidates: Iterable[_Candidate]) -> _Scored | None:
    """Whether the mates make codewords when they are put end to end, and neither holds one alone."""
    for candidate, shape, first, second in _shaped(candidates):
        end_to_end, _ = merge_pairs(first.without_qualities(), second, np.zeros(len(first)))
        share = codeword_share(end_to_end)
        if share >= _SOME_CODEWORDS and max(map(codeword_share, (first, second))) < _SOME_CODEWORDS:
            return _Scored(candidate, MateFit(share, shape))
    return None


def _by_primers(candidates: Iterable[_Candidate]) -> _Scored | None:
    """Whether the mates start with different primers, and each needs the other."""
    for candidate, shape, first, second in _shaped(candidates):
        if max(shape.tails) >= TELLING:  # so long an index could be the far primer of a single read
            continue
        starts = [mates.to_matrix(TELLING) for mates in (first, second)]
        if np.mean((starts[0] == starts[1]).all(axis=1)) < _MAX_ALIKE and all(
            map(stop_inside_inserts, (first, second))
        ):
            return _Scored(candidate, MateFit(0, shape))
    return None


def _vouched_for(candidate: _Candidate) -> _Scored:
    """Its records are mates, and only their shape is in doubt."""
    return _by_codewords([candidate]) or _by_primers([candidate]) or _Scored(candidate, MateFit())


def _shaped(candidates: Iterable[_Candidate]) -> Iterator[tuple[_Candidate, MateShape, Sequences, Sequences]]:
    for candidate in candidates:
        count = min(len(candidate.first), len(candidate.second), 2 * PROBED_READS)
        first, second = candidate.first[:count], candidate.second[:count]
        for shape in shapes_without_overlap(first, second, candidate.turnable) if count else ():
            yield candidate, shape, *shape.as_sequenced(first, second)


def _are_alike(first: Sequences, second: Sequences) -> bool:
    """Whether reads of the same names are the same reads, as before and after trimming."""
    first, second = (even_sample(reads, 16) for reads in (first, second))
    texts = [sorted(pair, key=len) for pair in zip(first.to_strings(), second.to_strings(), strict=True)]
    return 2 * sum(shorter in longer for shorter, longer in texts) > len(texts) > 0
