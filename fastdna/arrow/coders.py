"""What a code or a `RecordCodec` does to each batch of a table: the column that it takes, and those that it adds."""

import json
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from fastdna.arrow.coding import decode, encode
from fastdna.codes.base import Code
from fastdna.codes.results import Status
from fastdna.columns.buffers import with_nulls
from fastdna.columns.intake import as_sequences
from fastdna.kernels.jit import Bytes
from fastdna.records.codec import RecordCodec

AnyCode = Code | RecordCodec
RECORD = "record"
"""The name by which commands and files call a `RecordCodec`."""
CODE_KEY = b"fastdna.code"
"""In the schema of a table of strands: the JSON of `describe_code`."""


@dataclass(frozen=True)
class RowCoder(ABC):
    code: AnyCode

    def __post_init__(self) -> None:
        if not isinstance(self.code, AnyCode):
            raise TypeError(f"code must be a Code, as fastdna.get_code returns, or a RecordCodec, not {self.code!r}")

    @property
    def length(self) -> int:
        return self.code.n if isinstance(self.code, Code) else self.code.length

    @property
    def writes_dna(self) -> bool:
        return isinstance(self.code, RecordCodec) or self.code.dna

    @property
    @abstractmethod
    def usual_column(self) -> str: ...

    @property
    @abstractmethod
    def added(self) -> pa.Schema: ...

    @abstractmethod
    def convert(self, cells: pa.Array, qualities: pa.Array | None = None) -> list[pa.Array]:
        """The added columns, made on the calling thread."""

    def schema_with(self, carried: pa.Schema) -> pa.Schema:
        """The carried columns, and then the added ones. A carried one gives way if it has the name of one of those.

        Case is ignored, as SQL ignores it.
        """
        ours, fields = set(self.added.names), []
        taken = ours | {name.casefold() for name in carried.names}
        for field in carried:
            name = field.name
            if name.casefold() in ours:
                while name.casefold() in taken:
                    name = f"input_{name}"
                taken.add(name.casefold())
            fields.append(field.with_name(name))
        return pa.schema([*fields, *self.added], self.added.metadata)


class RowEncoder(RowCoder):
    @property
    def usual_column(self) -> str:
        return "message" if isinstance(self.code, Code) else "value"

    @property
    def added(self) -> pa.Schema:
        kind = pa.string() if self.writes_dna else pa.binary(self.length)
        return pa.schema({"sequence": kind}, {CODE_KEY: json.dumps(describe_code(self.code), default=str)})

    def convert(self, cells: pa.Array, qualities: pa.Array | None = None) -> list[pa.Array]:
        code = self.code
        return [encode(code, cells, threads=1) if isinstance(code, Code) else code.encode(cells, threads=1)]


class RowDecoder(RowCoder):
    usual_column = "sequence"

    @property
    def added(self) -> pa.Schema:
        if isinstance(self.code, RecordCodec):
            return pa.schema({"value": pa.binary(), "status": pa.uint8()})
        return pa.schema({"message": pa.binary(self.code.message_bytes), "status": pa.uint8(), "position": pa.int32()})

    def convert(self, cells: pa.Array, qualities: pa.Array | None = None) -> list[pa.Array]:
        """A read that fails has a null in the first column."""
        if isinstance(self.code, RecordCodec):
            return self.code._decode(as_sequences(cells, "reads"), qualities, threads=1).columns
        messages, status, position = decode(self.code, cells, threads=1).columns
        return [with_nulls(messages, status_of(status) != Status.FAILED.value), status, position]


def status_of(column: pa.Array) -> Bytes:
    """Unlike `to_numpy`, this does not import pandas."""
    return np.frombuffer(column.buffers()[1], np.uint8, len(column), column.offset)


def describe_code(code: AnyCode) -> dict[str, Any]:
    """What `rows decode` needs to make it again. A user's own code is named by its class."""
    if isinstance(code, RecordCodec):
        parameters = code.parameters
        return {"name": RECORD, "length": parameters.pop("length"), "parameters": parameters}
    name = code.name if code._is_built_in else f"{type(code).__module__}.{type(code).__qualname__}"
    return {"name": name, "length": code.n, "parameters": code.parameters}


def recorded_code(metadata: Mapping[bytes, bytes] | None) -> dict[str, Any] | None:
    """The `describe_code` in a schema's metadata, if there is one. Raises ValueError if it is damaged."""
    if not metadata or CODE_KEY not in metadata:
        return None
    match described := json.loads(metadata[CODE_KEY]):
        case {"name": str(), "length": int(), "parameters": dict()}:
            return described
    raise ValueError("it lacks a name, a length or the parameters")
