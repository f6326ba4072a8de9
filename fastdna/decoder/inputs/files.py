"""Sorting the files of a delivery: which hold mates, which hold indexes, and which repeat others."""

import logging
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher
from itertools import combinations

from fastdna.decoder.inputs import file_names as hints
from fastdna.decoder.inputs.duplicates import find_duplicates
from fastdna.decoder.inputs.layout import MAX_INDEX_LENGTH, SINGLE_READS, MateLayout, Pairing
from fastdna.decoder.inputs.pairing import layout_of_file, layout_of_files, layout_of_mates
from fastdna.decoder.inputs.sample import FileSample, sample_file
from fastdna.errors import UsageError
from fastdna.io.detect.columns import MAX_TECHNICAL_LENGTH
from fastdna.io.inputs import Inputs
from fastdna.io.source import Source
from fastdna.kernels.threads import map_in_order

_FEW_FILES = 16
"""Up to this many are looked at closely, and each is compared with every other."""
_HEAD_BYTES, _SMALL_HEAD_BYTES = 1 << 19, 1 << 15
_MAX_LIST_BYTES = 1 << 20  # of a list of indexes or adapters

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class ReadFiles:
    """One file, or two that hold mates."""

    first: Source
    second: Source | None = None
    layout: MateLayout | None = SINGLE_READS
    """None for pipes, whose layout is judged once they are being read."""
    hint: int = hints.UNRELATED
    erases_cycles: bool = True
    """Whether a cycle that is the same in nearly all reads has failed. Other people's designs may fix such a base."""

    @property
    def files(self) -> list[Source]:
        return [self.first] if self.second is None else [self.first, self.second]


def sort_files(
    inputs: Inputs, mates: Sequence[Source], memory: int, threads: int
) -> tuple[list[ReadFiles], list[tuple[str, str]]]:
    """What to read, in the order given, and the name of each file that will not be read with the reason."""
    sources = list(inputs.sources)
    if mates:
        return _given_mates(sources, mates, threads), inputs.passed_over
    samples, layouts = _sample_files([source for source in sources if not source.is_stream], threads)
    unread = dict.fromkeys(find_duplicates(samples, memory, threads), "its reads are all in other inputs too")
    candidates = {
        source: sample
        for source, sample in samples.items()
        if source not in unread
        and len(sample.reads)
        and layouts[source].pairing is Pairing.NONE
        and not layouts[source].has_duplex
    }
    related = list(_related_files(candidates))
    unread |= dict.fromkeys(_index_files(candidates, related), "index or UMI reads")
    pairs = _pair_files(candidates, [files for files in related if not unread.keys() & set(files)])
    pairs += _pair_pipes([source for source in sources if source.is_stream])

    by_file = {file: pair for pair in pairs for file in pair.files}
    chosen = (by_file.get(one) or ReadFiles(one, None, layouts.get(one)) for one in sources if one not in unread)
    sorted_files = list(dict.fromkeys(chosen))
    for entry in sorted_files:
        if entry.layout and entry.layout.pairing is not Pairing.NONE:
            names = " and ".join(file.name for file in entry.files)
            logger.info("%s: mates are matched by %s", names, entry.layout.pairing.name.lower().replace("_", " "))
    return sorted_files, inputs.passed_over + [(source.name, reason) for source, reason in unread.items()]


def _sample_files(files: list[Source], threads: int) -> tuple[dict[Source, FileSample], dict[Source, MateLayout]]:
    are_few = len(files) <= _FEW_FILES

    def look_at(source: Source) -> tuple[FileSample, MateLayout]:
        sample = sample_file(source, _HEAD_BYTES if are_few else _SMALL_HEAD_BYTES, with_tail=are_few)
        return sample, layout_of_file(sample)

    found = dict(zip(files, map_in_order(look_at, files, threads if len(files) > 1 else 1), strict=True))
    return {file: sample for file, (sample, _) in found.items()}, {file: layout for file, (_, layout) in found.items()}


def _given_mates(sources: list[Source], mates: Sequence[Source], threads: int) -> list[ReadFiles]:
    places = {(mate.path, mate.inner_path) for mate in mates}
    firsts = [source for source in sources if (source.path, source.inner_path) not in places]
    if len(firsts) != len(mates):
        raise UsageError(f"--mates needs one other file for each input, not {len(mates)} for {len(firsts)}")

    def paired(files: tuple[Source, Source]) -> ReadFiles:
        if any(file.is_stream for file in files):
            return ReadFiles(*files, None, hints.GIVEN)
        first, second = (sample_file(file, _HEAD_BYTES, with_tail=False) for file in files)
        return ReadFiles(*files, layout_of_mates(first, second, hints.GIVEN), hints.GIVEN)

    return list(map_in_order(paired, zip(firsts, mates, strict=True), threads))


def _related_files(samples: dict[Source, FileSample]) -> Iterator[tuple[Source, Source]]:
    """The pairs of files that are worth comparing: among many, those with similar names or a read's name in common."""
    files = list(samples)
    groups: dict[Hashable, list[int]] = defaultdict(list)
    for index, (source, sample) in enumerate(samples.items()):
        marks = [""] if len(files) <= _FEW_FILES else [hints.without_marks(source.name), *sample.keys[:32].tolist()]
        for mark in set(marks):
            groups[mark].append(index)
    related = {pair for group in groups.values() if len(group) <= _FEW_FILES for pair in combinations(group, 2)}
    return ((files[one], files[other]) for one, other in sorted(related))


def _index_files(samples: dict[Source, FileSample], related: Iterable[tuple[Source, Source]]) -> list[Source]:
    """Very short reads that go by the names of much longer ones, or in a file that only lists indexes."""
    longer_files: dict[Source, int] = defaultdict(int)
    for files in related:
        short, long = sorted(files, key=lambda file: samples[file].longest)
        if samples[short].longest <= MAX_TECHNICAL_LENGTH and samples[long].longest > 2 * samples[short].longest:
            longer_files[short] += not set(samples[short].keys.tolist()).isdisjoint(samples[long].keys.tolist())
    has_long_reads = any(sample.longest > MAX_TECHNICAL_LENGTH for sample in samples.values())

    def is_list(source: Source, sample: FileSample) -> bool:
        return hints.is_named_as_index(source.name) or (source.size < _MAX_LIST_BYTES and not len(sample.keys))

    return [
        source
        for source, sample in samples.items()
        if longer_files[source] >= (1 if sample.longest <= MAX_INDEX_LENGTH else 2)
        or (has_long_reads and sample.longest <= MAX_TECHNICAL_LENGTH and is_list(source, sample))
    ]


def _pair_files(samples: dict[Source, FileSample], related: Sequence[tuple[Source, Source]]) -> list[ReadFiles]:
    """The best cases first, so that each file goes with the likeliest of its possible mates."""
    pairs, taken = [], set[Source]()
    for by_overlap in (True, False):
        cases = []
        for files in filter(taken.isdisjoint, related):
            first, second = sorted(
                files, key=lambda one: sorted(samples[one].mate_numbers) or hints.mate_order(one.name)
            )
            hint = hints.strength_of_hint(first.name, second.name)
            if found := layout_of_files(samples[first], samples[second], hint, by_overlap):
                likeness = SequenceMatcher(None, first.name, second.name, autojunk=False).ratio()
                cases.append(((found[1], likeness), ReadFiles(first, second, found[0], hint)))
        for _, pair in sorted(cases, key=lambda case: case[0], reverse=True):
            if taken.isdisjoint(pair.files):
                taken.update(pair.files)
                pairs.append(pair)
    return pairs


def _pair_pipes(pipes: list[Source]) -> list[ReadFiles]:
    """Pipes are read side by side only with good reason: their writer may fill one before it opens the next."""
    if len(pipes) == 2 and all(pipe.path.startswith(("/dev/fd/", "/proc/self/fd/", "-")) for pipe in pipes):
        return [ReadFiles(pipes[0], pipes[1], None)]
    pairs, taken = [], set[Source]()
    for files in combinations(pipes, 2):
        first, second = sorted(files, key=lambda file: hints.mate_order(file.name))
        if taken.isdisjoint(files) and (hint := hints.strength_of_hint(first.name, second.name)):
            taken.update(files)
            pairs.append(ReadFiles(first, second, None, hint))
    return pairs
