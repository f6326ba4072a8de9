"""The encoder's inner loop for the default code: seal, encode and check a tile of strands without leaving bit planes.

Each lane works on one strand. A lane whose try meets the rules writes its letters and takes the next strand, while the
other lanes go on to their next try. So the tile stays full, and letters are written once per strand.
"""

from typing import Any

import numpy as np

from fastdna.codes.base import Code
from fastdna.codes.edit import EditCode
from fastdna.codes.levenshtein import add_checks
from fastdna.kernels.intrinsics import LINE_BYTES, prefetch, spread_line, store_clipped, trailing_zeros
from fastdna.kernels.jit import Array, Bytes, frozen, kernel, step
from fastdna.kernels.lanes import LANES, Plane, allocate_plane, as_plane, section
from fastdna.kernels.moves import move_bits
from fastdna.kernels.planes import nth, word_from
from fastdna.kernels.sequences import flat_rows
from fastdna.kernels.transposes import stage_row, stage_words, staged_row
from fastdna.kernels.vectors import top_bits, where
from fastdna.kernels.wide_lanes import STAGE_WORDS, load_wide, nth_stage, store_wide
from fastdna.pool.constraints import Rules
from fastdna.pool.plane_rules import PlaneRules, add_primers, meets_rules, plane_rules
from fastdna.pool.seal import Sealer, SealFields, load_payload, seal_tile
from fastdna.pool.strands import TriesExhaustedError, fill_oligos

A, C, G, T = b"ACGT"
_PREFETCH_BYTES = 1 << 13
_STRAND, _ADDRESS, _TRY, _PAYLOAD = range(4)  # the stages that say what each lane is working on

Strands = tuple[Bytes, Array, Array, Array]
"""For each strand: its payload, its address, where its oligo starts, and its try."""


def write_oligos(
    oligos: Bytes, rows: Array, payloads: Bytes, addresses: Array, sealer: Sealer, code: Code, rules: Rules
) -> None:
    """Write whole oligos into these rows. Only the default code writes each letter once, straight into its place."""
    if suits_tiles(code, rules):
        fill_oligos_in_tiles(oligos, rows, payloads, addresses, sealer, code, rules)
    else:
        own = rules.blank_oligos(len(rows))
        fill_oligos(own, np.arange(len(rows)), payloads, addresses, sealer, code, rules)
        oligos[rows] = own


def suits_tiles(code: Code, rules: Rules) -> bool:
    return type(code) is EditCode and rules.length >= LINE_BYTES


def fill_oligos_in_tiles(
    oligos: Bytes, rows: Array, payloads: Bytes, addresses: Array, sealer: Sealer, code: Code, rules: Rules
) -> None:
    """What `strands.fill_oligos` does, where `suits_tiles`. This writes the primers too, and `oligos` may be a view."""
    tries = np.zeros(len(rows), np.uint64)
    while len(rows):
        _write_first_passing(oligos, rows, payloads, addresses, tries, sealer, code, rules)
        if not rules.screens:
            return
        failing = np.flatnonzero(rules.synthesis_screen.violations(oligos, rows))
        rows, payloads, addresses, tries = rows[failing], payloads[failing], addresses[failing], tries[failing] + 1


def _write_first_passing(
    oligos: Bytes,
    rows: Array,
    payloads: Bytes,
    addresses: Array,
    tries: Array,
    sealer: Sealer,
    code: Code,
    rules: Rules,
) -> None:
    """Write each payload's first try, from `tries` on, that meets the run, GC and motif rules. Update `tries`."""
    assert isinstance(code, EditCode)
    tables, words = plane_rules(rules), code._shape.words
    message_stages = sealer.payload_bytes // 8 + 3  # the address and the seal can reach into two more words
    sizes = (
        STAGE_WORDS * (_PAYLOAD + (sealer.payload_bytes + 7) // 8),
        STAGE_WORDS * message_stages,
        2 * words,
        2 * tables.plane_words,
        max(tables.scratch_words, STAGE_WORDS * tables.plane_words),
    )
    memory = tuple(allocate_plane(size) for size in sizes)
    letters, stride = flat_rows(oligos)
    strands = frozen(payloads), frozen(addresses, np.uint64), frozen(rows * stride, np.int64), tries
    limit = 1 << sealer.try_bits
    if not _try_strands(strands, sealer.fields, limit, code.n, code.a, code._place, tables, memory, letters):
        raise TriesExhaustedError(f"a strand met the design rules at none of its {limit} tries")


@step
def _bits_of(mask: Any) -> Any:
    """A bit for each lane where the mask is set."""
    return np.int64(top_bits(mask))


@step
def _take_strand(state: Plane, lane: int, strands: Strands, strand: int) -> None:
    payloads, addresses, _, tries = strands
    stage_row(nth_stage(state, _STRAND), lane, strand)
    stage_row(nth_stage(state, _ADDRESS), lane, addresses[np.uint64(strand)])
    stage_row(nth_stage(state, _TRY), lane, tries[np.uint64(strand)])
    load_payload(payloads, strand, _payload_stages(state), lane)


@step
def _payload_stages(state: Plane) -> Plane:
    return section(state, STAGE_WORDS * _PAYLOAD, len(state) - STAGE_WORDS * _PAYLOAD)


@step
def _line_start(line: int, length: int) -> int:
    """The last line of 64 letters ends with the oligo, and so overlaps the one before. Nothing spills."""
    return min(LINE_BYTES * line, length - LINE_BYTES)


@step
def _stage_lines(upper: Plane, lower: Plane, length: int, stages: Plane) -> None:
    """Turn the planes into 64 bits per oligo for each line: the upper plane's, then the lower plane's."""
    for line in range((length + LINE_BYTES - 1) // LINE_BYTES):
        start = _line_start(line, length)
        stage_words(nth_stage(stages, 2 * line), word_from(upper, start), word_from(upper, start + 32))
        stage_words(nth_stage(stages, 2 * line + 1), word_from(lower, start), word_from(lower, start + 32))


@step
def _write_letters(stages: Plane, lane: int, letters: Bytes, start: int, length: int) -> None:
    for line in range((length + LINE_BYTES - 1) >> 6):
        upper = spread_line(staged_row(nth_stage(stages, 2 * line), lane))
        lower = spread_line(staged_row(nth_stage(stages, 2 * line + 1), lane))
        offset = start + _line_start(line, length)
        prefetch(letters, offset + _PREFETCH_BYTES)
        store_clipped(letters, offset, where(upper, where(lower, G, C), where(lower, T, A)))


@kernel
def _try_strands(
    strands: Strands,
    fields: SealFields,
    try_limit: int,
    n: int,
    a: int,
    place: Array,
    rules: PlaneRules,
    memory: tuple[Array, ...],
    letters: Bytes,
) -> bool:
    """Return False as soon as some strand has used up its tries."""
    starts, tries = strands[2], strands[3]
    state, message, scratch = as_plane(memory[0]), as_plane(memory[1]), as_plane(memory[4])
    insert, oligo = as_plane(memory[2]), as_plane(memory[3])
    insert_upper, insert_lower = nth(insert, 0, len(insert) // 2), nth(insert, 1, len(insert) // 2)
    upper, lower = nth(oligo, 0, len(oligo) // 2), nth(oligo, 1, len(oligo) // 2)
    next_strand, busy = 0, 0  # bit i of `busy` is set while lane i holds a strand
    while True:
        idle = ~busy & (1 << LANES) - 1
        while idle and next_strand < len(starts):
            _take_strand(state, trailing_zeros(idle), strands, next_strand)
            next_strand, busy, idle = next_strand + 1, busy | idle & -idle, idle & idle - 1
        attempt = load_wide(nth_stage(state, _TRY))
        if not busy or busy & _bits_of(attempt >= try_limit):
            return not busy

        seal_tile(_payload_stages(state), load_wide(nth_stage(state, _ADDRESS)), attempt, fields, message)
        move_bits(message, insert, place)
        add_checks(insert_upper, n, 2 * n, a)
        add_checks(insert_lower, n, 2 * n, a)
        add_primers(insert_upper, insert_lower, rules, upper, lower)
        passed = busy & _bits_of(meets_rules(upper, lower, rules, scratch))

        _stage_lines(upper, lower, rules.length, scratch)
        busy &= ~passed
        while passed:
            lane, passed = trailing_zeros(passed), passed & passed - 1
            strand = staged_row(nth_stage(state, _STRAND), lane)
            tries[strand] = staged_row(nth_stage(state, _TRY), lane)
            _write_letters(scratch, lane, letters, starts[strand], rules.length)
        store_wide(nth_stage(state, _TRY), attempt + 1)
