"""What to restore: a pure function of a table and the request. In doubt it is nothing.

Restoring the wrong thing is the worst error. So the options only narrow the rows, and what is left must be led by a row
that has no rival. docs/reference/decoding.md gives the rules.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum, auto

from fastdna.decoder.pools.listing import CATALOGUE
from fastdna.decoder.types import DecodeRequest
from fastdna.pool.library_primers import PrimerPair
from fastdna.reads.primers.amplicon import has_primers

RIVAL_SHARE = 0.1
"""A row with this share of the leader's reads could be the one that the user wants. With less it is a trace."""
_AMPLIFIED_SHARE = 0.25
"""An entry with this share of the highest coverage was amplified, or else nothing was."""
_DOMINANT_SHARE, _AMPLIFIED_SHARE_BESIDE_DOMINANT = 0.9, 0.5
"""Beside an entry with this share of all reads, a small pool gets a high coverage from stray reads alone."""
_NEARLY_ALL = 0.75  # of the entries; nobody amplifies so many by hand


@dataclass(frozen=True)
class PoolRow:
    """A pool, or an entry that a catalogue lists. Every count of reads in the table is of this run's inputs."""

    id: int | None
    """None for a listed entry that has not been identified."""
    reads: int
    primers: PrimerPair = ("", "")
    has_all_primers: bool = True
    """False if it has a primer that the reads do not show."""
    is_folder: bool = False
    strands: int = 0
    name: str | None = None
    """Of an entry, if it is known."""


@dataclass(frozen=True)
class LibraryRow:
    id: int
    entries: int
    members: dict[int, PoolRow]
    """By number: those that were identified or that the catalogue lists, with the catalogue itself."""

    @property
    def reads(self) -> int:
        return sum(member.reads for member in self.members.values())


Row = PoolRow | LibraryRow


@dataclass(frozen=True)
class UnidentifiedRow:
    """Reads that look like oligos, and gave no manifest."""

    reads: int
    primers: PrimerPair = ("", "")
    may_be_pool: bool = True
    """False if they were read whole and well, and are no codewords."""
    may_be_of: frozenset[int] = frozenset()
    """The pools and libraries whose own unattributed reads they could be."""


@dataclass(frozen=True)
class Table:
    identified: Sequence[Row]
    unidentified: Sequence[UnidentifiedRow] = ()


@dataclass(frozen=True)
class LibraryChoice:
    id: int
    wanted: list[int]
    """The entries without which the decode has failed. Some may not have been identified."""
    optional: list[int] = field(default_factory=list)
    """Further entries, which are restored if they are complete."""
    is_whole_tube: bool = False


@dataclass(frozen=True)
class Choice:
    pools: list[int] = field(default_factory=list)
    """The ids of those to recover, the most read first. It is empty if the request cannot be met, or in doubt."""
    library: LibraryChoice | None = None
    """Set if `pools` are to be written as the entries of one folder."""
    rivals: list[int] = field(default_factory=list)
    """In doubt between pools or libraries, their ids."""
    unidentified_reads: int = 0
    """In doubt because of reads that gave no manifest, their number."""


class _Fit(IntEnum):
    NO = auto()
    MAYBE = auto()
    YES = auto()


def choose(table: Table, request: DecodeRequest) -> Choice:
    rows = sorted(table.identified, key=lambda row: (-row.reads, row.id))
    pools = _ranked([pool for row in rows for pool in _pools_of(row)])
    if request.all_pools:
        return Choice([pool.id for pool in pools if pool.id is not None and pool.reads])
    if request.pool_id is not None:  # an id leaves no doubt
        if any(pool.id == request.pool_id for pool in pools):
            return Choice([request.pool_id])
        return next((_whole_row(row, request) for row in rows if row.id == request.pool_id), Choice())

    candidates, doubtful, unidentified = _narrowed([row for row in rows if row.reads], table.unidentified, request)
    if not candidates:
        return Choice(unidentified_reads=sum(row.reads for row in unidentified))
    leader, *others = candidates
    rivals = [
        row for row in others if row.reads >= RIVAL_SHARE * leader.reads or _has_more_of_the_entry(row, leader, request)
    ]
    rivals += [row for row in doubtful if row.reads > leader.reads or _row_fit(leader, request) is _Fit.NO]
    if rivals:
        return Choice(rivals=[row.id or 0 for row in (leader, *rivals)])
    foreign = [row for row in unidentified if leader.id not in row.may_be_of]
    reads, with_primers = (sum(row.reads for row in rows) for rows in (foreign, _with_hinted_primers(foreign, request)))
    if reads > leader.reads or with_primers > _reads_with_primers(leader, request):
        return Choice(unidentified_reads=reads)
    return _whole_row(leader, request)


def _narrowed(
    rows: list[Row], unidentified: Sequence[UnidentifiedRow], request: DecodeRequest
) -> tuple[list[Row], list[Row], list[UnidentifiedRow]]:
    """The rows that fit, those that only may, and the unidentified ones. An option that fits no row is ignored."""
    doubtful, suspects = list[Row](), [row for row in unidentified if row.may_be_pool]
    if request.primer_hint:
        sure, doubtful = ([row for row in rows if _row_fit(row, request) is fit] for fit in (_Fit.YES, _Fit.MAYBE))
        with_them = _with_hinted_primers(unidentified, request)
        if sure or with_them:
            rows, doubtful = (sure, doubtful) if sure else (doubtful, [])
            suspects = with_them + [row for row in suspects if not any(row.primers)]
    if request.only is not None:
        rows, doubtful = (
            [row for row in rows if _may_hold(row, request)] or rows,
            [row for row in doubtful if _may_hold(row, request)],
        )
    return rows, doubtful, suspects


def _with_hinted_primers(rows: Sequence[UnidentifiedRow], request: DecodeRequest) -> list[UnidentifiedRow]:
    hint = request.primer_hint
    return [row for row in rows if hint and any(row.primers) and _fit(row.primers, all(row.primers), hint) > _Fit.NO]


def _row_fit(row: Row, request: DecodeRequest) -> _Fit:
    hint = request.primer_hint
    return max(_fit(pool.primers, pool.has_all_primers, hint) for pool in _pools_of(row)) if hint else _Fit.YES


def _fit(primers: PrimerPair, are_all: bool, hint: PrimerPair) -> _Fit:
    if has_primers(primers, hint):
        return _Fit.YES
    return _Fit.MAYBE if not are_all and (has_primers(hint, primers) or not all(hint)) else _Fit.NO


def _may_hold(row: Row, request: DecodeRequest) -> bool:
    if isinstance(row, PoolRow):
        return row.is_folder
    names = [member.name for member in row.members.values() if member.name is not None]
    return request.entry_name in names or len(names) < row.entries


def _has_more_of_the_entry(row: Row, leader: Row, request: DecodeRequest) -> bool:
    """As when one version of a file was amplified, in a tube that is mostly the other version's library."""
    if request.only is None:
        return _reads_with_primers(row, request) > _reads_with_primers(leader, request)
    if not isinstance(row, LibraryRow) or not isinstance(leader, LibraryRow):
        return False
    theirs, ours = (max((one.members[n].reads for n in _named(one, request)), default=0) for one in (row, leader))
    return theirs > ours


def _reads_with_primers(row: Row, request: DecodeRequest) -> int:
    hint = request.primer_hint
    return sum(pool.reads for pool in _pools_of(row) if has_primers(pool.primers, hint)) if hint else 0


def _named(library: LibraryRow, request: DecodeRequest) -> list[int]:
    """The entry that `--only` names, or else those that it could be."""
    names = {number: member.name for number, member in library.members.items() if number != CATALOGUE}
    return [n for n in names if names[n] == request.entry_name] or [n for n in names if names[n] is None]


def _whole_row(row: Row, request: DecodeRequest) -> Choice:
    if isinstance(row, PoolRow):
        return Choice([row.id or 0])
    choice = _entries(row, request)
    numbers = {*choice.wanted, *choice.optional, *[CATALOGUE] * choice.is_whole_tube}
    pools = [member for number, member in row.members.items() if number in numbers and member.id is not None]
    pools = pools or [member for member in row.members.values() if member.id is not None][:1]  # to report on
    return Choice([pool.id or 0 for pool in _ranked(pools)], choice)


def _entries(library: LibraryRow, request: DecodeRequest) -> LibraryChoice:
    """All of them from the whole tube, and after PCR those that were amplified."""
    members, entries = library.members, [number for number in library.members if number != CATALOGUE]
    if request.only is not None:
        named = _named(library, request)
        is_known = bool(named) and members[named[0]].name is not None
        return LibraryChoice(library.id, named if is_known else [], [] if is_known else named)
    if (hint := request.primer_hint) and (hinted := [n for n in entries if has_primers(members[n].primers, hint)]):
        return LibraryChoice(library.id, hinted)

    coverage = {number: member.reads / member.strands for number, member in members.items() if member.strands}
    top = max(coverage, key=coverage.__getitem__)
    is_dominant = members[top].reads >= _DOMINANT_SHARE * library.reads
    share = _AMPLIFIED_SHARE_BESIDE_DOMINANT if is_dominant else _AMPLIFIED_SHARE
    amplified = [
        number
        for number, member in members.items()
        if (coverage[number] >= share * coverage[top] if member.strands else member.reads >= share * members[top].reads)
    ]
    is_whole_tube = (
        CATALOGUE in amplified
        or len(amplified) >= _NEARLY_ALL * library.entries
        or 2 * sum(members[number].reads for number in amplified) < library.reads
    )
    if is_whole_tube:
        return LibraryChoice(library.id, list(range(1, 1 + library.entries)), is_whole_tube=True)
    least = 0 if request.pool_id == library.id else RIVAL_SHARE * members[top].reads
    return LibraryChoice(
        library.id, amplified, [n for n in entries if n not in amplified and members[n].reads >= least]
    )


def _pools_of(row: Row) -> list[PoolRow]:
    return [row] if isinstance(row, PoolRow) else list(row.members.values())


def _ranked(pools: list[PoolRow]) -> list[PoolRow]:
    return sorted(pools, key=lambda pool: (-pool.reads, pool.id or 0))
