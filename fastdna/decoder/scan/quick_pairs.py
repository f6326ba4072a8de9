"""The quick pass over two FASTQ files whose mates come in step and under one name, as from a sequencer.

It stops before anything else: a record that is not four plain lines, names that differ, or mates that cease to overlap.
The ordinary reader and its search for mates then take over.
"""

from typing import NamedTuple

from fastdna.decoder.scan.accounting import MIN_DECODED_OUTCOME, Counts
from fastdna.decoder.scan.quick import GroupBuffers, Steps, scan_group
from fastdna.decoder.scan.unsettled import UnsettledReads, keep_unsettled
from fastdna.io.text.names import are_mates
from fastdna.io.text.parsers import LENGTH, NAME, QUALITY, SEQUENCE, START, scan_plain_fastq
from fastdna.kernels.alphabet import ZERO
from fastdna.kernels.calls import BoundKernel, call
from fastdna.kernels.jit import Array, Bytes, kernel, step
from fastdna.pool.seal import StrandRecords

_MAX_DOUBTFUL_PAIRS = 16  # in a row; errors alone hardly keep so many from overlapping


class PairBuffers(NamedTuple):
    splice: BoundKernel
    spans: Array
    """By file, and then as a parser fills them."""
    fragments: Bytes
    fragment_starts: Array
    fragment_lengths: Array
    twos: Bytes
    outcomes: Bytes


@step
def _names_agree(first: Bytes, second: Bytes, spans: Array, rows: int, has_suffix: bool) -> bool:
    agree = True
    for row in range(rows):
        one = spans[0, NAME, START, row], spans[0, NAME, LENGTH, row]
        two = spans[1, NAME, START, row], spans[1, NAME, LENGTH, row]
        agree &= are_mates(first, one, second, two, has_suffix)
    return agree


@step
def _overlapping_rows(fragment_lengths: Array) -> int:
    """The rows that are surely in step: up to two neighbours that both overlap, with no long stretch that has none.

    After a read is dropped from one file and the rest are numbered afresh, the names agree and the bases do not.
    """
    rows = 0
    for row in range(1, len(fragment_lengths)):
        if min(fragment_lengths[row - 1], fragment_lengths[row]) > 0 and row - rows <= _MAX_DOUBTFUL_PAIRS:
            rows = row + 1
    return rows


@step
def _bases(text: Bytes, spans: Array, rows: int) -> tuple[Bytes, Array, Array]:
    return text, spans[SEQUENCE, START][:rows], spans[SEQUENCE, LENGTH][:rows]


@step
def _record_end(spans: Array, row: int) -> int:
    return spans[QUALITY, START, row] + spans[QUALITY, LENGTH, row]


@kernel
def scan_paired_text(
    first: Bytes, first_at: int, second: Bytes, second_at: int, has_suffix: bool, names_may_mislead: bool,
    pairing: PairBuffers, unsettled: tuple[UnsettledReads, UnsettledReads], records: StrandRecords, counts: Counts,
    steps: Steps, buffers: GroupBuffers,
) -> tuple[int, int, int, int, int]:  # fmt: skip
    """Returns the strand records written, the pairs scanned, those settled, and the place reached in each chunk."""
    splice, spans, fragments, starts, lengths, twos, all_outcomes = pairing
    stored = pairs = settled = 0
    while True:
        rows = min(scan_plain_fastq(first, first_at, spans[0]), scan_plain_fastq(second, second_at, spans[1]))
        if not _names_agree(first, second, spans, rows, has_suffix):
            break
        call(splice, (_bases(first, spans[0], rows), _bases(second, spans[1], rows)))
        rows = _overlapping_rows(lengths[:rows]) if names_may_mislead else rows
        if not rows:
            break

        group, outcomes = (fragments, starts[:rows], lengths[:rows]), all_outcomes[:rows]
        for row in range(rows):
            outcomes[row] = 0
        stored += scan_group(group, twos, outcomes, records[stored:], counts, steps, buffers)
        keep_unsettled(first, spans[0], ZERO + SEQUENCE, outcomes, unsettled[0])
        keep_unsettled(second, spans[1], ZERO + SEQUENCE, outcomes, unsettled[1])
        for row in range(rows):
            settled += outcomes[row] >= MIN_DECODED_OUTCOME
        pairs, first_at, second_at = pairs + rows, _record_end(spans[0], rows - 1), _record_end(spans[1], rows - 1)
    return stored, pairs, settled, first_at, second_at
