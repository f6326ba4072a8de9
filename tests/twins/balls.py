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
    if len(read) == len(word):
        i, *others = (i for i, (old, new) in enumerate(zip(word, read, strict=True)) if old != new)
        return (Status.SUBSTITUTION, i) if not others and substitutes(word[i], read[i]) else None
    status, short, long = (Status.DELETION, read, word) if len(read) < len(word) else (Status.INSERTION, word, read)
    places = range(len(short) + 1) if len(long) == len(short) + reach else ()
    return next(((status, i) for i in places if short == long[:i] + long[i + reach :]), None)
