"""What a scan found."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from fastdna.decoder.inputs.sources import ReadSource, log_of
from fastdna.decoder.scan.accounting import DecodedReads
from fastdna.decoder.store.reads import ReadSegment
from fastdna.decoder.store.strands import StrandStore
from fastdna.decoder.types import PoolSpec
from fastdna.kernels.jit import Array
from fastdna.runtime.partitioned import Partitioned


@dataclass
class ScanResult:
    pool: PoolSpec | None
    """None if no pool was known, so that the reads were only stored."""
    tally: Array
    """The reads by outcome."""
    edits: Array
    """The corrected edits, by kind and position in the insert."""
    strands: list[Partitioned] = field(default_factory=list)
    undecoded: list[ReadSegment] = field(default_factory=list)
    pairs: int = 0
    merged_pairs: int = 0
    damage: list[str] = field(default_factory=list)
    """A message for each fault of the inputs."""
    is_cut_short: bool = False
    """Whether a fault ended the reading of an input."""
    reads_by_input: Counter[str] = field(default_factory=Counter)

    @classmethod
    def empty(cls, pool: PoolSpec | None) -> "ScanResult":
        nothing = DecodedReads.none(pool.amplicon.length if pool else 0)
        return cls(pool, nothing.tally, nothing.edits)

    def add(self, other: "ScanResult") -> None:
        for name in ("tally", "edits", "strands", "undecoded", "pairs", "merged_pairs", "damage"):
            setattr(self, name, getattr(self, name) + getattr(other, name))
        self.is_cut_short |= other.is_cut_short
        self.reads_by_input.update(other.reads_by_input)

    def add_decoded(self, decoded: DecodedReads, strands: StrandStore) -> None:
        """Count the reads here, and store their records in `strands`."""
        for records in decoded.records:
            strands.add(records)
        self.tally += decoded.tally
        self.edits += decoded.edits
        self.pairs += decoded.pairs
        self.merged_pairs += decoded.merged_pairs

    def add_logs(self, sources: Iterable[ReadSource]) -> None:
        """Take over what the sources noted while they were being read."""
        for log in map(log_of, sources):
            self.damage += log.messages + log.notes
            self.is_cut_short |= bool(log.damage)
            self.reads_by_input.update(log.reads)


def count_scanned(scans: Iterable[ScanResult]) -> int:
    return sum(int(scan.tally.sum()) for scan in scans)
