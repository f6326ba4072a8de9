import numpy as np
import pyarrow as pa
import pytest

from fastdna.columns.text import to_array, to_sequences
from fastdna.kernels.sequences import Sequences

WORDS = ["ACGT", None, "", "T" * 40, "GG", None, "ACGT", "C", "A" * 13, None, "TTT"]
KINDS = [pa.string(), pa.large_string(), pa.string_view(), pa.binary(), pa.large_binary(), pa.binary_view()]


def layouts():
    yield from (pa.array(WORDS, kind) for kind in KINDS)
    yield pa.array(WORDS).dictionary_encode()
    yield pa.array(WORDS).dictionary_encode(null_encoding="encode")
    yield pa.array(WORDS).dictionary_encode().cast(pa.dictionary(pa.uint8(), pa.large_string()))
    yield pa.array([(word and word[0] * 3) or None for word in WORDS], pa.binary(3))
    yield pa.chunked_array([WORDS[:3], [], WORDS[3:]], pa.string())
    yield pa.nulls(len(WORDS))


@pytest.mark.parametrize("array", list(layouts()), ids=lambda array: str(array.type))
def test_every_slice_of_every_layout_gives_its_rows(array):
    for start in range(len(array) + 1):
        for stop in range(start, len(array) + 1):
            part = array[start:stop]
            batch = to_sequences(part)
            batch.check()
            expected = [word.decode() if isinstance(word, bytes) else word or "" for word in part.to_pylist()]
            assert batch.to_strings() == expected


def test_a_null_hides_the_bytes_under_it():
    _, offsets, data = pa.array(["AC", "GT"]).buffers()
    array = pa.Array.from_buffers(pa.string(), 2, [pa.py_buffer(b"\x02"), offsets, data])
    assert to_sequences(array).to_strings() == ["", "GT"]


def test_numbers_are_refused():
    with pytest.raises(TypeError, match="int64"):
        to_sequences(pa.array([1]))


def test_a_matrix_goes_both_ways_without_a_copy():
    matrix = np.frombuffer(b"ACGTTT", np.uint8).reshape(2, 3)
    array = to_array(matrix)
    assert array.equals(pa.array(["ACG", "TTT"]))
    assert np.shares_memory(to_sequences(array).data, matrix)
    assert to_array(matrix[:, ::2]).to_pylist() == ["AG", "TT"]
    assert to_array(matrix[:0]).to_pylist() == []


@pytest.mark.parametrize("rows", [slice(None), slice(1, 3), slice(0, 0), slice(None, None, -1)])
def test_batches_become_columns(rows):
    words = ["AC", "GGG", "", "T"]
    array = to_array(Sequences.from_strings(words, ["II", "III", "", "I"])[rows])
    array.validate(full=True)
    assert array.to_pylist() == words[rows]
