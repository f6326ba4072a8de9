"""Slow, obvious versions of the kernels that take raw reads apart, and material for their tests."""

from itertools import product

from fastdna.kernels.alphabet import BASES_OF
from fastdna.kernels.sequences import Sequences, reverse_complement

PRIMERS = ("ATAATTGGCTCCTGCTTGCA", "AATGTAGGCGGAAAGTGCAA")
MIRRORED_PRIMERS = ("TCGTCGGCAGCGTCAGATGTGTATAAGAGACAG", "CTGTCTCTTATACACATCTCCGAGCCCACGAGAC")


def random_dna(rng, rows, length):
    return ["".join(row) for row in rng.choice(list("ACGT"), (rows, length)).tolist()]


def oligos(inserts, primers):
    return Sequences.from_strings(primers[0] + insert + primers[1] for insert in inserts)


def qualities(batch):
    return Sequences(batch.data, batch.quality_starts, batch.lengths).to_strings()


def as_dna(text):
    return text.upper().replace("U", "T")


def flank_edits(read, flank):
    """For each prefix of the read, the fewest edits with which the flank ends there. The read may cut it short."""
    column = [0] * (len(flank) + 1)
    edits = [0]
    for letter in read:
        previous, column = column, [0]
        for i, expected in enumerate(flank):
            column.append(min(previous[i] + (letter not in BASES_OF[expected]), previous[i + 1] + 1, column[i] + 1))
        edits.append(column[-1])
    return edits


def likeliest(read, left, right, length):
    """The quick pass, for flanks of at most 32 bases: a list of at most one insert."""
    orientations = [(left, right, str), (reverse_complement(right), reverse_complement(left), reverse_complement)]

    def stands(flank, at):
        return at >= 0 and read[at:].startswith(flank)

    for opening, closing, orient in orientations:
        is_whole = abs(len(read) - len(left + right) - length) <= 2 + length // 32
        if is_whole and read.startswith(opening) and read.endswith(closing):
            return [orient(read[len(opening) : len(read) - len(closing)])]
    for at in range(len(read)):
        for opening, closing, orient in orientations:
            cuts, sizes = [], (length, length - 1, length + 1)
            if len(opening) >= 12 and stands(opening, at):
                start = at + len(opening)
                sure = [n for n in sizes if (stands(closing, start + n) if closing else start + n == len(read))]
                cuts.append((start, start + [*sure, length][0]))
            if len(closing) >= 12 and stands(closing, end := at + length - 1):
                sure = [n for n in sizes if (stands(opening, end - n - len(opening)) if opening else end == n)]
                cuts.append((end - [*sure, length][0], end))
            for start, end in cuts:
                if start >= -1 and end <= len(read) + 1:
                    return [orient(read[max(start, 0) : end])]
    return [read] if abs(len(read) - length) <= 1 else []


def fillings(insert):
    return ["".join(bases) for bases in product(*(BASES_OF.get(letter, "ACGT") for letter in as_dna(insert)))]


def merge(first, first_quality, second, second_quality):
    """The best overlap without gaps, by trying every one; None if it scores under 22 bits."""
    second, second_quality = reverse_complement(second), second_quality[::-1]

    def overlap(diagonal):
        return range(max(diagonal, 0), min(len(first), len(second) + diagonal))

    def score(diagonal):
        pairs = [first[i] + second[i - diagonal] for i in overlap(diagonal)]
        return sum(2 if pair[0] == pair[1] else -5 for pair in pairs if "N" not in pair)

    diagonal = max(range(-len(second), len(first)), key=score)
    if score(diagonal) < 22:
        return None
    shared = overlap(diagonal)
    middle = ""
    for i in shared:
        one, two, sooner = first[i], second[i - diagonal], i < (shared.start + shared.stop) // 2
        grades = (one != "N") * ord(first_quality[i]), (two != "N") * ord(second_quality[i - diagonal])
        middle += one if grades[0] > grades[1] or (grades[0] == grades[1] and sooner) else two
    return first[: shared.start] + middle + second[shared.stop - diagonal :]
