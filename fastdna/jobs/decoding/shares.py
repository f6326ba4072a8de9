"""A scan of all the input: in one piece, or share by share for Dask and for `--work`."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from fastdna.io.inputs import split_source
from fastdna.jobs.decoding.direct import Recipe
from fastdna.jobs.decoding.feeds import Feed, FileFeed, StreamFeed
from fastdna.jobs.decoding.scan import Harvest, scan
from fastdna.jobs.decoding.work import scan_and_keep
from fastdna.jobs.running.report import Run
from fastdna.jobs.running.site import Site

SHARE_BYTES = 32 << 20
"""The least input for one task."""
_MOST_SHARE_BYTES = 1 << 30


def cut_into_shares(feeds: Iterable[Feed]) -> Iterator[Feed]:
    """Files are cut by their size alone, so that a later run finds the same shares."""
    for feed in feeds:
        if isinstance(feed, FileFeed) and feed.second is None:
            size = min(max(SHARE_BYTES, feed.first.size // 256), _MOST_SHARE_BYTES)
            yield from map(FileFeed, split_source(feed.first, size))
        else:
            yield feed


def scan_feeds(feeds: Sequence[Feed], recipe: Recipe, work: Path | None, site: Site, run: Run) -> list[Harvest]:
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
