"""A whole Arrow column through a code, on its buffers."""

from typing import Any

import numpy as np
import pyarrow as pa

from fastdna.codes.base import Code
from fastdna.columns.buffers import fixed_size, numbers, present_rows, with_nulls
from fastdna.columns.intake import is_arrow
from fastdna.columns.sources import chunks_of, table_or_column
from fastdna.columns.text import as_matrix, to_array, to_sequences
from fastdna.kernels.jit import Array, Bytes
from fastdna.kernels.threads import thread_count


def encode(code: Code, array: Any, *, column: str | None = None, threads: int | None = None) -> pa.Array:
    """The codeword of each message of `code.message_bytes` bytes. A null stays null.

    DNA strands come as strings (large strings past 2 GB), and other codewords as fixed-size binary.
    `array` is a string or binary column of any kind, or anything that offers one through the Arrow C stream or array
    interface. Of a table, the `column` is taken: by default the only one, or `message`.

    >>> from fastdna import get_code
    >>> encode(get_code("edit-b", 13), pa.array([b"\\x1b", None])).to_pylist()
    ['ATCGAAAAGCTTC', None]
    """
    chunks = _chunks(code, array, column, "message")
    firsts = np.cumsum([0, *map(len, chunks[:-1])]).tolist()
    messages = _joined([_messages(code, chunk, first) for chunk, first in zip(chunks, firsts, strict=True)])
    strands = code.encode(messages, threads=threads)
    return with_nulls(to_array(strands) if code.dna else fixed_size(strands), _joined(list(map(present_rows, chunks))))


def decode(code: Code, array: Any, *, column: str | None = None, threads: int | None = None) -> pa.RecordBatch:
    """The `message`, `status` and `position` of each read, as `Code.decode` gives them.

    A null read has a null message and the status FAILED. `array` is as for `encode`; a table's default is `sequence`.
    """
    chunks, threads = _chunks(code, array, column, "sequence"), thread_count(threads)
    results = [code.decode(to_sequences(chunk), threads=threads) for chunk in chunks]
    messages = fixed_size(_joined([result.messages for result in results]))
    return pa.record_batch(
        {
            "message": with_nulls(messages, _joined(list(map(present_rows, chunks)))),
            "status": numbers(_joined([result.status for result in results])),
            "position": numbers(_joined([result.position for result in results])),
        }
    )


def _messages(code: Code, chunk: pa.Array, first_row: int) -> Bytes:
    if (matrix := as_matrix(chunk, code.message_bytes)) is not None:
        return matrix
    messages = to_sequences(chunk)
    messages.check()
    if (wrong := (messages.lengths != code.message_bytes) & present_rows(chunk)).any():
        row = int(wrong.argmax())
        raise ValueError(
            f"messages of {code!r} must be {code.message_bytes} bytes long, but row {first_row + row} has "
            f"{messages.lengths[row]}; fastdna.RecordCodec takes values of any length"
        )
    return messages.to_matrix(code.message_bytes)


def _chunks(code: Code, array: Any, column: str | None, usual: str) -> list[pa.Array]:
    if not isinstance(code, Code):
        advice = "; a RecordCodec has its own encode and decode" * hasattr(code, "capacity")
        raise TypeError(f"code must be a Code, as fastdna.get_code returns, not {code!r}{advice}")
    if not is_arrow(array):
        raise TypeError(
            f"array must be an Arrow array or offer the Arrow C stream interface, not {type(array).__name__}; "
            "pyarrow.array makes one of a list"
        )
    return chunks_of(table_or_column(array), column, usual)


def _joined(parts: list[Array]) -> Array:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)
