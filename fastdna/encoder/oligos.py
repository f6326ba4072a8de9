"""The second pass of `encode`: from blocks of content to oligos in files."""

import math
import threading
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fastdna.columns.text import to_sequences
from fastdna.encoder.self_check import MIN_SAMPLE, Sample, SampleChecker, check_parity, sample_stride
from fastdna.encoder.staging import StagedInput
from fastdna.io.atomic import PathLike
from fastdna.io.inputs import find_inputs
from fastdna.io.reader import read_tables
from fastdna.io.writer import Rows
from fastdna.kernels.jit import Array, Bytes
from fastdna.kernels.threads import map_in_order
from fastdna.pool.blocks import build_block
from fastdna.pool.constraints import Rules
from fastdna.pool.manifest import Manifest, manifest_sealer
from fastdna.pool.tiled_tries import write_oligos
from fastdna.poolfile.writer import PoolFileOptions, PoolWriter, open_pool
from fastdna.runtime.executor import Resources
from fastdna.runtime.monitor import Timings

_BATCHES_PER_THREAD = 6  # two are in flight, and a record or a row group can take three times the bytes of its oligo


@dataclass(frozen=True)
class PoolPart:
    """Some blocks, with the manifest strands that fall among them, and the file that they go to."""

    staged: StagedInput
    manifest: Manifest
    rules: Rules
    blocks: range
    checksums: list[int]
    path: PathLike
    options: PoolFileOptions
    force: bool


def write_parts(task: tuple[list[PoolPart], int], resources: Resources) -> None:
    """Write parts that share one file. The number is that of the whole job's strands, for the progress."""
    (parts, strands), timings = task, resources.monitor.timings
    with open_pool(parts[0].path, parts[0].manifest, parts[0].options, parts[0].force) as writer:
        for part in parts:
            for rows in finished_batches(part, resources, writer.for_pool(part.manifest)):
                with timings.stage("write", "strands", len(rows)):
                    writer.table.write(rows)
                resources.monitor.advance("strands written", len(rows), strands)


def join_parts(task: tuple[list[tuple[PathLike, Manifest]], PoolFileOptions, PathLike], resources: Resources) -> None:
    """Copy Parquet parts into one pool file."""
    parts, options, path = task
    with open_pool(path, parts[0][1], options, force=True) as writer:
        for part, manifest in parts:
            [source], write = find_inputs(part).sources, writer.for_pool(manifest)
            for batch in filter(len, read_tables(source)):
                write(to_sequences(batch["sequence"]).to_matrix(), batch["address"].to_numpy())


def finished_batches(part: PoolPart, resources: Resources, writer: PoolWriter) -> Iterator[Rows]:
    """The rows of the pool's file in order, ready to be written. They have passed the self-check once this has ended.

    One task takes a block from its content to its rows. Only a block of long oligos is shared among several.
    """
    manifest, rules, layout, timings = part.manifest, part.rules, part.manifest.layout, resources.monitor.timings
    indices, anchors, manifest_oligos = _manifest_oligos(part, timings)
    stride, batch_bytes = sample_stride(layout.addresses), resources.plan.oligo_batch
    task_rows = math.ceil(layout.block_rows / math.ceil(layout.block_rows * rules.length / batch_bytes))

    def make_rows(task: tuple[_Block, int]) -> tuple[Rows, Sample]:
        block, row = task
        payloads, first = block.payloads()[row : row + task_rows], block.number * layout.block_rows + row
        with timings.stage("format", "strands") as timing:
            among = slice(*np.searchsorted(anchors, [first, first + len(payloads)]))
            addresses = np.arange(first, first + len(payloads))
            row_addresses = np.insert(addresses, anchors[among] - first, layout.addresses + indices[among])
            blank, timing.items = writer.blank_rows(row_addresses, rules.length), len(row_addresses)
        with timings.stage("inner code", "strands", len(payloads)):
            rows = np.flatnonzero(row_addresses < layout.addresses)
            blank.oligos[anchors[among] - first + np.arange(among.stop - among.start)] = manifest_oligos[among]
            write_oligos(blank.oligos, rows, payloads, addresses, manifest.sealer, layout.code, rules)
        chosen = slice(-first % stride, None, stride)
        sample = Sample(blank.oligos[rows[chosen]], payloads[chosen].copy(), addresses[chosen].copy())
        with timings.stage("format", "strands"):
            return blank.finish(), sample

    blocks = (_Block(part, number, timings) for number in part.blocks)
    tasks = ((block, row) for block in blocks for row in range(0, layout.block_rows, task_rows))
    task_bytes = 2 * layout.block_rows * layout.payload_bytes + _BATCHES_PER_THREAD * task_rows * rules.length
    checker = SampleChecker(manifest.sealer, layout.code, rules)
    for batch, sample in map_in_order(make_rows, tasks, resources.affordable_threads(task_bytes)):
        with timings.stage("self-check", "strands", len(sample.oligos)):
            checker.add(sample)
        yield batch
    with timings.stage("self-check", "strands"):
        checker.flush()


class _Block:
    """A block's payloads, which the first task that needs them makes."""

    def __init__(self, part: PoolPart, number: int, timings: Timings) -> None:
        self.number, self._part, self._timings = number, part, timings
        self._lock = threading.Lock()
        self._payloads: Bytes | None = None

    def payloads(self) -> Bytes:
        with self._lock:
            if self._payloads is None:
                self._payloads = self._build()
            return self._payloads

    def _build(self) -> Bytes:
        part, number, timings, layout = self._part, self.number, self._timings, self._part.manifest.layout
        with timings.stage("read", "bytes") as timing:
            content = part.staged.read_block(number, layout.block_bytes, part.checksums[number - part.blocks.start])
            timing.items = len(content)
        with timings.stage("outer code", "strands", layout.block_rows):
            payloads = build_block(part.manifest, number, content)
        with timings.stage("self-check", "strands"):
            check_parity(layout, number, payloads)
        return payloads


def _manifest_oligos(part: PoolPart, timings: Timings) -> tuple[Array, Array, Bytes]:
    """This part's manifest strands: their indices, the addresses that they come before, and their oligos."""
    manifest, layout = part.manifest, part.manifest.layout
    anchors = np.arange(manifest.manifest_strands) * layout.addresses // manifest.manifest_strands
    bounds = np.searchsorted(anchors, [part.blocks.start * layout.block_rows, part.blocks.stop * layout.block_rows])
    indices = np.arange(*bounds)
    oligos, sealer = part.rules.blank_oligos(len(indices)), manifest_sealer(layout.code)
    payloads, addresses = manifest.strand_contents(indices)
    write_oligos(oligos, np.arange(len(indices)), payloads, addresses, sealer, layout.code, part.rules)
    with timings.stage("self-check", "strands", len(oligos[:MIN_SAMPLE])):
        checker = SampleChecker(sealer, layout.code, part.rules)
        checker.add(Sample(oligos[:MIN_SAMPLE], payloads[:MIN_SAMPLE], addresses[:MIN_SAMPLE]))
        checker.flush()
    return indices, anchors[indices], oligos
