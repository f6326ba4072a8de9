"""From the inputs of a decode to the strands of one pool: discover, scan, and look again among what is left."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fastdna.errors import FastDNAError
from fastdna.io.inputs import split_source
from fastdna.jobs.budget import format_size
from fastdna.jobs.direct import Recipe
from fastdna.jobs.feeds import Feed, FileFeed, StoredFeed, StreamFeed
from fastdna.jobs.finding import Finding, Quest, find_another, find_pool
from fastdna.jobs.fragments import Outcome
from fastdna.jobs.pool_table import describe_pool
from fastdna.jobs.report import Run
from fastdna.jobs.scan import Harvest, scan
from fastdna.jobs.site import Site
from fastdna.jobs.stores import ReadSegment, groups_within
from fastdna.jobs.work import Earlier, recall, scan_and_keep
from fastdna.kernels.jit import Array
from fastdna.pool.manifest import Manifest

WELL_REPRESENTED = 0.1
"""A pool with this share of the leading pool's reads is a rival, and with less a trace."""

SHARE_BYTES = 32 << 20
"""The least input for one task."""
_MOST_SHARE_BYTES = 1 << 30
_MOST_LOOKS = 64


@dataclass
class Gathered:
    recipe: Recipe
    harvests: list[Harvest]
    """Those of this pool."""
    leftover: list[ReadSegment]
    tally: Array
    """Every read of the input, by outcome."""
    resident_bytes: int


def gather(feeds: list[Feed], quest: Quest, work: Path | None, site: Site, run: Run) -> Gathered:
    earlier = Earlier([], [], feeds if work is None and site.cluster is None else list(_shares(feeds)))
    if work is not None:
        with run.timings.stage("recall work", "shares", len(earlier.remaining)):
            earlier = recall(work, earlier.remaining, site, run)
    known = {harvest.recipe.manifest.pool_id: harvest.recipe.manifest for harvest in earlier.reused + earlier.unnamed}
    quest = replace(quest, known=tuple(known.values()))

    first = Finding(earlier.reused[0].recipe) if earlier.reused else _discover(feeds, quest, site, run)
    assert first.recipe is not None
    run.report["pool"] = describe_pool(first.recipe.manifest)
    harvests = earlier.reused + _scan(earlier.remaining, first.recipe, work, site, run)
    survey = _Survey(harvests, quest, site, run)
    survey.look_further()
    manifest = survey.choose(first)

    unnamed = [harvest for harvest in earlier.unnamed if harvest.recipe.manifest.pool_id == manifest.pool_id]
    if len(unnamed) < len(earlier.unnamed):
        run.warn(f"some work in {work} is not used: it is of another pool")
    if work is not None:
        run.report["reads"]["from_earlier_work"] = sum(int(harvest.tally.sum()) for harvest in earlier.reused + unnamed)
    survey.add(unnamed)
    return survey.gathered(manifest)


def _shares(feeds: Iterable[Feed]) -> Iterator[Feed]:
    """Files are cut by their size alone, so that a later run finds the same shares."""
    for feed in feeds:
        if isinstance(feed, FileFeed) and feed.second is None:
            size = min(max(SHARE_BYTES, feed.first.size // 256), _MOST_SHARE_BYTES)
            yield from map(FileFeed, split_source(feed.first, size))
        else:
            yield feed


def _discover(feeds: Sequence[Feed], quest: Quest, site: Site, run: Run) -> Finding:
    run.progress("pools found", 0, None)
    with run.timings.stage("discover", "pools", 1):
        has_stream = any(isinstance(feed, StreamFeed) for feed in feeds)
        finding = find_pool((feeds, quest), site.means) if has_stream else site.once(find_pool, (feeds, quest))
    if finding.failure is not None:
        run.report["seen"] = finding.seen
        run.report["reads"]["total"] = finding.reads
        run.report["reads"]["outcomes"] = {outcome.name.lower(): 0 for outcome in Outcome} | {
            "no_insert": finding.reads
        }
        for damage in finding.damage:
            if damage not in str(finding.failure):
                run.warn(damage)
        raise finding.failure
    return finding


def _scan(feeds: Sequence[Feed], recipe: Recipe, work: Path | None, site: Site, run: Run) -> list[Harvest]:
    advance = run.counter("reads scanned")
    if work is None and site.cluster is None:
        harvests = [scan((feeds, recipe), site.means, advance)]
    else:
        harvests = list(_scan_shares(feeds, recipe, work, site, advance))
    for harvest in harvests:
        run.timings.add(harvest.timings)
    return harvests


def _scan_shares(
    shares: Sequence[Feed], recipe: Recipe, work: Path | None, site: Site, advance: Callable[[int], None]
) -> Iterator[Harvest]:
    """Only this process can read its streams."""
    here = [share for share in shares if site.cluster is None or isinstance(share, StreamFeed)]
    there = [] if site.cluster is None else [share for share in shares if not isinstance(share, StreamFeed)]
    means = replace(site.means, remote=True)
    for share in here:
        yield scan_and_keep((share, recipe, work), means, advance) if work else scan(([share], recipe), means, advance)
    if work is None:
        harvests = site.each(scan, (([share], recipe) for share in there))
    else:
        harvests = site.each(scan_and_keep, ((share, recipe, work) for share in there))
    for harvest in harvests:
        advance(int(harvest.tally.sum()))
        yield harvest


class _Survey:
    """The pools met so far, and the reads that none of them has claimed."""

    def __init__(self, harvests: list[Harvest], quest: Quest, site: Site, run: Run) -> None:
        self.quest, self.site, self.run = quest, site, run
        self.harvests: list[Harvest] = []
        self.leftover: list[ReadSegment] = []
        self.unclaimed = np.zeros(Outcome.CLEAN, np.int64)
        self.refusal: FastDNAError | None = None
        self.add(harvests)

    def add(self, harvests: list[Harvest]) -> None:
        self.harvests += harvests
        for harvest in harvests:
            self.leftover += harvest.leftover
            self.unclaimed += harvest.tally[: Outcome.CLEAN]
            for damage in harvest.damage:
                self.run.warn(damage)

    @property
    def manifests(self) -> dict[int, Manifest]:
        return {harvest.recipe.manifest.pool_id: harvest.recipe.manifest for harvest in self.harvests}

    @property
    def reads_by_pool(self) -> Counter[int]:
        reads: Counter[int] = Counter()
        for harvest in self.harvests:
            reads[harvest.recipe.manifest.pool_id] += harvest.settled
        return reads

    def look_further(self) -> None:
        """While the unclaimed reads could hide a rival or the wanted pool, or more of a known pool in another frame."""
        for _ in range(_MOST_LOOKS):
            reads, wanted = self.reads_by_pool, self.quest.wanted
            is_missing = wanted is not None and wanted not in reads
            bar = 0 if is_missing else WELL_REPRESENTED * (max(reads.values()) if wanted is None else reads[wanted])
            if self.unclaimed.sum() <= bar:
                return
            quest = replace(self.quest, known=(*self.quest.known, *self.manifests.values()))
            with self.run.timings.stage("discover", "pools"):
                if is_missing:
                    finding = self.site.once(find_pool, ([StoredFeed(self.leftover)], quest))
                else:
                    finding = self.site.once(find_another, (self.leftover, quest))
            self.refusal = self.refusal or finding.refusal
            if finding.recipe is None or any(_same(finding.recipe, harvest.recipe) for harvest in self.harvests):
                return
            self._rescan(finding.recipe)

    def _rescan(self, recipe: Recipe) -> None:
        groups = [StoredFeed(group) for group in groups_within(self.leftover, SHARE_BYTES)]
        left = replace(self.site.means, memory=max(0, self.site.means.memory - 2 * self._resident_bytes()))
        harvests = _scan(groups, recipe, None, replace(self.site, means=left), self.run)
        for harvest in self.harvests:
            harvest.leftover = []
        self.leftover, self.unclaimed = [], np.zeros_like(self.unclaimed)
        self.add(harvests)

    def choose(self, first: Finding) -> Manifest:
        manifests, reads, wanted = self.manifests, self.reads_by_pool, self.quest.wanted
        leader, most = reads.most_common(1)[0]
        rivals = {pool for pool, count in reads.items() if count >= WELL_REPRESENTED * most}
        rivals |= {manifest.pool_id for manifest in first.rivals}
        manifests |= {manifest.pool_id: manifest for manifest in first.rivals}
        chosen = leader if wanted is None else wanted
        listed = sorted(manifests, key=lambda pool: -reads[pool])
        entries = [{**describe_pool(manifests[pool]), "reads": reads[pool]} for pool in listed]
        self.run.report["pools"] = entries
        self.run.report["reads"]["total"] = int(reads.total() + self.unclaimed.sum())
        if refusal := first.refusal or self.refusal:
            if chosen not in reads:
                raise refusal
            self.run.warn(f"the reads also hold a pool that cannot be read: {refusal}")
        listing = "".join(
            f"\n  {entry['id']}: a {entry['kind']} of {format_size(entry['bytes'])}, "
            f"{entry['strands']:,} strands, {entry['reads']:,} reads"
            for entry in entries
        )
        if chosen not in reads or (wanted is None and len(rivals) > 1):
            self.run.report["pool"] = None
            problem = f"hold {len(entries)} pools" if wanted is None else f"hold no pool {wanted:08x}"
            raise FastDNAError(f"the reads {problem}; choose one of these with --pool ID:{listing}")
        if wanted is None:
            for pool in listed[1:]:
                self.run.warn(f"ignored {reads[pool]:,} reads of another pool, {pool:08x}; --pool would choose it")
        return manifests[chosen]

    def gathered(self, manifest: Manifest) -> Gathered:
        ours = [harvest for harvest in self.harvests if harvest.recipe.manifest.pool_id == manifest.pool_id]
        tally = np.sum([harvest.tally for harvest in ours], axis=0)
        tally[: Outcome.CLEAN] = self.unclaimed
        tally[Outcome.OTHER_POOL] += self.reads_by_pool.total() - self.reads_by_pool[manifest.pool_id]
        # A frame with flanks also serves for reads that were trimmed.
        best = max(ours, key=lambda one: (bool(one.recipe.frame.left or one.recipe.frame.right), one.settled))
        self.run.report["reads"].update(
            {name: sum(getattr(harvest, name) for harvest in self.harvests) for name in ("pairs", "merged_pairs")}
        )
        self.harvests = ours
        return Gathered(best.recipe, ours, self.leftover, tally, self._resident_bytes())

    def _resident_bytes(self) -> int:
        strands = [segment.content for harvest in self.harvests for segment in harvest.strands]
        return sum(getattr(content, "nbytes", 0) for content in [*strands, *(one.content for one in self.leftover)])


def _same(one: Recipe, other: Recipe) -> bool:
    return (one.manifest.pool_id, one.frame) == (other.manifest.pool_id, other.frame)
