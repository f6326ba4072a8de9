"""Identifying a pool when no read spans a strand: assemble contigs, and look in them for codewords and a manifest."""

import logging
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from fastdna.codes.base import Code
from fastdna.codes.results import Status
from fastdna.decoder.batches import Batch
from fastdna.decoder.identify.from_reads import PoolIdentifier
from fastdna.decoder.identify.sampling import SAMPLE_READS, FilteredReads, Sample
from fastdna.decoder.identify.types import Identified
from fastdna.decoder.recovery.assembly_rounds import ROUNDS, SAMPLE_BASES, pool_target, target_of
from fastdna.decoder.recovery.piece_bins import PieceBin, PieceFile, binned, map_bins
from fastdna.decoder.types import PoolSpec
from fastdna.kernels.jit import Array
from fastdna.kernels.sampling import even_sample
from fastdna.kernels.sequences import Sequences
from fastdna.kernels.threads import map_in_order
from fastdna.pool.layout import MAX_CHECK_BITS, MAX_INSERT_LENGTH, POOL_CODES, pool_code
from fastdna.pool.manifest import Manifest
from fastdna.pool.observations import addresses_of
from fastdna.pool.seal import StrandRecords
from fastdna.pool.strands import rebuild_inserts, verify_manifest_strands
from fastdna.reads.assembly.assemble import assemble
from fastdna.reads.assembly.insert_length import likely_lengths, sample_contigs, windows
from fastdna.reads.assembly.linking import group_in_memory, kmer_depths
from fastdna.reads.assembly.pieces import Pieces
from fastdna.reads.assembly.trimming import common_kmers, split_into_pieces
from fastdna.reads.primers.amplicon import Amplicon
from fastdna.reads.primers.flanks import FlankVotes
from fastdna.reads.verifier import Verified
from fastdna.runtime.executor import Executor, Resources
from fastdna.runtime.scratch import ScratchStore

logger = logging.getLogger(__name__)

_MIN_SHARED_KMERS = 16  # in the sample. Random reads have hardly any, and a pool has more up to a billion reads
_DEEP = 6  # a sample in which the median k-mer occurs so often holds whole strands, if there are any
_SHORTEST_CONTIG = 48
_MIN_CONTIGS = 8
_BINS_PROBED = 3
_MIN_CODEWORDS, _CODEWORDS_OVER_CHANCE = 4, 3


def identify_from_fragments(identifier: PoolIdentifier, sample: Sample, resources: Resources) -> Identified | None:
    """All the reads are needed to assemble any strand of a large pool, so the sample must first show some promise."""
    reads, (margin, spacing, _) = even_sample(sample.reads, SAMPLE_READS, SAMPLE_BASES), ROUNDS[0]
    common = common_kmers(reads)
    pieces = split_into_pieces(reads, common).pieces
    depths, code = kmer_depths(pieces), None
    if np.count_nonzero(depths > 1) < _MIN_SHARED_KMERS:
        logger.info("the reads do not overlap, so they are not assembled")
        return None
    if np.median(depths) >= _DEEP and not (code := _likely_code(group_in_memory(pieces, margin, spacing), identifier)):
        return None
    executor = Executor(resources)
    with binned(_trim_all(sample.origin, common, resources), margin, spacing, executor) as (bins, task_bytes):
        guesses = (_likely_code(one.load(), identifier) for one in bins[:_BINS_PROBED])
        if not (code := code or next(filter(None, guesses), None)):
            return None
        with map_bins(_manifest_records, ((one, code) for one in bins), task_bytes, executor) as results:
            manifest = next(filter(None, (identifier.collect(code, records) for records in results)), None)
        if manifest is None:
            return None
        return Identified(PoolSpec(manifest, Amplicon(*_primers(manifest, bins, sample.origin), code.n)))


def _trim_all(origin: FilteredReads, common: Array, resources: Resources) -> list[PieceFile]:
    def trim_batch(batch: Batch) -> Pieces:
        with resources.monitor.timings.stage("trim fragments", "reads", len(batch)):
            return split_into_pieces(batch.merged().reads, common).pieces

    store = ScratchStore(resources.scratch, resources.plan.pieces)
    threads = resources.affordable_threads(2 * resources.plan.assembly_task)
    return [PieceFile.of(pieces, store) for pieces in map_in_order(trim_batch, origin.batches(), threads)]


def _likely_code(pieces: Pieces, identifier: PoolIdentifier) -> Code | None:
    """The first code of which far more contigs hold a codeword than chance would make, at its best length."""
    samples = sample_contigs(pieces, _SHORTEST_CONTIG, MAX_INSERT_LENGTH)
    probes = [
        probe for contigs in samples if len((probe := likely_lengths(contigs, MAX_INSERT_LENGTH))[0]) >= _MIN_CONTIGS
    ]
    for name in POOL_CODES:
        for contigs, lengths in probes:
            codes = filter(None, map(partial(pool_code, name), lengths))
            both = Sequences.concatenate([contigs, contigs.reverse_complement()])
            count, code = max(((_codewords(both, code), code) for code in codes), key=lambda x: x[0], default=(0, None))
            if code is not None and count:
                logger.info("%d of %d contigs hold %s codewords of %d nt", count, len(contigs), name, code.n)
                return code
    logger.info("the contigs of overlapping reads hold no codewords")
    return None


def _codewords(contigs: Sequences, code: Code) -> int:
    """How many distinct codewords the contigs hold, or 0 if chance could explain them."""
    stretches = windows(contigs, code.n)
    decoded = code.decode(stretches, threads=1)
    count = len(np.unique(decoded.messages[decoded.status == Status.CLEAN.value], axis=0))
    by_chance = len(stretches) / 2**code.redundancy_bits
    return count if count >= _MIN_CODEWORDS + _CODEWORDS_OVER_CHANCE * by_chance else 0


def _manifest_records(task: tuple[PieceBin, Code], resources: Resources) -> StrandRecords:
    piece_bin, code = task

    def verify(candidates: Sequences) -> Verified:
        rows, records = verify_manifest_strands(code.decode(candidates, threads=1), code)
        return Verified(rows, records.view(np.uint8))

    found = assemble(piece_bin.load(), target_of(code, MAX_CHECK_BITS, verify), ROUNDS[0].methods)
    return np.concatenate([one.messages for one in found]).view(np.uint64)


def _primers(manifest: Manifest, bins: Sequence[PieceBin], origin: FilteredReads) -> tuple[str, str]:
    """The manifest tells how long the primers are, and the reads that leave some known inserts spell them."""
    if manifest.rules is None or not (manifest.rules.left_length or manifest.rules.right_length):
        return "", ""
    inserts = Sequences.concatenate(list(_inserts(manifest, bins[:_BINS_PROBED])))
    votes = FlankVotes(inserts, manifest.rules.left_length, manifest.rules.right_length)
    for batch in origin.batches():
        votes.add(batch.merged().reads)
        if votes.is_settled:
            break
    return votes.flanks()


def _inserts(manifest: Manifest, bins: Sequence[PieceBin]) -> Iterator[Sequences]:
    for one in bins:
        records = next(assemble(one.load(), pool_target(manifest), ROUNDS[0].methods)).messages.view(np.uint64)
        records = records[addresses_of(records) < manifest.layout.addresses]
        yield Sequences.from_matrix(rebuild_inserts(records, addresses_of(records), manifest))
