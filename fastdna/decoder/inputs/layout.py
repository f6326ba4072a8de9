"""How the reads lie in one file, or in two: which records are mates, and what must be undone in each."""

from dataclasses import dataclass
from enum import Enum, auto

from fastdna.reads.doubtful_bases import FailedCycles
from fastdna.reads.joined_mates import Split
from fastdna.reads.mate_fit import (
    TIDY,
    MateShape,
)

MAX_INDEX_LENGTH = 24
"""An index or a UMI is no longer than this, and a mate this short holds little but its primer."""


class Pairing(Enum):
    NONE = auto()
    NEIGHBOURS = auto()
    """In one file, next to each other under one name."""
    NAMES = auto()
    """Under one name, anywhere in one file or in two."""
    ORDER = auto()
    """In the same order in two files, or taking turns in one, with names that do not help."""
    SAME_RECORD = auto()
    COLUMNS = auto()


@dataclass(frozen=True)
class MateLayout:
    pairing: Pairing = Pairing.NONE
    has_suffix: bool = False
    fragment_length: int = 0
    """The usual length of a merged pair, by which pairs are checked where their order or their names may mislead.

    It is 0 if one pair alone shows no overlap, or if their names can be trusted.
    """
    split: Split | None = None
    mate_column: str = ""
    shape: MateShape = TIDY
    failed_cycles: tuple[FailedCycles, FailedCycles] = ((), ())
    """Of the single reads or first mates, and of the second mates."""
    has_indexes: bool = False
    """Whether index reads stand among the mates, under their name."""
    has_duplex: bool = False
    is_folded: bool = False
    unread_columns: tuple[str, ...] = ()
    """Those of a table that hold reads, but no mates."""

    @property
    def uses_names(self) -> bool:
        return self.pairing in (Pairing.NEIGHBOURS, Pairing.NAMES)

    @property
    def can_be_sharded(self) -> bool:
        return self.pairing not in (Pairing.NAMES, Pairing.ORDER)

    @property
    def is_tidy(self) -> bool:
        """Whether the reads need no change once the mates are together."""
        return self.shape == TIDY and not any(self.failed_cycles) and not self.is_folded


SINGLE_READS = MateLayout()
