"""Reading a pool as it was written: every row a whole oligo, which its seal places in the pool."""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastdna.codes.base import Status
from fastdna.errors import InputError
from fastdna.io.inputs import Source, find_inputs
from fastdna.io.reading import read_metadata
from fastdna.jobs.direct import Recipe
from fastdna.jobs.feeds import Feed, FileFeed, feeds_of
from fastdna.jobs.pool_table import METADATA_KEY
from fastdna.jobs.report import Run
from fastdna.jobs.site import Means
from fastdna.kernels.jit import Array, Bytes
from fastdna.kernels.sequences import Sequences
from fastdna.kernels.threads import map_in_order
from fastdna.pool.manifest import Manifest
from fastdna.pool.strands import open_strands
from fastdna.pool.votes import addresses_of


@dataclass(frozen=True)
class PoolRows:
    """A batch of a pool file."""

    lengths: Array
    """Of every row."""
    intact: Array
    """The rows that are exactly strands of the pool, primers included."""
    oligos: Bytes
    addresses: Array


def open_pool_feeds(paths: Sequence[str], means: Means, run: Run) -> tuple[list[Feed], list[Source]]:
    """Unlike reads, files of a pool are never mates."""
    inputs = find_inputs(paths)
    return feeds_of([FileFeed(source) for source in inputs.sources], inputs, means, run), inputs.sources


def stated_settings(sources: Sequence[Source], manifest: Manifest) -> dict[str, Any] | None:
    """The arguments of `encode`, if a Parquet or Arrow file of this pool still has them."""
    with suppress(InputError, ValueError, KeyError, TypeError):
        metadata = json.loads(read_metadata(sources[0])[METADATA_KEY])
        if metadata["pool"]["id"] == manifest.name:
            return dict(metadata["settings"])
    return None


class PoolReader:
    def __init__(self, recipe: Recipe, sample: Sequences) -> None:
        """The primers are those that most of the `sample` has: the manifest states only their lengths."""
        self.manifest = manifest = recipe.manifest
        rules, frame = manifest.rules, recipe.frame
        self.start, tail = (rules.left_length, rules.right_length) if rules else (len(frame.left), len(frame.right))
        self.stop = self.start + manifest.layout.insert_length
        self.length = self.stop + tail
        self.primers = np.zeros(self.start + tail, np.uint8)
        flanks = self._flanks(_upper_case(sample[sample.lengths == self.length], self.length))
        if flanks.size:
            distinct, counts = np.unique(flanks, axis=0, return_counts=True)
            self.primers = distinct[np.argmax(counts)]

    @property
    def primer_texts(self) -> tuple[str, str]:
        text = self.primers.tobytes().decode("latin-1")
        return text[: self.start], text[self.start :]

    def batches(self, feeds: Sequence[Feed], threads: int) -> Iterator[PoolRows]:
        for feed in feeds:
            yield from map_in_order(lambda batch: self.place(batch.flattened().reads), feed.batches(), threads)
            if feed.damage:
                raise InputError(feed.damage)

    def place(self, reads: Sequences) -> PoolRows:
        whole = np.flatnonzero(reads.lengths == self.length)
        oligos = _upper_case(reads[whole], self.length)
        starts = np.arange(len(oligos)) * self.length + self.start
        inserts = Sequences(oligos.reshape(-1), starts, np.full(len(oligos), self.stop - self.start))
        rows, records, decoded = open_strands(inserts, self.manifest)
        addresses = np.full(len(oligos), -1)
        addresses[rows] = addresses_of(records)
        exact = (addresses >= 0) & (decoded.status == Status.CLEAN.value)
        exact &= (self._flanks(oligos) == self.primers).all(axis=1)
        return PoolRows(reads.lengths, whole[exact], oligos if exact.all() else oligos[exact], addresses[exact])

    def _flanks(self, oligos: Bytes) -> Bytes:
        return np.concatenate([oligos[:, : self.start], oligos[:, self.stop :]], axis=1)


def _upper_case(oligos: Sequences, length: int) -> Bytes:
    matrix = oligos.to_matrix(length)
    matrix &= 0xDF  # no other byte becomes one of A, C, G and T
    return matrix


class Roll:
    """Which strands have been met."""

    def __init__(self, manifest: Manifest) -> None:
        self._met = np.zeros(-(-manifest.strands // 8), np.uint8)
        self.distinct = 0

    def firsts(self, addresses: Array) -> Array:
        """The places of the addresses that are met for the first time, in order."""
        distinct, places = np.unique(addresses, return_index=True)
        bits = (1 << (distinct & 7)).astype(np.uint8)
        is_new = self._met[distinct >> 3] & bits == 0
        np.bitwise_or.at(self._met, distinct >> 3, bits)
        self.distinct += int(is_new.sum())
        return np.sort(places[is_new])
