"""A folder as a library: from the whole tube, after PCR, by name, and with entries missing."""

import csv
import io
import os
import random
import zipfile
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import fastdna
from fastdna.cli.main import main
from fastdna.jobs.decode_bytes import decode_bytes
from fastdna.pool.library_primers import CATALOGUE_PRIMERS
from tests.pools import PRIMERS, Pool, noise, tree, write_lines
from tests.twins.screen import count_lookalikes, structure_breaches

FILES = {
    "=2+2.txt": noise(700, "formula"),
    "Größe\t%41": noise(300, "odd"),
    "a": noise(2500, "a"),
    "a.txt": b"",
    "set/x.bin": noise(900, "x"),
    "set/deep/y.bin": noise(900, "y"),
    "set.txt": noise(1500, "set"),
}
NAMES = ["=2+2.txt", "Größe\t%41", "a", "a.txt", "set.txt", "set", "void"]
"""In the order of an archive, where a folder's name ends in a slash."""


class Library:
    def __init__(self, root, **settings):
        self.folder, self.path = root / "folder", root / "library.parquet"
        for name, data in FILES.items():
            (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
            (self.folder / name).write_bytes(data)
        (self.folder / "void").mkdir()
        self.report = fastdna.encode(self.folder, self.path, library=True, **settings)
        self.pools = {pool["name"]: pool for pool in self.report["pools"]}
        self.rows = pq.read_table(self.path).sort_by("address").to_pylist()

    def strands(self, *names, but=()):
        """Of these entries, or of the whole tube but for some. None stands for the catalogue."""
        ids = {None: self.report["library"]["catalogue"]["id"], **{name: self.pools[name]["id"] for name in NAMES}}
        wanted = {ids[name] for name in names or ids if name not in but}
        return [row["sequence"] for row in self.rows if row["pool"] in wanted]

    def tree(self, *names):
        return {name: data for name, data in tree(self.folder).items() if name.split(os.sep)[0] in (names or NAMES)}


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    return Library(tmp_path_factory.mktemp("library"), verify=True)


pytestmark = pytest.mark.usefixtures("here")


def sequenced(strands, name="reads.fastq", **channel):
    fastdna.simulate(write_lines(f"{name}.txt", strands), name, **{"profile": "illumina", "coverage": 8, **channel})
    return name


def test_each_entry_has_its_own_screened_pool(library):
    pairs = [library.report["library"]["catalogue"]["primers"], *(pool["primers"] for pool in library.pools.values())]
    primers, oligos = [primer for pair in pairs for primer in pair], library.strands()
    assert list(library.pools) == NAMES
    assert library.report["verified"]
    assert pairs[0] == list(CATALOGUE_PRIMERS)
    assert len(set(primers)) == 2 * (len(NAMES) + 1)
    assert len(oligos) == library.report["strands"]["total"]
    assert not any(map(structure_breaches, oligos))
    assert count_lookalikes([oligo[20:-20] for oligo in oligos], primers) == 0
    for name, pool in library.pools.items():
        assert {(oligo[:20], oligo[-20:]) for oligo in library.strands(name)} == {tuple(pool["primers"])}


def test_names_stay_text_in_the_primer_sheet(library):
    with open(f"{library.path}.primers.csv", encoding="utf-8", newline="") as sheet:
        entries = [row["entry"] for row in csv.DictReader(sheet)]
    assert entries[:6:2] == ["(catalogue)", "'=2+2.txt", "Größe\\x09%41"]
    fastdna.encode(library.folder, "again.txt", library=True, primer_sheet="sheet.xlsx")
    cell = pytest.importorskip("openpyxl").load_workbook("sheet.xlsx").active["F4"]
    assert (cell.value, cell.data_type) == ("=2+2.txt", "s")
    assert sorted(Path("again.txt").read_text().split()) == sorted(library.strands())


@pytest.mark.parametrize("channel", [{}, {"profile": "nanopore", "coverage": 12}, {"mates": "reads_R2.fastq"}])
def test_the_whole_tube_gives_the_whole_folder(library, channel):
    reads = [sequenced(library.strands(), "reads_R1.fastq", **channel), *filter(None, [channel.get("mates")])]
    report = fastdna.decode(reads, "out")
    assert tree("out") == library.tree()
    assert (report["library"]["restored"], report["library"]["missing"], report["warnings"]) == (NAMES, [], [])
    assert report["strands"]["total"] == len(library.strands())
    assert sum(report["reads"]["outcomes"].values()) == report["reads"]["total"]
    assert report["sha256"] == fastdna.encode(library.folder, "plain.txt")["sha256"]


@pytest.mark.parametrize("profile", ["illumina", "nanopore"])
def test_pcr_gives_one_entry_despite_stray_reads(library, profile):
    target = library.strands("set") * 15
    strays = random.Random(0).choices(library.strands(but=["set"]), k=len(target) // 19)
    report = fastdna.decode(sequenced(target + strays, profile=profile, coverage=1, even=True), "out")
    assert tree("out") == library.tree("set")
    [warning] = report["warnings"]
    assert "6 of the 7 entries" in warning


def test_a_tube_without_its_catalogue_still_decodes(library):
    assert fastdna.decode(sequenced(library.strands(but=[None])), "out")["library"]["catalogue_id"] is None
    assert tree("out") == library.tree()


def test_one_entry_or_path_by_name(library):
    fastdna.decode(library.path, "file", only="a")
    fastdna.decode(library.path, "inner", only="./set/deep/")
    fastdna.decode(write_lines("two.txt", library.strands("a", "set.txt")), "unlisted", only="set.txt")
    fastdna.decode(library.path, "hinted", primers=library.pools["a.txt"]["primers"])
    fastdna.decode(library.path, "by id", pool=library.pools["void"]["id"])
    assert [tree(name) for name in ("file", "unlisted", "hinted", "by id")] == [
        library.tree(name) for name in ("a", "set.txt", "a.txt", "void")
    ]
    assert [name for name, data in tree("inner").items() if data] == [os.path.join("set", "deep", "y.bin")]
    for only, source, kind in [
        ("b", library.path, "entry_not_found"),
        ("set/z", library.path, "entry_not_found"),
        ("void", "two.txt", "entries_missing"),
    ]:
        with pytest.raises(fastdna.FastDNAError) as caught:
            fastdna.decode(source, "none", only=only)
        assert (caught.value.kind, Path("none").exists()) == (kind, False)


def test_only_takes_a_path_from_an_ordinary_folder(library):
    fastdna.encode(library.folder, "folder.txt")
    fastdna.decode("folder.txt", "out", only="set")
    assert tree("out") == library.tree("set")
    with pytest.raises(fastdna.FastDNAError, match="holds a single file"):
        fastdna.decode(Pool(b"x").path, "none", only="x")


def test_missing_entries_are_named_and_can_be_ordered_again(library, capsys):
    kept = library.strands(but=["a", "set", "set.txt"]) + library.strands("set")[30:] + library.strands("set.txt")[30:]
    assert main(["decode", write_lines("kept.txt", kept * 3), "-o", "out", "--partial", "--counts", "counts.csv"]) == 3
    message = capsys.readouterr().err
    assert "a is missing from the reads" in message
    assert f"set (pool {library.pools['set']['id']}) needs more strands" in message
    assert tree("out") == library.tree("=2+2.txt", "Größe\t%41", "a.txt", "void")
    assert Path(f"out.partial/{library.pools['set']['id']}.partial.files/set/x.bin").read_bytes() == FILES["set/x.bin"]

    [warning] = fastdna.convert(library.path, "again.txt", unread="counts.csv")["warnings"]
    again, lost = set(Path("again.txt").read_text().split()), set(library.strands()) - set(kept)
    assert library.pools["a"]["id"] in warning
    assert lost < again
    assert len(again - lost) <= 10  # manifest strands, by which the order can be checked
    fastdna.decode(["kept.txt", "again.txt"], "whole")
    assert tree("whole") == library.tree()


def test_inspect_lists_the_entries(library, capsys):
    fastdna.convert(library.path, "order.csv", vendor="idt", split=2)
    assert len({line.split(",")[0] for line in Path("order.1of2.csv").read_text().splitlines()[1:]}) == 1
    listed = [(name, pool["id"], pool["primers"]) for name, pool in library.pools.items()]
    for source, holds in (["order.1of2.csv", "order.2of2.csv"], "pool"), (sequenced(library.strands(None)), "reads"):
        report = fastdna.inspect(source)
        assert report["holds"] == holds
        assert [(entry["name"], entry["id"], entry["primers"]) for entry in report["library"]["contents"]] == listed
    assert main(["inspect", str(library.path)]) == 0
    shown = capsys.readouterr().out
    assert f"{','.join(library.pools['set']['primers'])}  set/" in shown
    assert "Screen:  met" in shown


def test_inspect_and_convert_find_a_damaged_row(library):
    strands = library.strands()
    strands[500] = strands[500][:60] + strands[500][60:70][::-1] + strands[500][70:]
    with pytest.raises(fastdna.InputError, match="1 are not intact"):
        fastdna.inspect(write_lines("damaged.txt", strands))
    with pytest.raises(fastdna.InputError, match="row 501 "):
        fastdna.convert("damaged.txt", "order.csv")


def test_convert_takes_out_one_entry(library):
    fastdna.convert(library.path, "set.txt", only="set/")
    assert sorted(Path("set.txt").read_text().split()) == sorted(library.strands("set"))
    with pytest.raises(fastdna.InputError, match="no strands of an entry 'b'"):
        fastdna.convert(library.path, "b.txt", only="b")


def test_two_libraries_and_a_pool_share_a_tube(library):
    plain = Pool(noise(9000), primers=PRIMERS)
    Path("more").mkdir()
    for name in "pqr":
        Path("more", name).write_bytes(noise(1200, name))
    second = fastdna.encode("more", "second.txt", library=True, beside=[library.path, plain.path])
    assert second["library"]["catalogue"]["primers"] != list(CATALOGUE_PRIMERS)
    reads = sequenced(library.strands() + plain.strands + Path("second.txt").read_text().split())
    with pytest.raises(fastdna.FastDNAError, match=f"hold 3 pools(.|\n)*{second['library']['id']}: a library"):
        fastdna.decode(reads, "out")
    fastdna.decode(reads, "second", pool=second["library"]["id"])
    fastdna.decode(reads, "named", only="a")
    assert (tree("second"), tree("named")) == (tree("more"), library.tree("a"))


def test_reads_in_two_runs_with_work_and_in_memory(library):
    first = sequenced(library.strands(), "first.fastq", coverage=1)
    with pytest.raises(fastdna.NotEnoughReadsError):
        fastdna.decode(first, "early", work="work")
    fastdna.decode(sequenced(library.strands(), "second.fastq", coverage=4, seed=1), "out", work="work")
    assert tree("out") == library.tree()
    assert zipfile.ZipFile(io.BytesIO(decode_bytes(library.strands()))).read("set/x.bin") == FILES["set/x.bin"]


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [("file", {}, "is not a folder"), ("empty", {}, "has 0"), ("folder", {"primers": PRIMERS}, "leave out --primers")],
)
def test_what_cannot_be_a_library(source, options, cause):
    for folder in ("empty", "folder"):
        os.mkdir(folder)
    Path("file").touch()
    with pytest.raises(fastdna.UsageError, match=cause):
        fastdna.encode(source, "out.csv", library=True, **options)
    assert sorted(os.listdir()) == ["empty", "file", "folder"]
