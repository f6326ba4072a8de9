"""Direct decoding of one batch: find each read's insert, correct one edit, and check the seal."""

from dataclasses import dataclass

import numpy as np

from fastdna.codes.base import Status
from fastdna.jobs.fragments import Batch, Fragments, Outcome, Pairs
from fastdna.jobs.report import Timings
from fastdna.kernels.jit import Array, Bytes
from fastdna.kernels.sequences import Sequences
from fastdna.pool.manifest import Manifest
from fastdna.pool.seal import Records
from fastdna.pool.strands import open_strands
from fastdna.pool.votes import Evidence, addresses_of, cast_votes
from fastdna.reads.erasures import fill_erasures
from fastdna.reads.inserts import Frame, Inserts, find_inserts, may_be_chimeric
from fastdna.reads.pairs import merge_pairs

EDIT_KINDS = ("substitution", "deletion", "insertion")

_MOST_FILLINGS = 64  # three Ns; each way tried spends check bits
# Under these codes, damage all but never turns one codeword into another. So a codeword without our seal is foreign.
_TELLING_CODES = ("edit", "gc", "edit-b")
_CLEAN, _CORRECTED = Status.CLEAN.value, Evidence.CORRECTED.value


@dataclass(frozen=True)
class Recipe:
    """All that direct decoding needs."""

    manifest: Manifest
    frame: Frame


class Settled:
    """What came of one batch."""

    def __init__(self, batch: Batch, recipe: Recipe, timings: Timings) -> None:
        self._recipe, self._timings = recipe, timings
        self.records: list[Records] = []
        self.edits = np.zeros((len(EDIT_KINDS), recipe.frame.length + 1), np.int64)
        """The corrected edits, by kind and position."""
        self.tally = np.zeros(len(Outcome), np.int64)
        """The reads that gave a strand, by outcome."""
        self.pairs = self.merged_pairs = 0
        leftovers = self._settle_pairs(batch) if isinstance(batch, Pairs) else [self._settle(batch)[0]]
        self.leftover = Fragments.concatenate(leftovers)

    def _settle_pairs(self, pairs: Pairs) -> list[Fragments]:
        """Where the merged read fails, each mate is tried alone: the files may be no pair, or one mate may be bad."""
        with self._timings.stage("merge pairs", "reads", len(pairs)):
            sequences, merged = merge_pairs(pairs.first, pairs.second)
        self.pairs, self.merged_pairs = len(merged), int(np.count_nonzero(merged))
        whole, failed = self._settle(Fragments.of(sequences[merged], weight=2))
        doubtful, apart = np.flatnonzero(merged)[failed], np.flatnonzero(~merged)
        rows = np.concatenate([doubtful, apart])
        mates = [self._settle(Fragments.of(reads[rows])) for reads in (pairs.first, pairs.second)]
        both_failed = np.zeros(len(rows), bool)
        both_failed[np.intersect1d(mates[0][1], mates[1][1])] = True
        both_failed[len(doubtful) :] = False
        return [whole[both_failed[: len(doubtful)]], *(left[~both_failed[places]] for left, places in mates)]

    def _settle(self, fragments: Fragments) -> tuple[Fragments, Array]:
        """Count the reads that give a strand, and return the others with their row numbers."""
        reads, frame, outcomes = fragments.reads, self._recipe.frame, fragments.outcomes.copy()
        long = may_be_chimeric(reads, frame)
        self._attempt(self._find(reads, np.flatnonzero(~long) if long.any() else None, False), outcomes)
        if len(rest := np.flatnonzero(outcomes <= Outcome.OTHER_POOL.value)):
            inserts = self._find(reads, rest, True)
            self._attempt(inserts, outcomes, several=True)
            failing = np.flatnonzero(outcomes[inserts.read] <= Outcome.UNSETTLED.value)
            filled = fill_erasures(inserts.sequences[failing], _MOST_FILLINGS)
            if len(filled.read):
                self._attempt(Inserts(filled.sequences, inserts.read[failing[filled.read]]), outcomes, True, True)
        result = Fragments(reads, fragments.weights, outcomes)
        self.tally[Outcome.CLEAN :] += result.tally()[Outcome.CLEAN :]
        rest = rest[outcomes[rest] <= Outcome.OTHER_POOL.value]
        return result[rest], rest

    def _find(self, reads: Sequences, rows: Array | None, thorough: bool) -> Inserts:
        with self._timings.stage("find inserts", "reads", 0 if thorough else len(reads)):
            inserts = find_inserts(reads if rows is None else reads[rows], self._recipe.frame, thorough=thorough)
        return inserts if rows is None else Inserts(inserts.sequences, rows[inserts.read])

    def _attempt(self, inserts: Inserts, outcomes: Bytes, several: bool = False, filled: bool = False) -> None:
        """Verify candidates, of which a read may have `several`, and raise each read's outcome to what they show."""
        manifest = self._recipe.manifest
        with self._timings.stage("inner code", "inserts", len(inserts.read)):
            rows, records, decoded = open_strands(inserts.sequences, manifest)
        status = decoded.status[rows]
        if several:  # a strand counts once for each read, by its cleanest candidate
            order = np.lexsort((status, addresses_of(records), inserts.read[rows]))
            reads, addresses = inserts.read[rows[order]], addresses_of(records)[order]
            first = order[(np.diff(reads, prepend=-1) != 0) | (np.diff(addresses, prepend=-1) != 0)]
            rows, records, status = rows[first], records[first], status[first]
            outcomes[inserts.read] = np.maximum(outcomes[inserts.read], Outcome.UNSETTLED.value)
            if manifest.layout.code_name in _TELLING_CODES and not filled:
                outcomes[inserts.read[decoded.status == _CLEAN]] = Outcome.OTHER_POOL.value
        if filled:
            outcomes[inserts.read[rows]] = Outcome.ERASURES.value
            cast_votes(records, Evidence.SEARCH.value)
        else:
            outcomes[inserts.read[rows]] = Outcome.CLEAN.value + status
            cast_votes(records, _CORRECTED + (status == _CLEAN).view(np.uint8))
            edited = np.flatnonzero(status)
            np.add.at(self.edits, (status[edited] - 1, decoded.position[rows[edited]]), 1)
        self.records.append(records)
