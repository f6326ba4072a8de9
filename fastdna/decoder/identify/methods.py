"""Looking for one pool in reads that come with no description: each method in turn, on ever deeper samples."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from fastdna.decoder.identify.from_incomplete import with_degenerate_primers, with_erasures, with_short_overlaps
from fastdna.decoder.identify.from_reads import PoolIdentifier
from fastdna.decoder.identify.many_primers import catalogue_samples, commonest_pair_samples, whole_tube_samples
from fastdna.decoder.identify.probe import CodeHypothesis
from fastdna.decoder.identify.sampling import FilteredReads, Sample, first_sample, spread_sample, without_commonest
from fastdna.decoder.identify.types import Codewords, Identified, NotIdentified
from fastdna.decoder.inputs.sources import ReadSource, log_of
from fastdna.decoder.types import DecodeRequest, PoolSpec
from fastdna.kernels.sampling import even_sample
from fastdna.pool.layout import POOL_CODES, pool_code
from fastdna.reads.primers.trim import trim
from fastdna.runtime.executor import Resources

logger = logging.getLogger(__name__)

MIN_POOL_READS = 4
"""Fewer reads cannot hold even the smallest manifest."""
_MAX_LAYERS = 4  # such as primer dimers, then a spike-in, then another library, and then the pool
MIN_NOISY_READS = 40  # fewer cannot make the clusters of a manifest and a block
_MIN_FURTHER_LIBRARY_READS = 1000  # among the reads that other pools left; every run leaves a few
_MIN_FRAGMENT_BASES = 10_000  # fewer cannot cover the strands of the smallest pool
_LENGTH_PROBE_READS, _LENGTH_PROBE_BYTES = 500, 1 << 18
_NOISY_SHARE_WITHIN_ONE = 0.6  # as with three or more indels per insert, which leave at most 1 in 20 free of them

Method = Callable[[PoolIdentifier, Sample, Resources], Identified | None]


@dataclass(frozen=True)
class IdentifyTask:
    sources: Sequence[ReadSource]
    request: DecodeRequest
    known: Sequence[PoolSpec] = ()
    """Pools from earlier work, which these reads may be of."""
    scanned: Sequence[PoolSpec] = ()
    """Pools whose reads have already been taken from these."""

    @property
    def needs_this_process(self) -> bool:
        return any(source.needs_this_process for source in self.sources)


def identify_pool(task: IdentifyTask, resources: Resources) -> Identified | NotIdentified:
    """Go through all the reads if need be. When a sample gives no pool, set aside what dominates it and look again."""
    identifier = PoolIdentifier(task.request.pool_id, task.known, task.scanned, resources.threads)
    whole = first_sample(FilteredReads(task.sources), task.request.primer_hint)
    methods = (_from_reads, _from_consensus) if task.request.allows("consensus") else (_from_reads,)
    if found := _by_primers(whole_tube_samples, *methods)(identifier, whole, resources):
        return found  # among a library's many primers, all the other methods are slow
    if not whole.is_whole:
        if found := _from_reads(identifier, whole, resources):
            return found
        logger.info("the first reads gave no pool, so all the input is sampled")
        whole = spread_sample(whole.origin, whole.primer_hint)
    logs = list(map(log_of, task.sources))  # of the pass that has just read all the input
    sample, codewords = whole, list[Codewords]()
    for layer in range(1, _MAX_LAYERS + 1):
        for effort, method in METHODS:
            if len(sample.reads) and task.request.allows(effort) and (found := method(identifier, sample, resources)):
                return found
        new = identifier.hypotheses[len(codewords) :]
        codewords += [Codewords(one.code.name, one.code.n, round(one.share * sample.total)) for one in new]
        if layer == _MAX_LAYERS or len(sample.reads) < MIN_POOL_READS:
            break
        sample = spread_sample(without_commonest(sample), sample.primer_hint)
    damage = [message for log in logs for message in log.messages]
    by_input = {name: reads for log in logs for name, reads in log.reads.items()}
    commonest = max(codewords, key=lambda one: one.reads, default=None)
    unread = identifier.unread_manifests()
    return NotIdentified(whole.reads, whole.total, unread, commonest, identifier.unsupported, damage, by_input)


def glance_for_pool(task: IdentifyTask, resources: Resources) -> Identified | None:
    """A quick look at the first reads, for a pool that is common among them and whose reads have few errors."""
    identifier = PoolIdentifier(task.request.pool_id, task.known, task.scanned, resources.threads)
    sample = first_sample(FilteredReads(task.sources), task.request.primer_hint)
    pool = identifier.glance(sample)
    return None if pool is None else Identified(pool)


def _from_reads(identifier: PoolIdentifier, sample: Sample, resources: Resources) -> Identified | None:
    """Trying a code for the first time means compiling it, so in noisy reads the rarer codes wait for consensus."""
    pool = identifier.glance(sample)
    if pool is None and not _has_many_indels(sample):
        return _under_every_code(identifier, sample, resources)
    return None if pool is None else Identified(pool)


def _under_every_code(identifier: PoolIdentifier, sample: Sample, resources: Resources) -> Identified | None:
    """The usual codes come first and again, since a glance leaves out the less likely amplicons."""
    codes = list(dict.fromkeys([*identifier.usual_codes, *POOL_CODES]))
    pool = identifier.try_codes(sample.reads, sample.amplicons, sample.origin, codes)
    return None if pool is None else Identified(pool)


def _only_if(method: Method, *, many_indels: bool) -> Method:
    """A method that needs nearly exact reads seldom helps with many indels, and then comes after consensus."""

    def applied(identifier: PoolIdentifier, sample: Sample, resources: Resources) -> Identified | None:
        return method(identifier, sample, resources) if _has_many_indels(sample) == many_indels else None

    return applied


def _has_many_indels(sample: Sample) -> bool:
    """Whether the inserts are of one length, but so spread about it that hardly any can be an exact codeword."""
    if not sample.amplicons:
        return False
    amplicon, reads = sample.amplicons[0], even_sample(sample.reads, _LENGTH_PROBE_READS, _LENGTH_PROBE_BYTES)
    excess = abs(trim(reads, amplicon).sequences.lengths - amplicon.length)
    near, within_one = (int((excess <= reach).sum()) for reach in (amplicon.length // 10, 1))
    return 2 * near > len(reads) and within_one < _NOISY_SHARE_WITHIN_ONE * near


def _from_consensus(identifier: PoolIdentifier, sample: Sample, resources: Resources) -> Identified | None:
    if identifier.unsupported or sample.total < MIN_NOISY_READS:
        return None
    from fastdna.decoder.identify.from_consensus import identify_from_consensus

    return identify_from_consensus(identifier, sample, resources)


def _from_fragments(
    identifier: PoolIdentifier, sample: Sample, resources: Resources, *, staggered: bool
) -> Identified | None:
    """Clustering is slow to give up on fragments, so reads that overlap as fragments do are assembled before it."""
    if identifier.unsupported or sample.reads.lengths.sum() < _MIN_FRAGMENT_BASES:
        return None
    from fastdna.reads.assembly.staggered import are_staggered

    if are_staggered(sample.reads) != staggered:
        return None
    from fastdna.decoder.identify.from_fragments import identify_from_fragments

    return identify_from_fragments(identifier, sample, resources)


def _among_another_library(identifier: PoolIdentifier, sample: Sample, resources: Resources) -> Identified | None:
    """A pool may be too rare to show in the sample, and yet have the primers and length of the commonest reads."""
    codes = [(one, pool_code(name, one.length)) for one in sample.amplicons[:1] for name in identifier.usual_codes]
    hypotheses = [CodeHypothesis(amplicon, code, 0) for amplicon, code in codes if code is not None]
    hypotheses = [one for one in hypotheses if one not in identifier.hypotheses]
    pool = identifier.scan_for_manifest(hypotheses, sample.origin) if hypotheses else None
    return None if pool is None else Identified(pool)


def _by_primers(find_samples: Callable[[Sample], Iterator[Sample]], *methods: Method) -> Method:
    """Methods that are applied to the reads of one primer pair at a time."""

    def among_its_reads(identifier: PoolIdentifier, sample: Sample, resources: Resources) -> Identified | None:
        if identifier.scanned and sample.total < _MIN_FURTHER_LIBRARY_READS:
            return None
        for part, method in ((part, method) for part in find_samples(sample) for method in methods):
            fresh = PoolIdentifier(identifier.wanted, identifier.known, identifier.scanned, identifier.threads)
            if len(part.reads) and (found := method(fresh, part, resources)):
                return Identified(found.pool)
        return None

    return among_its_reads


METHODS: tuple[tuple[str, Method], ...] = (
    ("direct", _from_reads),
    ("direct", _by_primers(catalogue_samples, _from_reads)),
    ("consensus", _by_primers(catalogue_samples, _from_consensus)),
    ("direct", with_short_overlaps),
    ("direct", with_degenerate_primers),
    ("direct", _only_if(with_erasures, many_indels=False)),
    ("consensus", partial(_from_fragments, staggered=True)),
    ("consensus", _from_consensus),
    ("direct", _only_if(_under_every_code, many_indels=True)),
    ("direct", _only_if(with_erasures, many_indels=True)),
    ("consensus", partial(_from_fragments, staggered=False)),
    ("direct", _among_another_library),
    ("consensus", _by_primers(commonest_pair_samples, _from_reads, _from_consensus)),
)
"""In the order in which they are tried, each with the least `--effort` that allows it."""
