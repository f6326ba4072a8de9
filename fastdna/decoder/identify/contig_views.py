"""The view for when no read spans a strand: assemble contigs, and look in them for codewords and a manifest."""

import logging
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from fastdna.codes.base import Code
from fastdna.codes.results import Status
from fastdna.decoder.batches import Batch
from fastdna.decoder.identify.hypotheses import count_distinct, is_significant
from fastdna.decoder.identify.own_primers import with_own_primers
from fastdna.decoder.identify.samples import SAMPLE_READS, FilteredReads
from fastdna.decoder.identify.types import Hypothesis, Identified
from fastdna.decoder.identify.view import ManifestStrands, SearchContext, View
from fastdna.decoder.recovery.assembly_rounds import ROUNDS, SAMPLE_BASES, pool_target, target_of
from fastdna.decoder.recovery.piece_bins import Binned, PieceBin, PieceFile, binned, map_bins
from fastdna.decoder.recovery.verifiers import manifest_verifier
from fastdna.decoder.types import PoolSpec
from fastdna.kernels.jit import Array
from fastdna.kernels.sampling import even_sample
from fastdna.kernels.sequences import Sequences
from fastdna.kernels.threads import map_in_order
from fastdna.pool.layout import MAX_CHECK_BITS, MAX_INSERT_LENGTH, POOL_CODES, pool_code
from fastdna.pool.manifest import Manifest
from fastdna.pool.observations import addresses_of
from fastdna.pool.seal import StrandRecords
from fastdna.pool.strands import rebuild_inserts
from fastdna.reads.assembly.assemble import assemble
from fastdna.reads.assembly.insert_length import likely_lengths, sample_contigs, windows
from fastdna.reads.assembly.linking import group_in_memory, kmer_depths
from fastdna.reads.assembly.pieces import Pieces
from fastdna.reads.assembly.trimming import common_kmers, split_into_pieces
from fastdna.reads.primers.amplicon import Amplicon
from fastdna.runtime.executor import Executor, Resources
from fastdna.runtime.scratch import ScratchStore

logger = logging.getLogger(__name__)

_MIN_SHARED_KMERS = 16  # in the sample. Random reads have hardly any, and a pool has more up to a billion reads
_DEEP = 6  # a sample in which the median k-mer occurs so often holds whole strands, if there are any
_SHORTEST_CONTIG = 48  # no insert is shorter
_MIN_CONTIGS = 8  # of one length; fewer could not hold a significant number of codewords
_BINS_PROBED = 3  # each is a fair sample of the strands, but a contaminant's may fill one


def contig_views(context: SearchContext) -> Iterator[View]:
    """All the reads are needed to assemble any strand of a large pool, so the sample must first show some promise."""
    reads, (margin, spacing, _) = even_sample(context.sample.reads, SAMPLE_READS, SAMPLE_BASES), ROUNDS[0]
    common = common_kmers(reads)
    pieces = split_into_pieces(reads, common).pieces
    depths, likely = kmer_depths(pieces), None
    if np.count_nonzero(depths > 1) < _MIN_SHARED_KMERS:
        logger.info("the reads do not overlap, so they are not assembled")
        return
    if np.median(depths) >= _DEEP and not (likely := _likeliest(group_in_memory(pieces, margin, spacing))):
        return
    files = _trim_all(context.sample.origin, common, context.resources)
    with binned(files, margin, spacing, Executor(context.resources)) as made:
        guesses = (_likeliest(one.load()) for one in made.bins[:_BINS_PROBED])
        if likely := likely or next(filter(None, guesses), None):
            yield _ContigView(context, *likely, made)


class _ContigView(View):
    name = "the contigs"
    has_single_reads = False

    def __init__(self, context: SearchContext, hypothesis: Hypothesis, contigs: Sequences, made: Binned) -> None:
        super().__init__(context, [hypothesis], contigs)
        self._bins, self._task_bytes = made

    def inserts(self, sequences: Sequences, hypothesis: Hypothesis) -> Sequences:
        return windows(sequences, hypothesis.amplicon.length)

    def manifest_strands(self, hypothesis: Hypothesis) -> ManifestStrands:
        tasks, executor = ((one, hypothesis.code) for one in self._bins), Executor(self.context.resources)
        with map_bins(_manifest_records, tasks, self._task_bytes, executor) as results:
            yield from ((records, self.sequences) for records in results)

    def identified(self, manifest: Manifest, hypothesis: Hypothesis, sequences: Sequences) -> Identified:
        inserts = Sequences.concatenate(list(_inserts(manifest, self._bins[:_BINS_PROBED])))
        reads = (batch.merged().reads for batch in self.context.sample.origin.batches())
        return Identified(*with_own_primers(PoolSpec(manifest, hypothesis.amplicon), inserts, reads))


def _trim_all(origin: FilteredReads, common: Array, resources: Resources) -> list[PieceFile]:
    def trim_batch(batch: Batch) -> Pieces:
        with resources.monitor.timings.stage("trim fragments", "reads", len(batch)):
            return split_into_pieces(batch.merged().reads, common).pieces

    store = ScratchStore(resources.scratch, resources.plan.pieces)
    threads = resources.affordable_threads(2 * resources.plan.assembly_task)
    return [PieceFile.of(pieces, store) for pieces in map_in_order(trim_batch, origin.batches(), threads)]


def _likeliest(pieces: Pieces) -> tuple[Hypothesis, Sequences] | None:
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
                return Hypothesis(Amplicon("", "", code.n), name), both
    logger.info("the contigs of overlapping reads hold no codewords")
    return None


def _codewords(contigs: Sequences, code: Code) -> int:
    """How many distinct codewords the contigs hold, or 0 if chance could explain them."""
    stretches = windows(contigs, code.n)
    decoded = code.decode(stretches, threads=1)
    count = count_distinct(decoded.messages[decoded.status == Status.CLEAN.value])
    return count * is_significant(count, len(stretches) / 2**code.redundancy_bits)


def _manifest_records(task: tuple[PieceBin, Code], resources: Resources) -> StrandRecords:
    piece_bin, code = task
    found = assemble(piece_bin.load(), target_of(code, MAX_CHECK_BITS, manifest_verifier(code)), ROUNDS[0].methods)
    return np.concatenate([one.messages for one in found]).view(np.uint64)


def _inserts(manifest: Manifest, bins: Sequence[PieceBin]) -> Iterator[Sequences]:
    for one in bins:
        records = next(assemble(one.load(), pool_target(manifest), ROUNDS[0].methods)).messages.view(np.uint64)
        records = records[addresses_of(records) < manifest.layout.addresses]
        yield Sequences.from_matrix(rebuild_inserts(records, addresses_of(records), manifest))
