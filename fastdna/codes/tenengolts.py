"""Tenengolts's q-ary single-indel code, with a systematic encoder into one class.

    T_(a,b)(n; q) = {x : Syn(signature(x)) = a (mod n) and sum(x) = b (mod q)}

The paper gives no encoder. Ours is laid out in `tenengolts_layout`. The kernels here take one word at a time, for
any q. Where q is a power of two, those of `tenengolts_planes` give the same results on tiles.
"""

from itertools import count
from typing import Any

from fastdna.codes.symbols import (
    FAILED,
    SUBSTITUTION,
    copy_symbols,
    edit_between,
    scratch_words,
    signature_change,
    signature_sums,
    undo_indel,
    widen,
)
from fastdna.codes.tenengolts_layout import CheckLayout, best_layout
from fastdna.codes.tenengolts_planes import Steering, decode_tiles, encode_tiles, message_positions, spare_words
from fastdna.codes.tiled import Results, TiledCode
from fastdna.kernels.jit import Bytes, kernel, routine, step
from fastdna.kernels.planes import MAX_CODE_LENGTH
from fastdna.kernels.tiles import Reads
from fastdna.validation import checked_integer

_Class = tuple[int, int, int, int]
"""n, q, a and b."""
_MAX_TILED_LENGTH = 1 << 15  # tiles need a table with a row for each bit of the message


class TenengoltsCode(TiledCode):
    """Corrects one indel in a word over 0..q-1, for any q up to 256.

    If q is a power of two, the message's bits stand unchanged at fixed places. Otherwise they are first turned into
    digits. The redundancy is at most that of Abroshan et al., (log q + 1) ceil(log n) + 2 (log q - 1) bits.

    >>> TenengoltsCode(150).redundancy_bits
    23
    """

    name = "tenengolts"
    corrects = "one insertion or deletion"
    _encoder = staticmethod(encode_tiles)
    _decoder = staticmethod(decode_tiles)

    def __init__(self, n: int, *, q: int = 4, a: int = 0, b: int = 0) -> None:
        self.q = checked_integer("q", q, 2, 256)
        shortest = next(length for length in count(2) if best_layout(length, self.q))
        self.n = checked_integer("n", n, shortest, MAX_CODE_LENGTH)
        self.a = checked_integer("a", a, 0, self.n - 1)
        self.b = checked_integer("b", b, 0, self.q - 1)
        layout = best_layout(self.n, self.q)
        assert layout is not None
        self._layout = layout
        self.message_bits = int(layout.intake.sum())
        self._in_tiles = self.q.bit_count() == 1 and self.n <= _MAX_TILED_LENGTH
        if self._in_tiles:
            planes = self.q.bit_length() - 1
            self._lay_out(self.n, planes, self.message_bits)
            self._plan_message(message_positions(layout, self._shape), planes * self._shape.words)
            self._spare_words = spare_words(layout, self._shape)
            self._settings = (Steering(self.a, self.b, layout.heads, layout.switches),)

    @property
    def parameters(self) -> dict[str, Any]:
        return {"q": self.q, "a": self.a, "b": self.b}

    def _encode_rows(self, messages: Bytes, strands: Bytes) -> int | None:
        if self._in_tiles:
            return super()._encode_rows(messages, strands)
        encoder, *settings = self._encoding_kernel(len(messages))
        encoder(messages, strands, *settings)
        return None

    def _encoding_kernel(self, rows: int) -> tuple[Any, ...]:
        if self._in_tiles:
            return super()._encoding_kernel(rows)
        return _encode, (self.n, self.q, self.a, self.b), self._layout, scratch_words(1, self.n)[0]

    def _decoding_kernel(self, rows: int) -> tuple[Any, ...]:
        if self._in_tiles:
            return super()._decoding_kernel(rows)
        return _decode, (self.n, self.q, self.a, self.b), self._layout, scratch_words(3, self.n)


@step
def _total(word: Bytes, length: int) -> int:
    total = 0
    for i in range(length):
        total += word[i]
    return total


@step
def _write_digits(message: Bytes, layout: CheckLayout, word: Bytes) -> None:
    carry = waiting = held = next_byte = 0
    for i in range(len(layout.radices)):
        bits, radix = layout.intake[i], layout.radices[i]
        while held < bits:
            waiting, held, next_byte = waiting << 8 | message[next_byte], held + 8, next_byte + 1
        held -= bits
        carry = carry << bits | waiting >> held
        waiting &= (1 << held) - 1
        carry, word[i] = (0, carry) if carry < radix else divmod(carry, radix)


@step
def _read_digits(word: Bytes, layout: CheckLayout, message: Bytes) -> None:
    carry = waiting = 0
    held, next_byte = layout.padding, len(message) - 1
    for i in range(len(layout.radices) - 1, -1, -1):
        bits, radix = layout.intake[i], layout.radices[i]
        carry = carry * radix + min(widen(word[i]), radix - 1)
        waiting |= (carry & (1 << bits) - 1) << held
        carry >>= bits
        held += bits
        while held >= 8:
            message[next_byte] = waiting
            waiting, held, next_byte = waiting >> 8, held - 8, next_byte - 1


@routine
def _encode_word(message: Bytes, code: _Class, layout: CheckLayout, word: Bytes) -> None:
    n, q, a, b = code
    _write_digits(message, layout, word)
    for left in layout.switches:  # all off; and r avoids l - 1, by sharing l's parity or by counting on from l
        digit = word[left + 2]
        word[left + 1] = word[left]
        word[left + 2] = (word[left] + digit) % q if q & (q - 1) else 2 * digit + (word[left] & 1)
    head_length = layout.heads.shape[2]
    heads = layout.heads[word[head_length]]
    for i in range(head_length):
        word[i] = heads[0, i]
    missing = (a - signature_sums(word, n)[1]) % n
    for left in layout.switches:
        gain = n - 1 - left - (word[left] == 0)
        if missing >= gain:
            word[left + 1] = q - 1 if word[left] == 0 else word[left] - 1
            missing -= gain
    for i in range(head_length):
        word[i] = heads[missing, i]
    _raise_head(word, head_length, q, (b - _total(word, n)) % q)


@step
def _raise_head(word: Bytes, head_length: int, q: int, missing: int) -> None:
    """Add to the sum and keep the signature, by lifting each symbol as far as its neighbours allow."""
    while missing:
        for i in range(head_length):
            ceiling = q - 1
            if i > 0 and word[i] < word[i - 1]:
                ceiling = widen(word[i - 1]) - 1
            if word[i + 1] >= word[i]:
                ceiling = min(ceiling, widen(word[i + 1]))
            lift = min(missing, ceiling - word[i])
            word[i] += lift
            missing -= lift


@step
def _repair(read: Bytes, length: int, code: _Class, word: Bytes) -> None:
    """The sum gives the symbol, and the signature's syndrome its place. If there is none, `word` is arbitrary."""
    n, q, a, b = code
    grown = length - n
    copy_symbols(read, 0, word, 0, n)
    if grown == 0:
        return
    symbol = grown * (_total(read, length) - b) % q
    later, syndrome = signature_sums(read, length)
    wanted = (a - syndrome) % n
    for place in range(max(n, length)):
        if grown < 0 or read[place] == symbol:
            _, change = signature_change(read, length, grown, place, symbol, later if place < length else 0)
            if (change - wanted) % n == 0:
                undo_indel(read, length, grown, place, symbol, word)
                return
        later -= read[place + 1] >= read[place]


@kernel
def _encode(messages: Bytes, strands: Bytes, code: _Class, layout: CheckLayout, word: Bytes) -> None:
    for row in range(len(messages)):
        _encode_word(messages[row], code, layout, word)
        for i in range(strands.shape[1]):
            strands[row, i] = word[i]


@kernel
def _decode(reads: Reads, results: Results, code: _Class, layout: CheckLayout, scratch: Bytes) -> None:
    (data, starts, lengths), (messages, status, position) = reads, results
    n, q = code[:2]
    received, read, word = scratch[0], scratch[1], scratch[2]
    for row in range(len(starts)):
        length, outcome, place = lengths[row], FAILED, -1
        if abs(length - n) <= 1:
            copy_symbols(data, starts[row], received, 0, length)
            for i in range(length):
                read[i] = received[i] if received[i] < q else 0
            _repair(read, length, code, word)
            for left in layout.switches:
                right = widen(word[left + 2])
                word[left + 2] = (right - word[left]) % q if q & (q - 1) else right >> 1
            _read_digits(word, layout, messages[row])
            _encode_word(messages[row], code, layout, word)
            outcome, place = edit_between(word, n, received, length)
        if outcome in (FAILED, SUBSTITUTION):
            messages[row], outcome, place = 0, FAILED, -1
        status[row], position[row] = outcome, place
