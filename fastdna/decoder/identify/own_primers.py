"""A pool's primers, as the reads show them beside its verified strands.

One primer, or the ends of a read, are enough to place an insert. So the amplicon by which a pool was found is only a
way to cut its reads, and may have the primers of another pool.
"""

from collections.abc import Iterable

from fastdna.decoder.types import PoolSpec
from fastdna.kernels.alphabet import BASES_OF
from fastdna.kernels.sequences import Sequences, reverse_complement
from fastdna.reads.primers.amplicon import Amplicon
from fastdna.reads.primers.flanks import MIN_VOTES, Flank, read_flanks

_SURE_VOTES = 24  # so many reads overrule the amplicon at any base
_CONTRADICTING_BASES = 3  # fewer reads do so only if they differ from it in so many
_STRAY_BASES = 5  # a trimmed read may have so many past its insert


def with_own_primers(pool: PoolSpec, inserts: Sequences, reads: Iterable[Sequences]) -> tuple[PoolSpec, bool]:
    """`inserts` are exact strands of the pool. Also returns whether so many reads agreed that more would not help."""
    given = reverse_complement(pool.amplicon.left), pool.amplicon.right  # from the insert outward, as flanks are read
    stated = pool.stated_primer_lengths
    lengths = max(len(given[0]), stated[0]), max(len(given[1]), stated[1])
    if not len(inserts) or not any(lengths):
        return pool, not any(lengths)
    flanks = read_flanks(inserts, reads, lengths)
    is_bare = [
        one.reads >= MIN_VOTES and len(one.bases.rstrip("N")) < min(length, _STRAY_BASES + 1)
        for one, length in zip(flanks, lengths, strict=True)
    ]
    # If only one end of a pool with primers is bare, the reads may just be short.
    left, right = (
        ""
        if is_bare[side] and (all(is_bare) or not stated[side])
        else given[side]
        if is_bare[side]
        else _corrected(given[side], flanks[side])
        for side in range(2)
    )
    votes = (
        one.reads if all(is_bare) else one.votes * (len(one.bases) == length)
        for one, length in zip(flanks, lengths, strict=True)
        if length
    )
    is_sure = min(votes) >= _SURE_VOTES
    return PoolSpec(pool.manifest, Amplicon(reverse_complement(left), right, pool.amplicon.length)), is_sure


def _corrected(given: str, seen: Flank) -> str:
    is_sure, pairs = seen.votes >= _SURE_VOTES, list(zip(given, seen.bases, strict=False))
    contradictions = sum(base != "N" and base not in BASES_OF[letter] for letter, base in pairs)
    if contradictions >= (1 if is_sure else _CONTRADICTING_BASES):
        given, pairs = "", []
    elif contradictions:
        return given
    beyond = seen.bases[len(given) :]  # among few votes, an N is likelier to be a wrong turn than a degenerate base
    agreed = "".join(base if letter == "N" and is_sure else letter for letter, base in pairs) + given[len(pairs) :]
    return agreed + (beyond.rstrip("N") if is_sure else beyond.partition("N")[0])
