"""Tables as Excel workbooks of one sheet, through openpyxl."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from typing import Any, BinaryIO

import pyarrow as pa

from fastdna.errors import FastDNAError, UsageError

MAX_ROWS, MAX_CELL_CHARACTERS = 1_048_576, 32_767  # Excel's limits; the rows include the heading
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def require_openpyxl() -> None:
    if find_spec("openpyxl") is None:
        raise UsageError('an .xlsx file needs the xlsx extra: pip install ".[xlsx]" in a clone of fastdna')


def check_row_count(rows: int) -> None:
    if rows >= MAX_ROWS:
        raise FastDNAError(
            f"an Excel sheet holds at most {MAX_ROWS - 1:,} rows below its heading; write .csv, or use convert --split"
        )


@contextmanager
def write_workbook(file: BinaryIO, schema: pa.Schema) -> Iterator[Callable[[pa.RecordBatch], None]]:
    """Numbers keep their type. All else is a text cell, even if it looks like a formula."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    book, rows = Workbook(write_only=True), 0
    sheet = book.create_sheet("Sheet1")

    def cell(value: Any) -> Any:
        if value is None or isinstance(value, float) or (isinstance(value, int) and abs(value) < 10**15):
            return value  # Excel keeps 15 digits
        text = value.hex() if isinstance(value, bytes) else _NOT_IN_XML.sub("\ufffd", str(value))
        if len(text) > MAX_CELL_CHARACTERS:
            raise FastDNAError(f"an Excel cell holds at most {MAX_CELL_CHARACTERS:,} characters, not {len(text):,}")
        text_cell = WriteOnlyCell(sheet, text)
        text_cell.data_type = "s"
        return text_cell

    def write(batch: pa.RecordBatch) -> None:
        nonlocal rows
        check_row_count(rows := rows + len(batch))
        for row in zip(*(column.to_pylist() for column in batch.columns), strict=True):
            sheet.append(list(map(cell, row)))

    try:
        sheet.append(list(map(cell, schema.names)))
        yield write
    except BaseException:
        with suppress(Exception):  # saving is what removes openpyxl's temporary file
            book.save(_Discarded())
        raise
    book.save(file)


class _Discarded:
    def write(self, data: bytes) -> int:
        return len(data)

    def flush(self) -> None:
        pass
