"""The timings and progress counts of a job, which its tasks add to as they run."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

Item = TypeVar("Item")
Progress = Callable[[str, int, int | None], None]
"""Called with what is being counted, how many are done, and how many there are, if that is known."""


@dataclass
class StageTiming:
    """What one stage spent and handled."""

    unit: str
    seconds: float = 0.0
    items: int = 0


class Timings:
    """Time and throughput by stage. Seconds add up over threads, so they can exceed the time on the clock."""

    def __init__(self) -> None:
        self.stages: dict[str, StageTiming] = {}
        self._lock = threading.Lock()

    @contextmanager
    def stage(self, name: str, unit: str, items: int = 0) -> Iterator[StageTiming]:
        """Time a piece of work. Set `items` on the result if the count is known only afterwards."""
        timing, start = StageTiming(unit, items=items), time.perf_counter()
        try:
            yield timing
        finally:
            timing.seconds = time.perf_counter() - start
            self.add({name: timing})

    def timed(self, name: str, unit: str, source: Iterable[Item], size: Callable[[Item], int]) -> Iterator[Item]:
        """Pass on the items of `source`, charging the wait for each to a stage. An item is sized after its use."""
        timing, start = StageTiming(unit), time.perf_counter()
        self.add({name: timing})
        try:
            for item in source:
                timing.seconds += time.perf_counter() - start
                yield item
                timing.items, start = timing.items + size(item), time.perf_counter()
            timing.seconds += time.perf_counter() - start
        finally:
            self.add({name: timing})

    def add(self, stages: dict[str, StageTiming]) -> None:
        with self._lock:
            for name, timing in stages.items():
                total = self.stages.setdefault(name, StageTiming(timing.unit))
                total.seconds += timing.seconds
                total.items += timing.items

    def as_report(self) -> list[dict[str, Any]]:
        return [
            {
                "stage": name,
                "seconds": round(timing.seconds, 4),
                "items": timing.items,
                "unit": timing.unit,
                "per_second": round(timing.items / timing.seconds) if timing.seconds else None,
            }
            for name, timing in self.stages.items()
        ]


class Monitor:
    """Where tasks record their time and progress. A Dask worker fills one of its own, which is added to the job's."""

    def __init__(self, progress: Progress | None = None) -> None:
        self.timings = Timings()
        self.counts: Counter[str] = Counter()
        self.totals: dict[str, int] = {}
        self.progress: Progress = progress or (lambda label, done, total: None)

    def advance(self, label: str, more: int, total: int | None = None) -> None:
        """Add to the count called `label`, and show it."""
        self.counts[label] += more
        if total is not None:
            self.totals[label] = total
        self.progress(label, self.counts[label], self.totals.get(label))

    def add(self, other: "Monitor") -> None:
        self.timings.add(other.timings.stages)
        for label, count in other.counts.items():
            self.advance(label, count, other.totals.get(label))

    def __getstate__(self) -> dict[str, Any]:
        return {"stages": self.timings.stages, "counts": self.counts, "totals": self.totals}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Monitor.__init__(self)
        self.timings.stages, self.counts, self.totals = state["stages"], state["counts"], state["totals"]
