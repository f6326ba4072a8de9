"""The report's `error_rates` and `error_model`."""

from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from fastdna.decoder.batches import ReadOutcome
from fastdna.decoder.pools.inventory import FoundPool
from fastdna.decoder.scan.accounting import EDIT_KINDS
from fastdna.kernels.jit import Array
from fastdna.runtime.report import Report

if TYPE_CHECKING:
    from fastdna.hmm.model import ReadModel

_BLIND_TO_SUBSTITUTIONS = ("indel", "burst")
_MIN_BASES = 25_000  # learnt from after an early stop, which puts each rate of 2% within a twentieth
_SAMPLED_SHARE = 0.02  # of a larger run's noisy bases, so that measuring stays a small part of a quick decode
_PRIOR_ERRORS = 5  # that draw the factor of a rare context towards 1


def describe_errors(pool: FoundPool) -> Report:
    """From the model that is learnt from the noisy reads, if consensus was needed, or else from the direct reads."""
    if pool.recovery.examples and pool.tally()[ReadOutcome.CONSENSUS]:
        from fastdna.decoder.recovery.training_reads import TrainingReads  # a clean run does not pay for this import

        length = pool.manifest.layout.insert_length
        noisy = pool.noisy_reads() - int(pool.tally()[ReadOutcome.ASSEMBLY])
        bases = max(_MIN_BASES, int(_SAMPLED_SHARE * noisy * length)) if pool.stopped_early else noisy * 2 * length
        model = TrainingReads.concatenate(pool.recovery.examples).learn(pool.manifest, bases, for_decoding=False).model
        if model.bases:
            transitions = model.transitions * (noisy * length / model.bases) + _direct_transitions(pool)
            return describe_model(model, transitions, "consensus")
    return {"error_rates": _direct_rates(pool), "error_model": None}


def describe_model(model: "ReadModel", transitions: Array, measured_by: str) -> Report:
    """`transitions` are the model's, scaled up to all the noisy reads, with those of the other reads added."""
    rates = transitions.sum(axis=0)[1:] / transitions[:, :-1].sum()
    return {
        "error_rates": {"measured_by": measured_by, **by_kind(rates)},
        "error_model": {"bases": model.bases, **_bursts(transitions), **_contexts(model.contexts)},
    }


def _one_edit_reads(pool: FoundPool) -> Array:
    return pool.tally()[[ReadOutcome[kind.upper()] for kind in EDIT_KINDS]]


def _direct_rates(pool: FoundPool) -> Report | None:
    """Reads with one edit are n p times as common as clean ones, however many reads have more edits."""
    if not (clean := pool.tally()[ReadOutcome.CLEAN]):
        return None
    layout = pool.manifest.layout
    unseen = {"substitution": None} if layout.code_name in _BLIND_TO_SUBSTITUTIONS else {}
    return {"measured_by": "direct", **by_kind(_one_edit_reads(pool) / (layout.insert_length * clean)), **unseen}


def _direct_transitions(pool: FoundPool) -> Array:
    """[event, next event], where event 0 is a match. The model has not seen these reads, which are the best ones."""
    counts, edits = np.zeros((4, 4)), _one_edit_reads(pool)
    counts[0, 1:] = counts[1:, 0] = edits
    counts[0, 0] = (pool.tally()[ReadOutcome.CLEAN] + edits.sum()) * pool.manifest.layout.insert_length
    counts[0, 0] -= 2 * edits[:2].sum() + edits[2]
    return counts


def _bursts(transitions: Array) -> Report:
    chances = transitions[1:, 1:] / np.maximum(transitions[1:].sum(axis=1, keepdims=True), 1)
    return {"after": dict(zip(EDIT_KINDS, map(by_kind, chances), strict=True))}


def _contexts(counts: Array) -> Report:
    expected = counts.sum(axis=1, keepdims=True) * counts.sum(axis=0) / max(counts.sum(), 1)
    factors = ((counts + _PRIOR_ERRORS) / (expected + _PRIOR_ERRORS))[:, 1:]
    names = ("".join(bases) for bases in product("ACGT", repeat=3))
    return {"contexts": {name: by_kind(row, digits=2) for name, row in zip(names, factors, strict=True)}}


def by_kind(values: Array, digits: int = 6) -> dict[str, Any]:
    return dict(zip(EDIT_KINDS, values.round(digits).tolist(), strict=True))
