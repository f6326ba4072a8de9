"""The files in tar and zip archives, read where they lie. Nothing is unpacked, so no member's name is ever a path."""

import io
import struct
import tarfile
import threading
import weakref
import zipfile
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from fastdna.io.remote.storage import file_size
from fastdna.io.source import MalformedInputError, Member, Source
from fastdna.io.streams import open_stream

MAX_NESTING = 3
MAX_MEMBERS = 100_000
MAX_LISTING_BYTES = 64 << 20
"""The limit on a zip archive's list of contents, and on one extended header of a tar archive."""

_PIECE_BYTES = 1 << 18
_IDLE_CURSORS = 4
_HEAD_BYTES, _ALL_HEADS_BYTES = 1 << 20, 24 << 20
_GZIP_HEADER = b"\x1f\x8b\x08" + bytes(7)
_ZIP_ENCRYPTED, _ZIP_ZSTD = 0x1, 93
_ZIP_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, _ZIP_ZSTD)
_CUT_SHORT = "the archive ends early; the file was cut short, as by a failed download"


class Entry(NamedTuple):
    """One file of an archive: a member to read, or why there is none."""

    name: str
    size: int = 0
    member: Member | None = None
    reason: str = ""


class _Cursor:
    """An open archive, and how far its content has been read."""

    def __init__(self, source: Source) -> None:
        self._stack = ExitStack()
        self.stream = self._stack.enter_context(open_stream(source))
        self.position = 0

    def read(self, offset: int, size: int) -> bytes:
        """Only an uncompressed archive can go back."""
        if self.stream.file:
            self.stream.confine(offset, offset + size)
            return self.stream.take(size)
        while self.position < offset:
            skipped = len(self.stream.take(min(offset - self.position, _PIECE_BYTES)))
            if not skipped:
                return b""
            self.position += skipped
        data = self.stream.take(size)
        self.position += len(data)
        return data

    def close(self) -> None:
        self._stack.close()


class Archive:
    """The content of an archive, by ranges of bytes.

    A compressed archive can only be read forward. Its cursors stay open between members, so that reading the members
    in order decompresses it once, and the first bytes of each are kept, so that a glance at one costs nothing.
    """

    def __init__(self, source: Source) -> None:
        self.source = source
        self.heads: dict[int, bytes] = {}
        self._idle: list[_Cursor] = []
        self._lock = threading.Lock()
        weakref.finalize(self, _close_all, self._idle)

    def __reduce__(self) -> tuple[Any, ...]:
        return Archive, (self.source,)

    def pieces(self, offset: int, size: int) -> Generator[bytes, None, None]:
        """The bytes of a range, as far as the archive has them."""
        end = offset + size
        if head := self.heads.get(offset, b"")[:size]:
            yield head
            offset += len(head)
        if offset >= end:
            return
        cursor = self._cursor_before(offset)
        try:
            while offset < end and (piece := cursor.read(offset, min(end - offset, _PIECE_BYTES))):
                offset += len(piece)
                yield piece
        finally:
            self._put_aside(cursor)

    def read(self, offset: int, size: int) -> bytes:
        return b"".join(self.pieces(offset, size))

    def size(self) -> int:
        with open_stream(self.source) as stream:
            return file_size(stream.file) if stream.file else sum(map(len, iter(lambda: stream.take(1 << 20), b"")))

    @property
    def is_sequential(self) -> bool:
        """Known once something has been read."""
        return bool(self._idle)

    def _cursor_before(self, offset: int) -> _Cursor:
        with self._lock:
            if usable := [cursor for cursor in self._idle if cursor.position <= offset]:
                nearest = max(usable, key=lambda cursor: cursor.position)
                self._idle.remove(nearest)
                return nearest
        return _Cursor(self.source)

    def _put_aside(self, cursor: _Cursor) -> None:
        if cursor.stream.file:
            cursor.close()
            return
        with self._lock:
            self._idle.append(cursor)
            surplus, self._idle[:] = self._idle[:-_IDLE_CURSORS], self._idle[-_IDLE_CURSORS:]
        _close_all(surplus)


def _close_all(cursors: list[_Cursor]) -> None:
    while cursors:
        cursors.pop().close()


class _ArchiveFile(io.RawIOBase):
    """What `tarfile` and `zipfile` need in order to list an archive."""

    def __init__(self, archive: Archive) -> None:
        self._archive, self._position = archive, 0
        self._size: int | None = None
        self.last_read = b""

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        position = offset + (self._end() if whence == io.SEEK_END else self._position * (whence == io.SEEK_CUR))
        if position < 0:
            raise OSError("seek before the start")
        self._position = position
        return position

    def read(self, size: int = -1) -> bytes:
        size = self._end() - self._position if size < 0 else size
        if size > MAX_LISTING_BYTES:
            raise MalformedInputError(f"its list of contents is longer than the limit of {MAX_LISTING_BYTES >> 20} MB")
        self.last_read = self._archive.read(self._position, size)
        self._position += len(self.last_read)
        return self.last_read

    def _end(self) -> int:
        if self._size is None:
            self._size = self._archive.size()
        return self._size


@dataclass(frozen=True)
class _TarMember:
    archive: Archive = field(compare=False, repr=False)
    offset: int
    size: int

    def pieces(self) -> Generator[bytes, None, None]:
        return _exactly(self.archive, self.offset, self.size)


@dataclass(frozen=True)
class _ZipMember:
    archive: Archive = field(compare=False, repr=False)
    offset: int
    size: int
    method: int
    checksum: int
    content_size: int

    def pieces(self) -> Generator[bytes, None, None]:
        """Deflated bytes come out as a gzip member, which is the same data and checksum in another frame."""
        from isal.isal_zlib import crc32

        header = self.archive.read(self.offset, 30)
        if len(header) < 30 or not header.startswith(b"PK\3\4"):
            raise MalformedInputError("its header in the zip archive is missing; the file is probably corrupt")
        start, checksum = self.offset + 30 + sum(struct.unpack("<HH", header[26:])), 0
        if self.method == zipfile.ZIP_DEFLATED:
            yield _GZIP_HEADER
        with closing(_exactly(self.archive, start, self.size)) as pieces:
            for piece in pieces:
                checksum = crc32(piece, checksum) if self.method == zipfile.ZIP_STORED else self.checksum
                yield piece
        if self.method == zipfile.ZIP_DEFLATED:
            yield struct.pack("<II", self.checksum, self.content_size % 2**32)
        if checksum != self.checksum:
            raise MalformedInputError("its checksum in the zip archive does not agree; the file is corrupt")


@dataclass(frozen=True)
class Unreadable:
    """Stands for whatever damage has hidden, so that reading it says what is wrong."""

    cause: str

    def pieces(self) -> Generator[bytes, None, None]:
        yield b""
        raise MalformedInputError(self.cause)


def _exactly(archive: Archive, offset: int, size: int) -> Generator[bytes, None, None]:
    with closing(archive.pieces(offset, size)) as pieces:
        for piece in pieces:
            size -= len(piece)
            yield piece
    if size:
        raise MalformedInputError(_CUT_SHORT)


def list_archive(archive: Archive, kind: str) -> list[Entry]:
    """The files of a tar or zip archive, in the order in which they are stored. Damage adds an entry without a name."""
    entries: list[Entry] = []
    try:
        for entry in _list_tar(archive) if kind == "tar" else _list_zip(archive):
            if len(entries) == MAX_MEMBERS:
                raise MalformedInputError(f"the archive holds more than the limit of {MAX_MEMBERS:,} files")
            entries.append(entry)
    except MalformedInputError as error:
        entries.append(Entry("", 1, Unreadable(str(error))))
    except (tarfile.TarError, zipfile.BadZipFile, NotImplementedError, ValueError, RecursionError, OSError) as error:
        cause = f"the {kind} archive is corrupt or was cut short, as by a failed download ({error})"
        entries.append(Entry("", 1, Unreadable(cause)))
    return entries


def _list_tar(archive: Archive) -> Iterator[Entry]:
    file: Any = _ArchiveFile(archive)
    kept = 0
    while True:  # `cat a.tar b.tar` goes on after the zeros that end the first
        with tarfile.open(fileobj=file, mode="r:", errors="replace") as tar:
            while info := tar.next():
                if info.size < 0:
                    raise tarfile.ReadError("a file of negative size")
                if info.isreg() and not info.issparse():
                    yield Entry(info.name, info.size, _TarMember(archive, info.offset_data, info.size))
                    if archive.is_sequential and kept < _ALL_HEADS_BYTES:
                        archive.heads[info.offset_data] = head = file.read(min(info.size, _HEAD_BYTES))
                        kept += len(head)
                elif not info.isdir():
                    yield Entry(info.name, reason="a link" if info.issym() or info.islnk() else "not a regular file")
        # `tarfile` takes a missing or corrupt header for the end of the archive.
        if len(file.last_read) < tarfile.BLOCKSIZE:
            raise MalformedInputError(_CUT_SHORT)
        if file.last_read.strip(b"\0"):
            raise tarfile.ReadError("a damaged header")
        while (block := file.read(tarfile.BLOCKSIZE)) and not block.strip(b"\0"):
            pass
        if not block:
            return
        file.seek(-len(block), io.SEEK_CUR)


def _list_zip(archive: Archive) -> Iterator[Entry]:
    with zipfile.ZipFile(_ArchiveFile(archive)) as listing:
        files = sorted(listing.infolist(), key=lambda info: info.header_offset)
    end = 0
    for info in files:
        if info.header_offset < end:  # or a small archive could list the same large data without end
            raise zipfile.BadZipFile("its files overlap")
        end = info.header_offset + 30 + info.compress_size
        name = info.filename.replace("\\", "/")
        if info.flag_bits & _ZIP_ENCRYPTED:
            yield Entry(name, reason="encrypted; unpack the archive with its password")
        elif info.compress_type not in _ZIP_METHODS:
            yield Entry(name, reason=f"compressed by zip's method {info.compress_type}; unpack the archive")
        elif not name.endswith("/"):
            sizes = info.compress_size, info.compress_type, info.CRC, info.file_size
            yield Entry(name, info.file_size and info.compress_size, _ZipMember(archive, info.header_offset, *sizes))
