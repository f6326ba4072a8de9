"""gzip, bzip2, xz and zstd, each behind the interface of `bz2`'s compressor and decompressor objects."""

import re
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

from fastdna.io.source import MalformedInputError

MAX_XZ_MEMORY = 256 << 20  # four times what `xz -9` needs; zstd keeps its own limit of 128 MB
PIECE_BYTES, MIN_PIECE_BYTES = 1 << 20, 1 << 10
_MIN_LIVE_MEMBER = 28  # an empty BGZF member. A writer does not pause inside a header, so more need not be waited for
_HEADER_BYTES = 1 << 13


class CorruptError(MalformedInputError):
    """Damage that may have cost some good bytes before it."""


class Library(NamedTuple):
    compressor: Callable[[], Any]
    decompressor: Callable[[], Any]
    error: Any


@dataclass(frozen=True)
class Codec:
    name: str
    suffix: str
    magic: bytes
    """A regular expression."""
    load: Callable[[], Library]
    """Imports the library, which waits until a file needs it."""


def zstd_module() -> Any:
    return import_module("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd")


def _gzip() -> Library:
    from isal import igzip_lib, isal_zlib

    decompressor = partial(igzip_lib.IgzipDecompressor, flag=igzip_lib.DECOMP_GZIP)
    return Library(partial(isal_zlib.compressobj, wbits=31), decompressor, igzip_lib.IsalError)


def _bzip2() -> Library:
    import bz2

    return Library(bz2.BZ2Compressor, bz2.BZ2Decompressor, OSError)


def _xz() -> Library:
    import lzma

    return Library(lzma.LZMACompressor, partial(lzma.LZMADecompressor, memlimit=MAX_XZ_MEMORY), lzma.LZMAError)


def _zstd() -> Library:
    zstd = zstd_module()
    compressor = partial(zstd.ZstdCompressor, options={zstd.CompressionParameter.checksum_flag: 1})
    return Library(compressor, zstd.ZstdDecompressor, zstd.ZstdError)


GZIP = Codec("gzip", ".gz", rb"\x1f\x8b", _gzip)
CODECS = (
    GZIP,
    Codec("bzip2", ".bz2", rb"BZh[1-9](1AY|\x17rE)", _bzip2),
    Codec("xz", ".xz", rb"\xfd7zXZ\0", _xz),
    Codec("zstd", ".zst", rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", _zstd),
)


def find_codec(head: bytes) -> Codec | None:
    return next((codec for codec in CODECS if re.match(codec.magic, head)), None)


def cut_short(codec: Codec) -> MalformedInputError:
    return MalformedInputError(f"the {codec.name} data ends early; the file was cut short, as by a failed download")


def corrupt(codec: Codec, cause: object) -> CorruptError:
    return CorruptError(f"the {codec.name} data is corrupt or cannot be decompressed ({cause})")


def piece_limit(piece_bytes: int, produced: int) -> int:
    """A decompressor that meets damage drops the piece that it was making. So pieces grow with the output so far."""
    return min(piece_bytes, max(MIN_PIECE_BYTES, produced // 8))


def decompressed(
    codec: Codec, read: Callable[[int], bytes], careful_from: int | None = None, is_live: bool = False
) -> Iterator[bytes]:
    """The content of every member, in bounded pieces, which are tiny past `careful_from` bytes of it.

    If the input `is_live`, an empty piece comes before each read, which may then wait for a long time.
    """
    library = codec.load()
    decompressor: Any = None
    pending, produced = b"", 0
    while True:
        if not pending and (decompressor is None or decompressor.needs_input):
            if is_live:
                yield b""
            pending = read(PIECE_BYTES // 4)
            if not pending and decompressor is None:
                return
            if not pending:
                raise cut_short(codec)
        if decompressor is None:
            pending = pending.lstrip(b"\0")  # members may be padded
            if not pending:
                continue
            # isal misreads a gzip header of several fields that arrives in parts.
            if len(pending) < _HEADER_BYTES and not (is_live and len(pending) >= _MIN_LIVE_MEMBER):
                with suppress(MalformedInputError):  # the next read raises it again
                    pending += read(PIECE_BYTES // 4)
            decompressor = library.decompressor()
        limit = piece_limit(PIECE_BYTES, produced)
        if careful_from is not None:
            limit = min(limit, max(16, careful_from - produced))
        try:
            piece = decompressor.decompress(pending, limit)
        except library.error as error:
            raise corrupt(codec, error) from None
        pending = b""
        if decompressor.eof:
            decompressor, pending = None, decompressor.unused_data
        produced += len(piece)
        yield piece
