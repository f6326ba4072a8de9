"""Record batches as the text of FASTA, FASTQ, one read per line, CSV and TSV."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from fastdna.columns.text import holds_text, to_array, to_sequences
from fastdna.errors import FastDNAError
from fastdna.kernels.intrinsics import VECTOR_BYTES, load_clipped, store_vector
from fastdna.kernels.jit import Array, Bytes, frozen, kernel, step
from fastdna.kernels.sequences import Sequences, copy_rows

_TEXT_BYTES = 1 << 19  # formatted at a time, to stay in the cache
_LF, _AT, _PLUS, _ZERO, _NAME_LETTER, _DEFAULT_QUALITY = b"\n@+0sI"
_NUMBER_BYTES = 20
_LEADS = {"fastq": _AT, "fasta": ord(">"), "txt": 0}
_MARKUP_BYTES = 6  # of a FASTQ record: '@', '+' and four line feeds
_Field = tuple[Bytes, Array, Array]
_MARKS = frozen(np.frombuffer(b">@+#;\x7f", np.uint8))  # they would start another record, or a comment
_HEX = np.frombuffer(bytes(range(256)).hex().encode(), np.uint16)
_FORMULA = r"^[' ]*[=+\-@\t\r]"  # with apostrophes, so that reading can undo the guard exactly
_NUMBER = r"^[+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"


def format_records(batch: pa.RecordBatch, format: str, first_row: int) -> Iterator[Bytes]:
    """FASTA, FASTQ or text, in pieces that share one buffer: each lasts until the next is asked for.

    Without a column `name`, records are numbered from `first_row` + 1.
    """
    sequences = _packed(batch["sequence"])
    if sequences.data.min(initial=255) < ord("A"):
        bad = (sequences.data < ord(" ")) | np.isin(sequences.data, _MARKS)
        _refuse(bad, sequences, first_row, f"a sequence in {format.upper()}")
    names = sequences if format == "txt" else _names(batch, first_row)
    qualities = _qualities(batch, sequences, first_row) if format == "fastq" else sequences
    fields = [(field.data, field.starts, field.lengths) for field in (names, sequences, qualities)]
    longest = names.lengths.max(initial=0) + 2 * sequences.lengths.max(initial=0) + _MARKUP_BYTES
    text, row = np.empty(_TEXT_BYTES + longest + VECTOR_BYTES, np.uint8), 0
    while row < len(batch):
        row, size = _write_records(text, _LEADS[format], row, *fields)
        yield text[:size]


@step
def _write_line(text: Bytes, at: int, field: _Field, row: int) -> int:
    data, starts, lengths = field
    start, length = starts[np.uint64(row)], lengths[np.uint64(row)]
    for i in range(0, length, VECTOR_BYTES):  # what follows overwrites the excess
        store_vector(text, at + i, load_clipped(data, start + i))
    text[np.uint64(at + length)] = _LF
    return at + length + 1


@kernel
def _write_records(
    text: Bytes, lead: int, row: int, names: _Field, sequences: _Field, qualities: _Field
) -> tuple[int, int]:
    """Records from `row` until _TEXT_BYTES are passed. Returns the next row and the bytes written."""
    at = 0
    while row < len(sequences[1]) and at < _TEXT_BYTES:
        if lead:
            text[np.uint64(at)] = lead
            at = _write_line(text, at + 1, names, row)
        at = _write_line(text, at, sequences, row)
        if lead == _AT:
            text[np.uint64(at)], text[np.uint64(at + 1)] = _PLUS, _LF
            at = _write_line(text, at + 2, qualities, row)
        row += 1
    return row, at


@kernel
def _write_numbers(slots: Bytes, first: int, starts: Array, lengths: Array) -> None:
    """The names s1, s2 and so on from `first`, each at the end of its slot."""
    for row in range(len(starts)):
        number, end = np.uint64(first + row), (row + 1) * _NUMBER_BYTES
        at = end - 1
        while number:
            slots[np.uint64(at)] = _ZERO + np.uint8(number % np.uint64(10))
            number, at = number // np.uint64(10), at - 1
        slots[np.uint64(at)] = _NAME_LETTER
        starts[row], lengths[row] = at, end - at


def format_rows(columns: Sequence[pa.Array], delimiter: bytes) -> Bytes:
    """CSV or TSV, with quotation marks only where needed. Bytes are written in hexadecimal."""
    pieces: list[Sequences | bytes] = []
    for column in columns:
        pieces += [_cells(column, alone=len(columns) == 1), delimiter]
    return _join([*pieces[:-1], b"\n"], len(columns[0]))


def _join(pieces: Sequence[Sequences | bytes], rows: int) -> Bytes:
    """Row after row, each made of its share of every piece."""
    lengths = np.zeros(rows, np.int64)
    for piece in pieces:
        lengths += len(piece) if isinstance(piece, bytes) else piece.lengths
    text, places = np.empty(lengths.sum(), np.uint8), np.cumsum(lengths) - lengths
    for piece in pieces:
        if isinstance(piece, bytes):
            for byte in piece:
                text[places] = byte
                places += 1
        else:
            copy_rows(piece.data, piece.starts, piece.lengths, text, frozen(places))
            places += piece.lengths
    return text


def _packed(column: pa.Array) -> Sequences:
    """The cells as text, in a buffer that holds nothing else."""
    if column.type == pa.string() and not column.null_count and len(column):
        cells = to_sequences(column)
        first, end = cells.starts[0], cells.starts[-1] + cells.lengths[-1]
        return Sequences(cells.data[first:end], cells.starts - first if first else cells.starts, cells.lengths)
    return to_sequences(to_array(to_sequences(column if holds_text(column.type) else column.cast(pa.string()))))


def _refuse(bad: np.ndarray, cells: Sequences, first_row: int, what: str) -> None:
    if bad.any():
        place = int(bad.argmax())
        row = first_row + int(np.searchsorted(cells.starts + cells.lengths, place, side="right")) + 1
        raise FastDNAError(f"row {row:,} holds {chr(cells.data[place])!r}, which cannot be part of {what}")


def _names(batch: pa.RecordBatch, first_row: int) -> Sequences:
    if "name" not in batch.schema.names:
        slots, (starts, lengths) = np.empty(len(batch) * _NUMBER_BYTES, np.uint8), np.empty((2, len(batch)), np.int64)
        _write_numbers(slots, first_row + 1, starts, lengths)
        return Sequences(slots, starts, lengths)
    names = _packed(batch["name"])
    if names.data.min(initial=255) < ord(" "):
        breaks = (names.data < ord(" ")) & (names.data != ord("\t"))
        names = Sequences(np.where(breaks, ord(" "), names.data), names.starts, names.lengths)
    return names


def _qualities(batch: pa.RecordBatch, sequences: Sequences, first_row: int) -> Sequences:
    if "quality" not in batch.schema.names or not holds_text(batch["quality"].type):
        filler = np.full(sequences.lengths.max(initial=0), _DEFAULT_QUALITY, np.uint8)
        return Sequences(filler, np.zeros(len(batch), np.int64), sequences.lengths)
    scores = _packed(batch["quality"])
    if (uneven := scores.lengths != sequences.lengths).any():
        raise FastDNAError(f"row {first_row + uneven.argmax() + 1:,} has qualities and a sequence of different lengths")
    if scores.data.min(initial=255) < ord("!") or scores.data.max(initial=0) > ord("~"):
        _refuse((scores.data < ord("!")) | (scores.data > ord("~")), scores, first_row, "qualities")
    return scores


def _cells(column: pa.Array, alone: bool) -> Sequences:
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    cells = _packed(column)
    if holds_text(column.type) and "binary" in str(column.type):
        cells = Sequences(_HEX[cells.data].view(np.uint8), 2 * cells.starts, 2 * cells.lengths)
    if _is_plain(cells) and not (alone and cells.lengths.min(initial=1) == 0):
        return cells
    import pyarrow.compute as pc

    text = to_array(cells)
    is_formula = pc.and_not(pc.match_substring_regex(text, _FORMULA), pc.match_substring_regex(text, _NUMBER))
    text = pc.if_else(is_formula, pc.binary_replace_slice(text, 0, 0, "'"), text)
    # A spreadsheet may split at any of these, whichever we chose. Alone, an empty cell would be a blank line.
    needs_quotes = pc.match_substring_regex(text, r'[",;\t\r\n]|^#|^ +$' + ("|^$" if alone else ""))
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
    return to_sequences(pc.replace_substring(pc.if_else(needs_quotes, quoted, text), "\0", " "))


def _is_plain(cells: Sequences) -> bool:
    """A quick proof that no cell needs a guard or quotation marks."""
    data = cells.data
    if data.min(initial=255) >= ord("A"):
        return True
    firsts = data[cells.starts[cells.lengths > 0]]
    is_odd = (data < ord("-")) | (data == ord(";"))
    return not is_odd.any() and not np.isin(firsts, np.frombuffer(b"=-@", np.uint8)).any()
