"""The plausible strands behind a cluster of reads, as the paths through one graph.

A beam search grows the strands a base at a time. Two prefixes that end in the same bases, and have reached the same
place in every read, have nearly the same future, so they become one node. A cluster with a dozen doubtful places then
needs a few nodes at each depth for its thousands of strands. Each strand is one path, whatever its alignments.

    P(strand | reads) is proportional to 4^-n times the product over reads of 4^n P(strand | read).
"""

import math
from typing import NamedTuple

import numpy as np

from fastdna.hmm.forward import (
    FIRST_BAND,
    SIZE,
    Float32,
    Weights,
    band_drift,
    band_start,
    chances,
    first_weights,
    load_weights,
    next_weights,
    over_states,
    shift_weights,
    store_weights,
    total_and_lane,
)
from fastdna.hmm.profiles import CALLED, DELETED, OUTLOOK_REACH, STATES, KernelReads, write_profile
from fastdna.kernels.alphabet import LETTERS
from fastdna.kernels.floats import LANES, load, store, sums
from fastdna.kernels.hashing import scramble
from fastdna.kernels.jit import Array, Bytes, kernel, step
from fastdna.kernels.vectors import Vector

WEIGHT_CLASSES = 256
"""Children are sorted into classes of a quarter of a doubling, which covers 44 nats."""
MAX_RUN = 31
"""The longest homopolymer that a history of 64 bits can show."""
_CLASS_SHIFT = 50  # leaves the exponent of a float64, and two more bits
_MERGED_BASES = 3  # that prefixes must share. With more, the beam fills with nodes that differ only in their past
_FLOOR = np.float32(1e-5)  # the weight of a jump to any place in the band
_MIN_SCORE = np.float32(1e-6)  # so that no read has a veto on a base
_LENGTH_COST = 4.0  # nats per base more or fewer than expected: about 1 strand in 50 is synthesised so
_UNFINISHED = 1e-4  # the same for a read that does not end with the strand


class Lattices(NamedTuple):
    """A row for each cluster. Nodes and edges are numbered in order of depth, and edges also in order of source."""

    first_nodes: Array
    """[cluster, depth]: the first node after so many bases. One more column closes the last depth."""
    first_edges: Array
    """[cluster, depth]: the first edge that leaves those nodes."""
    sources: Array
    targets: Array
    bases: Bytes
    """4 x the base before + the base that the edge adds."""
    costs: Array
    """A path's costs and its cluster's `log_totals` add up to -ln P(strand | reads), among the longest strands."""
    log_totals: Array
    kept_shares: Array
    """The share of the chance of all strands that lies in the lattice, since the beam drops the rest."""
    best: Bytes
    """The letters of the likeliest strand."""
    best_lengths: Array


class Limits(NamedTuple):
    shortest: int
    longest: int
    length: int
    """What is expected, or 0."""
    max_run: int
    margin: float
    """Nats behind the best at which a prefix is dropped."""


class LatticeScratch(NamedTuple):
    """A slot holds one child that was kept. The first child to reach a node lends it its slot."""

    rests: Array  # [depth]: the bases that a read is expected to have left
    outlooks: Array  # [depth, OUTLOOK_REACH + the bases by which a read has fewer left]: W
    lengths: Array  # [read]
    bands: Array  # [read]: the j of lane 0
    forward: Array  # [parity of the depth, read, slot, state, lane]: F, scaled to a score of 1
    slots: Array  # [node]: its slot. Nodes are counted here from the first of their depth
    weights: Array  # [node]: the weight of all its prefixes
    histories: Array  # [parity of the depth, slot]: the last bases, two bits each
    scores: Array  # [read, 4 node + base]: the factor that this read gives that child
    gains: Array  # [4 node + base]: the product of those
    children: Array  # [4 node + base]: its weight
    child_bits: Array  # the same numbers as integers
    class_sizes: Array  # [WEIGHT_CLASSES]
    kept: Array  # [slot]: its child
    keys: Array  # [slot]: equal for the children of one node
    table: Array  # [hash of a key]: a node, if it is of this depth
    cheapest: Array  # [node of any depth]: the cost of its best prefix
    arrivals: Array  # [node of any depth]: the last edge of that


@kernel
def fill_lattices(
    reads: KernelReads,
    members: tuple,
    factors: Array,
    limits: Limits,
    buffers: tuple,
    scratch: LatticeScratch,
    out: Lattices,
) -> None:
    rows, flipped, firsts, sizes = members
    for cluster in range(len(firsts)):
        for read in range(sizes[cluster]):
            place = firsts[cluster] + read
            write_profile(reads, rows[place], flipped[place], factors, buffers, read)
            scratch.lengths[read], scratch.bands[read] = reads[2][rows[place]], FIRST_BAND
            store_weights(scratch.forward, _at(scratch, 0, read, 0), first_weights(buffers[0], read, _FLOOR))
        node, length = _search(buffers[0], sizes[cluster], limits, scratch, out, cluster)
        out.best_lengths[cluster] = length
        for depth in range(length - 1, -1, -1):
            edge = scratch.arrivals[node]
            node, out.best[cluster, depth] = out.sources[cluster, edge], LETTERS[out.bases[cluster, edge] & 3]


@step
def _search(profiles: Array, reads: int, limits: Limits, scratch: LatticeScratch, out: Lattices, cluster: int) -> tuple:
    """Fill one lattice. Return the last node and the length of its likeliest strand."""
    first_nodes, first_edges = out.first_nodes[cluster], out.first_edges[cluster]
    first_nodes[0], first_nodes[1], first_edges[0] = 0, 1, 0
    scratch.slots[0], scratch.weights[0], scratch.histories[0, 0], scratch.cheapest[0] = 0, 1, 0, 0
    out.kept_shares[cluster] = 1
    for at in range(len(scratch.table)):
        scratch.table[at] = -1
    best_cost, best_node, best_length, log_scale = np.inf, 0, 0, 0.0
    for depth in range(1, limits.longest + 1):
        parents = first_nodes[depth] - first_nodes[depth - 1]
        _score_children(profiles, reads, parents, depth, limits, scratch)
        kept, heaviest = _keep_children(parents, limits.margin, scratch)
        out.kept_shares[cluster] *= _kept_share(parents, kept, scratch)
        _extend(profiles, reads, kept, depth, scratch)
        nodes = _merge(reads, kept, depth, heaviest, scratch, out, cluster)
        first_nodes[depth + 1], first_edges[depth] = first_nodes[depth] + nodes, first_edges[depth - 1] + kept
        _follow(reads, nodes, depth, scratch)
        log_scale += math.log(heaviest)
        if depth >= limits.shortest:
            total, penalty = 0.0, (_LENGTH_COST * abs(depth - limits.length) if limits.length else 0) - log_scale
            for node in range(nodes):
                ending = _ending(reads, scratch.slots[node], depth, scratch)
                total += scratch.weights[node] * ending
                scratch.gains[node] = -math.log(ending)
                cost = scratch.cheapest[first_nodes[depth] + node] + scratch.gains[node] + penalty
                if cost < best_cost:
                    best_cost, best_node, best_length = cost, first_nodes[depth] + node, depth
            out.log_totals[cluster] = math.log(total)
            if limits.length == 0 and penalty > best_cost + limits.margin:
                return best_node, best_length
    for edge in range(first_edges[limits.longest - 1], first_edges[limits.longest]):
        out.costs[cluster, edge] += scratch.gains[out.targets[cluster, edge] - first_nodes[limits.longest]]
    return best_node, best_length


@step
def _at(scratch: LatticeScratch, depth: int, read: int, slot: int) -> int:
    """Where in `forward` these weights start."""
    return (((depth & 1) * len(scratch.bands) + read) * len(scratch.slots) + slot) * SIZE


@step
def _base_gains(profiles: Array, start: int, base: int, here: Vector, ahead: Vector) -> Weights:
    called, deleted = chances(profiles, start, CALLED + base), chances(profiles, start, DELETED + base)
    return (
        called[0] * ahead + deleted[0] * here,
        called[1] * ahead + deleted[1] * here,
        called[2] * ahead + deleted[2] * here,
        called[3] * ahead + deleted[3] * here,
    )


@step
def _score_children(
    profiles: Array, reads: int, parents: int, depth: int, limits: Limits, scratch: LatticeScratch
) -> None:
    """A read's score for base c is the sum of F[state][j] (P(CALLED c) W[j + 1] + P(DELETED c) W[j]).

    The outlook W[j] is how well the rest of the read, from j, suits the rest of the strand in length.
    """
    for child in range(4 * parents):
        scratch.gains[child] = 0.25
    row = min(depth, len(scratch.rests) - 1)
    for read in range(reads):
        lacking = scratch.rests[row] - (scratch.lengths[read] - scratch.bands[read])
        at = (2 * row + 1) * OUTLOOK_REACH + max(-OUTLOOK_REACH, min(lacking, OUTLOOK_REACH - LANES - 1))
        here, ahead = load(scratch.outlooks, at), load(scratch.outlooks, at + 1)
        start = band_start(profiles, read, scratch.bands[read])
        a, c = _base_gains(profiles, start, 0, here, ahead), _base_gains(profiles, start, 1, here, ahead)
        g, t = _base_gains(profiles, start, 2, here, ahead), _base_gains(profiles, start, 3, here, ahead)
        for node in range(parents):
            weights = load_weights(scratch.forward, _at(scratch, depth - 1, read, scratch.slots[node]))
            scores = sums(
                over_states(weights, a), over_states(weights, c), over_states(weights, g), over_states(weights, t)
            )
            for base in range(4):
                place, score = np.uint64(4 * node + base), scores[base] + _MIN_SCORE
                scratch.scores[np.uint64(read), place] = score
                scratch.gains[place] *= 4 * score
    run_mask = (1 << 2 * limits.max_run - 2) - 1
    for node in range(parents):
        history = scratch.histories[~depth & 1, scratch.slots[node]]
        if 0 < limits.max_run < depth and (history ^ history >> 2) & run_mask == 0:
            scratch.gains[4 * node + (history & 3)] = 0
        for child in range(4 * node, 4 * node + 4):
            scratch.children[child] = scratch.gains[child] * scratch.weights[node]


@step
def _keep_children(parents: int, margin: float, scratch: LatticeScratch) -> tuple[int, float]:
    """Give slots to the heaviest children, in their order. Return how many, and the greatest weight."""
    bits, heaviest = scratch.child_bits, 0  # positive floats sort as their bits do
    for child in range(4 * parents):
        heaviest = child if bits[child] > bits[heaviest] else heaviest
    last_class, room = min(int(4 * margin / math.log(2)), WEIGHT_CLASSES - 2), len(scratch.slots)
    if 4 * parents > room:
        for weight_class in range(last_class + 2):
            scratch.class_sizes[weight_class] = 0
        for child in range(4 * parents):
            scratch.class_sizes[np.uint64(min(bits[heaviest] - bits[child] >> _CLASS_SHIFT, last_class + 1))] += 1
        for weight_class in range(last_class + 1):
            if scratch.class_sizes[weight_class] >= room:
                last_class = weight_class
                break
            room -= scratch.class_sizes[weight_class]
    kept = 0
    for child in range(4 * parents):
        weight_class = bits[heaviest] - bits[child] >> _CLASS_SHIFT
        scratch.kept[np.uint64(kept)] = child
        at_edge = (weight_class == last_class) & (room > 0)  # the last class takes what room the others leave
        kept, room = kept + ((weight_class < last_class) | at_edge), room - at_edge
    return kept, scratch.children[heaviest]


@step
def _kept_share(parents: int, kept: int, scratch: LatticeScratch) -> float:
    children, total, kept_total = scratch.children, 0.0, 0.0
    for first in range(0, 4 * parents, 4):
        total += (children[first] + children[first + 1]) + (children[first + 2] + children[first + 3])
    for slot in range(kept):
        kept_total += children[np.uint64(scratch.kept[slot])]
    return kept_total / total


@step
def _extend(profiles: Array, reads: int, kept: int, depth: int, scratch: LatticeScratch) -> None:
    """Work out each kept child's F, and its key: its last bases, and the place that it has reached in each read."""
    for slot in range(kept):
        child = scratch.kept[slot]
        history = scratch.histories[~depth & 1, scratch.slots[child >> 2]] << 2 | child & 3
        scratch.histories[depth & 1, slot], scratch.keys[slot] = history, history & (1 << 2 * _MERGED_BASES) - 1
    for read in range(reads):
        start = band_start(profiles, read, scratch.bands[read])
        for slot in range(kept):
            child = scratch.kept[slot]
            before = load_weights(scratch.forward, _at(scratch, depth - 1, read, scratch.slots[np.uint64(child >> 2)]))
            scale = np.float32(1) / scratch.scores[np.uint64(read), np.uint64(child)]
            after = next_weights(before, profiles, start, child & 3, scale, _FLOOR)
            store_weights(scratch.forward, _at(scratch, depth, read, slot), after)
            scratch.keys[slot] = scratch.keys[slot] * 67 + int(total_and_lane(after)[1] + 0.5)
        scratch.bands[read] += 1


@step
def _merge(
    reads: int, kept: int, depth: int, heaviest: float, scratch: LatticeScratch, out: Lattices, cluster: int
) -> int:
    """Make an edge of each kept child, and a node of those with one key. Return the number of nodes."""
    first_source, first_target = out.first_nodes[cluster, depth - 1], out.first_nodes[cluster, depth]
    nodes, mask = 0, len(scratch.table) - 1
    for slot in range(kept):
        child, key = scratch.kept[slot], scratch.keys[slot]
        weight, at = scratch.children[child] / heaviest, np.int64(scramble(np.uint64(key))) & mask
        node = scratch.table[at] - first_target
        while node >= 0 and scratch.keys[scratch.slots[node]] != key:
            at = at + 1 & mask
            node = scratch.table[at] - first_target
        if node < 0:
            node, nodes = nodes, nodes + 1
            scratch.table[at], scratch.slots[node], scratch.weights[node] = first_target + node, slot, weight
            scratch.cheapest[first_target + node] = np.inf
        else:
            if weight > scratch.weights[node]:
                scratch.histories[depth & 1, scratch.slots[node]] = scratch.histories[depth & 1, slot]
            scratch.weights[node] += weight
            _blend(reads, depth, scratch.slots[node], slot, np.float32(weight / scratch.weights[node]), scratch)
        edge, source = out.first_edges[cluster, depth - 1] + slot, first_source + (child >> 2)
        cost = -math.log(np.float32(max(scratch.gains[child] / heaviest, 1e-30)))
        out.sources[cluster, edge], out.targets[cluster, edge] = source, first_target + node
        out.bases[cluster, edge], out.costs[cluster, edge] = scratch.histories[depth & 1, slot] & 15, cost
        if scratch.cheapest[source] + cost < scratch.cheapest[first_target + node]:
            scratch.cheapest[first_target + node] = scratch.cheapest[source] + cost
            scratch.arrivals[first_target + node] = edge
    return nodes


@step
def _blend(reads: int, depth: int, slot: int, other: int, share: Float32, scratch: LatticeScratch) -> None:
    """A node's F is the weighted mean of its children's."""
    for read in range(reads):
        for lane in range(0, SIZE, LANES):
            at, other_at = _at(scratch, depth, read, slot) + lane, _at(scratch, depth, read, other) + lane
            mean = load(scratch.forward, at) * (np.float32(1) - share) + load(scratch.forward, other_at) * share
            store(scratch.forward, at, mean)


@step
def _follow(reads: int, nodes: int, depth: int, scratch: LatticeScratch) -> None:
    """Move each band so that the weights of the heaviest node stay near its centre."""
    heaviest = 0
    for node in range(nodes):
        heaviest = node if scratch.weights[node] > scratch.weights[heaviest] else heaviest
    for read in range(reads):
        _, lane = total_and_lane(load_weights(scratch.forward, _at(scratch, depth, read, scratch.slots[heaviest])))
        drift = band_drift(lane, scratch.bands[read], scratch.lengths[read])
        scratch.bands[read] += drift
        for node in range(nodes if drift else 0):
            shift_weights(scratch.forward, _at(scratch, depth, read, scratch.slots[node]), drift)


@step
def _ending(reads: int, slot: int, depth: int, scratch: LatticeScratch) -> float:
    """The factor for ending the strand here: the product of the weights at the end of each read."""
    product = 1.0
    for read in range(reads):
        lane, weight = scratch.lengths[read] - scratch.bands[read], _UNFINISHED
        for state in range(STATES if lane < LANES else 0):
            weight += scratch.forward[depth & 1, read, slot, state, lane]
        product *= weight
    return product
