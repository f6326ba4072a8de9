"""The codewords near a sequence, against trying every edit."""

import numpy as np
import pytest

import fastdna
from fastdna.hmm.edit_join import codewords_near
from fastdna.hmm.model import ErrorRates
from fastdna.kernels.sequences import reverse_complement
from fastdna.pool.layout import POOL_CODES

DELETIONS, MIXED = ErrorRates(1e-6, 0.02, 1e-6), ErrorRates(0.01, 0.01, 0.01)


def codewords(code, rng, count):
    messages = np.packbits(rng.integers(0, 2, (count, code.message_bits), np.uint8), axis=1)
    return [row.tobytes().decode() for row in code.encode(messages)]


def near(text, code, rates, side=0, max_run=0, count=10**6):
    found = codewords_near(
        np.frombuffer(text.encode(), np.uint8), code._packed_checks(), rates, (side,), max_run, count
    )
    return [row.tobytes().decode() for matrix in found for row in matrix]


@pytest.mark.parametrize("lost", [2, 3, 4])
def test_every_supersequence_that_passes_the_checks_comes_once(rng, lost):
    code = fastdna.get_code("edit", n=12)
    [word] = codewords(code, rng, 1)
    texts = {word[lost:]}
    for _ in range(lost):
        texts = {text[:at] + base + text[at:] for text in texts for at in range(len(text) + 1) for base in "ACGT"}

    def passes(text):
        planes = zip(*(divmod("ATCG".index(base), 2) for base in text), strict=True)
        return all(sum(i * bit for i, bit in enumerate(plane, 1)) % 24 == 0 for plane in planes)

    assert sorted(near(word[lost:], code, DELETIONS)) == sorted(filter(passes, texts))


@pytest.mark.parametrize("name", POOL_CODES)
@pytest.mark.parametrize("side", [0, 1])
def test_three_edits_of_any_kind_are_undone_in_every_code(rng, name, side):
    code = fastdna.get_code(name, n=40)
    for word, (deleted, inserted) in zip(codewords(code, rng, 4), [(3, 0), (2, 0), (1, 1), (0, 3)], strict=True):
        bases, kinds = (
            list(word),
            rng.permutation(["D"] * deleted + ["I"] * inserted + ["S"] * (3 - deleted - inserted)),
        )
        for at, kind in zip((33, 19, 5), kinds, strict=True):
            bases[at] = {"D": "", "I": "G" + bases[at], "S": reverse_complement(bases[at])}[kind]
        text = "".join(bases)
        assert word in near(reverse_complement(text) if side else text, code, MIXED, side)


def test_the_likeliest_come_first_and_long_runs_never():
    code, rng = fastdna.get_code("edit", n=80), np.random.default_rng(1)
    words = [word for word in codewords(code, rng, 120) if not any(base * 6 in word for base in "ACGT")]
    lists = [
        near("".join(np.delete(list(word), rng.choice(80, 3, False))), code, DELETIONS, max_run=5) for word in words
    ]
    assert np.mean([found.index(word) / len(found) for word, found in zip(words, lists, strict=True)]) < 0.42
    assert not any(base * 6 in text for found in lists for text in found for base in "ACGT")
    assert len(near(words[0][3:], code, DELETIONS, count=7)) == 7
