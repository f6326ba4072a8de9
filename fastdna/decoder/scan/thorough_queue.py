"""The reads that need the thorough pass, gathered into large groups because each pass has a fixed cost."""

from collections.abc import Iterator
from typing import Any

from fastdna.decoder.batches import Batch, ReadBatch, ReadPairBatch


class ThoroughQueue:
    def __init__(self, group_bytes: int) -> None:
        self._group_bytes = group_bytes
        self._groups: list[list[Any]] = []

    def add(self, batch: Batch) -> None:
        """Takes a packed batch. A large one is divided, since a thorough try holds many candidates for each read."""
        rows = len(batch.first if isinstance(batch, ReadPairBatch) else batch)
        step = 1 + rows // max(round(_letter_bytes(batch) / self._group_bytes), 1)
        for start in range(0, rows, step):
            self._add(batch[start : start + step])  # each part shares the whole buffer, and so counts as a full group

    def _add(self, batch: Batch) -> None:
        last = self._groups[-1] if self._groups else None
        if last and _form(last[0]) == _form(batch) and not self._is_full(last):
            last.append(batch)
        else:
            self._groups.append([batch])

    def take(self, everything: bool = False) -> Iterator[Batch]:
        """The groups that are full, in the order in which their reads came."""
        while len(self._groups) > 1 or (self._groups and (everything or self._is_full(self._groups[0]))):
            group = self._groups.pop(0)
            yield group[0] if len(group) == 1 else type(group[0]).concatenate(group)

    def _is_full(self, group: list[Batch]) -> bool:
        """Joining batches copies them, so one that is nearly large enough goes alone."""
        return 3 * sum(map(_merged_bytes, group)) >= 2 * self._group_bytes


def _form(batch: Batch) -> tuple[type, bool]:
    reads = batch.first if isinstance(batch, ReadPairBatch) else batch.reads
    return type(batch), reads.quality_starts is None


def _merged_bytes(batch: Batch) -> int:
    """A pair gives one merged read."""
    return batch.nbytes // 2 if isinstance(batch, ReadPairBatch) else batch.nbytes


def _letter_bytes(batch: Batch) -> int:
    """Candidates are cut without qualities, except that pairs need those to be merged."""
    return _merged_bytes(batch) // (2 if _form(batch) == (ReadBatch, False) else 1)
