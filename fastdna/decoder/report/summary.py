"""The report of a decode, made from its result."""

from collections import Counter
from typing import Any

import numpy as np

from fastdna.decoder.batches import DECODED, ReadOutcome
from fastdna.decoder.inputs.sources import OpenedInputs
from fastdna.decoder.pools.inventory import FoundPool, PoolInventory
from fastdna.decoder.report.errors import describe_errors
from fastdna.decoder.result import DecodeResult
from fastdna.decoder.scan.accounting import EDIT_KINDS
from fastdna.decoder.scan.result import count_scanned
from fastdna.decoder.store.blocks import BlockDecoder
from fastdna.kernels.jit import Array
from fastdna.pool.observations import Evidence
from fastdna.poolfile.description import describe_pool
from fastdna.reads.primers.infer import describe
from fastdna.runtime.report import Report


def describe_inputs(inputs: OpenedInputs) -> Report:
    passed_over = [{"name": name, "reason": reason} for name, reason in inputs.passed_over]
    return {"inputs": [file.name for file in inputs.files], "passed_over": passed_over}


def describe_decode(result: DecodeResult, with_work: bool = False) -> Report:
    """With several chosen pools, the entries beside `pools` are of the most read."""
    by_input: Counter[str] = Counter()
    for scan in result.inventory.scans:
        by_input.update(scan.reads_by_input)
    unscanned = result.rest.reads_by_input if result.rest else {}
    return {**_describe_pools(result, with_work), "reads_by_input": dict(by_input) or unscanned}


def _describe_pools(result: DecodeResult, with_work: bool) -> Report:
    inventory = result.inventory
    if not (pools := list_pools(result)):
        total = count_scanned(inventory.scans) or result.without_pool.reads
        outcomes = _by_name(np.eye(len(ReadOutcome), dtype=np.int64)[ReadOutcome.NO_INSERT] * total)
        return {"seen": describe(result.without_pool.sample), "reads": {"total": total, "outcomes": outcomes}}
    if not result.chosen:
        return {"pools": pools, "pool": None, "reads": {"total": _total_reads(inventory, None)}}
    pool = result.chosen[0]
    report = {"pools": pools, **describe_reads(pool, inventory), **describe_strands(pool.blocks)}
    if with_work:
        report["reads"]["from_earlier_work"] = result.reused_reads + _earlier_reads(inventory, pool)
    return {**report, "stopped_early": pool.stopped_early}


def list_pools(result: DecodeResult) -> list[Report]:
    """Every pool in this run's inputs, the most read first."""
    inventory = result.inventory
    entries = [
        {**describe_pool(pool.manifest), "primers": _primers(pool), "reads": inventory.estimated_reads(pool)}
        for pool in inventory.pools.values()
        if inventory.reads_in_this_run(pool) or any(pool is chosen for chosen in result.chosen)
    ]
    return sorted(entries, key=lambda entry: -entry["reads"])


def describe_reads(pool: FoundPool, inventory: PoolInventory) -> Report:
    tally, edits = _outcomes(pool, inventory), np.sum([scan.edits for scan in pool.scans], axis=0)
    scans = [*inventory.scans, *(inventory.earlier_scans if pool.earlier_reads else ())]
    pairs = {name: sum(getattr(scan, name) for scan in scans) for name in ("pairs", "merged_pairs")}
    return {
        "pool": describe_pool(pool.manifest),
        "primers": _primers(pool),
        "reads": {"total": int(tally.sum()), **pairs, "outcomes": _by_name(tally)},
        "edits": dict(zip(EDIT_KINDS, edits.tolist(), strict=True)),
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


def _primers(pool: FoundPool) -> list[str]:
    amplicon = pool.spec.amplicon
    return [amplicon.left, amplicon.right]


def _earlier_reads(inventory: PoolInventory, pool: FoundPool | None) -> int:
    """Inputs that only an earlier run named are counted if they gave any read of this pool."""
    return count_scanned(inventory.earlier_scans) if pool and pool.earlier_reads else 0


def _total_reads(inventory: PoolInventory, pool: FoundPool | None) -> int:
    return count_scanned(inventory.scans) + _earlier_reads(inventory, pool)


def _outcomes(pool: FoundPool, inventory: PoolInventory) -> Array:
    """Every read under one outcome, as seen from this pool. Whatever fits no other outcome is unsettled."""
    undecoded = np.maximum(inventory.unexplained_tally + pool.noisy_tally, 0)
    others = (other for other in inventory.pools.values() if other is not pool)
    undecoded[ReadOutcome.OTHER_POOL] += sum(other.counted_reads for other in others)
    tally, left = pool.decoded * DECODED, _total_reads(inventory, pool) - pool.decoded.sum()
    for outcome in (ReadOutcome.OTHER_POOL, ReadOutcome.NO_INSERT):
        tally[outcome] = min(undecoded[outcome], left)
        left -= tally[outcome]
    tally[ReadOutcome.UNSETTLED] = left
    return tally


def _by_name(tally: Array) -> dict[str, int]:
    return {outcome.name.lower(): int(tally[outcome]) for outcome in ReadOutcome}


def _fragments(pool: FoundPool) -> dict[str, Any] | None:
    if pool.fragment_lengths is None:
        return None
    from fastdna.decoder.report.breakage import estimate_breakage

    counts = pool.fragment_lengths.copy()
    counts[-1] += sum(int(scan.tally[DECODED].sum()) for scan in pool.scans)  # the reads that were decoded whole
    return {
        "median_length": int(np.searchsorted(np.cumsum(counts), counts.sum() / 2)),
        "breaks_per_base": estimate_breakage(counts, len(counts) - 1),
        "by_length": counts.tolist(),
    }
