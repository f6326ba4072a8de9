"""One input, or one part of it, as something that can be sent to a worker."""

from collections.abc import Generator
from dataclasses import dataclass, field
from typing import Protocol

from fastdna.errors import InputError
from fastdna.io.remote.remote_file import ObjectVersion

MAX_RECORD_BYTES = 32 << 20
"""The maximum size of one record once decompressed, name and qualities included."""


class Member(Protocol):
    """A file inside an archive, or a sheet of a workbook."""

    def pieces(self) -> Generator[bytes, None, None]:
        """Its bytes, which may be compressed. Damage is a `MalformedInputError`."""


@dataclass(frozen=True)
class Source:
    name: str
    """For messages: the path as the user gave it, without credentials."""
    path: str = field(repr=False)
    """Absolute, a URL, or a dash for standard input. A URL may hold credentials, so show only `name`."""
    is_stream: bool = False
    """It can be read only once, and only by this process."""
    size: int = 0
    """Bytes on disk; 0 for a stream."""
    is_live: bool = field(default=False, kw_only=True)
    """Whether a stream's reads are wanted whenever its writer pauses, and not only in full batches."""
    part: tuple[int, int] | None = None
    """A half-open range of bytes in a text file, or of row groups in Parquet."""
    partition: tuple[tuple[str, str], ...] = ()
    """The columns that a Parquet dataset keeps in its `key=value` folder names."""
    version: ObjectVersion | None = field(default=None, repr=False)
    """Set for an object in a store."""
    member: Member | None = field(default=None, repr=False)
    """Set for a file inside the archive at `path`."""
    inner_path: tuple[str, ...] = ()
    """With `member`, its name in each of the archives that hold it, outermost first. A repeated name gains a slash."""


class NoReadsError(InputError):
    """The file is not damaged: it is of a kind that holds no reads."""


class IsArchiveError(NoReadsError):
    """The file holds other files. `find_inputs` opens those, unless the archive comes through a pipe."""

    def __init__(self, name: str, kind: str) -> None:
        what = "a tar archive" if kind == "tar" else "a zip archive or a spreadsheet"
        super().__init__(f"{name}: this is {what}, which cannot be read from a pipe; give the path of the file")
        self.name, self.kind = name, kind

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return IsArchiveError, (self.name, self.kind)


class MalformedInputError(Exception):
    """The likely cause of a failure to read. `fastdna.io.reader` adds the file and the record."""


def record_too_long() -> MalformedInputError:
    return MalformedInputError(f"it is longer than the limit of {MAX_RECORD_BYTES >> 20} MB for one record")
