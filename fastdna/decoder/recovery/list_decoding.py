"""The join stage: list decoding of the clusters and single reads that are left, under a model learnt from this run.

It tests many candidates against the seal, and each test has a small chance of passing a wrong strand. So it refuses
the strands that are implausible for other reasons, and limits its tests by the chance that remains.
"""

import logging
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import numpy as np

from fastdna.decoder.recovery.read_bins import BinContext, apply_to_bins
from fastdna.decoder.recovery.training_reads import LearntModel, TrainingReads
from fastdna.decoder.recovery.types import RecoveryInput, Results
from fastdna.decoder.store.pool_strands import PoolStrands
from fastdna.decoder.types import PoolSpec
from fastdna.errors import UsageError
from fastdna.hmm.edit_join import codewords_near
from fastdna.hmm.model import ReadModel
from fastdna.kernels.jit import Array, Bytes
from fastdna.kernels.sequences import Sequences
from fastdna.pool.constraints import Rules
from fastdna.pool.manifest import Manifest
from fastdna.pool.observations import addresses_of
from fastdna.pool.seal import TRY_SHIFT, StrandRecords
from fastdna.pool.strands import TriesExhaustedError, rebuild_inserts
from fastdna.pool.tiled_tries import write_oligos
from fastdna.poolfile.reader import rules_as_stated
from fastdna.reads.reconstruction.reconstruct import Reconstruction, RecoveredStrands
from fastdna.reads.reconstruction.shared_errors import ClusterReads, search_molecules, verified_molecules
from fastdna.reads.reconstruction.syndrome_join import JOIN_ROUNDS, JoinRound, Prior, join_clusters
from fastdna.reads.verifier import Verified
from fastdna.runtime.executor import Executor, Resources

logger = logging.getLogger(__name__)

_WRONG_SHARE = 3e-4  # of the strands recovered: how many wrong ones the stage may expect to pass, at worst
_MIN_EXAMPLES = 200  # of reads, to tell which tries are likely
_MANY_SHARED_ERRORS = 0.3  # per verified strand. With fewer, hardly a strand has the three that the search is for
_SHARED_TESTS, _MAX_SHARED_TESTS = 2, 20_000  # times the usual limit, since few clusters have that many candidates
_MAX_SHARED_LENGTH = 300  # the pairs of edits grow with the square of the length
_MIN_CLUSTERS = 10  # that are verified, to learn the errors of synthesis from
_LIKELY_TRIES = 0.998  # the share of strands whose try is accepted


@dataclass(frozen=True)
class _Plausibility:
    """What a strand must satisfy besides its seal."""

    fingerprints: Bytes
    """For each address, 0 if it has no strand yet, and otherwise a number that its payload gives."""
    last_try: int
    rules: Rules | None = None
    """Those under which the encoder writes every known strand again, if the manifest states them all."""

    @classmethod
    def of(cls, given: RecoveryInput, examples: TrainingReads | None, executor: Executor) -> "_Plausibility":
        strands, rules = given.strands, None
        tries = np.empty(0) if examples is None else _tries(examples.strands)
        last_try = (1 << strands.manifest.layout.try_bits) - 1
        if len(tries) >= _MIN_EXAMPLES:  # the encoder takes the first try that meets the rules, so late ones are rare
            last_try = min(last_try, int(np.quantile(tries, _LIKELY_TRIES, method="higher")))
        if examples is not None and len(tries) >= _MIN_EXAMPLES:
            rules = _rules_that_give(np.unique(examples.strands, axis=0), given.pool)
        return cls(executor.run(_known_fingerprints, strands), last_try, rules)

    def verify(self, context: BinContext, candidates: Sequences) -> Verified:
        rows, messages = context.verify(candidates)
        records = messages.view(np.uint64)
        addresses = addresses_of(records)
        of_manifest = addresses >= len(self.fingerprints)
        known = self.fingerprints[np.where(of_manifest, 0, addresses)]
        kept = of_manifest | np.where(known, known == _fingerprints(records[:, 1:]), _tries(records) <= self.last_try)
        if self.rules is not None and len(new := np.flatnonzero(kept & ~of_manifest & (known == 0))):
            kept[new] = _are_first_tries(records[new], context.strands.manifest, self.rules)
        return Verified(rows[kept], messages[kept])


def list_decode_clusters(given: RecoveryInput, executor: Executor, rounds: Sequence[JoinRound] = ()) -> Results:
    """The cheapest round runs on all bins before the next begins."""
    manifest, clusters = given.pool.manifest, sum(one.open_clusters for one in given.bins or ())
    if not clusters:
        return
    examples = TrainingReads.concatenate(given.examples).sampled() if given.examples else None
    learnt = examples.learn(manifest, for_decoding=True) if examples else LearntModel(ReadModel.independent(), 0.5)
    prior = Prior(manifest.layout.code._packed_checks(), manifest.rules.max_run if manifest.rules else 0, *learnt)
    plausibility = _Plausibility.of(given, examples, executor)
    tests = _tests_per_cluster(given.strands, plausibility, clusters)
    logger.info(
        "joining up to %d clusters, with at most %d seal tests each; learnt from %d bases: %s",
        clusters, tests, prior.model.bases, prior.model.rates,
    )  # fmt: skip
    for round in rounds or JOIN_ROUNDS:
        limited = round._replace(effort=round.effort._replace(candidates=min(round.effort.candidates, tests)))
        bins = yield from apply_to_bins(partial(_join, prior, limited, tests, plausibility), given, executor)
        given = replace(given, bins=bins)


def _join(
    prior: Prior, round: JoinRound, tests: int, plausibility: _Plausibility, state: Reconstruction, context: BinContext
) -> Iterator[RecoveredStrands]:
    verify, manifest, threads = partial(plausibility.verify, context), context.strands.manifest, context.threads
    reads = ClusterReads(state.clustering.reads, context.reversed_by_trimming[state.rows])
    steps = []
    if round.of_consensus:
        if not len(state.open_members(round.sizes).sizes):
            return
        prior = prior._replace(synthesis=(synthesis := _learn_synthesis(state, reads, prior.model, manifest)))
        if (
            synthesis
            and state.length <= _MAX_SHARED_LENGTH
            and sum(synthesis.rates) * state.length >= _MANY_SHARED_ERRORS
        ):
            sides = (0,) * (prior.reverse_share < 1) + (1,) * (prior.reverse_share > 0)
            count = min(_SHARED_TESTS * tests, _MAX_SHARED_TESTS)
            near = partial(
                codewords_near,
                checks=prior.checks,
                rates=synthesis.rates,
                sides=sides,
                max_run=prior.max_run,
                count=count,
            )
            steps.append(search_molecules(state, reads, prior.model, near, verify, threads))
    for found, tried in chain(*steps, join_clusters(state, reads, prior, round, verify, threads)):
        context.monitor.advance("clusters list decoded", tried)
        yield found


def _learn_synthesis(
    state: Reconstruction, reads: ClusterReads, model: ReadModel, manifest: Manifest
) -> ReadModel | None:
    molecules, messages = verified_molecules(state, reads, model)
    if len(rows := np.arange(len(molecules))) < _MIN_CLUSTERS:
        return None
    examples = TrainingReads(molecules, np.zeros(len(rows), bool), messages.view(np.uint64), rows)
    learnt = examples.learn(manifest, for_decoding=True).model
    logger.info("the reads of a verified cluster share errors at %s", learnt.rates)
    return learnt


def _tests_per_cluster(strands: PoolStrands, plausibility: _Plausibility, clusters: int) -> int:
    """A wider round tests the candidates of the narrower ones again, so only the widest counts."""
    empty_addresses = np.count_nonzero(plausibility.fingerprints == 0)
    layout = strands.manifest.layout
    tries = 1 if plausibility.rules else plausibility.last_try + 1
    wrong_per_test = empty_addresses * tries / 2 ** (layout.address_bits + layout.seal_bits)
    return max(1, int(_WRONG_SHARE * strands.recovered / max(clusters * wrong_per_test, 1e-12)))


def _rules_that_give(records: StrandRecords, pool: PoolSpec) -> Rules | None:
    manifest, (left, right) = pool.manifest, pool.primers
    records = records[addresses_of(records) < manifest.layout.addresses]
    if manifest.rules is None or (len(left), len(right)) != pool.stated_primer_lengths or len(records) < _MIN_EXAMPLES:
        return None
    with suppress(UsageError):  # the primers were found with unknown bases
        rules = rules_as_stated(manifest, left, right, avoid_primer_ends=True)
        if _are_first_tries(records, manifest, rules).mean() >= _LIKELY_TRIES:
            return rules
    return None


def _are_first_tries(records: StrandRecords, manifest: Manifest, rules: Rules) -> Array:
    """Whether each is the very oligo that the encoder writes for its payload. A wrong one has any try."""
    addresses, payloads = addresses_of(records), np.ascontiguousarray(manifest.sealer.payloads(records))
    oligos, layout = rules.blank_oligos(len(records)), manifest.layout
    try:
        write_oligos(oligos, np.arange(len(records)), payloads, addresses, manifest.sealer, layout.code, rules)
    except TriesExhaustedError:
        return np.zeros(len(records), bool)
    inserts = oligos[:, len(rules.left) :][:, : layout.insert_length]
    return (inserts == rebuild_inserts(records, addresses, manifest)).all(axis=1)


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
