"""A folder as one stream of bytes: a ZIP archive (PKWARE's APPNOTE) with nothing compressed and nothing but content.

There is an entry for each file and each empty folder, in the order of the bytes of their names. A name is the path
below the folder, with `/` between its parts and after an empty folder's. Integers are little-endian.

    for each entry   "PK" 03 04, FIELDS, name, extra, content
    for each entry   "PK" 01 02, u16 0x032D, FIELDS, 6 zero bytes, u32 mode << 16, u32 offset of the entry, name, extra
    if it is needed  "PK" 06 06, u64 44, u16 0x032D, u16 45, 8 zero bytes, u64 entries twice, u64 size and u64 offset
                     of the second list; "PK" 06 07, u32 0, u64 offset of "PK" 06 06, u32 1
    last             "PK" 05 06, 4 zero bytes, u16 entries twice, u32 size and u32 offset of the second list, u16 0

    FIELDS           u16 version (20, or 45 with an extra), u16 flags (0x800 if the name is UTF-8, else 0), u16 0
                     (stored), u16 0 and u16 0x21 (the start of 1980), u32 CRC-32, u32 size twice, u16 length of the
                     name, u16 length of the extra

The mode is 0o100644, 0o100755 if the owner may execute the file, or 0o40755 for a folder. If an entry's size or offset
is 0xFFFFFFFF or more, those fields hold 0xFFFFFFFF, and its extra is u16 1, u16 length of the rest, u64 size twice
and, in the second list only, u64 offset; otherwise the extra is empty. "PK" 06 06 is needed if a field of the last
record is too narrow or all ones, and that field then holds all ones. A file costs 76 bytes and twice its name.
"""

import os
import shutil
import stat
import struct
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO

from fastdna.errors import FastDNAError, InputError
from fastdna.io.atomic import PathLike

MAX_DEPTH = 200
_WIDE_FROM = _ALL_ONES = 0xFFFFFFFF
_MADE_BY = 0x032D  # Unix, version 4.5
_UTF8 = 0x800
_PIECE_BYTES = 1 << 20


def pack_folder(folder: PathLike, file: BinaryIO) -> int:
    """Write the archive straight through, and return its size. Links and special files are refused before any byte."""
    root, directory, offset = os.fsencode(folder), bytearray(), 0
    entries = sorted(_entries(root))
    for name, mode in entries:
        path = os.path.join(root, name)
        size, checksum = (0, 0) if stat.S_ISDIR(mode) else _pass_over(path, len)
        is_wide = max(size, offset) >= _WIDE_FROM
        extra = struct.pack("<HHQQ", 1, 16, size, size) if is_wide else b""
        header = b"PK\3\4" + _fields(name, checksum, size, extra) + name + extra
        file.write(header)
        if size and _pass_over(path, file.write) != (size, checksum):
            raise InputError(f"{os.fsdecode(path)} changed while it was being read")
        extra = struct.pack("<HHQQQ", 1, 24, size, size, offset) if is_wide else b""
        directory += b"PK\1\2" + struct.pack("<H", _MADE_BY) + _fields(name, checksum, size, extra)
        directory += struct.pack("<6xII", mode << 16, _ALL_ONES if is_wide else offset) + name + extra
        offset += len(header) + size
    directory += _ending(len(entries), len(directory), offset)
    file.write(directory)
    return offset + len(directory)


def unpack_folder(file: BinaryIO, target: PathLike) -> None:
    """Restore an archive into a new or empty folder. Only files and folders are made, and only below `target`."""
    root = Path(target)
    root.mkdir(exist_ok=True)
    if any(root.iterdir()):  # a link in it could lead outside
        raise FastDNAError(f"cannot restore a folder into {target}, which is not empty")
    with ExitStack() as stack:
        if not file.seekable():  # the list of entries is at the end
            spool = stack.enter_context(tempfile.TemporaryFile(dir=root))
            shutil.copyfileobj(file, spool)
            file = spool
        size = file.seek(0, os.SEEK_END)
        try:
            archive = stack.enter_context(zipfile.ZipFile(file))
            entries = [(entry, _checked_name(entry, size)) for entry in archive.infolist()]
            file.seek(-22, os.SEEK_END)  # zipfile would settle for an earlier ending, or fewer entries
            if file.read(12) != _ending(len(entries), 0, 0)[-22:-10]:
                raise zipfile.BadZipFile("its list of files is incomplete")
            if sum(entry.file_size for entry, _ in entries) > size:
                raise zipfile.BadZipFile("its files claim more bytes than it has")
            for entry, name in entries:
                _restore(archive, entry, root, name)
        except (zipfile.BadZipFile, EOFError, ValueError, NotImplementedError, OverflowError, struct.error) as error:
            raise InputError(f"the stored folder is damaged: {error}") from None


def _entries(root: bytes) -> Iterator[tuple[bytes, int]]:
    pending = [b""]
    while pending:
        prefix = pending.pop()
        names = sorted(os.listdir(os.path.join(root, prefix)))
        if prefix and not names:
            yield prefix, 0o40755
        for name in names:
            path = os.path.join(root, prefix + name)
            mode = os.lstat(path).st_mode
            if prefix.count(b"/") >= MAX_DEPTH:
                raise InputError(f"{os.fsdecode(path)} lies more than {MAX_DEPTH} folders deep")
            if stat.S_ISDIR(mode):
                pending.append(prefix + name + b"/")
            elif stat.S_ISREG(mode):
                yield prefix + name, 0o100755 if mode & stat.S_IXUSR else 0o100644
            else:
                kind = "a symbolic link" if stat.S_ISLNK(mode) else "a special file (a pipe, socket or device)"
                raise InputError(f"{os.fsdecode(path)} is {kind}; only files and folders can be stored")


def _pass_over(path: bytes, consume: Callable[[bytes], object]) -> tuple[int, int]:
    """The size and CRC-32 of a file."""
    size = checksum = 0
    with open(path, "rb", buffering=0) as file:
        while piece := file.read(_PIECE_BYTES):
            consume(piece)
            size, checksum = size + len(piece), zlib.crc32(piece, checksum)
    return size, checksum


def _fields(name: bytes, checksum: int, size: int, extra: bytes) -> bytes:
    flags = _UTF8 if name.decode(errors="ignore").encode() == name else 0
    version, size = (45, _ALL_ONES) if extra else (20, size)
    return struct.pack("<5H3I2H", version, flags, 0, 0, 0x21, checksum, size, size, len(name), len(extra))


def _ending(count: int, size: int, offset: int) -> bytes:
    ending = b""
    if count >= 0xFFFF or max(size, offset) >= _WIDE_FROM:
        ending = struct.pack("<4sQHH8x4Q", b"PK\6\6", 44, _MADE_BY, 45, count, count, size, offset)
        ending += struct.pack("<4sIQI", b"PK\6\7", 0, offset + size, 1)
    count = min(count, 0xFFFF)
    return ending + struct.pack("<4s4xHHII2x", b"PK\5\6", count, count, min(size, _ALL_ONES), min(offset, _ALL_ONES))


def _checked_name(entry: zipfile.ZipInfo, archive_size: int) -> str:
    # Without the flag, zipfile decodes as code page 437, which gives every byte back.
    name = os.fsdecode(entry.orig_filename.encode("utf-8" if entry.flag_bits & _UTF8 else "cp437"))
    parts = name.removesuffix("/").split("/")
    forbidden = "\0\\:" if os.name == "nt" else "\0"
    if len(parts) > MAX_DEPTH or {"", ".", ".."} & set(parts) or set(forbidden) & set(name):
        raise InputError(f"the stored folder holds the unsafe name {name[:200]!r}")
    if stat.S_IFMT(entry.external_attr >> 16) not in (0, stat.S_IFDIR if name.endswith("/") else stat.S_IFREG):
        raise InputError(f"the stored folder holds {name!r}, which is a link or a special file")
    is_plain = entry.compress_type == zipfile.ZIP_STORED and not entry.flag_bits & 1  # the bit for encryption
    if not is_plain or entry.compress_size != entry.file_size or not 0 <= entry.header_offset < archive_size:
        raise zipfile.BadZipFile(f"{name!r} is not stored plainly")
    return name


def _restore(archive: zipfile.ZipFile, entry: zipfile.ZipInfo, root: Path, name: str) -> None:
    path = root / name
    mode = 0o777 if entry.external_attr >> 16 & stat.S_IXUSR else 0o666
    try:
        with archive.open(entry) as content:
            (path if name.endswith("/") else path.parent).mkdir(parents=True, exist_ok=True)
            if not name.endswith("/"):
                with open(path, "xb", opener=lambda path, flags: os.open(path, flags, mode)) as file:
                    shutil.copyfileobj(content, file, _PIECE_BYTES)
    except (FileExistsError, NotADirectoryError):
        raise InputError(f"cannot restore {name!r}: this file system takes it for another stored name") from None
    except OSError as error:
        raise FastDNAError(f"cannot restore {name!r}: {error.strerror or error}") from error
