"""Thrift's compact protocol, in which a Parquet file's footer is written (Apache Thrift, thrift-compact-protocol.md).

Only as much is decoded as it takes to change a number and write the rest back as it was.
"""

from typing import Any, NamedTuple

STOP, TRUE, FALSE, BYTE, I16, I32, I64, DOUBLE, BINARY, LIST, SET, MAP, STRUCT, UUID = range(14)
_FIXED_SIZES = {TRUE: 1, FALSE: 1, BYTE: 1, DOUBLE: 8, UUID: 16}
_LONG_LIST = 15


class Value(NamedTuple):
    kind: int
    content: Any
    """An int, bytes, a `Struct`, or for a list the kind of its items and the items. A field's truth is in its kind."""


Struct = dict[int, Value]
"""By the number of the field."""


def read_struct(data: bytes) -> Struct:
    return _Reader(data).content(STRUCT)


def write_struct(struct: Struct) -> bytes:
    return _written(STRUCT, struct)


class _Reader:
    def __init__(self, data: bytes) -> None:
        self._bytes = iter(data)

    def content(self, kind: int) -> Any:
        if kind in (I16, I32, I64):
            zigzag = self._varint()
            return zigzag >> 1 ^ -(zigzag & 1)
        if kind in (LIST, SET):
            size, item_kind = divmod(next(self._bytes), 16)
            return item_kind, [self.content(item_kind) for _ in range(self._varint() if size == _LONG_LIST else size)]
        if kind == STRUCT:
            struct, number = {}, 0
            while header := next(self._bytes):
                step, field_kind = divmod(header, 16)
                number = number + step if step else self.content(I16)
                struct[number] = Value(field_kind, None if field_kind in (TRUE, FALSE) else self.content(field_kind))
            return struct
        return bytes([next(self._bytes) for _ in range(self._varint() if kind == BINARY else _FIXED_SIZES[kind])])

    def _varint(self) -> int:
        number = shift = 0
        while (byte := next(self._bytes)) >= 128:
            number, shift = number | (byte - 128) << shift, shift + 7
        return number | byte << shift


def _varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([128 | number & 127]) + _varint(number >> 7)


def _written(kind: int, content: Any) -> bytes:
    if isinstance(content, bytes) and kind != BINARY:  # of a fixed size, or a struct that has been written already
        return content
    if kind in (I16, I32, I64):
        return _varint(content << 1 ^ content >> 63)
    if kind in (LIST, SET):
        item_kind, items = content
        header = bytes([16 * min(len(items), _LONG_LIST) + item_kind])
        size = _varint(len(items)) if len(items) >= _LONG_LIST else b""
        return b"".join([header, size, *(_written(item_kind, item) for item in items)])
    if kind == STRUCT:
        parts, last = [], 0
        for number, field in content.items():
            if 0 < number - last < 16:
                parts.append(bytes([16 * (number - last) + field.kind]))
            else:
                parts.append(bytes([field.kind]) + _written(I16, number))
            parts.append(b"" if field.kind in (TRUE, FALSE) else _written(*field))
            last = number
        return b"".join([*parts, bytes([STOP])])
    return _varint(len(content)) + content
