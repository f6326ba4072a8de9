"""An object in a store, read like a file. A reader that goes straight on is served by several requests at once."""

import errno
import io
import os
import threading
import zlib
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

from fastdna.io.remote.filesystems import BUCKET_SCHEMES, GCS_SCHEMES, StorageError, file_system, with_retries
from fastdna.io.remote.urls import UrlParts, shown

FIRST_RANGE_BYTES = 256 << 10
"""Enough to recognise a format. Less would take no less time, since a request's latency dominates."""
MAX_RANGE_BYTES = 8 << 20
_RANGES_AHEAD = 4
_KEPT_BYTES = 32 << 20
_KEPT_HANDLES = 4096  # of about 4 kB each
_GZIP_MAGIC = b"\x1f\x8b"
_DOWNLOAD_IT = "download it first"


class ObjectVersion(NamedTuple):
    """Tells an object from an earlier one of its name. pyarrow gives no ETag, and a store's clock counts seconds."""

    size: int
    mtime_ns: int
    head_checksum: int


class _Heads:
    """The handles and first bytes of recent inputs. A job opens each input several times to see what it holds."""

    def __init__(self) -> None:
        self._handles: dict[object, Any] = {}
        self._heads: dict[object, memoryview] = {}
        self._bytes, self._lock = 0, threading.Lock()

    def get(self, url: UrlParts, version: ObjectVersion) -> tuple[Any, memoryview]:
        """The handle, or None, and the first bytes, which may be none."""
        return self._handles.get(key := (url, version, os.getpid())), self._heads.get(key, memoryview(b""))

    def put(self, url: UrlParts, version: ObjectVersion, handle: Any, head: memoryview) -> None:
        """A handle is kept longer than its bytes: it is small, and to open the object again would take a request.

        That holds only for S3. A handle of another store may hold a connection, and on GCS a whole download.
        """
        key, handle = (url, version, os.getpid()), handle if url.scheme == "s3" else None
        with self._lock:
            self._bytes += len(head) - len(self._heads.get(key, b""))
            self._handles[key], self._heads[key] = handle, head
            while self._bytes > _KEPT_BYTES:
                self._bytes -= len(self._heads.pop(next(iter(self._heads))))
            if len(self._handles) > _KEPT_HANDLES:
                del self._handles[oldest := next(iter(self._handles))]
                self._bytes -= len(self._heads.pop(oldest, b""))


_heads = _Heads()


def examine_object(url: UrlParts, mtime_ns: int) -> ObjectVersion:
    """Fetch the start of an object, and keep it for whoever opens that version."""
    with RemoteFile(url, allows_gzip=True) as file:
        head = memoryview(file.read(FIRST_RANGE_BYTES) or b"")
        _heads.put(url, version := ObjectVersion(file.size, mtime_ns, zlib.crc32(head)), file.handle, head)
    return version


class RemoteFile(io.RawIOBase):
    def __init__(self, url: UrlParts, version: ObjectVersion | None = None, allows_gzip: bool = False) -> None:
        """`allows_gzip` is for a reader that decompresses by itself whatever starts like gzip."""
        self._threads: ThreadPoolExecutor | None = None
        self._ahead: deque[Future[memoryview]] = deque()
        self._failure: StorageError | None = None

        def open_object() -> tuple[Any, bool]:
            system, path = file_system(url)
            handle = system.open_input_file(path)
            # On GCS this is also the first use of the handle, which must not be made by two threads at once.
            return handle, url.scheme in GCS_SCHEMES and handle.metadata().get("Content-Encoding") == b"gzip"

        self._url = url
        self.handle: Any
        self.handle, self._held = _heads.get(url, version) if version else (None, memoryview(b""))
        if self.handle is None:
            self.handle, is_encoded = with_retries(open_object, "read", url)
            if is_encoded and not (allows_gzip and self._read_at(0, len(_GZIP_MAGIC))[:2] == _GZIP_MAGIC):
                cause = "it has Content-Encoding: gzip, so the store may serve other bytes than it holds"
                raise OSError(errno.EINVAL, f"{cause}; {_DOWNLOAD_IT}", shown(str(url)))
        self.size: int = self.handle.size()
        if not self.size and url.scheme not in BUCKET_SCHEMES:  # a server that knows no size may say 0
            self._fetch(0, 0)
        self.wanted_end = self.size
        """Nothing is fetched in advance beyond this offset."""
        self._position, self._run_start, self._requested_end = 0, 0, len(self._held)  # `_held` starts at the position

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        position = offset + (0, self._position, self.size)[whence]
        if position < 0:
            raise ValueError(f"cannot seek to {position}")
        if 0 <= position - self._position <= len(self._held):
            self._held = self._held[position - self._position :]
        else:
            self._drop_ahead()
            self._held, self._run_start, self._requested_end = memoryview(b""), position, position
        self._position = position
        return position

    def readinto(self, buffer: Any, /) -> int:
        target, filled = memoryview(buffer).cast("B"), 0
        while filled < len(target) and self._position < self.size:
            if not self._held:
                self._held = self._next_range(len(target) - filled)
            count = min(len(self._held), len(target) - filled)
            target[filled : filled + count], self._held = self._held[:count], self._held[count:]
            filled, self._position = filled + count, self._position + count
        return filled

    def readall(self) -> bytes:
        return self.read(max(0, self.size - self._position)) or b""

    def close(self) -> None:
        self._drop_ahead()
        if self._threads:
            self._threads.shutdown(wait=False)
        super().close()

    def _next_range(self, needed: int) -> memoryview:
        """The longer the reader has gone straight on, the more is fetched for it in advance."""
        if self._failure:  # it outlasted every retry, and pyarrow would go on to ask for each of a file's columns
            raise self._failure
        run = self._position - self._run_start
        own = None if self._ahead else self._claim(min(max(needed, FIRST_RANGE_BYTES, 4 * run), MAX_RANGE_BYTES))
        horizon = min(self._position + max(needed, 8 * run), self.wanted_end, self.size)
        while self._requested_end < horizon and len(self._ahead) < _RANGES_AHEAD:
            self._threads = self._threads or ThreadPoolExecutor(_RANGES_AHEAD, "fastdna-download")
            self._ahead.append(self._threads.submit(self._fetch, *self._claim(MAX_RANGE_BYTES)))
        try:
            return self._fetch(*own) if own else self._ahead.popleft().result()
        except BaseException as error:
            self._failure = error if isinstance(error, StorageError) else None
            self._drop_ahead()  # or a reader that tried again would be handed the range after the failed one
            self._requested_end = self._position
            raise

    def _claim(self, count: int) -> tuple[int, int]:
        start = self._requested_end
        self._requested_end = min(start + count, self.wanted_end if start < self.wanted_end else self.size, self.size)
        return start, self._requested_end - start

    def _fetch(self, start: int, count: int) -> memoryview:
        """At the end it asks for one byte more, which a server that decompresses or ignores ranges would give."""
        data = self._read_at(start, count, extra=start + count == self.size)
        if len(data) > count:
            cause = f"the store serves more than the {self.size:,} bytes that it gives as the size"
            raise OSError(errno.EINVAL, f"{cause}; {_DOWNLOAD_IT}", shown(str(self._url)))
        return data

    def _read_at(self, start: int, count: int, extra: int = 0) -> memoryview:
        def attempt() -> memoryview:
            data = self.handle.read_at(count + extra, start)
            if len(data) < count:
                raise OSError(f"only {len(data):,} of the {count:,} bytes at offset {start:,} arrived")
            return memoryview(data)

        return with_retries(attempt, "read", self._url)

    def _drop_ahead(self) -> None:
        while self._ahead:
            self._ahead.pop().cancel()
