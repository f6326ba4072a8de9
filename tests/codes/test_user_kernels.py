"""`Code.kernels` gives what `encode` and `decode` give, inside a user's own compiled functions."""

import subprocess
import sys
import threading

import cloudpickle
import numba
import numpy as np
import pytest

from fastdna import Decoded, get_code
from fastdna.codes.registry import CODES
from tests.own_code import ParityCode
from tests.pools import environment

VARIANTS = [
    *((name, {}) for name in CODES),
    ("edit-b", {"mode": "balanced"}),
    ("tenengolts", {"q": 5}),
    ("own", {}),
]
EDIT = get_code("edit", 30)


def random_messages(rng, code, rows):
    return np.packbits(rng.integers(0, 2, (rows, code.message_bits), np.uint8), axis=1)


@pytest.mark.parametrize(("name", "parameters"), VARIANTS, ids=str)
def test_every_code_gives_the_results_of_its_numpy_calls(rng, name, parameters):
    code = ParityCode(70) if name == "own" else get_code(name, 70, **parameters)
    encode_into, decode_into = code.kernels()

    @numba.njit(nogil=len(name) % 2 == 0)
    def round_trip(messages, strands, lengths, found, status, position):
        encode_into(messages, strands)
        decode_into(strands, lengths, found, status, position)

    messages, lengths = random_messages(rng, code, 9000), rng.integers(67, 71, 9000)
    messages[::50] = 0  # which the balanced mode has to rewrite
    strands, result = np.empty((9000, code.n), np.uint8), Decoded.empty(9000, code.message_bytes)
    round_trip(messages, strands, lengths, result.messages, result.status, result.position)
    expected = code.decode(code.encode(messages), lengths)
    assert np.array_equal(strands, code.encode(messages)) and 0.2 < expected.ok.mean() < 0.8
    assert all(np.array_equal(getattr(result, field), value) for field, value in vars(expected).items())


def test_views_are_filled_and_nothing_beside_them(rng):
    encode_into, decode_into = EDIT.kernels()
    messages = np.asfortranarray(random_messages(rng, EDIT, 100))
    messages.flags.writeable = False
    strands, found, numbers = np.zeros((100, 40), np.uint8), np.zeros((200, 6), np.uint8), np.full((100, 3), 29)
    encode_into(messages, strands[:, 5:35])
    assert np.array_equal(strands, np.pad(EDIT.encode(messages), ((0, 0), (5, 5))))
    decode_into(strands[:, 6:], numbers[:, 0], found[::2], numbers[:, 1], numbers[:, 2])
    assert np.array_equal(found[::2], messages) and not found[1::2].any() and (numbers == [29, 2, 0]).all()


def zeros(*shape, dtype=np.uint8):
    return np.zeros(shape, dtype)


@pytest.mark.parametrize("shapes", [((4, 5), (4, 30)), ((4, 6), (3, 30)), ((4, 6), (5, 30)), ((4, 6), (4, 29))])
def test_wrong_shapes_are_refused_by_the_encoder(shapes):
    with pytest.raises(ValueError, match=r"\(rows, 6\), and strands \(rows, 30\)"):
        EDIT.kernels()[0](*(zeros(*shape) for shape in shapes))


@pytest.mark.parametrize(
    "change",
    [
        {"lengths": np.full(3, 30)}, {"lengths": np.full(4, 31)}, {"lengths": np.full(4, -1)},
        {"messages": zeros(4, 5)}, {"messages": zeros(3, 6)}, {"status": zeros(3)}, {"position": zeros(5, dtype="i4")},
    ],
)  # fmt: skip
def test_wrong_shapes_and_lengths_are_refused_by_the_decoder(change):
    arrays = {"reads": zeros(4, 30), "lengths": np.full(4, 30), **vars(Decoded.empty(4, 6))}
    EDIT.kernels()[1](*arrays.values())
    with pytest.raises(ValueError, match="must"):
        EDIT.kernels()[1](*(arrays | change).values())


def test_wrong_types_and_padding_are_named():
    encode_into = get_code("edit", 31).kernels()[0]
    encode_into(zeros(0, 7), zeros(0, 31))
    with pytest.raises(ValueError, match="last 6 bits"):
        encode_into(zeros(2, 7) + 1, zeros(2, 31))
    for messages in (zeros(7), zeros(2, 7, dtype=np.int64)):
        with pytest.raises(numba.TypingError, match="2-D arrays of uint8"):
            encode_into(messages, zeros(2, 31))


def test_threads_share_no_scratch_space(rng):
    encode_into = EDIT.kernels()[0]
    messages, strands = random_messages(rng, EDIT, 400_000).reshape(4, -1, 6), zeros(4, 100_000, 30)
    threads = [threading.Thread(target=encode_into, args=pair) for pair in zip(messages, strands, strict=True)]
    for action in (threading.Thread.start, threading.Thread.join):
        for thread in threads:
            action(thread)
    assert np.array_equal(strands.reshape(-1, 30), EDIT.encode(messages.reshape(-1, 6)))


USER = """
import numba, numpy as np, fastdna
encode_into, _ = fastdna.get_code("edit", 30).kernels()

@numba.njit(cache=True)
def strand():
    strands = np.empty((1, 30), np.uint8)
    encode_into(np.ones((1, 6), np.uint8), strands)
    return strands

print(strand().tobytes().decode())
"""


def test_no_address_reaches_another_process_by_a_cache_or_a_pickle(tmp_path):
    encode_into, strands = EDIT.kernels()[0], zeros(1, 30)
    encode_into(zeros(1, 6) + 1, strands)
    (tmp_path / "user.py").write_text(USER)
    (tmp_path / "sent").write_bytes(cloudpickle.dumps(encode_into))
    unpickle = "import pickle, numpy as np; s = np.zeros((1, 30), 'u1'); "
    unpickle += "pickle.load(open('sent', 'rb'))(np.ones((1, 6), 'u1'), s); print(s.tobytes().decode())"
    for arguments in (["user.py"], ["user.py"], ["-c", unpickle]):
        done = subprocess.run([sys.executable, *arguments], cwd=tmp_path, env=environment(), capture_output=True)
        assert done.stdout.strip() == strands.tobytes(), done.stderr
