"""gzip, bzip2, xz and zstd, each behind the interface of `bz2`'s compressor and decompressor objects."""

import bz2
import lzma
import re
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from isal import igzip_lib, isal_zlib

from fastdna.io.source import DamageError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

MAX_XZ_MEMORY = 256 << 20  # four times what `xz -9` needs; zstd keeps its own limit of 128 MB
_PIECE_BYTES = 1 << 20
_ERRORS: Any = (OSError, EOFError, igzip_lib.IsalError, lzma.LZMAError, zstd.ZstdError)


@dataclass(frozen=True)
class Codec:
    name: str
    suffix: str
    magic: bytes
    """A regular expression."""
    compressor: Callable[[], Any]
    decompressor: Callable[[], Any]


CODECS = (
    Codec(
        "gzip",
        ".gz",
        rb"\x1f\x8b",
        lambda: isal_zlib.compressobj(wbits=31),
        lambda: igzip_lib.IgzipDecompressor(flag=igzip_lib.DECOMP_GZIP),
    ),
    Codec("bzip2", ".bz2", rb"BZh[1-9](1AY|\x17rE)", bz2.BZ2Compressor, bz2.BZ2Decompressor),
    Codec("xz", ".xz", rb"\xfd7zXZ\0", lzma.LZMACompressor, lambda: lzma.LZMADecompressor(memlimit=MAX_XZ_MEMORY)),
    Codec(
        "zstd",
        ".zst",
        rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
        lambda: zstd.ZstdCompressor(options={zstd.CompressionParameter.checksum_flag: 1}),
        zstd.ZstdDecompressor,
    ),
)


def find_codec(head: bytes) -> Codec | None:
    return next((codec for codec in CODECS if re.match(codec.magic, head)), None)


def decompressed(codec: Codec, read: Callable[[int], bytes], careful_from: int | None = None) -> Iterator[bytes]:
    """The content of every member, in bounded pieces.

    A decompressor that meets damage drops the piece that it was making. So pieces start small and grow with the
    output, and are tiny past `careful_from` bytes of it.
    """
    decompressor: Any = None
    pending, produced = b"", 0
    while True:
        if not pending and (decompressor is None or decompressor.needs_input):
            pending = read(_PIECE_BYTES // 4)
            if not pending and decompressor is None:
                return
            if not pending:
                raise DamageError(f"the {codec.name} data ends early; the file was cut short, as by a failed download")
        if decompressor is None:
            pending = pending.lstrip(b"\0")  # members may be padded
            if not pending:
                continue
            decompressor = codec.decompressor()
        limit = min(_PIECE_BYTES, max(1024, produced // 8))
        if careful_from is not None:
            limit = min(limit, max(16, careful_from - produced))
        try:
            piece = decompressor.decompress(pending, limit)
        except _ERRORS as error:
            raise CorruptError(f"the {codec.name} data is corrupt or cannot be decompressed ({error})") from None
        pending = b""
        if decompressor.eof:
            decompressor, pending = None, decompressor.unused_data
        produced += len(piece)
        yield piece


class CorruptError(DamageError):
    """Damage that may have cost some good bytes before it."""
