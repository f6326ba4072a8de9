"""A record strand carries one value on its own: the value is its payload, and the value's length is its address."""

from fastdna.codes.base import Code
from fastdna.pool.seal import MAX_TRY_BITS, Sealer

RECORD_KEY = 1 << 33  # above every pool id, and beside the manifests' key
MIN_CANDIDATE_BITS = 2
"""Further bits of the seal, so that a decoder may test several candidates per read and keep to the check bits."""


def record_sealer(code: Code, check_bits: int) -> Sealer:
    """The limit on tries is fixed, so that decoding needs no design rule."""
    room = code.message_bits - check_bits - MAX_TRY_BITS - MIN_CANDIDATE_BITS
    capacity = next(size for size in range(room // 8, 0, -1) if 8 * size + size.bit_length() <= room)
    return Sealer(RECORD_KEY, code.message_bits, capacity, capacity.bit_length(), MAX_TRY_BITS)
