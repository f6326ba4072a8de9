"""The likeliest strands, and the likeliest codewords, behind clusters of reads. All on the calling thread."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastdna.hmm import join, lattice
from fastdna.hmm.checks import PackedChecks
from fastdna.hmm.detours import SPARE_PATHS, Detours, Paths
from fastdna.hmm.members import Members
from fastdna.hmm.model import ReadModel
from fastdna.hmm.profiles import STATES, kernel_reads, profile_buffers
from fastdna.kernels.floats import LANES
from fastdna.kernels.jit import Array, Bytes, frozen
from fastdna.kernels.sequences import Sequences

MAX_READS = 40
"""Used of a cluster. The product of more scores could underflow."""
LENGTH_SLACK = 3
"""How far a strand may be from the length given, unless it is exact: an error of synthesis is shared by all reads."""
_BATCH_EDGES = 1 << 18  # of the lattices that are held at once, so that they stay in the cache
_CUTS = (0.5, 0.3, 0.7)  # as shares of the doubt in a lattice, the most promising first


class Beam(NamedTuple):
    width: int
    """Edges kept at each depth of a lattice."""
    margin: float
    """Nats behind the best at which a prefix is dropped."""


class JoinEffort(NamedTuple):
    beam: Beam
    list_size: int
    """Prefixes, and suffixes, at each cut."""
    candidates: int
    """The most codewords of a cluster."""


class CodewordList(NamedTuple):
    """The candidates of each cluster in turn, likeliest first."""

    clusters: Array
    strands: Bytes
    costs: Array
    """-ln P(strand | reads), among the strands of the lattice and before any check."""
    reversed: Array
    """Whether the cluster shows the reverse complement of this codeword."""
    kept_shares: Array
    """Of its cluster's lattice. The costs count only the strands in that."""


def likeliest_strands(
    reads: Sequences, members: Members, model: ReadModel, beam: Beam, length: int | None, exact: bool
) -> Sequences:
    """A row for each cluster. Every cluster must have a read."""
    members = members.at_most(MAX_READS)
    if length is None:
        longest_read = members.longest_read(reads)
        shortest, longest = 1, longest_read + longest_read // 4 + LENGTH_SLACK
    else:
        shortest, longest = (length, length) if exact else (max(length - LENGTH_SLACK, 1), length + LENGTH_SLACK)
    limits = lattice.Limits(shortest, longest, length or 0, 0, float(beam.margin))
    strands, lengths = np.empty((len(members.sizes), longest), np.uint8), np.empty(len(members.sizes), np.int64)
    for part, lattices in _lattices(reads, members, model, beam, limits):
        strands[part], lengths[part] = lattices.best, lattices.best_lengths
    return Sequences.from_matrix(strands, lengths)


def likeliest_codewords(
    reads: Sequences,
    members: Members,
    model: ReadModel,
    checks: PackedChecks,
    effort: JoinEffort,
    reverse_share: float = 0.0,
    max_run: int = 0,
) -> CodewordList:
    """The strands that pass the checks. Every cluster must have a read.

    `reverse_share` is the chance that a cluster shows the reverse complement of its codeword. If `max_run` is not 0,
    no codeword has a longer homopolymer.
    """
    length, members = checks.terms.shape[1], members.at_most(MAX_READS)
    max_run = max_run if max_run <= lattice.MAX_RUN else 0
    limits = lattice.Limits(length, length, length, max_run, float(effort.beam.margin))
    with np.errstate(divide="ignore"):
        orientation_costs = -np.log([1 - reverse_share, reverse_share])
    plan = join.Plan(frozen(np.array(_CUTS)), effort.list_size, frozen(orientation_costs))
    scratch = _join_scratch(length, effort)
    none = np.empty(0)
    found = [CodewordList(none.astype(np.int64), np.empty((0, length), np.uint8), none, none.astype(bool), none)]
    for part, lattices in _lattices(reads, members, model, effort.beam, limits):
        shape = part.stop - part.start, effort.candidates
        out = join.Joined(
            np.empty(shape[0], np.int64), np.empty((*shape, length), np.uint8), np.empty(shape), np.empty(shape, bool)
        )
        join.join_lattices(lattices, checks, plan, scratch, out)
        listed = np.nonzero(np.arange(effort.candidates) < out.counts[:, None])
        columns = out.strands[listed], out.costs[listed], out.reversed[listed], lattices.kept_shares[listed[0]]
        found.append(CodewordList(part.start + listed[0], *columns))
    return CodewordList(*map(np.concatenate, zip(*found, strict=True)))


def _lattices(
    reads: Sequences, members: Members, model: ReadModel, beam: Beam, limits: lattice.Limits
) -> Iterator[tuple[slice, lattice.Lattices]]:
    """A few clusters at a time. Each batch overwrites the one before."""
    clusters, most_reads, edges = len(members.sizes), int(members.sizes.max(initial=0)), limits.longest * beam.width
    batch = max(1, min(clusters, _BATCH_EDGES // edges))
    lattices = lattice.Lattices(
        first_nodes=np.empty((batch, limits.longest + 2), np.int32),
        first_edges=np.empty((batch, limits.longest + 1), np.int32),
        sources=np.empty((batch, edges), np.int32),
        targets=np.empty((batch, edges), np.int32),
        bases=np.empty((batch, edges), np.uint8),
        costs=np.empty((batch, edges), np.float32),
        log_totals=np.empty(batch),
        kept_shares=np.empty(batch),
        best=np.empty((batch, limits.longest), np.uint8),
        best_lengths=np.empty(batch, np.int64),
    )
    children = np.empty(4 * beam.width)
    scratch = lattice.LatticeScratch(
        *model.outlooks(limits.length),
        lengths=np.empty(most_reads, np.int64),
        bands=np.empty(most_reads, np.int64),
        forward=_aligned((2, most_reads, beam.width, STATES, LANES)),
        slots=np.empty(beam.width, np.int64),
        weights=np.empty(beam.width),
        histories=np.empty((2, beam.width), np.int64),
        scores=np.empty((most_reads, len(children)), np.float32),
        gains=np.empty(len(children)),
        children=children,
        child_bits=children.view(np.int64),
        class_sizes=np.empty(lattice.WEIGHT_CLASSES, np.int64),
        kept=np.empty(beam.width + 1, np.int64),
        keys=np.empty(beam.width, np.int64),
        table=np.empty(_power_of_two(4 * beam.width), np.int32),
        cheapest=np.empty(edges + 1),
        arrivals=np.empty(edges + 1, np.int32),
    )
    buffers = profile_buffers(most_reads, members.longest_read(reads))
    rows, flipped = frozen(members.rows, np.int64), frozen(members.flipped, bool)
    for start in range(0, clusters, batch):
        part = slice(start, min(start + batch, clusters))
        chosen = rows, flipped, frozen(members.firsts[part], np.int64), frozen(members.sizes[part], np.int64)
        lattice.fill_lattices(kernel_reads(reads), chosen, model.factors, limits, buffers, scratch, lattices)
        yield part, lattice.Lattices(*(column[: part.stop - start] for column in lattices))


def _join_scratch(length: int, effort: JoinEffort) -> join.JoinScratch:
    edges = length * effort.beam.width
    nodes, paths = edges + 2, 2 * len(_CUTS) * (2 * effort.list_size + SPARE_PATHS)
    return join.JoinScratch(
        Detours(
            remaining=np.empty(nodes, np.float32),
            best_edges=np.empty(nodes, np.int32),
            first_out=np.empty(nodes, np.int32),
            least_excess=np.empty(nodes, np.float32),
            skips=np.empty(nodes, np.int32),
            entry_excess=np.empty(nodes, np.float32),
            excess=np.empty(edges, np.float32),
        ),
        Paths(*(np.empty(paths, kind) for kind in (np.int32, np.float32, np.int32, np.uint32))),
        rest_syndromes=np.empty((2, nodes), np.uint64),
        changes=np.empty((2, edges), np.uint64),
        doubt=np.empty(length + 1),
        meetings=np.zeros(nodes, np.int32),
        syndromes=np.empty(paths, np.uint64),
        joints=np.empty(paths, np.int32),
        heads=np.empty(8 * effort.list_size, np.int32),
        links=np.empty(paths, np.int32),
        heap_costs=np.empty(effort.candidates),
        heap_pairs=np.empty(effort.candidates, np.int64),
        fingerprints=np.empty(_power_of_two(16 * effort.candidates + 64), np.uint64),
        taken=np.full(nodes, -1, np.int32),
    )


def _power_of_two(at_least: int) -> int:
    return 1 << (at_least - 1).bit_length()


def _aligned(shape: tuple[int, ...]) -> Array:
    """Floats that start on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape))
    room = np.empty(size + LANES, np.float32)
    start = -room.ctypes.data // room.itemsize % LANES
    return room[start : start + size].reshape(shape)
