"""The code of a table of strands, as its files record it."""

from collections.abc import Iterable, Mapping
from typing import Any

from fastdna.arrow.coders import recorded_code
from fastdna.errors import InputError


def common_record(metadata: Iterable[tuple[str, Mapping[bytes, bytes] | None]]) -> dict[str, Any] | None:
    """From the name and the schema's metadata of each input. None if no input records a code."""
    found: dict[str, dict[str, Any]] = {}
    for name, entries in metadata:
        try:
            described = recorded_code(entries)
        except ValueError as error:
            raise InputError(f"{name}: the code that it records cannot be read ({error}); give --code") from None
        if described is not None and described not in found.values():
            found[name] = described
    if len(found) > 1:
        raise InputError(f"{' and '.join(list(found)[:2])} were made with different codes; decode each on its own")
    return next(iter(found.values()), None)
