"""Unknown bases, as failed cycles, cropped ends and gaps between mates leave them. A few are simply tried in turn.

More are solved for. Each bit plane of an `edit` codeword has Syn(x) = sum of i x_i = a (mod 2n). That is a sum over
positions, so the 2^k ways of filling k unknown bits of a plane are tested without building a strand.
"""

import numpy as np

from fastdna.codes.base import Code
from fastdna.codes.results import Status
from fastdna.kernels.alphabet import AS_DNA, BASES_OF, ZERO, C, G, T, are_bases, as_dna, is_base
from fastdna.kernels.intrinsics import VECTOR_BYTES, load_clipped, popcount, trailing_zeros
from fastdna.kernels.jit import Array, Bytes, frozen, kernel, routine, step
from fastdna.kernels.sequences import Sequences
from fastdna.kernels.vectors import top_bits
from fastdna.reads.primers.amplicon import Inserts

MAX_UNKNOWN_BASES = 8
"""Two bits each: about as many as the `edit` code has checks."""
MAX_CROPPED_BASES = 4  # each may lie at either end, so the fillings grow quickly
MAX_CODEWORDS = 64
"""As many as eight unknown bases in a row can leave."""

_MAX_FILLINGS = 4096  # per insert, which is six unknown bases under a code whose checks are not sums
_MAX_CROPPED_WITHOUT_SUMS = 2  # since reads with deletions look cropped too, and each would cost 1,280 fillings
_UPPER, _LOWER = 0, 1
_LETTERS = frozen(np.frombuffer(b"ATCG", np.uint8))  # by 2 x upper bit + lower bit
_ANY_BASE = 15
_MEANINGS = [BASES_OF.get(chr(letter), "ACGT") for letter in AS_DNA]  # any other byte says as little as N
_COUNTS = frozen(np.array([len(bases) for bases in _MEANINGS]), np.int64)
_CHOICES = frozen(np.array([list(bases.ljust(4).encode()) for bases in _MEANINGS]), np.uint8)
_ALLOWED = frozen(np.array([sum(1 << "ATCG".index(base) for base in bases) for bases in _MEANINGS]), np.int64)
"""For each byte, a bit for each base that it may stand for."""
_PLACES, _OPTIONS = 0, 1  # the rows of the table of unknown bases

Checks = tuple[int, int, bool, bool]
"""The length n, the class a, and whether the upper and the lower plane have Syn = a."""


def enumerate_fillings(inserts: Sequences, limit: int) -> Inserts:
    """Each way of putting bases for the other letters, for the rows that have such letters and at most `limit` ways."""
    inserts.check()
    ways = np.empty(len(inserts), np.int64)
    _count_ways(inserts.data, inserts.starts, inserts.lengths, min(int(limit), 1 << 32), ways)
    rows = np.flatnonzero(ways)
    ways = ways[rows]
    read = np.repeat(rows, ways)
    way = np.arange(len(read)) - np.repeat(np.cumsum(ways) - ways, ways)
    lengths = inserts.lengths[read]
    data = np.empty(int(lengths.sum()), np.uint8)
    if len(read):
        _write_ways(inserts.data, inserts.starts[read], lengths, way, data)
    return Inserts(Sequences(data, np.cumsum(lengths) - lengths, lengths), read)


def solve_fillings(inserts: Sequences, code: Code, limit: int = MAX_CODEWORDS, min_cropped: int = 1) -> Inserts:
    """The exact codewords that the inserts could be, for those that could be at most `limit`.

    A letter such as N is unknown. So are the ends of an insert that is short by `min_cropped` bases or a few more.
    """
    inserts.check()
    upper, lower = code._summed_planes
    max_cropped = MAX_CROPPED_BASES if upper and lower else _MAX_CROPPED_WITHOUT_SUMS
    rows = np.empty(len(inserts), np.int64)
    rows = rows[
        : _find_incomplete(inserts.data, inserts.starts, inserts.lengths, code.n, min_cropped, max_cropped, rows)
    ]
    codewords, origins = [np.empty((0, code.n), np.uint8)], [np.empty(0, np.int64)]
    if len(rows):
        chosen, checks = inserts[rows], (code.n, int(code.parameters.get("a", 0)), upper, lower)
        fillings, origin = np.empty((2 * _MAX_FILLINGS, code.n), np.uint8), np.empty(2 * _MAX_FILLINGS, np.int64)
        unknown, solutions = np.empty((2, 2 * MAX_UNKNOWN_BASES), np.int64), np.empty((2, 1 << MAX_UNKNOWN_BASES), int)
        done = 0
        while done < len(rows):
            done, count = _fill(
                chosen.data, chosen.starts, chosen.lengths, done, checks, unknown, solutions, fillings, origin
            )
            is_codeword = code.decode(fillings[:count], threads=1).status == Status.CLEAN.value
            codewords.append(fillings[:count][is_codeword])
            origins.append(rows[origin[:count][is_codeword]])
    read = np.concatenate(origins)
    is_kept = np.bincount(read)[read] <= limit
    return Inserts(Sequences.from_matrix(np.concatenate(codewords)[is_kept]), read[is_kept])


@kernel
def _find_incomplete(
    data: Bytes, starts: Array, lengths: Array, n: int, min_cropped: int, max_cropped: int, rows: Array
) -> int:
    count = 0
    for row in range(len(starts)):
        at, end, cropped = starts[row], starts[row] + lengths[row], n - lengths[row]
        if not 0 <= cropped <= max_cropped:
            continue
        if cropped < min_cropped:
            at = end if are_bases(data, at, lengths[row]) else at
            while at < end and _is_known(_ALLOWED[data[at]]):
                at += 1
        rows[count] = row
        count += at < end
    return count


@step
def _is_known(options: int) -> bool:
    return options & (options - 1) == 0


@step
def _sum_of_positions(bits: np.uint64, first: int) -> int:
    """The sum of first + i over the set bits i. Each mask holds the i in which one binary digit is 1."""
    total = first * popcount(bits)
    for digit, mask in enumerate((0xAAAAAAAA, 0xCCCCCCCC, 0xF0F0F0F0, 0xFF00FF00, 0xFFFF0000)):
        total += popcount(bits & np.uint64(mask)) << digit
    return total


@routine
def _sum_known_bases(insert: Bytes, unknown: Array) -> tuple[int, int, int, int, int]:
    """The number of unknown bases, which are listed, and the weight and syndrome of each plane without them."""
    count = upper_weight = upper_sum = lower_weight = lower_sum = ZERO
    for start in range(0, len(insert), VECTOR_BYTES):
        letters = as_dna(load_clipped(insert, start))
        inside = (np.uint64(1) << np.uint64(min(len(insert) - start, VECTOR_BYTES))) - np.uint64(1)
        upper, lower = (
            top_bits((letters == C) | (letters == G)) & inside,
            top_bits((letters == T) | (letters == G)) & inside,
        )
        upper_weight, upper_sum = upper_weight + popcount(upper), upper_sum + _sum_of_positions(upper, start + 1)
        lower_weight, lower_sum = lower_weight + popcount(lower), lower_sum + _sum_of_positions(lower, start + 1)
        others = ~top_bits(is_base(letters)) & inside
        while others:
            i, place = start + trailing_zeros(others), min(count, MAX_UNKNOWN_BASES)
            unknown[_PLACES, place], unknown[_OPTIONS, place] = i, _ALLOWED[insert[i]]
            count, others = count + 1, others & others - np.uint64(1)
    return count, upper_weight, upper_sum, lower_weight, lower_sum


@routine
def _solve_plane(places: Array, head: int, syndrome: int, checks: Checks, is_summed: bool, solutions: Array) -> int:
    """List the fillings of one plane, as bit masks, that give Syn = a. In Gray's order each differs by one bit."""
    modulus, a = 2 * checks[0], checks[1]
    count, mask, syndrome = 0, 0, syndrome % modulus
    for turn in range(1, (1 << len(places)) + 1):
        solutions[count] = mask
        count += syndrome == a or not is_summed
        bit = trailing_zeros(np.uint64(turn))
        if bit < len(places):
            mask ^= 1 << bit
            position = head + places[bit] + 1
            syndrome += position if mask >> bit & 1 else modulus - position
            syndrome -= modulus * (syndrome >= modulus)
    return count


@routine
def _write_filling(insert: Bytes, head: int, unknown: Array, count: int, upper: int, lower: int, word: Bytes) -> bool:
    """Write the insert with these bits in its unknown places, if its letters allow them."""
    for k in range(count):
        if not unknown[_OPTIONS, k] >> (2 * (upper >> k & 1) + (lower >> k & 1)) & 1:
            return False
    for i in range(len(insert)):
        word[head + i] = AS_DNA[insert[i]]
    for k in range(count):
        word[head + unknown[_PLACES, k]] = _LETTERS[2 * (upper >> k & 1) + (lower >> k & 1)]
    return True


@kernel
def _fill(
    data: Bytes, starts: Array, lengths: Array, first_row: int, checks: Checks,
    unknown: Array, solutions: Array, fillings: Bytes, origin: Array,
) -> tuple[int, int]:  # fmt: skip
    """Write the fillings that pass the summed checks, while there is room. Returns the next row and their number."""
    count = 0
    for row in range(first_row, len(starts)):
        if count + _MAX_FILLINGS > len(fillings):
            return row, count
        insert, cropped = data[starts[row] : starts[row] + lengths[row]], checks[0] - lengths[row]
        inner, upper_weight, upper_sum, lower_weight, lower_sum = _sum_known_bases(insert, unknown)
        total, limit = inner + cropped, count + _MAX_FILLINGS
        for head in range(cropped + 1 if total <= MAX_UNKNOWN_BASES else 0):
            for k in range(cropped):  # `head` bases before the insert, and the others after it
                unknown[_PLACES, inner + k] = k - head + (len(insert) if k >= head else 0)
                unknown[_OPTIONS, inner + k] = _ANY_BASE
            # Moving a plane along by `head` places adds head x weight to its syndrome.
            places = unknown[_PLACES, :total]
            uppers = _solve_plane(places, head, upper_sum + head * upper_weight, checks, checks[2], solutions[_UPPER])
            lowers = _solve_plane(places, head, lower_sum + head * lower_weight, checks, checks[3], solutions[_LOWER])
            for pair in range(uppers * lowers if count + uppers * lowers <= limit else 0):
                upper, lower = solutions[_UPPER, pair // lowers], solutions[_LOWER, pair % lowers]
                origin[count] = row
                count += _write_filling(insert, head, unknown, total, upper, lower, fillings[count])
    return len(starts), count


@kernel
def _count_ways(data: Bytes, starts: Array, lengths: Array, limit: int, ways: Array) -> None:
    """Zero stands for nothing to fill, and for too many ways."""
    for row in range(len(starts)):
        product = 1
        if not are_bases(data, starts[row], lengths[row]):
            for at in range(starts[row], starts[row] + lengths[row]):
                product = min(product * _COUNTS[data[at]], limit + 1)
        ways[row] = product if 1 < product <= limit else 0


@kernel
def _write_ways(data: Bytes, starts: Array, lengths: Array, ways: Array, target: Bytes) -> None:
    size = 0
    for row in range(len(starts)):
        way = ways[row]  # its digits, in mixed radix, are the choices
        for letter in data[starts[row] : starts[row] + lengths[row]]:
            choice = 0
            if _COUNTS[letter] > 1:
                way, choice = divmod(way, _COUNTS[letter])
            target[size] = _CHOICES[letter, choice]
            size += 1
