"""What one trial of a sweep is: a pool's whole round trip, or one codeword through a channel."""

import hashlib
import json
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from fastdna.codes.base import Code
from fastdna.decoder.types import DecodeRequest
from fastdna.design.layout import Content, design
from fastdna.design.settings import pool_settings
from fastdna.errors import FastDNAError, UsageError
from fastdna.io.memory_source import memory_source
from fastdna.jobs.code_choice import CodeChoice, make_code
from fastdna.jobs.decode_bytes import decode_in_memory
from fastdna.jobs.encode_bytes import encode_bytes
from fastdna.jobs.simulate import simulate_table
from fastdna.kernels.sequences import Sequences
from fastdna.poolfile.description import describe_pool
from fastdna.runtime.executor import Executor, Resources
from fastdna.runtime.report import JobContext, Report
from fastdna.simulation.own_channel import ChannelFunction, apply_channel, has_parameter
from fastdna.simulation.run import RunSettings
from fastdna.simulation.symbol_errors import add_errors
from fastdna.sweeps.grid import Point
from fastdna.sweeps.search import Task
from fastdna.sweeps.tally import Estimate, Tally, estimate_mean, estimate_share

_FAULTS_OF_THE_MACHINE = ("failed", "digest_mismatch")
"""The kinds of error, such as a full disk, that end a sweep. Any other is a trial that did not decode."""
_TRIAL_BYTES = 64 << 20  # the working memory of a decode, however small
_BYTES_PER_BASE = 24  # of the reads of a trial: as a table with qualities, in the decoder, and while clustering
_BYTES_PER_SYMBOL = 32  # of the arrays with which `add_errors` works


@dataclass(frozen=True)
class Trials:
    """What all the trials of a sweep share. It travels with each task."""

    seed: int
    codes: dict[str, CodeChoice]
    """By the label under which a point names it."""
    error_mix: tuple[float, ...]
    """The shares of substitutions, deletions and insertions among the errors."""
    simulation: dict[str, Any]
    """Further keywords for `simulate`."""

    def simulation_at(self, point: Point, trial: int) -> dict[str, Any]:
        """The keywords of `simulate`. A user's channel that has a parameter `error_rate` is left to make the errors."""
        keywords: dict[str, Any] = {name: point[name] for name in ("coverage", "dropout", "breakage") if name in point}
        keywords = {"coverage": 1, **self.simulation, **keywords}
        channel: ChannelFunction | None = keywords["channel"]
        rate = point["error_rate"]
        if channel is not None and has_parameter(channel, "error_rate"):
            keywords["channel"], rate = partial(channel, error_rate=rate), 0
        keywords |= zip(("sub", "deletion", "insertion"), (rate * share for share in self.error_mix), strict=True)
        return {**keywords, "seed": int.from_bytes(self.random_bytes("errors", trial, 7))}

    def random_bytes(self, purpose: str, trial: int, size: int) -> bytes:
        return hashlib.shake_128(f"fastdna sweep {purpose} {self.seed} {trial}".encode()).digest(size)


@dataclass(frozen=True)
class PoolTrials(Trials):
    """Each trial encodes random bytes, simulates reads, and decodes them with no hints."""

    size: int
    rules: dict[str, Any]
    """Further keywords for `encode_bytes`."""
    request: DecodeRequest
    default_trials: ClassVar[int] = 20

    def describe(self, point: Point) -> Report:
        """Raises `UsageError` if no pool has these settings."""
        content = Content("file", self.size, bytes(32), self.size, bytes(32))
        pool = describe_pool(design(pool_settings(**self._settings(point)), content))
        return {"size": self.size, "strands": pool["strands"], "bits_per_nt": pool["bits_per_nt"]}

    def trials_per_task(self) -> int:
        return 1

    def task_bytes(self, point: Point) -> int:
        bases = self.describe(point)["strands"] * point["length"] * point["coverage"]
        return _TRIAL_BYTES + round(_BYTES_PER_BASE * bases)

    def run(self, task: Task, resources: Resources) -> Tally:
        [trial] = task.trials
        data = self.random_bytes("data", trial, self.size)
        pool = encode_bytes(data, **self._settings(task.point), threads=1)
        reads = simulate_table(pool, **self.simulation_at(task.point, trial), threads=1)
        job, decoded = JobContext("decode", {}, None), None
        request = replace(self.request, has_one_pool=True)  # the search for another can be most of a small decode
        executor = Executor(replace(resources, must_spill=False, monitor=job.monitor))
        try:
            decoded = decode_in_memory(memory_source(reads, "reads"), None, request, executor, job)
        except FastDNAError as error:
            if error.kind in _FAULTS_OF_THE_MACHINE:
                raise
        if decoded is not None and decoded != data:
            raise FastDNAError(f"trial {trial} at {json.dumps(task.point)} decoded to wrong data; please report this")
        return Tally(1, int(decoded is not None), 0, ((job.report["strands"]["recovered"] or 0) / len(pool),))

    def estimates(self, tally: Tally) -> dict[str, Estimate]:
        return {"success": estimate_share(tally.decoded, tally.trials), "recovered": estimate_mean(tally.recovered)}

    def _settings(self, point: Point) -> dict[str, Any]:
        return {"code": self.codes[point["code"]], "length": point["length"], "parity": point["parity"], **self.rules}


@dataclass(frozen=True)
class RowTrials(Trials):
    """Each trial encodes one random message with the inner code alone, and decodes one read of it."""

    default_trials: ClassVar[int] = 10_000

    def describe(self, point: Point) -> Report:
        """Raises `UsageError` if the code lacks this length."""
        code = self._code(point)
        if self.simulation["channel"] is not None and not code.dna:
            raise UsageError(f"a channel function takes strands of DNA, and {code!r} does not write DNA")
        return {"message_bits": code.message_bits, "bits_per_nt": round(code.message_bits / code.n, 4)}

    def trials_per_task(self) -> int:
        return 1000

    def task_bytes(self, point: Point) -> int:
        return _BYTES_PER_SYMBOL * self.trials_per_task() * point["length"]

    def run(self, task: Task, resources: Resources) -> Tally:
        code, rows = self._code(task.point), len(task.trials)
        settings = RunSettings.from_keywords(self.simulation_at(task.point, task.trials.start))
        rng = np.random.default_rng(settings.seed)
        messages = np.packbits(rng.integers(0, 2, (rows, code.message_bits), np.uint8), axis=1)
        alphabet = np.frombuffer(b"ACGT" if code.dna else bytes(range(code.q)), np.uint8)
        reads: Sequences = add_errors(code.encode(messages, threads=1), alphabet, settings.channel, rng)
        if settings.own_channel is not None:
            reads = apply_channel(settings.own_channel, reads, rng)
            if len(reads) != rows:
                raise UsageError(f"with rows=True a channel must give one read per strand, not {len(reads)} for {rows}")
        result = code.decode(reads, threads=1)
        is_right = (result.messages == messages).all(axis=1)
        return Tally(rows, int((result.ok & is_right).sum()), int((result.ok & ~is_right).sum()))

    def estimates(self, tally: Tally) -> dict[str, Estimate]:
        return {
            "success": estimate_share(tally.decoded, tally.trials),
            "wrong": estimate_share(tally.wrong, tally.trials),
        }

    def _code(self, point: Point) -> Code:
        try:
            return make_code(self.codes[point["code"]], point["length"])
        except (TypeError, ValueError) as error:
            raise UsageError(str(error)) from None
