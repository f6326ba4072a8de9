"""Rows that are sorted by their partitions, so that a task can read one partition alone."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from fastdna.kernels.jit import Array, Bytes, frozen, kernel
from fastdna.runtime.scratch import Blob, ScratchStore


@dataclass(frozen=True)
class Partitioned:
    """The blob starts with a table of bytes: in each column, where each partition starts and the last ends."""

    blob: Blob
    partitions: int

    @classmethod
    def of_rows(
        cls, batches: Sequence[Array], owners: Sequence[Array], count: int, store: ScratchStore, kind: str
    ) -> "Partitioned":
        """One column, of rows of 64-bit words. `owners` gives each row's partition."""
        width, ends = batches[0].shape[1], np.cumsum(np.bincount(np.concatenate(owners), minlength=count))
        places, words = np.append(0, ends), np.empty(count + 1 + width * int(ends[-1]), np.uint64)
        words[: count + 1] = 8 * (count + 1 + width * places)
        for rows, own in zip(batches, owners, strict=True):
            _scatter(frozen(rows.view(np.uint64)), frozen(own, np.int64), places, words[count + 1 :].reshape(-1, width))
        return cls(store.keep(kind, [words]), count)

    @classmethod
    def of_columns(
        cls, columns: Sequence[Array], bounds: Sequence[Array], store: ScratchStore, kind: str
    ) -> "Partitioned":
        """Columns that are in order already, each with the item at which each partition starts and the last ends."""
        starts = 8 * sum(map(len, bounds)) + np.cumsum([0, *(column.nbytes for column in columns[:-1])])
        table = [start + column.itemsize * own for start, column, own in zip(starts, columns, bounds, strict=True)]
        return cls(store.keep(kind, [*table, *columns]), len(bounds[0]) - 1)

    @classmethod
    def merged(cls, parts: Sequence["Partitioned"], max_bytes: int, store: ScratchStore, kind: str) -> "Partitioned":
        """The only columns of several, as one file. About `max_bytes` are held at a time."""
        tables = np.array([part.bounds() for part in parts])
        bounds = tables[0, 0] + (tables - tables[:, :1]).sum(axis=0)

        def pieces() -> Iterable[Array]:
            yield bounds
            firsts = np.unique(bounds[:-1] // max_bytes, return_index=True)[1].tolist()
            for first, stop in zip(firsts, [*firsts[1:], len(bounds) - 1], strict=True):
                runs = (part.read(first, stop) for part in parts)
                split = [
                    np.split(run, own[first + 1 : stop] - own[first]) for run, own in zip(runs, tables, strict=True)
                ]
                yield np.concatenate([piece for partition in zip(*split, strict=True) for piece in partition])

        return cls(store.write(kind, pieces()), len(bounds) - 1)

    def bounds(self, column: int = 0, first: int = 0, stop: int | None = None) -> Array:
        count = (self.partitions if stop is None else stop) - first + 1
        return self.blob.read(8 * (column * (self.partitions + 1) + first), 8 * count).view(np.int64)

    def read(self, first: int, stop: int | None = None, column: int = 0) -> Bytes:
        """One partition, or those up to `stop`."""
        bounds = self.bounds(column, first, first + 1 if stop is None else stop)
        return self.blob.read(int(bounds[0]), int(bounds[-1] - bounds[0]))


@kernel
def _scatter(rows: Array, owners: Array, places: Array, ordered: Array) -> None:
    """The last step of a counting sort: each row goes to the next free place of its partition."""
    for row in range(len(rows)):
        place = places[owners[row]]
        places[owners[row]] = place + 1
        for i in range(rows.shape[1]):
            ordered[place, i] = rows[row, i]
