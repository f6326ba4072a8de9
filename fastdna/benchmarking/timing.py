"""Timing calls against each other, and saying on what machine."""

import platform
import time
from contextlib import suppress
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numba
import numpy as np
from numba.core.registry import cpu_target

from fastdna.benchmarking.workload import Call
from fastdna.errors import FastDNAError
from fastdna.kernels.threads import thread_count
from fastdna.runtime.report import Report

_MIN_SAMPLE_SECONDS = 2e-3  # quicker calls are repeated within a sample
_MAX_CALLS_PER_SAMPLE = 100
_VECTOR_FEATURES = {"avx512bw": "AVX-512", "avx2": "AVX2", "avx": "AVX", "sse4.2": "SSE4.2", "neon": "NEON"}
_BASELINES = {"x86_64": "SSE2", "aarch64": "NEON", "arm64": "NEON"}


class Timing(NamedTuple):
    """Seconds on the clock for one call, in each round."""

    rounds: list[float]

    @property
    def median(self) -> float:
        return median(self.rounds)

    @property
    def fastest(self) -> float:
        return min(self.rounds)

    @property
    def slowest(self) -> float:
        return max(self.rounds)

    def ratio_to(self, other: "Timing") -> float:
        """The median of the rounds' ratios, which a machine that changes its pace disturbs least."""
        return median(own / others for own, others in zip(self.rounds, other.rounds, strict=True))


def time_calls(calls: dict[str, Call], repeats: int) -> dict[str, Timing]:
    """Time the calls in turn, so that a busy moment slows them alike. A first round, which compiles, does not count."""
    samples: dict[str, list[float]] = {name: [] for name in calls}
    for _ in range(1 + repeats):
        for name, call in calls.items():
            seconds = [_seconds(name, call)]
            while sum(seconds) < _MIN_SAMPLE_SECONDS and len(seconds) < _MAX_CALLS_PER_SAMPLE:
                seconds.append(_seconds(name, call))
            samples[name].append(median(seconds))
    return {name: Timing(times[1:]) for name, times in samples.items()}


def _seconds(name: str, call: Call) -> float:
    start = time.perf_counter()
    result = call.run()
    seconds = time.perf_counter() - start
    if not call.is_right(result):
        raise FastDNAError(f"{name} gave a wrong result; this is a fault in that code or in this machine")
    return seconds


def machine() -> Report:
    """The CPU, and the widest vector instructions that kernels are compiled for."""
    triple, target, features = cpu_target.target_context.codegen().magic_tuple()
    widest = (name for feature, name in _VECTOR_FEATURES.items() if f"+{feature}" in features.split(","))
    return {
        "cpu": _cpu_name(),
        "cpus": thread_count(),
        "target": target,
        "vectors": next(widest, _BASELINES.get(triple.partition("-")[0], "unknown")),
        "system": platform.system(),
        "python": platform.python_version(),
        "numba": numba.__version__,
        "numpy": np.__version__,
    }


def describe_machine(facts: Report) -> str:
    cpus = f"{facts['cpus']} CPU{'' if facts['cpus'] == 1 else 's'}"
    return f"{facts['cpu']}, {cpus}; kernels compiled for {facts['target']} with {facts['vectors']}"


def _cpu_name() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text(errors="replace").splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
