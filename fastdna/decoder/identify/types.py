"""The two results of looking for a pool."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from fastdna.decoder.types import PoolSpec
from fastdna.errors import FastDNAError
from fastdna.kernels.sequences import Sequences
from fastdna.runtime.scratch import Spillable

if TYPE_CHECKING:
    from fastdna.decoder.recovery.clusters import ReadClusters


@dataclass(frozen=True)
class Identified:
    pool: PoolSpec
    clusters: "Spillable[ReadClusters] | None" = None
    """The clusters that were made to find it, which the consensus stage starts from."""


@dataclass(frozen=True)
class Codewords:
    """Reads that are exact codewords of a code."""

    code_name: str
    length: int
    reads: int


@dataclass(frozen=True)
class NotIdentified:
    """What was seen in reads that gave no pool."""

    sample: Sequences
    reads: int = 0
    unread_manifests: dict[int, int] = field(default_factory=dict)
    """For each pool of which too few manifest strands came, by its id, how many did."""
    codewords: Codewords | None = None
    """The commonest kind, if any stood out from chance."""
    unsupported: FastDNAError | None = None
    """Why a pool that was seen cannot be read by this release."""
    damage: list[str] = field(default_factory=list)
    reads_by_input: dict[str, int] = field(default_factory=dict)
