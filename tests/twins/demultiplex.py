"""Which primer pair a read carries, slowly and obviously."""

from collections import Counter

from tests.twins.distances import least_distance
from tests.twins.screen import opposite, stretches


def assign(read, pairs):
    candidates = [both for pair in pairs for both in (pair, [opposite(primer) for primer in pair])]
    words = [[word for primer in both for word in stretches(primer, 8)] for both in candidates]
    votes = Counter(
        number for word in stretches(read, 8) for number, own in enumerate(words) for one in own if one == word
    )
    if not votes:
        return -1
    [(winner, count)] = votes.most_common(1)
    left, right = (least_distance(primer, read) for primer in candidates[winner])
    return winner // 2 if count >= 13 or min(left, right) <= 2 or left + right <= 9 else -1
