"""The codes in a data pipeline: lazy Arrow streams, calls from `@njit`, `RecordCodec`, and the memory of each engine.

    python -m bench tables [--quick]

It needs Polars and DuckDB, and 2 GB in the system's temporary folder.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

import fastdna
from bench.trials import PRIMERS, print_table
from fastdna.arrow import decode_batches, decode_expression, encode_batches, encode_expression, register_functions
from fastdna.benchmarking.timing import time_calls
from fastdna.benchmarking.workload import Call, Workload, equal
from fastdna.columns.buffers import fixed_size
from fastdna.columns.text import to_array, to_binary, to_sequences
from fastdna.runtime.system import peak_memory
from fastdna.simulation.channel import PROFILES, Channel, sequence

_PARTITIONS, _ROW_GROUP = 20, 250_000


def ratio(ours: Call, baseline: Call, repeats: int) -> str:
    timings = time_calls({"ours": ours, "the baseline": baseline}, repeats)
    return f"{timings['ours'].ratio_to(timings['the baseline']):.2f}x"


def draining(open_reader: Callable[[], pa.RecordBatchReader], column: str, last: Any, rows: int) -> Call:
    """A consumer that keeps no batch but the last."""

    def drain() -> tuple[int, Any]:
        count = 0
        for batch in open_reader():
            count += len(batch)
        return count, batch[column][-1].as_py()

    return Call(drain, lambda found: found == (rows, last))


def stream_rows(load: Workload, repeats: int) -> Iterator[list]:
    code, rows, reads = load.code, len(load.strands), load.reads("mixed")
    messages = pa.table({"id": np.arange(rows), "message": fixed_size(load.messages)})
    texts = pa.table(
        {
            "id": np.arange(rows),
            "sequence": to_array(fastdna.Sequences.from_matrix(reads.matrix, reads.lengths).packed()),
        }
    )
    for batch_rows in (rows, 1 << 16):
        for threads in (1, 2):
            encoding = draining(
                lambda: encode_batches(code, messages.to_reader(batch_rows), threads=threads),  # noqa: B023
                "sequence", load.strands[-1].tobytes().decode(), rows,
            )  # fmt: skip
            decoding = draining(
                lambda: decode_batches(code, texts.to_reader(batch_rows), threads=threads),  # noqa: B023
                "message", load.messages[-1].tobytes(), rows,
            )  # fmt: skip
            ratios = (
                ratio(encoding, load.encode(threads), repeats),
                ratio(decoding, load.decode(reads, threads), repeats),
            )
            yield [f"Lazy Arrow calls: batches of {batch_rows:,} rows, threads = {threads}", *ratios]


def kernel_row(load: Workload, repeats: int) -> list:
    """Both sides fill buffers that they have used before."""
    code, (encode_into, decode_into), reads = load.code, load.code.kernels(), load.reads("mixed")
    (matrix, lengths), strands, result = (reads.matrix, reads.lengths), load.strands.copy(), load.decode(reads, 1).run()

    @numba.njit(nogil=True)
    def encode(messages: Any, strands: Any) -> Any:
        encode_into(messages, strands)
        return strands

    @numba.njit(nogil=True)
    def decode(reads: Any, lengths: Any, messages: Any, status: Any, position: Any) -> Any:
        decode_into(reads, lengths, messages, status, position)
        return messages

    def checked(run: Callable[[], Any], expected: Any) -> Call:
        def is_right(found: Any) -> bool:
            agrees, found[...] = equal(expected, found), 0
            return agrees

        return Call(run, is_right)

    encoders = lambda: encode(load.messages, strands), lambda: code.encode(load.messages, threads=1, out=strands)
    decoders = (
        lambda: decode(matrix, lengths, *vars(result).values()),
        lambda: code.decode(matrix, lengths, threads=1, out=result).messages,
    )
    pairs = ((encoders, load.strands), (decoders, load.messages))
    return ["From `@njit`", *(ratio(*(checked(run, right) for run in runs), repeats) for runs, right in pairs)]


def record_speed_rows(rows: int, repeats: int) -> Iterator[list]:
    """Beside the scan of a pool with as many reads of the same length and errors, which are in memory too."""
    from fastdna.decoder.batches import ReadBatch
    from fastdna.decoder.identify.search import identify
    from fastdna.decoder.identify.types import IdentifyTask
    from fastdna.decoder.inputs.sources import open_reads
    from fastdna.decoder.scan.driver import scan_batches
    from fastdna.decoder.types import DecodeRequest
    from fastdna.io.memory_source import memory_source
    from fastdna.runtime.open_executor import open_executor

    rng, codec = np.random.default_rng(0), fastdna.RecordCodec(200, primers=PRIMERS)
    pool = fastdna.encode_bytes(rng.bytes(3 * rows), length=200, primers=PRIMERS)["sequence"]
    records = codec.encode(rng.integers(0, 256, (len(pool), codec.capacity), np.uint8))
    picks = rng.integers(0, len(pool), rows)
    of_pool, of_records = (sequence(to_sequences(one), picks, PROFILES["illumina"]) for one in (pool, records))
    for threads in (1, 2):
        with open_executor(threads, "2G", None) as executor:
            inputs = open_reads([memory_source(pool, "strands")], [], executor.resources)
            spec = identify(IdentifyTask(inputs.sources, DecodeRequest()), executor).pool
            batches = [ReadBatch.of(of_pool[first : first + 20_000]) for first in range(0, rows, 20_000)]
            scan = Call(
                lambda: scan_batches(batches, spec, executor.resources),  # noqa: B023
                lambda result: result.tally.sum() == rows,
            )
            decode = Call(
                lambda: codec.decode(of_records, threads=threads),  # noqa: B023
                lambda found: found["value"].null_count < 0.06 * rows,
            )
            yield [threads, ratio(decode, scan, repeats)]


def wrong_value_rows(rows: int) -> Iterator[list]:
    """Each read has about 3.5 edits in its insert. The few with one or none give their values."""
    rng, channel = np.random.default_rng(0), Channel(sub=0.0073, deletion=0.0073, insertion=0.0073, reverse=0.5)
    for code, check_bits in (("edit", 16), ("edit", 9), ("indel", 16), ("indel", 9)):
        codec = fastdna.RecordCodec(200, primers=PRIMERS, code=code, check_bits=check_bits)
        values = to_binary(fastdna.Sequences.from_matrix(rng.integers(0, 256, (rows, codec.capacity), np.uint8)))
        found = codec.decode(sequence(to_sequences(codec.encode(values)), np.arange(rows), channel))["value"]
        right = pc.sum(pc.equal(found, values)).as_py()
        wrong = rows - found.null_count - right
        yield [f"`{code}`", check_bits, f"{rows - right:,}", wrong, f"{(rows - right) / 2**check_bits:,.0f}"]


def write_dataset(folder: Path, rows: int) -> None:
    """Each value is its row's id in decimal, so that any engine can check the round trip."""
    for part, ids in enumerate(np.array_split(np.arange(rows), _PARTITIONS)):
        (folder / f"part={part}").mkdir()
        table = pa.table({"id": ids, "value": pa.array(ids).cast(pa.string()).cast(pa.binary())})
        pq.write_table(table, folder / f"part={part}/0.parquet", row_group_size=_ROW_GROUP, use_dictionary=False)


def right_rows(batches: Iterable[pa.RecordBatch]) -> int:
    expected = ((batch["value"], batch["id"].cast(pa.string()).cast(pa.binary())) for batch in batches)
    return sum(pc.sum(pc.equal(*pair)).as_py() or 0 for pair in expected)


def stream_through(engine: str, folder: str) -> int:
    """Returns the rows that came back right."""
    codec = fastdna.RecordCodec(100)
    if engine == "pyarrow":
        import pyarrow.dataset as ds

        return right_rows(decode_batches(codec, encode_batches(codec, ds.dataset(folder, partitioning="hive"))))
    if engine.startswith("Polars"):
        import polars as pl

        query = pl.scan_parquet(folder, hive_partitioning=True)
        if engine == "Polars as the source":
            return right_rows(decode_batches(codec, encode_batches(codec, query)))
        back = query.select("id", decode_expression(codec, encode_expression(codec)).struct.unnest())
        return (
            back.select((pl.col("value") == pl.col("id").cast(pl.String).cast(pl.Binary)).sum())
            .collect(engine="streaming")
            .item()
        )
    import duckdb

    connection = duckdb.connect()
    relation = connection.read_parquet(f"{folder}/*/*.parquet", hive_partitioning=True)
    if engine == "DuckDB as the source":
        return right_rows(decode_batches(codec, encode_batches(codec, relation)))
    register_functions(codec, connection)
    return relation.filter("dna_decode(dna_encode(value)).value = encode(id::VARCHAR)").count("*").fetchall()[0][0]


def memory_rows(rows: int) -> Iterator[list]:
    with tempfile.TemporaryDirectory() as folder:
        write_dataset(Path(folder), rows)
        for engine in (
            "pyarrow",
            "Polars as the source",
            "Polars expressions",
            "DuckDB as the source",
            "DuckDB functions",
        ):
            start, command = time.perf_counter(), [sys.executable, "-m", "bench.tables", engine, folder]
            right, peak = map(int, subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout.split()[-2:])
            if right != rows:
                raise AssertionError(f"{engine} gave {right:,} of {rows:,} rows back")
            yield [engine, f"{time.perf_counter() - start:.0f}", f"{peak / 1e6:.0f} MB"]


def main(quick: bool) -> None:
    rows, repeats = (100_000, 1) if quick else (2_000_000, 9)
    load = Workload(fastdna.get_code("edit", 150), rows)
    against_numpy = [*stream_rows(load, repeats), kernel_row(load, repeats)]
    print_table("Against the NumPy calls on the same rows", ["Calls", "Encode", "Decode"], against_numpy)
    print_table(
        "`RecordCodec.decode` against the scan of a pool", ["Threads", "Time"], record_speed_rows(rows, repeats)
    )
    header = ["Code", "Check bits", "Reads without their value", "Wrong values", "Allowed"]
    print_table("Reads with several errors", header, wrong_value_rows(rows * 6 // 10))
    total = 10**6 if quick else 10**8
    print_table(f"{total:,} rows through a `RecordCodec`", ["Engine", "Seconds", "Peak memory"], memory_rows(total))


if __name__ == "__main__":
    print(stream_through(*sys.argv[1:]), peak_memory())
