"""The parsers beside their slow twins, and every reader on mangled files."""

import random
from contextlib import suppress

import pyarrow as pa
import pytest

from fastdna.errors import InputError
from fastdna.io.detect.formats import detect
from fastdna.io.detect.types import DetectedFormat
from fastdna.io.inputs import find_inputs
from fastdna.io.reader import read_tables
from fastdna.io.shards import split_source
from fastdna.io.source import MalformedInputError
from fastdna.io.streams import Stream
from fastdna.io.text.chunks import read_records
from tests.io import specimens
from tests.io.specimens import BAM_HEADER, COMPRESSORS, FORMATS, bam_record, random_reads, read_until_damage
from tests.twins import parsers as twins

BLANKS = [blank.encode() for blank in " \t\x1a\xa0\ufeff\u200b\u202f"]
SPLINTERS = [
    *BLANKS,
    *(bytes([byte]) for byte in b'\n\n\r@+>#;`"",,\'=-AN\0\1\x7f\xc2\xe2\xff'),
    *(b"\r\n", b"\n\n", b"\n+\n", b"\n #", b"\n```\n", b'""', b"'=", b"\xe2\x80", b"\xff" * 4, b""),
]


def mangled(data, choice):
    data = bytearray(data)
    for _ in range(choice.choice([0, 1, 1, 2, 3, 8])):
        at = choice.randint(0, len(data))
        at = choice.choice([at, at, data.find(b"\n", at) + 1, max(0, data.find(b"\n", at))])
        repeated = data[choice.randint(0, at) : at][-200:]
        data[at : at + choice.choice([0, 0, 0, 1, 1, 4, 70])] = choice.choice([*SPLINTERS, repeated])
    return bytes(data[: choice.choice([None, None, None, choice.randint(0, len(data))])])


def outcome(records, failure):
    found = []
    try:
        for record in records:
            found.append(tuple(record))
    except failure:
        return found, "damaged"
    return found, "whole"


def scanned(data, layout, batch_bytes):
    for records in read_records(Stream(iter([data])), layout, batch_bytes):
        fields = [records.field(index) for index in range(len(layout.columns))]
        for field in fields:
            field.check()
        yield from zip(*([cell.encode("latin-1") for cell in field.to_strings()] for field in fields), strict=True)


def table_case(delimiter, columns, wanted):
    def make(reads, choice):
        cells = ["{1}", '"{1}"', "r{0}", "", '"a,""b""\n"', "'=1"]
        return specimens.csv(reads, delimiter.join(choice.choices(cells, k=columns)), "")

    layout = DetectedFormat("table", 0, tuple("abc"[:columns]), wanted, delimiter, holds_dna=False)
    return layout, make, lambda data: twins.delimited(data, delimiter.encode(), columns, wanted)


CASES = {
    "fastq": (
        DetectedFormat("fastq", 0, ("name", "sequence", "quality"), 1),
        lambda reads, choice: specimens.fastq(reads, choice.choice([None, None, 1, 9, 64])),
        twins.fastq,
    ),
    "fasta": (
        DetectedFormat("fasta", 0, ("name", "sequence"), 1),
        lambda reads, choice: specimens.fasta(reads, choice.choice([None, 1, 9, 64])),
        twins.fasta,
    ),
    "text": (DetectedFormat("text", 0, ("sequence",)), lambda reads, _: specimens.text(reads), twins.text),
    "csv": table_case(",", 3, 1),
    "tsv": table_case("\t", 2, 0),
    "one column": table_case(",", 1, 0),
    "bam": (
        DetectedFormat("bam", 0, ("name", "sequence", "quality"), 1),
        lambda reads, choice: b"".join(bam_record("r", read, choice.choice([4, 4, 16, 256, 2048])) for read in reads),
        twins.bam,
    ),
    "sam": (
        DetectedFormat("sam", 0, ("name", "sequence", "quality"), 1),
        lambda reads, choice: b"".join(specimens.sam_record("r", read, choice.choice([4, 16, 256])) for read in reads),
        twins.sam,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_fuzzed_parsers_agree_with_their_twins(case, rounds):
    (layout, make, twin), choice, endings = CASES[case], random.Random(0), set()
    for trial in range(400 * rounds):
        longest = choice.choice([3, 20, 140])
        reads = random_reads(choice.choice([1, 4, 40]), choice.choice([0, longest - 1]), longest, trial)
        data = mangled(make(reads, choice), choice)
        expected = outcome(twin(data), twins.Damaged)
        endings.add(expected[1])
        for batch_bytes in (choice.randint(1, 300), 1 << 16):
            found = outcome(
                scanned(BAM_HEADER + data if case == "bam" else data, layout, batch_bytes), MalformedInputError
            )
            assert found == expected, (data, batch_bytes)
    assert endings == {"damaged", "whole"}


@pytest.mark.parametrize("usual", [20, 70, 150])
def test_a_short_record_is_not_joined_to_one_whose_plus_line_lies_at_the_usual_length(usual):
    lengths = [usual, 5, usual - len("ACGTA\n+\nIIIII\n@r\n"), usual]
    records = [(b"r", b"A" * length, b"I" * length) for length in lengths]
    data = b"".join(b"@%b\n%b\n+\n%b\n" % record for record in records)
    assert list(scanned(data, CASES["fastq"][0], 1 << 16)) == records


@pytest.mark.parametrize("format", FORMATS)
def test_fuzzed_files_give_reads_or_a_message(saved, format, rounds):
    choice, refused = random.Random(0), 0
    for trial in range(60 * rounds):
        data = mangled(FORMATS[format](random_reads(choice.choice([1, 3, 8]), 10, 70, trial)), choice)
        if trial % 4 == 0:
            data = mangled(choice.choice(list(COMPRESSORS.values()))(data), choice)
        path = saved(data)
        reads, damage = read_until_damage(path)
        assert damage is None or damage.startswith(f"{path}: "), data
        refused += damage is not None
        with suppress(InputError):
            find_inputs(path.parent)
        source = find_inputs(path).sources[0]
        parts = split_source(source, 100)
        if damage is None:
            assert [read for part in parts for read in read_until_damage(part)[0]] == reads, data
        with suppress(InputError):
            for batch in read_tables(source):
                batch.validate(full=format not in ("parquet", "arrow", "arrow stream"))
    assert refused


@pytest.mark.parametrize("write", [specimens.parquet, specimens.arrow, FORMATS["arrow stream"]])
def test_fuzzed_tables_of_the_right_length_give_reads_or_a_message(saved, write, rounds):
    reads, choice, refused = pa.array(random_reads(7, 16, 30)), random.Random(0), 0
    tables = [pa.table({"n": range(7), "sequence": column}) for column in (reads, reads.dictionary_encode())]
    for _ in range(100 * rounds):
        data = bytearray(write(choice.choice(tables)))
        data[choice.randrange(8, len(data))] = choice.choice([0, 1, 127, 255, choice.randrange(256)])
        path = saved(data)
        found, damage = read_until_damage(path)
        refused += damage is not None
        if damage is None and write is specimens.parquet:  # its footer counts the rows more than once
            assert len(found) == 7, bytes(data)
        elif damage is None:  # Arrow does not, so the count must be the one that pyarrow finds
            open_table = pa.ipc.open_file if write is specimens.arrow else pa.ipc.open_stream
            assert len(found) == open_table(pa.py_buffer(data)).read_all().num_rows, bytes(data)
        split_source(find_inputs(path).sources[0], 1)
    assert refused


def test_fuzzed_beginnings_are_detected_or_explained(rounds):
    words = [*SPLINTERS, b"\n", b"\n", b"|", b"sequence", b"Seq", b"name", b"message", b"7", b"ACGT", b"ACGT" * 5, b"-"]
    choice, formats = random.Random(0), set()
    for _ in range(2000 * rounds):
        head = b"".join(choice.choices(choice.sample(words, 8), k=choice.randint(0, 30)))
        with suppress(InputError):
            layout = detect(Stream(iter([head])), "soup", choice.choice([None, None, "message"]))
            assert 0 <= layout.start <= len(head), head
            assert layout.is_columnar or layout.wanted < len(layout.columns) == len(set(layout.columns)), head
            formats.add(layout.format)
    assert formats >= {"fasta", "text", "table"}
