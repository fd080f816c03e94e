"""Solving and evaluating, beside general solvers and beside training."""

from __future__ import annotations

import functools
import itertools
import statistics
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from type_mating.baselines.exact.solver import forget_solutions, solve
from type_mating.baselines.exact.tables import tabulate
from type_mating.core.arrays import Floats, Ints
from type_mating.core.index import StateIndex
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.problems import load_problem
from type_mating.evaluation.gain import evaluate
from type_mating.evaluation.task import DEFAULT_STEPS, Task

from . import Effort, Measurement, Work, alternate, installed, seconds


def solve_afresh(problem: BaseProblem) -> float:
    """The optimum, with nothing remembered from earlier calls."""
    forget_solutions()
    return solve(problem).gain


def against_general_solvers(effort: Effort) -> Iterator[Measurement]:
    """Our time includes building the model; a peer's is for solving alone."""
    for problem_name, name, module, peer_class, target in (
        ("paper-01", "Storm", "stormpy", _Storm, 100),
        ("queue3", "Storm", "stormpy", _Storm, 30),
        ("paper-01", "mdpsolver", "mdpsolver", _MdpSolver, 100),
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


# A problem's decision process, handed to general solvers. They are never dependencies.


@dataclass(frozen=True)
class _Explicit:
    """The usual form: a row for each state and legal action; `starts` has each state's first."""

    known: StateIndex
    starts: list[int]
    actions: Ints
    rewards: Floats
    transitions: sparse.csr_array


def _explicit(problem: BaseProblem) -> _Explicit:
    known, tables = tabulate(problem.model)
    held, chances = tables.targets, tables.chances[tables.chance_rows[tables.targets]]
    starts = np.arange(len(held) + 1) * chances.shape[1]
    entries = (chances.ravel(), tables.arrivals[held].ravel().astype(np.int64), starts)
    transitions = sparse.csr_array(entries, (len(held), known.size))
    transitions.eliminate_zeros()
    transitions.sort_indices()
    rewards = tables.revenues + tables.earnings[held]
    return _Explicit(known, tables.first.tolist(), tables.actions, rewards, transitions)


class _Storm:
    """The model checker Storm (stormpy 2), on `Rmax=? [LRA]`, at its default precision of 1e-6."""

    def __init__(self, problem: BaseProblem) -> None:
        import stormpy

        explicit, self._steps = _explicit(problem), problem.model.steps_per_period
        matrix, size = explicit.transitions, len(explicit.starts) - 1
        builder = stormpy.datastructures.SparseMatrixBuilder[float](
            force_dimensions=False, has_custom_row_grouping=True
        )
        for first, last in itertools.pairwise(explicit.starts):
            builder.new_row_group(first)
            for row in range(first, last):
                span = slice(matrix.indptr[row], matrix.indptr[row + 1])
                for entry in zip(
                    matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True
                ):
                    builder.add_next_value(row, *entry)
        labels = stormpy.models.StateLabeling(size)
        labels.add_label("init")
        labels.add_label_to_state("init", 0)
        rewards = stormpy.models.SparseRewardModel[float](
            optional_state_action_reward_vector=explicit.rewards.tolist()
        )
        parts = stormpy.models.SparseModelComponents[float](
            builder.build(), labels, {"money": rewards}
        )
        self._model = stormpy.models.SparseMdp[float](parts)
        self._question = stormpy.parse_properties("Rmax=? [LRA]")[0]
        self._check = stormpy.model_checking

    def prepare(self) -> Work:
        """The work to time."""

        def work() -> None:
            self._result = self._check(self._model, self._question, only_initial_states=True)

        return work

    def gain(self) -> float:
        """What the last solve found."""
        return float(self._result.get_value(0)) * self._steps


class _MdpSolver:
    """mdpsolver's default algorithm, under the average criterion, to 1e-6."""

    def __init__(self, problem: BaseProblem) -> None:
        self._problem = problem
        self._explicit = explicit = _explicit(problem)
        matrix, rows = explicit.transitions, len(explicit.rewards)
        flat = {
            "rewards": explicit.rewards.tolist(),
            "tranMatProbs": matrix.data.reshape(rows, -1).tolist(),
            "tranMatColumns": matrix.indices.reshape(rows, -1).tolist(),
        }
        spans = list(itertools.pairwise(explicit.starts))
        self._lists = {key: [items[a:b] for a, b in spans] for key, items in flat.items()}

    def prepare(self) -> Work:
        """The work to time, on a fresh model, since a solved one would start warm."""
        import mdpsolver

        self._model: Any = mdpsolver.model()
        self._model.mdp(**self._lists)
        return lambda: self._model.solve(criterion="average", tolerance=1e-6, parallel=False)

    def gain(self) -> float:
        """The exact gain of the policy that the last solve found; it reports none itself."""
        explicit = self._explicit
        actions = explicit.actions[np.add(explicit.starts[:-1], self._model.getPolicy())]
        find = explicit.known.find
        return evaluate(self._problem, lambda n: actions[find(n.astype(np.int16))]).gain
