"""A model of synthesis and sequencing: strands in, damaged reads out."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fastdna.errors import UsageError
from fastdna.kernels.adapters import as_read
from fastdna.kernels.alphabet import AS_BASES, ZERO, copy_backward, copy_forward
from fastdna.kernels.hashing import scramble
from fastdna.kernels.jit import Array, Bytes, frozen, kernel, routine
from fastdna.kernels.sequences import Sequences
from fastdna.simulation.breakage import check_breakage, draw_fragments
from fastdna.simulation.edits import (
    BASES,
    Thresholds,
    damage,
    damage_in_context,
    draw,
    draw_factor,
    miscall,
    thresholds_for,
    times,
)
from fastdna.simulation.error_pattern import MAX_BURSTS, ErrorPattern, error_table
from fastdna.simulation.synthesis import Synthesised, synthesise
from fastdna.validation import real_number

MAX_COPIES = 100_000
OVERRUN = 100
"""How far a single read with adapters runs past its oligo."""

# What an Illumina read meets past the fragment: the TruSeq adapter, an index, the flow cell's oligo and its linker.
# After that no base lights up, which two-colour chemistry calls G.
_READ_THROUGH = tuple(
    (as_read(f"Illumina's TruSeq {adapter}") + index + as_read(f"Illumina's {oligo}") + "A" * 10).encode()
    for adapter, index, oligo in (("read 2", "ATTACTCG", "P7"), ("read 1", "AGGCTATA", "P5"))
)


@dataclass(frozen=True)
class Channel:
    """What happens between a pool and its reads. The default changes nothing.

    Errors are independent, unless `bursts`, `homopolymers` or a `pattern` shapes them. In a pair, insertions and
    deletions are the molecule's, so both mates show them, while each mate has its own, independent substitutions.
    """

    sub: float = 0.0
    """Chance that a base is replaced by another."""
    deletion: float = 0.0
    """Chance that a base is lost."""
    insertion: float = 0.0
    """Chance that a random base is put before a base."""
    dropout: float = 0.0
    """Chance that a strand is lost before sequencing."""
    unevenness: float = 0.0
    """Sigma of the lognormal abundance of strands."""
    reverse: float = 0.0
    """Share of reads that come from the opposite strand."""
    junk: int = 0
    """Each end of the oligo gets up to this many random bases."""
    adapters: bool = False
    """Whether reads run on into Illumina's adapter and a poly-G tail."""
    paired_length: int | None = None
    """The length of each mate, or None for single reads of the whole oligo."""
    breakage: float = 0.0
    """Breaks per base. Each read is then of one fragment."""
    bursts: float | None = None
    """Chance that an error goes on for another base. The errors per base stay as they are."""
    homopolymers: float | None = None
    """Factor on the chance of an indel at a base that repeats the one before. Likewise."""
    pattern: ErrorPattern | None = None
    """Bursts and contexts as a pilot run showed them."""
    read_spread: float = 0.0
    """Sigma of a log-normal factor on the error rates of each read."""
    synthesis: tuple[float, ...] = (0.0, 0.0, 0.0)
    """Further chances of a substitution, a deletion and an insertion, which the reads of a molecule share."""
    copies: float | None = None
    """The mean number of molecules of a strand. If it is None, each strand is one molecule."""

    def __post_init__(self) -> None:
        check_breakage(self.breakage)
        for name in ("sub", "deletion", "insertion", "dropout", "reverse"):
            if not 0 <= getattr(self, name) <= 1:
                raise UsageError(f"{name} must be a probability from 0 to 1, not {getattr(self, name)}")
        if self.sub + self.deletion > 1:
            raise UsageError(f"sub and deletion must add up to at most 1, not {self.sub} + {self.deletion}")
        if self.bursts is not None and not 0 <= real_number("bursts", self.bursts) <= MAX_BURSTS:
            raise UsageError(f"--bursts must be a chance from 0 to {MAX_BURSTS}, not {self.bursts}")
        if self.homopolymers is not None and not 0 <= real_number("homopolymers", self.homopolymers) <= 1000:
            raise UsageError(f"--homopolymers must be a factor from 0 to 1000, not {self.homopolymers}")
        if not 0 <= self.unevenness <= 10:
            raise UsageError(f"unevenness must be from 0 to 10, not {self.unevenness}")
        if not 0 <= real_number("read_spread", self.read_spread) <= 10:
            raise UsageError(f"--read-spread must be from 0 to 10, not {self.read_spread}")
        if not (all(rate >= 0 for rate in self.synthesis) and sum(self.synthesis) <= 1):
            raise UsageError(f"--synthesis takes three chances that add up to at most 1, not {self.synthesis}")
        if self.copies is not None and not 0 < real_number("copies", self.copies) <= MAX_COPIES:
            raise UsageError(f"--copies must be above 0 and at most {MAX_COPIES:,} per strand, not {self.copies}")
        if not 0 <= self.junk <= 10_000:
            raise UsageError(f"junk must be from 0 to 10000 bases, not {self.junk}")
        if self.paired_length is not None and not 1 <= self.paired_length <= 10_000:
            raise UsageError(f"the length of paired reads must be from 1 to 10000, not {self.paired_length}")

    @property
    def is_independent(self) -> bool:
        return not self.bursts and self.homopolymers in (None, 1) and self.pattern is None

    @property
    def errors_per_base(self) -> float:
        return self.sub + self.deletion + self.insertion + sum(self.synthesis)

    def scaled(self, factor: float) -> "Channel":
        """With so many times the errors, as far as chances allow."""
        factor = min(factor, 1 / max(self.errors_per_base, 1e-9) * (1 - 1e-9))
        rates: dict[str, Any] = {name: factor * getattr(self, name) for name in ("sub", "deletion", "insertion")}
        return replace(self, **rates, synthesis=tuple(factor * rate for rate in self.synthesis))

    def longest_molecule(self, lengths: Array) -> Array:
        """Room for strands of these lengths with junk and insertions. One that finds no room is left out."""
        spare = 32 if self.is_independent else 128  # independent errors need more less than once in 10^15 reads
        return lengths + (lengths * (2 * self.insertion)).astype(np.int64) + (2 * self.junk + spare)

    def longest_read(self, lengths: Array) -> Array:
        if self.paired_length is not None:
            return np.full(len(lengths), self.paired_length)
        return self.longest_molecule(lengths) + OVERRUN * self.adapters


# Rates of three public runs: Zhang et al. (Sci. Adv. 2026), Srinivasavaradhan et al. (ISIT 2021) and DNAformer's.
PROFILES = {
    "illumina": Channel(sub=0.0011, deletion=0.0008, insertion=0.0001, unevenness=0.55, reverse=0.5),
    "nanopore": Channel(sub=0.017, deletion=0.022, insertion=0.019, unevenness=0.45),
    "nanopore-raw": Channel(sub=0.013, deletion=0.020, insertion=0.010, reverse=0.5, junk=30),
    # What `qc` measures on two raw runs of the Molecular Information Systems Laboratory (cas9-similarity-search).
    "nanopore-r9": Channel(
        sub=0.023,
        deletion=0.027,
        insertion=0.022,
        read_spread=0.3,
        unevenness=0.38,
        breakage=3e-4,
        reverse=0.5,
        junk=30,
    ),
}


class Truth(NamedTuple):
    """What was done to make each read or pair."""

    starts: Array
    ends: Array
    """The part of the strand that it shows."""
    reverse: Array
    junk_before: Array
    junk_after: Array
    log_ends: Array
    log: Array
    """The edits of one after another, as `edits` notes them."""
    synthesised: Synthesised | None
    """Its molecule, if that has errors of its own. The places above are then along the molecule."""


Reads = Sequences | tuple[Sequences, Sequences]


def sequence(
    strands: Sequences,
    picks: Array,
    channel: Channel,
    seed: int = 0,
    first_read: int = 0,
    molecules: Array | None = None,
) -> Reads:
    """A read, or a pair, of each `strands[picks[i]]`. Its errors depend only on `seed` and `first_read + i`.

    Dropout and unevenness shape the picks: see `coverage.py`. Reads with one number in `molecules`, which is by default
    their pick, share their errors of synthesis. Qualities state the channel's error rate and betray no error, except
    that half of the substitutions in a mate are marked as doubtful.
    """
    return sequence_with_truth(strands, picks, channel, seed, first_read, False, molecules)[0]


def sequence_with_truth(
    strands: Sequences,
    picks: Array,
    channel: Channel,
    seed: int,
    first_read: int,
    log_edits: bool,
    molecules: Array | None = None,
) -> tuple[Reads, Truth]:
    strands.check()
    whole, synthesised = strands[np.asarray(picks, np.int64)], None
    if any(channel.synthesis):
        synthesised = synthesise(whole, picks if molecules is None else molecules, channel.synthesis, seed, log_edits)
        whole = synthesised.molecules
    chosen = draw_fragments(whole, channel.breakage, seed, first_read)
    mates = 1 if channel.paired_length is None else 2
    room, molecule_room = channel.longest_read(chosen.lengths), channel.longest_molecule(chosen.lengths)
    starts, total = np.cumsum(room) - room, int(room.sum())
    data, lengths = np.empty((mates, 2 * total), np.uint8), np.empty((mates, len(chosen)), np.int64)
    error_rate = min(max(channel.sub + channel.deletion + channel.insertion, 1e-4), 1)
    data[:, total:] = ord("!") + round(-10 * math.log10(error_rate))

    tail_length = (channel.paired_length or OVERRUN) * channel.adapters
    tails = np.array([list(tail.ljust(tail_length, b"G")[:tail_length]) for tail in _READ_THROUGH], np.uint8)
    molecule_sub = channel.sub if mates == 1 else 0.0
    table = frozen(np.empty((0, 0, 0)))
    if not channel.is_independent:
        rates = molecule_sub, channel.deletion, channel.insertion
        table = error_table(rates, channel.pattern or ErrorPattern(), channel.bursts, channel.homopolymers)
    # Only the pages that are written take memory.
    log = np.zeros(1 + 2 * int(molecule_room.sum()) + mates * total if log_edits else 0, np.int64)
    facts = np.empty((4, len(chosen)), np.int64)
    _sequence(
        chosen.data, chosen.starts, chosen.lengths,
        (thresholds_for(molecule_sub, channel.deletion, channel.insertion), thresholds_for(channel.sub, 0.0, 0.0)),
        table, float(channel.read_spread), float(channel.reverse), int(channel.junk), int(channel.paired_length or 0),
        frozen(tails), np.uint64(seed % 2**64), int(first_read), frozen(molecule_room),
        np.empty((2, int(molecule_room.max(initial=0))), np.uint8), data, frozen(starts), lengths, facts, log,
    )  # fmt: skip
    reads = [Sequences(data[mate], starts, lengths[mate], starts + total) for mate in range(mates)]
    offsets = chosen.starts - whole.starts
    edits = log[1 : 1 + log[:1].sum()]
    truth = Truth(offsets, offsets + chosen.lengths, facts[0], facts[1], facts[2], facts[3], edits, synthesised)
    return reads[0] if mates == 1 else (reads[0], reads[1]), truth


@routine
def _add_junk(state: np.uint64, most: int, target: Bytes, size: int) -> tuple[np.uint64, int]:
    state, u = draw(state)
    for _ in range(int(u * (most + 1))):
        state, u = draw(state)
        target[size] = BASES[int(4 * u)]
        size += 1
    return state, size


@kernel
def _sequence(
    pool: Bytes, pool_starts: Array, pool_lengths: Array,
    errors: tuple[Thresholds, Thresholds], table: Array, read_spread: float, reverse: float, junk: int,
    paired_length: int, tails: Bytes, seed: np.uint64, first_read: int, molecule_room: Array,
    scratch: Bytes, data: Bytes, starts: Array, lengths: Array, facts: Array, log: Array,
) -> None:  # fmt: skip
    molecule, opposite = scratch[0], scratch[1]
    qualities_from = data.shape[1] // 2
    for row in range(len(starts)):
        state = scramble(scramble(seed) + scramble(~np.uint64(first_read + row)))
        strand = pool[pool_starts[row] : pool_starts[row] + pool_lengths[row]]
        state, head = _add_junk(state, junk, molecule, ZERO)
        target, u = molecule[: molecule_room[row] - junk], 0.0
        state, factor = draw_factor(state, read_spread)
        if len(table):  # these errors depend on the direction of reading, so that is drawn first
            state, u = draw(state)
            state, tail = damage_in_context(state, strand, u < reverse, table, factor, target, head, log)
        else:
            state, tail = damage(state, strand, times(errors[0], factor), target, head, log)
        state, size = _add_junk(state, junk, molecule, tail)
        if not len(table):
            state, u = draw(state)
        flipped = u < reverse
        if flipped or paired_length:
            copy_backward(molecule, ZERO, size, opposite, ZERO, AS_BASES)
        for mate in range(len(data)):
            read = data[mate][starts[row] :]
            length = size
            if tails.shape[1]:
                length = paired_length if paired_length else len(strand) + tails.shape[1]
                length = min(length, size + tails.shape[1])
            elif paired_length:
                length = min(size, paired_length)
            copy_forward(scratch[mate ^ flipped], ZERO, min(size, length), read, ZERO, AS_BASES)
            for i in range(size, length):
                read[i] = tails[mate, i - size]
            if paired_length:
                state = miscall(state, read[:length], read[qualities_from:], times(errors[1], factor), mate, log)
            lengths[mate, row] = length
        facts[0, row], facts[1, row], facts[2, row] = flipped, head, size - tail
        facts[3, row] = log[0] if len(log) else 0
