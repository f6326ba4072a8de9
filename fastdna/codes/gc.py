"""The GC-balanced code. The upper plane tells C and G from A and T, so balancing it balances the strand.

The message is x, of n bits, and then y. The upper plane z is x with its first k bits flipped. The lower plane is
Encoder L's word for y, d = Syn(z) mod 2n, and k, so once it is corrected it says how to correct the upper one.
"""

from typing import Any

from fastdna.codes.additive_checks import LOWER_BIT, UPPER_BIT, place_values, positions
from fastdna.codes.knuth import flip_prefix, knuth_index
from fastdna.codes.levenshtein import add_checks, correct, has_encoder_checks, levenshtein_positions
from fastdna.codes.tiled import Results, TiledCode, ceil_log2, report
from fastdna.hmm.checks import AdditiveCheck
from fastdna.kernels.jit import Array, Bytes, kernel
from fastdna.kernels.lanes import LANES, lanes
from fastdna.kernels.moves import move_bits
from fastdna.kernels.planes import MAX_CODE_LENGTH, nth, swap_number, weight_and_syndrome
from fastdna.kernels.tiles import Reads, Shape, load_messages, load_reads, open_tile, store_strands
from fastdna.validation import checked_integer


@kernel
def _encode(messages: Bytes, strands: Bytes, memory: Array, shape: Shape, place: Array, t: int, a: int) -> None:
    tile, n = open_tile(memory, shape), shape.n
    upper, lower = nth(tile.word, 0, shape.words), nth(tile.word, 1, shape.words)
    for first in range(0, len(messages), LANES):
        load_messages(tile, messages, first)
        k = knuth_index(tile.message, n)
        flip_prefix(tile.message, upper, n, k)
        swap_number(tile.message, 2 * n - 3 * t - 2, t + 1, weight_and_syndrome(upper, 2 * n)[1])
        swap_number(tile.message, 2 * n - 2 * t - 1, t, k)
        move_bits(tile.message, lower, place)
        add_checks(lower, n, 2 * n, a)
        store_strands(tile, shape, strands, first)


@kernel
def _decode(reads: Reads, results: Results, memory: Array, shape: Shape, extract: Array, t: int, a: int) -> None:
    tile, n, words = open_tile(memory, shape), shape.n, shape.words
    upper, lower, x = nth(tile.word, 0, words), nth(tile.word, 1, words), tile.spare
    for first in range(0, len(results[0]), LANES):
        excess = load_reads(tile, shape, reads, first)
        valid = correct(nth(tile.read, 1, words), lower, n, 2 * n, lanes(a), excess)[0]
        valid &= has_encoder_checks(lower, n, 2 * n)
        move_bits(lower, tile.message, extract)
        d = swap_number(tile.message, 2 * n - 3 * t - 2, t + 1, lanes(0))
        k = swap_number(tile.message, 2 * n - 2 * t - 1, t, lanes(0))
        valid &= correct(nth(tile.read, 0, words), upper, n, 2 * n, d, excess)[0]
        flip_prefix(upper, x, n, k)
        valid &= knuth_index(x, n) == k
        for w in range(words):
            tile.message[w] |= x[w]
        report(tile, shape, excess, valid, True, results, first)


class GCBalancedCode(TiledCode):
    """Strands of even length that are exactly half G or C. The redundancy is 3 ceil(log n) + 2 bits."""

    name = "gc"
    corrects = "one insertion, deletion or substitution"
    dna = True
    _encoder = staticmethod(_encode)
    _decoder = staticmethod(_decode)

    def __init__(self, n: int, *, a: int = 0) -> None:
        n = checked_integer("n", n, 14, MAX_CODE_LENGTH)
        if n % 2:
            raise ValueError(f"n must be even for half of a strand to be G or C, not {n}; the nearest is {n - 1}")
        self.a = checked_integer("a", a, 0, 2 * n - 1)
        t = ceil_log2(n)
        self._lay_out(n, 2, 2 * n - 3 * t - 2)
        self._plan_message(levenshtein_positions(n), self._shape.words, first_bit=n)
        self._spare_words = self._shape.words
        self._settings = (t, self.a)

    @property
    def parameters(self) -> dict[str, Any]:
        return {"a": self.a}

    _summed_planes = (False, True)

    @property
    def _sparseness(self) -> float:
        """A few edits leave a strand half G or C about one time in three."""
        return 3.0 * (2 * self.n) ** 2

    def _additive_checks(self) -> list[AdditiveCheck]:
        """The lower plane has its class, and spells out the syndrome of the upper one, which is half ones."""
        n, t = self.n, ceil_log2(self.n)
        stored = place_values(n, levenshtein_positions(n)[n - 3 * t - 2 : n - 2 * t - 1], 2)
        return [
            AdditiveCheck(positions(n) * LOWER_BIT, 2 * n, self.a),
            AdditiveCheck(positions(n) * UPPER_BIT - stored * LOWER_BIT, 2 * n, 0),
            AdditiveCheck(UPPER_BIT, n + 1, n // 2),
        ]
