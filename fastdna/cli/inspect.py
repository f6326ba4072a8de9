from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Annotated, Any

from typer import Argument, Option

from fastdna.cli import options
from fastdna.cli.display import entry_count, outcome_list, run_job, show_result, survivable_percent
from fastdna.errors import InputError
from fastdna.io.display import printable
from fastdna.runtime.memory import format_size

_BAR_WIDTH, _MAX_BARS = 40, 12


def command(
    inputs: Annotated[list[str], Argument(metavar="POOL_OR_READS", help="Files, folders, or - for standard input.")],
    primers: options.PrimerHint = None,
    max_run: Annotated[int | None, Option(metavar="N", help="Check this limit, and not the pool's own.")] = None,
    gc: Annotated[str | None, Option(metavar="LOW,HIGH", help="Check these shares, and not the pool's own.")] = None,
    avoid: Annotated[list[str] | None, Option(metavar="MOTIF,...", help="Check for these, on both strands.")] = None,
    screen: Annotated[bool, Option("--screen", help="Fail unless every oligo meets the synthesis screen.")] = False,
    threads: options.Threads = None,
    tmp: options.Tmp = None,
    report: options.Report = None,
    force: options.Force = False,
    quiet: options.Quiet = False,
    verbose: options.Verbose = False,
) -> None:
    """Check oligos against design rules, or describe a set of reads."""
    arguments = {name: value for name, value in locals().items() if name != "quiet"}
    from fastdna.jobs.inspect import inspect

    try:
        found = run_job(lambda progress: inspect(**arguments, progress=progress), None, quiet)
    except InputError as error:
        if error.report and "rules" in error.report and not quiet:
            show_result(_description(error.report), report)
        raise
    if not quiet:
        show_result(_description(found), report)


def _description(report: Mapping[str, Any]) -> Iterator[str]:
    if report["holds"] == "unknown":
        yield report["explanation"][0].upper() + report["explanation"][1:]
        return
    if report["holds"] == "oligos":
        yield f"{report['reads']['total']:,} oligos, of no pool that fastdna knows."
        yield from _rule_lines(report)
        return
    yield from (
        _library_lines(report["library"], report["holds"])
        if "library" in report
        else _single_pool_lines(report["pool"], report["primers"])
    )
    library = report.get("library", {}).get("id")
    for other in report["pools"]:
        if other.get("library") != library if library else other["id"] != report["pool"]["id"]:
            primers = ",".join(other["primers"]) if any(other["primers"]) else "none"
            rows = f"{other['reads']:,} {'rows' if report['holds'] == 'pool' else 'reads'}"
            yield f"Also:    {rows} of pool {other['id']}, of {format_size(other['bytes'])}, with primers {primers}."
    yield from _pool_lines(report) if report["holds"] == "pool" else _read_lines(report)


def _library_lines(library: Mapping[str, Any], holds: str) -> Iterator[str]:
    unlisted = (
        "" if library["catalogue_id"] else " Its catalogue was not read, so these are only the pools that were seen."
    )
    yield f"Library {library['id']}: {entry_count(library['entries'])}.{unlisted}"
    yield f"{'pool':<10}{'size':>10}{'rows' if holds == 'pool' else 'reads':>12}  {'primers, as on the strand':<43}name"
    for entry in library["contents"]:
        size = "?" if entry["entry_bytes"] is None else format_size(entry["entry_bytes"])
        name = printable(entry["name"] or "?") + "/" * bool(entry["is_folder"])
        yield f"{entry['id']:<10}{size:>10}{entry['reads']:>12,}  {','.join(entry['primers'] or '?'):<43}{name}"


def _single_pool_lines(pool: Mapping[str, Any], primers: list[str]) -> Iterator[str]:
    compressed = f", compressed to {format_size(pool['stored_bytes'])}" if pool["compressed"] else ""
    yield f"Pool {pool['id']}: a {pool['kind']} of {format_size(pool['bytes'])}{compressed}."
    yield f"Strands: {pool['strands']:,} of {pool['length']} nt, {pool['code']} code, {pool['bits_per_nt']:.2f} bit/nt."
    yield (
        f"Blocks:  {pool['blocks']:,} of {pool['data_strands_per_block']:,} data and "
        f"{pool['parity_strands_per_block']:,} parity strands; it survives a loss of {survivable_percent(pool)}%."
    )
    yield f"Primers: {','.join(primers) if any(primers) else 'none'}"


def _read_lines(report: Mapping[str, Any]) -> Iterator[str]:
    reads = report["reads"]
    yield f"Reads:   {'the first ' * report['sampled']}{reads['total']:,} ({outcome_list(reads['outcomes'])})."
    yield "Lengths: " + ", ".join(f"{one['length']:,} nt ({one['share']:.0%})" for one in report["seen"]["lengths"])
    yield "Taken as reads, so no design rule was checked. `decode` can also use unsettled reads."


def _pool_lines(report: Mapping[str, Any]) -> Iterator[str]:
    strands = report["strands"]
    yield f"Intact:  {strands['recovered']:,} of {strands['total']:,} strands, in {report['reads']['total']:,} rows."
    yield from _rule_lines(report)


def _rule_lines(report: Mapping[str, Any]) -> Iterator[str]:
    rules, distributions = report["rules"], report["distributions"]
    stated = {
        "max_run": f"runs of at most {rules['max_run']}" if rules["max_run"] else "",
        "gc": f"GC from {rules['gc'][0]:.1%} to {rules['gc'][1]:.1%}" if rules["gc"] != [0, 1] else "",
        "avoid": f"none of {','.join(rules['avoid'])}" if rules["avoid"] else "",
    }
    for name, text in stated.items():
        if text:
            count = rules["violations"][name]
            yield f"Rule:    {text}: {f'broken by {count:,} strands' if count else 'met'}."
    yield _screen_line(report["screen"])
    yield from _histogram("Length", distributions["length"])
    if report["pool"] is None:
        yield from _histogram("G and C in an oligo", distributions["gc"])
    else:
        yield from _histogram("GC, %", [[100 * gc // report["pool"]["length"], n] for gc, n in distributions["gc"]])
    yield from _histogram("Longest run", distributions["longest_run"])


def _screen_line(screen: Mapping[str, Any]) -> str:
    from fastdna.pool.screen import SCREEN_RULES

    found = [f"{count:,} hold {SCREEN_RULES[name][1]}" for name, count in screen["strands_with"].items() if count]
    if not found:
        return "Screen:  met, with no stem, repeat, extreme of local GC content or primer look-alike."
    advice = "" if screen["required"] else " `encode --screen` keeps these out."
    return f"Screen:  of the strands, {'; '.join(found)}.{advice}"


def _histogram(title: str, entries: list[list[int]]) -> Iterator[str]:
    if not entries:
        return
    least, most = entries[0][0], entries[-1][0]
    width = -(-(most - least + 1) // _MAX_BARS)
    bars: Counter[int] = Counter()
    for value, count in entries:
        bars[value - (value - least) % width] += count
    yield f"\n{title}"
    for start, count in bars.items():
        label = f"{start}-{start + width - 1}" if width > 1 else str(start)
        yield f"{label:>9} {count:>12,} {'#' * -(-_BAR_WIDTH * count // max(bars.values()))}"
