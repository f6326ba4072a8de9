"""The table of `--truth`: where each simulated read came from, and what was done to it."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastdna.columns.buffers import numbers
from fastdna.columns.text import to_array
from fastdna.kernels.jit import Array
from fastdna.kernels.sequences import Sequences
from fastdna.simulation.channel import Truth
from fastdna.simulation.edits import MISCALLED

_PREFIXES = Sequences.from_strings(["S", "D", "I", "1:S", "2:S"])


def truth_table(truth: Truth, strands: Array, first_read: int, paired: bool) -> pa.RecordBatch:
    """A row for each read or pair, which `strands` says the strand of."""
    numeric = {
        "read": first_read + 1 + np.arange(len(strands)),
        "strand": strands,
        "reverse": truth.reverse,
        "start": truth.starts,
        "end": truth.ends,
        "junk_before": truth.junk_before,
        "junk_after": truth.junk_after,
    }
    columns = {name: numbers(np.ascontiguousarray(values, np.int64)) for name, values in numeric.items()}
    rows = np.repeat(np.arange(len(strands)), np.diff(truth.log_ends, prepend=0))
    is_miscall = truth.log >> 8 & 0xFF >= MISCALLED
    edits = truth.log[~is_miscall] + (truth.starts[rows[~is_miscall]] << 16)  # from the start of the strand
    columns["edits"] = _as_text(edits, rows[~is_miscall], len(strands))
    if (made := truth.synthesised) is not None:
        own_rows = np.repeat(np.arange(len(strands)), np.diff(made.log_ends, prepend=0))
        columns["synthesis"] = _as_text(made.log, own_rows, len(strands))
    if paired:
        columns["miscalls"] = _as_text(truth.log[is_miscall], rows[is_miscall], len(strands))
    return pa.RecordBatch.from_arrays(list(columns.values()), list(columns))


def _as_text(entries: Array, rows: Array, count: int) -> pa.Array:
    """Such as "D12:A S30:C" for each row."""
    letters = np.column_stack([np.full(len(entries), ord(":")), entries & 0xFF]).astype(np.uint8)
    parts = to_array(_PREFIXES[entries >> 8 & 0xFF]), numbers(entries >> 16), to_array(Sequences.from_matrix(letters))
    words = pc.binary_join_element_wise(*(part.cast(pa.string()) for part in parts), "")
    offsets = numbers(np.searchsorted(rows, np.arange(count + 1)).astype(np.int32))
    return pc.binary_join(pa.ListArray.from_arrays(offsets, words), " ")
