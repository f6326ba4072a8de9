"""Files that are damaged, ambiguous, or past a limit."""

import csv
import gzip
import tracemalloc
import zlib

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from fastdna.cli.main import main
from fastdna.io.columnar import limits
from fastdna.io.columnar import reader as columnar
from fastdna.io.source import MAX_RECORD_BYTES
from tests.io import specimens
from tests.io.specimens import COMPRESSORS, FORMATS, READS, fasta, fastq, random_reads, read, read_until_damage, text

MANY = random_reads(1000) * 12  # enough to be decompressed on another thread


@pytest.mark.parametrize(
    ("format", "tail", "cause"),
    [
        ("fastq", b"@r\nACGT\n+\nII", "cut short"),
        ("fastq", b"@r", "cut short"),
        ("fastq", b"@r\nACGT\n+\nIII\n@next\nACGT\n+\nIIII\n", "differ in length"),
        ("fastq", b"@r\nACGT\n@next\nACGT\n+\nIIII\n", "'+' line is missing"),
        ("fastq", b"@r\nACGT\n+other\nIIII\n", "names another read"),
        ("fastq", b">r\nACGT\n", "different formats were joined"),
        ("fastq", bytes(4096), "binary data"),
        ("fasta", b">r\nAC\0\0GT\n", "binary data"),
        ("text", b"AC\x1b[0mGT\n", "control character"),
        ("csv", b'r,"ACGT\nr,ACGT\n', "quotation mark"),
        ("csv", b"r,1,ACGT\n", "more cells than the header"),
        ("tsv", b"r,ACGT\n", "another separator"),
    ],
)
def test_the_message_names_file_record_and_cause(saved, format, tail, cause):
    path = saved(FORMATS[format](READS) + tail)
    for batch_bytes in (100, 1 << 20):
        reads, damage = read_until_damage(path, batch_bytes=batch_bytes)
        assert reads == READS
        assert damage.startswith(f"{path}: record 13: ")
        assert cause in damage


@pytest.mark.parametrize("codec", COMPRESSORS)
@pytest.mark.parametrize("format", ["text", "fasta"])
def test_a_failed_download_keeps_its_whole_records(saved, codec, format):
    packed = COMPRESSORS[codec](FORMATS[format](MANY))
    reads, damage = read_until_damage(saved(packed + packed[: len(packed) // 2]))
    assert len(reads) >= len(MANY) - 1
    assert reads == (2 * MANY)[: len(reads)]
    assert f"record {len(reads) + 1:,}: the {codec} data ends early" in damage


def test_corrupt_gzip_is_read_right_up_to_the_damage(saved):
    packer = zlib.compressobj(1, wbits=31)
    intact = packer.compress(text(MANY)) + packer.flush(zlib.Z_FULL_FLUSH)
    reads, damage = read_until_damage(saved(intact + b"\xff" * 99))
    assert reads == MANY[: len(reads)]
    assert len(reads) > len(MANY) - 700  # the decompressor holds back up to 64 kB
    assert "gzip data is corrupt" in damage


def test_a_wrong_gzip_checksum_is_noticed(saved):
    packed = bytearray(gzip.compress(fastq(READS)))
    packed[-6] ^= 1
    assert "gzip data is corrupt" in read_until_damage(saved(packed))[1]


@pytest.mark.parametrize("format", ["fastq", "wrapped fastq", "bam", "parquet", "arrow"])
def test_no_cut_passes_unnoticed_or_changes_a_read(saved, format):
    content = FORMATS[format](READS[:3])
    content = gzip.decompress(content) if format == "bam" else content
    unnoticed = set()
    for size in range(12, len(content), 1 if format == "fastq" else 7):
        reads, damage = read_until_damage(saved(content[:size]))
        assert reads == READS[: len(reads)]
        if damage is None:
            unnoticed.add(content[:size].removesuffix(b"\n"))
    assert len(unnoticed) <= 3  # only between records


def test_a_corrupt_parquet_page_keeps_the_row_groups_before_it(saved):
    content = specimens.parquet(
        READS, row_group_size=4, compression="none", write_statistics=False, write_page_checksum=True
    )
    reads, damage = read_until_damage(saved(content.replace(READS[9].encode(), READS[9][::-1].encode())))
    assert reads == READS[:8]
    assert "record 9: the Parquet data cannot be read" in damage


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (specimens.csv(READS, "{1},{1}", "forward,reverse\n"), "cannot choose between the columns 'forward' and"),
        (specimens.csv(READS, "{1},{1}", "seq,SEQ\n"), "cannot choose"),
        (b"one read " + specimens.csv(READS, "r{0} {1}", ""), "separate the columns"),
        (b"a,b\n1,2\n", "no column 'sequence'"),
        (fastq(READS)[20:], "start of the file is missing"),
        (fasta(READS, 30)[20:], "start of the file is missing"),
        (b"PK\3\4" + bytes(30), "zip archive is corrupt"),
        (b"{\\rtf1\\ansi\n" + text(READS).replace(b"\n", b"\\\n"), "plain text"),
        (b"CRAM\3\0", "samtools fastq"),
        (b"\x89HDF\r\n", "basecall"),
        (b"<html>\n<p>Access denied</p>\n</html>\n", "web page"),
        (b"Dear all,\nthe order\nis late\n", "not FASTQ, FASTA"),
        (specimens.parquet(pa.table({"sequence": [1]})), "holds int64"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_is_explained(saved, content, cause):
    reads, damage = read_until_damage(saved(content))
    assert reads == []
    assert cause in damage


@pytest.mark.parametrize(
    ("start", "filler"),
    [
        (fastq(READS) + b"@r\n", b"A"),
        (fastq(READS) + b"@", b"name"),
        (fasta(READS) + b">r\n", b"ACGT" * 15 + b"\n"),
        (text(READS), b"A"),
        (specimens.csv(READS) + b'r,"', b"A\n"),
        (gzip.decompress(specimens.bam(READS)) + b"\xff" * 4 + specimens.bam_record("r", "A")[4:], b"A"),
    ],
    ids=["sequence", "name", "wrapped", "text", "cell", "bam"],
)
def test_an_endless_record_is_refused_in_bounded_memory(saved, start, filler):
    read_until_damage(saved(start))  # compile first
    path = saved(gzip.compress(start) + gzip.compress(filler * ((1 << 20) // len(filler))) * 4000)
    tracemalloc.start()
    reads, damage = read_until_damage(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert reads == READS
    assert "record 13: it is longer than the limit of 32 MB" in damage
    assert peak < 2.5 * MAX_RECORD_BYTES


@pytest.mark.parametrize(
    ("write", "unit"),
    [
        (lambda reads: specimens.parquet(reads, compression="zstd"), "a Parquet page"),
        (lambda reads: specimens.parquet(reads, use_dictionary=False, data_page_size=99, write_batch_size=1), "page"),
        (lambda reads: specimens.arrow(reads, compression="zstd"), "an Arrow batch"),
        (lambda reads: specimens.arrow(reads, pa.ipc.new_stream, compression="lz4"), "an Arrow batch"),
    ],
)
def test_a_swollen_table_is_refused_before_it_is_decompressed(saved, monkeypatch, write, unit):
    monkeypatch.setattr(limits, "MAX_UNIT_BYTES", 1 << 20)
    assert f"{unit} that decompresses to more than" in read_until_damage(saved(write([*READS, "A" * (2 << 20)])))[1]
    assert read(saved(write(READS))) == READS


@pytest.mark.parametrize("format", ["parquet", "arrow"])
def test_a_cell_past_the_limit_keeps_the_rows_before_it(saved, monkeypatch, format):
    monkeypatch.setattr(columnar, "MAX_RECORD_BYTES", 5000)
    reads, damage = read_until_damage(saved(FORMATS[format]([*READS, "A" * 5001, "ACGT"])))
    assert reads == READS
    assert "record 13: it is longer than the limit" in damage


def test_garbled_text_in_gzip_is_also_blamed_on_the_gzip(saved):
    assert read_until_damage(saved(gzip.compress(fastq(READS) + b"ACGT")))[1].endswith("(or the gzip is corrupt)")


def test_a_large_column_of_small_pages_is_read(saved, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNIT_BYTES", 1 << 18)
    assert read(saved(specimens.parquet(MANY, use_dictionary=False, data_page_size=1 << 14))) == MANY


def test_too_many_columns(saved):
    assert "the limit is 2,000" in read_until_damage(saved(b"sequence" + b",x" * 2000 + b"\nACGT\n"))[1]


LENIENT = {"biojulia_f003.fasta": (2, 112), "obf_error_spaces.fastq": (5, 125), "obf_error_tabs.fastq": (5, 125)}


def test_public_specimens_through_rows_decode(shared, tmp_path, capsys):
    with open(shared / "formats/expected.tsv") as file:
        expected = list(csv.DictReader(file, delimiter="\t"))
    assert len(expected) == len(list(shared.glob("formats/*valid/*")))
    for index, row in enumerate(expected):
        path, output = shared / "formats" / row["file"], tmp_path / f"{index}.parquet"
        status = main(["rows", "decode", str(path), "-o", str(output), "--code", "edit", "--length", "150"])
        message = capsys.readouterr().err
        if row["records"] == "ERROR" and path.name not in LENIENT:
            assert (status, output.exists()) == (1, False), path
            assert f"{path}: record " in message
        else:
            records, bases = LENIENT.get(path.name) or (int(row["records"]), int(row["bases"]))
            assert (status, pq.read_metadata(output).num_rows, len("".join(read(path)))) == (0, records, bases), path
