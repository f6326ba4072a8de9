"""Kernels check no index, so every public call must refuse rows that leave their buffer. A lapse ends the test run."""

import numpy as np
import pyarrow as pa
import pytest

import fastdna
from fastdna import Sequences, get_code
from fastdna.codes import parts

FAR = 1 << 40
LETTERS = np.frombuffer(b"ACGT" * 40, np.uint8)
BAD_BATCHES = {
    "too few lengths": Sequences(LETTERS, np.zeros(100_000, int), [150] * 3),
    "a far start": Sequences(LETTERS, [0, FAR], [150, 150]),
    "a negative start": Sequences(LETTERS, [0, -FAR], [150, 150]),
    "a long row": Sequences(LETTERS, [0, 0], [150, FAR]),
    "a negative length": Sequences(LETTERS, [0, 0], [150, -150]),
    "far qualities": Sequences(LETTERS, [0, 0], [150, 150], [0, FAR]),
}
TAKING_READS = {
    "decode": lambda reads: get_code("edit", 150).decode(reads),
    "svt": lambda reads: get_code("svt", 150).decode(reads),
    "list_decode": lambda reads: get_code("edit", 150).list_decode(reads),
    "correct_code_b": lambda reads: parts.correct_code_b(reads, n=150, k=100),
    "correct_two_bit_burst": lambda reads: parts.correct_two_bit_burst(reads, n=150),
    "cluster": fastdna.reads.cluster,
    "consensus": lambda reads: fastdna.reads.consensus(reads, np.zeros(len(reads), int)),
    "decode_bytes": fastdna.decode_bytes,
    "mates": lambda reads: fastdna.decode_bytes(["ACGT"] * len(reads), mates=reads),
    "simulate_table": fastdna.simulate_table,
    "a channel's result": lambda reads: fastdna.simulate_table(["ACGT"] * 2, coverage=1, channel=lambda *_: reads),
    "concatenate": lambda reads: Sequences.concatenate([Sequences.from_strings(["A"]), reads]),
}
REFUSALS = (ValueError, fastdna.FastDNAError, pa.ArrowException)


@pytest.mark.parametrize("call", TAKING_READS)
def test_rows_outside_their_buffer(call):
    for batch in BAD_BATCHES.values():
        with pytest.raises(REFUSALS, match="Sequences"):
            TAKING_READS[call](batch)


def bad_columns():
    """Arrow checks only the first and last offset of an array that is made from buffers."""
    offsets = pa.py_buffer(np.array([0, FAR, 150], np.int64))
    strings = pa.Array.from_buffers(pa.large_string(), 2, [None, offsets, pa.py_buffer(LETTERS)])
    yield strings
    yield pa.chunked_array([strings, strings])
    yield pa.DictionaryArray.from_arrays(pa.array([0, 1 << 30]), pa.array(["ACGT"]), safe=False)
    yield pa.DictionaryArray.from_arrays(pa.array([0, 1 << 30]), pa.array(["ACGT", None]), safe=False)
    views = pa.py_buffer(np.array([150, 0, 0, 1 << 30], np.int32))
    yield pa.Array.from_buffers(pa.string_view(), 1, [None, views, pa.py_buffer(LETTERS)])


@pytest.mark.parametrize("call", ["encode", "decode", "decode_bytes", "simulate_table"])
def test_arrow_columns_that_point_outside_their_buffers(call):
    for column in bad_columns():
        with pytest.raises((*REFUSALS, IndexError)):
            if hasattr(fastdna.arrow, call):
                getattr(fastdna.arrow, call)(get_code("edit", 150), column)
            else:
                getattr(fastdna, call)(column)


@pytest.mark.parametrize("shape", [(0, 0), (3, 0), (0, 5), (1, 1), (33, 2)])
def test_the_parts_take_or_refuse_tiny_matrices(shape):
    bits = np.zeros(shape, np.uint8)
    one_argument = "knuth_balance limit_runs restore_runs phi phi_inverse psi_inverse run_syndrome signature syndrome"
    calls = [(name, {}) for name in one_argument.split()]
    calls += [
        (name, {"k": k}) for name in parts.__all__ if "sum_balanced" in name or name == "in_code_b" for k in (1, 9)
    ]
    for name, keywords in calls:
        try:
            result = getattr(parts, name)(bits, **keywords)
        except ValueError as error:
            assert str(error), name
        else:
            assert len(result[0] if isinstance(result, tuple) else result) == shape[0], name
