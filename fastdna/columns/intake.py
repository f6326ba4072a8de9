"""The one way in which public functions take sequences. It imports pyarrow only for Arrow data."""

import os
from collections.abc import Iterable, Mapping
from typing import Any, Protocol

import numpy as np

from fastdna.kernels.jit import Bytes, frozen
from fastdna.kernels.sequences import Sequences

_KINDS = "a list of strings, Sequences, a uint8 matrix, or an Arrow-compatible table or column"


class ArrowStream(Protocol):
    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


class ArrowArray(Protocol):
    def __arrow_c_array__(self, requested_schema: Any = None) -> Any: ...


SequencesLike = Sequences | Bytes | Iterable[str | bytes | None] | ArrowStream | ArrowArray


def is_arrow(values: Any) -> bool:
    return hasattr(values, "__arrow_c_stream__") or hasattr(values, "__arrow_c_array__")


def is_matrix(values: Any) -> bool:
    """Whether these are numbers in an array, as opposed to strings."""
    return isinstance(values, np.ndarray) and values.dtype.kind not in "OSTU"


def as_sequences(values: Any, name: str, lengths: Any = None, with_qualities: bool = True) -> Sequences:
    """A batch whose rows all lie inside its buffer. A null is an empty row. `name` is the argument's, for messages.

    Of a table, it takes the only column or the one named `sequence`, and perhaps the qualities in `quality`.
    """
    if is_matrix(values):
        return Sequences.from_matrix(checked_matrix(name, values), lengths)
    if lengths is not None:
        raise ValueError(f"lengths go with a matrix of {name}; Sequences, columns and strings carry their own")
    if is_arrow(values):
        from fastdna.columns.sources import reads_of

        values = reads_of(values, with_qualities)
    if not isinstance(values, Sequences):
        values = Sequences.from_strings(checked_strings(values, name))
    values.check()
    return values


def checked_strings(values: Any, name: str) -> list[Any]:
    """A list of them, with an empty one for each None."""
    if not isinstance(values, Iterable) or isinstance(values, str | bytes | bytearray | Mapping | os.PathLike):
        raise TypeError(f"{name} must be {_KINDS}, not {type(values).__name__}")
    strings = list(values)
    kinds = set(map(type, strings))
    if others := [kind for kind in kinds if not issubclass(kind, str | bytes | bytearray | None)]:
        raise TypeError(f"{name} must be {_KINDS}, but this {type(values).__name__} holds {others[0].__name__}")
    return [text or b"" for text in strings] if type(None) in kinds else strings


def checked_matrix(name: str, matrix: Any, width: int | None = None) -> Bytes:
    """`matrix` in the one layout that kernels take, if it is a 2-D uint8 array of that width."""
    if not isinstance(matrix, np.ndarray) or matrix.dtype != np.uint8:
        found = f"an array of {matrix.dtype}" if isinstance(matrix, np.ndarray) else type(matrix).__name__
        raise TypeError(f"{name} must be a NumPy array of uint8, not {found}")
    if matrix.ndim != 2 or (width is not None and matrix.shape[1] != width):
        raise ValueError(f"{name} must have shape (rows, {'width' if width is None else width}), not {matrix.shape}")
    return frozen(matrix)
