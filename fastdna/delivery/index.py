"""Where each k-mer lies in the references, and which part of each oligo tells it from the others."""

import math
from typing import Any, NamedTuple

import numpy as np

from fastdna.delivery.references import Oligos
from fastdna.kernels.alphabet import ZERO
from fastdna.kernels.hashing import scramble
from fastdna.kernels.intrinsics import prefetch_to_write
from fastdna.kernels.jit import Array, Bytes, frozen, kernel, step
from fastdna.kernels.kmers import roll, signed

RARE_BUCKET = 32
"""A k-mer with more entries is *common*: it lies in a primer, or in a backbone that many oligos share."""
MIN_CORE = 44
"""So many bases outside common k-mers suffice to know a noisy read by."""
_KMERS_PER_ENTRY = 48  # so that about two in a hundred of a read's k-mers are found by chance
_MIN_K, _MAX_K = 11, 20
_DENSE_ENTRIES, _MAX_USUAL_STRIDE = 3_000_000, 4  # a larger index is slow to build, and gains little
_ENTRY_BYTES = 16
_CORE_SLACK = 2  # a core starts a few bases after its primer
_SIGN = -(1 << 63)
_BASE_OF_MASK = frozen(np.array([max((mask & -mask).bit_length() - 1, 0) for mask in range(16)]), np.uint8)


class KmerIndex(NamedTuple):
    """Of the k-mer at every `stride`-th place of each oligo. Both orientations of a k-mer share a bucket."""

    k: int
    stride: int
    offsets: Array
    """Where each bucket starts, above 16 bits that mark the tags in it. Most k-mers are known to be absent by these."""
    entries: Array
    """oligo << 32 | place << 16 | the k-mer's tag. It is negative if the k-mer lies outside the oligo's core."""
    cores: Array
    """[oligo]: the start and the stop of what lies between its common ends, or 0 and 0 if too little is its own."""


def build_index(oligos: Oligos, memory: int) -> KmerIndex:
    bases, shortest = int(oligos.lengths.sum()), int(oligos.lengths.min())
    usual = min(-(-bases // _DENSE_ENTRIES), _MAX_USUAL_STRIDE, 1 + shortest // 32)
    stride = max(usual, -(-bases * _ENTRY_BYTES // max(memory - bases, 1)))
    k = min(max(math.ceil(math.log(2 * _KMERS_PER_ENTRY * bases / stride, 4)), _MIN_K), _MAX_K, shortest)
    count = int(((oligos.lengths - k) // stride + 1).sum())
    offsets, entries = np.zeros(count + 1, np.int64), np.empty(count, np.int64)
    hashes = np.empty(int(oligos.lengths.max()), np.int64)
    _visit_kmers(oligos, k, stride, hashes, offsets, entries[:0])
    np.cumsum(offsets, out=offsets)
    _visit_kmers(oligos, k, stride, hashes, offsets, entries)
    cores = np.empty((len(oligos.lengths), 2), np.int32)
    _find_cores(oligos, k + stride - 1, frozen(offsets), frozen(entries), np.zeros(len(oligos.masks), np.uint8), cores)
    _mark_outside_cores(k, frozen(cores), entries)
    return KmerIndex(k, stride, frozen(offsets), frozen(entries), frozen(cores))


@step
def roll_mask(forward: int, reverse: int, mask: int, k: int) -> tuple[int, int]:
    """An unknown base counts as the first that it could be."""
    return roll(forward, reverse, signed(_BASE_OF_MASK[mask]), k)


@step
def bucket_and_tag(forward: int, reverse: int, buckets: int) -> tuple[Any, Any]:
    """The tag has 15 more bits of the hash, and then one that is set if the reverse complement was hashed."""
    hashed = scramble(np.uint64(min(forward, reverse) + 1))
    bucket = (hashed >> np.uint64(32)) * np.uint64(buckets) >> np.uint64(32)
    return signed(bucket), signed(hashed & np.uint64(0xFFFE)) | (reverse < forward)


@step
def entries_of(bucket: int, tag: int, offsets: Array) -> tuple[int, int]:
    """The first and the stop of those that may be this k-mer's."""
    own, first = offsets[np.uint64(bucket)], offsets[np.uint64(bucket)] >> 16
    return first, first + ((offsets[np.uint64(bucket + 1)] >> 16) - first) * (own >> (tag >> 12) & 1)


@step
def is_entry_of(entry: int, tag: int) -> bool:
    return (entry ^ tag) & (_SIGN | 0xFFFE) == 0


@kernel
def _visit_kmers(oligos: Oligos, k: int, stride: int, hashes: Array, offsets: Array, entries: Array) -> None:
    """Without room for `entries`, count each bucket. Otherwise fill the buckets, moving `offsets` from end to start.

    An oligo's k-mers are all hashed first, so that the memory of their buckets is fetched at the same time.
    """
    offset_bytes = offsets.view(np.uint8)
    for oligo in range(len(oligos.starts)):
        masks, forward, reverse, count = oligos.masks[oligos.starts[oligo] :], ZERO, ZERO, ZERO
        for end in range(oligos.lengths[oligo]):
            forward, reverse = roll_mask(forward, reverse, masks[np.uint64(end)], k)
            if end == count * stride + k - 1:
                bucket, tag = bucket_and_tag(forward, reverse, len(offsets) - 1)
                prefetch_to_write(offset_bytes, 8 * bucket)
                hashes[np.uint64(count)], count = bucket << 16 | tag, count + 1
        for number in range(count):
            bucket, tag = np.uint64(hashes[np.uint64(number)] >> 16), hashes[np.uint64(number)] & 0xFFFF
            if len(entries):
                offsets[bucket] = offsets[bucket] - (1 << 16) | 1 << (tag >> 12)
                entries[np.uint64(offsets[bucket] >> 16)] = oligo << 32 | number * stride << 16 | tag
            else:
                offsets[bucket] += 1 << 16


@kernel
def _find_cores(oligos: Oligos, reach: int, offsets: Array, entries: Array, is_common: Bytes, cores: Array) -> None:
    for bucket in range(len(offsets) - 1):
        first, stop = offsets[bucket] >> 16, offsets[bucket + 1] >> 16
        if stop - first > RARE_BUCKET:
            for entry in entries[first:stop]:
                oligo, place = entry >> 32, entry >> 16 & 0xFFFF
                for at in range(place, min(place + reach, oligos.lengths[oligo])):
                    is_common[np.uint64(oligos.starts[oligo] + at)] = 1
    for oligo in range(len(cores)):
        own, common = is_common[oligos.starts[oligo] : oligos.starts[oligo] + oligos.lengths[oligo]], 0
        for at in range(len(own)):
            common += own[np.uint64(at)]
        start, stop = 0, len(own) * (len(own) - common >= MIN_CORE)
        while start < stop and own[start]:
            start += 1
        while start < stop and own[stop - 1]:
            stop -= 1
        cores[oligo, 0], cores[oligo, 1] = start, stop


@kernel
def _mark_outside_cores(k: int, cores: Array, entries: Array) -> None:
    """A k-mer that is mostly primer leads to dozens of oligos by chance."""
    for at in range(len(entries)):
        core, place = cores[np.uint64(entries[at] >> 32)], entries[at] >> 16 & 0xFFFF
        entries[at] |= _SIGN * ((core[1] > 0) & ((place < core[0] - _CORE_SLACK) | (place + k > core[1] + _CORE_SLACK)))
