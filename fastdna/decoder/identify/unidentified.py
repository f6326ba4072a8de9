"""Reads that gave no pool, and yet could be of one. A trace must not be restored in their place."""

from functools import partial
from typing import NamedTuple

import numpy as np

from fastdna.decoder.identify.hypotheses import probe_reads
from fastdna.decoder.identify.samples import FilteredReads, spread_sample
from fastdna.decoder.identify.subsets import length_excess
from fastdna.decoder.identify.types import MIN_POOL_READS, NotIdentified
from fastdna.decoder.store.reads import StoredReads
from fastdna.kernels.jit import Array
from fastdna.kernels.myers import least_distances
from fastdna.kernels.sequences import Sequences, reverse_complement
from fastdna.pool.library_primers import PRIMER_LENGTH, PrimerPair
from fastdna.pool.lookalikes import edit_limit
from fastdna.reads.primers.amplicon import Amplicon
from fastdna.reads.primers.match import TELLING
from fastdna.reads.primers.trim import trim
from fastdna.runtime.executor import Resources

CODEWORDS_SURE_TO_HOLD_A_MANIFEST = 10_000
"""At least one strand in 1,000 is the manifest's, so this many codewords without one are not from a pool."""
_MAX_GROUPS = 4  # reads that stop short make two for each pool; with still more, they are as those of a library
_MAX_AGREEMENT = 0.45  # of a pool's inserts with their commonest base at a position: a quarter, and some chance


class PrimerGroup(NamedTuple):
    """Reads with one or both primers of a pair, and inserts of about one length that are as varied as a pool's."""

    primers: PrimerPair
    reads: int
    is_read_well: bool
    """Whether most have both primers around exactly that length, so that a pool's would have been codewords."""


def suggests_a_pool(rest: NotIdentified) -> bool:
    has_few_codewords = rest.codewords is not None and rest.codewords.reads < CODEWORDS_SURE_TO_HOLD_A_MANIFEST
    return bool(rest.unread_manifests or rest.unsupported or has_few_codewords)


def find_primer_groups(
    task: tuple[StoredReads, PrimerPair | None], resources: Resources
) -> tuple[list[PrimerGroup], bool]:
    """The largest groups, and whether there may be more."""
    (reads, hint), groups = task, []
    for _ in range(_MAX_GROUPS):
        amplicons = spread_sample(FilteredReads([reads]), hint).amplicons
        amplicon = next((one for one in amplicons if max(len(one.left), len(one.right)) >= TELLING), None)
        if amplicon is None:
            break
        own, reads = reads.divide(partial(_fits, amplicon), resources.threads)
        if len(own) < MIN_POOL_READS:
            break
        probe = probe_reads(next(own.batches()).reads)
        letters = trim(probe, amplicon).sequences.to_matrix(amplicon.length)
        if np.max([(letters == base).mean(axis=0) for base in b"ACGT"], axis=0).mean() <= _MAX_AGREEMENT:
            is_whole = (_primers_held(amplicon, probe) == 2) & (length_excess(probe, amplicon) == 0)
            count = sum(batch.read_count for batch in own.batches())
            groups.append(PrimerGroup((amplicon.left, amplicon.right), count, bool(is_whole.mean() > 0.5)))
    return groups, len(groups) == _MAX_GROUPS


def _fits(amplicon: Amplicon, reads: Sequences) -> Array:
    return (_primers_held(amplicon, reads) > 0) & (length_excess(reads, amplicon) <= amplicon.length // 8)


def _primers_held(amplicon: Amplicon, reads: Sequences) -> Array:
    """How many of the two each read has. One is enough to cut an insert, and the other may be a false guess."""
    held = np.zeros(len(reads), int)
    for primer in (amplicon.left[-PRIMER_LENGTH:], amplicon.right[:PRIMER_LENGTH]):
        if len(primer) >= TELLING:
            edits = np.minimum(*(least_distances(reads, strand) for strand in (primer, reverse_complement(primer))))
            held += edits <= edit_limit(len(primer) - 4)
    return held
