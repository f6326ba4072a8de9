"""The synthesis screen, slowly and obviously. It shares no code with the package."""

import numpy as np


def opposite(sequence):
    return sequence.translate(str.maketrans("ACGT", "TGCA"))[::-1]


def stretches(sequence, length):
    return [sequence[i : i + length] for i in range(len(sequence) - length + 1)]


def least_distances(primer, texts):
    """The least edit distance from the primer to any stretch of each text. The texts have one length."""
    letters, steps = (
        np.array([list(text.encode()) for text in texts], np.uint8),
        np.arange(len(texts[0]) + 1, dtype=np.int16),
    )
    row = np.zeros((len(texts), len(steps)), np.int16)
    for i, base in enumerate(primer.encode(), 1):
        row[:, 1:], row[:, 0] = np.minimum(row[:, :-1] + (letters != base), row[:, 1:] + 1), i
        row = np.minimum.accumulate(row - steps, axis=1) + steps
    return row.min(axis=1)


def structure_breaches(oligo):
    tens, twelves = set(stretches(oligo, 10)), stretches(oligo, 12)
    rules = {
        "stem": any(opposite(ten) in tens for ten in tens),
        "repeat": len(set(twelves)) < len(twelves),
        "dinucleotide_repeat": any(ten == ten[:2] * 5 for ten in tens),
        "window_gc": any(not 0.25 <= (w.count("G") + w.count("C")) / 50 <= 0.75 for w in stretches(oligo, 50)),
    }
    return {name for name, broken in rules.items() if broken}


def count_lookalikes(inserts, primers):
    """The inserts with a stretch within 4 edits of either strand of a primer."""
    distances = [least_distances(strand, inserts) for primer in primers for strand in (primer, opposite(primer))]
    return int((np.min(distances, axis=0) <= 4).sum())
