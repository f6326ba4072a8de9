"""The chance that a pool survives the independent loss of strands."""

import math
from functools import lru_cache

import numpy as np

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


def survival_after_sample(k: int, r: int, blocks: int, lost: int, sampled: int) -> float:
    """The same chance as `survival`, when all that is known of the loss is that a sample lost so many strands.

    It is averaged over the loss's posterior under Jeffreys's prior, Beta(lost + 1/2, sampled - lost + 1/2).
    """
    mean = (lost + 0.5) / (sampled + 1)
    spread = 8 * math.sqrt(mean * (1 - mean) / sampled) + 8 / sampled
    edges = np.linspace(max(0, mean - spread), min(1, mean + spread), 65)
    losses = (edges[1:] + edges[:-1]) / 2
    logs = (lost - 0.5) * np.log(losses) + (sampled - lost - 0.5) * np.log1p(-losses)
    chances = [survival(k, r, blocks, loss) for loss in losses.tolist()]
    return float(np.average(chances, weights=np.exp(logs - logs.max())))
