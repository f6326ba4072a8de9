"""Hashing and writing a pool's blocks as they are verified, while the decode goes on.

Most decodes restore the first pool that they find, as one file. That is a guess, so the file takes its name only when
the decode asks for that very pool. Otherwise, and after any failure here, the output is written as usual.
"""

import os
import queue
import threading
import time
from collections.abc import Iterator
from contextlib import suppress

from fastdna.decoder.restore.output import Output, is_named
from fastdna.decoder.store.blocks import BlockDecoder
from fastdna.decoder.store.content import DecodedContent, write_content
from fastdna.io.atomic import atomic_output
from fastdna.io.remote.urls import is_url
from fastdna.pool.manifest import Manifest
from fastdna.runtime.executor import Executor
from fastdna.runtime.monitor import StageTiming
from fastdna.runtime.scratch import Blob


class _NotWantedError(Exception):
    """The decode has ended without asking for this file."""


class EarlyOutput:
    """Close it when the decode ends, to remove a file that was not asked for."""

    def __init__(self, path: Output, force: bool, executor: Executor) -> None:
        self._path, self._force, self._resources = path, force, executor.resources
        is_local = type(executor) is Executor and is_named(path) and not is_url(path)
        self._is_possible = is_local and executor.resources.threads > 1
        self._verified: queue.SimpleQueue[tuple[int, Blob] | None] = queue.SimpleQueue()
        self._thread: threading.Thread | None = None
        self._manifest: Manifest | None = None
        self._is_wanted, self._has_ended = False, False
        self._sha256: str | None = None

    def follow(self, blocks: BlockDecoder) -> None:
        """Call it before any block is decoded."""
        manifest = blocks.manifest
        if self._is_possible and self._manifest is None and manifest.kind == "file" and not manifest.library:
            self._manifest, blocks.on_verified = manifest, self._add

    def finish(self, blocks: BlockDecoder) -> str | None:
        """If this pool is complete and is the one being written, give the file its name and return its SHA-256."""
        if blocks.complete and blocks.manifest == self._manifest:
            self._is_wanted = True
            self._wait()
        self.close()
        return self._sha256

    def close(self) -> None:
        self._is_wanted, self._has_ended = False, True
        self._wait()

    def _wait(self) -> None:
        self._verified.put(None)
        if self._thread:
            self._thread.join()

    def _add(self, number: int, block: Blob) -> None:
        self._verified.put((number, block))
        if number == 0 and not self._has_ended:
            self._thread = threading.Thread(target=self._write, name="fastdna-output")
            self._thread.start()

    def _blocks_in_order(self, count: int, timing: StageTiming) -> Iterator[Blob]:
        """The time spent waiting for them is taken off `timing`."""
        waiting: dict[int, Blob] = {}
        for number in range(count):
            start = time.perf_counter()
            while number not in waiting and (verified := self._verified.get()):
                waiting.update([verified])
            timing.seconds -= time.perf_counter() - start
            if self._has_ended or number not in waiting:
                raise _NotWantedError
            yield waiting.pop(number)

    def _write(self) -> None:
        assert self._manifest is not None and is_named(self._path)
        timing = StageTiming("bytes", -time.perf_counter(), self._manifest.content_size)
        content = DecodedContent(self._manifest, self._blocks_in_order(self._manifest.layout.blocks, timing))
        with suppress(Exception):  # the usual way meets the same failure, and reports it
            with atomic_output(self._path, self._force) as file:
                sha256 = write_content(content, file, self._resources)
                file.flush()
                os.fsync(file.fileno())
                timing.seconds += time.perf_counter()
                while self._verified.get():  # until the decode has made its choice
                    pass
                if not self._is_wanted:
                    raise _NotWantedError
            self._sha256 = sha256
            self._resources.monitor.timings.add({"digest and write": timing})
