"""k-mers as numbers: two bits per base, with A, C, G and T as 0 to 3, and the first base the most significant."""

from typing import Any

import numpy as np

from fastdna.kernels.alphabet import NO_BASE
from fastdna.kernels.jit import Array, Bytes, step

KMER_SHIFT = 20
"""In a hash table, a slot holds a k-mer above so many bits of the caller's. An empty slot is 0."""
signed: Any = np.int64
"""Widens a number in a kernel, where `int` would leave it unsigned."""


def kmer_of(bases: str) -> int:
    return int(bases.translate(str.maketrans("ACGT", "0123")), 4)


def bases_of(kmer: int, k: int) -> str:
    return "".join("ACGT"[kmer >> 2 * place & 3] for place in reversed(range(k)))


def kmers_along(bases: Bytes, k: int) -> Array:
    """The k-mer that starts at each place of the last axis, or 4^k where it holds NO_BASE. k is at most 31.

    Each step joins two shorter words, in the narrowest type that holds them.
    """
    words, unknown, size = bases & 3, bases == NO_BASE, 1
    while size < k:
        shift, kind = min(size, k - size), np.min_scalar_type(4 ** min(2 * size, k) - 1)
        words = words[..., :-shift].astype(kind, copy=False) << 2 * shift | words[..., shift:]  # any overlap agrees
        unknown, size = unknown[..., :-shift] | unknown[..., shift:], size + shift
    return np.where(unknown, 4**k, words.astype(np.int32 if k < 16 else np.int64))


@step
def roll(forward: int, reverse: int, base: int, k: int) -> tuple[int, int]:
    """The k-mer after one more base, and its reverse complement."""
    return (forward << 2 | base) & (1 << 2 * k) - 1, reverse >> 2 | (base ^ 3) << 2 * (k - 1)


@step
def slots_for(kmers: int) -> int:
    """Enough that a hash table is at most two thirds full."""
    return kmers + kmers // 2 + 1


@step
def find(table: Array, kmer: int) -> int:
    """By linear probing, the slot that holds this k-mer, or the empty slot where it belongs."""
    hashed = np.uint64(kmer) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(32)
    slot = signed(hashed * np.uint64(len(table)) >> np.uint64(32))
    while table[slot] != 0 and table[slot] >> KMER_SHIFT != kmer:
        slot = slot + 1 if slot + 1 < len(table) else 0
    return slot
