"""A problem's decision process, handed to general solvers. They are never dependencies."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from type_mating.baselines.exact.tables import Model, build_model
from type_mating.core.arrays import Floats, Ints
from type_mating.envs.paired.decisions import carry_out
from type_mating.envs.paired.masks import legal_actions
from type_mating.envs.paired.problem import Problem
from type_mating.evaluation.gain import evaluate

from .timing import Work


@dataclass(frozen=True)
class _Explicit:
    """The usual form: a row for each state and legal action; `starts` has each state's first."""

    model: Model
    starts: list[int]
    actions: Ints
    rewards: Floats
    transitions: sparse.csr_array


def _explicit(problem: Problem) -> _Explicit:
    model = build_model(problem)
    states, tables = model.index.states, model.tables
    rows, actions = np.nonzero(legal_actions(states, problem.capacity))
    _, after, revenue = carry_out(problem, states[rows], actions.copy())
    held, chances = model.index.find(after), np.append(tables.chances, tables.equal_chance)
    nexts = np.column_stack([tables.arrivals[held], held]).ravel()
    entries = (np.tile(chances, len(held)), nexts, np.arange(len(held) + 1) * len(chances))
    transitions = sparse.csr_array(entries, (len(held), len(states)))
    transitions.sort_indices()
    starts = np.searchsorted(rows, np.arange(len(states) + 1)).tolist()
    return _Explicit(model, starts, actions, revenue + tables.earnings[held], transitions)


class Storm:
    """The model checker Storm (stormpy 2), on `Rmax=? [LRA]`, at its default precision of 1e-6."""

    def __init__(self, problem: Problem) -> None:
        import stormpy

        explicit = _explicit(problem)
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
        return float(self._result.get_value(0))


class MdpSolver:
    """mdpsolver's default algorithm, under the average criterion, to 1e-6."""

    def __init__(self, problem: Problem) -> None:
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
        find = explicit.model.index.find
        return evaluate(explicit.model.problem, lambda n: actions[find(n.astype(np.int16))]).gain
