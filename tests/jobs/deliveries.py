"""Paired reads, laid out as sequencers, archives and trimmers leave them."""

import gzip
import io
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from fastdna.kernels.sequences import reverse_complement
from tests.io import specimens

READ_NAMES = {
    "illumina": lambda i, mate: f"M1:7:FC:1:1101:{i}:100 {mate}:N:0:ACGT",
    "slash": lambda i, mate: f"HWI-7:1:{i}#0/{mate}",
    "tag after the number": lambda i, mate: f"E1L1C001R{i:09}/{mate}:{'ACGT'[i % 4] * 4}{'ACGT'[mate] * 4}",
    "archive": lambda i, mate: f"SRR123.{i + 1} {i + 1} length=150",
    "archive with read ids": lambda i, mate: f"SRR123.{i + 1}.{mate}",
    "counted": lambda i, mate: f"read{i}",
}
FILE_NAMES = [
    ("s_S1_L001_R1_001.fastq", "s_S1_L001_R3_001.fastq"),
    ("s_R1_001_val_1.fq", "s_R2_001_val_2.fq"),
    ("forward.fastq", "reverse.fastq"),
    ("one/reads.fq", "two/reads.fq"),
    ("zebra", "aardvark"),
    ("SRR123_1.fastq", "SRR123_2.fastq"),
]


class Read(NamedTuple):
    name: str
    bases: str
    mate: int

    def fastq(self):
        return f"@{self.name}\n{self.bases}\n+\n{'F' * len(self.bases)}\n".encode()


def mates_of(molecules, names="illumina", cycles=150, first=0):
    name = READ_NAMES[names]
    return [
        [Read(name(first + i, mate), text[:cycles], mate) for i, text in enumerate(texts)]
        for mate, texts in ((1, molecules), (2, map(reverse_complement, molecules)))
    ]


def fastq(reads):
    return b"".join(read.fastq() for read in reads)


def bam(reads):
    records = (specimens.bam_record(read.name.split()[0], read.bases, 13 + 64 * read.mate) for read in reads)
    return specimens.bgzf(specimens.BAM_HEADER + b"".join(records), 60_000)


def save(folder, files):
    for name, content in files.items():
        Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
        Path(folder, name).write_bytes(content)
    return folder


SHAPES = {
    "tidy": lambda text: text,
    "turned": reverse_complement,
    "an index after the second": lambda text: text + "GATCCTAGCA",
}


def table(kind, **columns):
    sink = io.BytesIO()
    writers = {"parquet": pq.write_table, "csv": pa.csv.write_csv, "arrow": write_arrow}
    writers[kind](pa.table(columns), sink)
    return sink.getvalue()


def write_arrow(content, sink):
    with pa.ipc.new_file(sink, content.schema) as writer:
        writer.write(content)


def in_step(choice, layout, first, second):
    """The files of a layout that has no room for orphans."""
    names, (one, two) = [read.name for read in first], ([read.bases for read in side] for side in (first, second))
    kind = choice.choice(["parquet", "arrow", "csv"])
    if layout == "two columns":
        titles = choice.choice([("sequence", "sequence_right"), ("r1", "r2")])
        return {f"s.{kind}": table(kind, name=names, **dict(zip(titles, (one, two), strict=True)))}
    if layout == "two tables":
        named = choice.choice([[{}, {}], [{"name": names}, {"name": [read.name for read in second]}]])
        return {f"s_R{n + 1}.{kind}": table(kind, **named[n], sequence=side) for n, side in enumerate((one, two))}
    spacer = "N" * choice.choice([4, 10]) if layout == "a spacer" else ""
    return {
        "SRR123.fastq": fastq(
            read._replace(bases=read.bases + spacer + text) for read, text in zip(first, two, strict=True)
        )
    }


def random_delivery(choice, molecules, cycles):
    """A description, the files, and the number of reads in them. Each molecule has both its mates somewhere."""
    without_orphans = ["one record", "a spacer", "two columns", "two tables"]
    layout = choice.choice(["two files"] * 3 + ["interleaved"] * 2 + ["one after the other", "bam", *without_orphans])
    names, is_shuffled = choice.choice(list(READ_NAMES)), choice.random() < 0.25
    overlap = 2 * cycles - len(molecules[0])
    if overlap < 20 and names in ("counted", "archive") and layout != "two files":  # nothing vouches for such names
        names = "illumina"
    # In one shuffled file, nothing says which mate is the second. Mates that meet and are turned are a single read.
    is_free = layout in ("two files", *without_orphans) or (layout == "interleaved" and not is_shuffled)
    shape = choice.choice(list(SHAPES)) if is_free and (overlap or layout != "one record") else "tidy"
    first, second = mates_of(molecules, names, cycles)
    second = [read._replace(bases=SHAPES[shape](read.bases)) for read in second]
    if layout in without_orphans:
        files = in_step(choice, layout, first, second)
        return f"{layout}, {shape}, {names}, {list(files)}", files, 2 * len(first)

    rows = list(zip(first, second, strict=True))
    orphans = mates_of(choice.choices(molecules, k=choice.choice([0, 1, 30])), names, cycles, len(molecules))
    for one, two in zip(*orphans, strict=True):
        rows.insert(choice.randrange(len(rows)), choice.choice([(one, None), (None, two)]))
    sides = [[read for read in side if read] for side in zip(*rows, strict=True)]
    together = (
        sides[0] + sides[1] if layout == "one after the other" else [read for row in rows for read in row if read]
    )
    if is_shuffled:
        choice.shuffle(sides[1])
        choice.shuffle(together)
    if layout == "two files":
        files = dict(zip(choice.choice(FILE_NAMES), map(fastq, sides), strict=True))
        if choice.random() < 0.3:
            files["s_S1_L001_R2_001.fastq"] = fastq(read._replace(bases=read.bases[30:39]) for read in sides[0])
    else:
        files = {"s.bam": bam(together)} if layout == "bam" else {"s.fastq": fastq(together)}
    packing = choice.choice(["plain"] * 4 + ["gzip", "tar", "zip"])
    if packing == "gzip":
        files = {f"{name}.gz": gzip.compress(content, 1) for name, content in files.items()}
    elif packing != "plain":
        files = {"all": specimens.tar(files, "w:gz", compresslevel=1) if packing == "tar" else specimens.zipped(files)}
    description = (
        f"{layout}, {shape}, {names}, {len(orphans[0])} orphans, shuffled: {is_shuffled}, {packing}, {list(files)}"
    )
    return description, files, len(together)
