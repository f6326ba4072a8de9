"""Counting the repeated reads of a strand, so that only the first of them has to be stored."""

from typing import Any

import numpy as np

from fastdna.kernels.hashing import scramble
from fastdna.kernels.intrinsics import compare_and_swap, prefetch_to_write
from fastdna.kernels.jit import Array, Bytes, kernel, step
from fastdna.pool.observations import ADDRESS_BITS, EVIDENCE_SHIFT, MAX_READS, Evidence
from fastdna.pool.seal import StrandRecords

Word = Any

BYTES_PER_STRAND = 4
# An entry holds 24 bits of the first payload's hash, whether a repeat was clean, and 7 bits of count.
_COUNT, _HAS_CLEAN, _TAG_SHIFT = 127, 128, 8
_CORRECTED, _CLEAN = Evidence.CORRECTED.value, Evidence.CLEAN.value
_ROWS_AHEAD = 16


class RepeatCounts:
    """An entry for each address below `strands`. A read with another payload than the first is stored as usual.

    Once in 16 million times such a payload has the first one's tag, and is counted with it. At worst that leaves a
    wrong strand for the outer code to correct. Any number of threads may count at once.
    """

    def __init__(self, strands: int) -> None:
        self._entries = np.zeros(strands, np.uint32)
        self.table = self._entries, self._entries.view(np.uint8)
        """For `count_repeats`."""

    def __len__(self) -> int:
        return len(self._entries)

    def without_repeats(self, records: StrandRecords) -> StrandRecords:
        """Count the repeats among fresh records, which it reorders, and return the rest."""
        return records[: count_repeats(records, self.table)].copy()

    def add_support(self, records: StrandRecords) -> None:
        """Once all reads have come, give the stored records the support of their repeats."""
        _add_support(records, self._entries)


@step
def _tag(records: StrandRecords, row: int) -> Word:
    """Never 0, which marks an empty entry."""
    mixed = np.uint64(0)
    for word in range(1, records.shape[1]):
        mixed = (mixed ^ records[row, word]) * np.uint64(0x9E3779B97F4A7C15)
    return max(np.int64(scramble(mixed) >> np.uint64(40)), 1)


@step
def _address_if_countable(head: Word, strands: int) -> int:
    """The address of a record that stands for one directly decoded read, and otherwise -1."""
    address = head & ((1 << ADDRESS_BITS) - 1)
    is_single_read = head >> ADDRESS_BITS & MAX_READS == 1 and head >> EVIDENCE_SHIFT & 7 >= _CORRECTED
    return address if is_single_read and address < strands else -1


@step
def _with_repeats(head: Word, entry: Word) -> Word:
    """The support grows by the count, and the evidence becomes CLEAN if any repeat was."""
    head += (entry & _COUNT) << ADDRESS_BITS
    if entry & _HAS_CLEAN:
        head = head & ~(7 << EVIDENCE_SHIFT) | _CLEAN << EVIDENCE_SHIFT
    return np.uint64(head)


@step
def _count_read(entries: Array, address: int, tag: Word, head: Word) -> Word:
    """Count one read. Return 0 if that is enough, and otherwise the head with which its record must be stored."""
    while True:
        entry = np.int64(entries[np.uint64(address)])
        if entry == 0:
            new_entry, stored_head = tag << _TAG_SHIFT, np.uint64(head)
        elif entry >> _TAG_SHIFT != tag:
            return np.uint64(head)
        elif entry & _COUNT < _COUNT:
            new_entry, stored_head = entry + 1 | _HAS_CLEAN * (head >> EVIDENCE_SHIFT & 7 == _CLEAN), np.uint64(0)
        else:  # the count is full, so this record carries it away
            new_entry, stored_head = tag << _TAG_SHIFT, _with_repeats(head, entry)
        if compare_and_swap(entries, address, entry, new_entry):  # unless another thread came between
            return stored_head


@kernel
def count_repeats(records: StrandRecords, table: tuple[Array, Bytes]) -> int:
    """Move the records that must be stored to the front, and return their number."""
    (entries, entry_bytes), kept = table, 0
    for row in range(-_ROWS_AHEAD, len(records)):
        if row + _ROWS_AHEAD < len(records):
            ahead = _address_if_countable(np.int64(records[np.uint64(row + _ROWS_AHEAD), 0]), len(entries))
            prefetch_to_write(entry_bytes, BYTES_PER_STRAND * max(ahead, 0))
        if row < 0:
            continue
        head = np.int64(records[row, 0])
        address = _address_if_countable(head, len(entries))
        if address >= 0:
            records[row, 0] = _count_read(entries, address, _tag(records, row), head)
            if records[row, 0] == 0:
                continue
        for word in range(records.shape[1]):
            records[kept, word] = records[row, word]
        kept += 1
    return kept


@kernel
def _add_support(records: StrandRecords, entries: Array) -> None:
    for row in range(len(records)):
        head = np.int64(records[row, 0])
        address = _address_if_countable(head, len(entries))
        if address >= 0 and entries[address] >> _TAG_SHIFT == _tag(records, row):
            records[row, 0] = _with_repeats(head, np.int64(entries[address]))
