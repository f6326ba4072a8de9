"""The content of a file or pipe, decompressed and converted to UTF-8."""

import codecs
import io
import os
import select
import sys
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress

import numpy as np

from fastdna.io.buffers import MARGIN_BYTES, Piece
from fastdna.io.compression import GZIP, MIN_PIECE_BYTES, PIECE_BYTES, Codec, CorruptError, decompressed, find_codec
from fastdna.io.inflate import BGZF_END, inflate, is_bgzf
from fastdna.io.prefetch import Prefetcher
from fastdna.io.remote.remote_file import RemoteFile
from fastdna.io.remote.storage import open_input
from fastdna.io.source import MalformedInputError, Source
from fastdna.kernels.jit import Bytes

File = io.RawIOBase
Pieces = Generator[bytes | Piece, None, None]

_MAX_LAYERS = 3  # a download is sometimes compressed a second time
_AHEAD_FROM = 1 << 20  # reading a file's start is not worth a thread
_PIECES_AHEAD = 4  # with fewer, a CPU is idle whenever the scan turns to other work
_PAUSE_SECONDS = 0.25
_MIN_LIVE_HEAD = 1024  # bytes from which to detect a format
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Stream:
    """Bytes that can be looked at before they are taken.

    Damage ends the stream like the end of a file and is kept in `damage`, so that no byte before it is lost.
    """

    def __init__(
        self, origin: File | Iterator[bytes | Piece], codec: Codec | None = None, live_pipe: int | None = None
    ) -> None:
        """`live_pipe` is the descriptor that these bytes come through, if a read may end when its writer pauses."""
        self.codec, self.live_pipe = codec, live_pipe
        self.is_paused = False
        """Whether the last read came short because of such a pause."""
        self.file = origin if isinstance(origin, File) else None
        """The file itself, if these are its bytes as they stand."""
        self.damage: MalformedInputError | None = None
        self.warnings: list[str] = []
        """What is amiss without being damage. It is complete once the stream has ended."""
        self._pieces = iter(()) if isinstance(origin, File) else origin
        self._held = memoryview(b"")
        self._piece: Piece | None = None  # whose end is held
        self._left = 1 << 62
        self._needs_input = True  # false while a decompressor still has input to work on

    def peek(self, size: int) -> bytes:
        if len(self._held) < size:
            self._held, self._piece = memoryview(self.read(size, _MIN_LIVE_HEAD) + self._held), None
        return bytes(self._held[:size])

    def read(self, size: int, at_least: int | None = None) -> bytes:
        buffer = memoryview(bytearray(size))
        return bytes(buffer[: self.read_into(buffer, at_least)])

    def read_into(self, buffer: memoryview, at_least: int | None = None) -> int:
        """Fill the buffer, unless the stream ends first, or a live pipe pauses after `at_least` bytes."""
        filled, self.is_paused = 0, False
        try:
            while filled < len(buffer):
                if self._held:
                    count = min(len(self._held), len(buffer) - filled)
                    # Unlike a memoryview, NumPy lets the other threads run while it copies.
                    np.frombuffer(buffer, np.uint8, count, filled)[:] = np.frombuffer(self._held, np.uint8, count)
                    filled, self._held = filled + count, self._held[count:]
                elif self.damage:
                    break
                elif at_least and filled >= at_least and self._would_wait():
                    self.is_paused = True
                    break
                elif self.file:
                    count = self.file.readinto(buffer[filled : filled + self._left]) or 0
                    if not count:
                        self._left = 0  # a terminal must not be asked twice
                        break
                    filled, self._left = filled + count, self._left - count
                elif not self._hold_next_piece():
                    break
        except (MalformedInputError, OSError) as error:
            self._note(error)
        return filled

    def take_in_place(self, before: int, limit: int, after: int) -> Bytes | None:
        """Up to `limit` bytes without a copy, between so many spare bytes. None if they must be read as usual."""
        try:
            if self._piece and not self._held and not self.damage:
                self._hold_next_piece()
        except (MalformedInputError, OSError) as error:
            self._note(error)
        if not self._piece or not 0 < len(self._held) <= limit or max(before, after) > MARGIN_BYTES:
            return None
        stop = MARGIN_BYTES + self._piece.size
        start, self._held = stop - len(self._held), memoryview(b"")
        return self._piece.memory[start - before : stop + after]

    def _hold_next_piece(self) -> bool:
        if (piece := next(self._pieces, None)) is None:
            return False
        self._piece, self._held = (piece, piece.content) if isinstance(piece, Piece) else (None, memoryview(piece))
        self._needs_input = not self._held
        return True

    def _note(self, error: MalformedInputError | OSError) -> None:
        if isinstance(error, OSError):
            error = MalformedInputError(f"reading failed ({error.strerror or error})")
        self.damage = error

    def _would_wait(self) -> bool:
        return self.live_pipe is not None and self._needs_input and _has_paused(self.live_pipe)

    def take(self, size: int) -> bytes:
        """Like `read`, but raises the damage in place of the end."""
        data = self.read(size, 1)
        if not data and self.damage:
            raise self.damage
        return data

    def unread_range(self) -> tuple[int, int, int] | None:
        """If these are the bytes of a local file as they stand: its descriptor, and where the rest starts and stops."""
        with suppress(OSError):
            if type(self.file) is io.FileIO and not self.damage and self.file.seekable():
                descriptor, position = self.file.fileno(), self.file.tell()
                return descriptor, position - len(self._held), min(position + self._left, os.fstat(descriptor).st_size)
        return None

    def confine(self, start: int, stop: int) -> None:
        """Go on with this range of the file alone."""
        if self.file is None:
            raise MalformedInputError("the file changed while it was being read")
        self.file.seek(start)
        if isinstance(self.file, RemoteFile):
            self.file.wanted_end = stop
        self._held, self._left = memoryview(b""), stop - start


def open_source(source: Source) -> File:
    """The bytes of a source as they are stored."""
    return io.FileIO(0, closefd=False) if source.path == "-" else open_input(source.path, source.version)


@contextmanager
def open_stream(
    source: Source, threads: int = 1, piece_bytes: int = PIECE_BYTES, reads_ahead: bool = True
) -> Iterator[Stream]:
    """If it `reads_ahead`, decompression runs on a thread of its own. The members of a gzip file share `threads`."""
    piece_bytes = max(piece_bytes, MIN_PIECE_BYTES)
    with ExitStack() as layers:
        if source.member:
            stream = Stream(layers.enter_context(closing(source.member.pieces())))
        else:
            stream = Stream(file := layers.enter_context(open_source(source)))
            if source.is_stream:
                _prepare_pipe(file.fileno())
                stream.live_pipe = file.fileno() if source.is_live else None
        warnings = stream.warnings
        for _ in range(_MAX_LAYERS):
            if codec := find_codec(stream.peek(8)):
                pieces = _decompress(codec, stream, source.is_stream, piece_bytes, threads, warnings)
                if reads_ahead and not source.is_live:
                    pieces = _overlapped(pieces, 3 * piece_bytes // 2, may_block=source.is_stream)
                stream = Stream(layers.enter_context(closing(pieces)), codec, stream.live_pipe)
        if encoding := _wide_encoding(stream.peek(16)):
            stream = Stream(_as_utf8(stream, encoding))
        stream.warnings = warnings
        yield stream


def _has_paused(pipe: int) -> bool:
    if sys.platform == "win32":  # it cannot wait for a pipe with a time limit, so every read counts as the last for now
        return True
    return not select.select([pipe], [], [], _PAUSE_SECONDS)[0]


def _prepare_pipe(descriptor: int) -> None:
    with suppress(ImportError, AttributeError, OSError):
        import fcntl

        os.set_blocking(descriptor, True)  # or a pause would look like the end
        fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, 1 << 20)


def _size(piece: bytes | Piece) -> int:
    return piece.size if isinstance(piece, Piece) else len(piece)


def _overlapped(pieces: Pieces, ahead_bytes: int, may_block: bool) -> Pieces:
    """The same pieces, most of them made on another thread while the last are being scanned."""
    delivered = 0
    for piece in pieces:
        yield piece
        if (delivered := delivered + _size(piece)) >= _AHEAD_FROM:
            depth = _PIECES_AHEAD if isinstance(piece, Piece) else 1 + ahead_bytes // PIECE_BYTES
            with closing(Prefetcher(pieces, depth, may_block)) as rest:
                yield from rest
            return


def _decompress(
    codec: Codec, stream: Stream, is_pipe: bool, piece_bytes: int, threads: int, warnings: list[str]
) -> Pieces:
    delivered, last_bytes, needs_end_marker = 0, b"", is_bgzf(stream.peek(16))

    def read_into(buffer: memoryview) -> int:
        nonlocal last_bytes
        count = stream.read_into(buffer, 1)
        if not count and stream.damage:
            raise stream.damage
        last_bytes = (last_bytes + buffer[:count][-len(BGZF_END) :])[-len(BGZF_END) :]
        return count

    def take(size: int) -> bytes:
        buffer = memoryview(bytearray(size))
        return bytes(buffer[: read_into(buffer)])

    pieces: Iterator[bytes | Piece]
    if codec is GZIP and not is_pipe:  # it reads ahead, and so would hold back what has already come through a pipe
        pieces = inflate(read_into, piece_bytes, threads)
    else:
        pieces = decompressed(codec, take, is_live=stream.live_pipe is not None)
    try:
        for piece in pieces:
            delivered += _size(piece)
            yield piece
        if needs_end_marker and last_bytes not in (BGZF_END, bytes(len(BGZF_END))):
            warnings.append("its BGZF end-of-file marker is missing, so the file may have been cut short (truncated)")
    except CorruptError:
        if not is_pipe and stream.file:  # again, in tiny pieces, to save all before the damage
            stream.confine(0, 1 << 62)
            position = 0
            for data in decompressed(codec, stream.take, careful_from=delivered):
                yield data[max(0, delivered - position) :]
                position += len(data)
        raise


def _wide_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for high, low, encoding in ((head[1::2], head[::2], "utf-16-le"), (head[::2], head[1::2], "utf-16-be")):
        if len(head) >= 4 and not any(high) and min(low) >= ord("\t"):
            return encoding
    return None


def _as_utf8(stream: Stream, encoding: str) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)(errors="replace")
    while piece := stream.take(1 << 18):
        yield decoder.decode(piece).encode()
    if decoder.getstate()[0]:
        raise MalformedInputError(f"the {encoding.upper()} text ends inside a character; the file was cut short")
