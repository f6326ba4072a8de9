"""The quick pass and the splicing of mates, one read at a time, on strings."""

import numpy as np

from fastdna import Sequences, Status
from fastdna.kernels.sequences import reverse_complement
from tests.twins.pool import GOLDEN, WORD, mix
from tests.twins.raw_reads import as_dna, likeliest


def unsealed(message, sealer):
    """The address and payload of a message, if some try gives its seal."""
    bits = int.from_bytes(message) >> 8 * len(message) - sealer.message_bits
    seal, masked_address = bits % 2**sealer.seal_bits, (bits >> sealer.seal_bits) % 2**sealer.address_bits
    address_mask = mix(mix(sealer.key ^ WORD) ^ seal)
    address = (masked_address ^ address_mask) % 2**sealer.address_bits
    digest, payload = mix(mix(sealer.key) ^ address), b""
    for i, start in enumerate(range(0, sealer.payload_bytes, 8)):
        masked = message[start : min(start + 8, sealer.payload_bytes)]
        word = (int.from_bytes(masked, "little") ^ mix((address_mask ^ address) + i * GOLDEN)) % 256 ** len(masked)
        digest, payload = mix(digest ^ word), payload + word.to_bytes(len(masked), "little")
    seals = ((digest + attempt * GOLDEN) % 2**sealer.seal_bits for attempt in range(2**sealer.try_bits))
    return (address, payload) if seal in seals else None


def settle(read, pool):
    """The address, payload, status and position that the read's likeliest insert gives, or None."""
    left, right, length = pool.amplicon.left, pool.amplicon.right, pool.amplicon.length
    if len(read) >= 2 * (length - 1) + min(len(left), len(right)):
        return None
    inserts = likeliest(as_dna(read), left, right, length)
    if len(read) <= length + 1 or max(len(left), len(right)) < 12 or left == reverse_complement(right):
        inserts += map(reverse_complement, inserts[:])
    for insert in inserts:
        decoded = pool.manifest.layout.code.decode(Sequences.from_strings([insert]))
        strand = unsealed(decoded.messages[0].tobytes(), pool.manifest.sealer) if decoded.ok[0] else None
        if strand and strand[0] < pool.manifest.layout.addresses:
            return *strand, int(decoded.status[0]), int(decoded.position[0])
    return None


def quick_pass(reads, pool):
    """The strands in order, the reads by status, the edits by kind and position, and the rows that gave no strand."""
    strands, statuses, edits, unsettled = [], [0] * 4, np.zeros((3, pool.amplicon.length + 1), int), []
    for row, read in enumerate(reads):
        if (found := settle(read, pool)) is None:
            unsettled.append(row)
            continue
        address, payload, status, position = found
        strands.append((address, payload))
        statuses[status] += 1
        if status != Status.CLEAN:
            edits[status - 1, position] += 1
    return strands, statuses, edits, unsettled


def splice(first, second, length):
    first, second = as_dna(first), reverse_complement(as_dna(second[:length]))
    begin, end = length - len(second), min(len(first), length)
    if begin > end:
        return ""
    width = min(end - begin, 32)
    usual = (begin + end - width) // 2
    tail = second[usual - begin :]
    places = range(len(first) - width + 1) if width >= 16 else [usual]
    for place in sorted(places, key=lambda place: abs(place - usual)):
        mismatches = sum(one != two for one, two in zip(first[place : place + width], tail, strict=False))
        if mismatches <= width // 16 and place + len(tail) <= length + length // 2:
            return first[:place] + tail
    return ""
