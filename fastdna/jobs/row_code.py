"""The code of `fastdna rows`: any that `code_choice` knows, or a `RecordCodec`."""

import inspect
from typing import Any

from fastdna.arrow.coders import RECORD, AnyCode
from fastdna.codes.base import Code
from fastdna.errors import InputError, UsageError
from fastdna.jobs.code_choice import CodeChoice, make_code
from fastdna.records.codec import RecordCodec


def make_row_code(
    choice: CodeChoice | RecordCodec, length: int | None, parameters: dict[str, Any] | None, is_recorded: bool = False
) -> AnyCode:
    """`is_recorded` says that these come from a file, and not from the user."""
    try:
        if isinstance(choice, RecordCodec) or choice == RECORD:
            return _record_codec(choice, length, parameters or {})
        if length is None and not isinstance(choice, Code):
            raise ValueError("give --length too: the length of a codeword")
        return make_code(choice, getattr(choice, "n", 0) if length is None else length, parameters)
    except (TypeError, ValueError) as error:
        if is_recorded:
            raise InputError(f"the code that the input records, {choice!r}, cannot be made here: {error}") from None
        raise UsageError(str(error)) from None


def _record_codec(choice: Any, length: int | None, parameters: dict[str, Any]) -> RecordCodec:
    if isinstance(choice, RecordCodec):
        if parameters or length not in (None, choice.length):
            raise ValueError(f"a length and parameters go with a code's name, but {choice!r} is already made")
        return choice
    known = list(inspect.signature(RecordCodec).parameters)[1:]
    keywords = {key.replace("-", "_"): value for key, value in parameters.items()}
    if unknown := [key for key in keywords if key not in known]:
        raise ValueError(f"the parameters of {RECORD} are {', '.join(known)}, not {unknown[0]!r}")
    for flag in ("screen", "allow_primer_ends"):
        if keywords.get(flag, False) not in (True, False):
            raise ValueError(f"{flag} must be true or false, not {keywords[flag]!r}")
    return RecordCodec(**keywords) if length is None else RecordCodec(length, **keywords)
