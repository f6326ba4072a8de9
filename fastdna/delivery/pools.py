"""References that are the strands of our own pools: their addresses, and whether the delivery will decode."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fastdna.delivery.evenness import Evenness, fit_evenness
from fastdna.delivery.references import References
from fastdna.design.layout import Settings
from fastdna.errors import FastDNAError, UsageError
from fastdna.kernels.jit import Array
from fastdna.planning.outlook import least_coverage
from fastdna.planning.planner import measure_outlook
from fastdna.planning.rehearsal import FINE, ROUGH
from fastdna.pool.manifest import Manifest
from fastdna.poolfile.description import describe_pool
from fastdna.poolfile.reader import PoolReader
from fastdna.poolfile.survey import survey_pools
from fastdna.reads.primers.amplicon import Amplicon
from fastdna.runtime.executor import Resources
from fastdna.runtime.report import Report
from fastdna.simulation.description import DescribedChannel

SUCCESS = 0.99
_AMPLIFIED = 0.1  # of the best coverage. A pool with less was not asked for, as after PCR with another entry's primers


@dataclass(frozen=True)
class OwnPool:
    reader: PoolReader
    rows: Array
    """Among the references."""
    addresses: Array

    @property
    def manifest(self) -> Manifest:
        return self.reader.manifest


def find_own_pools(references: References) -> list[OwnPool]:
    letters_of = references.oligos.letters
    try:
        survey = survey_pools(map(letters_of, references.slices()), "the references")
    except FastDNAError:
        return []
    shape, by_primers = survey.shape, dict[bytes, list[Array]]()
    for part in references.slices():  # sorted by their primers, so that each pool looks at its own rows only
        letters = letters_of(part)
        rows, oligos = part.start + np.flatnonzero(letters.lengths == shape.length), shape.oligos(letters)
        flanks = np.delete(oligos, slice(shape.left_length, shape.left_length + shape.code.n), axis=1)
        changes = 1 + np.flatnonzero((flanks[1:] != flanks[:-1]).any(axis=1))
        for first, run in zip([0, *changes], np.split(rows, changes) if len(rows) else [], strict=False):
            by_primers.setdefault(flanks[first].tobytes(), []).append(run)
    pools = []
    for pool in survey.pools:
        rows, size = np.concatenate(by_primers[(pool.left + pool.right).encode()]), references.slices()[0].stop
        parts = np.split(rows, range(size, len(rows), size))
        reader = PoolReader(pool.manifest, Amplicon(pool.left, pool.right, shape.code.n), map(letters_of, parts))
        placed = ((part, reader.place(letters_of(part))) for part in parts)
        found = [(part[own.intact], own.addresses) for part, own in placed]
        pools.append(OwnPool(reader, *map(np.concatenate, zip(*found, strict=True))))
    return [pool for pool in pools if len(pool.rows)]


def describe_pools(pools: list[OwnPool], reads: Array) -> list[Report]:
    return [
        {
            **describe_pool(pool.manifest),
            "primers": list(pool.reader.primer_texts),
            "reads": int(reads[pool.rows].sum()),
            "strands_read": int(np.count_nonzero(np.bincount(pool.addresses, reads[pool.rows]))),
        }
        for pool in pools
    ]


def judge(pools: list[OwnPool], reads: Array, fit: Evenness, report: Report, resources: Resources) -> Report | None:
    """The report's `verdict`. The rest of the report is the pilot that it rests on."""
    best = max(reads[pool.rows].mean() for pool in pools)
    pools = [pool for pool in pools if reads[pool.rows].mean() >= _AMPLIFIED * best > 0]
    if not pools:
        return None
    rows = np.concatenate([pool.rows[np.unique(pool.addresses, return_index=True)[1]] for pool in pools])
    fit = fit if len(rows) == len(reads) else fit_evenness(reads[rows])
    layouts, ordered = [pool.manifest.layout for pool in pools], len(rows) / sum(one.manifest.strands for one in pools)
    parity = min(layout.r / layout.block_rows for layout in layouts)
    absent = 1 - ordered * (1 - np.array([fit.dropout, *fit.dropout_interval]))
    left = (1 - absent / parity).round(4).tolist()
    verdict: Report = {
        "pools": [pool.manifest.name for pool in pools],
        "parity": round(parity, 4),
        "absent": round(float(absent[0]), 4),
        "parity_left": left[0],
        "parity_left_interval": [left[2], left[1]],
        "success": SUCCESS,
        "chance": None,
        "coverage_needed": None,
        "reads_needed": None,
    }
    with suppress(UsageError):  # the manifest's rules may be too strict for a sample pool
        described, leading = DescribedChannel.from_keywords({"pilot": report}), pools[0]
        assert described.pilot is not None
        described = replace(described, pilot=replace(described.pilot, plausible=list(map(tuple, fit.plausible))))
        settings = Settings(layouts[0].code_name, leading.reader.stated_rules(None))
        check_bits = min(layout.check_bits for layout in layouts)
        now = reads[rows].mean() / (1 - fit.dropout)
        for effort in (ROUGH, FINE):  # a small sample is too unsure to give a pool up on
            outlook = measure_outlook(settings, check_bits, described, resources, effort)
            chance = partial(outlook.chance, layouts, ordered=ordered)
            if (needed := least_coverage(chance, SUCCESS)) is not None or left[0] <= 0:
                break
        verdict["chance"] = math.floor(10_000 * chance(now)) / 10_000
        if needed is not None:
            verdict.update(coverage_needed=needed, reads_needed=math.ceil(report["reads"]["total"] * needed / now))
    return verdict
