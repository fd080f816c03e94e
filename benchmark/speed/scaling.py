"""How costs grow with types, lanes and states."""

from __future__ import annotations

import functools
import multiprocessing
import os
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
import psutil

from type_mating.baselines.exact.budget import DEFAULT_GIB, count_states
from type_mating.baselines.exact.grid import GridEquation
from type_mating.baselines.exact.solver import solve
from type_mating.baselines.lookahead import fit_network
from type_mating.baselines.rules.thresholds import H2
from type_mating.baselines.simulation import simulate
from type_mating.envs.paired.problem import Panel, Problem
from type_mating.envs.problems import load_problem

from . import Effort, Measurement, Work, alternate, peak_mib, seconds
from .solving import solve_afresh
from .stepping import ENV_ID, STEPS, playing, uniform_actions

# Ten times the work may cost this much more than ten times as much, and still be about linear.
_LINEAR = 0.5
_MOST_SECONDS, _PERIODS = 15 * 60, 2_000_000


def _panel(sites: int) -> Problem:
    panel = Panel(sites, good=10)
    mix = panel.probabilities(0.3)
    return Problem(panel.values, mix, mix, holding_cost=0.1, panel=panel)


def _stepping(problem: Any, lanes: int, actions: str) -> Work:
    """Steps with H2's actions, recorded beforehand, or with uniform ones."""
    envs: Any = gym.make_vec(ENV_ID, lanes, problem=problem)
    if actions == "uniform":
        return playing(envs, uniform_actions(problem.num_actions, lanes))
    rule, observations, recorded = H2(problem), envs.reset(seed=0)[0], []
    for _ in range(STEPS):
        recorded.append(rule(observations))
        observations = envs.step(recorded[-1])[0]
    envs.reset = functools.partial(envs.reset, seed=0)
    return playing(envs, recorded)


def with_types(effort: Effort) -> Iterator[Measurement]:
    """A step's cost for each entry of its observation and mask, and building two rules."""
    lanes, problems = 4 if effort.quick else 256, [_panel(sites) for sites in (2, 4, 6)]
    entries = [lanes * STEPS * (p.num_types + p.num_actions) for p in problems]
    for actions in ("H2's", "uniform"):
        times = alternate(effort.repeats, *(_stepping(p, lanes, actions) for p in problems))
        four, *costs = (1e9 * np.divide(times, entries)).tolist()
        for problem, cost in zip(problems[1:], costs, strict=True):
            work = f"{problem.num_types} types, {lanes} lanes, {actions} actions"
            yield Measurement(work, "ns an entry", cost, "4 types", four, 1)
    yield Measurement("build H2, 64 types", "s", alternate(1, lambda: H2(problems[-1]))[0])
    fit_network(_panel(1))  # compiles
    for problem in problems[:1] if effort.quick else problems[1:]:
        cost = seconds(functools.partial(fit_network, problem))
        yield Measurement(f"fit lookahead, {problem.num_types} types", "s", cost)


def with_size(effort: Effort) -> Iterator[Measurement]:
    """The largest solves, and ten times the lanes and the states."""
    yield from large_solves(effort)  # first, since a new process may inherit this one's peak
    default, few = load_problem("paper-11"), 64 if effort.quick else 4096
    sizes = [few, 10 * few]

    def few_steps(lanes: int) -> None:
        playing(gym.make_vec(ENV_ID, lanes), [np.zeros(lanes, np.int64)] * 2)()

    times = alternate(effort.repeats, *(_stepping(default, lanes, "uniform") for lanes in sizes))
    memory = [peak_mib(functools.partial(few_steps, lanes)) for lanes in sizes]
    yield from _growth("step", "lane", sizes, [time / STEPS for time in times], memory)

    problems = [default.replace(capacity=c) for c in ((3, 8) if effort.quick else (28, 62))]
    sizes = [count_states(problem) for problem in problems]
    solves = [functools.partial(solve_afresh, problem) for problem in problems]
    times, memory = alternate(effort.repeats, *solves), list(map(peak_mib, solves))
    yield from _growth("solve", "state", sizes, times, memory)

    for name in ("tolerance5", "tolerance6", "panel8"):
        problem = load_problem(name).replace(capacity=2) if effort.quick else load_problem(name)
        work = functools.partial(solve_afresh, problem)
        label = f"solve {name}, {count_states(problem):,} states"
        yield Measurement(label, "s", seconds(work), remark=f"peak {peak_mib(work):,.0f} MiB")


def _growth(
    verb: str, item: str, sizes: list[int], times: list[float], memory: list[float]
) -> Iterator[Measurement]:
    work, against = f"{verb}, {sizes[1]:,} {item}s", f"{sizes[0]:,} {item}s"
    for unit, totals, factor in (("ns", times, 1e9), ("bytes", memory, 2**20)):
        small, large = (factor * np.divide(totals, sizes)).tolist()
        yield Measurement(work, f"{unit} a {item}", large, against, small, _LINEAR)


# The largest solves. Each has a process of its own, whose peak memory is the solve's.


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
