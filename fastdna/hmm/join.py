"""The syndrome join: the likeliest paths through a lattice that pass a code's checks.

A syndrome is a sum over positions, so for a strand cut at any depth

    Syn(strand) = Syn(prefix) + Syn(suffix).

The K likeliest prefixes and the K likeliest suffixes are listed, and joined by hashing: a pair is a codeword if it
meets at one node and its syndromes cancel. That tests up to K^2 strands in a time proportional to K. Errors are not
spread evenly, so several cuts are tried.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fastdna.hmm.checks import FIELD_BITS, PackedChecks
from fastdna.hmm.detours import Detours, Graph, Paths, find_detours, list_paths
from fastdna.hmm.lattice import Lattices
from fastdna.kernels.alphabet import LETTERS, ZERO
from fastdna.kernels.hashing import scramble
from fastdna.kernels.jit import Array, Bytes, kernel, step

_FIELD_ONES = np.uint64(sum(1 << shift for shift in range(0, 64, FIELD_BITS)))
_CARRIES = _FIELD_ONES << np.uint64(FIELD_BITS - 1)
_FIELD_MASK = np.uint64((1 << FIELD_BITS) - 1)
_FIRST_LIMIT = 4.0  # nats of excess at which a cluster's first lists are tried
_RESTART = 0.6  # of its last limit, at which a list is first tried at the next cut. Too long a pass is costly
_MAX_EXCESS = 60.0  # no list reaches so far, so this only keeps out the edges that lead nowhere
_TEMPERING = np.float32(0.6)  # below 1, since lists reach far into the unlikely paths
_DOUBT_REACH = 16.0  # nats, beyond which a detour adds next to nothing
_MAX_PROBES = 64  # of the table of fingerprints, so that a full one costs little
_MAX_PARTNERS = 64  # of a prefix. More are found only where a code has few syndromes, and the first are likelier


class Plan(NamedTuple):
    cuts: Array
    """As shares of a lattice's doubt."""
    list_size: int
    orientation_costs: Array
    """-ln P(the strand is the codeword), and the same for its reverse complement."""


class Joined(NamedTuple):
    """Each cluster's codewords, cheapest first."""

    counts: Array
    strands: Bytes  # [cluster, rank, position]
    costs: Array  # [cluster, rank]
    reversed: Array  # [cluster, rank]


class JoinScratch(NamedTuple):
    detours: Detours
    paths: Paths
    rest_syndromes: Array  # [orientation, node]: of its best way to the end
    changes: Array  # [orientation, edge]: what taking this detour adds to a path's syndrome
    doubt: Array  # [depth]
    meetings: Array  # [node]: where its best way reaches the cut
    syndromes: Array  # [path]: of a prefix with its best ending; for a suffix, what such a prefix must have
    joints: Array  # [path]: its node at the cut
    heads: Array  # [hash]: the first suffix in a chain
    links: Array  # [path]: the next in its chain
    heap_costs: Array  # [rank]: the best pairs so far, the worst of them first
    heap_pairs: Array  # [rank]: 2^32 prefix + 2 suffix + orientation
    fingerprints: Array  # [hash]: of the strands that have been in the heap, since several cuts may find each
    taken: Array  # [node]: the detour that the strand being spelt takes there, or -1


@kernel
def join_lattices(lattices: Lattices, checks: PackedChecks, plan: Plan, scratch: JoinScratch, out: Joined) -> None:
    for cluster in range(len(out.counts)):
        graph = Graph(
            lattices.first_nodes[cluster], lattices.first_edges[cluster], lattices.sources[cluster],
            lattices.targets[cluster], lattices.bases[cluster], lattices.costs[cluster],
        )  # fmt: skip
        find_detours(graph, scratch.detours)
        best_cost = scratch.detours.remaining[0] + lattices.log_totals[cluster]
        out.counts[cluster] = count = _join_at_cuts(graph, checks, plan, scratch)
        for rank in range(count - 1, -1, -1):
            out.costs[cluster, rank] = best_cost + scratch.heap_costs[0]
            out.reversed[cluster, rank] = scratch.heap_pairs[0] & 1
            _spell(graph, scratch.heap_pairs[0], scratch, out.strands[cluster, rank])
            _replace_worst(scratch, rank, scratch.heap_costs[rank], scratch.heap_pairs[rank])


@step
def _add(first: np.uint64, second: np.uint64, moduli: np.uint64) -> np.uint64:
    """(first + second) mod the modulus, in each field. The sum must be below twice the modulus."""
    total = first + second
    reached = ((total + (_CARRIES - moduli)) & _CARRIES) >> np.uint64(FIELD_BITS - 1)
    return total - (moduli & reached * _FIELD_MASK)


@step
def _sum_syndromes(
    graph: Graph, terms: Array, moduli: np.uint64, detours: Detours, rests: Array, changes: Array
) -> None:
    length = len(terms)
    for node in range(graph.first_nodes[length], graph.first_nodes[length + 1]):
        rests[node] = 0
    for depth in range(length - 1, -1, -1):
        edges = range(np.uint32(graph.first_edges[depth]), np.uint32(graph.first_edges[depth + 1]))
        for edge in edges:
            changes[edge] = _add(terms[depth, graph.bases[edge]], rests[np.uint32(graph.targets[edge])], moduli)
        for node in range(np.uint32(graph.first_nodes[depth]), np.uint32(graph.first_nodes[depth + 1])):
            rests[node] = changes[np.uint32(max(detours.best_edges[node], 0))]
        for edge in edges:
            changes[edge] = _add(changes[edge], moduli - rests[np.uint32(graph.sources[edge])], moduli)


@step
def _join_at_cuts(graph: Graph, checks: PackedChecks, plan: Plan, scratch: JoinScratch) -> int:
    """Fill the heap with the pairs of least excess over the best path, and return their number."""
    max_excess = _MAX_EXCESS
    detours, paths, length = scratch.detours, scratch.paths, checks.terms.shape[1]
    for side in range(2):
        if plan.orientation_costs[side] < max_excess:
            rests, changes = scratch.rest_syndromes[side], scratch.changes[side]
            _sum_syndromes(graph, checks.terms[side], checks.moduli, detours, rests, changes)
    for at in range(len(scratch.fingerprints)):
        scratch.fingerprints[at] = 0
    count, end, size = ZERO, ZERO, plan.list_size
    prefix_limit = suffix_limit = _FIRST_LIMIT
    _add_up_doubt(graph, detours, scratch.doubt)
    for share in plan.cuts:
        first, cut = end, ZERO
        while cut < length and scratch.doubt[cut] < share * scratch.doubt[length]:
            cut += 1
        if count == len(scratch.heap_costs):
            max_excess = scratch.heap_costs[0]
        before, after = (ZERO, cut), (cut, length)
        middle, prefix_limit = list_paths(graph, detours, before, (prefix_limit, max_excess), paths, first, size)
        end, suffix_limit = list_paths(graph, detours, after, (suffix_limit, max_excess), paths, middle, size)
        prefix_limit, suffix_limit = _RESTART * prefix_limit, _RESTART * suffix_limit
        _find_meetings(graph, cut, scratch)
        for side in range(2):
            if plan.orientation_costs[side] < max_excess:
                _write_syndromes(first, middle, end, side, checks.moduli, scratch)
                count = _join(first, middle, end, side, plan.orientation_costs[side], max_excess, scratch, count)
    return count


@step
def _add_up_doubt(graph: Graph, detours: Detours, doubt: Array) -> None:
    """Weigh the detours before each depth, so that the cuts can fall where the reads leave most in doubt."""
    doubt[0] = 0
    for depth in range(len(doubt) - 1):
        total = np.float32(0)
        for edge in range(np.uint32(graph.first_edges[depth]), np.uint32(graph.first_edges[depth + 1])):
            excess = detours.entry_excess[np.uint32(graph.sources[edge])] + detours.excess[edge]
            if excess < _DOUBT_REACH:
                total += math.exp(-_TEMPERING * excess)
        doubt[depth + 1] = doubt[depth] + total


@step
def _find_meetings(graph: Graph, cut: int, scratch: JoinScratch) -> None:
    for node in range(graph.first_nodes[cut], graph.first_nodes[cut + 1]):
        scratch.meetings[node] = node
    for node in range(graph.first_nodes[cut] - 1, -1, -1):
        edge = np.uint32(max(scratch.detours.best_edges[np.uint64(node)], 0))
        scratch.meetings[np.uint64(node)] = scratch.meetings[np.uint32(graph.targets[edge])]


@step
def _write_syndromes(first: int, middle: int, end: int, side: int, moduli: np.uint64, scratch: JoinScratch) -> None:
    """A pair is a codeword if Syn(best path) + the prefix's changes = -(the suffix's changes)."""
    paths, syndromes, changes = scratch.paths, scratch.syndromes, scratch.changes[side]
    for path in range(np.uint64(first), np.uint64(middle)):
        if paths.parents[path] < 0:
            syndromes[path] = scratch.rest_syndromes[side, 0]
        else:
            syndromes[path] = _add(syndromes[np.uint32(paths.parents[path])], changes[paths.edges[path]], moduli)
        scratch.joints[path] = scratch.meetings[np.uint32(paths.nodes[path])]
    for path in range(np.uint64(middle), np.uint64(end)):
        if paths.parents[path] < 0:
            syndromes[path], scratch.joints[path] = 0, paths.nodes[path]
        else:
            parent = np.uint32(paths.parents[path])
            syndromes[path] = _add(syndromes[parent], moduli - changes[paths.edges[path]], moduli)
            scratch.joints[path] = scratch.joints[parent]


@step
def _bucket(path: Any, scratch: JoinScratch) -> np.uint64:
    key = scratch.syndromes[path] + np.uint64(scratch.joints[path]) * np.uint64(0x9E3779B97F4A7C15)
    return (key * np.uint64(0xBF58476D1CE4E5B9) >> np.uint64(32)) * np.uint64(len(scratch.heads)) >> np.uint64(32)


@step
def _join(
    first: int, middle: int, end: int, side: int, side_cost: float, max_excess: float, scratch: JoinScratch, count: int
) -> int:
    excess, room = scratch.paths.excess, len(scratch.heap_costs)
    for at in range(len(scratch.heads)):
        scratch.heads[at] = -1
    for suffix in range(end - 1, middle - 1, -1):
        bucket = _bucket(np.uint64(suffix), scratch)
        scratch.links[np.uint64(suffix)], scratch.heads[bucket] = scratch.heads[bucket], suffix
    for prefix in range(np.uint64(first), np.uint64(middle)):
        suffix, joint = scratch.heads[_bucket(prefix, scratch)], scratch.joints[prefix]
        for _ in range(_MAX_PARTNERS):
            if suffix < 0:
                break
            if scratch.syndromes[suffix] == scratch.syndromes[prefix] and scratch.joints[suffix] == joint:
                # Each half counts the best version of the other, so the best path through the joint is counted twice.
                cost = excess[prefix] + excess[suffix] - scratch.detours.entry_excess[joint] + side_cost
                pair: Any = np.int64(prefix) << 32 | 2 * suffix + side
                if cost < (scratch.heap_costs[0] if count == room else max_excess) and _is_new(pair, scratch):
                    count = _offer(scratch, count, cost, pair)
            suffix = scratch.links[suffix]
    return count


@step
def _halves(pair: int) -> tuple[int, int]:
    return pair >> 32, (pair & 0xFFFFFFFF) >> 1


@step
def _is_new(pair: int, scratch: JoinScratch) -> bool:
    """Whether no pair with these detours has come before. Once a fingerprint's places are all taken, none is new."""
    fingerprint = np.uint64(1 + (pair & 1))
    for path in _halves(pair):
        while scratch.paths.parents[path] >= 0:
            fingerprint += scramble(np.uint64(scratch.paths.edges[path] + 1))
            path = scratch.paths.parents[path]
    for probe in range(_MAX_PROBES):
        at = np.int64(fingerprint >> np.uint64(1)) + probe & len(scratch.fingerprints) - 1
        if scratch.fingerprints[at] == fingerprint:
            break
        if scratch.fingerprints[at] == 0:
            scratch.fingerprints[at] = fingerprint
            return True
    return False


@step
def _offer(scratch: JoinScratch, count: int, cost: float, pair: int) -> int:
    """Put a pair in the heap, in place of the worst if it is full. Return the new count."""
    if count == len(scratch.heap_costs):
        _replace_worst(scratch, count, cost, pair)
        return count
    at = count
    while at and scratch.heap_costs[at - 1 >> 1] < cost:
        parent = at - 1 >> 1
        scratch.heap_costs[at], scratch.heap_pairs[at] = scratch.heap_costs[parent], scratch.heap_pairs[parent]
        at = parent
    scratch.heap_costs[at], scratch.heap_pairs[at] = cost, pair
    return count + 1


@step
def _replace_worst(scratch: JoinScratch, count: int, cost: float, pair: int) -> None:
    at, costs = 0, scratch.heap_costs
    while 2 * at + 1 < count:
        child = 2 * at + 1
        child += child + 1 < count and costs[child + 1] > costs[child]
        if costs[child] <= cost:
            break
        costs[at], scratch.heap_pairs[at], at = costs[child], scratch.heap_pairs[child], child
    costs[at], scratch.heap_pairs[at] = cost, pair


@step
def _spell(graph: Graph, pair: int, scratch: JoinScratch, strand: Bytes) -> None:
    """Write the letters of a pair's codeword: follow the best edges, except where it takes a detour."""
    for path in _halves(pair):
        while scratch.paths.parents[path] >= 0:
            scratch.taken[graph.sources[scratch.paths.edges[path]]] = scratch.paths.edges[path]
            path = scratch.paths.parents[path]
    node, last, reverse = np.uint32(0), len(strand) - 1, pair & 1
    for depth in range(len(strand)):
        edge = scratch.detours.best_edges[node]
        if scratch.taken[node] >= 0:
            edge, scratch.taken[node] = scratch.taken[node], -1
        base, node = graph.bases[np.uint32(edge)] & 3, np.uint32(graph.targets[np.uint32(edge)])
        strand[np.uint64(last - depth if reverse else depth)] = LETTERS[base ^ 3 * reverse]
