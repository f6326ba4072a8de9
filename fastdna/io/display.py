"""Names that users chose, made safe to show on a terminal or in a table."""

import re
from collections.abc import Iterable

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f]")
_FORMULA_STARTS = ("=", "+", "-", "@", '"')
_NAMES_SHOWN = 10


def printable(name: str) -> str:
    """Control characters, and bytes that are not valid UTF-8, become escapes such as \\x09."""
    text = name.encode(errors="surrogateescape").decode(errors="backslashreplace")
    return _CONTROL.sub(lambda match: f"\\x{ord(match[0]):02x}", text)


def as_cell(name: str) -> str:
    """For a table that is written as plain text: what a spreadsheet would take for a formula gets an apostrophe."""
    text = printable(name)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text


def name_list(names: Iterable[str]) -> str:
    """The first few, for a message."""
    names = list(names)
    more = f" and {len(names) - _NAMES_SHOWN:,} more" * (len(names) > _NAMES_SHOWN)
    return ", ".join(map(printable, names[:_NAMES_SHOWN])) + more
