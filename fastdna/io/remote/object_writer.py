"""Writing one object, in parts that travel side by side. It comes into being only if the writing ends well."""

import ctypes
import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from fastdna.errors import FastDNAError
from fastdna.io.remote.filesystems import explained, file_system
from fastdna.io.remote.urls import UrlParts, shown

_BYTES_IN_FLIGHT = 40 << 20  # four of pyarrow's parts; it would queue any number of them in memory
MAX_S3_OBJECT_BYTES = 10_000 * (10 << 20)
"""S3 takes 10,000 parts, and those of pyarrow have a fixed size."""


def check_object_size(url: UrlParts, size: int, remedy: str = "write to a local disk") -> None:
    if url.scheme == "s3" and size > MAX_S3_OBJECT_BYTES:
        raise FastDNAError(
            f"cannot write {shown(str(url))}: it needs at least {size:,} bytes, and pyarrow can write at most "
            f"{MAX_S3_OBJECT_BYTES:,} to one S3 object; {remedy}"
        )


class ObjectWriter(io.RawIOBase):
    """Use it in a `with` block. Leaving the block by an exception abandons the object."""

    def __init__(self, url: UrlParts) -> None:
        self._url, self._size, self._stream = url, 0, None
        with self._explaining():
            system, path = file_system(url)
            self._stream = system.open_output_stream(path, compression=None)

    def writable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._size

    def write(self, data: Any, /) -> int:
        if self._stream is None:
            raise ValueError("the object is closed")
        view = memoryview(data)
        check_object_size(self._url, self._size + view.nbytes)
        rest = view.cast("B") if view.nbytes else b""
        with self._explaining():
            while rest:
                count = min(len(rest), _BYTES_IN_FLIGHT - self._size % _BYTES_IN_FLIGHT)
                self._stream.write(rest[:count])
                rest, self._size = rest[count:], self._size + count
                if not self._size % _BYTES_IN_FLIGHT:
                    self._stream.flush()
        return view.nbytes

    def __exit__(self, kind: Any, *_: Any) -> None:
        try:
            if kind is None and self._stream is not None:
                with self._explaining():
                    self._stream.close()
        finally:
            self.close()

    def close(self) -> None:
        if self._stream is not None and not self._stream.closed:
            # pyarrow cannot abort an upload, and completes one when it frees the stream, with whatever was written.
            # A reference that is never released keeps that from happening, even as Python exits.
            ctypes.pythonapi.Py_IncRef(ctypes.py_object(self._stream))
        self._stream = None
        super().close()

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise explained(error, "write", self._url) from None
