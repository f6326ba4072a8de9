"""The search for one pool in reads that come with no description.

For each subset of the reads, and each view of that subset, exact codewords suggest an amplicon and a code. Only a
manifest, or the seal of a known pool, confirms them.
"""

import logging
from collections.abc import Generator
from contextlib import closing

import numpy as np

from fastdna.codes.base import Code
from fastdna.decoder.identify import views
from fastdna.decoder.identify.hypotheses import is_significant
from fastdna.decoder.identify.samples import FilteredReads, Sample, first_sample
from fastdna.decoder.identify.subsets import Depth, subsets_of
from fastdna.decoder.identify.types import CodewordCount, Hypothesis, Identified, IdentifyTask, NotIdentified
from fastdna.decoder.identify.view import SearchContext, View
from fastdna.decoder.inputs.sources import log_of
from fastdna.decoder.types import describe_amplicon
from fastdna.errors import FastDNAError
from fastdna.pool.manifest import Manifest, ManifestCollector, UnreadableManifestError
from fastdna.pool.seal import StrandRecords
from fastdna.runtime.executor import Executor, Resources

logger = logging.getLogger(__name__)

_MAX_AMPLICONS = 8  # per pool: each costs a scan of the undecoded reads


def identify(task: IdentifyTask, executor: Executor) -> Identified | NotIdentified:
    with executor.resources.monitor.timings.stage("discover", "pools") as timing:
        found = executor.run(search_for_pool, task)
        timing.items = isinstance(found, Identified)
    if isinstance(found, Identified):
        logger.info("identified %s", found.pool)
    elif not task.is_quick:
        logger.info("found no %spool in %d reads", "further " if task.scanned else "", found.reads)
    return found


def search_for_pool(task: IdentifyTask, resources: Resources) -> Identified | NotIdentified:
    search = _Search(task, resources)
    first = whole = first_sample(FilteredReads(task.sources), task.request.primer_hint)
    logs = []
    for sample, depth in subsets_of(first, task):
        if sample.is_whole and sample.origin is first.origin:
            whole, logs = sample, list(map(log_of, task.sources))  # of the pass that has just read all the input
        with closing(search.views_of(sample, depth)) as its_views:
            for view in its_views:
                for hypothesis in view.hypotheses:
                    if found := search.confirm(hypothesis, view, sample):
                        return found
    damage = [message for log in logs for message in log.messages]
    by_input = {name: reads for log in logs for name, reads in log.reads.items()}
    codewords = max(search.codewords, key=lambda one: one.reads, default=None)
    return NotIdentified(whole.reads, whole.total, search.unread(), codewords, search.unsupported, damage, by_input)


class _Search:
    """It keeps what it saw on the way, for later views to use and to explain a failure."""

    def __init__(self, task: IdentifyTask, resources: Resources) -> None:
        self._task, self._resources = task, resources
        self._collectors: dict[Code, ManifestCollector] = {}
        self._contexts: dict[Sample, SearchContext] = {}
        self._tried: set[tuple[object, ...]] = set()
        self._scanned_ids = {pool.manifest.pool_id for pool in task.scanned}
        self.codewords: list[CodewordCount] = []
        self.unsupported: FastDNAError | None = None

    def views_of(self, sample: Sample, depth: Depth) -> Generator[View, None, None]:
        """Those down to that depth that this sample has not had yet."""
        context = self._contexts.setdefault(sample, SearchContext(sample, self._task, self._resources))
        for make_views in views.in_order(context, depth) if len(sample.reads) else ():
            if (sample, make_views) not in self._tried and not (self.unsupported and make_views in views.COSTLY):
                self._tried.add((sample, make_views))
                yield from make_views(context)

    def confirm(self, hypothesis: Hypothesis, view: View, sample: Sample) -> Identified | None:
        if (key := (sample.origin, view.key, hypothesis)) in self._tried:
            return None
        self._tried.add(key)
        where, code = describe_amplicon(hypothesis.amplicon), hypothesis.code
        logger.info("trying %s codewords of %s in %s (%.1f%%)", code.name, where, view.name, 100 * hypothesis.share)
        if hypothesis.share:
            self._contexts[sample].hypotheses.append(hypothesis)
            self.codewords.append(CodewordCount(code.name, code.n, round(hypothesis.share * sample.total)))
        if found := self._known_pool(hypothesis, view):
            return found
        with closing(view.manifest_strands(hypothesis)) as strands:
            for records, reads in strands:
                if manifest := self._collect(code, records):
                    return view.identified(manifest, hypothesis, reads)
        return None

    def unread(self) -> dict[int, int]:
        """For each new pool whose manifest could not be read, how many of the manifest's strands were seen."""
        sightings = (one for collector in self._collectors.values() for one in collector.sightings.items())
        return {pool_id: len(strands) for (_, pool_id), strands in sightings if pool_id not in self._scanned_ids}

    def _known_pool(self, hypothesis: Hypothesis, view: View) -> Identified | None:
        """One whose seal more sequences pass than chance would let through."""
        scanned, code = self._task.scanned, hypothesis.code
        known = dict.fromkeys(
            pool.manifest for pool in (*self._task.known, *scanned) if pool.manifest.layout.code is code
        )
        if not known:
            return None
        decoded = code.decode(view.probe_inserts(hypothesis), threads=1)
        for manifest in known:
            scans = [pool.amplicon for pool in scanned if pool.manifest == manifest]
            if hypothesis.amplicon in scans or len(scans) >= (_MAX_AMPLICONS if view.has_single_reads else 1):
                continue
            rows, _ = manifest.sealer.unseal(decoded.messages, decoded.ok, manifest.layout.addresses)
            if is_significant(len(rows), np.count_nonzero(decoded.ok) / 2**manifest.layout.check_bits):
                found = view.identified(manifest, hypothesis, view.sequences)
                if found.pool.amplicon not in scans:
                    return found
        return None

    def _collect(self, code: Code, records: StrandRecords) -> Manifest | None:
        """Add manifest strands, and return the manifest of the wanted or most read new pool that has enough of them."""
        if not len(records):
            return None
        collector = self._collectors.setdefault(code, ManifestCollector(code))
        collector.add(records)
        for version, pool_id in sorted(collector.pools(), key=lambda pool: pool[1] != self._task.request.pool_id):
            try:
                if pool_id not in self._scanned_ids and (manifest := collector.manifest(version, pool_id)):
                    return manifest
            except UnreadableManifestError as error:
                self.unsupported = self.unsupported or error
        return None
