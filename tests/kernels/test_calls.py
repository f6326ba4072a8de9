"""One kernel calling another by its address, and a kernel reading a file."""

import gc
import os
import weakref

import numba
import numpy as np
import pytest
from numba.core.errors import TypingError

from fastdna.kernels.calls import bind, call, with_packed_settings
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


@numba.njit(_nrt=False)
def looked_up(values, factor, table, flags):
    return table[values[0], factor] + flags[1], flags[0]


@pytest.fixture
def own_cache(monkeypatch, tmp_path):
    """What is compiled for these tests' types must not pass for a signature that the package forgot to list."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))


def bound_to(table):
    return bind(looked_up, frozen(np.empty(0, np.int64)), 0, table, (np.int64(7), np.uint8(200)), returns=(0, 0))


def test_packed_kernels_have_one_type_and_keep_their_own_settings_and_errors(own_cache):
    table = np.arange(12).reshape(3, 4)
    plain = [bound_weighted(), bound_to(table), bound_to(-table)]
    packed = [with_packed_settings(bound, replaced=2) for bound in plain]
    table[1, 3] = 50
    assert len(set(map(numba.typeof, plain))) == 2 and len(set(map(numba.typeof, packed))) == 1
    assert [caller(bound, np.arange(5), 3) for bound in packed] == [(1030, 4), (250, 7), (193, 7)]
    with pytest.raises(ValueError, match="negative"):
        caller(packed[0], np.arange(5), -1)


def test_packed_arrays_live_as_long_as_the_kernel(own_cache):
    table = weakref.ref(array := np.ones((3, 4), np.int64))
    packed = with_packed_settings(bound_to(array), replaced=2)
    del array
    gc.collect()
    assert table() is not None and caller(packed, np.arange(5), 3) == (201, 7)
    del packed
    assert table() is None


def test_settings_that_do_not_fit_are_refused(own_cache):
    bound = bind(numba.njit(lambda first, settings: None), 0, (np.zeros((1,) * 8),) * 13)
    with pytest.raises(TypeError, match="more than 2048 bytes"):
        with_packed_settings(bound, replaced=1)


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
