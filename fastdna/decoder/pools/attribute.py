"""Which noisy reads are of a pool, judged by the k-mers that they share with its known strands.

This counts a pool's reads without decoding them. It also leaves a small remainder in which to look for other pools.
"""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from fastdna.decoder.batches import ReadOutcome
from fastdna.decoder.identify.own_primers import with_own_primers
from fastdna.decoder.identify.subsets import length_excess
from fastdna.decoder.identify.types import MIN_POOL_READS
from fastdna.decoder.pools.inventory import FoundPool, Inventory
from fastdna.decoder.store.ledger import EARLIER_RUN, THIS_RUN
from fastdna.decoder.store.pool_strands import LIKELY_TRIES, PoolStrands
from fastdna.decoder.store.reads import SelectedRows, StoredReads
from fastdna.decoder.types import DecodeRequest, PoolSpec
from fastdna.kernels.jit import Array
from fastdna.kernels.sequences import Sequences
from fastdna.kernels.threads import map_in_order
from fastdna.reads.kmer_tables import StrandIndex
from fastdna.reads.primers.amplicon import Amplicon
from fastdna.runtime.executor import Resources

logger = logging.getLogger(__name__)

_MAX_CLEAN_RUN_FAILURES = 0.08  # per decoded read; among more, a sample could overlook a pool with 1% of all reads
_CHANCE_CODEWORDS = 5  # per million reads: errors that turn a strand into another codeword
_MAX_PASSES = 4  # over the reads, each with as many strands as fit in memory; more would cost as much as the decode
_BYTES_PER_THREAD = 32 << 20
_MIN_PARTITIONS = 3  # for a smaller pool, a sample of the strands would save little
_MAX_LENGTH_EXCESS = 4  # a clean run has hardly a read with more indels
_EXPECTED_MATCHES = 1600  # in the sample, which gives the pool's share of the reads to about 2.5%
_COMPARED_TILES = 4  # a read with a few errors has one of its first tiles intact
_MAX_SAMPLED_READS = 100_000  # more would cost as much as indexing every strand
_READS_PER_STRAND = 6  # so many can be looked up on two threads while one strand is rebuilt and indexed
_MIN_OWN_SHARE = 0.9  # allows for that error, and for the few reads in which no k-mer is intact


@dataclass(frozen=True)
class AttributionTask:
    strands: PoolStrands
    reads: StoredReads
    usual_amplicon: Amplicon | None = None
    """Given if the reads are few and show no sign of another pool, so that a check of a sample may be enough."""
    failure_share: float = 1
    """These reads per read of the pool that decoded."""


def attribute(pool: FoundPool, inventory: Inventory, request: DecodeRequest) -> None:
    """Give the pool its noisy reads. With those, its primers can be read if they are still in doubt."""
    ledger, executor = inventory.ledger, inventory.executor
    pool.unattributed[:] = 0
    if len(reads := ledger.select(pool.segments)) >= MIN_POOL_READS:
        unowned, counted = ledger.unowned(pool.groups).sum(axis=0), pool.reads()
        has_foreign_codewords = unowned[ReadOutcome.OTHER_POOL] > _CHANCE_CODEWORDS * (1 + counted / 1e6)
        is_clean = pool.blocks.complete and unowned.sum() <= _MAX_CLEAN_RUN_FAILURES * counted
        is_usual = is_clean and not has_foreign_codewords and not request.all_pools and request.fits(pool.spec)
        task = AttributionTask(
            pool.blocks.strands(), reads, pool.amplicon if is_usual else None, unowned.sum() / max(counted, 1)
        )
        own = executor.run(attribute_reads, task)
        for ids in (ids for part in own for ids in part.ids()):
            ledger.assign(ids, pool.owner)
        for run in () if own else (THIS_RUN, EARLIER_RUN):
            share = executor.run(_sampled_share, replace(task, reads=ledger.select(pool.segments, run=run)))
            pool.unattributed[run] = share * ledger.unowned(pool.groups)[run].sum()
    pool.is_counted = True
    if not pool.has_own_primers and len(reads := ledger.select(pool.segments, [pool.owner], with_decoded=True)):
        spec, pool.has_own_primers = executor.run(_read_primers, (pool.spec, pool.blocks.strands(), reads))
        if spec.amplicon.oligo_length > pool.amplicon.oligo_length and not pool.blocks.complete:
            pool.recovery.restart()  # with more of the primers, more reads can be trimmed
            pool.is_counted = False
        pool.amplicon = spec.amplicon
    logger.info("pool %s has %d reads; %d are unowned", pool.manifest.name, pool.reads(), ledger.unowned().sum())


def attribute_reads(task: AttributionTask, resources: Resources) -> list[StoredReads]:
    """The pool's reads, in parts. There is no part if it is too large to index."""
    threads = resources.affordable_threads(_BYTES_PER_THREAD)
    with resources.monitor.timings.stage("attribute reads", "reads", len(task.reads)):
        return _by_amplicon(task, threads) or _by_kmers(task, resources.plan.strand_index, threads)


def _sampled_share(task: AttributionTask, resources: Resources) -> float:
    """What share of the reads is the pool's."""
    if not len(task.reads) or not task.strands.seen_partitions:
        return 0
    threads = resources.affordable_threads(_BYTES_PER_THREAD)
    with resources.monitor.timings.stage("attribute reads", "reads", 0):
        matches, expected = _sample_matches(task.strands, task.reads, None, _EXPECTED_MATCHES, threads)
    return min(1, matches / expected)


def _read_primers(task: tuple[PoolSpec, PoolStrands, StoredReads], resources: Resources) -> tuple[PoolSpec, bool]:
    """Two pools' manifest strands may start alike, so those can show the primers only now, in the pool's own reads."""
    pool, strands, reads = task
    known = [strands.read_inserts(partition, _MAX_SAMPLED_READS)[1] for partition in strands.seen_partitions[:1]]
    inserts = Sequences.from_matrix(np.concatenate([*known, *strands.likely_manifest_inserts()]))
    return with_own_primers(pool, inserts, (batch.reads for batch in reads.batches()))


def _by_kmers(task: AttributionTask, memory: int, threads: int) -> list[StoredReads]:
    strands, inserts, reads, own = task.strands, _likely_insert_count(task.strands), task.reads, []
    length = strands.manifest.layout.insert_length
    passes = next((n for n in range(1, _MAX_PASSES + 1) if StrandIndex.nbytes(inserts // n, length) <= memory), 0)
    for turn in range(passes):
        taken, reads = reads.divide(
            _index(strands, strands.seen_partitions[turn::passes], inserts // passes).matches, threads
        )
        own.append(taken)
    return own


def _by_amplicon(task: AttributionTask, threads: int) -> list[StoredReads]:
    """Take every read with the pool's length, if a sample shows that nearly all of those are its own."""
    strands, amplicon = task.strands, task.usual_amplicon
    if amplicon is None or len(strands.partitions) < _MIN_PARTITIONS:
        return []

    def fits(reads: Sequences) -> Array:
        has_length = abs(reads.lengths - amplicon.oligo_length) <= _MAX_LENGTH_EXCESS
        has_length[~has_length] = length_excess(reads[~has_length], amplicon) <= _MAX_LENGTH_EXCESS  # which must trim
        return has_length

    own, _ = task.reads.divide(fits, threads)
    # The fewer reads fail, the larger the part of them that a pool with 1% of all reads would be.
    wanted = _EXPECTED_MATCHES * max(task.failure_share / _MAX_CLEAN_RUN_FAILURES, 0.5) ** 2
    matches, expected = _sample_matches(strands, own, amplicon, wanted, threads)
    return [own] if matches >= min(_MIN_OWN_SHARE * expected, expected - 3 * expected**0.5) else []


def _sample_matches(
    strands: PoolStrands, reads: StoredReads, amplicon: Amplicon | None, wanted: float, threads: int
) -> tuple[int, float]:
    """How many of a sample of the reads match some of the strands, and how many would if all were of the pool.

    The second is about `wanted`. Errors do not depend on the address, so those strands have their share of the reads.
    Given the `amplicon`, the reads are known to have few errors, and only their starts are compared.
    """
    partition, total = strands.seen_partitions[0], strands.manifest.strands
    # wanted = strands x reads / total, and the cost is least where both sides take the same time.
    available = max(min(len(reads), _MAX_SAMPLED_READS), 1)
    count = math.ceil(max((wanted * total / _READS_PER_STRAND) ** 0.5, wanted * total / available))
    indexed_share = len(strands.partitions.addresses(partition)[:count]) / total
    index = _index(strands, [partition], round(indexed_share * _likely_insert_count(strands)), count)
    stride = max(1, int(len(reads) / min(wanted / indexed_share, _MAX_SAMPLED_READS)))

    def matches_in(part: SelectedRows) -> Array:
        sample = part.segment.read().reads.without_qualities()[part.rows()[::stride]]
        if amplicon is not None:
            compared = max(len(amplicon.left), len(amplicon.right)) + (_COMPARED_TILES + 1) * index.k
            sample = replace(sample, lengths=np.minimum(sample.lengths, compared))
        return index.matches(sample)

    matches = np.concatenate([np.empty(0, bool), *map_in_order(matches_in, reads.parts, threads)])
    return int(np.count_nonzero(matches)), indexed_share * len(matches)


def _likely_insert_count(strands: PoolStrands) -> int:
    manifest = strands.manifest
    unread = max(0, len(manifest.layout.addresses_in(range(len(strands.verified)))) - strands.recovered)
    return strands.recovered + LIKELY_TRIES * (unread + manifest.manifest_strands)


def _index(strands: PoolStrands, partitions: Sequence[int], inserts: int, count: int | None = None) -> StrandIndex:
    """One thread fills it, so that the counts of reads do not depend on the order in which threads finish."""
    index = StrandIndex(inserts, strands.manifest.layout.insert_length)
    for matrix in chain(*(strands.likely_inserts(one, count) for one in partitions), strands.likely_manifest_inserts()):
        index.add(matrix)
    return index
