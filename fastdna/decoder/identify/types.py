"""What a search for a pool is given, and its two results."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from fastdna.codes.base import Code
from fastdna.decoder.inputs.sources import ReadSource
from fastdna.decoder.types import DecodeRequest, PoolSpec
from fastdna.errors import FastDNAError
from fastdna.kernels.sequences import Sequences
from fastdna.pool.layout import pool_code
from fastdna.reads.primers.amplicon import Amplicon
from fastdna.runtime.scratch import Spillable

if TYPE_CHECKING:
    from fastdna.decoder.recovery.clusters import ReadClusters

MIN_POOL_READS = 4
"""Fewer reads cannot hold even the smallest manifest."""


@dataclass(frozen=True)
class Hypothesis:
    """An amplicon and a code that the reads may have."""

    amplicon: Amplicon
    code_name: str
    share: float = field(default=0, compare=False)
    """Of a sample, the sequences that are exact codewords. It is 0 for a guess."""

    @property
    def code(self) -> Code:
        code = pool_code(self.code_name, self.amplicon.length)
        assert code is not None
        return code


@dataclass(frozen=True)
class IdentifyTask:
    sources: Sequence[ReadSource]
    request: DecodeRequest
    known: Sequence[PoolSpec] = ()
    """Pools that these reads may be of. They are recognised by their seals, without manifest strands."""
    scanned: Sequence[PoolSpec] = ()
    """Pools whose reads have already been taken from these. One is found again only with another amplicon."""
    expected: Sequence[Hypothesis] = ()
    """If there are any, no others are inferred."""
    is_quick: bool = False
    """Whether to try only the first reads, as they are, under the usual codes."""

    @property
    def needs_this_process(self) -> bool:
        return any(source.needs_this_process for source in self.sources)


@dataclass(frozen=True)
class Identified:
    pool: PoolSpec
    has_own_primers: bool = False
    """Whether enough of its reads have confirmed the primers."""
    clusters: "Spillable[ReadClusters] | None" = None
    """The clusters that were made to find it, which the consensus stage starts from."""


class CodewordCount(NamedTuple):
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
    codewords: CodewordCount | None = None
    """The commonest kind, if any stood out from chance."""
    unsupported: FastDNAError | None = None
    """Why a pool that was seen cannot be read by this release."""
    damage: list[str] = field(default_factory=list)
    reads_by_input: dict[str, int] = field(default_factory=dict)
