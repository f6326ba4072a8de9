"""The join stage: list decoding of the clusters and single reads that are left, under a model learnt from this run.

It tests many candidates against the seal, and each test has a small chance of passing a wrong strand. So it refuses
the strands that are implausible for other reasons, and limits its tests by the chance that remains.
"""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fastdna.decoder.recovery.read_bins import BinContext, apply_to_bins
from fastdna.decoder.recovery.training_reads import LearntModel, TrainingReads
from fastdna.decoder.recovery.types import RecoveryInput, Results
from fastdna.decoder.store.pool_strands import PoolStrands
from fastdna.hmm.model import ReadModel
from fastdna.kernels.jit import Array, Bytes
from fastdna.kernels.sequences import Sequences
from fastdna.pool.observations import addresses_of
from fastdna.pool.seal import TRY_SHIFT, StrandRecords
from fastdna.reads.reconstruction.reconstruct import Reconstruction, RecoveredStrands
from fastdna.reads.reconstruction.syndrome_join import JOIN_ROUNDS, JoinRound, Prior, join_clusters
from fastdna.reads.verifier import Verified
from fastdna.runtime.executor import Executor, Resources

logger = logging.getLogger(__name__)

_WRONG_SHARE = 3e-4  # of the strands recovered: how many wrong ones the stage may expect to pass, at worst
_MIN_EXAMPLES = 200  # of reads, to tell which tries are likely
_LIKELY_TRIES = 0.998  # the share of strands whose try is accepted


@dataclass(frozen=True)
class _Plausibility:
    """What a strand must satisfy besides its seal."""

    fingerprints: Bytes
    """For each address, 0 if it has no strand yet, and otherwise a number that its payload gives."""
    last_try: int

    @classmethod
    def of(cls, strands: PoolStrands, examples: TrainingReads | None, executor: Executor) -> "_Plausibility":
        tries = np.empty(0) if examples is None else _tries(examples.strands)
        last_try = (1 << strands.manifest.layout.try_bits) - 1
        if len(tries) >= _MIN_EXAMPLES:  # the encoder takes the first try that meets the rules, so late ones are rare
            last_try = min(last_try, int(np.quantile(tries, _LIKELY_TRIES, method="higher")))
        return cls(executor.run(_known_fingerprints, strands), last_try)

    def verify(self, context: BinContext, candidates: Sequences) -> Verified:
        rows, messages = context.verify(candidates)
        records = messages.view(np.uint64)
        addresses = addresses_of(records)
        of_manifest = addresses >= len(self.fingerprints)
        known = self.fingerprints[np.where(of_manifest, 0, addresses)]
        kept = of_manifest | np.where(known, known == _fingerprints(records[:, 1:]), _tries(records) <= self.last_try)
        return Verified(rows[kept], messages[kept])


def list_decode_clusters(
    given: RecoveryInput, executor: Executor, rounds: Sequence[JoinRound] = JOIN_ROUNDS
) -> Results:
    """The cheapest round runs on all bins before the next begins."""
    manifest, clusters = given.pool.manifest, sum(one.open_clusters for one in given.bins or ())
    if not clusters:
        return
    examples = TrainingReads.concatenate(given.examples).sampled() if given.examples else None
    learnt = examples.learn(manifest, for_decoding=True) if examples else LearntModel(ReadModel.independent(), 0.5)
    prior = Prior(manifest.layout.code._packed_checks(), manifest.rules.max_run if manifest.rules else 0, *learnt)
    plausibility = _Plausibility.of(given.strands, examples, executor)
    tests = _tests_per_cluster(given.strands, plausibility, clusters)
    logger.info(
        "joining up to %d clusters, with at most %d seal tests each; learnt from %d bases: %s",
        clusters, tests, prior.model.bases, prior.model.rates,
    )  # fmt: skip
    for round in rounds:
        limited = round._replace(effort=round.effort._replace(candidates=min(round.effort.candidates, tests)))
        bins = yield from apply_to_bins(partial(_join, prior, limited, plausibility), given, executor)
        given = replace(given, bins=bins)


def _join(
    prior: Prior, round: JoinRound, plausibility: _Plausibility, state: Reconstruction, context: BinContext
) -> Iterator[RecoveredStrands]:
    verify = partial(plausibility.verify, context)
    for found, tried in join_clusters(state, context.reversed_by_trimming, prior, round, verify, context.threads):
        context.monitor.advance("clusters list decoded", tried)
        yield found


def _tests_per_cluster(strands: PoolStrands, plausibility: _Plausibility, clusters: int) -> int:
    """A wider round tests the candidates of the narrower ones again, so only the widest counts."""
    empty_addresses = np.count_nonzero(plausibility.fingerprints == 0)
    layout = strands.manifest.layout
    wrong_per_test = empty_addresses * (plausibility.last_try + 1) / 2 ** (layout.address_bits + layout.seal_bits)
    return max(1, int(_WRONG_SHARE * strands.recovered / max(clusters * wrong_per_test, 1e-12)))


def _known_fingerprints(strands: PoolStrands, resources: Resources) -> Bytes:
    known = np.zeros(strands.manifest.layout.addresses, np.uint8)
    for partition in strands.seen_partitions:
        votes = strands.votes(partition)
        rows = np.flatnonzero(votes.evidence[: len(known) - votes.first])
        known[votes.first + rows] = _fingerprints(votes.words[rows])
    return known


def _fingerprints(payload_words: Array) -> Bytes:
    return (1 + payload_words.sum(axis=1) % np.uint64(251)).astype(np.uint8)


def _tries(records: StrandRecords) -> Array:
    return (records[:, 0] >> np.uint64(TRY_SHIFT)).astype(np.int64)
