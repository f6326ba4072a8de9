"""Rearranging bits, such as a message's among check bits, by a table of shifts and masks made once for each code."""

import numpy as np

from fastdna.kernels.jit import Array, frozen, routine
from fastdna.kernels.lanes import Plane, lanes

_SOURCE, _TARGET, _LEFT, _RIGHT, _MASK, _KEEP = range(6)


def plan_moves(sources: Array, targets: Array, target_words: int) -> Array:
    """The table that sends bit `sources[i]` to bit `targets[i]`, and clears every other bit of the target.

    Bits that share a source word, a target word and a distance share a move.
    """
    keys = (targets >> 5 << 32) | (sources >> 5 << 6) | ((targets & 31) - (sources & 31) + 32)
    idle = np.flatnonzero(np.bincount(targets >> 5, minlength=target_words) == 0) << 32 | 32
    keys, move_of_bit = np.unique(np.concatenate([keys, idle]), return_inverse=True)
    moves = np.zeros((len(keys), 6), np.int64)
    distance = (keys & 63) - 32
    moves[:, _SOURCE], moves[:, _TARGET] = (keys & 0xFFFFFFFF) >> 6, keys >> 32
    moves[:, _LEFT], moves[:, _RIGHT] = np.maximum(distance, 0), np.maximum(-distance, 0)
    moves[:, _MASK] = np.bincount(move_of_bit[: len(targets)], 1 << (targets & 31), len(keys))
    moves[1:, _KEEP] = np.where(np.diff(moves[:, _TARGET]) == 0, -1, 0)  # a target word's first move starts afresh
    return frozen(moves.astype(np.int32))


@routine
def move_bits(source: Plane, target: Plane, moves: Array) -> None:
    word = lanes(0)
    for i in range(len(moves)):
        bits = source[moves[i, _SOURCE]] << lanes(moves[i, _LEFT]) >> lanes(moves[i, _RIGHT])
        word = word & moves[i, _KEEP] | bits & moves[i, _MASK]
        target[moves[i, _TARGET]] = word
