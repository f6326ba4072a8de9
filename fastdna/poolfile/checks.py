"""Checking oligos against design rules, and counting what they look like."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from fastdna.kernels.alphabet import AS_DNA
from fastdna.kernels.composition import composition_of
from fastdna.kernels.jit import Array, Bytes
from fastdna.kernels.sequences import Sequences
from fastdna.pool.constraints import MOTIF, RULE_NAMES, Rules
from fastdna.pool.screen import SCREEN_RULES
from fastdna.poolfile.description import describe_pool
from fastdna.poolfile.reader import PoolReader, PoolRows, SeenAddresses
from fastdna.runtime.report import JobContext, Report

_RULE_BITS = RULE_NAMES | {name: bit for name, (bit, _) in SCREEN_RULES.items()}


@dataclass
class RuleCheck:
    """Counts over oligos that share their rules."""

    rules: Rules
    rows: int = 0
    violations: Counter[str] = field(default_factory=Counter)
    gc: Counter[int] = field(default_factory=Counter)
    longest_run: Counter[int] = field(default_factory=Counter)

    def __post_init__(self) -> None:
        self._screened = replace(self.rules, screen=True)  # the screen is always reported, and is a rule only for some

    def add(self, oligos: Bytes) -> None:
        composition = composition_of(Sequences.from_matrix(oligos))
        self.rows += len(oligos)
        self.gc += _histogram(composition.gc)
        self.longest_run += _histogram(composition.longest_run)
        violations = self._screened.violations(oligos) | MOTIF * self.rules.primers_hold_motif
        self.violations.update({name: int(np.count_nonzero(violations & bit)) for name, bit in _RULE_BITS.items()})


class PoolCheck(NamedTuple):
    reader: PoolReader
    seen: SeenAddresses
    counts: RuleCheck


def check_strands(
    reader: PoolReader, rules: Rules, batches: Iterable[tuple[PoolRows, Array]], job: JobContext
) -> PoolCheck:
    check = PoolCheck(reader, SeenAddresses(reader.manifest), RuleCheck(rules))
    advance = job.counter("strands checked", reader.manifest.strands)
    for batch, _ in batches:
        with job.timings.stage("check", "strands", len(batch.oligos)):
            check.seen.firsts(batch.addresses)
            check.counts.add(batch.oligos)
        advance(len(batch.oligos))
    check.seen.warn_of_gaps(check.counts.rows, job)
    return check


def check_any_oligos(batches: Iterable[Sequences], asked: dict[str, Any], job: JobContext) -> list[RuleCheck]:
    """A check for each length, of only the rules that were asked for."""
    checks: dict[int, RuleCheck] = {}
    advance, rules = job.counter("oligos checked"), {"max_run": 0, "gc": (0, 1), "avoid_primer_ends": False, **asked}
    for batch in batches:
        order = np.argsort(batch.lengths, kind="stable")
        for rows in np.split(order, 1 + np.flatnonzero(np.diff(batch.lengths[order]))) if len(batch) else ():
            if length := int(batch.lengths[rows[0]]):
                check = checks.get(length) or checks.setdefault(length, RuleCheck(Rules(length, **rules)))
                check.add(AS_DNA[batch[rows].to_matrix()])
        advance(len(batch))
    return list(checks.values())


def rule_faults(checks: Sequence[RuleCheck]) -> dict[str, int]:
    """The oligos that break each rule. Those of the screen count only where it is asked for."""
    screened = [check for check in checks if check.rules.screen]
    return {
        **{f"break --{name.replace('_', '-')}": sum(one.violations[name] for one in checks) for name in RULE_NAMES},
        **{f"hold {text}": sum(one.violations[name] for one in screened) for name, (_, text) in SCREEN_RULES.items()},
    }


def describe_rules(checks: Sequence[RuleCheck], other_lengths: Counter[int]) -> Report:
    """The counts are of all the checks, and the rules are those of the first."""
    rules, lengths = checks[0].rules, sum((Counter({one.rules.length: one.rows}) for one in checks), other_lengths)
    histograms = {
        "length": lengths,
        "gc": sum((check.gc for check in checks), Counter[int]()),
        "longest_run": sum((check.longest_run for check in checks), Counter[int]()),
    }
    return {
        "reads": {"total": lengths.total()},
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


def describe_checks(checks: Sequence[PoolCheck], stray_lengths: Iterable[Array]) -> Report:
    """The report's entries. The counts are of all the pools, and `pool` and `primers` are of the first."""
    strays = sum(map(_histogram, stray_lengths), Counter[int]())
    pools = [
        {**describe_pool(check.reader.manifest), "primers": list(check.reader.primer_texts), "reads": check.counts.rows}
        for check in checks
    ]
    return {
        "pool": describe_pool(checks[0].reader.manifest),
        "pools": pools,
        "primers": pools[0]["primers"],
        "strands": {
            "total": sum(pool["strands"] for pool in pools),
            "recovered": sum(check.seen.distinct for check in checks),
            "damaged": strays.total(),
        },
        **describe_rules([check.counts for check in checks], strays),
    }


def _histogram(values: Array) -> Counter[int]:
    distinct, counts = np.unique(values, return_counts=True)
    return Counter(dict(zip(distinct.tolist(), counts.tolist(), strict=True)))
