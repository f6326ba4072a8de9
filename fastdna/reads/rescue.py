"""Strands from the reads that direct decoding could not settle."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastdna.kernels.jit import Array, Bytes
from fastdna.kernels.sequences import Sequences
from fastdna.reads.search import Verified, Verifier, search

__all__ = ["ErrorRates", "Found", "Verified", "Verifier", "rescue"]


class ErrorRates(NamedTuple):
    """Errors for each base of a strand."""

    substitution: float
    deletion: float
    insertion: float


class Found(NamedTuple):
    """What one step won. A message may come again, with further reads: its support adds up."""

    stage: str
    messages: Bytes
    support: Array
    reads: Array
    rates: ErrorRates | None


def rescue(
    inserts: Sequences,
    length: int,
    verify: Verifier,
    *,
    known: Bytes | None = None,
    stages: tuple[str, ...] = ("search", "consensus"),
    threads: int | None = None,
) -> Iterator[Found]:
    for start in range(0, len(inserts) if "search" in stages else 0, 1024):
        rows, messages = search(inserts[start : start + 1024], length, verify)
        yield Found("search", messages, np.ones(len(rows), np.int64), start + rows, None)
