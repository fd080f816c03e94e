"""A problem's decision process, handed to general solvers. They are never dependencies."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from type_mating.baselines.exact.tables import tabulate
from type_mating.core.arrays import Floats, Ints
from type_mating.core.index import StateIndex
from type_mating.envs.interface.problem import BaseProblem
from type_mating.evaluation.gain import evaluate

from .timing import Work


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


class Storm:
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


class MdpSolver:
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
