"""The oligos that were ordered, of any design, in the form that the alignment compares."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fastdna.columns.text import to_sequences
from fastdna.errors import InputError
from fastdna.io.reader import read_tables
from fastdna.io.source import Source
from fastdna.kernels.alphabet import AS_DNA, BASES_OF
from fastdna.kernels.jit import Array, Bytes, frozen
from fastdna.kernels.sequences import Sequences, copy_rows
from fastdna.runtime.memory import format_size

MIN_LENGTH, MAX_LENGTH = 12, (1 << 16) - 1
"""A shorter oligo occurs in reads by chance, and the index has 16 bits for a place."""
PADDING = 8
"""Bases are compared eight at a time, so a buffer has so many spare bytes at each end."""
MASKS = frozen(
    np.array([sum(1 << "ACGT".index(base) for base in BASES_OF.get(chr(letter), "")) for letter in AS_DNA]), np.uint8
)
"""For each letter, a bit for each base that it stands for. Two letters match if they share a bit."""
_LETTERS = np.zeros(256, np.uint8)
_LETTERS[MASKS[list(map(ord, BASES_OF))]] = list(map(ord, BASES_OF))
_NAME_TITLES = ("name", "sequencename", "sequence name", "sequence_name", "oligo name", "oligo_name", "id")
_MEMORY_SHARE = 0.4  # the rest is for the index and the reads in flight
_BYTES_PER_OLIGO = 100  # its name, its place, and its counts


class Oligos(NamedTuple):
    masks: Bytes
    starts: Array
    lengths: Array

    def letters(self, rows: slice | Array) -> Sequences:
        masks = Sequences(self.masks, self.starts[rows], self.lengths[rows]).packed()
        return Sequences(_translated(masks.data, _LETTERS), masks.starts, masks.lengths)


@dataclass(frozen=True)
class References:
    oligos: Oligos
    names: pa.ChunkedArray
    """Null where the file gives none."""

    def __len__(self) -> int:
        return len(self.oligos.lengths)

    @property
    def nbytes(self) -> int:
        return self.oligos.masks.nbytes + _BYTES_PER_OLIGO * len(self)

    def slices(self) -> list[slice]:
        """Of a few megabases each."""
        size = 1 + (1 << 22) // int(self.oligos.lengths.max())
        return [slice(start, start + size) for start in range(0, len(self), size)]


def read_references(sources: Sequence[Source], memory: int) -> References:
    parts, names, size = [], [], 0
    for source in sources:
        first = 0
        for batch in filter(len, read_tables(source)):
            parts.append(_checked_masks(to_sequences(batch["sequence"]), source.name, first))
            names.append(_names(batch))
            first, size = first + len(batch), size + parts[-1].data.nbytes + _BYTES_PER_OLIGO * len(batch)
            if size > _MEMORY_SHARE * memory:
                raise InputError(
                    f"the first {sum(map(len, parts)):,} references fill their part of --memory, {format_size(size)}; "
                    "give more, or check one part of the order, as `convert --split` makes them",
                    kind="out_of_memory",
                )
    if not parts:
        raise InputError(f"{', '.join(source.name for source in sources[:3]) or 'REFERENCES'} holds no oligos")
    lengths = np.concatenate([part.lengths for part in parts])
    starts, masks = PADDING + np.cumsum(lengths) - lengths, np.zeros(int(lengths.sum()) + 2 * PADDING, np.uint8)
    stop = len(lengths)
    while parts:  # from the end, so that each is freed once it is copied
        part = parts.pop()
        copy_rows(part.data, part.starts, part.lengths, masks, frozen(starts[stop - len(part) : stop]))
        stop -= len(part)
    return References(Oligos(frozen(masks), frozen(starts), frozen(lengths)), pa.chunked_array(names, pa.string()))


def _checked_masks(oligos: Sequences, file: str, first: int) -> Sequences:
    oligos = oligos.without_qualities().packed()
    masks = _translated(oligos.data, MASKS)
    for row in np.flatnonzero((oligos.lengths < MIN_LENGTH) | (oligos.lengths > MAX_LENGTH))[:1]:
        raise InputError(
            f"{file}: oligo {first + row + 1:,} has {oligos.lengths[row]:,} bases, "
            f"and a reference must have from {MIN_LENGTH} to {MAX_LENGTH:,}"
        )
    if not masks.all():
        row = np.searchsorted(oligos.starts, place := int(masks.argmin()), side="right")
        raise InputError(f"{file}: oligo {first + row:,} holds {chr(oligos.data[place])!r}, which is no IUPAC letter")
    return Sequences(masks, oligos.starts, oligos.lengths)


def _translated(data: Bytes, table: Bytes) -> Bytes:
    return np.frombuffer(data.tobytes().translate(table.tobytes()), np.uint8)  # several times faster than table[data]


def _names(batch: pa.RecordBatch) -> pa.Array:
    titles = [title.strip().lower() for title in batch.schema.names]
    for title in (title for title in _NAME_TITLES if title in titles):
        column = batch.column(titles.index(title))
        if column.type == pa.string():
            return pa.concat_arrays([column])  # a copy, which lets the file's buffer go
        if not pa.types.is_nested(column.type):
            return column.cast(pa.string(), safe=False)
    return pa.nulls(len(batch), pa.string())
