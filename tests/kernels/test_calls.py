"""One kernel calling another by its address, and a kernel reading a file."""

import os

import numba
import numpy as np
import pytest
from numba.core.errors import TypingError

from fastdna.kernels.calls import bind, call
from fastdna.kernels.file_reads import CAN_READ_FILES, open_file, read_at
from fastdna.kernels.jit import frozen


@numba.njit
def weighted(values, factor, offset):
    if factor < 0:
        raise ValueError("negative")
    return values.sum() * factor + offset, len(values)


@numba.njit
def caller(bound, values, factor):
    return call(bound, (values[1:], factor))


def bound_weighted():
    return bind(weighted, frozen(np.empty(0, np.int64)), 0, 1000, returns=(0, 0))


def test_the_first_arguments_are_replaced_and_converted_and_the_others_stay():
    assert caller(bound_weighted(), np.arange(5), np.int16(3)) == (1030, 4)


def test_an_error_reaches_the_caller():
    with pytest.raises(ValueError, match="negative"):
        caller(bound_weighted(), np.arange(5), -1)


@pytest.mark.parametrize("values", [np.arange(5.0), np.arange(10)[::2], np.zeros((2, 2), np.int64)])
def test_arguments_of_another_type_are_refused(values):
    with pytest.raises(TypingError):
        caller(bound_weighted(), values, 1)


def test_a_result_of_another_type_is_refused():
    with pytest.raises(TypeError, match="weighted returns"):
        bind(weighted, frozen(np.empty(0, np.int64)), 0, 0, returns=0)


@pytest.mark.skipif(not CAN_READ_FILES, reason="needs pread")
def test_a_kernel_reads_as_pread_does(tmp_path):
    (path := tmp_path / "file").write_bytes(bytes(range(100)))
    read, buffer = numba.njit(lambda file, buffer, offset: read_at(file, buffer, offset)), np.zeros(30, np.uint8)
    with path.open("rb") as file:
        for offset in (0, 80, 100, 1 << 40):
            count = read(open_file(file.fileno()), buffer, offset)
            assert buffer[:count].tobytes() == os.pread(file.fileno(), 30, offset)
    with path.open("ab") as file:
        assert read(open_file(file.fileno()), buffer, 0) == -1
