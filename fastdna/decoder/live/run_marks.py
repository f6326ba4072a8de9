"""Whether the sequencing that fills a folder has ended, by the files that instruments write last."""

import os
import re
from pathlib import Path

_NANOPORE_READS = re.compile(r"[a-z0-9]+_(pass|fail)(_\w+)?|pod5")  # such as fastq_pass
_READS_FILE = re.compile(r"\.(fastq|fq|bam)(\.gz)?$")
_NANOPORE_MARK = re.compile(r"final_summary.*\.txt")
_NANOPORE_RUN_ID = re.compile(r"_([0-9a-f]{8})_")  # in the names of a run's files of reads, and of its mark


def has_ended(folder: str) -> bool:
    """Whether the folder holds a run or lies in one, and every such run has a mark of its own."""
    path = Path(folder).resolve()
    runs: dict[Path, set[str]] = {}  # the folder of each, and the ids in the names of its files
    with_reads = []
    for root, _, names in os.walk(path, followlinks=True):
        if run := _run_of(place := Path(root), path):
            runs.setdefault(run, set()).update(found for name in names for found in _NANOPORE_RUN_ID.findall(name)[:1])
        elif any(map(_NANOPORE_MARK.fullmatch, names)) or _has_converted(place):
            runs.setdefault(place, set())
        elif any(map(_READS_FILE.search, names)):
            with_reads.append(place)
    has_strays = any(runs.keys().isdisjoint(one.parents) for one in with_reads)  # of a run that has no mark yet
    return bool(runs) and not has_strays and all(_is_marked(run, ids) for run, ids in runs.items())


def _run_of(folder: Path, watched: Path) -> Path | None:
    """The run whose reads go into this folder. Illumina's instruments write them under Analysis/1, Analysis/2..."""
    for one in (folder, *folder.parents):
        if one.parent.name == "Analysis" and one.name.isdigit():
            return one
        if _NANOPORE_READS.fullmatch(one.name) and (one == watched.parent or one.is_relative_to(watched)):
            return one.parent
    return None


def _is_marked(run: Path, ids: set[str]) -> bool:
    """The CopyComplete.txt of an Illumina run's own folder is for the base calls, and comes before any FASTQ."""
    if _has_converted(run) or (run.parent.name == "Analysis" and (run / "CopyComplete.txt").exists()):
        return True
    marks = [one.name for one in run.glob("final_summary*.txt")]
    marked_ids = {found for name in marks for found in _NANOPORE_RUN_ID.findall(name)}
    return bool(marks) and (not marked_ids or ids <= marked_ids)  # several runs may share one folder


def _has_converted(folder: Path) -> bool:
    """BCL Convert leaves this in its output folder."""
    return (folder / "Logs" / "FastqComplete.txt").exists()
