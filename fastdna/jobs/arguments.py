"""Arguments that several jobs share, as users write them in Python or on the command line."""

import inspect
import os
import re
from collections.abc import Callable, Iterable
from functools import wraps
from typing import Any, TypeVar, cast

from fastdna.design.settings import Pair, parse_primers
from fastdna.errors import UsageError
from fastdna.io.atomic import PathLike
from fastdna.kernels.alphabet import BASES_OF
from fastdna.kernels.sequences import Sequences

Job = TypeVar("Job", bound=Callable[..., Any])

_READ = re.compile("[ACGTNacgtn]{40,}")


def parse_hint(primers: Pair | None) -> tuple[str, str] | None:
    """Primers as a hint to the decoder, which may be one alone, and may hold IUPAC letters."""
    left, right = parse_primers(f"{primers}," if isinstance(primers, str) and "," not in primers else primers)
    if stray := set(left + right) - set(BASES_OF):
        raise UsageError(f"--primers may hold only bases and IUPAC letters, not {min(stray)!r}")
    return (left, right) if left or right else None


def parse_pool_id(pool: str | None) -> int | None:
    """As `encode` prints it, or as it stands in the names of strands and order forms."""
    if pool is None:
        return None
    if not isinstance(pool, str) or not (match := re.fullmatch(r"(?i)(?:pool_|p)?([0-9a-f]{8})", pool.strip())):
        raise UsageError(f"--pool must be a pool's id of 8 hexadecimal digits, not {pool!r}")
    return int(match[1], 16)


def parse_entry_name(only: PathLike | None) -> str | None:
    """A path inside a stored folder, as its archive has it."""
    if only is None:
        return None
    parts = [part for part in os.fspath(only).replace(os.sep, "/").split("/") if part not in ("", ".")]
    if not parts:
        raise UsageError(f"--only takes the name of a file or folder inside the stored one, not {only!r}")
    return "/".join(parts)


def check_counts_format(counts: PathLike | None) -> None:
    if counts is not None and counts != "-":
        from fastdna.io.writer import output_format  # it imports pyarrow

        if output_format(counts) in ("fasta", "fastq", "txt"):
            raise UsageError(f"--counts writes a table: .csv, .tsv, .parquet or .arrow, not {os.fspath(counts)}")


def path_list(paths: PathLike | Iterable[PathLike] | None) -> list[str]:
    if paths is None:
        return []
    if isinstance(paths, bytes) or hasattr(paths, "read") or hasattr(paths, "column_names"):
        raise TypeError(f"give a path or a list of paths, not {type(paths).__name__}")
    return [os.fspath(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]


def several(values: Any) -> list[Any]:
    """One value or several as a list, without repeats."""
    return list(dict.fromkeys(values)) if isinstance(values, Iterable) and not isinstance(values, str) else [values]


def takes_paths(instead: str, or_data: bool = False) -> Callable[[Job], Job]:
    """Make a job name the function to use `instead` when its first argument is data and not a path.

    The job could not do so itself: a call that leaves out the output's path never reaches it. With `or_data`, the job
    accepts data as long as it is given that path.
    """

    def decorate(job: Job) -> Job:
        source, output, *_ = inspect.signature(job).parameters

        @wraps(job)
        def checked(*arguments: Any, **keywords: Any) -> Any:
            given = dict(zip((source, output), arguments, strict=False)) | keywords
            if source in given and _is_data(given[source]) and not (or_data and given.get(output) is not None):
                raise TypeError(
                    f"{job.__name__} works on files and takes their paths, but {source} is data "
                    f"({type(given[source]).__name__}); to work in memory, use fastdna.{instead}"
                )
            return job(*arguments, **keywords)

        return cast(Job, checked)

    return decorate


def refuse_paths(value: Any, function: str, instead: str) -> None:
    """Name the function to use `instead` when one that works in memory is given paths."""
    first = value[0] if isinstance(value, list | tuple) and value else None
    is_file_name = isinstance(first, str) and not first.isalpha() and os.path.exists(first)
    if isinstance(value, str | os.PathLike) or isinstance(first, os.PathLike) or is_file_name:
        kind = "a string or path" if first is None else "a list of paths"
        raise TypeError(f"{function} works in memory and was given {kind}; for files, use fastdna.{instead}")


def _is_data(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return bool(value) and _is_data(value[0])
    if isinstance(value, str):
        return bool(_READ.fullmatch(value)) and not os.path.exists(value)
    if hasattr(value, "dtype") and getattr(value.dtype, "kind", None) in ("U", "O") and len(value):
        return _is_data(next(iter(value)))  # a NumPy or pandas column may hold paths
    marks = ("__arrow_c_stream__", "__arrow_c_array__", "__array__", "read")
    is_data = isinstance(value, bytes | bytearray | memoryview | Sequences) or any(hasattr(value, m) for m in marks)
    return is_data and not isinstance(value, os.PathLike)
