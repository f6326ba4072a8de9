"""What the names of files suggest. The records have the last word."""

import re

UNRELATED, NUMBERED, NAMED_AS_MATES, GIVEN = range(4)
"""Two names differ in other ways; only in numbers up to 4; in `R1` or a word such as `forward`; or `--mates` says."""

_WORD = r"(?i)(?<![a-z])(?:forward|reverse|fwd|rev|fw|rv|f|r|left|right)(?![a-z0-9])"
_NUMBER = r"(?<!\d)[1-4](?!\d)"
_MARK = re.compile(f"{_WORD}|{_NUMBER}")
_BEFORE_MATE_NUMBER = re.compile(r"(?i)(?<![a-z])(?:r|read|mate|end|pair|pe)_?$")
_FIRST_WORDS = ("forward", "fwd", "fw", "f", "left")
_INDEX_FILE = re.compile(r"(?i)(?<![a-z])(?:i[12]|index\d?|umi|barcodes?)(?![a-z0-9])[^/\\]*$")
_TABLE = re.compile(r"(?i)\.(parquet|arrow|csv|tsv|xlsx)\b")


def without_marks(name: str) -> str:
    """What the names of two mates have in common."""
    return _MARK.sub("*", name)


def strength_of_hint(one: str, other: str) -> int:
    if one == other or without_marks(one) != without_marks(other):
        return UNRELATED
    marks = zip(_MARK.finditer(one), _MARK.finditer(other), strict=True)
    differences = [(mark, second[0]) for mark, second in marks if mark[0] != second[0]]
    if len({(mark[0], second) for mark, second in differences}) > 1:
        return UNRELATED
    is_mate = (mark[0].isalpha() or _BEFORE_MATE_NUMBER.search(one[: mark.start()]) for mark, _ in differences)
    if any(is_mate):
        return NAMED_AS_MATES
    return UNRELATED if _TABLE.search(one) else NUMBERED  # tables come in numbered parts


def mate_order(name: str) -> list[str]:
    """A key that sorts the first mate's file before the second's."""
    return [mark if mark.isdigit() else "1" if mark.lower() in _FIRST_WORDS else "2" for mark in _MARK.findall(name)]


def is_named_as_index(name: str) -> bool:
    return _INDEX_FILE.search(name) is not None
