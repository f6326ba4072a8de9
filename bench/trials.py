"""What the benchmarks share: a decode whose result is checked, and the tables."""

import argparse
import random
import subprocess
import sys
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

import fastdna

Report = dict[str, Any]
SHARED = Path(__file__).resolve().parents[2] / "shared"
"""Where other people's error traces are looked for."""
FASTDNA = [sys.executable, "-m", "fastdna"]
PRIMERS = "ATAATTGGCTCCTGCTTGCA,AATGTAGGCGGAAAGTGCAA"
_R9 = {"length": 163, "primers": "TACTCGCTGCGTGCAATTTA,AAAGTGTCCGAACGTGTCAA"}
TRACES: dict[str, dict[str, Any]] = {
    "illumina": {"length": 200, "primers": PRIMERS},
    "iseq": {"length": 150, "primers": "GACGCGTCTAGCTGCATCTCGTACA,GTGTAGTGCGCATATGTCTAGACGT"},
    "nanopore": {"length": 110},
    "nanopore-raw": {"length": 207, "primers": "TCGTCGGCAGCGTCAGATGTGTATAAGAGACAG,CTGTCTCTTATACACATCTCCGAGCCCACGAGAC"},
    "nanopore-r9": _R9,
    "nanopore-r9-second": _R9,
}
"""The oligos that each trace can be replayed on."""
PEER_FILE_BYTES = 19_456
"""The size of the file in the benchmark of Gimpel et al."""
PEER_COVERAGE, PEER_ERROR_MIX = 30, (0.53, 0.45, 0.02)
"""Its reads per strand, and the shares of substitutions, deletions and insertions among its errors."""
_PIECE = 1 << 24  # randbytes cannot make 2**28 at once


def random_file(path: Path, size: int, seed: int = 0) -> Path:
    generator = random.Random(seed)
    with path.open("wb") as file:
        for start in range(0, size, _PIECE):
            file.write(generator.randbytes(min(_PIECE, size - start)))
    return path


def command(arguments: list, **options: Any) -> subprocess.CompletedProcess:
    return subprocess.run(list(map(str, arguments)), capture_output=True, text=True, check=True, **options)


def parse_parts(description: str | None, parts: Sequence[str], **numbers: str) -> dict[str, Any]:
    """The arguments of a benchmark that has several parts. `numbers` gives further options, each with its help."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--quick", action="store_true")
    for name, meaning in numbers.items():
        parser.add_argument(f"--{name}", type=int, metavar="N", help=meaning, default=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part {', '.join(sorted(unknown))}")
    return vars(arguments) | {"parts": arguments.parts or parts}


def replay(trace: str, pool: Path, reads: Path, coverage: float, seed: int = 0) -> np.ndarray:
    """Write reads with the errors of a real run, and return the strand of each, or -1."""
    files, truth = [SHARED / f"traces/{trace}.tsv.gz", pool, reads], reads.with_name("truth")
    command(
        [sys.executable, SHARED / "tools/replay.py", *files, "--coverage", coverage, "--seed", seed, "--truth", truth]
    )
    return np.loadtxt(truth, int)


def try_decode(reads: Path | list[Path], source: Path, **options: Any) -> Report:
    """The report, of a failure too."""
    output = source.with_name("decoded")
    try:
        report = fastdna.decode(reads, output, **options)
    except fastdna.FastDNAError as error:
        report = error.report
    check_output(report, output, source)
    return report


def check_output(report: Report, output: Path, source: Path) -> None:
    """A success leaves the source's bytes, and a failure nothing. The output is then removed."""
    if (output.read_bytes() if output.exists() else None) != (source.read_bytes() if report["ok"] else None):
        raise AssertionError(f"wrong output under exit status {report['exit_status']}")
    output.unlink(missing_ok=True)


def share_recovered(report: Report) -> float:
    strands = report["strands"]
    return strands["recovered"] / strands["total"] if strands["recovered"] else 0.0


def print_table(title: str, header: list[str], rows: Iterable[Iterable[object]]) -> None:
    """Each row as soon as it is ready."""
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def peer_channel(errors: float) -> dict[str, Any]:
    """The options of `simulate` for that benchmark: 30 reads of each strand, with independent errors."""
    rates = zip(("sub", "deletion", "insertion"), (share * errors for share in PEER_ERROR_MIX), strict=True)
    return {"coverage": PEER_COVERAGE, "even": True, **dict(rates)}


def without_list_decoding() -> AbstractContextManager[Any]:
    """For the parts that measure something else at `--effort max`, where list decoding would take most of the time."""
    from fastdna.decoder.recovery import stages

    others = tuple(stage for stage in stages.RECOVERY_STAGES if stage.name != "list decoding")
    return patch.object(stages, "RECOVERY_STAGES", others)
