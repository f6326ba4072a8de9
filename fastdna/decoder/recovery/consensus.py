"""The consensus stages: cluster the reads of each strand, and verify the likeliest strands behind each cluster."""

import logging
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fastdna.decoder.recovery.read_bins import BinContext, apply_to_bins, rebin
from fastdna.decoder.recovery.types import RecoveryInput, Results
from fastdna.reads.reconstruction.reconstruct import (
    Reconstruction,
    RecoveredStrands,
    cluster_and_call,
    retry_with_wider_beams,
)
from fastdna.runtime.executor import Executor

logger = logging.getLogger(__name__)

_MAX_ROUNDS = 24  # each is a pass over the open clusters on disk
_MIN_PROGRESS = 0.02  # the share of the open clusters that a round must join or verify for there to be another


def cluster_reads(given: RecoveryInput, executor: Executor) -> Results:
    """Reads that need several bins are binned anew after each round, so that a cluster meets more of its reads."""
    clusters = len(given.reads)
    for round_number in range(1, _MAX_ROUNDS + 1):
        bins = yield from apply_to_bins(_cluster, given, executor)
        before, clusters = clusters, sum(one.open_clusters for one in bins)
        logger.info("round %d of clustering left %d clusters unverified in %d bins", round_number, clusters, len(bins))
        if len(bins) <= 1 or clusters > (1 - _MIN_PROGRESS) * before or round_number == _MAX_ROUNDS:
            return
        given = replace(given, bins=rebin(bins, given.pool, round_number, executor), clusters=None)


def retry_hard_clusters(given: RecoveryInput, executor: Executor) -> Results:
    yield from apply_to_bins(_retry, given, executor)


def _cluster(state: Reconstruction, context: BinContext) -> Iterator[RecoveredStrands]:
    strands = context.strands
    if strands.seen_partitions and strands.recovered <= context.spare_rows:
        known = np.concatenate([strands.read_inserts(partition)[1] for partition in strands.seen_partitions])
        state.add_known_strands(known, context.verify)
    return cluster_and_call(state, context.verify, context.threads)


def _retry(state: Reconstruction, context: BinContext) -> Iterator[RecoveredStrands]:
    return retry_with_wider_beams(state, context.verify, context.threads)
