"""A large file divided into parts that tasks can read alone."""

import re
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

from fastdna.errors import InputError
from fastdna.io.detect.formats import detect
from fastdna.io.detect.types import DetectedFormat
from fastdna.io.remote.storage import file_size, read_at
from fastdna.io.source import MalformedInputError, Source
from fastdna.io.streams import File, open_stream

_WINDOW_BYTES = 1 << 20
# A part may start where one of these ends. A line of qualities can start with '@' too, but only in wrapped records can
# letters and a '+' follow it. Even those may pass for a record, though hardly for eight in a row.
_BOUNDARIES = {
    "fastq": re.compile(rb"\n(?:@[^\r\n]*+\r?\n[A-Za-z.]*+\r?\n\+[^\r\n]*+\r?\n[!-~]*+\r?\n){8}(?=@)"),
    "fasta": re.compile(rb"\n(?=>)"),
    "text": re.compile(rb"\n"),
}


def split_source(source: Source, target_bytes: int) -> list[Source]:
    """Parts of about `target_bytes` that hold each read exactly once, in order. In any doubt it stays whole."""
    if target_bytes < 1:
        raise ValueError(f"target_bytes must be at least 1, not {target_bytes}")
    if source.is_stream or source.part or source.member or source.size <= target_bytes:
        return [source]
    parts: list[Source] = []
    with suppress(InputError, MalformedInputError, OSError), open_stream(source) as stream:  # reading will report them
        detected = detect(stream, source.name)
        if stream.file and detected.format == "parquet":
            from fastdna.io.columnar.reader import row_group_parts

            parts = list(row_group_parts(source, target_bytes))
        elif stream.file and detected.format in _BOUNDARIES:
            cuts = _cuts(stream.file, detected, target_bytes)
            parts = [replace(source, size=stop - start, part=(start, stop)) for start, stop in pairwise(cuts)]
    return parts if len(parts) > 1 else [source]


def _cuts(file: File, detected: DetectedFormat, target_bytes: int) -> list[int]:
    size, boundary = file_size(file), _BOUNDARIES[detected.format]
    cuts, at = [0], detected.start + target_bytes
    while at < size:
        windows = (read_at(file, at, length) for length in (_WINDOW_BYTES >> 6, _WINDOW_BYTES))
        if (match := next(filter(None, map(boundary.search, windows)), None)) and at + match.end() < size:
            at += match.end()
            cuts.append(at)
        at += target_bytes if match else max(target_bytes, _WINDOW_BYTES // 2)
    return [*cuts, size]
