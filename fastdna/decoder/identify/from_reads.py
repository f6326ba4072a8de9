"""Identifying a pool from reads that have at most one error.

Reads that are exact codewords suggest an amplicon and a code. Only a manifest, or the seal of a known pool, confirms
them.
"""

import logging
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from fastdna.codes.base import Code
from fastdna.codes.results import Status
from fastdna.decoder.batches import Batch
from fastdna.decoder.identify.own_primers import with_own_primers
from fastdna.decoder.identify.probe import PROMISING_SHARE, CodeHypothesis, Probe, every_cut, probe_reads
from fastdna.decoder.identify.sampling import FilteredReads, Sample
from fastdna.decoder.types import PoolSpec, describe_amplicon
from fastdna.errors import FastDNAError
from fastdna.kernels.sampling import even_sample
from fastdna.kernels.sequences import Sequences
from fastdna.kernels.threads import map_in_order
from fastdna.pool.layout import POOL_CODES
from fastdna.pool.manifest import Manifest, ManifestCollector, UnreadableManifestError
from fastdna.pool.seal import StrandRecords
from fastdna.pool.strands import verify_inserts, verify_manifest_strands
from fastdna.reads.primers.amplicon import Amplicon
from fastdna.reads.primers.infer import infer_amplicons
from fastdna.reads.primers.trim import find_inserts

logger = logging.getLogger(__name__)

_SEALS_OVER_CHANCE = 64  # a known pool needs this many times the seals that chance would give
_AMPLICONS_GLANCED_AT = 8
_FIRST_READS, _FIRST_BYTES, _OBVIOUS_SHARE = 256, 1 << 17, 0.5
_MAX_AMPLICONS = 8  # per pool: each costs a scan of the undecoded reads
_MIN_EXACT_READS = 12
"""Among the reads that other pools left, a further code is tried only if so many have exactly an amplicon's length.

Trying a code for the first time means compiling it, which the few bad reads of an ordinary run do not justify.
"""


class PoolIdentifier:
    """One search for a pool. It keeps what it saw on the way, for other methods to use and to explain a failure."""

    def __init__(
        self, wanted: int | None, known: Iterable[PoolSpec], scanned: Iterable[PoolSpec], threads: int
    ) -> None:
        """The `wanted` pool is preferred. A `known` pool is recognised by its seal, without manifest strands.

        A pool that the reads were already `scanned` for is returned only if some reads have another amplicon of it.
        """
        self.wanted, self.scanned, self.threads = wanted, list(scanned), threads
        self.known = list(dict.fromkeys([*known, *self.scanned]))
        self.collectors: dict[Code, ManifestCollector] = {}
        self.hypotheses: list[CodeHypothesis] = []
        self.unsupported: FastDNAError | None = None
        """Why a pool that was seen cannot be read by this release."""

    @property
    def usual_codes(self) -> list[str]:
        return list(dict.fromkeys([*(pool.manifest.layout.code_name for pool in self.known), POOL_CODES[0]]))

    def identify(self, sample: Sample) -> PoolSpec | None:
        return self.glance(sample) or self.try_codes(sample.reads, sample.amplicons, sample.origin)

    def glance(self, sample: Sample) -> PoolSpec | None:
        """Try only the usual codes, and the likeliest amplicons of a few reads. That is enough for most inputs."""
        for pool in self.known:
            if pool not in self.scanned and bears_seal(sample.reads, pool):
                return pool
        if (hypothesis := _obvious_hypothesis(sample)) and (found := self._confirm(hypothesis, sample.reads)):
            return found
        amplicons = infer_amplicons(probe_reads(sample.reads), sample.primer_hint)[:_AMPLICONS_GLANCED_AT]
        return self.try_codes(sample.reads, amplicons, sample.origin, self.usual_codes)

    def try_codes(
        self, reads: Sequences, amplicons: list[Amplicon], origin: FilteredReads, codes: Sequence[str] = POOL_CODES
    ) -> PoolSpec | None:
        """Try the codes in turn, so that a pool of the default code compiles no other.

        `reads` are a sample of `origin`, all of which may be searched for the manifest.
        """
        probe, faint = Probe(reads, amplicons), []
        for name in codes:
            min_exact = _MIN_EXACT_READS if self.scanned and name not in self.usual_codes else 0
            for hypothesis in probe.hypotheses(name, min_exact):
                if hypothesis in self.hypotheses:
                    continue
                self.hypotheses.append(hypothesis)
                where = describe_amplicon(hypothesis.amplicon)
                logger.info("%.1f%% of the sample are %s codewords of %s", 100 * hypothesis.share, name, where)
                if pool := self._confirm(hypothesis, reads):
                    return pool
                if hypothesis.share < PROMISING_SHARE:
                    faint.append(hypothesis)
                elif pool := self.scan_for_manifest([hypothesis], origin):
                    return pool
        return self.scan_for_manifest(faint, origin) if faint else None

    def scan_for_manifest(self, hypotheses: Sequence[CodeHypothesis], origin: FilteredReads) -> PoolSpec | None:
        """Go through all the reads until enough manifest strands have come."""

        def look(batch: Batch) -> tuple[Sequences, list[StrandRecords]]:
            reads = batch.merged().reads
            return reads, [np.concatenate([*_manifest_records(reads, one)]) for one in hypotheses]

        for reads, found in map_in_order(look, origin.batches(), self.threads):
            for hypothesis, records in zip(hypotheses, found, strict=True):
                if manifest := self.collect(hypothesis.code, records):
                    return with_own_primers(PoolSpec(manifest, hypothesis.amplicon), reads)
        return None

    def collect(self, code: Code, records: StrandRecords) -> Manifest | None:
        """Add manifest strands, and return the manifest of the wanted or most read new pool that has enough of them."""
        if not len(records):
            return None
        collector = self.collectors.setdefault(code, ManifestCollector(code))
        collector.add(records)
        for version, pool_id in sorted(collector.pools(), key=lambda pool: pool[1] != self.wanted):
            try:
                if not self._scans_of(pool_id) and (manifest := collector.manifest(version, pool_id)):
                    return manifest
            except UnreadableManifestError as error:
                self.unsupported = self.unsupported or error
        return None

    def unread_manifests(self) -> dict[int, int]:
        """For each new pool whose manifest could not be read, how many of the manifest's strands were seen."""
        return {
            pool_id: len(strands)
            for collector in self.collectors.values()
            for (_, pool_id), strands in collector.sightings.items()
            if not self._scans_of(pool_id)
        }

    def _scans_of(self, pool_id: int) -> list[PoolSpec]:
        return [pool for pool in self.scanned if pool.manifest.pool_id == pool_id]

    def _confirm(self, hypothesis: CodeHypothesis, reads: Sequences) -> PoolSpec | None:
        for manifest in dict.fromkeys(pool.manifest for pool in self.known):
            pool, scans = PoolSpec(manifest, hypothesis.amplicon), self._scans_of(manifest.pool_id)
            is_new = pool not in scans and len(scans) < _MAX_AMPLICONS
            is_sealed = manifest.layout.code is hypothesis.code and is_new and bears_seal(reads, pool)
            if is_sealed and (pool := with_own_primers(pool, reads)) not in scans:
                return pool
        for records in _manifest_records(reads, hypothesis):
            if found := self.collect(hypothesis.code, records):
                return with_own_primers(PoolSpec(found, hypothesis.amplicon), reads)
        return None


def bears_seal(reads: Sequences, pool: PoolSpec) -> bool:
    """Whether far more of the reads pass the pool's seal than chance would let through."""
    rows, _, decoded = verify_inserts(every_cut(reads, pool.amplicon).sequences, pool.manifest)
    by_chance = np.count_nonzero(decoded.ok) / 2**pool.manifest.layout.check_bits
    return bool(len(rows) > _SEALS_OVER_CHANCE * by_chance)


def _obvious_hypothesis(sample: Sample) -> CodeHypothesis | None:
    """The likeliest amplicon of a very few reads, if most of them are its exact codewords under the default code."""
    if len(sample.reads) <= _FIRST_READS:
        return None
    few = even_sample(sample.reads, _FIRST_READS, _FIRST_BYTES)
    best = next(Probe(few, infer_amplicons(few, sample.primer_hint)[:1]).hypotheses(POOL_CODES[0], 0), None)
    return best if best and best.share > _OBVIOUS_SHARE else None


def _manifest_records(reads: Sequences, hypothesis: CodeHypothesis) -> Iterator[StrandRecords]:
    """Those of the likeliest cuts, and then those of every cut of the reads that were not exact codewords."""
    code, quick = hypothesis.code, find_inserts(reads, hypothesis.amplicon)
    decoded = code.decode(quick.sequences, threads=1)
    yield verify_manifest_strands(decoded, code)[1]
    doubtful = np.ones(len(reads), bool)
    doubtful[quick.read[decoded.status == Status.CLEAN.value]] = False
    others = code.decode(every_cut(reads[doubtful], hypothesis.amplicon).sequences, threads=1)
    yield verify_manifest_strands(others, code)[1]
