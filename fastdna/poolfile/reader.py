"""Reading a pool as it was written: every row a whole oligo, which its seal places in the pool."""

import json
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from fastdna.codes.results import Status
from fastdna.design.settings import pool_settings
from fastdna.errors import InputError
from fastdna.io.inputs import Source
from fastdna.io.reader import read_metadata
from fastdna.kernels.jit import Array, Bytes
from fastdna.kernels.sequences import Sequences
from fastdna.pool.constraints import Rules
from fastdna.pool.manifest import Manifest
from fastdna.pool.observations import addresses_of
from fastdna.pool.strands import VerifiedInserts, verify_inserts
from fastdna.poolfile.writer import METADATA_KEY
from fastdna.reads.primers.amplicon import Amplicon
from fastdna.runtime.report import JobContext


@dataclass(frozen=True)
class PoolRows:
    """A batch of a pool file."""

    intact: Array
    """The rows that are exactly strands of the pool, primers included."""
    oligos: Bytes
    addresses: Array


def stated_settings(sources: Sequence[Source], manifest: Manifest) -> dict[str, Any] | None:
    """The arguments of `encode`, if a Parquet or Arrow file of this pool still has them."""
    for source in sources:
        with suppress(InputError, ValueError, KeyError, TypeError):
            metadata = json.loads(read_metadata(source)[METADATA_KEY])
            library = manifest.library and manifest.library.library_name
            if metadata["pool"]["id"] == manifest.name or (library and metadata.get("library") == library):
                return dict(metadata["settings"])
    return None


def rules_as_stated(manifest: Manifest, left: str, right: str, avoid_primer_ends: bool) -> Rules:
    """Those that the DNA itself states."""
    stated, length = manifest.rules, len(left) + manifest.layout.insert_length + len(right)
    if stated is None:
        return Rules(length, left, right, 0, (0, 1), (), avoid_primer_ends)
    gc: Any = Fraction(stated.fewest_gc, length), Fraction(stated.most_gc, length)
    return Rules(length, left, right, stated.max_run, gc, (), avoid_primer_ends)


class PoolReader:
    def __init__(self, manifest: Manifest, amplicon: Amplicon, samples: Iterable[Sequences]) -> None:
        """The manifest has only the primers' lengths, so they are read from the first sample that has its strands."""
        self.manifest, rules = manifest, manifest.rules
        self.start, tail = (
            (rules.left_length, rules.right_length) if rules else (len(amplicon.left), len(amplicon.right))
        )
        self.stop = self.start + manifest.layout.insert_length
        self.length = self.stop + tail
        self.primers = np.zeros(self.start + tail, np.uint8)
        for sample in samples:
            oligos = _upper_case(sample[sample.lengths == self.length], self.length)
            if len(flanks := self._flanks(oligos[self._verify(oligos).rows])):
                if flanks.size:
                    distinct, counts = np.unique(flanks, axis=0, return_counts=True)
                    self.primers = distinct[np.argmax(counts)]
                break

    @property
    def primer_texts(self) -> tuple[str, str]:
        text = self.primers.tobytes().decode("latin-1")
        return text[: self.start], text[self.start :]

    def stated_rules(self, settings: dict[str, Any] | None) -> Rules:
        """Only the settings in a Parquet or Arrow file keep the motifs. The DNA itself states the other rules."""
        length, (left, right) = self.length, self.primer_texts
        if set(left + right) - set("ACGT"):
            raise InputError(f"the rows of pool {self.manifest.name} are not oligos of {length} nt with their primers")
        with suppress(ValueError, TypeError):
            if settings is not None and (rules := pool_settings(**settings).rules).length == length:
                return replace(rules, left=left, right=right)
        return rules_as_stated(self.manifest, left, right, avoid_primer_ends=False)

    def place(self, reads: Sequences) -> PoolRows:
        whole = np.flatnonzero(reads.lengths == self.length)
        oligos = _upper_case(reads[whole], self.length)
        rows, records, decoded = self._verify(oligos)
        addresses = np.full(len(oligos), -1)
        addresses[rows] = addresses_of(records)
        exact = (addresses >= 0) & (decoded.status == Status.CLEAN.value)
        exact &= (self._flanks(oligos) == self.primers).all(axis=1)
        return PoolRows(whole[exact], oligos if exact.all() else oligos[exact], addresses[exact])

    def _verify(self, oligos: Bytes) -> VerifiedInserts:
        starts = np.arange(len(oligos)) * self.length + self.start
        inserts = Sequences(oligos.reshape(-1), starts, np.full(len(oligos), self.stop - self.start))
        return verify_inserts(inserts, self.manifest)

    def _flanks(self, oligos: Bytes) -> Bytes:
        return np.concatenate([oligos[:, : self.start], oligos[:, self.stop :]], axis=1)


def _upper_case(oligos: Sequences, length: int) -> Bytes:
    matrix = oligos.to_matrix(length)
    matrix &= 0xDF  # no other byte becomes one of A, C, G and T
    return matrix


class SeenAddresses:
    """Which strands have been met."""

    def __init__(self, manifest: Manifest) -> None:
        self._met = np.zeros(-(-manifest.strands // 8), np.uint8)
        self.manifest, self.distinct = manifest, 0

    def firsts(self, addresses: Array) -> Array:
        """The places of the addresses that are met for the first time, in order."""
        distinct, places = np.unique(addresses, return_index=True)
        bits = (1 << (distinct & 7)).astype(np.uint8)
        is_new = self._met[distinct >> 3] & bits == 0
        np.bitwise_or.at(self._met, distinct >> 3, bits)
        self.distinct += int(is_new.sum())
        return np.sort(places[is_new])

    def warn_of_gaps(self, rows: int, job: JobContext) -> None:
        """These are not errors, since a sub-pool or a repeat order has gaps."""
        manifest = self.manifest
        if rows > self.distinct:
            job.warn(f"rows that repeat a strand: {rows - self.distinct:,}")
        if self.distinct < manifest.strands:
            too_few = ", too few to decode on their own" * (self.distinct < manifest.layout.min_strands)
            held = f"{self.distinct:,} of the pool's {manifest.strands:,} strands"
            job.warn(f"pool {manifest.name}: the input holds only {held}{too_few}")
