"""Slow and obvious forms of the kernels that take records apart."""

import re
from collections import defaultdict

from fastdna.kernels.sequences import reverse_complement


def split_at_spacers(texts, spacer):
    parts = [re.split(f"[Nn]{{{spacer},}}", text, maxsplit=1) for text in texts]
    pairs = [one for one in parts if len(one) == 2]
    return [[one[0] for one in pairs], [one[1] for one in pairs], [one[0] for one in parts if len(one) == 1]]


def fold_place(text):
    bands = defaultdict(list)
    for end in range(8, len(text) + 1):
        if (begin := text.rfind(reverse_complement(text[end - 8 : end]), 0, end - 1)) >= 0:
            bands[(begin + end) // 16].append((begin, end))
    best = max(range(len(text) // 8 + 1), key=lambda band: len(bands[band] + bands[band + 1]))
    if len(matches := bands[best] + bands[best + 1]) < max(8, sum(map(len, bands.values())) / 2):
        return 0
    return sum(min(matches, key=lambda match: match[1] - match[0])) // 2


def erase_low_qualities(text, scores):
    very_low, low = (sum(low <= ord(score) - 33 <= high for score in scores) for low, high in ((0, 5), (6, 10)))
    if 0 < very_low < len(text) / 2 and low <= 2:
        return "".join("N" if ord(score) - 33 <= 5 else base for base, score in zip(text, scores, strict=True))
    return None
