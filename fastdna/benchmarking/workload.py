"""What `fastdna bench` times: calls of a code on random messages and damaged reads, each with a check of its result."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fastdna.codes.base import Code
from fastdna.codes.results import Decoded, Status
from fastdna.kernels.jit import Array, Bytes, frozen
from fastdna.kernels.sequences import copy_rows

ERRORS = ("none", "substitution", "deletion", "insertion", "mixed")
_WORDS = {
    Status.DELETION: "deletion|indel|edit",
    Status.INSERTION: "insertion|indel|edit",
    Status.SUBSTITUTION: "substitution|edit",
}
"""The words in a code's `corrects` that claim each kind of error."""
_COMPARED_BYTES = 1 << 20


@dataclass(frozen=True)
class Call:
    run: Callable[[], Any]
    is_right: Callable[[Any], bool]


@dataclass(frozen=True)
class Reads:
    matrix: Bytes
    lengths: Array | None
    status: Bytes
    """What happened to each."""
    places: Array


def statuses(code: Code, errors: str) -> list[Status]:
    """The outcomes that a kind of `errors` stands for: none if the code does not correct it."""
    corrected = [status for status, words in _WORDS.items() if re.search(rf"\b({words})", code.corrects.lower())]
    if errors == "none":
        return [Status.CLEAN]
    return [status for status in corrected if errors in ("mixed", status.name.lower())]


class Workload:
    """Random messages and their strands. The same `seed` gives the same batch."""

    def __init__(self, code: Code, rows: int, seed: int = 0) -> None:
        self.code, self._random = code, np.random.default_rng(seed)
        self._name = getattr(code, "name", None)  # a user's code may have none
        self.messages = self._random.integers(0, 256, (rows, code.message_bytes), np.uint8)
        self.messages[:, -1:] &= 0xFF << -code.message_bits % 8 & 0xFF
        self.strands = code.encode(self.messages)
        self._sound = self._is_decoded(self.reads("none"), code.decode(self.strands))

    def copy(self) -> Call:
        return Call(self.strands.copy, partial(equal, self.strands))

    def encode(self, threads: int) -> Call:
        run = partial(self.code.encode, self.messages, threads=threads)
        return Call(run, lambda strands: self._sound and equal(self.strands, strands))

    def decode(self, reads: Reads, threads: int) -> Call:
        options: dict[str, Any] = {"threads": threads}
        if self._name == "svt":
            options["windows"] = reads.places[:, None] + np.arange(2)
        return Call(partial(self.code.decode, reads.matrix, reads.lengths, **options), partial(self._is_decoded, reads))

    def reads(self, errors: str) -> Reads:
        """The strands, each with one error of that kind at a random place."""
        code, random, (rows, n) = self.code, self._random, self.strands.shape
        status = random.choice(np.array(statuses(code, errors), np.uint8), rows)
        if errors == "none":
            return Reads(self.strands, None, status, np.zeros(rows, np.int64))
        burst = code.parameters["b"] if self._name == "burst" else 1
        replaced = status == Status.SUBSTITUTION
        lost, gained = (burst * (status == kind) + replaced for kind in (Status.DELETION, Status.INSERTION))
        places = random.integers(n - lost + 1)

        symbols = np.frombuffer(b"ATCG" if code.dna else bytes(range(code.q)), np.uint8)
        matrix, row = np.zeros((rows, n + burst), np.uint8), np.arange(rows)
        for i in range(burst):
            matrix[row, places + i] = random.choice(symbols, rows)
        # In Psi's order, 2 and 3 change the upper plane, which is all that the nucleotide code corrects.
        change = random.integers(2 if self._name == "nucleotide" else 1, code.q, replaced.sum())
        old = (self.strands[row[replaced], places[replaced], None] == symbols).argmax(axis=1)
        matrix[row[replaced], places[replaced]] = symbols[old ^ change if code.dna else (old + change) % code.q]

        source, target = frozen(self.strands.reshape(-1)), matrix.reshape(-1)
        for start, length, new_start in ((0, places, 0), (places + lost, n - places - lost, places + gained)):
            copy_rows(source, frozen(row * n + start), frozen(length), target, frozen(row * (n + burst) + new_start))
        return Reads(matrix, n - lost + gained, status, places)

    def _is_decoded(self, reads: Reads, result: Decoded) -> bool:
        return equal(self.messages, result.messages) and np.array_equal(reads.status, result.status)


def equal(expected: Bytes, found: Bytes) -> bool:
    """In pieces, because comparing two whole batches would allocate a third."""
    if expected.shape != found.shape:
        return False
    pieces = (np.array_split(array.reshape(-1), 1 + array.size // _COMPARED_BYTES) for array in (expected, found))
    return all(map(np.array_equal, *pieces))
