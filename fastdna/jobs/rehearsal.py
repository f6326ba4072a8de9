"""The loss of strands at a given coverage, measured by running the real jobs on a sample pool."""

import hashlib
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from fastdna.errors import NotEnoughReadsError
from fastdna.jobs.decode import decode
from fastdna.jobs.encode import encode
from fastdna.jobs.running.report import Run
from fastdna.jobs.running.settings import describe_settings
from fastdna.jobs.running.site import Means
from fastdna.jobs.simulate import simulate
from fastdna.pool.design import MOST_PARITY, Settings, plan_layout
from fastdna.pool.layout import Layout
from fastdna.pool.odds import survival_after_sample

SAMPLE_STRANDS = 8000
_SEED = 0x706C616E


class Loss(NamedTuple):
    lost: int
    """In parity strands: one for a strand that is missing, and two for one that is wrong."""
    strands: int


class Rehearsal:
    """A sample pool with the user's settings, but so much parity that it decodes and so shows its wrong strands."""

    def __init__(self, settings: Settings, profile: str, means: Means, run: Run) -> None:
        self.profile, self.means, self.run = profile, means, run
        self._common: dict[str, Any] = {"threads": means.threads, "tmp": means.scratch, "force": True}
        self._pool, self._losses = means.scratch / f"{settings.code}.arrow", dict[float, Loss]()
        self._primers = settings.rules.left, settings.rules.right
        sample, content = replace(settings, parity=MOST_PARITY), means.scratch / "sample"
        size = round(SAMPLE_STRANDS * (1 - MOST_PARITY)) * plan_layout(sample, 0).payload_bytes
        content.write_bytes(hashlib.shake_128(b"fastdna plan").digest(size))
        self._strands = encode(content, self._pool, **describe_settings(sample), **self._common)["strands"]["total"]

    def loss(self, coverage: float) -> Loss:
        if coverage not in self._losses:
            self.run.progress(f"samples decoded with {self._pool.stem}", len(self._losses), None)
            with self.run.timings.stage("rehearse", "reads", round(coverage * self._strands)):
                self._losses[coverage] = Loss(self._lost(coverage), self._strands)
        return self._losses[coverage]

    def chance(self, layout: Layout, coverage: float) -> float:
        """That every block of a pool with this layout decodes."""
        return survival_after_sample(layout.k, layout.r, layout.blocks, *self.loss(coverage))

    def _lost(self, coverage: float) -> int:
        reads, output = self.means.scratch / "reads.fastq", self.means.scratch / "decoded"
        if not simulate(self._pool, reads, coverage=coverage, profile=self.profile, seed=_SEED, **self._common)[
            "reads"
        ]["total"]:
            return self._strands
        with suppress(NotEnoughReadsError):
            strands = decode(reads, output, primers=self._primers, effort="max", **self._common)["strands"]
            return min(self._strands, strands["missing"] + 2 * strands["wrong"])
        return self._strands
