"""The steps inside the codes that are useful alone, on matrices of bits. These run the codes' own kernel steps."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fastdna.codes import knuth, run_length
from fastdna.codes.parts.maps import checked_bits
from fastdna.codes.results import Decoded
from fastdna.codes.tiled import Results, ceil_log2, report
from fastdna.codes.two_bit_burst import correct_burst
from fastdna.columns.intake import as_sequences
from fastdna.kernels.jit import Array, Bytes, kernel
from fastdna.kernels.lanes import LANES
from fastdna.kernels.planes import MAX_CODE_LENGTH, copy_plane
from fastdna.kernels.sequences import Sequences
from fastdna.kernels.threads import run_slices
from fastdna.kernels.tiles import Reads, Shape, allocate_tile, load_reads, open_tile, store_numbers, store_strands
from fastdna.validation import checked_integer


class Corrected(NamedTuple):
    """Corrected words, with `status` and `position` as in `Decoded`. A failed row is zeros."""

    words: Bytes
    status: Bytes
    position: Array


def _rewrite(
    rewriter: Callable[..., None], bits: Bytes, n: int, threads: int | None, *settings: Any
) -> tuple[Bytes, Array]:
    """Run a kernel that turns each row into n bits and a number."""
    shape = Shape.of(checked_integer("the width", n, 1, MAX_CODE_LENGTH), 1, dna=False, reach=0)
    words, numbers = np.empty((len(bits), n), np.uint8), np.empty(len(bits), np.int32)

    def rewrite_slice(rows: slice) -> None:
        batch, memory = Sequences.from_matrix(bits[rows]), allocate_tile(shape, shape.words)
        rewriter((batch.data, batch.starts, batch.lengths), words[rows], numbers[rows], memory, shape, *settings)

    run_slices(rewrite_slice, len(bits), threads)
    return words, numbers


@kernel
def _limit(reads: Reads, words: Bytes, whole: Array, memory: Array, shape: Shape, t: int, undo: bool) -> None:
    tile = open_tile(memory, shape)
    for first in range(0, len(words), LANES):
        load_reads(tile, shape, reads, first)
        if undo:
            valid = run_length.restore_runs(tile.read, tile.word, tile.message, tile.spare, shape.n, t)
            store_numbers(tile, valid, whole, first)
        else:
            run_length.limit_runs(tile.read, tile.word, tile.spare, shape.n, t)
        store_strands(tile, shape, words, first)


def limit_runs(bits: Bytes, *, threads: int | None = None) -> Bytes:
    """Turn n - 1 bits into n, with no run longer than ceil(log n) + 3."""
    bits = checked_bits("bits", bits)
    n = bits.shape[1] + 1
    return _rewrite(_limit, bits, n, threads, ceil_log2(n), False)[0]


def restore_runs(words: Bytes, *, threads: int | None = None) -> tuple[Bytes, Array]:
    """Invert `limit_runs`. Return the bits, and whether each row is a word that it writes. Other rows give zeros."""
    words = checked_bits("words", words)
    bits, valid = _rewrite(_limit, words, words.shape[1], threads, ceil_log2(words.shape[1]), True)
    ok = valid != 0
    return bits[:, :-1] * ok[:, None], ok


@kernel
def _balance(reads: Reads, words: Bytes, indices: Array, memory: Array, shape: Shape) -> None:
    tile = open_tile(memory, shape)
    for first in range(0, len(words), LANES):
        load_reads(tile, shape, reads, first)
        index = knuth.knuth_index(tile.read, shape.n)
        knuth.flip_prefix(tile.read, tile.word, shape.n, index)
        store_strands(tile, shape, words, first)
        store_numbers(tile, index, indices, first)


def knuth_balance(bits: Bytes, *, threads: int | None = None) -> tuple[Bytes, Array]:
    """Flip the shortest prefix that leaves half of a row ones. Return the words and each prefix's length, below n."""
    bits = checked_bits("bits", bits)
    if bits.shape[1] % 2:
        raise ValueError(f"bits must have an even width to be balanced, not {bits.shape[1]}")
    return _rewrite(_balance, bits, bits.shape[1], threads)


def knuth_restore(words: Bytes, indices: Array) -> Bytes:
    """Invert `knuth_balance`: flip the first `indices[row]` bits of each row."""
    words, indices = checked_bits("words", words), np.asarray(indices)
    rows, n = words.shape
    if indices.size and indices.dtype.kind not in "iu":
        raise TypeError(f"indices must be integers, not {indices.dtype}")
    if indices.shape != (rows,):
        raise ValueError(f"indices must have shape ({rows},), one for each word, not {indices.shape}")
    if len(outside := np.flatnonzero((indices < 0) | (indices > n))):
        raise ValueError(f"indices must be from 0 to {n}, but row {outside[0]} has {indices[outside[0]]}")
    return words ^ (np.arange(n) < indices[:, None])


@kernel
def _correct_bursts(reads: Reads, results: Results, memory: Array, shape: Shape, syndrome: int) -> None:
    tile = open_tile(memory, shape)
    for first in range(0, len(results[0]), LANES):
        excess = load_reads(tile, shape, reads, first)
        copy_plane(tile.read, tile.word)
        valid = correct_burst(tile.word, tile.spare, shape.n, syndrome, excess)
        copy_plane(tile.word, tile.message)
        report(tile, shape, excess, valid, False, results, first)


def correct_two_bit_burst(
    reads: Bytes | Sequences, lengths: Array | None = None, *, n: int, a: int = 0, threads: int | None = None
) -> Corrected:
    """Correct the loss or gain of any two adjacent bits in L^burst: the n-bit words with Rsyn(0x) = a (mod 2n)."""
    batch, n = as_sequences(reads, "reads", lengths), checked_integer("n", n, 2, MAX_CODE_LENGTH)
    syndrome = -checked_integer("a", a, 0, 2 * n - 1) % (2 * n)
    shape = Shape.of(n, 1, dna=False, reach=2)
    result = Decoded.empty(len(batch), (n + 7) // 8)

    def correct_slice(rows: slice) -> None:
        part, out, memory = batch[rows], result[rows], allocate_tile(shape, shape.words)
        _correct_bursts(
            (part.data, part.starts, part.lengths), (out.messages, out.status, out.position), memory, shape, syndrome
        )

    run_slices(correct_slice, len(batch), threads)
    return Corrected(np.unpackbits(result.messages, axis=1, count=n), result.status, result.position)
