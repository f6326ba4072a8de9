"""Restore what a pool of DNA stores, with nothing but Python 3.10 or later.

    python decoder.py STRANDS.txt OUTPUT

STRANDS.txt has one oligo per line, with its primers, in any order. Some may be missing. This program corrects no errors
within an oligo and passes over those that have any, so give it accurate reads or consensus sequences, each in the
direction in which it was synthesised. OUTPUT is the stored file or folder, and appears only if its SHA-256 agrees.

It was written from format.md alone. Bits are lists of 0 and 1, and letters are those of that page.
"""

import contextlib
import functools
import io
import itertools
import operator
import os
import re
import struct
import sys
import zlib
from collections import Counter
from collections.abc import Iterable, Sequence
from hashlib import sha256
from types import SimpleNamespace
from typing import Any

from fastdna.handover.zstandard import decompress

Bits = list[int]
Strand = SimpleNamespace
Pool = SimpleNamespace
Tree = dict[str, bytes | None]
"""Each name below a folder, with a file's bytes or None for a folder."""


class Unreadable(Exception):
    pass


def require(condition: object, complaint: str) -> None:
    if not condition:
        raise Unreadable(complaint)


def log(x: int) -> int:
    return (x - 1).bit_length()


def digits(value: int, count: int, base: int = 2) -> list[int]:
    return [value // base**i % base for i in reversed(range(count))]


def number(bits: Bits) -> int:
    return int("".join(map(str, bits)), 2)


def cut(items: Any, size: int) -> list[Any]:
    return [items[at : at + size] for at in range(0, len(items), size)]


def weave(*rows: Bits) -> Bits:
    return [bit for column in zip(*rows, strict=True) for bit in column]


# The three binary words


def syn(x: list[int]) -> int:
    return sum(i * value for i, value in enumerate(x, 1))


@functools.cache
def free_places(length: int, last_check: int) -> list[int]:
    """Indices of the message bits in L(N), whose last check is at N, or in S(N, P), whose last is at P."""
    checks = {2**j for j in range(log(last_check))} | {last_check}
    return [place - 1 for place in range(1, length + 1) if place not in checks]


def spread(message: Bits, length: int, last_check: int) -> Bits:
    bits = dict(zip(free_places(length, last_check), message, strict=True))
    return [bits.get(i, 0) for i in range(length)]


def gather(word: Bits, last_check: int) -> Bits:
    return [word[i] for i in free_places(len(word), last_check)]


def word_l(message: Bits, N: int) -> Bits:
    word = spread(message, N, N)
    word[N - 1], rest = divmod(-syn(word) % (2 * N), N)
    for j in range(log(N)):
        word[2**j - 1] = rest >> j & 1
    return word


def word_s(message: Bits, N: int, P: int) -> Bits:
    word = spread(message, N, P)
    rest = -syn(word) % P
    for j in range(log(P)):
        word[2**j - 1] = rest >> j & 1
    word[P - 1] = sum(word) % 2
    return word


def word_r(message: Bits) -> Bits:
    t, stack, blocks = log(len(message) + 1), Bits(), Bits()
    for bit in [*message, 0]:
        stack.append(bit)
        if stack[-(t + 4) :] == [bit] * (t + 4):
            del stack[-(t + 3) :]
            blocks += [1, *digits(len(stack) - 1, t), 0, 1]
    return stack + blocks


def undo_r(word: Bits) -> Bits:
    t = log(len(word))
    for _ in range(len(word) // (t + 3)):  # no more blocks fit
        if word[-1] == 1:
            word, p = word[: -(t + 3)], number(word[-(t + 2) : -2])
            require(p < len(word), "a block points outside its word")
            word = word[:p] + [word[p]] * (t + 3) + word[p:]
    return word[:-1]


# The inner codes: read_* takes interleaved bits to the message, and write_* takes the message and n back


def read_edit(x: Bits) -> Bits:
    return gather(x[0::2], len(x) // 2) + gather(x[1::2], len(x) // 2)


def write_edit(message: Bits, n: int) -> Bits:
    return weave(*(word_l(half, n) for half in cut(message, len(message) // 2)))


def read_indel(x: Bits) -> Bits:
    return gather([a ^ b for a, b in itertools.pairwise([*x, 0])], len(x))


def write_indel(message: Bits, n: int) -> Bits:
    return list(itertools.accumulate(reversed(word_l(message, 2 * n)), operator.xor))[::-1]


def flip(bits: Bits, k: int) -> Bits:
    return [1 - bit for bit in bits[:k]] + bits[k:]


def read_gc(x: Bits) -> Bits:
    n = len(x) // 2
    require(n % 2 == 0, "n is odd")
    t, lower = log(n), gather(x[1::2], n)
    return flip(x[0::2], number(lower[-t:])) + lower[: -(2 * t + 1)]


def write_gc(message: Bits, n: int) -> Bits:
    t, x, y = log(n), message[:n], message[n:]
    k = next(k for k in range(n) if sum(flip(x, k)) == n // 2)
    z = flip(x, k)
    return weave(z, word_l(y + digits(syn(z) % (2 * n), t + 1) + digits(k, t), n))


def read_rows(x: Bits, b: int) -> Bits:
    require(len(x) % (2 * b) == 0, "n is odd")
    N, (first, *others) = len(x) // (2 * b), (x[i :: 2 * b] for i in range(2 * b))
    return undo_r(gather(first, N)) + [bit for row in others for bit in gather(row, 2 * log(N) + 5)]


def write_rows(message: Bits, n: int, b: int) -> Bits:
    N = n // b
    P, head = 2 * log(N) + 5, N - log(N) - 2
    others = [word_s(part, N, P) for part in cut(message[head:], N - log(P) - 1)]
    return weave(word_l(word_r(message[:head]), N), *others)


def quaternary(value: int, modulus: int) -> list[int]:
    return digits(value % modulus, (log(modulus) + 1) // 2, base=4)


def read_edit_b(x: Bits) -> Bits:
    n = len(x) // 2
    fits = [p for p in range(1, n) if p + 2 + len(quaternary(0, 4 * p + 1) + quaternary(0, p)) + 3 == n]
    require(fits, "no p makes this n")
    return x[: 2 * fits[0]]


def write_edit_b(message: Bits, _n: int) -> Bits:
    y = [number(pair) for pair in cut(message, 2)]
    p, s = len(y), [int(after >= before) for before, after in itertools.pairwise(y)]
    checks = quaternary(syn(y), 4 * p + 1) + quaternary(syn(s), p) + quaternary(sum(s), 2) + quaternary(sum(y), 7)
    return [bit for base in y + [int(y[-1] == 0)] * 2 + checks for bit in digits(base, 2)]


CODES: dict[str, tuple[Any, Any]] = {
    "edit": (read_edit, write_edit),
    "indel": (read_indel, write_indel),
    "gc": (read_gc, write_gc),
    "nucleotide": (lambda x: read_rows(x, 1), lambda message, n: write_rows(message, n, 1)),
    "edit-b": (read_edit_b, write_edit_b),
    "burst": (lambda x: read_rows(x, 2), lambda message, n: write_rows(message, n, 2)),
}


def interleaved(insert: str) -> Bits:
    return [bit for base in insert for bit in divmod("ATCG".index(base), 2)]


def message_of(insert: str, code: str) -> Bits:
    """The message, if the insert is exactly its codeword."""
    read, write = CODES[code]
    x = interleaved(insert)
    message = read(x)
    require(len(message) >= 104, "the insert is too short")
    require(write(message, len(insert)) == x, f"{insert} is no codeword of {code}")
    return message


# The seal and the masks

G, WORD = 0x9E3779B97F4A7C15, 2**64


def mix(z: int) -> int:
    z = (z + G) % WORD
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % WORD
    z = (z ^ z >> 27) * 0x94D049BB133111EB % WORD
    return z ^ z >> 31


def unseal(message: Bits, key: int, B: int, A: int, limit: int) -> Strand | None:
    """The strand's address, payload and try, or None if this key did not seal it."""
    S = len(message) - 8 * B - A
    require(0 < S <= 64, "the seal has a wrong size")
    seal = number(message[-S:])
    M = mix(mix(WORD - 1 - key) ^ seal)
    address = (number(message[8 * B : -S]) ^ M) % 2**A
    mask = b"".join(mix((M ^ address) + i * G).to_bytes(8, "little") for i in range(B // 8 + 1))
    payload = bytes(number(byte) ^ mask[i] for i, byte in enumerate(cut(message[: 8 * B], 8)))
    h = mix(mix(key) ^ address)
    for word in cut(payload, 8):
        h = mix(h ^ int.from_bytes(word, "little"))
    attempt = (seal - h) * pow(G, -1, WORD) % 2**S
    return SimpleNamespace(address=address, payload=payload, attempt=attempt) if attempt < limit else None


def open_manifest_strand(message: Bits) -> Strand | None:
    return unseal(message, 2**32, 2 * max(1, (len(message) - 100) // 16), 52, 4096)


def open_data_strand(message: Bits, pool: Pool) -> Strand | None:
    count = pool.blocks * (pool.k + pool.r)
    strand = unseal(message, pool.id, 2 * pool.symbols, log(count), 2**pool.try_bits)
    return strand if strand and strand.address < count else None


# The field

POWERS = list(itertools.accumulate(range(65534), lambda a, _: a << 1 ^ (a >> 15) * 0x1002D, initial=1))
EXPONENTS = {power: exponent for exponent, power in enumerate(POWERS)}


def times(a: int, b: int) -> int:
    return POWERS[(EXPONENTS[a] + EXPONENTS[b]) % 65535] if a and b else 0


def combine(weights: Sequence[int], payloads: list[bytes]) -> bytes:
    """The sum of weight times payload, symbol by symbol."""
    total = [0] * (len(payloads[0]) // 2)
    for weight, payload in zip(weights, payloads, strict=True):
        for column, (symbol,) in enumerate(struct.iter_unpack(">H", payload)):
            total[column] ^= times(weight, symbol)
    return struct.pack(f">{len(total)}H", *total)


def lagrange(point: int, points: list[int]) -> list[int]:
    """Coefficients, lowest first, of the polynomial that is 1 at this point and 0 at the others."""
    product, value = [1], 1
    for other in points:
        if other != point:
            product = [a ^ times(b, other) for a, b in zip([0, *product], [*product, 0], strict=True)]
            value = times(value, point ^ other)
    return [times(coefficient, POWERS[-EXPONENTS[value]]) for coefficient in product]


# The manifest


def discover(oligos: list[str]) -> tuple[int, int, str]:
    """The primers' lengths and the code. A primer is at most what most oligos share, or has a library's 20 bases."""
    sample, few = oligos[:: 1 + len(oligos) // 200], oligos[:: 1 + len(oligos) // 9]
    shares = [Counter(column).most_common(1)[0][1] / len(sample) for column in zip(*sample, strict=True)]
    varies = "".join("v" if share < 0.8 else "-" for share in shares)
    lengths = {*itertools.product(range(varies.find("v") + 1), range(varies[::-1].find("v") + 1)), (20, 20)}
    for (left, right), code in itertools.product(sorted(lengths, key=sum, reverse=True), CODES):
        fits = len(oligos[0]) - left - right >= 56 and 3 * len(messages_of(few, left, right, code)) >= len(few)
        if fits and any(map(open_manifest_strand, messages_of(oligos, left, right, code).values())):
            return left, right, code
    raise Unreadable("no manifest strand opens")


def messages_of(oligos: Iterable[str], left: int, right: int, code: str) -> dict[str, Bits]:
    """Of those that are codewords."""
    messages = {}
    for oligo in oligos:
        with contextlib.suppress(Unreadable):
            messages[oligo] = message_of(oligo[left : len(oligo) - right], code)
    return messages


def leb128(stream: io.BytesIO) -> int:
    (byte,) = stream.read(1)
    return byte if byte < 128 else byte - 128 + 128 * leb128(stream)


def read_manifest(strands: list[Strand]) -> Pool:
    require({strand.address >> 48 for strand in strands} == {1}, "unknown version")
    payloads = {strand.address & 0xFFFF: strand.payload for strand in strands[:128]}  # there are at most 128 pieces
    basis = [lagrange(i, list(payloads)) for i in payloads]
    pieces = b"".join(combine(weights, list(payloads.values())) for weights in zip(*basis, strict=True))
    pool = SimpleNamespace(id=strands[0].address >> 16 & 0xFFFFFFFF, body=pieces[1 : 1 + pieces[0]], fields={})
    require(sha256(b"fastdna pool" + pool.body).digest()[:4] == pool.id.to_bytes(4, "big"), "too few manifest strands")

    stream = io.BytesIO(pool.body)
    for name in ("code", "n", "symbols", "try_bits", "k", "r", "blocks", "manifest_strands", "kind", "stored_size"):
        setattr(pool, name, leb128(stream))
    pool.digest, pool.variant = stream.read(16), stream.read(4)
    while stream.tell() < len(pool.body):
        tag = leb128(stream)
        require(tag % 2 or tag == 2, "unknown even tag")
        pool.fields[tag] = stream.read(leb128(stream))
    require(pool.code < len(CODES) and pool.kind < 2, "unknown code or kind")
    return pool


# Blocks and the outer code

CANTOR = "0001 ACCA 3C0E 163E C582 ED2E 914C 4012 6C98 10D8 6A72 B900 FDB8 FB34 FF38 991E"


def walsh_hadamard(values: list[int]) -> list[int]:
    """Modulo 65,535, the order of the field's powers. Done twice, it multiplies by the number of values."""
    for _ in range(log(len(values))):
        pairs = list(zip(values[0::2], values[1::2], strict=True))
        values = [(a + b) % 65535 for a, b in pairs] + [(a - b) % 65535 for a, b in pairs]
    return values


def rebuild(payloads: Sequence[bytes | None], k: int, r: int, count: int | None = None) -> list[bytes]:
    """The first `count` of a block's k + r payloads, or all, from a list with None for each one lost.

    Let L(x) be the product of x + e_v over the unknown positions v. The equations then give each unknown symbol as

        c_u = the sum over the known positions i of c_i L(e_i) / ((e_i + e_u) L'(e_u)).
    """
    require(payloads.count(None) <= r, "too many strands lost")
    q = 2 ** log(r)
    word, points = [*payloads[k:], *[None] * (q - r), *payloads[:k]], [0]
    for basis in CANTOR.split()[: log(q + k)]:
        points += [point ^ int(basis, 16) for point in points]
    # e_i + e_v = e_(i ^ v), so the logarithms of L, and of L' at the unknown positions, are a convolution.
    logs, unknown = [EXPONENTS.get(e, 0) for e in points], [int(c is None) for c in word] + [0] * (len(points) - q - k)
    product = map(operator.mul, walsh_hadamard(logs), walsh_hadamard(unknown))
    locator = [value * pow(len(points), -1, 65535) % 65535 for value in walsh_hadamard(list(product))]
    known = [(i, locator[i], int.from_bytes(c, "big")) for i, c in enumerate(word) if c is not None]
    size = len(next(c for c in word if c is not None))

    def solve(u: int) -> bytes:
        """Payloads whose weights share a byte are added up first, which saves most multiplications."""
        sums: Counter[int] = Counter()
        for i, exponent, payload in known:
            weight = POWERS[(exponent - logs[i ^ u] - locator[u]) % 65535]
            sums[weight & 0xFF00] ^= payload
            sums[weight & 0xFF] ^= payload
        return combine(list(sums), [total.to_bytes(size, "big") for total in sums.values()])

    return [word[u] or solve(u) for u in [*range(q, q + k), *range(r)][:count]]


def read_block(payloads: dict[int, bytes], b: int, pool: Pool) -> bytes:
    size = pool.k + pool.r
    data = b"".join(rebuild([payloads.get(b * size + i) for i in range(size)], pool.k, pool.r, pool.k))
    digest = sha256(b"fastdna block" + struct.pack(">II", pool.id, b) + data[:-8]).digest()
    require(data[-8:] == digest[:8], "a block's digest is wrong")
    return data[:-8]


# The content


def expand(stored: bytes, size: int, salt: bytes) -> bytes:
    stream, content = io.BytesIO(stored), b""
    for offset in range(0, max(size, 1), 2**20):
        header, piece_size = stream.read(36), min(2**20, size - offset)
        frame = stream.read(int.from_bytes(header[20:24], "little"))
        expected = struct.pack("<IIQIII", 0x184D2A5D, 28, offset, piece_size, len(frame), zlib.crc32(frame))
        require(header == expected + sha256(salt + expected).digest()[:8], "a frame's header is wrong")
        content += decompress(frame)
        require(len(content) == offset + piece_size, "a frame has the wrong size")
    require(not stream.read(), "bytes follow the last frame")
    return content


def unpack(archive: bytes, programs: set[str]) -> Tree:
    """The names of the executable files are added to `programs`."""
    stream, tree, paths = io.BytesIO(archive), Tree(), []
    while stream.read(4) == b"PK\3\4":
        checksum, size, _, name_length, extra_length = struct.unpack("<10xIIIHH", stream.read(26))
        name, extra = stream.read(name_length), stream.read(extra_length)
        data = stream.read(int.from_bytes(extra[4:12], "little") if extra else size)
        require(zlib.crc32(data) == checksum, "a file's CRC-32 is wrong")
        parts = os.fsdecode(name).removesuffix("/").split("/")
        require(len(parts) <= 200 and b"\0" not in name and not {"", ".", ".."} & set(parts), "a name is not allowed")
        *folders, path = itertools.accumulate(parts, lambda above, part: f"{above}/{part}")
        require(path not in tree and all(tree.setdefault(f) is None for f in folders), "two entries collide")
        tree[path] = None if name.endswith(b"/") else data
        paths.append(path)
    for path in paths:  # each listing's first four bytes have been read
        name_length, extra_length, mode = struct.unpack("<24xHH8xH4x", stream.read(42))
        stream.read(name_length + extra_length + 4)
        programs.update([path] * (mode == 0x81ED))
    return tree


def open_pools(oligos: list[str]) -> list[tuple[Pool, dict[str, Strand], dict[str, Strand]]]:
    """Each manifest, with the oligos that open as its own strands, and those that open as its data or parity."""
    length = Counter(map(len, oligos)).most_common(1)[0][0]
    oligos = [oligo for oligo in dict.fromkeys(oligos) if len(oligo) == length]
    left, right, code = discover(oligos)
    by_primers: dict[tuple[str, str], dict[str, Bits]] = {}
    by_id: dict[int, dict[str, Strand]] = {}
    for oligo, message in messages_of(oligos, left, right, code).items():
        if strand := open_manifest_strand(message):
            by_id.setdefault(strand.address >> 16, {})[oligo] = strand
        else:
            by_primers.setdefault((oligo[:left], oligo[length - right :]), {})[oligo] = message
    pools = []
    for manifest in by_id.values():
        try:
            pool = read_manifest(list(manifest.values()))
        except Unreadable as error:
            require(len(by_id) > 1, str(error))  # among several pools, a few strands may be strays
            continue
        require((list(CODES)[pool.code], pool.n) == (code, length - left - right), "the manifest disagrees")
        pool.primers = Counter((oligo[:left], oligo[length - right :]) for oligo in manifest).most_common(1)[0][0]
        opened = ((oligo, open_data_strand(one, pool)) for oligo, one in by_primers.get(pool.primers, {}).items())
        pools.append((pool, manifest, {oligo: strand for oligo, strand in opened if strand}))
    require(pools, "too few manifest strands")
    return pools


def content_of(pool: Pool, data: dict[str, Strand]) -> bytes:
    payloads = {strand.address: strand.payload for strand in data.values()}
    content = b"".join(read_block(payloads, b, pool) for b in range(pool.blocks))[: pool.stored_size]
    if 2 in pool.fields:
        content = expand(content, leb128(io.BytesIO(pool.fields[2])), pool.digest[:8])
    require(sha256(content).digest()[:16] == pool.digest, "the content's SHA-256 is wrong")
    return content


def membership(pool: Pool) -> tuple[int, ...]:
    """Its library's id, that library's number of entries, and its own number; or nothing."""
    stream = io.BytesIO(pool.fields.get(3, b""))
    return tuple(leb128(stream) for _ in range(3)) if 3 in pool.fields else ()


def decode(oligos: list[str], programs: set[str] | None = None) -> bytes | Tree:
    """The bytes of a file, or a folder. Of a library, it is a folder with the entries that the oligos hold."""
    pools = [(pool, data) for pool, _, data in open_pools(oligos)]
    if len(pools) > 1:
        libraries = {membership(pool)[:2] for pool, _ in pools}
        require(len(libraries) == 1 and all(libraries), "several pools; give the oligos of one")
        pools = [(pool, data) for pool, data in pools if membership(pool)[2]]  # the catalogue only lists the others
    if not pools[0][0].kind:
        return content_of(*pools[0])
    tree: Tree = {}
    for pool, data in pools:
        entry = unpack(content_of(pool, data), set() if programs is None else programs)
        require(not tree.keys() & entry.keys(), "two entries have one name")
        tree |= entry
    if (mark := membership(pools[0][0])) and len(pools) < mark[1]:
        print(f"The oligos hold {len(pools)} of the {mark[1]} entries of their library.", file=sys.stderr)
    return tree


# Record strands


def open_record(insert: str, code: str, check_bits: int = 16) -> bytes:
    """The value of one record strand, without its primers."""
    message = message_of(insert, code)
    B = max(B for B in range(1, len(message) // 8) if 8 * B + log(B + 1) + 14 + check_bits <= len(message))
    strand = unseal(message, 2**33, B, log(B + 1), 4096)
    if strand is None or strand.address > B:
        raise Unreadable("the seal does not open")
    return strand.payload[: strand.address]


# The program


def main(strands: str, output: str) -> None:
    require(not os.path.lexists(output), f"{output} already exists")
    with open(strands, encoding="latin-1") as file:
        oligos = re.findall(
            "[ACGT]{56,}", file.read().upper().replace("\0", "")
        )  # UTF-16 has a zero beside each letter
    require(oligos, f"{strands} holds no oligos")
    programs: set[str] = set()
    content = decode(oligos, programs)
    tree: Tree = {"": content} if isinstance(content, bytes) else {"": None, **content}
    require(os.name != "nt" or not re.search(r"[\\:]", "".join(tree)), "a name is not allowed on Windows")
    for name, data in sorted(tree.items()):
        path = os.path.join(output, name) if name else output
        if data is None:
            os.mkdir(path)
        else:
            mode = 0o777 if name in programs else 0o666
            with open(path, "xb", opener=functools.partial(os.open, mode=mode)) as restored:
                restored.write(data)
    print(f"Restored {output}, and its SHA-256 agrees.")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    try:
        main(*sys.argv[1:])
    except (Unreadable, OSError) as error:
        sys.exit(f"Cannot restore it: {error}.")
