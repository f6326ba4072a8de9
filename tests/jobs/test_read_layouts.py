"""Reads whose layout must be learnt from the reads: long flanks, folds, failed cycles, tables, and what is no read."""

import io
import random
import tarfile
import zipfile
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import fastdna
from fastdna.kernels.sequences import reverse_complement
from tests.io import specimens
from tests.jobs.deliveries import SHAPES, Read, fastq, mates_of, save, table
from tests.jobs.test_deliveries import decoded, pool_and_molecules, singles
from tests.pools import PRIMERS, write_lines

pytestmark = pytest.mark.usefixtures("here")


def bases(choice, count):
    return "".join(choice.choices("ACGT", k=count))


def misread(choice, text, rate):
    """With substitutions, deletions and insertions, each at a third of the rate."""
    edits = (
        choice.choice(["", bases(choice, 1), base + bases(choice, 1)]) if choice.random() < rate else base
        for base in text
    )
    return "".join(edits)


def either_way(choice, text):
    return choice.choice([text, reverse_complement(text)])


def restored(pool, reads):
    report = fastdna.decode(reads, "out", force=True)
    assert Path("out").read_bytes() == pool.data
    return report


@pytest.mark.parametrize("primers", [PRIMERS, None], ids=["primers", "bare"])
@pytest.mark.parametrize(
    ("vector", "is_circle", "rate"),
    [(300, False, 0), (2000, False, 0.06), (2700, True, 0), (2700, True, 0.06), (8000, True, 0.01)],
)
def test_a_vector_is_flank_however_long(primers, vector, is_circle, rate):
    (pool, molecules), choice = pool_and_molecules(150, 12, primers, size=1000), random.Random(0)
    arms = bases(choice, vector // 2), bases(choice, vector // 2)
    whole = (text.join(arms) for text in molecules)
    opened = (text[cut:] + text[:cut] for text in whole for cut in [choice.randrange(len(text)) * is_circle])
    report = restored(
        pool, save("run", {"s.fq": singles(misread(choice, either_way(choice, text), rate) for text in opened)})
    )
    assert report["reads"]["outcomes"]["assembly"] == 0 and (not primers or tuple(report["primers"]) == tuple(primers))


@pytest.mark.parametrize(("hairpin", "back", "share"), [(0, 150, 1), (0, 90, 1), (0, 150, 0.5), (6, 150, 1)])
def test_folded_reads_without_primers(hairpin, back, share):
    (pool, molecules), choice = pool_and_molecules(150, 8, None), random.Random(0)
    ways = (
        (text, reverse_complement(text)[: back * (choice.random() < share)])
        for text in (either_way(choice, one) for one in molecules)
    )
    reads = (misread(choice, out, 0.06) + "T" * hairpin + misread(choice, home, 0.1) for out, home in ways)
    report = restored(pool, save("run", {"s.fq": singles(reads)}))
    assert (report["reads"]["total"], report["reads"]["outcomes"]["assembly"]) == (len(molecules), 0)


@pytest.mark.parametrize("score", ["#", "F"])
@pytest.mark.parametrize("cycles", [[60, 61, 62], [40, 75, 76, 110], list(range(70, 78))], ids=str)
@pytest.mark.parametrize("is_paired", [False, True])
def test_dark_cycles_are_erasures(score, cycles, is_paired):
    pool, molecules = pool_and_molecules(296 if is_paired else 150, 3)
    molecules[::2] = map(reverse_complement, molecules[::2])
    first, second = mates_of(molecules)
    scores = "".join(score if i in cycles else "F" for i in range(150))
    dark = ((read.name, "".join("G" if i in cycles else base for i, base in enumerate(read.bases))) for read in first)
    files = {"a.fq": "".join(f"@{name}\n{text}\n+\n{scores}\n" for name, text in dark).encode()}
    assert decoded(pool, save("run", files | ({"b.fq": fastq(second)} if is_paired else {})))["strands"]["missing"] == 0


@pytest.mark.parametrize("length", [150, 280], ids=["single", "paired"])
def test_bases_of_very_low_quality_are_erasures_only_where_that_helps(length):
    (pool, molecules), choice, lines = pool_and_molecules(length, 1), random.Random(0), []
    for number, text in enumerate(molecules):
        places = choice.sample(range(20, 130), 30 if number % 10 == 0 else 4)
        wrong = {place: "ACGT"["ACGT".index(text[place]) - 1] for place in places if number % 10}
        letters = "".join(wrong.get(i, base) for i, base in enumerate(text[:150]))
        lines += [f"@r{number}", letters, "+", "".join("#" if i in places else "F" for i in range(150))]
    files = [write_lines("s.fq", lines)]
    files += [save("run", {"mates.fq": fastq(mates_of(molecules, "counted")[1])})] * (length > 150)
    assert decoded(pool, files)["strands"]["missing"] == 0


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("length", [200, 294, 300])
@pytest.mark.parametrize("primers", [PRIMERS, None], ids=["primers", "bare"])
def test_mates_in_two_columns_in_memory(shape, length, primers):
    pool, molecules = pool_and_molecules(length, primers=primers)
    first, second = ([read.bases for read in side] for side in mates_of(molecules))
    second = list(map(SHAPES[shape], second))
    scores = {"q1_quality": ["G" * 150] * len(first), "q2_quality": ["G" * len(second[0])] * len(first)}
    assert fastdna.decode_bytes(pa.table({"r1": first, "r2": second, **scores}), effort="direct") == pool.data
    assert fastdna.decode_bytes(first, mates=second, effort="direct") == pool.data


def test_mates_of_any_length_around_a_spacer_beside_merged_reads():
    (pool, molecules), choice = pool_and_molecules(270), random.Random(0)
    joined = [text[: choice.randint(137, 150)] + "N" * 10 + text[-choice.randint(137, 150) :] for text in molecules]
    joined[::3] = molecules[::3]
    report = decoded(pool, save("run", {"s.fq": singles(joined)}))
    assert report["reads"]["merged_pairs"] == len(molecules) - len(molecules[::3]) and not report["strands"]["missing"]


def test_tables_of_mates_are_matched_by_name_in_any_order():
    pool, molecules = pool_and_molecules(294)
    first, second = mates_of(molecules, "slash")
    sides = {"a.parquet": first, "b.parquet": second[:0:-1]}
    files = {
        name: table("parquet", name=[r.name for r in side], sequence=[r.bases for r in side])
        for name, side in sides.items()
    }
    assert decoded(pool, save("run", files))["reads"]["merged_pairs"] == len(molecules) - 1


@pytest.mark.parametrize("kind", ["parquet", "arrow", "csv"])
def test_a_column_of_reads_that_are_no_mates_is_named(kind):
    pool, molecules = pool_and_molecules(150)
    content = table(kind, sequence=molecules, other=molecules[::-1], index=["ACGTACGTACGTACGTAC"] * len(molecules))
    report = decoded(pool, save("run", {f"s.{kind}": content}))
    assert (report["reads"]["total"], ["'other'" in text for text in report["warnings"]]) == (len(molecules), [True])


@pytest.mark.parametrize("names", [("1.fastq", "2.fastq"), ("s_R1.fq", "s_R2.fq")], ids=str)
def test_unrelated_files_whose_reads_are_numbered_alike_are_no_mates(names):
    pools = pool_and_molecules(150, primers=None), pool_and_molecules(200, seed=1)
    contents = (fastq(Read(f"r{i}", text, 1) for i, text in enumerate(molecules)) for _, molecules in pools)
    report = fastdna.decode(save("run", dict(zip(names, contents, strict=True))), "out", all=True)
    assert report["reads"]["pairs"] == 0
    assert sorted(entry["primers"] for entry in report["pools"]) == [["", ""], list(PRIMERS)]


TABLES = {
    "write.table with reads as row names": ('"first" "second"', '"{text}" {row} 7'),
    "write.table with a column of reads": ('"sequence" "count"', '"{row}" "{text}" 7'),
    "write.table with tabs": ('"count"\t"seq"', '"{row}"\t7\t"{text}"'),
    "write.table with an unnamed column": ('"x"', '"{row}" "{text}"'),
    "write.table without quotes": ("sequence count", "{row} {text} 7"),
    "write.csv": ('"","x"', '"{row}","{text}"'),
    "uniq -c": (None, "{row:7} {text}"),
    "aligned columns": ("name   sequence", "read_number_{row:<5}  {text} "),
}


@pytest.mark.parametrize("kind", TABLES)
def test_tables_with_spaces_and_short_headers(kind):
    pool, molecules = pool_and_molecules(150, 1)
    header, row = TABLES[kind]
    write_lines(
        "counts", [*filter(None, [header]), *(row.format(row=n, text=text) for n, text in enumerate(molecules, 1))]
    )
    report = decoded(pool, "counts")
    assert report["reads"]["outcomes"]["clean"] == report["reads"]["total"] == len(molecules) and not report["warnings"]


def test_the_reports_of_a_demultiplexer_are_no_reads():
    (pool, molecules), choice = pool_and_molecules(150), random.Random(0)
    i7, i5, adapter = bases(choice, 10), bases(choice, 10), bases(choice, 33)
    reports = {
        "SampleSheet.csv": f"[Header]\n[Settings]\nAdapterRead1,{adapter}\n[Data]\nID,Index\ns,{i7}\n",
        "Demultiplex_Stats.csv": f"Lane,SampleID,Index,# Reads\n1,s,{i7}-{i5},9\n",
        "fastq_list.csv": f"RGID,RGSM,Lane,Read1File\n{i7}.{i5}.1,s,1,s.fastq.gz\n",
        "Top_Unknown_Barcodes.csv": f"Lane,index,index2,# Reads\n1,{i7 * 2},{i5 * 2},9\n",
        "DemuxSummaryF1L1.txt": f"### Columns: Index_Sequence Hit_Count\n{i7}+{i5}\t90\n",
        "SequenceStat.txt": f"#Sequence\tBarcode\tCount\n{i7}{i5}\tbarcode1\t9\n",
    }
    save("run", {"s.fastq": singles(molecules)} | {f"Reports/{name}": text.encode() for name, text in reports.items()})
    report = decoded(pool, "run")
    assert (report["reads"]["total"], report["warnings"], len(report["passed_over"])) == (len(molecules), [], 6)
    assert fastdna.inspect("run")["ok"]


def test_an_underscore_hides_tables_as_in_pyarrow_but_no_fastq():
    pool, molecules = pool_and_molecules(150)
    part = table("parquet", sequence=molecules)
    save("set", {"part-0.parquet": part, "_temporary/0/part-0.parquet": part, "_copy.parquet": part})
    assert decoded(pool, "set")["reads"]["total"] == len(pq.read_table("set")) == len(molecules)
    assert decoded(pool, "set/_temporary")["reads"]["total"] == len(molecules)
    assert decoded(pool, save("run", {"_raw/_s.fq": singles(molecules)}))["reads"]["total"] == len(molecules)


def without_magic(header, kind=None):
    header = header[:148] + b" " * 8 + (kind or header[156:157]) + header[157:257] + bytes(255)
    return header[:148] + b"%06o\0 " % sum(header) + header[156:]


@pytest.mark.parametrize("kind", ["V7 tar", "tar with a label", "zip of one span"])
def test_archives_without_the_usual_magic(kind):
    pool, molecules = pool_and_molecules(150)
    files = {"s.fq": singles(molecules)}
    tar = specimens.tar(files, "w", format=tarfile.USTAR_FORMAT)
    contents = {
        "V7 tar": without_magic(tar[:512]) + tar[512:],
        "tar with a label": without_magic(tarfile.TarInfo("LABEL").tobuf(), b"V") + tar,
        "zip of one span": b"PK00" + specimens.zipped(files),
    }
    assert decoded(pool, save("run", {"all": contents[kind]}))["reads"]["total"] == len(molecules)


def test_a_strict_workbook_is_not_called_empty():
    pool, _ = pool_and_molecules(150)
    fastdna.convert(pool.path, "pool.xlsx")
    usual, strict = b"http://schemas.openxmlformats.org/", b"http://purl.oclc.org/ooxml/"
    with zipfile.ZipFile("pool.xlsx") as old, zipfile.ZipFile(content := io.BytesIO(), "w") as new:
        for name in old.namelist():
            text = old.read(name).replace(usual + b"spreadsheetml/2006/main", strict + b"spreadsheetml/main")
            new.writestr(name, text.replace(usual + b"officeDocument/2006/rel", strict + b"officeDocument/rel"))
    with pytest.raises(fastdna.FastDNAError, match="Strict Open XML"):
        fastdna.decode(save("run", {"strict.xlsx": content.getvalue()}), "out")
