"""The code that a row-level job is to use: one of ours by name, or a user's own."""

import inspect
import re
from collections.abc import Callable
from typing import Any, cast

from fastdna.codes.base import Code
from fastdna.codes.registry import code_class, get_code
from fastdna.typing import CodeName

CodeChoice = str | Code | Callable[..., Code]
"""A name, which may carry parameters as in "burst:b=3"; a code; or a class or function that makes one from a length."""


def make_code(choice: CodeChoice, length: int, parameters: dict[str, Any] | None = None) -> Code:
    """Raises ValueError or TypeError if there is no such code, or it lacks that length."""
    parameters = parameters or {}
    if isinstance(choice, str):
        name, written = _parse(choice)
        known = list(inspect.signature(code_class(name)).parameters)[1:]
        if unknown := [key for key in parameters if key not in known]:
            raise ValueError(f"the parameters of {name} are {', '.join(known)}, not {unknown[0]!r}")
        return get_code(cast(CodeName, name), length, **written | parameters)
    if isinstance(choice, Code) and parameters:
        raise ValueError(f"parameters go with a code's name or class, but {choice!r} is already made")
    code = choice(length, **parameters) if callable(choice) and not isinstance(choice, Code) else choice
    if not isinstance(code, Code):
        raise TypeError(f"code must be a code's name, a subclass of fastdna.Code or an instance of one, not {choice!r}")
    if missing := [name for name in ("n", "q", "message_bits") if not hasattr(code, name)]:
        raise TypeError(f"a subclass of fastdna.Code must set {missing[0]}, and {type(code).__name__} does not")
    if code.n != length:
        raise ValueError(f"{code!r} has length {code.n}, not {length}")
    return code


def lengths_of(choice: CodeChoice, lengths: list[int]) -> list[int]:
    """A code that is already made keeps its own length."""
    return [getattr(choice, "n", 0)] if isinstance(choice, Code) else lengths


def code_label(choice: CodeChoice) -> str:
    """What to call the code in results."""
    if isinstance(choice, str):
        return choice
    name = getattr(choice, "name", None) or getattr(choice, "__name__", None) or type(choice).__name__
    parameters = choice.parameters if isinstance(choice, Code) else {}
    return ":".join([name, *(f"{key}={value}" for key, value in parameters.items() if value)])


def _parse(label: str) -> tuple[str, dict[str, Any]]:
    name, *settings = label.split(":")
    known, parameters = list(inspect.signature(code_class(name)).parameters)[1:], {}
    for key, equals, value in (setting.partition("=") for setting in settings):
        if not equals or key not in known:
            raise ValueError(f"write a parameter as {name}:KEY=VALUE, with a key of {', '.join(known)}; not {label!r}")
        parameters[key] = int(value) if re.fullmatch(r"[+-]?\d{1,30}", value) else value
    return name, parameters
