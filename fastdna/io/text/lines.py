"""Steps through text, shared by the parsers of every format.

A parser gets `data`, whose first `stop` bytes are input and are followed by at least PADDING zeros. Every step halts
at a zero, so none needs to know `stop`. LF, CR and CRLF all end a line.
"""

import numpy as np

from fastdna.kernels.intrinsics import VECTOR_BYTES, load_vector, trailing_zeros
from fastdna.kernels.jit import Array, Bytes, kernel, routine, step
from fastdna.kernels.vectors import maximum, top_bits

PADDING = 2 * VECTOR_BYTES
TAB, LF, CR, SPACE, DELETE = 9, 10, 13, 32, 127
HASH, SEMICOLON, BACKTICK, LETTER_A = b"#;`A"
VISIBLE = SPACE + 1


@step
def next_outside(data: Bytes, at: int, low: int) -> int:
    """The first place from `at` whose byte is not in low..126."""
    while True:
        first = top_bits(load_vector(data, at) - low >= DELETE - low)
        second = top_bits(load_vector(data, at + VECTOR_BYTES) - low >= DELETE - low)
        found = first | second << np.uint64(VECTOR_BYTES)
        if found:
            return at + trailing_zeros(found)
        at += 2 * VECTOR_BYTES


@step
def are_inside(data: Bytes, at: int, count: int, low: int) -> bool:
    """Whether so many bytes are all in low..126. This costs half as much as a search for the first that is not."""
    if count < VECTOR_BYTES or at + count > len(data):
        return next_outside(data, at, low) >= at + count
    last = at + count - VECTOR_BYTES
    highest = load_vector(data, last) - low
    for place in range(at, last, VECTOR_BYTES):
        highest = maximum(highest, load_vector(data, place) - low)
    return not top_bits(highest >= DELETE - low)


@step
def is_break(byte: int) -> bool:
    return (byte == LF) | (byte == CR)


@step
def is_comment(byte: int) -> bool:
    """Whether a line that starts so is a comment, or the fence of a pasted code block."""
    return (byte == HASH) | (byte == SEMICOLON) | (byte == BACKTICK)


@routine
def blank_width(data: Bytes, at: int) -> int:
    """The bytes of the invisible character here, or 0."""
    byte = data[at]
    if (byte == SPACE) | (byte == TAB) | (byte == 0x1A):  # DOS ends a file with 0x1A
        return 1
    if byte < 0xC2:
        return 0
    pair = np.int64(byte) << 8 | data[at + 1]
    triple = pair << 8 | data[at + 2]
    if pair == 0xC2A0:  # no-break space
        return 2
    # A byte-order mark, or one of the thin and zero-width spaces.
    return 3 * ((triple == 0xEFBBBF) | (triple == 0xE280AF) | ((triple >= 0xE28080) & (triple <= 0xE2808B)))


@step
def skip_space(data: Bytes, at: int) -> int:
    """The next visible place, on this line or a later one."""
    while True:
        byte = data[np.uint64(at)]
        if is_break(byte):
            at += 1
        elif (byte > SPACE) & (byte < DELETE):
            return at
        else:
            width = blank_width(data, at)
            if width == 0:
                return at
            at += width


@routine
def line_end(data: Bytes, at: int) -> int:
    """The next line break or zero."""
    while True:
        at = next_outside(data, at, SPACE)
        byte = data[np.uint64(at)]
        if is_break(byte) | (byte == 0):
            return at
        at += 1


@routine
def count_letters(data: Bytes, at: int, low: int, halt: int) -> tuple[int, int]:
    """The next line break, control character or `halt`, and the visible bytes before it. Those from `low` are quick."""
    count = 0
    while True:
        end = next_outside(data, at, low)
        count += end - at
        byte = data[np.uint64(end)]
        if is_break(byte) | (byte == halt):
            return end, count
        width = blank_width(data, end)
        if width == 0 and (byte < SPACE) | (byte == DELETE):
            return end, count
        count += width == 0
        at = end + max(width, 1)


@routine
def squeeze(data: Bytes, start: int, end: int, has_comments: bool) -> int:
    """Move the visible bytes of data[start:end] together at `start`, and return how many there are."""
    at = kept = start
    while at < end:
        run_end = min(next_outside(data, at, VISIBLE), end)
        for i in range(run_end - at):
            data[np.uint64(kept + i)] = data[np.uint64(at + i)]
        kept += run_end - at
        at = skip_space(data, run_end)
        if has_comments and is_comment(data[at]) and line_end(data, run_end) < at:
            at = line_end(data, at)
        elif at == run_end and at < end:  # not ASCII, but visible
            data[kept] = data[at]
            at, kept = at + 1, kept + 1
    return kept - start


@kernel
def squeeze_rows(data: Bytes, starts: Array, lengths: Array) -> None:
    for row in range(len(starts)):
        end = starts[row] + lengths[row]
        if next_outside(data, starts[row], VISIBLE) < end:
            lengths[row] = squeeze(data, starts[row], end, False)
