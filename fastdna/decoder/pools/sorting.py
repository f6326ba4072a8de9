"""Sorting reads into one store for each primer pair."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from fastdna.decoder.batches import ReadBatch
from fastdna.decoder.store.reads import ReadSegment, ReadStore, StoredReads
from fastdna.kernels.jit import Array
from fastdna.kernels.threads import map_in_order
from fastdna.pool.library_primers import PrimerPair
from fastdna.reads.primers.demultiplex import Demultiplexer
from fastdna.runtime.executor import Resources
from fastdna.runtime.scratch import ScratchStore

_WAITING_BYTES = 32 << 20  # over all the stores, which would otherwise each hold back a segment's worth


class ReadGroup(NamedTuple):
    segments: list[ReadSegment]
    """A copy of the reads."""
    ids: Array
    """The numbers that they came with."""


def sort_stored_reads(
    task: tuple[StoredReads, Sequence[PrimerPair], Sequence[bool]], resources: Resources
) -> list[ReadGroup]:
    reads, pairs, is_wanted = task
    return sort_reads(reads.numbered_batches(), pairs, [*is_wanted, False], resources)[:-1]


def sort_reads(
    batches: Iterable[tuple[ReadBatch, Array]],
    pairs: Sequence[PrimerPair],
    is_wanted: Sequence[bool],
    resources: Resources,
) -> list[ReadGroup]:
    """A group for each pair, and a last one for the reads that have none. Those that are not wanted stay empty."""
    demultiplexer, scratch = Demultiplexer(pairs), ScratchStore(resources.scratch, resources.plan.undecoded_reads)
    stores, ids, waiting = [ReadStore(scratch) for _ in is_wanted], [[np.empty(0, np.int64)] for _ in is_wanted], 0

    def assign(numbered: tuple[ReadBatch, Array]) -> tuple[ReadBatch, Array, Array]:
        return *numbered, demultiplexer.assign(numbered[0].reads)

    with resources.monitor.timings.stage("demultiplex", "reads") as timing:
        for batch, numbers, owners in map_in_order(assign, batches, resources.threads):
            order = np.flatnonzero(np.array(is_wanted)[owners])
            order = order[np.argsort(owners[order], kind="stable")]
            for rows in filter(len, np.split(order, 1 + np.flatnonzero(np.diff(owners[order])))):
                owner = owners[rows[0]]  # UNASSIGNED is -1, the last
                stores[owner].add(batch[rows].packed())
                ids[owner].append(numbers[rows])
            timing.items, waiting = timing.items + len(batch), waiting + batch.nbytes
            if waiting >= _WAITING_BYTES:
                waiting = 0
                for store in stores:
                    store.flush()
    return [ReadGroup(store.flush(), np.concatenate(numbers)) for store, numbers in zip(stores, ids, strict=True)]
