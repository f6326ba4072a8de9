"""The columns that a dataset keeps in the names of its folders, such as `year=2026/`, as Hive writes them."""

import base64
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any
from urllib.parse import quote

import pyarrow as pa

NULL_TEXT = "__HIVE_DEFAULT_PARTITION__"
TYPES_KEY = b"fastdna.partitions"
"""In the schema of each file that we write, the schema of those columns. Other programs have to guess their types."""
FROM_FOLDER = {b"fastdna.partition": b""}
"""The metadata with which a reader marks such a column."""
_GUESSED_TYPES = (pa.int64(), pa.date32(), pa.bool_())


def folder_name(key: str, value: pa.Scalar) -> str:
    return f"{key}={quote(value.cast(pa.string()).as_py(), safe='') if value.is_valid else NULL_TEXT}"


def can_name_folders(kind: pa.DataType) -> bool:
    kind = _plain(kind)
    is_text = kind in (pa.string(), pa.large_string(), pa.string_view())
    return is_text or pa.types.is_integer(kind) or pa.types.is_date32(kind) or pa.types.is_boolean(kind)


def types_as_metadata(fields: Iterable[pa.Field]) -> dict[bytes, bytes]:
    schema = pa.schema({field.name: _plain(field.type) for field in fields})
    return {TYPES_KEY: base64.b64encode(schema.serialize())}


def partition_type(key: str, texts: Iterable[str], metadata: Mapping[bytes, bytes] | None) -> pa.DataType:
    """The type that the files state, or else one that writes each value just as it stands. So `007` stays text."""
    values, stated = pa.array(sorted(set(texts) - {NULL_TEXT}), pa.string()), list[Any]()
    with suppress(KeyError, ValueError, OSError):
        stated = [pa.ipc.read_schema(pa.py_buffer(base64.b64decode((metadata or {})[TYPES_KEY]))).field(key).type]
    for kind in (*stated, *(_GUESSED_TYPES if len(values) else ())):
        with suppress(pa.ArrowException):
            if values.cast(kind).cast(pa.string()).equals(values):
                return kind
    return pa.string()


def _plain(kind: pa.DataType) -> pa.DataType:
    return kind.value_type if pa.types.is_dictionary(kind) else kind
