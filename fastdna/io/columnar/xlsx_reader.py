"""The sheets of an Excel workbook, each as the CSV text that the table reader takes."""

import csv
import io
import re
import warnings
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from fastdna.io.archives import Archive, Entry, Unreadable
from fastdna.io.source import MalformedInputError

MAX_WORKBOOK_BYTES = 512 << 20
"""The limit on a workbook once decompressed. A full sheet of 300-nt oligos takes about 450 MB."""
_PIECE_CHARACTERS = 1 << 16
_COMPUTES_NUMBER = re.compile(r"(?i)=[\s(+]*(\d|(LEN|SUM|COUNT|ROUND|AVERAGE|MIN|MAX|ROW|TODAY|NOW)\w*\()")


def is_workbook(entries: Sequence[Entry]) -> bool:
    return any(entry.name == "xl/workbook.xml" for entry in entries)


def list_sheets(archive: Archive, entries: Sequence[Entry]) -> list[Entry]:
    """An entry for each sheet, given the entries of the zip archive that a workbook is."""
    from importlib.util import find_spec

    if not find_spec("openpyxl"):
        return [Entry("", reason="a spreadsheet; install fastdna's xlsx extra to read it, or save it as CSV")]
    if sum(getattr(entry.member, "content_size", 0) for entry in entries) > MAX_WORKBOOK_BYTES:
        cause = f"the workbook is larger than the limit of {MAX_WORKBOOK_BYTES >> 20} MB; save it as CSV"
        return [Entry("", 1, Unreadable(cause))]
    try:
        with _explaining():
            sheets = _open(archive, computed=False).worksheets
    except MalformedInputError as error:
        return [Entry("", 1, Unreadable(str(error)))]
    if not sheets and any(entry.name.startswith("xl/worksheets/") for entry in entries):
        cause = "its sheets cannot be read, as when it is saved as Strict Open XML; save it as ordinary xlsx or CSV"
        return [Entry("", 1, Unreadable(cause))]
    return [
        Entry(sheet.title, archive.source.size, Sheet(archive, sheet.title))
        if sheet.sheet_state == "visible"
        else Entry(sheet.title, reason="hidden")
        for sheet in sheets
    ]


@dataclass(frozen=True)
class Sheet:
    archive: Archive = field(compare=False, repr=False)
    title: str

    def pieces(self) -> Generator[bytes, None, None]:
        text = io.StringIO()
        writer, rows = csv.writer(text, lineterminator="\n"), self._rows()
        while True:
            try:
                with _explaining():
                    while text.tell() < _PIECE_CHARACTERS and (row := next(rows, None)) is not None:
                        writer.writerow(row)
            except MalformedInputError:
                yield text.getvalue().encode(errors="replace")
                raise
            if not text.tell():
                return
            yield text.getvalue().encode(errors="replace")
            text.seek(0)
            text.truncate()

    def _rows(self) -> Iterator[list[str]]:
        """A formula gives the value that was saved with it, which only a second reading of the sheet has."""
        computed: Iterator[tuple[int, Any]] | None = None
        width = 0
        for number, cells in enumerate(self._cells(computed=False), 1):
            values = [cell.value for cell in cells]
            if formulas := [place for place, cell in enumerate(cells) if cell.data_type == "f"]:
                computed = computed or enumerate(self._cells(computed=True), 1)
                results = next(row for other, row in computed if other == number)
                for place in formulas:
                    values[place] = _saved_value(results[place], cells, place)
            texts = ["" if value is None else _as_text(value) for value in values]
            width = max(width, len(texts))
            yield texts + [""] * (width - len(texts))

    def _cells(self, computed: bool) -> Iterator[Any]:
        sheet = _open(self.archive, computed)[self.title]
        sheet.reset_dimensions()  # some programs state too small a range, and the rows past it would be lost
        return sheet.iter_rows()


def _saved_value(result: Any, row: Sequence[Any], place: int) -> Any:
    """A script saves its formulas without values. Lengths and totals are no loss, but a sequence would be."""
    if result.value is not None or result.data_type == "str":
        return result.value
    formula = str(getattr(row[place].value, "text", row[place].value))
    if not _COMPUTES_NUMBER.match(formula):
        raise MalformedInputError(
            f"cell {row[place].coordinate} holds a formula without its value; open the workbook and save it again"
        )
    return None


def _as_text(value: Any) -> str:
    """A line break in a cell is for the eye alone. Excel writes a carriage return as `_x000D_`."""
    return " ".join(str(value).replace("_x000D_", "").splitlines())


def _open(archive: Archive, computed: bool) -> Any:
    from openpyxl import load_workbook

    file = io.BytesIO(archive.read(0, MAX_WORKBOOK_BYTES))
    return load_workbook(file, read_only=True, data_only=computed, keep_links=False)


@contextmanager
def _explaining() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions that it does not keep
            yield
    except MalformedInputError:
        raise
    except Exception as error:  # openpyxl lets every kind out of a damaged workbook
        detail = " ".join(str(error).split())[:200]
        raise MalformedInputError(f"the workbook cannot be read; it is probably corrupt ({detail})") from None
