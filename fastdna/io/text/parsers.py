"""Kernels that find the records in a chunk of FASTQ, FASTA, text or CSV.

Each takes `data` and `stop` as `lines.py` describes, and fills `spans[field, START or LENGTH, row]`. It returns
the rows found, the place where it stopped, and why. Ordinary records are not moved. A field with gaps (wrapped,
spaced or quoted) is closed up in place, and only once its record is known to be whole.
"""

import numpy as np

from fastdna.io.text.lines import (
    BACKTICK,
    CR,
    HASH,
    LETTER_A,
    LF,
    SPACE,
    TAB,
    VISIBLE,
    are_inside,
    blank_width,
    count_letters,
    is_break,
    is_comment,
    line_end,
    next_outside,
    skip_space,
    squeeze,
)
from fastdna.kernels.intrinsics import LINE_BYTES, load_u32, load_vector, prefetch, trailing_zeros
from fastdna.kernels.jit import Array, Bytes, kernel, routine, step
from fastdna.kernels.vectors import top_bits

ScanEnd = tuple[int, int, int]
"""The rows found, the place where the scan stopped, and why."""

NAME, SEQUENCE, QUALITY = range(3)
START, LENGTH = range(2)
FULL, UNFINISHED, CONTROL, NO_AT, NO_PLUS, OTHER_NAME, UNEVEN, QUOTES, TOO_FEW, TOO_MANY = range(10)
BAD_SIZES, BAD_FIELDS = 10, 11
CAUSES = {
    UNFINISHED: "the file ends inside this record; it was probably cut short",
    CONTROL: "it holds a control character or binary data; the file is probably corrupt",
    NO_AT: "it does not start with '@'; a line is missing or repeated, or files of different formats were joined",
    NO_PLUS: "its '+' line is missing",
    OTHER_NAME: "its '+' line names another read",
    UNEVEN: "its qualities and its sequence differ in length",
    QUOTES: "a quotation mark is not closed, or text follows it in the same cell",
    TOO_FEW: "the row ends before the wanted column; it is cut short, is not a data row, or has another separator",
    TOO_MANY: "the row has more cells than the header; a cell with a separator in it needs quotation marks",
    BAD_SIZES: "the sizes in this BAM record do not add up; the file is probably corrupt",
    BAD_FIELDS: "it is not a SAM record, which has eleven fields separated by tabs, the second of them a number",
}
_BYTES_AHEAD, _CACHE_LINES_PER_RECORD = 4096, 6
AT, PLUS, GREATER, QUOTE, APOSTROPHE, EQUALS, MINUS = b"@+>\"'=-"


@step
def problem_at(data: Bytes, at: int, stop: int, otherwise: int) -> int:
    if at >= stop:
        return UNFINISHED
    return CONTROL if (data[at] < SPACE and not is_break(data[at])) or data[at] == 127 else otherwise


@step
def _skip_comments(data: Bytes, at: int) -> int:
    at = skip_space(data, at)
    while is_comment(data[np.uint64(at)]):
        at = skip_space(data, line_end(data, at))
    return at


@step
def put_span(spans: Array, field: int, row: int, start: int, length: int) -> None:
    spans[field, START, np.uint64(row)], spans[field, LENGTH, np.uint64(row)] = start, length


@routine
def _repeats(data: Bytes, start: int, end: int, name: int) -> bool:
    """Whether data[start:end], less trailing spaces, is how the name begins."""
    while end > start and data[end - 1] <= SPACE:
        end -= 1
    while start < end and data[start] == data[name]:
        start, name = start + 1, name + 1
    return start == end


@step
def _is_plus_line(data: Bytes, at: int) -> bool:
    return load_u32(data, at) & 0xFFFFFF == LF | PLUS << 8 | LF << 16


@step
def _plain_sequence_end(data: Bytes, start: int, likely_length: int) -> int:
    """Where the letters from `start` meet a bare '+' line, or else 0. Most runs give every read the same length."""
    end = start + likely_length
    if end + 4 <= len(data) and _is_plus_line(data, end) and are_inside(data, start, likely_length, LETTER_A):
        return end
    end = next_outside(data, start, LETTER_A)
    return end * _is_plus_line(data, end)


@step
def _plain_fastq(data: Bytes, name: int, spans: Array, row: int) -> int:
    """The end of a record as sequencers write it, four lines of ASCII, or else 0. Its '@' stands before `name`."""
    for line in range(_CACHE_LINES_PER_RECORD):  # each search waits for the last, so the CPU cannot run ahead
        prefetch(data, name + _BYTES_AHEAD + LINE_BYTES * line)
    name_end = next_outside(data, name, SPACE)
    if data[np.uint64(name_end)] != LF:
        return 0
    sequence_end = _plain_sequence_end(data, name_end + 1, spans[SEQUENCE, LENGTH, 0] if row else 0)
    if not sequence_end:
        return 0
    length, quality = sequence_end - name_end - 1, sequence_end + 3
    end = quality + length  # known without a search, so the processor can start on the next record
    if not are_inside(data, quality, length, VISIBLE) or data[np.uint64(end)] != LF:
        return 0
    put_span(spans, NAME, row, name, name_end - name)
    put_span(spans, SEQUENCE, row, name_end + 1, length)
    put_span(spans, QUALITY, row, quality, length)
    return end


@step
def _next_plain_fastq(data: Bytes, at: int, spans: Array, row: int) -> int:
    """The same for the record after the line feed at `at`."""
    return _plain_fastq(data, at + 2, spans, row) if load_u32(data, at) & 0xFFFF == LF | AT << 8 else 0


@routine
def scan_plain_fastq(data: Bytes, at: int, spans: Array) -> int:
    """The number of plain records from `at` on. Unlike `scan_fastq` it changes no byte, so they can be parsed again."""
    for row in range(spans.shape[2]):
        is_first_of_file = row == 0 and data[at] == AT
        at = _plain_fastq(data, at + 1, spans, row) if is_first_of_file else _next_plain_fastq(data, at, spans, row)
        if not at:
            return row
    return spans.shape[2]


@kernel
def scan_fastq(data: Bytes, at: int, stop: int, spans: Array, is_last: bool) -> ScanEnd:
    for row in range(spans.shape[2]):
        end = _next_plain_fastq(data, at, spans, row)
        if end > 0:
            at = end
            continue
        first = _skip_comments(data, at)
        if data[first] != AT:
            return row, at, problem_at(data, first, stop, NO_AT)
        name_end = line_end(data, first)

        sequence = sequence_end = cursor = skip_space(data, name_end)
        length = 0
        while data[cursor] != PLUS:
            sequence_end, count = count_letters(data, cursor, LETTER_A, AT)
            if not is_break(data[sequence_end]):
                return row, at, problem_at(data, sequence_end, stop, NO_PLUS)
            length += count
            cursor = skip_space(data, sequence_end)

        plus_end = cursor + 1 if data[cursor + 1] == LF else line_end(data, cursor)
        if not is_break(data[plus_end]):
            return row, at, problem_at(data, plus_end, stop, CONTROL)
        if plus_end > cursor + 1 and not _repeats(data, cursor + 1, plus_end, first + 1):
            return row, at, OTHER_NAME

        # Wrapped qualities may start with '@', so only their count ends them. Lines of one width keep a record with
        # too few from swallowing the next.
        quality = skip_space(data, plus_end)
        quality_end, scores, width = plus_end, 0, 0
        while scores < length:
            quality_end, count = count_letters(data, skip_space(data, quality_end), VISIBLE, LF)
            if not is_break(data[quality_end]):
                return row, at, problem_at(data, quality_end, stop, CONTROL)
            if scores + count > length or (width and (count > width or scores % width)):
                return row, at, UNEVEN
            scores, width = scores + count, max(width, count)

        if sequence_end - sequence > length:
            squeeze(data, sequence, sequence_end, False)
        if quality_end - quality > length:
            squeeze(data, quality, quality_end, False)
        put_span(spans, NAME, row, first + 1, name_end - first - 1)
        put_span(spans, SEQUENCE, row, sequence, length)
        put_span(spans, QUALITY, row, quality, length)
        at = quality_end
    return spans.shape[2], at, FULL


@kernel
def scan_fasta(data: Bytes, at: int, stop: int, spans: Array, is_last: bool) -> ScanEnd:
    for row in range(spans.shape[2]):
        first = _skip_comments(data, at)
        if data[first] != GREATER:
            return row, at, problem_at(data, first, stop, CONTROL)
        name_end = line_end(data, first)
        sequence = end = cursor = _skip_comments(data, name_end)
        length, has_comments = 0, False
        while data[cursor] != GREATER and not (is_last and cursor == stop):
            # A '>' inside a line ends the record too: files were joined without a last newline.
            has_comments |= skip_space(data, end) != cursor
            end, count = count_letters(data, cursor, LETTER_A, GREATER)
            if not is_break(data[end]) and data[end] != GREATER:
                return row, at, problem_at(data, end, stop, CONTROL)
            length += count
            cursor = _skip_comments(data, end)
        if end - sequence > length:
            length = squeeze(data, sequence, end, has_comments)
        put_span(spans, NAME, row, first + 1, name_end - first - 1)
        put_span(spans, SEQUENCE, row, sequence, length)
        at = cursor
    return spans.shape[2], at, FULL


@kernel
def scan_text(data: Bytes, at: int, stop: int, spans: Array, is_last: bool) -> ScanEnd:
    for row in range(spans.shape[2]):
        first = _skip_comments(data, at)
        end, length = count_letters(data, first, VISIBLE, LF)
        if not is_break(data[end]):
            return row, at, problem_at(data, end, stop, CONTROL)
        if end - first > length:
            squeeze(data, first, end, False)
        put_span(spans, 0, row, first, length)
        at = end
    return spans.shape[2], at, FULL


SEQUENCE_PARSERS = {"fastq": scan_fastq, "fasta": scan_fasta, "text": scan_text}
"""They share a signature, although only a FASTA record is ended by the end of the input, which `is_last` tells."""


@routine
def next_of(data: Bytes, at: int, wanted: int, or_break: bool) -> int:
    """The next `wanted` byte or zero, or else line break."""
    while True:
        window = load_vector(data, at)
        found = top_bits((window == wanted) | (window == 0))
        if or_break:
            found |= top_bits((window == LF) | (window == CR))
        if found:
            return at + trailing_zeros(found)
        at += 32


@routine
def _skip_blanks(data: Bytes, at: int, delimiter: int) -> int:
    while data[at] != delimiter and blank_width(data, at):
        at += blank_width(data, at)
    return at


@routine
def _find_cell(data: Bytes, at: int, delimiter: int) -> tuple[int, int, int]:
    """A cell's start, its end, and the place after it. The start of a quoted cell is its opening mark."""
    while delimiter == SPACE and data[at] == SPACE:  # any number of spaces make one separator
        at += 1
    start = _skip_blanks(data, at, delimiter)
    if data[start] != QUOTE:
        end = next_of(data, start, delimiter, True)
        return (at if start < end else end), end, end
    end = start
    while data[end] == QUOTE:  # a doubled mark closes and opens again
        end = next_of(data, end + 1, QUOTE, False)
        if data[end] == 0:
            return start, end, end
        end += 1
    return start, end, _skip_blanks(data, end, delimiter)


@routine
def _cell_text(data: Bytes, start: int, end: int) -> tuple[int, int]:
    """Drop a cell's quotation marks, and the apostrophe that keeps a spreadsheet from taking it for a formula."""
    if start < end and data[start] == QUOTE:
        at, last = start + 1, end - 1
        start = end = at
        while at < last:
            data[end] = data[at]
            at, end = at + 1 + (data[at] == QUOTE), end + 1
    at = start
    while at < end and (data[at] == APOSTROPHE) | (data[at] == SPACE):
        at += 1
    if at < end and data[start] == APOSTROPHE:
        byte = data[at]
        start += (byte == EQUALS) | (byte == PLUS) | (byte == MINUS) | (byte == AT) | (byte == TAB) | (byte == CR)
    return start, end


@kernel
def scan_delimited(data: Bytes, at: int, stop: int, spans: Array, delimiter: int, wanted: int) -> ScanEnd:
    """CSV or TSV. Rows may lack the cells after column `wanted`. Empty rows and comments are skipped."""
    columns, row = len(spans), 0
    while row < spans.shape[2]:
        cursor, cells, filled, problem = at, 0, 0, FULL
        while True:
            start, end, cursor = _find_cell(data, cursor, delimiter)
            if cells < columns:
                put_span(spans, cells, row, start, end - start)
            elif end - start > 2 * (data[start] == QUOTE):
                problem = TOO_MANY
            cells += 1
            filled += end - start > (2 if data[start] == QUOTE and columns > 1 else 0)
            if data[cursor] != delimiter:
                break
            cursor += 1
        if not is_break(data[cursor]):
            return row, at, problem_at(data, cursor, stop, QUOTES)
        is_remark = data[at] == HASH and (cells != columns or filled == 1)
        is_fence = filled == 1 and load_u32(data, at) & 0xFFFFFF == BACKTICK * 0x010101
        if filled and not is_remark and not is_fence:
            if cells <= wanted or problem != FULL:
                return row, at, TOO_FEW if cells <= wanted else problem
            for column in range(columns):
                start = end = at
                if column < cells:
                    start = spans[column, START, row]
                    start, end = _cell_text(data, start, start + spans[column, LENGTH, row])
                put_span(spans, column, row, start, end - start)
            row += 1
        at = cursor + 1
    return row, at, FULL
