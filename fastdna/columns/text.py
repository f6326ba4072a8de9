"""Arrow string columns as batches of sequences, and back."""

import numpy as np
import pyarrow as pa

from fastdna.kernels.jit import Array, Bytes
from fastdna.kernels.sequences import Sequences

_MAX_OFFSET = 2**31 - 1


def holds_text(kind: pa.DataType) -> bool:
    """Whether `to_sequences` takes a column of this type."""
    if pa.types.is_dictionary(kind):
        return holds_text(kind.value_type)
    return _offset_type(kind) is not None or _is_view(kind) or pa.types.is_fixed_size_binary(kind) or kind == pa.null()


def to_sequences(array: pa.Array | pa.ChunkedArray) -> Sequences:
    """The rows of any string or binary column, nulls as empty rows. Only views and chunks may need a copy."""
    if isinstance(array, pa.ChunkedArray):
        if not holds_text(array.type):
            raise _not_text(array.type)
        chunks = [to_sequences(chunk) for chunk in array.chunks]
        return chunks[0] if len(chunks) == 1 else Sequences.concatenate(chunks)
    kind, rows, first = array.type, len(array), array.offset
    if not holds_text(kind):
        raise _not_text(kind)
    if array.null_count == rows:
        return Sequences(np.empty(0, np.uint8), np.zeros(rows, np.int64), np.zeros(rows, np.int64))
    if _is_view(kind):
        return to_sequences(checked_cast(array, pa.large_binary()))
    if pa.types.is_dictionary(kind):
        indices = array.indices.fill_null(0) if array.null_count else array.indices
        batch = to_sequences(array.dictionary)[_values(indices, np.dtype(str(indices.type)))]
        data, starts, lengths = batch.data, batch.starts, batch.lengths
    elif pa.types.is_fixed_size_binary(kind):
        data = _bytes(array.buffers()[1])
        starts, lengths = np.arange(first, first + rows) * kind.byte_width, np.full(rows, kind.byte_width)
    else:
        offsets = _values(array, _offset_type(kind), extra=1).astype(np.int64, copy=False)
        data, starts, lengths = _bytes(array.buffers()[2]), offsets[:-1], np.diff(offsets)
    if array.null_count:
        valid = np.unpackbits(_bytes(array.buffers()[0])[first // 8 :], count=first % 8 + rows, bitorder="little")
        lengths = lengths * valid[first % 8 :]
    return Sequences(data, starts, lengths)


def as_matrix(array: pa.Array, width: int) -> Bytes | None:
    """A view of the column, if it has no nulls and all its rows have this width and lie end to end."""
    if array.null_count or not len(array):
        return None
    if pa.types.is_fixed_size_binary(array.type) and array.type.byte_width == width:
        data = _bytes(array.buffers()[1])[array.offset * width :]
    elif (kind := _offset_type(array.type)) and (np.diff(offsets := _values(array, kind, extra=1)) == width).all():
        data = _bytes(array.buffers()[2])[offsets[0] :]
    else:
        return None
    return data[: len(array) * width].reshape(len(array), width)


def checked_cast(array: pa.Array, kind: pa.DataType) -> pa.Array:
    """A cast follows offsets and views wherever they point, so check those first. Text need not be UTF-8."""
    as_bytes = {pa.string(): pa.binary(), pa.large_string(): pa.large_binary(), pa.string_view(): pa.binary_view()}
    array.view(as_bytes.get(array.type, array.type)).validate(full=True)
    return array.cast(kind)


def to_array(sequences: Sequences | Bytes) -> pa.Array:
    """A string column (large past 2 GB). A matrix, or a batch without gaps, shares its memory with the result.

    The bytes are taken to be text, unchecked.
    """
    if not isinstance(sequences, Sequences):
        rows, width = sequences.shape
        return _strings(np.ascontiguousarray(sequences, np.uint8).reshape(-1), _even_offsets(rows, width))
    offsets = np.concatenate([[0], np.cumsum(sequences.lengths)])
    first = int(sequences.starts[0]) if len(sequences) else 0
    if np.array_equal(sequences.starts, offsets[:-1] + first):
        return _strings(sequences.data[first : first + offsets[-1]], offsets)
    return _strings(sequences.without_qualities().packed().data, offsets)


def to_binary(sequences: Sequences) -> pa.Array:
    """Like `to_array`, for bytes that need not be UTF-8."""
    strings = to_array(sequences)
    return strings.view(pa.binary() if strings.type == pa.string() else pa.large_binary())


def attach_qualities(reads: Sequences, scores: Sequences) -> Sequences:
    """The reads with these qualities, if each has one per base."""
    if not np.array_equal(scores.lengths, reads.lengths):
        return reads
    if reads.data.ctypes.data != scores.data.ctypes.data:
        both = Sequences.concatenate([reads, scores])
        reads, scores = both[: len(reads)], both[len(reads) :]
    return Sequences(reads.data, reads.starts, reads.lengths, scores.starts)


def _even_offsets(rows: int, width: int) -> Array:
    offsets: Array = np.arange(rows + 1, dtype=np.int32 if rows * width <= _MAX_OFFSET else np.int64)
    offsets *= width
    return offsets


def _strings(data: Bytes, offsets: Array) -> pa.Array:
    kind = pa.string() if offsets[-1] <= _MAX_OFFSET else pa.large_string()
    buffers = [None, pa.py_buffer(offsets.astype(_offset_type(kind), copy=False)), pa.py_buffer(data)]
    return pa.Array.from_buffers(kind, len(offsets) - 1, buffers)


def _offset_type(kind: pa.DataType) -> np.dtype | None:
    if kind in (pa.string(), pa.binary()):
        return np.dtype(np.int32)
    return np.dtype(np.int64) if kind in (pa.large_string(), pa.large_binary()) else None


def _is_view(kind: pa.DataType) -> bool:
    return kind in (pa.string_view(), pa.binary_view())


def _values(array: pa.Array, dtype: np.dtype | None, extra: int = 0) -> Array:
    return np.frombuffer(array.buffers()[1], dtype, array.offset + len(array) + extra)[array.offset :]


def _bytes(buffer: pa.Buffer | None) -> Bytes:
    return np.frombuffer(b"" if buffer is None else buffer, np.uint8)


def _not_text(kind: pa.DataType) -> TypeError:
    return TypeError(f"the column must hold strings or bytes, not {kind}")
