"""`decode --partial` on a folder: the files that are whole, and a table with the state of every file."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

from fastdna.content.archive import repack
from fastdna.content.salvage import FoundEntry, Range, find_entries
from fastdna.decoder.restore.output import unpack_anew
from fastdna.io.display import as_cell
from fastdna.runtime.executor import Resources
from fastdna.runtime.scratch import scratch_errors, scratch_file

FILE_STATES = ("whole", "incomplete", "corrupt", "unverified", "unnamed")


def salvage_files(
    archive: BinaryIO,
    size: int,
    ranges: tuple[Sequence[Range], Sequence[Range]],
    folder: Path,
    table: BinaryIO,
    resources: Resources,
) -> dict[str, int]:
    """`ranges` are the bytes that are present, and those that are verified. Returns the files in each state."""
    found = find_entries(archive, size, *ranges)
    whole = {each.entry.name: each.entry for each in found if each.entry}
    with scratch_file(resources.scratch) as repacked:
        with scratch_errors(resources.scratch):
            repack(((archive, whole[name]) for name in sorted(whole)), repacked)
        unpack_anew(repacked, folder)
    table.write(b"name\tstate\tbytes\tmissing_bytes\tstart\n")
    table.writelines(map(_row, found))
    return dict.fromkeys(FILE_STATES, 0) | Counter(each.state for each in found)


def _row(found: FoundEntry) -> bytes:
    name = as_cell((found.name or b"").decode(errors="surrogateescape"))
    numbers = ("" if number is None else str(number) for number in (found.size, found.missing_bytes, found.start))
    return "\t".join([name, found.state, *numbers]).encode() + b"\n"
