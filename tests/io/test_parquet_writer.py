"""Row groups that were encoded apart make the file that pyarrow writes in one go."""

import io

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import fastdna
from fastdna.io.columnar import parquet_writer
from fastdna.io.columnar.parquet_writer import ParquetWriter
from fastdna.io.columnar.thrift import read_struct, write_struct
from fastdna.kernels.threads import map_in_order
from tests.pools import noise


def table(rng, rows):
    numbers = rng.integers(-(2**62), 2**62, rows)
    columns = {
        "sequence": pa.array([f"ACGT{number}" for number in numbers], pa.string()),
        "number": pa.array(numbers, mask=numbers % 3 == 0),
        "role": pa.array(rng.choice(["data", "parity", f"other {rows}"], rows), pa.string()).dictionary_encode(),
        "nested": pa.array([[{"x": float(n), "ok": bool(n % 2)}] * (n % 3) for n in numbers], NESTED),
        "day": pa.array(numbers % 9999, pa.timestamp("ms", "UTC")),
    }
    return pa.table(columns, metadata={"note": "é" * 300})


NESTED = pa.list_(pa.struct({"x": pa.float64(), "ok": pa.bool_()}))


def pages_and_footer(data):
    start = len(data) - 8 - int.from_bytes(data[-8:-4], "little")
    return data[:start], data[start:-8]


@pytest.mark.parametrize("compression", [None, "zstd"])
@pytest.mark.parametrize("groups", [0, 1, 14, 15, 130])
def test_the_same_pages_and_metadata(rng, groups, compression):
    tables, schema = [table(rng, rng.integers(1, 60)) for _ in range(groups)], table(rng, 1).schema
    with parquet_writer._open(whole := pa.BufferOutputStream(), schema, compression) as reference:
        for one in tables:
            reference.write_table(one)
    writer = ParquetWriter(joined := io.BytesIO(), schema, compression)
    for rows in map_in_order(writer.encode, tables, threads=3):
        writer.append(rows)
    writer.close()
    expected = whole.getvalue().to_pybytes()
    (pages, footer), files = pages_and_footer(expected), [pa.BufferReader(one) for one in (joined.getvalue(), expected)]
    assert write_struct(read_struct(footer)) == footer
    assert pages_and_footer(joined.getvalue())[0] == pages
    ours, theirs = (pq.read_metadata(file).to_dict() | {"serialized_size": 0} for file in files)
    assert ours == theirs and ours["num_row_groups"] == groups
    ours, theirs = (pq.read_table(file, page_checksum_verification=True) for file in files)
    assert ours.equals(theirs, check_metadata=True)


@pytest.mark.parametrize("packed", [False, True])
def test_a_pool_of_several_row_groups_is_the_same_on_any_threads(here, packed):
    (here / "data").write_bytes(noise(5_000_000))
    for threads in (1, 3):
        report = fastdna.encode("data", f"{threads}.parquet", threads=threads, packed=packed)
    assert (here / "1.parquet").read_bytes() == (here / "3.parquet").read_bytes()
    assert pq.read_metadata("3.parquet").num_row_groups > 1
    addresses = pq.read_table("3.parquet", page_checksum_verification=True)["address"].to_numpy()
    assert np.array_equal(np.sort(addresses), np.arange(report["strands"]["total"]))
    assert fastdna.decode("3.parquet", "out")["sha256"] == report["sha256"]
