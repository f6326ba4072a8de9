"""gzip files, inflated straight into the buffers in which they are parsed.

A file of many members, such as BGZF, is inflated on several threads. Only inflating a member shows where it ends. So
the data is cut wherever a header seems to start, and a segment counts only if it inflates to its very last byte with
every checksum right. The rest is left to one thread.
"""

import io
import re
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, suppress
from functools import partial
from typing import Any

from fastdna.io.buffers import MARGIN_BYTES, BufferPool, Piece
from fastdna.io.compression import GZIP, MIN_PIECE_BYTES, corrupt, cut_short
from fastdna.io.source import MalformedInputError
from fastdna.kernels.threads import map_in_order

ReadInto = Callable[[memoryview], int]

MAX_THREADS = 8
"""Eight threads decompress faster than one can parse."""
MAX_SEGMENT_BYTES = 2 << 20
MAX_CONTENT_BYTES = 8 * MAX_SEGMENT_BYTES
_SEGMENT_BYTES = 1 << 19

_MAGIC = b"\x1f\x8b\x08"
_HEADER = re.compile(rb"(?s)\x1f\x8b\x08[\0-\x1f].{4}[\0\2\4][\0-\x0d\x13\xff]")  # RFC 1952, section 2.3
_BGZF_HEADER = re.compile(rb"(?s)\x1f\x8b\x08\x04.{8}BC\x02\0")
BGZF_END = b"\3\0" + bytes(8)
"""The end of an empty member, which closes every whole BGZF file (the SAM specification, section 4.1.2)."""


def is_bgzf(head: bytes) -> bool:
    return _BGZF_HEADER.match(head) is not None


def inflate(read_into: ReadInto, piece_bytes: int, threads: int) -> Generator[Piece, None, None]:
    """The content of every member, in pieces of up to `piece_bytes`. Damage is raised after the bytes before it."""
    buffers, rest = BufferPool(), b""
    if threads > 1:
        rest = yield from _inflate_on_threads(read_into, buffers, piece_bytes, min(threads, MAX_THREADS))
    yield from _pieces(_Input(rest, read_into), buffers, piece_bytes, starts_small=True)


class _Input(io.RawIOBase):
    """Some bytes and then a stream, as the file that isal reads."""

    def __init__(self, start: bytes, read_into: ReadInto = lambda _: 0) -> None:
        self._start, self._read_into = memoryview(start), read_into

    def readinto(self, buffer: Any, /) -> int:
        if len(buffer) > MAX_SEGMENT_BYTES:  # isal enlarges its buffer until a header fits
            raise corrupt(GZIP, "a header has no end")
        if count := min(len(buffer), len(self._start)):
            buffer[:count], self._start = self._start[:count], self._start[count:]
        return count or self._read_into(buffer)


def _pieces(file: _Input, buffers: BufferPool, piece_bytes: int, starts_small: bool) -> Iterator[Piece]:
    from isal import isal_zlib

    input_bytes = min(piece_bytes // 8 + MIN_PIECE_BYTES, MAX_SEGMENT_BYTES // 2)  # each read of them takes the GIL
    # This is the reader inside `igzip.open`, which would copy every byte once more.
    reader, damage = isal_zlib._GzipReader(file, input_bytes), None  # type: ignore[arg-type]
    while True:
        start = reader.tell()
        # Pieces double, so that a look at the start of a file is cheap.
        limit = min(piece_bytes, max(MIN_PIECE_BYTES, start)) if starts_small else piece_bytes
        # Soon after the start, a small piece gets a whole buffer too, since fresh memory for each would cost more.
        room = Piece(buffers.take(2 * MARGIN_BYTES + (piece_bytes if 16 * limit > piece_bytes else limit)), limit)
        try:
            reader.readinto(room.content)
        except EOFError:
            damage = cut_short(GZIP)
        except (OSError, isal_zlib.error) as error:  # type: ignore[misc]
            damage = corrupt(GZIP, error)
        except MalformedInputError as error:
            damage = error
        if size := reader.tell() - start:  # which counts the bytes before an error too
            yield Piece(room.memory, size)
        if damage:
            raise damage
        if size < room.size:
            return


def _inflate_on_threads(
    read_into: ReadInto, buffers: BufferPool, piece_bytes: int, threads: int
) -> Generator[Piece, None, bytes]:
    """The content of the first members. Returns the bytes that were read but not inflated."""
    under_way: deque[bytes] = deque()
    rest, buffer = b"", memoryview(bytearray(_SEGMENT_BYTES))

    def segments() -> Iterator[bytes]:
        nonlocal rest
        with suppress(MalformedInputError):  # the next read raises it again
            while len(rest) < MAX_SEGMENT_BYTES and (count := read_into(buffer)):
                searched, rest = len(rest), rest + buffer[:count]
                if cut := _last_header(rest, searched):
                    under_way.append(rest[:cut])
                    rest = rest[cut:]
                    yield under_way[-1]

    with closing(map_in_order(partial(_content_of, buffers, piece_bytes), segments(), threads)) as contents:  # type: ignore[type-var]
        for content in contents:
            if content is None:
                break
            under_way.popleft()
            yield from content
    return b"".join([*under_way, rest])


def _last_header(data: bytes, earliest: int) -> int:
    at = len(data)
    while (at := data.rfind(_MAGIC, earliest, at)) > 0:
        if _HEADER.match(data, at):
            return at
    return 0


def _content_of(buffers: BufferPool, piece_bytes: int, segment: bytes) -> list[Piece] | None:
    """None unless the segment is whole members, and of a bounded size."""
    pieces, size = [], 0
    with suppress(MalformedInputError):
        for piece in _pieces(_Input(segment), buffers, piece_bytes, starts_small=False):
            pieces.append(piece)
            if (size := size + piece.size) > MAX_CONTENT_BYTES:
                return None
        return pieces
    return None
