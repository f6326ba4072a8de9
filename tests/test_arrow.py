import tracemalloc

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import fastdna
from fastdna import Status, get_code
from fastdna.columns import text as arrow_columns

CODE = get_code("edit-b", 43)
BYTES = [pa.binary(), pa.large_binary(), pa.binary_view()]
STRINGS = [pa.string(), pa.large_string(), pa.string_view()]
SHAPES = {
    "whole": lambda values, kind: pa.array(values, kind),
    "sliced": lambda values, kind: pa.array([None, *values[-2:], *values, values[0]], kind)[3:-1],
    "chunked": lambda values, kind: pa.chunked_array(
        [pa.array(values, kind)[:5], pa.array([], kind), pa.array(values, kind)[5:]]
    ),
    "dictionary": lambda values, kind: pa.DictionaryArray.from_arrays(
        pa.array([0, *reversed(range(len(values)))], pa.int8()), pa.array(values[::-1], kind)
    )[1:],
    "dictionary with null indices": lambda values, kind: pa.DictionaryArray.from_arrays(
        pa.array([None if value is None else row for row, value in enumerate(values)]),
        pa.array([value or values[0] for value in values], kind),
    ),
}


@pytest.fixture
def rows(rng):
    """Messages, which are ASCII so that strings can hold them too, and their strands. Two rows are null."""
    messages = rng.integers(0, 32, (20, CODE.message_bytes), np.uint8) << 2
    pairs = zip(messages, CODE.encode(messages), strict=True)
    found = [(message.tobytes(), strand.tobytes().decode()) for message, strand in pairs]
    found[3] = found[11] = None, None
    return [list(column) for column in zip(*found, strict=True)]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("kind", [*BYTES, *STRINGS, pa.binary(CODE.message_bytes)], ids=str)
def test_encode(kind, shape, rows):
    messages, strands = rows
    result = fastdna.arrow.encode(CODE, SHAPES[shape](messages, kind))
    result.validate(full=True)
    assert result.type == pa.string() and result.to_pylist() == strands


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("kind", [*BYTES, *STRINGS, pa.binary(CODE.n)], ids=str)
def test_decode(kind, shape, rows):
    messages, reads = rows
    status = [Status.FAILED if read is None else Status.CLEAN for read in reads]
    position = [-1] * len(reads)
    reads[1], status[1], position[1] = reads[1][:7] + "N" + reads[1][8:], Status.SUBSTITUTION, 7
    reads[2], status[2], messages[2] = "N" * CODE.n, Status.FAILED, bytes(CODE.message_bytes)
    if kind != pa.binary(CODE.n):
        reads[8], status[8], position[8] = reads[8][1:], Status.DELETION, 0
    result = fastdna.arrow.decode(CODE, SHAPES[shape]([read and read.encode() for read in reads], kind))
    result.validate(full=True)
    assert isinstance(result, pa.RecordBatch)
    assert result.to_pydict() == {"message": messages, "status": status, "position": position}


@pytest.mark.parametrize(
    "offer",
    [
        lambda table: pl.from_arrow(table),
        lambda table: pl.from_arrow(table)["sequence"],
        lambda table: pl.from_arrow(table)["sequence"].cast(pl.Categorical),
        lambda table: duckdb.from_arrow(table).select("sequence AS anything"),
        lambda table: pd.Series(table["sequence"].to_pylist()),
        lambda table: table.to_reader(max_chunksize=7),
        lambda table: table.to_batches()[0],
    ],
)
def test_other_libraries(offer, rows):
    table = pa.table({"message": rows[0], "sequence": rows[1]})
    assert fastdna.arrow.decode(CODE, offer(table))["message"].to_pylist() == rows[0]


def test_the_column_of_a_table(rows):
    table = pl.DataFrame({"id": range(20), "payload": rows[0]})
    assert fastdna.arrow.encode(CODE, table, column="payload").to_pylist() == rows[1]
    with pytest.raises(ValueError, match=r"\['id', 'payload'\], not 'message'"):
        fastdna.arrow.encode(CODE, table)


def test_fixed_size_lists_of_bytes(rows):
    lists = pa.array([message and list(message) for message in rows[0]], pa.list_(pa.uint8(), CODE.message_bytes))
    assert fastdna.arrow.encode(CODE, lists[2:]).to_pylist() == rows[1][2:]
    with pytest.raises(ValueError, match="null among its bytes"):
        fastdna.arrow.encode(CODE, pa.array([[None] * CODE.message_bytes], lists.type))


def test_codewords_of_other_alphabets_are_bytes():
    code = get_code("tenengolts", 12, q=256)
    message = b"\xff" * (code.message_bytes - 1) + b"\x80"
    words = fastdna.arrow.encode(code, pa.array([message, None]))
    assert words.type == pa.binary(12)
    assert fastdna.arrow.decode(code, words)["message"].to_pylist() == [message, None]


@pytest.mark.parametrize("array", [pa.array([], pa.string()), pa.chunked_array([], pa.binary()), pa.nulls(3)])
def test_nothing_but_nulls(array):
    assert fastdna.arrow.encode(CODE, array).to_pylist() == [None] * len(array)
    assert fastdna.arrow.decode(CODE, array)["status"].to_pylist() == [Status.FAILED] * len(array)


def test_bad_arguments(rows):
    good = rows[0][:3]
    with pytest.raises(ValueError, match="must be 8 bytes long, but row 4 has 0"):
        fastdna.arrow.encode(CODE, pa.chunked_array([good, [None, b""]]))
    with pytest.raises(ValueError, match="row 3 has one set"):
        fastdna.arrow.encode(CODE, pa.chunked_array([good, [b"\xff" * 8]]))
    with pytest.raises(TypeError, match="not int64"):
        fastdna.arrow.decode(CODE, pa.chunked_array([], pa.int64()))
    with pytest.raises(TypeError, match="not list"):
        fastdna.arrow.decode(CODE, ["ACGT"])
    with pytest.raises(TypeError, match="not 'edit'"):
        fastdna.arrow.decode("edit", pa.array(["ACGT"]))


def test_strands_past_the_reach_of_32_bit_offsets(rows, monkeypatch):
    monkeypatch.setattr(arrow_columns, "_MAX_OFFSET", 100)
    strands = fastdna.arrow.encode(CODE, pa.array(rows[0]))
    assert strands.type == pa.large_string() and strands.to_pylist() == rows[1]


def test_decoding_copies_no_read_and_makes_no_object_a_row():
    code = get_code("edit-b", 150)
    reads = fastdna.arrow.encode(code, pa.array([bytes(code.message_bytes)] * 50_000))
    fastdna.arrow.decode(code, reads[:1])
    tracemalloc.start()
    try:
        fastdna.arrow.decode(code, reads)
        assert tracemalloc.get_traced_memory()[1] < len(reads) * code.n / 2
    finally:
        tracemalloc.stop()
