"""Reading on past a damaged FASTQ record, such as one that a program's log line has landed in."""

import re
from dataclasses import dataclass

import numpy as np

from fastdna.io.text.parsers import CAUSES, FULL, UNFINISHED, ScanEnd, scan_fastq
from fastdna.kernels.jit import Array, Bytes

# A line of qualities may start with '@' too, but a name follows it, not bases. The parser checks the rest.
_RECORD_START = re.compile(rb"[\r\n]@[^\r\n]*+\r?[\r\n][A-Za-z.]++[ \t]*+[\r\n]")
_VISIBLE = re.compile(rb"\S")
_MAX_START_BYTES = 1 << 16
"""How much of a chunk's end is kept while the next record is sought: room for its name and first line of bases."""
_ROWS_AFTER_DAMAGE = 1024


@dataclass
class SkippedLines:
    """The damaged stretches of one file, each of which ran up to the next whole record."""

    stretches: int = 0
    nbytes: int = 0
    first_record: int = 0
    first_cause: str = ""
    is_skipping: bool = False

    def describe(self, place: str = "") -> str:
        others = f", at this and {self.stretches - 1:,} more places" if self.stretches > 1 else ""
        return (
            f"record {self.first_record:,}{place}: {self.first_cause}. "
            f"Skipped {self.nbytes:,} bytes{others}, and read the rest of the file"
        )

    def scan_fastq(self, data: Bytes, at: int, stop: int, spans: Array, records_before: int, is_last: bool) -> ScanEnd:
        """Like `parsers.scan_fastq`, but it stops only when the spans are full or the chunk is used up."""
        rows = 0
        while rows < spans.shape[2]:
            if self.is_skipping:
                start = _RECORD_START.search(data.data, at, stop)
                resume = start.start() if start else stop if is_last else max(at, stop - _MAX_START_BYTES)
                self.nbytes, at, self.is_skipping = self.nbytes + resume - at, resume, start is None
                if start is None:
                    return rows, at, UNFINISHED
            # The kernel is compiled for whole tables of spans, so later rows are found apart and copied in.
            room = min(spans.shape[2] - rows, _ROWS_AFTER_DAMAGE)
            found = np.empty((*spans.shape[:2], room), np.int64) if rows else spans
            count, at, problem = scan_fastq(data, at, stop, found, is_last)
            if rows:
                spans[:, :, rows : rows + count] = found[:, :, :count]
            rows += count
            if problem == FULL:
                continue
            damage = visible.end() if (visible := _VISIBLE.search(data.data, at, stop)) else stop
            if problem == UNFINISHED and not (is_last and _RECORD_START.search(data.data, damage, stop)):
                return rows, at, UNFINISHED
            if not self.stretches:
                self.first_record = records_before + rows + 1
                self.first_cause = "it runs into the next record" if problem == UNFINISHED else CAUSES[problem]
            self.stretches, self.nbytes, self.is_skipping = self.stretches + 1, self.nbytes + damage - at, True
            at = damage
        return rows, at, FULL
