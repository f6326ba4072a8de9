"""Timing a whole job at several thread counts beside its baseline, and how far more threads could take it."""

import time
from collections.abc import Callable, Iterator
from statistics import median
from typing import Any, NamedTuple

from fastdna.benchmarking.baselines import Baseline
from fastdna.benchmarking.timing import time_calls
from fastdna.benchmarking.workload import Call
from fastdna.runtime.report import Report


class Job(NamedTuple):
    name: str
    items: int
    unit: str
    run: Callable[[int], Any]
    """Takes the number of threads."""
    is_right: Callable[[Any], bool]
    baseline: Baseline


class _CpuTimes:
    """The CPU seconds of each call: those of the whole process, and those of the thread that made the call."""

    def __init__(self, run: Callable[..., Any], *arguments: Any) -> None:
        self._run, self._arguments = run, arguments
        self._samples: list[tuple[float, float]] = []

    def __call__(self) -> Any:
        process, thread = time.process_time(), time.thread_time()
        result = self._run(*self._arguments)
        self._samples.append((time.process_time() - process, time.thread_time() - thread))
        return result

    def medians(self) -> tuple[float, float]:
        process, thread = zip(*self._samples[1:], strict=True)  # the first call compiles
        return median(process), median(thread)


def measure_job(job: Job, threads: list[int], repeats: int) -> Iterator[Report]:
    """A result for each thread count. The first count must be 1.

    The serial share is the part of the job's CPU time that falls to one thread however many there are: the calling
    thread's, or that of unzipping one gzip stream if that is more. Python code in the workers, which take turns at it,
    is not counted, so its inverse is an upper bound on the speed-up.
    """
    runs = {f"{job.name} on {count} threads": _CpuTimes(job.run, count) for count in threads}
    baseline = _CpuTimes(job.baseline.call.run)
    calls = {name: Call(run, job.is_right) for name, run in runs.items()}
    *timings, least = time_calls(
        calls | {job.baseline.name: Call(baseline, job.baseline.call.is_right)}, repeats
    ).values()
    one_stream = baseline.medians()[0] / job.baseline.serial_streams if job.baseline.serial_streams else 0.0
    for count, timing, run in zip(threads, timings, runs.values(), strict=True):
        process, calling_thread = run.medians()
        serial_share = min(1.0, max(calling_thread, one_stream) / process) if count > 1 and process else None
        yield {
            "job": job.name,
            "items": job.items,
            "unit": job.unit,
            "threads": count,
            "seconds": timing.median,
            "fastest_seconds": timing.fastest,
            "slowest_seconds": timing.slowest,
            "cpu_seconds": process,
            "baseline": job.baseline.name,
            "baseline_seconds": least.median,
            "ratio_to_baseline": timing.ratio_to(least),
            "speed_up": timings[0].ratio_to(timing),
            "serial_share": serial_share,
            "max_speed_up": 1 / serial_share if serial_share else None,
        }
