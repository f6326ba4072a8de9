"""The errors of a delivery, by kind, position and context, and those of synthesis apart from those of sequencing."""

import math

import numpy as np

from fastdna.decoder.report.errors import by_kind, describe_model
from fastdna.delivery.candidates import EDITS, END_MARGIN, OLIGO_START, OLIGO_STOP, READ_START, READ_STOP, SIDE
from fastdna.delivery.edits import COVERED, Edits, list_edits
from fastdna.delivery.references import Oligos
from fastdna.delivery.tally import Alignments
from fastdna.hmm.model import ReadModel
from fastdna.hmm.profiles import MATCH
from fastdna.hmm.training import oriented
from fastdna.kernels.jit import Array
from fastdna.kernels.sampling import shuffled
from fastdna.kernels.sequences import Sequences
from fastdna.runtime.report import Report
from fastdna.simulation.error_pattern import KINDS

_MODEL_BASES = 250_000
_MIN_READS, _MIN_OLIGOS = 5, 20  # so many oligos with so many reads show which errors they share
_SHARED = 0.7  # of an oligo's reads. Chance gives one edit to so many Nanopore reads at about one base in 10,000
_RARE_SHARE, _PRIOR_EDITS = 0.15, 100
_SIGMAS = 4
_BURST_GAP = 2  # edits this close are one event


def describe_errors(sample: Alignments, oligos: Oligos, cores: Array, counts: Array) -> Report:
    """`counts` are the reads of every oligo."""
    edits = list_edits(sample, oligos)
    totals = edits.by_position.sum(axis=0)
    if not totals[COVERED]:
        return {"error_rates": None, "error_model": None, "errors": None}
    hits, kinds = edits.hits, edits.listed[:, 1]
    starts, stops = cores[hits[:, SIDE] >> 1].T
    is_whole = (hits[:, OLIGO_START] <= starts + END_MARGIN) & (hits[:, OLIGO_STOP] >= stops - END_MARGIN)
    is_deep, is_shared, is_recurrent = _shared_edits(edits, is_whole)
    report = _modelled(sample.reads, hits, oligos) or {
        "error_rates": {"measured_by": "alignment", **by_kind(totals[:COVERED] / totals[COVERED])},
        "error_model": None,
    }
    synthesis = sequencing = molecule_factor = None
    if len(np.unique(hits[is_deep, SIDE] >> 1)) >= _MIN_OLIGOS:
        shared = np.bincount(kinds[is_shared], minlength=COVERED) / _aligned_bases(hits[is_deep]).sum()
        rates = np.array([report["error_rates"][kind] for kind in KINDS])
        synthesis, sequencing = by_kind(np.minimum(shared, rates)), by_kind(np.maximum(rates - shared, 0))
        molecule_factor = round(float((is_recurrent.sum() + _PRIOR_EDITS) / (is_shared.sum() + _PRIOR_EDITS)), 3)
    report["errors"] = {
        "reads": len(hits),
        "bases": int(totals[COVERED]),
        "synthesis": synthesis,
        "sequencing": sequencing,
        "read_spread": round(_read_spread(edits, is_shared), 3),
        "rare_factor": _rare_factor(hits, counts),
        "molecule_factor": molecule_factor,
        "by_edits": np.bincount(hits[:, EDITS]).tolist(),
        "by_position": _columns(edits.by_position),
        "by_homopolymer": _columns(edits.by_run),
    }
    return report


def _aligned_bases(hits: Array) -> Array:
    return hits[:, OLIGO_STOP] - hits[:, OLIGO_START]


def _columns(counts: Array) -> dict[str, list[int]]:
    return dict(zip((*KINDS, "bases"), counts.T.tolist(), strict=True))


def _modelled(reads: Sequences, hits: Array, oligos: Oligos) -> Report | None:
    """The decoder's model, learnt from the reads that have edits. The best alignment alone would show too few."""
    noisy = shuffled(np.flatnonzero(hits[:, EDITS]))
    chosen = hits[rows := noisy[: 1 + np.searchsorted(np.cumsum(_aligned_bases(hits[noisy])), _MODEL_BASES)]]
    whole, is_reverse = oligos.letters(chosen[:, SIDE] >> 1), chosen[:, SIDE] & 1 > 0
    if not len(rows) or not np.isin(whole.data, list(b"ACGT")).all():  # the model knows no degenerate bases
        return None
    strands = Sequences(whole.data, whole.starts + chosen[:, OLIGO_START], _aligned_bases(chosen))
    offsets = np.where(is_reverse, reads.lengths[rows] - chosen[:, READ_STOP], chosen[:, READ_START])
    parts = Sequences(reads.data, reads.starts[rows] + offsets, chosen[:, READ_STOP] - chosen[:, READ_START])
    model = ReadModel.independent().learnt(parts, oriented(strands, is_reverse), both_ways=False, rounds=1, features=0)
    if not model.bases:
        return None
    noisy_bases = _aligned_bases(hits[noisy]).sum()
    transitions = model.transitions * (noisy_bases / model.bases)
    transitions[MATCH, MATCH] += _aligned_bases(hits).sum() - noisy_bases
    return describe_model(model, transitions, "alignment")


def _shared_edits(edits: Edits, is_whole: Array) -> tuple[Array, Array, Array]:
    """The reads of the oligos that have enough whole ones; the edits that most of an oligo's reads show; and, with
    those, the edits that recur too often for chance, as when an oligo's reads descend from a few molecules.
    """
    oligos, rows = edits.hits[:, SIDE] >> 1, np.repeat(np.arange(len(edits.hits)), edits.hits[:, EDITS])
    depths = np.bincount(oligos, is_whole)[oligos] * is_whole
    keys = np.where(is_whole[rows], edits.listed @ [64, 16, 1], -1)
    is_first = (np.diff(keys, prepend=-2) != 0) | (np.diff(rows, prepend=-1) != 0)  # a base may be inserted twice
    _, sites = np.unique(keys, return_inverse=True)
    is_deep = depths >= _MIN_READS
    seen, by_chance = np.bincount(sites, is_first)[sites], depths[rows] * len(rows) / _aligned_bases(edits.hits).sum()
    is_shared = is_deep[rows] & (seen >= _SHARED * depths[rows])
    return is_deep, is_shared, is_shared | (is_deep[rows] & (seen > by_chance + _SIGMAS * np.sqrt(by_chance) + 1))


def _rare_factor(hits: Array, counts: Array) -> float:
    """The edits per base in reads of the rarest oligos, over those in all.

    An oligo that is made badly is often scarce too, and one with few reads often has few molecules.
    """
    oligos, edits, bases = hits[:, SIDE] >> 1, hits[:, EDITS], _aligned_bases(hits)
    is_rare = counts[oligos] <= np.quantile(counts[np.unique(oligos)], _RARE_SHARE)
    expected = edits.sum() * bases[is_rare].sum() / bases.sum()
    return round(float((edits[is_rare].sum() + _PRIOR_EDITS) / (expected + _PRIOR_EDITS)), 3)


def _read_spread(edits: Edits, is_shared: Array) -> float:
    """The sigma of a log-normal factor on each read's error rate, from the variance beyond that of Poisson counts."""
    rows = np.repeat(np.arange(len(edits.hits)), edits.hits[:, EDITS])
    is_event = ((np.diff(edits.listed[:, 0], prepend=0) > _BURST_GAP) | (np.diff(rows, prepend=-1) != 0)) & ~is_shared
    events, bases = np.bincount(rows[is_event], minlength=len(edits.hits)), _aligned_bases(edits.hits)
    expected = bases * events.sum() / bases.sum()
    # Each event hides those that follow within the gap. That evens out the counts, and damps a read's factor.
    hidden = min((_BURST_GAP + 0.5) * events.sum() / bases.sum(), 0.5)
    excess = ((events - expected) ** 2 - (1 - 2 * hidden) * events).sum() / ((expected**2).sum() + 1)
    return math.sqrt(math.log1p(max(excess, 0) / (1 - hidden) ** 2))
