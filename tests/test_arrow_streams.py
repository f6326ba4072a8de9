"""Lazy streams, Polars expressions and DuckDB functions give what the calls on whole columns give."""

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest

import fastdna
from fastdna import RecordCodec, get_code
from fastdna.arrow import decode_batches, decode_expression, encode_batches, encode_expression, streams

CODES = {"edit": get_code("edit", 26), "vt": get_code("vt", 46), "record": RecordCodec(100)}
CODE, ROWS = CODES["edit"], 3000
MESSAGES = [None if row % 100 == 7 else row.to_bytes(5) for row in range(ROWS)]
TABLE = pa.table({"id": range(ROWS), "message": MESSAGES, "part": [row // 1000 for row in range(ROWS)]})


def dataset():
    pq.write_to_dataset(TABLE, "data", ["part"], row_group_size=300, preserve_order=True)
    return ds.dataset("data", partitioning="hive")


SOURCES = {
    "table": lambda: TABLE,
    "batch": lambda: TABLE.to_batches()[0],
    "batches": lambda: iter(TABLE.to_batches(700)),
    "reader": lambda: TABLE.to_reader(700),
    "dataset": dataset,
    "filtered dataset": lambda: dataset().filter(ds.field("id") >= 0),
    "dataset in memory": lambda: ds.dataset(TABLE),
    "scanner": lambda: dataset().scanner(),
    "Polars": lambda: pl.DataFrame(TABLE),
    "lazy Polars": lambda: pl.LazyFrame(TABLE),
    "pandas": lambda: pd.DataFrame(TABLE.to_pydict()),
    "DuckDB": lambda: duckdb.connect().from_arrow(TABLE),
}


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("name", CODES)
def test_rows_keep_their_order_and_columns(here, monkeypatch, name, source):
    monkeypatch.setattr(streams, "_TASK_SYMBOLS", 10_000)
    strands = encode_batches(CODES[name], SOURCES[source](), column="message", threads=3)
    assert isinstance(strands, pa.RecordBatchReader) and strands.schema.names == ["id", "part", "sequence"]
    back = decode_batches(CODES[name], strands, threads=2).read_all().to_pydict()
    assert back.pop("value" if name == "record" else "message") == MESSAGES
    assert (back["id"], back["part"]) == (TABLE["id"].to_pylist(), TABLE["part"].to_pylist())
    assert back["status"] == [4 * (message is None) for message in MESSAGES]


@pytest.mark.parametrize("column", [pa.array, lambda rows: pa.chunked_array([rows]), pl.Series, pd.Series])
def test_a_single_column(column):
    expected = fastdna.arrow.encode(CODE, pa.array(MESSAGES)).to_pylist()
    assert encode_batches(CODE, column(MESSAGES)).read_all().to_pydict() == {"sequence": expected}


def test_the_source_is_read_only_as_the_result_is():
    taken = []

    def endless():
        while True:
            taken.append(1)
            yield TABLE.to_batches()[0]

    reader = encode_batches(CODE, pa.RecordBatchReader.from_batches(TABLE.schema, endless()), threads=2)
    assert not taken
    reader.read_next_batch()
    assert len(taken) <= 4


def test_a_clashing_column_gives_way_and_an_empty_table_keeps_its_columns():
    table = pa.table({"Status": pa.array([], pa.int8()), "sequence": pa.array([], pa.string())})
    for source in (table, pl.LazyFrame(table)):
        assert decode_batches(CODE, source).read_all().column_names == ["input_Status", "message", "status", "position"]


def test_mistakes_are_named_at_once_and_bad_rows_by_their_place():
    for code, source, error, cause in (
        ("edit", TABLE, TypeError, "code must be"),
        (CODE, "data.parquet", TypeError, "opens files"),
        (CODE, TABLE.select(["id"]), TypeError, "int64"),
        (CODE, TABLE.select(["id", "part"]), ValueError, "not 'message'"),
    ):
        with pytest.raises(error, match=cause):
            encode_batches(code, source)
    good = pa.record_batch({"message": [b"12345"] * 10})
    for bad, cause in (({"message": [b"12345", b"1"]}, "row 10: .* row 1 has 1"), ({"x": [b"12345"]}, "from row 10")):
        with pytest.raises(ValueError, match=cause):
            encode_batches(CODE, [good, pa.record_batch(bad)]).read_all()


@pytest.mark.parametrize("engine", ["streaming", "in-memory"])
@pytest.mark.parametrize("name", CODES)
def test_polars_expressions(name, engine):
    code = CODES[name]
    strands = pl.LazyFrame(TABLE).select("id", encode_expression(code, pl.col("message")))
    back = strands.with_columns(decode_expression(code).struct.unnest()).collect(engine=engine)
    expected = encode_batches(code, TABLE, column="message").read_all()
    assert back["sequence"].to_list() == expected["sequence"].to_pylist() and back.to_series(2).to_list() == MESSAGES


@pytest.mark.parametrize("name", CODES)
def test_duckdb_functions(name):
    fastdna.arrow.register_functions(CODES[name], connection := duckdb.connect(), prefix="oligo")
    connection.register("messages", TABLE)
    found = connection.sql(
        "SELECT id, unnest(oligo_decode(oligo_encode(message))) FROM messages ORDER BY id"
    ).fetchall()
    assert [row[1:3] for row in found] == [(message, 4 * (message is None)) for message in MESSAGES]
