from itertools import product

import numpy as np
import pytest

from fastdna.codes.results import Status
from fastdna.kernels.alphabet import BASES_OF
from fastdna.kernels.sequences import Sequences, reverse_complement
from fastdna.pool.layout import pool_code
from fastdna.reads.erasures import solve_fillings
from fastdna.reads.primers.amplicon import Amplicon
from fastdna.reads.primers.infer import infer_degenerate_amplicons
from tests.reads.strands import Library
from tests.twins.raw_reads import PRIMERS, random_dna


def every_codeword(text, code):
    """The slow twin: pad the ends in every way, try every base, and keep the codewords."""
    missing = code.n - len(text)
    padded = ["N" * head + text + "N" * (missing - head) for head in range(missing + 1)]
    fillings = ["".join(bases) for one in padded for bases in product(*(BASES_OF[letter] for letter in one))]
    is_clean = code.decode(Sequences.from_strings(fillings)).status == Status.CLEAN
    return sorted(np.array(fillings)[is_clean])


def masked(text, places, letter="N"):
    return "".join(letter if i in places else base for i, base in enumerate(text))


@pytest.mark.parametrize("name", ["edit", "gc", "indel"])
def test_solving_finds_what_trying_every_filling_finds(rng, name):
    code = pool_code(name, 110)
    texts = []
    for strand in Library(rng, code, 12).strands:
        head, tail = [(0, 0), (0, 0), (1, 0), (1, 1), (0, 2)][rng.integers(5)]
        text = masked(
            strand, rng.choice(110, rng.integers(1, 6 - head - tail), replace=False), rng.choice(list("NNRB"))
        )
        texts.append(text[head : 110 - tail])
    found, rows = solve_fillings(Sequences.from_strings(text.lower() for text in texts), code)
    assert len(found) >= 6
    for row, text in enumerate(texts):
        assert sorted(found[rows == row].to_strings()) == every_codeword(text, code)


@pytest.mark.parametrize("places", [range(60, 68), [0, 1, 30, 31, 70, 71, 108, 109]], ids=str)
def test_eight_unknown_bases_are_solved_and_nine_are_not(rng, places):
    code = pool_code("edit", 110)
    strands = Library(rng, code, 2000).strands
    found, rows = solve_fillings(Sequences.from_strings(masked(strand, places) for strand in strands), code)
    assert sum(strands[row] == text for row, text in zip(rows, found.to_strings(), strict=True)) == len(strands)
    whole_and_hopeless = [strands[0], masked(strands[0], [*places, 50]), strands[0][5:], "N" * 110, ""]
    assert not len(solve_fillings(Sequences.from_strings(whole_and_hopeless), code).read)


@pytest.mark.parametrize("layout", ["plain", "staggered, both ways", "two bases"])
def test_degenerate_primers_are_inferred(rng, layout):
    letter = "R" if layout == "two bases" else "N"
    left, right = masked(PRIMERS[0], {5, 11, 14, 17}, letter), masked(PRIMERS[1], {2, 8, 9, 16}, letter)
    reads = []
    for insert in random_dna(rng, 150, 110) * 6:
        read = "".join(rng.choice(list(BASES_OF[one])) if one == letter else one for one in left + insert + right)
        if layout.startswith("staggered"):
            read = random_dna(rng, 1, 8)[0][: rng.integers(8)] + (reverse_complement(read) if rng.integers(2) else read)
        reads.append(read)
    best = infer_degenerate_amplicons(Sequences.from_strings(reads))[0]
    assert Amplicon(left, right, 110) in (best, best.reverse_complement())
    plain = [PRIMERS[0] + insert + PRIMERS[1] for insert in random_dna(rng, 300, 110)]
    assert infer_degenerate_amplicons(Sequences.from_strings(plain)) == []
