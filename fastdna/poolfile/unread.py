"""`convert --unread`: which strands to order again, from the table that `qc --counts` or `decode --counts` wrote."""

from collections import defaultdict

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastdna.errors import InputError
from fastdna.io.atomic import PathLike
from fastdna.io.inputs import find_inputs
from fastdna.io.reader import read_tables
from fastdna.io.remote.urls import shown
from fastdna.kernels.jit import Array
from fastdna.pool.manifest import Manifest

STOPPED_EARLY = "stopped_early"
"""A column that a decode adds if it left reads uncounted."""
_NAME, _COUNT = r"^p[0-9a-f]{8}_[0-9]{1,15}$", r"^[0-9]{1,15}(\.0+)?$"


class ReadCounts:
    def __init__(self, path: PathLike) -> None:
        self.label, self.stopped_early = shown(path), False
        self._read: defaultdict[str, list[Array]] = defaultdict(list)
        """By pool id, the addresses of the strands that have a read."""
        for source in find_inputs(path, column="name").sources:
            for batch in read_tables(source, column="name"):
                self._add(batch)

    def lists(self, manifest: Manifest) -> bool:
        return manifest.name in self._read

    def to_order(self, manifest: Manifest) -> Array:
        """A mask over the addresses: the unread strands, and with them just enough of the manifest to name the pool."""
        wanted = np.ones(manifest.strands, bool)
        for addresses in self._read.get(manifest.name, ()):
            if len(addresses) and addresses.max() >= manifest.strands:
                raise InputError(f"{self.label} lists strand {addresses.max():,}, which pool {manifest.name} lacks")
            wanted[addresses] = False
        wanted[manifest.layout.addresses :][: manifest.pieces] |= wanted.any()
        return wanted

    def _add(self, batch: pa.RecordBatch) -> None:
        problem = f"{self.label} is not a table from `decode --counts` or `qc --counts` of a pool"
        columns = {name.strip().lower(): column for name, column in zip(batch.schema.names, batch.columns, strict=True)}
        if "reads" not in columns:
            raise InputError(f"{problem}: it has no column `reads`")
        self.stopped_early |= STOPPED_EARLY in columns
        titles = (
            "strand" if "strand" in columns else "name",
            "reads",
            "ambiguous" if "ambiguous" in columns else "reads",
        )
        try:
            texts = [pc.utf8_trim_whitespace(columns[title].cast(pa.string())) for title in titles]
        except pa.ArrowException as error:
            raise InputError(f"{problem}: {error}") from None
        if "strand" in columns:  # the references had names of their own, and some may be other oligos
            texts = [text.filter(pc.not_equal(texts[0], "")) for text in texts]
        names, reads, ambiguous = texts  # a strand that is listed twice has only ambiguous reads
        for column, pattern, what in (
            (names, _NAME, "a strand's name"),
            (reads, _COUNT, "a count"),
            (ambiguous, _COUNT, "a count"),
        ):
            is_valid = pc.fill_null(pc.match_substring_regex(column, pattern), False)
            if (row := pc.index(is_valid, False).as_py()) >= 0:
                raise InputError(f"{problem}: {column[row].as_py()!r} is not {what}")
        pools, addresses = pc.utf8_slice_codeunits(names, 1, 9), pc.utf8_slice_codeunits(names, 10).cast(pa.int64())
        was_read = pc.greater(pc.add(reads.cast(pa.float64()), ambiguous.cast(pa.float64())), 0)
        for pool in pc.unique(pools).to_pylist():
            self._read[pool].append(addresses.filter(pc.and_(was_read, pc.equal(pools, pool))).to_numpy())
