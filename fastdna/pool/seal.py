"""A strand's message: a masked payload, a masked address, and the seal, a checksum that also keys both masks."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fastdna.kernels.intrinsics import byte_swap, load_u64, reverse_bits, store_u64
from fastdna.kernels.jit import Array, Bytes, frozen, kernel, step
from fastdna.kernels.lanes import LANES, Plane, allocate_plane, as_plane
from fastdna.kernels.transposes import stage_row, staged_row, staged_words
from fastdna.kernels.vectors import top_bits
from fastdna.kernels.wide_lanes import STAGE_WORDS, WideLanes, load_wide, nth_stage, store_wide

Word = Any
StrandRecords = Array
"""uint64[strands, 1 + words]: the address with the try above it, then the payload padded to whole words."""

SealFields = tuple[Word, int, int, int]
"""The key, the payload's bytes, the address's bits and the seal's bits."""
UnsealSettings = tuple[SealFields, Word, Word, Array]
"""Those, the limits of a try and of an address, and memory for one thread."""

TRY_SHIFT = 52
MAX_TRY_BITS = 64 - TRY_SHIFT
ADDRESS_MASK = np.uint64((1 << TRY_SHIFT) - 1)

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_GOLDEN_INVERSE = np.uint64(pow(int(_GOLDEN), -1, 1 << 64))
_ALL = np.uint64((1 << 64) - 1)


@dataclass(frozen=True)
class Sealer:
    """Makes and checks the messages of one kind of strand. The seal takes the bits that the rest leaves free."""

    key: int
    message_bits: int
    payload_bytes: int
    address_bits: int
    try_bits: int

    @property
    def seal_bits(self) -> int:
        return self.message_bits - 8 * self.payload_bytes - self.address_bits

    @property
    def record_words(self) -> int:
        return 1 + (self.payload_bytes + 7) // 8

    @property
    def fields(self) -> SealFields:
        return np.uint64(self.key), self.payload_bytes, self.address_bits, self.seal_bits

    def seal(self, payloads: Bytes, addresses: Array, rows: Array, attempt: int) -> Bytes:
        """The messages of the chosen rows at one try."""
        messages = np.empty((len(rows), (self.message_bits + 7) // 8), np.uint8)
        fields = np.uint64(self.key), self.address_bits, self.seal_bits
        _seal(frozen(payloads), frozen(addresses, np.uint64), frozen(rows), np.uint64(attempt), *fields, messages)
        return messages

    def unseal(self, messages: Bytes, decoded: Array, addresses: int) -> tuple[Array, StrandRecords]:
        """Of the `decoded` rows, those with a good seal and an address below `addresses`, and their records."""
        rows, records = np.empty(len(messages), np.int64), np.empty((len(messages), self.record_words), np.uint64)
        count = unseal_rows(frozen(messages), frozen(decoded), records, rows, self.unseal_settings(addresses))
        return rows[:count], records[:count]

    def unseal_settings(self, addresses: int) -> UnsealSettings:
        memory = allocate_plane(STAGE_WORDS * (self.record_words + 1))
        return self.fields, np.uint64(1 << self.try_bits), np.uint64(addresses), memory

    def payloads(self, records: StrandRecords) -> Bytes:
        return records.view(np.uint8)[:, 8 : 8 + self.payload_bytes]


@step
def _mix(z: Word) -> Word:
    """One output of SplitMix64 from the state z: a bijection in which every bit reaches every other."""
    z += _GOLDEN
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@step
def _low_bits(count: int) -> Word:
    return _ALL >> np.uint64(64 - count)


@step
def _word_at(array: Bytes, offset: int) -> Word:
    """The little-endian word at an offset, with zeros past the array's end."""
    if offset + 8 <= array.size:
        return load_u64(array, offset)
    word = np.uint64(0)
    for i in range(array.size - offset):
        word |= np.uint64(array.flat[offset + i]) << np.uint64(8 * i)
    return word


@step
def _put_word(array: Bytes, offset: int, word: Word) -> None:
    if offset + 8 <= array.size:
        store_u64(array, offset, word)
    else:
        for i in range(array.size - offset):
            array.flat[offset + i] = word >> np.uint64(8 * i)


@step
def _word_mask(payload_bytes: int, i: int) -> Word:
    return _low_bits(min(64, 8 * payload_bytes - 64 * i))


@step
def _payload_mask(address_mask: Word, address: Word, i: int) -> Word:
    return _mix((address_mask ^ address) + np.uint64(i) * _GOLDEN)


@kernel
def _seal(
    payloads: Bytes,
    addresses: Array,
    rows: Array,
    attempt: Word,
    key: Word,
    address_bits: int,
    seal_bits: int,
    messages: Bytes,
) -> None:
    payload_bytes, width = payloads.shape[1], messages.shape[1]
    words, spare = (payload_bytes + 7) // 8, np.uint64(64 - address_bits)
    # Words are stored in rising order, so whatever one spills past its field, the next store overwrites.
    for out in range(len(rows)):
        address, start = addresses[rows[out]], rows[out] * payload_bytes
        digest = _mix(_mix(key) ^ address)
        for i in range(words):
            digest = _mix(digest ^ _word_at(payloads, start + 8 * i) & _word_mask(payload_bytes, i))
        seal = (digest + attempt * _GOLDEN) & _low_bits(seal_bits)

        address_mask = _mix(_mix(~key) ^ seal)
        for i in range(words):
            masked = _word_at(payloads, start + 8 * i) ^ _payload_mask(address_mask, address, i)
            _put_word(messages, out * width + 8 * i, masked)
        top_seal = seal << np.uint64(64 - seal_bits)
        tail = out * width + payload_bytes
        _put_word(messages, tail, byte_swap((address ^ address_mask) << spare | top_seal >> np.uint64(address_bits)))
        _put_word(messages, tail + 8, byte_swap(top_seal << spare))


@step
def load_payload(payloads: Bytes, row: int, stages: Plane, lane: int) -> None:
    """Put a row into one lane of the stages, a word in each. Bytes past the payload's end are arbitrary."""
    start = row * payloads.shape[1]
    for i in range(len(stages) // STAGE_WORDS):
        stage_row(nth_stage(stages, i), lane, _word_at(payloads, start + 8 * i))


@step
def seal_tile(payloads: Plane, address: WideLanes, attempt: WideLanes, fields: SealFields, message: Plane) -> None:
    """`_seal` for a tile: from the stages of `load_payload` to a message plane of payload_bytes // 8 + 3 stages."""
    key, payload_bytes, address_bits, seal_bits = fields
    words, spare = len(payloads) // STAGE_WORDS, np.uint64(64 - address_bits)
    digest = _mix(_mix(key) ^ address)
    for i in range(words):
        digest = _mix(digest ^ load_wide(nth_stage(payloads, i)) & _word_mask(payload_bytes, i))
    seal = (digest + attempt * _GOLDEN) & _low_bits(seal_bits)

    address_mask, last = _mix(_mix(~key) ^ seal), payload_bytes >> 3
    store_wide(nth_stage(message, last), address & 0)
    for i in range(words):
        masked = load_wide(nth_stage(payloads, i)) ^ _payload_mask(address_mask, address, i)
        store_wide(nth_stage(message, i), masked & _word_mask(payload_bytes, i))
    top_seal, shift = seal << np.uint64(64 - seal_bits), 8 * (payload_bytes & 7)
    first = byte_swap((address ^ address_mask) << spare | top_seal >> np.uint64(address_bits))
    second = byte_swap(top_seal << spare)
    store_wide(nth_stage(message, last), load_wide(nth_stage(message, last)) | first << shift)
    store_wide(nth_stage(message, last + 1), first >> 1 >> (63 - shift) | second << shift)
    store_wide(nth_stage(message, last + 2), second >> 1 >> (63 - shift))

    for i in range(last + 3):  # a message fills each byte from the top, and a plane from the bottom
        low, high = staged_words(nth_stage(message, i))
        message[2 * i], message[2 * i + 1] = reverse_bits(byte_swap(low)), reverse_bits(byte_swap(high))


@step
def _load_message(messages: Bytes, row: int, payload_bytes: int, stages: Plane, lane: int) -> None:
    """Put a row into one lane: its payload, a word per stage, and in the last two stages the bytes after it."""
    start, words = row * messages.shape[1], len(stages) // STAGE_WORDS - 2
    for i in range(words + 2):
        offset = 8 * i if i < words else payload_bytes + 8 * (i - words)
        stage_row(nth_stage(stages, i), lane, _word_at(messages, start + offset))


@step
def _unseal_tile(stages: Plane, fields: SealFields) -> tuple[WideLanes, WideLanes]:
    """Unmask the payloads in place. Return each lane's address, and the try that its seal implies."""
    key, payload_bytes, address_bits, seal_bits = fields
    words, spare = len(stages) // STAGE_WORDS - 2, np.uint64(64 - address_bits)
    high, low = byte_swap(load_wide(nth_stage(stages, words))), byte_swap(load_wide(nth_stage(stages, words + 1)))
    seal = (high << np.uint64(address_bits) | low >> spare) >> np.uint64(64 - seal_bits)
    address_mask = _mix(_mix(~key) ^ seal)
    address = (high >> spare ^ address_mask) & _low_bits(address_bits)

    digest = _mix(_mix(key) ^ address)
    for i in range(words):
        word = load_wide(nth_stage(stages, i)) ^ _payload_mask(address_mask, address, i)
        word &= _word_mask(payload_bytes, i)
        store_wide(nth_stage(stages, i), word)
        digest = _mix(digest ^ word)
    return address, (seal - digest) * _GOLDEN_INVERSE & _low_bits(seal_bits)  # seal = digest + try x GOLDEN


@kernel
def unseal_rows(messages: Bytes, chosen: Array, records: StrandRecords, rows: Array, settings: UnsealSettings) -> int:
    """Write the record and the row of each chosen message that bears the seal, and return their number."""
    fields, try_limit, address_limit, memory = settings
    stages, words, candidates, count = as_plane(memory), records.shape[1] - 1, 0, 0
    for row in range(len(messages)):
        rows[np.uint64(candidates)] = row
        candidates += chosen[row]
    for first in range(0, candidates, LANES):
        tile_rows = rows[first : min(first + LANES, candidates)]
        for lane in range(len(tile_rows)):
            _load_message(messages, tile_rows[lane], fields[1], stages, lane)
        address, attempt = _unseal_tile(stages, fields)
        passes = top_bits((attempt < try_limit) & (address < address_limit))
        store_wide(nth_stage(stages, words), address | attempt << np.uint64(TRY_SHIFT))
        for lane in range(len(tile_rows)):  # every lane is written, and only one that passes is kept
            place = np.uint64(count)
            rows[place], records[place, 0] = tile_rows[lane], staged_row(nth_stage(stages, words), lane)
            for i in range(words):
                records[place, 1 + i] = staged_row(nth_stage(stages, i), lane)
            count += passes >> np.uint64(lane) & np.uint64(1) != 0
    return count
