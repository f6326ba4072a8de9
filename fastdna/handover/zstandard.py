# Zstandard (RFC 8878), for one frame without a dictionary. Python's own library has it only from version 3.14.

FseTable = list[tuple[int, int, int]]
"""By state: its symbol, the bits to read, and what to add them to for the next state."""

USUAL_COUNTS = (  # for the lengths of literals, the offsets, and the lengths of matches
    [4, 3, *[2] * 11, 1, 1, 1, *[2] * 9, 3, 2, *[1] * 5, *[-1] * 4],
    [*[1] * 6, 2, 2, 2, *[1] * 15, *[-1] * 5],
    [1, 4, 3, *[2] * 6, *[1] * 37, *[-1] * 7],
)
LITERAL_BITS = [*[0] * 16, 1, 1, 1, 1, 2, 2, 3, 3, 4, *range(6, 17)]
MATCH_BITS = [*[0] * 32, 1, 1, 1, 1, 2, 2, 3, 3, 4, 4, 5, *range(7, 17)]
LITERAL_BASES = [sum(1 << bits for bits in LITERAL_BITS[:code]) for code in range(len(LITERAL_BITS))]
MATCH_BASES = [3 + sum(1 << bits for bits in MATCH_BITS[:code]) for code in range(len(MATCH_BITS))]


def bits_at(data: bytes, start: int, count: int) -> int:
    """Bits count from the lowest of the first byte. Those before it are 0."""
    if start < 0:
        return bits_at(data, 0, max(count + start, 0)) << -start
    return int.from_bytes(data[start >> 3 : start + count + 7 >> 3], "little") >> (start & 7) & (1 << count) - 1


class BackwardBits:
    """A stream that is read from its end, after its highest set bit."""

    def __init__(self, data: bytes) -> None:
        self.data, self.left = data, 8 * len(data) - 9 + data[-1].bit_length()

    def read(self, count: int) -> int:
        self.left -= count
        return bits_at(self.data, self.left, count)


def fse_table(counts: list[int]) -> FseTable:
    size = sum(map(abs, counts))
    rare = [symbol for symbol, count in enumerate(counts) if count < 0]
    symbols, place = [0] * (size - len(rare)) + rare[::-1], 0
    for symbol in (symbol for symbol, count in enumerate(counts) for _ in range(count)):
        symbols[place] = symbol
        while (place := (place + size // 2 + size // 8 + 3) % size) >= size - len(rare):
            pass
    table, ranks = [], list(map(abs, counts))
    for symbol in symbols:
        bits = size.bit_length() - ranks[symbol].bit_length()
        table.append((symbol, bits, (ranks[symbol] << bits) - size))
        ranks[symbol] += 1
    return table


def read_fse_table(data: bytes) -> tuple[FseTable, bytes]:
    """Also returns what follows it."""
    counts: list[int] = []
    left, at = 1 << bits_at(data, 0, 4) + 5, 4
    while left > 0:
        width = (left + 1).bit_length()
        value, half, short = bits_at(data, at, width), 1 << width - 1, (1 << width) - left - 2
        is_short = value % half < short  # the smallest values take a bit less
        counts.append((value % half if is_short else value - short * (value >= half)) - 1)
        left, at, zeros = left - abs(counts[-1]), at + width - is_short, 3 * (counts[-1] == 0)
        while zeros == 3:
            zeros, at = bits_at(data, at, 2), at + 2
            counts += [0] * zeros
    return fse_table(counts), data[at + 7 >> 3 :]


def read_huffman_table(data: bytes) -> tuple[list[tuple[int, int]], bytes]:
    """By the next bits of a stream, the literal and the length of its code. Also returns what follows the table."""
    if data[0] >= 128:
        size = (data[0] - 126) // 2
        weights = [half for byte in data[1 : 1 + size] for half in divmod(byte, 16)][: data[0] - 127]
    else:
        size, (table, rest) = data[0], read_fse_table(data[1 : 1 + data[0]])
        stream, weights = BackwardBits(rest), []
        state, other = (stream.read(len(table).bit_length() - 1) for _ in range(2))
        while stream.left >= 0:
            weight, bits, base = table[state]
            weights.append(weight)
            state, other = other, base + stream.read(bits)
        weights.append(table[state][0])
    total = sum(1 << weight >> 1 for weight in weights)
    weights.append(((1 << total.bit_length()) - total).bit_length())  # the last fills the table
    ordered = sorted((weight, literal) for literal, weight in enumerate(weights))
    codes = [(literal, total.bit_length() + 1 - weight) for weight, literal in ordered for _ in range(1 << weight >> 1)]
    return codes, data[1 + size :]


class Frame:
    """What one block leaves for the next."""

    def __init__(self) -> None:
        self.content, self.offsets = bytearray(), [1, 4, 8]
        self.codes: list[tuple[int, int]] = []
        self.tables: list[FseTable] = [[], [], []]

    def read_literals(self, block: bytes) -> tuple[bytes, bytes]:
        """Also returns the rest of the block."""
        kind, form = block[0] & 3, block[0] >> 2 & 3
        if kind < 2:
            start, width = ((3, 5), (4, 12), (3, 5), (4, 20))[form]
            count, rest = bits_at(block, start, width), block[(start + width) // 8 :]
            return (rest[:1] * count, rest[1:]) if kind else (rest[:count], rest[count:])
        width = (10, 10, 14, 18)[form]
        start, size = (4 + 2 * width) // 8, bits_at(block, 4 + width, width)
        data, literals = block[start : start + size], bytearray()
        if kind == 2:
            self.codes, data = read_huffman_table(data)
        ends = [6 + sum(bits_at(data, 16 * i, 16) for i in range(n)) for n in range(4)] if form else [0]
        longest = len(self.codes).bit_length() - 1
        for first, last in zip(ends, [*ends[1:], len(data)], strict=True):
            stream = BackwardBits(data[first:last])
            while stream.left > 0:
                literal, bits = self.codes[bits_at(stream.data, stream.left - longest, longest)]
                literals.append(literal)
                stream.left -= bits
        return bytes(literals), block[start + size :]

    def read_tables(self, data: bytes) -> bytes:
        modes, data = data[0], data[1:]
        for i in range(3):
            mode = modes >> 6 - 2 * i & 3
            if mode == 0:
                self.tables[i] = fse_table(USUAL_COUNTS[i])
            elif mode == 1:
                self.tables[i], data = [(data[0], 0, 0)], data[1:]
            elif mode == 2:
                self.tables[i], data = read_fse_table(data)
        return data

    def add_block(self, block: bytes) -> None:
        """Each sequence adds some literals, and then a match: a copy of earlier bytes."""
        literals, data = self.read_literals(block)
        count, data, used = data[0], data[1:], 0
        if count == 255:
            count, data = bits_at(data, 0, 16) + 0x7F00, data[2:]
        elif count >= 128:
            count, data = (count - 128 << 8) + data[0], data[1:]
        stream = BackwardBits(self.read_tables(data) if count else b"\1")
        states = [table[stream.read(len(table).bit_length() - 1)] for table in self.tables if count]
        for left in reversed(range(count)):
            literal_code, offset_code, match_code = (state[0] for state in states)
            offset = (1 << offset_code) + stream.read(offset_code)
            match = MATCH_BASES[match_code] + stream.read(MATCH_BITS[match_code])
            taken = LITERAL_BASES[literal_code] + stream.read(LITERAL_BITS[literal_code])
            recent = offset - 1 + (taken == 0) if offset <= 3 else 4
            offset = self.offsets.pop(recent) if recent < 3 else self.offsets[0] - 1 if recent == 3 else offset - 3
            self.offsets = [offset, *self.offsets[:2]]
            self.content += literals[used : (used := used + taken)]
            source = self.content[-offset : min(match - offset, 0) or None]
            self.content += (source * (match // len(source) + 1))[:match]
            for i in (0, 2, 1) if left else ():
                states[i] = self.tables[i][states[i][2] + stream.read(states[i][1])]
        self.content += literals[used:]


def decompress(data: bytes) -> bytes:
    """It checks nothing, since the frame's CRC-32 and the content's SHA-256 do."""
    flags, frame, is_last = data[4], Frame(), False
    is_single = flags >> 5 & 1
    at = 6 - is_single + (0, 1, 2, 4)[flags & 3] + (is_single, 2, 4, 8)[flags >> 6]
    while not is_last:
        header = bits_at(data, 8 * at, 24)
        is_last, kind, size = bool(header & 1), header >> 1 & 3, header >> 3
        block = data[at + 3 : (at := at + 3 + (1 if kind == 1 else size))]
        if kind == 2:
            frame.add_block(block)
        else:
            frame.content += block * size if kind else block
    return bytes(frame.content)
