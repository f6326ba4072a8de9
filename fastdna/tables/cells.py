"""The cells of a file as a code takes them, with errors that name the record."""

from bisect import bisect_left

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastdna.codes.base import Code
from fastdna.columns.buffers import as_bytes, fixed_size, present_rows, with_nulls
from fastdna.columns.text import holds_text, to_array, to_binary, to_sequences
from fastdna.io.columnar.row_stream import Rows
from fastdna.kernels.sequences import Sequences
from fastdna.records.codec import RecordCodec

_BLANKS = r"[\s\pZ]+"
_NIBBLES = np.array(["0123456789abcdef".find(chr(byte).lower()) for byte in range(256)]).astype(np.uint8)


def as_they_are(rows: Rows) -> pa.Array:
    try:
        cells = as_bytes(rows.values)
    except ValueError as error:
        raise rows.error(0, f"from here on: {error}") from None
    if not holds_text(cells.type):
        raise rows.error(0, f"the column holds {cells.type}, not text or bytes")
    return cells


def as_bytes_or_hexadecimal(rows: Rows, advice: str = "") -> Sequences:
    """The cells of a column of bytes, or what those of a column of text say in hexadecimal."""
    column = as_they_are(rows)
    cells, kind = to_sequences(column), column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    if kind not in (pa.string(), pa.large_string(), pa.string_view()):
        return cells
    cells = cells.packed()
    nibbles, lengths = _NIBBLES[cells.data], cells.lengths
    if nibbles.max(initial=0) > 15:
        bare = to_sequences(pc.replace_substring_regex(to_array(cells), _BLANKS, "")).packed()
        nibbles, lengths = _NIBBLES[bare.data], bare.lengths
    ends, wrong = np.cumsum(lengths), lengths % 2 == 1
    wrong[np.searchsorted(ends, np.flatnonzero(nibbles > 15)[:1], side="right")] = True
    if wrong.any():
        row = int(wrong.argmax())
        text = cells[row : row + 1].packed().data.tobytes().decode(errors="replace")
        shown = repr(text) if len(text) <= 80 else f"{text[:80]!r}..."
        raise rows.error(row, f"text must be hexadecimal, two digits per byte, not {shown}{advice}")
    return Sequences(nibbles[::2] * np.uint8(16) | nibbles[1::2], (ends - lengths) // 2, lengths // 2)


def messages(code: Code, rows: Rows) -> pa.Array:
    """The checked messages. An empty cell stands for a null, which CSV lacks."""
    cells = as_bytes_or_hexadecimal(rows)
    present = cells.lengths > 0
    if (wrong := present & (cells.lengths != code.message_bytes)).any():
        row = int(wrong.argmax())
        rule = f"messages of {code!r} have {code.message_bytes} bytes, not {cells.lengths[row]}"
        raise rows.error(row, f"{rule}; --code record takes values of any length")
    matrix, spare = cells.to_matrix(code.message_bytes), -code.message_bits % 8
    if (wrong := matrix[:, -1] % (1 << spare) != 0).any():
        rule = f"messages of {code!r} have {code.message_bits} bits, so the last byte's low {spare} must be 0"
        raise rows.error(int(wrong.argmax()), rule)
    return with_nulls(fixed_size(matrix), present)


def values(codec: RecordCodec, rows: Rows, is_text: bool) -> pa.Array:
    """The checked values. An empty cell is a value too."""
    column = as_they_are(rows)
    cells = to_sequences(column) if is_text else as_bytes_or_hexadecimal(rows, "; --text stores text as it is")
    if (wrong := cells.lengths > codec.capacity).any():
        row = int(wrong.argmax())
        raise rows.error(row, f"values of {codec!r} have at most {codec.capacity} bytes, not {cells.lengths[row]}")
    given = with_nulls(to_binary(cells), present_rows(column))
    return as_text(given, rows) if is_text else given


def as_text(column: pa.Array, rows: Rows) -> pa.Array:
    """A column of binary as strings."""
    if _is_utf8(column):
        return column.view(pa.string())
    row = bisect_left(range(len(column)), True, key=lambda last: not _is_utf8(column[: last + 1]))
    raise rows.error(row, "its value is not UTF-8 text; leave out --text")


def _is_utf8(column: pa.Array) -> bool:
    try:
        column.view(pa.string()).validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True
