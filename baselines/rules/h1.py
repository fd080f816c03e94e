"""The paper's heuristic H1: when the stock reaches a level, mate all of it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from type_mating.core.arrays import Ints
from type_mating.core.errors import whole_number
from type_mating.envs.files import ProblemLike, load_problem
from type_mating.envs.paired.problem import Problem

from ..bounds.fluid import fluid_bound
from ..exact.budget import fits
from ..exact.markov import solve_transient
from ..exact.tables import build_model
from ..policies import Rule
from ..simulation import TUNING_SEED, simulate


class H1(Rule):
    """Wait until the stock is `level` pairs, then mate all. Level 1 is mating on arrival."""

    def __init__(self, problem: ProblemLike, level: int) -> None:
        self.problem = load_problem(problem)
        self.level = whole_number("level", level, 1, self.problem.capacity + 1)

    def __repr__(self) -> str:
        return f"H1({self.problem!r}, level={self.level})"

    def decide(self, states: Ints) -> Ints:
        """(B,): the action in each state."""
        full = np.maximum(states, 0).sum(axis=1) >= self.level
        return np.where(full, self.problem.num_actions - 1, 0)


def best_h1(problem: Problem) -> H1:
    """H1 at its best level, the lowest on ties: exactly if the problem fits, else by simulation.

    No level earns more than the fluid bound less its holding cost, and the mean stock grows with
    the level, so the search ends once that falls below the best gain so far.
    """
    if problem.left @ problem.right > 1 - 1e-12:  # no stock ever builds up
        return H1(problem, 1)
    ceiling, slack = fluid_bound(problem), 1e-9 * problem.value_scale
    best_level, best_gain = 1, -np.inf
    levels = _exact_levels(problem) if fits(problem) else _simulated_levels(problem)
    for level, (gain, mean_stock) in enumerate(levels, start=1):
        if gain > best_gain + slack:
            best_level, best_gain = level, gain
        if ceiling - 2 * problem.holding_cost * mean_stock <= best_gain + slack:
            break
    return H1(problem, best_level)


def _exact_levels(problem: Problem) -> Iterator[tuple[float, float]]:
    """Each level's gain and mean stock, from one cycle between two matings."""
    model = build_model(problem)
    tables, ends = model.tables, model.ends
    stocks = np.repeat(np.arange(len(ends)), np.diff([0, *ends]))
    for level in range(1, problem.capacity + 2):
        held = ends[level - 1]
        starts = np.arange(held + 1) * len(tables.chances)
        entries = (np.tile(tables.chances, held), tables.arrivals[:held].ravel(), starts)
        moves = sparse.csr_array(entries, (held, ends[level]))
        waiting = moves[:, :held] + tables.equal_chance * sparse.eye_array(held, format="csr")
        visits = solve_transient(waiting)
        mating = (visits @ moves)[held:] @ tables.stock_values[held : ends[level]]
        periods = visits.sum()
        yield (visits @ tables.earnings[:held] + mating) / periods, visits @ stocks[:held] / periods


def _simulated_levels(problem: Problem) -> Iterator[tuple[float, float]]:
    for level in range(1, problem.capacity + 2):
        run = simulate(problem, H1(problem, level), periods=1_000_000, seed=TUNING_SEED)
        yield float(run.gains.mean()), run.mean_stock
