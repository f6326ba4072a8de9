"""Assemble a known pool in rounds. Each links the pieces that are left by a shorter k-mer, and searches harder."""

import logging
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fastdna.codes.base import Code
from fastdna.decoder.batches import ReadOutcome
from fastdna.decoder.recovery.piece_bins import PieceBin, PieceFile, binned, discard, map_bins, store_for
from fastdna.decoder.recovery.types import RecoveryResult, Results
from fastdna.decoder.recovery.verifiers import pool_verifier
from fastdna.decoder.store.reads import StoredReads
from fastdna.decoder.types import PoolSpec
from fastdna.kernels.jit import Array
from fastdna.kernels.sampling import even_sample
from fastdna.kernels.sequences import Sequences
from fastdna.pool.manifest import Manifest
from fastdna.reads.assembly import assemble as methods
from fastdna.reads.assembly.assemble import Method, Target, assemble
from fastdna.reads.assembly.trimming import common_kmers, split_into_pieces
from fastdna.reads.verifier import Verified
from fastdna.runtime.executor import Executor, Resources

logger = logging.getLogger(__name__)


class Round(NamedTuple):
    margin: int
    """The possible linking k-mers per base of all the pieces."""
    spacing: int
    methods: Sequence[Method]


ROUNDS = (
    Round(2048, 4, (methods.NARROW, methods.WIDE, methods.SHORT_GAPS)),
    Round(256, 1, (methods.WIDE_LONG_KMER, methods.WIDE, methods.LONG_GAPS, methods.WRONG_ENDS, methods.GAPS_AND_EDIT)),
    Round(4, 1, (methods.WIDE, methods.SHORT_OVERLAPS)),  # this margin joins nearly all pieces, as far as memory allows
)
SAMPLE_BASES = 1 << 21
"""From which the k-mers of primers and adapters are told."""


def assemble_reads(reads: StoredReads, pool: PoolSpec, executor: Executor, with_lengths: bool) -> Results:
    """Yields the strands of each bin, after the lengths of the fragments if those are asked for."""
    files, lengths = _trim_all(reads, pool, executor)
    try:
        if with_lengths:
            yield RecoveryResult(fragment_lengths=lengths)
        for number, (margin, spacing, searches) in enumerate(ROUNDS, 1):
            strands, pieces = 0, sum(map(len, files))
            with binned(files, margin, spacing, executor) as (bins, task_bytes):
                files, tasks = [], ((one, pool.manifest, searches) for one in bins)
                with map_bins(_assemble_bin, tasks, task_bytes, executor) as results:
                    for found, rest in results:
                        files.append(rest)
                        strands += len(found.strands)
                        yield found
            logger.info("round %d of assembly made %d strands of %d pieces", number, strands, pieces)
            if not strands:
                return
    finally:
        discard(files)


def target_of(code: Code, check_bits: int, verify: Callable[[Sequences], Verified]) -> Target:
    upper, lower = (2 * code.n if is_summed else 1 for is_summed in code._summed_planes)
    return Target(code.n, verify, check_bits, (upper, lower))


def pool_target(manifest: Manifest) -> Target:
    return target_of(manifest.layout.code, manifest.layout.check_bits, pool_verifier(manifest))


def _trim_all(reads: StoredReads, pool: PoolSpec, executor: Executor) -> tuple[list[PieceFile], Array]:
    """The pieces, and the number of reads of each length up to the oligo's."""
    plan, oligo_length = executor.resources.plan, pool.amplicon.oligo_length
    common = executor.run(_find_common_kmers, next(reads.split(2 * SAMPLE_BASES + 1)))
    in_memory = sum(part.segment.blob.nbytes for part in reads.parts) // 2 <= plan.pieces
    tasks = ((part, common, oligo_length, in_memory) for part in reads.split(plan.assembly_task // 4))
    parts = list(executor.map(_trim_part, tasks, plan.assembly_task))
    return [file for files, _ in parts for file in files], np.sum([lengths for _, lengths in parts], axis=0)


def _find_common_kmers(reads: StoredReads, resources: Resources) -> Array:
    every = Sequences.concatenate([batch.reads.without_qualities() for batch in reads.batches()])
    return common_kmers(even_sample(every, len(every), SAMPLE_BASES))


def _trim_part(task: tuple[StoredReads, Array, int, bool], resources: Resources) -> tuple[list[PieceFile], Array]:
    reads, common, oligo_length, in_memory = task
    files, counts, store = [], np.zeros(oligo_length + 1, np.int64), store_for(in_memory, resources)
    for batch, ids in reads.numbered_batches():
        wanted = batch.outcomes != ReadOutcome.OTHER_POOL.value
        batch, ids = batch[wanted], ids[wanted]
        with resources.monitor.timings.stage("trim fragments", "reads", len(batch)):
            pieces, lengths = split_into_pieces(batch.reads, common, ids + 1)  # a tag of 0 stands for none
            counts += np.bincount(np.minimum(lengths, oligo_length), batch.multiplicity, len(counts)).astype(np.int64)
            files.append(PieceFile.of(pieces, store))
    return files, counts


def _assemble_bin(
    task: tuple[PieceBin, Manifest, Sequence[Method]], resources: Resources
) -> tuple[RecoveryResult, PieceFile]:
    """The bin's strands, and its pieces that are of none of them."""
    piece_bin, manifest, searches = task
    pieces = piece_bin.load()
    with resources.monitor.timings.stage("search paths", "pieces", len(pieces)):
        found = list(assemble(pieces, pool_target(manifest), searches))
    records = np.concatenate([one.messages for one in found]).view(np.uint64)
    support, tags = np.concatenate([one.support for one in found]), np.concatenate([one.tags for one in found])
    result = RecoveryResult(records, np.maximum(support, 1), tags - 1)
    return result, PieceFile.of(found[-1].rest, store_for(piece_bin.in_memory, resources))
