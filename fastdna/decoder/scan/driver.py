"""The scan: decode each read on its own, and keep the verified strands and the reads that gave none."""

from collections.abc import Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fastdna.decoder.batches import Batch
from fastdna.decoder.inputs.sources import SHARD_BYTES, FileSource, ReadSource, shards_of
from fastdna.decoder.scan.part import SharedByParts, scan_part
from fastdna.decoder.scan.result import ScanResult
from fastdna.decoder.scan.scanner import Scanners
from fastdna.decoder.scan.thorough import decode_batch
from fastdna.decoder.store.reads import ReadStore, StoredReads
from fastdna.decoder.store.repeats import BYTES_PER_STRAND, RepeatCounts
from fastdna.decoder.store.strands import StrandStore, updated
from fastdna.decoder.types import PoolSpec
from fastdna.kernels.jit import Array, Bytes
from fastdna.kernels.threads import map_in_order, side_by_side
from fastdna.runtime.executor import Executor, Resources
from fastdna.runtime.scratch import ScratchStore

_BATCHES_PER_THREAD = 6  # the memory of two in flight, and of the candidates of one
_WAITING_BYTES = 24 << 20  # in each part, the strands and reads that have yet to fill a segment
_MIN_PART_BYTES, _MAX_PART_BYTES = 16 << 20, 144 << 20
_PARTS_AHEAD = 3  # what is left to scan must make at least so many parts of the same size


@dataclass(frozen=True)
class ScanTask:
    sources: Sequence[ReadSource]
    pool: PoolSpec | None

    @property
    def needs_this_process(self) -> bool:
        return any(source.needs_this_process for source in self.sources)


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
    assert task.pool is not None
    manifest, length = task.pool.manifest, task.pool.amplicon.length
    has_repeats = task.needs_this_process or sum(sizes) > manifest.strands * length // 2  # a smaller input has too few
    counted = min(manifest.strands, resources.plan.repeat_counts // BYTES_PER_STRAND) if has_repeats else 0
    results, shared = [ScanResult.empty(task.pool) for _ in parts], SharedByParts(task.pool, resources, counted)

    def scan_one(part: list[ReadSource], result: ScanResult) -> Generator[int, None, None]:
        part = [
            one.with_resource_share(at_once, resources.plan.read_batch) if isinstance(one, FileSource) else one
            for one in part
        ]
        chunks = (chunk for one in part for chunk in (one.chunks() if isinstance(one, FileSource) else one.batches()))
        yield from scan_part(result, chunks, shared, -(-threads // at_once))
        result.add_logs(part)

    for reads in side_by_side(list(map(scan_one, parts, results)), at_once):
        resources.monitor.advance("reads scanned", reads)
    whole = ScanResult.empty(task.pool)
    for result in results:
        whole.add(result)
    if repeats := shared.scanners.repeats:
        update = partial(
            updated, words=manifest.sealer.record_words, change=repeats.add_support, scratch=shared.strands
        )
        whole.strands = list(map_in_order(update, whole.strands, threads))
    return whole


def scan_batches(batches: Iterable[Batch], pool: PoolSpec | None, resources: Resources) -> ScanResult:
    """Without a pool, the reads are only stored."""
    result = ScanResult.empty(pool)
    if pool is None:
        steps = _store(result, batches, resources)
    else:
        steps = scan_part(result, batches, SharedByParts(pool, resources), _affordable_threads(resources))
    for reads in steps:
        resources.monitor.advance("reads scanned", reads)
    return result


def _store(result: ScanResult, batches: Iterable[Batch], resources: Resources) -> Iterator[int]:
    undecoded = ReadStore(ScratchStore(resources.scratch, resources.plan.undecoded_reads))
    for batch in resources.monitor.timings.timed("read", "reads", batches, len):
        undecoded.add(merged := batch.merged())
        result.tally += merged.tally()
        yield merged.read_count
    result.undecoded = undecoded.flush()


def rescan(reads: StoredReads, pool: PoolSpec, executor: Executor) -> Iterator[tuple[ScanResult, Array, Bytes]]:
    """Scan stored reads for a pool. Each result comes with the ids of its reads, and their outcomes."""
    parts = list(reads.split(executor.resources.plan.read_group))
    if len(parts) > 1:  # the strands of all would not fit in memory
        executor = replace(executor, resources=replace(executor.resources, must_spill=True))
    shards = (shard for part in parts for [shard] in executor.distribute([part], lambda one: one.split(SHARD_BYTES)))
    return executor.map_exclusive(_rescan_part, ((shard, pool) for shard in shards))


def _rescan_part(task: tuple[StoredReads, PoolSpec], resources: Resources) -> tuple[ScanResult, Array, Bytes]:
    (reads, pool), monitor = task, resources.monitor
    result, outcomes, scanners = ScanResult.empty(pool), [], Scanners(pool, RepeatCounts(0))
    strands = StrandStore(pool.manifest, ScratchStore(resources.scratch, resources.plan.strands))
    decode = partial(decode_batch, scanners=scanners, timings=monitor.timings)
    for decoded, own in map_in_order(decode, reads.batches(), _affordable_threads(resources)):
        result.add_decoded(decoded, strands)
        outcomes.append(own)
        monitor.advance("reads scanned", len(own))
    result.strands = strands.take()
    return result, np.concatenate(list(reads.ids())), np.concatenate(outcomes)


def _affordable_threads(resources: Resources, more_bytes: int = 0) -> int:
    return resources.affordable_threads(_BATCHES_PER_THREAD * resources.plan.read_batch + more_bytes)


def _parts(sources: Sequence[ReadSource]) -> list[list[ReadSource]]:
    """The shards of the sources, in runs that shrink toward the end, so that the threads finish together.

    Each part has a fixed cost. They do not depend on the number of threads, and so nor does any result.
    """
    parts: list[list[ReadSource]] = []
    shards = [shard for source in sources for shard in shards_of(source)]
    filled, left = 0, sum(map(_size, shards))
    for shard in shards:
        is_full = filled + _size(shard) > min((filled + left) // _PARTS_AHEAD, _MAX_PART_BYTES)
        if not parts or (is_full and min(filled, left) >= _MIN_PART_BYTES):
            parts.append([])
            filled = 0
        parts[-1].append(shard)
        filled, left = filled + _size(shard), left - _size(shard)
    return parts


def _size(source: ReadSource) -> int:
    return sum(file.size for file in source.files) if isinstance(source, FileSource) else 0
