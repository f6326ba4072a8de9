"""The table that drives the contract test. A new code adds one row."""

from collections.abc import Callable
from dataclasses import dataclass

from tests.twins import edit_b, tenengolts
from tests.twins import planes as twin
from tests.twins.balls import any_substitution, no_substitution
from tests.twins.planes import log

EDGES = (63, 64, 65, 127, 128, 129, 150, 256, 300, 1000)


@dataclass(frozen=True)
class Family:
    name: str
    encode: Callable
    """The slow twin: (a list of message bits, n, **code.parameters) -> a list of the codeword's bytes."""
    redundancy: Callable
    """(n, **code.parameters) -> bits."""
    substitutes: Callable
    """(old byte, new byte) -> whether the code corrects that substitution."""
    small: list
    """Keywords of `get_code`, for codes short enough to try every message."""
    large: list
    """The same for codes whose messages are sampled. The first serves the tests that need only one."""


def lengths(ns, **parameters):
    return [{"n": n, **parameters} for n in ns]


def crosses_planes(old, new):
    return new not in b"ACGT" or (old in b"CG") != (new in b"CG")


def burst_redundancy(n, b=1, **_):
    return log(n // b) + 2 + (2 * b - 1) * (log(2 * log(n // b) + 5) + 1)


FAMILIES = [
    Family(
        "edit",
        twin.edit,
        lambda n, a: 2 * log(n) + 2,
        any_substitution,
        [*lengths([4, 5, 7, 8, 9]), {"n": 6, "a": 11}],
        [{"n": 150, "a": 77}, *lengths([*EDGES, 30, 31, 32, 33]), {"n": 128, "a": 255}],
    ),
    Family(
        "levenshtein",
        twin.levenshtein,
        lambda n, a: log(n) + 1,
        any_substitution,
        [*lengths([4, 5, 8, 9, 13]), *({"n": 7, "a": a} for a in range(14))],
        [{"n": 150, "a": 299}, *lengths(EDGES)],
    ),
    Family(
        "vt",
        twin.vt,
        lambda n, a: log(n + 1),
        no_substitution,
        [*lengths([3, 4, 7, 8, 12]), *({"n": 6, "a": a} for a in range(7))],
        [{"n": 150, "a": 150}, *lengths(EDGES)],
    ),
    Family(
        "svt",
        twin.svt,
        lambda n, P, c, d: log(P) + 1,
        no_substitution,
        [*lengths([2, 3, 4, 8, 9, 12]), {"n": 7, "c": 6, "d": 1}],
        [{"n": 150, "c": 149, "d": 1}, *lengths(EDGES)],
    ),
    Family(
        "indel",
        twin.indel,
        lambda n, a: log(n) + 2,
        no_substitution,
        [*lengths([2, 3, 7]), *({"n": n, "a": a} for n in (4, 5) for a in range(4 * n))],
        [{"n": 150, "a": 599}, *lengths([*EDGES, 15, 16, 30, 31, 32, 33])],
    ),
    Family(
        "qary-indel",
        twin.qary_indel,
        lambda n, q, a: log(q) // 2 * (log(n) + 2) + log(q) % 2 * log(n + 1),
        no_substitution,
        [{"n": 7, "q": 2}, {"n": 5, "q": 4, "a": 19}, {"n": 4, "q": 8}, {"n": 3, "q": 16}, {"n": 2, "q": 256}],
        [{"n": 150, "q": 8, "a": 7}, *lengths([63, 64, 65], q=32), *({"n": 33, "q": 2**s} for s in range(1, 9))],
    ),
    Family(
        "gc",
        twin.gc,
        lambda n, a: 3 * log(n) + 2,
        any_substitution,
        [{"n": 14}],
        [{"n": 150, "a": 299}, *lengths([16, 18, 30, 32, 34, 62, 64, 66, 126, 128, 130, 150, 256, 300, 1000])],
    ),
    Family(
        "nucleotide",
        twin.nucleotide,
        burst_redundancy,
        crosses_planes,
        [{"n": 13}],
        [{"n": 150, "a": 299, "c": 20, "d": 1}, *lengths([*EDGES, 14, 16, 17, 31, 32, 33, 38, 39, 40])],
    ),
    Family(
        "burst",
        twin.burst,
        burst_redundancy,
        no_substitution,
        [{"n": 13, "b": 1, "a": 25, "c": 12, "d": 1}],
        [
            {"n": 150, "a": 149, "c": 18, "d": 1},
            *lengths([26, 28, 62, 64, 66, 126, 128, 130, 150, 256, 300]),
            *lengths([39, 96, 150], b=3),
        ],
    ),
    *(
        Family(
            "edit-b",
            edit_b.encode,
            edit_b.redundancy,
            any_substitution,
            lengths(small, mode=mode),
            lengths([150, 44, 63, 64, 65, 127, 128, 129, 142, 143, 300, *longer], mode=mode),
        )
        for mode, small, longer in [
            ("plain", [11, 13, 16], [75, 77]),
            ("balanced", [12, 15, 17], []),
            ("printed", [16, 18], [800]),
        ]
    ),
    Family(
        "tenengolts",
        tenengolts.encode,
        tenengolts.redundancy,
        no_substitution,
        [
            {"n": 10, "q": 2, "a": 1},
            {"n": 7, "q": 3, "a": 6, "b": 2},
            {"n": 6, "q": 4, "a": 1},
            {"n": 9, "q": 4},
            {"n": 6, "q": 7},
        ],
        [
            {"n": 150, "a": 149, "b": 3},
            *({"n": 33, "q": q, "a": 11, "b": q - 1} for q in (200, 2, 3, 7, 8, 256)),
            *lengths(EDGES[:-1]),
        ],
    ),
]
