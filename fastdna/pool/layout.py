"""How a pool's bytes are spread over blocks and strands."""

from dataclasses import dataclass
from functools import cache
from typing import cast, get_args

import numpy as np

from fastdna.codes.base import Code
from fastdna.codes.registry import get_code
from fastdna.kernels.jit import Array
from fastdna.pool.reed_solomon.code import OuterCode
from fastdna.typing import PoolCode

POOL_CODES: tuple[str, ...] = get_args(PoolCode)
"""The codes that a pool can use, with their default parameters. A manifest names one by its place here."""

BLOCK_DIGEST_BYTES = 8
SALT_BYTES = 8  # the start of the content's digest, which keys the headers of its compressed frames
MIN_PARITY_ROWS = 16
MIN_CHECK_BITS, MAX_CHECK_BITS = 8, 32
MIN_MESSAGE_BITS = 104  # what a strand of the manifest needs
MAX_BLOCKS = 1 << 22
MAX_INSERT_LENGTH = 4096


@cache
def pool_code(name: str, insert_length: int) -> Code | None:
    """The code for inserts of that length, or None if it lacks the length or could not carry a manifest."""
    try:
        code = get_code(cast(PoolCode, name), insert_length) if insert_length <= MAX_INSERT_LENGTH else None
    except ValueError:
        return None
    return code if code is not None and code.message_bits >= MIN_MESSAGE_BITS else None


@dataclass(frozen=True)
class Layout:
    """Blocks of k data strands and r parity strands. Strand i of block b has the address b (k + r) + i."""

    code_name: str
    insert_length: int
    payload_bytes: int
    try_bits: int
    k: int
    r: int
    blocks: int

    @property
    def code(self) -> Code:
        code = pool_code(self.code_name, self.insert_length)
        if code is None:
            raise ValueError(f"the {self.code_name} code has no pools with inserts of {self.insert_length} nt")
        return code

    @property
    def outer(self) -> OuterCode:
        return OuterCode(self.k, self.r)

    @property
    def block_rows(self) -> int:
        return self.k + self.r

    @property
    def block_bytes(self) -> int:
        """The content that a block carries."""
        return self.k * self.payload_bytes - BLOCK_DIGEST_BYTES

    @property
    def addresses(self) -> int:
        return self.blocks * self.block_rows

    @property
    def address_bits(self) -> int:
        return (self.addresses - 1).bit_length()

    @property
    def seal_bits(self) -> int:
        return self.code.message_bits - 8 * self.payload_bytes - self.address_bits

    @property
    def check_bits(self) -> int:
        """A wrong message passes the seal once in 2^check_bits."""
        return self.seal_bits - self.try_bits

    @property
    def min_strands(self) -> int:
        """The fewest strands from which every block can decode."""
        return self.k * self.blocks

    def block_of(self, addresses: Array) -> Array:
        return addresses // self.block_rows

    def addresses_in(self, blocks: range) -> range:
        return range(blocks.start * self.block_rows, blocks.stop * self.block_rows)

    def byte_range(self, block: int, stored_size: int) -> range:
        """The stored bytes that a block carries, without its padding."""
        return range(stored_size)[block * self.block_bytes : (block + 1) * self.block_bytes]

    def strands_lost(self, present: Array) -> Array:
        """For blocks of which so many strands are present."""
        return self.block_rows - present

    def strands_needed(self, present: Array) -> Array:
        """How many more strands each block needs before the outer code can be tried."""
        return np.maximum(self.k - present, 0)

    def parity_left(self, present: Array, wrong: Array) -> Array:
        """A lost strand uses up one parity strand, and a wrong one uses up two."""
        return self.r - self.strands_lost(present) - 2 * wrong

    def sub_pools_to_spare(self, split: int) -> int:
        """How many of `split` equal sub-pools may be lost, whichever they are, if the rest are read whole."""
        each, larger = divmod(self.block_rows, split)
        return max(lost for lost in range(split) if lost * each + min(lost, larger) <= self.r)
