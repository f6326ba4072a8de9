"""The search stage: recover the strands of single reads that have two edits."""

from collections.abc import Iterator

import numpy as np

from fastdna.decoder.recovery.read_bins import BinContext, apply_to_bins
from fastdna.decoder.recovery.types import RecoveryInput, Results
from fastdna.reads.reconstruction.reconstruct import SHORT_TRIAL, Reconstruction, RecoveredStrands, search_reads
from fastdna.runtime.executor import Executor

_FEW_READS = 2048  # searching this many costs no more than starting to cluster them
_MAX_UNDECODED = 16 * _FEW_READS  # among more undecoded reads than this, it is not worth finding out


def search_if_few(given: RecoveryInput, executor: Executor) -> Results:
    """A short search before clustering, which is often all that a nearly clean run needs."""
    if len(given.reads) <= _MAX_UNDECODED:
        yield from apply_to_bins(_short_search, given, executor)


def search_all(given: RecoveryInput, executor: Executor) -> Results:
    """The search costs the most per strand, so it runs after the consensus stages."""
    yield from apply_to_bins(_long_search, given, executor)


def _short_search(state: Reconstruction, context: BinContext) -> Iterator[RecoveredStrands]:
    if np.count_nonzero(state.unsearched) <= _FEW_READS:
        yield from search_reads(state, context.verify, context.threads, SHORT_TRIAL())


def _long_search(state: Reconstruction, context: BinContext) -> Iterator[RecoveredStrands]:
    return search_reads(state, context.verify, context.threads)
