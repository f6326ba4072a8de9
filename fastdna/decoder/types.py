"""What a decode is asked to do, and what it must know of a pool to read its strands."""

from dataclasses import dataclass
from typing import get_args

from fastdna.pool.manifest import Manifest
from fastdna.reads.primers.amplicon import Amplicon, has_primers
from fastdna.typing import Effort

EFFORTS: tuple[str, ...] = get_args(Effort)
"""The values of `--effort`. Each allows all that the ones before it do."""


@dataclass(frozen=True)
class DecodeRequest:
    primer_hint: tuple[str, str] | None = None
    pool_id: int | None = None
    all_pools: bool = False
    effort: str = "consensus"
    only: str | None = None
    """The one path to restore, within a folder or a library."""
    has_one_pool: bool = False
    """Whether the caller made the reads, of a single pool, so that no full search for another is needed."""
    is_hurried: bool = False
    """Whether to leave out the costly recovery stages, since more reads are at hand or no output is wanted."""

    @property
    def entry_name(self) -> str | None:
        """The entry of a library in which `only` lies."""
        return self.only and self.only.partition("/")[0]

    def fits(self, pool: "PoolSpec") -> bool:
        """Whether it has the id that is asked for, or else the primers."""
        membership = pool.manifest.library
        if self.pool_id is not None:
            return self.pool_id in (pool.manifest.pool_id, membership and membership.library_id)
        return has_primers((pool.amplicon.left, pool.amplicon.right), self.primer_hint or ())

    def allows(self, effort: str) -> bool:
        return EFFORTS.index(self.effort) >= EFFORTS.index(effort)

    @property
    def exhaustive(self) -> bool:
        """Whether recovery goes on after every block has been verified."""
        return self.effort == "max"


@dataclass(frozen=True)
class PoolSpec:
    """All that is needed to decode a read of a pool: the manifest, and where the insert lies in the read."""

    manifest: Manifest
    amplicon: Amplicon

    @property
    def stated_primer_lengths(self) -> tuple[int, int]:
        rules = self.manifest.rules
        return (rules.left_length, rules.right_length) if rules else (0, 0)

    @property
    def primers(self) -> tuple[str, str]:
        """The flanks, without any adapter that the reads have beyond the primers."""
        left, right = self.stated_primer_lengths
        return self.amplicon.left[-left:], self.amplicon.right[: right or None]

    def __str__(self) -> str:
        return f"pool {self.manifest.name} ({self.manifest.layout.code_name} code, {describe_amplicon(self.amplicon)})"


def describe_amplicon(amplicon: Amplicon) -> str:
    if not amplicon.left and not amplicon.right:
        return f"{amplicon.length} nt with no primers"
    return f"{amplicon.length} nt between {amplicon.left or 'no primer'} and {amplicon.right or 'no primer'}"
