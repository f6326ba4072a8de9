"""A glance at one file: its first reads, and what their names and lengths suggest."""

import re
from collections import deque
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fastdna.codes.results import Status
from fastdna.errors import InputError
from fastdna.io.reader import ReadOptions, read_named_batches
from fastdna.io.shards import split_source
from fastdna.io.source import Source
from fastdna.io.text.names import MATE_SUFFIX, NamedReads
from fastdna.kernels.jit import Array, Bytes
from fastdna.kernels.sampling import even_sample
from fastdna.kernels.sequences import Sequences
from fastdna.pool.layout import POOL_CODES, pool_code
from fastdna.reads.pairs import MAX_MATE_LENGTH
from fastdna.reads.primers.infer import infer_amplicons
from fastdna.reads.primers.trim import find_inserts

LENIENT = ReadOptions(skips_damage=True, with_mates=True, with_table_names=True)
MAX_READS_PER_NAME = 4
"""Two mates and two indexes. A name that more reads have does not stand for a molecule."""

_NAMES_READ = 64
_FLAGS_READ, _CUT_READS = 1024, 128
_MOST = 0.9  # of the reads, which allows for a few odd ones
_TAIL_BYTES = 1 << 17
_MAX_BYTES_READ_THROUGH = 4 << 20  # the end of a compressed file can be reached only by reading all of it
_SUFFIX = re.compile(f"{MATE_SUFFIX}$")
# Illumina's comment, or a slash in the name or in the original name that an archive keeps as the comment.
_MATE_NUMBER = re.compile(r"\s([1-4]):[YN]:|\S/([1-4])(?:\s|$)")
_COUNTER = re.compile(r"[A-Za-z_.-]*\d+")
_RUN = re.compile(r"[SED]RR\d+(?=\.)|(?:[^:]*:){3}\d+(?=(?::\d+){3})")


@dataclass(frozen=True)
class FileSample:
    reads: Sequences
    keys: Array
    """The hash of each read's name. Empty if the names do not tell molecules apart."""
    flags: Bytes
    has_suffix: bool = False
    """Whether names end in a mark of the mate, such as `.1`."""
    mate_numbers: frozenset[str] = frozenset()
    """Those that the names state."""
    is_counted: bool = True
    """Whether names are mere numbers, which unrelated files share."""
    run: str = ""
    """The accession, or Illumina's flow cell and lane, that the names begin with."""
    has_stated_flags: bool = False
    further: dict[str, Sequences] = field(default_factory=dict)
    """The first rows of a table's other columns of reads."""

    @classmethod
    def of(cls, batches: Sequence[NamedReads]) -> "FileSample":
        """From the first batch of a file, and perhaps the last."""
        reads = Sequences.concatenate([_starts_of(batch.reads) for batch in batches])
        flags = np.concatenate([np.empty(0, np.uint8), *(batch[:_FLAGS_READ].flags() for batch in batches)])
        names = [name for batch in batches for name in _some_names(batch)]
        further = {title: _starts_of(cells).packed() for title, cells in batches[0].further.items()} if batches else {}
        if not names:
            return cls(reads, np.empty(0, np.uint64), flags, further=further)
        words = [(name.split() or [""])[0] for name in names]
        suffixes = ["".join(found.groups("")) for word in words if (found := _SUFFIX.search(word))]
        has_suffix = len(suffixes) >= _MOST * len(words)
        keys = np.concatenate([batch.keys(has_suffix) for batch in batches])
        if 2 * MAX_READS_PER_NAME * len(np.unique(keys)) < len(keys):
            keys = keys[:0]
        numbers = {found[1] or found[2] for name in names if (found := _MATE_NUMBER.search(name))}
        stems = [_SUFFIX.sub("", word) for word in words] if has_suffix else words
        run = _RUN.match(words[0])
        return cls(
            reads,
            keys,
            flags,
            has_suffix,
            frozenset(numbers or {suffix.upper() for suffix in suffixes if has_suffix}),
            all(map(_COUNTER.fullmatch, stems)),
            run[0] if run else "",
            batches[0].stated_flags is not None,
            further,
        )

    @cached_property
    def codeword_share(self) -> float:
        return codeword_share(self.reads)

    @property
    def longest(self) -> int:
        return int(self.reads.lengths.max(initial=0))

    @property
    def has_fixed_cycles(self) -> bool:
        """Whether most reads are as long as the longest, as when each cycle of a run gives one base."""
        is_whole = self.reads.lengths >= self.longest - 2  # trimmers often take a base or two
        return 0 < self.longest <= MAX_MATE_LENGTH and bool(is_whole.mean() >= 0.5)


def codeword_share(reads: Sequences) -> float:
    """Of the reads, those that hold an exact codeword of the default code. Trying another would mean compiling it."""
    reads = even_sample(reads, _CUT_READS)
    for amplicon in infer_amplicons(reads)[:1]:
        if code := pool_code(POOL_CODES[0], amplicon.length):
            cuts = find_inserts(reads, amplicon, thorough=True)
            is_exact = code.decode(cuts.sequences, threads=1).status == Status.CLEAN.value
            return len(np.unique(cuts.read[is_exact])) / len(reads)
    return 0


def sample_file(source: Source, head_bytes: int, with_tail: bool) -> FileSample:
    """Damage only makes the sample smaller. Reading the file will report it."""
    batches: list[NamedReads] = []
    with suppress(InputError), closing(read_named_batches(source, batch_bytes=head_bytes, options=LENIENT)) as reader:
        size = 0
        for batch in reader:  # a reader's first batch may be only a few rows
            batches.append(batch)
            size += int(batch.reads.lengths.sum()) + 16 * len(batch)
            if 8 * size >= head_bytes:
                break
        # Second mates may follow all the first, as `cat` leaves them.
        if with_tail and batches and len(FileSample.of([batches[0][:8]]).mate_numbers) == 1:
            *others, last_part = split_source(source, max(source.size - _TAIL_BYTES, head_bytes))
            if others:
                batches += read_named_batches(last_part, options=LENIENT)
            elif source.size <= _MAX_BYTES_READ_THROUGH:
                batches += deque(reader, maxlen=1)
    return FileSample.of(batches)


def _starts_of(reads: Sequences) -> Sequences:
    """Enough of each read to show that it is longer than two mates."""
    return Sequences(reads.data, reads.starts, np.minimum(reads.lengths, 2 * MAX_MATE_LENGTH + 1))


def _some_names(batch: NamedReads) -> list[str]:
    """Neighbours from either end of a batch."""
    rows = np.arange(len(batch))
    is_chosen = (rows < _NAMES_READ // 2) | (rows >= len(batch) - _NAMES_READ // 2)
    return [] if batch.names is None else batch.names[is_chosen].to_strings()
