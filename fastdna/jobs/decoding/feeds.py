"""The inputs of a decode as feeds of batches, which discovery may look into before the scan consumes them."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field

from fastdna.errors import InputError
from fastdna.io.atomic import PathLike
from fastdna.io.inputs import Inputs, Source, find_inputs, pair_sources
from fastdna.io.reading import read_batches, read_pairs
from fastdna.jobs.decoding.fragments import Batch, Fragments, Pairs
from fastdna.jobs.decoding.stores import ReadSegment, ReadStore
from fastdna.jobs.running.report import Run
from fastdna.jobs.running.site import Means
from fastdna.kernels.sequences import Sequences
from fastdna.reads.pairs import looks_interleaved

_LOOK_AT_PAIRS = 256


@dataclass
class FileFeed:
    """A file, a part of one, or a pair of files. Damage ends the feed, keeps what came before, and is noted."""

    first: Source
    second: Source | None = None
    damage: str | None = None

    @property
    def sources(self) -> list[Source]:
        return [self.first] if self.second is None else [self.first, self.second]

    def batches(self) -> Iterator[Batch]:
        try:
            yield from self._singles() if self.second is None else self._pairs(self.second)
        except InputError as error:
            self.damage = str(error)

    peek = batches

    def _pairs(self, second: Source) -> Iterator[Batch]:
        with closing(read_pairs(self.first, second)) as pairs:
            for left, right in pairs:
                yield Pairs(left, right) if len(left) == len(right) else Fragments.of(left if len(left) else right)

    def _singles(self) -> Iterator[Batch]:
        interleaved: bool | None = None
        waiting = Sequences.from_strings([])
        with closing(read_batches(self.first)) as batches:
            try:
                for reads in batches:
                    if interleaved is None:
                        interleaved = looks_interleaved(reads[: 2 * _LOOK_AT_PAIRS])
                    if not interleaved:
                        yield Fragments.of(reads)
                        continue
                    if len(waiting):
                        yield Pairs(waiting, reads[:1])
                        reads = reads[1:]
                    paired = len(reads) // 2 * 2
                    waiting = reads[paired:]
                    yield Pairs(reads[:paired:2], reads[1:paired:2])
            except InputError:
                yield Fragments.of(waiting)
                raise
        yield Fragments.of(waiting)


class StreamFeed:
    """A feed that can be read only once, so whatever is peeked at is kept for the scan."""

    def __init__(self, feed: FileFeed, spool: ReadStore) -> None:
        self.feed, self._spool, self._rest = feed, spool, feed.batches()

    @property
    def damage(self) -> str | None:
        return self.feed.damage

    def peek(self) -> Iterator[Batch]:
        """Several of these may be under way at once."""
        kept, given = self._spool.segments, 0
        while True:
            while given == len(kept):
                if (batch := next(self._rest, None)) is None:
                    return
                self._spool.add(batch.flattened())
                self._spool.flush()
            yield kept[given].read()
            given += 1

    def batches(self) -> Iterator[Batch]:
        while self._spool.segments:
            yield self._spool.segments.pop(0).read()
        yield from self._rest


@dataclass
class StoredFeed:
    """Reads that an earlier scan left."""

    segments: list[ReadSegment] = field(default_factory=list)
    damage = None

    def batches(self) -> Iterator[Batch]:
        return (segment.read() for segment in self.segments)

    peek = batches


Feed = FileFeed | StreamFeed | StoredFeed


def open_feeds(
    reads: Sequence[PathLike], mates: Sequence[PathLike], means: Means, run: Run
) -> tuple[list[Feed], list[Source]]:
    """A feed for each input or pair, and the files behind them."""
    inputs = find_inputs(reads)
    files = [FileFeed(first, second) for first, second in pair_sources(inputs.sources, mates)]
    return feeds_of(files, inputs, means, run), inputs.sources


def feeds_of(files: list[FileFeed], inputs: Inputs, means: Means, run: Run) -> list[Feed]:
    """The report lists the files, and those that were passed over."""
    run.report["inputs"] = [source.name for feed in files for source in feed.sources]
    run.report["passed_over"] = [{"name": name, "reason": reason} for name, reason in inputs.passed_over]
    streams = [any(source.is_stream for source in feed.sources) for feed in files]
    room = means.memory // (8 * max(1, sum(streams)))
    return [
        StreamFeed(feed, ReadStore(means.scratch, room)) if is_stream else feed
        for feed, is_stream in zip(files, streams, strict=True)
    ]


def peek(feeds: Iterable[Feed]) -> Iterator[Batch]:
    return (batch for feed in feeds for batch in feed.peek() if len(batch))
