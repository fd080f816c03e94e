"""A problem as the planner has it: parts arrive, and any number may leave at any moment.

There are K kinds of part, lefts first. A *step* holds the stock, takes in its arrivals, and ends in
a moment at which parts may be mated or scrapped. Money is counted beyond the parts' fluid prices,
so no mating shows a profit, and a policy's gain is the fluid bound plus its mean a period.

Whatever a policy of the environment does, the planner may do too, for the same money.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from type_mating.core.arrays import Floats, Ints
from type_mating.core.errors import InputError
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.paired.problem import Problem
from type_mating.envs.queue.problem import QueueProblem

from ...policies import Rule


@dataclass(frozen=True, eq=False)
class Relaxation:
    """Rows of `chances` take turns part by part; those of `holding` and `room`, step by step."""

    problem: BaseProblem
    values: Floats  # (m, n); minus infinity where a pair cannot be mated
    scrap: Floats  # (K,); likewise
    chances: Floats  # (turns, K): of an arriving part's kind
    holding: Floats  # (turns, K): the cost of a part in a step
    room: Ints  # (turns, 2): the most left and right parts held in a step
    together: int  # the parts that arrive in a step
    moves: Ints  # (K, D): what a part of each kind adds to the environment's state
    entries: Ints  # (K, E): and to the stock, with left and right netted where the model nets them


@functools.singledispatch
def relax(problem: BaseProblem) -> Relaxation:
    """The planner's version of a problem."""
    raise InputError(f"The {problem.kind} model has no hindsight bound; use the method fluid.")


@relax.register
def _paired(problem: Problem) -> Relaxation:
    types, (left, right) = problem.num_types, np.split(problem.model.fluid_prices, 2)
    moves = np.kron([[1], [-1]], np.eye(types)).astype(np.int16)
    return Relaxation(
        problem,
        values=problem.values - left[:, None] - right,
        scrap=np.full(2 * types, -np.inf),
        chances=np.kron(np.eye(2), np.ones(types)) * np.concatenate([problem.left, problem.right]),
        holding=np.full((1, 2 * types), problem.holding_cost),
        room=np.full((1, 2), problem.capacity),
        together=2,
        moves=moves,
        entries=moves,
    )


@relax.register
def _queue(problem: QueueProblem) -> Relaxation:
    """A paced line never scraps one part, and at turn 1 holds for free and past the capacity."""
    model, paced = problem.model, problem.timing == "paced"
    net = model.net_revenues(model.fluid_prices)[1:]
    values, scrap = np.split(net, [problem.values.size])
    if not paced:  # mating a pair that doesn't fit is the same as scrapping each part
        values = np.where(np.isnan(problem.values.ravel()), -np.inf, values)
    turns = len(model.tables.arrivals)
    return Relaxation(
        problem,
        values=values.reshape(problem.values.shape),
        scrap=np.full(len(scrap), -np.inf) if paced else scrap,
        chances=model.tables.arrivals,
        holding=model.tables.holding_costs,
        room=problem.capacity + np.array([[0, 0], [1, 0]])[:turns],
        together=1,
        moves=model.moves,
        entries=np.eye(len(scrap), dtype=np.int16),
    )


class Window(NamedTuple):
    """N steps of drawn arrivals, with the stock that a reference policy holds on them.

    The stock of a step depends on the arrivals of earlier steps alone.
    """

    arrivals: Ints  # (N, together): the kinds of part
    stock: Ints  # (N, E)


def draw_windows(
    relaxation: Relaxation, reference: Rule, lanes: int, parts: int, random: np.random.Generator
) -> Iterator[Window]:
    """Windows of an even number of `parts`, without end.

    The first `lanes` of them begin empty, and are independent. Later ones continue those.
    """
    chances, moves, problem = relaxation.chances, relaxation.moves, relaxation.problem
    states = np.zeros((lanes, moves.shape[1]), np.int16)
    while True:
        drawn = [random.choice(len(row), (lanes, parts // len(chances)), p=row) for row in chances]
        arrivals = np.stack(drawn, axis=-1).reshape(lanes, -1, relaxation.together)
        stock = np.empty((*arrivals.shape[:2], relaxation.entries.shape[1]), np.int16)
        for step in range(stock.shape[1]):
            stock[:, step] = states[:, : stock.shape[2]]
            for kinds in arrivals[:, step].T:
                states = states + moves[kinds]
            states = problem.model.carry_out(states, reference.decide(states))[1]
        yield from map(Window, arrivals, stock)
