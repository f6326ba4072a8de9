"""The first lines of a text file, and whether a piece of text looks like DNA."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

MAX_TITLE_LINES = 50
MIN_GUESSED_LENGTH = 16  # an unnamed column of shorter DNA is more likely indexes than reads
_LINE = re.compile(rb"[^\r\n]+")
DNA_RUN = re.compile("[ACGTacgt]{16}")
_BLANKS = re.compile("[\\s\ufeff\u200b\x1a]+")


@dataclass(frozen=True)
class Line:
    start: int
    end: int
    text: str

    @property
    def is_comment(self) -> bool:
        return self.text.lstrip()[:1] in "#;`"


def first_lines(head: bytes) -> list[Line]:
    """The first lines that are not blank."""
    lines: list[Line] = []
    data_lines = 0
    for match in _LINE.finditer(head):
        try:
            text = match[0].decode()
        except UnicodeDecodeError:
            text = match[0].decode("cp1252", "replace")
        if not _BLANKS.fullmatch(text):
            lines.append(Line(match.start(), match.end(), text.lstrip("\ufeff")))
            data_lines += not lines[-1].is_comment
        if data_lines == 2 * MAX_TITLE_LINES:
            break
    return lines


def is_dna(text: str, shortest: int = 1) -> bool:
    letters = _BLANKS.sub("", text).upper()
    return len(letters) >= shortest and sum(map(letters.count, "ACGTUN")) >= 0.8 * len(letters)


def is_long_dna(text: str) -> bool:
    return is_dna(text, MIN_GUESSED_LENGTH)


def mostly_dna(cells: Sequence[str], shortest: int = 1) -> bool:
    filled = [cell for cell in cells if cell.strip()]
    return 2 * sum(is_dna(cell, shortest) for cell in filled) >= max(len(filled), 1)


def is_read(text: str) -> bool:
    """DNA, however ambiguous, or the digits of a binary or q-ary word: anything but a title."""
    return is_dna(text) or bool(
        re.fullmatch(r"(?i)[ACGTURYKMSWBDHVNX.*-]*[ACGTN][ACGTURYKMSWBDHVNX.*-]*|\d+", text.strip())
    )


def has_label(text: str) -> bool:
    words = text.split()
    return len(words) > 1 and not all(re.fullmatch("(?i)[ACGTURYKMSWBDHVN]+", word) for word in words)
