"""Which of the pools in the reads to restore. In doubt it is none: restoring the wrong one is the worst error."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from fastdna.decoder.identify.types import NotIdentified
from fastdna.decoder.types import DecodeRequest, PoolSpec
from fastdna.kernels.sequences import reverse_complement
from fastdna.reads.primers.amplicon import Amplicon, primers_agree

logger = logging.getLogger(__name__)

RIVAL_SHARE = 0.1
"""A pool with this share of the leading pool's reads could be the one that the user wants. With less it is a trace."""
CODEWORDS_SURE_TO_HOLD_A_MANIFEST = 10_000
"""At least one strand in 1,000 is the manifest's, so this many codewords without one are not from a pool."""


@dataclass(frozen=True)
class Selection:
    chosen: list[PoolSpec]
    """Those with the most reads first. It is empty if the request cannot be met, or if there is doubt."""
    unidentified_reads: int = 0
    """At most how many reads are of a pool that could not be identified, if there are signs of one."""


def select_pools(reads: Mapping[PoolSpec, int], rest: NotIdentified | None, request: DecodeRequest) -> Selection:
    """`reads` are those of each pool in this run's inputs. `rest` describes the reads that no pool accounts for."""
    ranked = sorted(reads, key=lambda pool: -reads[pool])
    unidentified = rest.reads if rest is not None and _suggests_a_pool(rest) else 0
    if request.pool_id is not None:
        return Selection([pool for pool in ranked if pool.manifest.pool_id == request.pool_id], unidentified)
    candidates = [pool for pool in ranked if reads[pool]]
    if request.all_pools or not candidates:
        return Selection(candidates, unidentified)
    fitting = [pool for pool in candidates if request.primer_hint and has_primers(pool.amplicon, request.primer_hint)]
    leader, *others = fitting or candidates
    if others and reads[others[0]] >= RIVAL_SHARE * reads[leader]:
        logger.info("pools %s and %s are both well represented", leader.manifest.name, others[0].manifest.name)
        return Selection([], unidentified)
    primers_chose = 0 < len(fitting) < len(candidates)
    if unidentified > reads[leader] and not primers_chose:
        logger.info("more reads may be of an unidentified pool than are of pool %s", leader.manifest.name)
        return Selection([], unidentified)
    logger.info("chose pool %s, which %s", leader.manifest.name, "has the given primers" if fitting else "leads")
    return Selection([leader], unidentified)


def has_primers(amplicon: Amplicon, primers: Sequence[str]) -> bool:
    """Whether each primer is one of the amplicon's, in either orientation."""
    sides = amplicon.left, amplicon.right
    return all(
        any(primers_agree(text, side) for text in (primer, reverse_complement(primer)) for side in sides)
        for primer in filter(None, primers)
    )


def _suggests_a_pool(rest: NotIdentified) -> bool:
    has_few_codewords = rest.codewords is not None and rest.codewords.reads < CODEWORDS_SURE_TO_HOLD_A_MANIFEST
    return bool(rest.unread_manifests or rest.unsupported or has_few_codewords)
