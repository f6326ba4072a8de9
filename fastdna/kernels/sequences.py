"""A batch of sequences of unequal length, as readers, matchers and decoders pass them to each other."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastdna.kernels.intrinsics import VECTOR_BYTES, load_vector, store_vector
from fastdna.kernels.jit import Array, Bytes, frozen, kernel, step

_COMPLEMENT = frozen(
    np.frombuffer(bytes.maketrans(b"ACGTURYKMBVDHacgturykmbvdh", b"TGCAAYRMKVBHDtgcaayrmkvbhd"), np.uint8)
)
_SAME = frozen(np.arange(256), np.uint8)


@dataclass(frozen=True, eq=False)
class Sequences:
    """Row i is `data[starts[i] : starts[i] + lengths[i]]`.

    Rows may overlap or leave gaps, so a chunk of FASTQ, an Arrow column and a matrix are each a batch without a copy.
    Qualities, where known, are Phred+33 bytes in the same buffer, from `quality_starts[i]`.
    """

    data: Bytes
    starts: Array
    lengths: Array
    quality_starts: Array | None = None

    def __post_init__(self) -> None:
        fields = vars(self)
        for name, values in fields.items():
            if values is not None:
                fields[name] = frozen(values, np.uint8 if name == "data" else np.int64)

    def __reduce__(self) -> tuple[Any, ...]:
        return Sequences, (self.data, self.starts, self.lengths, self.quality_starts)  # unpickled arrays need freezing

    def __len__(self) -> int:
        return len(self.starts)

    def __repr__(self) -> str:
        parts = [f"{len(self):,} row{'s' * (len(self) != 1)}"]
        if self.lengths.size:
            parts.append(f"of length {' to '.join(map(str, sorted({self.lengths.min(), self.lengths.max()})))}")
        return f"<Sequences: {' '.join(parts)}{', with qualities' * (self.quality_starts is not None)}>"

    def __getitem__(self, rows: slice | Array) -> "Sequences":
        """The chosen rows (a slice, indices or a mask), sharing this buffer."""
        qualities = None if self.quality_starts is None else self.quality_starts[rows]
        return Sequences(self.data, self.starts[rows], self.lengths[rows], qualities)

    @classmethod
    def from_matrix(cls, matrix: Bytes, lengths: Array | None = None) -> "Sequences":
        if matrix.ndim != 2:
            raise ValueError(f"matrix must have shape (rows, width), not {matrix.shape}")
        rows, width = matrix.shape
        lengths = np.full(rows, width) if lengths is None else checked_lengths(lengths, rows, width)
        return cls(matrix.reshape(-1), np.arange(rows) * width, lengths)

    @classmethod
    def from_strings(
        cls, strings: Iterable[str | bytes], qualities: Iterable[str | bytes] | None = None
    ) -> "Sequences":
        texts = [text.encode() if isinstance(text, str) else text for text in strings]
        lengths = np.fromiter(map(len, texts), np.int64, len(texts))
        starts = _packed_starts(lengths)
        if qualities is None:
            return cls(np.frombuffer(b"".join(texts), np.uint8), starts, lengths)
        scores = cls.from_strings(qualities)
        if not np.array_equal(scores.lengths, lengths):
            raise ValueError("each quality string must be as long as its sequence")
        return cls(
            np.frombuffer(b"".join([*texts, scores.data.tobytes()]), np.uint8), starts, lengths, starts + lengths.sum()
        )

    @classmethod
    def concatenate(cls, batches: Sequence["Sequences"]) -> "Sequences":
        """A packed copy of the batches: every sequence in order, then every quality if all batches have them."""
        batches = list(batches)
        for batch in batches:
            batch.check()
        lengths = np.concatenate([np.empty(0, np.int64), *(batch.lengths for batch in batches)])
        starts, total = _packed_starts(lengths), int(lengths.sum())
        with_qualities = bool(batches) and all(batch.quality_starts is not None for batch in batches)
        data = np.empty(2 * total if with_qualities else total, np.uint8)
        first = 0
        for batch in batches:
            targets = frozen(starts[first : first + len(batch)])
            copy_rows(batch.data, batch.starts, batch.lengths, data, targets)
            if with_qualities and batch.quality_starts is not None:
                copy_rows(batch.data, batch.quality_starts, batch.lengths, data[total:], targets)
            first += len(batch)
        return cls(data, starts, lengths, starts + total if with_qualities else None)

    def check(self) -> None:
        """Refuse a batch whose rows leave its buffer. Kernels trust a batch, so public functions call this first."""
        for starts in (self.starts, self.quality_starts):
            if starts is None:
                continue
            if self.data.ndim != 1 or starts.ndim != 1 or starts.shape != self.lengths.shape:
                raise ValueError("Sequences need a 1-D buffer, and as many starts as lengths")
            if not _rows_fit(starts, self.lengths, len(self.data)):
                raise ValueError(f"every row of Sequences must lie inside its buffer of {len(self.data)} bytes")

    def packed(self) -> "Sequences":
        """A copy without gaps, so that the original buffer can be freed."""
        return Sequences.concatenate([self])

    def without_qualities(self) -> "Sequences":
        return Sequences(self.data, self.starts, self.lengths)

    def reverse_complement(self) -> "Sequences":
        """A packed copy of the opposite strands."""
        self.check()
        starts, total = frozen(_packed_starts(self.lengths)), int(self.lengths.sum())
        data = np.empty(total if self.quality_starts is None else 2 * total, np.uint8)
        _reverse_rows(self.data, self.starts, self.lengths, _COMPLEMENT, data, starts)
        if self.quality_starts is None:
            return Sequences(data, starts, self.lengths)
        _reverse_rows(self.data, self.quality_starts, self.lengths, _SAME, data[total:], starts)
        return Sequences(data, starts, self.lengths, starts + total)

    def to_matrix(self, width: int | None = None) -> Bytes:
        """The rows, cut or padded with zeros to `width` (default: the longest)."""
        self.check()
        width = int(self.lengths.max(initial=0)) if width is None else width
        matrix = np.zeros((len(self), width), np.uint8)
        lengths, targets = frozen(np.minimum(self.lengths, width)), frozen(np.arange(len(self)) * width)
        copy_rows(self.data, self.starts, lengths, matrix.reshape(-1), targets)
        return matrix

    def to_strings(self) -> list[str]:
        """For messages and tests: this makes a Python object per row."""
        self.check()
        rows = zip(self.starts.tolist(), self.lengths.tolist(), strict=True)
        return [self.data[start : start + length].tobytes().decode("latin-1") for start, length in rows]


def packed_sequences(data: Bytes, lengths: Array) -> Sequences:
    """The batch whose `packed` form has this buffer and these lengths."""
    starts, total = _packed_starts(lengths), int(lengths.sum())
    return Sequences(data, starts, lengths, starts + total if len(data) > total else None)


def reverse_complement(sequence: str) -> str:
    return sequence.encode().translate(_COMPLEMENT.tobytes())[::-1].decode()


def flat_rows(matrix: Bytes) -> tuple[Bytes, int]:
    """A view of the bytes that a matrix spans, and the distance between its rows. It may be columns of a wider one."""
    if matrix.flags.c_contiguous:
        return matrix.reshape(-1), matrix.shape[1]
    (rows, width), stride = matrix.shape, matrix.strides[0]
    assert matrix.strides[1] == 1 and stride >= width
    return np.lib.stride_tricks.as_strided(matrix, ((rows - 1) * stride + width,), (1,)), stride


def checked_lengths(lengths: Any, rows: int, width: int) -> Array:
    """`lengths` as an array, if it gives each row of a matrix a length that fits."""
    lengths = np.asarray(lengths)
    if lengths.size and lengths.dtype.kind not in "iu":
        raise TypeError(f"lengths must be integers, not {lengths.dtype}")
    if lengths.shape != (rows,):
        raise ValueError(f"lengths must have shape ({rows},), one for each read, not {lengths.shape}")
    if rows and (lengths.min() < 0 or lengths.max() > width):
        row = int(np.flatnonzero((lengths < 0) | (lengths > width))[0])
        raise ValueError(f"lengths must be from 0 to the width, {width}, but row {row} has {lengths[row]}")
    return lengths


def _packed_starts(lengths: Array) -> Array:
    return np.cumsum(lengths) - lengths


@kernel
def _rows_fit(starts: Array, lengths: Array, size: int) -> bool:
    signs = 0  # negative once any term is; the last term can overflow only if an earlier one is negative
    for row in range(len(starts)):
        signs |= starts[row] | lengths[row] | (size - starts[row]) | (size - starts[row] - lengths[row])
    return signs >= 0


@step
def copy_bytes(source: Bytes, origin: int, length: int, target: Bytes, destination: int) -> None:
    if length < VECTOR_BYTES:
        for i in range(length):
            target[destination + i] = source[origin + i]
        return
    for i in range(0, length, VECTOR_BYTES):
        at = min(i, length - VECTOR_BYTES)  # the last vector overlaps the one before
        store_vector(target, destination + at, load_vector(source, origin + at))


@kernel
def copy_rows(source: Bytes, starts: Array, lengths: Array, target: Bytes, target_starts: Array) -> None:
    for row in range(len(starts)):
        copy_bytes(source, starts[row], lengths[row], target, target_starts[row])


@kernel
def _reverse_rows(source: Bytes, starts: Array, lengths: Array, table: Bytes, target: Bytes, targets: Array) -> None:
    for row in range(len(starts)):
        origin, destination = source[starts[row] :], target[targets[row] :]
        last = lengths[row] - 1
        for i in range(last + 1):
            destination[i] = table[origin[np.uint64(last - i)]]
