"""Search and consensus on the reads that direct decoding left, for as long as a block is short.

Reads that fit in memory are clustered together. Otherwise they are dealt into buckets on disk, by a key that the reads
of one strand tend to share, and each round deals those still unsettled by a new key.
"""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fastdna.jobs.assemble import Assembly, assemble
from fastdna.jobs.direct import Recipe
from fastdna.jobs.fragments import Fragments, Outcome
from fastdna.jobs.gather import Gathered
from fastdna.jobs.report import Run, Tally, Timings
from fastdna.jobs.site import Means, Site
from fastdna.jobs.stores import ReadSegment, ReadStore, StrandSegment, StrandStore, groups_within
from fastdna.kernels.jit import Array, Bytes
from fastdna.kernels.sequences import Sequences
from fastdna.pool.manifest import Manifest
from fastdna.pool.seal import Records
from fastdna.pool.strands import open_strands, rebuild_inserts
from fastdna.pool.votes import Evidence, addresses_of, cast_votes
from fastdna.reads.inserts import trim
from fastdna.reads.rescue import ErrorRates, Verified, bytes_per_read, partition_keys, rescue

_MOST_ROUNDS = 12
_WORTHWHILE_ROUND = 0.002  # the share of the unsettled reads that a round must win for there to be another
_BUCKET_FILL = 0.6  # buckets come out uneven


@dataclass(frozen=True)
class Bucket:
    """Inserts to be clustered together."""

    inserts: list[ReadSegment]
    recipe: Recipe
    stages: tuple[str, ...]
    assembly: Assembly | None = None
    """Given if these are all the inserts: its strands help the clustering, and it tells when to stop."""
    stop_early: bool = True


@dataclass
class Winnings:
    tally: Array
    """The change in the reads of each outcome."""
    strands: list[StrandSegment] = field(default_factory=list)
    leftover: list[ReadSegment] = field(default_factory=list)
    rates: ErrorRates | None = None
    timings: dict[str, Tally] = field(default_factory=dict)


class Rescue:
    """Adds strands to the assembly, and moves the reads behind them to their outcomes in the gathered tally."""

    def __init__(self, gathered: Gathered, assembly: Assembly, stop_early: bool, site: Site, run: Run) -> None:
        memory = max(site.means.memory - gathered.resident_bytes, site.means.memory // 4)
        self.site = replace(site, means=replace(site.means, memory=memory))
        self.gathered, self.assembly, self.stop_early, self.run = gathered, assembly, stop_early, run
        self.room = memory // _bytes_per_insert(gathered.recipe)
        self.rates: ErrorRates | None = None
        self.advance = run.counter("reads rescued")

    def work(self, stages: tuple[str, ...]) -> None:
        segments, recipe = self.gathered.leftover, self.gathered.recipe
        if sum(segment.rows for segment in segments) <= self.room:
            [inserts] = self._deal(segments, 0, 1)
            task = Bucket(inserts, recipe, stages, self.assembly, self.stop_early)
            here = self.site.cluster is None
            self._take(
                rescue_bucket(task, self.site.means, self.advance) if here else self.site.once(rescue_bucket, task)
            )
        else:
            self._work_in_rounds(segments, stages)
        self._reassemble(range(len(self.assembly.partitions)))  # all of them, for the counts

    def _work_in_rounds(self, segments: list[ReadSegment], stages: tuple[str, ...]) -> None:
        """Single reads are searched last, since a later round may yet bring their like together."""
        rounds = _MOST_ROUNDS if "consensus" in stages else 0
        for round_number in range(rounds + 1):
            rows, is_last = sum(segment.rows for segment in segments), round_number >= rounds
            buckets = self._deal(segments, round_number, -(-rows // int(self.room * _BUCKET_FILL)) or 1)
            if round_number:
                _remove(segments)
            is_last = is_last or len(buckets) == 1
            tasks = [Bucket(part, self.gathered.recipe, stages if is_last else ("consensus",)) for part in buckets]
            segments = []
            for done, winnings in enumerate(self.site.each(rescue_bucket, tasks), 1):
                self._take(winnings)
                self.advance(int(winnings.tally[Outcome.SEARCH :].sum()))
                segments += winnings.leftover
                _remove(tasks[done - 1].inserts)
                if self.stop_early and (done & (done - 1) == 0 or done == len(tasks)):  # ever more rarely
                    self._reassemble(self.assembly.short)
                    if not self.assembly.short:
                        return
            if is_last:
                return
            if sum(segment.rows for segment in segments) > (1 - _WORTHWHILE_ROUND) * rows:
                rounds = round_number + 1

    def _deal(self, segments: list[ReadSegment], round_number: int, count: int) -> list[list[ReadSegment]]:
        """Buckets of inserts. A bucket that comes out too large, as of one read repeated, is cut in pieces."""
        groups = groups_within(segments, self.site.means.memory // 6)
        tasks = ((group, self.gathered.recipe, round_number, count) for group in groups)
        buckets: list[list[ReadSegment]] = [[] for _ in range(count)]
        with self.run.timings.stage("trim and deal", "reads", sum(segment.rows for segment in segments)):
            for dealt in self.site.each(deal, tasks):
                for bucket, more in zip(buckets, dealt, strict=True):
                    bucket += more
        return buckets if count == 1 else [piece for bucket in buckets for piece in _pieces(bucket, self.room)]

    def _take(self, winnings: Winnings) -> None:
        self.assembly.segments += winnings.strands
        self.gathered.tally += winnings.tally
        self.rates = winnings.rates or self.rates
        self.run.timings.add(winnings.timings)

    def _reassemble(self, partitions: Any) -> None:
        with self.run.timings.stage("outer code", "strands") as tally:
            tally.items = sum(self.assembly.update(partitions, self.site))


def _bytes_per_insert(recipe: Recipe) -> int:
    return bytes_per_read(recipe.frame.length) + 4 * recipe.frame.length  # and two copies, with their qualities


def _pieces(segments: list[ReadSegment], most_rows: int) -> Iterator[list[ReadSegment]]:
    piece: list[ReadSegment] = []
    rows = 0
    for segment in segments:
        if piece and rows + segment.rows > most_rows:
            yield piece
            piece, rows = [], 0
        piece.append(segment)
        rows += segment.rows
    if piece:
        yield piece


def _remove(segments: list[ReadSegment]) -> None:
    for segment in segments:
        if not isinstance(segment.content, Fragments):
            segment.content.unlink(missing_ok=True)


def deal(task: tuple[list[ReadSegment], Recipe, int, int], means: Means) -> list[list[ReadSegment]]:
    """The segments of each bucket. Reads are trimmed in the first round."""
    segments, recipe, round_number, count = task
    memory = means.memory // 6 if count == 1 and not means.remote else 0
    stores = [ReadStore(means.scratch, memory) for _ in range(count)]
    for segment in segments:
        inserts = segment.read() if round_number else _trimmed(segment.read(), recipe)
        if count == 1:
            stores[0].add(Fragments.concatenate([inserts]))
            continue
        owners = (partition_keys(inserts.reads, round_number) % np.uint64(count)).astype(np.int64)
        order, bounds = np.argsort(owners, kind="stable"), np.cumsum(np.bincount(owners, minlength=count))
        ordered = Fragments.concatenate([inserts[order]])
        for store, start, stop in zip(stores, [0, *bounds[:-1]], bounds, strict=True):
            if stop > start:
                store.add(Fragments.concatenate([ordered[start:stop]]))
    return [store.flush() for store in stores]


def _trimmed(fragments: Fragments, recipe: Recipe) -> Fragments:
    """A read that holds several inserts is counted with its first."""
    fragments = fragments[fragments.outcomes != Outcome.OTHER_POOL.value]
    sequences, read = trim(fragments.reads, recipe.frame)
    weights = fragments.weights[read] * (np.diff(read, prepend=-1) != 0)
    return Fragments(sequences, weights, fragments.outcomes[read])[sequences.lengths <= 2 * recipe.frame.length]


def rescue_bucket(bucket: Bucket, means: Means, advance: Any = lambda _: None) -> Winnings:
    manifest, timings = bucket.recipe.manifest, Timings()
    inserts = Fragments.concatenate([segment.read() for segment in bucket.inserts])
    winnings = Winnings(np.zeros(len(Outcome), np.int64), timings=timings.stages)
    strands = StrandStore(manifest, means.scratch, means.memory // 8 if bucket.assembly and not means.remote else 0)
    watch = _Watch(bucket.assembly, strands, means) if bucket.assembly and bucket.stop_early else None
    room = means.memory // _bytes_per_insert(bucket.recipe) - len(inserts)
    known = _known_inserts(bucket.assembly, room) if bucket.assembly else None
    unsettled = np.ones(len(inserts), bool)

    def verify(candidates: Sequences) -> Verified:
        rows, records, _ = open_strands(candidates, manifest)
        order = np.argsort(rows, kind="stable")
        return Verified(rows[order], records[order].view(np.uint8))

    steps = rescue(
        inserts.reads, bucket.recipe.frame.length, verify, known=known, stages=bucket.stages, threads=means.threads
    )
    with closing(steps):  # type: ignore[type-var]
        for found in timings.timed("rescue", "reads", steps, lambda found: len(found.reads)):
            records = found.messages.copy().view(np.uint64)
            cast_votes(records, Evidence[found.stage.upper()].value, found.support)
            strands.add(records)
            moved = inserts[found.reads].tally()
            winnings.tally -= moved
            winnings.tally[Outcome[found.stage.upper()]] += moved.sum()
            winnings.rates, unsettled[found.reads] = found.rates, False
            advance(int(moved.sum()))
            if watch is not None and watch.suffices(records):
                break
    strands.flush()
    winnings.strands = strands.segments
    if bucket.assembly is None:
        leftover, rows = ReadStore(means.scratch, 0), np.flatnonzero(unsettled)
        for first in range(0, len(rows), 1 << 14):
            leftover.add(Fragments.concatenate([inserts[rows[first : first + (1 << 14)]]]))
        winnings.leftover = leftover.flush()
    return winnings


def _known_inserts(assembly: Assembly, room: int) -> Bytes | None:
    """The strands that were read directly, as they were synthesised, if there is room for them."""
    manifest = assembly.manifest
    if int(assembly.column("present").sum()) > room:
        return None
    chosen = [np.empty((0, manifest.sealer.record_words), np.uint64)]
    for partition in range(len(assembly.partitions)):
        addresses = assembly.partitions.addresses(partition)
        latest = np.zeros((len(addresses), manifest.sealer.record_words), np.uint64)
        for segment in assembly.segments:
            records = segment.read(partition)
            latest[addresses_of(records) - addresses.start] = records
        latest = latest[: manifest.layout.addresses - addresses.start]
        chosen.append(latest[latest[:, 0] != 0])
    every = np.concatenate(chosen)
    return rebuild_inserts(every, addresses_of(every), manifest)


class _Watch:
    """Tells when the short blocks have gained enough strands to decode."""

    def __init__(self, assembly: Assembly, gained: StrandStore, means: Means) -> None:
        self.assembly, self.gained, self.means = assembly, gained, means
        self.manifest: Manifest = assembly.manifest
        self.short = assembly.short
        self.counts = assembly.column("present")
        self.goals = np.where(assembly.column("decoded"), 0, np.maximum(self.manifest.layout.k, self.counts + 1))
        self.margin = 2
        self.present: dict[int, Array] = {}
        """For short partitions, as they are met, which strands they have."""

    def suffices(self, records: Records) -> bool:
        self._count(records)
        if (self.counts < self.goals).any():
            return False
        self.gained.flush()
        segments = self.assembly.segments + self.gained.segments
        while self.short:
            result = assemble((self.manifest, self.short[-1], segments, False), self.means)
            for path in filter(None, (result.content, result.reads)):
                path.unlink()
            if not result.decoded.all():  # some strands are wrong, and each costs two
                blocks = np.array(self.assembly.partitions.blocks(self.short[-1]))[~result.decoded]
                self.goals[blocks] = self.counts[blocks] + self.margin
                self.margin *= 2
                return False
            self.short.pop()
        return True

    def _count(self, records: Records) -> None:
        partitions, layout = self.assembly.partitions, self.manifest.layout
        records = records[addresses_of(records) < layout.addresses]
        owners = partitions.of(records)
        for partition in np.intersect1d(owners, self.short).tolist():
            if partition not in self.present:
                self.present[partition] = self.assembly.results[partition].read_counts() > 0
            present, first = self.present[partition], partitions.addresses(partition).start
            addresses = np.unique(addresses_of(records[owners == partition]))
            new = addresses[~present[addresses - first]]
            present[new - first] = True
            np.add.at(self.counts, new // layout.block_rows, 1)
