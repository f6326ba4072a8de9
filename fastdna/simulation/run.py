"""One simulated sequencing run: a pool's strands are loaded, drawn in random order, and read through a channel."""

import logging
from collections.abc import Generator, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from fastdna.columns.buffers import numbers
from fastdna.columns.text import to_array, to_sequences
from fastdna.errors import InputError, UsageError
from fastdna.io.reader import read_batches
from fastdna.io.source import Source
from fastdna.kernels.jit import Array
from fastdna.kernels.sequences import Sequences
from fastdna.kernels.threads import map_in_order
from fastdna.runtime.executor import Resources
from fastdna.runtime.report import JobContext
from fastdna.simulation.channel import Channel, sequence_with_truth
from fastdna.simulation.coverage import COPY_BITS, Sampling, check_coverage
from fastdna.simulation.description import DescribedChannel, describe_channel
from fastdna.simulation.own_channel import ChannelFunction, apply_channel, check_channel
from fastdna.simulation.strand_store import PLACE_BITS, PackedPool, Rows, pack, unpack
from fastdna.validation import real_number, whole_number

_BATCH_BASES = 1 << 21
_THREAD_BYTES = 16 * _BATCH_BASES  # two batches in flight, with their qualities and the copies between
_MIN_READS_PER_ROUND = 1 << 18

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class RunSettings:
    coverage: float
    channel: Channel
    even: bool
    seed: int
    own_channel: ChannelFunction | None
    with_truth: bool = False

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> "RunSettings":
        """Check the keywords of `simulate`. One that is absent or None comes from the pilot, or else the profile."""
        coverage, profile, paired, own_channel = map(keywords.get, ("coverage", "profile", "paired", "channel"))
        check_coverage(coverage := real_number("coverage", coverage))
        check_channel(own_channel)
        if keywords.get("even") and keywords.get("unevenness") is not None:
            raise UsageError("give --even or --unevenness, not both")
        if keywords.get("even") and keywords.get("copies") is not None:
            raise UsageError("give --even or --copies, not both")
        if own_channel is not None and paired is not None:
            raise UsageError("a channel function makes single reads, so leave out paired= and mates=")
        if own_channel is not None and keywords.get("truth") is not None:
            raise UsageError("the edits of a channel function are not known, so leave out truth=")
        described = DescribedChannel.from_keywords(keywords)
        is_drawn = profile is not None or {described.sources[name] for name in ("unevenness", "copies")} != {"default"}
        channel, even = described.channel, bool(keywords.get("even")) or not is_drawn
        seed = whole_number("seed", keywords["seed"])
        return cls(coverage, channel, even, seed, own_channel, keywords.get("truth") is not None)


def simulate_run(
    sources: list[Source], settings: RunSettings, with_qualities: list[bool], resources: Resources, job: JobContext
) -> Generator[list[pa.RecordBatch], None, None]:
    """The reads, at least once, as a batch for each output. `with_qualities` has an entry for each output.

    Pairs are interleaved if there is only one. If the truth is wanted, its batch comes last.
    """
    channel, report = settings.channel, job.report
    report["channel"] = {**describe_channel(channel), "unevenness": None if settings.even else channel.unevenness}
    resources = replace(resources, threads=resources.affordable_threads(2 * _THREAD_BYTES))
    pool = _load(sources, resources, job)
    sampling = Sampling(pool.strands, settings.coverage, channel, settings.seed, even=settings.even)
    logger.info("%d of %d strands get reads, through %s", sampling.strands_read, pool.strands, report["channel"])
    pairs = 0 if channel.paired_length is None else sampling.reads
    report["strands"].update(total=pool.strands, read=sampling.strands_read)
    report["reads"].update(total=None if settings.own_channel else sampling.reads + pairs, pairs=pairs)

    def make_batch(task: tuple[int, Array, Rows]) -> list[pa.RecordBatch]:
        first, molecules, rows = task
        with job.timings.stage("sequence", "reads", len(rows)):
            picks, seed, logs = np.arange(len(rows)), settings.seed, settings.with_truth
            reads, truth = sequence_with_truth(unpack(rows), picks, channel, seed, first, logs, molecules)
            if isinstance(reads, Sequences):
                tables = [_table(reads, with_qualities[0])]
            elif len(with_qualities) == 2:
                tables = list(map(_table, reads, with_qualities))
            else:
                tables = [_interleaved(reads, first, with_qualities[0])]
            if settings.with_truth:
                from fastdna.simulation.truth import truth_table  # pyarrow.compute is slow to import

                tables.append(
                    truth_table(truth, molecules >> COPY_BITS, first, paired=channel.paired_length is not None)
                )
            return tables

    batches = map_in_order(make_batch, _drawn_strands(pool, sampling, channel, resources, job), resources.threads)
    if settings.own_channel is None:
        yield from batches
        return
    # The user's function is called in order and on this thread, so it may keep state or use a generator of its own.
    rng, total = np.random.default_rng([settings.seed % 2**64, 1]), 0
    for [batch] in batches:
        reads = apply_channel(settings.own_channel, to_sequences(batch["sequence"]), rng)
        total += len(reads)
        if len(reads):
            yield [_table(reads, with_qualities[0])]
    if not total:
        yield [_table(reads, False)]
    report["reads"]["total"] = total


def _load(sources: list[Source], resources: Resources, job: JobContext) -> PackedPool:
    def numbered(source: Source) -> Iterator[tuple[Sequences, str, int]]:
        first = 0
        for batch in read_batches(source):
            yield batch, source.name, first
            first += len(batch)

    pool = PackedPool(resources.scratch, resources.plan.strands)
    with job.timings.stage("read pool", "strands") as timing:
        batches = (batch for source in sources for batch in numbered(source))
        for segments in map_in_order(lambda batch: pack(*batch), batches, resources.threads):
            for rows in segments:
                pool.add(rows)
            job.progress("strands read", pool.strands, None)
        timing.items = pool.strands
    if not pool.strands:
        raise InputError(f"{', '.join(source.name for source in sources[:3])} holds no strands")
    return pool


def _drawn_strands(
    pool: PackedPool, sampling: Sampling, channel: Channel, resources: Resources, job: JobContext
) -> Iterator[tuple[int, Array, Rows]]:
    """For each batch, the number of its first read, and the molecule and the strand's bases of each read.

    Batches do not depend on the memory. Each round fetches, in one pass over the pool, the strands of as many batches
    as the memory allows.
    """
    size = max(1, _BATCH_BASES // int(max(channel.longest_read(np.array([pool.longest]))[0], pool.longest)))
    size = min(size, _MIN_READS_PER_ROUND)
    affordable = resources.plan.thread_buffers // (4 * pool.row_words + 28)
    round_size = size * max(1, min(affordable, max(_MIN_READS_PER_ROUND, pool.strands // 8), 1 << PLACE_BITS) // size)

    def pick(reads: range) -> Array:
        return sampling.molecules(reads.start, reads.stop)

    for reads in _split(range(sampling.reads), round_size):
        with job.timings.stage("shuffle", "reads", len(reads)):
            slices = _split(reads, _MIN_READS_PER_ROUND // 4)
            picks = np.concatenate(list(map_in_order(pick, slices, resources.threads)))
            rows = pool.fetch(picks >> COPY_BITS, resources.threads)
        # Copies, so that the batches still in flight do not keep this round in memory beside the next.
        for start in range(0, len(rows), size):
            yield reads.start + start, picks[start : start + size].copy(), rows[start : start + size].copy()
        del picks, rows
    if not sampling.reads:
        yield 0, np.empty(0, np.int64), np.empty((0, pool.row_words), np.uint32)


def _split(whole: range, size: int) -> Iterator[range]:
    return (whole[start : start + size] for start in range(0, len(whole), size))


def _table(reads: Sequences, with_qualities: bool) -> pa.RecordBatch:
    columns = {"sequence": to_array(reads)}
    if with_qualities and reads.quality_starts is not None:
        columns["quality"] = to_array(Sequences(reads.data, reads.quality_starts, reads.lengths))
    return pa.RecordBatch.from_arrays(list(columns.values()), list(columns))


def _interleaved(mates: tuple[Sequences, Sequences], first: int, with_qualities: bool) -> pa.RecordBatch:
    """The two mates of a pair share a number as their name."""
    pairs = len(mates[0])
    both = _table(Sequences.concatenate(mates)[np.arange(2 * pairs).reshape(2, -1).T.ravel()], with_qualities)
    return both.add_column(0, "name", numbers(np.arange(first + 1, first + pairs + 1, dtype=np.int64).repeat(2)))
