import csv
import json
import os
import re
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import fastdna
from fastdna.design import layout as design
from fastdna.pool.layout import POOL_CODES
from tests.pools import PRIMERS, Pool, noise, run, tree
from tests.twins.pool import broken_rules

pytestmark = pytest.mark.usefixtures("here")


def decoded(reads, **options):
    fastdna.decode(reads, "decoded", force=True, **options)
    return Path("decoded").read_bytes()


@pytest.mark.parametrize("data", [b"", b"\0", b"x", bytes(20_000), b"\xff" * 5000], ids=lambda data: f"{len(data)}")
def test_plain_content_round_trips_and_meets_the_rules(data):
    pool = Pool(data)
    assert decoded(pool.path) == data
    assert len(set(pool.strands)) == len(pool.strands) == pool.report["strands"]["total"]
    assert not any(map(broken_rules, pool.strands))


def test_sizes_around_the_edge_of_a_full_block():
    edge = 49_152 * 30 - 8
    for size, blocks in ((edge - 1, 1), (edge, 1), (edge + 1, 2)):
        pool = Pool(noise(size), str(size))
        assert (pool.facts["blocks"], decoded(pool.path)) == (blocks, pool.data)
        assert fastdna.inspect(pool.path)["rules"]["violations"] == {"max_run": 0, "gc": 0, "avoid": 0}


def test_sizes_around_the_edges_of_small_blocks(small_blocks):
    edge = 192 * 30 - 8
    pools = [Pool(noise(size), str(size)) for n in (1, 2, 3) for size in (n * edge - 1, n * edge, n * edge + 1)]
    assert [pool.facts["blocks"] for pool in pools] == [1, 1, 2, 2, 2, 3, 3, 3, 4]
    for pool in pools:
        assert decoded(pool.path) == pool.data
        assert not any(map(broken_rules, pool.strands))


@pytest.mark.parametrize(
    ("size", "settings", "least"), [(10**6, {}, 1.3), (1_600_000, {"length": 261, "parity": 0.03}, 1.7)]
)
def test_density_counts_every_strand(size, settings, least):
    pool = Pool(noise(size), **settings)
    assert 8 * size / sum(map(len, pool.strands)) == pytest.approx(pool.facts["bits_per_nt"], abs=1e-4)
    assert pool.facts["bits_per_nt"] >= least


@pytest.mark.parametrize("data", [noise(20_000), bytes(20_000)], ids=["noise", "zeros"])
def test_rules_hold_on_the_whole_oligo(data):
    pool = Pool(data, length=200, primers=PRIMERS, max_run=3, gc="0.45,0.55", avoid="GAATTC,ggatcc,GGTCTC")
    avoid = ["GAATTC", "GGATCC", "GGTCTC"]
    for strand in pool.strands:
        assert strand.startswith(PRIMERS[0]) and strand.endswith(PRIMERS[1]) and len(strand) == 200
        assert not broken_rules(strand, 3, (0.45, 0.55), avoid)
        assert not broken_rules(strand, 0, (0, 1), [PRIMERS[0][-8:], PRIMERS[1][:8]], range(20, 180))
    assert decoded(pool.path) == data


@pytest.mark.parametrize("code", POOL_CODES)
def test_every_code_is_recognised_in_damaged_reads(code):
    pool = Pool(noise(5000), code=code, length=160, primers=PRIMERS)
    fastdna.simulate(pool.path, "reads.fastq", profile="illumina")
    assert fastdna.decode("reads.fastq", "out")["pool"]["code"] == code
    assert Path("out").read_bytes() == pool.data


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"length": 40}, "the nearest is --length 59"),
        ({"length": 90, "primers": PRIMERS}, "the nearest is --length 99"),
        ({"length": 151, "code": "gc"}, "the nearest is --length 152"),
        ({"length": 76, "code": "edit-b"}, "the nearest is --length 77"),
        ({"length": 9000, "max_run": 6}, "the nearest is --length 4096"),
        ({"parity": 1.5}, "the nearest is 0.9"),
        ({"parity": 15}, "the nearest is 0.15"),
        ({"parity": float("nan")}, "--parity must be"),
        ({"check_bits": 2}, "the nearest is 8"),
        ({"max_run": 1}, "can work: --max-run 3"),
        ({"gc": (0.7, 0.8)}, "can work: --gc 0.5"),
        ({"gc": "0.6,0.4"}, "two rising shares"),
        ({"avoid": "AC,GAATTC"}, "can work: --avoid without AC"),
        ({"avoid": "GAXTTC"}, "IUPAC"),
        ({"primers": "ACGAAAAAT,ACGT"}, "left primer holds the run AAAAA"),
        ({"primers": "ACGT,TTGAGACCA", "avoid": "GGTCTC"}, "right primer holds GGTCTC"),
        ({"primers": "ACGT"}, "two sequences"),
        ({"code": "vt"}, "--code must be one of"),
        ({"memory": "1M"}, "at least 500M"),
    ],
)
def test_settings_that_cannot_work_are_refused_with_the_nearest(settings, message):
    Path("data").write_bytes(b"x")
    with pytest.raises(fastdna.UsageError, match=re.escape(message)) as caught:
        fastdna.encode("data", "pool.parquet", **settings)
    assert os.listdir() == ["data"]
    if advice := re.search(r"(?:nearest is|can work:) --(length|max-run|gc) ([\d.,]*\d)", str(caught.value)):
        name, value = advice[1].replace("-", "_"), advice[2]
        assert Pool(noise(3000), **{**settings, name: int(value) if value.isdigit() else value}).report["ok"]


def test_the_limit_on_tries_doubles_when_a_strand_exhausts_it(monkeypatch):
    monkeypatch.setattr(design, "_try_bits", lambda *_: 1)
    pool = Pool(noise(20_000))
    assert pool.facts["try_limit"] >= 8
    assert not any(map(broken_rules, pool.strands))
    assert decoded(pool.path) == pool.data


@pytest.mark.parametrize(
    "name", ["p.parquet", "p.arrow", "p.fasta", "p.fa.gz", "p.fastq", "p.csv", "p.tsv.zst", "p.txt"]
)
def test_every_format_decodes_as_it_is(name):
    Path("data").write_bytes(noise(3000))
    assert fastdna.encode("data", name, primers=PRIMERS, verify=True)["verified"]
    assert decoded(name) == noise(3000)


def test_verify_keeps_a_faulty_pool_from_its_name(monkeypatch):
    from fastdna.encoder import oligos

    def faulty(matrix, *arguments, fill=oligos.write_oligos):
        fill(matrix, *arguments)
        matrix[-1, 70] ^= ord("A") ^ ord("C") if matrix[-1, 70] in b"AC" else ord("G") ^ ord("T")

    monkeypatch.setattr(oligos, "write_oligos", faulty)
    monkeypatch.setattr(oligos.SampleChecker, "add", lambda *_: None)  # as if the self-check's sample had missed it
    Path("data").write_bytes(noise(3000))
    with pytest.raises(fastdna.FastDNAError, match="did not read back"):
        fastdna.encode("data", "pool.csv", verify=True)
    assert os.listdir() == ["data"]


def test_an_input_that_changes_between_the_passes_is_refused(monkeypatch):
    from fastdna.encoder import pipeline

    def meddling(*arguments, design=pipeline.manifest_for):
        Path("data").write_bytes(noise(3000, "other"))
        return design(*arguments)

    monkeypatch.setattr(pipeline, "manifest_for", meddling)
    Path("data").write_bytes(noise(3000))
    with pytest.raises(fastdna.InputError, match="changed while"):
        fastdna.encode("data", "pool.csv")
    assert os.listdir() == ["data"]


def test_parquet_is_a_plain_table_elsewhere():
    import duckdb
    import pandas
    import polars

    pool = Pool(noise(3000), avoid="GAATTC")
    roles = {"data": pool.k, "parity": pool.r, "manifest": pool.facts["manifest_strands"]}
    assert pandas.read_parquet(pool.path)["role"].value_counts().to_dict() == roles
    assert polars.read_parquet(pool.path).sort("address")["sequence"].to_list() == pool.strands
    assert dict(duckdb.sql(f"select role, count(*) from '{pool.path}' group by role").fetchall()) == roles
    metadata = json.loads(pq.read_schema(pool.path).metadata[b"fastdna"])
    assert (metadata["pool"], metadata["settings"]["avoid"]) == (pool.facts, ["GAATTC"])
    Path("flipped.parquet").write_bytes(Path(pool.path).read_bytes().replace(pool.strands[5].encode(), b"A" * 150))
    with pytest.raises(OSError, match="checksum"):
        pq.read_table("flipped.parquet", page_checksum_verification=True)


def test_order_forms():
    Path("data").write_bytes(noise(3000))
    fastdna.encode("data", "plain.csv")
    fastdna.encode("data", "idt.csv", vendor="idt")
    plain, idt = (list(csv.reader(Path(name).read_text().splitlines())) for name in ("plain.csv", "idt.csv"))
    assert (plain[0], idt[0]) == (["name", "sequence"], ["Pool name", "Sequence"])
    assert len({name for name, _ in plain}) == len(plain)
    assert all(re.fullmatch(r"p\w+_\w+", name) for name, _ in plain[1:] + idt[1:])
    assert [row[1] for row in idt[1:]] == [row[1] for row in plain[1:]]
    assert decoded("idt.csv") == noise(3000)


def test_parts_hold_the_same_strands(small_blocks):
    pool = Pool(noise(30_000))
    fastdna.encode("pool.bin", "parts", parts=True, verify=True)
    assert len(os.listdir("parts")) == pool.facts["blocks"] > 1
    assert pq.read_table("parts").sort_by("address")["sequence"].to_pylist() == pool.strands


@pytest.mark.parametrize("compress", [False, True])
def test_folders(compress):
    for name, data in {"a/b/c.txt": b"text " * 999, "a/empty": b"", "ünï 字.bin": noise(500), "-x": b"1"}.items():
        Path("data", name).parent.mkdir(parents=True, exist_ok=True)
        Path("data", name).write_bytes(data)
    Path("data/hollow/inside").mkdir(parents=True)
    assert fastdna.encode("data", "pool.csv", compress=compress, verify=True)["pool"]["compressed"] == compress
    fastdna.decode("pool.csv", "out")
    assert tree("out") == tree("data")


def test_a_link_in_a_folder_is_refused_by_name():
    Path("data").mkdir()
    Path("data/shortcut").symlink_to("elsewhere")
    with pytest.raises(fastdna.InputError, match="shortcut is a symbolic link"):
        fastdna.encode("data", "pool.csv")


def test_compression_is_skipped_where_it_does_not_help():
    assert Pool(noise(3000), compress=True).strands == Pool(noise(3000), "plain").strands


def test_pipes_all_the_way():
    strands = run("encode", "-", "-o", "-", input=noise(3000)).stdout
    reads = run("simulate", "-", "-o", "-", "--profile", "illumina", input=strands).stdout
    assert run("decode", "-", "-o", "-", input=reads).stdout == noise(3000)
    assert os.listdir() == []
