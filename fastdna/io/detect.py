"""What a file is, from the start of its content: its format and, for a table, its separator and columns."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from fastdna.errors import InputError
from fastdna.io.source import IsArchiveError, NoReadsError
from fastdna.io.streams import Stream

HEAD_BYTES = 1 << 16
MAX_TITLE_LINES = 50
MAX_COLUMNS = 2000
_MIN_GUESSED_LENGTH = 16  # an unnamed column of shorter DNA is more likely indexes than reads
MAX_TECHNICAL_LENGTH = 36
"""An adapter, or an index with a UMI, is no longer than this."""
_TECHNICAL_TITLE = re.compile(r"(?i)index|barcode|adapter|\bumi")
_COLUMN_NAMES = ("sequence", "seq", "sequences")
_DELIMITERS = "\t,;|"
_FASTQ_FIELDS = ("name", "sequence", "quality")
_BINARY_FORMATS = {b"PAR1": "parquet", b"ARROW1": "arrow", b"\xff\xff\xff\xff": "arrow-stream", b"BAM\1": "bam"}
_ARCHIVES = {rb"(PK00|PK\x07\x08)?PK(\x03\x04|\x05\x06)": "zip", rb"(?s).{257}ustar(\0| {2}\0)": "tar"}
_TAR_CHECKSUM = re.compile(rb"(?s).{148} *([0-7]{4,7})[ \0]")
_UNREAD_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Office document; save it as xlsx or CSV",
    rb"\{\\rtf|%PDF-": "a formatted document (RTF or PDF); save it as plain text",
    rb"(\xef\xbb\xbf)?\s*\[(Header|Reads|Settings|Data)\]": "a sequencer's sample sheet",
    rb'(?i)\s*(\{\s*"|\[\s*\{|<!doctype|<html|<\?xml)': "JSON, XML or a web page, as a report or a failed download is",
    rb"\x8bPOD|\x89HDF": "raw signal (POD5 or FAST5); basecall it",
    rb"CRAM[\1-\4]": "CRAM; convert it with `samtools fastq`",
    rb"7z\xbc\xaf\x27\x1c|Rar!\x1a\x07": "a 7z or RAR archive; unpack it",
}
# A header line, or the eleven fields of a record.
_SAM = re.compile(
    rb"(?:\xef\xbb\xbf)?\s*(?:@(?:(?:HD|SQ|RG|PG)\t[A-Za-z]{2}:|CO\t)"
    rb"|[!-?A-~]+\t\d+\t\S+\t\d+\t\d+\t(?:\*|[0-9MIDNSHPX=]+[A-Z=])\t\S+\t\d+\t-?\d+\t[A-Za-z=.*]+\t\S)"
)
_LINE = re.compile(rb"[^\r\n]+")
_CELL_EDGE = re.compile(f'[{_DELIMITERS}"]')
_QUOTED = re.compile('"[^"]*"')
_DNA_RUN = re.compile("[ACGTacgt]{16}")
_BLANKS = re.compile("[\\s\ufeff\u200b\x1a]+")


@dataclass(frozen=True)
class DetectedFormat:
    format: str
    start: int = 0
    """The bytes of title and header before the first record."""
    columns: tuple[str, ...] = ()
    """The fields of a record. Parquet and Arrow name their own."""
    wanted: int = 0
    """Which of them holds the sequences, or is the column that was asked for."""
    delimiter: str = ""
    heading: str = ""
    """What a table's header calls the wanted column. A row that says the same is the header again."""
    holds_dna: bool = True
    """Whether the first records look like reads."""
    further: tuple[int, ...] = ()
    """The other columns of a table that hold reads."""

    @property
    def is_columnar(self) -> bool:
        return self.format in ("parquet", "arrow", "arrow-stream")


@dataclass(frozen=True)
class _Line:
    start: int
    end: int
    text: str

    @property
    def is_comment(self) -> bool:
        return self.text.lstrip()[:1] in "#;`"


def detect(stream: Stream, name: str, column: str | None = None, allows_mates: bool = False) -> DetectedFormat:
    """The layout of a stream, which is left unread. `name` is for messages, and `allows_mates` for `choose_column`."""
    head = stream.peek(HEAD_BYTES)
    if kind := archive_kind(stream):
        raise IsArchiveError(name, kind)
    for magic, binary_format in _BINARY_FORMATS.items():
        if head.startswith(magic) and not re.match(rb"[ -~\t]{8}", head):
            is_bam = binary_format == "bam"
            return (
                _with_column(DetectedFormat("bam", 0, _FASTQ_FIELDS, 1), name, column)
                if is_bam
                else DetectedFormat(binary_format)
            )
    for pattern, what in _UNREAD_FORMATS.items():
        if re.match(pattern, head):
            raise NoReadsError(f"{name}: this is {what}")
    try:
        return _detect_text(head, name, column, allows_mates)
    except InputError:
        if stream.damage:  # too little came through to tell
            raise stream.damage from None
        raise


def archive_kind(stream: Stream) -> str | None:
    head = stream.peek(512)
    # The oldest form of tar, and the label that `tar -V` puts first, have no magic. Their header has a checksum.
    if (stated := _TAR_CHECKSUM.match(head)) and int(stated[1], 8) == sum(head[:148] + b" " * 8 + head[156:]):
        return "tar"
    return next((kind for magic, kind in _ARCHIVES.items() if re.match(magic, head)), None)


def choose_column(
    names: Sequence[str], sample: Sequence[Sequence[str]], name: str, column: str | None, allows_mates: bool = False
) -> int:
    """The wanted column: by its name or, failing that, the only one of DNA. `sample` holds the first cells of each.

    If the caller `allows_mates`, and so attends to the `further_columns`, it is the first of several that hold reads.
    """
    found = _named_columns(names, column)
    if not found and is_default(column):
        found = [i for i, cells in enumerate(sample) if _mostly_dna(cells, _MIN_GUESSED_LENGTH)]
        if len(found) > 1:
            found = [i for i in found if not _is_technical(names[i], sample[i])]
            found = (further_columns(names, sample, -1)[:1] if allows_mates else None) or found
    if len(found) > 1:
        candidates = " and ".join(repr(names[i][:40]) for i in found[:4])
        raise InputError(
            f"{name}: cannot choose between the columns {candidates}; name just one {column or 'sequence'!r}"
        )
    if not found:
        listed = ", ".join(repr(known[:40]) for known in names[:12])
        raise NoReadsError(f"{name}: there is no column {column or 'sequence'!r}, only {listed}")
    return found[0]


def further_columns(names: Sequence[str], sample: Sequence[Sequence[str]], wanted: int) -> list[int]:
    """Those that hold reads, beside the wanted one. Qualities may be spelt with the letters of bases."""
    long_enough = (i for i, cells in enumerate(sample) if _mostly_dna(cells, MAX_TECHNICAL_LENGTH + 1))
    return [i for i in long_enough if i != wanted and not is_quality(names[i])]


def is_quality(title: str) -> bool:
    return "qual" in title.casefold()


def is_default(column: str | None) -> bool:
    return column in (None, "sequence")


def distinct_names(names: Sequence[str], wanted: int, column: str | None) -> tuple[str, ...]:
    """The names to give out: the wanted column as it was asked for, and no other empty or repeated."""
    taken, result = {column or "sequence"}, []
    for index, name in enumerate(names):
        name = name or f"column_{index + 1}"
        while index != wanted and name in taken:
            name = f"{name}_{index + 1}"
        result.append(column or "sequence" if index == wanted else name)
        taken.add(result[-1])
    return tuple(result)


def _with_column(detected: DetectedFormat, name: str, column: str | None) -> DetectedFormat:
    wanted = choose_column(detected.columns, (), name, column)
    columns = distinct_names(detected.columns, wanted, column)
    return DetectedFormat(detected.format, detected.start, columns, wanted, holds_dna=detected.holds_dna)


def _lines(head: bytes) -> list[_Line]:
    """The first lines that are not blank."""
    lines: list[_Line] = []
    data_lines = 0
    for match in _LINE.finditer(head):
        try:
            text = match[0].decode()
        except UnicodeDecodeError:
            text = match[0].decode("cp1252", "replace")
        if not _BLANKS.fullmatch(text):
            lines.append(_Line(match.start(), match.end(), text.lstrip("\ufeff")))
            data_lines += not lines[-1].is_comment
        if data_lines == 2 * MAX_TITLE_LINES:
            break
    return lines


@lru_cache(maxsize=2)  # every shard of a file starts by looking at the same head
def _detect_text(head: bytes, name: str, column: str | None, allows_mates: bool) -> DetectedFormat:
    every_line = _lines(head)
    for line in every_line[:MAX_TITLE_LINES]:
        if _SAM.match(head, line.start):
            return _with_column(DetectedFormat("sam", line.start, _FASTQ_FIELDS, 1), name, column)
        if line.text[0] in "@>" or _DNA_RUN.search(line.text):  # no title, so the records have begun
            break
    lines = [line for line in every_line if not line.is_comment]
    if lines and re.search("[\0-\x08]", lines[0].text) and lines[0].text[0] not in ">@":
        raise NoReadsError(f"{name}: this is binary data of no known format")
    if detected := _detect_records(lines, name):
        return _with_column(detected, name, column)
    delimiters = " " if _is_spaced(lines) else _DELIMITERS
    if detected := _detect_named_table(every_line[: 2 * MAX_TITLE_LINES], delimiters, name, column):
        return detected
    if not lines:
        return DetectedFormat("text", columns=(column or "sequence",), holds_dna=False)
    if detected := _detect_unnamed_table(lines, delimiters, name, column, allows_mates):
        return detected
    return _with_column(_detect_plain(lines, name), name, column)


def _detect_records(lines: list[_Line], name: str) -> DetectedFormat | None:
    """FASTQ or FASTA, perhaps below a title."""
    texts = [line.text.strip() for line in lines] + ["", ""]
    has_seen_data = False
    for index, line in enumerate(lines[:MAX_TITLE_LINES]):
        text, body, third = texts[index : index + 3]
        if _is_table_row(text) and (_is_table_row(body) or not body):  # names in a table may start with '>' too
            return None
        detected = None
        if text.startswith("@") and (_is_dna(body) or (index == 0 and "+" in (body[:1], third[:1]))):
            detected = DetectedFormat("fastq", line.start, _FASTQ_FIELDS, 1)
        if text.startswith(">") and (_is_dna(body) or index == 0):
            holds_dna = _is_dna(body) or body.isalnum() or body.startswith(">")
            detected = DetectedFormat("fasta", line.start, _FASTQ_FIELDS[:2], 1, holds_dna=holds_dna)
        if detected and detected.format == "fastq" and texts[0].startswith("@") and "+" in texts[:index]:
            return DetectedFormat("fastq", lines[0].start, _FASTQ_FIELDS, 1)  # whose first record is damaged
        if detected and has_seen_data:  # which must not be skipped as a title
            raise InputError(
                f"{name}: record 1: sequences stand before the first {text[0]!r} line; "
                "the start of the file is missing, or files of different formats were joined"
            )
        if detected:
            return detected
        has_seen_data |= _is_dna(text, 4) or bool(_DNA_RUN.search(text))
    return None


def _detect_named_table(lines: list[_Line], delimiters: str, name: str, column: str | None) -> DetectedFormat | None:
    """A table whose header names the wanted column. A title may name it too, so the best fit to the rows wins."""
    best, best_fit = None, (-1, 0, 0)
    for index, line in enumerate(lines[:MAX_TITLE_LINES]):
        for delimiter in delimiters:
            header = next(_rows([line], delimiter), [])
            if not (found := _named_columns(header, column)):
                continue
            rows = [row for row in _rows(lines[index + 1 :], delimiter) if not row[0].startswith("#")]
            if (
                rows
                and all(len(row) == len(header) + 1 and row[-1] for row in rows)
                and _holds_reads(rows, found[0] + 1)
            ):
                header, found = ["", *header], [found[0] + 1]  # R writes no title above the names of the rows
            fit = sum(len(row) > found[0] and not any(row[len(header) :]) for row in rows)
            if len(header) == 1:  # any separator would do, so it must be none that the rows have
                fit -= sum(any(mark in row[0] for mark in _DELIMITERS[1:]) for row in rows)
            rank = (round(4 * fit / max(len(rows), 1)), len(header), index)
            if rank > best_fit:
                best, best_fit = (line, delimiter, header, rows), rank
        if best_fit[0] >= 3 or (any(map(_is_long_dna, _CELL_EDGE.split(line.text))) and best):
            break
    if best is None:
        return None
    line, delimiter, header, rows = best
    if any(_is_long_dna(cell) for above in lines if above.end < line.start for cell in _cells(above)):
        return None
    names = [_title(cell) for cell in header]
    wanted = choose_column(names, (), name, column)
    table = _table(line.end, distinct_names(names, wanted, column), wanted, delimiter, header, rows, name)
    return replace(table, holds_dna=_holds_reads(rows, wanted))


def _detect_unnamed_table(
    lines: list[_Line], delimiters: str, name: str, column: str | None, allows_mates: bool
) -> DetectedFormat | None:
    """A table without such a header, in which one column is plainly DNA."""
    every_cell = (line.text.split() if delimiters == " " else _cells(line) for line in lines)
    first = next((i for i, cells in enumerate(every_cell) if any(map(_is_long_dna, cells))), None)
    data = lines[first or 0 :]
    delimiter = max(delimiters, key=lambda mark: sum(mark in line.text.strip("\t ") for line in data))
    is_separated = 2 * sum(delimiter in line.text.strip("\t ") for line in data) > len(data)
    if not is_separated and not data[0].text.lstrip().startswith('"'):
        return None
    rows = list(_rows(data, delimiter)) or [[""]]
    width = len(rows[0])
    sample = _by_column(rows, width)
    header: list[str] = []
    start = data[0].start
    for line in reversed(lines[: first or 0]):  # rows with short reads, then perhaps a header
        cells = next(_rows([line], delimiter), [])
        cells = ["row", *cells] if line is lines[0] and len(cells) == width - 1 > 1 else cells  # as R writes a header
        above_dna = [cell for cell, below in zip(cells, sample, strict=False) if _mostly_dna(below) and cell.strip()]
        if len(cells) != width or not above_dna:
            break
        if not all(map(_is_read, above_dna)):
            header = cells
            break
        start = line.start
    names = [cell.strip() for cell in (header or (rows[0] if first is None else [""] * width))]
    if first is None and _mostly_dna(["".join(row) for row in rows]) and delimiter == "\t":
        return None  # sequences pasted in groups
    wanted = choose_column(
        [known or f"column_{i + 1}" for i, known in enumerate(names)], sample, name, column, allows_mates
    )
    table = _table(start, distinct_names(names, wanted, column), wanted, delimiter, header, rows, name)
    return replace(table, holds_dna=not _is_technical(names[wanted], sample[wanted]))


def _is_spaced(lines: list[_Line]) -> bool:
    """Whether spaces separate the columns, as in the tables of R and `uniq -c`."""
    unseparated = (line for line in lines if not any(mark in _QUOTED.sub("", line.text) for mark in _DELIMITERS))
    with_dna = [line for line in unseparated if _DNA_RUN.search(line.text) and _has_label(line.text)]
    rows = [row for row in _rows(with_dna, " ") if any(_is_long_dna(cell) for cell in row)]
    return 2 * len(rows) >= len(lines) and len(set(map(len, rows))) == 1 and len(rows[0]) > 1


def _is_technical(title: str, cells: Sequence[str]) -> bool:
    """Whether a column holds indexes or adapters, as in the reports of a demultiplexer. Two are joined by a sign."""
    if any(len(cell) > MAX_TECHNICAL_LENGTH for cell in cells):
        return False
    return bool(_TECHNICAL_TITLE.search(title)) or all(re.search(r"[A-Z][-+._][A-Z]", cell) for cell in cells)


def _holds_reads(rows: list[list[str]], column: int) -> bool:
    return _mostly_dna([row[column] for row in rows if len(row) > column])


def _by_column(rows: list[list[str]], width: int) -> list[list[str]]:
    return [[row[i] for row in rows if len(row) > i] for i in range(width)]


def _table(
    start: int,
    columns: tuple[str, ...],
    wanted: int,
    delimiter: str,
    header: list[str],
    rows: list[list[str]],
    name: str,
) -> DetectedFormat:
    if len(columns) > MAX_COLUMNS:
        raise InputError(f"{name}: it has {len(columns):,} columns, and the limit is {MAX_COLUMNS:,}")
    heading = header[wanted] if header else ""
    could_be_data = _is_read(heading) or re.fullmatch("(?i)[0-9a-f]+", heading)
    further = tuple(further_columns(columns, _by_column(rows, len(columns)), wanted))
    return DetectedFormat("table", start, columns, wanted, delimiter, "" if could_be_data else heading, further=further)


def _detect_plain(lines: list[_Line], name: str) -> DetectedFormat:
    """One read per line."""
    first = next((i for i, line in enumerate(lines[:MAX_TITLE_LINES]) if _is_read(line.text)), len(lines))
    texts = [line.text for line in lines[first:]]
    with_dna = [line.text for line in lines if _DNA_RUN.search(line.text)]
    is_labelled = 2 * sum(map(_has_label, with_dna)) > len(with_dna) or any(
        line.text in with_dna and _has_label(line.text) for line in lines[:first]
    )
    if is_labelled and 2 * len(with_dna) >= len(lines):
        raise InputError(f"{name}: its lines hold words beside the sequences; separate the columns by commas or tabs")
    reads = sum(_is_read(text) and not _has_label(text) for text in texts)
    if 2 * reads < max(len(texts), 1) or (first > len(texts) and not _is_long_dna(texts[0])):
        raise NoReadsError(f"{name}: this is not FASTQ, FASTA, one read per line, or a table with a column 'sequence'")
    return DetectedFormat("text", lines[first].start, ("sequence",), holds_dna=_mostly_dna(texts))


def _rows(lines: list[_Line], delimiter: str) -> Iterator[list[str]]:
    texts = (line.text.strip(" ") if delimiter == " " else line.text for line in lines)
    rows = csv.reader(texts, delimiter=delimiter, skipinitialspace=True)
    return (row for row in rows if any(row))


def _cells(line: _Line) -> list[str]:
    return [] if line.text.startswith("#") else _CELL_EDGE.split(line.text)


def _is_table_row(text: str) -> bool:
    cells = [cell for cell in _CELL_EDGE.split(text) if cell.strip()]
    return any(map(_is_long_dna, cells)) and not all(map(_is_dna, cells))


def _title(cell: str) -> str:
    """A header's cell, without a comment mark before it or the apostrophe that guards against formulas."""
    return re.sub(r"^#\s*(?=.)|^'(?=[' ]*[=+\-@])", "", cell.strip())


def _named_columns(names: Sequence[str], column: str | None) -> list[int]:
    if exact := [i for i, name in enumerate(names) if name == (column or "sequence")]:
        return exact
    plain = [_title(name).casefold() for name in names]
    for wanted in _COLUMN_NAMES if column is None or is_default(column) else (column.casefold(),):
        if wanted in plain:
            return [i for i, name in enumerate(plain) if name == wanted]
    return []


def _is_dna(text: str, shortest: int = 1) -> bool:
    letters = _BLANKS.sub("", text).upper()
    return len(letters) >= shortest and sum(map(letters.count, "ACGTUN")) >= 0.8 * len(letters)


def _is_long_dna(text: str) -> bool:
    return _is_dna(text, _MIN_GUESSED_LENGTH)


def _mostly_dna(cells: Sequence[str], shortest: int = 1) -> bool:
    filled = [cell for cell in cells if cell.strip()]
    return 2 * sum(_is_dna(cell, shortest) for cell in filled) >= max(len(filled), 1)


def _is_read(text: str) -> bool:
    """DNA, however ambiguous, or the digits of a binary or q-ary word: anything but a title."""
    return _is_dna(text) or bool(
        re.fullmatch(r"(?i)[ACGTURYKMSWBDHVNX.*-]*[ACGTN][ACGTURYKMSWBDHVNX.*-]*|\d+", text.strip())
    )


def _has_label(text: str) -> bool:
    words = text.split()
    return len(words) > 1 and not all(re.fullmatch("(?i)[ACGTURYKMSWBDHVN]+", word) for word in words)
