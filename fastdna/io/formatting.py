"""Record batches as the text of FASTA, FASTQ, a read a line, CSV and TSV."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from fastdna.errors import FastDNAError
from fastdna.io.columns import holds_text, to_array, to_sequences
from fastdna.kernels.jit import Bytes, frozen
from fastdna.kernels.sequences import Sequences, copy_rows

_DEFAULT_QUALITY = ord("I")
_MARKS = frozen(np.frombuffer(b">@+#;\x7f", np.uint8))  # they would start another record, or a comment
_HEX = np.frombuffer(bytes(range(256)).hex().encode(), np.uint16)
_FORMULA = r"^[' ]*[=+\-@\t\r]"  # with apostrophes, so that reading can undo the guard exactly
_NUMBER = r"^[+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"


def format_records(batch: pa.RecordBatch, format: str, first_row: int) -> Bytes:
    """FASTA, FASTQ or text. Without a column `name`, records are numbered from `first_row` + 1."""
    sequences = _packed(batch["sequence"])
    if sequences.data.min(initial=255) < ord("A"):
        bad = (sequences.data < ord(" ")) | np.isin(sequences.data, _MARKS)
        _refuse(bad, sequences, first_row, f"a sequence in {format.upper()}")
    if format == "txt":
        return _join([sequences, b"\n"], len(batch))
    names = _names(batch, first_row)
    if format == "fasta":
        return _join([b">", *names, b"\n", sequences, b"\n"], len(batch))
    return _join([b"@", *names, b"\n", sequences, b"\n+\n", _qualities(batch, sequences, first_row), b"\n"], len(batch))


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
    return to_sequences(to_array(to_sequences(column if holds_text(column.type) else column.cast(pa.string()))))


def _refuse(bad: np.ndarray, cells: Sequences, first_row: int, what: str) -> None:
    if bad.any():
        place = int(bad.argmax())
        row = first_row + int(np.searchsorted(cells.starts + cells.lengths, place, side="right")) + 1
        raise FastDNAError(f"row {row:,} holds {chr(cells.data[place])!r}, which cannot be part of {what}")


def _names(batch: pa.RecordBatch, first_row: int) -> list[Sequences | bytes]:
    if "name" not in batch.schema.names:
        numbers = np.arange(first_row + 1, first_row + len(batch) + 1)
        powers = 10 ** np.arange(len(str(first_row + len(batch))))
        digits = Sequences.from_matrix((numbers[:, None] // powers[::-1] % 10 + ord("0")).astype(np.uint8))
        lengths = np.searchsorted(powers, numbers, side="right")
        return [b"s", Sequences(digits.data, digits.starts + len(powers) - lengths, lengths)]
    names = _packed(batch["name"])
    if names.data.min(initial=255) < ord(" "):
        breaks = (names.data < ord(" ")) & (names.data != ord("\t"))
        names = Sequences(np.where(breaks, ord(" "), names.data), names.starts, names.lengths)
    return [names]


def _qualities(batch: pa.RecordBatch, sequences: Sequences, first_row: int) -> Sequences:
    if "quality" not in batch.schema.names or not holds_text(batch["quality"].type):
        filler = np.full(sequences.lengths.max(initial=0), _DEFAULT_QUALITY, np.uint8)
        return Sequences(filler, np.zeros(len(batch), np.int64), sequences.lengths)
    scores = _packed(batch["quality"])
    if (uneven := scores.lengths != sequences.lengths).any():
        raise FastDNAError(f"row {first_row + uneven.argmax() + 1:,} has qualities and a sequence of different lengths")
    _refuse(scores.data - np.uint8(ord("!")) > ord("~") - ord("!"), scores, first_row, "qualities")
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
