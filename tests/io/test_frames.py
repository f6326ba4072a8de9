import hashlib
import io
import random
import struct
import zlib

import pyarrow as pa
import pytest

from fastdna.errors import InputError
from fastdna.io import frames
from fastdna.io.frames import FRAME_BYTES, compress, decompress, salvage

SALT = b"12345678"


def compressed(content, salt=SALT, threads=None):
    target = io.BytesIO()
    assert compress(io.BytesIO(content), target, salt, threads=threads) == target.tell()
    return target.getvalue()


def header(offset, size, packed):
    fields = struct.pack("<IIQIII", 0x184D2A5D, 28, offset, size, len(packed), zlib.crc32(packed))
    return fields + hashlib.sha256(SALT + fields).digest()[:8]


@pytest.mark.parametrize("size", [0, 1, FRAME_BYTES - 1, FRAME_BYTES, 2 * FRAME_BYTES + 1])
def test_content_comes_back_also_through_a_plain_zstd_reader(rng, size):
    content, target = (rng.bytes(1000) * (size // 1000 + 1))[:size], io.BytesIO()
    stream = compressed(content, threads=2)
    decompress(io.BytesIO(stream), target, SALT, size)
    assert target.getvalue() == content == pa.input_stream(pa.py_buffer(stream), "zstd").read()
    assert stream == compressed(content, threads=1)


def test_the_header_is_as_described():
    stream = compressed(b"ACGT" * 9)
    assert stream[:36] == header(0, 36, stream[36:])


@pytest.mark.parametrize(("claimed", "size"), [(100, 100), (5000, 100), (5000, 5001), (6000, 6000), (0, 0)])
def test_wrong_sizes_are_refused_without_writing_more(claimed, size):
    packed, target = pa.compress(bytes(5000), "zstd", asbytes=True), io.BytesIO()
    with pytest.raises(InputError):
        decompress(io.BytesIO(header(0, claimed, packed) + packed), target, SALT, size)
    assert target.getvalue() == b""


def test_frames_inside_the_content_are_not_taken_for_ours(rng):
    inner = compressed(rng.bytes(50), b"another!")
    content = rng.bytes(FRAME_BYTES // 2) + inner + rng.bytes(FRAME_BYTES)
    stream = compressed(content)
    assert inner in stream
    restored = salvage(io.BytesIO(stream), io.BytesIO(), SALT, len(content), [(1, len(stream))])
    assert restored == [(FRAME_BYTES, len(content))]


def test_fuzzed_streams_give_exactly_their_intact_trusted_frames(monkeypatch, rounds):
    monkeypatch.setattr(frames, "FRAME_BYTES", 9000)
    random_ = random.Random(0)
    content = b"".join(random_.randbytes(random_.randrange(500)) * 2 for _ in range(150))
    stream = compressed(content)
    starts = [at for at in range(len(stream)) if stream.startswith(b"\x5d\x2a\x4d\x18", at)]
    for _ in range(100 * rounds):
        damaged = bytearray(stream)
        places = {random_.choice([random_.choice(starts) + random_.randrange(40), random_.randrange(len(stream))])}
        for at in places:
            damaged[at] ^= random_.randrange(1, 256)
        with pytest.raises(InputError):
            decompress(io.BytesIO(damaged), io.BytesIO(), SALT, len(content), threads=1)

        edges = [0, *sorted(random_.sample([*starts, *random_.sample(range(len(stream)), 9)], 3)), len(stream)]
        trusted = [(edges[2], edges[3]), (edges[0], edges[1]), (edges[3], edges[4])]
        expected, ranges, target = bytearray(len(content)), set(), io.BytesIO(bytes(len(content)))
        for index, (start, stop) in enumerate(zip(starts, [*starts[1:], len(stream)], strict=True)):
            is_trusted = stop <= edges[1] or start >= edges[2] or edges[1] == edges[2]
            if is_trusted and not any(start <= at < stop for at in places):
                expected[9000 * index : 9000 * (index + 1)] = content[9000 * index : 9000 * (index + 1)]
                ranges.add(9000 * index)
        restored = salvage(io.BytesIO(damaged), target, SALT, len(content), trusted, threads=1)
        assert target.getvalue() == expected
        assert {at for start, stop in restored for at in range(start, stop, 9000)} == ranges
