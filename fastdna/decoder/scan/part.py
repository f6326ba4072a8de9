"""One thread's scan of one part of the input: the quick pass, and now and then the thorough pass on what that left."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from functools import partial

from fastdna.decoder.batches import Batch, ReadBatch
from fastdna.decoder.inputs.long_reads import in_windows
from fastdna.decoder.inputs.reading import Chunk
from fastdna.decoder.scan.result import ScanResult
from fastdna.decoder.scan.scanner import Scanners
from fastdna.decoder.scan.thorough import decode_thoroughly
from fastdna.decoder.scan.thorough_queue import ThoroughQueue
from fastdna.decoder.store.reads import ReadStore
from fastdna.decoder.store.repeats import BYTES_PER_STRAND, RepeatCounts
from fastdna.decoder.store.strands import StrandStore
from fastdna.decoder.types import PoolSpec
from fastdna.kernels.threads import SharedWork
from fastdna.runtime.executor import Resources
from fastdna.runtime.scratch import ScratchStore

_READS_PER_STEP = 1 << 17  # after so many reads of text, strands are stored and progress is shown
_NOISY_SHARE = 1 / 8
"""Fewer unsettled reads are little work, and a helper would only take a CPU from a thread that decompresses."""


class SharedByParts:
    """The memory for a scan's results, and its scanners."""

    def __init__(self, pool: PoolSpec, resources: Resources, counted: int = 0) -> None:
        """The repeated reads of the first `counted` strands are counted instead of stored."""
        plan, folder = resources.plan, resources.scratch
        self.strands = ScratchStore(folder, plan.strands_beside(counted * BYTES_PER_STRAND))
        self.reads = ScratchStore(folder, plan.undecoded_reads)
        self.scanners, self.timings = Scanners(pool, RepeatCounts(counted)), resources.monitor.timings
        self.thorough_bytes = plan.read_batch // 2


def scan_part(result: ScanResult, chunks: Iterable[Chunk], shared: SharedByParts, threads: int) -> Iterator[int]:
    """Fill in `result`, and now and then yield how many more reads have been scanned."""
    with closing(_PartScan(result, shared, helpers=threads - 1)) as part:
        for chunk in shared.timings.timed("read", "reads", chunks, len):
            if reads := part.scan(chunk):
                yield reads
        yield part.finish()


class _PartScan:
    def __init__(self, result: ScanResult, shared: SharedByParts, helpers: int) -> None:
        self._result, self._timings, self._scanner = result, shared.timings, shared.scanners.of_this_thread()
        self._strands = StrandStore(shared.scanners.pool.manifest, shared.strands)
        self._undecoded, self._queue = ReadStore(shared.reads), ThoroughQueue(shared.thorough_bytes)
        decode = partial(decode_thoroughly, scanners=shared.scanners, timings=shared.timings)
        self._thorough = SharedWork(decode, helpers)
        self._scanned = self._reported = self._unsettled = 0

    def scan(self, chunk: Chunk) -> int:
        """Returns the reads that have not been reported yet, or 0 while they are few."""
        with self._timings.stage("quick pass", "reads") as timing:
            self._scanner.scan(chunk)
            timing.items = chunk.read_count if isinstance(chunk, ReadBatch) else len(chunk)
        self._scanned += timing.items
        unsettled = self._scanner.take_unsettled(everything=False)
        return self._pass_on(unsettled, False) if unsettled or self._scanned - self._reported >= _READS_PER_STEP else 0

    def finish(self) -> int:
        reads = self._pass_on(self._scanner.take_unsettled(everything=True), everything=True)
        self._store_thorough_results(wait=True)
        self._result.strands, self._result.undecoded = self._strands.take(), self._undecoded.flush()
        return reads

    def close(self) -> None:
        self._thorough.close()

    def _pass_on(self, unsettled: list[Batch], everything: bool) -> int:
        """Store what the quick pass found, and give the full groups of the other reads to the thorough pass."""
        self._result.add_decoded(self._scanner.take_decoded(), self._strands)
        for batch in unsettled:
            for windows in in_windows(batch):
                self._queue.add(windows)
        for group in self._queue.take(everything):
            self._unsettled += len(group)
            self._thorough.add(group, may_share=self._unsettled > _NOISY_SHARE * self._scanned)
            self._store_thorough_results(wait=False)
        reads, self._reported = self._scanned - self._reported, self._scanned
        return reads

    def _store_thorough_results(self, wait: bool) -> None:
        for decoded, rest in self._thorough.results(wait):
            with self._timings.stage("collect", "reads", int(decoded.tally.sum()) + rest.read_count):
                self._result.add_decoded(decoded, self._strands)
                self._undecoded.add(rest)
                self._result.tally += rest.tally()
