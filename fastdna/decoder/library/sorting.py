"""Sorting reads into one store for each primer pair."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from fastdna.decoder.batches import ReadBatch, ReadOutcome
from fastdna.decoder.store.reads import ReadStore, StoredReads
from fastdna.kernels.jit import Array
from fastdna.kernels.threads import map_in_order
from fastdna.pool.library_primers import PrimerPair
from fastdna.reads.primers.demultiplex import UNASSIGNED, Demultiplexer
from fastdna.runtime.executor import Resources
from fastdna.runtime.scratch import ScratchStore

_WAITING_BYTES = 32 << 20  # over all the stores, which would otherwise each hold back a segment's worth


@dataclass(frozen=True)
class ReadGroup:
    reads: StoredReads
    """A copy, in which no read has an outcome yet."""
    ids: Array
    """The numbers that they came with."""
    tally: Array
    """Those reads by the outcome that they came with."""

    def discard(self) -> None:
        for segment in self.reads.segments:
            segment.blob.discard()


def sort_stored_reads(task: tuple[StoredReads, Sequence[PrimerPair]], resources: Resources) -> list[ReadGroup]:
    reads, pairs = task
    return sort_reads(reads.numbered_batches(), pairs, resources, keep_others=False)[:-1]


def sort_reads(
    batches: Iterable[tuple[ReadBatch, Array]], pairs: Sequence[PrimerPair], resources: Resources, keep_others: bool
) -> list[ReadGroup]:
    """A group for each pair, and a last one for the reads that have none of them. Each batch comes with its numbers."""
    demultiplexer, scratch = Demultiplexer(pairs), ScratchStore(resources.scratch, resources.plan.undecoded_reads)
    stores, ids = (
        [ReadStore(scratch) for _ in range(len(pairs) + 1)],
        [[np.empty(0, np.int64)] for _ in range(len(pairs) + 1)],
    )
    tallies, waiting = np.zeros((len(stores), len(ReadOutcome)), np.int64), 0

    def assign(numbered: tuple[ReadBatch, Array]) -> tuple[ReadBatch, Array, Array]:
        return *numbered, demultiplexer.assign(numbered[0].reads)

    with resources.monitor.timings.stage("demultiplex", "reads") as timing:
        for batch, numbers, owners in map_in_order(assign, batches, resources.threads):
            order = np.flatnonzero(keep_others | (owners != UNASSIGNED))
            order = order[np.argsort(owners[order], kind="stable")]
            for rows in filter(len, np.split(order, 1 + np.flatnonzero(np.diff(owners[order])))):
                owner, part = owners[rows[0]], batch[rows]  # UNASSIGNED is -1, the last
                stores[owner].add(ReadBatch(part.reads.packed(), part.multiplicity, np.zeros_like(part.outcomes)))
                ids[owner].append(numbers[rows])
                tallies[owner] += part.tally()
            timing.items, waiting = timing.items + len(batch), waiting + batch.nbytes
            if waiting >= _WAITING_BYTES:
                waiting = 0
                for store in stores:
                    store.flush()
    return [
        ReadGroup(StoredReads.of(store.flush()), np.concatenate(numbers), tally)
        for store, numbers, tally in zip(stores, ids, tallies, strict=True)
    ]
