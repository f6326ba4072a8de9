"""The baseline for the tiled kernels: the `edit` code as it is first written, in Numba loops over single bits."""

import numba
import numpy as np

A, C, G, T = b"ACGT"
LETTERS = np.array([A, T, C, G], np.uint8)
CLEAN, SUBSTITUTION, DELETION, INSERTION, FAILED = range(5)


@numba.njit
def is_data(position, n):
    """Positions count from 1. Checks sit at the powers of two and at n."""
    return position & (position - 1) != 0 and position != n


@numba.njit
def encode(messages, n):
    strands, planes = np.empty((len(messages), n), np.uint8), np.zeros((2, n + 1), np.uint8)
    for row in range(len(messages)):
        bit = 0
        for plane in planes:
            syndrome = 0
            for i in range(1, n + 1):
                if is_data(i, n):
                    plane[i] = messages[row, bit >> 3] >> (7 - (bit & 7)) & 1
                    syndrome, bit = syndrome + i * plane[i], bit + 1
            plane[n], lacking = divmod(-syndrome % (2 * n), n)
            power = 1
            while power < n:
                plane[power], power = lacking & power != 0, 2 * power
        for i in range(n):
            strands[row, i] = LETTERS[2 * planes[0, i + 1] + planes[1, i + 1]]
    return strands


@numba.njit
def correct(read, length, word, n):
    """Levenshtein's decoder, on bits from index 1."""
    weight = syndrome = 0
    for i in range(1, length + 1):
        weight, syndrome = weight + read[i], syndrome + i * read[i]
    d = (-syndrome if length < n else syndrome) % (2 * n)
    if length == n:
        for i in range(1, n + 1):
            word[i] = read[i]
        word[min(d, 2 * n - d)] ^= 1
        return
    bit = int(d > weight)
    place, wanted = 1, d - weight - (length < n) if bit else weight - d  # zeros, or ones, to the left
    while wanted > 0 and place <= length:
        wanted, place = wanted - (read[place] != bit), place + 1
    for i in range(1, n + 1):
        word[i] = read[i] if i < place else bit if i == place and length < n else read[i + length - n]


@numba.njit
def decode(reads, lengths, n, message_bytes):
    """The messages and statuses. It is not strict, and so does less than the kernels do."""
    messages, status = np.zeros((len(reads), message_bytes), np.uint8), np.full(len(reads), FAILED, np.uint8)
    planes, word = np.zeros((2, n + 2), np.uint8), np.zeros(n + 1, np.uint8)
    for row in range(len(reads)):
        length = lengths[row]
        if abs(length - n) > 1:
            continue
        for i in range(length):
            planes[0, i + 1], planes[1, i + 1] = reads[row, i] >> 1 & 1, reads[row, i] >> 2 & 1
        bit = changed = 0
        for plane in planes:
            correct(plane, length, word, n)
            for i in range(1, n + 1):
                changed |= word[i] ^ plane[i]
                if is_data(i, n):
                    messages[row, bit >> 3] |= word[i] << (7 - (bit & 7))
                    bit += 1
        status[row] = DELETION if length < n else INSERTION if length > n else SUBSTITUTION if changed else CLEAN
    return messages, status
