"""Finding a pool when hardly any single read decodes: cluster first, then discover from the drafts of its strands."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fastdna.codes.base import Code
from fastdna.jobs.direct import Recipe
from fastdna.jobs.discover import SAMPLE_READS, Discovery
from fastdna.jobs.feeds import Feed, StoredFeed, peek
from fastdna.jobs.fragments import Fragments
from fastdna.jobs.site import Means
from fastdna.jobs.stores import ReadSegment
from fastdna.kernels.sequences import Sequences
from fastdna.pool.layout import LONGEST_INSERT, POOL_CODES, pool_code
from fastdna.pool.manifest import Manifest
from fastdna.pool.strands import open_manifest_strands, open_strands
from fastdna.reads.discovery import guess_frames
from fastdna.reads.inserts import Frame, find_inserts, trim
from fastdna.reads.rescue import Drafts, Verified, bytes_per_read, draft_strands, partition_keys, rescue

_FLANKS_TRIED = 3
_MOST_ROUNDS = 4


@dataclass(frozen=True)
class NoisyFind:
    recipe: Recipe
    others: list[Manifest]
    """Further pools that are well represented."""


def discover_by_consensus(discovery: Discovery, feeds: Sequence[Feed], means: Means) -> NoisyFind | None:
    frames = [lead.frame for lead in discovery.leads] + guess_frames(discovery.sample, discovery.hint)
    by_flanks = {(frame.left, frame.right): frame for frame in reversed(frames)}
    outers = [by_flanks[flanks] for flanks in dict.fromkeys((frame.left, frame.right) for frame in frames)]
    bare = [frame for frame in outers[_FLANKS_TRIED:] if not frame.left and not frame.right]
    for outer in outers[:_FLANKS_TRIED] + bare:
        if outer.length > LONGEST_INSERT:
            continue
        room = means.memory // (2 * (bytes_per_read(outer.length) + 4 * outer.length))
        buckets = -(-discovery.reads // room)
        for round_number in range(1 if buckets == 1 else _MOST_ROUNDS):
            inserts = _bucket(feeds, outer, buckets, round_number, room)
            if found := _from_drafts(discovery, draft_strands(inserts, means.threads), outer, means.threads):
                return found
    return None


def _bucket(feeds: Sequence[Feed], frame: Frame, buckets: int, round_number: int, room: int) -> Sequences:
    """As many inserts as fit, chosen so that the reads of a strand tend to come together."""
    kept = []
    for batch in peek(feeds):
        inserts = trim(batch.flattened().reads, frame).sequences
        chosen = inserts.lengths <= 2 * frame.length
        if buckets > 1:
            chosen &= partition_keys(inserts, round_number) % np.uint64(buckets) == 0
        kept.append(inserts[chosen][:room].packed())
        if (room := room - len(kept[-1])) <= 0:
            break
    return Sequences.concatenate(kept)


def _from_drafts(discovery: Discovery, drafts: Drafts, outer: Frame, threads: int) -> NoisyFind | None:
    """With their flanks put back, drafts are nearly clean reads, and go through the usual discovery."""
    reads, inner = _between_flanks(drafts.sequences, outer), Discovery(None, discovery.wanted, discovery.known, threads)
    if len(reads):
        sample = reads[:SAMPLE_READS]
        frames = [replace(outer, length=length) for length in drafts.lengths if length] + guess_frames(sample)
        if recipe := inner.survey(
            sample, frames, [StoredFeed([ReadSegment(Fragments.of(reads), len(reads), reads.data.nbytes)])]
        ):
            return NoisyFind(recipe, _rivals(inner, recipe.manifest))
        discovery.refusal = discovery.refusal or inner.refusal
    # The drafts may be a few edits out, or too few. The whole rescue can still win a manifest strand.
    leads = [(lead.frame, lead.code) for lead in sorted(discovery.leads + inner.leads, key=lambda lead: -lead.share)]
    guesses = [(replace(outer, length=n), pool_code(POOL_CODES[0], n)) for n in drafts.lengths[:2] if n]
    for frame, code in list(dict.fromkeys(leads[:2] or guesses)):
        if code is not None and (manifest := _rescue_manifest(discovery, drafts, code, threads)):
            return NoisyFind(Recipe(manifest, _oriented(frame, manifest, reads)), [])
    discovery.leads += inner.leads
    return None


def _rescue_manifest(discovery: Discovery, drafts: Drafts, code: Code, threads: int) -> Manifest | None:
    def verify(candidates: Sequences) -> Verified:
        rows, records = open_manifest_strands(code.decode(candidates, threads=1), code)
        return Verified(rows, records.view(np.uint8))

    for found in rescue(drafts.inserts, code.n, verify, start=drafts, threads=threads):
        if manifest := discovery.collect(code, np.ascontiguousarray(found.messages).view(np.uint64)):
            return manifest
    return None


def _oriented(frame: Frame, manifest: Manifest, reads: Sequences) -> Frame:
    return max(
        frame, frame.flipped(), key=lambda one: len(open_strands(find_inserts(reads, one).sequences, manifest).rows)
    )


def _rivals(discovery: Discovery, chosen: Manifest) -> list[Manifest]:
    collectors = discovery.collectors.values()
    found = (collector.manifest(*pool) for collector in collectors for pool in collector.pools())
    return [manifest for manifest in found if manifest is not None and manifest.pool_id != chosen.pool_id]


def _between_flanks(inserts: Sequences, frame: Frame) -> Sequences:
    flanks = Sequences.from_strings([frame.left, frame.right])
    rows = np.stack([np.zeros(len(inserts), int), 2 + np.arange(len(inserts)), np.ones(len(inserts), int)], axis=1)
    pieces = Sequences.concatenate([flanks, inserts])[rows.ravel()].packed()
    return Sequences(pieces.data, pieces.starts[::3], inserts.lengths + len(frame.left) + len(frame.right))
