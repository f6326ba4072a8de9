"""A view turns reads into sequences among which some may be exact codewords."""

from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from fastdna.codes.results import Status
from fastdna.decoder.batches import Batch
from fastdna.decoder.identify.hypotheses import Probe, every_cut, probe_reads
from fastdna.decoder.identify.own_primers import with_own_primers
from fastdna.decoder.identify.samples import Sample
from fastdna.decoder.identify.types import Hypothesis, Identified, IdentifyTask
from fastdna.decoder.types import PoolSpec
from fastdna.kernels.sequences import Sequences
from fastdna.kernels.threads import map_in_order
from fastdna.pool.layout import POOL_CODES
from fastdna.pool.manifest import Manifest
from fastdna.pool.observations import addresses_of
from fastdna.pool.seal import StrandRecords
from fastdna.pool.strands import verify_inserts, verify_manifest_strands
from fastdna.reads.primers.amplicon import Amplicon
from fastdna.reads.primers.trim import find_inserts, trim
from fastdna.runtime.executor import Resources

OBVIOUS_SHARE = 0.5
"""With so many exact codewords, the amplicon and the code are not in doubt."""
_ENOUGH_STRANDS = 100  # beside which to read a pool's primers
_MIN_EXACT_READS = 12
"""Among the reads that other pools left, an unusual code is tried only if so many have exactly an amplicon's length."""

ManifestStrands = Generator[tuple[StrandRecords, Sequences], None, None]
"""Step by step, some manifest strands and the sequences among which they were found."""


@dataclass
class SearchContext:
    """What the views of one sample are made from."""

    sample: Sample
    task: IdentifyTask
    resources: Resources
    hypotheses: list[Hypothesis] = field(default_factory=list)
    """Those that earlier views found codewords for."""

    @property
    def usual_codes(self) -> list[str]:
        """Trying any other code for the first time means compiling it."""
        known = (pool.manifest.layout.code_name for pool in (*self.task.known, *self.task.scanned))
        return list(dict.fromkeys([*known, POOL_CODES[0]]))

    @property
    def holds_codewords(self) -> bool:
        """Whether a view has shown most reads to be whole codewords, so that cutting them in other ways is in vain."""
        return any(one.share > OBVIOUS_SHARE for one in self.hypotheses)

    def ranked(self, sequences: Sequences, amplicons: list[Amplicon]) -> Iterator[Hypothesis]:
        """Under each code in turn, so that a pool of the default code compiles no other."""
        probe, usual = Probe(sequences, amplicons), self.usual_codes
        yield from probe.hypotheses(usual)
        others = [name for name in POOL_CODES if name not in usual]
        yield from probe.hypotheses(others, _MIN_EXACT_READS if self.task.scanned else 0)


class View:
    """The reads as they are. Other views change how inserts are cut, or where manifest strands come from."""

    name: ClassVar[str] = "the reads"
    has_single_reads: ClassVar[bool] = True
    """Whether a scan would decode its sequences, so that it is worth finding another amplicon of a scanned pool."""

    def __init__(
        self, context: SearchContext, hypotheses: Iterable[Hypothesis], sequences: Sequences | None = None
    ) -> None:
        """The hypotheses come likeliest first, and are made only as they are needed."""
        self.context, self.hypotheses = context, hypotheses
        self.sequences = context.sample.reads if sequences is None else sequences
        self.key: object = type(self) if self.has_single_reads else object()
        """Views with the same key and origin would give the same strands for a hypothesis."""

    def inserts(self, sequences: Sequences, hypothesis: Hypothesis) -> Sequences:
        """The likeliest cut of each, and every cut of those that are then no exact codeword."""
        quick = find_inserts(sequences, hypothesis.amplicon)
        is_exact = hypothesis.code.decode(quick.sequences, threads=1).status == Status.CLEAN.value
        others = sequences[np.delete(np.arange(len(sequences)), quick.read[is_exact])]
        return Sequences.concatenate([quick.sequences[is_exact], every_cut(others, hypothesis.amplicon).sequences])

    def probe_inserts(self, hypothesis: Hypothesis) -> Sequences:
        return self.inserts(probe_reads(self.sequences), hypothesis)

    def manifest_strands(self, hypothesis: Hypothesis) -> ManifestStrands:
        """Those of the sample, and then of all the reads that it was drawn from."""

        def among(batch: Batch) -> tuple[StrandRecords, Sequences]:
            return self.manifest_records(reads := batch.merged().reads, hypothesis), reads

        yield self.manifest_records(self.sequences, hypothesis), self.sequences
        if self.has_single_reads and not self.context.sample.holds_every_read:
            yield from map_in_order(among, self.context.sample.origin.batches(), self.context.resources.threads)

    def manifest_records(self, sequences: Sequences, hypothesis: Hypothesis) -> StrandRecords:
        decoded = hypothesis.code.decode(self.inserts(sequences, hypothesis), threads=1)
        return verify_manifest_strands(decoded, hypothesis.code)[1]

    def identified(self, manifest: Manifest, hypothesis: Hypothesis, sequences: Sequences) -> Identified:
        """The pool with its own primers. `sequences` are those among which it was recognised."""
        some = probe_reads(sequences)
        if len(inserts := _exact_data_inserts(self.inserts(some, hypothesis), manifest)) < _ENOUGH_STRANDS:
            inserts = _exact_data_inserts(self.inserts(some := sequences, hypothesis), manifest)

        def verified(amplicon: Amplicon) -> int:
            return len(verify_inserts(trim(some.without_qualities(), amplicon).sequences, manifest).rows)

        pool = PoolSpec(manifest, max(hypothesis.amplicon, hypothesis.amplicon.reverse_complement(), key=verified))
        return Identified(
            *with_own_primers(pool, inserts, [some if self.has_single_reads else self.context.sample.reads])
        )


def _exact_data_inserts(candidates: Sequences, manifest: Manifest) -> Sequences:
    """A corrected insert may have been cut a base out, and the manifest strands of two pools may start alike."""
    rows, records, decoded = verify_inserts(candidates, manifest)
    is_exact = decoded.status[rows] == Status.CLEAN.value
    return candidates[rows[is_exact & (addresses_of(records) < manifest.layout.addresses)]]
