"""Checks of the numbers that users pass to public functions."""

import operator
from typing import Any


def real_number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not hasattr(value, "__float__"):
        raise TypeError(f"{name} must be a number, not {value!r}")
    return float(value)


def whole_number(name: str, value: Any) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    return operator.index(value)


def checked_integer(name: str, value: Any, minimum: int, maximum: int | None = None) -> int:
    """`value` as a plain int, if it is a whole number in range."""
    value = whole_number(name, value)
    if value < minimum or (maximum is not None and value > maximum):
        rule = f"at least {minimum}" if maximum is None else f"from {minimum} to {maximum}"
        nearest = minimum if value < minimum else maximum
        raise ValueError(f"{name} must be {rule}, not {value}; the nearest is {nearest}")
    return value


class _UsualInt(int):
    pass


class _UsualFloat(float):
    pass


class _UsualText(str):
    pass


def usual(value: Any) -> Any:
    """An argument's default, which `is_given` can tell from the same value given on purpose."""
    return {int: _UsualInt, float: _UsualFloat, str: _UsualText}[type(value)](value)


USUAL_ZERO: float = usual(0.0)


def is_given(value: Any) -> bool:
    return value is not None and not isinstance(value, _UsualInt | _UsualFloat | _UsualText)
