"""`RecordCodec`: values to oligos, and raw reads back to values."""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa

from fastdna.codes.base import Code
from fastdna.codes.results import Status
from fastdna.columns.buffers import numbers, present_rows, with_nulls
from fastdna.columns.intake import SequencesLike, as_sequences, checked_strings, is_arrow, is_matrix
from fastdna.columns.sources import chunks_of, table_or_column
from fastdna.columns.text import attach_qualities, to_array, to_binary, to_sequences
from fastdna.design import defaults
from fastdna.design.layout import check_rules_can_be_met
from fastdna.design.settings import Pair, describe_settings, pool_settings
from fastdna.kernels.jit import Array
from fastdna.kernels.sequences import Sequences
from fastdna.kernels.threads import run_slices
from fastdna.pool.layout import Layout
from fastdna.pool.record_layout import record_sealer
from fastdna.pool.strands import TriesExhaustedError
from fastdna.pool.tiled_tries import write_oligos
from fastdna.reads.primers.amplicon import Amplicon
from fastdna.records.scan import RecordScanner, Values
from fastdna.typing import PoolCode

_EXPECTED_VALUES = 10**9  # the design rules must leave so many a good chance that each finds a try
_GRAIN_BASES = 1 << 22  # fewer do not repay a thread
_THOROUGH_BASES = 1 << 22  # the thorough pass holds many candidates for each read


class RecordCodec:
    """One value of up to `capacity` bytes per oligo, with a checksum, the design rules and optional primers.

    The arguments are those of `fastdna.encode`. Decoding needs the same `length`, `code`, `primers` and `check_bits`,
    and none of the design rules. At most one damaged read in 2^check_bits gives a wrong value.

    >>> codec = RecordCodec(length=100)
    >>> oligo, _ = codec.encode([b"hello", None]).to_pylist()
    >>> codec.decode([oligo[:40] + oligo[41:], "ACGT"])["value"].to_pylist()
    [b'hello', None]
    """

    def __init__(
        self,
        length: int = 200,
        *,
        code: PoolCode = defaults.CODE,
        primers: Pair | None = None,
        max_run: int = defaults.MAX_RUN,
        gc: Pair = (0.4, 0.6),
        avoid: Pair | None = (),
        allow_primer_ends: bool = False,
        check_bits: int = defaults.CHECK_BITS,
        screen: bool = False,
    ) -> None:
        self._settings = settings = pool_settings(
            code, length, defaults.PARITY, primers, max_run, gc, avoid, allow_primer_ends, check_bits, screen
        )
        self._code = Layout(settings.code, settings.rules.insert_length, 0, 0, 0, 0, 0).code
        self._sealer = record_sealer(self._code, settings.check_bits)
        check_rules_can_be_met(self._code, settings.rules, _EXPECTED_VALUES)
        self._idle_scanners: deque[RecordScanner] = deque()

    @property
    def capacity(self) -> int:
        """The most bytes that a value may have."""
        return self._sealer.payload_bytes

    @property
    def length(self) -> int:
        """Of an oligo, primers included."""
        return self._settings.rules.length

    @property
    def primers(self) -> tuple[str, str]:
        return self._settings.rules.left, self._settings.rules.right

    @property
    def code(self) -> Code:
        """The inner code, whose codewords lie between the primers."""
        return self._code

    @property
    def parameters(self) -> dict[str, Any]:
        """The keywords with which `RecordCodec` makes this codec again. JSON can hold them."""
        return {name: value for name, value in describe_settings(self._settings).items() if name != "parity"}

    def __repr__(self) -> str:
        usual = describe_settings(pool_settings())
        given = {"length": self.length} | {key: one for key, one in self.parameters.items() if one != usual.get(key)}
        return f"RecordCodec({', '.join(f'{key}={value!r}' for key, value in given.items())})"

    def __eq__(self, other: object) -> bool:
        return self._settings == other._settings if isinstance(other, RecordCodec) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._settings)

    def __getstate__(self) -> dict[str, Any]:
        return self.parameters

    def __setstate__(self, parameters: dict[str, Any]) -> None:
        RecordCodec.__init__(self, **parameters)  # a scanner holds addresses of this process

    def encode(self, values: SequencesLike, *, column: str | None = None, threads: int | None = None) -> pa.Array:
        """The oligo of each value, as strings. A null stays null, and equal values give equal oligos.

        `values` is a list of bytes, a uint8 matrix, `Sequences` or an Arrow column. Strings count as their UTF-8 bytes.
        Of a table, the `column` is taken: by default the only one, or `value`.
        """
        batch, present = _checked_values(values, column)
        if (is_long := batch.lengths > self.capacity).any():
            row = int(is_long.argmax())
            raise ValueError(
                f"values of {self!r} may have at most {self.capacity} bytes, but row {row} has {batch.lengths[row]}"
            )
        oligos, rules = np.empty((len(batch), self.length), np.uint8), self._settings.rules

        def encode_slice(rows: slice) -> None:
            part = batch[rows]
            payloads = part.to_matrix(self.capacity)
            write_oligos(oligos[rows], np.arange(len(part)), payloads, part.lengths, self._sealer, self._code, rules)

        try:
            run_slices(encode_slice, len(batch), threads)
        except TriesExhaustedError as error:
            raise ValueError(f"{error}; ease the rules of {self!r}") from None
        return with_nulls(to_array(oligos), present)

    def decode(
        self, reads: SequencesLike, lengths: Array | None = None, *, threads: int | None = None
    ) -> pa.RecordBatch:
        """The `value` and `status` of each read. The value is null, and the status FAILED, where no value verified.

        Reads may be raw: in either orientation, with or without primers and adapters. Each is decoded on its own.
        They are strings, `Sequences`, a uint8 matrix with the `lengths` of its rows, or an Arrow column or table.
        """
        return self._decode(as_sequences(reads, "reads", lengths), None, threads)

    def _decode(self, reads: Sequences, qualities: pa.Array | None, threads: int | None) -> pa.RecordBatch:
        """`qualities` are copied only for the reads that need them."""
        values = Values(np.empty((len(reads), self._sealer.record_words), np.uint64), np.empty(len(reads), np.uint8))

        def decode_slice(rows: slice) -> None:
            with self._scanner() as scanner:
                scanner.quick_pass(reads[rows], Values(values.records[rows], values.status[rows]))
                failed = rows.start + np.flatnonzero(values.status[rows] == Status.FAILED.value)
                for group in _in_groups(failed, reads.lengths[failed]):
                    unsettled = reads[group]
                    if qualities is not None:
                        unsettled = attach_qualities(unsettled, to_sequences(qualities)[group])
                    scanner.thorough_pass(unsettled, group, values)

        run_slices(decode_slice, len(reads), threads, grain=1 + _GRAIN_BASES // self.length)
        found = with_nulls(to_binary(values.sequences()), values.status != Status.FAILED.value)
        return pa.record_batch({"value": found, "status": numbers(values.status)})

    @contextmanager
    def _scanner(self) -> Iterator[RecordScanner]:
        """Scanners belong to no thread, since those of DuckDB and Polars forget their Python state between calls."""
        try:
            scanner = self._idle_scanners.pop()
        except IndexError:
            amplicon = Amplicon(*self.primers, self._code.n)
            scanner = RecordScanner(amplicon, self._code, self._sealer, self._settings.check_bits)
        yield scanner
        self._idle_scanners.append(scanner)


def _checked_values(values: Any, column: str | None) -> tuple[Sequences, Array]:
    """The values, and which of them are not null."""
    if is_arrow(values):
        chunks = chunks_of(table_or_column(values), column, "value")
        batch = as_sequences(to_sequences(pa.chunked_array(chunks)), "values")
        return batch, np.concatenate([present_rows(chunk) for chunk in chunks])
    if column is not None:
        raise ValueError(f"column={column!r} goes with a table, but values is a {type(values).__name__}")
    if isinstance(values, np.ndarray) and values.dtype.kind == "S":
        raise TypeError("NumPy's strings lose any zero bytes at their ends; give a uint8 matrix or a list of bytes")
    if isinstance(values, Sequences) or is_matrix(values):
        return (batch := as_sequences(values, "values")), np.ones(len(batch), bool)
    values = list(values) if isinstance(values, Iterator) else values
    batch = Sequences.from_strings(checked_strings(values, "values"))
    return batch, np.array([value is not None for value in values], bool)


def _in_groups(rows: Array, lengths: Array) -> list[Array]:
    group_numbers = np.cumsum(lengths) // _THOROUGH_BASES
    return np.split(rows, 1 + np.flatnonzero(np.diff(group_numbers))) if len(rows) else []
