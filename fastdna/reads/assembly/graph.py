"""The de Bruijn graph of a group of pieces, as one hash table with linear probing.

A node is a k-mer together with its reverse complement, and is stored as the lesser of the two. Its slot holds, from the
top: that k-mer; the bases seen after its reverse complement (4 bits) and after itself (4 bits); whether a path has
used it (1 bit); and its count (11 bits). An empty slot is 0.
"""

from fastdna.kernels.alphabet import BASE_NUMBERS, LETTERS, ZERO
from fastdna.kernels.jit import Array, Bytes, routine, step
from fastdna.kernels.kmers import KMER_SHIFT, find, roll, signed
from fastdna.reads.assembly.pieces import Pieces, base_at, length_of

MAX_K = 21
_EDGE_SHIFT = 12
VISITED = 1 << 11
MAX_COUNT = VISITED - 1
_REJOIN = 3  # bases on which a branch must agree with a path again, to be a substitution and not a tail


@step
def next_bases(node: int, forward: int, reverse: int) -> int:
    """Bit b tells whether some piece has base b after the k-mer `forward`."""
    return node >> _EDGE_SHIFT + 4 * (reverse < forward) & 15


@routine
def build(table: Array, pieces: Pieces, k: int) -> None:
    for slot in range(len(table)):
        table[slot] = 0
    for row in range(len(pieces)):
        forward = reverse = ZERO
        length = length_of(pieces, row)
        for i in range(length):
            dropped = forward >> 2 * (k - 1)
            forward, reverse = roll(forward, reverse, base_at(pieces, row, i), k)
            if i < k - 1:
                continue
            before = 1 << (dropped ^ 3) if i >= k else 0  # as the reverse complement has it, after itself
            after = 1 << base_at(pieces, row, i + 1) if i + 1 < length else 0
            edges = (forward <= reverse) * (after | before << 4) | (reverse <= forward) * (before | after << 4)
            kmer = min(forward, reverse)
            slot = find(table, kmer)
            node = table[slot] | kmer << KMER_SHIFT | edges << _EDGE_SHIFT
            table[slot] = node + (node & MAX_COUNT < MAX_COUNT)


@routine
def choose_seed(table: Array, pieces: Pieces, row: int, k: int) -> tuple[int, int]:
    """The piece's most frequent k-mer and its reverse complement, or -1 twice if a path has used that k-mer."""
    forward = reverse = most = ZERO
    seed = (-1, -1)
    length = length_of(pieces, row)
    for i in range(length):
        forward, reverse = roll(forward, reverse, base_at(pieces, row, i), k)
        if i >= k - 1 and (length - 1 - i) & 3 == 0:  # every fourth is enough to avoid the errors
            node = table[find(table, min(forward, reverse))]
            # Among equals the most central wins, because tails and adapters lie at a piece's ends.
            merit = (node & MAX_COUNT) * 256 + min(i - k + 1, length - 1 - i)
            if merit > most:
                most, seed = merit, (-1, -1) if node & VISITED else (forward, reverse)
    return seed


@routine
def visit(table: Array, k: int, letters: Bytes) -> None:
    """Mark a path's k-mers, so that they seed no second search for the same strand."""
    forward = reverse = ZERO
    for i in range(len(letters)):
        forward, reverse = roll(forward, reverse, signed(BASE_NUMBERS[letters[i]]), k)
        if i >= k - 1:
            table[find(table, min(forward, reverse))] |= VISITED


@routine
def _support(table: Array, k: int, forward: int, reverse: int, base: int, following: Bytes) -> int:
    """The least count along the path that takes `base` after a k-mer, and then the `following` letters."""
    least = MAX_COUNT
    for i in range(len(following) + 1):
        forward, reverse = roll(forward, reverse, signed(BASE_NUMBERS[following[i - 1]]) if i else base, k)
        least = min(least, table[find(table, min(forward, reverse))] & MAX_COUNT)
    return least


@routine
def polish(table: Array, k: int, letters: Bytes) -> None:
    """Mend the substitutions that other pieces outvote, going along the path and then along its reverse complement.

    The longest path follows the piece that reaches furthest, and so takes on that piece's last errors.
    """
    for _ in range(2):
        forward = reverse = ZERO
        for i in range(len(letters) - _REJOIN):
            base, following = signed(BASE_NUMBERS[letters[i]]), letters[i + 1 : i + 1 + _REJOIN]
            bases = next_bases(table[find(table, min(forward, reverse))], forward, reverse) if i >= k else 0
            for other in range(4 if bases & bases - 1 else 0):
                own = _support(table, k, forward, reverse, base, following)
                if _support(table, k, forward, reverse, other, following) > own:
                    base, letters[i] = other, LETTERS[other]
            forward, reverse = roll(forward, reverse, base, k)
        for i in range((len(letters) + 1) // 2):
            first, last = BASE_NUMBERS[letters[i]], BASE_NUMBERS[letters[len(letters) - 1 - i]]
            letters[i], letters[len(letters) - 1 - i] = LETTERS[last ^ 3], LETTERS[first ^ 3]
