"""Pairs in each layout, beside the same pairs as two tidy FASTQ files.

python -m bench layouts [--quick]
"""

import filecmp
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

import fastdna
from bench.trials import PRIMERS, print_table, random_file
from fastdna.benchmarking.timing import time_calls
from fastdna.benchmarking.workload import Call
from fastdna.columns.text import to_array, to_sequences
from fastdna.io.inputs import find_inputs
from fastdna.io.reader import read_tables

_CYCLES, _LENGTHS = 150, (200, 294)
_INDEX = "GATCCTAGCA"


def joined(*parts: pa.Array | str) -> pa.Array:
    return pc.binary_join_element_wise(*parts, "")


def write_layouts(folder: Path, first: pa.Table, second: pa.Table) -> dict[str, list[Path]]:
    """The files of each layout. The tables have the names, bases and qualities of the mates."""
    names = pc.list_element(pc.split_pattern(first["name"], " "), 0)
    one, two = ((side["sequence"], side["quality"]) for side in (first, second))
    turned = to_array(to_sequences(two[0]).reverse_complement()), pc.ascii_reverse(two[1])
    indexed = joined(two[0], _INDEX), joined(two[1], "F" * len(_INDEX))

    def fastq(name: str, reads: tuple[pa.Array, pa.Array], suffix: str = "") -> Path:
        records = to_sequences(joined("@", names, suffix, "\n", reads[0], "\n+\n", reads[1], "\n")).packed()
        (folder / name).write_bytes(records.data)
        return folder / name

    def parquet(name: str, **columns: pa.Array) -> Path:
        pq.write_table(
            pa.table(columns), folder / name, row_group_size=100_000, compression="none", use_dictionary=False
        )
        return folder / name

    tidy = fastq("R1.fq", one)
    spaced = joined(one[0], "N" * 10, turned[0]), joined(one[1], "!" * 10, turned[1])
    return {
        "Two FASTQ files": [tidy, fastq("R2.fq", two)],
        "Second mates turned": [tidy, fastq("turned.fq", turned)],
        "An index after the second mate": [tidy, fastq("indexed.fq", indexed)],
        "A tag after the mate number": [fastq("tag_1.fq", one, "/1:ACGTTGCA"), fastq("tag_2.fq", two, "/2:TTGACCAG")],
        "Joined by a spacer": [fastq("joined.fq", spaced)],
        "Two columns of Parquet": [
            parquet("both.parquet", sequence=one[0], quality=one[1], sequence_2=two[0], quality_2=two[1])
        ],
        "Two Parquet files": [
            parquet(f"R{n}.parquet", sequence=side[0], quality=side[1]) for n, side in ((1, one), (2, two))
        ],
    }


def ratios(folder: Path, length: int, size: int, repeats: int) -> dict[str, float]:
    source, pool, output = random_file(folder / "source", size), folder / "pool.arrow", folder / "restored"
    fastdna.encode(source, pool, length=length, primers=PRIMERS)
    files = folder / "1.fastq", folder / "2.fastq"
    fastdna.simulate(pool, files[0], mates=files[1], paired=_CYCLES, profile="illumina", coverage=10)
    sides = (pa.Table.from_batches(read_tables(find_inputs(file).sources[0])).combine_chunks() for file in files)

    def decoding(reads: list[Path]) -> Call:
        return Call(
            lambda: fastdna.decode(reads, output, threads=2, force=True, effort="direct"),
            lambda _: filecmp.cmp(source, output, shallow=False),
        )

    timings = time_calls({name: decoding(reads) for name, reads in write_layouts(folder, *sides).items()}, repeats)
    return {name: timing.ratio_to(next(iter(timings.values()))) for name, timing in timings.items()}


def main(quick: bool) -> None:
    def columns() -> Iterator[dict[str, float]]:
        for length in _LENGTHS:
            with tempfile.TemporaryDirectory() as folder:
                yield ratios(Path(folder), length, 10**5 if quick else 3 * 10**6, 1 if quick else 3)

    found = list(columns())
    header = ["Layout", *(f"Overlap of {2 * _CYCLES - length}" for length in _LENGTHS)]
    rows = ([name, *(f"{column[name]:.2f}x" for column in found)] for name in found[0])
    print_table("The time of a direct decode on two threads, against tidy pairs", header, rows)
