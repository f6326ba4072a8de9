"""Checking the strands of a pool file against its design rules, and counting what they look like."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fastdna.kernels.jit import Array, Bytes
from fastdna.pool.constraints import MOTIF, RULE_NAMES, Rules
from fastdna.pool.screen import SCREEN_RULES
from fastdna.poolfile.description import describe_pool
from fastdna.poolfile.reader import PoolReader, PoolRows, SeenAddresses
from fastdna.runtime.report import JobContext, Report

_RULE_BITS = RULE_NAMES | {name: bit for name, (bit, _) in SCREEN_RULES.items()}


@dataclass
class PoolCheck:
    reader: PoolReader
    rules: Rules
    seen: SeenAddresses
    rows: int = 0
    violations: Counter[str] = field(default_factory=Counter)
    gc: Counter[int] = field(default_factory=Counter)
    longest_run: Counter[int] = field(default_factory=Counter)


def check_strands(
    reader: PoolReader, rules: Rules, batches: Iterable[tuple[PoolRows, Array]], job: JobContext
) -> PoolCheck:
    check = PoolCheck(reader, rules, SeenAddresses(reader.manifest))
    screened = replace(rules, screen=True)  # the screen is reported for any pool, and is a rule only for some
    advance = job.counter("strands checked", reader.manifest.strands)
    for batch, _ in batches:
        with job.timings.stage("check", "strands", len(batch.oligos)):
            check.seen.firsts(batch.addresses)
            check.rows += len(batch.oligos)
            check.gc += _histogram(np.count_nonzero((batch.oligos == ord("G")) | (batch.oligos == ord("C")), axis=1))
            check.longest_run += _histogram(_longest_runs(batch.oligos))
            violations = screened.violations(batch.oligos) | MOTIF * rules.primers_hold_motif
            check.violations.update({name: int(np.count_nonzero(violations & bit)) for name, bit in _RULE_BITS.items()})
        advance(len(batch.oligos))
    check.seen.warn_of_gaps(check.rows, job)
    return check


def screen_faults(checks: Sequence[PoolCheck]) -> dict[str, int]:
    """Of the pools that should meet the screen, the strands that break each of its rules."""
    screened = [check for check in checks if check.rules.screen]
    return {f"hold {text}": sum(one.violations[name] for one in screened) for name, (_, text) in SCREEN_RULES.items()}


def describe_checks(checks: Sequence[PoolCheck], stray_lengths: Iterable[Array]) -> Report:
    """The report's entries. The counts are of all the pools, and `pool`, `primers` and the rules are of the first."""
    lengths = sum(map(_histogram, stray_lengths), Counter[int]())
    damaged, rules = lengths.total(), checks[0].rules
    lengths = sum((Counter({check.reader.length: check.rows}) for check in checks), lengths)
    histograms = {
        "length": lengths,
        "gc": sum((check.gc for check in checks), Counter[int]()),
        "longest_run": sum((check.longest_run for check in checks), Counter[int]()),
    }
    pools = [
        {**describe_pool(check.reader.manifest), "primers": list(check.reader.primer_texts), "reads": check.rows}
        for check in checks
    ]
    return {
        "pool": describe_pool(checks[0].reader.manifest),
        "pools": pools,
        "primers": pools[0]["primers"],
        "reads": {"total": lengths.total()},
        "strands": {
            "total": sum(pool["strands"] for pool in pools),
            "recovered": sum(check.seen.distinct for check in checks),
            "damaged": damaged,
        },
        "distributions": {name: sorted(map(list, counts.items())) for name, counts in histograms.items()},
        "rules": {
            "max_run": rules.max_run,
            "gc": [round(float(share), 4) for share in rules.gc],
            "avoid": list(rules.motifs),
            "violations": {name: sum(check.violations[name] for check in checks) for name in RULE_NAMES},
        },
        "screen": {
            "required": any(check.rules.screen for check in checks),
            "strands_with": {name: sum(check.violations[name] for check in checks) for name in SCREEN_RULES},
        },
    }


def _histogram(values: Array) -> Counter[int]:
    distinct, counts = np.unique(values, return_counts=True)
    return Counter(dict(zip(distinct.tolist(), counts.tolist(), strict=True)))


def _longest_runs(oligos: Bytes) -> Array:
    """After i rounds, `repeats` marks where i + 2 equal bases start."""
    runs, rows, repeats = np.ones(len(oligos), np.int64), np.arange(len(oligos)), oligos[:, 1:] == oligos[:, :-1]
    while (longer := repeats.any(axis=1)).any():
        rows, repeats = rows[longer], repeats[longer]
        runs[rows] += 1
        repeats = repeats[:, 1:] & repeats[:, :-1]
    return runs
