"""Finding the other pools of a library, once one of them has been identified.

They all have the same code and lengths, so only their primers are needed. Those come from the catalogue, whose own
primers are standard, or else from the reads. Each pool's reads are then set apart, so that the cost of decoding a
library grows with its reads, and not with its reads times its pools.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from fastdna.codes.base import Code
from fastdna.decoder.identify.from_reads import CodeHypothesis, PoolIdentifier
from fastdna.decoder.identify.many_primers import PAIR_SAMPLE_BASES
from fastdna.decoder.identify.methods import MIN_NOISY_READS
from fastdna.decoder.identify.sampling import FilteredReads, Sample, first_sample, spread_sample
from fastdna.decoder.library.sorting import ReadGroup, sort_stored_reads
from fastdna.decoder.library.types import FoundLibrary
from fastdna.decoder.pools.choice import has_primers
from fastdna.decoder.pools.inventory import FoundPool, PoolInventory
from fastdna.decoder.pools.library_contents import look_up_catalogue
from fastdna.decoder.pools.listing import CATALOGUE
from fastdna.decoder.scan.driver import scan_sources
from fastdna.decoder.store.reads import StoredReads
from fastdna.decoder.types import PoolSpec
from fastdna.kernels.sampling import even_sample
from fastdna.kernels.sequences import Sequences
from fastdna.pool.library_primers import CATALOGUE_PRIMERS, PRIMER_LENGTH, PrimerPair
from fastdna.pool.manifest import Manifest
from fastdna.pool.strands import verify_inserts
from fastdna.reads.primers.amplicon import Amplicon
from fastdna.reads.primers.many_pairs import infer_primer_pairs
from fastdna.reads.primers.trim import find_inserts
from fastdna.runtime.executor import Resources

logger = logging.getLogger(__name__)

_MAX_INFERENCES = 12  # each finds the commonest pairs among the reads that are left


@dataclass(frozen=True)
class _MemberTask:
    reads: StoredReads
    pair: PrimerPair
    code: Code
    known: Manifest | None
    """That of a pool which was found with these primers before. Its manifest's strands may all have been taken."""
    is_listed: bool
    """Whether the primers are from the catalogue. If not, `known` may have been paired with them by mistake."""
    may_cluster: bool


def find_members(
    first: FoundPool, inventory: PoolInventory, may_cluster: bool, recover: Callable[[FoundPool], None]
) -> FoundLibrary:
    """Add the other pools of `first`'s library to the inventory. Only the catalogue is given to `recover`."""
    assert first.manifest.library is not None
    library, code = FoundLibrary(inventory, first.manifest.library), first.manifest.layout.code
    _add_pools([CATALOGUE_PRIMERS], library, code, may_cluster)
    has_tried_catalogue = False
    for _ in range(_MAX_INFERENCES):
        if not has_tried_catalogue and (pool := library.pools.get(CATALOGUE)):
            has_tried_catalogue = True
            pool.blocks.update()
            if pool.separate is not None:
                recover(pool)
            look_up_catalogue(library)
        if library.catalogue is not None:
            _add_pools(
                [(entry.left, entry.right) for entry in library.catalogue], library, code, may_cluster, listed=True
            )
            break
        pairs = inventory.executor.run(_infer_pairs, (inventory.unexplained, code.n))
        if not _add_pools(pairs, library, code, may_cluster):
            break
    logger.info(
        "library %s: identified %d of its %d pools", library.mark.library_name, len(library.pools), 1 + library.entries
    )
    return library


def _infer_pairs(task: tuple[StoredReads, int], resources: Resources) -> list[PrimerPair]:
    reads, insert_length = task
    sample = spread_sample(FilteredReads([reads]), None).reads
    pairs = infer_primer_pairs(even_sample(sample, len(sample), PAIR_SAMPLE_BASES), PRIMER_LENGTH, insert_length)
    return [(pair.left, pair.right) for pair in pairs]


def _add_pools(
    pairs: Sequence[PrimerPair], library: FoundLibrary, code: Code, may_cluster: bool, listed: bool = False
) -> int:
    """Set apart the reads of each pair that gives a pool, or that the catalogue has `listed`. Returns how many did."""
    inventory, added = library.inventory, 0
    if not pairs or not len(inventory.unexplained):
        return 0
    total, earlier = inventory.total_reads, library.pools
    groups = inventory.executor.run(sort_stored_reads, (inventory.unexplained, pairs))
    for number, (pair, group) in enumerate(zip(pairs, groups, strict=True), 1):
        known = earlier.get(number) if listed else _with_primers(pair, earlier)
        if len(group.ids) and not _dominates(known, group, total):
            task = _MemberTask(group.reads, pair, code, known.manifest if known else None, listed, may_cluster)
            if spec := inventory.executor.run(_identify_member, task):
                inventory.add_separate(scan_sources([group.reads], spec, inventory.executor), group.ids, group.tally)
                added += 1
            elif listed:
                inventory.set_aside(group.ids, group.tally)
                library.unidentified_reads[number] = int(group.tally.sum())
        group.discard()
    return added


def _with_primers(pair: PrimerPair, pools: dict[int, FoundPool]) -> FoundPool | None:
    return next(
        (pool for pool in pools.values() if pool.separate is None and has_primers(pool.spec.amplicon, pair)), None
    )


def _dominates(pool: FoundPool | None, group: ReadGroup, total: int) -> bool:
    """After PCR one pool has most of the reads. It is decoded like any pool, with the reads that show no primers."""
    return pool is not None and pool.separate is None and 2 * (pool.counted_reads + group.tally.sum()) > total


def _identify_member(task: _MemberTask, resources: Resources) -> PoolSpec | None:
    amplicon, origin = Amplicon(*task.pair, task.code.n), FilteredReads([task.reads])
    sample, manifest = first_sample(origin, task.pair), task.known if task.is_listed else None
    either = [amplicon] if task.is_listed else [amplicon, amplicon.reverse_complement()]  # inference cannot tell
    if manifest is None:
        identifier = PoolIdentifier(None, (), (), resources.threads)
        identifier.hypotheses = [CodeHypothesis(one, task.code, 0) for one in either]
        found = identifier.scan_for_manifest(identifier.hypotheses, origin)
        manifest = found.manifest if found else None
        if manifest is None and task.may_cluster and len(task.reads) >= MIN_NOISY_READS:
            manifest = _from_consensus(identifier, sample, resources)
        if (manifest := manifest or task.known) is None:
            return None

    def verified(one: Amplicon) -> int:
        return len(verify_inserts(find_inserts(sample.reads, one).sequences, manifest).rows)

    return PoolSpec(manifest, max(either, key=verified))


def _from_consensus(identifier: PoolIdentifier, sample: Sample, resources: Resources) -> Manifest | None:
    """The code and the length are known, so reads that fit in memory need none of the general method's guessing."""
    from fastdna.decoder.identify.from_consensus import identify_from_consensus, manifest_from_reconstruction
    from fastdna.decoder.recovery.clusters import clustering_capacity, trim_for_clustering
    from fastdna.reads.reconstruction.reconstruct import Reconstruction

    amplicon, code = identifier.hypotheses[0].amplicon, identifier.hypotheses[0].code
    if sum(map(len, sample.origin.batches())) > clustering_capacity(resources.memory, code.n):
        found = identify_from_consensus(identifier, sample, resources)
        return found.pool.manifest if found else None
    batches = (trim_for_clustering(batch.merged().reads, amplicon).sequences for batch in sample.origin.batches())
    inserts = Sequences.concatenate([batch.packed() for batch in batches])
    return manifest_from_reconstruction(identifier, Reconstruction.of(inserts, code.n), code) if len(inserts) else None
