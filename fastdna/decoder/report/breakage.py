"""How often the DNA is broken, judged by the lengths of its fragments."""

import numpy as np

from fastdna.kernels.jit import Array

_RATES = np.geomspace(1e-5, 0.3, 2000)[:, None]
_END_ERRORS = 3  # a whole molecule may have lost a few bases
_UNSEEN_ADAPTER = 13  # a read that ends with less of its adapter than this seems to be all fragment
_MIN_FRAGMENTS, _MIN_SHARE = 100, 0.1  # fewer give no useful fit
_FITTED_FROM = 0.75  # a quantile of the lengths; a library loses many of the shorter fragments


def estimate_breakage(counts: Array, oligo_length: int) -> float | None:
    """The likeliest breaks per base, given the number of fragments of each length. None if the lengths do not tell.

    If each bond breaks with chance p, a molecule of N bases leaves (1 - p)^(l - 1) (1 + (N - l) p) fragments of l bases
    or more. Library preparation loses short fragments, so only the longest quarter of the broken ones is fitted. The
    fragments that fill a molecule or a read are counted together.
    """
    limit = min(oligo_length - _END_ERRORS, _read_length(counts, oligo_length) - _UNSEEN_ADAPTER)
    broken = counts[: max(limit, 0)]
    is_hidden = limit < oligo_length - _END_ERRORS and broken.sum() < _MIN_SHARE * counts.sum()
    if broken.sum() < _MIN_FRAGMENTS or is_hidden:
        return None
    first = int(np.searchsorted(np.cumsum(broken), _FITTED_FROM * broken.sum()))
    lengths = np.arange(first, limit + 1)
    at_least = (1 - _RATES) ** (lengths - first) * (1 + (oligo_length - lengths) * _RATES)
    chances = -np.diff(at_least, append=0) / at_least[:, :1]
    observed = np.append(np.pad(broken, (0, limit - len(broken)))[first:], counts[limit:].sum())
    best = int((np.log(np.maximum(chances, 1e-300)) * observed).sum(axis=1).argmax())
    return float(f"{_RATES[best, 0]:.2g}") if best < len(_RATES) - 1 else None


def _read_length(counts: Array, oligo_length: int) -> int:
    """Where the sequencer stopped, if that shows as a spike among the lengths, and otherwise a length past any."""
    commonest = int(counts[: oligo_length - _END_ERRORS].argmax())
    nearby = counts[max(0, commonest - _UNSEEN_ADAPTER) : min(commonest + _UNSEEN_ADAPTER, oligo_length - _END_ERRORS)]
    is_spike = counts[commonest] >= max(_MIN_FRAGMENTS, nearby.sum() / 3)
    return commonest if is_spike else oligo_length + _UNSEEN_ADAPTER
