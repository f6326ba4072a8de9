"""Errors of synthesis. They belong to a molecule, so all the reads that descend from it show them."""

from typing import NamedTuple

import numpy as np

from fastdna.kernels.alphabet import ZERO
from fastdna.kernels.hashing import scramble
from fastdna.kernels.jit import Array, Bytes, frozen, kernel
from fastdna.kernels.sequences import Sequences
from fastdna.simulation.edits import Thresholds, damage, thresholds_for

_STREAM = np.uint64(0x73796E7468)  # keeps these draws apart from those of the read's own errors


class Synthesised(NamedTuple):
    molecules: Sequences
    log_ends: Array
    log: Array
    """The edits of one after another, as `edits` notes them."""


def synthesise(
    strands: Sequences, molecules: Array, rates: tuple[float, ...], seed: int, log_edits: bool
) -> Synthesised:
    """The errors of each row depend only on `seed` and on its number in `molecules`."""
    room = strands.lengths + (strands.lengths * 2 * rates[2]).astype(np.int64) + 32
    starts, data = frozen(np.cumsum(room) - room), np.empty(int(room.sum()), np.uint8)
    lengths, log_ends, log = room.copy(), np.zeros_like(room), np.zeros((1 + 2 * len(data)) * log_edits, np.int64)
    rows, thresholds = (strands.data, strands.starts, strands.lengths), thresholds_for(*rates)
    _synthesise(
        *rows, frozen(molecules, np.int64), thresholds, np.uint64(seed % 2**64), data, starts, lengths, log, log_ends
    )
    return Synthesised(Sequences(data, starts, lengths), log_ends, log[1 : 1 + log[:1].sum()])


@kernel
def _synthesise(
    pool: Bytes, pool_starts: Array, pool_lengths: Array, molecules: Array, thresholds: Thresholds, seed: np.uint64,
    data: Bytes, starts: Array, lengths: Array, log: Array, log_ends: Array,
) -> None:  # fmt: skip
    """`lengths` comes in as the room of each."""
    for row in range(len(starts)):
        state = scramble(scramble(seed ^ _STREAM) + scramble(np.uint64(molecules[row])))
        strand = pool[pool_starts[row] : pool_starts[row] + pool_lengths[row]]
        _, lengths[row] = damage(state, strand, thresholds, data[starts[row] : starts[row] + lengths[row]], ZERO, log)
        log_ends[row] = log[0] if len(log) else 0
