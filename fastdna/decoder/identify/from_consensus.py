"""Identifying a pool when hardly any single read decodes: cluster first, and use the consensus sequences as reads."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from fastdna.codes.base import Code
from fastdna.decoder.batches import ReadBatch
from fastdna.decoder.identify.from_reads import PoolIdentifier
from fastdna.decoder.identify.own_primers import with_primers_beside
from fastdna.decoder.identify.sampling import SAMPLE_READS, FilteredReads, Sample
from fastdna.decoder.identify.types import Identified
from fastdna.decoder.recovery.clusters import ReadClusters, clustering_capacity, insert_keys, trim_for_clustering
from fastdna.decoder.store.reads import ReadStore, StoredReads
from fastdna.decoder.types import PoolSpec, describe_amplicon
from fastdna.kernels.jit import Array
from fastdna.kernels.sequences import Sequences, reverse_complement
from fastdna.pool.layout import MAX_INSERT_LENGTH, POOL_CODES, pool_code
from fastdna.pool.manifest import Manifest
from fastdna.pool.strands import verify_inserts, verify_manifest_strands
from fastdna.reads.clustering.neighbours import assign_bins
from fastdna.reads.clustering.unknown_length import ConsensusSet, consensus_by_phase
from fastdna.reads.primers.amplicon import Amplicon
from fastdna.reads.primers.infer import infer_amplicons
from fastdna.reads.primers.trim import find_inserts
from fastdna.reads.reconstruction.reconstruct import (
    Reconstruction,
    cluster_and_call,
    retry_with_wider_beams,
    search_reads,
)
from fastdna.reads.verifier import Verified
from fastdna.runtime.executor import Resources
from fastdna.runtime.scratch import ScratchStore, Spillable

logger = logging.getLogger(__name__)

_PRIMER_PAIRS_TRIED = 3
_PROBE_READS = 1000
_WORD, _MIN_INTACT = 8, 0.03  # so many bases of a real primer survive 35% errors in this share of the reads
_MAX_BINS = 24
_MIN_JOINED = 0.005  # of the reads; with fewer in clusters, there is nothing for further bins to add to
_GUESSES_TRIED = 2  # of code and length, when the manifest needs more than a plain consensus


def identify_from_consensus(identifier: PoolIdentifier, sample: Sample, resources: Resources) -> Identified | None:
    for outer in _outer_amplicons(identifier, sample):
        logger.info("clustering the reads that have about %s", describe_amplicon(outer))
        consensus = pool = None
        for consensus, keys in _consensus_sets(sample, outer, resources):  # noqa: B007
            pool, unexplained = _new_pool(identifier, consensus, outer, sample)
            if pool or identifier.unsupported:
                break
        if consensus is None:
            continue
        if identifier.unsupported and pool is None:
            return None
        if pool is None and (pool := _recover_manifest(identifier, consensus, outer)):
            pool = _with_own_primers(pool, consensus, outer, sample)
        if pool:
            clusters = ReadClusters.of(consensus.clustering, keys[consensus.rows])
            return Identified(pool, Spillable.of(clusters, resources.scratch, resources.must_spill))
        if 2 * unexplained < len(consensus.sequences):  # these are the right primers, of a pool already found
            return None
    return None


def _new_pool(
    identifier: PoolIdentifier, consensus: ConsensusSet, outer: Amplicon, sample: Sample
) -> tuple[PoolSpec | None, int]:
    """A pool that has not been scanned for, and how many of the consensus sequences are of none that has."""
    while True:
        unexplained = _not_of(identifier.scanned, consensus.sequences, outer)
        if (pool := _try_as_reads(identifier, unexplained, consensus.lengths, outer)) is None:
            return None, len(unexplained)
        if (own := _with_own_primers(pool, consensus, outer, sample)) not in identifier.scanned:
            return own, len(unexplained)
        identifier.scanned.append(pool)  # a known pool between another's primers: look past its sequences


def _with_own_primers(pool: PoolSpec, consensus: ConsensusSet, outer: Amplicon, sample: Sample) -> PoolSpec:
    """The primers around a consensus were put there, so only the reads can confirm them."""
    return with_primers_beside(pool, _between_primers(consensus.sequences[:SAMPLE_READS], outer), sample.reads)


def _outer_amplicons(identifier: PoolIdentifier, sample: Sample) -> list[Amplicon]:
    """The primers to trim, likeliest first. Their lengths, and that of the insert, need only be roughly right."""
    guesses = [hypothesis.amplicon for hypothesis in identifier.hypotheses] + sample.amplicons
    by_primers: dict[tuple[str, str], Amplicon] = {}
    for amplicon in (_completed(guess, guesses) for guess in guesses):
        by_primers.setdefault((amplicon.left, amplicon.right), amplicon)
    outers = [amplicon for amplicon in by_primers.values() if amplicon.length <= MAX_INSERT_LENGTH]
    if len(outers) > 1 and (paired := _paired(*outers[:2])):
        outers.insert(0, paired)
    # Without primers the insert is the read. In a small pool, a run of G in one strand can suggest another length.
    usual = float(np.median(sample.reads.lengths)) if len(sample.reads) else 0
    unflanked = [one for one in guesses if not one.left + one.right and one.length <= MAX_INSERT_LENGTH]
    bare = [one for one in unflanked if abs(one.length - usual) <= usual / 10][:1] or unflanked[:1]
    probe = sample.reads[:: 1 + len(sample.reads) // _PROBE_READS]
    text = "\n".join(probe.to_strings() + probe.reverse_complement().to_strings()).upper().replace("U", "T")
    with_primers = (one for one in outers if one.left + one.right and _intact(one, text) >= _MIN_INTACT * len(probe))
    return [*islice(with_primers, _PRIMER_PAIRS_TRIED), *bare]


def _completed(amplicon: Amplicon, guesses: list[Amplicon]) -> Amplicon:
    """Errors cut an inferred primer short, but another guess may hold the rest of it."""
    texts = [text for guess in guesses for one in (guess, guess.reverse_complement()) for text in (one.left, one.right)]
    lefts = (text for text in texts if len(amplicon.left) >= _WORD and text.endswith(amplicon.left))
    rights = (text for text in texts if len(amplicon.right) >= _WORD and text.startswith(amplicon.right))
    return Amplicon(max([amplicon.left, *lefts], key=len), max([amplicon.right, *rights], key=len), amplicon.length)


def _intact(amplicon: Amplicon, text: str) -> float:
    """How often a typical word of the primers occurs. In a small pool, part of one strand can pass for a primer."""
    primers = amplicon.left[-3 * _WORD :], amplicon.right[: 3 * _WORD]
    counts = [text.count(primer[i : i + _WORD]) for primer in primers for i in range(len(primer) - _WORD + 1)]
    return float(np.median(counts)) if counts else 0.0


def _paired(*amplicons: Amplicon) -> Amplicon | None:
    """Very noisy reads seldom have both primers intact, so each may have been found alone."""
    first, second = (amplicon if amplicon.left else amplicon.reverse_complement() for amplicon in amplicons)
    length = min(first.length - len(second.left), second.length - len(first.left))
    if first.right or second.right or not first.left or not second.left or length < 1:
        return None
    return Amplicon(first.left, reverse_complement(second.left), length)


def _consensus_sets(sample: Sample, amplicon: Amplicon, resources: Resources) -> Iterator[tuple[ConsensusSet, Array]]:
    """Ever better consensus sequences, with the keys of the inserts behind them.

    If the reads do not fit in memory they come one bin at a time, to join the largest clusters so far.
    """
    capacity = clustering_capacity(resources.memory, amplicon.length)
    bins = 1 if sample.total <= capacity else -(-sample.total // max(1, capacity // 2))
    kept: list[tuple[Sequences, Array]] = []
    for number in range(min(bins, _MAX_BINS)):
        room = capacity - sum(len(keys) for _, keys in kept)
        if not (parts := [*kept, *_bin(sample.origin, amplicon, number, bins, room)]):
            return
        inserts, keys = Sequences.concatenate([part for part, _ in parts]), np.concatenate([keys for _, keys in parts])
        del parts
        for consensus in consensus_by_phase(inserts, resources.threads):
            yield consensus, keys
        if len(consensus.clustering.tags) >= (1 - _MIN_JOINED) * len(consensus.rows):
            return
        rows = consensus.best_clustered(capacity // 2)
        kept = [(inserts[rows], keys[rows])]


def _bin(
    origin: FilteredReads, amplicon: Amplicon, number: int, bins: int, room: int
) -> Iterator[tuple[Sequences, Array]]:
    for batch in origin.batches():
        reads = batch.merged().reads
        inserts, read = trim_for_clustering(reads, amplicon)
        rows = (
            np.arange(len(read))
            if bins == 1
            else np.flatnonzero(assign_bins(inserts, amplicon.length, bins, 0) == number)
        )
        if len(rows := rows[:room]):
            yield inserts[rows].packed(), insert_keys(reads, read)[rows]
        if (room := room - len(rows)) <= 0:
            return


def _not_of(pools: list[PoolSpec], inserts: Sequences, outer: Amplicon) -> Sequences:
    """The consensus sequences that are strands of none of the pools, with their primers put back."""
    reads = _between_primers(inserts, outer)
    for pool in pools:
        if len(reads) and abs(pool.amplicon.length - outer.length) <= outer.length // 2:
            cuts = find_inserts(reads, pool.amplicon, thorough=True)
            reads = reads[
                np.delete(np.arange(len(reads)), cuts.read[verify_inserts(cuts.sequences, pool.manifest).rows])
            ]
    return reads


def _try_as_reads(identifier: PoolIdentifier, reads: Sequences, lengths: list[int], outer: Amplicon) -> PoolSpec | None:
    """Consensus sequences are nearly clean reads, so they go through identification from reads."""
    if not len(reads):
        return None
    store, earlier = ReadStore(ScratchStore.in_memory()), identifier.hypotheses
    store.add(ReadBatch.of(reads))
    amplicons = [replace(outer, length=length) for length in lengths if length] + infer_amplicons(reads[:SAMPLE_READS])
    identifier.hypotheses = []  # those that failed on worse sequences are worth another try
    pool = identifier.try_codes(reads[:SAMPLE_READS], amplicons, FilteredReads([StoredReads.of(store.flush())]))
    identifier.hypotheses = list(dict.fromkeys(earlier + identifier.hypotheses))
    return pool


def _recover_manifest(identifier: PoolIdentifier, consensus: ConsensusSet, outer: Amplicon) -> PoolSpec | None:
    """The consensus sequences may be a few edits out, or too few. Given a code, the same clusters can yield more."""
    hypotheses = [(one.amplicon, one.code) for one in sorted(identifier.hypotheses, key=lambda one: -one.share)]
    # With no sign of codewords, this costs too much to spend on the bad reads that every pool leaves.
    lengths = [] if identifier.scanned else filter(None, consensus.lengths)
    guesses = [(replace(outer, length=length), pool_code(POOL_CODES[0], length)) for length in lengths]
    for amplicon, code in (hypotheses or guesses)[:_GUESSES_TRIED]:
        if code is not None and (manifest := _manifest_from_clusters(identifier, consensus, code)):
            # The hypothesis may have come from another pool's reads, and then the outer primers are the right ones.
            inserts = Sequences.concatenate([consensus.sequences, consensus.clustering.reads[:SAMPLE_READS]])
            reads, guessed = _between_primers(inserts, outer), replace(outer, length=code.n)
            either = amplicon, amplicon.reverse_complement(), guessed, guessed.reverse_complement()
            verified = [len(verify_inserts(find_inserts(reads, one).sequences, manifest).rows) for one in either]
            return PoolSpec(manifest, either[int(np.argmax(verified))])
    return None


def _manifest_from_clusters(identifier: PoolIdentifier, consensus: ConsensusSet, code: Code) -> Manifest | None:
    state = Reconstruction.of(consensus.clustering.reads, code.n)
    state.clustering.continue_from(consensus.clustering, state.rows)
    return manifest_from_reconstruction(identifier, state, code)


def manifest_from_reconstruction(identifier: PoolIdentifier, state: Reconstruction, code: Code) -> Manifest | None:
    def verify(candidates: Sequences) -> Verified:
        rows, records = verify_manifest_strands(code.decode(candidates, threads=1), code)
        return Verified(rows, records.view(np.uint8))

    methods = cluster_and_call, retry_with_wider_beams, search_reads
    for found in chain.from_iterable(method(state, verify, identifier.threads) for method in methods):
        if manifest := identifier.collect(code, np.ascontiguousarray(found.messages).view(np.uint64)):
            return manifest
    return None


def _between_primers(inserts: Sequences, amplicon: Amplicon) -> Sequences:
    primers = Sequences.from_strings([amplicon.left, amplicon.right])
    rows = np.stack([np.zeros(len(inserts), int), 2 + np.arange(len(inserts)), np.ones(len(inserts), int)], axis=1)
    pieces = Sequences.concatenate([primers, inserts])[rows.ravel()].packed()
    return Sequences(pieces.data, pieces.starts[::3], inserts.lengths + len(amplicon.left) + len(amplicon.right))
