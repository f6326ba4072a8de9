"""Whole jobs on real sequencing errors: encode, replay a trace or run dt4dds, decode with no flags, and compare.

    python -m bench.real_reads [--quick] [FOLDER]

FOLDER holds traces/, tools/replay.py and paper.tex, and is ../shared unless given. What is absent is skipped.
"""

import csv
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import fastdna
from bench import dt4dds_runs
from bench.trials import SHARED, Report, print_table

ROOT = Path(__file__).resolve().parents[1]
PRIMERS = "ATAATTGGCTCCTGCTTGCA,AATGTAGGCGGAAAGTGCAA"

Case = Callable[[Path], Report]


def main(quick: bool, shared: Path = SHARED) -> None:
    header = ["Content", "Errors", "Parity", "Strands", "Reads", "Reads that gave a strand", "Strands lost"]
    print_table("Restored, identical", header, (_row(*case) for case in _cases(shared, quick)))


def _row(content: str, errors: str, case: Case) -> list[object]:
    with tempfile.TemporaryDirectory() as folder:
        report = case(Path(folder))
    strands, total, outcomes = report["strands"], report["reads"]["total"], report["reads"]["outcomes"]
    used = 1 - sum(outcomes[name] for name in ("no_insert", "unsettled", "other_pool")) / total
    lost = strands["missing"] / strands["total"]
    return [content, errors, report["parity"], f"{strands['total']:,}", f"{total:,}", f"{used:.1%}", f"{lost:.1%}"]


def _cases(shared: Path, quick: bool) -> Iterator[tuple[str, str, Case]]:
    text = shared / "paper.tex" if (shared / "paper.tex").exists() else ROOT / "fastdna" / "reads" / "flanks.py"
    if (shared / "traces" / "illumina.tsv.gz").exists():
        trace = "`illumina` trace"
        yield text.name, trace, partial(_replayed, shared, lambda _: text, 0.10)
        yield text.name, trace, partial(_replayed, shared, lambda _: text, 0.08)
        yield text.name, f"{trace}, piped, manifest last", partial(_manifest_last, shared, text)
        yield "a Parquet file", trace, partial(_replayed, shared, partial(_parquet_file, quick), 0.10)
        yield "a folder, as IDT's CSV", trace, partial(_ordered_folder, shared, text)
    else:
        print(f"Skipped the traces: there are none in {shared}.", file=sys.stderr)
    yield text.name, "simulated, 2 x 150", partial(_simulated_pairs, text)
    if dt4dds_runs.find_program():
        yield text.name, "dt4dds, best case", partial(_dt4dds, text, 5 if quick else 30)
    else:
        print("Skipped dt4dds: see bench/dt4dds_runs.py.", file=sys.stderr)


def _replayed(shared: Path, content: Callable[[Path], Path], parity: float, folder: Path) -> Report:
    source = content(folder)
    fastdna.encode(source, folder / "pool.txt", length=200, parity=parity, primers=PRIMERS)
    return _restore(_replay(shared, folder), source, parity, folder)


def _manifest_last(shared: Path, source: Path, folder: Path) -> Report:
    fastdna.encode(source, folder / "pool.parquet", length=200, parity=0.08, primers=PRIMERS)
    pool = pq.read_table(folder / "pool.parquet").to_pydict()
    (folder / "pool.txt").write_text("\n".join(pool["sequence"]))
    lines = _replay(shared, folder, "--truth", str(folder / "truth")).read_text().splitlines(keepends=True)
    is_manifest = [pool["role"][int(strand)] == "manifest" for strand in (folder / "truth").read_text().split()]
    order = np.argsort(is_manifest, kind="stable")
    (folder / "sorted.fastq").write_text("".join("".join(lines[4 * read : 4 * read + 4]) for read in order))
    with subprocess.Popen(["cat", folder / "sorted.fastq"], stdout=subprocess.PIPE) as cat:
        assert cat.stdout is not None
        return _restore(Path(f"/dev/fd/{cat.stdout.fileno()}"), source, 0.08, folder)


def _ordered_folder(shared: Path, text: Path, folder: Path) -> Report:
    source = folder / "dataset"
    shutil.copytree(ROOT / "fastdna" / "reads", source / "source code", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(text, source / "übersicht 論文.tex")
    shutil.copy(shared / "traces" / "nanopore.tsv.gz", source)
    (source / "empty folder").mkdir()
    (source / "empty file").touch()
    fastdna.encode(source, folder / "order.csv", length=200, primers=PRIMERS, vendor="idt")
    with (folder / "order.csv").open(newline="") as order:
        (folder / "pool.txt").write_text("\n".join(row["Sequence"] for row in csv.DictReader(order)))
    return _restore(_replay(shared, folder), source, 0.15, folder)


def _simulated_pairs(source: Path, folder: Path) -> Report:
    fastdna.encode(source, folder / "pool.txt", length=200, primers=PRIMERS)
    (run := folder / "run").mkdir()
    first, second = run / "pool_R1.fastq.gz", run / "pool_R2.fastq.gz"
    fastdna.simulate(folder / "pool.txt", first, mates=second, profile="illumina", coverage=5, adapters=True)
    return _restore(run, source, 0.15, folder)


def _dt4dds(source: Path, reads: int, folder: Path) -> Report:
    fastdna.encode(source, folder / "pool.txt")
    dt4dds_runs.run_scenario("best-case", folder / "pool.txt", folder / "run", reads=reads)
    return _restore(folder / "run", source, 0.15, folder)


def _parquet_file(quick: bool, folder: Path) -> Path:
    """A table of real text: the lines of NumPy's source, with their places."""
    root = Path(np.__file__).parent
    files = sorted(root.rglob("*.py"))[: 20 if quick else None]
    rows = [
        {"file": str(file.relative_to(root)), "line": number, "text": line}
        for file in files
        for number, line in enumerate(file.read_text(errors="replace").splitlines(), 1)
    ]
    pq.write_table(pa.Table.from_pylist(rows), folder / "lines.parquet")
    return folder / "lines.parquet"


def _replay(shared: Path, folder: Path, *options: str) -> Path:
    tool, trace, reads = shared / "tools" / "replay.py", shared / "traces" / "illumina.tsv.gz", folder / "reads.fastq"
    subprocess.run([sys.executable, tool, trace, folder / "pool.txt", reads, *options], check=True, capture_output=True)
    return reads


def _restore(reads: Path, source: Path, parity: float, folder: Path) -> Report:
    report = fastdna.decode(reads, folder / "restored")
    if _tree(folder / "restored") != _tree(source):
        raise AssertionError(f"{source} came back changed")
    return report | {"parity": parity}


def _tree(root: Path) -> dict[Path, bytes | None]:
    return {path.relative_to(root): path.read_bytes() if path.is_file() else None for path in (root, *root.rglob("*"))}


if __name__ == "__main__":
    main("--quick" in sys.argv, *(Path(argument) for argument in sys.argv[1:] if argument != "--quick"))
