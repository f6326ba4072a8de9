"""The separator, header and columns of a table in a text file."""

import csv
import re
from collections.abc import Iterator
from dataclasses import replace

from fastdna.errors import InputError
from fastdna.io.detect.columns import (
    choose_column,
    distinct_names,
    further_columns,
    is_technical,
    named_columns,
    plain_title,
)
from fastdna.io.detect.head import DNA_RUN, MAX_TITLE_LINES, Line, has_label, is_dna, is_long_dna, is_read, mostly_dna
from fastdna.io.detect.types import DetectedFormat

MAX_COLUMNS = 2000
_DELIMITERS = "\t,;|"
_CELL_EDGE = re.compile(f'[{_DELIMITERS}"]')
_QUOTED = re.compile('"[^"]*"')


def detect_table(every_line: list[Line], name: str, column: str | None, allows_mates: bool) -> DetectedFormat | None:
    """A header may be written as a comment, so those are among the lines."""
    lines = [line for line in every_line if not line.is_comment]
    delimiters = " " if _is_spaced(lines) else _DELIMITERS
    if detected := _detect_named_table(every_line[: 2 * MAX_TITLE_LINES], delimiters, name, column):
        return detected
    return _detect_unnamed_table(lines, delimiters, name, column, allows_mates) if lines else None


def _detect_named_table(lines: list[Line], delimiters: str, name: str, column: str | None) -> DetectedFormat | None:
    """A table whose header names the wanted column. A title may name it too, so the best fit to the rows wins."""
    best, best_fit = None, (-1, 0, 0)
    for index, line in enumerate(lines[:MAX_TITLE_LINES]):
        for delimiter in delimiters:
            header = next(_rows([line], delimiter), [])
            if not (found := named_columns(header, column)):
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
        if best_fit[0] >= 3 or (any(map(is_long_dna, _CELL_EDGE.split(line.text))) and best):
            break
    if best is None:
        return None
    line, delimiter, header, rows = best
    if any(is_long_dna(cell) for above in lines if above.end < line.start for cell in _cells(above)):
        return None
    names = [plain_title(cell) for cell in header]
    wanted = choose_column(names, (), name, column)
    table = _table(line.end, distinct_names(names, wanted, column), wanted, delimiter, header, rows, name)
    return replace(table, holds_dna=_holds_reads(rows, wanted))


def _detect_unnamed_table(
    lines: list[Line], delimiters: str, name: str, column: str | None, allows_mates: bool
) -> DetectedFormat | None:
    """A table without such a header, in which one column is plainly DNA."""
    every_cell = (line.text.split() if delimiters == " " else _cells(line) for line in lines)
    first = next((i for i, cells in enumerate(every_cell) if any(map(is_long_dna, cells))), None)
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
        above_dna = [cell for cell, below in zip(cells, sample, strict=False) if mostly_dna(below) and cell.strip()]
        if len(cells) != width or not above_dna:
            break
        if not all(map(is_read, above_dna)):
            header = cells
            break
        start = line.start
    names = [cell.strip() for cell in (header or (rows[0] if first is None else [""] * width))]
    if first is None and mostly_dna(["".join(row) for row in rows]) and delimiter == "\t":
        return None  # sequences pasted in groups
    wanted = choose_column(
        [known or f"column_{i + 1}" for i, known in enumerate(names)], sample, name, column, allows_mates
    )
    table = _table(start, distinct_names(names, wanted, column), wanted, delimiter, header, rows, name)
    return replace(table, holds_dna=not is_technical(names[wanted], sample[wanted]))


def _is_spaced(lines: list[Line]) -> bool:
    """Whether spaces separate the columns, as in the tables of R and `uniq -c`."""
    unseparated = (line for line in lines if not any(mark in _QUOTED.sub("", line.text) for mark in _DELIMITERS))
    with_dna = [line for line in unseparated if DNA_RUN.search(line.text) and has_label(line.text)]
    rows = [row for row in _rows(with_dna, " ") if any(is_long_dna(cell) for cell in row)]
    return 2 * len(rows) >= len(lines) and len(set(map(len, rows))) == 1 and len(rows[0]) > 1


def is_table_row(text: str) -> bool:
    cells = [cell for cell in _CELL_EDGE.split(text) if cell.strip()]
    return any(map(is_long_dna, cells)) and not all(map(is_dna, cells))


def _holds_reads(rows: list[list[str]], column: int) -> bool:
    return mostly_dna([row[column] for row in rows if len(row) > column])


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
    could_be_data = is_read(heading) or re.fullmatch("(?i)[0-9a-f]+", heading)
    further = tuple(further_columns(columns, _by_column(rows, len(columns)), wanted))
    return DetectedFormat("table", start, columns, wanted, delimiter, "" if could_be_data else heading, further=further)


def _rows(lines: list[Line], delimiter: str) -> Iterator[list[str]]:
    texts = (line.text.strip(" ") if delimiter == " " else line.text for line in lines)
    rows = csv.reader(texts, delimiter=delimiter, skipinitialspace=True)
    return (row for row in rows if any(row))


def _cells(line: Line) -> list[str]:
    return [] if line.text.startswith("#") else _CELL_EDGE.split(line.text)
