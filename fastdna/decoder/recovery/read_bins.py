"""Trimmed reads in bins that fit in memory, for the stages that cluster or search them.

Usually all the reads make one bin. Otherwise they are spread by a hash that the reads of one strand tend to share.
"""

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fastdna.decoder.batches import ReadBatch, ReadOutcome
from fastdna.decoder.recovery.clusters import ReadClusters, clustering_capacity, insert_keys, worth_clustering
from fastdna.decoder.recovery.training_reads import TrainingReads
from fastdna.decoder.recovery.types import RecoveryInput, RecoveryResult
from fastdna.decoder.recovery.verifiers import pool_verifier
from fastdna.decoder.store.pool_strands import PoolStrands
from fastdna.decoder.store.reads import StoredReads
from fastdna.decoder.types import PoolSpec
from fastdna.kernels.jit import Array
from fastdna.kernels.sequences import Sequences
from fastdna.kernels.threads import map_in_order
from fastdna.reads.clustering.neighbours import assign_bins
from fastdna.reads.primers.trim import trim_with_directions
from fastdna.reads.reconstruction.reconstruct import Reconstruction, RecoveredStrands
from fastdna.reads.verifier import Verifier
from fastdna.runtime.executor import Executor, Resources
from fastdna.runtime.monitor import Monitor
from fastdna.runtime.scratch import Spillable

_GROUP_SIZE = 0.3  # of a bin: the groups of one hash value come out uneven, and small ones pack well
_MAX_PIECE_ROWS = 1 << 14


@dataclass(frozen=True)
class TrimmedReads:
    """A row for each insert."""

    inserts: Sequences
    read_ids: Array
    keys: Array
    """The `insert_keys`, or zeros if there are no earlier clusters to match."""
    reversed_by_trimming: Array
    """Whether trimming made the insert the reverse complement of what was sequenced."""

    def __getitem__(self, rows: Array) -> "TrimmedReads":
        return TrimmedReads(self.inserts[rows], self.read_ids[rows], self.keys[rows], self.reversed_by_trimming[rows])

    @classmethod
    def concatenate(cls, parts: Sequence["TrimmedReads"]) -> "TrimmedReads":
        """A packed copy."""
        ids, keys = np.concatenate([part.read_ids for part in parts]), np.concatenate([part.keys for part in parts])
        reversed_by_trimming = np.concatenate([part.reversed_by_trimming for part in parts])
        return cls(Sequences.concatenate([part.inserts for part in parts]), ids, keys, reversed_by_trimming)


@dataclass(frozen=True)
class _Piece:
    reads: Spillable[TrimmedReads]
    rows: int


@dataclass(frozen=True)
class ReadBin:
    pieces: Sequence[_Piece]
    state: Spillable[Reconstruction] | None = None
    """What the stages so far have made of these reads."""
    open_clusters: int = 0

    def load(self, length: int) -> tuple[TrimmedReads, Reconstruction]:
        parts = [piece.reads.load() for piece in self.pieces]
        reads = parts[0] if len(parts) == 1 else TrimmedReads.concatenate(parts)
        inserts = reads.inserts
        return reads, self.state.load().with_inserts(inserts) if self.state else Reconstruction.of(inserts, length)


@dataclass(frozen=True)
class BinContext:
    """What a step may use, beside the reads of its bin."""

    verify: Verifier
    strands: PoolStrands
    threads: int
    spare_rows: int
    """How many more sequences would fit in memory. It is 0 if there are several bins."""
    reversed_by_trimming: Array
    """That of `TrimmedReads`."""
    monitor: Monitor


Step = Callable[[Reconstruction, BinContext], Iterator[RecoveredStrands]]
"""A module-level function that works on one bin. It may change the `Reconstruction`, which is its own copy."""


@dataclass(frozen=True)
class _BinTask:
    step: Step
    bin: ReadBin
    is_only_bin: bool
    pool: PoolSpec
    strands: PoolStrands
    clusters: Spillable[ReadClusters] | None


def apply_to_bins(
    step: Step, given: RecoveryInput, executor: Executor
) -> Generator[RecoveryResult, None, list[ReadBin]]:
    """Run a step on every bin, and return the bins as it left them. The first stage to call this makes the bins."""
    bins = _make_bins(given, executor) if given.bins is None else given.bins
    tasks = (_BinTask(step, one, len(bins) == 1, given.pool, given.strands, given.clusters) for one in bins)
    updated: list[ReadBin] = []
    for result in executor.stream(_run_step, tasks):
        if isinstance(result, RecoveryResult):
            yield result
            continue
        old = bins[len(updated)]
        updated.append(replace(old, state=result[0], open_clusters=result[1]))
        if old.state is not None:
            old.state.discard()
    yield RecoveryResult(bins=updated)
    return updated


def rebin(bins: Sequence[ReadBin], pool: PoolSpec, round_number: int, executor: Executor) -> list[ReadBin]:
    """Spread the unverified clusters by a new hash. A cluster moves as one, so it can only grow."""
    capacity = clustering_capacity(executor.resources.memory, pool.amplicon.length)
    groups = _group_count(sum(piece.rows for one in bins for piece in one.pieces), capacity)
    tasks = ((one, pool.amplicon.length, groups, round_number) for one in bins)
    scattered = []
    for old, pieces in zip(bins, executor.map_exclusive(_scatter_open_clusters, tasks), strict=True):
        scattered.append(pieces)
        for stored in (old.state, *(piece.reads for piece in old.pieces)):
            if stored is not None:
                stored.discard()
    return _pack(scattered, capacity)


def _run_step(task: _BinTask, resources: Resources) -> Iterator[RecoveryResult | tuple[Spillable[Reconstruction], int]]:
    """Yields what the step recovers, and lastly the bin's new state and its number of open clusters."""
    length = task.pool.amplicon.length
    reads, state = task.bin.load(length)
    if task.clusters is not None and task.bin.state is None:
        earlier = task.clusters.load()
        state.clustering.continue_from(earlier.clustering, earlier.rows_of(reads.keys[state.rows]))
    spare_rows = clustering_capacity(resources.memory, length) - len(reads.inserts) if task.is_only_bin else 0
    context = BinContext(
        pool_verifier(task.pool.manifest),
        task.strands,
        resources.threads,
        spare_rows,
        reads.reversed_by_trimming,
        resources.monitor,
    )
    for found in task.step(state, context):
        records, read_ids = found.messages.copy().view(np.uint64), reads.read_ids[found.reads]
        examples = TrainingReads(
            state.inserts[found.reads], reads.reversed_by_trimming[found.reads], records[found.owners], read_ids
        )
        yield RecoveryResult(records, found.support, read_ids, examples.sampled())
    stored = Spillable.of(state.without_inserts(), resources.scratch, resources.must_spill or not task.is_only_bin)
    yield stored, len(state.open_clusters()[2])


def _make_bins(given: RecoveryInput, executor: Executor) -> list[ReadBin]:
    resources = executor.resources
    capacity = clustering_capacity(resources.memory, given.pool.amplicon.length)
    groups, with_keys = _group_count(len(given.reads), capacity), given.clusters is not None
    tasks = ((part, given.pool, groups, with_keys) for part in given.reads.split(resources.plan.read_group))
    return _pack(list(executor.map_exclusive(_trim_and_scatter, tasks)), capacity)


def _group_count(rows: int, capacity: int) -> int:
    return 1 if rows <= capacity else int(rows / (capacity * _GROUP_SIZE)) + 1


def _trim_and_scatter(task: tuple[StoredReads, PoolSpec, int, bool], resources: Resources) -> list[list[_Piece]]:
    reads, pool, groups, with_keys = task

    def trim_batch(numbered: tuple[ReadBatch, Array]) -> TrimmedReads:
        batch, ids = numbered
        wanted = batch.outcomes != ReadOutcome.OTHER_POOL.value
        batch, ids = batch[wanted], ids[wanted]
        found, reversed_by_trimming = trim_with_directions(batch.reads, pool.amplicon)
        kept = worth_clustering(found, batch.reads, pool.amplicon)
        inserts, read = found.sequences[kept], found.read[kept]
        keys = insert_keys(batch.reads, read) if with_keys else np.zeros(len(read), np.uint64)
        return TrimmedReads(inserts, ids[read], keys, reversed_by_trimming[kept])

    parts = list(map_in_order(trim_batch, reads.numbered_batches(), resources.threads))
    if not (rows := sum(len(part.inserts) for part in parts)):
        return []
    trimmed = TrimmedReads.concatenate(parts)
    del parts
    if groups == 1:
        return [[_Piece(Spillable.of(trimmed, resources.scratch, resources.must_spill), rows)]]
    return _scatter(trimmed, assign_bins(trimmed.inserts, pool.amplicon.length, groups, 0), groups, resources)


def _scatter_open_clusters(task: tuple[ReadBin, int, int, int], resources: Resources) -> list[list[_Piece]]:
    old, length, groups, round_number = task
    reads, state = old.load(length)
    rows, labels, representatives = state.open_clusters()
    return _scatter(reads[rows], assign_bins(representatives, length, groups, round_number)[labels], groups, resources)


def _scatter(reads: TrimmedReads, owners: Array, groups: int, resources: Resources) -> list[list[_Piece]]:
    """Write the reads of each group to scratch files."""
    order = np.argsort(owners, kind="stable")

    def pieces(rows: Array) -> Iterator[_Piece]:
        for start in range(0, len(rows), _MAX_PIECE_ROWS):
            piece = TrimmedReads.concatenate([reads[rows[start : start + _MAX_PIECE_ROWS]]])
            yield _Piece(Spillable.of(piece, resources.scratch, spill=True), len(piece.inserts))

    return [list(pieces(rows)) for rows in np.split(order, np.cumsum(np.bincount(owners, minlength=groups))[:-1])]


def _pack(scattered: Iterable[list[list[_Piece]]], capacity: int) -> list[ReadBin]:
    """Fill bins with whole groups. Only a group that is too large, such as one read repeated, is divided."""
    groups: dict[int, list[_Piece]] = {}
    for by_group in scattered:
        for group, pieces in enumerate(by_group):
            groups.setdefault(group, []).extend(pieces)
    bins: list[list[_Piece]] = []
    room = 0
    for pieces in filter(None, groups.values()):
        for unit in [pieces] if _rows(pieces) <= capacity else [[piece] for piece in pieces]:
            if _rows(unit) > room:
                bins.append([])
                room = capacity
            bins[-1] += unit
            room -= _rows(unit)
    return [ReadBin(pieces) for pieces in bins]


def _rows(pieces: Sequence[_Piece]) -> int:
    return sum(piece.rows for piece in pieces)
