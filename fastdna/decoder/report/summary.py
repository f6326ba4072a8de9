"""The report of a decode, made from its result."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from fastdna.decoder.batches import ReadOutcome
from fastdna.decoder.inputs.sources import OpenedInputs
from fastdna.decoder.pools.inventory import FoundPool, Inventory
from fastdna.decoder.pools.table import DecodeResult
from fastdna.decoder.report.errors import describe_errors
from fastdna.decoder.scan.accounting import EDIT_KINDS
from fastdna.decoder.store.blocks import BlockDecoder
from fastdna.decoder.store.ledger import EARLIER_RUN, THIS_RUN, UNOWNED
from fastdna.kernels.jit import Array
from fastdna.pool.observations import Evidence
from fastdna.poolfile.description import describe_pool
from fastdna.reads.primers.infer import describe
from fastdna.runtime.report import Report


def describe_inputs(inputs: OpenedInputs) -> Report:
    passed_over = [{"name": name, "reason": reason} for name, reason in inputs.passed_over]
    return {"inputs": [file.name for file in inputs.files], "passed_over": passed_over}


def describe_decode(result: DecodeResult, with_work: bool) -> Report:
    """With several chosen pools, the entries beside `pools` are of the most read."""
    by_input: Counter[str] = Counter()
    for scan in result.inventory.scans[THIS_RUN]:
        by_input.update(scan.reads_by_input)
    return {
        **_describe_pools(result, with_work),
        "reads_by_input": dict(by_input) or result.without_pool.reads_by_input,
    }


def _describe_pools(result: DecodeResult, with_work: bool) -> Report:
    inventory = result.inventory
    if not (pools := list_pools(inventory, result.chosen)):
        total = inventory.reads(THIS_RUN) or result.without_pool.reads
        outcomes = _by_name(np.eye(len(ReadOutcome), dtype=np.int64)[ReadOutcome.NO_INSERT] * total)
        return {"seen": describe(result.without_pool.sample), "reads": {"total": total, "outcomes": outcomes}}
    if not result.chosen:
        return {"pools": pools, "pool": None, "reads": {"total": inventory.reads(THIS_RUN)}}
    pool = result.chosen[0]
    report = {
        "pools": pools,
        **describe_reads(result.chosen if result.library else [pool], inventory),
        **describe_strands(pool.blocks),
    }
    if with_work:
        report["reads"]["from_earlier_work"] = (
            inventory.reused_reads + report["reads"]["total"] - inventory.reads(THIS_RUN)
        )
    return {**report, "stopped_early": pool.stopped_early}


def list_pools(inventory: Inventory, chosen: Sequence[FoundPool] = ()) -> list[Report]:
    """Every pool in this run's inputs, the most read first."""
    entries = [
        {**describe_pool(pool.manifest), "primers": list(pool.spec.primers), "reads": pool.likely_reads()}
        for pool in inventory.pools.values()
        if pool.reads(THIS_RUN) or pool in chosen
    ]
    return sorted(entries, key=lambda entry: -entry["reads"])


def describe_reads(pools: Sequence[FoundPool], inventory: Inventory) -> Report:
    """The outcomes are as seen from all these pools, and the rest is of the first.

    Inputs that only an earlier run named are counted if they gave any read of these pools.
    """
    runs = [THIS_RUN, EARLIER_RUN] if any(pool.reads(EARLIER_RUN) for pool in pools) else [THIS_RUN]
    scans, total, pool = (
        [scan for run in runs for scan in inventory.scans[run]],
        sum(map(inventory.reads, runs)),
        pools[0],
    )
    pairs = {name: sum(getattr(scan, name) for scan in scans) for name in ("pairs", "merged_pairs")}
    tally = inventory.ledger.counts[[UNOWNED, *(one.owner for one in pools)]][:, runs].sum(axis=(0, 1))
    tally[ReadOutcome.OTHER_POOL] += total - tally.sum()
    return {
        "pool": describe_pool(pool.manifest),
        "primers": list(pool.spec.primers),
        "reads": {"total": total, **pairs, "outcomes": _by_name(tally)},
        "edits": dict(zip(EDIT_KINDS, pool.edits.tolist(), strict=True)),
        **describe_errors(pool),
        "fragments": _fragments(pool),
    }


def describe_strands(blocks: BlockDecoder) -> Report:
    layout, by_evidence = blocks.manifest.layout, blocks.by_evidence().tolist()
    spare = layout.parity_left(blocks.present, blocks.wrong)
    spare[~blocks.decoded] = np.minimum(spare[~blocks.decoded], -1)
    worst = int(np.argmin(spare))
    return {
        "strands": {
            "total": blocks.manifest.strands,
            "recovered": blocks.manifest.strands - by_evidence[Evidence.NONE],
            "missing": by_evidence[Evidence.NONE],
            "wrong": int(blocks.wrong.sum()),
            "needed": blocks.strands_needed,
            "by_stage": {
                "direct": by_evidence[Evidence.CLEAN] + by_evidence[Evidence.CORRECTED],
                "search": by_evidence[Evidence.SEARCH],
                "consensus": by_evidence[Evidence.CONSENSUS],
                "assembly": by_evidence[Evidence.ASSEMBLY],
            },
            "by_reads": blocks.by_reads().tolist(),
        },
        "blocks": {
            "total": layout.blocks,
            "decoded": int(blocks.decoded.sum()),
            "parity": describe_pool(blocks.manifest)["parity_strands_per_block"],
            "worst": {
                "block": worst,
                "lost": int(layout.strands_lost(blocks.present)[worst]),
                "wrong": int(blocks.wrong[worst]),
                "parity_left": int(spare[worst]),
            },
        },
    }


def _by_name(tally: Array) -> dict[str, int]:
    return {outcome.name.lower(): int(tally[outcome]) for outcome in ReadOutcome}


def _fragments(pool: FoundPool) -> dict[str, Any] | None:
    if pool.recovery.fragment_lengths is None:
        return None
    from fastdna.decoder.report.breakage import estimate_breakage

    counts = pool.recovery.fragment_lengths.copy()
    counts[-1] += pool.reads() - pool.noisy_reads()  # the reads that were decoded whole
    return {
        "median_length": int(np.searchsorted(np.cumsum(counts), counts.sum() / 2)),
        "breaks_per_base": estimate_breakage(counts, len(counts) - 1),
        "by_length": counts.tolist(),
    }
