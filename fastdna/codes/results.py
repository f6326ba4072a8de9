"""What decoding returns."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from fastdna.kernels.jit import Array, Bytes


class Status(IntEnum):
    """What happened to a read."""

    CLEAN = 0
    SUBSTITUTION = 1
    DELETION = 2
    INSERTION = 3
    FAILED = 4


@dataclass(frozen=True, eq=False)
class Decoded:
    """The result of decoding, with a row for each read. A failed row's message is zeros.

    `position` is the leftmost place, from 0, where the edit in `status` explains the read, or -1.
    """

    messages: Bytes
    status: Bytes
    position: Array

    @property
    def ok(self) -> Array:
        """Whether the read is within a correctable edit of a codeword. This does not prove the message right."""
        return self.status != Status.FAILED.value

    def __repr__(self) -> str:
        counts = np.bincount(self.status.ravel(), minlength=len(Status))
        outcomes = "".join(f", {counts[status]:,} {status.name.lower()}" for status in Status if counts[status])
        return f"<Decoded: {self.status.size:,} read{'s' * (self.status.size != 1)}{outcomes}>"

    def __getitem__(self, rows: slice | Array) -> "Decoded":
        return Decoded(self.messages[rows], self.status[rows], self.position[rows])

    @classmethod
    def empty(cls, rows: int, message_bytes: int) -> "Decoded":
        return cls(np.empty((rows, message_bytes), np.uint8), np.empty(rows, np.uint8), np.empty(rows, np.int32))


@dataclass(frozen=True, eq=False)
class ListDecoded:
    """The result of list decoding: `messages[cluster, rank]`, likeliest first, and `scores[cluster, rank]`.

    A score is the natural logarithm of the chance that this is the cluster's message, under the error model that was
    learnt. Past the end of a list, the score is -inf and the message is zeros.
    """

    messages: Bytes
    scores: Array

    def __repr__(self) -> str:
        clusters, candidates = self.scores.shape
        return f"<ListDecoded: {clusters:,} cluster{'s' * (clusters != 1)}, up to {candidates:,} candidates each>"

    @property
    def counts(self) -> Array:
        """The length of each cluster's list."""
        return np.count_nonzero(self.scores > -np.inf, axis=1)
