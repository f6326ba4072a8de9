"""Files of reads divided so that mates stay together."""

from contextlib import closing, suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np

from fastdna.decoder.inputs.files import ReadFiles
from fastdna.decoder.inputs.layout import Pairing
from fastdna.decoder.inputs.sample import LENIENT
from fastdna.errors import InputError
from fastdna.io.reader import read_named_batches
from fastdna.io.shards import split_source
from fastdna.io.source import Source

_CUT_WINDOW_BYTES = 1 << 16


def shards_of_files(files: ReadFiles, target_bytes: int) -> list[ReadFiles]:
    """Parts that give the same pairs as the whole."""
    if files.second or not files.layout or not files.layout.can_be_sharded:
        return [files]
    parts = split_source(files.first, target_bytes)
    if len(parts) > 1 and files.layout.pairing is Pairing.NEIGHBOURS:
        moved = (_between_names(part, files.layout.has_suffix) for part in parts[1:])
        cuts = [0, *filter(None, moved), files.first.size]
        parts = [replace(files.first, size=stop - start, part=(start, stop)) for start, stop in pairwise(cuts)]
    return [replace(files, first=part) for part in parts]


def _between_names(part: Source, has_suffix: bool) -> int | None:
    """The offset of the first record in a part whose name differs from that of the record before it."""
    assert part.part is not None
    with (
        suppress(InputError),
        closing(read_named_batches(part, batch_bytes=_CUT_WINDOW_BYTES, options=LENIENT)) as rest,
    ):
        batch = next(rest, None)
        if batch is not None and batch.names is not None and batch.names.starts[0] == 1:  # its buffer starts there too
            for row in np.flatnonzero(np.diff(batch.keys(has_suffix)))[:1]:
                return part.part[0] + int(batch.names.starts[row + 1]) - 1
    return None
