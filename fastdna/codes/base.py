"""The contract that every code keeps: check the arguments once, then hand slices of rows to kernels."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from fastdna.codes.results import Decoded, ListDecoded
from fastdna.columns.intake import SequencesLike, as_sequences, checked_matrix, is_matrix
from fastdna.hmm.checks import AdditiveCheck, PackedChecks
from fastdna.kernels.jit import Array, Bytes
from fastdna.kernels.sequences import Sequences, checked_lengths
from fastdna.kernels.threads import run_slices

_GRAIN_SYMBOLS = 1 << 21
_PART_ROWS = 1 << 16


class Code(ABC):
    """A code of length `n` over `q` symbols that carries `message_bits`, packed as `np.packbits` packs them.

    A subclass sets those three, `name` and `dna`, and defines `_encode_rows` and `_decode_rows`. Each of these is
    given a slice of the rows, already checked, and may be called from several threads at once.
    """

    name: ClassVar[str]
    corrects: ClassVar[str] = "unspecified errors"
    """The errors that the code corrects, in a few words."""
    dna: ClassVar[bool] = False
    """Whether codewords are ASCII `ACGT`. Other codes use the symbols 0..q-1."""

    n: int
    q: int
    message_bits: int

    @property
    def parameters(self) -> dict[str, Any]:
        """The keywords besides `n` with which `get_code` makes this code again."""
        return {}

    @property
    def message_bytes(self) -> int:
        return (self.message_bits + 7) // 8

    @property
    def redundancy_bits(self) -> int | float:
        """n log2(q) minus the message bits: a whole number whenever q is a power of two."""
        total = self.n * float(np.log2(self.q))
        return (int(total) if total.is_integer() else total) - self.message_bits

    def __repr__(self) -> str:
        keywords = ", ".join(f"{key}={value!r}" for key, value in {"n": self.n, **self.parameters}.items())
        return f"{type(self).__name__}({keywords})"

    def __eq__(self, other: object) -> bool:
        if not (self._is_built_in or "parameters" in vars(type(self))):  # a subclass may have settings of its own
            return self is other
        return type(other) is type(self) and (self.n, self.parameters) == (other.n, other.parameters)

    def __hash__(self) -> int:
        return hash((type(self), getattr(self, "n", None)))

    def __setattr__(self, name: str, value: Any) -> None:
        # Kernels trust that these agree with the tables that were made from them.
        changed = name in vars(self) and vars(self)[name] is not value
        if changed and (name in ("n", "q", "message_bits") or name in self.parameters) and vars(self)[name] != value:
            raise AttributeError(f"{name} is fixed once a code is made; get_code makes another")
        super().__setattr__(name, value)

    def encode(self, messages: Bytes, *, threads: int | None = None, out: Bytes | None = None) -> Bytes:
        """Turn (rows, message_bytes) messages into (rows, n) codewords.

        `out` is a uint8 array of that shape to fill and return. Using one again saves the cost of fresh memory.
        """
        messages = checked_matrix("messages", messages, self.message_bytes)
        shape = len(messages), self.n
        strands = np.empty(shape, np.uint8) if out is None else _checked_output("out", out, shape, np.uint8, [messages])

        def encode_slice(rows: slice) -> None:
            last_bytes = self._encode_rows(messages[rows], strands[rows])
            self._refuse_padding(messages[rows], rows.start, last_bytes)

        run_slices(encode_slice, len(messages), threads, self._grain)
        return strands if out is None else out

    def decode(
        self,
        reads: SequencesLike,
        lengths: Array | None = None,
        *,
        threads: int | None = None,
        out: Decoded | None = None,
    ) -> Decoded:
        """Correct trimmed, oriented reads: strings, `Sequences`, an Arrow column, or a matrix with its `lengths`.

        `out` is a `Decoded` with a row for each read, to fill and return: `Decoded.empty`, or an earlier result.
        """
        batch = _checked_batch(reads, lengths)
        result = result_for(batch, self.message_bytes, out)

        def decode_slice(rows: slice) -> None:
            size = _PART_ROWS if isinstance(batch, _Matrix) else len(batch)
            for start in range(rows.start, rows.stop, size):
                part = slice(start, min(start + size, rows.stop))
                self._decode_rows(batch[part], result[part])

        run_slices(decode_slice, len(batch), threads, self._grain)
        return result if out is None else out

    def list_decode(
        self,
        reads: SequencesLike,
        clusters: Any = None,
        *,
        lengths: Array | None = None,
        candidates: int = 8,
        width: int = 1024,
        threads: int | None = None,
    ) -> ListDecoded:
        """The likeliest messages behind each cluster of trimmed reads, which may have many errors. For DNA codes.

        Args:
            reads: As for `decode`. The qualities of `Sequences`, or of a table's column `quality`, are used.
            clusters: A label for each oriented read, with -1 to leave it out; or the result of `fastdna.reads.cluster`,
                for reads in either orientation. Row i of the result is that of label i. By default each read is alone.
            lengths: Of the rows of a matrix.
            candidates: The most messages to list for a cluster.
            width: How many first parts of a strand are joined with as many last parts. Time grows in proportion to it,
                and the number of strands searched with its square.
            threads: The default is one per CPU. Results do not depend on it.

        The error model is learnt from these clusters, so give them all in one call.
        """
        from fastdna.codes.list_decoding import list_decode  # it loads the error model, which is seldom needed

        return list_decode(self, as_sequences(reads, "reads", lengths), clusters, candidates, width, threads)

    def kernels(self) -> tuple[Callable[[Bytes, Bytes], None], Callable[[Bytes, Array, Bytes, Array, Array], None]]:
        """`encode` and `decode` as functions that your own `@njit` functions can call, with or without the GIL.

        They are `encode_into(messages, strands)` and `decode_into(reads, lengths, messages, status, position)`. Each
        fills its last arrays on the calling thread, and raises ValueError if the shapes do not fit.
        """
        from fastdna.codes.user_kernels import kernels_of

        return kernels_of(self)

    _summed_planes: ClassVar[tuple[bool, bool]] = (False, False)
    """Whether the upper and the lower bit plane have Levenshtein's check, from which unknown bases can be solved."""

    @property
    def _is_built_in(self) -> bool:
        return type(self).__module__.startswith("fastdna.")

    @property
    def _has_whole_kernels(self) -> bool:
        """Whether `_encoding_kernel` and `_decoding_kernel` do all the work, with no Python after them."""
        return self._is_built_in

    @property
    def _grain(self) -> int:
        """The fewest rows that repay starting a thread, in whole tiles."""
        return 64 * (1 + _GRAIN_SYMBOLS // 64 // self.n)

    @abstractmethod
    def _encode_rows(self, messages: Bytes, strands: Bytes) -> int | None:
        """Fill `strands`, on the calling thread. Returning the OR of all rows' last bytes saves a pass over them."""

    @abstractmethod
    def _decode_rows(self, reads: Sequences, result: Decoded) -> None:
        """Fill every field of `result`, on the calling thread."""

    def _encoding_kernel(self, rows: int) -> tuple[Any, ...]:
        """A kernel that encodes up to `rows` messages, and its arguments after the messages and the strands.

        Those that are writable arrays are zeroed scratch space for one thread.
        """
        raise NotImplementedError(f"the {self.name} code has no such kernel")

    def _decoding_kernel(self, rows: int) -> tuple[Any, ...]:
        """The same for decoding, with the arguments after the reads and the results."""
        raise NotImplementedError(f"the {self.name} code has no such kernel")

    def _additive_checks(self) -> list[AdditiveCheck]:
        """The checks that are sums over positions. List decoding leaves any others to the decoder."""
        return []

    @property
    def _sparseness(self) -> float:
        """One strand in so many is a codeword, among those a few edits from one. These share its fixed symbols."""
        moduli = [check.modulus for check in self._additive_checks()]
        return float(math.prod(moduli)) if moduli else 2.0 ** min(self.redundancy_bits, 512)

    def _packed_checks(self) -> PackedChecks:
        return PackedChecks.of(self._additive_checks(), self.n)

    def _refuse_padding(self, messages: Bytes, first_row: int, last_bytes: int | None) -> None:
        padding = (1 << (-self.message_bits % 8)) - 1
        if padding and (np.bitwise_or.reduce(messages[:, -1]) if last_bytes is None else last_bytes) & padding:
            row = first_row + int(np.flatnonzero(messages[:, -1] & padding)[0])
            raise ValueError(
                f"messages hold {self.message_bits} bits, so the last {padding.bit_length()} bits of a row are "
                f"padding and must be 0; row {row} has one set, which would be lost"
            )


class _Matrix:
    """Gives up to _PART_ROWS rows at a time as `Sequences`. A start for every row would add a sixth to a decode."""

    def __init__(self, matrix: Bytes, lengths: Array | None) -> None:
        self.matrix, self.lengths = matrix, lengths
        self._part = Sequences.from_matrix(matrix[:_PART_ROWS])

    def __len__(self) -> int:
        return len(self.matrix)

    def __getitem__(self, rows: slice) -> Sequences:
        count = rows.stop - rows.start
        lengths = self._part.lengths[:count] if self.lengths is None else self.lengths[rows]
        return Sequences(self.matrix[rows.start :].reshape(-1), self._part.starts[:count], lengths)


def _checked_batch(reads: Any, lengths: Any) -> Sequences | _Matrix:
    if not is_matrix(reads):
        return as_sequences(reads, "reads", lengths, with_qualities=False)
    matrix = checked_matrix("reads", reads)
    return _Matrix(matrix, None if lengths is None else checked_lengths(lengths, *matrix.shape))


def _checked_output(name: str, array: Any, shape: tuple[int, ...], dtype: type, others: list[Array]) -> Array:
    """`array` as a plain array that kernels can fill, if it fits and shares no memory with the `others`."""
    if not isinstance(array, np.ndarray) or array.dtype != dtype:
        found = f"an array of {array.dtype}" if isinstance(array, np.ndarray) else type(array).__name__
        raise TypeError(f"{name} must be a NumPy array of {np.dtype(dtype)}, not {found}")
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, not {array.shape}")
    if not (array.flags.writeable and array.flags.c_contiguous and array.flags.aligned):
        raise ValueError(f"{name} must be writable, aligned and C-contiguous")
    if any(np.may_share_memory(array, other) for other in others):
        raise ValueError(f"{name} must not share memory with the input or with another output")
    return np.asarray(array)


def result_for(batch: Sequences | _Matrix, message_bytes: int, out: Any) -> Decoded:
    """Arrays for a decoder to fill: those of `out` if they fit, or new ones if it is None."""
    if out is None:
        return Decoded.empty(len(batch), message_bytes)
    if not isinstance(out, Decoded):
        raise TypeError(f"out must be a Decoded, as Decoded.empty or an earlier decode gives, not {type(out).__name__}")
    rows = len(batch)
    inputs = [array for array in vars(batch).values() if isinstance(array, np.ndarray)]
    messages = _checked_output("out.messages", out.messages, (rows, message_bytes), np.uint8, inputs)
    status = _checked_output("out.status", out.status, (rows,), np.uint8, [*inputs, messages])
    position = _checked_output("out.position", out.position, (rows,), np.int32, [*inputs, messages, status])
    return Decoded(messages, status, position)
