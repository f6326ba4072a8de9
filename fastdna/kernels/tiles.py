"""A tile is LANES strands as bit planes. These steps carry rows of bytes into a tile and out again.

A symbol's bits go to one plane each, the most significant first. For DNA that is Psi: A=00, T=01, C=10, G=11.
A wide store may spill into the next row, which is written later, but never past the array that it was given.
"""

from typing import NamedTuple

from fastdna.kernels.intrinsics import (
    byte_swap,
    load_clipped,
    load_u32,
    reverse_bits,
    spread_bits,
    store_clipped,
    store_u32,
)
from fastdna.kernels.jit import Array, Bytes, step
from fastdna.kernels.lanes import LANES, Lanes, Plane, allocate_plane, as_plane, lanes, section
from fastdna.kernels.planes import below, words_for
from fastdna.kernels.vectors import top_bits, where

A, C, G, T = b"ACGT"
_UPPER_CASE = 0xDF
_NOTES = 2

Reads = tuple[Bytes, Array, Array]
"""The data, starts and lengths of `Sequences`."""


class Shape(NamedTuple):
    """What the steps need to know of a code. Every field is an int, so that one compilation serves all codes."""

    n: int
    planes: int
    dna: int
    reach: int
    """The most symbols that a read may gain or lose."""
    words: int
    """In one plane: room for the longest read and one bit more."""
    message_bytes: int

    @classmethod
    def of(cls, n: int, planes: int, *, dna: bool, reach: int, message_bytes: int) -> "Shape":
        return cls(n, planes, int(dna), reach, words_for(n + reach + 1), message_bytes)


class Tile(NamedTuple):
    read: Plane
    """The reads' planes, end to end."""
    invalid: Plane
    """Where a read's byte is no symbol."""
    word: Plane
    """The codewords' planes, end to end."""
    message: Plane
    notes: Plane
    """Where numbers pass between single strands and Lanes."""
    spare: Plane


def allocate_tile(shape: Shape, spare_words: int) -> Array:
    return allocate_plane((3 * shape.planes + 1) * shape.words + _NOTES + spare_words)


@step
def open_tile(memory: Array, shape: Shape) -> Tile:
    whole, size = as_plane(memory), shape.planes * shape.words
    notes = 3 * size + shape.words
    return Tile(
        section(whole, 0, size),
        section(whole, 3 * size, shape.words),
        section(whole, size, size),
        section(whole, 2 * size, size),
        section(whole, notes, _NOTES),
        section(whole, notes + _NOTES, len(whole) - notes - _NOTES),
    )


@step
def _mirror_bytes(word: Lanes) -> Lanes:
    """Between np.packbits, which fills a byte from the top, and a plane, which fills it from the bottom."""
    return reverse_bits(byte_swap(word))


@step
def load_messages(message: Plane, messages: Bytes, first: int) -> None:
    """Fill a plane from rows `first` onwards. Its bits past a message's last byte are arbitrary."""
    rows, width = messages.shape
    words = (width + 3) >> 2
    if (rows - first - LANES) * width >= 3:
        for w in range(words):
            for lane in range(LANES):
                message[w, lane] = load_u32(messages, (first + lane) * width + 4 * w)
    else:
        for w in range(words):
            message[w] = lanes(0)
        for lane in range(min(LANES, rows - first)):
            for i in range(width):
                message[i >> 2, lane] |= messages[first + lane, i] << 8 * (i & 3)
    for w in range(words):
        message[w] = _mirror_bytes(message[w])


@step
def store_messages(message: Plane, kept: Lanes, messages: Bytes, first: int) -> None:
    """Write a plane to rows `first` onwards, with zeros for the lanes not `kept`. This spoils the plane."""
    rows, width = messages.shape
    words = (width + 3) >> 2
    for w in range(words):
        message[w] = _mirror_bytes(message[w]) & kept
    if (rows - first - LANES) * width >= 3:
        for w in range(words - 1, -1, -1):  # the last word spills into the next row, so it goes first
            for lane in range(LANES):
                store_u32(messages, (first + lane) * width + 4 * w, message[w, lane])
    else:
        for lane in range(min(LANES, rows - first)):
            for i in range(width):
                messages[first + lane, i] = message[i >> 2, lane] >> 8 * (i & 3)


@step
def load_reads(tile: Tile, shape: Shape, reads: Reads, first: int) -> Lanes:
    """Fill `tile.read` and `tile.invalid` from rows `first` onwards, and return each read's length less n."""
    data, starts, lengths = reads
    read, invalid, words = tile.read, tile.invalid, shape.words
    for lane in range(min(LANES, len(starts) - first)):
        start = starts[first + lane]
        tile.notes[0, lane] = min(lengths[first + lane], shape.n + shape.reach + 1)
        if shape.dna:
            for w in range(words):
                letters = load_clipped(data, start + 32 * w) & _UPPER_CASE
                # In ASCII, bit 1 is set in C and G, and bit 2 in T and G.
                read[w, lane] = top_bits(letters << 6)
                read[words + w, lane] = top_bits(letters << 5)
                invalid[w, lane] = ~top_bits((letters | 2 == C) | (letters == G) | (letters == T))
        else:
            for w in range(words):
                symbols = load_clipped(data, start + 32 * w)
                invalid[w, lane] = top_bits(symbols > (1 << shape.planes) - 1)
                for k in range(shape.planes):
                    read[k * words + w, lane] = top_bits(symbols << 8 - shape.planes + k)
    length = tile.notes[0]
    for w in range(words):
        inside = below(length, w)
        invalid[w] &= inside
        for k in range(shape.planes):
            read[k * words + w] &= inside
    return length - shape.n


@step
def store_numbers(tile: Tile, numbers: Lanes, column: Array, first: int) -> None:
    """Write a number for each of the rows `first` onwards."""
    tile.notes[0] = numbers
    for lane in range(min(LANES, len(column) - first)):
        column[first + lane] = tile.notes[0, lane]


@step
def store_strands(word: Plane, shape: Shape, strands: Bytes, first: int) -> None:
    """Write the planes of `word` to rows `first` onwards."""
    n, words = shape.n, shape.words
    for lane in range(min(LANES, len(strands) - first)):
        start = (first + lane) * n
        if shape.dna:
            for w in range((n + 31) >> 5):
                upper, lower = spread_bits(word[w, lane]), spread_bits(word[words + w, lane])
                store_clipped(strands, start + 32 * w, where(upper, lower & (C ^ G) ^ C, lower & (A ^ T) ^ A))
        else:
            for w in range((n + 31) >> 5):
                symbols = spread_bits(0)
                for k in range(shape.planes):
                    symbols += symbols - spread_bits(word[k * words + w, lane])
                store_clipped(strands, start + 32 * w, symbols)
