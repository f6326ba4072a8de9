"""A pool's primers, as the reads show them beside its verified strands.

One primer, or the ends of a read, are enough to place an insert. So the amplicon by which a pool was found is only a
way to cut its reads, and may have the primers of another pool.
"""

from collections.abc import Iterable

from fastdna.decoder.types import PoolSpec
from fastdna.kernels.sequences import Sequences, reverse_complement
from fastdna.reads.primers.amplicon import Amplicon
from fastdna.reads.primers.flanks import MIN_VOTES, SURE_VOTES, read_flanks

_STRAY_BASES = 5  # a trimmed read may have so many past its insert


def with_own_primers(pool: PoolSpec, inserts: Sequences, reads: Iterable[Sequences]) -> tuple[PoolSpec, bool]:
    """`inserts` are exact strands of the pool. Also returns whether so many reads agreed that more would not help."""
    given = reverse_complement(pool.amplicon.left), pool.amplicon.right  # from the insert outward, as flanks are read
    stated = pool.stated_primer_lengths
    lengths = max(len(given[0]), stated[0]), max(len(given[1]), stated[1])
    if not len(inserts) or not any(lengths):
        return pool, not any(lengths)
    flanks, own, is_sure = read_flanks(inserts, reads, given, lengths), [], True
    is_bare = [
        one.reads >= MIN_VOTES and len(one.votes) < min(n, _STRAY_BASES + 1)
        for one, n in zip(flanks, lengths, strict=True)
    ]
    for side, flank in enumerate(flanks):
        votes = flank.reads if all(is_bare) else min(flank.votes, default=0) * (len(flank.votes) == lengths[side])
        is_sure &= votes >= SURE_VOTES or not lengths[side]
        if is_bare[side]:  # if only one end of a pool with primers is bare, the reads may just be short
            own.append(given[side] if stated[side] and not all(is_bare) else "")
        elif flank.bases == given[side] or votes >= SURE_VOTES:
            own.append(flank.bases if flank.bases == given[side] else flank.bases.rstrip("N"))
        else:  # among few votes, an N is likelier to be a wrong turn than a degenerate base
            own.append(flank.bases.partition("N")[0])
    return PoolSpec(pool.manifest, Amplicon(reverse_complement(own[0]), own[1], pool.amplicon.length)), is_sure
