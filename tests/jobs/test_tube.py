"""What goes into a tube: designed primers, screened oligos, pools beside others, and the vendors' forms."""

import csv
import io
import zipfile
from pathlib import Path

import pytest

import fastdna
from fastdna.cli.main import main
from fastdna.io.columnar import xlsx_writer
from tests.pools import PRIMERS, Pool, noise, write_lines
from tests.twins.distances import least_distance
from tests.twins.screen import count_lookalikes, opposite, structure_breaches

pytestmark = pytest.mark.usefixtures("here")


def rows_of(path, **dialect):
    return list(csv.reader(io.StringIO(Path(path).read_text(encoding="utf-8")), **dialect))


def test_designed_primers_depend_on_the_content_and_come_with_a_sheet():
    pool, again = Pool(noise(900), primers="auto"), Pool(noise(900), "again", primers="AUTO")
    left, right = pool.report["primers"]
    assert pool.strands == again.strands
    assert pool.report["warnings"] == []
    assert all(strand.startswith(left) and strand.endswith(right) for strand in pool.strands)
    assert Pool(noise(901), "other", primers="auto").report["primers"] != [left, right]
    assert Pool(noise(900), "given", primers=(left, right)).strands == pool.strands
    assert [row[1:3] for row in rows_of("pool.parquet.primers.csv")[1:]] == [
        [left, "forward"],
        [opposite(right), "reverse"],
    ]
    assert not Path("given.parquet.primers.csv").exists()


def test_risky_primers_get_warnings(capsys):
    Path("data").write_bytes(noise(100))
    assert main(["encode", "data", "-o", "pool.csv", "--primers", f"{'AT' * 10},{PRIMERS[1]}"]) == 0
    assert "warning: the left primer has a melting temperature of 31 C" in capsys.readouterr().err
    with pytest.raises(fastdna.UsageError, match="break --screen"):
        fastdna.encode("data", "other.csv", primers=("AT" * 10, PRIMERS[1]), screen=True)


@pytest.mark.parametrize("code", ["edit", "indel"])
def test_the_screen_holds_on_every_oligo(code):
    plain = Pool(bytes(40_000), "plain", primers=PRIMERS, length=200, code=code)
    screened = Pool(bytes(40_000), primers=PRIMERS, length=200, code=code, screen=True, verify=True)

    def breaches(pool):
        lookalikes = count_lookalikes([oligo[20:-20] for oligo in pool.strands], PRIMERS)
        return sum(bool(structure_breaches(oligo)) for oligo in pool.strands), lookalikes

    assert min(breaches(plain)) > 0
    assert breaches(screened) == (0, 0)
    assert plain.facts["id"] != screened.facts["id"]


def test_a_screen_that_long_oligos_cannot_meet_is_refused():
    with pytest.raises(fastdna.UsageError, match=r"break --screen.*--length 1000"):
        Pool(b"x", length=3000, max_run=0, screen=True)


def test_a_new_pool_stays_clear_of_the_tube():
    first, second = Pool(noise(20_000), "first", primers="auto"), Pool(noise(2000), "second", primers=(PRIMERS[0], ""))
    fastdna.convert("second.parquet", "second.fasta")
    new = Pool(noise(20_000), primers="auto", beside=["first.parquet", "second.fasta"])
    old_primers, new_primers = [*first.report["primers"], PRIMERS[0]], new.report["primers"]
    assert new.report["warnings"] == []
    assert min(least_distance(a, s) for a in new_primers for b in old_primers for s in (b, opposite(b))) >= 6
    assert count_lookalikes([oligo[20:-20] for oligo in first.strands], new_primers) == 0
    assert count_lookalikes([oligo[20:] for oligo in second.strands], new_primers) == 0
    assert count_lookalikes([oligo[20:-20] for oligo in new.strands], old_primers + new_primers) == 0
    assert Pool(noise(20_000), "alone", primers=new_primers).facts["id"] != new.facts["id"]


def test_given_primers_are_checked_against_the_tube():
    old = Pool(noise(2000), "old", primers=PRIMERS)
    in_an_insert = next(piece for oligo in old.strands if not structure_breaches(piece := oligo[50:70]))
    warnings = " ".join(Pool(noise(99), primers=(in_an_insert, PRIMERS[1]), beside="old.parquet").report["warnings"])
    assert f"right primer is the same as {PRIMERS[1]}" in warnings
    assert f"the nearest is 0 from {in_an_insert}" in warnings


def test_beside_takes_only_pool_files():
    old, other = Pool(noise(2000), "old", primers=PRIMERS), Pool(noise(99), "other", length=120)
    fastdna.simulate("old.parquet", "reads.fastq", profile="nanopore")
    write_lines("mixed.txt", old.strands + other.strands), write_lines("junk.txt", ["ACGT" * 30] * 9)
    for name in ("reads.fastq", "mixed.txt", "junk.txt"):
        with pytest.raises(fastdna.InputError, match=f"--beside {name}"):
            Pool(noise(99), beside=name)
    with pytest.raises(fastdna.FastDNAError, match="also an input"):
        fastdna.encode("old.bin", "old.parquet", beside="old.parquet", force=True)


def test_compression_that_gains_little_gets_a_warning():
    Path("folder").mkdir()
    Path("folder/file").write_bytes(noise(9500) + bytes(500))
    [warning] = fastdna.encode("folder", "little.csv", compress=True)["warnings"]
    assert "salvage" in warning
    Path("folder/file").write_bytes(bytes(10_000))
    assert fastdna.encode("folder", "much.csv", compress=True)["warnings"] == []


@pytest.mark.parametrize(
    ("vendor", "name", "heading"),
    [
        ("idt", "order.xlsx", ["Pool name", "Sequence"]),
        ("twist", "order.xlsx", ["Name", "Sequence"]),
        ("twist", "order.csv", ["Name", "Sequence"]),
        ("agilent", "order.txt", ["SequenceName", "Sequence", "Replication"]),
        ("agilent", "order.zip", ["SequenceName", "Sequence", "Replication"]),
        ("agilent-sequences", "order.txt.zip", ["Sequence"]),
        (None, "order.xlsx", ["name", "sequence"]),
    ],
)
def test_vendor_forms_hold_every_strand_and_decode(vendor, name, heading):
    pool = Pool(noise(900))
    assert fastdna.encode("pool.bin", name, vendor=vendor)["warnings"] == []
    if name.endswith(".xlsx"):
        rows = list(pytest.importorskip("openpyxl").load_workbook(name).active.values)
    else:
        text = zipfile.ZipFile(name).extract(zipfile.ZipFile(name).namelist()[0], "z") if ".zip" in name else name
        rows = rows_of(text, delimiter="\t" if text.endswith(".txt") else ",")
    assert list(rows[0]) == heading
    assert sorted(row[min(1, len(row) - 1)] for row in rows[1:]) == sorted(pool.strands)
    assert {row[2] for row in rows[1:] if len(row) > 2} <= {"1"}
    fastdna.decode(name, "restored")
    assert Path("restored").read_bytes() == pool.data


def test_a_length_that_the_vendor_does_not_make_gets_a_warning():
    Path("data").write_bytes(b"x")
    assert fastdna.encode("data", "fits.csv", vendor="agilent", length=230)["warnings"] == []
    assert "30 to 230 nt" in fastdna.encode("data", "long.csv", vendor="agilent", length=231)["warnings"][0]


def test_a_sheet_that_would_overflow_is_refused(monkeypatch):
    monkeypatch.setattr(xlsx_writer, "MAX_ROWS", 50)
    Pool(noise(3000))
    for job, source in (fastdna.encode, "pool.bin"), (fastdna.convert, "pool.parquet"):
        with pytest.raises(fastdna.FastDNAError, match="at most 49 rows"):
            job(source, "order.xlsx")
        assert not Path("order.xlsx").exists()


@pytest.mark.parametrize("options", [{"primers": "auto", "screen": True, "compress": True}, {"library": True}])
def test_plan_quotes_what_encode_makes(options):
    Path("folder").mkdir()
    for number in range(4):
        Path(f"folder/{number}").write_bytes(noise(700 * number) + bytes(900))
    Pool(noise(99), primers=PRIMERS)
    plan = fastdna.plan("folder", coverage=6, parity=0.2, compare=False, beside="pool.parquet", **options)["plan"]
    assert main([*plan["command"].split()[1:], "-o", "new.txt"]) == 0
    assert len(Path("new.txt").read_text().split()) == plan["strands"]
    with pytest.raises(fastdna.UsageError, match="needs the content"):
        fastdna.plan("1M", **options)


def test_inspect_reports_the_screen_for_any_pool():
    pool = Pool(noise(40_000), primers=PRIMERS, length=200)
    breaches = [structure_breaches(oligo) for oligo in pool.strands]
    expected = {
        rule: sum(rule in one for one in breaches) for rule in ("stem", "repeat", "dinucleotide_repeat", "window_gc")
    }
    expected["primer_lookalike"] = count_lookalikes([oligo[20:-20] for oligo in pool.strands], PRIMERS)
    assert fastdna.inspect(pool.path)["screen"] == {"required": False, "strands_with": expected}
    with pytest.raises(fastdna.InputError, match=f"{expected['stem']} hold a stem"):
        fastdna.inspect(pool.path, screen=True)
