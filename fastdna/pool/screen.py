"""The synthesis screen: stems, repeats, windowed GC content and primer look-alikes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastdna.kernels.intrinsics import reverse_bits
from fastdna.kernels.jit import Array, Bytes, frozen, kernel, step
from fastdna.kernels.lanes import LANES, Lanes, Plane, lanes
from fastdna.kernels.planes import nth, word_from
from fastdna.kernels.sequences import Sequences, flat_rows, reverse_complement
from fastdna.kernels.tiles import Reads, Shape, allocate_tile, load_reads, open_tile, store_numbers
from fastdna.kernels.vectors import maximum, minimum
from fastdna.pool.lookalikes import MAX_EDITS, PrimerSearch

STEM_LENGTH, REPEAT_LENGTH, DINUCLEOTIDE_LENGTH = 10, 12, 10
GC_WINDOW, MIN_WINDOW_GC, MAX_WINDOW_GC = 50, 13, 37  # 25% to 75%

STEM, REPEAT, DINUCLEOTIDE, WINDOW_GC, LOOKALIKE = 8, 16, 32, 64, 128
"""The bits of a violation, above those of `constraints`."""
SCREEN_RULES = {
    "stem": (STEM, f"a stem of {STEM_LENGTH} bases"),
    "repeat": (REPEAT, f"a direct repeat of {REPEAT_LENGTH} bases"),
    "dinucleotide_repeat": (DINUCLEOTIDE, f"a dinucleotide repeat of {DINUCLEOTIDE_LENGTH} bases"),
    "window_gc": (WINDOW_GC, f"{GC_WINDOW} bases with GC outside 25% to 75%"),
    "primer_lookalike": (LOOKALIKE, f"a stretch within {MAX_EDITS} edits of a primer"),
}
"""By its key in reports, each rule's bit, and what an oligo that breaks it holds."""

_WINDOW = 32
"""The bases in one word of a bit plane."""


@dataclass(frozen=True)
class Screen:
    """The checks for oligos with these primers, in a tube that also holds `other_primers`."""

    left: str
    right: str
    other_primers: tuple[str, ...] = ()
    structure: bool = True
    """Whether stems, repeats and windowed GC are checked, or only look-alikes."""

    def violations(self, oligos: Bytes, rows: Array | None = None) -> Bytes:
        """For each chosen row of upper-case oligos, the bits of the rules that it breaks."""
        length, (letters, stride) = oligos.shape[1], flat_rows(oligos)
        starts = (np.arange(len(oligos)) if rows is None else rows) * stride
        insert_lengths = np.full(len(starts), length - len(self.left) - len(self.right))
        inserts = Sequences(letters, starts + len(self.left), insert_lengths)
        found = self._search.search(inserts).in_row * np.uint8(LOOKALIKE)
        if self.structure:
            found |= structure_violations(Sequences(letters, starts, np.full(len(starts), length)), length)
        return found

    @cached_property
    def _search(self) -> PrimerSearch:
        return PrimerSearch(sorted({self.left, self.right, *self.other_primers} - {""}))


def structure_violations(oligos: Sequences, length: int) -> Bytes:
    """The bits STEM, REPEAT, DINUCLEOTIDE and WINDOW_GC, for oligos of one length, which is at least 32."""
    shape, found = Shape.of(length, 2, dna=True, reach=0), np.empty(len(oligos), np.uint8)
    starts = np.arange(-_WINDOW, length)
    inside = (1 << np.minimum(length - starts, _WINDOW)) - (1 << np.maximum(-starts, 0))
    reads, memory = (oligos.data, oligos.starts, oligos.lengths), allocate_tile(shape, 2 * len(starts))
    _check_structure(reads, shape, frozen(inside.astype(np.uint32).view(np.int32)), memory, found)
    return found


def fault_of_primers(left: str, right: str) -> str | None:
    """What the primers hold by themselves that breaks the screen, and that no insert can therefore mend."""

    def stretches(length: int) -> list[str]:
        return [primer[i : i + length] for primer in (left, right) for i in range(len(primer) - length + 1)]

    for stretch in stretches(DINUCLEOTIDE_LENGTH):
        if stretch[2:] == stretch[:-2]:
            return f"the dinucleotide repeat {stretch}"
    stems, repeats = stretches(STEM_LENGTH), stretches(REPEAT_LENGTH)
    for stretch in stems:
        if reverse_complement(stretch) in stems:
            return f"{stretch} and its reverse complement, which form a stem"
    for stretch in repeats:
        if repeats.count(stretch) > 1:
            return f"{stretch} twice"
    for stretch in stretches(GC_WINDOW):
        if not MIN_WINDOW_GC <= stretch.count("G") + stretch.count("C") <= MAX_WINDOW_GC:
            return SCREEN_RULES["window_gc"][1]
    return None


# In the steps below, upper[_WINDOW + j] and lower[_WINDOW + j] are the bit planes of the 32 bases from position j, and
# inside[_WINDOW + j] marks those of them that lie in the oligo. One comparison of two such windows tests 32 pairs of
# bases along a diagonal of the oligo's dot plot.


@step
def _matches(upper: Plane, lower: Plane, inside: Array, j: int, other_upper: Lanes, other_lower: Lanes) -> Lanes:
    return ~(upper[_WINDOW + j] ^ other_upper | lower[_WINDOW + j] ^ other_lower) & inside[_WINDOW + j]


@step
def _runs(matches: Lanes, length: int) -> Lanes:
    """Where a run of `length` ones starts, for a length from 7 to 12."""
    threes = matches & matches >> 1 & matches >> 2
    sixes = threes & threes >> 3
    return sixes & sixes >> length - 6


@step
def _has_stem(upper: Plane, lower: Plane, inside: Array, n: int) -> Lanes:
    """Compare the reverse complement of windows that between them hold every stretch with all that follows."""
    found, stride = lanes(0), _WINDOW - STEM_LENGTH + 1
    for start in range(0, n - STEM_LENGTH + 1, stride):
        i = min(start, n - _WINDOW)
        opposite_upper, opposite_lower = reverse_bits(upper[_WINDOW + i]), ~reverse_bits(lower[_WINDOW + i])
        for j in range(i - stride + 1, n - STEM_LENGTH + 1):
            found |= _runs(_matches(upper, lower, inside, j, opposite_upper, opposite_lower), STEM_LENGTH)
    return found != 0


@step
def _has_repeat(upper: Plane, lower: Plane, inside: Array, n: int) -> Lanes:
    found = lanes(0)
    for i in range(0, n - REPEAT_LENGTH, _WINDOW - REPEAT_LENGTH + 1):
        own_upper, own_lower = upper[_WINDOW + i], lower[_WINDOW + i]
        for j in range(i + 1, n - REPEAT_LENGTH + 1):
            found |= _runs(_matches(upper, lower, inside, j, own_upper, own_lower), REPEAT_LENGTH)
    return found != 0


@step
def _has_dinucleotide_repeat(upper: Plane, lower: Plane, inside: Array, n: int) -> Lanes:
    """Such a repeat of 10 bases is 8 bases in a row that each equal the next but one."""
    found, run = lanes(0), DINUCLEOTIDE_LENGTH - 2
    for i in range(0, n - DINUCLEOTIDE_LENGTH + 1, _WINDOW - run + 1):
        found |= _runs(_matches(upper, lower, inside, i + 2, upper[_WINDOW + i], lower[_WINDOW + i]), run)
    return found != 0


@step
def _has_extreme_gc(upper: Plane, n: int) -> Lanes:
    """The upper plane is 1 at each G and C."""
    count, fewest, most = lanes(0), lanes(MIN_WINDOW_GC), lanes(MAX_WINDOW_GC)
    for j in range(n):
        count += upper[_WINDOW + j] & 1
        if j >= GC_WINDOW - 1:
            fewest, most = minimum(fewest, count), maximum(most, count)
            count -= upper[_WINDOW + j - GC_WINDOW + 1] & 1
    return (fewest < MIN_WINDOW_GC) | (most > MAX_WINDOW_GC)


@kernel
def _check_structure(reads: Reads, shape: Shape, inside: Array, memory: Array, found: Bytes) -> None:
    tile, n = open_tile(memory, shape), shape.n
    upper, lower = nth(tile.spare, 0, len(inside)), nth(tile.spare, 1, len(inside))
    for first in range(0, len(found), LANES):
        load_reads(tile, shape, reads, first)
        for j in range(-_WINDOW, n):
            upper[_WINDOW + j] = word_from(nth(tile.read, 0, shape.words), j)
            lower[_WINDOW + j] = word_from(nth(tile.read, 1, shape.words), j)
        bits = _has_stem(upper, lower, inside, n) & STEM | _has_repeat(upper, lower, inside, n) & REPEAT
        bits |= _has_dinucleotide_repeat(upper, lower, inside, n) & DINUCLEOTIDE | _has_extreme_gc(upper, n) & WINDOW_GC
        store_numbers(tile, bits, found, first)
