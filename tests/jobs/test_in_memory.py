"""`encode_bytes`, `simulate_table` and `decode_bytes`: the same results as with files, and no file made."""

import io
import json
import tempfile
import zipfile
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import fastdna
from fastdna import Sequences
from fastdna.runtime import open_executor
from tests.pools import PRIMERS, Pool, noise


@pytest.fixture
def no_files(here, monkeypatch):
    """There is nowhere to make a temporary file, and none may appear in the current folder."""
    monkeypatch.setattr(tempfile, "tempdir", str(here / "absent"))
    yield
    assert not list(here.iterdir())


def test_a_megabyte_from_a_table_and_from_a_polars_column(no_files):
    data = noise(1_000_000)
    pool = fastdna.encode_bytes(data)
    assert isinstance(pool, pa.Table) and fastdna.decode_bytes(pool) == data
    reads = fastdna.simulate_table(pool, profile="illumina", coverage=4)
    assert fastdna.decode_bytes(reads) == data
    assert fastdna.decode_bytes(pl.from_arrow(reads)["sequence"]) == data


@pytest.mark.parametrize(
    ("data", "settings", "channel"),
    [
        (b"", {}, {}),
        (b"tick tock " * 9000, {"compress": True}, {}),
        (noise(2000), {"parity": 0.3}, {"profile": "nanopore"}),
        (noise(2000), {"primers": PRIMERS, "length": 200}, {"profile": "illumina", "paired": 150}),
    ],
    ids=["empty", "compressed", "noisy", "paired"],
)
def test_no_stage_needs_a_file(no_files, data, settings, channel):
    assert fastdna.decode_bytes(fastdna.simulate_table(fastdna.encode_bytes(data, **settings), **channel)) == data


@pytest.mark.parametrize("settings", [{}, {"compress": True, "code": "gc"}, {"packed": True}, {"primers": "auto"}])
def test_the_table_is_the_pool_file(here, settings):
    pool = Pool(noise(1500) * 3, **{name: value for name, value in settings.items() if name != "packed"})
    fastdna.encode("pool.bin", "file.parquet", **settings)
    table, written = fastdna.encode_bytes(pool.data, **settings), pq.read_table("file.parquet")
    assert table.to_pylist() == written.to_pylist() and table.schema.metadata == written.schema.metadata
    assert fastdna.decode_bytes(table) == fastdna.decode_bytes(pl.from_arrow(table)) == pool.data


def test_any_buffer_is_data():
    numbers = np.arange(600, dtype=np.int32).reshape(20, 30)
    for data in (bytearray(b"abc"), memoryview(b"abcdef")[::2], numbers, numbers.T, pa.py_buffer(b"abc")):
        assert fastdna.decode_bytes(fastdna.encode_bytes(data)) == memoryview(data).tobytes()


FORMS = {
    "strings": lambda reads: reads,
    "bytes from a generator": lambda reads: (read.lower().encode() for read in reads),
    "NumPy strings": np.array,
    "matrix": lambda reads: Sequences.from_strings(reads).to_matrix(),
    "Sequences": lambda reads: Sequences.from_strings(reads, ["I" * len(read) for read in reads]),
    "chunks with nulls": lambda reads: pa.chunked_array([[None, *reads[:9]], [], reads[9:]], pa.string()),
    "sliced views": lambda reads: pa.array(["x", *reads], pa.string_view())[1:],
    "dictionary": lambda reads: pa.array(reads).dictionary_encode(),
    "record batch": lambda reads: pa.record_batch({"n": [[1]] * len(reads), "Sequence": reads}),
    "batch reader": lambda reads: pa.table({"sequence": reads}).to_reader(7),
    "pandas frame": lambda reads: pd.DataFrame({"name": "read", "oligo": reads}),
    "pandas column": pd.Series,
    "Polars frame": lambda reads: pl.DataFrame({"sequence": reads}).cast(pl.Categorical),
    "DuckDB result": lambda reads: duckdb.from_arrow(pa.table({"sequence": reads})),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_reads(form):
    strands = fastdna.encode_bytes(noise(900))["sequence"].to_pylist()
    assert fastdna.decode_bytes(FORMS[form](strands)) == noise(900)


def test_a_column_or_a_pool_can_be_chosen():
    first, second = (fastdna.encode_bytes(noise(900, seed)) for seed in "ab")
    assert fastdna.decode_bytes(pa.table({"a": first["sequence"], "b": second["sequence"]}), column="b") == noise(
        900, "b"
    )
    both = pa.concat_tables([first, second])
    with pytest.raises(fastdna.FastDNAError) as refused:
        fastdna.decode_bytes(both)
    assert refused.value.report["error_kind"] == "several_pools"
    wanted = json.loads(second.schema.metadata[b"fastdna"])["pool"]["id"]
    assert fastdna.decode_bytes(both, pool=wanted) == noise(900, "b")


def test_mates_in_two_columns():
    pool = fastdna.encode_bytes(noise(900), length=200)
    reads = fastdna.simulate_table(pool, paired=120, coverage=2)["sequence"].to_pylist()
    assert fastdna.decode_bytes(reads[::2], mates=reads[1::2]) == noise(900)


def test_a_folder_comes_as_its_archive(here):
    Path("folder").mkdir()
    Path("folder/note").write_text("cool and dry")
    fastdna.encode("folder", "pool.parquet")
    archive = zipfile.ZipFile(io.BytesIO(fastdna.decode_bytes(pq.read_table("pool.parquet"))))
    assert archive.read("note") == b"cool and dry"


def test_failures_are_those_of_decode():
    pool = fastdna.encode_bytes(noise(9000))
    with pytest.raises(fastdna.NotEnoughReadsError) as short:
        fastdna.decode_bytes(pool[: len(pool) // 2])
    assert short.value.report["strands"]["recovered"] == len(pool) // 2
    for reads in ([], ["ACGT" * 30], pa.table({"n": [1]})):
        with pytest.raises(fastdna.FastDNAError, match=r"no reads|no pool|no column"):
            fastdna.decode_bytes(reads)


def test_what_outgrows_the_memory_goes_to_scratch_files_that_are_removed(here, monkeypatch):
    data, made, make_folder = noise(300_000), [], tempfile.mkdtemp
    pool = fastdna.encode_bytes(data)
    monkeypatch.setattr(open_executor, "working_memory", lambda _: 100_000)
    monkeypatch.setattr(tempfile, "mkdtemp", lambda **options: made.append(make_folder(**options)) or made[-1])
    assert fastdna.decode_bytes(fastdna.simulate_table(pool, coverage=2)) == data
    assert len(made) == 2 and not any(Path(folder).exists() for folder in made)


@pytest.mark.parametrize("channel", [{"profile": "nanopore-raw"}, {"paired": 100, "sub": 0.1}, {"dropout": 1}])
def test_simulating_a_table_gives_the_reads_of_the_file(here, channel):
    pool = Pool(noise(2000))
    table = pq.read_table(pool.path)
    fastdna.simulate(pool.path, "file.fastq", seed=3, **channel)
    fastdna.simulate(pl.from_arrow(table), "table.fastq", seed=3, **channel)
    reads, lines = fastdna.simulate_table(table, seed=3, **channel), Path("file.fastq").read_text().splitlines()
    assert Path("table.fastq").read_text().splitlines() == lines
    assert (reads["sequence"].to_pylist(), reads["quality"].to_pylist()) == (lines[1::4], lines[3::4])


def test_a_users_channel_in_simulate(here):
    def halve(strands, rng):
        return [strand[: rng.integers(1, 150)] for strand in strands[::2]]

    pool = Pool(noise(2000))
    reports = [fastdna.simulate(pool.path, f"{n}.fastq", coverage=300, channel=halve, threads=n) for n in (1, 3)]
    reads = Path("1.fastq").read_text().splitlines()[1::4]
    assert Path("1.fastq").read_bytes() == Path("3.fastq").read_bytes()
    assert len(reads) == reports[0]["reads"]["total"] == pytest.approx(150 * len(pool.strands), abs=3)
    assert set(reads) <= {strand[:length] for strand in pool.strands for length in range(150)}
    assert len(fastdna.simulate_table(pool.strands, channel=lambda strands: [])) == 0
    with pytest.raises(TypeError, match="channel's reads must be a list of strings"):
        fastdna.simulate_table(pool.strands, channel=lambda strands: None)


TABLE = pa.table({"sequence": ["ACGT" * 30]})


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda: fastdna.encode(b"data"), "encode_bytes"),
        (lambda: fastdna.encode(source=np.zeros(9, np.uint8), pool="pool.csv"), "encode_bytes"),
        (lambda: fastdna.decode(TABLE), "decode_bytes"),
        (lambda: fastdna.decode(pl.from_arrow(TABLE)["sequence"], "out"), "decode_bytes"),
        (lambda: fastdna.decode(["ACGT" * 30], "out"), "decode_bytes"),
        (lambda: fastdna.decode(Sequences.from_strings(["ACGT"]), "out"), "decode_bytes"),
        (lambda: fastdna.simulate(TABLE), "simulate_table"),
        (lambda: fastdna.decode_rows(TABLE, "out.csv", code="edit", length=120), "arrow.decode"),
        (lambda: fastdna.encode_bytes("notes.txt"), "encode"),
        (lambda: fastdna.encode_bytes(Path("notes.txt")), "encode"),
        (lambda: fastdna.decode_bytes("reads.fastq"), "decode"),
        (lambda: fastdna.decode_bytes([Path("reads.fastq")]), "decode"),
        (lambda: fastdna.simulate_table("pool.csv"), "simulate"),
    ],
)
def test_a_wrong_type_names_the_right_function(no_files, call, advice):
    with pytest.raises(TypeError, match=rf"fastdna\.{advice}\("):
        call()


@pytest.mark.parametrize("value", [None, 7, {"sequence": ["ACGT"]}, ["ACGT", 1], pa.array([1, 2])])
def test_what_is_neither_data_nor_reads(value):
    for job in (fastdna.encode_bytes, fastdna.decode_bytes):
        with pytest.raises(TypeError, match="must"):
            job(value)
