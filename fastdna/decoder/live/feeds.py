"""Reads that are taken a portion at a time: from files and pipes, or from a folder that a sequencer is filling."""

import os
from collections import Counter, deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from enum import Enum, auto
from time import sleep
from typing import Protocol

import numpy as np

from fastdna.decoder.batches import Batch
from fastdna.decoder.inputs.sources import (
    SHARD_BYTES,
    FileSource,
    KeptBatches,
    OpenedInputs,
    ReadSource,
    open_reads,
    shards_of,
)
from fastdna.decoder.live.run_marks import has_ended
from fastdna.decoder.scan.driver import scan_batches, scan_sources
from fastdna.decoder.scan.result import ScanResult, count_scanned
from fastdna.decoder.types import PoolSpec
from fastdna.errors import InputError
from fastdna.io.prefetch import Prefetcher
from fastdna.kernels.sampling import shuffled
from fastdna.runtime.executor import Executor
from fastdna.runtime.scratch import ScratchStore

POLL_SECONDS = 1.0
_IDLE_SECONDS = 0.5  # a pipe that is silent for so long has paused
_OPEN_AT_ONCE = 8  # stretches; each holds a file and a buffer
_MIN_STRETCH_BYTES, _BATCH_BYTES = 1 << 16, 1 << 20  # small enough that the first reads come from every stretch


class Supply(Enum):
    MORE = auto()
    """More reads can be taken at once."""
    IDLE = auto()
    """No more have come yet."""
    ENDED = auto()


class Feed(Protocol):
    inputs: OpenedInputs

    @property
    def scans(self) -> list[ScanResult]:
        """Of all the reads taken since a pool was first given."""

    @property
    def warnings(self) -> list[str]:
        """The faults of the inputs that the scans do not state."""

    @property
    def unscanned(self) -> Sequence[ReadSource]:
        """The reads taken before a pool was given."""

    @property
    def reads(self) -> int:
        """How many have been taken."""

    def take(self, total: int, pool: PoolSpec | None, wait: bool) -> Supply:
        """Take reads until there are about `total` in all. If `wait`, do not return `IDLE` before some have come."""

    def close(self) -> None: ...


class StreamFeed:
    """Files and pipes. Several stretches of the files are read in turn, so that the first reads are a fair sample."""

    def __init__(self, inputs: OpenedInputs, executor: Executor) -> None:
        self.inputs, self.reads, self._resources = inputs, 0, executor.resources
        self._shards = [shard for source in inputs.sources for shard in _small_shards(source)]
        has_pipe = any(shard.needs_this_process for shard in self._shards)
        self._batches = Prefetcher(self._in_order() if has_pipe else self._in_turn(), 2, may_block=has_pipe)
        self._idle_seconds = _IDLE_SECONDS if has_pipe else None
        self._kept = KeptBatches(ScratchStore(self._resources.scratch, self._resources.plan.sampled_reads))
        self.scans: list[ScanResult] = []
        self.warnings: list[str] = []
        self._supply, self._first_round = Supply.MORE, 0 if has_pipe else min(len(self._shards), _OPEN_AT_ONCE)

    @property
    def unscanned(self) -> Sequence[ReadSource]:
        return [self._kept]

    def take(self, total: int, pool: PoolSpec | None, wait: bool) -> Supply:
        def kept_and_new() -> Iterator[Batch]:
            yield from self._kept.batches()
            yield from self._new_batches(total, wait)

        if pool is None:
            for batch in self._new_batches(total, wait):
                self._kept.keep(batch)
        else:
            self.scans.append(scan_batches(kept_and_new(), pool, self._resources))
            self.scans[0].damage, self.scans[0].reads_by_input = [], Counter()
            self.scans[0].add_logs(self._shards)
        return self._supply

    def close(self) -> None:
        self._batches.close()

    def _new_batches(self, total: int, wait: bool) -> Iterator[Batch]:
        try:
            while self.reads < total or self._first_round > 0:
                batch = self._batches.next_within(None if wait else self._idle_seconds)
                self.reads, self._supply, wait = self.reads + batch.read_count, Supply.MORE, False
                self._first_round -= 1
                yield batch
        except TimeoutError:
            self._supply = Supply.IDLE
        except StopIteration:
            self._supply = Supply.ENDED

    def _in_order(self) -> Generator[Batch, None, None]:
        """A pipe may keep us waiting, so the files come first."""
        for shard in sorted(self._shards, key=lambda shard: shard.needs_this_process):
            yield from filter(len, shard.batches())

    def _in_turn(self) -> Generator[Batch, None, None]:
        count = min(len(self._shards), _OPEN_AT_ONCE)
        stretches = [
            self._shards[i * len(self._shards) // count : (i + 1) * len(self._shards) // count] for i in range(count)
        ]
        readers = deque(
            (batch for shard in stretch for batch in shard.batches() if len(batch)) for stretch in stretches
        )
        while readers:
            if (batch := next(readers[0], None)) is None:
                readers.popleft()
            else:
                readers.rotate(-1)
                yield batch


def _small_shards(source: ReadSource) -> Iterator[ReadSource]:
    if not isinstance(source, FileSource):
        return iter([source])
    size = min(max(source.files[0].size // _OPEN_AT_ONCE, _MIN_STRETCH_BYTES), SHARD_BYTES)
    return shards_of(replace(source, batch_bytes=_BATCH_BYTES), size)


Version = frozenset[tuple[int, int, tuple[str, ...], int, int]]
"""Of the files behind a source: the device, inode and name inside an archive of each, and its size and time."""


class FolderFeed:
    """Folders that are being filled. A file that has grown or gained a mate is scanned again from its start.

    The first try takes several files from all over the folders, so that its reads are a fair sample.
    """

    def __init__(self, folders: Sequence[str], executor: Executor) -> None:
        self.inputs, self._folders, self._executor = OpenedInputs([], [], []), folders, executor
        self._scans: dict[Version, list[ScanResult]] = {}
        self._damage: dict[Version, list[str]] = {}
        self._waiting: dict[Version, FileSource] = {}
        self._sizes: list[tuple[str, int, int]] = []
        self._has_ended = False

    @property
    def scans(self) -> list[ScanResult]:
        return [scan for group in self._scans.values() for scan in group]

    @property
    def warnings(self) -> list[str]:
        """Until the run has ended, a file that stops short is still being written, and that is no damage."""
        return [message for version in self._scans for message in self._damage[version]] if self._has_ended else []

    @property
    def unscanned(self) -> Sequence[ReadSource]:
        return list(self._waiting.values())

    @property
    def reads(self) -> int:
        """Files that wait for a pool are counted by their bytes, at a low guess of the reads per byte."""
        waiting = sum(file.size for source in self._waiting.values() for file in source.files) if not self._scans else 0
        return count_scanned(self.scans) + waiting // 1000

    def take(self, total: int, pool: PoolSpec | None, wait: bool) -> Supply:
        while not self._look() and wait and not self._has_ended:
            sleep(POLL_SECONDS)
        while pool is not None and self._waiting and (len(self._scans) < _OPEN_AT_ONCE or self.reads < total):
            version = next(iter(self._waiting))
            source, files = self._waiting.pop(version), {file[:3] for file in version}
            self._scans = {old: scans for old, scans in self._scans.items() if files.isdisjoint(f[:3] for f in old)}
            scans = scan_sources([source], pool, self._executor)
            self._damage[version] = [message for scan in scans for message in scan.damage]
            self._scans[version] = [replace(scan, damage=[]) for scan in scans]
        if pool is not None and self._waiting:
            return Supply.MORE
        return Supply.ENDED if self._has_ended else Supply.IDLE

    def close(self) -> None:
        pass

    def _look(self) -> bool:
        """Whether anything has changed. The sizes are taken first, so a file that grows meanwhile is read again."""
        listing, self._has_ended = {}, all(map(has_ended, self._folders))
        for root, _, names in (entry for folder in self._folders for entry in os.walk(folder, followlinks=True)):
            for path in (os.path.abspath(os.path.join(root, name)) for name in names):
                with suppress(OSError):
                    listing[path] = os.stat(path)
        sizes = sorted((path, status.st_size, status.st_mtime_ns) for path, status in listing.items())
        if sizes == self._sizes:
            return False
        self._sizes = sizes
        with suppress(InputError):  # there are no reads yet
            self.inputs = open_reads(self._folders, [], self._executor.resources)
        self._waiting = {}
        for source in (self.inputs.sources[one] for one in shuffled(np.arange(len(self.inputs.sources)))):
            if isinstance(source, FileSource) and all(os.path.abspath(file.path) in listing for file in source.files):
                statuses = [(file, listing[os.path.abspath(file.path)]) for file in source.files]
                version = frozenset((s.st_dev, s.st_ino, f.inner_path, s.st_size, s.st_mtime_ns) for f, s in statuses)
                if version not in self._scans:
                    self._waiting[version] = source
        return True
