from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

from fastdna.design.layout import Content, design
from fastdna.design.settings import pool_settings
from fastdna.design.survival import chance_of_more_than
from fastdna.pool.manifest import (
    ADDRESSES,
    MAX_STRANDS,
    ManifestCollector,
    UnreadableManifestError,
    manifest_sealer,
    parse_manifest,
)
from fastdna.pool.reed_solomon.code import fits


def manifest_of(size=100_000, **settings):
    return design(pool_settings(**settings), Content("file", size, bytes(range(32)), size, bytes(32)))


def collected(manifest, indices, spoiled=()):
    sealer, indices = manifest_sealer(manifest.layout.code), np.array(indices)
    payloads, addresses = manifest.strand_contents(indices)
    payloads[list(spoiled), 0] ^= 1
    messages = sealer.seal(payloads, addresses, np.arange(len(indices)), 0)
    collector = ManifestCollector(manifest.layout.code)
    collector.add(sealer.unseal(messages, np.ones(len(indices), bool), ADDRESSES)[1])
    return collector.manifest(1, manifest.pool_id)


@pytest.mark.parametrize("length", [59, 80, 150, 300])
def test_any_strands_as_many_as_its_pieces_give_it(rng, length):
    manifest = manifest_of(length=length)
    for _ in range(5):
        chosen = rng.permutation(manifest.manifest_strands)[: manifest.pieces]
        assert collected(manifest, chosen).body == manifest.body
        assert manifest.pieces == 1 or collected(manifest, chosen[1:]) is None


@pytest.mark.parametrize("count", [4, 12, 40])
def test_a_wrong_strand_is_not_fatal(count):
    manifest = manifest_of()
    for spoiled in range(count):
        assert collected(manifest, range(count), [spoiled]).body == manifest.body


@pytest.mark.parametrize("size", [0, 10**5, 10**9, 10**12])
def test_it_is_far_likelier_to_survive_than_the_data(size):
    manifest = manifest_of(size)
    count = manifest.manifest_strands
    assert chance_of_more_than(count - manifest.pieces, count, 0.15) <= 1e-6
    assert count >= min(manifest.layout.addresses // 1000, 65_536)
    assert replace(parse_manifest(manifest.body), stored_body=None) == manifest


def test_every_setting_changes_the_id():
    variants = [{}, {"parity": 0.2}, {"max_run": 5}, {"gc": "0.3,0.7"}, {"avoid": "GAATTC"}, {"code": "gc"}]
    variants += [{"primers": "ACGT,"}, {"primers": "ACGA,"}, {"primers": ",ACGA"}, {"length": 151}]
    assert len({manifest_of(**variant).pool_id for variant in variants}) == len(variants)


def test_later_fields():
    body = manifest_of().body
    assert parse_manifest(body + b"\x07\x02ab").layout == manifest_of().layout
    for unknown in (body + b"\x08\x02ab", b"\x09" + body[1:]):
        with pytest.raises(UnreadableManifestError, match="a later fastdna is needed"):
            parse_manifest(unknown)


@pytest.mark.parametrize(
    ("layout", "others", "message"),
    [
        ({"blocks": 1 << 40}, {}, "the limit is 4,194,304"),
        ({"k": 70_000}, {}, "no block has"),
        ({"r": 0}, {}, "no block has"),
        ({"payload_bytes": 34}, {}, "bits for the seal"),
        ({"insert_length": 10**9}, {}, "did not carry it"),
        ({}, {"stored_size": 1 << 60}, "more than its blocks hold"),
        ({}, {"expanded_size": 1 << 60}, "the limit is"),
        ({}, {"manifest_strands": 1 << 30}, "strands of its own"),
    ],
)
def test_claims_past_the_limits_are_refused(layout, others, message):
    manifest = manifest_of()
    with pytest.raises(UnreadableManifestError, match=message):
        parse_manifest(replace(manifest, layout=replace(manifest.layout, **layout), **others).body)


def test_fuzzed_bodies_are_refused_or_usable(rng):
    good, accepted = manifest_of(), 0
    for _ in range(3000):
        body = bytearray(good.body)
        for _ in range(rng.integers(1, 4)):
            at = rng.integers(len(body) + 1)
            body[at : at + rng.integers(3)] = rng.choice(
                [0, 1, 127, 128, 255, rng.integers(256)], rng.integers(3)
            ).tolist()
        with suppress(UnreadableManifestError):
            manifest = parse_manifest(bytes(body), good.layout.code)
            layout, accepted = manifest.layout, accepted + 1
            assert layout.payload_bytes >= 2 and 8 <= layout.seal_bits <= 64 and layout.address_bits <= 40
            assert manifest.stored_size <= layout.blocks * layout.block_bytes
            assert fits(layout.k, layout.r) and 1 <= manifest.manifest_strands <= MAX_STRANDS
    assert 300 < accepted < 2900
