import pickle
import re

import numpy as np
import polars as pl
import pyarrow as pa
import pytest

import fastdna
from fastdna import RecordCodec, Sequences, Status, UsageError
from fastdna.handover import decoder as slow_decoder
from fastdna.kernels.sequences import reverse_complement
from fastdna.pool.layout import POOL_CODES
from fastdna.records import codec as codec_module
from fastdna.records import scan
from fastdna.simulation.channel import Channel, sequence
from tests.pools import PRIMERS, Pool, noise

CODEC = RecordCodec(primers=PRIMERS)


def every_length(codec):
    return [value for size in range(codec.capacity + 1) for value in (noise(size, size), bytes(size))]


def decoded(codec, reads, **options):
    return codec.decode(reads, **options)["value"].to_pylist()


@pytest.mark.parametrize("primers", [None, PRIMERS, (PRIMERS[0], "")], ids=["bare", "two primers", "one primer"])
@pytest.mark.parametrize("code", POOL_CODES)
def test_values_of_every_length_come_back_in_either_orientation(code, primers):
    codec = RecordCodec(150, code=code, primers=primers)
    values = every_length(codec)
    oligos = codec.encode(values).to_pylist()
    assert decoded(codec, oligos) == decoded(codec, map(reverse_complement, oligos)) == values
    left, right = codec.primers
    assert [slow_decoder.open_record(oligo[len(left) : 150 - len(right)], code) for oligo in oligos] == values


@pytest.mark.parametrize(("length", "check_bits"), [(59, 32), (63, 8), (64, 16), (101, 9), (300, 20), (700, 16)])
def test_every_size_of_payload_and_seal_is_as_the_format_says(length, check_bits):
    codec = RecordCodec(length, check_bits=check_bits)
    values = every_length(codec)[::3]
    oligos = codec.encode(values).to_pylist()
    assert [slow_decoder.open_record(oligo, "edit", check_bits) for oligo in oligos] == decoded(codec, oligos) == values


def test_oligos_meet_the_rules_and_decoding_needs_none_of_them():
    strict = RecordCodec(primers=PRIMERS, max_run=3, gc=(0.45, 0.55), avoid="GAATTC")
    values = [number.to_bytes(4) for number in range(5000)]
    oligos = strict.encode(values, threads=3).to_pylist()
    assert not re.search(r"(.)\1{3}|GAATTC", " ".join(oligos))
    assert all(90 <= oligo.count("G") + oligo.count("C") <= 110 for oligo in oligos)
    assert {(oligo[:20], oligo[-20:]) for oligo in oligos} == {PRIMERS} and decoded(CODEC, oligos) == values


DAMAGE = {
    "lower case RNA": (lambda text: text.lower().replace("t", "u"), Status.CLEAN),
    "trimmed": (lambda text: text[20:-20], Status.CLEAN),
    "adapters": (lambda text: f"GATTACAGG{text}AGATCGGAAGAGC", Status.CLEAN),
    "both primers damaged": (lambda text: text[:8] + text[9:190] + text[191:], Status.CLEAN),
    "twice": (lambda text: text + text, Status.CLEAN),
    "a deletion": (lambda text: text[:90] + text[91:], Status.DELETION),
    "an insertion": (lambda text: text[:90] + "A" + text[90:], Status.INSERTION),
    "five unknown bases": (lambda text: text[:90] + "NNNNN" + text[95:], Status.SUBSTITUTION),
    "half": (lambda text: text[:100], Status.FAILED),
    "three deletions": (lambda text: text[:50] + text[51:90] + text[91:150] + text[151:], Status.FAILED),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_raw_reads(damage):
    (change, status), values = DAMAGE[damage], every_length(CODEC)
    reads = [change(oligo) for oligo in CODEC.encode(values).to_pylist()]
    reads[::2] = [reverse_complement(read) for read in reads[::2]]
    found = CODEC.decode(reads).to_pydict()
    if damage == "five unknown bases":  # some have more fillings than the seal has bits to spare for
        assert all(value in (None, right) for value, right in zip(found["value"], values, strict=True))
        assert found["status"].count(status) > 0.8 * len(values)
    else:
        assert found == {
            "value": [None] * len(values) if status is Status.FAILED else values,
            "status": [status] * len(values),
        }


def test_bases_of_very_low_quality_are_filled_in():
    oligo = CODEC.encode([b"value"])[0].as_py()
    wrong = "".join(reverse_complement(base) if place in (60, 120) else base for place, base in enumerate(oligo))
    table = pa.table({"sequence": [wrong], "quality": ["".join("#" if i in (60, 120) else "F" for i in range(200))]})
    assert (decoded(CODEC, table["sequence"]), decoded(CODEC, table)) == ([None], [b"value"])
    assert fastdna.arrow.decode_batches(CODEC, table).read_all()["value"].to_pylist() == [b"value"]


def test_no_value_comes_from_a_chimera_a_pool_or_another_codec(here):
    one, two = CODEC.encode([b"one", b"two"]).to_pylist()
    others = RecordCodec(primers=PRIMERS, check_bits=24).encode([bytes([byte]) for byte in range(256)]).to_pylist()
    reads = [one + two, "", None, "N" * 200, *others, *Pool(noise(9000), length=200, primers=PRIMERS).strands]
    assert set(decoded(CODEC, reads)) == {None}


@pytest.mark.parametrize("code", ["edit", "indel"])
def test_wrong_values_are_rarer_than_the_check_bits_allow_whatever_the_threads(monkeypatch, code):
    monkeypatch.setattr(codec_module, "_GRAIN_BASES", 100_000)
    monkeypatch.setattr(codec_module, "_THOROUGH_BASES", 300_000)
    codec, values = (
        RecordCodec(120, code=code, primers=PRIMERS, check_bits=8),
        pa.array([b"%d" % n for n in range(50_000)]),
    )
    strands = Sequences.from_strings(codec.encode(values).to_pylist())
    reads = sequence(strands, np.arange(len(values)), Channel(sub=0.01, deletion=0.01, insertion=0.01, reverse=0.5))
    found = codec.decode(reads, threads=3)
    is_right = pa.compute.equal(found["value"], values).drop_null().to_numpy(zero_copy_only=False)
    assert is_right.sum() > 5000 and (~is_right).sum() < len(values) / 2**8
    assert found.equals(codec.decode(reads, threads=1))


def test_only_the_first_different_codewords_of_a_read_are_tested(rng):
    read, messages = np.sort(rng.integers(0, 40, 400)), rng.integers(0, 2, (400, 3), np.uint8)
    is_codeword, tested, expected, seen = rng.random(400) < 0.7, np.zeros(40, np.int64), [], {}
    for row, message, ok in zip(read, map(bytes, messages), is_codeword, strict=True):
        expected.append(bool(ok and message not in seen.setdefault(row, []) and len(seen[row]) < 4))
        seen.setdefault(row, []).extend([message] * expected[-1])
    scan._limit_codewords(scan.frozen(messages), scan.frozen(read), 4, tested, is_codeword)
    assert is_codeword.tolist() == expected and tested.tolist() == [len(seen.get(row, [])) for row in range(40)]


def test_every_form_of_values_gives_the_same_oligos():
    values = [b"ab\0", b"cd\0"]
    forms = [
        np.frombuffer(b"".join(values), np.uint8).reshape(2, 3), pa.array(values, pa.binary(3)), pl.Series(values),
        pa.table({"id": [1, 2], "value": values}), iter(values), ["ab\0", "cd\0"], Sequences.from_strings(values),
    ]  # fmt: skip
    assert all(CODEC.encode(form).equals(CODEC.encode(values)) for form in forms)
    assert decoded(CODEC, CODEC.encode(pa.array([b"x", None, b""])[1:])) == [None, b""]
    assert len(CODEC.encode([])) == len(CODEC.decode([])) == 0


def test_bad_values_and_settings_are_named():
    with pytest.raises(ValueError, match="at most 33 bytes, but row 1 has 34"):
        CODEC.encode([b"", bytes(34)])
    for values in (b"one value", [1], np.array([b"a\0"])):
        with pytest.raises(TypeError):
            CODEC.encode(values)
    for settings, cause in (({"length": 40}, "59"), ({"max_run": 1}, "design rules"), ({"code": "vt"}, "'vt'")):
        with pytest.raises(UsageError, match=cause):
            RecordCodec(**settings)


def test_a_codec_is_a_value():
    decoded(CODEC, ["ACGT"])
    for codec in (CODEC, RecordCodec(150, primers="auto", screen=True, gc="0.3,0.7", avoid=["GGATCC"])):
        copies = {codec, pickle.loads(pickle.dumps(codec)), eval(repr(codec)), RecordCodec(**codec.parameters)}
        assert len(copies) == 1 and codec != RecordCodec()
    assert repr(RecordCodec(150)) == "RecordCodec(length=150)"
