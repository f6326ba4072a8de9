"""Error balls by brute force, for words given as bytes."""

from itertools import product

from fastdna import Status


def any_substitution(old, new):
    return True


def no_substitution(old, new):
    return False


def ball(word, symbols, substitutes, reach=1):
    """{read: (status, the least index at which that edit gives the read)}"""
    found, bursts = {word: (Status.CLEAN, -1)}, [bytes(burst) for burst in product(symbols, repeat=reach)]
    for i in range(len(word) + 1):
        if i + reach <= len(word):
            found.setdefault(word[:i] + word[i + reach :], (Status.DELETION, i))
        for burst in bursts:
            found.setdefault(word[:i] + burst + word[i:], (Status.INSERTION, i))
            if i < len(word) and substitutes(word[i], burst[0]):
                found.setdefault(word[:i] + burst + word[i + 1 :], (Status.SUBSTITUTION, i))
    return found


def explain(word, read, substitutes, reach=1):
    """What `ball` holds for one read, or None."""
    if read == word:
        return Status.CLEAN, -1
    for i in range(len(word) + 1):
        if len(read) == len(word) - reach and read == word[:i] + word[i + reach :]:
            return Status.DELETION, i
        if len(read) == len(word) + reach and word == read[:i] + read[i + reach :]:
            return Status.INSERTION, i
        if len(read) == len(word) and read == word[:i] + read[i : i + 1] + word[i + 1 :]:
            return (Status.SUBSTITUTION, i) if substitutes(word[i], read[i]) else None
    return None
