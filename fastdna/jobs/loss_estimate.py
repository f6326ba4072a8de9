"""The loss of strands at a given coverage, measured by running the real jobs on a sample pool."""

import hashlib
import logging
import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from fastdna.design.layout import MAX_PARITY, Settings, plan_layout
from fastdna.design.settings import describe_settings
from fastdna.design.survival import survival_after_sample
from fastdna.errors import NotEnoughReadsError
from fastdna.jobs.decode import decode
from fastdna.jobs.encode import encode
from fastdna.jobs.simulate import simulate
from fastdna.pool.layout import Layout
from fastdna.runtime.executor import Resources
from fastdna.runtime.report import JobContext
from fastdna.simulation.run import RunSettings

SAMPLE_STRANDS = 8000
NOISY_SAMPLE_STRANDS = 2000
"""Noisy reads take far longer to decode, and lose so many strands that fewer measure the loss well enough."""
_NOISY_EDITS = 2  # per oligo, from which on most reads are beyond the inner code
_SEED = 0x706C616E

logger = logging.getLogger(__name__)


class Loss(NamedTuple):
    lost: int
    """In parity strands: one for a strand that is missing, and two for one that is wrong."""
    strands: int


class LossEstimator:
    """A sample pool with the user's settings, but so much parity that it decodes and so shows its wrong strands."""

    def __init__(self, settings: Settings, channel: dict[str, Any], resources: Resources, job: JobContext) -> None:
        """`channel` holds keywords of `simulate`."""
        self.channel, self.resources, self.job = channel, resources, job
        self._common: dict[str, Any] = {"threads": resources.threads, "tmp": resources.scratch, "force": True}
        self._pool, self._losses = resources.scratch / f"{settings.code}.arrow", dict[float, Loss]()
        self._code = settings.code
        self._primers = settings.rules.left, settings.rules.right
        rules = replace(settings.rules, other_primers=())  # they do not change how reads decode
        sample, content = replace(settings, parity=MAX_PARITY, rules=rules), resources.scratch / "sample"
        errors = RunSettings.from_keywords({**channel, "coverage": 1, "seed": _SEED}).channel
        is_noisy = (errors.sub + errors.deletion + errors.insertion) * rules.length >= _NOISY_EDITS
        strands = min(SAMPLE_STRANDS, NOISY_SAMPLE_STRANDS) if is_noisy else SAMPLE_STRANDS
        size = round(strands * (1 - MAX_PARITY)) * plan_layout(sample, 0).payload_bytes
        content.write_bytes(hashlib.shake_128(b"fastdna plan").digest(size))
        self._strands = encode(content, self._pool, **describe_settings(sample), **self._common)["strands"]["total"]

    def loss(self, coverage: float) -> Loss:
        if coverage not in self._losses:
            self.job.progress(f"samples decoded with {self._code}", len(self._losses), None)
            with self.job.timings.stage("rehearse", "reads", round(coverage * self._strands)):
                self._losses[coverage] = Loss(self._lost(coverage), self._strands)
            lost, code = self._losses[coverage].lost, self._code
            logger.info("the %s code loses %d of %d sample strands at coverage %g", code, lost, self._strands, coverage)
        return self._losses[coverage]

    def chance(self, layouts: Sequence[Layout], coverage: float) -> float:
        """The chance that every block of the pools with these layouts decodes."""
        blocks: Counter[tuple[int, int]] = Counter()
        for layout in layouts:
            blocks[layout.k, layout.r] += layout.blocks
        return math.prod(survival_after_sample(*shape, count, *self.loss(coverage)) for shape, count in blocks.items())

    def _lost(self, coverage: float) -> int:
        reads, output = self.resources.scratch / "reads.fastq", self.resources.scratch / "decoded"
        simulated = simulate(self._pool, reads, coverage=coverage, seed=_SEED, **self.channel, **self._common)
        if not simulated["reads"]["total"]:
            return self._strands
        with suppress(NotEnoughReadsError):
            strands = decode(reads, output, primers=self._primers, effort="max", **self._common)["strands"]
            return min(self._strands, strands["missing"] + 2 * strands["wrong"])
        return self._strands
