"""Rules in words and tables: a card for someone who stands at the line, and CSV for a program."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from type_mating.baselines.exact.solution import Solution
from type_mating.baselines.policies import Rule, ask
from type_mating.baselines.rules.thresholds import H2
from type_mating.baselines.rules.tuned import MaxWeight
from type_mating.core.arrays import Floats, Ints
from type_mating.core.errors import whole_number
from type_mating.core.storage import csv_text
from type_mating.envs.interface.mechanics import WAIT
from type_mating.envs.paired.problem import Problem
from type_mating.envs.problems import ProblemLike, paired_only
from type_mating.envs.queue.problem import QueueProblem

from .line.problem import Line, side_types

# The rules that can be run without a computer, from the simplest on.
HAND_RULES = ("mate-on-arrival", "batch", "h1", "h2", "max-weight")
NO_FIT = "X"
_MATCH = "When a left and a right part of the same type are at hand, mate them at once."


@dataclass(frozen=True)
class Card:
    """The steps of a rule, and the table that they refer to; its first row is its header."""

    steps: tuple[str, ...]
    caption: str = ""
    table: tuple[tuple[str, ...], ...] = ()


STATION_CARD = Card(
    (
        "Gauge each part as it comes, and enter it at the station (type-mating station).",
        "Take its partner from the slot that the station names, or else store it there.",
        "Scrap a waiting part only when the station says so.",
    )
)


@dataclass(frozen=True, eq=False)
class Levels(Rule):
    """`max-weight` in whole numbers, so that it can be run from a card.

    It adds up the counts of the types that an action takes, and acts once that reaches its level.
    Of several actions it takes the one furthest past its level, and then the lowest. `levels` (A,)
    is infinite for an action that is never taken.
    """

    problem: QueueProblem
    levels: Floats

    @classmethod
    def of(cls, rule: MaxWeight) -> Levels:
        """The least sums at which `rule` prefers each action to waiting."""
        problem, model = rule.problem, rule.problem.model
        assert isinstance(problem, QueueProblem)
        parts = problem.mechanics.takes.sum(axis=1)
        even = parts / 2 - model.net_revenues(model.fluid_prices) / (2 * rule.weight)
        levels = np.floor(even + 1e-6) + 1
        if problem.timing == "random":  # such parts can be scrapped one by one
            levels[1 + np.flatnonzero(np.isnan(problem.values))] = np.inf
        return cls(problem, levels)

    def decide(self, states: Ints) -> Ints:
        """(B,): the action in each state."""
        mechanics = self.problem.mechanics
        excess = mechanics.counts(states) @ mechanics.takes.T.astype(float) - self.levels
        excess[:, WAIT] = -0.5
        return np.asarray(np.where(mechanics.legal(states), excess, -np.inf).argmax(axis=1))


def card_for(name: str, line: Line, rule: Any) -> Card:
    """The card of one of the `HAND_RULES`."""
    if name == "max-weight":
        return _levels(rule)
    if name == "h2":
        return _thresholds(rule.problem, rule.thresholds)
    plan = "so that the values in the table add up to the most"
    if name == "batch":
        steps = [
            f"Collect {rule.size} parts of each side, and mate none meanwhile.",
            f"Then mate them all, {plan}.",
        ]
    elif name == "h1":
        steps = [_MATCH, f"When {rule.level} parts of each side are waiting, mate all, {plan}."]
    elif line.model.paced and not np.isnan(line.values).any():
        return Card(("Mate each left part with the right part that arrives with it.",))
    else:
        steps = [
            "Whenever a part arrives, mate the pair at hand that has the highest value.",
            f"If no pair fits and a side has more than {line.capacity} parts, scrap "
            + ("a pair" if line.model.paced else "a part of that side")
            + ": the one worth most as scrap, or else the first in the table.",
        ]
    if name == "batch" and np.isnan(line.values).any():
        steps.append(f"Scrap each pair that is marked {NO_FIT}.")
    cells = ([NO_FIT if np.isnan(v) else f"{v:,.6g}" for v in row] for row in line.values)
    return Card(tuple(steps), "What a pair earns", _table(line, cells))


def _thresholds(line: Problem, thresholds: Any) -> Card:
    def cell(t: int, u: int) -> str:
        if t == u:
            return "match"
        reachable = thresholds[t, u] <= line.capacity + 1
        return f"{f'{thresholds[t, u]:.0f}' if reachable else 'never'} ({line.values[t, u]:,.6g})"

    types = range(line.num_types)
    steps = (
        _MATCH,
        "Then look for a left type and a right type of which each has at least as many parts "
        "waiting as the table says. Mate one such pair, the one of highest value.",
        f"If there is none and more than {line.capacity} parts of each side are waiting, mate the "
        "pair of highest value all the same.",
    )
    cells = ([cell(t, u) for u in types] for t in types)
    return Card(steps, "Parts of each type needed (and the pair's value)", _table(line, cells))


def _levels(rule: Levels) -> Card:
    line, (m, n) = rule.problem, rule.problem.values.shape
    texts = [NO_FIT if np.isinf(level) else f"{level:,.0f}" for level in rule.levels]
    cells, paced = np.reshape(texts[1 : 1 + m * n], (m, n)).tolist(), line.timing == "paced"
    unfit = bool(np.isnan(line.values).any())
    steps = [
        "Whenever a part arrives, count the parts of each type. For each left and right type "
        "that are both at hand, add their two counts.",
        "If a sum has reached its number in the table, mate one such pair. If several have, take "
        "the one that is furthest past its number; on a tie, the first in the table.",
    ]
    if paced:
        for t, u in np.argwhere(np.isnan(line.values)):
            cells[t][u] += "*"
        if unfit:
            steps.append("A pair marked * does not fit: scrap it instead.")
        table = _table(line, cells)
    else:
        if unfit:
            steps[1] += f" A pair marked {NO_FIT} does not fit."
        steps.append("Under scrap is the count at which one part of a type is scrapped instead.")
        head, *rows = _table(line, cells)
        rows = [(*row, text) for row, text in zip(rows, texts[-m - n : -n], strict=True)]
        table = ((*head, "scrap"), *rows, ("scrap", *texts[-n:], ""))
    steps.append(
        f"If {'a pair has come in and each' if paced else 'a'} side has more than {line.capacity} "
        "parts, make room by the step that comes nearest to its number, reached or not."
    )
    return Card(tuple(steps), "Parts at hand, of both types together", table)


def _table(line: Line, cells: Iterable[Iterable[str]]) -> tuple[tuple[str, ...], ...]:
    lefts, rights = side_types(line)
    rows = ((name, *row) for name, row in zip(lefts, cells, strict=True))
    return ("left \\ right", *rights), *rows


def thresholds_csv(problem: ProblemLike) -> str:
    """H2 as a table: mate a pair once `threshold` parts of each of its types are waiting.

    Args:
        problem: of the paired model.

    Returns:
        CSV with a row for each pair of unequal types. Of several pairs that have reached their
        thresholds, the one of highest `value` is mated.

    Raises:
        InputError: for a problem of another model.
    """
    what, instead = "A table of H2's thresholds", "the optimal decisions (--decisions)"
    problem = paired_only(problem, what, instead)
    thresholds, names = H2(problem).thresholds, problem.types
    rows: list[list[object]] = [["left", "right", "threshold", "value"]]
    for t, u in itertools.permutations(range(problem.num_types), 2):
        threshold = int(thresholds[t, u]) if math.isfinite(thresholds[t, u]) else "never"
        rows.append([names[t], names[u], threshold, float(problem.values[t, u])])
    return csv_text(rows)


def decisions_csv(solution: Solution, max_stock: int | None = None) -> str:
    """The optimal decision in every state, as a table.

    Args:
        solution: from `solve`.
        max_stock: leave out states with more parts than this on the fuller side.

    Returns:
        CSV with a row for each state, by rising stock. In the paired model a type's column holds
        its left parts, or minus its right parts.
    """
    problem, model, states = solution.problem, solution.problem.model, solution.policy.states
    stocks = problem.mechanics.fullness(states)
    if max_stock is not None:
        kept = stocks <= whole_number("max_stock", max_stock, 0)
        states, stocks = states[kept], stocks[kept]
    words = [model.describe(action) for action in range(problem.num_actions)]

    each = zip(states, stocks, ask(problem, solution.policy, states), strict=True)
    rows = ([*state.tolist(), int(stock), words[action]] for state, stock, action in each)
    return csv_text(itertools.chain([[*model.entries, "stock", "decision"]], rows))
