"""From the inputs of a decode to the strands of one pool: discover, scan, and look again among what is left."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from fastdna.jobs.decoding.feeds import Feed, StreamFeed
from fastdna.jobs.decoding.finding import Finding, Quest, find_pool
from fastdna.jobs.decoding.fragments import Outcome
from fastdna.jobs.decoding.shares import cut_into_shares, scan_feeds
from fastdna.jobs.decoding.survey import Gathered, Survey
from fastdna.jobs.decoding.work import Earlier, recall
from fastdna.jobs.pool_table import describe_pool
from fastdna.jobs.running.report import Run
from fastdna.jobs.running.site import Site


def gather(feeds: list[Feed], quest: Quest, work: Path | None, site: Site, run: Run) -> Gathered:
    earlier = Earlier([], [], feeds if work is None and site.cluster is None else list(cut_into_shares(feeds)))
    if work is not None:
        with run.timings.stage("recall work", "shares", len(earlier.remaining)):
            earlier = recall(work, earlier.remaining, site, run)
    known = {harvest.recipe.manifest.pool_id: harvest.recipe.manifest for harvest in earlier.reused + earlier.unnamed}
    quest = replace(quest, known=tuple(known.values()))

    first = Finding(earlier.reused[0].recipe) if earlier.reused else _discover(feeds, quest, site, run)
    assert first.recipe is not None
    run.report["pool"] = describe_pool(first.recipe.manifest)
    harvests = earlier.reused + scan_feeds(earlier.remaining, first.recipe, work, site, run)
    survey = Survey(harvests, quest, site, run)
    survey.look_further()
    manifest = survey.choose(first)

    unnamed = [harvest for harvest in earlier.unnamed if harvest.recipe.manifest.pool_id == manifest.pool_id]
    if len(unnamed) < len(earlier.unnamed):
        run.warn(f"some work in {work} is not used: it is of another pool")
    if work is not None:
        run.report["reads"]["from_earlier_work"] = sum(int(harvest.tally.sum()) for harvest in earlier.reused + unnamed)
    survey.add(unnamed)
    return survey.gathered(manifest)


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
