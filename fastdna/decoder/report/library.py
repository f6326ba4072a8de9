"""The report and the messages of a library's decode."""

from collections.abc import Iterator, Sequence
from itertools import zip_longest

import numpy as np

from fastdna.decoder.batches import ReadOutcome
from fastdna.decoder.library.restore import RestoredLibrary
from fastdna.decoder.pools.inventory import FoundPool
from fastdna.decoder.pools.listing import describe_library
from fastdna.decoder.report.summary import describe_strands
from fastdna.errors import FastDNAError, NotEnoughReadsError
from fastdna.io.display import name_list, printable
from fastdna.runtime.report import Report

_SHORTFALLS_SHOWN = 20


def describe_restored(done: RestoredLibrary, report: Report) -> Report:
    """The keys to add to a decode's report, or to replace in it. Strands and reads are summed over the entries."""
    restored, pools = set(done.restored), done.choice.pools_to_recover
    library = {
        **describe_library(done.choice.library.listing(done.names), report["pools"]),
        "whole_tube": done.choice.is_whole,
        "restored": [done.names[number] for number in done.restored],
        "missing": [name for number, name in done.names.items() if number not in restored],
    }
    written = {key: value for key, value in (("sha256", done.sha256), ("partial", done.partial)) if value}
    totals = _totals(pools, report) if len(pools) > 1 else {}
    return {"library": library, **written, **totals}


def _totals(pools: Sequence[FoundPool], report: Report) -> Report:
    """`blocks` are those of the pool that came nearest to failing."""
    each = [describe_strands(pool.blocks) for pool in pools]
    strands = {
        key: sum(one["strands"][key] for one in each) for key in ("total", "recovered", "missing", "wrong", "needed")
    }
    by_stage = {
        stage: sum(one["strands"]["by_stage"][stage] for one in each) for stage in each[0]["strands"]["by_stage"]
    }
    by_reads = [sum(counts) for counts in zip_longest(*(one["strands"]["by_reads"] for one in each), fillvalue=0)]
    tally = np.sum([pool.decoded for pool in pools], axis=0)
    outcomes = {outcome.name.lower(): int(tally[outcome]) for outcome in ReadOutcome}
    outcomes["unsettled"] = report["reads"]["total"] - sum(outcomes.values())
    return {
        "strands": {**strands, "by_stage": by_stage, "by_reads": by_reads},
        "blocks": min((one["blocks"] for one in each), key=lambda blocks: blocks["worst"]["parity_left"]),
        "reads": {**report["reads"], "outcomes": outcomes},
    }


def missing_warning(done: RestoredLibrary) -> str | None:
    """For a decode that has succeeded with a part of the library, without having been asked for a part."""
    library, restored = done.choice.library, set(done.restored)
    if len(restored) == library.entries:
        return None
    names = [name for number, name in done.names.items() if number not in restored]
    which = (
        f": {name_list(names)}" if library.catalogue is not None else "; its catalogue, which names them, was not read"
    )
    return (
        f"the reads seem to come from a PCR, so {library.entries - len(restored):,} of the {library.entries:,} entries "
        f"of library {library.mark.library_name} are missing{which}"
    )


def explain_failure(done: RestoredLibrary, only: str | None) -> FastDNAError | None:
    library = done.choice.library
    if only is not None and not done.restored and not done.failed:
        return _not_found(done, only)
    if not done.failed:
        return None
    count = f"{len(done.failed):,} of the {library.entries:,} entries"
    lines = [f"{count} of library {library.mark.library_name} could not be restored:", *_shortfalls(done)]
    if done.restored:
        lines.append(f"The output holds the other {len(done.restored):,}, which are complete and verified.")
    lines.append("Add reads, or amplify an entry with its primers, which `fastdna inspect` lists.")
    if done.partial is None:
        lines.append("--partial writes what was recovered of these, and --only NAME asks for one entry alone.")
    else:
        lines.append(f"What was recovered of these is in {done.partial['path']}.")
    return NotEnoughReadsError("\n  ".join(lines), kind="entries_missing")


def _shortfalls(done: RestoredLibrary) -> Iterator[str]:
    reads, pools = done.choice.library.unidentified_reads, done.choice.pools
    for number in done.failed[:_SHORTFALLS_SHOWN]:
        name = printable(done.names.get(number, f"entry {number}"))
        if pool := pools.get(number):
            yield f"{name} (pool {pool.manifest.name}) needs more strands: at least {pool.blocks.strands_needed:,}."
        elif number in reads:
            yield f"{name} has too few reads for its manifest to be read: {reads[number]:,}."
        else:
            yield f"{name} is missing from the reads."
    if len(done.failed) > _SHORTFALLS_SHOWN:
        yield f"--report lists the other {len(done.failed) - _SHORTFALLS_SHOWN:,}."


def _not_found(done: RestoredLibrary, only: str) -> FastDNAError:
    library, names = done.choice.library, name_list(done.names.values())
    if len(done.names) == library.entries:
        problem = f"library {library.mark.library_name} has no entry {only!r}; its entries are {names}"
        return FastDNAError(problem, kind="entry_not_found")
    return NotEnoughReadsError(
        f"{only!r} is not among the entries that the reads give ({names or 'none'}), and the library's catalogue could "
        "not be read; check the name, or add reads",
        kind="entries_missing",
    )
