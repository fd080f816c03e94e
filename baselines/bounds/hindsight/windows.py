"""Windows of drawn arrivals, each with the stock that a reference policy holds on them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from type_mating.core.arrays import Ints

from ...policies import Rule
from .relaxation import Relaxation


class Window(NamedTuple):
    """N steps. The stock of a step depends on the arrivals of earlier steps alone."""

    arrivals: Ints  # (N, together): the kinds of half
    stock: Ints  # (N, E)


def draw_windows(
    relaxation: Relaxation, reference: Rule, lanes: int, halves: int, random: np.random.Generator
) -> Iterator[Window]:
    """Windows of an even number of `halves`, without end.

    The first `lanes` of them begin empty, and are independent. Later ones continue those.
    """
    chances, moves, problem = relaxation.chances, relaxation.moves, relaxation.problem
    states = np.zeros((lanes, moves.shape[1]), np.int16)
    while True:
        drawn = [random.choice(len(row), (lanes, halves // len(chances)), p=row) for row in chances]
        arrivals = np.stack(drawn, axis=-1).reshape(lanes, -1, relaxation.together)
        stock = np.empty((*arrivals.shape[:2], relaxation.entries.shape[1]), np.int16)
        for step in range(stock.shape[1]):
            stock[:, step] = states[:, : stock.shape[2]]
            for kinds in arrivals[:, step].T:
                states = states + moves[kinds]
            states = problem.model.carry_out(states, reference.decide(states))[1]
        yield from map(Window, arrivals, stock)
