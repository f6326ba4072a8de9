"""Tenengolts's classes and our encoder into them, slowly, on lists of symbols."""

from itertools import product
from math import log2

from fastdna.codes.tenengolts_layout import best_layout
from tests.twins.edit_b import signature, syndrome


def class_of(word, q):
    return syndrome(signature(word)) % len(word), sum(word) % q


def redundancy(n, q, a, b):
    """The head carries nothing, and a switch only its l and part of its r. A message is a whole number of bits."""
    layout = best_layout(n, q)
    switches, right = len(layout.switches), q // 2 if q.bit_count() == 1 else q - 1
    messages = q ** (n - layout.heads.shape[2] - 2 * switches) * right**switches
    return n * log2(q) - (messages.bit_length() - 1)


def encode(bits, n, q=4, a=0, b=0):
    """The codeword of a list of message bits. It takes the layout as given, and tries every step on the whole word."""
    layout, bits = best_layout(n, q), list(bits)
    word, carry = [], 0
    for intake, radix in zip(layout.intake.tolist(), layout.radices.tolist(), strict=True):
        for _ in range(intake):
            carry = 2 * carry + int(bits.pop(0))
        carry, digit = divmod(carry, radix)
        word.append(digit)
    assert not bits and not carry
    for i in layout.switches:
        left, digit = word[i], word[i + 2]
        word[i + 1 : i + 3] = left, (2 * digit + left % 2 if q.bit_count() == 1 else (left + digit) % q)
    length = layout.heads.shape[2]
    heads = layout.heads[word[length]].tolist()
    word[:length] = heads[0]
    for i in layout.switches:
        switched = [*word[: i + 1], (word[i] - 1) % q, *word[i + 2 :]]
        if (a - class_of(switched, q)[0]) % n < (a - class_of(word, q)[0]) % n:
            word = switched
    word[:length] = heads[(a - class_of(word, q)[0]) % n]
    for _, i in product(range(length * q), range(length)):
        while sum(word) % q != b and word[i] < q - 1:
            raised = [*word[:i], word[i] + 1, *word[i + 1 :]]
            if signature(raised[: length + 1]) != signature(word[: length + 1]):
                break
            word = raised
        if sum(word) % q == b:
            break
    return word
