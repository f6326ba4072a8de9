"""`encode` publishes no pool that a faulty kernel has spoilt."""

import pickle

import numpy as np
import pytest

import fastdna
from fastdna.encoder import oligos, self_check
from fastdna.pool.reed_solomon.code import OuterCode
from fastdna.pool.reed_solomon.parity_check import is_codeword


@pytest.mark.parametrize(("k", "r", "width"), [(1, 16, 2), (200, 17, 30), (77, 64, 32), (300, 99, 70), (65_504, 31, 4)])
def test_one_wrong_bit_in_any_row_fails_the_parity_check(k, r, width, rng):
    code, block = OuterCode(k, r), rng.integers(0, 256, (k + r, width), np.uint8)
    code.encode(block)
    assert is_codeword(code, block)
    for row in range(k + r)[-400:]:
        column, bit = rng.integers(width), np.uint8(1 << rng.integers(8))
        block[row, column] ^= bit
        assert not is_codeword(code, block)
        block[row, column] ^= bit
    block[[0, -1]] = block[[-1, 0]]
    assert not is_codeword(code, block)


def faulty_parity(monkeypatch):
    encode = OuterCode.encode

    def faulty(code, block):
        encode(code, block)
        block[-1, -1] ^= 1

    monkeypatch.setattr(OuterCode, "encode", faulty)


def faulty_fill(spoil, manifest=False):
    def apply(monkeypatch):
        fill = oligos.write_oligos

        def faulty(letters, rows, payloads, addresses, sealer, code, rules):
            arguments = [letters, rows, payloads, addresses, sealer, code, rules]
            spoil(fill, arguments) if (sealer.address_bits == 52) == manifest else fill(*arguments)

        monkeypatch.setattr(oligos, "write_oligos", faulty)

    return apply


def wrong_letter(column):
    def spoil(fill, arguments):
        fill(*arguments)
        letters = arguments[0][:, column]
        letters[arguments[1][5::32]] = np.where(letters[arguments[1][5::32]] == ord("A"), ord("T"), ord("A"))

    return spoil


def wrong_argument(place, change):
    return lambda fill, arguments: fill(*arguments[:place], change(arguments[place]), *arguments[place + 1 :])


FAULTS = {
    "parity": (faulty_parity, "parity of block 0"),
    "one lane": (faulty_fill(wrong_letter(70)), "does not decode"),
    "manifest": (faulty_fill(wrong_letter(70), manifest=True), "does not decode"),
    "primer": (faulty_fill(wrong_letter(0)), "primers"),
    "payload": (faulty_fill(wrong_argument(2, lambda payloads: payloads ^ 1)), "does not decode"),
    "address": (faulty_fill(wrong_argument(3, lambda addresses: addresses ^ 1)), "does not decode"),
    "rule": (faulty_fill(wrong_argument(6, lambda r: type(r)(r.length, r.left, r.right, 0))), "design rule"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_leaves_no_pool(fault, here, monkeypatch, rng):
    (here / "data").write_bytes(rng.bytes(200_000))
    apply, message = FAULTS[fault]
    apply(monkeypatch)
    with pytest.raises(self_check.SelfCheckError, match=message) as caught:
        fastdna.encode("data", "pool.fasta", primers=("ACGTCAGTCA", "TGACCTGATC"))
    assert [path.name for path in here.iterdir()] == ["data"]
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)  # as from a Dask worker


@pytest.mark.parametrize("strands", [1, 511, 512, 1023, 1024, 40_000, 10**9])
def test_the_sample_is_large_enough_and_meets_every_lane(strands):
    stride = self_check.sample_stride(strands)
    assert stride % 2 == 1 and strands // stride >= min(strands, self_check.MIN_SAMPLE)
