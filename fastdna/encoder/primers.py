"""Settling the primers of the pools that are to be made, in view of what the tube already holds."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from fastdna.design.layout import Settings
from fastdna.design.primers.checks import pcr_primers
from fastdna.design.primers.design import PrimerDesigner
from fastdna.pool.constraints import Rules
from fastdna.pool.library_primers import CATALOGUE_PRIMERS, PrimerPair
from fastdna.pool.lookalikes import MAX_EDITS
from fastdna.poolfile.tube import Tube


def with_primers(settings: Settings, pair: PrimerPair, other_primers: Sequence[str]) -> Settings:
    rules = replace(settings.rules, left=pair[0], right=pair[1], other_primers=tuple(sorted(other_primers)))
    return replace(settings, rules=rules)


def design_pairs(rules: Rules, seed: bytes, count: int, tube: Tube) -> list[PrimerPair]:
    """They stay clear of the standard primers of catalogues too, so that a library can join the tube later."""
    designer = PrimerDesigner(rules, [*tube.primers, *CATALOGUE_PRIMERS])
    return designer.pairs(seed, count, tube.insert_count, tube.lookalikes)


def design_library_pairs(rules: Rules, seed: bytes, entries: int, tube: Tube) -> list[PrimerPair]:
    """The catalogue's pair comes first. It is the standard one, unless the rules or the tube forbid that."""
    designer = PrimerDesigner(rules, tube.primers)
    if all(map(designer.accepts, pcr_primers(*CATALOGUE_PRIMERS))) and not tube.lookalikes(CATALOGUE_PRIMERS).any():
        return [CATALOGUE_PRIMERS, *design_pairs(rules, seed, entries, tube)]
    return design_pairs(rules, seed, 1 + entries, tube)


def lookalike_warnings(pairs: Sequence[PrimerPair], tube: Tube) -> Iterator[str]:
    """The old inserts cannot be changed, so a look-alike in them can only be reported."""
    primers = [primer for pair in pairs for primer in pair if primer]
    counts = tube.lookalikes(primers)
    if counts.any():
        nearest = int(counts.any(axis=0).argmax())
        yield (
            f"{counts[:, -1].sum():,} of the {tube.insert_count:,} inserts that are already in the tube hold a stretch "
            f"within {MAX_EDITS} edits of a new primer (the nearest is {nearest} from "
            f"{primers[counts[:, nearest].argmax()]}), so PCR may copy parts of them too"
        )
