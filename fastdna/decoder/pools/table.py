"""The table from which the choice is made, and the choice as the pools that it names."""

from dataclasses import dataclass

from fastdna.decoder.batches import DECODED, ReadOutcome
from fastdna.decoder.identify.hypotheses import is_significant
from fastdna.decoder.identify.types import NotIdentified
from fastdna.decoder.identify.unidentified import find_primer_groups, suggests_a_pool
from fastdna.decoder.pools.choice import Choice, LibraryRow, PoolRow, Row, Table, UnidentifiedRow
from fastdna.decoder.pools.inventory import FoundLibrary, FoundPool, Inventory
from fastdna.decoder.pools.library import read_names
from fastdna.decoder.store.ledger import EARLIER_RUN, THIS_RUN
from fastdna.decoder.types import DecodeRequest
from fastdna.kernels.sequences import Sequences
from fastdna.pool.library_primers import PrimerPair
from fastdna.reads.kmer_tables import FALSE_MATCH_RATE
from fastdna.reads.primers.amplicon import has_primers


@dataclass(frozen=True)
class DecodeResult:
    inventory: Inventory
    choice: Choice

    @property
    def chosen(self) -> list[FoundPool]:
        """Complete or not."""
        return [self.inventory.pools[pool_id] for pool_id in self.choice.pools]

    @property
    def library(self) -> FoundLibrary | None:
        return self.inventory.libraries[self.choice.library.id] if self.choice.library else None

    @property
    def without_pool(self) -> NotIdentified:
        """What was seen, for when this run's inputs hold no pool."""
        return self.inventory.rest or NotIdentified(Sequences.from_strings([]), self.inventory.reads(THIS_RUN))


def table_of(inventory: Inventory, request: DecodeRequest) -> Table:
    libraries = [_library_row(library, inventory) for library in inventory.libraries.values()]
    row_ids = {member.id: library.id for library in libraries for member in library.members.values()}
    rows: list[Row] = [
        *libraries,
        *(_pool_row(pool) for pool_id, pool in inventory.pools.items() if pool_id not in row_ids),
    ]
    unowned, rest = int(inventory.ledger.unowned()[THIS_RUN].sum()), inventory.rest
    is_settled = request.all_pools or request.pool_id is not None or not rows
    is_unmet = not any(pool.reads(THIS_RUN) and request.fits(pool.spec) for pool in inventory.pools.values())
    if rest is None or is_settled or not (is_unmet or any(0 < row.reads < unowned for row in rows)):
        return Table(rows)  # no unidentified reads could change the choice

    reads = inventory.ledger.select(inventory.ledger.segments(), run=THIS_RUN)
    groups, has_more = inventory.executor.run(find_primer_groups, (reads, request.primer_hint))
    has_signs = suggests_a_pool(rest)

    def owners(primers: PrimerPair) -> frozenset[int]:
        return frozenset(row_ids.get(n, n) for n, pool in inventory.pools.items() if _may_own(pool, primers, rest))

    unidentified = [
        UnidentifiedRow(one.reads, one.primers, has_signs or not one.is_read_well, owners(one.primers))
        for one in groups
    ]
    if has_signs or (has_more and all(row.may_be_pool for row in unidentified)):
        unidentified.append(UnidentifiedRow(unowned - sum(group.reads for group in groups), may_be_of=owners(("", ""))))
    return Table(rows, unidentified)


def _may_own(pool: FoundPool, primers: PrimerPair, rest: NotIdentified) -> bool:
    """Its reads cannot all be attributed while it lacks strands, or if they are too noisy to hold a k-mer intact."""
    layout, is_noisy = pool.manifest.layout, 2 * pool.noisy_reads(THIS_RUN) > pool.reads(THIS_RUN)
    has_other_code = rest.codewords and rest.codewords[:2] != (layout.code_name, layout.insert_length)
    if rest.unread_manifests or rest.unsupported or has_other_code:
        return False
    may_have_more = not pool.blocks.complete or (is_noisy and all(primers) and not rest.codewords)
    return may_have_more and has_primers((pool.amplicon.left, pool.amplicon.right), primers)


def _is_of_earlier_runs(pool: FoundPool) -> bool:
    """Whether a pool is known from `--work`, and this run's reads match its strands only as often as by chance."""
    if not pool.reads(EARLIER_RUN) or pool.tally(THIS_RUN)[DECODED].any():
        return False
    by_outcome = pool.ledger.counts[:, THIS_RUN].sum(axis=0)
    noisy = by_outcome.sum() - by_outcome[ReadOutcome.CLEAN : ReadOutcome.SEARCH].sum()
    return not is_significant(pool.reads(THIS_RUN), FALSE_MATCH_RATE * noisy)


def _pool_row(pool: FoundPool, name: str | None = None) -> PoolRow:
    manifest, primers = pool.manifest, (pool.amplicon.left, pool.amplicon.right)
    has_all = all(one or not length for one, length in zip(primers, pool.spec.stated_primer_lengths, strict=True))
    return PoolRow(
        manifest.pool_id,
        0 if _is_of_earlier_runs(pool) else pool.likely_reads(THIS_RUN),
        primers,
        has_all,
        manifest.kind == "folder",
        manifest.strands,
        name,
    )


def _library_row(library: FoundLibrary, inventory: Inventory) -> LibraryRow:
    read_names(library, inventory.executor)
    names, reads = library.names, library.unidentified_reads(THIS_RUN)
    members = {
        number: PoolRow(None, reads.get(number, 0), (entry.left, entry.right), name=entry.label)
        for number, entry in enumerate(library.catalogue or (), 1)
    }
    members |= {number: _pool_row(pool, names.get(number)) for number, pool in library.pools.items()}
    return LibraryRow(library.membership.library_id, library.entries, dict(sorted(members.items())))
