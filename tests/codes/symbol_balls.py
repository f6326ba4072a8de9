"""Error balls with the leftmost explanation of each read, for codewords given as bytes."""

import numpy as np

from fastdna import Sequences, Status


def ball(word, symbols, substitutions):
    """{read: (status, position)}"""
    found = {word: (Status.CLEAN, -1)}
    for i in range(len(word) + 1):
        if i < len(word):
            found.setdefault(word[:i] + word[i + 1 :], (Status.DELETION, i))
        for symbol in symbols:
            found.setdefault(word[:i] + bytes([symbol]) + word[i:], (Status.INSERTION, i))
            if substitutions and i < len(word):
                found.setdefault(word[:i] + bytes([symbol]) + word[i + 1 :], (Status.SUBSTITUTION, i))
    return found


def sample_bits(code, rng, count):
    """Every message if there are at most `count`; otherwise zeros, ones, long runs and random ones."""
    if 2**code.message_bits <= count:
        return (np.arange(2**code.message_bits)[:, None] >> np.arange(code.message_bits) & 1).astype(np.uint8)
    bits = rng.integers(0, 2, (count, code.message_bits), np.uint8)
    bits[0], bits[1], bits[2] = 0, 1, np.cumsum(rng.random(code.message_bits) < 0.05) % 2
    return bits


def assert_corrects_balls(code, bits, symbols, substitutions):
    messages = np.packbits(bits, axis=1)
    balls = [ball(word.tobytes(), symbols, substitutions) for word in code.encode(messages)]
    result = code.decode(Sequences.from_strings(read for reads in balls for read in reads))
    assert list(zip(result.status, result.position, strict=True)) == [edit for one in balls for edit in one.values()]
    assert np.array_equal(result.messages, messages.repeat([len(reads) for reads in balls], axis=0))
