"""`fastdna rows` with records, recorded codes, partitions, Arrow streams and a limit on failures."""

import datetime
import json
import os
from pathlib import Path

import duckdb
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest

import fastdna
from fastdna import InputError, RecordCodec, UsageError
from fastdna.cli.main import main
from fastdna.jobs import rows as rows_job
from fastdna.tables import outputs
from tests.own_code import ParityCode
from tests.pools import PRIMERS, run

pytestmark = pytest.mark.usefixtures("here")

ROWS = 600
TABLE = pa.table(
    {
        "id": range(ROWS),
        "year": pa.array([2025 + row % 2 for row in range(ROWS)], pa.int16()),
        "lot": [["7", "007", "a/b c=%é", "", None][row % 5] for row in range(ROWS)],
        "message": [row.to_bytes(5) for row in range(ROWS)],
    }
)
EDIT = "--code edit --length 26"


def rows(line):
    return main(["rows", *line.split()])


@pytest.fixture
def table():
    pq.write_table(TABLE, "t.parquet", row_group_size=100)


@pytest.mark.parametrize("pool", ["p.parquet", "p.arrow", "p.arrows", "p --parts"])
@pytest.mark.parametrize(
    "options", [EDIT, "--code edit --length 26 --param a=7", f"--code record --param primers={','.join(PRIMERS)}"]
)
def test_a_table_of_strands_records_its_code(table, options, pool):
    assert rows(f"encode t.parquet -o {pool} {options}") == 0
    assert rows(f"decode {pool.split()[0]} -o back.parquet --max-failed 0") == 0
    assert pq.read_table("back.parquet").column(3).to_pylist() == TABLE["message"].to_pylist()


def test_text_records_come_back_from_raw_reads(capsys):
    words = ["Größe", "", "=1+1", "007", "a,b"]
    pq.write_table(pa.table({"value": words}), "t.parquet")
    assert rows("encode t.parquet -o p.parquet --code record --length 120") == 1
    assert "--text" in capsys.readouterr().err
    assert rows("encode t.parquet -o p.parquet --code record --length 120 --param primers=auto --text") == 0
    fastdna.simulate("p.parquet", "reads.fastq", profile="illumina", coverage=20)
    assert rows("decode reads.fastq -o back.parquet") == 2 and "--code-from" in capsys.readouterr().err
    assert rows("decode reads.fastq -o back.parquet --code-from p.parquet") == 0
    assert set(pq.read_table("back.parquet")["value"].drop_null().to_pylist()) == set(words)
    assert rows("decode p.parquet -o back.csv") == rows("encode back.csv -o again.txt --code record --text") == 0
    assert RecordCodec().decode(Path("again.txt").read_text().split())["value"].to_pylist() == [*map(str.encode, words)]


def test_bad_values_name_their_record():
    codec = RecordCodec(100)
    pq.write_table(pa.table({"value": [b"a", b"\xff", bytes(99)]}), "t.parquet")
    with pytest.raises(InputError, match=r"record 3: .* not 99"):
        fastdna.encode_rows("t.parquet", "p.parquet", code=codec)
    pq.write_table(pa.table({"sequence": codec.encode([b"a", b"\xff"])}), "p.parquet")
    with pytest.raises(InputError, match="record 2: its value is not UTF-8"):
        fastdna.decode_rows("p.parquet", "back.parquet", code=codec, text=True)


def test_recorded_codes_must_agree_and_be_known(table):
    fastdna.encode_rows("t.parquet", "1.parquet", code="edit", length=26)
    fastdna.encode_rows("t.parquet", "2.parquet", code="edit", length=26, parameters={"a": 1})
    fastdna.encode_rows("t.parquet", "own.parquet", code=ParityCode(41))
    pq.write_table(pq.read_table("1.parquet").replace_schema_metadata({"fastdna.code": "[]"}), "bad.parquet")
    for names, cause in ((["1", "2"], "different codes"), (["own"], "ParityCode"), (["bad"], "cannot be read")):
        with pytest.raises(InputError, match=cause):
            fastdna.decode_rows([f"{name}.parquet" for name in names], "back.parquet")
    assert fastdna.decode_rows("own.parquet", "back.parquet", code=ParityCode(41))["rows"]["clean"] == ROWS


@pytest.mark.parametrize("held_bytes", [1, 1 << 30])
def test_partitions_keep_their_rows_and_types(table, monkeypatch, held_bytes):
    monkeypatch.setattr(rows_job, "BATCH_BYTES", 4000)
    monkeypatch.setattr(outputs, "_MAX_HELD_BYTES", held_bytes)
    assert rows(f"encode t.parquet -o pool {EDIT} --partition-by year,lot") == 0
    assert (len(list(Path("pool").rglob("*.parquet"))) == 10) == (held_bytes > 1)
    assert rows("decode pool -o back.parquet") == 0
    back = pq.read_table("back.parquet")
    assert back.sort_by("id").select(TABLE.column_names).equals(TABLE.cast(back.select(TABLE.column_names).schema))
    assert back.schema.types[1:3] == [pa.int16(), pa.string()] and back["id"].to_pylist()[:3] == [8, 18, 28]
    expected = list(zip(*TABLE.select(["id", "year", "lot"]).to_pydict().values(), strict=True))
    assert duckdb.sql("SELECT id, year, lot FROM 'pool/*/*/*.parquet' ORDER BY id").fetchall() == expected
    assert (
        list(
            zip(
                *ds.dataset("pool", partitioning="hive")
                .to_table()
                .sort_by("id")
                .select(["id", "year", "lot"])
                .to_pydict()
                .values(),
                strict=True,
            )
        )
        == expected
    )


def test_the_types_of_other_programs_partitions_are_guessed_without_loss():
    keys = {"n": [1, -20], "day": [datetime.date(2026, 1, 2), None], "is": [True, False], "zip": ["01234", "98765"]}
    pl.DataFrame({"message": [b"hello", b"world"], **keys}).write_parquet("own", partition_by=list(keys))
    pq.write_to_dataset(pa.table({"message": [b"hello", b"world"], **keys}), "bare", list(keys))
    for name in ("own", "bare"):
        fastdna.encode_rows(name, f"{name}.parquet", code="edit", length=26)
        assert pq.read_table(f"{name}.parquet").sort_by([("n", "descending")]).select(list(keys)).to_pydict() == keys


def test_an_empty_dataset_tells_its_columns():
    pq.write_table(TABLE[:0], "t.parquet")
    assert rows(f"encode t.parquet -o pool {EDIT} --partition-by year") == rows("decode pool -o back.parquet") == 0
    assert pq.read_table("back.parquet").column_names[:4] == TABLE.column_names


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (f"{EDIT} -o p --partition-by month", "'month'"),
        (f"{EDIT} -o p --partition-by id,year,lot,sequence", "at least one column"),
        (f"{EDIT} -o - --parts", "must be its name"),
        (f"{EDIT} -o p.csv --text", "--code record"),
        ("--code edit -o p.csv", "--length"),
        ("--code record -o p.csv --param parity=1", "'parity'"),
        ("--code record -o p.csv --param screen=no", "true or false"),
    ],
)
def test_bad_settings(table, options, cause, capsys):
    assert rows(f"encode t.parquet {options}") == 2
    assert cause in capsys.readouterr().err and os.listdir() == ["t.parquet"]


@pytest.mark.parametrize("output", ["back.csv", "back --parts"])
def test_too_many_failed_rows_leave_no_output(output):
    Path("r.txt").write_text(("A" * 26 + "\n") * 7 + "ACGT\n" * 3)
    assert rows(f"decode r.txt -o {output} {EDIT} --max-failed 0.29 --report r.json") == 1
    report = json.loads(Path("r.json").read_text())
    assert (report["error_kind"], report["rows"]["failed"]) == ("too_many_failed", 3)
    assert sorted(os.listdir()) == ["r.json", "r.txt"]
    assert rows(f"decode r.txt -o {output} {EDIT} --max-failed 0.3") == 0
    with pytest.raises(UsageError, match="a share"):
        fastdna.decode_rows("r.txt", "other.csv", code="edit", length=26, max_failed=5)


def test_arrow_streams_go_through_pipes_and_a_failed_one_cannot_pass_for_whole():
    with pa.ipc.new_stream(sink := pa.BufferOutputStream(), TABLE.schema) as writer:
        writer.write_table(TABLE, 100)
    strands = run(
        "rows", "encode", "-", "-o", "-", "--format", "arrow", *EDIT.split(), input=sink.getvalue().to_pybytes()
    )
    back = run("rows", "decode", "-", "-o", "-", "--format", "arrow", input=strands.stdout)
    assert pa.ipc.open_stream(back.stdout).read_all().select(TABLE.column_names).to_pydict() == TABLE.to_pydict()
    options = "-o - --format arrow --code edit --length 40 --max-failed 0.5"
    failed = run("rows", "decode", "-", *options.split(), input=strands.stdout)
    assert failed.returncode == 1
    with pytest.raises(pa.ArrowInvalid):
        pa.ipc.open_stream(failed.stdout).read_all()


def test_a_dataset_in_a_store(table, bucket):
    fastdna.encode_rows("t.parquet", f"{bucket.url}/pool", code="edit", length=26, partition_by="year")
    assert bucket.names() == [f"pool/year={year}/part-000000-000000.parquet" for year in (2025, 2026)]
    fastdna.decode_rows(f"{bucket.url}/pool", "back.parquet")
    assert pq.read_table("back.parquet").sort_by("id").select(TABLE.column_names).to_pydict() == TABLE.to_pydict()
