"""The queue model behind the seam."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from type_mating.core.arrays import Array, Floats, Ints

from ..flows.prices import cheapest_prices, scale_of, turnover
from ..interface.mechanics import WAIT
from ..interface.model import Axis, Model
from .dynamics import Moves, best_of_each, resolve_each
from .lanes import QueueLanes
from .mechanics import QueueMechanics

if TYPE_CHECKING:
    from .problem import QueueProblem


class QueueModel(Model):
    """A step is the arrival of one half. The kinds of halves are the left types, then the right.

    Attributes:
        pair_revenues: (m, n): the values, and both halves' scrap for a pair that doesn't fit.
        revenues: (A,): what each action earns.
        scrapped: (A,): the part of that which is scrap.
        step_costs: (K,): of holding a half for a step; for a paced line, at turn 0.
        rates: (K,): the halves of each kind that arrive in a period.
    """

    env_id = "TypeMatingQueue-v0"
    episode_steps = 2000
    money_keys = ("mating_revenue", "scrap_revenue", "holding_cost")
    reference = "max-weight"

    problem: QueueProblem
    mechanics: QueueMechanics

    def __init__(self, problem: QueueProblem) -> None:
        (m, n), scrap, unfit = problem.values.shape, problem.scrap, np.isnan(problem.values)
        self.problem, self.balanced = problem, problem.timing == "paced"
        self.mechanics = QueueMechanics(m, n, problem.capacity, self.balanced)
        self.steps_per_period = problem.left_rate + problem.right_rate
        self.pair_revenues = np.where(unfit, scrap[:m, None] + scrap[m:], problem.values)
        self.revenues = np.concatenate([[0], self.pair_revenues.ravel(), scrap])
        self._fitting = np.concatenate([[False], ~unfit.ravel(), np.zeros(m + n, bool)])
        self.scrapped = np.where(self._fitting, 0, self.revenues)
        self.step_costs = problem.holding_cost / (1 if self.balanced else self.steps_per_period)
        sides = problem.left_rate * problem.left, problem.right_rate * problem.right
        self.rates = np.concatenate(sides)
        offered = 1 + m * n if self.balanced else len(self.revenues)
        self.kernel_moves = Moves(self.mechanics.takes, m, problem.capacity, offered)

    def resolve(self, states: Ints, chosen: Ints) -> Ints:
        taken = np.empty(len(states), np.int64)
        resolve_each(self.kernel_moves, self.revenues, states, chosen, taken)
        return taken

    def revenue(self, states: Ints, actions: Ints) -> Floats:
        return self.revenues.take(actions)

    def eager(self, states: Ints) -> Ints:
        chosen, earned = np.empty(len(states), np.int64), self._fitting_revenues
        best_of_each(self.kernel_moves, earned, states, chosen)
        return self.resolve(states, chosen)

    @functools.cached_property
    def _fitting_revenues(self) -> Floats:
        return np.where(self._fitting, self.revenues, -np.inf)

    def earnings(self, held: Ints) -> Floats:
        return np.asarray((held[:, :-1] @ self.step_costs) * (held[:, -1] - 1))

    def stock(self, held: Ints) -> Array:
        halves = held[:, :-1].sum(axis=1)
        return np.asarray(halves * (1 - held[:, -1]) if self.balanced else halves / 2)

    @functools.cached_property
    def moves(self) -> Ints:
        moves = np.eye(len(self.rates), len(self.rates) + 1, dtype=np.int16)
        moves[:, -1] = self.balanced * np.where(self._is_left, 1, -1)
        return moves

    @functools.cached_property
    def chances(self) -> Floats:
        if self.balanced:
            return np.asarray(self.rates * [self._is_left, ~self._is_left])
        return self.rates[None] / self.steps_per_period

    @property
    def _is_left(self) -> Array:
        return np.arange(len(self.rates)) < self.mechanics.lefts

    def chance_rows(self, held: Ints) -> Ints:
        return held[:, -1].astype(np.int32)

    @classmethod
    def lanes(
        cls, problems: Sequence[QueueProblem], streams: Array, arrivals: ArrayLike | None
    ) -> QueueLanes:
        return QueueLanes(problems, streams, arrivals)

    @functools.cached_property
    def _flows(self) -> tuple[Floats, Floats, Floats]:
        """The fluid relaxation as a transportation problem: its values and its two sides.

        Under random timing, scrapping a half is mating it with one more type on the other side.
        """
        problem, m = self.problem, self.mechanics.lefts
        if self.balanced:
            return self.pair_revenues, problem.left, problem.right
        values, mean = np.pad(self.pair_revenues, (0, 1)), self.steps_per_period / 2
        values[:-1, -1], values[-1, :-1] = np.split(problem.scrap, [m])
        left = np.append(self.rates[:m], problem.right_rate)
        return values, left / mean, np.append(self.rates[m:], problem.left_rate) / mean

    @functools.cached_property
    def _turnover(self) -> float:
        """For every two halves that arrive."""
        return turnover(*self._flows)

    @functools.cached_property
    def value_scale(self) -> float:
        problem = self.problem
        earnable = problem.values[np.ix_(problem.left > 0, problem.right > 0)]
        return scale_of(earnable, self._turnover * self.steps_per_period / 2 / self._pair_rate)

    @property
    def _pair_rate(self) -> float:
        return min(self.problem.left_rate, self.problem.right_rate)

    @property
    def period_scale(self) -> float:
        return self.value_scale * self._pair_rate

    @functools.cached_property
    def fluid_prices(self) -> Floats:
        prices, m = cheapest_prices(*self._flows, self.value_scale), self.mechanics.lefts
        if not self.balanced:
            prices = np.concatenate([prices[:m] + prices[-1], prices[m + 1 : -1] + prices[m]])
        prices.flags.writeable = False
        return prices

    @functools.cached_property
    def fluid_bound(self) -> float:
        return float(self.rates @ self.fluid_prices)

    @property
    def half_cost(self) -> float:
        return float(self.rates @ self.problem.holding_cost) / self.steps_per_period

    @functools.cached_property
    def unit(self) -> float:
        """What a pair drawn at random loses against its fluid prices, plus holding it.

        Under random timing the sides drift apart whatever the types, so the unit has a floor.
        """
        problem, scale = self.problem, self.value_scale
        net = self.net_revenues(self.fluid_prices)[1 : 1 + problem.values.size]
        loss = float(np.outer(problem.left, problem.right).ravel() @ np.minimum(-net, scale))
        holding = 2 * float(self.rates @ self.step_costs) / self.steps_per_period
        return max(loss + holding, (1e-6 if self.balanced else 0.1) * scale)

    def net_revenues(self, prices: Floats) -> Floats:
        return np.asarray(self.revenues - np.append(prices, 0)[self.mechanics.takes].sum(axis=1))

    def priced_change(self, prices: Floats, held: Ints) -> Floats:
        return np.asarray((self.chances @ prices)[held[:, -1]])

    def bytes_needed(self, capacity: int) -> int:
        held, observed = self.mechanics.layer(capacity)
        m, n = (min(types, capacity + 1) for types in self.problem.values.shape)
        a_state = 2 * self.mechanics.size + 14 * (m + 1) * (n + 1) + 40
        return observed * a_state + held * (4 * len(self.rates) + 200)

    @functools.cached_property
    def halves(self) -> list[str]:
        """Each kind of half, in words."""
        lefts, rights = self.problem.left_types, self.problem.right_types
        return [f"left {t}" for t in lefts] + [f"right {u}" for u in rights]

    def describe(self, action: int) -> str:
        halves = [self.halves[kind] for kind in self.mechanics.takes[action] if kind >= 0]
        if action == WAIT:
            return "wait"
        if self._fitting[action]:
            return f"mate {' with '.join(halves)}"
        return f"scrap {' and '.join(halves)}"

    @property
    def entries(self) -> Sequence[str]:
        return [*self.halves, "turn"]

    @property
    def legend(self) -> str:
        return f"A state is the counts of {', '.join(self.halves)}, and then the turn."

    @functools.cached_property
    def axes(self) -> list[Axis]:
        """Each left type against the right type that suits it; then any right types left over."""
        (m, n), steps = self.problem.values.shape, np.eye(self.mechanics.size, dtype=np.int64)
        own = np.eye(m, n) * 1e-9 * self.value_scale  # settles ties
        rows, columns = optimize.linear_sum_assignment(self.pair_revenues + own, maximize=True)
        partner = dict(zip(rows.tolist(), (m + columns).tolist(), strict=True))
        ends: list[tuple[int | None, int | None]] = [(t, partner.get(t)) for t in range(m)]
        ends += [(None, kind) for kind in range(m, m + n) if kind not in partner.values()]
        axes = []
        for up, down in ends:
            kinds = [kind for kind in (up, down) if kind is not None]
            label = "minus " * (up is None) + " minus ".join(self.halves[kind] for kind in kinds)
            name = self.halves[kinds[0]].removeprefix("left ")
            above, below = (None if kind is None else steps[kind] for kind in (up, down))
            axes.append(Axis(name, label, above, below, float(self.rates[kinds].sum())))
        return axes

    @property
    def context(self) -> Floats:
        problem, fits = self.problem, ~np.isnan(self.problem.values)
        rates = [problem.left_rate, problem.right_rate]
        halves = (problem.left, problem.right, problem.holding_cost, problem.scrap)
        return np.concatenate([self.pair_revenues.ravel(), fits.ravel(), *halves, rates])
