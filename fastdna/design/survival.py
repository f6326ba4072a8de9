"""The chance that a pool survives the independent loss of strands."""

import math
from functools import lru_cache

import numpy as np

from fastdna.design.read_counts import normal_below
from fastdna.kernels.jit import Array

CONFIDENCE = 0.999


def chance_of_more_than(limit: int, trials: int, probability: float) -> float:
    """The upper tail of the binomial distribution."""
    if limit >= trials or probability <= 0:
        return 0.0
    if limit < 0 or probability >= 1:
        return 1.0
    counts = np.arange(1, trials + 1)
    steps = np.log((trials - counts + 1) / counts) + math.log(probability / (1 - probability))  # P(i) / P(i - 1)
    logs = trials * math.log1p(-probability) + np.cumsum(steps)
    return min(1.0, float(np.exp(logs[limit:]).sum()))


def survival(k: int, r: int, blocks: int, loss: float) -> float:
    """The chance that no block loses more than its r parity strands."""
    return (1 - chance_of_more_than(r, k + r, loss)) ** blocks


@lru_cache(maxsize=64)  # a job asks several times, and each answer takes 10 ms for a full block
def survivable_loss(k: int, r: int, blocks: int, confidence: float = CONFIDENCE) -> float:
    """The highest rate of loss that a pool survives with that confidence, to within 1/65,536."""
    loss = 0.0
    for bit in range(1, 17):
        if survival(k, r, blocks, loss + 0.5**bit) >= confidence:
            loss += 0.5**bit
    return loss


def survival_at_losses(k: int, r: int, blocks: int, losses: Array) -> Array:
    """`survival` at many rates of loss, each in constant time.

    The tail of the binomial is that of the normal at the signed root of twice its log-likelihood ratio.
    """
    rows, losses = k + r, np.clip(losses, 1e-12, 1 - 1e-12)
    limit = (r + 2 / 3) / (rows + 1 / 3)  # Peizer and Pratt's correction for whole numbers
    divergence = limit * np.log(limit / losses) + (1 - limit) * np.log((1 - limit) / (1 - losses))
    return normal_below(np.sign(limit - losses) * np.sqrt(2 * rows * np.maximum(divergence, 0))) ** blocks
