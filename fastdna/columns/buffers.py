"""Arrow arrays from NumPy arrays without a copy, and their nulls."""

import numpy as np
import pyarrow as pa

from fastdna.kernels.jit import Array, Bytes


def as_bytes(chunk: pa.Array) -> pa.Array:
    """Extension types, and the fixed-size lists of uint8 that matrices become, hold bytes under another name."""
    if isinstance(chunk, pa.ExtensionArray):
        return as_bytes(chunk.storage)
    if not (pa.types.is_fixed_size_list(chunk.type) and chunk.type.value_type == pa.uint8()):
        return chunk
    width = chunk.type.list_size
    if chunk.flatten().null_count:
        raise ValueError("a list of uint8 may be null as a whole, but one here has a null among its bytes")
    values = chunk.values.slice(chunk.offset * width, len(chunk) * width).fill_null(0)
    return with_nulls(fixed_size(values.to_numpy().reshape(len(chunk), width)), present_rows(chunk))


def present_rows(chunk: pa.Array) -> Array:
    """Which rows are not null. A dictionary can hold a null in its values as well as in its indices."""
    if pa.types.is_dictionary(chunk.type) and chunk.dictionary.null_count:
        return chunk.dictionary.is_valid().take(chunk.indices).fill_null(False).to_numpy(zero_copy_only=False)
    return chunk.is_valid().to_numpy(zero_copy_only=False) if chunk.null_count else np.ones(len(chunk), bool)


def with_nulls(array: pa.Array, present: Array) -> pa.Array:
    if present.all():
        return array
    validity = pa.py_buffer(np.packbits(present, bitorder="little"))
    return pa.Array.from_buffers(array.type, len(array), [validity, *array.buffers()[1:]])


def fixed_size(matrix: Bytes) -> pa.Array:
    return pa.Array.from_buffers(pa.binary(matrix.shape[1]), len(matrix), [None, pa.py_buffer(matrix.reshape(-1))])


def numbers(values: Array) -> pa.Array:
    """Unlike `pa.array`, this does not import pandas."""
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, pa.py_buffer(values)])
