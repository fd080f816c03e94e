"""The largest solves. Each has a process of its own, whose peak memory is the solve's."""

from __future__ import annotations

import multiprocessing
import os
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import psutil

from type_mating.baselines.exact.budget import DEFAULT_GIB
from type_mating.baselines.exact.grid.equation import GridEquation
from type_mating.baselines.exact.solver import solve
from type_mating.baselines.simulation import simulate
from type_mating.envs.problems.files import load_problem

from .timing import Effort, Measurement

_MOST_SECONDS = 15 * 60
_PERIODS = 2_000_000


class _Solve(NamedTuple):
    states: int
    seconds: float
    peak: int  # bytes
    added: int  # the part of the peak that the solve added
    remark: str


def large_solves(effort: Effort) -> Iterator[Measurement]:
    """Each problem at capacity 9 on every core, beside its limits and beside capacity 6."""
    low, high = (1, 2) if effort.quick else (6, 9)
    periods, spawn = 1000 if effort.quick else _PERIODS, multiprocessing.get_context("spawn")
    for name in ["bearing3"] if effort.quick else ["bearing3", "panel8"]:
        with ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool:
            small, large = pool.map(_measured, [name] * 2, (low, high), [periods] * 2)
        work, against = f"solve {name}, {large.states:,} states", f"{small.states:,} states"
        yield Measurement(work, "s", large.seconds, "the limit", _MOST_SECONDS, 1, large.remark)
        yield Measurement(work, "GiB at peak", large.peak / 2**30, "the budget", DEFAULT_GIB, 1)
        times = [1e9 * run.seconds / run.states for run in (large, small)]
        yield Measurement(work, "ns a state", times[0], against, times[1], 0.5, small.remark)
        memory = [run.added / run.states for run in (large, small)]
        yield Measurement(work, "bytes a state", memory[0], against, memory[1], 0.5)


def _measured(name: str, capacity: int, periods: int) -> _Solve:
    os.environ["TYPE_MATING_THREADS"] = str(os.cpu_count())
    problem = load_problem(name).replace(capacity=capacity)
    GridEquation(problem.replace(capacity=1).model, "env").sweep(1)  # compiles
    before, started = psutil.Process().memory_info().rss, time.perf_counter()
    solution = solve(problem)
    seconds, peak = time.perf_counter() - started, _peak_bytes()
    played = simulate(problem, solution.policy, periods, 0).gain
    remark = (
        f"gain {solution.gain:.6f}, bounds {solution.upper - solution.lower:.0e} apart; "
        f"simulated from {played.low:.4f} to {played.high:.4f}"
    )
    return _Solve(solution.states, seconds, peak, peak - before, remark)


def _peak_bytes() -> int:
    if sys.platform == "win32":
        return int(psutil.Process().memory_info().peak_wset)
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
