"""Solving and evaluating, beside general solvers and beside training."""

from __future__ import annotations

import functools
import statistics
from collections.abc import Iterator

from type_mating.baselines.exact.solver import forget_solutions, solve
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.problems.files import load_problem
from type_mating.evaluation.gain import evaluate
from type_mating.evaluation.task import DEFAULT_STEPS, Task

from . import peers
from .timing import Effort, Measurement, alternate, installed, seconds


def solve_afresh(problem: BaseProblem) -> float:
    """The optimum, with nothing remembered from earlier calls."""
    forget_solutions()
    return solve(problem).gain


def against_general_solvers(effort: Effort) -> Iterator[Measurement]:
    """Our time includes building the model; a peer's is for solving alone."""
    for problem_name, name, module, peer_class, target in (
        ("paper-01", "Storm", "stormpy", peers.Storm, 100),
        ("queue3", "Storm", "stormpy", peers.Storm, 30),
        ("paper-01", "mdpsolver", "mdpsolver", peers.MdpSolver, 100),
    ):
        problem = load_problem(problem_name)
        problem = problem.replace(capacity=4) if effort.quick else problem
        work, gain = f"solve {problem_name}, capacity {problem.capacity}", solve_afresh(problem)
        afresh = functools.partial(solve_afresh, problem)
        if not installed(module):
            cost = alternate(effort.repeats, afresh)[0]
            yield Measurement(work, "s", cost, name, remark=f"needs {module}")
            continue
        peer, ours, theirs = peer_class(problem), [], []
        for _ in range(min(effort.repeats, 3)):
            ours.append(alternate(3, afresh, warm=False)[0])
            theirs.append(seconds(peer.prepare()))
        remark = f"gains differ by {abs(peer.gain() - gain):.0e}"
        cost, other = statistics.median(ours), statistics.median(theirs)
        yield Measurement(work, "s", cost, name, other, target, remark)


def against_training(effort: Effort) -> Iterator[Measurement]:
    """Exact evaluation, on an even mix, the default and a lopsided one; the optimum is known."""
    if not installed("stable_baselines3"):
        yield Measurement("evaluate", "", None, "training", remark="needs the agents extra")
        return
    from type_mating.agents.training import learn

    for algorithm in ("ppo", "dqn"):
        learn(Task("paper-11", steps=500), algorithm, curve_points=0)  # compiles
        for name in ["paper-11"] if effort.quick else ["paper-01", "paper-11", "paper-34"]:
            task, models = Task(name, steps=2000 if effort.quick else DEFAULT_STEPS), []
            training = seconds(lambda: models.append(learn(task, algorithm, curve_points=0)))  # noqa: B023
            cost = alternate(effort.repeats, lambda: evaluate(name, models[0], method="exact"))[0]  # noqa: B023
            yield Measurement(
                f"evaluate {algorithm} on {name}", "s", cost, "training it", training, 10
            )
