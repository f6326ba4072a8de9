"""Finding a pool when hardly any single read decodes: cluster first, then discover from the drafts of its strands."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from fastdna.codes.base import Code
from fastdna.jobs.decoding.direct import Recipe
from fastdna.jobs.decoding.discover import SAMPLE_READS, Discovery
from fastdna.jobs.decoding.feeds import Feed, StoredFeed, peek
from fastdna.jobs.decoding.fragments import Fragments
from fastdna.jobs.decoding.stores import ReadSegment
from fastdna.jobs.running.site import Means
from fastdna.kernels.sequences import Sequences, reverse_complement
from fastdna.pool.layout import LONGEST_INSERT, POOL_CODES, pool_code
from fastdna.pool.manifest import Manifest
from fastdna.pool.strands import open_manifest_strands, open_strands
from fastdna.reads.discovery import guess_frames
from fastdna.reads.inserts import Frame, find_inserts, trim
from fastdna.reads.rescue import Drafts, Rescuer, Verified, bytes_per_read, choose_parts, draft_strands

_FLANKS_TRIED = 3
_PROBE_READS = 1000
_WORD, _LEAST_INTACT = 8, 0.03  # a word of a real flank survives 35% errors in this share of the reads
_MOST_PARTS = 24
_LEAST_JOINED = 0.005  # of the reads; with fewer in clusters, there is nothing for further parts to add to


@dataclass(frozen=True)
class NoisyFind:
    recipe: Recipe
    others: list[Manifest]
    """Further pools that are well represented."""


def discover_by_consensus(discovery: Discovery, feeds: Sequence[Feed], means: Means) -> NoisyFind | None:
    for outer in _outer_frames(discovery):
        drafts = None
        for drafts in _ever_better_drafts(feeds, discovery.reads, outer, means):
            found = _survey_drafts(discovery, drafts, outer, means.threads)
            if discovery.refusal or (found and (drafts.clustering.finished or _is_final(found, discovery))):
                return found
        if drafts is not None and (found := _rescue_from_drafts(discovery, drafts, outer, means.threads)):
            return found
    return None


def _outer_frames(discovery: Discovery) -> list[Frame]:
    """The flanks to trim, likeliest first. Their lengths need only be roughly right."""
    frames = [lead.frame for lead in discovery.leads] + guess_frames(discovery.sample, discovery.hint)
    by_flanks: dict[tuple[str, str], Frame] = {}
    for frame in (_completed(frame, frames) for frame in frames):
        by_flanks.setdefault((frame.left, frame.right), frame)
    outers = [frame for frame in by_flanks.values() if frame.length <= LONGEST_INSERT]
    if len(outers) > 1 and (paired := _paired(*outers[:2])):
        outers.insert(0, paired)
    bare = [frame for frame in outers if not frame.left and not frame.right]
    probe = discovery.sample[:: 1 + len(discovery.sample) // _PROBE_READS]
    text = "\n".join(probe.to_strings() + probe.reverse_complement().to_strings()).upper().replace("U", "T")
    least = _LEAST_INTACT * len(probe)
    flanked = (one for one in outers if one not in bare and _intact(one, text) >= least)
    return [*islice(flanked, _FLANKS_TRIED), *bare]


def _completed(frame: Frame, guesses: list[Frame]) -> Frame:
    """Noise cuts a flank short, but another guess may hold the rest of it."""
    texts = [text for guess in guesses for one in (guess, guess.flipped()) for text in (one.left, one.right)]
    lefts = (text for text in texts if len(frame.left) >= _WORD and text.endswith(frame.left))
    rights = (text for text in texts if len(frame.right) >= _WORD and text.startswith(frame.right))
    return Frame(max([frame.left, *lefts], key=len), max([frame.right, *rights], key=len), frame.length)


def _intact(frame: Frame, text: str) -> float:
    """How often a typical word of the flanks occurs. In a small pool, part of one strand can pass for a flank."""
    flanks = frame.left[-3 * _WORD :], frame.right[: 3 * _WORD]
    counts = [text.count(flank[i : i + _WORD]) for flank in flanks for i in range(len(flank) - _WORD + 1)]
    return float(np.median(counts)) if counts else 0.0


def _paired(*frames: Frame) -> Frame | None:
    """Very noisy reads seldom show both flanks intact, so each may have been found alone, running to the read's end."""
    first, second = (frame if frame.left else frame.flipped() for frame in frames)
    length = min(first.length - len(second.left), second.length - len(first.left))
    if first.right or second.right or not first.left or not second.left or length < 1:
        return None
    return Frame(first.left, reverse_complement(second.left), length)


def _ever_better_drafts(feeds: Sequence[Feed], reads: int, frame: Frame, means: Means) -> Iterator[Drafts]:
    """If the reads do not fit in memory they come a part at a time, to join the largest clusters so far."""
    room = means.memory // (bytes_per_read(frame.length) + 4 * frame.length)
    parts = 1 if reads <= room else -(-reads // (room // 2))
    kept: list[Sequences] = []
    for part in range(min(parts, _MOST_PARTS)):
        inserts = Sequences.concatenate([*kept, *_part(feeds, frame, part, parts, room - sum(map(len, kept)))])
        for drafts in draft_strands(inserts, means.threads):
            yield drafts
        if len(drafts.clustering.tags) >= (1 - _LEAST_JOINED) * len(drafts.clustering.labels):
            return
        kept = [drafts.best_clustered(room // 2)]


def _part(feeds: Sequence[Feed], frame: Frame, part: int, parts: int, room: int) -> Iterator[Sequences]:
    for batch in peek(feeds):
        inserts = trim(batch.flattened().reads, frame).sequences
        inserts = inserts[inserts.lengths <= 2 * frame.length]
        if parts > 1:
            inserts = inserts[choose_parts(inserts, frame.length, parts, 0) == part]
        if len(inserts):
            yield inserts[:room].packed()
        if (room := room - len(inserts)) <= 0:
            return


def _survey_drafts(discovery: Discovery, drafts: Drafts, outer: Frame, threads: int) -> NoisyFind | None:
    """With their flanks put back, drafts are nearly clean reads, and go through the usual discovery."""
    if not len(drafts.sequences):
        return None
    reads, inner = _between_flanks(drafts.sequences, outer), Discovery(None, discovery.wanted, discovery.known, threads)
    inner.collectors, sample = discovery.collectors, reads[:SAMPLE_READS]
    frames = [replace(outer, length=length) for length in drafts.lengths if length] + guess_frames(sample)
    feed = StoredFeed([ReadSegment(Fragments.of(reads), len(reads), reads.data.nbytes)])
    recipe = inner.survey(sample, frames, [feed])
    discovery.refusal = discovery.refusal or inner.refusal
    discovery.leads = list(dict.fromkeys(inner.leads + discovery.leads))
    return None if recipe is None else NoisyFind(recipe, _rivals(discovery, recipe.manifest))


def _is_final(found: NoisyFind, discovery: Discovery) -> bool:
    """Whether better drafts would change nothing: no pool has been glimpsed whose manifest is still unread."""
    if discovery.wanted is not None:
        return found.recipe.manifest.pool_id == discovery.wanted
    return sum(len(collector.pools()) for collector in discovery.collectors.values()) <= 1 + len(found.others)


def _rescue_from_drafts(discovery: Discovery, drafts: Drafts, outer: Frame, threads: int) -> NoisyFind | None:
    """The drafts may be a few edits out, or too few. The whole rescue can still win the manifest's strands."""
    leads = [(lead.frame, lead.code) for lead in sorted(discovery.leads, key=lambda lead: -lead.share)]
    guesses = [(replace(outer, length=n), pool_code(POOL_CODES[0], n)) for n in drafts.lengths[:2] if n]
    for frame, code in leads[:2] or guesses:
        if code is not None and (manifest := _rescue_manifest(discovery, drafts, code, threads)):
            frame = _oriented(frame, manifest, _between_flanks(drafts.sequences, outer))
            return NoisyFind(Recipe(manifest, frame), _rivals(discovery, manifest))
    return None


def _rescue_manifest(discovery: Discovery, drafts: Drafts, code: Code, threads: int) -> Manifest | None:
    def verify(candidates: Sequences) -> Verified:
        rows, records = open_manifest_strands(code.decode(candidates, threads=1), code)
        return Verified(rows, records.view(np.uint8))

    for found in Rescuer(drafts.clustering.reads, code.n, verify, threads).steps():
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
