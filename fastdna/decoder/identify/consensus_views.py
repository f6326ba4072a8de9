"""Views for when hardly any single read decodes: cluster first, and use the consensus sequences as reads."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from fastdna.decoder.identify.samples import SAMPLE_READS, FilteredReads, Sample
from fastdna.decoder.identify.types import Hypothesis, Identified
from fastdna.decoder.identify.view import ManifestStrands, SearchContext, View
from fastdna.decoder.recovery.clusters import ReadClusters, clustering_capacity, insert_keys, trim_for_clustering
from fastdna.decoder.recovery.verifiers import manifest_verifier
from fastdna.decoder.types import PoolSpec, describe_amplicon
from fastdna.kernels.alphabet import BASE_NUMBERS
from fastdna.kernels.jit import Array
from fastdna.kernels.kmers import kmers_along
from fastdna.kernels.sampling import even_sample
from fastdna.kernels.sequences import Sequences, reverse_complement
from fastdna.pool.layout import MAX_INSERT_LENGTH, POOL_CODES, pool_code
from fastdna.pool.manifest import Manifest
from fastdna.pool.strands import verify_inserts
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
from fastdna.runtime.executor import Resources
from fastdna.runtime.scratch import Spillable

logger = logging.getLogger(__name__)

_PRIMER_PAIRS_TRIED = 3  # each costs a clustering
_PROBE_READS = 1000  # in which a primer at _MIN_INTACT shows 30 times
_WORD, _MIN_INTACT = 8, 0.03  # so many bases of a real primer survive 35% errors in this share of the reads
_MOSTLY_PRIMED = 0.25  # that share where half of the reads have the primers, at the errors of Nanopore
_MAX_BINS = 24  # each costs a pass over the reads
_MIN_JOINED = 0.005  # of the reads; with fewer in clusters, there is nothing for further bins to add to
_GUESSES_TRIED = 2  # of code and length, when the manifest needs more than a plain consensus


def consensus_views(context: SearchContext) -> Iterator[View]:
    """For each pair of primers to trim, a view after each phase of clustering, and then one of wider searches."""
    task = context.task
    for outer in [one.amplicon for one in task.expected] or _outer_amplicons(context):
        logger.info("clustering the reads that have about %s", describe_amplicon(outer))
        view: _ConsensusView | None = None
        for consensus, keys in _consensus_sets(context.sample, outer, bool(task.expected), context.resources):
            before, view = view, _ConsensusView(context, consensus, keys, outer)
            if before is None or not np.array_equal(before.sequences.data, view.sequences.data):
                yield view
        if view is not None:
            yield _ReconstructionView(context, view.consensus, view.keys, outer)
            is_scanned = 2 * len(view.sequences) < len(view.consensus.sequences)
            if is_scanned or context.holds_codewords:  # so these are the right primers
                return


class _ConsensusView(View):
    """The consensus sequences that are strands of no scanned pool, with their primers put back."""

    name = "the consensus sequences"
    has_single_reads = False

    def __init__(self, context: SearchContext, consensus: ConsensusSet, keys: Array, outer: Amplicon) -> None:
        self.consensus, self.keys, self._outer = consensus, keys, outer
        super().__init__(context, self._hypotheses(), _not_of(context.task.scanned, consensus.sequences, outer))

    def _hypotheses(self) -> Iterator[Hypothesis]:
        if self.context.task.expected:
            yield from (one for one in self.context.task.expected if one.amplicon == self._outer)
        elif len(sample := self.sequences[:SAMPLE_READS]):
            amplicons = [replace(self._outer, length=length) for length in self.consensus.lengths if length]
            yield from self.context.ranked(sample, amplicons + infer_amplicons(sample))

    def identified(self, manifest: Manifest, hypothesis: Hypothesis, sequences: Sequences) -> Identified:
        clusters, resources = (
            ReadClusters.of(self.consensus.clustering, self.keys[self.consensus.rows]),
            self.context.resources,
        )
        found = super().identified(manifest, hypothesis, sequences[:SAMPLE_READS])
        return replace(found, clusters=Spillable.of(clusters, resources.scratch, resources.must_spill))


class _ReconstructionView(_ConsensusView):
    """The consensus sequences may be a few edits out, or too few. Given a code, the same clusters can yield more."""

    name = "the clusters"

    def _hypotheses(self) -> Iterator[Hypothesis]:
        task, seen = self.context.task, sorted(self.context.hypotheses, key=lambda one: -one.share)
        codes = [(one.code_name, one.amplicon.length) for one in task.expected or seen]
        # With no sign of codewords, this costs too much to spend on the bad reads that every pool leaves.
        if not codes and not task.scanned:
            codes = [(POOL_CODES[0], length) for length in self.consensus.lengths if pool_code(POOL_CODES[0], length)]
        for name, length in list(dict.fromkeys(codes))[:_GUESSES_TRIED]:
            yield Hypothesis(replace(self._outer, length=length), name)

    def manifest_strands(self, hypothesis: Hypothesis) -> ManifestStrands:
        clustering, verify = self.consensus.clustering, manifest_verifier(hypothesis.code)
        state = Reconstruction.of(clustering.reads, hypothesis.code.n)
        state.clustering.continue_from(clustering, state.rows)
        inserts = Sequences.concatenate([self.consensus.sequences, clustering.reads[:SAMPLE_READS]])
        sequences = _between_primers(inserts, self._outer)
        for reads in (state.inserts, state.inserts.reverse_complement()):  # these have at most one edit
            state.unsearched &= ~hypothesis.code.decode(reads, threads=1).ok
        for method in (cluster_and_call, retry_with_wider_beams, search_reads):
            for found in method(state, verify, self.context.resources.threads):
                yield np.ascontiguousarray(found.messages).view(np.uint64), sequences


def _outer_amplicons(context: SearchContext) -> list[Amplicon]:
    """The primers to trim, likeliest first. Their lengths, and that of the insert, need only be roughly right."""
    hypotheses, sample = context.hypotheses, context.sample
    guesses = [hypothesis.amplicon for hypothesis in hypotheses] + sample.amplicons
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
    probe = even_sample(sample.reads, _PROBE_READS)
    text = "\n".join(probe.to_strings() + probe.reverse_complement().to_strings())
    words = np.bincount(_words_of(text), minlength=4**_WORD + 1)
    words[4**_WORD] = 0  # those with an unknown base
    shares = {one: _intact(one, words) / max(len(probe), 1) for one in outers if one.left + one.right}
    if context.task.known and max(shares.values(), default=0) >= _MOSTLY_PRIMED:
        bare = []  # with their primers on, the reads all look alike, and clustering them takes many times as long
    return [*islice((one for one in shares if shares[one] >= _MIN_INTACT), _PRIMER_PAIRS_TRIED), *bare]


def _completed(amplicon: Amplicon, guesses: list[Amplicon]) -> Amplicon:
    """Errors cut an inferred primer short, but another guess may hold the rest of it."""
    texts = [text for guess in guesses for one in (guess, guess.reverse_complement()) for text in (one.left, one.right)]
    lefts = (text for text in texts if len(amplicon.left) >= _WORD and text.endswith(amplicon.left))
    rights = (text for text in texts if len(amplicon.right) >= _WORD and text.startswith(amplicon.right))
    return Amplicon(max([amplicon.left, *lefts], key=len), max([amplicon.right, *rights], key=len), amplicon.length)


def _intact(amplicon: Amplicon, word_counts: Array) -> float:
    """How often a typical word of the primers occurs. In a small pool, part of one strand can pass for a primer."""
    primers = amplicon.left[-3 * _WORD :], amplicon.right[: 3 * _WORD]
    counts = word_counts[np.concatenate([_words_of(primer) for primer in primers])]
    return float(np.median(counts)) if len(counts) else 0.0


def _words_of(text: str) -> Array:
    return kmers_along(BASE_NUMBERS[np.frombuffer(text.encode(), np.uint8)], _WORD)


def _paired(*amplicons: Amplicon) -> Amplicon | None:
    """Very noisy reads seldom have both primers intact, so each may have been found alone."""
    first, second = (amplicon if amplicon.left else amplicon.reverse_complement() for amplicon in amplicons)
    length = min(first.length - len(second.left), second.length - len(first.left))
    if first.right or second.right or not first.left or not second.left or length < 1:
        return None
    return Amplicon(first.left, reverse_complement(second.left), length)


def _consensus_sets(
    sample: Sample, amplicon: Amplicon, has_length: bool, resources: Resources
) -> Iterator[tuple[ConsensusSet, Array]]:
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
        for consensus in consensus_by_phase(inserts, resources.threads, amplicon.length if has_length else None):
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


def _not_of(pools: Sequence[PoolSpec], inserts: Sequences, outer: Amplicon) -> Sequences:
    reads = _between_primers(inserts, outer)
    for pool in pools:
        if len(reads) and abs(pool.amplicon.length - outer.length) <= outer.length // 2:
            cuts = find_inserts(reads, pool.amplicon, thorough=True)
            reads = reads[
                np.delete(np.arange(len(reads)), cuts.read[verify_inserts(cuts.sequences, pool.manifest).rows])
            ]
    return reads


def _between_primers(inserts: Sequences, amplicon: Amplicon) -> Sequences:
    primers = Sequences.from_strings([amplicon.left, amplicon.right])
    rows = np.stack([np.zeros(len(inserts), int), 2 + np.arange(len(inserts)), np.ones(len(inserts), int)], axis=1)
    pieces = Sequences.concatenate([primers, inserts])[rows.ravel()].packed()
    return Sequences(pieces.data, pieces.starts[::3], inserts.lengths + len(amplicon.left) + len(amplicon.right))
