"""Finding inputs, and splitting them."""

import gzip
import os
import pickle
import random

import pyarrow as pa
import pytest

from fastdna.errors import InputError
from fastdna.io.inputs import find_inputs
from fastdna.io.reader import read_tables
from fastdna.io.shards import split_source
from tests.io import specimens
from tests.io.specimens import READS, fasta, fastq, random_reads, read, read_until_damage, text


def test_a_run_folder_is_searched_and_the_rest_is_listed(saved, tmp_path):
    wanted = {"a/2.fq.gz": gzip.compress(fastq(READS)), "a/10": fasta(READS), "b/cut.gz": gzip.compress(b"@r")[:12]}
    others = {
        ".hidden": fastq(READS),
        "SampleSheet.csv": b"[Header]\nDate,today\n[Data]\nSample_ID,index\ns1,ACGTACGT\n",
        "empty": b"",
        "md5sums.txt": b"d41d8cd98f00b204e9800998ecf8427e  2.fq.gz\n",
        "plot.png": b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR",
        "report.json": b'{\n "reads": 12,\n "adapter": "AGATCGGAAGAGCACACGTCTGAACTCCAGTCA"\n}\n',
        "run.log": b"started\nAdapter: AGATCGGAAGAGCACACGTCTGAACTCCAGTCA\nfinished\n",
        "summary.parquet": specimens.parquet(pa.table({"reads": [12]})),
    }
    for name, content in (wanted | others).items():
        saved(content, name)
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "z-loop").symlink_to(tmp_path)
    (tmp_path / "z-dangling").symlink_to("nowhere")
    found = find_inputs([tmp_path, tmp_path / "a/10"])
    assert [os.path.relpath(source.name, tmp_path) for source in found.sources] == list(wanted)
    passed_over = {os.path.relpath(name, tmp_path) for name, _ in found.passed_over}
    assert passed_over == {*others, "pipe", "z-loop", "z-dangling", "a/10"}


def test_finding_nothing_says_what_was_there(saved, tmp_path):
    saved(b"\xd0\xcf\x11\xe0", "order.xls")
    with pytest.raises(InputError, match=r"found no reads(.|\n)*order.xls: .*save it as xlsx or CSV"):
        find_inputs(tmp_path)
    with pytest.raises(InputError, match="absent: No such file"):
        find_inputs(tmp_path / "absent")


def test_a_dataset_keeps_the_columns_in_its_folder_names(saved, tmp_path):
    saved(specimens.parquet(READS[:1]), "tube=a%20b/part-0.parquet")
    (source,) = find_inputs(tmp_path).sources
    assert next(read_tables(source)).to_pylist() == [{"id": 0, "sequence": READS[0], "tube": "a b"}]


def mimicking_fastq(reads):
    """Among plain records, wrapped ones whose qualities read as two records of their own."""
    mimic = b"@mimic\n" + b"AC\n" * 8 + b"+\n" + b"@a\nGG\n+a\nII\n" * 2
    return b"".join(mimic if read_ == "AC" * 8 else fastq([read_]) for read_ in reads)


SPLITTABLE = {
    "fastq": fastq,
    "fastq with CRLF and a title": lambda reads: b"Run 7\r\n" + fastq(reads).replace(b"\n", b"\r\n"),
    "fastq with some records wrapped": lambda reads: fastq(reads, 55),
    "fastq that mimics itself": mimicking_fastq,
    "fasta": lambda reads: fasta(reads, 20).replace(b"\n", b"\r\n"),
    "text": lambda reads: b"\xef\xbb\xbfMy strands\n" + text(reads)[:-1],
    "parquet": lambda reads: specimens.parquet(reads, row_group_size=30),
}


@pytest.mark.parametrize("format", SPLITTABLE)
def test_parts_give_each_record_exactly_once(saved, format, rounds):
    reads = random_reads(300, 1, 60)
    reads[::20] = ["AC" * 8] * 15
    (source,) = find_inputs(saved(SPLITTABLE[format](reads))).sources
    for target_bytes in [1, *random.Random(0).choices(range(2, 3000), k=4 * rounds)]:
        parts = pickle.loads(pickle.dumps(split_source(source, target_bytes)))
        assert len(parts) > 1
        assert [read_ for part in parts for read_ in read(part)] == reads


@pytest.mark.parametrize(
    "content",
    [fastq(READS * 9, 2), gzip.compress(fastq(READS)), specimens.csv(READS), text(READS).decode().encode("utf-16")],
    ids=["wrapped", "gzip", "csv", "utf-16"],
)
def test_what_cannot_be_cut_safely_stays_whole(saved, content):
    (source,) = find_inputs(saved(content)).sources
    assert split_source(source, 10) == [source]


def test_damage_in_a_part_is_placed_by_its_offset(saved):
    (source,) = find_inputs(saved(fastq(READS * 9) + b"@r\nAC")).sources
    last = split_source(source, 5000)[-1]
    reads, damage = read_until_damage(last)
    assert f"record {len(reads) + 1} from byte {last.part[0]:,}: the file ends" in damage
