"""docs/format.md is complete: a decoder written from it alone reads what fastdna writes."""

import random
import re
from hashlib import sha256
from urllib.parse import unquote

import pytest

import fastdna
from fastdna.handover import decoder as slow
from tests.format.pinned import (
    LIBRARY,
    LIBRARY_FILE,
    PINNED,
    PINNED_RECORDS,
    POOLS,
    TEXT,
    pinned_records,
    write_content,
)
from tests.pools import PRIMERS, ROOT, noise

PAGE = (ROOT / "docs/format.md").read_text(encoding="utf-8")
EVEN_ONLY = ("gc", "burst")


def pinned(name):
    return (POOLS / f"{name}.txt").read_text().split()


@pytest.fixture
def fresh(tmp_path):
    def encode(content, **settings):
        write_content(content, tmp_path / "source")
        fastdna.encode(tmp_path / "source", tmp_path / "pool.txt", max_run=0, gc=(0, 1), **settings)
        return (tmp_path / "pool.txt").read_text().split()

    return encode


def open_pool(oligos):
    [(pool, manifest, data)] = slow.open_pools(oligos)
    assert len(manifest) + len(data) == len(oligos)
    return pool, manifest, data


def barely_enough(oligos):
    """The fewest manifest strands that will do, and only k strands of each block, with data among the lost."""
    pool, manifest, data = open_pool(oligos)
    rng, size = random.Random(1), pool.k + pool.r
    by_address = {strand.address: oligo for oligo, strand in data.items()}
    pieces = slow.cut(b"?" + pool.body, len(next(iter(manifest.values())).payload))
    kept = []
    for b in range(pool.blocks):
        lost = rng.sample(range(pool.k), min((pool.k + 1) // 2, pool.r // 2))
        lost += rng.sample([i for i in range(size) if i not in lost], pool.r - len(lost))
        kept += [by_address[b * size + i] for i in range(size) if i not in lost]
    return rng.sample(list(manifest), len(pieces)), kept


def decode_shuffled(manifest, data):
    oligos = manifest + data
    random.Random(2).shuffle(oligos)
    return slow.decode(oligos)


@pytest.mark.parametrize("name", PINNED)
def test_pinned_pool_bears_the_most_loss_and_no_more(name):
    manifest, data = barely_enough(pinned(name))
    assert decode_shuffled(manifest, data) == PINNED[name][0]
    with pytest.raises(slow.Unreadable, match="too many strands lost"):
        decode_shuffled(manifest, data[1:])
    with pytest.raises(slow.Unreadable, match="too few manifest strands"):
        decode_shuffled(manifest[1:], data)


@pytest.mark.parametrize("name", PINNED)
def test_every_pinned_strand_is_as_the_page_says(name):
    pool, manifest, data = open_pool(pinned(name))
    assert sorted(strand.address & 0xFFFF for strand in manifest.values()) == list(range(pool.manifest_strands))
    payloads = {strand.address: strand.payload for strand in data.values()}
    for block in slow.cut([payloads[a] for a in range(pool.blocks * (pool.k + pool.r))], pool.k + pool.r):
        assert slow.rebuild(block[: pool.k] + [None] * pool.r, pool.k, pool.r) == block


@pytest.mark.parametrize(
    ("code", "length"),
    [(code, n) for code in slow.CODES for n in (64, 65, 128, 129, 150, 256) if n % 2 == 0 or code not in EVEN_ONLY],
)
def test_fresh_pool(fresh, code, length):
    content = noise(300, code)
    assert decode_shuffled(*barely_enough(fresh(content, code=code, length=length))) == content


@pytest.mark.parametrize("content", [b"", {}, TEXT * 600], ids=["empty file", "empty folder", "two frames"])
def test_fresh_content(fresh, content):
    assert slow.decode(fresh(content, compress=True)) == content


def test_primers_of_unequal_length(fresh):
    oligos = fresh(TEXT, primers=(PRIMERS[0], PRIMERS[1][:15]), code="burst", length=135)
    assert slow.discover(oligos) == (20, 15, "burst")
    assert slow.decode(oligos) == TEXT


def test_variant(fresh):
    pool, _, _ = open_pool(fresh(TEXT, primers=PRIMERS, avoid=["GGTCTC", "GAATTC"]))
    motifs = {"GGTCTC", "GAATTC", PRIMERS[0][-8:], PRIMERS[1][:8]}
    motifs |= {motif[::-1].translate(str.maketrans("ACGT", "TGCA")) for motif in motifs}
    assert pool.variant == sha256(sha256(TEXT).digest() + " ".join([*PRIMERS, *sorted(motifs)]).encode()).digest()[:4]


def replacement_blocks(insert, b):
    word, count = slow.gather(slow.interleaved(insert)[:: 2 * b], len(insert) // b), 0
    while word[-1 - count * (slow.log(len(word)) + 3)]:
        count += 1
    return count


@pytest.mark.parametrize(("code", "b"), [("nucleotide", 1), ("burst", 2)])
def test_pinned_strands_have_replacement_blocks(code, b):
    assert any(replacement_blocks(insert, b) for insert in pinned(code))


def test_words_with_two_replacement_blocks(fresh):
    _, _, opened = open_pool(fresh(noise(60_000), code="nucleotide", length=72))
    assert any(replacement_blocks(insert, 1) == 2 for insert in opened)  # about one strand in 1,000


@pytest.mark.parametrize("code", slow.CODES)
def test_a_changed_base_is_no_codeword(code):
    insert = pinned(code)[0]
    for at, base in enumerate(insert):
        with pytest.raises(slow.Unreadable):
            slow.message_of(insert[:at] + {"A": "C", "C": "G", "G": "T", "T": "A"}[base] + insert[at + 1 :], code)


def test_worked_example():
    section = PAGE.split("## A worked example")[1].split("\n## ")[0]
    pool, manifest, data = open_pool(pinned("example"))
    assert f"`{pool.id:08x}`" in section
    body = section.split("\nbody")[1].split("\n\n")[0]
    assert "".join(re.findall(r"^ {8,12}(\w+(?: \w\w)*)", body, re.MULTILINE)).replace(" ", "") == pool.body.hex()

    def figures(heading):
        lines = section.split(f"\n{heading}\n")[1].split("\n\n")[0].split("\n```")[0].splitlines()
        return {line[:12].strip(): line[12:].split("   ")[0] for line in lines}

    def spelled(insert, strand):
        message = slow.message_of(insert, "edit")
        assert f"m is {len(message)}." in section
        assert strand.attempt == 0
        return {"message": f"{slow.number(message):036x}", "insert": insert}

    first, second = sorted(manifest, key=lambda oligo: manifest[oligo].address)[:2]
    address, B = f"{manifest[first].address:x}", len(manifest[first].payload)
    assert figures(f"manifest strand 0 (B = {B}, A = 52, S = {144 - 8 * B - 52}), try 0") == {
        "address": f"{address[0]} {address[1:9]} {address[9:]}",
        "payload": manifest[first].payload.hex(),
        **spelled(first, manifest[first]),
    }
    assert figures("manifest strand 1") == {"payload": manifest[second].payload.hex()}

    inserts = sorted(data, key=lambda oligo: data[oligo].address)
    block = slow.rebuild([data[insert].payload for insert in inserts[: pool.k]] + [None] * pool.r, pool.k, pool.r)
    assert figures("block 0") == {f"payload {i}": block[i].hex() for i in range(4)}
    B, A = 2 * pool.symbols, slow.log(len(block))
    heading = f"data strand 0 (B = {B}, A = {A}, S = {144 - 8 * B - A}), try 0"
    assert figures(heading) == spelled(inserts[0], data[inserts[0]])


def test_the_pinned_library():
    oligos = LIBRARY_FILE.read_text().split()
    random.Random(3).shuffle(oligos)
    assert slow.decode(oligos) == LIBRARY
    opened = sorted(slow.open_pools(oligos), key=lambda one: slow.membership(one[0]))
    (first, text), *entries = ((pool, slow.content_of(pool, data)) for pool, _, data in opened)
    assert [slow.membership(pool) for pool, *_ in opened] == [(slow.membership(first)[0], 3, n) for n in range(4)]
    lines = ["name\tbytes\tdigest\tpool\tleft\tright\n"]
    for name, (pool, archive) in zip(["100%25.txt", "set.txt", "set/"], entries, strict=True):
        tree = slow.unpack(archive, set())
        assert {path.split("/")[0] for path in tree} == {unquote(name).removesuffix("/")}
        size = sum(len(data) for data in tree.values() if data)
        lines.append("\t".join([name, str(size), pool.digest.hex(), f"{pool.id:08x}", *pool.primers]) + "\n")
    assert text.decode() == "".join(lines)
    left, right = re.search(r"own primers are `(\w+)` and `(\w+)`", PAGE).groups()
    assert slow.decode([oligo for oligo in oligos if oligo.startswith(left) and oligo.endswith(right)]).startswith(
        b"name\t"
    )


@pytest.mark.parametrize("name", PINNED_RECORDS)
def test_the_pinned_records(name):
    settings, (oligos, values) = PINNED_RECORDS[name], pinned_records(name)
    inserts = [oligo[20:-20] if "primers" in settings else oligo for oligo in oligos]
    code, check_bits = settings.get("code", "edit"), settings.get("check_bits", 16)
    assert [slow.open_record(insert, code, check_bits) for insert in inserts] == values


def test_the_example_of_a_record():
    [insert] = re.findall(r"[ACGT]{80}", PAGE.split("## Record strands")[1].split("\n## ")[0])
    assert (
        slow.open_record(insert, "edit") == b"Hello" and fastdna.RecordCodec(80).encode([b"Hello"])[0].as_py() == insert
    )
