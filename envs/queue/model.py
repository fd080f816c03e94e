"""The queue model: its tables, and what its two sides add to them."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy
from numpy.typing import ArrayLike

from type_mating.core.arrays import Array, Floats, Ints

from ..flows.prices import cheapest_prices, scale_of, turnover
from ..interface.model import Axis
from ..interface.problem import BaseProblem
from ..interface.scene import Scene
from ..tabular.model import TabularModel
from ..tabular.recording import Recording
from ..tabular.tables import Tables
from .mechanics import QueueMechanics
from .recording import paced_recording, random_recording

# Problems of one shape share their mechanics, since a vector environment may play thousands.
_mechanics = functools.lru_cache(maxsize=16)(QueueMechanics)


@dataclass(frozen=True, init=False, eq=False, repr=False)
class QueueFields(BaseProblem):
    """The fields of a `QueueProblem`, which are all that its model needs of it."""

    values: Floats
    left: Floats
    right: Floats
    holding_cost: Floats
    capacity: int
    timing: Literal["random", "paced"]
    left_rate: float
    right_rate: float
    scrap: Floats
    left_types: tuple[str, ...]
    right_types: tuple[str, ...]
    name: str


class QueueModel(TabularModel):
    """A step is the arrival of one half. The kinds are the left types, and then the right types.

    Attributes:
        pair_revenues: (m, n): the values, and both halves' scrap for a pair that doesn't fit.
        halves: each kind in words.
    """

    env_id = "TypeMatingQueue-v0"
    money_keys = ("mating_revenue", "scrap_revenue", "holding_cost")
    reference = "max-weight"

    mechanics: QueueMechanics

    def __init__(self, numbers: QueueFields) -> None:
        (m, n), scrap, fits = numbers.values.shape, numbers.scrap, ~np.isnan(numbers.values)
        self._numbers, self.balanced = numbers, numbers.timing == "paced"
        self.pair_revenues = np.where(fits, numbers.values, scrap[:m, None] + scrap[m:])
        self._fitting = np.pad(fits.ravel(), (1, m + n))
        self.halves = [f"left {t}" for t in numbers.left_types]
        self.halves += [f"right {u}" for u in numbers.right_types]
        words = [
            ("mate {} with {}" if fit else "scrap {} and {}").format(left, right)
            for left, row in zip(self.halves[:m], fits.tolist(), strict=True)
            for right, fit in zip(self.halves[m:], row, strict=True)
        ]
        revenues = np.concatenate([[0], self.pair_revenues.ravel(), scrap])
        rates = np.append(numbers.left_rate * numbers.left, numbers.right_rate * numbers.right)
        steps, is_left = numbers.left_rate + numbers.right_rate, np.arange(m + n) < m
        if self.balanced:  # a left half at turn 0, which pays for the period; then a right half
            arrivals, costs = rates * [is_left, ~is_left], np.outer([1, 0], numbers.holding_cost)
        else:
            arrivals, costs = rates[None] / steps, numbers.holding_cost[None] / steps
        tables = Tables(
            _mechanics(m, n, numbers.capacity, self.balanced),
            revenues=revenues,
            scrapped=np.where(self._fitting, 0, revenues),
            holding_costs=costs,
            arrivals=arrivals,
            switches=np.eye(len(arrivals))[::-1],
            steps_per_period=steps,
            kinds=self.halves,
            actions=["wait", *words, *(f"scrap {half}" for half in self.halves)],
        )
        super().__init__(tables)
        self.rates, self.entries = rates, [*self.halves, "turn"]
        self.legend = f"A state is the counts of {', '.join(self.halves)}, and then the turn."

    @property
    def starts(self) -> tuple[Ints, Floats]:
        return self.mechanics.start[None], np.ones(1)

    @functools.cached_property
    def eager_scores(self) -> Floats:
        """The pair of highest value among those that fit."""
        return np.where(self._fitting, self.revenues, -np.inf)

    def has_one_gain(self, variant: str) -> bool:
        return True  # any pair can be mated or scrapped

    def stock(self, held: Ints) -> Array:
        """In pairs."""
        halves = super().stock(held)
        return np.asarray(halves * (1 - held[:, -1]) if self.balanced else halves / 2)

    @functools.cached_property
    def moves(self) -> Ints:
        """(K, D): what the arrival of each kind adds to a state."""
        moves = np.eye(len(self.rates), len(self.rates) + 1, dtype=np.int16)
        moves[:, -1] = 1 - 2 * self.mechanics.store if self.balanced else 0
        return moves

    def recording(self, arrivals: ArrayLike, problem: str) -> Recording:
        given = arrivals, self._numbers.left_types, self._numbers.right_types, problem
        if self.balanced:
            return paced_recording(*given)
        return random_recording(*given, self.steps_per_period)

    @functools.cached_property
    def _transport(self) -> tuple[Floats, Floats, Floats]:
        """The fluid relaxation as a transportation problem: its values and its two sides.

        Under random timing, scrapping a half is mating it with one more type on the other side.
        The published rules and agents rest on the prices of this form, which is also far quicker
        than the general one for 64 types a side.
        """
        numbers, m = self._numbers, self.mechanics.lefts
        if self.balanced:
            return self.pair_revenues, numbers.left, numbers.right
        values, mean = np.pad(self.pair_revenues, (0, 1)), self.steps_per_period / 2
        values[:-1, -1], values[-1, :-1] = np.split(numbers.scrap, [m])
        left = np.append(self.rates[:m], numbers.right_rate)
        return values, left / mean, np.append(self.rates[m:], numbers.left_rate) / mean

    @functools.cached_property
    def value_scale(self) -> float:
        numbers = self._numbers
        earnable = numbers.values[np.ix_(numbers.left > 0, numbers.right > 0)]
        a_period = turnover(*self._transport) * self.steps_per_period / 2
        return scale_of(earnable, a_period / min(numbers.left_rate, numbers.right_rate))

    @property
    def period_scale(self) -> float:
        return self.value_scale * min(self._numbers.left_rate, self._numbers.right_rate)

    @functools.cached_property
    def fluid_prices(self) -> Floats:
        prices, m = cheapest_prices(*self._transport, self.value_scale), self.mechanics.lefts
        if not self.balanced:
            prices = np.concatenate([prices[:m] + prices[-1], prices[m + 1 : -1] + prices[m]])
        prices.flags.writeable = False
        return prices

    @functools.cached_property
    def unit(self) -> float:
        """What a pair drawn at random loses against its fluid prices, plus holding it.

        Under random timing the sides drift apart whatever the types, so the unit has a floor.
        """
        numbers, scale = self._numbers, self.value_scale
        net = self.net_revenues(self.fluid_prices)[1 : 1 + numbers.values.size]
        loss = float(np.outer(numbers.left, numbers.right).ravel() @ np.minimum(-net, scale))
        holding = 2 * float(self.rates @ self.tables.holding_costs[0]) / self.steps_per_period
        return max(loss + holding, (1e-6 if self.balanced else 0.1) * scale)

    def _most_legal(self, capacity: int) -> int:
        m, n = (min(types, capacity + 1) for types in self.pair_revenues.shape)
        return (m + 1) * (n + 1)

    def scene(self, title: str, last: tuple[str, str] | None, state: Ints) -> Scene:
        numbers, (left, right) = self._numbers, np.split(state[:-1], [self.mechanics.lefts])
        sides = {
            "left": dict(zip(numbers.left_types, left.tolist(), strict=True)),
            "right": dict(zip(numbers.right_types, right.tolist(), strict=True)),
        }
        title += f": {left.sum()} left, {right.sum()} right, capacity {numbers.capacity}"
        return Scene(title, last, sides, facing=True)

    @functools.cached_property
    def axes(self) -> list[Axis]:
        """Each left type against the right type that suits it; then any right types left over."""
        (m, n), steps = self.pair_revenues.shape, np.eye(self.mechanics.size, dtype=np.int64)
        tie_break = np.eye(m, n) * 1e-9 * self.value_scale
        rows, columns = scipy.optimize.linear_sum_assignment(self.pair_revenues + tie_break, True)
        partner = dict(zip(rows.tolist(), (m + columns).tolist(), strict=True))
        ends: list[tuple[int | None, int | None]] = [(t, partner.get(t)) for t in range(m)]
        ends += [(None, kind) for kind in range(m, m + n) if kind not in partner.values()]
        axes = []
        for up, down in ends:
            kinds = [kind for kind in (up, down) if kind is not None]
            label = " minus ".join(self.halves[kind] for kind in kinds)
            label = f"minus {label}" if up is None else label
            name = self.halves[kinds[0]].removeprefix("left ")
            above, below = (None if kind is None else steps[kind] for kind in (up, down))
            axes.append(Axis(name, label, above, below, float(self.rates[kinds].sum())))
        return axes

    @property
    def context(self) -> Floats:
        numbers, fits = self._numbers, ~np.isnan(self._numbers.values)
        rates = [numbers.left_rate, numbers.right_rate]
        halves = (numbers.left, numbers.right, numbers.holding_cost, numbers.scrap)
        return np.concatenate([self.pair_revenues.ravel(), fits.ravel(), *halves, rates])
