"""What the names of reads tell: which reads are of one molecule, and which are Nanopore's duplex reads."""

from dataclasses import dataclass, field

import numpy as np

from fastdna.io.text.alignments import text_duplex_flag
from fastdna.io.text.lines import VISIBLE
from fastdna.kernels.hashing import scramble
from fastdna.kernels.intrinsics import VECTOR_BYTES, load_u64, load_vector, prefetch, trailing_zeros
from fastdna.kernels.jit import Array, Bytes, frozen, kernel, step
from fastdna.kernels.sequences import Sequences
from fastdna.kernels.vectors import top_bits

MATE_SUFFIX = r"(?:/([1-4])[._:#|-][^/]*|[/._:#|-](?:[Rr]?([1-4])|([FRfr])))"
"""How programs mark a mate, at the end of a name or before a tag.

Only a slash is sure: `SRR1.2` is the second molecule of a run.
"""

_SLASH, _DIGIT_ONE, _LOWER_F, _LOWER_R = b"/1fr"
_LOWER_CASE = 0x20
_ROWS_AHEAD = 16
_IS_SEPARATOR = frozen(np.isin(np.arange(256), list(b"/._:#|-")))
_ODD_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True)
class NamedReads:
    reads: Sequences
    names: Sequences | None = None
    """None if the format has none. Its buffer runs on for a vector past each name."""
    stated_flags: Bytes | None = None
    """From SAM or BAM."""
    further: dict[str, Sequences] = field(default_factory=dict)
    """By their titles, the other columns of a table that hold reads."""

    def __len__(self) -> int:
        return len(self.reads)

    def __getitem__(self, rows: slice | Array) -> "NamedReads":
        names = None if self.names is None else self.names[rows]
        flags = None if self.stated_flags is None else self.stated_flags[rows]
        return NamedReads(self.reads[rows], names, flags, {title: reads[rows] for title, reads in self.further.items()})

    def keys(self, has_suffix: bool = False) -> Array:
        """A 64-bit hash of each name's first word, less `/1` or, if `has_suffix`, any MATE_SUFFIX. Mates share it."""
        keys = np.zeros(len(self), np.uint64)
        if self.names is not None:
            _hash_names(self.names.data, self.names.starts, self.names.lengths, has_suffix, keys)
        return keys

    def flags(self) -> Bytes:
        """The bits that `alignments.py` names. In FASTQ, the duplex tag stands in the name's comment."""
        if self.stated_flags is not None:
            return self.stated_flags
        flags = np.zeros(len(self), np.uint8)
        if self.names is not None:
            _find_duplex_tags(self.names.data, self.names.starts, self.names.lengths, flags)
        return flags


@step
def _first_word_end(data: Bytes, at: int, end: int) -> int:
    while at < end:
        blanks = top_bits(load_vector(data, at) < VISIBLE)
        if blanks:
            return min(at + trailing_zeros(blanks), end)
        at += VECTOR_BYTES
    return end


@step
def _suffix_start(data: Bytes, start: int, end: int, has_suffix: bool) -> int:
    if end - start < 3:
        return end
    last, before = data[np.uint64(end - 1)], data[np.uint64(end - 2)]
    is_number = (last >= _DIGIT_ONE) & (last <= _DIGIT_ONE + 3)
    if not has_suffix:
        return end - 2 * (is_number & (before == _SLASH))
    slash = end - 1
    while slash > start and data[np.uint64(slash)] != _SLASH:
        slash -= 1
    if start < slash < end - 2 and _DIGIT_ONE <= data[slash + 1] <= _DIGIT_ONE + 3 and _IS_SEPARATOR[data[slash + 2]]:
        return slash
    is_letter = (last | _LOWER_CASE == _LOWER_F) | (last | _LOWER_CASE == _LOWER_R)
    if _IS_SEPARATOR[before] and (is_number or is_letter):
        return end - 2
    return end - 3 * (is_number and before | _LOWER_CASE == _LOWER_R and _IS_SEPARATOR[data[end - 3]])


@step
def _key_end(data: Bytes, start: int, length: int, has_suffix: bool) -> int:
    """The end of the part of a name that mates share."""
    return _suffix_start(data, start, _first_word_end(data, start, start + length), has_suffix)


@step
def _have_same_word(first: Bytes, at: int, second: Bytes, other_at: int) -> bool:
    """Whether the texts are the same up to a blank or a line's end."""
    while True:
        letters = load_vector(first, at)
        differing, blanks = top_bits(letters != load_vector(second, other_at)), top_bits(letters < VISIBLE)
        if differing | blanks:
            return trailing_zeros(blanks) < trailing_zeros(differing)
        at, other_at = at + VECTOR_BYTES, other_at + VECTOR_BYTES


@step
def are_mates(first: Bytes, one: tuple[int, int], second: Bytes, two: tuple[int, int], has_suffix: bool) -> bool:
    """Whether two names have the same key. Each is the rest of a line, given by its start and length."""
    if _have_same_word(first, one[0], second, two[0]):
        return True
    size = _key_end(first, one[0], one[1], has_suffix) - one[0]
    agree = size == _key_end(second, two[0], two[1], has_suffix) - two[0]
    for at in range(0, size * agree, VECTOR_BYTES):
        differing = top_bits(load_vector(first, one[0] + at) != load_vector(second, two[0] + at))
        agree &= trailing_zeros(differing) >= min(size - at, VECTOR_BYTES)
    return agree


@kernel
def _hash_names(data: Bytes, starts: Array, lengths: Array, has_suffix: bool, keys: Array) -> None:
    for row in range(len(starts)):
        prefetch(data, starts[np.uint64(min(row + _ROWS_AHEAD, len(starts) - 1))])
        at = starts[row]
        end = _key_end(data, at, lengths[row], has_suffix)
        key = np.uint64(end - at)
        while at + 8 <= end:
            key = (key ^ load_u64(data, at)) * _ODD_MULTIPLIER
            key ^= key >> np.uint64(29)
            at += 8
        last_bytes = load_u64(data, at) & (np.uint64(1) << np.uint64(8 * (end - at))) - np.uint64(1)
        keys[row] = scramble(key * _ODD_MULTIPLIER + last_bytes)


@kernel
def _find_duplex_tags(data: Bytes, starts: Array, lengths: Array, flags: Bytes) -> None:
    for row in range(len(starts)):
        flags[row] = text_duplex_flag(data, starts[row], starts[row] + lengths[row])
