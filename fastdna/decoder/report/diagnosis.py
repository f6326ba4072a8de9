"""What to tell the user when a decode fails or passes something over: the cause, and what would help."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fastdna.decoder.batches import DECODED, ReadOutcome
from fastdna.decoder.identify.types import NotIdentified
from fastdna.decoder.identify.unidentified import CODEWORDS_SURE_TO_HOLD_A_MANIFEST
from fastdna.decoder.pools.inventory import FoundPool, Inventory
from fastdna.decoder.pools.table import DecodeResult
from fastdna.decoder.report.forecast import Forecast, forecast
from fastdna.decoder.report.summary import list_pools
from fastdna.decoder.restore.partial import describe_partial
from fastdna.decoder.store.ledger import THIS_RUN
from fastdna.decoder.types import DecodeRequest
from fastdna.errors import FastDNAError, NotEnoughReadsError
from fastdna.kernels.sampling import even_sample
from fastdna.kernels.sequences import Sequences
from fastdna.reads.erasures import MAX_UNKNOWN_BASES
from fastdna.reads.kmer_tables import hash_reads
from fastdna.reads.primers.infer import describe
from fastdna.runtime.memory import format_size
from fastdna.runtime.report import Report

PassedOver = Sequence[tuple[str, str]]

_NAMES_SHOWN = 5
_POOLS_WARNED_OF = 10
_LOW_COMPLEXITY, _READS_COUNTED = 0.9, 500  # two letters make up about half of a strand
_MIN_CODEWORD_SHARE = 0.01  # of the reads; fewer codewords explain nothing
_FAILED_CYCLE_SHARE = 0.5  # of the reads that have N at one position
_MAX_CYCLES = 1000
_UNEXPLAINED_WORTH_A_WARNING = 0.5  # of all reads
_DEEP_COPIES = 4  # of each distinct read; more reads would then bring hardly a new sequence
_MIN_MENDED_SHARE = 0.05  # of the faulty reads; if the later stages use so many, more of them will help
_MIN_MORE_READS = 0.05  # of those so far: a smaller estimate would claim too much precision


class Shortfall(NamedTuple):
    error: NotEnoughReadsError
    more_reads: int | None
    """About how many more reads would be enough, or None if no number is likely to be."""


class _Cause(NamedTuple):
    """A fault of the sequencing."""

    kind: str
    text: str
    is_fatal: bool
    """Whether more reads with the same fault would be of no use."""


def warnings_of(result: DecodeResult, request: DecodeRequest) -> Iterator[str]:
    inventory, rest, chosen = result.inventory, result.inventory.rest, {pool.manifest.name for pool in result.chosen}
    yield from inventory.warnings
    yield from (damage for scans in inventory.scans for scan in scans for damage in scan.damage)
    yield from rest.damage if rest else ()
    if not chosen:
        return
    library = result.library
    chosen |= {pool.manifest.name for pool in library.pools.values()} if library else set()  # it has its own messages
    if any(not pool.reads(THIS_RUN) and pool.manifest.name not in chosen for pool in inventory.pools.values()):
        yield "some earlier work is not used: it is of another pool"
    others = _by_library([entry for entry in list_pools(result.inventory) if entry["id"] not in chosen])
    for entry in others[:_POOLS_WARNED_OF]:
        kind = "library" if "pools" in entry else "pool"
        yield f"ignored {entry['reads']:,} reads of another {kind}; --pool {entry['id']} would choose it"
    if len(others) > _POOLS_WARNED_OF:
        yield f"ignored {len(others) - _POOLS_WARNED_OF:,} further pools; --report lists them"
    if rest is None:
        return
    if rest.unsupported:
        yield f"the reads also hold a pool that cannot be read: {rest.unsupported}"
    elif rest.unread_manifests and not library:
        names = ", ".join(f"{pool_id:08x}" for pool_id in list(rest.unread_manifests)[:_NAMES_SHOWN])
        yield f"the reads also hold traces of pool {names}, too few to read its manifest"
    total = inventory.reads(THIS_RUN)
    unexplained = total - sum(pool.likely_reads(THIS_RUN) for pool in inventory.pools.values())
    if unexplained > _UNEXPLAINED_WORTH_A_WARNING * total and not request.all_pools and request.pool_id is None:
        yield f"{unexplained / total:.0%} of the reads are of no pool that could be found"


def explain_no_choice(result: DecodeResult, request: DecodeRequest, passed_over: PassedOver) -> FastDNAError:
    """Why no pool was chosen."""
    pools, rest = _by_library(list_pools(result.inventory)), result.inventory.rest
    if rest is not None and rest.unsupported and (not pools or request.pool_id or result.choice.unidentified_reads):
        also = f"\n  --pool ID restores one of the others:{_listing(pools)}" if pools else ""
        return type(rest.unsupported)(f"{rest.unsupported}{also}", kind="unsupported_pool")
    if not pools:
        return explain_no_pool(result.without_pool, request, passed_over)
    if request.pool_id is not None:
        if rest is not None and request.pool_id in rest.unread_manifests:
            return _too_few_manifest_strands(request.pool_id, rest.unread_manifests[request.pool_id], passed_over)
        problem = f"the reads hold no pool {request.pool_id:08x}; choose one of these with --pool ID:"
        return FastDNAError(problem + _listing(pools), kind="pool_not_found")
    if result.choice.unidentified_reads:
        problem = (
            f"up to {result.choice.unidentified_reads:,} of the reads seem to be of a pool whose manifest could not be "
            "read. If that is the one that you want, add more reads, and give both files of paired reads. "
            "To restore another, choose it with --pool ID:"
        )
    else:
        problem = f"the reads hold {len(pools)} pools; restore all with --all, or choose one of these with --pool ID:"
    return FastDNAError(problem + _listing(pools), kind="several_pools")


def explain_no_pool(rest: NotIdentified, request: DecodeRequest, passed_over: PassedOver) -> FastDNAError:
    if not rest.reads:
        return FastDNAError(
            _lines("; ".join(rest.damage) or "the input holds no reads", *_unread(passed_over)), kind="no_reads"
        )
    if rest.unread_manifests:
        return _too_few_manifest_strands(*max(rest.unread_manifests.items(), key=lambda item: item[1]), passed_over)
    if (share := _share_of_two_letters(rest.sample)) >= _LOW_COMPLEXITY:  # such reads are often codewords by chance
        problem = f"found no pool in {rest.reads:,} reads. They have low complexity: two letters make up {share:.0%} of"
        rest_of_it = "them, while the strands of a pool use all four bases about evenly."
        return FastDNAError(_lines(f"{problem} {rest_of_it}", *rest.damage, *_unread(passed_over)), kind="no_pool")
    if (codewords := rest.codewords) and codewords.reads >= _MIN_CODEWORD_SHARE * rest.reads:
        share, rows = (
            min(1, codewords.reads / rest.reads),
            "use `fastdna rows decode` if `rows encode` made these strands",
        )
        found = f"{share:.0%} of the reads hold codewords of the {codewords.code_name} code at {codewords.length} nt"
        if codewords.reads >= CODEWORDS_SURE_TO_HOLD_A_MANIFEST:
            return FastDNAError(f"{found}, but no pool; {rows}", kind="no_pool")
        problem = f"{found}, but none is of a pool's manifest: at least 1 more strand is needed, and probably many."
        return NotEnoughReadsError(
            _lines(f"{problem} If these are reads of a pool, add more; {rows}", *_unread(passed_over))
        )
    seen, kind = describe(rest.sample), "no_pool"
    lengths = ", ".join(f"{entry['length']:,} nt ({entry['share']:.0%})" for entry in seen["lengths"])
    primers = "No primers stand out."
    if seen["primers"] and all(seen["primers"]):
        primers = f"Likely primers: {','.join(seen['primers'])}, around {seen['insert_length']} nt."
    elif seen["primers"]:
        primers = f"Only one primer shows, {''.join(seen['primers'])}: the reads are probably too short for the oligo."
        kind = "reads_too_short"
    failed_cycles = list(_failed_cycles(rest.sample))
    advice = [
        "check that these are reads of a fastdna pool, and that they span the whole insert or overlap to cover it",
        "give both files of paired reads",
        "give --primers LEFT,RIGHT" if request.primer_hint is None else "check --primers",
    ]
    is_deep = _DEEP_COPIES * len(np.unique(hash_reads(rest.sample))) < len(rest.sample)
    if not request.allows("consensus"):
        advice.append("leave out --effort")
    elif kind != "reads_too_short" and not is_deep and not any(cause.is_fatal for cause in failed_cycles):
        advice.append("add more reads")
    lines = [f"found no pool in {rest.reads:,} reads.", f"Commonest lengths: {lengths}. {primers}"]
    lines += [cause.text for cause in failed_cycles]
    lines += [*rest.damage, *_unread(passed_over), f"To try: {'; '.join(advice)}."]
    return FastDNAError(_lines(*lines), kind="failed_cycles" if failed_cycles else kind)


def forecast_for(pool: FoundPool) -> Forecast:
    """The block with the fewest strands decides."""
    blocks, layout = pool.blocks, pool.manifest.layout
    worst = blocks.present[~blocks.decoded].min(keepdims=True)
    share_to_find = max(1, layout.strands_needed(worst)[0]) / max(1, layout.strands_lost(worst)[0])
    return forecast(blocks.by_reads(), pool.likely_reads(), share_to_find)


def explain_shortfall(
    pool: FoundPool, result: DecodeResult, request: DecodeRequest, passed_over: PassedOver, partial: Report | None
) -> Shortfall:
    """Why a pool did not decode. `partial` describes the files that were written in its place, if any."""
    blocks, layout, inventory = pool.blocks, pool.manifest.layout, result.inventory
    by_reads, needed, short = blocks.by_reads(), blocks.strands_needed, int(np.count_nonzero(~blocks.decoded))
    total = inventory.reads()
    outlook = forecast_for(pool)
    more = None if outlook.factor is None else int(float(f"{total * max(outlook.factor - 1, _MIN_MORE_READS) + 1:.2g}"))
    causes = list(_causes(pool, inventory, result.inventory.rest))
    is_absent = outlook.strands_absent and not causes and request.allows("consensus")
    is_futile = any(cause.is_fatal for cause in causes)
    lines = [
        f"pool {pool.manifest.name} {'lacks strands' if is_absent or is_futile else 'needs more reads'}: "
        f"at least {needed} more strand{'s are' if needed > 1 else ' is'} needed.",
        f"{total:,} reads gave {by_reads[1:].sum():,} of its {pool.manifest.strands:,} strands, "
        f"which leaves {short:,} of {layout.blocks:,} block{'s' * (layout.blocks > 1)} short.",
        *(cause.text for cause in causes),
    ]
    if not layout.strands_needed(blocks.present).any():
        lines.append("Enough strands came, but too many of them are wrong.")
    if not request.allows("consensus"):
        lines.append(f"Leave out --effort {request.effort}, so that noisy reads are used too.")
    if is_absent:
        from fastdna.poolfile.writer import name_column  # which needs Arrow

        names = ", ".join(name_column(pool.manifest, blocks.unread_addresses(_NAMES_SHOWN)).to_pylist())
        coverage = np.arange(len(by_reads)) @ by_reads / by_reads[1:].sum()
        lines.append(
            f"The strands that came have {coverage:.0f} reads each, so the others are absent from the tube, and more "
            f"reads will not help. Order the missing strands again ({names}, ...): --counts FILE lists them all, "
            "and `fastdna convert POOL --unread FILE` writes the order."
        )
    elif is_futile:
        more = None
    elif more is not None:
        lines.append(f"About {more:,} more reads like these should be enough, judging by the reads per strand.")
    else:
        lines.append("Add reads to these. If that finds no new strands, they are absent; --counts FILE lists them.")
    if partial:
        lines += describe_partial(partial)
    else:
        lines.append("--partial writes what was recovered.")
    kind = "strands_absent" if is_absent else causes[0].kind if causes else "too_few_reads"
    return Shortfall(NotEnoughReadsError(_lines(*lines, *_unread(passed_over)), kind=kind), more)


def withheld_note(count: int) -> Iterator[str]:
    if count:
        yield f"A decode that fails replaces no output. Give another -o to get the {count:,} that are complete."


def _causes(pool: FoundPool, inventory: Inventory, rest: NotIdentified | None) -> Iterator[_Cause]:
    """Those that explain a shortfall."""
    undecoded = (inventory.ledger.unowned(pool.groups).sum(axis=0) + pool.tally()) * ~DECODED
    if rest is None or undecoded.sum() < pool.tally()[DECODED].sum():
        return
    are_mended = bool(pool.tally()[ReadOutcome.ERASURES :].sum() > _MIN_MENDED_SHARE * undecoded.sum())
    yield from _failed_cycles(rest.sample, are_mended)
    length, typical = pool.manifest.layout.insert_length, int(np.median(rest.sample.lengths))
    if undecoded[ReadOutcome.NO_INSERT] and typical < length + len(pool.spec.amplicon.left) - 2:
        text = f"Most undecoded reads have about {typical} nt, too short to reach the end of the {length}-nt insert."
        remedy = "" if are_mended else " Give both files of paired reads, or sequence with more cycles."
        yield _Cause("reads_too_short", text + remedy, not are_mended)


def _share_of_two_letters(sample: Sequences) -> float:
    """Counted read by read, since the opposite strand of A and C is G and T."""
    reads = even_sample(sample, _READS_COUNTED).to_strings()
    commonest = sum(count for read in reads for _, count in Counter(read).most_common(2))
    return commonest / max(1, sum(map(len, reads)))


def _failed_cycles(reads: Sequences, are_mended: bool = False) -> Iterator[_Cause]:
    letters = reads.to_matrix(min(int(reads.lengths.max(initial=0)), _MAX_CYCLES))
    unknown = np.isin(letters, list(b"Nn.")).sum(axis=0)
    if len(cycles := 1 + np.flatnonzero(unknown >= _FAILED_CYCLE_SHARE * len(reads))):
        runs = np.split(cycles, 1 + np.flatnonzero(np.diff(cycles) > 1))
        listed = ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs[:_NAMES_SHOWN])
        is_fatal = len(cycles) > MAX_UNKNOWN_BASES and not are_mended
        effect = "so repeat the sequencing" if is_fatal else "which can be made up for, but takes more reads than usual"
        text = f"Most reads have no base at {len(cycles)} cycles ({listed}). Those cycles failed, {effect}."
        yield _Cause("failed_cycles", text, is_fatal)


def _too_few_manifest_strands(pool_id: int, strands: int, passed_over: PassedOver) -> NotEnoughReadsError:
    problem = (
        f"found pool {pool_id:08x}, but only {strands} of its manifest's strands, too few to read it: "
        "at least 1 more strand is needed, and probably many. If these are reads, add more"
    )
    return NotEnoughReadsError(_lines(problem, *_unread(passed_over)))


def _unread(passed_over: PassedOver) -> Iterator[str]:
    if passed_over:
        names = "; ".join(f"{name} ({reason})" for name, reason in passed_over[:_NAMES_SHOWN])
        more = f"; and {len(passed_over) - _NAMES_SHOWN:,} more" if len(passed_over) > _NAMES_SHOWN else ""
        yield f"These inputs were passed over, so check that they hold no reads: {names}{more}."


def _by_library(pools: Sequence[Report]) -> list[Report]:
    """The same list, with one entry for all the pools of a library. That entry has the key `pools`."""
    merged: dict[str, Report] = {}
    for pool in pools:
        if library := pool.get("library"):
            entry = merged.setdefault(library, {"id": library, "pools": 0, "reads": 0})
            entry.update(pools=entry["pools"] + 1, reads=entry["reads"] + pool["reads"])
        else:
            merged[pool["id"]] = pool
    return sorted(merged.values(), key=lambda entry: -entry["reads"])


def _listing(pools: Sequence[Report]) -> str:
    def line(entry: Report) -> str:
        if "pools" in entry:
            return f"a library, {entry['reads']:,} reads of {entry['pools']:,} of its pools"
        return (
            f"a {entry['kind']} of {format_size(entry['bytes'])}, {entry['strands']:,} strands, "
            f"{entry['reads']:,} reads, primers {','.join(entry['primers']) if any(entry['primers']) else 'none'}"
        )

    return "".join(f"\n  {entry['id']}: {line(entry)}" for entry in pools)


def _lines(*lines: str) -> str:
    return "\n  ".join(lines)
