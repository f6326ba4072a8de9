"""The reads of text that the quick pass left, copied out of a chunk that is about to be overwritten."""

from typing import NamedTuple

import numpy as np

from fastdna.decoder.scan.accounting import MIN_DECODED_OUTCOME
from fastdna.io.text.parsers import LENGTH, START
from fastdna.kernels.jit import Array, Bytes, routine, step
from fastdna.kernels.sequences import Sequences, copy_bytes


class UnsettledReads(NamedTuple):
    data: Bytes
    """Each read's bases, followed by any qualities."""
    lengths: Array
    filled: Array
    """The number of reads, and their bytes. Together they grow by no more than the bytes of text scanned."""

    @classmethod
    def with_room(cls, text_bytes: int) -> "UnsettledReads":
        return cls(np.empty(text_bytes, np.uint8), np.empty(text_bytes, np.int32), np.zeros(2, np.int64))

    def take(self, has_qualities: bool) -> Sequences:
        """A copy of the reads, which makes room for more."""
        (count, used), self.filled[:] = self.filled.tolist(), 0
        lengths = self.lengths[:count].astype(np.int64)
        starts = (1 + has_qualities) * (np.cumsum(lengths) - lengths)
        return Sequences(self.data[:used].copy(), starts, lengths, starts + lengths if has_qualities else None)


@step
def has_room(unsettled: UnsettledReads, text_bytes: int) -> bool:
    """Whether every read of so much text would fit. Python can call this too."""
    return unsettled.filled[0] + unsettled.filled[1] + text_bytes <= len(unsettled.data)


@routine
def keep_unsettled(text: Bytes, spans: Array, field: int, outcomes: Bytes, unsettled: UnsettledReads) -> None:
    """`field` says which of a parser's spans are the bases."""
    count, used = unsettled.filled[0], unsettled.filled[1]
    for row in range(len(outcomes)):
        if outcomes[row] < MIN_DECODED_OUTCOME:
            unsettled.lengths[count] = length = spans[field, LENGTH, row]
            for kept in range(field, len(spans)):  # the bases, and then any qualities
                copy_bytes(text, spans[kept, START, row], length, unsettled.data, used)
                used += length
            count += 1
    unsettled.filled[0], unsettled.filled[1] = count, used
