"""Every form of sequences gives the same results, and codes behave as Python's other values do."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import fastdna
from fastdna import Sequences, get_code
from fastdna.codes.registry import CODES
from tests.own_code import ParityCode

CODE = get_code("edit", 70)
FORMS = {
    "tuple of bytes": lambda reads: tuple(read.encode() for read in reads),
    "generator": iter,
    "NumPy strings": np.array,
    "matrix": lambda reads: Sequences.from_strings(reads).to_matrix(),
    "Sequences": Sequences.from_strings,
    "sliced array": lambda reads: pa.array(["ACGT", *reads])[1:],
    "chunks": lambda reads: pa.chunked_array([reads[:3], reads[3:]], pa.large_string()),
    "dictionary": lambda reads: pa.array(reads).dictionary_encode(),
    "table": lambda reads: pa.table({"name": ["x"] * len(reads), "sequence": reads}),
    "Polars": pl.Series,
    "pandas": pd.Series,
}


def results(reads):
    labels = np.repeat(np.arange(4), 3)
    return [
        CODE.decode(reads()).messages.tolist(),
        CODE.list_decode(reads(), labels, width=16).messages[:, 0].tolist(),
        fastdna.reads.cluster(reads()).labels.tolist(),
        fastdna.reads.consensus(reads(), labels, 70).to_strings(),
    ]


@pytest.mark.parametrize("form", FORMS)
def test_every_function_takes_every_form_of_reads(rng, form):
    messages = np.packbits(rng.integers(0, 2, (4, CODE.message_bits), np.uint8), axis=1)
    strands = Sequences.from_matrix(CODE.encode(messages)).to_strings()
    reads = [strand[:place] + strand[place + 1 :] for strand in strands for place in (5, 30, 60)]
    expected = [np.repeat(messages, 3, axis=0).tolist(), messages.tolist(), sorted([0, 1, 2, 3] * 3), strands]
    assert results(lambda: reads) == results(lambda: FORMS[form](reads)) == expected


def test_a_null_read_fails_and_other_things_are_named():
    for reads in ([None], pa.array([None], pa.string())):
        assert CODE.decode(reads).status.tolist() == [fastdna.Status.FAILED]
    for reads, cause in (("ACGT", "not str"), ([1, 2], "holds int"), (pa.array([1]), "not int64")):
        with pytest.raises(TypeError, match=cause):
            CODE.decode(reads)
    with pytest.raises(ValueError, match="lengths go with a matrix"):
        CODE.decode(["ACGT"], np.array([4]))


@pytest.mark.parametrize("name", CODES)
@pytest.mark.parametrize("bits", [1, 100, 113, 239])
def test_the_shortest_code_for_a_message(name, bits):
    def holds(n):
        try:
            return get_code(name, n).message_bits >= bits
        except ValueError:
            return False

    assert get_code(name, message_bits=bits).n == next(filter(holds, range(1, 300)))


def test_a_message_size_goes_with_parameters_and_not_with_a_length():
    assert get_code("qary-indel", message_bytes=20, q=256) == get_code("qary-indel", message_bits=160, q=256)
    assert get_code("edit", message_bytes=1, a=99).n == 50
    for arguments in ({}, {"n": 20, "message_bytes": 2}):
        with pytest.raises(TypeError, match="exactly one"):
            get_code("edit", **arguments)
    with pytest.raises(ValueError, match="mode must be"):
        get_code("edit-b", message_bytes=8, mode="none")


def test_codes_compare_by_value_unless_a_subclass_may_have_other_settings():
    codes = [get_code("edit", 70), get_code("edit", 72), get_code("edit", 70, a=1), get_code("gc", 70), None]
    assert [code == CODE for code in codes] == [True, False, False, False, False]
    assert len({*codes, CODE, pickle.loads(pickle.dumps(CODE))}) == len(codes)
    own = ParityCode(8)
    assert len({own, own, ParityCode(8)}) == 2


def test_reprs_are_short():
    reads = Sequences.from_strings(["A" * 70, "A" * 69, "ACGT"], ["I" * 70, "I" * 69, "IIII"])
    assert repr(reads) == "<Sequences: 3 rows of length 4 to 70, with qualities>"
    assert repr(reads[:0].without_qualities()) == "<Sequences: 0 rows>"
    assert repr(CODE.decode(reads)) == "<Decoded: 3 reads, 1 clean, 1 deletion, 1 failed>"
    assert repr(CODE.list_decode(reads[:1])) == "<ListDecoded: 1 cluster, up to 8 candidates each>"
