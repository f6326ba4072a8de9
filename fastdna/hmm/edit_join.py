"""The likeliest codewords within four edits of one sequence, by a join of the first edits with the last.

Three lost bases could lie anywhere, so millions of strands are equally likely, and a lattice's lists hold few of them.
But once the kinds of the edits and their order are fixed, each edit changes the syndrome by an amount of its own. So
all pairs of first edits can be matched with all pairs of last edits whose changes cancel theirs.
"""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import combinations_with_replacement, permutations, product
from typing import NamedTuple

import numpy as np

from fastdna.hmm.checks import FIELD_BITS, PackedChecks
from fastdna.hmm.model import ErrorRates
from fastdna.kernels.alphabet import BASE_NUMBERS, LETTERS
from fastdna.kernels.jit import Array, Bytes

MAX_EDITS = 4
_SUBSTITUTION, _DELETION, _INSERTION = range(3)
_SHIFTS = (0, 1, -1)
"""By kind, how much longer the sequence gets when the edit is undone."""
_MIN_SHARE = 0.04  # of the likeliest three or four edits. Less likely kinds are not worth their candidates
_MAX_MATCHES = 1 << 19  # of one join. A code with few syndromes would give millions


class _Edits(NamedTuple):
    """A row for each way to undo one edit, or several in a row."""

    places: Array
    """[row, edit]: in the sequence."""
    bases: Array
    """[row, edit]: what is put there."""
    ends: Array
    """The first place that a further edit may have."""
    changes: Array
    """[row, check]."""
    costs: Array


def codewords_near(
    letters: Bytes, checks: PackedChecks, rates: ErrorRates, sides: tuple[int, ...], max_run: int, count: int
) -> Iterator[Bytes]:
    """A matrix for each choice of the kinds of edits, with the fewest edits first, and at most `count` rows in all.

    Side 1 is for a sequence that shows a codeword's reverse complement.
    """
    sequence, length = BASE_NUMBERS[letters].astype(np.int64) & 3, checks.terms.shape[1]
    shifts = FIELD_BITS * np.arange(-(-int(checks.moduli).bit_length() // FIELD_BITS), dtype=np.uint64)
    moduli, terms = (
        (packed >> shifts & np.uint64(2**FIELD_BITS - 1)).astype(np.int64)
        for packed in (checks.moduli, checks.terms[..., None])
    )
    for unordered in _likely_kinds(length - len(sequence), rates, length):
        strands, costs = [], []
        for kinds, side in product(sorted(set(permutations(unordered))), sides):
            found = _join(sequence, kinds, terms[side], moduli, rates)
            best = np.argsort(found.costs, kind="stable")[:count]
            spelt = _spell(sequence, kinds, found.places[best], found.bases[best], length)
            is_kept = ~_has_run(spelt, max_run)
            strands.append(LETTERS[3 - spelt[is_kept, ::-1] if side else spelt[is_kept]])
            costs.append(found.costs[best[is_kept]])
        yield (listed := np.concatenate(strands)[np.argsort(np.concatenate(costs), kind="stable")[:count]])
        if (count := count - len(listed)) <= len(listed) // 4:
            return


def _likely_kinds(shift: int, rates: ErrorRates, length: int) -> list[tuple[int, ...]]:
    """The numbers of each kind are Poisson, and fewer than two edits are the code's own work."""
    chances = {
        kinds: math.prod((rates[kind] * length) ** n / math.factorial(n) for kind, n in Counter(kinds).items())
        for edits in range(2, MAX_EDITS + 1)
        for kinds in combinations_with_replacement(range(3), edits)
        if sum(_SHIFTS[kind] for kind in kinds) == shift
    }
    hardest = max((chance for kinds, chance in chances.items() if len(kinds) > 2), default=0)
    least = max(_MIN_SHARE * hardest, _MIN_SHARE**2 * max(chances.values(), default=0))
    return sorted((kinds for kinds, chance in chances.items() if chance >= least), key=len)


def _join(sequence: Array, kinds: tuple[int, ...], terms: Array, moduli: Array, rates: ErrorRates) -> _Edits:
    """The ways to undo edits of these kinds, in this order, that leave a codeword."""
    shifts = np.cumsum([0, *(_SHIFTS[kind] for kind in kinds)])
    each = [
        _single_edits(sequence, kind, shift, terms, rates[kind]) for kind, shift in zip(kinds, shifts, strict=False)
    ]
    first, last = (
        _in_a_row(*half) if len(half) > 1 else half[0] for half in (each[: len(each) // 2], each[len(each) // 2 :])
    )
    radices = np.cumprod(moduli) // moduli
    keys = (first.changes + _running_sums(sequence, shifts[-1], terms)[-1]) % moduli @ radices
    # Within a key, the last edits lie in order of their place, so those that may follow are a range.
    last_keys = (-last.changes % moduli @ radices) * (len(sequence) + 2) + last.places[:, 0]
    order, keys = np.argsort(last_keys), keys * (len(sequence) + 2)
    if len(keys) * len(order) > 6 * _MAX_MATCHES * moduli.prod():
        keys, first = keys[:0], _Edits(*(column[:0] for column in first))
    by_key = np.argsort(keys)  # sorted queries are several times faster
    starts, stops = (
        np.searchsorted(last_keys[order], (keys + ends)[by_key]) for ends in (first.ends, len(sequence) + 1)
    )
    rows, offsets = _expanded(np.maximum(stops - starts, 0))
    return _combined(first, by_key[rows], last, order[starts[rows] + offsets])


def _running_sums(sequence: Array, shift: int, terms: Array) -> Array:
    """[place, check]: the terms of the bases before that place, if each lay `shift` further on in the strand."""
    own = _terms_at(terms, np.arange(len(sequence)) + shift, np.append(0, sequence[:-1]), sequence)
    return np.vstack([np.zeros_like(own[:1]), own.cumsum(axis=0)])


def _terms_at(terms: Array, positions: Array, before: Array, bases: Array) -> Array:
    return terms[np.clip(positions, 0, len(terms) - 1), 4 * before + bases]


def _single_edits(sequence: Array, kind: int, shift: int, terms: Array, rate: float) -> _Edits:
    """change = the sums before it at the old shift + its own terms - the sums up to its end at the new shift."""
    padded, size = np.concatenate([[0], sequence, [-1, -1]]), len(sequence)
    places, bases = np.divmod(np.arange(4 * (size + (kind == _DELETION))), 4)
    before, here = padded[places], padded[places + 1]
    # Every place in a homopolymer gives the same indel, so only the last is listed, and it counts for them all.
    is_listed = (bases == here) & (padded[places + 2] != here) if kind == _INSERTION else bases != here
    places, bases, before = places[is_listed], bases[is_listed], before[is_listed]
    run_starts = np.maximum.accumulate(np.where(np.diff(padded[:-2], prepend=-1) != 0, np.arange(size + 1), 0))
    ways = 1 + (kind != _SUBSTITUTION) * (before == bases) * (places - np.maximum(run_starts[places], 1) + 1)
    ends, later = places + (kind != _DELETION), shift + _SHIFTS[kind]
    changes = (
        _running_sums(sequence, shift, terms)[places]
        - _running_sums(sequence, later, terms)[np.minimum(ends + 1, size)]
    )
    if kind != _INSERTION:
        changes += _terms_at(terms, places + shift, before, bases)
    following = _terms_at(terms, ends + later, before if kind == _INSERTION else bases, padded[ends + 1] & 3)
    costs = -np.log(ways * max(rate, 1e-9) / (3, 1, 4)[kind])
    return _Edits(places[:, None], bases[:, None], ends, changes + following * (ends < size)[:, None], costs)


def _in_a_row(first: _Edits, second: _Edits) -> _Edits:
    starts = np.searchsorted(second.places[:, 0], first.ends)
    rows, offsets = _expanded(len(second.costs) - starts)
    return _combined(first, rows, second, starts[rows] + offsets)


def _expanded(counts: Array) -> tuple[Array, Array]:
    """Each row as often as its count, and the numbers from 0 beside it."""
    rows = np.repeat(np.arange(len(counts)), counts)
    return rows, np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]


def _combined(first: _Edits, rows: Array, second: _Edits, other_rows: Array) -> _Edits:
    one, two = (
        _Edits(*(np.take(column, at, axis=0) for column in edits))
        for edits, at in ((first, rows), (second, other_rows))
    )
    places, bases = np.hstack([one.places, two.places]), np.hstack([one.bases, two.bases])
    return _Edits(places, bases, two.ends, one.changes + two.changes, one.costs + two.costs)


def _spell(sequence: Array, kinds: tuple[int, ...], places: Array, bases: Array, length: int) -> Bytes:
    positions, rows = np.arange(length, dtype=np.int16), np.arange(len(places))
    targets = (places + np.cumsum([0, *(_SHIFTS[kind] for kind in kinds[:-1])])).astype(np.int16)
    sources = np.tile(positions, (len(places), 1))
    for edit, kind in enumerate(kinds):
        sources -= np.int16(_SHIFTS[kind]) * (positions >= targets[:, edit, None])
    strands = sequence.astype(np.uint8).take(sources, mode="clip")
    for edit, kind in enumerate(kinds):
        if kind != _INSERTION:
            strands[rows, targets[:, edit]] = bases[:, edit]
    return strands


def _has_run(strands: Bytes, max_run: int) -> Array:
    repeats = strands[:, 1:] == strands[:, :-1]
    for _ in range(max_run - 1):
        repeats = repeats[:, 1:] & repeats[:, :-1]
    return repeats.any(axis=1) & (max_run > 0)
