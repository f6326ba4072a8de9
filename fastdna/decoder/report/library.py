"""The report and the messages of a library's decode."""

from collections.abc import Iterator, Sequence
from itertools import zip_longest

from fastdna.decoder.pools.inventory import FoundLibrary, FoundPool
from fastdna.decoder.pools.listing import describe_library
from fastdna.decoder.pools.table import DecodeResult
from fastdna.decoder.report.diagnosis import withheld_note
from fastdna.decoder.report.summary import describe_strands
from fastdna.decoder.restore.pools import Restored
from fastdna.errors import FastDNAError, NotEnoughReadsError
from fastdna.io.display import name_list, printable
from fastdna.runtime.report import Report

_SHORTFALLS_SHOWN = 20


def describe_restored(result: DecodeResult, done: Restored, report: Report) -> Report:
    """The keys to add to a decode's report, or to replace in it. Strands are summed over the entries."""
    library, choice = result.library, result.choice.library
    assert library and choice
    names, restored = library.names, set(done.entries)
    described = {
        **describe_library(library.listing(), report["pools"]),
        "whole_tube": choice.is_whole_tube,
        "restored": [names[number] for number in done.entries],
        "missing": [name for number, name in names.items() if number not in restored],
    }
    return {"library": described, **_totals(result.chosen)}


def _totals(pools: Sequence[FoundPool]) -> Report:
    """`blocks` are those of the pool that came nearest to failing."""
    each = [describe_strands(pool.blocks) for pool in pools]
    strands = {
        key: sum(one["strands"][key] for one in each) for key in ("total", "recovered", "missing", "wrong", "needed")
    }
    by_stage = {
        stage: sum(one["strands"]["by_stage"][stage] for one in each) for stage in each[0]["strands"]["by_stage"]
    }
    by_reads = [sum(counts) for counts in zip_longest(*(one["strands"]["by_reads"] for one in each), fillvalue=0)]
    return {
        "strands": {**strands, "by_stage": by_stage, "by_reads": by_reads},
        "blocks": min((one["blocks"] for one in each), key=lambda blocks: blocks["worst"]["parity_left"]),
    }


def missing_warning(library: FoundLibrary, done: Restored) -> str | None:
    """For a decode that has succeeded with a part of the library, without having been asked for a part."""
    restored = set(done.entries)
    if len(restored) == library.entries:
        return None
    names = [name for number, name in library.names.items() if number not in restored]
    which = (
        f": {name_list(names)}" if library.catalogue is not None else "; its catalogue, which names them, was not read"
    )
    return (
        f"the reads seem to come from a PCR, so {library.entries - len(restored):,} of the {library.entries:,} entries "
        f"of library {library.membership.library_name} are missing{which}"
    )


def explain_failure(library: FoundLibrary, done: Restored, only: str | None) -> FastDNAError | None:
    if only is not None and not done.entries and not done.failed:
        return _not_found(library, only)
    if not done.failed:
        return None
    count = f"{len(done.failed):,} of the {library.entries:,} entries"
    lines = [
        f"{count} of library {library.membership.library_name} could not be restored:",
        *_shortfalls(library, done),
        *withheld_note(done.withheld),
    ]
    if done.entries:
        lines.append(f"The output holds the other {len(done.entries):,}, which are complete and verified.")
    lines.append("Add reads, or amplify an entry with its primers, which `fastdna inspect` lists.")
    if (partial := done.written[0].partial) is None:
        lines.append("--partial writes what was recovered of these, and --only NAME asks for one entry alone.")
    else:
        lines.append(f"What was recovered of these is in {partial['path']}.")
    return NotEnoughReadsError("\n  ".join(lines), kind="entries_missing")


def _shortfalls(library: FoundLibrary, done: Restored) -> Iterator[str]:
    reads, pools = library.unidentified_reads(), library.pools
    for number in done.failed[:_SHORTFALLS_SHOWN]:
        name = printable(library.names.get(number, f"entry {number}"))
        if pool := pools.get(number):
            yield f"{name} (pool {pool.manifest.name}) needs more strands: at least {pool.blocks.strands_needed:,}."
        elif number in reads:
            yield f"{name} has too few reads for its manifest to be read: {reads[number]:,}."
        else:
            yield f"{name} is missing from the reads."
    if len(done.failed) > _SHORTFALLS_SHOWN:
        yield f"--report lists the other {len(done.failed) - _SHORTFALLS_SHOWN:,}."


def _not_found(library: FoundLibrary, only: str) -> FastDNAError:
    names = name_list(library.names.values())
    if len(library.names) == library.entries:
        problem = f"library {library.membership.library_name} has no entry {only!r}; its entries are {names}"
        return FastDNAError(problem, kind="entry_not_found")
    return NotEnoughReadsError(
        f"{only!r} is not among the entries that the reads give ({names or 'none'}), and the library's catalogue could "
        "not be read; check the name, or add reads",
        kind="entries_missing",
    )
