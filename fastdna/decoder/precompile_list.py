"""The kernels that a decode usually needs, so that other processes can compile them while the first decode runs."""

from contextlib import AbstractContextManager

from fastdna.runtime.executor import Resources
from fastdna.runtime.precompile import PROCESS_BYTES, compiling_ahead

USUAL_KERNELS = (
    "io.text.parsers.scan_fastq",
    "kernels.sequences._rows_fit",
    "kernels.sequences.copy_rows",
    "io.text.names._find_duplex_tags",
    "io.text.names._hash_names",
    "reads.pairs._merge",
    "reads.primers.kmers.list_kmers",
    "reads.primers.kmers.count_kmers",
    "reads.cycles._mark_bases",
    "reads.cycles._count_agreeing",
    "reads.mate_fit._copy_rows_backward",
    "reads.folds._find_folds",
    "reads.primers.trim.copy_likeliest",
    "codes.levenshtein._decode",
    "reads.primers.trim._find_cuts",
    "reads.primers.trim._copy_cuts",
    "reads.erasures._count_ways",
    "pool.seal.unseal_rows",
    "kernels.sequences._reverse_rows",
    "reads.primers.flanks._index_ends",
    "reads.primers.flanks._collect_tails",
    "reads.assembly.staggered._place_centres",
    "reads.kmer_tables._hash_rows",
    "reads.clustering.edit_distance._pack",
    "reads.clustering.neighbours._write_keys",
    "reads.clustering.neighbours._propose",
    "reads.clustering.edit_distance._distances",
    "reads.clustering.neighbours._unite",
    "hmm.consensus._call_consensus",
    "hmm.alignment._draw_alignments",
    "hmm.fitting._add_errors",
    "decoder.store.repeats.count_repeats",
    "kernels.calls._pack_settings",
    "decoder.scan.quick.scan_rows",
    "decoder.scan.thorough._drop_repeats",
    "decoder.scan.thorough._account",
    "reads.erasures._find_incomplete",
    "reads.erasures._fill",
    "reads.doubtful_bases._find_doubtful",
    "runtime.partitioned._scatter",
    "decoder.store.repeats._add_support",
    "pool.observations._count",
    "pool.seal._seal",
    "codes.levenshtein._encode",
    "pool.reed_solomon.code._walsh_hadamard",
    "pool.reed_solomon.fft.fill_panel",
    "pool.reed_solomon.fft.scale",
    "pool.reed_solomon.fft.interpolate",
    "pool.reed_solomon.fft.add_derivative",
    "pool.reed_solomon.fft.evaluate",
    "pool.reed_solomon.fft.drain_panel",
    "reads.kmer_tables._add_tiles",
    "pool.reed_solomon.code._add_chunks",
    "reads.kmer_tables._find_any",
    "decoder.store.ledger._assign",
)
"""For noisy reads of the default code, about in the order of first use. One that is left out is compiled later."""


def compiling_for_decode(resources: Resources) -> AbstractContextManager[None]:
    """A helper takes the place of a thread, which would be idle while a kernel compiles."""
    return compiling_ahead(USUAL_KERNELS, min(resources.threads - 1, resources.plan.thread_buffers // PROCESS_BYTES))
