"""The layout of one file, or of two, from samples of them: list the candidates for mates, and take the best."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fastdna.decoder.inputs.by_name import match_keys
from fastdna.decoder.inputs.file_names import GIVEN, NAMED_AS_MATES
from fastdna.decoder.inputs.layout import MAX_INDEX_LENGTH, SINGLE_READS, MateLayout, Pairing
from fastdna.decoder.inputs.mate_evidence import (
    SOME_CODEWORDS,
    Candidate,
    Scored,
    score_by_codewords,
    score_by_overlap,
    score_by_primers,
    score_known_mates,
)
from fastdna.decoder.inputs.sample import FileSample
from fastdna.io.text.alignments import DUPLEX, PAIRED
from fastdna.kernels.sampling import even_sample
from fastdna.kernels.sequences import Sequences
from fastdna.reads.cycles import PROBED_READS
from fastdna.reads.doubtful_bases import find_failed_cycles
from fastdna.reads.folds import are_folded
from fastdna.reads.joined_mates import Split, overlapping_splits, primer_splits, spacer_splits
from fastdna.reads.mate_fit import (
    MOST_PAIRS,
    SOME_PAIRS,
    MateFit,
    fit_nearby,
    stop_inside_inserts,
)

_SHIFTS_OF_FILES = list(range(-8, 9))  # by the reads that one file may have lost before the other
_SHIFTS_IN_ONE_FILE = [-2, -1, 1, 2]


class Match(NamedTuple):
    """The case for two files being mates. A greater tuple is a better case."""

    fit: float
    file_names: int
    shared_names: float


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


def _in_columns(sample: FileSample) -> Scored | None:
    candidates = [
        Candidate(MateLayout(Pairing.COLUMNS, mate_column=title), sample.reads, reads, SOME_PAIRS, (1, 0))
        for title, reads in sample.further.items()
    ]
    return score_by_overlap(candidates) or score_by_codewords(candidates) or score_by_primers(candidates)


def _under_one_name(sample: FileSample) -> Scored | None:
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
    candidate = Candidate(layout, sample.reads[earlier[~is_index]], sample.reads[later[~is_index]])
    # Joined files may each count from 1, so a repeated name alone is not enough.
    return score_by_overlap([candidate]) or (score_known_mates(candidate) if is_stated or are_neighbours else None)


def _without_names(sample: FileSample) -> Scored | None:
    """Mates that take turns, or that share a record."""
    reads, records = sample.reads, sample.reads[:PROBED_READS]

    def cut(splits: Iterable[Split]) -> list[Candidate]:
        return [Candidate(MateLayout(Pairing.SAME_RECORD, split=one), *one.mates(records)[:2]) for one in splits]

    in_turn = [Candidate(MateLayout(Pairing.ORDER), reads[0::2], reads[1::2])] * (len(sample.mate_numbers) != 1)
    if found := score_by_overlap(in_turn + cut(overlapping_splits(records))):
        return found
    if in_turn and (fit := fit_nearby(reads, reads, _SHIFTS_IN_ONE_FILE)).share >= MOST_PAIRS:
        return Scored(in_turn[0], fit)
    at_primers = cut(primer_splits(records)) + in_turn * stop_inside_inserts(reads[0::2])
    meeting = cut(spacer_splits(records)) + at_primers
    if not meeting or sample.codeword_share >= SOME_CODEWORDS:
        return None
    return score_by_codewords(meeting) or score_by_primers(at_primers)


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
    by_names = MateLayout(Pairing.NAMES, first.has_suffix and second.has_suffix)
    needed = SOME_PAIRS if file_names or are_numbered else MOST_PAIRS
    candidates = [
        Candidate(by_names, *named, needed, (1, 0), may_mislead),
        Candidate(MateLayout(Pairing.ORDER), first.reads, second.reads, needed, (1, 0)),
    ]
    if by_overlap:
        found = score_by_overlap(candidates)
        if not found or found.fit.share < MOST_PAIRS:
            nearby = fit_nearby(first.reads, second.reads, _SHIFTS_OF_FILES)
            if nearby.share >= max(needed, found.fit.share + SOME_PAIRS if found else 0):
                found = Scored(candidates[1], nearby)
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
    first: FileSample, second: FileSample, file_names: int, candidates: list[Candidate]
) -> Scored | None:
    by_names, by_order = candidates
    has_shared_names, are_numbered = len(by_names.first) > 0, bool(first.mate_numbers and second.mate_numbers)
    is_short_read_run = first.has_fixed_cycles and second.has_fixed_cycles
    # In different orders, the first reads of two files need share no name.
    is_same_run = first.run == second.run and bool(len(first.keys) and len(second.keys))
    if has_shared_names and (are_numbered or not first.is_counted):
        return score_known_mates(by_names)
    if not has_shared_names and is_same_run and (are_numbered or (first.run and (file_names or is_short_read_run))):
        return Scored(by_names, MateFit())
    likeliest = by_names if has_shared_names else by_order
    if file_names == GIVEN:
        return score_known_mates(likeliest)
    # Names that are mere numbers say nothing, and reads that hold whole inserts would have overlapped.
    is_possible = has_shared_names or file_names or is_short_read_run
    if not is_possible or max(first.codeword_share, second.codeword_share) >= SOME_CODEWORDS:
        return None
    if file_names == NAMED_AS_MATES and (has_shared_names or first.run == second.run):
        return score_known_mates(likeliest)
    is_suggested = has_shared_names or (file_names and first.run == second.run)
    return score_by_codewords([likeliest]) or (score_by_primers([likeliest]) if is_suggested else None)


def _are_alike(first: Sequences, second: Sequences) -> bool:
    """Whether reads of the same names are the same reads, as before and after trimming."""
    first, second = (even_sample(reads, 16) for reads in (first, second))
    texts = [sorted(pair, key=len) for pair in zip(first.to_strings(), second.to_strings(), strict=True)]
    return 2 * sum(shorter in longer for shorter, longer in texts) > len(texts) > 0
