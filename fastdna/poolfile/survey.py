"""The pools in a pool file, told apart by their primers. The rows are exact oligos, so this needs no search."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from fastdna.codes.base import Code
from fastdna.codes.results import Status
from fastdna.errors import InputError
from fastdna.kernels.jit import Array, Bytes
from fastdna.kernels.sequences import Sequences
from fastdna.pool.layout import POOL_CODES, pool_code
from fastdna.pool.library_primers import PRIMER_LENGTH
from fastdna.pool.manifest import Manifest, ManifestCollector, split_addresses
from fastdna.pool.seal import StrandRecords
from fastdna.pool.strands import verify_manifest_strands

_SAMPLED_ROWS = 64  # enough that the inserts agree at no position by chance


@dataclass(frozen=True)
class OligoShape:
    """What all the oligos of a pool, or of a library, have in common."""

    code: Code
    left_length: int
    right_length: int

    @property
    def length(self) -> int:
        return self.left_length + self.code.n + self.right_length

    def oligos(self, rows: Sequences) -> Bytes:
        """The rows that have the right length, in upper case."""
        matrix = rows[rows.lengths == self.length].to_matrix(self.length)
        matrix &= 0xDF  # no other byte becomes one of A, C, G and T
        return matrix

    def inserts(self, oligos: Bytes) -> Sequences:
        starts = np.arange(len(oligos)) * self.length + self.left_length
        return Sequences(oligos.reshape(-1), starts, np.full(len(oligos), self.code.n))

    def primers(self, oligo: Bytes) -> tuple[str, str]:
        text = oligo.tobytes().decode("latin-1")
        return text[: self.left_length], text[self.left_length + self.code.n :]

    def manifest_strands(self, oligos: Bytes) -> tuple[Array, StrandRecords]:
        decoded = self.code.decode(self.inserts(oligos), threads=1)
        return verify_manifest_strands(decoded, self.code, decoded.status == Status.CLEAN.value)


@dataclass(frozen=True)
class SurveyedPool:
    manifest: Manifest
    left: str
    right: str


@dataclass(frozen=True)
class Survey:
    shape: OligoShape
    pools: list[SurveyedPool]
    """Those whose manifests could be read, in the order of the file."""
    rows: int

    def members_of(self, library_id: int) -> dict[int, SurveyedPool]:
        """A library's pools, by number and in order."""
        marked = ((pool.manifest.library, pool) for pool in self.pools)
        members = {mark.number: pool for mark, pool in marked if mark and mark.library_id == library_id}
        return {number: members[number] for number in sorted(members)}


def survey_pools(batches: Iterable[Sequences], label: str, shape: OligoShape | None = None) -> Survey:
    """Read a whole pool file. Without `shape`, the first batch that holds a manifest strand gives it."""
    collector, rows = shape and ManifestCollector(shape.code), 0
    primers: defaultdict[tuple[int, int], Counter[tuple[str, str]]] = defaultdict(Counter)
    for batch in filter(len, batches):
        rows += len(batch)
        if (shape := shape or _find_shape(batch)) is not None:
            collector, oligos = collector or ManifestCollector(shape.code), shape.oligos(batch)
            found, records = shape.manifest_strands(oligos)
            collector.add(records)
            versions, pool_ids, _ = split_addresses(records)
            for row, version, pool_id in zip(found.tolist(), versions.tolist(), pool_ids.tolist(), strict=True):
                if not set("".join(pair := shape.primers(oligos[row]))) - set("ACGT"):
                    primers[version, pool_id][pair] += 1
    manifests = ((collector and collector.manifest(*key), pairs.most_common(1)[0][0]) for key, pairs in primers.items())
    pools = [SurveyedPool(manifest, *pair) for manifest, pair in manifests if manifest]
    if shape is None or not pools:
        raise InputError(f"{label} is not one pool or library as `encode` wrote it, with its manifest's strands")
    return Survey(shape, pools, rows)


def _find_shape(batch: Sequences) -> OligoShape | None:
    lengths, counts = np.unique(batch.lengths, return_counts=True)
    length = int(lengths[counts.argmax()])
    if not length:
        return None
    sample = batch[batch.lengths == length][:_SAMPLED_ROWS].to_matrix() & 0xDF
    varies = (sample != sample[0]).any(axis=0)
    shared = int(varies.argmax()), int(varies[::-1].argmax())
    shapes = _candidate_shapes(length, [shared, (PRIMER_LENGTH, PRIMER_LENGTH)])
    return next((shape for shape in shapes if len(shape.manifest_strands(shape.oligos(batch))[0])), None)


def _candidate_shapes(length: int, primer_lengths: list[tuple[int, int]]) -> Iterator[OligoShape]:
    """Some codes end in a check symbol that hardly varies, and so looks like a part of the right primer."""
    for overshoot in range(3):
        for name in POOL_CODES:
            for left, right in primer_lengths:
                if right >= overshoot and (code := pool_code(name, max(0, length - left - right + overshoot))):
                    yield OligoShape(code, left, right - overshoot)
