"""A sample of the noisy reads whose strands have been verified. The run's error model is learnt from it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fastdna.hmm.model import ReadModel
from fastdna.hmm.training import oriented
from fastdna.kernels.jit import Array
from fastdna.kernels.sequences import Sequences
from fastdna.pool.manifest import Manifest
from fastdna.pool.observations import addresses_of
from fastdna.pool.seal import StrandRecords
from fastdna.pool.strands import rebuild_inserts
from fastdna.reads.clustering.orientation import reverse_lead

MAX_EXAMPLE_BASES = 500_000
"""More than this hardly improves the model."""
_MAX_PARTS, _MAX_HELD_BYTES = 64, 8 * MAX_EXAMPLE_BASES
_HASH_FACTOR = np.uint64(0x9E3779B97F4A7C15)  # spreads consecutive numbers evenly
_ONE_WAY = 0.01  # if fewer reads than this share lie the other way, they are all taken to be oriented


class LearntModel(NamedTuple):
    model: ReadModel
    reverse_share: float
    """Of the reads."""


@dataclass(frozen=True)
class TrainingReads:
    """A row for each read."""

    reads: Sequences
    reversed_by_trimming: Array
    """Whether it is the reverse complement of what was sequenced."""
    strands: StrandRecords
    read_ids: Array

    def __getitem__(self, rows: Array) -> "TrainingReads":
        return TrainingReads(self.reads[rows], self.reversed_by_trimming[rows], self.strands[rows], self.read_ids[rows])

    def sampled(self, bases: int = MAX_EXAMPLE_BASES) -> "TrainingReads":
        """A packed copy of the reads whose ids hash lowest. That is a fair sample, whichever stage verified each."""
        order = np.argsort(self.read_ids.astype(np.uint64) * _HASH_FACTOR)
        sample = self[order[: 1 + np.searchsorted(np.cumsum(self.reads.lengths[order]), bases)]]
        return replace(sample, reads=sample.reads.packed())

    def add_to(self, parts: "list[TrainingReads]") -> None:
        """Add this to a list of samples, which is thinned now and then."""
        if len(self.reads):
            parts.append(self)
        if len(parts) > _MAX_PARTS or sum(part.reads.data.size for part in parts) > _MAX_HELD_BYTES:
            parts[:] = [TrainingReads.concatenate(parts).sampled()]

    @classmethod
    def concatenate(cls, parts: "Sequence[TrainingReads]") -> "TrainingReads":
        columns = ((part.reversed_by_trimming, part.strands, part.read_ids) for part in parts)
        reads = Sequences.concatenate([part.reads for part in parts])
        return cls(reads, *map(np.concatenate, zip(*columns, strict=True)))

    def learn(self, manifest: Manifest, bases: int = MAX_EXAMPLE_BASES, *, for_decoding: bool) -> LearntModel:
        """From up to so many bases. To measure the errors takes less work than to decode by them."""
        has_payload = addresses_of(self.strands) < manifest.layout.addresses  # a manifest strand's record has none
        sample = self[has_payload].sampled(min(bases, MAX_EXAMPLE_BASES))
        strands = Sequences.from_matrix(rebuild_inserts(sample.strands, addresses_of(sample.strands), manifest))
        is_reverse = reverse_lead(sample.reads, strands, np.arange(len(strands))) > 0
        share = (int(is_reverse.sum()) + 0.5) / (len(strands) + 1)
        share = round(share) if min(share, 1 - share) < _ONE_WAY else share
        # Errors depend on the direction in which a molecule was read.
        as_sequenced = (
            oriented(sample.reads, sample.reversed_by_trimming),
            oriented(strands, is_reverse ^ sample.reversed_by_trimming),
        )
        both_ways = for_decoding and bool(0 < share < 1 or sample.reversed_by_trimming.any())
        model = ReadModel.independent().learnt(*as_sequenced, both_ways=both_ways, rounds=2 if for_decoding else 1)
        return LearntModel(model, share)
