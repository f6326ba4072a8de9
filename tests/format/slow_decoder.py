"""A decoder written from docs/format.md alone, to show that the page is complete.

It reads intact oligos, in any order, some lost. Bits are lists of 0 and 1, and letters are those of the page.
"""

import functools
import io
import itertools
import operator
import os
import struct
import sys
import urllib.parse
import zlib
from hashlib import sha256
from types import SimpleNamespace

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd


class Unreadable(Exception):
    pass


def require(condition, complaint):
    if not condition:
        raise Unreadable(complaint)


def log(x):
    return (x - 1).bit_length()


def digits(value, count, base=2):
    return [value // base**i % base for i in reversed(range(count))]


def number(bits):
    return int("".join(map(str, bits)), 2)


def cut(items, size):
    return [items[at : at + size] for at in range(0, len(items), size)]


def weave(*rows):
    return [bit for column in zip(*rows, strict=True) for bit in column]


# The three binary words


def syn(x):
    return sum(i * value for i, value in enumerate(x, 1))


def free_places(length, last_check):
    """Indices of the message bits in L(N), whose last check is at N, or in S(N, P), whose last is at P."""
    checks = {2**j for j in range(log(last_check))} | {last_check}
    return [place - 1 for place in range(1, length + 1) if place not in checks]


def spread(message, length, last_check):
    bits = dict(zip(free_places(length, last_check), message, strict=True))
    return [bits.get(i, 0) for i in range(length)]


def gather(word, last_check):
    return [word[i] for i in free_places(len(word), last_check)]


def word_l(message, N):
    word = spread(message, N, N)
    word[N - 1], rest = divmod(-syn(word) % (2 * N), N)
    for j in range(log(N)):
        word[2**j - 1] = rest >> j & 1
    return word


def word_s(message, N, P):
    word = spread(message, N, P)
    rest = -syn(word) % P
    for j in range(log(P)):
        word[2**j - 1] = rest >> j & 1
    word[P - 1] = sum(word) % 2
    return word


def word_r(message):
    t, stack, blocks = log(len(message) + 1), [], []
    for bit in [*message, 0]:
        stack.append(bit)
        if stack[-(t + 4) :] == [bit] * (t + 4):
            del stack[-(t + 3) :]
            blocks += [1, *digits(len(stack) - 1, t), 0, 1]
    return stack + blocks


def undo_r(word):
    t = log(len(word))
    for _ in range(len(word) // (t + 3)):  # no more blocks fit
        if word[-1] == 1:
            word, p = word[: -(t + 3)], number(word[-(t + 2) : -2])
            require(p < len(word), "a block points outside its word")
            word = word[:p] + [word[p]] * (t + 3) + word[p:]
    return word[:-1]


# The inner codes: read_* takes interleaved bits to the message, and write_* takes the message and n back


def read_edit(x):
    return gather(x[0::2], len(x) // 2) + gather(x[1::2], len(x) // 2)


def write_edit(message, n):
    return weave(*(word_l(half, n) for half in cut(message, len(message) // 2)))


def read_indel(x):
    return gather([a ^ b for a, b in itertools.pairwise([*x, 0])], len(x))


def write_indel(message, n):
    return list(itertools.accumulate(reversed(word_l(message, 2 * n)), operator.xor))[::-1]


def flip(bits, k):
    return [1 - bit for bit in bits[:k]] + bits[k:]


def read_gc(x):
    n = len(x) // 2
    require(n % 2 == 0, "n is odd")
    t, lower = log(n), gather(x[1::2], n)
    return flip(x[0::2], number(lower[-t:])) + lower[: -(2 * t + 1)]


def write_gc(message, n):
    t, x, y = log(n), message[:n], message[n:]
    k = next(k for k in range(n) if sum(flip(x, k)) == n // 2)
    z = flip(x, k)
    return weave(z, word_l(y + digits(syn(z) % (2 * n), t + 1) + digits(k, t), n))


def read_rows(x, b):
    require(len(x) % (2 * b) == 0, "n is odd")
    N, (first, *others) = len(x) // (2 * b), (x[i :: 2 * b] for i in range(2 * b))
    return undo_r(gather(first, N)) + [bit for row in others for bit in gather(row, 2 * log(N) + 5)]


def write_rows(message, n, b):
    N = n // b
    P, head = 2 * log(N) + 5, N - log(N) - 2
    others = [word_s(part, N, P) for part in cut(message[head:], N - log(P) - 1)]
    return weave(word_l(word_r(message[:head]), N), *others)


def quaternary(value, modulus):
    return digits(value % modulus, (log(modulus) + 1) // 2, base=4)


def read_edit_b(x):
    n = len(x) // 2
    fits = [p for p in range(1, n) if p + 2 + len(quaternary(0, 4 * p + 1) + quaternary(0, p)) + 3 == n]
    require(fits, "no p makes this n")
    return x[: 2 * fits[0]]


def write_edit_b(message, _n):
    y = [number(pair) for pair in cut(message, 2)]
    p, s = len(y), [int(after >= before) for before, after in itertools.pairwise(y)]
    checks = quaternary(syn(y), 4 * p + 1) + quaternary(syn(s), p) + quaternary(sum(s), 2) + quaternary(sum(y), 7)
    return [bit for base in y + [int(y[-1] == 0)] * 2 + checks for bit in digits(base, 2)]


CODES = {
    "edit": (read_edit, write_edit),
    "indel": (read_indel, write_indel),
    "gc": (read_gc, write_gc),
    "nucleotide": (lambda x: read_rows(x, 1), lambda message, n: write_rows(message, n, 1)),
    "edit-b": (read_edit_b, write_edit_b),
    "burst": (lambda x: read_rows(x, 2), lambda message, n: write_rows(message, n, 2)),
}


def interleaved(insert):
    return [bit for base in insert for bit in divmod("ATCG".index(base), 2)]


def message_of(insert, code):
    """The message, if the insert is exactly its codeword."""
    read, write = CODES[code]
    x = interleaved(insert)
    message = read(x)
    require(len(message) >= 104, "the insert is too short")
    require(write(message, len(insert)) == x, f"{insert} is no codeword of {code}")
    return message


# The seal and the masks

G, WORD = 0x9E3779B97F4A7C15, 2**64


def mix(z):
    z = (z + G) % WORD
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % WORD
    z = (z ^ z >> 27) * 0x94D049BB133111EB % WORD
    return z ^ z >> 31


def unseal(message, key, B, A, limit):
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


def open_manifest_strand(message):
    return unseal(message, 2**32, 2 * max(1, (len(message) - 100) // 16), 52, 4096)


def open_data_strand(message, pool):
    count = pool.blocks * (pool.k + pool.r)
    strand = unseal(message, pool.id, 2 * pool.symbols, log(count), 2**pool.try_bits)
    return strand if strand and strand.address < count else None


# The field

POWERS = list(itertools.accumulate(range(65534), lambda a, _: a << 1 ^ (a >> 15) * 0x1002D, initial=1))
EXPONENTS = {power: exponent for exponent, power in enumerate(POWERS)}


def times(a, b):
    return POWERS[(EXPONENTS[a] + EXPONENTS[b]) % 65535] if a and b else 0


def combine(weights, payloads):
    """The sum of weight times payload, symbol by symbol."""
    total = [0] * (len(payloads[0]) // 2)
    for weight, payload in zip(weights, payloads, strict=True):
        for column, (symbol,) in enumerate(struct.iter_unpack(">H", payload)):
            total[column] ^= times(weight, symbol)
    return struct.pack(f">{len(total)}H", *total)


def lagrange(point, points):
    """Coefficients, lowest first, of the polynomial that is 1 at this point and 0 at the others."""
    product, value = [1], 1
    for other in points:
        if other != point:
            product = [a ^ times(b, other) for a, b in zip([0, *product], [*product, 0], strict=True)]
            value = times(value, point ^ other)
    return [times(coefficient, POWERS[-EXPONENTS[value]]) for coefficient in product]


# The manifest


def discover(oligos):
    """The primers' lengths and the code. A primer is at most what all the oligos share."""
    varies = "".join("v" if len(set(column)) > 1 else "-" for column in zip(*oligos, strict=True))
    guesses = itertools.product(range(varies.find("v") + 1), range(varies[::-1].find("v") + 1), CODES)
    for left, right, code in sorted(guesses, key=lambda guess: -guess[0] - guess[1]):
        inserts = (oligo[left : len(oligo) - right] for oligo in oligos)
        try:
            if len(oligos[0]) - left - right >= 56 and any(open_manifest_strand(message_of(i, code)) for i in inserts):
                return left, right, code
        except Unreadable:
            continue
    raise Unreadable("no manifest strand opens")


def leb128(stream):
    (byte,) = stream.read(1)
    return byte if byte < 128 else byte - 128 + 128 * leb128(stream)


def read_manifest(strands):
    require({strand.address >> 48 for strand in strands} == {1}, "unknown version")
    ids = {strand.address >> 16 & 0xFFFFFFFF for strand in strands}
    require(len(ids) == 1, "several pools")
    payloads = {strand.address & 0xFFFF: strand.payload for strand in strands[:128]}  # there are at most 128 pieces
    basis = [lagrange(i, payloads) for i in payloads]
    pieces = b"".join(combine(weights, list(payloads.values())) for weights in zip(*basis, strict=True))
    pool = SimpleNamespace(id=ids.pop(), body=pieces[1 : 1 + pieces[0]], fields={})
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


def evaluation_point(i):
    return functools.reduce(operator.xor, (int(v, 16) for j, v in enumerate(CANTOR.split()) if i >> j & 1), 0)


def rebuild(payloads, k, r):
    """All the k + r payloads of a block, from a list with None for each one lost."""
    require(payloads.count(None) <= r, "too many strands lost")
    q = 2 ** log(r)
    word = {evaluation_point(i): c for i, c in enumerate(payloads[k:] + [None] * (q - r) + payloads[:k])}
    known = {e: c for e, c in word.items() if c is not None}
    unknown = [e for e in word if e not in known]
    sums, powers = [], [1] * len(known)
    for _ in unknown:
        sums.append(combine(powers, list(known.values())))
        powers = [times(power, e) for power, e in zip(powers, known, strict=True)]
    # sums[j] is also the sum of c e^j over the unknown positions, so a Lagrange polynomial picks out one c.
    full = [known[e] if e in known else combine(lagrange(e, unknown), sums) for e in word]
    return full[q:] + full[:r]


def read_block(payloads, b, pool):
    size = pool.k + pool.r
    data = b"".join(rebuild([payloads.get(b * size + i) for i in range(size)], pool.k, pool.r)[: pool.k])
    digest = sha256(b"fastdna block" + struct.pack(">II", pool.id, b) + data[:-8]).digest()
    require(data[-8:] == digest[:8], "a block's digest is wrong")
    return data[:-8]


# The content


def expand(stored, size, salt):
    stream, content = io.BytesIO(stored), b""
    for offset in range(0, max(size, 1), 2**20):
        header, piece_size = stream.read(36), min(2**20, size - offset)
        frame = stream.read(int.from_bytes(header[20:24], "little"))
        expected = struct.pack("<IIQIII", 0x184D2A5D, 28, offset, piece_size, len(frame), zlib.crc32(frame))
        require(header == expected + sha256(salt + expected).digest()[:8], "a frame's header is wrong")
        content += zstd.decompress(frame)
        require(len(content) == offset + piece_size, "a frame has the wrong size")
    require(not stream.read(), "bytes follow the last frame")
    return content


def unpack(archive):
    """Each name below the folder, with a file's bytes or None for a folder."""
    stream, tree = io.BytesIO(archive), {}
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
    return tree


def open_pool(oligos):
    """The manifest, and each oligo opened as a manifest strand or else as a data or parity strand."""
    left, right, code = discover(oligos)
    messages = {oligo: message_of(oligo[left : len(oligo) - right], code) for oligo in oligos}
    manifest = {oligo: strand for oligo, message in messages.items() if (strand := open_manifest_strand(message))}
    pool = read_manifest(list(manifest.values()))
    require((list(CODES)[pool.code], pool.n) == (code, len(oligos[0]) - left - right), "the manifest disagrees")
    data = {oligo: open_data_strand(message, pool) for oligo, message in messages.items() if oligo not in manifest}
    require(all(data.values()), "a seal does not open")
    return pool, manifest, data


def decode(oligos):
    """The bytes of a file, or what `unpack` gives for a folder."""
    pool, _, data = open_pool(oligos)
    payloads = {strand.address: strand.payload for strand in data.values()}
    content = b"".join(read_block(payloads, b, pool) for b in range(pool.blocks))[: pool.stored_size]
    if 2 in pool.fields:
        content = expand(content, leb128(io.BytesIO(pool.fields[2])), pool.digest[:8])
    require(sha256(content).digest()[:16] == pool.digest, "the content's SHA-256 is wrong")
    return unpack(content) if pool.kind else content


# Libraries


def decode_library(oligos):
    """The stored folder, as `unpack` gives it, and the catalogue's lines. Everything must agree with everything."""
    by_primers, pools = {}, {}
    for oligo in oligos:
        by_primers.setdefault((oligo[:20], oligo[-20:]), []).append(oligo)
    for primers, group in by_primers.items():
        pool = open_pool(group)[0]
        stream = io.BytesIO(pool.fields[3])
        pool.library, pool.entries, number = (leb128(stream) for _ in range(3))
        pool.primers, pool.content, pools[number] = primers, decode(group), pool
    require(
        {(pool.library, pool.entries) for pool in pools.values()} == {(pools[0].library, len(pools) - 1)},
        "pools are lost",
    )

    heading, *lines = (line.split(b"\t") for line in pools[0].content.split(b"\n")[:-1])
    catalogue, tree = [dict(zip(heading, line, strict=True)) for line in lines], {}
    for number, entry in enumerate(catalogue, 1):
        pool, name = pools[number], os.fsdecode(urllib.parse.unquote_to_bytes(entry[b"name"]))
        size = sum(len(data) for data in pool.content.values() if data)
        expected = [str(size), pool.digest.hex(), f"{pool.id:08x}", *pool.primers]
        require(
            [entry[key].decode() for key in (b"bytes", b"digest", b"pool", b"left", b"right")] == expected,
            "a line is wrong",
        )
        require({path.split("/")[0] for path in pool.content} == {name.removesuffix("/")}, "an entry has another name")
        require(name.endswith("/") == (pool.content[name.removesuffix("/")] is None), "an entry is of another kind")
        require(not tree.keys() & pool.content.keys(), "two entries have one name")
        tree |= pool.content
    return tree, catalogue


# Record strands


def open_record(insert, code, check_bits=16):
    """The value of one record strand, without its primers."""
    message = message_of(insert, code)
    B = max(B for B in range(1, len(message) // 8) if 8 * B + log(B + 1) + 14 + check_bits <= len(message))
    strand = unseal(message, 2**33, B, log(B + 1), 4096)
    require(strand and strand.address <= B, "the seal does not open")
    return strand.payload[: strand.address]
