"""The edits of sampled reads: each is aligned to its whole oligo, with gaps at the left end of a homopolymer."""

from typing import NamedTuple

import numpy as np

from fastdna.delivery.assignment import load_read, room_for_read
from fastdna.delivery.candidates import EDITS, OLIGO_START, OLIGO_STOP, READ_START, SIDE, align_whole, origin
from fastdna.delivery.extension import INSERTION, room_for_fronts, trace_leftward
from fastdna.delivery.references import Oligos
from fastdna.delivery.tally import Alignments
from fastdna.kernels.jit import Array, Bytes, kernel, step

MAX_RUN = 8
"""Longer homopolymers are counted with those of this length."""
COVERED = INSERTION + 1
"""Beside a count for each kind of edit, that of the bases that were read."""


class Edits(NamedTuple):
    hits: Array
    """The alignments to the whole oligos."""
    listed: Array
    """[edit]: its place in the oligos' buffer, its kind, and the base that was read. They are in order of the hits."""
    by_position: Array
    by_run: Array
    """[length of the homopolymer that a base of the oligo lies in]."""


def list_edits(sample: Alignments, oligos: Oligos) -> Edits:
    longest, reads = int(oligos.lengths.max()), sample.reads
    fronts = room_for_fronts(longest)
    counts = np.zeros((longest, COVERED + 1), np.int64), np.zeros((MAX_RUN + 1, COVERED + 1), np.int64)
    edits = Edits(sample.hits.copy(), np.empty((len(reads) * len(fronts), 3), np.int64), *counts)
    scratch = room_for_read(int(reads.lengths.max(initial=0))), np.empty(longest, np.uint8), fronts
    count = _list_edits(reads.data, reads.starts, reads.lengths, oligos, *scratch, edits)
    return edits._replace(listed=edits.listed[:count].copy())


@kernel
def _list_edits(
    data: Bytes, starts: Array, lengths: Array, oligos: Oligos, masks: Bytes, runs: Bytes, fronts: Array, out: Edits
) -> int:
    count = 0
    for row in range(len(starts)):
        read, hit = load_read(data, starts[row], lengths[row], masks), out.hits[row]
        i, j = align_whole(hit, read, oligos, fronts)
        diagonal = hit[OLIGO_STOP] - hit[OLIGO_START] - (i - origin(read, hit[SIDE]) - hit[READ_START])
        trace_leftward(fronts, hit[EDITS], diagonal, i, j, masks, out.listed[count:])
        first, length = oligos.starts[hit[SIDE] >> 1], oligos.lengths[hit[SIDE] >> 1]
        _write_runs(oligos.masks[first : first + length], runs)
        for place in range(hit[OLIGO_START], hit[OLIGO_STOP]):
            out.by_position[np.uint64(place), COVERED] += 1
            out.by_run[runs[np.uint64(place)], COVERED] += 1
        for edit in out.listed[count : count + hit[EDITS]]:
            place = min(max(edit[0] - first, 0), length - 1)
            out.by_position[place, edit[1]] += 1
            out.by_run[runs[place], edit[1]] += 1
        count += hit[EDITS]
    return count


@step
def _write_runs(oligo: Bytes, runs: Bytes) -> None:
    """The bases of a homopolymer so far, and then, from its end, its whole length."""
    run = 0
    for place in range(len(oligo)):
        run = run * (oligo[np.uint64(place)] == oligo[np.uint64(max(place - 1, 0))]) + 1
        runs[np.uint64(place)] = min(run, MAX_RUN)
    for place in range(len(oligo) - 1, 0, -1):
        at, before = np.uint64(place), np.uint64(place - 1)
        runs[before] = runs[at] if oligo[at] == oligo[before] else runs[before]
