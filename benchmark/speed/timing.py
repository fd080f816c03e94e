"""How time is taken: after a first call that compiles, as medians of alternating repeats."""

from __future__ import annotations

import importlib.util
import statistics
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass

Work = Callable[[], object]


@dataclass(frozen=True)
class Effort:
    """The number of repeats, and whether the work is shrunk to a mere trial.

    `against` is a folder that holds another installation of the package, to be timed as a peer.
    """

    repeats: int
    quick: bool
    against: str | None = None


@dataclass(frozen=True)
class Measurement:
    """A cost of ours, and the cost of what it is held against. `target` is the least ratio."""

    work: str
    unit: str
    cost: float | None
    against: str = ""
    other_cost: float | None = None
    target: float | None = None
    remark: str = ""

    @property
    def ratio(self) -> float | None:
        """How many times cheaper ours is."""
        return self.other_cost / self.cost if self.other_cost and self.cost else None


def installed(module: str) -> bool:
    """Whether a peer can be imported."""
    return importlib.util.find_spec(module) is not None


def seconds(work: Work) -> float:
    """The time of one call."""
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def alternate(repeats: int, *works: Work, warm: bool = True) -> list[float]:
    """Each work's median time, taking turns so that a busy spell slows all alike."""
    for work in works if warm else ():
        work()
    rounds = [[seconds(work) for work in works] for _ in range(repeats)]
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


def peak_mib(work: Work) -> float:
    """The most memory that a call holds at once. Kernels allocate none, so all of it is seen."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 2**20
    finally:
        tracemalloc.stop()
