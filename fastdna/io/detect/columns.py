"""Which column of a table holds the reads, and what to call each column."""

import re
from collections.abc import Sequence

from fastdna.errors import InputError
from fastdna.io.detect.head import MIN_GUESSED_LENGTH, mostly_dna
from fastdna.io.source import NoReadsError

MAX_TECHNICAL_LENGTH = 36
"""An adapter, or an index with a UMI, is no longer than this."""
_TECHNICAL_TITLE = re.compile(r"(?i)index|barcode|adapter|\bumi")
MESSAGE_OR_VALUE = "message or value"
_COLUMN_NAMES = {"sequence": ("sequence", "seq", "sequences"), MESSAGE_OR_VALUE: ("message", "value")}
"""For a column that is asked for, the titles that it may have, likeliest first."""


def choose_column(
    names: Sequence[str], sample: Sequence[Sequence[str]], name: str, column: str | None, allows_mates: bool = False
) -> int:
    """The wanted column: by its name or, failing that, the only one of DNA. `sample` holds the first cells of each.

    If the caller `allows_mates`, and so attends to the `further_columns`, it is the first of several that hold reads.
    """
    found = named_columns(names, column)
    if not found and is_default(column):
        found = [i for i, cells in enumerate(sample) if mostly_dna(cells, MIN_GUESSED_LENGTH)]
        if len(found) > 1:
            found = [i for i in found if not is_technical(names[i], sample[i])]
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
    long_enough = (i for i, cells in enumerate(sample) if mostly_dna(cells, MAX_TECHNICAL_LENGTH + 1))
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


def named_columns(names: Sequence[str], column: str | None) -> list[int]:
    if exact := [i for i, name in enumerate(names) if name == (column or "sequence")]:
        return exact
    plain = [plain_title(name).casefold() for name in names]
    for wanted in _COLUMN_NAMES.get(column or "sequence") or (str(column).casefold(),):
        if wanted in plain:
            return [i for i, name in enumerate(plain) if name == wanted]
    return []


def plain_title(cell: str) -> str:
    """A header's cell, without a comment mark before it or the apostrophe that guards against formulas."""
    return re.sub(r"^#\s*(?=.)|^'(?=[' ]*[=+\-@])", "", cell.strip())


def is_technical(title: str, cells: Sequence[str]) -> bool:
    """Whether a column holds indexes or adapters, as in the reports of a demultiplexer. Two are joined by a sign."""
    if any(len(cell) > MAX_TECHNICAL_LENGTH for cell in cells):
        return False
    return bool(_TECHNICAL_TITLE.search(title)) or all(re.search(r"[A-Z][-+._][A-Z]", cell) for cell in cells)
