"""The quick pass, which tries one insert per read and so settles most of them.

One kernel call takes a chunk of input to verified strands, a group of reads at a time. Nothing between its steps
leaves the CPU's cache, and no Python runs between them. Each step is a kernel that other callers use too.
"""

from typing import NamedTuple

import numpy as np

from fastdna.codes.results import Status
from fastdna.decoder.scan.accounting import MIN_DECODED_OUTCOME, Counts, account_for
from fastdna.decoder.scan.unsettled import UnsettledReads, has_room, keep_unsettled
from fastdna.io.text.lines import PADDING
from fastdna.io.text.parsers import FULL, LENGTH, START, UNFINISHED
from fastdna.kernels.alphabet import ZERO
from fastdna.kernels.calls import BoundKernel, call
from fastdna.kernels.file_reads import OpenFile, read_at
from fastdna.kernels.jit import Array, Bytes, kernel, routine, step
from fastdna.kernels.tiles import Reads
from fastdna.pool.seal import StrandRecords

GROUP_READS = 256  # whose inserts and messages stay in the cache
_FAILED = Status.FAILED.value
_ROW, _START, _LENGTH = range(3)  # the rows of a table of spans


class Steps(NamedTuple):
    """The kernels that a group goes through, bound to one pool and to one thread's memory."""

    cut: BoundKernel
    correct: BoundKernel
    unseal: BoundKernel
    count_repeats: BoundKernel
    min_chimera_length: int
    max_unoriented_length: int


class GroupBuffers(NamedTuple):
    """What one step leaves for the next."""

    pending: Array
    """The spans of the reads that have yet to give a strand."""
    cuts: Array
    """The spans of their inserts, whose rows are columns of `pending`."""
    inserts: Bytes
    messages: Bytes
    status: Bytes
    position: Array
    is_corrected: Array
    verified: Array
    """The columns of `cuts` that bear the seal."""
    origins: Array
    """For each record, before the repeats are dropped, the row of its read."""


class TextBuffers(NamedTuple):
    parse: BoundKernel
    spans: Array
    field: int
    """Which of the spans are the bases."""
    ones: Bytes
    outcomes: Bytes


TextEnd = tuple[int, int, int, int]
"""The strand records written, and then what a parser returns: the reads, the place where it stopped, and why."""


@step
def _list_pending(reads: Reads, min_chimera_length: int, pending: Array) -> int:
    """A read that is long enough to hold two inserts is left to the thorough pass."""
    (_, starts, lengths), count = reads, 0
    for row in range(len(starts)):
        column = np.uint64(count)
        pending[_ROW, column], pending[_START, column], pending[_LENGTH, column] = row, starts[row], lengths[row]
        count += lengths[row] < min_chimera_length
    return count


@step
def _keep_unoriented(pending: Array, count: int, outcomes: Bytes, max_length: int) -> int:
    """Where no flank tells a read's orientation, half of the first tries are wrong."""
    kept = 0
    for column in range(count):
        if pending[_LENGTH, column] <= max_length and outcomes[np.uint64(pending[_ROW, column])] < MIN_DECODED_OUTCOME:
            for field in range(3):
                pending[field, kept] = pending[field, column]
            kept += 1
    return kept


@routine
def scan_group(
    reads: Reads, multiplicity: Bytes, outcomes: Bytes, records: StrandRecords, counts: Counts, steps: Steps,
    buffers: GroupBuffers,
) -> int:  # fmt: skip
    """Set the outcome of each read that gives a strand. Write the records that are no repeats, and return how many."""
    pending, cuts, inserts, messages, status, position, is_corrected, verified, origins = buffers
    waiting, found = _list_pending(reads, steps.min_chimera_length, pending), 0
    for reverse in range(2):
        cut = call(steps.cut, (reads[0], pending[_START][:waiting], pending[_LENGTH][:waiting], reverse))

        results = messages[:cut], status[:cut], position[:cut]
        call(steps.correct, ((inserts, cuts[_START][:cut], cuts[_LENGTH][:cut]), results))
        for i in range(cut):
            is_corrected[i] = status[i] != _FAILED

        fresh = records[found:]
        sealed = call(steps.unseal, (messages[:cut], is_corrected[:cut], fresh))
        for i in range(sealed):
            insert = np.uint64(verified[i])
            origins[np.uint64(found + i)] = read = pending[_ROW, np.uint64(cuts[_ROW, insert])]
            fresh[i, 0] |= account_for(read, status[insert], position[insert], False, multiplicity, outcomes, counts)
        waiting, found = _keep_unoriented(pending, waiting, outcomes, steps.max_unoriented_length), found + sealed
    return call(steps.count_repeats, (records[:found],))


@kernel
def scan_rows(
    reads: Reads, multiplicity: Bytes, outcomes: Bytes, records: StrandRecords, counts: Counts, steps: Steps,
    buffers: GroupBuffers,
) -> int:  # fmt: skip
    """`scan_group` for any number of reads."""
    (data, starts, lengths), stored = reads, 0
    for first in range(0, len(starts), GROUP_READS):
        rows = slice(first, first + GROUP_READS)
        group = data, starts[rows], lengths[rows]
        stored += scan_group(group, multiplicity[rows], outcomes[rows], records[stored:], counts, steps, buffers)
    return stored


@routine
def _scan_chunk(
    text: Bytes, stop: int, parsing: TextBuffers, unsettled: UnsettledReads, records: StrandRecords, counts: Counts,
    steps: Steps, buffers: GroupBuffers,
) -> TextEnd:  # fmt: skip
    parse, spans, field, ones, all_outcomes = parsing
    stored, reads, at, problem = 0, 0, ZERO, FULL
    while problem == FULL:
        rows, at, problem = call(parse, (text, at, stop))
        group, outcomes = (text, spans[field, START][:rows], spans[field, LENGTH][:rows]), all_outcomes[:rows]
        for row in range(rows):
            outcomes[row] = 0
        stored += scan_group(group, ones, outcomes, records[stored:], counts, steps, buffers)
        keep_unsettled(text, spans, field, outcomes, unsettled)
        reads += rows
    return stored, reads, at, problem


@kernel
def scan_text(
    text: Bytes, stop: int, parsing: TextBuffers, unsettled: UnsettledReads, records: StrandRecords, counts: Counts,
    steps: Steps, buffers: GroupBuffers,
) -> TextEnd:  # fmt: skip
    """Parse a chunk and scan its reads, a group at a time, up to a record that is unfinished or malformed."""
    return _scan_chunk(text, stop, parsing, unsettled, records, counts, steps, buffers)


@kernel
def scan_file(
    file: OpenFile, at: int, end: int, text: Bytes, max_inserts: int, parsing: TextBuffers, unsettled: UnsettledReads,
    records: StrandRecords, counts: Counts, steps: Steps, buffers: GroupBuffers,
) -> TextEnd:  # fmt: skip
    """`scan_text` for one chunk of a file after another, each read into `text` and holding up to `max_inserts`.

    It stops as FULL when the results of another chunk might not fit. Whatever else stops it, such as a failed read or
    a record longer than a chunk, is for the ordinary reader to meet and to explain.
    """
    stored = reads = 0
    while stored + max_inserts <= len(records) and has_room(unsettled, len(text) - PADDING):
        stop = max(read_at(file, text[: min(len(text) - PADDING, end - at)], at), 0)
        for i in range(PADDING):
            text[stop + i] = 0
        new, rows, used, problem = _scan_chunk(text, stop, parsing, unsettled, records[stored:], counts, steps, buffers)
        stored, reads, at = stored + new, reads + rows, at + used
        if problem != UNFINISHED or not used:
            return stored, reads, at, problem
    return stored, reads, at, FULL
