"""What the encoder checks of its own work before a pool is published, since DNA cannot be rewritten.

A fault in the compiler, the kernel cache or the machine spoils strands throughout a pool, so a sample finds it. The
checks run other kernels than those that did the work. `encode --verify` decodes every strand instead.
"""

from typing import NamedTuple

import numpy as np

from fastdna.codes.base import Code
from fastdna.codes.results import Status
from fastdna.errors import FastDNAError
from fastdna.kernels.jit import Array, Bytes
from fastdna.kernels.sequences import Sequences
from fastdna.pool.constraints import Rules
from fastdna.pool.layout import Layout
from fastdna.pool.reed_solomon.parity_check import is_codeword
from fastdna.pool.seal import ADDRESS_MASK, Sealer

MIN_SAMPLE = 256
"""The fewest strands that are decoded, of a pool that has as many."""
_MAX_STRIDE = 509  # one strand in so many is decoded; a prime, so that the sample falls on every lane of a tile
_BATCH_STRANDS = 4096  # sampled strands that wait to be decoded together


class SelfCheckError(FastDNAError):
    """The encoder found a fault in its own strands."""

    def __str__(self) -> str:
        return (
            f"the encoder's check of its own work failed: {self.args[0]}. Do not order any of these strands. "
            "This is a fault in fastdna, in Numba or in this machine; encode on another machine, and please report it"
        )


class Sample(NamedTuple):
    """Some oligos, and what they must decode to."""

    oligos: Bytes
    payloads: Bytes
    addresses: Array


def sample_stride(strands: int) -> int:
    """Every so many strands, one is decoded."""
    return min(_MAX_STRIDE, strands // MIN_SAMPLE // 2 * 2 - 1) if strands >= 2 * MIN_SAMPLE else 1


def check_parity(layout: Layout, number: int, block: Bytes) -> None:
    if not is_codeword(layout.outer, block):
        raise SelfCheckError(f"the parity of block {number} does not fit its data")


class SampleChecker:
    """Decodes samples of one kind of strand, several at a time. Call `flush` after the last."""

    def __init__(self, sealer: Sealer, code: Code, rules: Rules) -> None:
        self._sealer, self._code, self._rules = sealer, code, rules
        self._waiting: list[Sample] = []
        self._waiting_strands = 0

    def add(self, sample: Sample) -> None:
        self._waiting.append(sample)
        self._waiting_strands += len(sample.oligos)
        if self._waiting_strands >= _BATCH_STRANDS:
            self.flush()

    def flush(self) -> None:
        waiting, self._waiting, self._waiting_strands = self._waiting, [], 0
        if waiting:
            self._check(Sample(*map(np.concatenate, zip(*waiting, strict=True))))

    def _check(self, sample: Sample) -> None:
        rules, sealer, oligos = self._rules, self._sealer, sample.oligos
        insert = slice(len(rules.left), rules.length - len(rules.right))
        decoded = self._code.decode(Sequences.from_matrix(oligos[:, insert]), threads=1)
        rows, records = sealer.unseal(decoded.messages, decoded.status == Status.CLEAN.value, 1 << sealer.address_bits)
        if not (
            len(rows) == len(oligos)
            and np.array_equal(records[:, 0] & ADDRESS_MASK, sample.addresses)
            and np.array_equal(sealer.payloads(records), sample.payloads)
        ):
            raise SelfCheckError("a strand does not decode to what was put in it")
        expected = rules.blank_oligos(len(oligos))
        expected[:, insert] = oligos[:, insert]
        if not np.array_equal(expected, oligos) or rules.violations(oligos).any():
            raise SelfCheckError("an oligo lacks its primers or breaks a design rule")
