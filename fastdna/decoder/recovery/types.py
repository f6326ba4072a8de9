"""What a recovery stage is given, and what it yields."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from fastdna.decoder.batches import ReadOutcome
from fastdna.decoder.store.pool_strands import PoolStrands
from fastdna.decoder.store.reads import StoredReads
from fastdna.decoder.types import PoolSpec
from fastdna.kernels.jit import Array
from fastdna.pool.observations import Evidence
from fastdna.pool.seal import StrandRecords
from fastdna.runtime.executor import Executor
from fastdna.runtime.scratch import Spillable

if TYPE_CHECKING:  # a clean run does not pay for importing these
    from fastdna.decoder.recovery.clusters import ReadClusters
    from fastdna.decoder.recovery.read_bins import ReadBin
    from fastdna.decoder.recovery.training_reads import TrainingReads


@dataclass(frozen=True)
class RecoveryInput:
    pool: PoolSpec
    reads: StoredReads
    """The undecoded reads, untrimmed and whatever their length."""
    strands: PoolStrands
    """What is known of the pool when the stage starts."""
    bins: "Sequence[ReadBin] | None" = None
    """The same reads trimmed, with the clusters and searches of the stages before, if any of those needed them."""
    clusters: "Spillable[ReadClusters] | None" = None
    """The clusters that identification made, if it needed any."""
    examples: "Sequence[TrainingReads]" = ()
    """A sample of the reads that the stages before have verified."""


@dataclass(frozen=True)
class RecoveryResult:
    """One step of a stage. A strand may come again with further reads: its support adds up."""

    strands: StrandRecords = field(default_factory=lambda: np.empty((0, 1), np.uint64))
    """Verified strands, as `verify_inserts` gives them."""
    support: Array = field(default_factory=lambda: np.empty(0, np.int64))
    """How many reads support each strand."""
    read_ids: Array = field(default_factory=lambda: np.empty(0, np.int64))
    """The reads that are now accounted for. Later stages do not get them. An id may come twice."""
    examples: "TrainingReads | None" = None
    """A sample of those reads, trimmed and with their strands, if they are whole ones."""
    fragment_lengths: Array | None = None
    """How many of the undecoded reads have each length up to the oligo's, if they are mostly fragments."""
    bins: "Sequence[ReadBin] | None" = None
    """The bins for the next stage, if this one changed them."""


@dataclass
class RecoveryState:
    """How far the stages have come with one pool, and what they left for each other and for the report."""

    stages_done: int = 0
    reads_left: int = 0
    bins: "Sequence[ReadBin] | None" = None
    clusters: "Spillable[ReadClusters] | None" = None
    examples: "list[TrainingReads]" = field(default_factory=list)
    fragment_lengths: Array | None = None

    def note(self, found: RecoveryResult) -> None:
        self.bins = self.bins if found.bins is None else found.bins
        if found.examples is not None:
            found.examples.add_to(self.examples)
        if self.fragment_lengths is None:
            self.fragment_lengths = found.fragment_lengths

    def restart(self) -> None:
        self.stages_done, self.bins = 0, None


Results = Generator[RecoveryResult, None, None]


@dataclass(frozen=True)
class RecoveryStage:
    name: str
    """For timings and the log."""
    run: Callable[[RecoveryInput, Executor], Results]
    """It may replace the bins, and yields often: the pipeline stops it once every block is verified."""
    outcome: ReadOutcome
    """What the report says of the reads that it accounts for."""
    evidence: Evidence
    """How far its strands are trusted when they disagree with others."""
    effort: str
    """The least `--effort` that runs it."""
    is_cheap: bool = False
    """Whether it runs for every pool, to help count that pool's reads. Costly stages run only for the chosen pools."""
