"""The jobs that `fastdna bench --jobs` times, with their inputs. Each input lasts until the next job is asked for."""

import filecmp
import hashlib
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fastdna.benchmarking.baselines import hashing_and_copying, parsing, unzipping
from fastdna.benchmarking.whole_jobs import Job
from fastdna.design import defaults
from fastdna.jobs.decode import decode
from fastdna.jobs.encode import encode
from fastdna.jobs.simulate import simulate
from fastdna.reports import EncodeReport

JOB_NAMES = ("encode", "decode FASTQ", "decode gzip", "decode pairs")
MIN_SIZE = 100_000
_CONTENT_PER_READS = 25  # the reads are of a pool with this many times less content: 200 MB gives 3 million reads
_COVERAGE = 10
_PRIMERS = ("ACACGACGCTCTTCCGATCT", "TGAGCCTGCAGTACGTCAGA")
_LENGTH, _MATE_LENGTH = 200, 150
_PIECE_BYTES = 1 << 24


def whole_jobs(folder: Path, size: int, seed: int) -> Iterator[Job]:
    """Those of JOB_NAMES, in that order."""
    yield from _encoding(folder, size, seed)
    source, pool = _random_file(folder / "content", size // _CONTENT_PER_READS, seed), folder / "pool.arrow"
    encode(source, pool, length=_LENGTH, primers=_PRIMERS, tmp=folder)
    for name, names in zip(JOB_NAMES[1:], (["r.fastq"], ["r.fastq.gz"], ["R1.fastq.gz", "R2.fastq.gz"]), strict=True):
        yield from _decoding(name, source, pool, [folder / name for name in names], seed)


def _random_file(path: Path, size: int, seed: int) -> Path:
    random = np.random.default_rng(seed)
    with path.open("wb") as file:
        for start in range(0, size, _PIECE_BYTES):
            file.write(random.bytes(min(_PIECE_BYTES, size - start)))
    return path


def _encoding(folder: Path, size: int, seed: int) -> Iterator[Job]:
    """To FASTA on the null device, so that the disk does not count. The encoder's own check vouches for the strands."""
    source = _random_file(folder / "content", size, seed)

    def run(threads: int | None) -> EncodeReport:
        return encode(source, os.devnull, format="fasta", threads=threads, tmp=folder, force=True)

    with source.open("rb") as file:
        sha256 = hashlib.file_digest(file, "sha256").hexdigest()
    baseline = hashing_and_copying(source, run(None)["strands"]["total"] * defaults.LENGTH)
    yield Job(JOB_NAMES[0], size, "bytes", run, lambda report: report["sha256"] == sha256, baseline)


def _decoding(name: str, source: Path, pool: Path, files: list[Path], seed: int) -> Iterator[Job]:
    folder, is_paired = source.parent, len(files) == 2
    mates, mate_length, output = (
        files[1] if is_paired else None,
        _MATE_LENGTH if is_paired else None,
        folder / "restored",
    )
    channel = {"profile": "illumina", "coverage": _COVERAGE, "seed": seed, "paired": mate_length, "mates": mates}
    reads = simulate(pool, files[0], tmp=folder, **channel)["reads"]["total"]  # type: ignore[arg-type]

    def is_restored(_: object) -> bool:
        is_same = filecmp.cmp(source, output, shallow=False)
        output.unlink()
        return is_same

    baseline = unzipping(files) if files[0].suffix == ".gz" else parsing(files[0], reads)
    yield Job(
        name,
        reads,
        "reads",
        lambda threads: decode(files[0], output, mates=mates, threads=threads, tmp=folder),
        is_restored,
        baseline,
    )
    for file in files:
        file.unlink()
