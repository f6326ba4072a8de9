"""The scan: decode each read on its own, and keep the verified strands and the reads that gave none."""

from collections import Counter
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from fastdna.decoder.batches import Batch, ReadBatch
from fastdna.decoder.deliveries.long_reads import in_windows
from fastdna.decoder.deliveries.reading import Chunk
from fastdna.decoder.scan.accounting import DecodedReads
from fastdna.decoder.scan.scanner import QuickScanner, Scanners
from fastdna.decoder.scan.thorough import decode_batch, decode_thoroughly
from fastdna.decoder.scan.thorough_queue import ThoroughQueue
from fastdna.decoder.sources import SHARD_BYTES, FileSource, ReadSource, log_of, shards_of
from fastdna.decoder.spill import StrandSegment, StrandStore
from fastdna.decoder.stored_reads import ReadSegment, ReadStore, StoredReads
from fastdna.decoder.types import PoolSpec
from fastdna.kernels.jit import Array
from fastdna.kernels.threads import SharedWork, map_in_order
from fastdna.pool.repeats import BYTES_PER_STRAND, RepeatCounts
from fastdna.runtime.executor import Executor, Resources
from fastdna.runtime.monitor import Timings
from fastdna.runtime.scratch import ScratchStore
from fastdna.runtime.side_by_side import side_by_side

_BATCHES_PER_THREAD = 6  # the memory of two in flight, and of the candidates of one
_WAITING_BYTES = 24 << 20  # in each part, the strands and reads that have yet to fill a segment
_MIN_PART_BYTES, _MAX_PART_BYTES = 8 << 20, 128 << 20
_PARTS_AHEAD = 8  # a part is at most so small a share of what is left
_NOISY_SHARE = 1 / 8
_READS_PER_STEP = 1 << 15  # of text, after which strands are stored and progress is shown


@dataclass
class ScanResult:
    pool: PoolSpec | None
    """None if no pool was known, so that the reads were only stored."""
    tally: Array
    """The reads by outcome."""
    edits: Array
    """The corrected edits, by kind and position in the insert."""
    strands: list[StrandSegment] = field(default_factory=list)
    undecoded: list[ReadSegment] = field(default_factory=list)
    pairs: int = 0
    merged_pairs: int = 0
    damage: list[str] = field(default_factory=list)
    """A message for each fault of the inputs."""
    is_cut_short: bool = False
    """Whether a fault ended the reading of an input."""
    reads_by_input: Counter[str] = field(default_factory=Counter)

    def add_counts(self, decoded: DecodedReads) -> None:
        self.tally += decoded.tally
        self.edits += decoded.edits
        self.pairs += decoded.pairs
        self.merged_pairs += decoded.merged_pairs

    def add_logs(self, sources: Iterable[ReadSource]) -> None:
        """Take over what the sources noted while they were being read."""
        for log in map(log_of, sources):
            self.damage += log.messages
            self.is_cut_short |= bool(log.damage)
            self.reads_by_input.update(log.reads)


@dataclass(frozen=True)
class ScanTask:
    sources: Sequence[ReadSource]
    pool: PoolSpec | None

    @property
    def needs_this_process(self) -> bool:
        return any(source.needs_this_process for source in self.sources)


def count_scanned(scans: Iterable[ScanResult]) -> int:
    return sum(int(scan.tally.sum()) for scan in scans)


def scan_sources(sources: Sequence[ReadSource], pool: PoolSpec, executor: Executor) -> list[ScanResult]:
    tasks = [ScanTask(group, pool) for group in executor.distribute(sources, shards_of)]
    return list(executor.map_exclusive(scan, tasks))


def scan(task: ScanTask, resources: Resources) -> ScanResult:
    """Each thread takes a part of the input from its bytes to its strands, so that none waits for another.

    If the input has too few parts, such as one gzip file, the other threads decompress and help with the thorough pass.
    """
    parts = _parts(task.sources)
    threads = _affordable_threads(resources)
    sizes = [sum(map(_size, part)) for part in parts]
    at_once = 1 if task.needs_this_process else round(sum(sizes) / max([1, *sizes]))
    at_once = max(1, min(at_once, _affordable_threads(resources, _WAITING_BYTES)))
    results, counted = [_empty_result(task.pool) for _ in parts], 0
    if task.pool and (
        task.needs_this_process or sum(sizes) > task.pool.manifest.strands * task.pool.amplicon.length // 2
    ):  # a smaller input has too few repeats
        counted = min(task.pool.manifest.strands, resources.plan.repeat_counts // BYTES_PER_STRAND)
    shared = _SharedByParts(task.pool, resources, counted)

    def scan_part(part: list[ReadSource], result: ScanResult) -> Generator[int, None, None]:
        part = [one.one_of(at_once, resources.plan.read_batch) if isinstance(one, FileSource) else one for one in part]
        chunks = (chunk for one in part for chunk in (one.chunks() if isinstance(one, FileSource) else one.batches()))
        yield from _scan_into(result, chunks, shared, -(-threads // at_once))
        result.add_logs(part)

    for reads in side_by_side(list(map(scan_part, parts, results)), at_once):
        resources.monitor.advance("reads scanned", reads)
    whole = _merged(results, task.pool)
    if repeats := shared.repeats:
        updates = map_in_order(lambda one: one.updated(repeats.add_support, shared.strands), whole.strands, threads)
        whole.strands = list(updates)
    return whole


def scan_batches(batches: Iterable[Batch], pool: PoolSpec | None, resources: Resources) -> ScanResult:
    result = _empty_result(pool)
    for reads in _scan_into(result, batches, _SharedByParts(pool, resources), _affordable_threads(resources)):
        resources.monitor.advance("reads scanned", reads)
    return result


def rescan(reads: StoredReads, pool: PoolSpec, executor: Executor) -> tuple[list[ScanResult], StoredReads]:
    """Scan stored reads for another pool. Also returns the reads that are still undecoded."""
    tasks = [(part, pool) for [part] in executor.distribute([reads], lambda whole: whole.split(SHARD_BYTES))]
    results = list(executor.map_exclusive(_rescan_part, tasks))
    return [result for result, _ in results], reads.rejoined(remaining for _, remaining in results)


def _rescan_part(task: tuple[StoredReads, PoolSpec], resources: Resources) -> tuple[ScanResult, StoredReads]:
    (reads, pool), monitor = task, resources.monitor
    result, remaining = _empty_result(pool), reads.copy()
    strands = StrandStore(pool.manifest, ScratchStore(resources.scratch, resources.plan.strands))
    scanners = Scanners(pool, RepeatCounts(0))

    def decode(numbered: tuple[ReadBatch, Array]) -> tuple[DecodedReads, Array, Array]:
        decoded, undecoded, rows = decode_batch(numbered[0], scanners, monitor.timings)
        return decoded, undecoded.tally(), np.delete(numbered[1], rows)

    threads = _affordable_threads(resources)
    for decoded, undecoded_tally, ids in map_in_order(decode, reads.numbered_batches(), threads):
        _collect(decoded, result, strands)
        result.tally += undecoded_tally
        monitor.advance("reads scanned", int(decoded.tally.sum() + undecoded_tally.sum()))
        remaining.remove(ids)
    result.strands = strands.take()
    return result, remaining


class _SharedByParts:
    """The memory for a scan's results, and its scanners."""

    def __init__(self, pool: PoolSpec | None, resources: Resources, counted: int = 0) -> None:
        """The repeated reads of the first `counted` strands are counted instead of stored."""
        plan, folder = resources.plan, resources.scratch
        self.strands = ScratchStore(folder, plan.strands_beside(counted * BYTES_PER_STRAND))
        self.reads = ScratchStore(folder, plan.undecoded_reads)
        self.repeats, self.timings = RepeatCounts(counted), resources.monitor.timings
        self.thorough_bytes = plan.read_batch // 2
        self.scanners = Scanners(pool, self.repeats) if pool else None


def _affordable_threads(resources: Resources, more_bytes: int = 0) -> int:
    return resources.affordable_threads(_BATCHES_PER_THREAD * resources.plan.read_batch + more_bytes)


def _scan_into(result: ScanResult, chunks: Iterable[Chunk], shared: _SharedByParts, threads: int) -> Iterator[int]:
    """Fill in `result`, and yield the number of reads that each step took in."""
    scanners, undecoded, timings = shared.scanners, ReadStore(shared.reads), shared.timings
    chunks = timings.timed("read", "reads", chunks, len)

    def keep(batch: ReadBatch) -> None:
        undecoded.add(batch)
        result.tally += batch.tally()

    if scanners is None:
        for batch in chunks:
            assert isinstance(batch, Batch)
            keep(batch.merged())
            yield batch.read_count
        result.undecoded = undecoded.flush()
        return

    scanner, queue = scanners.of_this_thread(), ThoroughQueue(shared.thorough_bytes)
    strands = StrandStore(scanners.pool.manifest, shared.strands)
    decode = partial(decode_thoroughly, scanners=scanners, timings=timings)

    scanned = queued = 0

    def store_results(everything: bool) -> None:
        for decoded, rest in thorough.results(wait=everything):
            with timings.stage("collect", "reads", int(decoded.tally.sum()) + len(rest)):
                _collect(decoded, result, strands)
                keep(rest)

    def decode_queued(everything: bool) -> None:
        nonlocal queued
        for group in queue.take(everything):
            queued += len(group)
            # Few unsettled reads are little work, and a helper would only take a CPU from a thread that inflates.
            thorough.add(group, may_share=queued > _NOISY_SHARE * scanned)
            store_results(everything=False)

    with closing(SharedWork(decode, threads - 1)) as thorough:
        for reads in _quick_pass(chunks, scanner, queue, timings):
            scanned += reads
            _collect(scanner.take_decoded(), result, strands)
            decode_queued(everything=False)
            yield reads
        decode_queued(everything=True)
        store_results(everything=True)
    result.strands, result.undecoded = strands.take(), undecoded.flush()


def _quick_pass(
    chunks: Iterable[Chunk], scanner: QuickScanner, queue: ThoroughQueue, timings: Timings
) -> Iterator[int]:
    """Queue the reads that stay unsettled, in order. Now and then, yield how many more reads have been scanned."""

    def enqueue(unsettled: Sequence[Batch]) -> None:
        for batch in unsettled:
            for windows in in_windows(batch):
                queue.add(windows)

    reads = 0
    for chunk in chunks:
        with timings.stage("quick pass", "reads") as timing:
            scanner.scan(chunk)
            timing.items = chunk.read_count if isinstance(chunk, ReadBatch) else len(chunk)
        enqueue(unsettled := scanner.take_unsettled(everything=False))
        reads += timing.items
        if unsettled or reads >= _READS_PER_STEP:
            yield reads
            reads = 0
    enqueue(scanner.take_unsettled(everything=True))
    yield reads


def _collect(decoded: DecodedReads, result: ScanResult, strands: StrandStore) -> None:
    for records in decoded.records:
        strands.add(records)
    result.add_counts(decoded)


def _parts(sources: Sequence[ReadSource]) -> list[list[ReadSource]]:
    """The shards of the sources, in runs that shrink toward the end, so that the threads finish together.

    Each part has a fixed cost. They do not depend on the number of threads, and so nor does any result.
    """
    parts: list[list[ReadSource]] = []
    shards = [shard for source in sources for shard in shards_of(source)]
    filled, left = _MAX_PART_BYTES + 1, sum(map(_size, shards))
    for shard in shards:
        if filled >= _MIN_PART_BYTES and filled + _size(shard) > min((filled + left) // _PARTS_AHEAD, _MAX_PART_BYTES):
            parts.append([])
            filled = 0
        parts[-1].append(shard)
        filled, left = filled + _size(shard), left - _size(shard)
    return parts


def _size(source: ReadSource) -> int:
    return sum(file.size for file in source.files) if isinstance(source, FileSource) else 0


def _empty_result(pool: PoolSpec | None) -> ScanResult:
    nothing = DecodedReads.none(pool.amplicon.length if pool else 0)
    return ScanResult(pool, nothing.tally, nothing.edits)


def _merged(results: Sequence[ScanResult], pool: PoolSpec | None) -> ScanResult:
    whole = _empty_result(pool)
    for result in results:
        for name in ("tally", "edits", "strands", "undecoded", "pairs", "merged_pairs", "damage"):
            setattr(whole, name, getattr(whole, name) + getattr(result, name))
        whole.is_cut_short |= result.is_cut_short
        whole.reads_by_input.update(result.reads_by_input)
    return whole
