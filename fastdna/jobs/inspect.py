"""`inspect`: check a pool against its rules, or describe reads from a sample of them."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from fastdna.errors import InputError
from fastdna.io.atomic import PathLike
from fastdna.jobs.accounts import account_for_reads
from fastdna.jobs.budget import DEFAULT_MEMORY
from fastdna.jobs.direct import Recipe
from fastdna.jobs.discover import sample_of
from fastdna.jobs.feeds import Feed, StoredFeed, open_feeds, peek
from fastdna.jobs.finding import Quest, find_pool
from fastdna.jobs.gather import Gathered
from fastdna.jobs.pool_file import PoolReader, Roll, stated_settings
from fastdna.jobs.pool_table import describe_pool
from fastdna.jobs.report import Progress, Report, Run, reporting
from fastdna.jobs.scan import scan
from fastdna.jobs.settings import Pair, parse_gc, parse_hint, parse_motifs, path_list, pool_settings, whole_number
from fastdna.jobs.site import Means, open_site
from fastdna.jobs.stores import ReadStore
from fastdna.kernels.jit import Array, Bytes
from fastdna.kernels.sequences import Sequences
from fastdna.pool.rules import GC, MOTIF, RUN, Rules
from fastdna.reads.discovery import describe

SAMPLED_READS, SAMPLED_BYTES = 200_000, 128 << 20
_RULES = {"max_run": RUN, "gc": GC, "avoid": MOTIF}


def inspect(
    inputs: PathLike | Sequence[PathLike],
    *,
    primers: Pair | None = None,
    max_run: int | None = None,
    gc: Pair | None = None,
    avoid: Pair | None = None,
    threads: int | None = None,
    tmp: PathLike | None = None,
    report: PathLike | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> Report:
    """Describe `inputs`, and return the report. Its `holds` is "pool", "reads" or "unknown".

    A pool is read whole, and a damaged strand or a broken rule raises `InputError`. `max_run`, `gc` and `avoid` replace
    the rules that it states. Of reads, only the first are looked at.
    """
    inputs = path_list(inputs)
    arguments = {name: value for name, value in locals().items() if name != "progress"}
    with reporting("inspect", arguments, report, force, progress, inputs) as run:
        quest, asked = Quest(parse_hint(primers)), _asked_rules(max_run, gc, avoid)
        with open_site(threads, DEFAULT_MEMORY, tmp) as site:
            feeds, sources = open_feeds(inputs, [], site.means, run)
            sample = _first_reads(feeds, site.means, run)
            finding = find_pool(([sample], quest), site.means)
            if finding.refusal and finding.recipe is None:
                raise finding.refusal
            reads = sample_of([segment.read() for segment in sample.segments[:4]])
            run.report.update(holds="unknown", pool=None, seen=describe(reads))
            if finding.recipe is None:
                run.report["explanation"] = str(finding.failure)
                return run.report
            reader = PoolReader(finding.recipe, reads)
            if _is_pool(reader, reads, sample.segments[0].read().reads):
                rules = replace(_stated_rules(reader, stated_settings(sources, reader.manifest)), **asked)
                _check_pool(reader, rules, feeds, site.means, run)
            else:
                _describe_reads(sample, finding.recipe, site.means, run)
    return run.report


def _asked_rules(max_run: int | None, gc: Pair | None, avoid: Pair | None) -> dict[str, Any]:
    parsers: dict[str, Any] = {
        "max_run": lambda value: whole_number("max_run", value),
        "gc": parse_gc,
        "avoid": parse_motifs,
    }
    given = {"max_run": max_run, "gc": gc, "avoid": avoid}
    asked = {name: parsers[name](value) for name, value in given.items() if value is not None}
    Rules(1, **asked)  # refuses bad values before any input is read
    return asked


def _first_reads(feeds: list[Feed], means: Means, run: Run) -> StoredFeed:
    """Feeds are peeked at, so a pool can still be read from its start."""
    store, reads, size = ReadStore(means.scratch, means.memory // 4), 0, 0
    run.report["sampled"] = False
    for batch in peek(feeds):
        if reads >= SAMPLED_READS or size >= SAMPLED_BYTES:
            run.report["sampled"] = True
            break
        store.add(batch.flattened())
        reads, size = reads + batch.read_count, size + batch.nbytes
    damage = [feed.damage for feed in feeds if feed.damage]
    if not reads:
        raise InputError("; ".join(damage) or "the input holds no reads")
    for text in damage:
        run.warn(text)
    run.report["reads"]["total"] = reads
    return StoredFeed(store.flush())


def _is_pool(reader: PoolReader, sample: Sequences, first: Sequences) -> bool:
    """A pool's rows are intact and all different, and have no qualities but a placeholder."""
    if first.quality_starts is not None:
        qualities = Sequences(first.data, first.quality_starts, first.lengths).packed().data
        if qualities.size and qualities.min() < qualities.max():
            return False
    return len(np.unique(reader.place(sample).addresses)) >= 0.95 * len(sample)


def _describe_reads(sample: StoredFeed, recipe: Recipe, means: Means, run: Run) -> None:
    harvest = scan(([sample], recipe), means)
    account_for_reads(Gathered(recipe, [harvest], [], harvest.tally, 0), run.report)
    run.report["holds"] = "reads"


def _stated_rules(reader: PoolReader, settings: dict[str, Any] | None) -> Rules:
    """Only Parquet and Arrow files keep the motifs. The DNA itself states the other rules."""
    stated, length = reader.manifest.rules, reader.length
    with suppress(ValueError, TypeError):
        if settings is not None and (rules := pool_settings(**settings).rules).length == length:
            return replace(rules, left=reader.primer_texts[0], right=reader.primer_texts[1])
    if stated is None:
        return Rules(length, *reader.primer_texts, 0, (0, 1), (), False)
    gc: Any = Fraction(stated.fewest_gc, length), Fraction(stated.most_gc, length)
    return Rules(length, *reader.primer_texts, stated.max_run, gc, (), False)


def _check_pool(reader: PoolReader, rules: Rules, feeds: list[Feed], means: Means, run: Run) -> None:
    manifest, report, roll = reader.manifest, run.report, Roll(reader.manifest)
    report.update(holds="pool", sampled=False, pool=describe_pool(manifest), primers=list(reader.primer_texts))
    tallies: dict[str, Counter[int]] = {"length": Counter(), "gc": Counter(), "longest_run": Counter()}
    broken, intact, advance = dict.fromkeys(_RULES, 0), 0, run.counter("strands checked", manifest.strands)
    for batch in reader.batches(feeds, means.threads):
        with run.timings.stage("check", "strands", len(batch.lengths)):
            roll.firsts(batch.addresses)
            intact += len(batch.intact)
            gc = np.count_nonzero((batch.oligos == ord("G")) | (batch.oligos == ord("C")), axis=1)
            for tally, values in zip(tallies.values(), (batch.lengths, gc, _longest_runs(batch.oligos)), strict=True):
                tally.update(
                    dict(zip(*(column.tolist() for column in np.unique(values, return_counts=True)), strict=True))
                )
            violations = rules.violations(batch.oligos) | MOTIF * rules.primers_hold_motif
            for name, bit in _RULES.items():
                broken[name] += int(np.count_nonzero(violations & bit))
        advance(len(batch.lengths))
    rows = tallies["length"].total()
    report["reads"]["total"] = rows
    report["strands"].update(total=manifest.strands, recovered=roll.distinct, damaged=rows - intact)
    report["distributions"] = {
        name: [list(entry) for entry in sorted(tally.items())] for name, tally in tallies.items()
    }
    gc_shares = [round(float(share), 4) for share in rules.gc]
    report["rules"] = {"max_run": rules.max_run, "gc": gc_shares, "avoid": list(rules.motifs), "violations": broken}
    if intact > roll.distinct:
        run.warn(f"{intact - roll.distinct:,} rows repeat a strand")
    if roll.distinct < manifest.strands:
        run.warn(f"the input holds only {roll.distinct:,} of the pool's {manifest.strands:,} strands")
    faults = [f"{count:,} break --{name.replace('_', '-')}" for name, count in broken.items() if count]
    if rows > intact:
        faults.append(f"{rows - intact:,} are not intact strands of it")
    if faults:
        raise InputError(f"of the {rows:,} rows of pool {manifest.name}, {' and '.join(faults)}")


def _longest_runs(oligos: Bytes) -> Array:
    """After i rounds, `repeats` marks where i + 2 equal bases start."""
    runs, rows, repeats = np.ones(len(oligos), np.int64), np.arange(len(oligos)), oligos[:, 1:] == oligos[:, :-1]
    while (longer := repeats.any(axis=1)).any():
        rows, repeats = rows[longer], repeats[longer]
        runs[rows] += 1
        repeats = repeats[:, 1:] & repeats[:, :-1]
    return runs
