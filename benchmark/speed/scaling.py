"""How costs grow with types, lanes and states."""

from __future__ import annotations

import functools
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np

from type_mating.baselines.exact.budget import count_states
from type_mating.baselines.lookahead.fitting import fit_network
from type_mating.baselines.rules.h2 import H2
from type_mating.envs.paired.problem import Panel, Problem
from type_mating.envs.problems.files import load_problem

from .large import large_solves
from .solving import solve_afresh
from .stepping import ENV_ID, STEPS, playing, uniform_actions
from .timing import Effort, Measurement, Work, alternate, peak_mib, seconds

# Ten times the work may cost this much more than ten times as much, and still be about linear.
_LINEAR = 0.5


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
    """The largest solves; ten times the lanes and the states; and starting a second process."""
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

    imports = "import gymnasium as gym, type_mating as tm"
    use = f"{imports}; e = gym.make({ENV_ID!r}); e.reset(); e.step(0); tm.solve('paper-11')"
    starts = (
        functools.partial(subprocess.run, [sys.executable, "-P", "-c", code], check=True)
        for code in (use, imports)
    )
    cost, bare = alternate(1 if effort.quick else 3, *starts)
    yield Measurement("a second process steps and solves", "s", cost, "its imports alone", bare)


def _growth(
    verb: str, item: str, sizes: list[int], times: list[float], memory: list[float]
) -> Iterator[Measurement]:
    work, against = f"{verb}, {sizes[1]:,} {item}s", f"{sizes[0]:,} {item}s"
    for unit, totals, factor in (("ns", times, 1e9), ("bytes", memory, 2**20)):
        small, large = (factor * np.divide(totals, sizes)).tolist()
        yield Measurement(work, f"{unit} a {item}", large, against, small, _LINEAR)
