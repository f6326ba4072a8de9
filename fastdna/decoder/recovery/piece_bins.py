"""The pieces of all the reads, sorted into bins of whole groups for assembly, within a memory budget.

Every step is a set of tasks that hand on blobs: trim the reads, spread their k-mers over partitions, sort each
partition, and spread the pieces over bins. Only the union-find, with one number per piece, stays in this process.
"""

from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from itertools import accumulate, compress
from typing import NamedTuple

import numpy as np

from fastdna.kernels.jit import Array
from fastdna.reads.assembly.linking import Groups, Linking, link_keys, shared_keys
from fastdna.reads.assembly.pieces import PIECE_BASES, ROW_WORDS, Pieces, lengths_of, sorted_by_group, with_groups
from fastdna.runtime.executor import Executor, Resources, Result, Task, TaskFunction
from fastdna.runtime.partitioned import Partitioned
from fastdna.runtime.scratch import Blob, ScratchStore, scratch_array

PIECE_BYTES = 8 * ROW_WORDS
_KEY_BYTES = 32  # a key and its partition, and their copies while they are spread or sorted
_GRAPH_BYTES = 12 * PIECE_BASES + 4 * PIECE_BYTES  # per piece of a group that is being assembled
_BIN_PIECES = 1 << 13  # or more, so that there are at most _MAX_BINS while the memory allows
_MAX_BINS = 512


@dataclass(frozen=True)
class PieceFile:
    """Some pieces, in memory or in a scratch file."""

    blob: Blob
    bases: int

    @classmethod
    def of(cls, pieces: Pieces, store: ScratchStore) -> "PieceFile":
        return cls(store.keep("pieces", [pieces]), int(lengths_of(pieces).sum()))

    def __len__(self) -> int:
        return self.blob.nbytes // PIECE_BYTES


Partition = tuple[list[Partitioned], int]
"""The stores that hold some rows of a partition, and its number."""


@dataclass(frozen=True)
class PieceBin:
    partition: Partition
    in_memory: bool
    """Whether the pieces are few enough that what is left of them may stay in memory too."""

    def load(self) -> Pieces:
        return sorted_by_group(_read(self.partition).reshape(-1, ROW_WORDS))


class Binned(NamedTuple):
    bins: Sequence[PieceBin]
    task_bytes: int
    """The memory that it takes to assemble the largest bin."""


def store_for(in_memory: bool, resources: Resources) -> ScratchStore:
    return ScratchStore(resources.scratch, resources.plan.pieces if in_memory else 0)


@contextmanager
def binned(files: Sequence[PieceFile], margin: int, spacing: int, executor: Executor) -> Iterator[Binned]:
    """Link the pieces and bin their groups. `files` are discarded, and so are the bins when the block ends."""
    plan, rows = executor.resources.plan, sum(map(len, files))
    chunk_rows = plan.assembly_task // (4 * PIECE_BYTES)
    chunks = list(_chunks(files, chunk_rows))
    firsts = [0, *accumulate(sum(map(len, chunk)) for chunk in chunks)]
    bin_rows, in_memory = min(max(_BIN_PIECES, rows // _MAX_BINS), chunk_rows), rows * PIECE_BYTES <= plan.pieces
    count = rows // bin_rows + 1
    linking = Linking.of(rows, sum(file.bases for file in files), margin, spacing)
    parents = scratch_array(rows, np.int64, plan.piece_groups, executor.resources.scratch)
    groups = Groups(parents, plan.thread_buffers // _GRAPH_BYTES)
    for keys in _shared_keys(chunks, firsts, linking, executor):
        groups.link(keys, linking)
    largest, labels = groups.largest, groups.labels()
    own_labels = (np.array(own) for own in np.split(labels, firsts[1:-1]))
    tasks = ((chunk, own, bin_rows, count, in_memory) for chunk, own in zip(chunks, own_labels, strict=False))
    scattered = list(executor.map(_scatter_pieces, tasks, plan.assembly_task))
    del parents, groups, labels
    discard(files)
    try:
        bins = [PieceBin(partition, in_memory) for partition in _partitions(scattered)]
        yield Binned(bins, max(plan.assembly_task, largest * _GRAPH_BYTES))
    finally:
        discard(scattered)


@contextmanager
def map_bins(
    stage: TaskFunction[Task, Result], tasks: Iterable[Task], task_bytes: int, executor: Executor
) -> Iterator[Iterator[Result]]:
    """`executor.map` for a caller that may stop early: no task is left reading a bin that is then discarded."""

    def results() -> Generator[Result, None, None]:
        yield from executor.map(stage, tasks, task_bytes)

    with closing(results()) as running:
        yield running


def discard(stored: Iterable[PieceFile | Partitioned]) -> None:
    for one in stored:
        one.blob.discard()


def _chunks(files: Sequence[PieceFile], rows: int) -> Iterator[list[PieceFile]]:
    """Consecutive files with at most so many pieces together, unless one file has more."""
    chunk: list[PieceFile] = []
    room = rows
    for file in filter(len, files):
        if chunk and len(file) > room:
            yield chunk
            chunk, room = [], rows
        chunk.append(file)
        room -= len(file)
    if chunk:
        yield chunk


def _read(partition: Partition) -> Array:
    stores, number = partition
    return np.concatenate([store.read(number) for store in stores]).view(np.int64)


def _load(chunk: Sequence[PieceFile]) -> Pieces:
    return np.concatenate([file.blob.read() for file in chunk]).view(np.int64).reshape(-1, ROW_WORDS)


def _partitions(stores: Sequence[Partitioned]) -> Iterator[Partition]:
    """Those that have any rows."""
    for number, sizes in enumerate(np.array([np.diff(store.bounds()) for store in stores]).T):
        if sizes.any():
            yield list(compress(stores, sizes)), number


def _shared_keys(
    chunks: Sequence[list[PieceFile]], firsts: Sequence[int], linking: Linking, executor: Executor
) -> Iterator[Array]:
    """The sorted keys of each partition."""
    plan = executor.resources.plan
    keys = sum(file.bases for chunk in chunks for file in chunk) // linking.spacing
    partitions, in_memory = keys * _KEY_BYTES // plan.assembly_task + 1, 8 * keys <= plan.link_keys
    tasks = ((chunk, first, linking, partitions, in_memory) for chunk, first in zip(chunks, firsts, strict=False))
    scattered = [one for part in executor.map(_scatter_keys, tasks, plan.assembly_task) for one in part]
    sorts = ((partition, linking) for partition in _partitions(scattered))
    for blob in executor.map(_sort_keys, sorts, plan.assembly_task):
        yield blob.read().view(np.int64)
        blob.discard()
    discard(scattered)


def _scatter_keys(task: tuple[list[PieceFile], int, Linking, int, bool], resources: Resources) -> list[Partitioned]:
    chunk, first, linking, partitions, in_memory = task
    pieces, scattered = _load(chunk), []
    store = ScratchStore(resources.scratch, resources.plan.link_keys if in_memory else 0)
    keys_each = int(lengths_of(pieces).mean()) // linking.spacing + 1
    rows = max(1, resources.plan.assembly_task // (_KEY_BYTES * keys_each))
    with resources.monitor.timings.stage("link fragments", "pieces", len(pieces)):
        for start in range(0, len(pieces), rows):
            keys, owners = link_keys(pieces[start : start + rows], first + start, linking, partitions)
            scattered.append(Partitioned.of_rows([keys[:, None]], [owners], partitions, store, "keys"))
    return scattered


def _sort_keys(task: tuple[Partition, Linking], resources: Resources) -> Blob:
    partition, linking = task
    with resources.monitor.timings.stage("link fragments", "pieces", 0):
        keys = shared_keys(_read(partition), linking)
    return ScratchStore(resources.scratch, resources.plan.link_keys).keep("keys", [keys])


def _scatter_pieces(task: tuple[list[PieceFile], Array, int, int, bool], resources: Resources) -> Partitioned:
    """A label counts the pieces of the groups before it, so dividing it fills the bins evenly and splits no group."""
    chunk, labels, bin_rows, bins, in_memory = task
    with resources.monitor.timings.stage("link fragments", "pieces", 0):
        pieces = with_groups(_load(chunk), labels)
        return Partitioned.of_rows([pieces], [labels // bin_rows], bins, store_for(in_memory, resources), "pieces")
