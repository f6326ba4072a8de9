"""Checking a pool's primers against the reads that are known to be its own.

One primer, or the ends of a read, are enough to place an insert. So a pool may be recognised through the primers of
another, and `--primers` would then choose the wrong one.
"""

import logging
from collections.abc import Iterable

import numpy as np

from fastdna.codes.results import Status
from fastdna.decoder.identify.probe import every_cut, probe_reads
from fastdna.decoder.pools.inventory import PoolInventory
from fastdna.decoder.store.pool_strands import PoolStrands
from fastdna.decoder.store.reads import StoredReads
from fastdna.decoder.types import PoolSpec
from fastdna.kernels.alphabet import BASES_OF
from fastdna.kernels.jit import Array
from fastdna.kernels.sequences import Sequences
from fastdna.pool.manifest import Manifest
from fastdna.pool.observations import addresses_of
from fastdna.pool.strands import verify_inserts
from fastdna.reads.primers.amplicon import Amplicon, Inserts
from fastdna.reads.primers.flanks import FlankVotes
from fastdna.reads.primers.infer import infer_amplicons
from fastdna.reads.primers.trim import find_inserts, trim
from fastdna.runtime.executor import Resources

logger = logging.getLogger(__name__)

_ENOUGH_OWN_READS = 50  # from which to infer a pool's primers
_NEARLY_ALL = 0.9
_READS_PER_STEP = 250
_MIN_VOTES = 4
_CLEAR_VOTE_SHARE, _LIKELY_VOTE_SHARE = 0.6, 0.45
"""Indels shift the reads, and once most are shifted a wrong base can lead. So only clear votes overrule a primer."""
_CONFIRMING_BASES, _CONTRADICTING_BASES = 6, 3


def with_own_primers(pool: PoolSpec, reads: Sequences) -> PoolSpec:
    """For a pool of which some of the reads decode."""
    probe = probe_reads(reads)
    own = probe[_bearing_seal(every_cut(probe, pool.amplicon), pool.manifest)]
    are_enough = len(own) >= _ENOUGH_OWN_READS
    if not are_enough:
        own = reads[_bearing_seal(every_cut(reads, pool.amplicon), pool.manifest)]
    pool = PoolSpec(pool.manifest, _fitting_amplicon(pool, own))
    return with_primers_beside(pool, own, own if are_enough else reads)


def with_primers_beside(pool: PoolSpec, strands: Sequences, reads: Sequences) -> PoolSpec:
    """With the primers that `reads` show beside the inserts of `strands`, some of which are the pool's, and exact."""
    if not pool.amplicon.left and not pool.amplicon.right:
        return pool
    inserts = _exact_data_inserts(every_cut(strands, pool.amplicon).sequences, pool.manifest)
    batches = (reads[start : start + _READS_PER_STEP] for start in range(0, len(reads), _READS_PER_STEP))
    return _with_flanks_as_read(pool, inserts, batches)


def check_primers(inventory: PoolInventory) -> None:
    """Check each of several pools again. A small or noisy pool shows too little of itself when it is identified."""
    if len(inventory.pools) > 1:
        for pool in inventory.pools.values():
            if pool.separate is None and pool.stored_reads is not None:
                task = pool.spec, pool.blocks.strands(), pool.stored_reads
                pool.checked_spec = inventory.executor.run(_check_against_strands, task)


def _check_against_strands(task: tuple[PoolSpec, PoolStrands, StoredReads], resources: Resources) -> PoolSpec:
    pool, strands, reads = task
    if not strands.seen_partitions or not (pool.amplicon.left or pool.amplicon.right):
        return pool
    inserts = Sequences.from_matrix(strands.read_inserts(strands.seen_partitions[0])[1])
    return _with_flanks_as_read(pool, inserts, (batch.reads for batch in reads.batches()))


def _with_flanks_as_read(pool: PoolSpec, inserts: Sequences, batches: Iterable[Sequences]) -> PoolSpec:
    """Replace a primer if the reads show other bases, or none, beside these inserts of the pool."""
    if not len(inserts):
        return pool
    manifest, amplicon = pool.manifest, pool.amplicon
    primers = amplicon.left, amplicon.right
    stated_lengths = (manifest.rules.left_length, manifest.rules.right_length) if manifest.rules else (None, None)
    reach = (max(len(one), stated or 0) if one else 0 for one, stated in zip(primers, stated_lengths, strict=True))
    votes = FlankVotes(inserts, *reach)
    for reads in batches:
        votes.add(reads)
        if votes.is_settled:
            break
    clear, likely = (votes.flanks(_MIN_VOTES, share) for share in (_CLEAR_VOTE_SHARE, _LIKELY_VOTE_SHARE))
    stops = votes.stop_at_ends(_MIN_VOTES)
    own = list(primers)
    for side, outward in enumerate((-1, 1)):
        pairs = zip(primers[side][::outward], clear[side][::outward], strict=False)
        agreements = [base in BASES_OF[letter] for letter, base in pairs]
        is_confirmed = len(agreements) >= min(_CONFIRMING_BASES, len(primers[side]))
        if agreements.count(False) >= _CONTRADICTING_BASES:
            own[side] = likely[side]
        elif all(agreements) and len(clear[side]) > len(primers[side]):  # fewer reads had shown only its inner part
            own[side] = clear[side]
        elif not is_confirmed and stops[side] and (all(stops) or stated_lengths[side] == 0):
            own[side] = ""  # if only one end of a pool with primers is bare, the reads may just be short
    if tuple(own) != primers:
        logger.info("the reads of pool %s have other primers than those that it was found by", manifest.name)
    return PoolSpec(manifest, Amplicon(own[0], own[1], amplicon.length))


def _fitting_amplicon(pool: PoolSpec, own: Sequences) -> Amplicon:
    """The pool's amplicon if it cuts inserts of the right length from these reads, and otherwise a better one."""
    amplicon, length = pool.amplicon, pool.amplicon.length
    is_half_open = bool(amplicon.left) != bool(amplicon.right)
    fitting = np.count_nonzero(abs(trim(own, amplicon).sequences.lengths - length) <= 2)
    if 2 * fitting >= len(own) and (not is_half_open or fitting >= _NEARLY_ALL * len(own)):
        return amplicon
    guesses = [
        one for guess in infer_amplicons(own) if guess.length == length for one in (guess, guess.reverse_complement())
    ]
    if is_half_open:  # reads that stop at the insert's end show one primer on each strand
        guesses += [Amplicon(amplicon.left or one.left, amplicon.right or one.right, length) for one in guesses]
    return max([amplicon, *guesses], key=lambda one: len(_bearing_seal(find_inserts(own, one), pool.manifest)))


def _bearing_seal(inserts: Inserts, manifest: Manifest) -> Array:
    return np.unique(inserts.read[verify_inserts(inserts.sequences, manifest).rows])


def _exact_data_inserts(candidates: Sequences, manifest: Manifest) -> Sequences:
    """A corrected insert may have been cut a base out, and the manifest strands of two pools may start alike."""
    rows, records, decoded = verify_inserts(candidates, manifest)
    is_exact = decoded.status[rows] == Status.CLEAN.value
    return candidates[rows[is_exact & (addresses_of(records) < manifest.layout.addresses)]]
